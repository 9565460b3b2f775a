"""Time the WLS log at default settings, beside other ways to get a log.

Times are the best of a few runs. Each long batch runs in a new process, whose peak
resident memory includes the interpreter, the imports and the data.
"""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial

os.environ["GEOMSTATS_BACKEND"] = "autograd"  # for geomstats' generic solver

import numpy as np
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.numerics.geodesic import LogShootingSolver
from harness import peak_memory_mb, print_table, timed
from samples import fmri_pairs, random_points
from scipy.optimize import least_squares

import geomstats_covpath as cp

PEER_PAIRS = 20


def by_least_squares(
    metric: cp.WLSMetric, end: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Solve h(costate) = end from the affine-invariant costate."""
    n = len(start)
    upper = np.triu_indices(n)

    def costate(entries: np.ndarray) -> np.ndarray:
        matrix = np.zeros((n, n))
        matrix[upper] = matrix.T[upper] = entries
        return matrix

    def miss(entries: np.ndarray) -> np.ndarray:
        try:
            return (cp.shooting_map(costate(entries), start, metric.alpha) - end)[upper]
        except ValueError:  # the trial step overflowed
            return np.full(len(entries), np.inf)

    first = cp.spd_space(n, epsilon=-1).metric.log_solver.solve(end, start).costate
    found = costate(least_squares(miss, first[upper], max_nfev=100).x)
    turning = start @ found - found @ start
    return -2 * start @ found @ start - metric.alpha * (
        start @ turning - turning @ start
    )


def method_rows() -> Iterator[list]:
    start, end = fmri_pairs(np.random.default_rng(0), 1000)
    few = slice(PEER_PAIRS)

    def one_by_one(log: Callable) -> Callable[[], np.ndarray]:
        return lambda: np.array(list(map(log, end[few], start[few])))

    for epsilon in (20.0, 1.0, 0.1):
        space = cp.spd_space(7, epsilon=epsilon)
        metric = space.metric
        deep = cp.ShootingLogSolver(space, search="deep").solve(end[few], start[few])
        methods = {
            "ShootingLogSolver, 1,000 at once": partial(metric.log, end, start),
            "ShootingLogSolver, one by one": one_by_one(metric.log),
            "ContinuationLogSolver": one_by_one(cp.ContinuationLogSolver(space).log),
            "geomstats' LogShootingSolver": one_by_one(LogShootingSolver(space).log),
            "least_squares on h": one_by_one(partial(by_least_squares, metric)),
        }
        ours = None
        for name, work in methods.items():
            seconds, vectors = timed(work, repeats=3 if ours is None else 1)
            each, vectors = seconds / len(vectors), (vectors + vectors.mT)[few] / 2
            ours = ours or each
            misses = np.linalg.matrix_norm(metric.exp(vectors, start[few]) - end[few])
            misses /= np.linalg.matrix_norm(end[few])
            arrived = misses < 1e-3
            short = metric.squared_norm(vectors, start[few]) < deep.squared_dist * 1.001
            shares = (f"{share.mean():.0%}" for share in (arrived, arrived & short))
            error = f"{np.median(misses):.0e}"
            yield [f"{epsilon:g}", name, 1e3 * each, round(each / ours), error, *shares]


def size_rows() -> Iterator[list]:
    rng = np.random.default_rng(0)
    sets = [
        ("fMRI", fmri_pairs(rng, 1000)),
        ("fMRI", fmri_pairs(rng, 1000, 3)),
        ("fMRI", fmri_pairs(rng, 50, 28)),
        ("condition 100", random_points(rng, 8, 100, 100).reshape(2, 4, 100, 100)),
    ]
    for name, (start, end) in sets:
        count, n, _ = start.shape
        space, repeats = cp.spd_space(n, epsilon=20.0), 5 if n < 10 else 1
        peer, _ = timed(partial(SPDMatrices(n).metric.log, end, start), 10)
        times = [
            timed(
                partial(cp.ShootingLogSolver(space, **keywords).log, end, start),
                repeats,
            )[0]
            for keywords in ({}, {"n_jobs": 1}, {"search": "quick"})
        ]
        yield [
            name,
            n,
            count,
            1e3 * times[0] / count,
            *(round(t / peer) for t in times),
        ]


def long_batch(count: int, n_jobs: int) -> list:
    start, end = random_points(np.random.default_rng(0), 2 * count, 3, 10).reshape(
        2, -1, 3, 3
    )
    solver = cp.ShootingLogSolver(cp.spd_space(3, epsilon=20.0), n_jobs=n_jobs)
    seconds, _ = timed(partial(solver.log, end, start))
    return [count, n_jobs, seconds, 1e6 * seconds / count, round(peak_memory_mb())]


def batch_rows() -> Iterator[list]:
    for case in [(10_000, -1), (100_000, -1), (100_000, 1)]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            yield pool.apply(long_batch, case)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cp.ConeBoundaryWarning)  # the peers' trial steps
    header = ["Pairs", "n_jobs", "Seconds", "µs a pair", "Peak MB"]
    print_table("Long batches of 3×3 pairs, ε = 20", header, batch_rows())
    header = ["Data", "n", "Pairs", "ms a pair", "Default", "One core", '"quick"']
    title = "Cost as a multiple of geomstats' affine-invariant log, ε = 20"
    print_table(title, header, size_rows())
    header = ["ε", "Method", "ms a pair", "Ratio", "Median miss", "Arrive", "Shortest"]
    title = f"7×7 fMRI pairs; misses and shares on {PEER_PAIRS} of them, to 1e-3"
    print_table(title, header, method_rows())
