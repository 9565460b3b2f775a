"""Accuracy and speed of the Bures-Wasserstein and affine-invariant metrics.

Errors are medians over 30 pairs of 5x5 matrices, against mpmath at 60 digits; a NaN
or an exception counts as an infinite error. Speed-ups are medians of runs taken in
turns, on fMRI covariances, and include this package's input checks. Both sides get the
same call: one pair against one pair, a batch against the same batch.
"""

import logging
import statistics
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import mpmath
import numpy as np
from geomstats.geometry import spd_matrices
from harness import cpu_timed, print_table, speed_up
from pyriemann.geometry.distance import distance, pairwise_distance
from samples import fmri_pairs, random_points
from threadpoolctl import threadpool_limits

import geomstats_covpath as cp

PEERS = {
    "affine-invariant": (spd_matrices.SPDAffineMetric, "riemann"),
    "bures-wasserstein": (spd_matrices.SPDBuresWassersteinMetric, "wasserstein"),
}


def built_in(name: str, n: int) -> spd_matrices.RiemannianMetric:
    space = spd_matrices.SPDMatrices(n, equip=False)
    return space.equip_with_metric(PEERS[name][0]).metric


@mpmath.workdps(60)
def exact_dist(name: str, first: np.ndarray, second: np.ndarray) -> float:
    a, b = mpmath.matrix(first.tolist()), mpmath.matrix(second.tolist())
    if name == "affine-invariant":
        values = mpmath.eig(a**-1 * b, right=False)
        return float(mpmath.norm(list(map(mpmath.log, values))))
    roots = sum(map(mpmath.sqrt, mpmath.eig(a * b, right=False)))
    return float(abs(sum((a + b)[i, i] for i in range(a.rows)) - 2 * roots) ** 0.5)


def attempt(dist: Callable, first: np.ndarray, second: np.ndarray) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return float(np.nan_to_num(np.real(dist(first, second)), nan=np.inf))
        except (ValueError, np.linalg.LinAlgError):
            return np.inf


def accuracy_rows() -> Iterator[list]:
    rng = np.random.default_rng(0)
    plain, noise = random_points(rng, 30, 5, 10), random_points(rng, 30, 5, 10)
    cases = {
        "condition 1e10": random_points(rng, 60, 5, 1e10).reshape(2, 30, 5, 5),
        "points 1e-8 apart": (plain, plain + 1e-8 * noise),
        "dist(A, A), largest absolute": (plain, plain),
    }
    for name, (_, riemann_name) in PEERS.items():
        dists = [built_in(name, 5).dist, partial(distance, metric=riemann_name)]
        dists.append(cp.spd_space(5, name).metric.dist)
        for case, pairs in cases.items():
            values = np.array([list(map(partial(attempt, d), *pairs)) for d in dists])
            if pairs[0] is pairs[1]:
                errors = values.max(axis=1)
            else:
                exact = list(map(partial(exact_dist, name), *pairs))
                errors = np.median(np.abs(values / exact - 1), axis=1)
            yield [name, case, *(f"{error:.0e}" if error else "0" for error in errors)]


def pair_by_pair(method: Callable, first: np.ndarray, second: np.ndarray) -> None:
    for pair in zip(first, second, strict=True):
        method(*pair)


def cpu_speed_up(peer: Callable, own: Callable, repeats: int) -> float:
    """Like `speed_up`, in CPU time, which other programs disturb less."""
    return statistics.median(
        cpu_timed(peer)[0] / cpu_timed(own)[0] for _ in range(repeats)
    )


def speed_rows(n: int, counts: list[int], compare: Callable) -> Iterator[list]:
    start, end = fmri_pairs(np.random.default_rng(0), max(counts), n)
    for name in PEERS:
        ours, theirs = cp.spd_space(n, name).metric, built_in(name, n)
        velocity = ours.log(end, start)
        for method, first in [("exp", velocity), ("log", end), ("dist", end)]:
            both = [getattr(metric, method) for metric in (theirs, ours)]
            calls = [partial(pair_by_pair, f, first[:30], start[:30]) for f in both]
            ratios = [compare(*calls, 15)]
            for count in counts:
                calls = [partial(f, first[:count], start[:count]) for f in both]
                ratios.append(compare(*calls, 5 if count * n * n > 10**5 else 21))
            yield [name, method, *(f"{ratio:.2f}" for ratio in ratios)]


def pairwise_rows() -> Iterator[list]:
    for name, (_, riemann_name) in PEERS.items():
        # pyRiemann's Bures-Wasserstein table is a Python loop, and slow to repeat.
        sizes = [(7, 200), (28, 50)] if name == "affine-invariant" else [(7, 50)]
        for n, count in sizes:
            cloud = fmri_pairs(np.random.default_rng(0), count, n)[0]
            peer = partial(pairwise_distance, cloud, metric=riemann_name)
            work = partial(cp.spd_space(n, name).metric.dist_pairwise, cloud)
            yield [name, n, count, cpu_speed_up(peer, work, 11)]


def print_speeds(n: int, counts: list[int], threads: str) -> None:
    header = ["Metric", "Method", "One pair a call", *(f"{c:,} pairs" for c in counts)]
    title = f"Speed-up over geomstats, n = {n}, {threads}"
    compare = cpu_speed_up if threads == "one core" else speed_up
    print_table(title, header, speed_rows(n, counts, compare))


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # geomstats logs each NaN that it returns
    header = ["Metric", "Case", "geomstats", "pyRiemann", "This package"]
    print_table("Error of dist", header, accuracy_rows())
    with threadpool_limits(1):
        for n, counts in [(7, [100, 10_000]), (3, [100]), (28, [100])]:
            print_speeds(n, counts, "one core")
        header = ["Metric", "n", "Points", "Speed-up over pyRiemann"]
        print_table("dist_pairwise, one core", header, pairwise_rows())
    print_speeds(7, [1000], "all cores")
