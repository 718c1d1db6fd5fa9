"""Looks for the smallest case that breaks a check, and words the failure."""

import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import hypothesis
from hypothesis import strategies as st
from hypothesis.errors import Flaky, HypothesisException, Unsatisfiable

from cosim.base.errors import CosimError, InputWarning
from cosim.scenario.parts import explain

C = TypeVar("C")

_SHRINK_TRIES = 150  # whole runs are slow, and the example is small long before hypothesis stops


class Broken(AssertionError):
    """A law that does not hold: what was seen, what to do about it, and in which case."""

    def __init__(self, finding: str, remedy: str, example: str = "") -> None:
        super().__init__(finding, remedy, example)
        self.finding, self.remedy, self.example = finding, remedy, example

    def __str__(self) -> str:
        text = f"{self.finding}\nWhat to fix: {self.remedy}"
        if self.example:
            text += f"\nSmallest example found:\n{textwrap.indent(self.example, '    ')}"
        return text


class Unusable(Exception):
    """A case that can show nothing, such as keys that the class refuses."""


@contextmanager
def showing(example: Callable[[], str]) -> Iterator[None]:
    """Turn whatever goes wrong inside into `Broken`, with the example."""
    try:
        yield
    except Broken as broken:
        raise Broken(broken.finding, broken.remedy, example()) from None
    except (Unusable, HypothesisException):
        raise
    except Exception as error:
        cause = explain(error) if isinstance(error, CosimError) else f"it raises {explain(error)}"
        remedy = (
            "mend the code; or, if these keys make no sense, refuse them with bounds such as "
            "key(..., gt=0), or with an InputError in prepare"
        )
        # The traceback worth reading is the model's own, not that of the engine around it.
        origin = error.__cause__ if isinstance(error, CosimError) else error
        raise Broken(cause, remedy, example()) from origin


def settings(draws: int, **more: Any) -> hypothesis.settings:
    return hypothesis.settings(
        max_examples=draws,
        derandomize=True,
        database=None,
        deadline=None,
        print_blob=False,
        report_multiple_bugs=False,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
        suppress_health_check=list(hypothesis.HealthCheck),
        **more,
    )


def nothing_tested(reason: str) -> Broken:
    return Broken(
        f"no case could be tested: {reason}",
        "mend that, give valid key tables as examples, or waive the check with a reason",
    )


def search(
    cases: st.SearchStrategy[C], fixed: Iterable[C], test: Callable[[C], None], draws: int
) -> None:
    """Raise `Broken` for the smallest drawn case that fails `test`, or for a `fixed` one."""
    failures: dict[str, Broken] = {}  # by example, the latest last
    refusals: list[str] = []
    tested = tries = 0

    def attempt(case: C) -> bool:
        nonlocal tested, tries
        if failures:
            # Remembered, so that a model that fails only now and then is still reported.
            if known := failures.pop(str(case), None):
                failures[str(case)] = known
                raise known
            if (tries := tries + 1) > _SHRINK_TRIES:
                return True
        try:
            with showing(case.__str__), warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)
                test(case)
        except Unusable as reason:
            refusals.append(str(reason))
            return False
        except Broken as broken:
            failures[str(case)] = broken
            raise
        tested += 1
        return True

    @settings(draws)
    @hypothesis.given(cases)
    def drawn(case: C) -> None:
        hopeless = not tested and len(refusals) > 4 * draws + 50
        hypothesis.assume(hopeless or attempt(case))

    try:
        drawn()
    except (Broken, Flaky):
        if not failures:
            raise
        broken = [*failures.values()][-1]
        raise broken from broken.__cause__
    except Unsatisfiable:
        pass
    for case in fixed:
        attempt(case)
    if not tested:
        raise nothing_tested(refusals[0] if refusals else "nothing could be drawn")
