"""Put a summary into words and table rows, for the terminal and the report."""

import math
from typing import Any

from geomstats_covpath.analysis.settings import METRICS

Summary = dict[str, Any]
LEVEL = 0.05
# Held-out errors are noisy: a difference counts from this share of the constant's.
MARGIN = 0.05
SMOOTH = "smooth-"
MODEL_HEADER = [
    "Model",
    "Fit error",
    "Held-out error",
    "vs constant",
    "Epsilon",
    "Penalty",
]
COHORT_HEADER = [
    "Recording",
    "p-value",
    "Best model",
    "Best path vs constant",
    "Outcome",
]


def label(name: str) -> str:
    """Return a model's name for readers."""
    if name.startswith(SMOOTH):
        return f"{METRICS[name.removeprefix(SMOOTH)]} smoother"
    return METRICS.get(name, "Constant")


def gains(model: dict[str, Any]) -> bool:
    """Say whether a model predicts clearly better than the constant."""
    return bool(model["held_out_ratio"] <= 1 - MARGIN)


def judge(models: dict[str, dict], p_value: float | None) -> dict[str, str]:
    """Return the best model, the outcome in a word or two, and the verdict."""
    ratios = {name: model["held_out_ratio"] for name, model in models.items()}
    ranked = sorted(
        (name for name in models if name != "constant"), key=ratios.__getitem__
    )
    gain = gains(models[ranked[0]])
    if gain:
        close = [n for n in ranked[1:] if ratios[n] < ratios[ranked[0]] + MARGIN]
        fit = (
            f"{label(ranked[0])} predicts held-out windows best, with "
            f"{1 - ratios[ranked[0]]:.0%} less error than a constant"
        )
        if close:
            rivals = " and ".join(map(label, close)) if len(close) < 3 else "others"
            fit += f"; {rivals} {'does' if len(close) == 1 else 'do'} about as well"
    else:
        fit = "on held-out windows the fitted paths are no better than a constant"

    if p_value is None:
        outcome = "path gains" if gain else "no gain"
        verdict = f"Change could not be tested, {'but' if gain else 'and'} {fit}."
    elif p_value <= LEVEL:
        outcome = "changes" if gain else "changes, not followed"
        verdict = (
            f"The covariance changes (p = {p_value:.2g}), "
            f"{'and' if gain else 'but'} {fit}."
        )
    else:
        outcome = "unclear" if gain else "no change found"
        verdict = (
            f"The test finds no change in the covariance (p = {p_value:.2g}), "
            f"{'although' if gain else 'and'} {fit}."
        )
    best = ranked[0] if gain else "constant"
    return {"best_model": best, "outcome": outcome, "verdict": verdict}


def advice(outcome: str, models: dict[str, dict]) -> list[str]:
    """Explain what the table may leave puzzling, and say what to try next."""
    notes = []
    if any(
        model["penalty"] == math.inf and abs(model["held_out_ratio"] - 1) >= 0.005
        for model in models.values()
    ):
        notes.append(
            "A path that validation made constant can still differ from the constant "
            "on held-out windows: each fold makes that choice anew."
        )
    if any(m["penalty"] == 0 for name, m in models.items() if SMOOTH not in name):
        notes.append(
            "The paper's recipe has no penalty, so its paths can thread the noise. "
            "Without --paper, covpath fit chooses one on held-out windows."
        )
    if outcome == "changes, not followed" and not any(SMOOTH in m for m in models):
        notes.append(
            "The change may be too quick or abrupt for one curve: try --smooth with "
            "more --windows. An artefact can also be the cause."
        )
    return notes


def describe_data(summary: Summary) -> str:
    """Say in one line what was fitted."""
    data = summary["data"]
    channels = f"{len(data['channels'])} channel{'s' * (len(data['channels']) > 1)}"
    if data["n_components"]:
        channels += f" (as {data['n_components']} principal components)"
    if data["n_samples"] is None:
        return f"{len(data['times'])} covariance matrices of {channels}"
    return (
        f"{data['n_samples']} samples of {channels}, in {len(data['times'])} windows "
        f"of {data['window_length']}"
    )


def describe_test(summary: Summary) -> str:
    """Give the stationarity test's result in one line."""
    p_value = summary["stationarity"]["p_value"]
    return "Stationarity test: " + (
        "not run" if p_value is None else f"p = {p_value:.2g}"
    )


def model_rows(summary: Summary) -> list[list[str]]:
    """Return the cells of the table of models."""
    return [
        [
            label(name),
            _cell(model["normalized_error"], ".4f"),
            _cell(model["held_out_error"], ".4f"),
            _cell(model["held_out_ratio"], ".2f"),
            _cell(model["epsilon"], "g"),
            "constant" if model["penalty"] == "inf" else _cell(model["penalty"], ".3g"),
        ]
        for name, model in summary["models"].items()
    ]


def cohort_row(name: str, summary: Summary) -> list[str]:
    """Return one recording's cells in the table of a cohort."""
    if "error" in summary:
        return [name, "-", "-", "-", "failed"]
    ratios = [
        float(model["held_out_ratio"])
        for key, model in summary["models"].items()
        if key != "constant"
    ]
    return [
        name,
        _cell(summary["stationarity"]["p_value"], ".2g"),
        label(summary["best_model"]),
        _cell(min(ratios), ".2f"),
        summary["outcome"],
    ]


def _cell(value: float | str | None, style: str) -> str:
    if value is None:
        return "-"
    return format(float(value), style if abs(float(value)) < 1e4 else ".1e")
