"""Find the least of the rotation energy's minima, at a cost that suits each pair."""

from typing import NamedTuple

import numpy as np

from geomstats_covpath.numerics.batches import put, take
from geomstats_covpath.numerics.linalg import Array, congruence
from geomstats_covpath.numerics.rotations import squared_angle
from geomstats_covpath.numerics.wls import certificates, energy, starts, trust_region
from geomstats_covpath.numerics.wls.energy import Iterate, Pair
from geomstats_covpath.numerics.wls.planar import best_planar_rotation


class Budget(NamedTuple):
    """How hard to look."""

    sign_rounds: int  # of the search for signs
    n_aligned: int  # aligned starts that may be descended from
    optimism: float  # a start is tried if its forecast is below this times the best
    n_revisions: int  # rounds of flipping signs in the best rotation so far
    n_scattered: int


SEARCHES = ("quick", "default", "deep")

_MIRRORS = 4  # tried at each end, in each revision
_MAX_ESCAPES = 20
_WAVE = 8  # starts a pair that are held in memory at once


def budget_for(search: str, n: int) -> Budget:
    """Return the budget of one of the SEARCHES. Minima multiply as n grows."""
    if search == "quick":
        return Budget(1, 1, np.inf, 0, 0)
    rounds = 1 if n < 5 else 3 if n < 12 else min(n, 30)
    if search == "deep":
        return Budget(3 * rounds + 4, 32, np.inf, 8, 32)
    # Small problems have few starts, and the forecasts for large ones are rough.
    optimism = float(np.interp(n, [3, 4, 7, 24], [10.0, 2.0, 1.3, 1.8]))
    return Budget(rounds, 7 if n < 12 else 17, optimism, 4, 0)


def _value_settled(pair: Pair, iterate: Iterate) -> Array:
    return trust_region.slope(pair, iterate) <= 1e-9 * iterate.value


def _refine(
    pair: Pair, iterate: Iterate, tol: float, max_iter: int
) -> tuple[Iterate, Array]:
    """Take Newton steps until the expected miss is well within `tol`."""

    def on_target(pair: Pair, iterate: Iterate) -> Array:
        allowed = 0.02 * tol * np.minimum(1, np.sqrt(iterate.value))
        return energy.expected_miss(pair, iterate) <= np.maximum(allowed, 1e-15)

    return trust_region.descend(pair, iterate, on_target, max_iter)


