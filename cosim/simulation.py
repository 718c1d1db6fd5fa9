"""Where the first release's pickled snapshots look for their class. They get a clear refusal."""

from cosim.base.errors import InputError


def __getattr__(name: str) -> None:
    if name != "Snapshot":
        raise AttributeError(name)
    raise InputError(
        "this snapshot was pickled by another version of cosim; resume it with that version, "
        "or run the scenario again"
    )
