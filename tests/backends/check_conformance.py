"""geomstats' own tests of a Riemannian metric, with no retries."""

import geomstats.backend as gs
import pytest
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.test import data, parametrizers
from geomstats.test_cases.geometry import riemannian_metric

import geomstats_covpath as cp

CASE = riemannian_metric.RiemannianMetricTestCase
# These need a chart's metric matrix, which no metric on matrices has in geomstats.
IN_COORDINATES = ("covariant_riemann_tensor", "metric_matrix")
VECTORIZED = (
    *("exp", "log", "inner_product", "inner_coproduct", "norm", "squared_norm"),
    *("normalize", "dist", "squared_dist", "injectivity_radius", "curvature"),
    *("sectional_curvature", "parallel_transport_ivp", "parallel_transport_bvp"),
)


class Data(data.TestData):
    trials = 1
    fail_for_not_implemented_errors = True
    N_VEC_REPS, N_RANDOM_POINTS, N_TIME_POINTS = [3], [1, 3], [1, 4]


def activate(name, generate):
    setattr(Data, f"{name}_test_data", generate)


for name in VECTORIZED:
    activate(f"{name}_vec", Data.generate_vec_data)
for name in ("geodesic_ivp_vec", "geodesic_bvp_vec"):
    activate(name, Data.generate_vec_data_with_time)
for test in dir(CASE):
    name = test.removeprefix("test_")
    if name == test or name.startswith(IN_COORDINATES):
        continue
    code = getattr(CASE, test).__code__
    parameters = set(code.co_varnames[1 : code.co_argcount])
    if parameters == {"n_points", "atol"} or parameters == {"n_points"}:
        activate(name, Data.generate_random_data)
    elif parameters == {"n_points", "n_times", "atol"}:
        activate(name, Data.generate_random_data_with_time)


@pytest.fixture(autouse=True)
def seed():
    gs.random.seed(0)


def conformance_tests(metric):
    space = SPDMatrices(3, equip=False).equip_with_metric(metric)
    members = {"space": space, "testing_data": Data()}
    tests = parametrizers.DataBasedParametrizer("Tests", (CASE,), members)
    for member in vars(tests).values():
        # Tests without data are only helpers of the vectorisation tests.
        if "ignore" in [mark.name for mark in getattr(member, "pytestmark", [])]:
            member.__test__ = False
    return tests


TestBuresWasserstein = conformance_tests(cp.BuresWassersteinMetric)
TestAffineInvariant = conformance_tests(cp.AffineInvariantMetric)
TestWLS = conformance_tests(cp.WLSMetric)
