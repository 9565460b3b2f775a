"""From what a file holds to the covariances that get fitted."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from geomstats_covpath.cli.settings import Settings
from geomstats_covpath.geometry.paths import CovariancePath
from geomstats_covpath.io.options import MAX_CHANNELS
from geomstats_covpath.io.stacks import CovarianceStack
from geomstats_covpath.learning.checks import check_observations
from geomstats_covpath.learning.windows import Dropped, Windows, window_covariances
from geomstats_covpath.numerics.linalg import Array, congruence

# A path has n^2 free rates: past this many channels, ten windows cannot pin them down.
MOST_UNREDUCED, DEFAULT_RANK = 20, 10
MAX_RANK = 200
# Holding out twice over, to choose and to score, must leave two windows to fit.
MIN_WINDOWS, MAX_WINDOWS = 4, 5_000
# Past this, tables of every pair of channels outgrow their use.
MOST_CHANNELS_SHOWN = 200


@dataclass(frozen=True)
class Data:
    """Covariances over time, and the way back from components to channels."""

    times: Array
    covariances: Array
    n_samples: Array | None
    spans: Array | None
    channels: list[str]
    components: Array | None
    time_unit: str | None
    dropped: dict[str, Any]
    windows: Windows | None = None
    about_series: dict[str, Any] = field(default_factory=dict)

    @property
    def component_names(self) -> list[str]:
        """The names of the axes that are fitted, after a rank reduction."""
        return [f"PC{k + 1}" for k in range(self.covariances.shape[-1])]

    @property
    def shown_names(self) -> list[str]:
        """The names of the axes in tables and figures."""
        reduced = self.components is not None and self._lift is None
        return self.component_names if reduced else self.channels

    @property
    def _lift(self) -> Array | None:
        if self.components is None or len(self.channels) > MOST_CHANNELS_SHOWN:
            return None
        return self.components.T

    def shown(self, matrices: Array) -> Array:
        """Carry fitted matrices to the axes of `shown_names`."""
        return matrices if self._lift is None else congruence(self._lift, matrices)

    def shown_path(self, path: CovariancePath) -> CovariancePath:
        """Carry a fitted path to the axes of `shown_names`."""
        return path if self._lift is None else _LiftedPath(path, self._lift)


class _LiftedPath(CovariancePath):
    """A path of principal components, seen in the channels. It has no inverse."""

    def __init__(self, path: CovariancePath, lift: Array) -> None:
        self.path, self.lift = path, lift
        self.interval, self.kind = path.interval, path.kind

    def _factors(self, times: Array) -> Array:
        return self.lift @ self.path._factors(times)

    def _velocities(self, times: Array) -> Array:
        return congruence(self.lift, self.path._velocities(times))

    def _system_matrices(self, times: Array) -> Array:
        return congruence(self.lift, self.path._system_matrices(times))

    def _action(self) -> Array:
        return self.path._action()


def prepare(recording: pd.DataFrame | CovarianceStack, settings: Settings) -> Data:
    """Cut a series into windows, or take ready matrices as they are."""
    if isinstance(recording, CovarianceStack):
        return _from_stack(recording, settings)
    data = _from_series(recording, settings)
    if len(data.times) < MIN_WINDOWS:
        raise ValueError(
            f"it gives {len(data.times)} windows, and validating a path takes at "
            f"least {MIN_WINDOWS}. Use more windows, or shorter ones."
        )
    return data


def _rank(n_channels: int, settings: Settings) -> int | None:
    """Return the number of components to keep, or None for all that are not empty."""
    default = DEFAULT_RANK if n_channels > MOST_UNREDUCED else n_channels
    wanted = n_channels if settings.rank == "all" else int(settings.rank or default)
    if min(wanted, n_channels) > MAX_RANK:
        raise ValueError(
            f"{min(wanted, n_channels)} dimensions are too many to fit: the limit is "
            f"{MAX_RANK}. Lower --rank, or choose --channels."
        )
    return wanted if wanted < n_channels else None


def _check_windows(count: int) -> None:
    if count > MAX_WINDOWS:
        raise ValueError(
            f"{count:,} windows are too many: the limit is {MAX_WINDOWS:,}. Use fewer, "
            "or a longer --window-step."
        )


def _reduction_notes(rank: int | None, settings: Settings) -> list[str]:
    if rank is None or settings.rank is not None:
        return []
    return [
        f"With more than {MOST_UNREDUCED} channels, the {rank} leading principal "
        "components are fitted. --rank changes that."
    ]


def _from_series(series: pd.DataFrame, settings: Settings) -> Data:
    if settings.times is not None:
        raise ValueError(
            "--times is for a stack of covariances, and this is a series. Use "
            "--sampling-interval, or a time column."
        )
    if settings.length:
        _check_windows(
            (len(series) - settings.length) // (settings.step or settings.length) + 1
        )
    _check_windows(settings.n_windows or 0)
    _check_coverage(series)
    rank = _rank(series.shape[1], settings)

    def cut(rank: int | str | None) -> Windows:
        return window_covariances(
            series,
            settings.n_windows,
            length=settings.length,
            step=settings.step,
            standardize=settings.standardize,
            shrinkage=settings.shrinkage,
            rank=rank,
            sampling_interval=settings.sampling_interval,
        )

    windows = cut(rank or "auto")
    if not windows.dropped.dimensions and windows.components is not None:
        windows = cut(None)
    notes = series.attrs["notes"] + _reduction_notes(rank, settings)
    stated, interval = series.attrs["sampling_interval"], settings.sampling_interval
    unit = series.attrs["time_unit"] if series.index.name == "time" else "samples"
    if interval and stated and not np.isclose(interval, stated, rtol=1e-3):
        notes.append(
            f"--sampling-interval {interval:g} replaces the file's {stated:g}."
        )
    return Data(
        windows.times,
        windows.covariances,
        windows.n_samples,
        windows.spans,
        list(series.columns),
        windows.components,
        "s" if interval else unit,
        _dropped(
            windows.dropped,
            notes,
            series.attrs["dropped_channels"],
            series.attrs["dropped_rows"],
        ),
        windows,
        {
            "n_samples": len(series),
            "sampling_interval": interval or stated,
            "window_length": int(np.ptp(windows.rows[0])),
            "window_rows": windows.rows.tolist(),
        },
    )


def _check_coverage(series: pd.DataFrame) -> None:
    """Name the channel whose gaps would censor most of the others' samples."""
    gaps = series.dropna(how="all").isna().mean()
    if gaps.max() > 0.5:
        raise ValueError(
            f"channel {gaps.idxmax()!r} has no value at {gaps.max():.0%} of the "
            "samples, which would all be censored. Leave it out with --channels."
        )


