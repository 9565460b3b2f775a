"""Recognise rows of statistics below the data."""

import re

import numpy as np

from geomstats_covpath.io.table import Table

SUMMARY_LABEL = re.compile(
    r"(grand |sub)?totals?|sum|mean|average|avg|median|std(ev)?|sd|sem?|var(iance)?"
    r"|standard deviation|min(imum)?|max(imum)?|count|\d\d%",
    re.IGNORECASE,
)
_MOST_ROWS = 8  # as in pandas' `describe`
# Spreadsheets, in which people add such rows, end at about a million.
_MOST_VALUES = 5_000_000


def drop_labelled_summaries(table: Table) -> None:
    """Drop the last rows, if their labels call them statistics."""
    names: list[str] = []
    for name in reversed(table.row_names or []):
        if not SUMMARY_LABEL.fullmatch(name.strip(" :.")):
            break
        names.insert(0, name)
    _drop(table, names)


def drop_unlabelled_summaries(
    table: Table, signals: list[int], clocks: list[int]
) -> None:
    """Drop the last rows, if each of them is a statistic of all the rows above."""
    n_rows = len(table.values)
    if table.times is not None or n_rows < 3 * _MOST_ROWS or len(signals) < 2:
        return
    if n_rows * len(signals) > _MOST_VALUES:
        return
    values = table.values[:, signals].astype(float)
    for count in range(_MOST_ROWS, 0, -1):
        kinds = _statistics(values[-count:], values[:-count])
        if kinds is None or any(_goes_on(table.values[:, k], count) for k in clocks):
            continue
        rows = [f"row {row + 1}" for row in range(n_rows - count, n_rows)]
        if kinds == ["centre"] * count:  # as likely a missing sample that was filled in
            table.notes.append(
                f"Kept, although equal to the mean or median of the rows above: "
                f"{', '.join(rows)}. If that is a summary, remove it."
            )
        else:
            _drop(table, rows)
        return


def _drop(table: Table, names: list[str]) -> None:
    table.truncate(len(table.values) - len(names))
    table.dropped_rows[:0] = names


def _goes_on(ticks: np.ndarray, count: int) -> bool:
    """Say whether a clock goes on ticking in the last rows, other than by one."""
    steps = np.diff(ticks[-count - 2 :])
    return bool(steps[0] != 1 and np.allclose(steps, steps[0], rtol=0.01, atol=0))


def _statistics(rows: np.ndarray, above: np.ndarray) -> list[str] | None:
    """Say which statistic each row is in every column; None if one is none."""
    kinds = np.array(["centre"] * 2 + ["other"] * 11)
    matches = np.tile(np.any(rows, axis=1, keepdims=True), len(kinds))
    for values, column in zip(rows.T, above.T, strict=True):
        column = column[~np.isnan(column)]
        if len(column) < 2:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            spreads = np.array([column.std(), column.std(ddof=1)])
            moments = [
                column.sum(),
                *spreads,
                *spreads**2,
                spreads[1] / len(column) ** 0.5,
            ]
            ranked = np.quantile(column, [0.5, 0, 0.25, 0.75, 1])
            # Room for rounding; little enough that no sample matches by chance.
            room = np.median(abs(np.diff(column))) * (
                8e-3 if rows.shape[1] > 2 else 8e-4
            )
            # Among few different values, quantiles recur by chance.
            if not (column % 1).any() and len(rows) < _MOST_ROWS:
                ranked[:] = np.nan
            known = [column.mean(), *ranked, *moments, len(column)]
            matches &= np.isclose(known, values[:, None], 1e-12, room)
        if not matches.any(axis=1).all():
            return None
    return [str(kinds[row.argmax()]) for row in matches]
