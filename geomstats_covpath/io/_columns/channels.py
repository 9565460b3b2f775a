"""Name a table's channels, choose among them, and doubt some of their values."""

from collections.abc import Sequence

import numpy as np

from geomstats_covpath.geometry.errors import listing

_MISSING_CODES = (-999, -9999, -99999, 999, 9999, 99999)


def select_channels(
    names: list[str], wanted: Sequence[str | int], n_numbered: int | None = None
) -> list[int]:
    """Find channels given by name, by number from 1, or as a range ``first..last``.

    Only the first `n_numbered` names have a number.
    """
    numbered = names[:n_numbered]

    def locate(key: str) -> int:
        if key in names:
            return names.index(key)
        if key.isdecimal() and 1 <= int(key) <= len(numbered):
            return int(key) - 1
        raise ValueError(
            f"it has no channel {key!r}. Choose by name or by number (1 to "
            f"{len(numbered)}) from {listing(numbered, 12)}."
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
    if not positions:
        raise ValueError("channels is empty. Name some, or leave it out.")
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


def doubts(values: np.ndarray, names: list[str]) -> list[str]:
    """Name what counts as data, although it may not be meant as such."""
    notes = []
    if values.shape[1] > 2 and (n_zero := int((values == 0).all(axis=1).sum())):
        notes.append(
            f"Samples that are zero in every channel count as data: {n_zero}. If they "
            "are censored, write n/a instead, or in MNE mark them as bad."
        )
    columns = zip(names, values.T, strict=True)
    coded = [f"{c:g} in {name!r}" for name, v in columns for c in _codes(v)]
    if coded:
        notes.append(
            f"These count as data, but look like marks for missing values: "
            f"{listing(coded)}. To censor them, write n/a instead."
        )
    return notes


def _codes(column: np.ndarray) -> np.ndarray:
    """Return the usual marks for a missing value that lie far from the other values."""
    marked = np.isin(column, _MISSING_CODES)
    if not marked.any() or not len(others := column[~marked & ~np.isnan(column)]):
        return np.empty(0)
    found = np.unique(column[marked])
    return found[abs(found - others.mean()) > 3 * np.ptp(others)]
