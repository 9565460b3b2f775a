"""Descend to local minima of the rotation energy, many problems at a time.

Each row keeps its own radius and stops by its own test, so that its result does not
depend on the other rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geomstats_covpath.numerics.batches import put, take
from geomstats_covpath.numerics.linalg import EPS, Array, inner, per_matrix, skew
from geomstats_covpath.numerics.rotations import cayley
from geomstats_covpath.numerics.wls import energy
from geomstats_covpath.numerics.wls.energy import Hessian, Iterate, Pair

# Tells which rows have gone far enough.
Goal = Callable[[Pair, Iterate], Array]


class Step(NamedTuple):
    """An approximate minimiser of the quadratic model within a radius."""

    step: Array
    decrease: Array  # that the model predicts
    length: Array  # in the preconditioner's norm
    concave_direction: Array  # zero unless negative curvature was met


class _Sweep(NamedTuple):
    """The state of conjugate gradients."""

    rows: Array
    step: Array
    residual: Array
    direction: Array
    residual_size: Array
    target: Array
    room: Array  # squared radius
    step_size: Array  # this and the next two are products in the preconditioner
    cross: Array
    direction_size: Array
    decrease: Array


def truncated_cg(
    hessian: Hessian,
    gradient: Array,
    radius: Array,
    accuracy: Array,
    max_steps: int = 200,
    damping: Array | None = None,
) -> Step:
    """Minimise the model by Steihaug's method, to a relative residual `accuracy`.

    `damping` adds that multiple of the preconditioner to the Hessian.
    """
    count, n, _ = gradient.shape
    result = Step(
        np.zeros_like(gradient), np.zeros(count), np.zeros(count), 0 * gradient
    )
    direction = -gradient / hessian.preconditioner
    size = -inner(gradient, direction)
    zero = np.zeros(count)
    s = _Sweep(
        np.arange(count),
        np.zeros_like(gradient),
        gradient,
        direction,
        size,
        accuracy**2 * size,
        radius**2,
        zero,
        zero,
        size,
        zero,
    )
    live = size > 0
    for remaining in range(min(2 * n * (n - 1), max_steps), 0, -1):
        if not live.any():
            break
        if live.mean() < 0.6:  # copying costs about as much as one product
            s, hessian, live = take(s, live), take(hessian, live), live[live]
        product = energy.hessian_product(hessian, s.direction)
        if damping is not None:
            product += (
                per_matrix(damping[s.rows]) * hessian.preconditioner * s.direction
            )
        curvature = inner(s.direction, product)
        span = np.where(live, s.direction_size, 1.0)
        slack = np.maximum(s.room - s.step_size, 0)
        reach = (np.sqrt(s.cross**2 + span * slack) - s.cross) / span
        blocked = curvature * reach <= s.residual_size
        length = live * np.where(
            blocked, reach, s.residual_size / np.where(blocked, 1.0, curvature)
        )
        residual = s.residual + per_matrix(length) * product
        steepest = residual / hessian.preconditioner
        size = inner(residual, steepest)
        done = live & (blocked | (size <= s.target) | (remaining == 1))
        concave = live & (curvature <= 0)
        result.concave_direction[s.rows[concave]] = s.direction[concave]
        live = live & ~done
        keep = live * size / np.where(live, s.residual_size, 1.0)
        s = s._replace(
            step=s.step + per_matrix(length) * s.direction,
            residual=residual,
            direction=per_matrix(keep) * s.direction - steepest,
            residual_size=size,
            step_size=s.step_size + length * (2 * s.cross + length * span),
            cross=keep * (s.cross + length * span),
            direction_size=size + keep**2 * span,
            decrease=s.decrease + length * (s.residual_size - length * curvature / 2),
        )
        rows = s.rows[done]
        result.step[rows], result.decrease[rows] = s.step[done], s.decrease[done]
        result.length[rows] = np.sqrt(s.step_size[done])
    return result


def slope(pair: Pair, iterate: Iterate) -> Array:
    """Return the squared gradient in the preconditioner's dual norm."""
    return inner(iterate.gradient, iterate.gradient / energy.preconditioner(pair))


def _value_noise(pair: Pair, iterate: Iterate) -> Array:
    """Bound the rounding error in F."""
    squaring = np.exp(np.minimum(np.ptp(iterate.strain_values, axis=-1), 7))
    spread = np.maximum(pair.contrast[:, -1, 0], squaring)
    return 16 * EPS * spread * np.sqrt(iterate.value) * (1 + np.sqrt(iterate.value))


