import io
import json
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from geomstats_covpath.cli import main
from geomstats_covpath.datasets import load_fmri
from geomstats_covpath.io import load
from geomstats_covpath.report import figures, files, pictures

QUICK = ["--paper", "--metrics", "ai", "--windows", "5"]
AWKWARD = ["<b>", "=1+1", "$x_ $"]


def turning(n_samples=600, n_channels=2):
    """Noise whose long axis turns by a right angle."""
    noise = np.random.default_rng(0).normal(size=(n_samples, n_channels))
    angle = np.linspace(0, np.pi / 2, n_samples)
    plane = (4 * noise[:, 0] + 1j * noise[:, 1]) * np.exp(1j * angle)
    return pd.DataFrame(
        np.column_stack([plane.real, plane.imag, noise[:, 2:]])
    ).add_prefix("r")


@pytest.fixture
def fit(tmp_path, capsys, monkeypatch):
    """Run the command in an empty folder; return its status, output and summary."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pictures, "_DPI", 20)
    turning().to_csv("a.csv", index=False)

    def fit(*arguments, draw=False):
        with monkeypatch.context() as patch:
            if not draw:
                patch.setattr(files, "draw", lambda *_: [])
            try:
                status = main(["fit", "--out", "out", *arguments])
            except SystemExit as stop:
                status = stop.code
        file = tmp_path / "out" / "summary.json"
        summary = file.exists() and json.loads(
            file.read_text(), parse_constant=pytest.fail
        )
        return status, capsys.readouterr(), summary

    return fit


def test_demo_as_a_module(tmp_path):
    command = [sys.executable, "-m", "geomstats_covpath", "demo", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    summary = json.loads((tmp_path / "summary.json").read_text())
    models = summary["models"]
    assert list(models) == ["constant", "bures-wasserstein", "affine-invariant", "wls"]
    assert (summary["format_version"], models["wls"]["epsilon"]) == (1, 20)

    series = load_fmri().to_numpy()
    parts = np.split((series - series.mean(axis=0)) / series.std(axis=0), 10)
    observed = np.array([part.T @ part / 25 for part in parts])
    for name, model in models.items():
        fitted = observed.mean(axis=0)
        if name != "constant":
            fitted = load(tmp_path / f"{name}.npz")(summary["data"]["times"])
            assert model["normalized_error"] < models["constant"]["normalized_error"]
        error = np.sum((fitted - observed) ** 2) / np.sum(observed**2)
        assert model["normalized_error"] == pytest.approx(error, rel=1e-9)
        assert f"{error:.4f}" in done.stdout
    assert "no better than a constant" in done.stdout
    assert "oscillates" in done.stdout and "RegressionCV" not in done.stdout
    assert {"entries.png", "networks.png"} < set(summary["files"])
    assert {file.name for file in tmp_path.iterdir()} == {
        "summary.json",
        *summary["files"],
    }


def test_defaults_find_a_real_change(fit):
    status, output, summary = fit("a.csv", "--epsilon", "0,20", "--tr", "2", draw=True)
    assert (status, output.err, summary["outcome"]) == (0, "", "changes")
    assert summary["verdict"] in output.out
    assert summary["models"]["wls"]["held_out_ratio"] < 0.6
    assert summary["models"]["wls"]["epsilon"] in (0, 20)
    assert summary["data"]["times"][0] == pytest.approx(59)
    assert {"ellipses.png", "rates.png"} < set(summary["files"])
    assert summary["bands"]["n_resamples"] == 39


def test_bands_can_be_refused(fit):
    _, _, summary = fit("a.csv", "--metrics", "bw", "--windows", "5", "--no-bands")
    assert (summary["outcome"], summary["bands"]) == ("changes", None)
    assert "lower" not in pd.read_csv("out/covariances.csv")


def test_the_order_of_metrics_is_no_change_of_settings(fit):
    fit("a.csv", *QUICK, "--metrics", "ai,bw")
    assert "up to date" in fit("a.csv", *QUICK, "--metrics", "bw,ai")[1].err


def test_held_out_errors_of_all_models_share_folds_and_scale(fit):
    # A constant's held-out prediction is the mean of the other folds.
    _, _, summary = fit("a.csv", *QUICK)
    table = pd.read_csv("out/covariances.csv").query("model == 'observed'")
    observed = table.value.to_numpy().reshape(5, 4)
    others = (observed.sum(axis=0) - observed) / 4
    expected = np.sum((others - observed) ** 2) / np.sum(observed**2)
    assert summary["models"]["constant"]["held_out_error"] == pytest.approx(expected)


def test_a_constant_covariance_is_called_that(fit):
    block = np.random.default_rng(0).normal(size=(30, 3))
    np.save("same.npy", np.tile(block, (6, 1)))
    status, output, summary = fit(
        "same.npy", "--windows", "6", "--metrics", "ai", draw=True
    )
    assert (status, summary["best_model"]) == (0, "constant")
    assert "no better than a constant" in output.out
    assert "covariances.png" in summary["files"]


def test_tables_hold_the_saved_path(fit):
    _, _, summary = fit("a.csv", *QUICK)
    path, time = load("out/affine-invariant.npz"), summary["data"]["times"][2]
    rows = "model == 'affine-invariant' and time == @time"
    covariance = pd.read_csv("out/covariances.csv").query(rows)
    system = pd.read_csv("out/system_matrices.csv").query(rows)
    np.testing.assert_allclose(
        covariance.pivot(index="row", columns="column", values="value"), path(time)[0]
    )
    np.testing.assert_allclose(
        system.pivot(index="target", columns="source", values="value"),
        path.system_matrix(time)[0],
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_and_losses_are_told(fit, tmp_path):
    series = turning(n_channels=3).set_axis(AWKWARD, axis=1).assign(**{"<i>": 0.0})
    series.iloc[7] = np.nan
    series.to_csv("names.csv", index=False)
    _, output, summary = fit("names.csv", *QUICK, "--pdf", draw=True)
    assert summary["data"]["channels"] == AWKWARD
    assert summary["dropped"]["channels"] == {"<i>": "constant"}
    assert summary["dropped"]["censored_samples"] == [7]
    assert "'<i>' (constant)" in output.out
    assert set(pd.read_csv("out/covariances.csv").row) == {"<b>", "'=1+1", "$x_ $"}
    page = Page((tmp_path / "out/report.html").read_text("utf-8"))
    assert not page.tags & {"b", "i", "script", "link"}
    assert all(text in page.text for text in [*AWKWARD, "<i>", summary["verdict"]])
    assert page.links and all(link.startswith("data:image/png") for link in page.links)
    assert (tmp_path / "out/entries.pdf").read_bytes().startswith(b"%PDF")


def test_smoother_and_bands(fit):
    flags = ["--metrics", "ai", "--windows", "6", "--smooth", "--bands", "19"]
    _, _, summary = fit("a.csv", *flags, draw=True)
    assert summary["models"]["smooth-affine-invariant"]["held_out_ratio"] < 0.95
    table = pd.read_csv("out/covariances.csv").dropna()
    assert set(table.model) == {summary["featured_model"]}
    assert (table.lower < table.upper).all()
    assert "entries-smooth.png" in summary["files"]


def test_many_channels_are_reduced_and_carried_back(fit):
    turning(n_channels=24).to_csv("wide.csv", index=False)
    flags = ["--paper", "--metrics", "bw", "--windows", "4"]
    _, output, summary = fit("wide.csv", *flags)
    assert summary["data"]["n_components"] == 10
    assert "--rank" in output.out
    weights = pd.read_csv("out/components.csv").weight.to_numpy().reshape(10, 24)
    table = pd.read_csv("out/covariances.csv").query("model == 'bures-wasserstein'")
    fitted = load("out/bures-wasserstein.npz")(summary["data"]["times"])
    np.testing.assert_allclose(
        table.value, (weights.T @ fitted @ weights).ravel(), atol=1e-12
    )


def test_bands_after_a_reduction_stay_in_components(fit):
    turning(n_channels=3).to_csv("b.csv", index=False)
    fit("b.csv", *QUICK, "--rank", "2", "--bands", "19")
    table = pd.read_csv("out/system_matrices.csv")
    assert set(table.source) == {"PC1", "PC2"}
    assert table.value.between(table.lower, table.upper).all()


def test_an_average_reference_loses_its_empty_dimension(fit):
    series = turning(n_channels=3)
    series.sub(series.mean(axis=1), axis=0).to_csv("eeg.csv", index=False)
    assert fit("eeg.csv", *QUICK)[2]["dropped"]["dimensions"] == 1


@pytest.mark.parametrize("source", ["npz", "times file"])
def test_a_stack_of_covariances(fit, source):
    times = np.array([3.0, 0, 1, 4, 9])
    stack = np.exp(times / 5)[:, None, None] * np.array([[2, 1], [1, 2]]) * 1e-24
    np.savez("stack.npz", covariances=stack, times=times)
    np.save("stack.npy", stack)
    np.savetxt("times.txt", times)
    file = ["stack.npz"] if source == "npz" else ["stack.npy", "--times", "times.txt"]
    _, _, summary = fit(*file, "--paper", "--metrics", "ai")
    assert summary["stationarity"]["p_value"] is None
    assert summary["outcome"] == "path gains"
    np.testing.assert_allclose(
        load("out/affine-invariant.npz")(times), stack, rtol=1e-6
    )


def test_a_stack_loses_its_missing_matrices_and_dead_channels(fit):
    stack = np.exp(np.arange(6.0))[:, None, None] * np.diag([1, 0, 2])
    stack[2] = np.nan
    np.save("stack.npy", stack)
    _, _, summary = fit("stack.npy", "--paper", "--metrics", "ai")
    assert summary["data"]["times"] == [0, 1, 3, 4, 5]
    assert summary["dropped"]["windows"] == [2]
    assert summary["dropped"]["channels"] == {"ch2": "constant"}
    assert summary["models"]["affine-invariant"]["normalized_error"] < 1e-12


def test_a_channel_that_censoring_leaves_flat_is_dropped(fit):
    series = turning().assign(spike=np.eye(600)[0] / 2)
    series.iloc[0, 0] = np.nan
    series.to_csv("b.csv", index=False)
    _, output, summary = fit("b.csv", *QUICK)
    assert summary["data"]["channels"] == ["r0", "r1"]
    assert "uncensored samples: 'spike'" in output.out


def test_too_low_a_threshold_does_not_cost_the_fits(fit, monkeypatch):
    monkeypatch.setattr(figures, "MOST_ARROWS", 1)
    status, output, _ = fit("a.csv", *QUICK, "--threshold", "0", draw=True)
    assert status == 0 and "too many arrows" in output.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("nowhere.csv", "nowhere.csv: No such file"),
        (".", "is a folder"),
        ("a.csv --channels r9", "no channel 'r9'"),
        ("a.csv --windows 400", "Lower --windows"),
        ("a.csv --windows two", "--windows: expected a whole number"),
        ("a.csv --window-length 200", "at least 4"),
        ("a.csv --windows 5 --window-length 9", "Drop one"),
        ("a.csv --windows 6000", "limit is 5,000"),
        ("a.csv --epsilon -0.5", "--epsilon"),
        ("a.csv --epsilon 1 --metrics bw", "belongs to wls"),
        ("a.csv --metrics euclid", "bures-wasserstein"),
        ("a.csv --tr 0", "above 0"),
        ("a.csv --shrinkage 2", "ledoit-wolf"),
        ("a.csv --out a.csv/results", "not a folder"),
        ("wide.npy --rank all", "limit is 200"),
        ("stack.npy", "positive"),
        ("stack.npy --windows 5", "need a series"),
        ("stack.npy --times a.csv", "one number a line"),
        ("gappy.csv", "'r1' has no value"),
    ],
)
def test_a_mistake_gets_one_line(fit, arguments, words):
    np.save("wide.npy", np.random.default_rng(0).normal(size=(300, 201)))
    np.save("stack.npy", np.tile(np.diag([1.0, -1.0]), (5, 1, 1)))
    turning().assign(r1=turning().r1[:50]).to_csv("gappy.csv", index=False)
    status, output, summary = fit(*arguments.split())
    assert status != 0
    assert (output.out, output.err.count("\n"), summary) == ("", 1, False)
    assert output.err.startswith("covpath: error: ") and words in output.err


def test_results_are_replaced_only_when_asked(fit, tmp_path):
    first = fit("a.csv", *QUICK)
    again = fit("a.csv", *QUICK)
    assert (again[0], again[1].out) == (0, first[1].out)
    assert "up to date" in again[1].err
    other = ["a.csv", "--paper", "--metrics", "bw"]
    status, output, summary = fit(*other)
    assert (status, summary) == (1, first[2])
    assert "other settings" in output.err and "--overwrite" in output.err
    (tmp_path / "out/notes.txt").write_text("mine")
    assert "bures-wasserstein" in fit(*other, "--overwrite")[2]["models"]
    assert not (tmp_path / "out/affine-invariant.npz").exists()
    assert (tmp_path / "out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["report.html", "affine-invariant.npz"])
def test_somebody_elses_files_are_safe(fit, tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("mine")
    status, output, _ = fit("a.csv", *QUICK, "--resume")
    assert status == 1 and name in output.err
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["mine"]


def test_a_terminal_gets_a_progress_bar(fit, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    fit("a.csv", *QUICK)
    assert "Affine-invariant" in terminal.getvalue()
