"""Array types under the active backend, and its derivatives against differences."""

import geomstats.backend as gs
import numpy as np
import pytest
from spd_samples import (
    assert_close,
    every_metric,
    metric_of,
    points,
    space_of,
    three_metrics,
    vectors,
)

import geomstats_covpath as cp

TORCH = "torch" in gs.__name__
differentiable = pytest.mark.skipif("numpy" in gs.__name__, reason="has no autodiff")
# Arguments: v for a tangent vector, p for a point.
SIGNATURES = {
    "inner_product": "vvp",
    "norm": "vp",
    "exp": "vp",
    "log": "pp",
    "squared_dist": "pp",
    "dist": "pp",
}

if TORCH:
    import torch

    def gradient(function, position, arguments):
        leaves = [gs.array(argument).requires_grad_() for argument in arguments]
        return torch.autograd.grad(function(*leaves), leaves[position])[0].numpy()

    def second_derivative(function, argument):
        return torch.autograd.functional.hessian(function, gs.array(argument))

else:
    import autograd

    def gradient(function, position, arguments):
        return autograd.grad(function, position)(*arguments)

    def second_derivative(function, argument):
        return autograd.hessian(function)(argument)


def check_gradients(function, arguments, rng):
    weights = gs.array(rng.standard_normal(tuple(function(*arguments).shape)))

    def scalar(*values):
        return gs.sum(
            weights * function(*(v if is_array(v) else gs.array(v) for v in values))
        )

    for position, argument in enumerate(arguments):
        steps = vectors(rng, 3, 3, *argument.shape[:-2], size=1e-5)

        def moved(step, position=position):
            values = list(arguments)
            values[position] = values[position] + step
            return float(scalar(*values))

        slopes = np.tensordot(
            steps, gradient(scalar, position, arguments), argument.ndim
        )
        assert_close(slopes, [(moved(step) - moved(-step)) / 2 for step in steps], 1e-6)


def is_array(value):
    return not (TORCH and isinstance(value, np.ndarray))


@three_metrics
@pytest.mark.parametrize("dtype", [gs.float32, gs.float64])
def test_results_are_the_backend_s_arrays(name, dtype):
    space, rng = space_of(name), np.random.default_rng(0)
    p, q = gs.cast(gs.array(points(rng, 3, 2, 2)), dtype)
    metric, v = space.metric, (q - p) / 10
    path = metric.geodesic(p, q)
    results = [
        *(metric.exp(v, p), metric.log(q, p), metric.dist(p, q), metric.cost(v, p)),
        *(metric.system_matrix(v, p), metric.parallel_transport(v, p, end_point=q)),
        *(metric.dist_pairwise(p), metric.random_unit_tangent_vec(p), path.action()),
        *(path(gs.linspace(0, 1, 3)), path.system_matrix(0.5), path.sample(0.5)),
        *(cp.frechet_mean(space, p), space.projection(p), metric.normalize(v, p)),
    ]
    assert {(type(result), result.dtype) for result in results} == {(type(p), p.dtype)}


@differentiable
@every_metric
@pytest.mark.parametrize("method", SIGNATURES)
@pytest.mark.parametrize("case", ["broadcast", "identity", "repeated"])
def test_first_derivatives(name, method, case):
    rng, kinds = np.random.default_rng(1), SIGNATURES[method]
    batch = (3, 1) if case == "broadcast" else ()
    arguments = [{"v": vectors, "p": points}[kind](rng, 3, *batch) for kind in kinds]
    if case == "broadcast":
        arguments[-1] = points(rng, 3, 2)
    elif case == "identity":
        arguments[-1] = np.eye(3)
    else:
        arguments[0], arguments[-1] = np.diag([0.5, 0.5, 0.7]), np.diag([1.0, 1, 3])
    check_gradients(getattr(metric_of(name), method), arguments, rng)


@differentiable
@every_metric
def test_derivatives_at_zero_velocity_and_equal_points(name):
    rng, metric, eye = np.random.default_rng(2), metric_of(name), np.eye(3)
    for point in (eye, points(rng, 3)):
        check_gradients(metric.log, [point, point], rng)
        check_gradients(metric.exp, [0 * eye, point], rng)
        for method in (metric.dist, metric.squared_dist):
            assert not gradient(method, 0, [point, point]).any()


@differentiable
@three_metrics
def test_derivatives_through_geodesics_scaling_and_projection(name):
    rng, space = np.random.default_rng(3), space_of(name)
    pair, times = list(points(rng, 3, 2)), [0.3, 0.8]
    check_gradients(lambda p, q: space.metric.geodesic(p, q)(times), pair, rng)
    check_gradients((2.0 * space.metric).dist, pair, rng)
    check_gradients(space.projection, [np.diag([-1.0, 2, 2.5])], rng)
    check_gradients(lambda c, p: cp.shooting_map(c, p, -0.7), pair, rng)


@differentiable
def test_derivative_of_a_stopped_exp():
    rng = np.random.default_rng(4)
    arguments = [vectors(rng, 3, size=10), points(rng, 3)]
    with pytest.warns(cp.ConeBoundaryWarning):
        check_gradients(metric_of("bw").exp, arguments, rng)


@differentiable
@three_metrics
def test_unsupported_derivatives_raise(name):
    metric = metric_of(name)
    p, q = points(np.random.default_rng(5), 3, 2)
    fixed = gs.array(q)
    for function in (
        lambda x: metric.squared_dist(x, fixed),
        lambda x: gs.sum(metric.log(x, fixed)),
        lambda x: gs.sum(metric.exp(x, fixed)),
        lambda x: metric.inner_product(fixed, fixed, x),
    ):
        with pytest.raises(NotImplementedError, match="Second and higher"):
            second_derivative(function, p)
    for function in (
        lambda x: gs.sum(metric.parallel_transport(fixed, x, end_point=fixed)),
        lambda x: metric.geodesic(x, fixed).action(),
    ):
        with pytest.raises(NotImplementedError, match="no derivative"):
            gradient(function, 0, [p])
