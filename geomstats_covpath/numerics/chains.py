"""Least squares on a chain: each node is tied to its data and to the next node.

The normal equations are tridiagonal, so the work is linear in the chain's length.
Pivots are built from sums of positive terms, and keep their accuracy however stiff
a link is.
"""

import numpy as np
from scipy.linalg.lapack import dpttrs

from geomstats_covpath.numerics.linalg import Array, per_matrix, sym


def smooth_linearly(weights: Array, links: Array, targets: Array) -> Array:
    """Minimise ``sum weights |X - targets|^2 + sum links |X[k + 1] - X[k]|^2``.

    Each result is an average of the targets with positive weights.
    """
    pivots, carried = [], 0.0
    for weight, link in zip(weights.tolist(), [*links.tolist(), 0.0], strict=True):
        pivots.append(carried + weight + link)
        carried = (carried + weight) * (link / pivots[-1])
    sums = (per_matrix(weights) * targets).reshape(len(targets), -1)
    solution, _ = dpttrs(pivots, -links / pivots[:-1], sums)
    return sym(solution.reshape(targets.shape))


class TurningChain:
    """Coordinates in which a chain's quadratic form is about the sum of squares.

    The form is ``sum weights X^2 + sum links |X[k + 1] - R[k] X[k] R[k]'|^2``, with a
    weight for each entry and orthogonal `turns` R. Elimination would fill the pivots
    in; only their diagonals are kept. That is exact if no turn mixes entries of
    different weight.
    """

    def __init__(self, weights: Array, links: Array, turns: Array) -> None:
        pivots = weights.copy()
        for k, mixing in enumerate(turns**2):
            carried = pivots[k] * (links[k] / (pivots[k] + links[k]))
            pivots[k + 1] += mixing @ carried @ mixing.T
        pivots[:-1] += per_matrix(links)
        self._roots = np.sqrt(pivots)
        gains = per_matrix(links) / pivots[:-1]
        self._steps = list(zip(gains, turns, turns.mT.copy(), strict=True))

    def displacements(self, coordinates: Array) -> Array:
        """Return each node's X."""
        moves = coordinates / self._roots
        nodes = list(moves)
        for k, (gain, turn, back) in reversed(list(enumerate(self._steps))):
            nodes[k] += gain * back.dot(nodes[k + 1]).dot(turn)
        return sym(moves)

    def pullback(self, gradients: Array) -> Array:
        """Turn a gradient in the displacements into one in the coordinates."""
        forces = gradients.copy()
        nodes = list(forces)
        for k, (gain, turn, back) in enumerate(self._steps):
            nodes[k + 1] += turn.dot(gain * nodes[k]).dot(back)
        return sym(forces / self._roots)
