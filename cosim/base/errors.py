"""The project's exceptions. Each is rebuilt from its `args`, so it survives SimPy and pickling."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class CosimError(Exception):
    """Base of the errors that the command line prints without a traceback."""


class InputError(CosimError, ValueError):
    """Bad input, exit status 2. Each argument is one problem: where, the cause and the remedy."""

    def __str__(self) -> str:
        if len(self.args) == 1:
            return str(self.args[0])
        return "\n".join([f"{len(self.args)} problems:", *(f"- {line}" for line in self.args)])


class RunError(CosimError):
    """A run that started and could not finish, exit status 1."""


class InputWarning(UserWarning):
    """Input that is usable but looks wrong."""


class Problems(list[str]):
    """Mistakes gathered so that one message can name them all."""

    @contextmanager
    def at(self, where: str = "") -> Iterator[None]:
        """Keep the problems of an `InputError` raised inside, placed at `where`."""
        try:
            yield
        except InputError as error:
            self.extend(f"{where}: {line}" if where else line for line in error.args)

    def raise_any(self) -> None:
        if self:
            raise InputError(*dict.fromkeys(self))


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the closest known one, or else all of them."""
    names = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.7):
        return f"did you mean '{names[close[0]]}'?"
    return f"choose from {', '.join(names.values())}" if names else "there is none to choose from"
