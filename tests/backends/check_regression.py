"""The regressions take and return the arrays of geomstats' backend."""

import geomstats.backend as gs
import numpy as np
import pytest
from spd_samples import assert_close, points, space_of, three_metrics, vectors

import geomstats_covpath as cp


@three_metrics
def test_geodesic_regression_finds_the_line_between_opposite_misses(name):
    rng, space = np.random.default_rng(0), space_of(name)
    centre, velocity = gs.array(points(rng, 3)), gs.array(vectors(rng, 3))
    times = gs.array(np.tile(np.linspace(-1, 1, 4), 2))
    line = space.metric.exp(times[:, None, None] * velocity, centre)
    misses = vectors(rng, 3, 4, size=0.05)
    observed = space.metric.exp(gs.array(np.concatenate([misses, -misses])), line)

    model = cp.CovariancePathRegression(space, loss="distance", system="geodesic")
    model.fit(times, observed, gs.ones(8))
    results = [model.intercept_, model.coef_, model.predict(times)]
    for result, expected in zip(results, [centre, velocity, line], strict=True):
        assert type(result) is type(centre)
        assert_close(result, expected, 1e-5)
    assert type(model.path_.system_matrix(times)) is type(centre)
    assert model.score(times, line) == pytest.approx(1)


def test_cross_validation():
    times = gs.linspace(0.0, 1.0, 8)
    observed = gs.exp(times)[:, None, None] * gs.eye(2)
    model = cp.CovariancePathRegressionCV(space_of("ai", 2), penalties=[1, 1e-6], cv=3)
    predicted = model.fit(times, observed).predict(times)
    assert type(predicted) is type(observed)
    assert_close(predicted, observed, 1e-4)
