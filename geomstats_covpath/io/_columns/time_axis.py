"""Tell time and index columns from channels, and put samples on an even grid."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geomstats_covpath.io.options import MAX_VALUES

_UNIT = r"(?P<unit>[mµun]?s|secs?|seconds?|msec|min|minutes?|h|hours?|days?)"
_TIME_NAME = re.compile(
    rf"(t|times?|time ?stamps?|onset|elapsed|seconds|secs?|date(time)?|zeit|temps)"
    rf"([ _]*[(\[/]?(in )?{_UNIT}[)\]]?)?",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(
    r"|#|n|no\.?|id|idx|index|row|unnamed: \d+|tr"
    r"|(sample|volume|vol|frame|scan|time[ _]?point)s?([ _]?(index|number|no))?",
    re.IGNORECASE,
)
_STAMP = re.compile(
    r"\d{1,4}[-/.:]\d\d?[-/.:]\d|\d\d?:\d\d|\d{4}-\d\d$|.*\b\d{4}($|[ ,]+\d\d?:\d\d)"
)
_SECONDS_A_DAY = 86_400
_JITTER = 2e-3  # of the whole duration


@dataclass
class Clock:
    """When each row was sampled: in time, or as a count of samples."""

    ticks: np.ndarray
    is_time: bool
    unit: str | None = None


def is_time_name(name: str) -> bool:
    """Say whether a column's name calls it time."""
    return bool(_TIME_NAME.fullmatch(name))


def is_clock_name(name: str) -> bool:
    """Say whether a column's name suits time or an index."""
    return is_time_name(name) or bool(_COUNTER_NAME.fullmatch(name))


def parse_stamps(labels: Sequence[str]) -> list[np.ndarray] | None:
    """Return each reading of dates or clock times, in seconds; None for other text."""
    stamps = pd.Series([label or None for label in labels], dtype=object)
    present = stamps.dropna()
    if present.empty or not _STAMP.match(present.iloc[0]):
        return None
    attempts: list[dict] = [{"format": "ISO8601"}]
    if not re.match(r"\d{4}-", present.iloc[0]):
        attempts = [{"dayfirst": False}, {"dayfirst": True}]
    readings: list[np.ndarray] = []
    for attempt in attempts:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas' advice on formats
            try:
                dates = pd.to_datetime(stamps, utc=True, **attempt)
            except (ValueError, OverflowError):
                continue
        seconds = (dates - dates.min()).dt.total_seconds().to_numpy()
        if not any(np.array_equal(seconds, r, equal_nan=True) for r in readings):
            readings.append(seconds)
    return readings or None


