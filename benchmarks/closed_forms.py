"""Accuracy and speed of the Bures-Wasserstein and affine-invariant metrics.

Errors are medians over 30 pairs of 5x5 matrices, against mpmath at 60 digits; a NaN
or an exception counts as an infinite error. Speed-ups are medians of runs taken in
turns, on 7x7 fMRI covariances, and include this package's input checks.
"""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import mpmath
import numpy as np
from geomstats.geometry import spd_matrices
from harness import print_table, speed_up
from pyriemann.geometry.distance import distance, pairwise_distance
from samples import fmri_pairs, random_points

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


def speed_rows() -> Iterator[list]:
    start, end = fmri_pairs(np.random.default_rng(0), 10_000)
    for name in PEERS:
        ours, theirs = cp.spd_space(7, name).metric, built_in(name, 7)
        velocity = ours.log(end, start)
        for method, first in [("exp", velocity), ("log", end), ("dist", end)]:
            ratios = []
            for count in (1, 100, 1000, 10_000):
                calls = [
                    partial(getattr(m, method), first[:count], start[:count])
                    for m in (theirs, ours)
                ]
                ratios.append(f"{speed_up(*calls, 9 if count > 1000 else 51):.2f}")
            yield [name, method, *ratios]


def pairwise_rows() -> Iterator[list]:
    cloud = fmri_pairs(np.random.default_rng(0), 200)[0]
    for name, (_, riemann_name) in PEERS.items():
        peer = partial(pairwise_distance, cloud, metric=riemann_name)
        work = partial(cp.spd_space(7, name).metric.dist_pairwise, cloud)
        yield [name, *(speed_up(peer, partial(work, n_jobs=j), 9) for j in (-1, 1))]


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # geomstats logs each NaN that it returns
    header = ["Metric", "Case", "geomstats", "pyRiemann", "This package"]
    print_table("Error of dist", header, accuracy_rows())
    header = ["Metric", "Method", "1 pair", "100", "1,000", "10,000"]
    print_table("Speed-up over geomstats", header, speed_rows())
    header = ["Metric", "Speed-up over pyRiemann", "With n_jobs=1"]
    print_table("dist_pairwise on 200 matrices", header, pairwise_rows())
