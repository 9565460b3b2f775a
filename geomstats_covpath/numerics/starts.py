"""Propose rotations from which to descend, each with a forecast of where it leads.

The strain is least where the sorted eigenvectors of the two points are *aligned*.
There is one such rotation for each choice of signs, and deep minima lie near those
that turn little.
"""

import itertools
from functools import lru_cache

import numpy as np

from geomstats_covpath.numerics.energy import Pair
from geomstats_covpath.numerics.linalg import (
    Array,
    inner,
    outer_pairs,
    over_argument,
    per_matrix,
    skew,
)
from geomstats_covpath.numerics.rotations import (
    rotation_exp,
    rotation_log,
    squared_angle,
)

_DOUBTFUL_SIGNS = 8  # all choices are weighed for this many signs; others are kept
_TIE = 0.02  # roots of eigenvalues that differ by less than this share count as equal


@lru_cache
def _even_flips(size: int) -> Array:
    """Return the sign patterns that keep a determinant, the identity first."""
    signs = np.array(list(itertools.product([1.0, -1.0], repeat=size)))
    return signs[signs.prod(axis=1) > 0]


def sign_variants(rotation: Array, count: int) -> Array:
    """Flip columns of orthogonal matrices to get the rotations of largest trace.

    The strain does not change. Returns shape=[n_pairs, up to count, n, n].
    """
    n_pairs, n, _ = rotation.shape
    rows = np.arange(n_pairs)[:, None]
    diagonal = np.einsum("...ii->...i", rotation)
    signs = np.where(diagonal < 0, -1.0, 1.0)
    doubtful = np.argsort(np.abs(diagonal), axis=1, kind="stable")[:, :_DOUBTFUL_SIGNS]
    parity = np.sign(np.linalg.det(rotation)) * signs.prod(axis=1)
    signs[rows, doubtful[:, :1]] *= parity[:, None]
    flips = _even_flips(doubtful.shape[1])
    traces = np.vecdot((signs * diagonal)[rows, doubtful][:, None], flips)
    chosen = flips[np.argsort(-traces, axis=1, kind="stable")[:, :count]]
    patterns = np.ones((n_pairs, chosen.shape[1], n))
    np.put_along_axis(patterns, doubtful[:, None], chosen, axis=2)
    return rotation[:, None] * (patterns * signs[:, None])[:, :, None]


def _ties(roots: Array) -> Array:
    """Mark the pairs of eigenvalues that belong to one cluster."""
    cluster = np.cumsum(np.diff(np.log(roots), prepend=-np.inf) > _TIE, axis=-1)
    return np.equal(*outer_pairs(cluster))


def _block_polar(matrix: Array, blocks: Array) -> Array:
    """Return the nearest orthogonal matrix that keeps to the blocks."""
    nudge = 1e-6 * np.eye(
        matrix.shape[-1]
    )  # keeps a null block from mixing with others
    left, _, right = np.linalg.svd(matrix * blocks + nudge)
    return left @ right


def alignment(pair: Pair) -> Array:
    """Return an orthogonal matrix that aligns the eigenvectors, up to signs.

    Eigenvectors within a cluster are arbitrary, so those nearest the other point's
    are taken.
    """
    n = pair.overlap.shape[-1]
    start_ties, end_ties = _ties(pair.start_roots), _ties(pair.end_roots)
    aligned = pair.overlap.mT.copy()
    tied = np.flatnonzero((start_ties | end_ties).sum(axis=(1, 2)) > n)
    if tied.size:
        overlap, end_turn = pair.overlap[tied], np.eye(n)
        for _ in range(3):
            start_turn = _block_polar(end_turn.mT @ overlap, start_ties[tied])
            end_turn = _block_polar(overlap @ start_turn.mT, end_ties[tied])
        aligned[tied] = overlap.mT @ end_turn @ start_turn
    return aligned


def forecast(pair: Pair, rotations: Array) -> Array:
    """Predict how far above the eigenvalue bound each aligned start will end.

    Near an alignment each plane is a spring against the turning cost, and the two
    springs act in series. `rotations` has shape=[n_pairs, n_starts, n, n].
    """
    a = np.subtract(*outer_pairs(np.log(pair.start_roots)))
    b = np.subtract(*outer_pairs(np.log(pair.end_roots)))
    stiffness = np.sinh(a) * np.sinh(b) / over_argument(np.sinh, a - b)
    cost = per_matrix(pair.turning_cost)
    springs = cost * stiffness / (cost + stiffness)
    spin = rotation_log(rotations).spin
    return inner(spin, spin * springs[:, None])


def scattered(n: int, count: int) -> Array:
    """Return a fixed set of rotations, from slight to about a quarter turn a plane."""
    noise = skew(np.random.default_rng(n).standard_normal((count, n, n)))
    return rotation_exp(noise * per_matrix(np.linspace(0.5, 2, count) / np.sqrt(n)))
