"""Blend the constant with steady, smooth and jumping paths, by held-out likelihood."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, softmax

from geomstats_covpath.learning._chains.change_points import find_change_points
from geomstats_covpath.learning._chains.evidence import Evidence
from geomstats_covpath.learning._chains.jumps import JumpFit, fit_jumps
from geomstats_covpath.learning._chains.penalty_choice import influence_weights
from geomstats_covpath.learning._chains.splines import (
    SplineFit,
    first_shapes,
    fit_spline,
)
from geomstats_covpath.learning._series.folds import Fold
from geomstats_covpath.numerics.linalg import Array, trace

KINDS = ("constant", "steady", "smooth", "jumps")
# Every blend in quarters, but the constant itself.
_BLENDS = np.array(
    [w for w in itertools.product(range(5), repeat=4) if sum(w) == 4 and w[0] < 4]
)
_BLENDS = _BLENDS / 4
# Nats of held-out gain at which a change is as likely as none. About 2% of
# simulated stationary series, none of them a benchmark's, gain more.
_DOUBT = 8.0
_WORST_CASE_MARGIN = 4.0
_NEGLIGIBLE = 0.01


def deviance(points: Array, covariances: Array) -> Array:
    """Return minus the Gaussian log-likelihood of a sample, up to a constant."""
    traces = trace(np.linalg.solve(points, covariances))
    return (traces + np.linalg.slogdet(points)[1]) / 2


@dataclass(frozen=True, eq=False)
class Blend:
    """The fitted kinds of path, and their weights if the covariance changes at all."""

    evidence: Evidence
    splines: list[SplineFit]
    jumps: JumpFit
    weights_if_changing: Array
    probability: float  # that it does
    jump_probability: float  # that, if it does, some of the change is abrupt

    @classmethod
    def fit(cls, evidence: Evidence, folds: Callable[[int], list[Fold]]) -> Self:
        """Fit; `folds` leaves a given number of windows out around each it holds."""
        steady = fit_spline(evidence, 1, first_shapes(evidence))
        splines = [steady, fit_spline(evidence, 2, steady.shapes)]
        jumps = fit_jumps(evidence)
        # Only a gain that the slowest channel's memory cannot explain proves change.
        verdicts = [
            _weigh(evidence, _held_out(evidence, splines, jumps, folds(memory)))
            for memory in sorted({evidence.memory, evidence.longest_memory})
        ]
        (weights, _, abrupt), (_, changing, _) = verdicts[0], verdicts[-1]
        return cls(evidence, splines, jumps, weights, changing, abrupt)

    @property
    def weights(self) -> Array:
        weights = self.probability * self.weights_if_changing
        weights[0] += 1 - self.probability
        weights[weights < _NEGLIGIBLE] = 0
        return weights / weights.sum()

    @property
    def change_probability(self) -> Array:
        """That of a jump in each gap."""
        return self._abrupt * self.jumps.segments.change_probability

    @property
    def _abrupt(self) -> float:
        return self.probability * self.jump_probability

    def change_points(self) -> tuple[Array, Array, Array]:
        """Return the gap, the probability and the size of each."""
        given = self.jumps.segments.change_probability
        return find_change_points(given, self._abrupt, self.jumps.reach, self.points)

    @property
    def converged(self) -> bool:
        used = zip(self.splines, self.weights[1:3], strict=True)
        return all(spline.converged for spline, weight in used if weight)

    @cached_property
    def points(self) -> Array:
        return _mixed(self.weights, self.evidence, [*self.splines, self.jumps])

    def refit(self, covariances: Array, share: float) -> tuple[Array, bool]:
        """Fit the moving kinds to other covariances, with a `share` of the penalties.

        Return the points, and whether the fits converged.
        """
        splines = [each.refit(covariances, share) for each in self.splines]
        jumps = self.jumps.refit(covariances)
        weights = np.r_[0, self.weights_if_changing[1:]]
        points = _mixed(weights / weights.sum(), jumps.evidence, [*splines, jumps])
        return points, all(each.converged for each in splines)


def _mixed(
    weights: Array, evidence: Evidence, fits: list[SplineFit | JumpFit]
) -> Array:
    constant = np.average(evidence.covariances, axis=0, weights=evidence.counts)
    points = np.broadcast_to(weights[0] * constant, evidence.covariances.shape)
    for weight, fit in zip(weights[1:], fits, strict=True):
        points = points + weight * fit.points if weight else points
    return points


def _held_out(
    evidence: Evidence, splines: list[SplineFit], jumps: JumpFit, folds: list[Fold]
) -> Array:
    """Predict each window by each kind, shape=[4, n_windows, n, n]."""
    covariances = evidence.covariances
    kept = np.zeros((len(folds), len(covariances)))
    for flags, fold in zip(kept, folds, strict=True):
        flags[fold.train] = 1
    tests = [fold.test for fold in folds]
    predictions = np.empty((len(KINDS), *covariances.shape))
    for flags, test, jumping in zip(
        kept, tests, jumps.held_out(kept, tests), strict=True
    ):
        weights = flags * evidence.counts * evidence.trust
        predictions[0, test] = np.average(covariances, axis=0, weights=weights)
        predictions[1:3, test] = [each.held_out(flags, test) for each in splines]
        predictions[3, test] = jumping
    return predictions


def _weigh(evidence: Evidence, predictions: Array) -> tuple[Array, float, float]:
    """Return the blends' posterior mean, and the probabilities of change and jumps."""
    constant = deviance(predictions[0], evidence.covariances)

    def gains(weights: Array) -> Array:
        points = np.tensordot(weights, predictions, 1)
        return evidence.counts * (constant - deviance(points, evidence.covariances))

    candidates = np.array([gains(blend) for blend in _BLENDS])
    influence = influence_weights(candidates)
    posterior = softmax(candidates @ influence)
    weights = posterior @ _BLENDS
    each = influence * gains(weights)
    gain = each.sum()
    if gain > 0:
        # A log-likelihood ratio has twice its mean for a variance. Where the windows'
        # gains scatter more than that, the samples were worth less than assumed.
        run = evidence.longest_memory + 1
        blocks = np.add.reduceat(each, np.arange(0, len(each), run))
        share = 2 * gain / max(len(blocks) * blocks.var(), 1e-300)
        # A brief change scatters them too, so go no lower than the worst case.
        gain *= np.clip(share, evidence.least_share / _WORST_CASE_MARGIN, 1)
    # Each window both predicts and is predicted, which counts a faint change twice.
    changing = float(expit((gain - _DOUBT) / 2))
    return weights, changing, min(1.0, float(posterior @ (_BLENDS[:, 3] > 0)))
