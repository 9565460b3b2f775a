"""The squared WLS distance as a function on rotations, with two derivatives.

A WLS geodesic is an affine-invariant one that turns at constant speed, so the
squared distance is the least value of::

    F(R) = |S|^2 / 4 + c |spin|^2,   S = log(P0^-1/2 R' P1 R P0^-1/2),   spin = log R

with ``c = 1 / (2 alpha)``, and every stationary point is a geodesic. All is written
in the eigenbasis of P0, for steps ``R -> R exp(D)``, on stacks with one leading axis.
"""

from typing import NamedTuple

import numpy as np

from geomstats_covpath.numerics.linalg import (
    Array,
    Frame,
    compose,
    congruence,
    inner,
    log_gram,
    outer_pairs,
    over_argument,
    per_matrix,
    skew,
    sym,
)
from geomstats_covpath.numerics.rotations import angle_hessian_weights, rotation_log


class Pair(NamedTuple):
    """Two points, by the roots of their ascending eigenvalues and their overlap."""

    start_roots: Array
    end_roots: Array
    overlap: Array  # U1' U0, from the eigenvectors
    contrast: Array  # of the start; see `contrast`
    turning_cost: Array  # c


class Iterate(NamedTuple):
    """A rotation, and what F and its derivatives need there."""

    rotation: Array
    value: Array
    gradient: Array
    strain: Array  # S
    strain_basis: Array
    strain_values: Array
    spin: Array
    spin_basis: Array
    angles: Array


class Hessian(NamedTuple):
    """The Riemannian Hessian of F, as factors that take O(n^2) memory."""

    shrink: Array
    grow: Array
    stretch_weights: Array
    shear_weights: Array
    spin_basis: Array
    local_spin: Array
    plain_weights: Array
    twisted_weights: Array
    preconditioner: Array


def make_pair(start: Frame, end: Frame, alpha: float) -> Pair:
    """Describe pairs of points, given their eigenframes."""
    roots = np.sqrt(start.values)
    # At alpha = 0 nothing turns, and the cost is never used.
    cost = np.full(len(roots), 1 / (2 * alpha) if alpha else 1.0)
    overlap = end.inverse @ start.basis
    return Pair(roots, np.sqrt(end.values), overlap, contrast(roots), cost)


def contrast(roots: Array) -> Array:
    """Return ``(x - y) / sqrt(x y)`` for all pairs of eigenvalues, given the roots."""
    x, y = outer_pairs(roots)
    return (x - y) * (x + y) / (x * y)


def relative_factor(pair: Pair, rotation: Array) -> Array:
    """Return X with ``X X' = exp(S)``; its columns follow the end's eigenvectors."""
    scales = pair.end_roots[:, None, :] / pair.start_roots[:, :, None]
    return np.ascontiguousarray((pair.overlap @ rotation).mT) * scales


def evaluate(pair: Pair, rotation: Array) -> Iterate:
    """Return F and its gradient."""
    basis, values = log_gram(relative_factor(pair, rotation))
    strain = sym(compose(basis, values))
    planes = rotation_log(rotation)
    turning = pair.turning_cost * np.vecdot(planes.angles, planes.angles)
    value = np.vecdot(values, values) / 4 + turning
    gradient = 0.5 * pair.contrast * strain
    gradient += per_matrix(2 * pair.turning_cost) * planes.spin
    return Iterate(rotation, value, gradient, strain, basis, values, *planes)


def preconditioner(pair: Pair) -> Array:
    """Return the Hessian between equal points, which acts entry by entry."""
    return per_matrix(2 * pair.turning_cost) + 0.5 * pair.contrast**2


def expected_miss(pair: Pair, iterate: Iterate) -> Array:
    """Estimate the relative error if this iterate were shot, from the worse end."""
    at_end = congruence(pair.overlap @ iterate.rotation, iterate.gradient)
    reverse = pair._replace(contrast=contrast(pair.end_roots))
    squares = []
    for side, gradient in ((pair, iterate.gradient), (reverse, at_end)):
        slip = gradient / preconditioner(side)
        squares.append(inner(slip, slip * (4 + side.contrast**2)))
    return np.sqrt(np.maximum(*squares))


def hessian(pair: Pair, iterate: Iterate) -> Hessian:
    """Prepare the Hessian for repeated products."""
    roots = pair.start_roots[:, :, None]
    half_gaps = np.subtract(*outer_pairs(iterate.strain_values / 2))
    plain, twisted = angle_hessian_weights(iterate.angles)
    twice_cost = per_matrix(2 * pair.turning_cost)
    return Hessian(
        shrink=iterate.strain_basis / roots,
        grow=iterate.strain_basis * roots,
        stretch_weights=1 / over_argument(np.tanh, half_gaps),
        shear_weights=half_gaps,
        spin_basis=iterate.spin_basis,
        local_spin=iterate.spin_basis.mT @ iterate.spin @ iterate.spin_basis,
        plain_weights=twice_cost * plain,
        twisted_weights=twice_cost * twisted,
        preconditioner=preconditioner(pair),
    )


def hessian_product(h: Hessian, step: Array) -> Array:
    """Apply the Hessian to skew matrices."""
    whitened = h.shrink.mT @ step @ h.grow
    response = h.stretch_weights * (whitened + whitened.mT)
    response -= h.shear_weights * whitened
    local = h.spin_basis.mT @ step @ h.spin_basis
    turning = h.plain_weights * local
    turning += h.twisted_weights * (h.local_spin @ local @ h.local_spin)
    # Both terms come out transposed, which spares BLAS its slowest case.
    total = h.grow @ (h.shrink @ response).mT
    total += h.spin_basis @ (h.spin_basis @ turning).mT
    return skew(total.mT)
