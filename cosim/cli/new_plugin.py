"""The command `cosim new-plugin`."""

import importlib.util
import keyword
import os
import re
import shutil
import string
from pathlib import Path
from typing import Annotated, Literal

import typer

from cosim.base.errors import InputError

_MAX_NAME_LENGTH = 30  # With a longer name, lines in the generated files would be too long.


def new_plugin(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="The name of the plug-in and its folder, such as flywheel."
        ),
    ],
    kind: Annotated[
        Literal["component", "controller", "converter", "forecaster"],
        typer.Option(help="The kind of plug-in. Each kind starts from a working example."),
    ] = "component",
) -> None:
    """Create a plug-in package with a working model and its tests."""
    words = _template_values(name, kind)
    files = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        "example.toml": f"{kind}.toml",
        f"src/{words['module']}/__init__.py": f"{kind}.py",
        f"tests/test_{words['type']}.py": f"test_{kind}.py",
    }
    templates, folder = Path(__file__).parent / "templates", Path(name)
    if os.path.lexists(folder):
        raise InputError(f"{folder} exists already; move it, or choose another name")
    try:
        for file, template in files.items():
            text = (templates / f"{template}.tmpl").read_text(encoding="utf-8")
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_text(string.Template(text).substitute(words), encoding="utf-8")
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"cannot create {folder}: {error.strerror}") from None
    print(
        f'Wrote the {kind} "{words["type"]}" to {folder}/src/{words["module"]}/__init__.py. Next:\n'
        f'  cd {folder}\n  pip install -e ".[test]"\n  pytest\n  cosim run example.toml'
    )


def _template_values(name: str, kind: str) -> dict[str, str]:
    """Check a plug-in's name, and derive the names of its package, module, type and class."""
    from cosim.base.plugins import registry

    parts = re.split("[-_]", re.sub("^cosim[-_]", "", name))
    type_name, cls = "_".join(parts), "".join(part.capitalize() for part in parts)
    is_valid = re.fullmatch("[a-z][a-z0-9]*(_[a-z0-9]+)*", type_name)
    if not is_valid or len(type_name) > _MAX_NAME_LENGTH:
        raise InputError(
            f"{name!r} cannot name a plug-in; write up to {_MAX_NAME_LENGTH} lower-case letters, "
            "digits and hyphens, beginning with a letter, such as heat-pump"
        )
    module, installed = f"cosim_{type_name}", registry()
    if any(type_name in installed.all(k) for k in ("components", "controllers", "forecasters")):
        raise InputError(f"the type '{type_name}' is installed already; choose another name")
    # cosim-energy is the framework itself, which pip would replace.
    if type_name == "energy" or keyword.iskeyword(cls) or importlib.util.find_spec(module):
        raise InputError(f"the name '{name}' is taken; choose another")
    package = module.replace("_", "-")
    return {"package": package, "module": module, "type": type_name, "cls": cls, "kind": kind}
