"""scikit-learn's conventions, and input as users bring it, for both regressions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.spd_matrices import SPDMatrices
from regression_samples import TIMES, noisy_trend
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from spd_samples import assert_close, space_of, three_metrics

import geomstats_covpath as cp

Regression = cp.CovariancePathRegression
OBSERVED = noisy_trend()


@pytest.fixture(params=["plain", "cross-validated"])
def model(request):
    if request.param == "plain":
        return Regression(space_of("wls-0.3"), penalty=0.01)
    return cp.CovariancePathRegressionCV(
        space_of("wls-0.3"), penalties=[0.01], epsilons=[2.0], cv=3
    )


def test_clone_and_pickle(model):
    parameters = model.get_params(deep=False)
    assert is_regressor(model)
    assert model.fit(TIMES, OBSERVED) is model
    assert all(getattr(model, key) is value for key, value in parameters.items())
    fresh = clone(model)
    with pytest.raises(NotFittedError):
        fresh.predict(TIMES)
    with pytest.raises(NotFittedError):
        fresh.score(TIMES, OBSERVED)
    for other in (fresh.fit(TIMES, OBSERVED), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(other.predict(TIMES), model.predict(TIMES))


def test_inputs_are_left_alone(model):
    arguments = [TIMES[::-1].copy(), OBSERVED.copy(), np.linspace(1, 2, 10)]
    for argument in arguments:
        argument.flags.writeable = False
    assert model.fit(*arguments).score(*arguments) > 0.5


def test_lists_columns_and_single_precision(model):
    expected = model.fit(TIMES, OBSERVED).predict(TIMES)
    for times in (TIMES.tolist(), TIMES[:, None], pd.DataFrame({"t": TIMES})):
        assert_close(model.fit(times, OBSERVED.tolist()).predict(times), expected)
    assert model.predict(0.5).shape == (1, 3, 3)
    assert_close(model.fit(range(10), OBSERVED).predict(4.5), model.intercept_[None])
    single = model.fit(TIMES, OBSERVED.astype(np.float32)).predict(TIMES)
    assert single.dtype == np.float32
    assert_close(single, expected, 1e-5)


def test_a_weight_of_zero_drops_the_window(model):
    spoilt, weights = OBSERVED.copy(), np.ones(10)
    spoilt[[0, 4]], weights[[0, 4]] = 1e6 * np.eye(3), 0
    kept = weights > 0
    expected = model.fit(TIMES[kept], OBSERVED[kept]).predict(TIMES)
    assert_close(model.fit(TIMES, spoilt, 7 * weights).predict(TIMES), expected)


@pytest.mark.parametrize("loss", ["frobenius", "wishart", "distance"])
def test_whole_weights_equal_repeated_windows(loss):
    counts = np.array([1, 3, 1, 2, 1, 1, 4, 1, 1, 2])
    model = Regression(space_of("ai"), penalty=0.01, loss=loss)
    weighted = model.fit(TIMES, OBSERVED, counts).predict(TIMES)
    model.fit(TIMES.repeat(counts), OBSERVED.repeat(counts, axis=0))
    assert_close(model.predict(TIMES), weighted, 1e-7)


def test_the_score_is_r2_against_the_training_mean():
    model = Regression(space_of("bw"), penalty=0.01).fit(TIMES, OBSERVED)
    flat = (array.reshape(10, 9) for array in (OBSERVED, model.predict(TIMES)))
    expected = r2_score(*flat, multioutput="variance_weighted")
    assert model.score(TIMES, OBSERVED) == pytest.approx(expected)
    model.set_params(penalty=np.inf).fit(TIMES[:9], OBSERVED[:9])
    assert model.score(TIMES[9:], OBSERVED[9:]) == pytest.approx(0, abs=1e-9)


@three_metrics
def test_cross_val_score_equals_a_loop(name):
    model, folds = Regression(space_of(name), penalty=0.01), KFold(3)
    scores = cross_val_score(model, TIMES, OBSERVED, cv=folds, error_score="raise")
    expected = [
        model.fit(TIMES[train], OBSERVED[train]).score(TIMES[test], OBSERVED[test])
        for train, test in folds.split(TIMES)
    ]
    assert_close(scores, expected)


def test_grid_search_over_penalty_and_space():
    grid = {"penalty": [0.01, 100, np.inf], "space": [space_of("bw"), space_of("ai")]}
    search = GridSearchCV(Regression(space_of("ai")), grid, cv=3, error_score="raise")
    search.fit(TIMES[:, None], OBSERVED, n_samples=np.full(10, 200))
    assert search.best_params_["penalty"] == 0.01
    assert search.best_score_ > 0.5
    assert search.predict(TIMES).shape == OBSERVED.shape


def changed(array, index, value):
    array = np.array(array, dtype=np.result_type(array, value))
    array[index] = value
    return array


ONES = np.ones(10)
BAD_DATA = [
    ({"times": TIMES[:1], "covariances": OBSERVED[:1]}, "different times are needed"),
    ({"times": [], "covariances": OBSERVED[:0]}, "different times are needed"),
    ({"times": ONES}, "times are all equal"),
    ({"times": TIMES[:9]}, "covariances has length 10, but times has length 9"),
    ({"times": changed(TIMES, 2, np.nan)}, "times.*(NaN|finite)"),
    ({"times": np.ones((10, 2))}, "times"),
    ({"times": np.arange(10).astype("datetime64[D]")}, "times holds dates"),
    ({"covariances": OBSERVED[0]}, r"shape \[n_windows, 3, 3\]"),
    ({"covariances": OBSERVED[:, :2, :2]}, "covariances.*shape"),
    ({"covariances": changed(OBSERVED, (4, 0, 0), np.inf)}, r"covariances.*\[4\]"),
    ({"covariances": changed(OBSERVED, (4, 0, 1), 9)}, r"symmetric.*\[4\]"),
    ({"covariances": changed(OBSERVED, (4, 0, 0), -1)}, r"semidefinite.*\[4\]"),
    ({"covariances": changed(OBSERVED, (4, 0, 0), 1j)}, "covariances.*complex"),
    ({"covariances": 0 * OBSERVED}, "zero everywhere"),
    ({"covariances": 1e200 * OBSERVED}, "Rescale"),
    ({"sample_weight": ONES[:9]}, "sample_weight has length 9"),
    ({"sample_weight": changed(ONES, 3, -1)}, r"sample_weight is negative.*\[3\]"),
    ({"sample_weight": changed(ONES, 3, np.nan)}, "sample_weight is negative, NaN"),
    ({"sample_weight": 0 * ONES}, "zero for every window"),
    ({"sample_weight": np.eye(10)}, "sample_weight must be a number or a vector"),
    ({"sample_weight": np.eye(10)[0]}, "times with a positive weight"),
    ({"n_samples": changed(ONES, 3, 0)}, r"n_samples is zero.*\[3\]"),
    ({"spans": ONES}, r"spans must have shape \[10, 2\]"),
    ({"spans": np.column_stack([TIMES + 1, TIMES + 2])}, "does not enclose"),
]


@pytest.mark.parametrize(("change", "message"), BAD_DATA, ids=[m for _, m in BAD_DATA])
def test_bad_data_are_named(model, change, message):
    with pytest.raises(ValueError, match=message):
        model.fit(**{"times": TIMES, "covariances": OBSERVED} | change)


@pytest.mark.parametrize(
    "change",
    [
        {"penalty": -1},
        {"penalty": np.nan},
        {"penalty": "auto"},
        {"loss": "l2"},
        {"system": None},
        {"n_restarts": -1},
        {"max_iter": 0},
        {"max_iter": 2.5},
        {"tol": 0},
        {"random_state": "seed"},
        {"space": SPDMatrices(3)},
        {"space": "wls"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_bad_parameters_are_named_at_fit(change):
    model = Regression(space_of("ai")).set_params(**change)
    with pytest.raises(ValueError, match=next(iter(change))):
        model.fit(TIMES, OBSERVED)
