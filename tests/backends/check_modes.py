"""Forward mode and torch.func, against finite differences and plain loops."""

import geomstats.backend as gs
import numpy as np
import pytest
from spd_samples import (
    assert_close,
    metric_of,
    points,
    space_of,
    three_metrics,
    vectors,
)

import geomstats_covpath as cp

TORCH = "torch" in gs.__name__
pytestmark = [
    pytest.mark.skipif("numpy" in gs.__name__, reason="has no autodiff"),
    # PyTorch's own forward mode loads rules through its deprecated TorchScript.
    pytest.mark.filterwarnings("ignore:`torch.jit:DeprecationWarning"),
]
torch_only = pytest.mark.skipif(not TORCH, reason="tests PyTorch")
# Arguments: v for a tangent vector, p for a point.
SIGNATURES = {"inner_product": "vvp", "normalize": "vp", "exp": "vp"}
SIGNATURES |= {"log": "pp", "dist": "pp"}
every_method = pytest.mark.parametrize("method", SIGNATURES)

if TORCH:
    import torch
    from torch import func
    from torch.autograd import forward_ad

    def dual_mode(function, arguments, tangents):
        with forward_ad.dual_level(), torch.no_grad():
            duals = map(forward_ad.make_dual, arguments, tangents)
            return forward_ad.unpack_dual(function(*duals)).tangent

    FORWARD_MODES = [dual_mode, lambda *call: func.jvp(*call)[1]]

else:
    import autograd

    def dual_mode(function, arguments, tangents):
        return autograd.make_jvp(lambda x: function(*x))(arguments)(tangents)[1]

    FORWARD_MODES = [dual_mode]


def draw(kinds, *batches):
    rng = np.random.default_rng(0)
    return tuple(
        gs.array({"v": vectors, "p": points}[kind](rng, 3, *batch))
        for kind, batch in zip(kinds, batches, strict=False)
    )


def check_forward(function, arguments):
    rng = np.random.default_rng(1)
    tangents = tuple(gs.array(vectors(rng, 3, *x.shape[:-2])) for x in arguments)
    ahead, behind = (
        function(*(x + step * t for x, t in zip(arguments, tangents, strict=True)))
        for step in (1e-5, -1e-5)
    )
    for mode in FORWARD_MODES:
        assert_close(mode(function, arguments, tangents), (ahead - behind) / 2e-5, 1e-6)


@three_metrics
@every_method
def test_forward_mode(name, method):
    arguments = draw(SIGNATURES[method], (3, 1), (3,), ())
    check_forward(getattr(metric_of(name), method), arguments)


@three_metrics
def test_forward_mode_with_fixed_arguments_geodesics_and_projection(name):
    space, (p, q) = space_of(name), draw("pp", (), ())
    check_forward(lambda x: space.metric.squared_dist(x, q) + gs.trace(x), (p,))
    check_forward(lambda x: space.metric.log(np.eye(3), base_point=x), (p,))
    check_forward(lambda x, y: space.metric.geodesic(x, y)([0.3, 0.8]), (p, q))
    check_forward(space.projection, (gs.array(np.diag([-1.0, 2, 2.5])),))


def test_forward_mode_refuses_what_has_no_derivative():
    space, (p, q) = space_of("ai"), draw("pp", (2,), ())
    for mode in FORWARD_MODES:
        for function in (
            lambda x: space.metric.system_matrix(q, x),
            lambda x: space.metric.geodesic(x, q).action(),
            lambda x: cp.frechet_mean(space, x),
            lambda x: cp.spd_space(3, "bures-wasserstein", weight=x[0]),
            space.metric.dist_pairwise,
        ):
            with pytest.raises(NotImplementedError):
                mode(function, (p,), (p,))


@torch_only
@three_metrics
@every_method
def test_vmap_is_a_loop_and_composes_with_grad(name, method):
    function = getattr(metric_of(name), method)
    # The mapped axis is not the first, and the last argument has a batch of its own.
    first, *rest = draw(SIGNATURES[method], (1, 3), (3,), (3,))
    axes = (1, *[None] * len(rest))

    def scalar(*arguments):
        return function(*arguments).sin().sum()

    def reverse_mode(*arguments):
        leaves = [x.clone().requires_grad_() for x in arguments]
        return torch.autograd.grad(scalar(*leaves), leaves)

    looped = torch.stack([function(x, *rest) for x in first.unbind(1)])
    assert_close(func.vmap(function, axes)(first, *rest), looped)
    every = tuple(range(len(axes)))
    looped = [reverse_mode(x, *rest) for x in first.unbind(1)]
    mapped = func.vmap(func.grad(scalar, every), axes)(first, *rest)
    summed = func.grad(lambda *x: func.vmap(scalar, axes)(*x).sum(), every)(
        first, *rest
    )
    for position in every:
        expected = torch.stack([gradients[position] for gradients in looped])
        assert_close(mapped[position], expected, 1e-8)
    assert_close(summed[-1], expected.sum(0), 1e-8)


