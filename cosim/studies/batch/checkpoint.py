"""Store finished runs on disk, so that an interrupted search or sweep can resume."""

import contextlib
import contextvars
import itertools
import json
import time
import warnings
from array import array
from collections.abc import Iterator

from cosim.base.code import source_hash
from cosim.base.errors import InputWarning
from cosim.base.output_files import cache_folder
from cosim.results.totals import versions
from cosim.scenario.scenario import Scenario
from cosim.studies.batch.fingerprint import digest
from cosim.studies.batch.trials import Trial

_SAVE_EVERY_S = 1.0
_in_use: contextvars.ContextVar[set["Checkpoint"]] = contextvars.ContextVar("checkpoints")


@contextlib.contextmanager
def keep_checkpoints() -> Iterator[None]:
    """Delete the checkpoints that are saved in this block, but only if the block succeeds.

    If such blocks are nested, the checkpoints stay until the outermost block ends.
    """
    checkpoints: set[Checkpoint] = set()  # It stays empty if there is an outer block.
    token = _in_use.set(_in_use.get(checkpoints))
    try:
        yield
    finally:
        _in_use.reset(token)
    for checkpoint in checkpoints:
        checkpoint.delete()


class Checkpoint:
    """The finished runs of a study, and a JSON Lines file with one line for each of them.

    Failed runs are not written, because the user may correct their cause before resuming.

    Args:
        scenario: The scenario of the study.
        inputs: A hash of all the inputs that can change its results.

    Attributes:
        trials: The runs by key, starting with those that the file already held.
    """

    def __init__(self, scenario: Scenario, inputs: str) -> None:
        names, files = list(scenario.parts), list(scenario.origin)
        study = digest((str(scenario.folder), scenario.name, names, files))
        version = digest((source_hash(), versions()))
        self._path = cache_folder() / "journals" / f"{study[:12]}-{version[:12]}-{inputs}.jsonl"
        self.trials: dict[str, Trial] = {}
        with contextlib.suppress(OSError):  # There is nothing to resume.
            self._drop_other_versions(study[:12], version[:12])
            self._read()
        self._written, self._written_s = len(self.trials), time.monotonic()
        self._can_write = True

    def add(self, key: str, trial: Trial) -> None:
        """Keep a finished run. Runs that finish within a second are written together."""
        self.trials[key] = trial
        if time.monotonic() > self._written_s + _SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        """Write the runs that the file lacks. The enclosing `keep_checkpoints` then owns it."""
        _in_use.get(set()).add(self)
        new = itertools.islice(self.trials.items(), self._written, None)
        finished = [(key, trial) for key, trial in new if trial.error is None]
        if finished and self._can_write:
            self._append(finished)
        self._written, self._written_s = len(self.trials), time.monotonic()

    def delete(self) -> None:
        """Delete the file. `save` can restore it."""
        self._written = 0
        with contextlib.suppress(OSError):
            self._path.unlink()

    def _append(self, finished: list[tuple[str, Trial]]) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as file:
                for key, trial in finished:
                    # Store the floats as bytes, which is exact and faster than decimal text.
                    values = array("d", trial.values).tobytes().hex()
                    file.write("\n" + json.dumps([key, trial.names, values, trial.warnings]))
        except OSError as error:
            self._can_write = False
            message = (
                f"cannot write {self._path} ({error.strerror}); the study continues, but cannot "
                "resume after an interruption. Set the environment variable COSIM_CACHE_DIR to "
                "another folder"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def _read(self) -> None:
        with self._path.open(encoding="utf-8", errors="replace") as file:
            for line in file:
                with contextlib.suppress(ValueError, TypeError):  # The line is incomplete.
                    key, names, values, lines = json.loads(line)
                    metrics = dict(zip(names, array("d", bytes.fromhex(values)), strict=True))
                    self.trials[key] = Trial.of(metrics, lines, simulated=False)

    def _drop_other_versions(self, study: str, version: str) -> None:
        """Delete the checkpoints that other versions left. Keep `study` equal in all versions."""
        for other in self._path.parent.glob(f"{study}-*.jsonl"):
            if not other.name.startswith(f"{study}-{version}-"):
                other.unlink(missing_ok=True)
                message = (
                    "the runs that were interrupted are from another version of cosim or its "
                    "libraries, so they are not resumed; starting afresh"
                )
                warnings.warn(message, InputWarning, stacklevel=2)
