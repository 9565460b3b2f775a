"""What a caller can tell the readers, and how much they agree to read."""

from collections.abc import Sequence
from dataclasses import dataclass

LAYOUTS = ("time-by-channel", "channel-by-time")
MAX_CHANNELS = 2_000
MAX_VALUES = 100_000_000
MAX_BYTES = 2**30


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file may leave open. `read_series` documents each."""

    channels: Sequence[str | int] | None = None
    variable: str | None = None
    layout: str | None = None
    header: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, *LAYOUTS):
            raise ValueError(f"layout must be one of {LAYOUTS}, not {self.layout!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and len(self.separator) != 1:
            raise ValueError(
                f"separator must be one character, not {self.separator!r}."
            )


def option(name: str, value: str | bool) -> str:
    """Spell an option for both kinds of reader: at the shell and in Python."""
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{name} ({name}={value})"
    return f"--{name} {value} ({name}={value!r})"


def check_bytes(n_bytes: int) -> None:
    """Refuse content that is too large, before it is loaded."""
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"it holds more than the limit of {MAX_BYTES / 2**30:g} GiB. "
            "Downsample the recording, or split it."
        )


def check_channels(n_channels: int) -> None:
    """Refuse too many channels."""
    if n_channels > MAX_CHANNELS:
        raise ValueError(
            f"it has {n_channels:,} channels, and the limit is {MAX_CHANNELS:,}. "
            "Average them into regions, or choose some with --channels (channels=)."
        )


def check_values(n_values: int) -> None:
    """Refuse an array that is too large, before it is loaded."""
    if n_values > MAX_VALUES:
        raise ValueError(
            f"it holds {n_values:,} values, and the limit is {MAX_VALUES:,}. "
            "Downsample the recording, or split it."
        )
