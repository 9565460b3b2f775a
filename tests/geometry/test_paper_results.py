"""One test for each proposition, lemma and theorem of the paper."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import least_squares
from spd_samples import (
    assert_close,
    logm,
    metric_of,
    paper_h,
    points,
    power,
    sym,
    vectors,
    wls,
)

import geomstats_covpath as cp
from geomstats_covpath.geometry.families import RotatingFamily

TIMES = np.linspace(0, 1, 5)
EYE = np.eye(4)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def pair(rng):
    return points(rng, 4, 2)


def transport_map(p0, p1):
    root, inverse = power(p0, 0.5), power(p0, -0.5)
    return inverse @ power(root @ p1 @ root, 0.5) @ inverse


def information_matrix(p0, p1):
    root, inverse = power(p0, 0.5), power(p0, -0.5)
    return root @ logm(inverse @ p1 @ inverse) @ inverse / 2


def rotating_transition(a, epsilon, t):
    skew = a - sym(a)
    return expm((1 + epsilon) * skew * t) @ expm((sym(a) + epsilon * skew.T) * t)


def rotating_system(a, epsilon, t):
    turn = expm((1 + epsilon) * (a - sym(a)) * t)
    return turn @ a @ turn.T


def test_proposition_transport_system_matrix(pair):
    p0, p1 = pair
    q = EYE - transport_map(p0, p1)
    path = metric_of("bw", 4).geodesic(p0, p1)
    assert_close(path(TIMES), [(EYE - t * q) @ p0 @ (EYE - t * q) for t in TIMES])
    expected = [q @ np.linalg.inv(t * q - EYE) for t in TIMES]
    assert_close(path.system_matrix(TIMES), expected)
    assert_close(path.action(), np.trace(q @ p0 @ q))


def test_weighted_transport_is_a_change_of_variables(pair, rng):
    weight = points(rng, 4)
    root, inverse = power(weight, 0.5), power(weight, -0.5)
    metric = cp.spd_space(4, "bures-wasserstein", weight=weight).metric
    path = metric.geodesic(*pair)
    plain = metric_of("bw", 4).geodesic(*(root @ pair @ root))
    assert_close(path.system_matrix(TIMES), inverse @ plain.system_matrix(TIMES) @ root)
    assert_close(path.action(), plain.action())
    a = rng.standard_normal((4, 4))
    assert_close(metric.cost(a, pair[0]), np.trace(weight @ a @ pair[0] @ a.T))


@pytest.mark.parametrize("form", ["fisher-rao", "transport"])
def test_propositions_information_system_matrix(pair, form):
    metric, a = metric_of("ai", 4), information_matrix(*pair)
    path = metric.geodesic(*pair)
    assert_close(path.system_matrix(TIMES), [a] * len(TIMES))
    assert_close(path.transition(TIMES), [expm(t * a) for t in TIMES])
    action = quad(lambda t: metric.cost(a, path(t)[0], form=form), 0, 1)[0]
    assert_close(action, np.sum(np.log(np.linalg.eigvals(np.linalg.solve(*pair))) ** 2))


def test_lemma_transport_form_is_the_larger(pair, rng):
    metric, point = metric_of("ai", 4), pair[0]
    a = rng.standard_normal((50, 4, 4))
    energy = np.linalg.solve(point, a) @ point @ a.mT
    first, second = (metric.cost(a, point, form=f) for f in ("fisher-rao", "transport"))
    assert_close(first, 2 * np.linalg.trace(a @ a + energy))
    assert_close(second, 4 * np.linalg.trace(energy))
    assert np.all(second > first)


def test_theorem_fluid_view_of_fisher_rao(pair, rng):
    """Particles pay the squared distance, and a nonlinear swirl only adds to it."""
    metric, count = metric_of("ai", 4), 200_000
    path = metric.geodesic(*pair)
    states = path.sample(0.4, count, random_state=1)[:, 0]
    root, inverse = power(path(0.4)[0], 0.5), power(path(0.4)[0], -0.5)
    white, linear = states @ inverse, states @ path.system_matrix(0.4)[0].T @ inverse
    # Turning each whitened sphere at its own rate leaves the density as it is.
    spin = rng.standard_normal((4, 4))
    swirl = 0.05 * np.sum(white**2, axis=1, keepdims=True) * (white @ (spin - spin.T))
    paid = 4 * np.sum(linear**2, axis=1)
    error = 5 * paid.std() / np.sqrt(count)
    assert abs(paid.mean() - metric.squared_dist(*pair)) < error
    assert 4 * np.mean(np.sum((linear + swirl) ** 2, axis=1)) > paid.mean() + error
    assert_close(root @ np.cov(white.T) @ root, path(0.4)[0], 0.02)


@pytest.mark.parametrize("epsilon", [-1.0, -0.5, 0.0, 0.3, 20.0])
def test_lemma_and_corollary_rotating_transition(pair, rng, epsilon):
    a, p0 = 0.3 * rng.standard_normal((4, 4)), pair[0]
    flow = solve_ivp(
        lambda t, y: (rotating_system(a, epsilon, t) @ y.reshape(4, 4)).ravel(),
        (0, 1),
        EYE.ravel(),
        "DOP853",
        TIMES,
        rtol=1e-12,
        atol=1e-12,
    ).y.T.reshape(-1, 4, 4)
    assert_close(flow, [rotating_transition(a, epsilon, t) for t in TIMES], 1e-9)
    generator = sym(a) + max(1, 1 + epsilon) * (a - sym(a))
    path = RotatingFamily(epsilon).path(p0, generator, (0.0, 1.0))
    systems = np.array([rotating_system(a, epsilon, t) for t in TIMES])
    assert_close(path.transition(TIMES), flow, 1e-9)
    assert_close(path.system_matrix(TIMES), systems)
    assert_close(path.velocity(TIMES), 2 * sym(systems @ flow @ p0 @ flow.mT), 1e-9)


@pytest.mark.parametrize("epsilon", [0.05, 1.0, 20.0])
def test_proposition_wls_path_from_its_costate(pair, epsilon):
    (p0, p1), metric = pair, wls(4, epsilon)
    result = metric.log_solver.solve(p1, p0)
    product = result.costate @ p0
    a = -(product + product.T) / 2 - (product - product.T) / (2 * epsilon)
    flow = np.array([rotating_transition(a, epsilon, t) for t in TIMES])
    path = metric.geodesic(p0, p1)
    assert_close(flow[-1] @ p0 @ flow[-1].T, p1)
    assert_close(path(TIMES), flow @ p0 @ flow.mT)
    expected = [rotating_system(a, epsilon, t) for t in TIMES]
    assert_close(path.system_matrix(TIMES), expected)
    cost = np.sum(sym(a) ** 2) + epsilon * np.sum((a - sym(a)) ** 2)
    assert_close(result.squared_dist, cost)


@pytest.mark.parametrize("epsilon", [0.01, 1.0, 1e3, np.inf])
def test_proposition_upper_bound(rng, epsilon):
    p0, p1 = points(rng, 4, 2, 30, condition=100)
    bound = np.sum(logm(transport_map(p0, p1)) ** 2, axis=(1, 2))
    assert np.all(wls(4, epsilon).squared_dist(p0, p1) <= bound)


@pytest.mark.parametrize("alpha", [-3.0, -0.2, 0.0, 0.5, 7.0])
def test_shooting_map_for_any_real_alpha(pair, rng, alpha):
    costates = vectors(rng, 4, 3)
    expected = paper_h(costates, pair[0], alpha)
    assert_close(cp.shooting_map(costates, pair[0], alpha), expected)


def test_alpha_zero_is_solved_by_the_information_path(pair):
    costate = -np.linalg.solve(pair[0], information_matrix(*pair))
    assert_close(wls(4, -1).log_solver.solve(pair[1], pair[0]).costate, costate)


@pytest.mark.parametrize("sign", [1, -1])
def test_theorem_uniqueness_for_small_alpha(rng, sign):
    p0, p1 = points(rng, 3, 2, condition=2)
    x, y = np.linalg.eigvalsh([p0, p1])

    def commutator_norm(p):
        return np.linalg.norm(np.kron(p, np.eye(3)) - np.kron(np.eye(3), p), 2)

    bound = x[0] * y[0] / min(commutator_norm(p0) * y[-1], commutator_norm(p1) * x[-1])
    assert_close(cp.uniqueness_bound(p0, p1), bound)
    assert cp.uniqueness_bound(p0, 3 * np.eye(3)) == np.inf

    def miss(entries):
        costate = sym(entries.reshape(3, 3))
        return (cp.shooting_map(costate, p0, sign * 0.99 * bound) - p1).ravel()

    guesses = rng.normal(0, 0.5, (6, 9))
    fits = [least_squares(miss, guess, method="lm", xtol=1e-14) for guess in guesses]
    found = [sym(fit.x.reshape(3, 3)) for fit in fits if fit.cost < 1e-18]
    assert len(found) > 3
    assert_close(found, [found[0]] * len(found), 1e-6)


def test_scalar_wls_is_a_quarter_of_fisher_rao():
    assert_close(wls(1, 5.0).squared_dist([[2.0]], [[7.0]]), np.log(3.5) ** 2 / 4)
