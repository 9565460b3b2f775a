import numpy as np
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from geomstats_covpath.numerics.chains import TurningChain, smooth_linearly
from geomstats_covpath.numerics.linalg import sym


@given(count=st.integers(2, 12), seed=st.integers(0, 99))
def test_linear_smoothing_solves_the_normal_equations(count, seed):
    rng = np.random.default_rng(seed)
    weights, links = rng.lognormal(size=count), rng.lognormal(size=count - 1)
    targets = sym(rng.standard_normal((count, 2, 2)))
    steps = np.diff(np.eye(count), axis=0)
    hat = np.linalg.solve(np.diag(weights) + steps.T * links @ steps, np.diag(weights))
    expected = np.tensordot(hat, targets, axes=1)
    assert_allclose(smooth_linearly(weights, links, targets), expected, atol=1e-12)


def test_the_stiffest_links_give_the_mean():
    targets = np.arange(1.0, 6.0).reshape(5, 1, 1)
    assert_allclose(smooth_linearly(np.ones(5), np.full(4, 1e30), targets), 3)


@given(seed=st.integers(0, 99))
def test_turning_chain_whitens_its_form(seed):
    rng = np.random.default_rng(seed)
    weights = rng.lognormal(size=(6, 1, 1)) * np.ones((3, 3))
    links = rng.lognormal(sigma=3, size=5)
    turns = scipy.stats.ortho_group.rvs(3, 5, random_state=rng)
    chain = TurningChain(weights, links, turns)
    coordinates, forces = sym(rng.standard_normal((2, 6, 3, 3)))
    moves = chain.displacements(coordinates)
    misses = moves[1:] - turns @ moves[:-1] @ turns.mT
    form = np.sum(weights * moves**2) + links @ np.sum(misses**2, axis=(1, 2))
    assert_allclose(form, np.sum(coordinates**2))
    assert_allclose(
        np.vdot(forces, moves), np.vdot(chain.pullback(forces), coordinates)
    )