class Multistart:
    """The best rotation so far for each pair, and the moves that may improve it."""

    def __init__(self, pair: Pair, max_iter: int) -> None:
        self.pair, self.max_iter = pair, max_iter
        self.count, self.n, _ = pair.overlap.shape
        self.floor = certificates.eigenvalue_bound(pair)
        self.n_iter = np.zeros(self.count, dtype=int)
        self.searched_whole = np.zeros(self.count, dtype=bool)
        self.identity = np.tile(np.eye(self.n), (self.count, 1, 1))
        self.best = energy.evaluate(pair, self.identity.copy())
        self.visited: list[Iterate] | None = None  # a list, to collect every solution

    def run(self, budget: Budget, warm: Array | None, tol: float) -> None:
        """Search, then refine each winner until its end point is within `tol`."""
        everyone, thorough = np.arange(self.count), budget.n_aligned > 1
        if warm is not None:
            # Products of rotations drift; a warm start is reused over and over.
            warm = warm @ (1.5 * self.identity - 0.5 * warm.mT @ warm)
            self.best = energy.evaluate(self.pair, warm)
            self._descend(everyone, self.best)
            if thorough:
                rows = self._open_rows()
                self._try(rows, self.identity[rows])
        else:
            # Leaving the identity pays if the strain there costs less than aligning.
            cosines = np.abs(np.einsum("...ii->...i", self.pair.overlap))
            turning = 3 * self.pair.turning_cost * np.sum(1 - cosines, axis=1)
            near = self.best.value - self.floor < turning * (4 if thorough else 1)
            near |= certificates.is_certified(self.pair, self.best.value)
            near |= self.visited is not None
            self._descend(everyone[near], take(self.best, near))
        if thorough:
            self._explore(budget)
        elif warm is None:
            self._try_aligned(everyone[~near], budget)
        self._leave_saddles(everyone, self.best)
        self.best, steps = _refine(self.pair, self.best, tol, self.max_iter)
        self.n_iter += steps

    def collect(self, budget: Budget, tol: float) -> Iterate:
        """Search one pair, ignoring proofs; return where each descent ended."""
        self.visited = []
        self.run(budget, None, tol)
        ends = Iterate(*map(np.concatenate, zip(self.best, *self.visited, strict=True)))
        pair = take(self.pair, np.zeros(len(ends.value), dtype=int))
        return _refine(pair, ends, tol, self.max_iter)[0]

    def _open_rows(self) -> Array:
        if self.visited is not None:
            return np.arange(self.count)
        return np.flatnonzero(~certificates.is_certified(self.pair, self.best.value))

    def _explore(self, budget: Budget) -> None:
        rows = self._open_rows()
        if not rows.size:
            return
        if self.n == 2:
            self._try(rows, best_planar_rotation(take(self.pair, rows)))
            self.searched_whole[rows] = True
            if self.visited is None:
                return
        self._try_aligned(rows, budget)
        scattered = starts.scattered(self.n, budget.n_scattered)
        for first in range(0, len(scattered), _WAVE):
            wave = scattered[first : first + _WAVE]
            self._try(np.repeat(rows, len(wave)), np.tile(wave, (len(rows), 1, 1)))
        for _ in range(budget.n_revisions if self.n > 3 else 0):
            if not rows.size:
                break
            before = self.best.value[rows]
            self._try_mirrors(rows, budget)
            rows = rows[self.best.value[rows] < before * (1 - 1e-7)]

    def _try_aligned(self, rows: Array, budget: Budget) -> None:
        """Descend from aligned starts, best forecast first, while they may win."""
        pair = take(self.pair, rows)
        aligned = starts.alignment(pair)

        def ceiling() -> Array:
            excess = (self.best.value - self.floor)[rows]
            return budget.optimism * np.maximum(excess, 1e-300)

        signs, forecasts = starts.search_signs(
            aligned,
            lambda some, rotations: starts.forecast(take(pair, some), rotations),
            budget.sign_rounds,
            1.25 * ceiling(),
        )
        order = np.argsort(forecasts, axis=1, kind="stable")[:, : budget.n_aligned]
        for wave in np.split(order, range(1, order.shape[1], _WAVE), axis=1):
            hopeful = np.take_along_axis(forecasts, wave, 1) < ceiling()[:, None]
            owner, slot = np.nonzero(hopeful)
            chosen = signs[owner, wave[owner, slot]]
            self._try(rows[owner], aligned[owner] * chosen[:, None])

    def _try_mirrors(self, rows: Array, budget: Budget) -> None:
        """Descend from mirror images of the best rotation that turn little more.

        Flipping eigenvectors of either point leaves the strain as it is.
        """
        for at_end in (False, True):
            overlap, rotation = self.pair.overlap[rows], self.best.rotation[rows]
            if at_end:
                rotation = congruence(overlap, rotation.mT)
            ceiling = budget.optimism * np.sum(self.best.angles[rows] ** 2, axis=1)
            signs, turning = starts.search_signs(
                rotation,
                lambda _, images: squared_angle(images),
                budget.sign_rounds,
                ceiling,
            )
            order = 1 + np.argsort(turning[:, 1:], axis=1, kind="stable")[:, :_MIRRORS]
            owner, slot = np.nonzero(
                np.take_along_axis(turning, order, 1) < ceiling[:, None]
            )
            images = rotation[owner] * signs[owner, order[owner, slot], None]
            if at_end:
                images = congruence(overlap[owner].mT, images.mT)
            self._try(rows[owner], images)

    def _try(self, rows: Array, rotations: Array) -> None:
        if rows.size:
            self._descend(rows, energy.evaluate(take(self.pair, rows), rotations))

    def _descend(self, rows: Array, start: Iterate) -> None:
        """Descend from starts of the pairs in `rows`, which may repeat."""
        found, steps = self._settle(rows, start)
        # A start that barely moved sits on a symmetry, and may well be a saddle.
        self._leave_saddles(rows[steps < 2], take(found, steps < 2))

    def _settle(self, rows: Array, start: Iterate) -> tuple[Iterate, Array]:
        found, steps = trust_region.descend(
            take(self.pair, rows), start, _value_settled, self.max_iter
        )
        np.add.at(self.n_iter, rows, steps)
        if self.visited is not None:
            self.visited.append(found)
        order = np.lexsort((found.value, rows))
        leaders = order[np.diff(rows[order], prepend=-1) != 0]
        leaders = leaders[found.value[leaders] <= self.best.value[rows[leaders]]]
        put(self.best, rows[leaders], take(found, leaders))
        return found, steps

    def _leave_saddles(self, rows: Array, iterate: Iterate) -> None:
        for _ in range(_MAX_ESCAPES):
            doubtful = ~certificates.is_surely_minimum(take(self.pair, rows), iterate)
            if not doubtful.any():
                return
            rows = rows[doubtful]
            saddles, lower = trust_region.step_off_saddles(
                take(self.pair, rows), take(iterate, doubtful)
            )
            rows = rows[saddles]
            iterate, _steps = self._settle(rows, lower)
