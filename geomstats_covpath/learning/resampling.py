"""New windows like the observed ones, around a path of covariances."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import make_interp_spline

from geomstats_covpath.geometry.paths import CovariancePath
from geomstats_covpath.geometry.validation import check_count
from geomstats_covpath.learning.windows import Windows
from geomstats_covpath.numerics.blocks import choose_block_length, draw_blocks
from geomstats_covpath.numerics.linalg import Array
from geomstats_covpath.numerics.surrogates import matrix_power

# The path is taken as constant over each of this many stretches a window.
_STRETCHES = 4


class BlockResampler:
    """Take the `fitted` covariance out of a series, and put that of `model` into it.

    In between the series is about stationary, so its blocks can change places. They
    keep its autocorrelation and its tails.
    """

    def __init__(
        self,
        windows: Windows,
        fitted: CovariancePath,
        model: CovariancePath,
        block_length: int | None,
    ) -> None:
        recording, self._layout = windows._recording, windows._layout
        recording.warn_if_uneven()
        self._shape = recording.values.shape
        covered = np.zeros(self._shape[0], dtype=bool)
        for rows, _ in self._layout:
            covered[rows] = recording.usable[rows]
        count = int(covered.sum())
        n_stretches = min(count, _STRETCHES * len(windows))
        self._stretches = np.array_split(np.flatnonzero(covered), n_stretches)
        times = np.array([recording.times[rows].mean() for rows in self._stretches])
        # A curve may run wild where no window holds it.
        times = np.clip(times, *fitted.interval)
        # Symmetric roots of channels in very different units would mix them unevenly.
        sizes = np.sqrt(np.diagonal(windows.covariances.mean(axis=0)))
        sizes = np.where(sizes > 0, sizes, sizes.max())
        units = np.outer(sizes, sizes)
        self._roots = matrix_power(model(times) / units, 0.5) * sizes

        values = (recording.values - _local_means(windows)) / sizes
        whiteners = matrix_power(fitted(times) / units, -0.5)
        residuals = np.concatenate(list(self._mixed(values, whiteners)))
        self._white = residuals @ matrix_power(residuals.T @ residuals / count, -0.5)
        if block_length is None:
            block_length = choose_block_length(self._white)
        self.block_length = check_count(block_length, "block_length")
        if self.block_length > count // 2:
            raise ValueError(
                f"block_length is {block_length}, more than half of the {count} "
                "samples in the windows. Shorten it, or leave it to be chosen."
            )

    def _mixed(self, values: Array, matrices: Array) -> Iterator[Array]:
        for rows, matrix in zip(self._stretches, matrices, strict=True):
            yield values[rows] @ matrix

    def draw(self, rng: np.random.Generator) -> Array:
        """Return the covariances of one new series, censored and cut like the old."""
        series = draw_blocks(self._white, self._shape[0], self.block_length, rng)
        mixed = np.concatenate(list(self._mixed(series, self._roots)))
        series[np.concatenate(self._stretches)] = mixed
        return self._layout.covariances(series)[0]


def _local_means(windows: Windows) -> Array | float:
    """Return the drifting mean that windows with their own centres leave out."""
    if not windows._layout.demean:
        return 0.0
    times, values = windows._recording.times, windows._recording.values
    means = np.array([w @ values[rows] / w.sum() for rows, w in windows._layout])
    # Censoring can give overlapping windows the same time.
    centres, firsts = np.unique(windows.times, return_index=True)
    return make_interp_spline(centres, means[firsts], k=1)(times)
