"""Search for the smallest case that fails a check, and put the failure into words."""

import math
import sys
import textwrap
import time
import traceback
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import hypothesis
from hypothesis import strategies as st
from hypothesis.errors import Flaky, HypothesisException, Unsatisfiable

from cosim.base.errors import CosimError, InputWarning
from cosim.scenario.parts import describe_exception

C = TypeVar("C")

SHRINK_S = 3.0  # Runs are slow, and the example is small long before hypothesis would stop.
_LONGEST_LINE, _MOST_LINES = 400, 20  # of a failure's finding, and of its example
_LIBRARIES = {"cosim", "numpy", "pandas", "scipy", "numba", "attr", *sys.stdlib_module_names}
CRASH_REMEDY = (
    "correct the code; or, if these keys make no sense, refuse them with bounds such as "
    "key(..., gt=0), or with an InputError in prepare"
)


class CheckFailed(AssertionError):
    """A failed check, with what was found, how to correct it, and the case that shows it."""

    def __init__(self, finding: str, remedy: str, example: str = "") -> None:
        super().__init__(finding, remedy, example)
        self.finding, self.remedy, self.example = finding, remedy, example

    def __str__(self) -> str:
        text = f"{_abridged(self.finding)}\nWhat to fix: {self.remedy}"
        if self.example:
            text += f"\nSmallest example found:\n{textwrap.indent(_abridged(self.example), '    ')}"
        return text


def _abridged(text: str) -> str:
    lines = text.splitlines()
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"... and {len(lines) - _MOST_LINES} more lines"]
    return "\n".join(s if len(s) <= _LONGEST_LINE else f"{s[:_LONGEST_LINE]} ..." for s in lines)


class UnusableCase(Exception):
    """A case on which nothing can be tested, such as keys that the class refuses."""


@contextmanager
def failing_with_example(example: object) -> Iterator[None]:
    """Turn any error in the enclosed code into a `CheckFailed` that shows `str(example)`."""
    try:
        yield
    except CheckFailed as failure:
        raise CheckFailed(
            failure.finding, failure.remedy, failure.example or str(example)
        ) from None
    except (UnusableCase, HypothesisException):
        raise
    except CosimError as error:
        # The model's own traceback is more useful than that of the engine around it.
        raise CheckFailed(str(error), CRASH_REMEDY, str(example)) from _own_frame(error.__cause__)
    except Exception as error:
        finding = f"it raises {describe_exception(error)}"
        raise CheckFailed(finding, CRASH_REMEDY, str(example)) from _own_frame(error)


def _own_frame(error: BaseException | None) -> BaseException | None:
    """Return the error with its traceback cut to the last frame in the model's own code."""
    if error is None:
        return None
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in _LIBRARIES and not frame.f_code.co_filename.startswith("<"):
            error.__cause__ = None
            return error.with_traceback(types.TracebackType(None, frame, -1, line))
    return None


class _ShrinkTimeout(BaseException):
    """The exception that stops hypothesis's search for a smaller example at the time limit."""


def find_counterexample(
    cases: st.SearchStrategy[C], fixed: Iterable[C], test: Callable[[C], None], draws: int
) -> None:
    """Run `test` on `draws` random cases, the same in every run, and on the cases in `fixed`.

    If a case fails, raise `CheckFailed`. A random case is first simplified while it still fails.
    """
    failures: list[CheckFailed] = []  # hypothesis tries only cases that are simpler than the last.
    refusals: list[str] = []
    passed, deadline_s = 0, math.inf

    def attempt(case: C) -> bool:
        nonlocal passed, deadline_s
        if time.monotonic() >= deadline_s:
            raise _ShrinkTimeout
        try:
            with failing_with_example(case), warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)
                test(case)
        except UnusableCase as reason:
            refusals.append(str(reason))
            return False
        except CheckFailed as failure:
            failures.append(failure)
            deadline_s = min(deadline_s, time.monotonic() + SHRINK_S)
            raise
        passed += 1
        return True

    @hypothesis.settings(
        max_examples=draws,
        derandomize=True,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(cases)
    def drawn(case: C) -> None:
        hopeless = not passed and len(refusals) > 4 * draws + 50
        hypothesis.assume(hopeless or attempt(case))

    # hypothesis raises Flaky for a model that fails only sometimes.
    with suppress(CheckFailed, Flaky, _ShrinkTimeout, Unsatisfiable):
        drawn()
    if failures:
        raise failures[-1]
    for case in fixed:
        attempt(case)
    if not passed:
        raise CheckFailed(
            f"no case could be tested: {refusals[0] if refusals else 'nothing could be drawn'}",
            "correct that, give valid key tables as examples, or waive the check with a reason",
        )
