"""Finished runs on disk, so that work which was interrupted goes on where it stopped."""

import contextlib
import json
import warnings
from typing import TextIO

from cosim.base.errors import InputWarning
from cosim.base.store import cache_folder
from cosim.studies.batch.trials import Trial


class Journal:
    """One line per run. Failures are left out, since their cause may have been mended."""

    def __init__(self, fingerprint: str) -> None:
        self.path = cache_folder() / "journals" / f"{fingerprint}.jsonl"
        self.earlier: dict[str, Trial] = {}
        self._file: TextIO | None = None
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("a+", encoding="utf-8", errors="replace", buffering=1)
            self._file.seek(0)
            for line in self._file:
                with contextlib.suppress(ValueError, TypeError, AttributeError):  # cut short
                    key, figures, lines = json.loads(line)
                    self.earlier[key] = Trial.of(figures, lines, simulated=False)
            self._file.write("\n")
        except OSError as error:
            self._give_up(error)

    def add(self, key: str, trial: Trial) -> None:
        if self._file is not None and trial.error is None:
            figures = dict(zip(trial.names, trial.values, strict=True))
            try:
                self._file.write(json.dumps([key, figures, trial.warnings]) + "\n")
            except OSError as error:
                self._give_up(error)

    def close(self, keep: bool) -> None:
        file, self._file = self._file, None
        with contextlib.suppress(OSError):
            if file is not None:
                file.close()
            if not keep or not self.path.read_bytes().strip():
                self.path.unlink()

    def _give_up(self, error: OSError) -> None:
        self.close(keep=True)
        warnings.warn(
            f"cannot write {self.path} ({error.strerror}), so an interruption loses the runs; "
            "set COSIM_CACHE_DIR to another folder",
            InputWarning,
            stacklevel=2,
        )
