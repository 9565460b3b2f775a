"""A grid of numbers with its labels, and which of its axes is time."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from geomstats_covpath.io._columns.time_axis import (
    is_clock_name,
    is_time_name,
    parse_stamps,
)
from geomstats_covpath.io.options import LAYOUTS, MAX_CHANNELS, check_channels, option

SUMMARY_LABEL = re.compile(
    r"(grand |sub)?totals?|sum|mean|average|avg|median|std(ev)?|sd|sem?|var(iance)?"
    r"|standard deviation|min(imum)?|max(imum)?|count|\d\d%",
    re.IGNORECASE,
)
# What R, MATLAB, pandas and spreadsheets call a column that nobody named.
_PLACEHOLDER = re.compile(
    r"(V|X|Var|Column ?|Unnamed: )?([\d.]+(e[+-]?\d+)?)?", re.IGNORECASE
)
_NUMBERED_SAMPLE = re.compile(
    r"(t|tp|tr|time|timepoint|vol|volume|frame|sample|scan)[ _-]?[\d.]+", re.IGNORECASE
)
_PLAUSIBLE_N_SAMPLES = 50
_MAX_SUMMARY_ROWS = 8


@dataclass
class Table:
    """Numbers as a file lays them out, and what was left out on the way."""

    values: np.ndarray
    column_names: list[str] | None = None
    row_names: list[str] | None = None
    times: np.ndarray | None = None
    time_unit: str | None = None
    # Column -> why it is unreadable. It only matters if the column is wanted.
    faults: dict[int, str] = field(default_factory=dict)
    text_columns: set[int] = field(default_factory=set)
    stamp_columns: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    dropped_rows: list[str] = field(default_factory=list)

    def drop_last_rows(self, names: list[str]) -> None:
        """Remove one trailing row for each name, and keep the names to report."""
        n_rows = len(self.values) - len(names)
        self.values = self.values[:n_rows]
        self.row_names = self.row_names and self.row_names[:n_rows]
        self.times = None if self.times is None else self.times[:n_rows]
        self.dropped_rows = names + self.dropped_rows


def with_time_down_rows(table: Table, layout: str | None) -> Table:
    """Turn the table, if need be, so that each row is a sample."""
    _drop_labelled_summaries(table)
    if (layout or _detect_layout(table)) == LAYOUTS[1]:
        table = _transpose(table)
        _drop_labelled_summaries(table)
    return table


def check_header(names: list[str], layout: str | None) -> None:
    """Refuse too many channels by their names, before the rows are parsed."""
    if layout != LAYOUTS[1] and _meaning(names) == "channels":
        check_channels(sum(not is_clock_name(name) for name in names))


def count_unlabelled_summaries(values: np.ndarray) -> int:
    """Count the last rows, from one that is a statistic of those above."""
    if len(values) < 3 * _MAX_SUMMARY_ROWS or values.shape[1] < 2:
        return 0
    for count in range(_MAX_SUMMARY_ROWS, 0, -1):
        row, above = values[-count], values[:-count]
        if row.any() and _summarises(row, above):
            return count
    return 0


def _summarises(row: np.ndarray, above: np.ndarray) -> bool:
    present = ~np.isnan(above)
    if (row == present.sum(axis=0)).all():
        return True
    if (present.sum(axis=0) < 2).any():
        return False
    matches = np.array(True)
    for value, column, known in zip(row, above.T, present.T, strict=True):
        column = column[known]
        spreads = np.array([column.std(), column.std(ddof=1)])
        statistics = np.array([column.mean(), column.sum(), *spreads, *spreads**2])
        ranked = np.quantile(column, [0, 0.5, 1])
        if not (column % 1).any():  # among few different values, these recur by chance
            ranked[:] = np.nan
        # Room for a rounded summary; little enough that no sample matches by chance.
        room = np.median(abs(np.diff(column))) * (8e-3 if len(row) > 2 else 8e-4)
        matches = matches & np.isclose([*statistics, *ranked], value, 1e-12, room)
        if not matches.any():
            return False
    return True


def _drop_labelled_summaries(table: Table) -> None:
    names: list[str] = []
    for name in reversed(table.row_names or []):
        if not SUMMARY_LABEL.fullmatch(name.strip(" :.")):
            break
        names.insert(0, name)
    table.drop_last_rows(names)


def _transpose(table: Table) -> Table:
    if table.faults:
        raise ValueError(next(iter(table.faults.values())))
    names = table.column_names or []
    keep = [k for k in range(table.values.shape[1]) if k not in table.text_columns]
    values = table.values[:, keep].T
    channels = table.row_names
    if channels is None and names and _is_corner(names):
        # Under a corner cell stand the rows' numbers, not a first sample.
        channels = [f"{number:g}" for number in values[0]]
        values, keep = values[1:], keep[1:]
    # Trailing separators and blank lines are neither samples nor channels.
    while len(values) and np.isnan(values[-1]).all():
        values, keep = values[:-1], keep[:-1]
    return replace(
        table,
        values=values,
        column_names=channels,
        row_names=[names[k] for k in keep] if names else None,
        text_columns=set(),
        stamp_columns=set(),
    )


def _is_corner(names: list[str]) -> bool:
    """Say whether the first heading is unlike the others, which number the samples."""

    numbered = [name[-1].isdigit() for name in names if name]
    return not names[0] or not numbered[0] and all(numbered[1:])


def _meaning(names: list[str] | None) -> str | None:
    """Say whether labels along an axis stand for "samples", "channels" or nothing."""
    names = [name for name in names or [] if name]
    if sum(bool(_PLACEHOLDER.fullmatch(name)) for name in names) >= 0.9 * len(names):
        return None
    numbered = sum(bool(_NUMBERED_SAMPLE.fullmatch(name)) for name in names)
    # T3 to T6 are EEG electrodes: only a long run of such names counts as time.
    if numbered >= max(len(names) - 1, 20) or parse_stamps(names[1:20]) is not None:
        return "samples"
    return "channels" if len(set(names)) > len(names) / 2 else None


def _detect_layout(table: Table) -> str:
    n_rows, n_columns = table.values.shape
    names = table.column_names or []
    columns = _meaning([n for k, n in enumerate(names) if k not in table.text_columns])
    rows = _meaning(table.row_names)
    if rows == "samples" or (columns == "channels" and rows is None):
        return LAYOUTS[0]
    if columns == "samples" or (rows == "channels" and columns is None):
        return LAYOUTS[1]
    if any(map(is_time_name, names)):
        return LAYOUTS[0]
    if n_rows > n_columns and not _is_smoother_along_rows(table.values):
        return LAYOUTS[0]
    limit = f" The limit is {MAX_CHANNELS:,} channels." * (n_columns > MAX_CHANNELS)
    raise ValueError(
        f"nothing in its {n_rows} rows and {n_columns} columns settles which way time "
        f"runs. Pass {option('layout', LAYOUTS[1])} if each row is a channel, or "
        f"{LAYOUTS[0]} if each row is a sample.{limit}"
    )


def _is_smoother_along_rows(values: np.ndarray) -> bool:
    """Catch the tall table that is many parcels by fewer volumes."""
    if values.shape[1] < _PLAUSIBLE_N_SAMPLES or len(values) > MAX_CHANNELS:
        return False
    values = np.nan_to_num(values, posinf=0, neginf=0)
    values = values - values.mean(axis=0)
    values -= values.mean(axis=1, keepdims=True)
    down, along = (np.mean(np.diff(values, axis=axis) ** 2) for axis in (0, 1))
    return bool(along < 0.8 * down)
