"""Each public name is on the reference page, with an example that runs."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

import cosim
import cosim.testing

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
MAKER = runpy.run_path(str(FOLDER / "python_page.py"))
PAGE = (FOLDER / "python.md").read_text(encoding="utf-8")
PUBLIC = MAKER["public"]()


@pytest.fixture(scope="module")
def assumed():
    """What the top of the page says that the examples assume."""
    names = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], names)
    return names


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example_that_runs(name, assumed):
    text = PUBLIC[name].__doc__ or ""
    example = doctest.DocTestParser().get_doctest(text, assumed, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted, "give its docstring a >>> example"
    assert not outcome.failed


def test_every_public_name_is_on_the_page():
    shown = re.findall(r"^### (\S+)$", PAGE, re.M) + list(MAKER["VALUES"])
    wanted = {*cosim.__all__, *(f"testing.{name}" for name in cosim.testing.__all__)}
    assert wanted - set(shown) == {"components", "controllers"}


def test_every_method_on_the_page_has_a_docstring():
    classes = filter(inspect.isclass, PUBLIC.values())
    assert [label for cls in classes for label, doc in MAKER["methods"](cls) if not doc] == []
