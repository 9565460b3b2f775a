"""Channels in different units, and input in less than double precision."""

import numpy as np
import pytest
from hypothesis import given
from spd_samples import (
    SEEDS,
    assert_close,
    metric_of,
    orthogonal,
    points,
    space_of,
    sym,
    three_metrics,
    vectors,
)

import geomstats_covpath as cp

VOLTS_AND_TESLAS = np.outer(*[[1e-5, 1e-5, 1e-13]] * 2)


@given(SEEDS)
def test_the_affine_invariant_metric_ignores_each_channel_s_unit(seed):
    rng, space = np.random.default_rng(seed), space_of("ai", 4)
    units = 10 ** rng.uniform(-30, 10, 4)
    scales, ratios = np.outer(units, units), np.divide.outer(units, units)
    (p, q), (u, v) = points(rng, 4, 2, 3, condition=100), vectors(rng, 4, 2, size=0.05)
    metric = space.metric

    def results(scales, ratios):
        start, end, vector = scales * p, scales * q, scales * u
        path = metric.geodesic(start, end)
        return [
            *(metric.dist(start, end), metric.dist(start[0], end[0])),
            *(metric.dist_pairwise(start), metric.cost(ratios * u, start)),
            metric.sectional_curvature(vector, scales * v, start),
            *(metric.log(end, start) / scales, metric.exp(vector, start) / scales),
            metric.parallel_transport(vector, start, end_point=end) / scales,
            *(path(0.3) / scales, space.projection(start) / scales),
            *(path.system_matrix(0.3) / ratios, path.transition(0.3) / ratios),
        ]

    for pair in zip(results(scales, ratios), results(1, 1), strict=True):
        assert_close(*pair, 1e-9)
    assert space.belongs(scales * p).all()


def test_faults_in_a_faint_channel_are_not_hidden_by_the_others():
    faults = {
        "not positive definite": [[1, 0, 2], [0, 1, 0], [2, 0, 1]],
        "singular": [[1, 0, 1], [0, 1, 0], [1, 0, 1]],
        "not symmetric": [[1, 0, 0.5], [0, 1, 0], [0, 0, 1]],
    }
    for message, fault in faults.items():
        with pytest.raises(ValueError, match=f"point_a is (numerically )?{message}"):
            metric_of("ai").dist(VOLTS_AND_TESLAS * fault, np.eye(3))


@pytest.mark.parametrize("name", ["bw", "wls-0.3"])
def test_metrics_that_depend_on_units_name_them_as_the_cause(name):
    with pytest.raises(ValueError, match="rescale them, or use the affine-invariant"):
        metric_of(name).dist(VOLTS_AND_TESLAS * np.eye(3), np.eye(3))


def test_a_bures_weight_can_make_up_for_the_units():
    p, q = points(np.random.default_rng(0), 3, 2)
    weight = np.eye(3) / VOLTS_AND_TESLAS
    metric = cp.spd_space(3, "bures-wasserstein", weight=weight).metric
    pair = VOLTS_AND_TESLAS * p, VOLTS_AND_TESLAS * q
    assert_close(metric.dist(*pair), metric_of("bw").dist(p, q))
    assert_close(metric.exp(metric.log(*pair), pair[1]) / VOLTS_AND_TESLAS, p)


@three_metrics
def test_float32_is_judged_by_its_numbers(name):
    # A network's output: eigenvalues clamped at 1e-4, multiplied out in float32.
    basis = orthogonal(np.random.default_rng(1), 6, 2).astype(np.float32)
    pair = (basis * np.float32([1e-4, 1e-4, 1, 100, 200, 300])) @ basis.mT
    space = space_of(name, 6)
    assert space.belongs(pair).all()
    expected = space.metric.dist(*sym(pair.astype(float)))
    assert_close(space.metric.dist(*pair), expected, 1e-6)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_a_point_that_rounding_made_singular_names_the_type(dtype):
    point = np.array([[1, 1], [1, 1 + 1e-9]], dtype=dtype)
    with pytest.raises(ValueError, match=f"singular.*{dtype.__name__}.*float64"):
        metric_of("ai", 2).dist(point, np.eye(2))


@three_metrics
def test_float16_gives_float32(name):
    pair = points(np.random.default_rng(2), 3, 2).astype(np.float16)
    log = metric_of(name).log(*pair)
    assert log.dtype == np.float32
    assert_close(log, metric_of(name).log(*pair.astype(float)), 1e-6)


def test_exp_is_not_rounded_to_a_singular_matrix():
    space, vector = space_of("ai", 2), np.full((2, 2), 12, dtype=np.float32)
    eye = np.eye(2, dtype=np.float32)
    assert space.belongs(space.metric.exp(vector, eye))
    assert space.metric.exp(vector / 12, eye).dtype == np.float32
