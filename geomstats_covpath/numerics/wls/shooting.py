"""Solve for WLS geodesics between pairs, and accept them only by shooting.

Stacks here have one leading axis.
"""

from typing import NamedTuple

import numpy as np

from geomstats_covpath.numerics.batches import put, take
from geomstats_covpath.numerics.kernels import are_close
from geomstats_covpath.numerics.linalg import (
    EPS,
    Array,
    Frame,
    compose,
    congruence,
    inner,
    norm,
    per_matrix,
    sym,
)
from geomstats_covpath.numerics.rotations import rotation_exp
from geomstats_covpath.numerics.wls import certificates, energy
from geomstats_covpath.numerics.wls import flow as wls_flow
from geomstats_covpath.numerics.wls.energy import Iterate, Pair
from geomstats_covpath.numerics.wls.multistart import Budget, Multistart


class SolverOptions(NamedTuple):
    """What a solve needs besides its points."""

    alpha: float
    budget: Budget
    tol: float
    max_iter: int


class Solution(NamedTuple):
    """A geodesic for each pair, and how far it can be trusted."""

    tangent_vec: Array
    start_momentum: Array
    end_momentum: Array  # of the reverse geodesic
    rotation: Array
    squared_dist: Array
    residual: Array
    converged: Array
    n_iter: Array
    lower_bound: Array
    certified: Array


class _Geodesic(NamedTuple):
    """Initial values at both ends, each towards the other."""

    start_vec: Array
    start_momentum: Array
    end_vec: Array
    end_momentum: Array
    rotation: Array
    energy: Array


class _Ordered:
    """Pairs in an order that does not depend on which point was given first.

    Then ``dist(a, b)`` and ``dist(b, a)`` are one computation, whichever minimum it
    finds.
    """

    def __init__(self, start: Array, end: Array, alpha: float) -> None:
        own, other = Frame.eigen(start), Frame.eigen(end)
        self.start, self.end = np.broadcast_arrays(start, end)
        count, n, _ = self.start.shape
        difference = (self.end - self.start).reshape(count, n * n)
        first_change = difference[np.arange(count), np.argmax(difference != 0, axis=1)]
        lead = _condition(own) - _condition(other)
        self.swapped = np.where(lead == 0, first_change, lead) < 0
        self.start_frame = _choose(np.zeros(count, dtype=bool), own, own)
        self.first = _choose(self.swapped, other, own)
        self.second = _choose(self.swapped, own, other)
        self.pair = energy.make_pair(self.first, self.second, alpha)
        self.alpha = alpha

    def orient(self, rotation: Array) -> Array:
        """Carry rotations between the given order and the canonical one."""
        return np.where(per_matrix(self.swapped), rotation.mT, rotation)

    def geodesic(self, iterate: Iterate) -> _Geodesic:
        """Return the geodesics that `iterate` describes, in the given order."""
        found = _initial_values(self.first, self.second, self.pair, iterate, self.alpha)
        difference = (self.end - self.start) * per_matrix(1.0 - 2 * self.swapped)
        rows = np.flatnonzero(iterate.value < 1e-10)
        rows = rows[are_close(self.first.select(rows), difference[rows])]
        if rows.size:
            kernel = wls_flow.wls_kernel(self.alpha)
            *forward, size = kernel.short_log(self.first.select(rows), difference[rows])
            *backward, _ = kernel.short_log(self.second.select(rows), -difference[rows])
            put(found, rows, (*forward, *backward, found.rotation[rows], size))
        reverse = (*found[2:4], *found[:2], found.rotation.mT, found.energy)
        put(found, self.swapped, take(_Geodesic(*reverse), self.swapped))
        return found


def _condition(frame: Frame) -> Array:
    return frame.values[:, -1] / frame.values[:, 0]


def _choose(which: Array, if_true: Frame, if_false: Frame) -> Frame:
    return Frame(
        np.where(which[:, None], if_true.values, if_false.values),
        np.where(per_matrix(which), if_true.basis, if_false.basis),
        np.where(per_matrix(which), if_true.inverse, if_false.inverse),
    )


def _initial_values(
    start: Frame, end: Frame, pair: Pair, iterate: Iterate, alpha: float
) -> _Geodesic:
    # The two ends' strains share their singular value decomposition.
    values = iterate.strain_values
    right = energy.relative_factor(pair, iterate.rotation).mT @ iterate.strain_basis
    end_strain = compose(right, -values * np.exp(-values))
    end_spin = congruence(pair.overlap, -iterate.spin)
    return _Geodesic(
        *wls_flow.curve_velocity(start, iterate.strain, iterate.spin, alpha),
        *wls_flow.curve_velocity(end, end_strain, end_spin, alpha),
        congruence(start.basis, iterate.rotation),
        iterate.value.copy(),
    )


