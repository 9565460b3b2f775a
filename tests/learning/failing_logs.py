"""Make chosen logs of a space fail, as they can on ill-conditioned recordings."""

import numpy as np

import geomstats_covpath as cp
from geomstats_covpath.geometry.metric import geometry_of


def fail_logs(space, where):
    """Fail the pairs flagged by ``where(start, end, hint)``, and list each call."""
    geometry, failures = geometry_of(space), []
    original = geometry_of(cp.spd_space(space.n, epsilon=space.metric.epsilon))

    def try_connect(start, end, hint=None):
        link, converged = original.try_connect(start, end, hint)
        failed = np.broadcast_to(where(start, end, hint), converged.shape)
        if failed.any():
            failures.append(failed.sum())
            link.squared_dist[failed] = 0  # tempting, if it were believed
        return link, converged & ~failed

    def connect(start, end, hint=None):
        link, converged = try_connect(start, end, hint)
        if not converged.all():
            raise cp.ConvergenceError("A log failed.")
        return link

    geometry.try_connect, geometry.connect = try_connect, connect
    return failures


def on_calls(*numbers, warm):
    """Flag these calls, counting from 0 among those with, or without, a hint."""
    calls = []

    def where(start, end, hint):
        if (hint is not None) != warm:
            return False
        calls.append(None)
        return len(calls) - 1 in numbers

    return where
