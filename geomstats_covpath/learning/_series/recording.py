"""A multichannel series as the learners need it: checked, timed and scaled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geomstats_covpath.geometry._boundary.validation import (
    check_count,
    check_positive,
    real_array,
    singular_share,
)
from geomstats_covpath.geometry.errors import listing, warn_caller
from geomstats_covpath.numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples by channels, with zeros in the rows that are censored."""

    values: Array
    usable: Array  # one flag a row
    times: Array
    channels: tuple[str, ...] | None
    rounding: float  # of the type that the series came in

    @classmethod
    def of(cls, series: Any, sampling_interval: float | None = None) -> "Recording":
        """Check a series; a row with any NaN is censored."""
        is_labelled = isinstance(series, pd.DataFrame | pd.Series)
        frame = pd.DataFrame(series) if is_labelled else None
        raw = series if frame is None else _numbers_of(frame)
        values, rounding = real_array(raw, "series")
        if values.ndim == 1:
            values = values[:, None]
        if values.ndim != 2 or len(values) < 2 or not values.size:
            raise ValueError(
                "series must have shape [n_samples, n_channels] with at least two "
                f"samples, but has {values.shape}. Put time down the rows."
            )
        channels = None if frame is None else tuple(map(str, frame.columns))
        _refuse_channels(
            np.isinf(values).any(axis=0),
            channels,
            "has infinite values in {}. Set them to NaN to censor those samples.",
        )
        missing = np.isnan(values)
        _refuse_channels(
            missing.all(axis=0), channels, "has only NaN in {}. Drop what is empty."
        )
        usable = missing.sum(axis=1) == 0
        if usable.sum() < 2:
            raise ValueError(
                "series has fewer than two rows without NaN, and a NaN censors its "
                "whole row. Drop the channels with the most missing values."
            )
        times = _sample_times(frame, len(values), sampling_interval)
        values = np.where(usable[:, None], values, 0.0)
        return cls(values, usable, times, channels, rounding)

    @property
    def noise_share(self) -> float:
        """The share of the power under which a direction holds only rounding."""
        # One window may be far worse conditioned than the whole: keep a margin.
        return 1e3 * singular_share(self.rounding**2)

    def warn_if_uneven(self) -> None:
        """Warn of holes in time, which resampling by rows would close up."""
        steps = np.diff(self.times)
        if steps.max() > 1.75 * np.median(steps):
            warn_caller(
                "The series is not evenly sampled, but its rows are resampled as if "
                "it were. Keep missing samples in place, as rows of NaN.",
                UserWarning,
            )

    def centered(self) -> "Recording":
        """Subtract each channel's mean."""
        mean = self.values[self.usable].mean(axis=0)
        return replace(self, values=(self.values - mean) * self.usable[:, None])

    def scaled(self) -> "Recording":
        """Divide each channel by its standard deviation."""
        kept = self.values[self.usable]
        size = np.abs(kept).max(axis=0)
        _refuse_channels(
            np.ptp(kept, axis=0) <= 4 * self.rounding * size,
            self.channels,
            "is constant in {}, which cannot be standardized. Drop what is dead.",
        )
        return replace(self, values=self.values / (size * (kept / size).std(axis=0)))

    def principal_axes(self, rank: int | str) -> tuple[Array, float]:
        """Return the leading axes, shape=[rank, n], and the share of power left out.

        ``"auto"`` keeps every axis whose power is more than rounding.
        """
        _, sizes, axes = np.linalg.svd(self.values[self.usable], full_matrices=False)
        if not sizes[0]:
            raise ValueError("series is constant, so it has no rank to reduce.")
        shares = (sizes / sizes[0]) ** 2
        shares /= shares.sum()
        available = int(np.sum(shares > self.noise_share))
        if isinstance(rank, str) and rank != "auto":
            raise ValueError(f'rank must be a whole number or "auto", not {rank!r}.')
        count = available if rank == "auto" else check_count(rank, "rank")
        if count > available:
            raise ValueError(
                f"rank is {count}, but the series spans only {available} dimensions. "
                'Lower it, or pass rank="auto".'
            )
        axes = axes[:count]
        largest = axes[np.arange(count), np.abs(axes).argmax(axis=1)]
        return axes * np.sign(largest)[:, None], float(shares[count:].sum())

    def projected(self, axes: Array) -> "Recording":
        """Return the coordinates along `axes`."""
        names = tuple(f"PC{number + 1}" for number in range(len(axes)))
        return replace(self, values=self.values @ axes.T, channels=names)


def _refuse_channels(
    flagged: Any, channels: tuple[str, ...] | None, complaint: str
) -> None:
    columns = np.flatnonzero(flagged).tolist()
    if columns:
        names = [repr(channels[i]) for i in columns] if channels else columns
        noun = "channel" if len(columns) == 1 else "channels"
        raise ValueError("series " + complaint.format(f"{noun} {listing(names)}"))


def _numbers_of(frame: pd.DataFrame) -> Array:
    frame = frame.infer_objects()
    kinds = np.array([dtype.kind not in "biuf" for dtype in frame.dtypes])
    _refuse_channels(
        kinds,
        tuple(map(str, frame.columns)),
        "does not hold real numbers in {}. Keep only signals; times go in the index.",
    )
    single = any(str(dtype).lower() == "float32" for dtype in frame.dtypes)
    if single and all(dtype.itemsize <= 4 for dtype in frame.dtypes):
        return frame.to_numpy(np.float32, na_value=np.nan)
    return frame.to_numpy(np.float64, na_value=np.nan)


def _sample_times(
    frame: pd.DataFrame | None, count: int, sampling_interval: float | None
) -> Array:
    rows = np.arange(count, dtype=float)
    if sampling_interval is not None:
        return rows * check_positive(sampling_interval, "sampling_interval")
    if frame is None or frame.index.dtype.kind not in "iufmM":
        return rows
    index = frame.index
    if index.dtype.kind in "mM":
        index = (index - index[0]).total_seconds()
    times = index.to_numpy(np.float64, na_value=np.nan)
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError(
            "The index of series is taken for its times, but does not increase. Sort "
            "the rows, or pass sampling_interval to ignore the index."
        )
    return times
