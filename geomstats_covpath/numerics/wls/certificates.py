"""Bounds on the squared WLS distance, and proofs that a geodesic is the shortest.

The arguments are set out in the manual's page on the solver.
"""

from functools import lru_cache

import numpy as np

from geomstats_covpath.numerics.linalg import Array
from geomstats_covpath.numerics.rotations import cotangent_weight
from geomstats_covpath.numerics.wls.energy import Iterate, Pair

# Bounds meet, and a search is whole, to this relative accuracy.
CERTAINTY = 1e-10
# The concavity bound holds while it is at most 2, which it is up to this gap.
_WIDEST_GAP = 4.798


def _log_ratios(pair: Pair) -> Array:
    return np.log(pair.end_roots / pair.start_roots)


def eigenvalue_bound(pair: Pair) -> Array:
    """Return the cost of changing the eigenvalues alone; no path costs less."""
    ratios = _log_ratios(pair)
    return np.vecdot(ratios, ratios)


def volume_cost(pair: Pair) -> Array:
    """Return the part of every geodesic's energy that changes the determinant."""
    ratios = _log_ratios(pair)
    return ratios.sum(axis=-1) ** 2 / ratios.shape[-1]


def uniqueness_bound(start_values: Array, end_values: Array) -> Array:
    """Return the alpha below which the paper proves the geodesic unique."""
    smallest = start_values[..., 0] * end_values[..., 0]
    forward = np.ptp(start_values, axis=-1) * end_values[..., -1]
    backward = np.ptp(end_values, axis=-1) * start_values[..., -1]
    with np.errstate(divide="ignore"):
        return smallest / np.minimum(forward, backward)


def _concavity(gap: Array) -> Array:
    """Bound the negative curvature of ``|S|^2 / 4``, by the spread of S's spectrum."""
    return np.where(gap <= _WIDEST_GAP, gap / 2 * np.tanh(gap / 4), np.inf)


def is_surely_minimum(pair: Pair, iterate: Iterate) -> Array:
    """Tell where the Hessian is positive definite by a bound alone."""
    n = iterate.angles.shape[-1]
    # The angles descend in equal twos, one for each plane.
    widest = iterate.angles[:, 0] * (n > 2) + (iterate.angles[:, 2] if n > 3 else 0)
    convexity = 2 * pair.turning_cost * cotangent_weight(widest)
    return convexity > _concavity(np.ptp(iterate.strain_values, axis=-1))


@lru_cache(maxsize=64)
def squared_injectivity_bound(turning_cost: float, n: int) -> float:
    """Return an energy below which every geodesic is the only shortest path.

    A geodesic with strain gap g and angle sum x has an energy of at least
    ``g^2 / 8 + c x^2`` (twice the last term if n = 3), and is free of conjugate
    points while ``2 c cotangent_weight(x) > concavity(g)``. This is the least energy
    at which that can fail, rounded down on a grid.
    """
    if n == 1:
        return np.inf
    gaps = np.concatenate([[0], np.geomspace(1e-9, _WIDEST_GAP, 2**16)])
    sums = np.linspace(0, np.pi, 2**12) if n > 2 else np.array([0.0, 0.0])
    convexity = 2 * turning_cost * cotangent_weight(sums[1:])
    safe = gaps[np.maximum(np.searchsorted(_concavity(gaps), convexity) - 1, 0)]
    turning = turning_cost * sums[:-1] ** 2 * (2 if n == 3 else 1)
    return float(np.min(safe**2 / 8 + turning))


def is_certified(pair: Pair, value: Array) -> Array:
    """Tell where a geodesic of energy `value` is proved to be the shortest."""
    if not len(value):
        return np.zeros(0, dtype=bool)
    cost, n = float(pair.turning_cost[0]), pair.start_roots.shape[-1]
    unique = 1 / (2 * cost) < uniqueness_bound(pair.start_roots**2, pair.end_roots**2)
    short = value - volume_cost(pair) < squared_injectivity_bound(cost, n)
    return unique | short | (value <= eigenvalue_bound(pair) * (1 + CERTAINTY))
