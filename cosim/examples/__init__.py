"""The bundled scenarios. Each is NAME.toml, whose first comment lines say what it is and runs."""

import tomllib
from importlib import resources
from pathlib import Path

import attrs

from cosim.base.errors import InputError, suggest


@attrs.frozen
class Example:
    name: str
    question: str
    commands: tuple[str, ...]
    files: dict[str, bytes]

    def copy_to(self, folder: Path) -> None:
        """Write its files. One that is there already stays, and must be the same."""
        try:
            changed = [
                name
                for name, data in self.files.items()
                if (folder / name).exists() and (folder / name).read_bytes() != data
            ]
            if changed:
                raise InputError(
                    f"{' and '.join(changed)}: is here already, and differs from the example; "
                    "move it away, or use another folder"
                )
            for name, data in self.files.items():
                if not (folder / name).exists():
                    with (folder / name).open("xb") as file:
                        file.write(data)
        except OSError as error:
            raise InputError(
                f"cannot write {error.filename}: {error.strerror}; use another folder"
            ) from None


def names() -> list[str]:
    files = (file.name for file in resources.files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def find(name: str) -> Example:
    name = name.removesuffix(".toml")
    if name not in names():
        raise InputError(f"unknown example '{name}'; {suggest(name, names())}")
    folder = resources.files(__name__)
    data = (folder / f"{name}.toml").read_bytes()
    text = data.decode("utf-8")
    comments = [line.lstrip("# ") for line in text.split("\n\n")[0].splitlines()]
    plugins = {
        file: (folder / file).read_bytes() for file in tomllib.loads(text).get("plugins", ())
    }
    commands = tuple(line for line in comments if line.startswith("cosim "))
    return Example(name, comments[0], commands, {f"{name}.toml": data, **plugins})
