"""From the probability of a jump in each gap to a list of change points."""

import numpy as np

from geomstats_covpath.numerics.linalg import Array, congruence

_LIKELY = 0.5


def find_change_points(
    probabilities: Array, prior: float, reach: int, points: Array
) -> tuple[Array, Array, Array]:
    """Return the gap, the probability and the size of each change point.

    The `probabilities` hold if there are jumps at all, and `prior` is the probability
    of that. Each peak, the highest first, gathers those within `reach` gaps. It stops
    once it is certain, which leaves a second jump nearby its own share.
    """
    left, found = probabilities.copy(), {}
    for gap in np.argsort(-probabilities, kind="stable").tolist():
        near = np.arange(max(0, gap - reach), min(len(left), gap + reach + 1))
        if not left[gap] or prior * min(1, left[near].sum()) < _LIKELY:
            continue
        near = near[np.argsort(np.abs(near - gap), kind="stable")]
        taken = np.minimum(np.cumsum(left[near]), 1)
        left[near] = np.maximum(left[near] - np.diff(taken, prepend=0), 0)
        found[gap] = prior * taken[-1]
    gaps = np.array(sorted(found), int)
    means = segment_means(points, gaps + 1)
    shares = np.array([found[gap] for gap in gaps.tolist()])
    return gaps, shares, distances(means[:-1], means[1:])


def segment_means(points: Array, cuts: Array) -> Array:
    """Return the means of the points between `cuts`, the rows that start a segment."""
    return np.array([part.mean(axis=0) for part in np.split(points, cuts)])


def distances(before: Array, after: Array) -> Array:
    """Return affine-invariant distances, which stay finite next to a silent point."""
    ratios = congruence(np.linalg.inv(np.linalg.cholesky(before)), after)
    values = np.maximum(np.linalg.eigvalsh(ratios), np.finfo(float).tiny)
    return np.linalg.norm(np.log(values), axis=-1)
