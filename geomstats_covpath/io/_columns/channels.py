"""Name a table's channels, choose among them, and tell signals from the rest."""

import re
from collections.abc import Sequence

import numpy as np

from geomstats_covpath.geometry.errors import listing
from geomstats_covpath.io.table import Table

_CODE_NAME = re.compile(
    r"(sub|subject|participant|ses|session|run|block|trial|epoch|label|class|condition"
    r"|task|group|event|marker|trigger|stim|status|roi|region|channel)s?([ _]?id)?",
    re.IGNORECASE,
)
_MISSING_CODES = (-999, -9999, -99999, 999, 9999, 99999)
# A column of codes moves at fewer than this share of the samples.
_RARELY = 0.1


def select_channels(names: list[str], wanted: Sequence[str | int]) -> list[int]:
    """Find channels given by name, by number from 1, or as a range ``first..last``."""

    def locate(key: str) -> int:
        if key in names:
            return names.index(key)
        if key.isdecimal() and 1 <= int(key) <= len(names):
            return int(key) - 1
        raise ValueError(
            f"it has no channel {key!r}. Choose by name or by number (1 to "
            f"{len(names)}) from {listing(names, 12)}."
        )

    positions: list[int] = []
    for key in map(str, [wanted] if isinstance(wanted, str) else wanted):
        first, dots, last = key.partition("..")
        if dots and key not in names:
            start, stop = locate(first), locate(last)
            step = 1 if stop >= start else -1
            positions += range(start, stop + step, step)
        else:
            positions.append(locate(key))
    return list(dict.fromkeys(positions))


def unique_names(names: list[str]) -> list[str]:
    """Name the unnamed by position, and number the repeats of a name."""
    unique: dict[str, None] = {}
    for position, name in enumerate(names, start=1):
        candidate = name = name or f"ch{position}"
        repeat = 1
        while candidate in unique:
            repeat += 1
            candidate = f"{name} ({repeat})"
        unique[candidate] = None
    return list(unique)


def live_channels(
    table: Table, columns: list[int], names: list[str], chosen: bool
) -> tuple[np.ndarray, list[str], dict[str, str]]:
    """Return the values and names of the signals, and why other columns are none.

    Columns that the user has `chosen` are not taken for codes.
    """
    live, dead = {}, {}
    for k, name in zip(columns, names, strict=True):
        if k in table.faults:
            raise ValueError(table.faults[k])
        column = table.values[:, k]
        if np.isinf(column).any():
            sample = np.isinf(column).argmax() + 1
            raise ValueError(
                f"channel {name!r} is infinite at sample {sample}. "
                "Correct it, or write NaN to censor the sample."
            )
        present = column[~np.isnan(column)]
        if k in table.text_columns:
            dead[name] = "text"
        elif not len(present):
            dead[name] = "no values"
        elif present.min() == present.max():
            dead[name] = "constant"
        elif not chosen and _CODE_NAME.fullmatch(name) and not (present % 1).any():
            dead[name] = "codes"
        else:
            live[name] = k
    reasons = listing([f"{name!r} ({reason})" for name, reason in dead.items()], 20)
    if not live:
        raise ValueError(f"none of its channels varies: {reasons or 'it has none'}.")
    if len(live) == 1 and not chosen and {"text", "codes"} & set(dead.values()):
        raise ValueError(
            f"it has one column of values beside {reasons}, as a table in long form "
            "has. Give each channel its own column, or, if there is only one, pass "
            f"--channels {next(iter(live))} (channels=)."
        )
    if dead:
        table.notes.append(f"Dropped channels: {reasons}.")
    return table.values[:, list(live.values())], list(live), dead


def doubts(values: np.ndarray, names: list[str]) -> list[str]:
    """Name what counts as data, although it may not be meant as such."""
    notes = []
    if values.shape[1] > 2 and (n_zero := int((values == 0).all(axis=1).sum())):
        notes.append(
            f"Samples that are zero in every channel count as data: {n_zero}. If they "
            "are censored, write n/a instead."
        )
    columns = {
        name: column[~np.isnan(column)]
        for name, column in zip(names, values.T, strict=True)
    }
    if steps := [repr(name) for name, c in columns.items() if _is_stepwise(c)]:
        notes.append(
            f"These count as channels, but look like labels or markers: "
            f"{listing(steps)}. --channels (channels=) leaves them out."
        )
    coded = [f"{c:g} in {name!r}" for name, v in columns.items() for c in _codes(v)]
    if coded:
        notes.append(
            f"These count as data, but look like marks for missing values: "
            f"{listing(coded)}. To censor them, write n/a instead."
        )
    return notes


def _is_stepwise(column: np.ndarray) -> bool:
    n_moves = np.count_nonzero(np.diff(column))
    return bool(n_moves < _RARELY * len(column) and not (column % 1).any())


def _codes(column: np.ndarray) -> np.ndarray:
    """Return the usual marks for a missing value that lie far from the other values."""
    marked = np.isin(column, _MISSING_CODES)
    if marked.all() or not marked.any():
        return np.empty(0)
    found, others = np.unique(column[marked]), column[~marked]
    return found[abs(found - others.mean()) > 3 * np.ptp(others)]
