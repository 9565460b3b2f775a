"""The solver's derivatives, and the inequalities behind its certificates."""

import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.linalg import expm
from spd_samples import SEEDS, assert_close, points

from geomstats_covpath.numerics.linalg import Frame, skew
from geomstats_covpath.numerics.wls import certificates, energy
from geomstats_covpath.numerics.wls.homotopies import ShootingEquation


def problem(rng, n, alpha, condition=20):
    ends = map(Frame.eigen, points(rng, n, 2, 1, condition=condition))
    return energy.make_pair(*ends, alpha)


@pytest.mark.parametrize("n", [2, 3, 6])
def test_taylor_remainder_is_of_third_order(n):
    rng = np.random.default_rng(n)
    pair = problem(rng, n, alpha=2.0)
    spin, step = skew(rng.standard_normal((2, 1, n, n)))
    here = energy.evaluate(pair, expm(0.7 * spin))
    slope = np.sum(here.gradient * step)
    bend = np.sum(energy.hessian_product(energy.hessian(pair, here), step) * step)

    def remainder(t):
        value = energy.evaluate(pair, here.rotation @ expm(t * step)).value
        return abs(value - here.value - t * slope - t**2 * bend / 2)[0]

    assert np.log10(remainder(3e-3) / remainder(3e-4)) > 2.9


@given(seed=SEEDS, n=strategies.integers(2, 5), alpha=strategies.floats(0.05, 3))
def test_hessian_is_positive_wherever_the_bound_says_so(seed, n, alpha):
    rng = np.random.default_rng(seed)
    pair = problem(rng, n, alpha, condition=4)
    here = energy.evaluate(pair, expm(skew(rng.normal(0, 0.5, (1, n, n)))))
    basis = np.zeros((n * (n - 1) // 2, n, n))
    basis[np.arange(len(basis)), *np.triu_indices(n, 1)] = 1
    images = energy.hessian_product(energy.hessian(pair, here), skew(basis))
    least = np.linalg.eigvalsh(np.tensordot(images, basis, [(1, 2), (1, 2)]))[0]
    assert least > 0 or not certificates.is_surely_minimum(pair, here)[0]


def test_homotopy_jacobians_match_differences():
    rng = np.random.default_rng(0)
    start, end, other = points(rng, 4, 3)
    equation = ShootingEquation(start, end)
    point = np.append(rng.normal(0, 2, 6), 0.6)
    scale = equation.row_scale
    for linearize, alpha_at in [
        (equation.in_alpha, equation.alpha),
        (lambda x: equation.in_end_point(3.0, other, x), lambda _: 3.0),
    ]:
        columns = [
            linearize(point + h)[0] * scale(alpha_at((point + h)[-1]))
            - linearize(point - h)[0] * scale(alpha_at((point - h)[-1]))
            for h in 1e-6 * np.eye(7)
        ]
        jacobian = linearize(point)[1].T * scale(alpha_at(0.6))
        assert_close(jacobian, np.array(columns) / 2e-6, 1e-7)
