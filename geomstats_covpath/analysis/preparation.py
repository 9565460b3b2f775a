"""From what a file holds to the covariances that get fitted."""

import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from geomstats_covpath.analysis.data import Data
from geomstats_covpath.analysis.settings import Settings
from geomstats_covpath.geometry.errors import listing
from geomstats_covpath.io._columns.roles import Column
from geomstats_covpath.io._containers.stacks import CovarianceStack
from geomstats_covpath.io.options import check_channels
from geomstats_covpath.learning._estimators.checks import check_observations
from geomstats_covpath.learning.windows import Dropped, Windows, window_covariances
from geomstats_covpath.notes import (
    Note,
    Setting,
)
from geomstats_covpath.numerics.linalg import Array, congruence

# A path has n^2 free rates: past this many channels, ten windows cannot pin them down.
MOST_UNREDUCED, DEFAULT_RANK = 20, 10
MAX_RANK = 200
# Holding out twice over, to choose and to score, must leave two windows to fit.
MIN_WINDOWS, DEFAULT_WINDOWS, MAX_WINDOWS = 4, 10, 5_000


def prepare(recording: pd.DataFrame | CovarianceStack, settings: Settings) -> Data:
    """Cut a series into windows, or take ready matrices as they are."""
    if isinstance(recording, CovarianceStack):
        return _from_stack(recording, settings)
    data = _from_series(recording, settings)
    if len(data.times) < MIN_WINDOWS:
        raise ValueError(
            Note.of(
                "censoring leaves {} windows, and validating a path takes at least {}. "
                "Use more {n_windows}.",
                len(data.times),
                MIN_WINDOWS,
            )
        )
    return data


def _rank(n_channels: int, settings: Settings) -> int | None:
    """Return the number of components to keep, or None for all that are not empty."""
    default = DEFAULT_RANK if n_channels > MOST_UNREDUCED else n_channels
    wanted = n_channels if settings.rank == "all" else int(settings.rank or default)
    if min(wanted, n_channels) > MAX_RANK:
        raise ValueError(
            Note.of(
                "{} dimensions are too many to fit: the limit is {}. Lower {rank}, or "
                "choose {channels}.",
                min(wanted, n_channels),
                MAX_RANK,
            )
        )
    return wanted if wanted < n_channels else None


def _check_windows(count: int) -> None:
    if count > MAX_WINDOWS:
        raise ValueError(
            Note.of(
                "{:,} windows are too many: the limit is {:,}. Use fewer, or a longer "
                "{step}.",
                count,
                MAX_WINDOWS,
            )
        )


def _reduction_notes(rank: int | None, settings: Settings) -> list[str]:
    if rank is None or settings.rank is not None:
        return []
    return [
        Note.of(
            "With more than {} channels, the {} leading principal components are "
            "fitted. {rank} changes that.",
            MOST_UNREDUCED,
            rank,
        )
    ]


def _from_series(series: pd.DataFrame, settings: Settings) -> Data:
    if settings.times is not None:
        raise ValueError(
            Note.of(
                "{times} is for a stack of covariances, and this is a series. Use "
                "{sampling_interval}, or a time column."
            )
        )
    _check_length(len(series), settings)
    series = _usable_channels(series)
    rank = _rank(series.shape[1], settings)

    def cut(rank: int | str | None) -> Windows:
        return window_covariances(
            series,
            None if settings.length else settings.n_windows or DEFAULT_WINDOWS,
            length=settings.length,
            step=settings.step,
            standardize=settings.standardize,
            shrinkage=settings.shrinkage,
            rank=rank,
            sampling_interval=settings.sampling_interval,
        )

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")  # `windows.dropped` says it too
        windows = cut(rank or "auto")
        if not windows.dropped.dimensions and windows.components is not None:
            windows = cut(None)
    notes = series.attrs["notes"] + _reduction_notes(rank, settings)
    stated, interval = series.attrs["sampling_interval"], settings.sampling_interval
    unit = series.attrs["time_unit"] if series.index.name == "time" else "samples"
    if interval and stated and not np.isclose(interval, stated, rtol=1e-3):
        notes.append(
            Note.of(
                "{sampling_interval} {:g} replaces the file's {:g}.", interval, stated
            )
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
        bool(settings.bands),
        columns=tuple(Column(name, "signal", "it varies") for name in series),
        series=series.set_axis(pd.Index(windows._recording.times, name="time")),
    )


