"""Run lists of scenario variants, in this process or on workers, whichever finishes sooner."""

import collections
import numbers
import statistics
import time
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import cloudpickle

from cosim.base.errors import CosimError, InputError, suggest
from cosim.base.progress import Progress
from cosim.engine.engine_selection import EngineName, check_engine
from cosim.model.context import Provenance
from cosim.scenario.scenario import Scenario, variant_of
from cosim.scenario.study_settings import Sizing, Sweep
from cosim.studies.batch.axes import Changes
from cosim.studies.batch.checkpoint import Checkpoint
from cosim.studies.batch.executors import DaskPool, LocalPool, VariantGroup, run_on_workers
from cosim.studies.batch.fingerprint import digest, inputs_digest
from cosim.studies.batch.trials import CustomMetrics, Trial, VariantRunner

_START_POOL_S = 5.0  # The approximate time that workers need to start and to import cosim.
_MIN_ROUND_S = 0.3  # A shorter round of a search would mostly wait for its slowest worker.
_OWN_COLUMNS = ("error", "varied", "objective", "feasible", "round")


class Batch:
    """A context manager that runs each distinct variant once. The workers stop when it exits.

    Attributes:
        runner: The runner of this process.
        progress: A function that receives the variants asked for so far, and those expected.
        asked: The number of variants that have been asked for and are finished, with repeats.
        expected: The estimate of what `asked` will be at the end of the study.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Sizing | Sweep,
        engine: EngineName,
        custom_metrics: CustomMetrics,
        workers: int | None,
        scheduler: Any,
        progress: Progress | None,
    ) -> None:
        check_engine(engine)
        if workers is not None and (not isinstance(workers, numbers.Integral) or workers < 1):
            raise InputError(f"workers: must be a whole number from 1, not {workers!r}")
        if workers is not None and scheduler is not None:
            raise InputError("give workers or a scheduler, not both; a cluster has its own workers")
        offered = scenario.registry.all("figures")
        metrics = {name: offered[name] for name in settings.metrics if name in offered}
        for name, measure in (metrics := {**metrics, **custom_metrics}).items():
            if not callable(measure):
                raise InputError(f"figures: {name} must be a function of a result")
        self.runner = VariantRunner(scenario, engine, metrics)
        self.asked = self.expected = 0
        self._settings, self.progress, self._samples = settings, progress, [scenario]
        self._scheduler = scheduler
        self._workers: int | None = workers
        self._pool: LocalPool | DaskPool | None = None
        self._groups = 0  # The simulations so far, including the current round.
        self._timings_s: collections.deque[float] = collections.deque(maxlen=25)  # Per group.
        self._used: set[str] = set()  # The keys of the variants that have been asked for.
        self._names_are_checked = False

    def add_samples(self, variants: Sequence[Changes]) -> None:
        """Build sample variants before any run, and raise an input error if none of them is valid.

        This also reads the variants' data files, so that the data are sent to the workers.
        """
        errors = []
        for changes in variants:
            try:
                self._samples.append(variant_of(self.runner.scenario, changes))
            except CosimError as error:
                errors.append(error)
        # If a plug-in failed, that is reported later, as a failed run.
        if sum(isinstance(error, InputError) for error in errors) == len(variants):
            raise InputError(*(f"{self._settings.TABLE}.variables: {x}" for x in errors[0].args))

    def __enter__(self) -> "Batch":
        inputs = inputs_digest(self._samples, self.runner.custom_metrics)
        self.checkpoint = Checkpoint(self.runner.scenario, inputs)
        self._resumable = set(self.checkpoint.trials)
        return self

    def __exit__(self, *details: Any) -> None:
        self.checkpoint.save()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def run(self, variants: Sequence[Changes]) -> list[Trial]:
        """Run each variant, and return its metrics as a `Trial`."""
        keys, trials = [digest(changes) for changes in variants], self.checkpoint.trials
        self._used.update(keys)
        self.expected = max(self.expected, self.asked + len(keys))
        later = self.expected - self.asked - len(keys)
        repeats = collections.Counter(keys)
        groups: dict[str, VariantGroup] = collections.defaultdict(dict)
        for key, changes in dict(zip(keys, variants, strict=True)).items():
            if key in trials:
                self._finish(trials[key], repeats[key])
            else:
                groups[self.runner.operation(changes)][key] = changes
        self._groups += len(groups)
        self.runner.workload.runs = self._groups + later
        for key, trial in self._trials(collections.deque(groups.values()), later):
            self.checkpoint.add(key, trial)
            self._finish(trial, repeats[key])
        return [trials[key] for key in keys]

    def _finish(self, trial: Trial, repeats: int) -> None:
        if trial.error is None and not self._names_are_checked:
            self._check_names(trial.names)
            self._names_are_checked = True
        self.asked += repeats
        if self.progress is not None:
            self.progress(self.asked, self.expected)

    def _check_names(self, metrics: Sequence[str]) -> None:
        """Check that the metrics which the study needs exist, and that no variable hides one."""
        settings, scenario = self._settings, self.runner.scenario
        for name, variable in settings.variables.items():
            if variable.cases and name in (*_OWN_COLUMNS, *metrics):
                raise InputError(
                    f'{settings.TABLE}.variables."{name}": a metric or column of the results has '
                    "this name; give the variable another name"
                )
        for name, key in settings.metrics.items():
            if name not in metrics:
                known = [*metrics, *scenario.registry.all("figures")]
                remedy = suggest(name.removeprefix("economics.").removeprefix("components."), known)
                if scenario.economics is None and not remedy.startswith("did"):
                    remedy = f"add an [economics] table, or {remedy}"
                raise InputError(f"{settings.TABLE}.{key}: there is no metric '{name}'; {remedy}")

    def _trials(
        self, queue: collections.deque[VariantGroup], later: int
    ) -> Iterator[tuple[str, Trial]]:
        """Run groups of variants in this process until workers start, and then on the workers."""
        round_size = len(queue)
        while queue:
            self._pool = self._pool or self._start_workers(len(queue), round_size, later)
            if self._pool is not None:
                yield from run_on_workers(self._pool, queue, self._timings_s)
                return
            start_s = time.perf_counter()
            for key, changes in queue.popleft().items():
                yield key, self.runner.trial(changes)
            self._timings_s.append(time.perf_counter() - start_s)

    def _start_workers(self, left: int, round_size: int, later: int) -> LocalPool | DaskPool | None:
        """Start a pool if the user asked for one, or if it would save time.

        Of the `round_size` groups of this round, `left` remain. Later rounds have `later` more.
        """
        if self._scheduler is not None:
            return DaskPool(self._payload(), self._scheduler)
        if self._workers is not None:
            return LocalPool(self._payload(), self._workers) if self._workers > 1 else None
        each_s = self._each_s()
        if left < 2 or each_s * round_size <= _MIN_ROUND_S:
            return None
        import loky

        workers = min(loky.cpu_count(), left + later)
        if each_s * (left + later) * (1 - 1 / workers) <= _START_POOL_S:
            return None
        try:
            return LocalPool(self._payload(), workers)
        except InputError:  # A scenario that cannot be pickled runs in this process.
            self._workers = 1
            return None

    def _each_s(self) -> float:
        """Estimate the seconds for one group of variants, or return 0 if too few were timed."""
        timings_s = list(self._timings_s)
        # The first runs include imports and compiling, so use them only if they are long.
        long = sum(timings_s) > 4 * _START_POOL_S or sum(timings_s[1:]) > _START_POOL_S / 4
        if not long and len(timings_s) != self._timings_s.maxlen:
            return 0.0
        return statistics.median_low(timings_s)

    def _payload(self) -> bytes:
        """Pickle a copy of the runner, which has no cached runs, for the workers."""
        try:
            return bytes(cloudpickle.dumps(attrs.evolve(self.runner)))
        except Exception as error:
            raise InputError(
                f"the scenario or a metric cannot be sent to workers: {error}; use one worker"
            ) from None

    def counts(self) -> dict[str, int]:
        """Return how many runs were simulated, and how many were read from the checkpoint."""
        simulated = sum(trial.simulated for trial in self.checkpoint.trials.values())
        return {"simulated": simulated, "resumed": len(self._used & self._resumable)}

    def provenance(self) -> Provenance:
        """Return the origin of all the data that the study reads."""
        provenance = Provenance()
        for sample in self._samples:
            provenance.add(sample.provenance)
        return provenance
