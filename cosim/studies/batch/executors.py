"""Run variants on worker processes, on this machine (loky) or on a Dask cluster.

Both have the interface of `concurrent.futures`. The scenario is sent to each worker only once,
inside the study's pickled `VariantRunner`, which is called the payload.
"""

import collections
import contextlib
import functools
import itertools
import logging
import math
import os
import pickle
import signal
import statistics
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor, Future
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from cosim.base.code import source_hash
from cosim.base.errors import CosimError, InputError, InputWarning, RunError
from cosim.studies.batch.axes import Changes
from cosim.studies.batch.trials import Trial, VariantRunner

T = TypeVar("T")
VariantGroup = dict[str, Changes]  # Variants that share one simulation, by their keys.

_TASK_S = 0.25  # The intended duration of one task.
_POLL_WORKERS_S = 2.0
_CONNECT_S = 10
_REJOIN_S = 60  # How long to wait after a cluster has lost all its workers.
_CRASHED = Trial(error="the run crashed its worker process, or ran out of memory")
# There is one process for each core, so threads in the numerical libraries would only compete.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_runners: dict[str, VariantRunner] = {}  # In a worker: the current study's runner, by its token.
_lock = threading.RLock()  # A Dask worker can have several threads, and runs share caches.


def run_on_workers(
    pool: "LocalPool | DaskPool",
    queue: collections.deque[VariantGroup],
    timings_s: collections.deque[float],
) -> Iterator[tuple[str, Trial]]:
    """Run all the groups on the workers, and yield each trial with its key as it finishes.

    When a worker dies, each group that was running is repeated alone, to find which one caused
    the crash. The seconds per group are appended to `timings_s`.
    """
    running: dict[Future[Any], list[VariantGroup]] = {}
    suspects: list[VariantGroup] = []
    crashes: collections.Counter[int] = collections.Counter()  # by the id of the group
    try:
        while queue or suspects or running:
            if suspects and not running:
                groups = [suspects.pop(0)]
                running[pool.submit(run_groups, groups)] = groups
            is_isolating = suspects or any(crashes[id(task[0])] for task in running.values())
            max_tasks = 2 * pool.worker_count()
            while queue and not is_isolating and len(running) < max_tasks:
                groups = _next_task(queue, max_tasks, timings_s)
                running[pool.submit(run_groups, groups)] = groups
            for future in futures.wait(running, _POLL_WORKERS_S, futures.FIRST_COMPLETED).done:
                groups = running.pop(future)
                if not isinstance(future.exception(), pool.crash_errors):
                    trials, each_s = future.result()
                    timings_s.append(each_s)
                    yield from trials.items()
                    continue
                crashes.update(map(id, groups))
                if crashes[id(groups[0])] <= pool.retries_alone:
                    suspects += groups
                else:
                    yield from dict.fromkeys(groups[0], _CRASHED).items()
    except CosimError:
        raise
    except (Exception, futures.CancelledError) as error:
        raise RunError(
            f"the workers or their scheduler failed ({type(error).__name__}: {error}); check that "
            "they are running and have this version of cosim and its plug-ins, then run the study "
            "again to resume"
        ) from error


def _next_task(
    queue: collections.deque[VariantGroup], max_tasks: int, timings_s: collections.deque[float]
) -> list[VariantGroup]:
    """Take the groups for the next task from the queue.

    A task must be long enough that sending it costs little, and short enough that all the workers
    finish at about the same time.
    """
    each_s = statistics.median_low(timings_s or [_TASK_S])
    size = min(int(_TASK_S / each_s), math.ceil(len(queue) / max_tasks))
    return [queue.popleft() for _ in range(max(size, 1))]


def run_groups(groups: list[VariantGroup]) -> tuple[dict[str, Trial], float]:
    """Run variants in a worker. Return their trials by key, and the seconds for each group."""
    (runner,) = _runners.values()
    start_s = time.perf_counter()
    trials = {key: runner.trial(changes) for group in groups for key, changes in group.items()}
    return trials, (time.perf_counter() - start_s) / len(groups)


def _start_local_worker(parent_pipe: Connection, payload: bytes) -> None:
    """Prepare a local worker, which ignores Ctrl-C and exits when its parent process exits.

    Only the parent holds the other end of `parent_pipe`, and never writes to it. So reading fails
    exactly when the parent ends, even if it is killed. This needs nothing specific to POSIX.
    """

    def exit_with_parent() -> None:
        with contextlib.suppress(EOFError, OSError):
            parent_pipe.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    sys.stdout = sys.stderr  # Text that a plug-in prints must not appear in the JSON output.
    _runners["local"] = pickle.loads(payload)


