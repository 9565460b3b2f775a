"""Decide which symmetric matrices are safely positive definite."""

import numpy as np

from geomstats_covpath.numerics.linalg import EPS, Array, per_matrix, trace

# Eigenvalues below this share of the trace cannot be told from rounding errors.
SINGULAR_SHARE = 16 * EPS
# Within this range of traces, products of three eigenvalues stay finite.
TRACE_RANGE = (1e-80, 1e80)


def is_positive_definite(symmetric: Array) -> Array:
    """Test each finite matrix, by Cholesky's method while all of them pass."""
    try:
        np.linalg.cholesky(symmetric)
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(symmetric)[..., 0] > 0
    return np.ones(symmetric.shape[:-2], dtype=bool)


def is_usable(symmetric: Array, share: float = SINGULAR_SHARE) -> Array:
    """Test that each matrix is finite, in range and clear of being singular."""
    identity = np.eye(symmetric.shape[-1])
    with np.errstate(over="ignore", invalid="ignore"):
        size = trace(symmetric)
        in_range = (size > TRACE_RANGE[0]) & (size < TRACE_RANGE[1])
        shifted = symmetric.copy()
        np.einsum("...ii->...i", shifted)[...] -= share * size[..., None]
        if not np.isfinite(shifted.sum()):
            in_range &= np.isfinite(shifted).all(axis=(-2, -1))
    if not in_range.all():
        shifted = np.where(per_matrix(in_range), shifted, identity)
    return in_range & is_positive_definite(shifted)
