"""Where the first release's pickled snapshots look for their class. They get a clear refusal."""

from cosim.base.code import checked_stamp


def __getattr__(name: str) -> None:
    if name != "Snapshot":
        raise AttributeError(name)
    checked_stamp("snapshot", "the first")
