"""Minimise a loss plus a penalty on the action, over piecewise-geodesic paths.

Between two observed times the cheapest path is a geodesic, so the unknowns are the
points at those times. Each is tied only to its neighbours, which makes a step's
cost linear in their number.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geomstats_covpath.geometry.errors import ConvergenceError
from geomstats_covpath.geometry.geometry import Link
from geomstats_covpath.geometry.paths import PiecewisePath
from geomstats_covpath.learning._estimators.losses import Loss, action_unit
from geomstats_covpath.learning.mean import mean_of
from geomstats_covpath.numerics.chains import TurningChain, smooth_linearly
from geomstats_covpath.numerics.definiteness import is_usable
from geomstats_covpath.numerics.descent import limited_memory_bfgs
from geomstats_covpath.numerics.linalg import (
    EPS,
    Array,
    congruence,
    outer_pairs,
    per_matrix,
    sym,
)

# Steps after which the preconditioner is rebuilt at the points reached.
_ROUND = 15
# The share of the pooled covariance that keeps a start clear of being singular.
_START_SHRINKAGE = 1e-6


@dataclass(frozen=True, eq=False)
class State:
    """The objective at one point for each knot."""

    points: Array
    link: Link  # from each point to the next
    loss_value: float
    loss_hint: Array | None
    value: float
    gradient: Array


class Smoothed(NamedTuple):
    """Where the minimisation stopped, and why."""

    state: State
    n_iter: int = 0
    reason: str = "tolerance"

    @property
    def converged(self) -> bool:
        return self.reason in ("tolerance", "rounding")


class SmoothingProblem:
    """A loss on windows at ascending `times`, which may repeat.

    For a part of a recording, pass the whole one's `duration`, so that a penalty
    averages over the same time in both.
    """

    def __init__(self, loss: Loss, times: Array, duration: float | None = None) -> None:
        self.loss, self.geometry = loss, loss.geometry
        self.knots, self._firsts, self._knot_of = np.unique(
            times, return_index=True, return_inverse=True
        )
        self.weights = self._per_knot(loss.weights)
        # A part's weights sum to less than 1, so its action must count less too.
        share = self.weights.sum()
        self._rates = share * (duration or np.ptp(times)) / np.diff(self.knots)
        self._unit = action_unit(self.geometry.family, loss.pooled)

    def _per_knot(self, values: Array) -> Array:
        return np.add.reduceat(values, self._firsts)

    def _prices(self, penalty: float) -> Array:
        """Return what the squared length of each piece is charged."""
        return penalty * self._rates / self._unit

    def averaged(self, penalty: float) -> Array:
        """Return the solution for flat space: weighted averages of the windows."""
        sums = self._per_knot(per_matrix(self.loss.weights) * self.loss.targets)
        means = sums / per_matrix(self.weights)
        return self._shrunk(smooth_linearly(self.weights, penalty * self._rates, means))

    def _shrunk(self, points: Array) -> Array:
        points = points + _START_SHRINKAGE * (self.loss.pooled - points)
        return np.where(per_matrix(is_usable(points)), points, self.loss.pooled)

    def solve(self, penalty: float, tol: float, max_iter: int) -> Smoothed:
        """Minimise at a penalty from 0 to inf."""
        if penalty == 0:
            groups = np.split(np.arange(len(self._knot_of)), self._firsts[1:])
            return self._settled(np.array([self._centre(rows) for rows in groups]))
        if penalty * EPS > 1:  # no change is left that float64 could hold
            centre = self._centre(np.arange(len(self._knot_of)))
            return self._settled(np.repeat(centre[None], len(self.knots), axis=0))
        prices, n_iter = self._prices(penalty), 0
        state = self.evaluate(self.averaged(penalty), prices)
        while True:
            steps = min(_ROUND, max_iter - n_iter)
            found = limited_memory_bfgs(_Trial.at(self, prices, state), tol, steps)
            state, n_iter = found.trial.state, n_iter + found.n_iter
            if found.converged and n_iter:
                # Warm logs keep to their branches; a shorter one may have appeared.
                fresh = self.evaluate(state.points, prices)
                if fresh.value < state.value - max(tol, 1e-9) * abs(state.value):
                    state = fresh
                    continue
            if found.converged or not found.n_iter:
                return Smoothed(state, n_iter, found.reason)

    def _centre(self, rows: Array) -> Array:
        """Return the one point that suits these windows best."""
        targets, weights = self.loss.targets[rows], self.loss.weights[rows]
        if self.loss.definite:
            return mean_of(self.geometry, targets, weights)
        mean = np.average(targets, axis=0, weights=weights)
        return mean if is_usable(mean) else self._shrunk(mean)

    def _settled(self, points: Array) -> Smoothed:
        return Smoothed(self.evaluate(points, self._prices(0.0)))

    def evaluate(
        self, points: Array, prices: Array, near: State | None = None
    ) -> State:
        """Return the objective; its logs follow the branches of those in `near`."""
        self.loss.hint = None if near is None else near.loss_hint
        loss_value, in_windows = self.loss(points[self._knot_of])
        hint = None if near is None else near.link.hint
        link = self.geometry.connect(points[:-1], points[1:], hint)
        gradient = self._per_knot(in_windows)
        gradient[:-1] += per_matrix(prices) * link.start_gradient
        gradient[1:] += per_matrix(prices) * link.end_gradient
        value = loss_value + float(prices @ link.squared_dist)
        return State(points, link, loss_value, self.loss.hint, value, gradient)

    def path(self, state: State) -> PiecewisePath:
        """Join the points by their geodesics."""
        pieces = self.geometry.geodesic(state.link.tangent_vec, state.points[:-1])
        return PiecewisePath(self.knots, pieces)


@dataclass(eq=False)
class _Trial:
    """A state, in coordinates where the objective's Hessian is about the identity.

    A point ``F F'`` moves by ``F D F'``, and takes its factor along. The strain ``D``
    is `scales` times a displacement of the `chain`.
    """

    problem: SmoothingProblem
    prices: Array
    chain: TurningChain
    scales: Array
    factors: Array
    state: State
    value: float

    @classmethod
    def at(cls, problem: SmoothingProblem, prices: Array, state: State) -> Self:
        frame = problem.geometry.frame(state.points)
        ruler, stiffness = problem.loss.stiffness(state.points)
        if np.all(frame.values == 1):  # any turn of it is a frame: take the loss's
            seen = ruler @ frame.basis
            frame = frame.turned(np.linalg.eigh(seen.mT @ seen)[1])
        kernel = problem.geometry.kernel(frame.values)
        weights = kernel * congruence((ruler @ frame.basis).mT ** 2, stiffness)
        weights *= per_matrix(problem.weights / problem.loss.scale)
        left, _, right = np.linalg.svd(frame.inverse[1:] @ frame.basis[:-1])
        chain = TurningChain(2 * weights, 2 * prices, left @ right)
        scales = np.sqrt(kernel / np.multiply(*outer_pairs(frame.values)))
        return cls(problem, prices, chain, scales, frame.factor, state, state.value)

    def moved(self, step: Array) -> Self:
        half = (
            self.scales * self.chain.displacements(step.reshape(self.scales.shape)) / 2
        )
        # Three terms of the exponential are never singular, and cannot overflow.
        factors = self.factors + self.factors @ (half + half @ half / 2)
        points = sym(factors @ factors.mT)
        if is_usable(points).all():
            with suppress(ConvergenceError):
                state = self.problem.evaluate(points, self.prices, self.state)
                return replace(self, factors=factors, state=state, value=state.value)
        return replace(self, value=np.inf)

    def gradient(self) -> Array:
        in_strain = congruence(self.factors.mT, self.state.gradient)
        return self.chain.pullback(self.scales * in_strain).ravel()

    def rounding(self) -> float:
        return self.problem.loss.rounding(self.state.points, self.value)
