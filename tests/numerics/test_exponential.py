"""Flows and their derivatives, against SciPy's expm and expm_frechet."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, expm_frechet
from spd_samples import SEEDS, assert_close

from geomstats_covpath.numerics.exponential import ExponentialFlow, LinearFlow

TIMES = np.array([-0.5, -0.1, 0.0, 0.3, 0.5])


def check_derivatives(flow, changes, direction, rng):
    """`changes` is the derivative of the flow's values along `direction`."""
    cotangents, left, right = rng.standard_normal((3, *changes.shape))
    pulled = np.vdot(flow.pullback(cotangents), direction)
    scale = np.linalg.norm(cotangents) * np.linalg.norm(changes)
    assert abs(pulled - np.vdot(cotangents, changes)) < 1e-11 * scale
    pushed = np.einsum("kaib,i->kab", flow.jacobian(left, right), direction.ravel())
    assert_close(pushed, left @ changes @ right, 1e-11)


def check_exponential(matrix, rng):
    flow, direction = ExponentialFlow(matrix, TIMES), rng.standard_normal(matrix.shape)
    for value, time in zip(flow.values, TIMES, strict=True):
        assert_close(value, expm(time * matrix), 1e-11)
    changes = np.array([expm_frechet(t * matrix, t * direction)[1] for t in TIMES])
    check_derivatives(flow, changes, direction, rng)


@pytest.mark.parametrize("size", [1e-9, 0.03, 0.5, 3.0, 20.0])
@given(seed=SEEDS, n=st.integers(1, 6))
def test_exponential_of_any_size(size, seed, n):
    rng = np.random.default_rng(seed)
    check_exponential(size * rng.standard_normal((n, n)), rng)


@pytest.mark.parametrize(
    "matrix",
    [
        np.zeros((3, 3)),
        2 * np.eye(3),
        np.eye(3) + 5 * np.eye(3, k=1),
        1e3 * np.eye(3, k=1),
        np.array([[1, 1e4], [0, -1]]),
        np.array([[0, 200.0], [-200, 0]]),
    ],
    ids=["zero", "repeated", "defective", "nilpotent", "far from normal", "fast turn"],
)
def test_exponential_needs_no_eigenvectors(matrix):
    check_exponential(matrix, np.random.default_rng(0))


@pytest.mark.parametrize("size", [1e4, 1e200, np.inf, np.nan])
def test_overflow_is_not_finite(size):
    with np.errstate(all="ignore"):
        flow = ExponentialFlow(np.full((2, 2), size), TIMES)
    assert not np.isfinite(flow.values[-1]).any()


def test_linear_flow():
    rng = np.random.default_rng(0)
    matrix, direction = rng.standard_normal((2, 4, 4))
    flow = LinearFlow(matrix, TIMES)
    assert_close(flow.values[3], np.eye(4) + 0.3 * matrix)
    changes = LinearFlow(matrix + direction, TIMES).values - flow.values
    check_derivatives(flow, changes, direction, rng)
