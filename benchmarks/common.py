"""Timing and reporting that the benchmarks share."""

import time


def best_s(work, repeats=5):
    """The shortest of several timings, which is the least disturbed by other work."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def least_cpu_s(works, repeats):
    """Each work's shortest time, taken in turns so that all meet the same noise."""
    timings = [[] for _ in works]
    for _ in range(repeats):
        for work, own in zip(works, timings, strict=True):
            start_s = time.process_time()
            work()
            own.append(time.process_time() - start_s)
    return [min(own) for own in timings]


def report(what, value, unit, at_most=None, at_least=None):
    """Print one figure, beside its target if it has one."""
    target = ""
    if at_most is not None:
        target = f"at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        target = f"at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"{what:<66} {shown:>8} {unit:<4} {target}".rstrip(), flush=True)


def peak_mb():
    """The most memory that this process has held (Linux)."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
