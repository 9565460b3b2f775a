"""What happened during a recording: markers, labels and annotations."""

from typing import NamedTuple


class Event(NamedTuple):
    """Something that happened, in the unit and origin of the recording's times."""

    onset: float
    duration: float
    label: str
