"""Stacks of rotations, through real symmetric eigenproblems only.

A rotation turns orthogonal planes by angles. Its symmetric part has the cosines as
eigenvalues, each twice, and commutes with its skew part, which holds the sines.
"""

import numpy as np
import scipy.linalg

from geomstats_covpath.numerics.linalg import (
    Array,
    compose,
    outer_pairs,
    over_argument,
    skew,
)


def rotation_planes(rotation: Array) -> tuple[Array, Array, Array]:
    """Return two axes, as columns, and an angle for each plane of one rotation.

    This also settles on planes for half turns and no turns.
    """
    blocks, basis = scipy.linalg.schur(rotation)
    turning = np.flatnonzero(np.diag(blocks, -1))
    alone = np.setdiff1d(np.arange(len(blocks)), [turning, turning + 1])
    alone = alone[np.argsort(np.diag(blocks)[alone], kind="stable")]
    first = np.concatenate([turning, alone[: len(alone) // 2 * 2 : 2]])
    second = np.concatenate([turning + 1, alone[1::2]])
    angles = np.arctan2(blocks[second, first], blocks[first, first])
    return basis[:, first], basis[:, second], angles


def rotation_exp(spin: Array) -> Array:
    """Return the exponential of skew matrices."""
    squares, basis = np.linalg.eigh(-(spin @ spin))
    angles = np.sqrt(np.maximum(squares, 0))
    sines = compose(basis, over_argument(np.sin, angles))
    return compose(basis, np.cos(angles)) + spin @ sines


def rotation_exp_pullback(spin: Array, cotangent: Array) -> Array:
    """Pull a gradient in ``exp(spin)`` back to the skew matrix."""
    angles, basis = np.linalg.eigh(1j * spin)
    x, y = outer_pairs(angles)
    slopes = np.exp(0.5j * (x + y)) * over_argument(np.sin, (x - y) / 2)
    adjoint = basis.conj().mT
    return skew((basis @ (slopes * (adjoint @ cotangent @ basis)) @ adjoint).real)


def cotangent_weight(angle: Array) -> Array:
    """Return ``(x / 2) cot(x / 2)``: the curvature of ``|log R|^2 / 2`` across x."""
    half = np.clip(np.abs(angle) / 2, 1e-100, np.pi - 1e-6)
    return half / np.tan(half)
