"""Search all rotations of the plane, by branch and bound.

Turn the start's axes towards the end's, and let phi be twice the angle that remains
between them. As a function of ``-cos(phi)`` the strain energy is concave and the
turning energy convex. So on an interval, the strain plus a tangent of the turning is
a lower bound, and is least at one of the two ends.
"""

import numpy as np

from geomstats_covpath.numerics.linalg import Array
from geomstats_covpath.numerics.wls.certificates import CERTAINTY, volume_cost
from geomstats_covpath.numerics.wls.energy import Pair

_SPLITS = np.linspace(0, 1, 9)
_MAX_DEPTH = 16  # by then an interval is a few rounding units wide


def best_planar_rotation(pair: Pair) -> Array:
    """Return a rotation whose energy is within CERTAINTY of the least, for n = 2."""
    count = len(pair.overlap)
    axis = pair.overlap[:, 1]  # the end's long axis, where the start's is (0, 1)
    full_turn = np.arctan2(-axis[:, 0] * np.copysign(1, axis[:, 1]), np.abs(axis[:, 1]))
    a, b = (np.log(r[:, 1] / r[:, 0]) for r in (pair.start_roots, pair.end_roots))
    terms = np.stack(
        [
            np.sinh((a - b) / 2) ** 2,
            np.sinh(a) * np.sinh(b),
            2 * np.abs(full_turn),
            pair.turning_cost,
            volume_cost(pair),
        ]
    )
    best, best_phi = np.full(count, np.inf), np.zeros(count)
    rows, low, width = np.arange(count), np.zeros(count), terms[2]
    for _ in range(_MAX_DEPTH):
        mismatch, coupling, widest, cost, volume = terms[:, rows, None]
        phi = low[:, None] + width[:, None] * _SPLITS
        half_distance = np.arcsinh(np.sqrt(mismatch + coupling * np.sin(phi / 2) ** 2))
        strain = volume + 2 * half_distance**2
        values = strain + cost * (widest - phi) ** 2 / 2
        least = values.min(axis=1)
        np.minimum.at(best, rows, least)
        leading = least == best[rows]
        best_phi[rows[leading]] = phi[leading, values[leading].argmin(axis=1)]

        middle, quarter = (phi[:, :-1] + phi[:, 1:]) / 2, np.diff(phi) / 4
        turning = cost * (widest - middle) ** 2 / 2
        tilt = 2 * cost * (widest - middle) * np.sin(quarter)
        tilt /= np.maximum(np.sin(middle), 1e-300)
        bound = turning + np.minimum(
            strain[:, :-1] + tilt * np.sin(middle - quarter),
            strain[:, 1:] - tilt * np.sin(middle + quarter),
        )
        parent, child = np.nonzero(bound < best[rows, None] * (1 - CERTAINTY))
        rows, low, width = rows[parent], phi[parent, child], width[parent] * _SPLITS[1]
        if not rows.size:
            break
    angle = full_turn - np.copysign(best_phi / 2, full_turn)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos, -sin, sin, cos], axis=-1).reshape(count, 2, 2)