def _from_stack(stack: CovarianceStack, settings: Settings) -> Data:
    if settings.n_windows or settings.length or settings.shrinkage or settings.bands:
        raise ValueError(
            "it holds ready covariances, but --windows, --window-length, --shrinkage "
            "and --bands need a series. Drop those flags."
        )
    count, n = stack.covariances.shape[:2]
    if count < MIN_WINDOWS:
        raise ValueError(
            f"it holds ready covariances, but only {count}, and validating a path "
            f"takes at least {MIN_WINDOWS}. Pass the time series instead."
        )
    _check_windows(count)
    if n > MAX_CHANNELS:
        raise ValueError(f"it has {n:,} channels, and the limit is {MAX_CHANNELS:,}.")
    rank = _rank(n, settings)
    notes = stack.notes + _reduction_notes(rank, settings)
    times, unit = settings.times or stack.times, None
    if settings.sampling_interval:
        times, unit = np.arange(count) * settings.sampling_interval, "s"
    elif times is None:
        times, unit = np.arange(count), "windows"
        notes.append("Without --times, the matrices are taken as evenly spaced.")
    data = check_observations(times, stack.covariances, n, n_samples=stack.n_samples)
    covariances, components, dropped = data.covariances, None, Dropped()
    variances, axes = np.linalg.eigh(covariances.mean(axis=0))
    kept = min(rank or n, int(np.sum(variances > data.noise_share * variances.sum())))
    if 0 < kept < n:
        components = axes[:, ::-1][:, :kept].T
        covariances = congruence(components, covariances)
        lost = max(0.0, float(variances[:-kept].sum() / variances.sum()))
        dropped = Dropped(dimensions=n - kept, variance_share=lost)
    return Data(
        data.times,
        covariances,
        data.n_samples,
        None,
        stack.channels,
        components,
        unit,
        _dropped(dropped, notes, {}, []),
    )


def _dropped(
    dropped: Dropped, notes: list[str], channels: dict[str, str], rows: list[str]
) -> dict[str, Any]:
    notes = notes + dropped.notes
    return {"channels": channels, "rows": rows, **asdict(dropped), "notes": notes}
