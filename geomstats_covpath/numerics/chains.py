"""Least squares on a chain: each node is tied to its data and to the next nodes.

The normal equations are banded, so the work is linear in the chain's length.
"""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpttrf, dpttrs

from geomstats_covpath.numerics.linalg import Array, per_matrix, sym


class Spline:
    """The penalty ``sum links |X[k + 1] - X[k]|^2 + sum bends |V[k + 1] - V[k]|^2``.

    V is the slope between two nodes, which are `gaps` apart. Without bends, the
    smoothest curve through the nodes is piecewise linear; with them it is about cubic.
    """

    def __init__(
        self, links: Array, bends: Array | None = None, gaps: Array | None = None
    ) -> None:
        # The penalty is a tridiagonal form in the steps between nodes.
        self._own, self._next = links, None
        if bends is not None and gaps is not None and len(bends):
            self._own = links + (np.r_[0, bends] + np.r_[bends, 0]) / gaps**2
            self._next = -bends / (gaps[:-1] * gaps[1:])

    def tensions(self, steps: Array) -> Array:
        """Return half the gradient in the steps, both shape=[n_nodes - 1, d]."""
        tensions = self._own[:, None] * steps
        if self._next is not None:
            tensions[:-1] += self._next[:, None] * steps[1:]
            tensions[1:] += self._next[:, None] * steps[:-1]
        return tensions

    def log_determinant(self) -> float:
        """Return that of the form in the steps."""
        pivots = self._own if self._next is None else dpttrf(self._own, self._next)[0]
        return float(np.log(pivots).sum())

    def solve(self, weights: Array, sums: Array) -> tuple[Array, float]:
        """Solve ``(diag(weights) + penalty) X = sums``, shape=[n_nodes, d].

        Return X, and the log determinant of the matrix.
        """
        if self._next is None:
            pivots = self._pivots(weights)
            solution = dpttrs(pivots, -self._own / pivots[:-1], sums)[0]
            return solution, float(np.log(pivots).sum())
        own, beside = np.r_[0, self._own, 0], np.r_[0, 0, self._next, 0, 0]
        bands = np.array(
            [
                weights + own[:-1] + own[1:] - 2 * beside[1:-1],
                beside[1:-1] + beside[2:] - own[1:],
                -beside[2:],
            ]
        )
        factor, failed = dpbtrf(bands, lower=1)
        if failed:
            raise np.linalg.LinAlgError("The spline is too stiff for float64.")
        return dpbtrs(factor, sums, lower=1)[0], 2 * float(np.log(factor[0]).sum())

    def _pivots(self, weights: Array) -> Array:
        """Eliminate with sums of positive terms, which stiff links cannot spoil."""
        pivots, carried = [], 0.0
        links = [*self._own.tolist(), 0.0]
        for weight, link in zip(weights.tolist(), links, strict=True):
            pivots.append(carried + weight + link)
            carried = (carried + weight) * (link / pivots[-1])
        return np.array(pivots)


def smooth_linearly(weights: Array, links: Array, targets: Array) -> Array:
    """Minimise ``sum weights |X - targets|^2 + sum links |X[k + 1] - X[k]|^2``.

    Each result is an average of the targets with positive weights.
    """
    sums = (per_matrix(weights) * targets).reshape(len(targets), -1)
    return sym(Spline(links).solve(weights, sums)[0].reshape(targets.shape))


class TurningChain:
    """Coordinates in which a chain's quadratic form is about the sum of squares.

    The form is ``sum weights X^2 + sum links |X[k + 1] - R[k] X[k] R[k]'|^2``, with a
    weight for each entry and orthogonal R, the `rotations`. Elimination would fill the
    pivots in; only their diagonals are kept. That is exact if no rotation mixes entries
    of different weight.
    """

    def __init__(self, weights: Array, links: Array, rotations: Array) -> None:
        pivots = weights.copy()
        for k, mixing in enumerate(rotations**2):
            carried = pivots[k] * (links[k] / (pivots[k] + links[k]))
            pivots[k + 1] += mixing @ carried @ mixing.T
        pivots[:-1] += per_matrix(links)
        self._roots = np.sqrt(pivots)
        gains = per_matrix(links) / pivots[:-1]
        self._steps = list(zip(gains, rotations, rotations.mT.copy(), strict=True))

    def displacements(self, coordinates: Array) -> Array:
        """Return each node's X."""
        moves = coordinates / self._roots
        nodes = list(moves)
        for k, (gain, rotation, back) in reversed(list(enumerate(self._steps))):
            nodes[k] += gain * back.dot(nodes[k + 1]).dot(rotation)
        return sym(moves)

    def pullback(self, gradients: Array) -> Array:
        """Turn a gradient in the displacements into one in the coordinates."""
        forces = gradients.copy()
        nodes = list(forces)
        for k, (gain, rotation, back) in enumerate(self._steps):
            nodes[k + 1] += rotation.dot(gain * nodes[k]).dot(back)
        return sym(forces / self._roots)
