"""How often does the default search find the shortest known WLS geodesic?

A pair counts if its squared distance is within 1e-6 of the best known. For fresh
pairs, that is the best of a deep search and of descents from uniformly random
rotations. With --data, the pairs of wls_pairs.npz are scored too, against the lengths
stored there.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from geomstats_covpath.numerics.wls.multistart import budget_for
from harness import print_table
from samples import fmri_pairs, random_points, random_rotations

import geomstats_covpath as cp
from geomstats_covpath.numerics.wls import shooting

EPSILONS = [20.0, 1.0, 0.1, 0.01]
HEADER = ["Set", "Pairs", *(f"ε = {epsilon:g}" for epsilon in EPSILONS)]
HEADER += ["Worst excess length", "Worst miss", "Certified at each ε"]
RANDOM_STARTS = 12


def best_known(start: np.ndarray, end: np.ndarray, epsilon: float) -> np.ndarray:
    count, n, _ = start.shape
    metric, rng = cp.spd_space(n, epsilon=epsilon).metric, np.random.default_rng(0)
    best = cp.ShootingLogSolver(metric, search="deep").solve(end, start).squared_dist
    settings = shooting.SolverOptions(metric.alpha, budget_for("quick", n), 1e-8, 200)
    for _ in range(RANDOM_STARTS):
        found = shooting.solve(settings, start, end, random_rotations(rng, count, n))
        best = np.minimum(best, found.squared_dist)
    return best


def score(name: str, start: np.ndarray, end: np.ndarray, known: np.ndarray) -> list:
    count, n, _ = start.shape
    solvers = [cp.spd_space(n, epsilon=e).metric.log_solver for e in EPSILONS]
    results = [solver.solve(end, start) for solver in solvers]
    ratios = np.array([result.squared_dist for result in results]) / known
    return [
        name,
        count,
        *(f"{share:.1%}" for share in np.mean(ratios <= 1 + 1e-6, axis=1)),
        f"{max(np.sqrt(ratios.max()) - 1, 0):.2%}",
        f"{max(result.residual.max() for result in results):.0e}",
        ", ".join(f"{result.certified.mean():.0%}" for result in results),
    ]


def fresh_rows() -> Iterator[list]:
    rng = np.random.default_rng(2018)
    sets = {
        "fMRI, n = 7": fmri_pairs(rng, 300),
        "fMRI, n = 28": fmri_pairs(rng, 20, 28),
    }
    for n, count in [(2, 200), (3, 500), (7, 200)]:
        for condition in (10, 1000):
            pairs = random_points(rng, 2 * count, n, condition).reshape(2, count, n, n)
            sets[f"random, n = {n}, condition {condition}"] = tuple(pairs)
    for name, pairs in sets.items():
        yield score(name, *pairs, np.array([best_known(*pairs, e) for e in EPSILONS]))


def stored_rows(file: Path) -> Iterator[list]:
    with np.load(file) as stored:
        assert stored["epsilons"].tolist() == EPSILONS
        for name in [key[:-3] for key in stored if key.endswith("/p0")]:
            keys = ("p0", "p1", "squared_dist")
            yield score(name, *(stored[f"{name}/{key}"] for key in keys))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with wls_pairs.npz")
    folder = parser.parse_args().data
    if folder:
        print_table("Stored pairs", HEADER, stored_rows(folder / "wls_pairs.npz"))
    print_table("Fresh pairs", HEADER, fresh_rows())
