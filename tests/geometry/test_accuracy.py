"""Distances where float64 formulas lose digits, against 60-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from spd_samples import assert_close, every_metric, metric_of, points, vectors


@mpmath.workdps(60)
def exact_dist(name, first, second):
    a, b = mpmath.matrix(first.tolist()), mpmath.matrix(second.tolist())
    lower = mpmath.cholesky(a)
    outer = lower**-1 if name == "ai" else lower.T
    values = mpmath.eigsy(outer * b * outer.T, eigvals_only=True)
    if name == "ai":
        return float(mpmath.norm([mpmath.log(value) for value in values]))
    traces = sum(a[i, i] + b[i, i] for i in range(a.rows))
    return float(mpmath.sqrt(traces - 2 * sum(map(mpmath.sqrt, values))))


def errors(name, first, second):
    exact = [exact_dist(name, *pair) for pair in zip(first, second, strict=True)]
    return np.abs(metric_of(name, 5).dist(first, second) / exact - 1)


@pytest.mark.parametrize("name", ["ai", "bw"])
def test_ill_conditioned_points(name):
    pairs = points(np.random.default_rng(0), 5, 2, 15, condition=1e10)
    assert np.median(errors(name, *pairs)) <= 1e-7


@pytest.mark.parametrize("name", ["ai", "bw"])
@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6, 1e-8, 1e-13])
def test_close_points(name, gap):
    rng = np.random.default_rng(1)
    start = points(rng, 5, 6)
    assert errors(name, start, start + vectors(rng, 5, 6, size=gap)).max() <= 1e-8


@every_metric
@pytest.mark.parametrize("condition", [1, 10, 1e10])
def test_a_point_is_at_distance_zero_from_itself(name, condition):
    metric = metric_of(name, 5)
    cloud = points(np.random.default_rng(2), 5, 10, condition=condition)
    assert not metric.dist(cloud, cloud).any()
    assert not metric.log(cloud, cloud).any()


@every_metric
@pytest.mark.parametrize("gap", [1e-8, 1e-13])
def test_close_points_are_as_far_apart_as_their_difference_is_long(name, gap):
    rng, metric = np.random.default_rng(3), metric_of(name, 5)
    start = points(rng, 5, 10)
    end = start + vectors(rng, 5, 10, size=gap)
    assert_close(metric.dist(start, end), metric.norm(end - start, start), 1e-6)
    assert_close(metric.log(end, start), end - start, 1e-6)
