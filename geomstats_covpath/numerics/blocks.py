"""Resample a stationary series, shape=[n_rows, n], in blocks of consecutive rows."""

import numpy as np

from geomstats_covpath.numerics.linalg import Array

# Cutting a series into blocks loses the dependence across the cuts. The length is
# chosen to lose this share of a covariance's variance, if that leaves enough blocks.
_LOST_SHARE = 0.05
_LEAST_BLOCKS = 10


def choose_block_length(white: Array) -> int:
    """Return a block length for the products ``x x'`` of uncorrelated unit channels."""
    longest, n = max(len(white) // _LEAST_BLOCKS, 1), white.shape[1]
    spread = np.mean(np.vecdot(white, white) ** 2) - n
    variance, lost = spread, 0.0
    for lag in range(1, longest):
        # The autocovariance of the products, summed over their entries.
        shared = np.mean(np.vecdot(white[lag:], white[:-lag]) ** 2) - n
        if shared <= 0:
            break
        variance, lost = variance + 2 * shared, lost + 2 * lag * shared
    return int(np.clip(lost / (_LOST_SHARE * variance), 1, longest)) if lost else 1


def draw_blocks(
    series: Array, n_rows: int, length: int, rng: np.random.Generator
) -> Array:
    """Return `n_rows` rows in random blocks, reading the series as a circle."""
    offset = rng.integers(length)  # so that the cuts do not keep to the same rows
    starts = rng.integers(len(series), size=(offset + n_rows) // length + 1)
    rows = (starts[:, None] + np.arange(length)).ravel()[offset : offset + n_rows]
    return series[rows % len(series)]
