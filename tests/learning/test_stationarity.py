import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats

from geomstats_covpath.learning.stationarity import stationarity_test
from geomstats_covpath.learning.windows import window_covariances


def persistent(rng, n_rows=200, n=3, memory=0.8):
    noise = rng.standard_normal((n_rows + 50, n))
    return scipy.signal.lfilter([1], [1, -memory], noise, axis=0)[50:]


@pytest.mark.parametrize("censored, n_series", [(False, 400), (True, 100)])
def test_p_values_are_uniform_on_stationary_autocorrelated_series(censored, n_series):
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(n_series):
        series = persistent(rng)
        if censored:
            series[np.arange(200) % 25 < 5] = np.nan
        result = stationarity_test(series, n_surrogates=39, random_state=rng)
        p_values.append(result.p_value)
    for level in (0.05, 0.5):
        rejected = int(np.sum(np.array(p_values) <= level))
        assert scipy.stats.binomtest(rejected, n_series, level).pvalue > 0.005


def test_a_change_of_correlation_alone_is_found():
    series = persistent(np.random.default_rng(0), 600, memory=0.5)
    series[:, 1] += np.repeat([1, -1], 300) * series[:, 0]
    series[100:110] = np.nan
    result = stationarity_test(series, n_surrogates=199)
    assert result.p_value == 1 / 200
    assert result.variance_ratio > 2
    assert result.statistic > result.null_distribution.max()


def test_result_ignores_units_mixing_and_empty_dimensions():
    rng = np.random.default_rng(1)
    series = persistent(rng)
    series[[5, 6, 90]] = np.nan
    expected = stationarity_test(series, n_surrogates=99)
    for mixing in (np.diag([1e-13, 1, 1e6]), rng.standard_normal((3, 5))):
        result = stationarity_test(series @ mixing, n_surrogates=99, standardize=False)
        assert result.statistic == pytest.approx(expected.statistic)
        assert result.p_value == expected.p_value


def test_windows_may_be_passed_and_may_be_singular():
    series = persistent(np.random.default_rng(2), n=12)
    options = {"length": 8, "step": 4, "taper": "hann", "center": "window"}
    direct = stationarity_test(series, n_surrogates=19, **options)
    windows = window_covariances(series, **options)
    assert stationarity_test(windows, n_surrogates=19).statistic == direct.statistic
    other = stationarity_test(windows, n_surrogates=19, random_state=1)
    assert other.statistic != direct.statistic
    with pytest.raises(ValueError, match="already cut"):
        stationarity_test(windows, n_windows=5)


def test_perfectly_predictable_and_tiny_series_get_a_p_value():
    phase = 0.7 * np.arange(300.0)
    waves = np.column_stack([np.sin(phase), np.cos(phase), (-1) ** np.arange(300)])
    waves[40:50] = np.nan
    assert stationarity_test(waves, n_surrogates=19).p_value > 0.05
    assert 0 < stationarity_test([1, 4, 2, 9], 2, n_surrogates=19).p_value <= 1


def test_bad_input_is_explained():
    series = persistent(np.random.default_rng(0))
    with pytest.raises(ValueError, match="compares windows"):
        stationarity_test(series, 1)
    with pytest.raises(ValueError, match="n_surrogates must be at least 19"):
        stationarity_test(series, n_surrogates=5)
    with pytest.raises(ValueError, match="more samples than channels"):
        stationarity_test(persistent(np.random.default_rng(0), 30, 40))
    with pytest.raises(ValueError, match="It must vary"):
        stationarity_test(np.ones((40, 2)), standardize=False)
    with pytest.warns(UserWarning, match="not evenly sampled"):
        stationarity_test(pd.DataFrame(series).drop(index=[7, 8]), n_surrogates=19)