def _return_to_valley(pair: Pair, trial: Iterate, rows: Array) -> None:
    """Correct long steps along a flat valley, which leave it because it curves.

    Nearly repeated eigenvalues make such valleys. Damped Newton steps mend the stiff
    directions, and hardly move along the flat ones.
    """
    pair, now = take(pair, rows), take(trial, rows)
    for _ in range(5):
        scale, accuracy = slope(pair, now) ** (1 / 6), np.full(len(rows), 1e-3)
        hessian = energy.hessian(pair, now)
        step = truncated_cg(hessian, now.gradient, scale, accuracy, damping=scale / 10)
        now = energy.evaluate(pair, now.rotation @ cayley(step.step))
    put(trial, rows, now)


def descend(
    pair: Pair, start: Iterate, reached: Goal, max_iter: int
) -> tuple[Iterate, Array]:
    """Run a Newton trust-region method; return the last iterates and step counts."""
    result = Iterate(*(field.copy() for field in start))
    n_iter = np.zeros(len(start.value), dtype=int)
    rows = np.flatnonzero(~reached(pair, start))
    pair, now = take(pair, rows), take(start, rows)
    radius = np.sqrt(now.value)
    for _ in range(max_iter):
        if not rows.size:
            break
        steepness = slope(pair, now)
        accuracy = np.clip(np.sqrt(steepness / now.value), 1e-6, 0.2)
        step = truncated_cg(energy.hessian(pair, now), now.gradient, radius, accuracy)
        trial = energy.evaluate(pair, now.rotation @ cayley(step.step))
        in_valley = steepness < np.minimum(1e-4 * step.length**2, 1e-7 * now.value)
        strayed = in_valley & (slope(pair, trial) > steepness)
        if strayed.any():
            _return_to_valley(pair, trial, np.flatnonzero(strayed))
        gain, noise = now.value - trial.value, _value_noise(pair, now)
        # Once F is too flat to judge a step, the gradient still can.
        flat = (step.decrease < noise) & (gain > -noise)
        ratio = gain / np.maximum(step.decrease, np.finfo(float).tiny ** 0.5)
        gentler = slope(pair, trial) < steepness * np.where(strayed, 4, 1)
        ratio = np.where(flat, gentler, ratio)
        accepted = ratio > 0.05
        grown = np.maximum(radius, 2 * step.length * (ratio > 0.7))
        radius = np.where(ratio > 0.25, grown, 0.35 * step.length)
        put(trial, ~accepted, take(now, ~accepted))
        now = trial
        n_iter[rows] += 1
        done = (flat & ~accepted & ~strayed) | (radius < EPS) | reached(pair, now)
        if done.any():
            put(result, rows[done], take(now, done))
            pair, now = take(pair, ~done), take(now, ~done)
            rows, radius = rows[~done], radius[~done]
    put(result, rows, now)
    return result, n_iter


def step_off_saddles(pair: Pair, iterate: Iterate) -> tuple[Array, Iterate]:
    """Return the rows that are saddles, and a lower iterate for each.

    Conjugate gradients cannot solve a generic system without meeting negative
    curvature, if there is any.
    """
    count, n, _ = iterate.rotation.shape
    hessian = energy.hessian(pair, iterate)
    generic = skew(np.random.default_rng(n).standard_normal((n, n)))
    probe = generic * np.sqrt(hessian.preconditioner)
    found = truncated_cg(hessian, probe, np.full(count, 1e30), np.full(count, 1e-4))
    rows = np.flatnonzero(found.concave_direction.any(axis=(1, 2)))
    pair, saddle = take(pair, rows), take(iterate, rows)
    best = take(iterate, rows)
    if rows.size:
        direction = found.concave_direction[rows]
        size = inner(direction, direction * hessian.preconditioner[rows])
        direction *= per_matrix(np.sqrt(saddle.value / size))
        for length in (1.0, -0.3, 0.1, -0.03, 0.01, -0.003):
            trial = energy.evaluate(pair, saddle.rotation @ cayley(length * direction))
            lower = trial.value < best.value
            put(best, lower, take(trial, lower))
    moved = best.value < saddle.value - _value_noise(pair, saddle)
    return rows[moved], take(best, moved)
