"""How the values of one column behave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geomstats_covpath.io._columns.names import words

_PROBES = 4096  # enough values to show that a column is an ordinary signal
LEAST_ROWS = 20  # among fewer, noise makes any pattern


@dataclass(eq=False)
class Profile:
    """A column, and facts about it that are worked out when a rule asks."""

    name: str
    column: np.ndarray

    @cached_property
    def words(self) -> str:
        return words(self.name)

    @cached_property
    def values(self) -> np.ndarray:
        """The values that are present."""
        finite = np.isfinite(self.column)
        return self.column if finite.all() else self.column[finite]

    @cached_property
    def length(self) -> int:
        """The rows up to the largest value, if only blanks or zeros pad the rest."""
        if np.nan_to_num(self.column[-1]):
            return len(self.column)
        last = int(np.nan_to_num(self.column, nan=-np.inf).argmax()) + 1
        return len(self.column) if np.nan_to_num(self.column[last:]).any() else last

    @cached_property
    def moves(self) -> int:
        return int(np.count_nonzero(self.values[1:] != self.values[:-1]))

    @property
    def activity(self) -> float:
        """The share of the samples at which the value changes."""
        return self.moves / max(len(self.values) - 1, 1)

    @property
    def falls(self) -> float:
        """The share of the samples at which the value falls; a half, for noise."""
        return float(np.mean(np.diff(self.column[: self.length]) < 0))

    @cached_property
    def levels(self) -> int:
        """The number of different values; exact only up to a few hundred."""
        some = len(np.unique(self.values[:: len(self.values) // _PROBES + 1]))
        return some if some > 256 else len(np.unique(self.values))

    @cached_property
    def is_whole(self) -> bool:
        return not ((self.values[:_PROBES] % 1).any() or (self.values % 1).any())

    @cached_property
    def rises(self) -> bool:
        return self.moves > 0 and bool((self.values[1:] > self.values[:-1]).all())

    @cached_property
    def is_ramp(self) -> bool:
        if not self.rises or len(self.values) < 6:
            return False
        steps = np.diff(self.values)
        return bool(np.ptp(steps) <= 1e-3 * steps.mean())

    @cached_property
    def straightness(self) -> float:
        """The correlation with the row number."""
        rows = np.arange(0, self.length, self.length // _PROBES + 1)
        rows = rows[np.isfinite(self.column[rows])]
        some = self.column[rows].astype(float)
        if len(rows) < 3 or not np.ptp(some):
            return 0.0
        return float(np.corrcoef(rows, (some - some[0]) / np.ptp(some))[0, 1])

    @property
    def climbs(self) -> bool:
        """Whether it is a straight line but for stalls, as a device's clock is."""
        if self.straightness < 0.995 or self.levels < LEAST_ROWS:
            return False
        return self.activity < 0.8 and self.falls < 0.01

    @property
    def is_sawtooth(self) -> bool:
        """Whether it only falls to start anew, as the milliseconds of a time do."""
        steps = np.diff(self.values)
        falls = -steps[steps < 0]
        seldom = 0 < len(falls) < np.sum(steps > 0) / 4
        return bool(seldom and (falls > np.ptp(self.values) / 2).all())

    @cached_property
    def counts(self) -> bool:
        """Whether it goes up by one fixed step, but for stalls and fresh starts."""
        steps = np.diff(self.values[:_PROBES])
        moving = steps[steps != 0]
        if len(moving) < LEAST_ROWS or (step := np.median(moving)) <= 0:
            return False
        # The step of an integer counter may have been scaled, as in an EDF file.
        forward = abs(moving - step) <= 0.01 * step
        restart = -moving >= 0.9 * np.ptp(self.values[:_PROBES])
        whole = self.is_whole or restart.any()
        return bool(
            whole and forward.mean() > 0.6 and (forward | restart).mean() > 0.95
        )
