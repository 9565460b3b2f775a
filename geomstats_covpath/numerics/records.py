"""Named tuples of arrays that share their first axis."""

from typing import Any, TypeVar

T = TypeVar("T")


def take(record: T, rows: Any) -> T:
    """Select the same rows from each array of a named tuple."""
    fields: Any = record
    return fields._make(field[rows] for field in fields)


def put(record: Any, rows: Any, source: Any) -> None:
    """Overwrite rows of each array of a named tuple with those of `source`."""
    for field, values in zip(record, source, strict=True):
        field[rows] = values
