"""The Fréchet mean, by quasi-Newton steps with warm-started logs."""

from typing import Any

import numpy as np

from geomstats_covpath.geometry._boundary.backends import deliver
from geomstats_covpath.geometry._boundary.validation import (
    check_count,
    check_points,
    check_positive,
    real_array,
)
from geomstats_covpath.geometry.errors import ConvergenceError, locate
from geomstats_covpath.geometry.geometry import Geometry, Link
from geomstats_covpath.geometry.metric import geometry_of
from geomstats_covpath.numerics.linalg import EPS, Array, inner, sym

_MEMORY = 6  # steps that shape the quasi-Newton direction


def frechet_mean(
    space: Any,
    points: Any,
    weights: Any = None,
    *,
    tol: float = 1e-10,
    max_iter: int = 200,
) -> Any:
    """Return the point that minimises the weighted sum of squared distances.

    The result does not depend on the units of the data, and is exactly symmetric.
    For WLS with widely spread points, the sum may have several local minima; this is
    the one reached from the arithmetic mean.

    Parameters
    ----------
    space : SPDMatrices
        Equipped with one of this package's metrics.
    points : array-like, shape=[n_points, n, n]
    weights : array-like, shape=[n_points], optional
        Not negative, and not all zero.
    tol : float
        Stop when the mean of the logs is this short, relative to the mean itself as
        a tangent vector, or as short as the conditioning allows.
    max_iter : int

    Returns
    -------
    mean : array-like, shape=[n, n]

    Raises
    ------
    ConvergenceError
        If `tol` is not reached. Its ``result`` is the last estimate.
    """
    geometry = geometry_of(space)
    stack = check_points(points, "points", space.n)
    if stack.ndim != 3 or not len(stack):
        raise ValueError(
            f"points must have shape [n_points, n, n] with at least one point, but has "
            f"{stack.shape}. Reshape it."
        )
    shares = (
        np.ones(len(stack)) if weights is None else _check_weights(weights, len(stack))
    )
    limits = check_positive(tol, "tol"), check_count(max_iter, "max_iter")
    mean = mean_of(geometry, stack, shares, *limits)
    return deliver(
        "frechet_mean", mean, (points,) if weights is None else (points, weights)
    )


def _check_weights(weights: Any, count: int) -> Array:
    shares, _ = real_array(weights, "weights")
    if shares.shape != (count,):
        raise ValueError(
            f"weights has shape {shares.shape}, but there are {count} points. Give one "
            "weight for each."
        )
    bad = ~(np.isfinite(shares) & (shares >= 0))
    if bad.any() or not shares.any():
        fault = f"negative or not finite{locate(bad)}" if bad.any() else "all zero"
        raise ValueError(
            f"weights are {fault}. Give positive weights, and 0 to leave a point out."
        )
    return shares


def mean_of(
    geometry: Geometry,
    points: Array,
    weights: Array | None = None,
    tol: float = 1e-10,
    max_iter: int = 200,
) -> Array:
    """Return the Fréchet mean of checked NumPy points."""
    weights = np.ones(len(points)) if weights is None else weights / weights.max()
    points, weights = points[weights > 0], weights[weights > 0] / weights.sum()
    if np.all(points == points[0]):
        return points[0].copy()
    mean = sym(np.tensordot(weights, points, axes=1))
    link, searched = geometry.connect(mean, points), True
    history: list[tuple[Array, Array]] = []
    # Every log carries the rounding of its own point's smallest eigenvalue.
    tol = max(tol, 4 * EPS * float(weights @ np.linalg.cond(points)))
    for _ in range(max_iter + 1):
        gradient = np.tensordot(weights, link.start_gradient, axes=1) / 2
        slope = inner(gradient, geometry.lift(gradient, mean))
        error = np.sqrt(slope / geometry.inner_product(mean, mean, mean))
        if error <= tol:
            if searched:
                return mean
            # Warm logs keep to their branches; a shorter one may have appeared.
            fresh = geometry.connect(mean, points)
            shorter = fresh.squared_dist < link.squared_dist * (1 - 1e-9)
            if not shorter.any():
                return mean
            hint = np.where(shorter[:, None, None], fresh.hint, link.hint)
            link, history = geometry.connect(mean, points, hint), []
            continue
        direction = _direction(geometry, mean, gradient, history)
        after, link = _step(geometry, mean, direction, points, weights, link)
        change = np.tensordot(weights, link.start_gradient, axes=1) / 2 - gradient
        curved = inner(after - mean, change) > 0
        history = [*history[-_MEMORY:], (after - mean, change)] if curved else []
        mean, searched = after, False
    raise ConvergenceError(
        f"frechet_mean did not converge in {max_iter} steps: the relative gradient is "
        f"{error:.1e}, against {tol:.1e}. Raise max_iter or tol. This error's result "
        "attribute holds the last estimate.",
        mean,
    )


def _direction(
    geometry: Geometry,
    point: Array,
    gradient: Array,
    history: list[tuple[Array, Array]],
) -> Array:
    """Return the L-BFGS direction, with the metric as the first guess of a Hessian."""
    shares = []
    for step, change in reversed(history):
        shares.append(inner(step, gradient) / inner(step, change))
        gradient = gradient - shares[-1] * change
    direction = geometry.lift(gradient, point)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - inner(change, direction) / inner(step, change)) * step
    return -direction


def _step(
    geometry: Geometry,
    point: Array,
    direction: Array,
    points: Array,
    weights: Array,
    link: Link,
) -> tuple[Array, Link]:
    """Halve the step until the variance falls, or changes only by rounding."""
    variance = weights @ link.squared_dist
    for _ in range(30):
        after = geometry.usable_exp(direction, point)[0]
        trial = geometry.connect(after, points, link.hint)
        if weights @ trial.squared_dist <= variance * (1 + 1e-8):
            break
        direction = direction / 2
    return after, trial