def _rounding_miss(pairs: _Ordered) -> Array:
    """Bound how far rounding the exact velocity to float64 moves its end point."""
    condition = _condition(pairs.first)
    if pairs.alpha < 0.5:  # near the affine-invariant case, the strain adds its share
        condition = condition * (1 + np.log(condition))
    return np.minimum(4 * EPS * condition, 1e-3)


def _judge(
    pairs: _Ordered, geodesic: _Geodesic, tol: float, n_iter: Array, proved: Array
) -> Solution:
    """Shoot each velocity, exactly as `exp` would, and see where it lands."""
    frame = pairs.start_frame
    with np.errstate(over="ignore", invalid="ignore"):
        exponents = wls_flow.exponents(frame, geodesic.start_vec, pairs.alpha)
        miss = norm(wls_flow.end_point(frame, *exponents) - pairs.end)
    residual = np.where(np.isnan(miss), np.inf, miss) / norm(pairs.end)
    converged = residual <= np.maximum(tol, _rounding_miss(pairs))
    proved = proved | certificates.is_certified(pairs.pair, geodesic.energy)
    certified = converged & (proved | (pairs.alpha == 0))
    bound = np.minimum(certificates.eigenvalue_bound(pairs.pair), geodesic.energy)
    return Solution(
        geodesic.start_vec,
        geodesic.start_momentum,
        geodesic.end_momentum,
        geodesic.rotation,
        geodesic.energy,
        residual,
        converged,
        n_iter,
        np.where(certified, geodesic.energy, bound),
        certified,
    )


def solve(
    settings: SolverOptions, start: Array, end: Array, warm: Array | None = None
) -> Solution:
    """Find the shortest geodesics; `warm` holds rotations to try first."""
    pairs = _Ordered(start, end, settings.alpha)
    search = Multistart(pairs.pair, settings.max_iter)
    if settings.alpha and start.shape[-1] > 1:
        if warm is not None:
            warm = pairs.first.vector_in(pairs.orient(warm))
        search.run(settings.budget, warm, settings.tol)
    geodesic = pairs.geodesic(search.best)
    return _judge(pairs, geodesic, settings.tol, search.n_iter, search.searched_whole)


def all_solutions(settings: SolverOptions, start: Array, end: Array) -> Solution:
    """Return the distinct geodesics met on the way, for one pair, shortest first."""
    if not settings.alpha or start.shape[-1] == 1:
        return solve(settings, start, end)
    search = Multistart(_Ordered(start, end, settings.alpha).pair, settings.max_iter)
    found = search.collect(settings.budget, settings.tol)
    count = len(found.value)
    pairs = _Ordered(np.repeat(start, count, axis=0), end, settings.alpha)
    shortest = found.value <= found.value.min() * (1 + certificates.CERTAINTY)
    n_iter, proved = search.n_iter.repeat(count), search.searched_whole & shortest
    solution = _judge(pairs, pairs.geodesic(found), settings.tol, n_iter, proved)
    kept: list[int] = []
    for row in np.argsort(found.value, kind="stable"):
        distinct = norm(found.spin[kept] - found.spin[row]) > 1e-4
        if solution.converged[row] and distinct.all():
            kept.append(int(row))
    return take(solution, kept)


def rotation_of(tangent_vec: Array, point: Array, alpha: float) -> Array:
    """Return the rotation that a geodesic has made at time 1."""
    frame = Frame.eigen(point)
    spin = wls_flow.exponents(frame, tangent_vec, alpha)[1]
    return congruence(frame.basis, rotation_exp(spin))


def judge_velocity(
    start: Array, end: Array, tangent_vec: Array, alpha: float, tol: float
) -> Solution:
    """Describe and test velocities that another method found."""
    pairs = _Ordered(start, end, alpha)
    frame = pairs.start_frame
    strain, spin = wls_flow.exponents(frame, tangent_vec, alpha)
    momentum = wls_flow.curve_velocity(frame, strain, spin, alpha)[1]
    strains, basis = np.linalg.eigh(strain)
    turn = rotation_exp(spin)
    dual = frame.basis @ turn @ (basis / np.sqrt(frame.values)[..., None])
    with np.errstate(over="ignore", invalid="ignore"):
        end_momentum = sym(compose(dual, -strains * np.exp(-strains) / 4))
    rotation = congruence(frame.basis, turn)
    size = inner(momentum, tangent_vec)
    # The verdict needs no velocity at the end, so the start's stands in for it.
    geodesic = _Geodesic(
        tangent_vec, momentum, tangent_vec, end_momentum, rotation, size
    )
    nothing = np.zeros(len(size), dtype=int)
    return _judge(pairs, geodesic, tol, nothing, nothing > 0)
