"""Is there any change in the covariance to explain?"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.fft

from geomstats_covpath.geometry._boundary.validation import (
    check_count,
    check_random_state,
)
from geomstats_covpath.learning._series.recording import Recording
from geomstats_covpath.learning._series.window_layout import WindowLayout
from geomstats_covpath.learning.windows import Windows, window_covariances
from geomstats_covpath.numerics.linalg import Array, congruence, inner, per_matrix
from geomstats_covpath.numerics.timeseries.surrogates import (
    matrix_power,
    randomize_phases,
    whiten,
    whole_circle,
)

_CHUNK_ENTRIES = 2**19


@dataclass(frozen=True, eq=False)
class StationarityResult:
    """The outcome of `stationarity_test`.

    Attributes
    ----------
    p_value : float
        The share of series, among the surrogates and the data, that change at least
        as much as the data. It is never below ``1 / (n_surrogates + 1)``.
    statistic : float
        The larger of the two measures of change, in standard deviations.
    null_distribution : ndarray, shape=[n_surrogates]
        The statistic of each surrogate.
    variance_ratio : float
        The windows' scatter about their mean, over the surrogates' average scatter.
        About 1 for a stationary series; at 2, half of the scatter is real change.
    """

    p_value: float
    statistic: float
    null_distribution: Array = field(repr=False)
    variance_ratio: float


def stationarity_test(
    series: Any,
    n_windows: int | None = None,
    *,
    n_surrogates: int = 999,
    random_state: Any = 0,
    **window_options: Any,
) -> StationarityResult:
    """Test whether windowed covariances vary more than a stationary series makes them.

    The null hypothesis is a stationary Gaussian process with the data's own auto- and
    cross-spectra, so autocorrelation alone is not taken for change (Hindriks et al.,
    NeuroImage 127:242, 2016). Heavy tails and artefacts do count as change.

    Parameters
    ----------
    series : array-like or pandas.DataFrame, shape=[n_samples, n_channels], or Windows
        Evenly sampled. Rows with a NaN are censored, in the surrogates too.
    n_windows : int, optional
        As in `window_covariances`: 10, unless `length` is given.
    n_surrogates : int
        The number of phase-randomised series to compare with.
    random_state : int, numpy.random.Generator or None
    **window_options
        Passed to `window_covariances`. Shrinkage does not enter the test, which
        needs no window to be invertible.

    Returns
    -------
    result : StationarityResult
    """
    n_surrogates = check_count(n_surrogates, "n_surrogates", 19)
    if not isinstance(series, Windows):
        windows = window_covariances(series, n_windows, **window_options)
    elif n_windows is None and not window_options:
        windows = series
    else:
        raise ValueError(
            "series is already cut into windows. Drop n_windows and the other window "
            "options, or pass the series itself."
        )
    if len(windows) < 2:
        raise ValueError("The test compares windows, but there is one. Ask for more.")
    rng = check_random_state(random_state)
    recording = windows._recording
    circle = whole_circle(_whitened(recording), recording.usable, rng)
    layout, counts = windows._layout, windows.n_samples
    spectrum = scipy.fft.rfft(circle, axis=0)
    entries = max(circle.size, len(windows) * circle.shape[1] ** 2)
    chunk = max(1, _CHUNK_ENTRIES // entries)
    changes = [_changes(circle[None], layout, counts)]
    for done in range(0, n_surrogates, chunk):
        count = min(chunk, n_surrogates - done)
        surrogates = randomize_phases(spectrum, len(circle), count, rng)
        changes.append(_changes(surrogates, layout, counts))
    return _compare(np.concatenate(changes))


def _whitened(recording: Recording) -> Array:
    recording.warn_if_uneven()
    white = whiten(recording.centered().values, recording.noise_share)
    rank = white.shape[1]
    if not 0 < rank < recording.usable.sum() - 1:
        raise ValueError(
            f"series spans {rank} dimensions with {recording.usable.sum()} samples, "
            "which leaves no change to test. It must vary, and have more samples than "
            "channels: pass rank to reduce them, or transpose it."
        )
    return white


def _changes(white: Array, layout: WindowLayout, counts: Array) -> Array:
    """Return each series' scatter and drift, shape=[n_series, 2].

    Scatter, the windows' variance, sees any change. Drift, the size of their running
    sum, is the keener for a trend or a single jump.
    """
    shares = per_matrix(counts / counts.sum())
    covariances = layout.sample_covariances(white)
    means = (shares * covariances).sum(axis=1, keepdims=True)
    # Only the data were whitened on these very rows. Treat the surrogates alike.
    deviations = congruence(matrix_power(means, -0.5), covariances - means)
    running = np.cumsum(shares * deviations, axis=1)
    sizes = inner(shares * deviations, deviations), inner(running, running)
    return np.sum(sizes, axis=-1).T


def _compare(changes: Array) -> StationarityResult:
    """Rank the first row among all. Each is treated alike, which keeps the level."""
    roots = np.cbrt(changes)  # nearly normal, for sums of squares
    scores = ((roots - roots.mean(axis=0)) / roots.std(axis=0)).max(axis=1)
    return StationarityResult(
        float(np.mean(scores >= scores[0])),
        float(scores[0]),
        scores[1:],
        float(changes[0, 0] / changes[1:, 0].mean()),
    )