@torch_only
@three_metrics
def test_vmap_takes_the_methods_without_a_derivative(name):
    metric = metric_of(name)
    for method, kinds in {
        "system_matrix": "vp",
        "cost": "vp",
        "inner_coproduct": "vvp",
        "parallel_transport": "vpv",
        "curvature": "vvvp",
        "sectional_curvature": "vvp",
    }.items():
        function, arguments = getattr(metric, method), draw(kinds, *[(2,)] * 4)
        assert_close(func.vmap(function)(*arguments), function(*arguments))


@torch_only
@three_metrics
def test_jacobians_agree_in_every_mode(name):
    metric, (p, q) = metric_of(name), draw("pp", (), (2,))
    expected = torch.autograd.functional.jacobian(metric.log, (p, q))
    for jacobian in (func.jacrev, func.jacfwd):
        for pair in zip(jacobian(metric.log, (0, 1))(p, q), expected, strict=True):
            assert_close(*pair, 1e-8)


@torch_only
def test_nested_vmap_constants_and_float32():
    metric, (p, q) = metric_of("ai"), draw("pp", (2,), (4,))
    table = func.vmap(func.vmap(metric.dist, (None, 0)), (0, None))(p, q)
    assert_close(table, metric.dist(p[:, None], q))
    assert_close(func.vmap(lambda x: metric.dist(x, q.numpy().copy()))(p), table)
    eye = torch.eye(3, dtype=torch.int64)
    gradient = func.grad(metric.squared_dist)(np.e * eye.float(), eye)
    assert gradient.dtype == torch.float32
    assert_close(gradient, 2 / np.e * np.eye(3), 1e-6)
    with pytest.raises(ValueError, match=r"point_a is not positive definite at.*\[1\]"):
        func.vmap(metric.dist)(torch.stack([p[0], -p[1]]), p)


@torch_only
def test_mixed_second_derivatives_raise():
    metric, (p, q) = metric_of("ai"), draw("pp", (), ())

    def function(x):
        return metric.squared_dist(x, q) + (x**3).sum()

    def forward_over_reverse(x):
        with forward_ad.dual_level():
            dual = forward_ad.make_dual(x.clone().requires_grad_(), q)
            torch.autograd.grad(function(dual), dual)

    def reverse_over_forward(x):
        with forward_ad.dual_level():
            dual = forward_ad.make_dual(x.clone().requires_grad_(), q)
            forward_ad.unpack_dual(function(dual)).tangent.backward()

    pairs = [
        (a, b) for a in (func.jacrev, func.jacfwd) for b in (func.jacrev, func.jacfwd)
    ]
    for second in (
        *(outer(inner(function)) for outer, inner in pairs),
        *(forward_over_reverse, reverse_over_forward),
        lambda x: torch.autograd.functional.jvp(function, x, q),
    ):
        with pytest.raises(NotImplementedError, match="Second and higher"):
            second(p)


@torch_only
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning" if TORCH else "error")
def test_recorders_and_unsupported_batching_raise():
    metric, (p, q) = metric_of("ai"), draw("pp", (2,), (2,))
    for attempt in (
        lambda: torch.jit.trace(lambda x: metric.dist(x, q) + x.sum(), p),
        lambda: func.linearize(lambda x: metric.dist(x, q), p),
        lambda: func.grad(lambda x: cp.frechet_mean(space_of("ai"), x).sum())(p),
        lambda: func.vmap(metric.dist_pairwise)(torch.stack([p, q])),
        lambda: torch.autograd.functional.jacobian(metric.dist, (p, q), vectorize=True),
    ):
        with pytest.raises(NotImplementedError, match="torch.func"):
            attempt()


@torch_only
@pytest.mark.parametrize("precision", ["float16", "bfloat16"])
def test_half_precisions_give_float32(precision):
    metric = metric_of("ai")
    p, q = (x.to(getattr(torch, precision)) for x in draw("pp", (), ()))
    distance = metric.dist(p.requires_grad_(), q)
    assert distance.dtype == torch.float32
    assert_close(distance.detach(), metric.dist(p.detach().double(), q.double()), 1e-6)
    distance.backward()
    expected = func.grad(metric.dist)(p.detach().double(), q.double())
    assert_close(p.grad.double(), expected, 1e-2)
