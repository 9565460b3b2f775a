"""Choose a family and a penalty on held-out windows, and score that choice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from geomstats_covpath.learning.checks import Observations
from geomstats_covpath.learning.coordinates import Chart
from geomstats_covpath.learning.fitting import Fit, Fitter
from geomstats_covpath.learning.folds import Fold
from geomstats_covpath.learning.losses import Loss
from geomstats_covpath.numerics.linalg import Array, inner

# A default grid is left once this many penalties in a row brought no gain.
_PATIENCE = 2
# Small problems try at least these, since a rotation may pay only at a light penalty.
_ALWAYS_TRIED = 0.01
_LEAST_GAIN = 1e-14  # anything less is rounding


class Candidate(NamedTuple):
    """Indices of a chart and a penalty."""

    chart: int
    penalty: int


CONSTANT = Candidate(0, 0)


class Score(NamedTuple):
    """Held-out errors of one candidate."""

    loss: float
    error: float  # normalised Frobenius
    shares: Array  # each window's part of the loss
    converged: bool  # whether all the fits behind it did


class Selection(NamedTuple):
    chosen: Candidate
    scores: dict[Candidate, Score]


class _Outcome(NamedTuple):
    """How one fit does on windows that it has not seen."""

    errors: Array  # the loss and the squared miss of each, shape=[2, n_windows]
    converged: bool


_Chain = Iterator[tuple[Candidate, _Outcome]]


@dataclass
class _Training:
    """The fits to one set of windows, and their errors on the others."""

    tested: Array
    outcomes: dict[Candidate, _Outcome] = field(default_factory=dict)
    chains: dict[int, _Chain] = field(default_factory=dict)


@dataclass
class Search:
    """All fits of one cross-validation, each made once and only when it is needed.

    `penalties` descend from inf. Each fit starts from the one before it, so that it
    follows one branch away from the constant.
    """

    data: Observations
    loss: Loss
    charts: Sequence[Chart]
    penalties: Array
    exhaustive: bool
    tol: float
    max_iter: int
    _trainings: dict[bytes, _Training] = field(default_factory=dict)

    def select(self, folds: Sequence[Fold]) -> Selection:
        """Return the candidate whose gain on the constant is surest."""
        constant = self.score([(fold, CONSTANT) for fold in folds])
        scores, gains = {CONSTANT: constant}, {CONSTANT: _LEAST_GAIN}
        small = Fitter.is_dense(self.data)
        for chart in range(len(self.charts)):
            best, misses = 0.0, 0
            for index, penalty in enumerate(self.penalties[1:], start=1):
                required = self.exhaustive or (small and penalty >= _ALWAYS_TRIED)
                if misses >= _PATIENCE and not required:
                    break
                candidate = Candidate(chart, index)
                scores[candidate] = self.score([(fold, candidate) for fold in folds])
                gains[candidate] = _sure_gain(scores[candidate], constant, folds)
                misses = 0 if gains[candidate] > best else misses + 1
                best = max(best, gains[candidate])
        return Selection(max(gains, key=gains.__getitem__), scores)

    def nested_score(self, folds: Sequence[Fold]) -> Score:
        """Score each fold with the candidate that the other folds alone choose.

        The inner folds are the outer ones again, so two outer folds share each fit.
        """
        choices = []
        for outer in folds:
            inner_folds = [
                Fold(*(np.intersect1d(rows, outer.train) for rows in fold))
                for fold in folds
            ]
            usable = [
                fold
                for fold in inner_folds
                if len(fold.test) and len(np.unique(self.data.times[fold.train])) > 1
            ]
            # With nothing to choose by, nothing beats the constant.
            choices.append((outer, self.select(usable).chosen if usable else CONSTANT))
        return self.score(choices)

    def score(self, choices: Sequence[tuple[Fold, Candidate]]) -> Score:
        """Pool the errors that each fold's candidate makes on its test windows."""
        rows = np.concatenate([fold.test for fold, _ in choices])
        outcomes = [self._outcome(*choice) for choice in choices]
        losses, errors = np.hstack([outcome.errors for outcome in outcomes])
        weights, targets = self.loss.weights[rows], self.data.covariances[rows]
        shares = np.zeros(len(self.data))
        shares[rows] = losses * weights / (weights.sum() * self.loss.scale)
        size = self.data.weights[rows] @ inner(targets, targets)
        error = self.data.weights[rows] @ errors / size if size else np.inf
        converged = all(outcome.converged for outcome in outcomes)
        return Score(float(shares.sum()), float(error), shares, converged)

    def descend(self, fitter: Fitter) -> Iterator[Fit]:
        """Yield the fit at each finite penalty in turn."""
        start = None
        for penalty in self.penalties[1:]:
            fit = fitter.fit(penalty, start, self.tol, self.max_iter)
            start = fit.trial.unknowns
            yield fit

    def _outcome(self, fold: Fold, candidate: Candidate) -> _Outcome:
        others = np.setdiff1d(np.arange(len(self.data)), fold.train)
        training = self._trainings.setdefault(fold.train.tobytes(), _Training(others))
        if candidate.chart not in training.chains:
            chain = self._chain(fold.train, training.tested, candidate.chart)
            training.chains[candidate.chart] = chain
        while candidate not in training.outcomes:
            fitted, outcome = next(training.chains[candidate.chart])
            training.outcomes[fitted] = outcome
        errors, converged = training.outcomes[candidate]
        return _Outcome(errors[:, np.searchsorted(others, fold.test)], converged)

    def _chain(self, train: Array, tested: Array, chart: int) -> _Chain:
        part, judge = self.data.take(train), self.loss.restricted(tested)
        loss = type(self.loss)(part, self.loss.geometry)
        fitter = Fitter(self.charts[chart], loss, part, self.data.interval)

        def outcome(fit: Fit) -> _Outcome:
            points = fitter.predict(fit, self.data.times[tested])
            misses = points - self.data.covariances[tested]
            with np.errstate(all="ignore"):
                both = np.array([judge.separate_errors(points), inner(misses, misses)])
            return _Outcome(np.where(np.isfinite(both), both, np.inf), fit.converged)

        if chart == CONSTANT.chart:
            yield CONSTANT, outcome(fitter.fit(np.inf, None, self.tol, self.max_iter))
        for index, fit in enumerate(self.descend(fitter), start=1):
            yield Candidate(chart, index), outcome(fit)


def _sure_gain(score: Score, constant: Score, folds: Sequence[Fold]) -> float:
    """Return the fall in held-out loss, less its standard error over the folds.

    A weak gain is thus taken in part, by a heavier penalty, or not at all.
    """
    count = len(folds)
    if count < 2 or not np.isfinite([score.loss, constant.loss]).all():
        return -np.inf
    gains = constant.shares - score.shares
    totals = np.array([gains[fold.test].sum() for fold in folds])
    # Folds share training windows, so the plain standard error would be too small.
    variance = totals.var(ddof=1) * (1 / count + 1 / (count - 1))
    return float(count * (totals.mean() - np.sqrt(variance)))
