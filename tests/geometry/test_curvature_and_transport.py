import numpy as np
import pytest
from geomstats.geometry.spd_matrices import SPDMatrices
from spd_samples import (
    assert_close,
    every_metric,
    metric_of,
    points,
    three_metrics,
    vectors,
    wls,
)


@every_metric
@pytest.mark.parametrize("condition", [10, 1e4])
def test_transport_is_isometric_and_carries_the_velocity(name, condition):
    rng, metric = np.random.default_rng(0), metric_of(name)
    (p, q), (u, v) = points(rng, 3, 2, 3, condition=condition), vectors(rng, 3, 2, 3)
    velocity = metric.log(q, p)
    a, b, arrival = metric.parallel_transport([u, v, velocity], p, end_point=q)
    lengths = metric.norm(u, p) * metric.norm(v, p)
    error = metric.inner_product(a, b, q) - metric.inner_product(u, v, p)
    assert np.all(np.abs(error) < 1e-8 * lengths)
    assert_close(metric.norm(a, q), metric.norm(u, p), 1e-8)
    assert_close(arrival, -metric.log(p, q), 1e-8)
    assert_close(metric.parallel_transport(u, p, direction=velocity), a)


@three_metrics
def test_transport_agrees_with_the_pole_ladder(name):
    rng, metric = np.random.default_rng(1), metric_of(name)
    point, (vector, direction) = points(rng, 3), vectors(rng, 3, 2, size=0.4)
    moved = metric.parallel_transport(vector, point, direction)
    ladder = metric.ladder_parallel_transport(
        vector, point, direction, n_rungs=40, scheme="pole", alpha=2
    )
    assert_close(ladder["transported_tangent_vec"], moved, 2e-4)
    assert np.linalg.norm(moved - vector) > 0.02 * np.linalg.norm(vector)


def test_affine_invariant_transport_equals_the_built_in():
    rng = np.random.default_rng(2)
    (p, q), vector = points(rng, 4, 2), vectors(rng, 4)
    expected = SPDMatrices(4).metric.parallel_transport(vector, p, end_point=q)
    for metric in (metric_of("ai", 4), wls(4, -1)):
        assert_close(metric.parallel_transport(vector, p, end_point=q), expected, 1e-9)


def orthonormal_pair(metric, rng, point):
    u, v = metric.normalize(vectors(rng, len(point), 2), point)
    return u, metric.normalize(v - metric.inner_product(u, v, point) * u, point)


@every_metric
@pytest.mark.parametrize("condition", [1, 5])
def test_sectional_curvature_is_how_geodesics_spread(name, condition):
    """The squared distance after time t is 2 t^2 - K t^4 / 3, and so on."""
    rng, metric = np.random.default_rng(3), metric_of(name)
    point = points(rng, 3, condition=condition)
    u, v = orthonormal_pair(metric, rng, point)
    t = np.array([2e-3, -2e-3])[:, None, None]
    squares = metric.squared_dist(metric.exp(t * u, point), metric.exp(t * v, point))
    measured = 3 * (2 * 2e-3**2 - squares.mean()) / 2e-3**4
    assert_close(metric.sectional_curvature(u + v, 3 * v, point), measured, 1e-3)


@every_metric
def test_curvature_tensor_has_its_symmetries_and_sections(name):
    rng, metric = np.random.default_rng(4), metric_of(name)
    point, (a, b, c, d) = points(rng, 3), vectors(rng, 3, 4)

    def form(w, x, y, z):
        return metric.inner_product(metric.curvature(w, x, y, point), z, point)

    assert_close(form(a, b, c, d), form(c, d, a, b))
    assert_close(form(a, b, c, d), -form(a, b, d, c))
    assert_close(form(a, b, c, d), -form(b, c, a, d) - form(c, a, b, d))
    u, v = orthonormal_pair(metric, rng, point)
    assert_close(form(u, v, v, u), metric.sectional_curvature(u, v, point))


def test_signs_of_curvature():
    rng = np.random.default_rng(5)
    arguments = *vectors(rng, 4, 2, 50), points(rng, 4, 50)
    assert np.all(metric_of("ai", 4).sectional_curvature(*arguments) < 0)
    assert np.all(metric_of("bw", 4).sectional_curvature(*arguments) > 0)


def test_parallel_vectors_span_no_plane():
    with pytest.raises(ValueError, match="no plane"):
        metric_of("ai").sectional_curvature(np.eye(3), 2 * np.eye(3), np.eye(3))


@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("name", ["bw", "weighted-bw", "wls-0.3", "wls-inf"])
def test_log_inverts_exp_within_the_injectivity_radius(name, n):
    metric, point = metric_of(name, n), points(np.random.default_rng(n), n, 100)
    unit = metric.random_unit_tangent_vec(point, random_state=n)
    vector = 0.99 * metric.injectivity_radius(point)[:, None, None] * unit
    assert_close(metric.log(metric.exp(vector, point), point), vector, 1e-7)


def test_injectivity_radius_is_sharp():
    point = np.diag([4.0, 9.0])
    assert metric_of("ai", 2).injectivity_radius(point) == np.inf
    assert_close(metric_of("bw", 2).injectivity_radius(point), 2.0)
    # In the paper's first example, the diagonal path stops being shortest here.
    threshold = np.log(2) / (6 - np.log(2))
    radius, length = wls(2, threshold).injectivity_radius(point), np.log(2) / np.sqrt(2)
    assert 0.999 * length < radius <= length
