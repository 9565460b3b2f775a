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


class Selection(NamedTuple):
    chosen: Candidate
    scores: dict[Candidate, Score]


@dataclass
class _Training:
    """The fits to one set of windows, and their errors on the others."""

    tested: Array
    errors: dict[Candidate, Array] = field(default_factory=dict)
    chains: dict[int, Iterator[tuple[Candidate, Array]]] = field(default_factory=dict)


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
    max_iter: int | None
    _trainings: dict[bytes, _Training] = field(default_factory=dict)

    def select(self, folds: Sequence[Fold]) -> Selection:
        """Return the candidate whose gain on the constant is surest."""
        scores = {CONSTANT: self.score([(fold, CONSTANT) for fold in folds])}
        patient = self.exhaustive or Fitter.is_dense(self.data)
        for chart in range(len(self.charts)):
            best, misses = scores[CONSTANT].loss, 0
            for index, penalty in enumerate(self.penalties[1:], start=1):
                required = self.exhaustive or (patient and penalty >= _ALWAYS_TRIED)
                if misses >= _PATIENCE and not required:
                    break
                candidate = Candidate(chart, index)
                score = self.score([(fold, candidate) for fold in folds])
                scores[candidate] = score
                misses = 0 if score.loss < best else misses + 1
                best = min(best, score.loss)
        gains = {
            candidate: _sure_gain(score, scores[CONSTANT], folds)
            for candidate, score in scores.items()
        }
        winner = max(gains, key=gains.__getitem__)
        return Selection(winner if gains[winner] > _LEAST_GAIN else CONSTANT, scores)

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
        losses, errors = np.hstack([self._errors(*choice) for choice in choices])
        weights, targets = self.loss.weights[rows], self.data.covariances[rows]
        shares = np.zeros(len(self.data))
        shares[rows] = losses * weights / (weights.sum() * self.loss.scale)
        size = self.data.weights[rows] @ inner(targets, targets)
        error = self.data.weights[rows] @ errors / size if size else np.inf
        return Score(float(shares.sum()), float(error), shares)

    def descend(self, fitter: Fitter) -> Iterator[Fit]:
        """Yield the fit at each finite penalty in turn."""
        start = None
        for penalty in self.penalties[1:]:
            fit = fitter.fit(penalty, start, self.tol, self.max_iter)
            start = fit.trial.unknowns
            yield fit

    def _errors(self, fold: Fold, candidate: Candidate) -> Array:
        """Return the loss and the squared miss of each test window."""
        others = np.setdiff1d(np.arange(len(self.data)), fold.train)
        training = self._trainings.setdefault(fold.train.tobytes(), _Training(others))
        if candidate.chart not in training.chains:
            chain = self._chain(fold.train, training.tested, candidate.chart)
            training.chains[candidate.chart] = chain
        while candidate not in training.errors:
            fitted, errors = next(training.chains[candidate.chart])
            training.errors[fitted] = errors
        return training.errors[candidate][:, np.searchsorted(others, fold.test)]

    def _chain(
        self, train: Array, tested: Array, chart: int
    ) -> Iterator[tuple[Candidate, Array]]:
        part, judge = self.data.take(train), self.loss.restricted(tested)
        loss = type(self.loss)(part, self.loss.geometry)
        fitter = Fitter(self.charts[chart], loss, part, self.data.interval)

        def errors(fit: Fit) -> Array:
            points = fitter.predict(fit, self.data.times[tested])
            misses = points - self.data.covariances[tested]
            with np.errstate(all="ignore"):
                both = np.array([judge.separate_errors(points), inner(misses, misses)])
            return np.where(np.isfinite(both), both, np.inf)

        if chart == CONSTANT.chart:
            yield CONSTANT, errors(fitter.fit(np.inf, None, self.tol, self.max_iter))
        for index, fit in enumerate(self.descend(fitter), start=1):
            yield Candidate(chart, index), errors(fit)


def _sure_gain(score: Score, constant: Score, folds: Sequence[Fold]) -> float:
    """Return the fall in held-out loss, less its standard error over the folds.

    A weak gain is thus taken in part, by a heavier penalty, or not at all.
    """
    if not np.isfinite(score.loss):
        return -np.inf
    gains = constant.shares - score.shares
    totals = np.array([gains[fold.test].sum() for fold in folds])
    spread = totals.std(ddof=1) if len(totals) > 1 else np.inf
    return float(totals.sum() - spread * np.sqrt(len(totals)))
