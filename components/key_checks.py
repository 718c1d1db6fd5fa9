"""Checks of scenario keys that require or exclude each other."""

from collections.abc import Iterable

from cosim import InputError


def one_of(table: object, *names: str) -> str:
    """Return the one key among `names` that is given. Raise `InputError` for none or several."""
    given = [name for name in names if getattr(table, name) is not None]
    if len(given) > 1:
        raise InputError(f"{given[1]}: cannot go with {given[0]}; keep one of them")
    if not given:
        raise InputError(f"give {', '.join(names[:-1])} or {names[-1]}")
    return given[0]


def reject_keys(table: object, names: Iterable[str], chosen: str) -> None:
    """Raise `InputError` if one of these keys is given, because `chosen` makes it ineffective."""
    if given := [name for name in names if getattr(table, name) is not None]:
        raise InputError(*(f"{name}: does not apply with {chosen}; remove it" for name in given))


def require_keys(table: object, names: Iterable[str], chosen: str) -> None:
    """Raise `InputError` if one of these keys is missing, because `chosen` needs it."""
    if missing := [name for name in names if getattr(table, name) is None]:
        raise InputError(*(f"{name}: missing; it is needed with {chosen}" for name in missing))


def all_or_none(table: object, *names: str) -> bool:
    """Return whether these keys are given. Raise `InputError` if only some of them are."""
    given = [name for name in names if getattr(table, name) is not None]
    if given:
        require_keys(table, names, given[0])
    return bool(given)
