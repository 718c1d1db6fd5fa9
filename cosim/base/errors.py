"""The exceptions and warnings of cosim.

Each exception can be rebuilt from its `args`, because SimPy and pickle copy exceptions that way.
"""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class CosimError(Exception):
    """The base class of cosim's errors. The command line prints them without a traceback.

    >>> issubclass(cosim.InputError, cosim.CosimError)
    True
    """


class InputError(CosimError, ValueError):
    """An error in a scenario, a data file or an argument. The command line exits with status 2.

    Each argument of the exception describes one problem: where it is, its cause, and what to do.

    >>> print(cosim.InputError("max_soc: is below min_soc; raise it"))
    max_soc: is below min_soc; raise it
    """

    def __str__(self) -> str:
        if len(self.args) == 1:
            return str(self.args[0])
        return "\n".join([f"{len(self.args)} problems:", *(f"- {line}" for line in self.args)])


class RunError(CosimError):
    """An error that stops a simulation after its start. The command line exits with status 1.

    >>> try:
    ...     cosim.Simulation(scenario).result()
    ... except cosim.RunError as error:
    ...     print(error)
    no step has run yet; call step or advance before result
    """


class InputWarning(UserWarning):
    """A warning about input that can be used but looks wrong. A model issues it by `Context.warn`.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=cosim.InputWarning):
    ...     larger = scenario.replace({"pv.peak_kw": 20})
    """


class Problems(list[str]):
    """A list of input error messages, collected so that the user sees all of them at once.

    >>> problems = cosim.Problems()
    >>> with problems.at("tank"):
    ...     raise cosim.InputError("is too small")
    >>> problems
    ['tank: is too small']
    """

    @contextmanager
    def at(self, where: str = "") -> Iterator[None]:
        """Catch an `InputError` in a `with` block, and add its messages to this list.

        Args:
            where: The file or key that the block checks. It is put in front of each message.

        Yields:
            Nothing. The block runs once.
        """
        try:
            yield
        except InputError as error:
            self.extend(f"{where}: {line}" if where else line for line in error.args)

    def raise_any(self) -> None:
        """Raise the collected messages together. Do nothing if the list is empty.

        Raises:
            InputError: With one argument for each distinct message.
        """
        if self:
            raise InputError(*dict.fromkeys(self))


@contextmanager
def errors_in(where: str) -> Iterator[None]:
    """Put `where` in front of each message of an `InputError` or a `RunError` from this block."""
    try:
        yield
    except (InputError, RunError) as error:
        kind = InputError if isinstance(error, InputError) else RunError
        raise kind(*(f"{where}: {line}" for line in error.args)) from error.__cause__


def suggest(word: str, known: Iterable[str]) -> str:
    """Return advice for an unknown name: the most similar known name, or else the whole list."""
    names = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.7):
        return f"did you mean '{names[close[0]]}'?"
    return f"choose from {', '.join(names.values())}" if names else "there is none to choose from"


def without_numbers(message: str) -> str:
    """Return a message without its numbers, to recognise the same warning in many runs or years."""
    return re.sub(r"-?\d[\d.,]*", "", message)
