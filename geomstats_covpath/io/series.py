"""From a file to a clean table of time by channel."""

import hashlib
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geomstats_covpath.geometry.errors import listing
from geomstats_covpath.io._columns.channels import (
    doubts,
    live_channels,
    select_channels,
    unique_names,
)
from geomstats_covpath.io._columns.time_axis import (
    Clock,
    clock_from_labels,
    find_clock_columns,
    is_time_name,
    place_in_time,
)
from geomstats_covpath.io._containers.arrays import load_variables
from geomstats_covpath.io._containers.stacks import (
    CovarianceStack,
    is_stack,
    stack_in_table,
)
from geomstats_covpath.io._containers.variables import (
    attach_times,
    choose_variable,
    layout_from_times,
    stack_from,
    table_from,
)
from geomstats_covpath.io._text.dialect import read_lines
from geomstats_covpath.io._text.table import read_text_table
from geomstats_covpath.io.options import ReadOptions, check_bytes, check_channels
from geomstats_covpath.io.table import (
    Table,
    count_unlabelled_summaries,
    with_time_down_rows,
)


def read_series(
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str | int] | None = None,
    variable: str | None = None,
    layout: str | None = None,
    header: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a recording from a text table, a NumPy file or a MATLAB file.

    The keywords are only needed where the file leaves a question open, and the
    error then names the one that settles it.

    Parameters
    ----------
    path : str or path-like
        CSV, TSV or whitespace text (gzipped or not), .npy, .npz or .mat.
    channels : sequence of str or int, optional
        Channels to keep: names, numbers counted from 1, or ranges ``"first..last"``.
    variable : str, optional
        The variable to read from a .npz or .mat file.
    layout : {"time-by-channel", "channel-by-time"}, optional
        What the file's rows and columns are.
    header : bool, optional
        Whether a text file has a row of names.
    separator : str, optional
        The character between values; ``" "`` stands for any run of whitespace.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The text encoding, for a file that is not Unicode.

    Returns
    -------
    series : pandas.DataFrame, shape=[n_samples, n_channels]
        Float64, with NaN for censored values. The index holds the times if the file
        gives them, and otherwise counts samples from 0. ``series.attrs`` has
        ``sampling_interval`` and ``time_unit`` (None if unknown),
        ``dropped_channels``, ``dropped_rows`` and ``notes``.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large.

    Warns
    -----
    UserWarning
        For each entry of ``notes``: whatever was dropped, skipped or assumed.
    """
    options = ReadOptions(
        channels, variable, layout, header, separator, decimal, encoding
    )
    try:
        series = read_recording(Path(path), options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__
    if isinstance(series, CovarianceStack):
        raise ValueError(
            f"{path}: it holds covariance matrices, not a series. `analyze` takes "
            "such a file."
        )
    for note in series.attrs["notes"]:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return series


def file_digest(file: Path) -> str:
    """Return the SHA-256 of an input file."""
    check_bytes(file.stat().st_size)
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def take_recording(source: Any, options: ReadOptions) -> pd.DataFrame | CovarianceStack:
    """Take a file, an array or a DataFrame, leaving notes in `attrs` only."""
    if isinstance(source, str | os.PathLike):
        return read_recording(Path(source), options)
    if isinstance(source, pd.DataFrame):
        table = Table(source.to_numpy(float), [*map(str, source.columns)])
        if not isinstance(source.index, pd.RangeIndex):
            table.times = source.index.to_numpy(float)
            table.time_unit = source.attrs.get("time_unit")
        return _clean(table, options)
    return _interpret({"recording": np.asarray(source)}, None, options)


def read_recording(path: Path, options: ReadOptions) -> pd.DataFrame | CovarianceStack:
    """Read a series or a stack of covariances, leaving notes in `attrs` only."""
    check_bytes(path.stat().st_size)
    return _interpret(load_variables(path), path, options)


def _interpret(
    variables: Any, path: Any, options: ReadOptions
) -> pd.DataFrame | CovarianceStack:
    if variables is None:
        table = read_text_table(path, options)
    else:
        name = choose_variable(variables, options.variable)
        if is_stack(variables[name]):
            return stack_from(variables, name).selected(options)
        table = table_from(variables, name, options.layout)
    if options.layout is None and (stack := stack_in_table(table)):
        return stack.selected(options)
    layout = options.layout or layout_from_times(variables or {}, table)
    table = with_time_down_rows(table, layout)
    attach_times(table, variables or {})
    return _clean(table, options)


def read_times(path: Path) -> np.ndarray:
    """Read a file of times: one row, one column, or a column that is named time."""
    check_bytes(path.stat().st_size)
    variables = load_variables(path)
    if variables is None:
        # A lone row of 0, 1, 2, ... would pass for a header of column numbers.
        lone_row = len([line for line in read_lines(path, None, []) if line]) == 1
        table = read_text_table(path, ReadOptions(header=False if lone_row else None))
    else:
        table = table_from(variables, choose_variable(variables, None), None)
    if table.faults:
        raise ValueError(next(iter(table.faults.values())))
    named = [k for k, name in enumerate(table.column_names or []) if is_time_name(name)]
    times = table.values[:, named[:1] or ~np.isnan(table.values).all(axis=0)]
    if min(times.shape) != 1:
        raise ValueError("it must hold one number a line, with a decimal point.")
    if (gaps := ~np.isfinite(times)).any():
        raise ValueError(f"time {gaps.argmax() + 1} is missing. Give each matrix one.")
    return times.ravel()


def _clean(table: Table, options: ReadOptions) -> pd.DataFrame:
    notes = table.notes
    headings = table.column_names or [""] * table.values.shape[1]
    clock, columns = _separate_clock(table, headings)
    names = unique_names([headings[k] for k in columns])
    if options.channels is not None:
        chosen = select_channels(names, options.channels)
        columns, names = [columns[k] for k in chosen], [names[k] for k in chosen]
    check_channels(len(columns))
    values, names, dead = live_channels(
        table, columns, names, options.channels is not None
    )

    if n_summaries := count_unlabelled_summaries(values):
        rows = range(len(values) - n_summaries, len(values))
        table.dropped_rows[:0] = [f"row {row + 1}" for row in rows]
        values = values[: rows.start]
    if table.dropped_rows:
        notes.append(
            f"Dropped, as summaries below the data: {listing(table.dropped_rows)}."
        )
    notes += doubts(values, names)

    index, interval = None, None
    if clock is not None:
        clock.ticks = clock.ticks[: len(values)]
        values, times, spacing = place_in_time(values, clock, notes)
        if clock.is_time:
            index, interval = pd.Index(times, name="time"), spacing
    series = pd.DataFrame(values, index=index, columns=names)
    series.attrs = {
        "sampling_interval": interval,
        "time_unit": clock and clock.unit,
        "dropped_channels": dead,
        "dropped_rows": table.dropped_rows,
        "notes": notes,
    }
    return series


def _separate_clock(
    table: Table, headings: list[str]
) -> tuple[Clock | None, list[int]]:
    """Return the best account of time, and the columns that may be channels."""
    in_columns = find_clock_columns(table.values, headings, table.notes)
    for k in in_columns.keys() & table.faults.keys():
        raise ValueError(table.faults[k])
    clocks = list(in_columns.values())
    labelled = table.row_names and clock_from_labels(table.row_names, table.notes)
    if labelled:
        clocks.insert(0, labelled)
    if table.times is not None:
        clocks.insert(0, Clock(table.times, True, table.time_unit))
    empty = np.isnan(table.values).all(axis=0)

    def is_padding(k: int) -> bool:
        """Trailing separators and row labels leave columns that nobody meant."""
        at_edge = k == 0 and k in table.text_columns or empty[k:].all()
        return bool(at_edge and not headings[k] and k not in table.faults)

    columns = [
        k
        for k in range(len(headings))
        if k not in in_columns and k not in table.stamp_columns and not is_padding(k)
    ]
    return max(clocks, key=lambda clock: clock.is_time, default=None), columns