class LocalPool(Executor):
    """Worker processes on this machine.

    loky is used because, unlike multiprocessing, it works in notebooks and in scripts that have no
    `if __name__ == "__main__"` guard.

    Attributes:
        crash_errors: The exceptions that a future raises if its worker has died.
        retries_alone: How often a run that crashed a worker is repeated alone before it fails.
    """

    crash_errors = (BrokenExecutor,)
    retries_alone = 2  # New workers are cheap, and one crash fails the tasks of all the workers.

    def __init__(self, payload: bytes, workers: int) -> None:
        import loky.backend

        self._workers = workers
        workers_end, self._parents_end = loky.backend.get_context("loky").Pipe(duplex=False)
        self._start = functools.partial(
            loky.ProcessPoolExecutor,
            workers,
            initializer=_start_local_worker,
            initargs=(workers_end, payload),
            env=_ONE_THREAD,
        )
        self._executor: Any = self._start()

    def worker_count(self) -> int:
        """Return the number of workers."""
        return self._workers

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        try:
            future: Future[T] = self._executor.submit(fn, *args, **kwargs)
        except BrokenExecutor:
            self._executor.shutdown(kill_workers=True)
            self._executor = self._start()
            future = self._executor.submit(fn, *args, **kwargs)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._executor.shutdown(wait=wait, kill_workers=cancel_futures)
        self._parents_end.close()


class _StartedBeforeError(Exception):
    """The error for a Dask task that has started before, which means that its first worker died."""


def _call_once(version: str, token: str, number: int, call: Callable[[], T], payload: bytes) -> T:
    """Run a task on a Dask worker, unless it has already crashed another worker.

    Dask gives a task that killed its worker to the next worker, and a client cannot turn that off.
    So each task records its start with the scheduler, and refuses to start a second time.
    """
    import distributed

    if version != source_hash():
        raise InputError("a worker has another version of cosim; install the same on every machine")
    client: Any = distributed.get_client()
    with _lock, contextlib.redirect_stdout(sys.stderr):
        if client.get_metadata([token, str(number)], default=False):
            raise _StartedBeforeError
        client.set_metadata([token, str(number)], value=True)
        if token not in _runners:
            _runners.clear()
            _runners[token] = pickle.loads(payload)
        return call()


def _copy_outcome(future: Future[T], task: Any) -> None:
    """Copy the result or the error of a Dask task to a standard future.

    Dask's own executor is not used, because it hangs if a result is lost with its worker and the
    repeated task then fails.
    """
    try:
        future.set_result(task.result())
    except BaseException as error:
        future.set_exception(error)


class DaskPool(Executor):
    """The workers of a Dask cluster. `scheduler` is an address, or a client that stays open."""

    retries_alone = 1

    def __init__(self, payload: bytes, scheduler: Any) -> None:
        try:
            import distributed
            from distributed.comm.addressing import resolve_address
        except ImportError:
            raise InputError("a scheduler needs Dask; install cosim-energy[cluster]") from None
        self.crash_errors = (_StartedBeforeError, distributed.KilledWorker)
        self._client, self._owns_client = scheduler, not isinstance(scheduler, distributed.Client)
        connect: Any = distributed.Client
        try:
            if isinstance(scheduler, str):
                # Check the address first. A client that fails on it hangs when Python exits.
                resolve_address(scheduler)
            if self._owns_client:
                self._client = connect(scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {scheduler}: {error}; start one with "
                "`dask scheduler`, and give its address as tcp://HOST:PORT"
            ) from None
        self._token, self._numbers = uuid.uuid4().hex, itertools.count()
        # Dask can repeat a task after a worker dies, but it cannot restore scattered data.
        self._payload = self._client.submit(bytes, payload, key=f"scenario-{self._token}")
        self._workers, self._give_up_s = len(self._client.nthreads()), math.inf
        if not self._workers:
            message = f"the scheduler at {scheduler} has no workers yet; waiting for one"
            warnings.warn(message, InputWarning, stacklevel=2)

    def worker_count(self) -> int:
        """Return the current number of workers, or 1 while waiting for one."""
        before, self._workers = self._workers, len(self._client.nthreads())
        if before and not self._workers:
            self._give_up_s = time.monotonic() + _REJOIN_S
            message = f"the cluster has lost all its workers; waiting {_REJOIN_S} s for one"
            warnings.warn(message, InputWarning, stacklevel=2)
        elif not self._workers and time.monotonic() > self._give_up_s:
            raise RunError(
                "the cluster has no workers left; start some, then run the study again to resume"
            )
        return max(self._workers, 1)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        # Dask searches lists and dicts for tasks of its own, so hide the arguments in a function.
        call = functools.partial(fn, *args, **kwargs)
        work = functools.partial(_call_once, source_hash(), self._token, next(self._numbers), call)
        future: Future[T] = Future()
        task = self._client.submit(work, self._payload, pure=False)
        task.add_done_callback(functools.partial(_copy_outcome, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with contextlib.suppress(Exception):  # The scheduler may no longer be running.
            self._client.cancel(self._payload)  # This also cancels the tasks, which depend on it.
            if self._client.status == "running":
                self._client.set_metadata([self._token], {})
        if self._owns_client:
            # Dask logs a traceback if the client is closed while it tries to reconnect.
            logger = logging.getLogger("distributed.client")
            was_disabled, logger.disabled = logger.disabled, True
            self._client.close()
            logger.disabled = was_disabled
