"""Logs for optimisers, which must survive a failed one and follow the shortest."""

import numpy as np

from geomstats_covpath.geometry.errors import ConvergenceError
from geomstats_covpath.geometry.geometry import Geometry, Link
from geomstats_covpath.numerics.batches import put, take
from geomstats_covpath.numerics.linalg import Array

# Squared lengths that differ by less than this share are one geodesic, solved twice.
SAME_GEODESIC = 1e-9


def try_connect(
    geometry: Geometry, start: Array, end: Array, hint: Array | None = None
) -> Link:
    """Connect stacks with one leading axis. A failed pair is infinitely far apart."""
    try:
        return geometry.connect(start, end, hint)
    except ConvergenceError as error:
        solved = np.array(error.result.converged)
    start, end = np.broadcast_arrays(start, end)
    link = Link(np.full(len(end), np.inf), *np.zeros((4, *end.shape)))
    if solved.any():
        hint = None if hint is None else hint[solved]
        put(link, solved, try_connect(geometry, start[solved], end[solved], hint))
    return link


def shorten(geometry: Geometry, start: Array, end: Array, link: Link) -> Array:
    """Search afresh, and put into `link` any shorter geodesics. Tell which those are.

    A log that is started from a hint keeps to its branch, also after the points have
    moved to where another is shorter.
    """
    fresh = try_connect(geometry, start, end)
    shorter = fresh.squared_dist < link.squared_dist * (1 - SAME_GEODESIC)
    put(link, shorter, take(fresh, shorter))
    return shorter
