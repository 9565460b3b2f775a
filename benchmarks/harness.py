"""Timing, memory and table output shared by the benchmarks."""

import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the best wall time of `work`, in seconds, and its result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def cpu_timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Return the CPU time of `work`, in seconds, and its result."""
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def speed_up(peer: Callable[[], Any], own: Callable[[], Any], repeats: int) -> float:
    """Return the median ratio of times, taken in turns so that drift cancels."""
    return statistics.median(timed(peer)[0] / timed(own)[0] for _ in range(repeats))


def peak_memory_mb() -> float:
    """Return the largest resident size that this process has had."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


class Cost(NamedTuple):
    """What a process took. Only its wall time depends much on other work."""

    seconds: float
    cpu_seconds: float
    peak_mb: float


def in_new_process(*arguments: object) -> Cost:
    """Run Python with these arguments."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{arguments} failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence]) -> None:
    """Print a Markdown table, row by row as the rows are computed."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = [f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
