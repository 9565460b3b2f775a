"""Propose rotations from which to descend, each with a forecast of where it leads.

The strain is least where the sorted eigenvectors of the two points are *aligned*.
There is one such rotation for each choice of signs, and deep minima lie near those
that turn little.
"""

from collections.abc import Callable

import numpy as np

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
)
from geomstats_covpath.numerics.wls.energy import Pair

_TIE = 0.02  # roots of eigenvalues that differ by less than this share count as equal
_WIDTH = 8  # sign patterns scored in each round

# Scores rotations of shape [len(rows), count, n, n] that belong to the given rows.
Score = Callable[[Array, Array], Array]


def nearest_signs(orthogonal: Array) -> Array:
    """Flip columns to get the rotation of largest trace."""
    diagonal = np.einsum("...ii->...i", orthogonal)
    signs = np.where(diagonal < 0, -1.0, 1.0)
    parity = np.sign(np.linalg.det(orthogonal)) * signs.prod(axis=1)
    signs[np.arange(len(signs)), np.abs(diagonal).argmin(axis=1)] *= parity
    return orthogonal * signs[:, None]


def _flip_costs(rotation: Array, first: Array, second: Array) -> Array:
    """Estimate how ``|log R|^2`` changes when two columns are flipped.

    The Fourier series of a squared angle starts ``-4 cos(x) + cos(2 x)``, and the
    traces of R and R^2 change by sums of entries.
    """
    diagonal = np.einsum("...ii->...i", rotation)
    products = rotation * rotation.mT
    single = 2 * diagonal - (products.sum(axis=-1) - diagonal**2)
    return single[:, first] + single[:, second] + 2 * products[:, first, second]


def search_signs(
    rotation: Array, score: Score, n_rounds: int, ceiling: Array
) -> tuple[Array, Array]:
    """Look for column flips with a low score, best first, two columns at a time.

    A row stops after the first round if no score is below its `ceiling`. Returns the
    signs, shape=[n_pairs, count, n], and their scores. The first are no flips at all.
    """
    n_pairs, n, _ = rotation.shape
    first, second = np.triu_indices(n, 1)
    flips = 1.0 - 2 * (np.eye(n)[first] + np.eye(n)[second])
    width = min(len(flips), _WIDTH)
    signs = np.ones((n_pairs, 1 + n_rounds * width, n))
    scores = np.full(signs.shape[:2], np.inf)
    rows = np.arange(n_pairs)
    scores[:, :1] = score(rows, rotation[:, None])
    expanded = np.zeros(scores.shape, dtype=bool)
    for filled in range(1, signs.shape[1], width):
        parent = np.where(expanded, np.inf, scores)[rows].argmin(axis=1)
        expanded[rows, parent] = True
        pattern = signs[rows, parent][:, None]
        costs = _flip_costs(rotation[rows] * pattern, first, second)
        # Patterns that are known and two flips away must not come up again.
        changed = signs[rows, :filled] != pattern
        owner, known = np.nonzero(changed.sum(axis=-1) == 2)
        i, j = np.nonzero(changed[owner, known])[1].reshape(-1, 2).T
        costs[owner, i * (2 * n - i - 3) // 2 + j - 1] = np.inf
        chosen = np.argsort(costs, axis=1, kind="stable")[:, :width]
        fresh = np.take_along_axis(costs, chosen, axis=1) < np.inf
        new, children = slice(filled, filled + width), pattern * flips[chosen]
        signs[rows, new] = children
        scored = score(rows, rotation[rows, None] * children[:, :, None])
        scores[rows, new] = np.where(fresh, scored, np.inf)
        rows = rows[scores[rows].min(axis=1) < ceiling[rows]]
        if not rows.size:
            break
    return signs, scores


def _ties(roots: Array, tie: float) -> Array:
    """Mark the pairs of eigenvalues that belong to one cluster."""
    cluster = np.cumsum(np.diff(np.log(roots), prepend=-np.inf) > tie, axis=-1)
    return np.equal(*outer_pairs(cluster))


def _block_polar(matrix: Array, blocks: Array) -> Array:
    """Return the nearest orthogonal matrix that keeps to the blocks."""
    # This keeps a null block from mixing with the others.
    nudge = 1e-6 * np.eye(matrix.shape[-1])
    left, _, right = np.linalg.svd(matrix * blocks + nudge)
    return left @ right


def alignment(pair: Pair, tie: float = _TIE) -> Array:
    """Return the rotation of largest trace that aligns the eigenvectors.

    Eigenvectors within a cluster are arbitrary, so those nearest the other point's
    are taken.
    """
    n = pair.overlap.shape[-1]
    start_ties, end_ties = _ties(pair.start_roots, tie), _ties(pair.end_roots, tie)
    aligned = pair.overlap.mT.copy()
    tied = np.flatnonzero((start_ties | end_ties).sum(axis=(1, 2)) > n)
    if tied.size:
        overlap, end_turn = pair.overlap[tied], np.eye(n)
        for _ in range(3):
            start_turn = _block_polar(end_turn.mT @ overlap, start_ties[tied])
            end_turn = _block_polar(overlap @ start_turn.mT, end_ties[tied])
        aligned[tied] = overlap.mT @ end_turn @ start_turn
    return nearest_signs(aligned)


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