def clock_from_labels(labels: list[str], notes: list[str]) -> Clock | None:
    """Read row labels that are numbers, dates or clock times."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(float)
    if np.isfinite(numbers).all():
        return Clock(numbers, not _is_counter(numbers)) if _rises(numbers) else None
    if all(re.fullmatch(r"\d+:\d\d(\.\d+)?", label) for label in labels):
        # Hours and minutes, or minutes and seconds: count in the last, unnamed.
        fields = np.array([label.split(":") for label in labels], float)
        return Clock(fields @ [60, 1], True)
    readings = parse_stamps(labels)
    if readings is None:
        return None
    rising = [reading for reading in readings if _rises(reading, strictly=False)]
    if len(rising) > 1:
        notes.append(
            f"Dates such as {labels[1]!r} read both day first and month first, so the "
            "rows are taken as evenly spaced. Write year-month-day to have them used."
        )
        return None
    seconds = (rising or readings)[0]
    if np.nanmax(seconds) >= _SECONDS_A_DAY * (len(seconds) - 1) / 2:
        return Clock(seconds / _SECONDS_A_DAY, True, "days")
    return Clock(seconds, True, "s")


def find_clock_columns(
    values: np.ndarray, names: list[str], notes: list[str]
) -> dict[int, Clock]:
    """Find the columns that hold time or a count of samples, rather than a signal."""
    ramps = [_is_ramp(column) for column in values.T]
    clocks = {}
    for k, (name, column) in enumerate(zip(names, values.T, strict=True)):
        time_name = _TIME_NAME.fullmatch(name)
        # A lone "T" may be a temperature: it must rise to count as time.
        if time_name and (_rises(column) or len(name) > 1 and _varies(column)):
            clocks[k] = _packed_dates(column) or Clock(column, True, time_name["unit"])
        elif _COUNTER_NAME.fullmatch(name) and any(names) and _counts_up(column):
            clocks[k] = Clock(column, not _is_whole(column))
        elif not all(ramps) and (
            ramps[k] or k == 0 and len(column) >= 20 and _rises(column)
        ):
            clocks[k] = _packed_dates(column) or Clock(column, not _is_counter(column))
            notes.append(
                f"Column {repr(name) if name else k + 1} only ever rises, so it is "
                "taken as time or an index, not as a channel."
            )
    return clocks


def place_in_time(
    values: np.ndarray, clock: Clock, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """Give skipped samples empty rows. Return values, times and any even spacing."""
    # Where there is a clock, it alone says whether a blank line hides a sample.
    keep = np.isfinite(clock.ticks) | np.isfinite(values).any(axis=1)
    values, ticks = values[keep], _fill_missing(clock.ticks[keep])
    ticks = _in_order(ticks, clock.is_time, notes)
    steps = np.diff(ticks)
    if not len(steps):
        return values, ticks, None
    if (steps == 0).any():
        notes.append(
            f"Time stands still at {int((steps == 0).sum())} of the samples (first at "
            f"{ticks[np.argmax(steps == 0)]:g}). All rows are kept, in file order."
        )
        return values, ticks, None
    multiples = steps / np.quantile(steps, 0.5, method="lower")
    counts = np.rint(multiples)
    n_samples = counts.sum() + 1
    exact = (abs(multiples - 1) <= 0.2).all()
    if clock.is_time and not exact and (spacing := _rounded_interval(ticks)):
        return values, ticks[0] + spacing * np.arange(len(ticks)), float(spacing)
    if (
        (counts < 1).any()
        or (abs(multiples - counts) > 0.2).any()
        or n_samples > min(10 * len(values), MAX_VALUES / max(values.shape[1], 1))
    ):
        notes.append(
            f"The samples are unevenly spaced, from {steps.min():g} to "
            f"{steps.max():g} apart. Windows count samples, so their durations differ."
        )
        return values, ticks, None
    places = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    grid = np.full((places[-1] + 1, values.shape[1]), np.nan)
    grid[places] = values
    if len(grid) > len(values):
        notes.append(
            f"Samples that the {'time' if clock.is_time else 'index'} column skips "
            f"are censored, and keep their place: {len(grid) - len(values)}."
        )
    interval = float(f"{(ticks[-1] - ticks[0]) / places[-1]:.12g}")
    return grid, np.interp(np.arange(len(grid)), places, ticks), interval


def _in_order(ticks: np.ndarray, is_time: bool, notes: list[str]) -> np.ndarray:
    """Forgive a device's clock its jitter, but refuse joined runs and shuffled rows."""
    lags = np.maximum.accumulate(ticks) - ticks
    if not lags.any():
        return ticks
    if (beyond := lags > _JITTER * np.ptp(ticks) * is_time).any():
        row = int(np.argmax(beyond))
        raise ValueError(
            f"its {'time' if is_time else 'index'} goes back from "
            f"{ticks[:row].max():.10g} to {ticks[row]:.10g} at sample {row + 1}. "
            "Sort the rows by time, or give each run its own file."
        )
    notes.append(
        f"Time slips back at {np.count_nonzero(lags)} of the samples, by at most "
        f"{lags.max():g}. That is taken as jitter: the rows stay in file order."
    )
    return np.sort(ticks)


def _packed_dates(column: np.ndarray) -> Clock | None:
    """Read dates that are written as numbers, like 20240131."""
    if not ((column > 1.8e7) & (column < 2.2e7) & (column % 1 == 0)).all():
        return None
    dates = pd.to_datetime(
        column.astype(int).astype(str), format="%Y%m%d", errors="coerce"
    )
    if dates.hasnans:
        return None
    return Clock((dates - dates[0]).days.to_numpy(float), True, "days")


def _rounded_interval(ticks: np.ndarray) -> float | None:
    """Return the spacing of times that are even but for rounding or a little jitter."""
    if len(ticks) < 50:
        return None
    rows = np.arange(len(ticks))
    interval, offset = np.polyfit(rows, ticks - ticks[0], 1)
    misses = ticks - ticks[0] - offset - interval * rows
    # One skipped sample leaves a miss of half a step at least.
    return interval if abs(misses).max() < 0.4 * interval else None


def _fill_missing(ticks: np.ndarray) -> np.ndarray:
    """Interpolate missing ticks, and extrapolate at the typical step."""
    rows = np.arange(len(ticks))
    known = np.isfinite(ticks)
    if known.all() or known.sum() < 2:
        return ticks if known.all() else rows.astype(float)
    trend = rows * np.median(np.diff(ticks[known]) / np.diff(rows[known]))
    filled = trend + np.interp(rows, rows[known], (ticks - trend)[known])
    return np.where(known, ticks, filled)


def _steps(column: np.ndarray) -> np.ndarray:
    return np.diff(column[np.isfinite(column)])


def _varies(column: np.ndarray) -> bool:
    return bool(_steps(column).any())


def _rises(column: np.ndarray, strictly: bool = True) -> bool:
    steps = _steps(column)
    return bool(steps.any() and (steps > 0 if strictly else steps >= 0).all())


def _is_whole(column: np.ndarray) -> bool:
    return not (_steps(column) % 1).any()


def _is_counter(column: np.ndarray) -> bool:
    return _is_whole(column) and np.median(_steps(column)) == 1


def _counts_up(column: np.ndarray) -> bool:
    """Accept a counter that restarts too, so that joined runs get reported."""
    return _rises(column) or (_varies(column) and np.mean(_steps(column) == 1) > 0.9)


def _is_ramp(column: np.ndarray) -> bool:
    if not _rises(column[:50]):
        return False
    steps = _steps(column)
    return len(steps) >= 5 and bool(np.ptp(steps) <= 1e-3 * steps.mean())
