"""Move the report's slider in Chromium, with no network."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import geomstats_covpath as cp
from geomstats_covpath.report import pictures

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
NAMES = ["a", "</script><b>", "c"]
# What a reader does: choose a time and a network, and look.
READER = """<script>
const at = (id) => document.getElementById(id);
const titles = (id) => [...at(id).querySelectorAll("title")].map((t) => t.textContent);
const views = [[0.2, "correlations"], [0.8, "correlations"], [0.8, "rates"]].map(
  ([share, edges]) => {
    at("time").value = Math.round(share * at("time").max);
    at("edges").value = edges;
    at("time").dispatchEvent(new Event("input"));
    return { now: at("now").textContent, scales: at("scales").textContent,
             cells: titles("heat-map"), edges: titles("network") };
  });
const images = [...document.images].map((image) => image.src.slice(0, 5));
document.body.textContent = "SEEN" + JSON.stringify({ views, images }) + "SEEN";
</script>"""


def numbers(titles):
    return np.array([float(title.rpartition(": ")[2]) for title in titles])


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not on the PATH")
def test_the_slider_shows_the_fit_at_the_chosen_time(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_DPI", 20)
    series = np.random.default_rng(0).standard_normal((1000, 3))
    series[500:, 1] += 2 * series[500:, 0]
    result = cp.analyze(
        pd.DataFrame(series, columns=NAMES),
        sampling_interval=0.1,
        events=[(50, 50, "task")],
        metrics="ai",
        bands=False,
    )
    page = result.write(tmp_path / "out").read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)=["']?(https?:)?//""", page)
    assert all(
        (tmp_path / "out" / f"{k}.png").exists() for k in ("timeline", "segments")
    )
    alone = tmp_path / "alone.html"
    alone.write_text(page + READER, encoding="utf-8")

    profile = f"--user-data-dir={tmp_path / 'profile'}"
    command = [BROWSER, *FLAGS, profile, "--dump-dom", alone.as_uri()]
    dom = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(dom.decode().split("SEEN")[1]))

    assert set(seen["images"]) == {"data:"}
    early, late, rates = seen["views"]
    for view in early, late:
        fit = result.models["adaptive"].predict(float(view["now"].split()[0]))
        np.testing.assert_allclose(numbers(view["cells"]), fit.ravel(), atol=0.01)
    assert "task" in late["now"]
    assert "task" not in early["now"]
    assert np.abs(numbers(early["edges"])).max(initial=0) < 0.2
    assert late["edges"][-1].startswith(f"{NAMES[1]}, a")
    assert numbers(late["edges"])[-1] == pytest.approx(2 / np.sqrt(5), abs=0.05)
    assert "System matrix" in rates["scales"]
