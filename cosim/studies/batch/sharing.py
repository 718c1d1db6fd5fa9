"""Two ways to share runs with other processes: handing all over, or being helped."""

import collections
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from cosim.base.errors import InputError, RunError
from cosim.studies.batch.axes import Changes
from cosim.studies.batch.pools import Pool
from cosim.studies.batch.trials import Trial

Group = list[tuple[str, Changes]]  # variants that share a simulation, with their keys
Found = Iterator[tuple[str, Trial]]

_CHUNK_S = 0.25
_LOOK_EVERY_S = 2.0  # at the workers, while no answer comes
_PAUSE_S = 2e-4  # in which the pool's threads pass work on; else each waits 5 ms for its turn
_CRASHED = Trial(error="it crashed its worker, or used up its memory")


def handed_over(
    pool: Pool, queue: collections.deque[Group], timings_s: collections.deque[float]
) -> Found:
    """The workers run everything, so a run that crashes takes only a worker with it."""
    flying: dict[futures.Future[Any], tuple[list[Group], int | None]] = {}
    # What ran when a worker died runs again alone, with its count of deaths, to find the cause.
    suspects: collections.deque[tuple[Group, int]] = collections.deque()
    while queue or suspects or flying:
        if suspects and not flying:
            group, count = suspects.popleft()
            flying[_send(pool, [group])] = [group], count
        workers = pool.size()
        alone = suspects or any(deaths is not None for _, deaths in flying.values())
        while queue and not alone and len(flying) < 2 * workers:
            each_s = statistics.median_low(timings_s) if timings_s else _CHUNK_S
            # Enough to hide the trip, and few enough to end together.
            count = max(min(int(_CHUNK_S / each_s), -(-len(queue) // (2 * workers))), 1)
            chunk = [queue.popleft() for _ in range(count)]
            flying[_send(pool, chunk)] = chunk, None
        for future in futures.wait(flying, _LOOK_EVERY_S, futures.FIRST_COMPLETED).done:
            chunk, deaths = flying.pop(future)
            try:
                trials, seconds = future.result()
            except pool.deaths:
                deaths = 0 if deaths is None else deaths + 1
                if deaths < pool.tries_alone:
                    suspects += [(group, deaths) for group in chunk]
                else:
                    yield from ((key, _CRASHED) for key in _keys(chunk))
            except InputError:
                raise
            except (Exception, futures.CancelledError) as error:
                raise RunError(
                    f"the workers failed ({type(error).__name__}: {error}); check that they "
                    "run, with this cosim and its plug-ins, then start again to resume"
                ) from error
            else:
                timings_s.append(seconds / len(chunk))
                yield from zip(_keys(chunk), trials, strict=True)


class Helpers:
    """For rounds too short to wait for anyone, as in a search of quick designs.

    This process works through each round itself, and skips what a helper has answered by then.
    So a helper that is still starting, is slow or has died delays nothing.
    """

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._flying: dict[futures.Future[Any], list[Group]] = {}  # also from earlier rounds
        self._failed = False

    def share(self, queue: collections.deque[Group], run: Callable[[Group], Found]) -> Found:
        sent: dict[str, Group] = {}  # and not answered, by the first key
        while queue or sent:
            workers = self.pool.size()
            while len(queue) > 2 and len(self._flying) < 2 * workers and not self._failed:
                chunk = [queue.pop() for _ in range(max(len(queue) // (2 * workers + 2), 1))]
                self._flying[_send(self.pool, chunk)] = chunk
                sent |= {group[0][0]: group for group in chunk}
            time.sleep(_PAUSE_S)
            yield from run(queue.popleft() if queue else sent.popitem()[1])
            for group, trials in self._answers():
                if sent.get(group[0][0]) is group:
                    del sent[group[0][0]]
                    yield from zip(_keys([group]), trials, strict=True)

    def _answers(self) -> Iterator[tuple[Group, list[Trial]]]:
        for future in [future for future in self._flying if future.done()]:
            chunk = self._flying.pop(future)
            if future.exception() is not None:
                self._failed = True
                continue
            trials = iter(future.result()[0])
            yield from ((group, [next(trials) for _ in group]) for group in chunk)


def _send(pool: Pool, chunk: list[Group]) -> "futures.Future[Any]":
    return pool.submit([changes for group in chunk for _, changes in group])


def _keys(chunk: list[Group]) -> list[str]:
    return [key for group in chunk for key, _ in group]
