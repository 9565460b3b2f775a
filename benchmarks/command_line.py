"""Wall time and memory of the `covpath` command, start-up and figures included.

python benchmarks/command_line.py [--data DIR] [--large]

DIR holds mica_yeo7.tsv and mica_schaefer100.npy: one resting-state run of MICA-MICs
(Royer et al., Scientific Data 9:569, 2022), in 7 networks and in 100 parcels.
--large measures only simulated EEG of 64 channels, up to a million samples long.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import print_table, timed

N_COHORT = 4
N_CHANNELS, RATE = 64, 500


def run(*arguments: object) -> float:
    """Run Python in a new process; return its peak memory in MB."""
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{arguments} failed")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(name: str, target: str, *arguments: object) -> list:
    """Return the table row of one command."""
    with tempfile.TemporaryDirectory() as out:
        command = ("-m", "geomstats_covpath", *arguments, "--out", out)
        seconds, memory = timed(lambda: run(*command))
        summary = json.loads((Path(out) / "summary.json").read_text())
    return [name, seconds, target, round(memory), summary.get("outcome", "")]


def rows(data: Path | None) -> Iterator[list]:
    """Measure the demo and, given the data, `fit` with its defaults."""
    seconds, memory = timed(lambda: run("-m", "geomstats_covpath", "--version"), 2)
    yield ["Start-up alone", seconds, "", round(memory), ""]
    yield measure("`demo`", "15", "demo")
    if data is None:
        return
    networks = data / "mica_yeo7.tsv"
    yield measure("`fit`, 7 networks", "30", "fit", networks)
    yield measure("`fit`, 100 parcels", "", "fit", data / "mica_schaefer100.npy")
    with tempfile.TemporaryDirectory() as folder:
        copies = [shutil.copy(networks, f"{folder}/{k}.tsv") for k in range(N_COHORT)]
        for jobs in (1, 2):
            name = f"`fit --paper --jobs {jobs}`, {N_COHORT} copies of the 7 networks"
            yield measure(name, "", "fit", *copies, "--paper", "--jobs", jobs)


def large_rows() -> Iterator[list]:
    """Measure `fit` on single-precision noise, clean and under drift and hum."""
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(N_CHANNELS, N_CHANNELS)).astype("f4")
    for n_samples, target in (100_000, ""), (1_000_000, "90"):
        series = rng.standard_normal((n_samples, N_CHANNELS), "f4") @ mixing
        series[n_samples // 2 :, :8] *= 1.5
        seconds = np.arange(n_samples) / RATE
        artefact = 500 * np.exp(-seconds / 60) + 30 * np.sin(2 * np.pi * 50 * seconds)
        for kind in "clean", "with drift and hum":
            with tempfile.TemporaryDirectory() as folder:
                np.save(file := f"{folder}/eeg.npy", series)
                name = f"`fit`, {N_CHANNELS} × {n_samples:,}, {kind}"
                yield measure(name, target, "fit", file, "--tr", 1 / RATE)
            series += artefact.astype("f4")[:, None]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--large", action="store_true")
    arguments = parser.parse_args()
    print_table(
        "The command line",
        ["Command", "Seconds", "Target", "Peak MB of a process", "Outcome"],
        large_rows() if arguments.large else rows(arguments.data),
    )
