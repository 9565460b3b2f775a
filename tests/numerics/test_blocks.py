import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from geomstats_covpath.numerics.blocks import choose_block_length, draw_blocks


@given(st.integers(1, 30), st.integers(1, 90), st.integers(0, 99))
def test_blocks_are_runs_of_consecutive_rows(length, n_rows, seed):
    rng = np.random.default_rng(seed)
    rows = draw_blocks(np.arange(60), n_rows, length, rng)
    cuts = np.flatnonzero(np.diff(rows) % 60 != 1)
    assert len(rows) == n_rows
    assert len(set(cuts % length)) <= 1


def test_every_row_is_equally_likely_in_every_place():
    rng = np.random.default_rng(0)
    draws = np.array([draw_blocks(np.arange(10), 12, 4, rng) for _ in range(2000)])
    for place in (0, 5, 11):
        assert scipy.stats.chisquare(np.bincount(draws[:, place])).pvalue > 0.001


@pytest.mark.parametrize("memory", [0.5, 0.8])
def test_blocks_lose_a_twentieth_of_the_variance_of_an_autoregression(memory):
    noise = np.random.default_rng(0).standard_normal((100_000, 3))
    white = scipy.signal.lfilter([1], [1, -memory], noise, axis=0)
    white /= white.std(axis=0)
    # Products have the autocorrelation r^lag, and blocks lose 2 r / (1 - r^2) rows.
    r = memory**2
    assert choose_block_length(white) == pytest.approx(40 * r / (1 - r**2), rel=0.3)
    assert choose_block_length(white[:80] / white[:80].std(axis=0)) <= 8
