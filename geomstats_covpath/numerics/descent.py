"""Two local minimisers with one stopping rule.

Both expect a function without units, in coordinates where its Hessian is roughly
the identity. They stop when the decrease still to be had is a small share of the
value. A short step is never taken for convergence.
"""

from collections import deque
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy.linalg.lapack import dposv

from geomstats_covpath.numerics.linalg import Array

# The square of a relative miss of 1e-12: an exact fit.
_NEGLIGIBLE = 1e-24
_SUFFICIENT_SHARE = 1e-4  # of the predicted decrease, for a step to be taken
_DAMPING_RANGE = (1e-14, 1e14)
_MEMORY = 20
_REFRESH = 8  # the most steps that one Gauss-Newton matrix serves


class Trial(Protocol):
    """A function at one position. Outside its domain, `value` is infinite."""

    value: float

    def moved(self, step: Array) -> Self: ...

    def gradient(self) -> Array: ...

    def rounding(self) -> float:
        """Return the change in value that rounding can cause."""


class CurvedTrial(Trial, Protocol):
    """A trial that also knows its curvature."""

    def gauss_newton(self) -> Array:
        """Return a positive semidefinite model of the Hessian."""


T = TypeVar("T", bound=Trial)
C = TypeVar("C", bound=CurvedTrial)


class Descent(NamedTuple, Generic[T]):
    """Where a minimiser stopped, and why."""

    trial: T
    n_iter: int
    reason: str  # "tolerance", "rounding", "max_iter" or "stalled"

    @property
    def converged(self) -> bool:
        return self.reason in ("tolerance", "rounding")


def levenberg_marquardt(trial: C, tol: float, max_iter: int) -> Descent[C]:
    """Minimise by damped Gauss-Newton steps.

    Where the residuals stay large, Gauss-Newton alone crawls. So the curvature that
    it misses is learnt from the gradients, and used whenever it would have predicted
    the last step better. That also lets one Gauss-Newton matrix, which is most of a
    step's cost, serve for as long as the steps do what the model predicts.
    """
    gradient, hessian = trial.gradient(), trial.gauss_newton()
    missed, identity = np.zeros_like(hessian), np.eye(len(gradient))
    damping, corrected = 0.1, False
    for n_iter in range(max_iter + 1):
        growth = 2.0
        while True:
            model = hessian + missed if corrected else hessian
            _, step, indefinite = dposv(model + damping * identity, -gradient)
            if not indefinite:
                predicted = float((damping * step - gradient) @ step) / 2
                # Heavy damping would hide what is left to gain.
                gain = predicted if damping <= 1 else gradient @ gradient / 2
                if gain <= _threshold(trial, tol):
                    return Descent(trial, n_iter, "tolerance")
                if n_iter == max_iter:
                    break
                following = trial.moved(step)
                decrease = trial.value - following.value
                plain = -(gradient + hessian @ step / 2) @ step
                surprise = decrease - plain
                corrected = abs(surprise + step @ missed @ step / 2) < abs(surprise)
                if decrease > _SUFFICIENT_SHARE * predicted:
                    break
                if _lost_in_rounding(trial, gain):
                    return Descent(trial, n_iter, "rounding")
            damping, growth = damping * growth, 2 * growth
            if not damping < _DAMPING_RANGE[1]:
                return Descent(trial, n_iter, "stalled")
        if n_iter < max_iter:
            quality = min(float(decrease) / predicted, 1.0)
            damping *= max(0.2, 1 - (2 * quality - 1) ** 3)
            damping = max(damping, _DAMPING_RANGE[0])
            trial, previous = following, gradient
            gradient = trial.gradient()
            if quality < 0.5 or n_iter < _REFRESH or n_iter % _REFRESH == 0:
                hessian = trial.gauss_newton()
            _learn_curvature(missed, hessian, step, gradient - previous)
    return Descent(trial, max_iter, "max_iter")


def limited_memory_bfgs(trial: T, tol: float, max_iter: int) -> Descent[T]:
    """Minimise from gradients alone, in memory linear in the number of unknowns.

    Unlike SciPy's, the line search backs out of where the function is undefined.
    """
    gradient = trial.gradient()
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    n_iter = 0
    while True:
        direction = -_apply_inverse_hessian(history, gradient)
        slope = float(gradient @ direction)
        if max(-slope, float(gradient @ gradient)) / 2 <= _threshold(trial, tol):
            return Descent(trial, n_iter, "tolerance")
        if n_iter == max_iter:
            return Descent(trial, n_iter, "max_iter")
        length = 1.0 if history else min(1.0, 0.5 / np.sqrt(-slope))
        while length > _DAMPING_RANGE[0]:
            following = trial.moved(length * direction)
            change = following.value - trial.value
            if change < _SUFFICIENT_SHARE * length * slope:
                break
            if _lost_in_rounding(trial, -slope / 2):
                return Descent(trial, n_iter, "rounding")
            to_parabola_minimum = -slope * length / (2 * (change - slope * length))
            length *= min(max(0.1, to_parabola_minimum), 0.5)
        else:
            if not history:
                return Descent(trial, n_iter, "stalled")
            history.clear()
            continue
        trial, previous, n_iter = following, gradient, n_iter + 1
        gradient = trial.gradient()
        step, turn = length * direction, gradient - previous
        # Powell's damping keeps the model convex where the function is not.
        expected, found = -length * slope * length, float(step @ turn)
        if found < 0.2 * expected:
            share = 0.8 * expected / (expected - found)
            turn = share * turn - (1 - share) * length * previous
        history.append((step, turn, float(step @ turn)))


def _threshold(trial: Trial, tol: float) -> float:
    return tol * abs(trial.value) + _NEGLIGIBLE


def _lost_in_rounding(trial: Trial, gain: float) -> bool:
    return gain <= min(100 * trial.rounding(), 1e-6)


def _learn_curvature(missed: Array, hessian: Array, step: Array, turn: Array) -> None:
    """Update `missed` in place, so that the sum of the two maps `step` to `turn`.

    This is the sized secant update of Dennis, Gay and Welsch's NL2SOL.
    """
    wanted, known = turn - hessian @ step, missed @ step
    if abs(step @ known) > abs(step @ wanted):
        size = abs(step @ wanted) / abs(step @ known)
        missed *= size
        known *= size
    curvature = step @ turn
    if curvature > 0:
        gap, turn = wanted - known, turn / curvature
        update = np.outer(gap - (gap @ step) / 2 * turn, turn)
        missed += update + update.T


def _apply_inverse_hessian(
    history: deque[tuple[Array, Array, float]], gradient: Array
) -> Array:
    result, shares = gradient.copy(), []
    for step, turn, curvature in reversed(history):
        shares.append(step @ result / curvature)
        result -= shares[-1] * turn
    if history:
        _, turn, curvature = history[-1]
        result *= curvature / (turn @ turn)
    for step, turn, curvature in history:
        result += (shares.pop() - turn @ result / curvature) * step
    return result