def _check_length(n_samples: int, settings: Settings) -> None:
    count = settings.n_windows or DEFAULT_WINDOWS
    needed, setting = 2 * count, "n_windows"
    if settings.length:
        step = settings.step or settings.length
        count = (n_samples - settings.length) // step + 1
        needed, setting = settings.length + (MIN_WINDOWS - 1) * step, "length"
    _check_windows(count)
    if n_samples < needed:
        raise ValueError(
            Note.of(
                "it has {} samples, and these windows need {}: validating a path takes "
                "at least {} windows, of 2 samples or more. Lower {}.",
                n_samples,
                needed,
                MIN_WINDOWS,
                Setting(setting),
            )
        )


def _usable_channels(series: pd.DataFrame) -> pd.DataFrame:
    """Refuse a channel that is mostly gaps, and drop any that censoring leaves flat."""
    gaps = series.dropna(how="all").isna().mean()
    if gaps.max() > 0.5:
        raise ValueError(
            Note.of(
                "channel {!r} has no value at {:.0%} of the samples, which would all "
                "be censored. Leave it out with {channels}.",
                gaps.idxmax(),
                gaps.max(),
            )
        )
    complete = series.dropna()
    flat = list(series.columns[complete.min() == complete.max()])
    if not 0 < len(flat) < series.shape[1]:
        return series
    series = series.drop(columns=flat)
    series.attrs["dropped_channels"] |= dict.fromkeys(flat, "constant")
    series.attrs["notes"].append(
        f"Dropped, as flat in the uncensored samples: {listing([*map(repr, flat)])}."
    )
    return series


def _from_stack(stack: CovarianceStack, settings: Settings) -> Data:
    if settings.n_windows or settings.length or settings.shrinkage or settings.bands:
        raise ValueError(
            Note.of(
                "it holds ready covariances, but {n_windows}, {length}, {shrinkage} "
                "and {bands} need a series. Drop those."
            )
        )
    count, n = stack.covariances.shape[:2]
    _check_windows(count)
    check_channels(n)
    notes = list(stack.notes)
    times, unit = _times_of(stack, settings, notes)
    missing = np.isnan(stack.covariances).all(axis=(1, 2))
    if count - missing.sum() < MIN_WINDOWS:
        raise ValueError(
            f"it holds ready covariances, but only {count - missing.sum()}, and "
            f"validating a path takes at least {MIN_WINDOWS}. Pass the series."
        )
    matrices = stack.covariances[~missing]
    dead = ~matrices.any(axis=(0, 1)) & matrices.any()
    names = np.array(stack.channels, object)
    if dead.any():
        notes.append(
            f"Dropped, as zero throughout: {listing([*map(repr, names[dead])])}."
        )
        matrices, n = matrices[:, ~dead][:, :, ~dead], n - int(dead.sum())
    rank = _rank(n, settings)
    notes += _reduction_notes(rank, settings)
    n_samples = None if stack.n_samples is None else stack.n_samples[~missing]
    data = check_observations(times[~missing], matrices, n, n_samples=n_samples)
    covariances, components, dropped = (
        data.covariances,
        None,
        Dropped(windows=tuple(np.flatnonzero(missing).tolist())),
    )
    variances, axes = np.linalg.eigh(covariances.mean(axis=0))
    kept = min(rank or n, int(np.sum(variances > data.noise_share * variances.sum())))
    if 0 < kept < n:
        components = axes[:, ::-1][:, :kept].T
        covariances = congruence(components, covariances)
        lost = max(0.0, float(variances[:-kept].sum() / variances.sum()))
        dropped = replace(dropped, dimensions=n - kept, variance_share=lost)
    return Data(
        data.times,
        covariances,
        data.n_samples,
        None,
        list(names[~dead]),
        components,
        unit,
        _dropped(dropped, notes, dict.fromkeys(names[dead], "constant"), []),
    )


def _times_of(
    stack: CovarianceStack, settings: Settings, notes: list[str]
) -> tuple[Array, str | None]:
    """Return the matrices' times, and their unit if it is known."""
    steps = np.arange(len(stack.covariances))
    if settings.sampling_interval:
        return steps * settings.sampling_interval, "s"
    times = settings.times or stack.times
    if times is None:
        notes.append(
            Note.of("Without {times}, the matrices are taken as evenly spaced.")
        )
        return steps, "windows"
    if len(times) != len(steps):
        raise ValueError(
            Note.of(
                "it holds {} matrices, but {times} has {} times.",
                len(steps),
                len(times),
            )
        )
    return np.array(times), None


def _dropped(
    dropped: Dropped, notes: list[str], channels: dict[str, str], rows: list[str]
) -> dict[str, Any]:
    notes = notes + dropped.notes
    return {"channels": channels, "rows": rows, **asdict(dropped), "notes": notes}
