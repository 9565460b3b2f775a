"""Give every column one role."""

from typing import NamedTuple


class Column(NamedTuple):
    """A column's role (signal, time, counter, event or auxiliary), and why."""

    name: str
    role: str
    reason: str
