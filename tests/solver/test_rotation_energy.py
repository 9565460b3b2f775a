"""The solver's derivatives, against differences."""

import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.linalg import eigvalsh, expm
from spd_samples import SEEDS, assert_close, points

from geomstats_covpath.numerics.linalg import skew
from geomstats_covpath.numerics.wls import native
from geomstats_covpath.numerics.wls.homotopies import ShootingEquation


def rotation_energy(start, end, alpha, rotation):
    strains = np.log(eigvalsh(rotation.T @ end @ rotation, start))
    angles = np.angle(np.linalg.eigvals(rotation))
    return strains @ strains / 4 + angles @ angles / (2 * alpha)


@given(seed=SEEDS, n=strategies.integers(2, 6), swap=strategies.booleans())
def test_newton_systems_invert_the_hessian_of_the_energy(seed, n, swap):
    rng, alpha, h = np.random.default_rng(seed), 0.3, 1e-4
    start, end = points(rng, n, 2, condition=3)[:: -1 if swap else 1]
    spin, force, probe = skew(rng.standard_normal((3, n, n)))
    rotation = expm(0.3 * spin)
    stacks = (x[None] for x in (start, end, rotation, force))
    (step,), residual = native.solve_newton_systems(alpha, *stacks)
    mixed = sum(
        a
        * b
        * rotation_energy(
            start, end, alpha, rotation @ expm(h * (a * step + b * probe))
        )
        for a in (1, -1)
        for b in (1, -1)
    )
    assert residual < 1e-10
    size = np.linalg.norm(force) * np.linalg.norm(probe)
    assert mixed / (4 * h * h) == pytest.approx(
        np.sum(force * probe), abs=1e-5 * size + 1e-6
    )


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
