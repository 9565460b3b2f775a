import re

import pytest

from geomstats_covpath.analysis.verdict import advice, judge


def models(bures, affine, wls):
    ratios = {"constant": 1, "bures-wasserstein": bures, "affine-invariant": affine}
    return {k: {"held_out_ratio": v} for k, v in (ratios | {"wls": wls}).items()}


@pytest.mark.parametrize(
    ("ratios", "p_value", "best", "outcome", "words"),
    [
        (
            (0.9, 0.8, 0.4),
            0.001,
            "wls",
            "changes",
            "WLS predicts.* 60% less.*constant.$",
        ),
        (
            (0.5, 0.52, 0.9),
            0.01,
            "bures-wasserstein",
            "changes",
            "invariant does about",
        ),
        ((1.1, 0.97, 1.0), 0.01, "constant", "changes, not followed", "no better than"),
        ((1.1, 2.0, 1.3), 0.4, "constant", "no change found", "no better than a const"),
        ((1.0, 0.8, 1.0), 0.4, "affine-invariant", "unclear", "no change.*although"),
        ((1.0, 1.0, 0.5), None, "wls", "path gains", "could not be tested"),
        ((1.0, 1.0, float("inf")), None, "constant", "no gain", "no better than"),
    ],
)
def test_the_verdict_follows_the_test_and_the_held_out_errors(
    ratios, p_value, best, outcome, words
):
    found = judge(models(*ratios), p_value)
    assert (found["best_model"], found["outcome"]) == (best, outcome)
    assert re.search(words, found["verdict"])


def test_advice_is_given_only_where_it_applies():
    still = {"wls": {"penalty": float("inf"), "held_out_ratio": 1.07}}
    assert "each fold" in advice("no change found", still)[0]
    assert advice("changes, not followed", still)[1].setting == "smooth"
    assert advice("changes, not followed", still, True)[1].setting == "channels"
    smoothed = {"smooth-wls": {"penalty": 1.0, "held_out_ratio": 1.07}}
    assert advice("changes, not followed", smoothed) == []
