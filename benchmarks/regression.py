"""Speed and held-out error of the regression.

    python benchmarks/regression.py --data DIR [paper] [geodesic] [large] [held-out]

DIR holds mica_yeo7.tsv and mica_schaefer100.npy. Windows are z-scored equal
segments. The eight 7-channel fMRI recordings are the bundled 28 regions in four
groups, the 7 Yeo networks, and three interleaved sets of the 100 parcels; they come
from two people. All times are CPU seconds, with one BLAS thread.

paper
    The three families (WLS at epsilon = 20) on 10 windows of each recording. The
    peer is SciPy's least_squares with finite differences, on a Cholesky factor and
    a general matrix, from the first window at rest, for at most 150 evaluations.
geodesic
    Geodesic regression on 10 windows of the Yeo networks and of the first 7 bundled
    regions. The peer is geomstats' GeodesicRegression with its built-in metric and its
    defaults, started at the Frechet mean, on the autograd backend (it needs
    derivatives). Both results are scored by the built-in mean squared distance.
large
    The 100 parcels in 7 windows at penalty 0.1, in a process of its own.
held-out
    The nested held-out error of CovariancePathRegressionCV with its defaults, over
    the constant's, on 10 windows. An EMG stretch is two whole consecutive gestures:
    each of the first five changes in each of geomstats' four recordings. The
    unpenalised fit is scored on the same folds. "Hindsight" is the best candidate on
    the held-out windows themselves, which no method could pick.
"""

import argparse
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from geomstats.datasets.utils import load_emg
from geomstats.geometry import spd_matrices
from geomstats.learning.geodesic_regression import GeodesicRegression
from harness import cpu_timed, peak_memory_mb, print_table
from samples import region_groups
from scipy.linalg import expm
from scipy.optimize import least_squares
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import geomstats_covpath as cp

EPSILON = 20.0
METRICS: dict[str, dict[str, float]] = {
    "bures-wasserstein": {},
    "affine-invariant": {},
    "wls": {"epsilon": EPSILON},
}
LABELS = dict(
    zip(METRICS, ["Bures-Wasserstein", "Affine-invariant", "WLS"], strict=True)
)
BUILT_IN = {
    "bures-wasserstein": spd_matrices.SPDBuresWassersteinMetric,
    "affine-invariant": spd_matrices.SPDAffineMetric,
}


def space_of(n: int, metric: str) -> Any:
    return cp.spd_space(n, metric, **METRICS[metric])


def windows_of(series: np.ndarray, count: int = 10) -> tuple[np.ndarray, np.ndarray]:
    windows = cp.window_covariances(series, n_windows=count)
    return np.linspace(0, 1, count), windows.covariances


def fmri_recordings(data: Path) -> dict[str, np.ndarray]:
    found = region_groups()
    found["Yeo networks"] = cp.read_series(data / "mica_yeo7.tsv").to_numpy()
    parcels = np.load(data / "mica_schaefer100.npy")
    return found | {
        f"parcels {k}, {k + 14}, ...": parcels[:, k:98:14] for k in range(3)
    }


def emg_stretches() -> Iterator[np.ndarray]:
    for _, recording in load_emg().groupby("exp"):
        series = recording.filter(regex=r"^c\d$").to_numpy(float)
        labels = recording["label"].to_numpy()
        starts = np.append(0, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
        for change in range(5):
            yield series[starts[change] : starts[change + 2]]


def transitions(metric: str, matrix: np.ndarray, times: np.ndarray) -> np.ndarray:
    t = times[:, None, None]
    if metric == "bures-wasserstein":
        return np.eye(len(matrix)) - t * matrix
    if metric == "affine-invariant":
        return expm(t * matrix)
    spin = (1 + EPSILON) * (matrix - matrix.T) / 2
    return expm(t * spin) @ expm(t * (matrix - spin))


def finite_difference_fit(metric: str, times: np.ndarray, targets: np.ndarray) -> float:
    n = targets.shape[-1]
    lower = np.tril_indices(n)

    def residuals(unknowns: np.ndarray) -> np.ndarray:
        factor = np.zeros((n, n))
        factor[lower] = unknowns[n * n :]
        moved = transitions(metric, unknowns[: n * n].reshape(n, n), times) @ factor
        return (moved @ moved.mT - targets).ravel()

    start = np.append(np.zeros(n * n), np.linalg.cholesky(targets[0])[lower])
    return 2 * least_squares(residuals, start, max_nfev=150).cost / np.sum(targets**2)


def paper(data: Path) -> None:
    def rows() -> Iterator[list]:
        sets = list(map(windows_of, fmri_recordings(data).values()))
        for metric, label in LABELS.items():
            results = []
            for windows in sets:
                model = cp.CovariancePathRegression(space_of(7, metric))
                seconds, _ = cpu_timed(model.fit, *windows)
                peer_seconds, peer = cpu_timed(finite_difference_fit, metric, *windows)
                own = model.normalized_error_
                counts = own < 0.99 * peer, peer < 0.99 * own, model.converged_
                results.append([seconds, peer_seconds / seconds, own, peer, *counts])
            medians, counts = np.split(np.array(results), [4], axis=1)
            yield [label, *np.median(medians, axis=0), *counts.sum(axis=0)]

    header = ["Family", "Time (s)", "Speed-up", "Error", "SciPy's error"]
    header += ["Lower by 1%", "Higher by 1%", "Converged"]
    print_table("The paper's fit: medians and counts over 8 recordings", header, rows())


def geodesic(data: Path) -> None:
    def rows() -> Iterator[list]:
        recordings = fmri_recordings(data)
        chosen = next(iter(recordings.values())), recordings["Yeo networks"]
        for metric, built_in in BUILT_IN.items():
            space = spd_matrices.SPDMatrices(7, equip=False).equip_with_metric(built_in)
            model = cp.CovariancePathRegression(
                space_of(7, metric), loss="distance", system="geodesic"
            )
            peer = GeodesicRegression(space, initialization="frechet")
            seconds, losses = np.zeros((2, 2))
            for times, targets in map(windows_of, chosen):
                for k, learner in enumerate([model, peer]):
                    seconds[k] += cpu_timed(learner.fit, times, targets)[0] / 2
                    squares = space.metric.squared_dist(learner.predict(times), targets)
                    losses[k] += squares.mean() / 2
            speed = seconds[0], seconds[1] / seconds[0]
            yield [LABELS[metric], *speed, *map("{:.5f}".format, losses)]

    header = ["Metric", "Time (s)", "Speed-up", "Loss", "geomstats' loss"]
    print_table("Geodesic regression: means over 2 recordings", header, rows())


def large(data: Path) -> None:
    def rows() -> Iterator[list]:
        windows = windows_of(np.load(data / "mica_schaefer100.npy"), 7)
        for metric in METRICS:
            model = cp.CovariancePathRegression(space_of(100, metric), penalty=0.1)
            seconds, _ = cpu_timed(model.fit, *windows)
            outcome = [model.converged_, model.normalized_error_, model.constant_error_]
            yield [LABELS[metric], seconds, peak_memory_mb(), *outcome]

    header = ["Family", "Time (s)", "Peak memory (MB)", "Converged", "Error"]
    print_table("100 channels, 7 windows", [*header, "Error of the constant"], rows())


def held_out_ratios(series: np.ndarray, metric: str) -> list[float]:
    """Return the ratios when cross-validated, in hindsight, and without a penalty."""
    times, targets = windows_of(series)
    space = space_of(series.shape[1], metric)
    model = cp.CovariancePathRegressionCV(space)
    model.fit(times, targets, spans=np.column_stack([times, times]))
    folds = PredefinedSplit(np.arange(len(times)) % 5)
    paper_fit = cp.CovariancePathRegression(space)
    residuals = cross_val_predict(paper_fit, times, targets, cv=folds) - targets
    plain = np.sum(residuals**2) / np.sum(targets**2)
    errors = model.held_out_error_, model.cv_results_["error"].min(), plain
    return [error / model.constant_held_out_error_ for error in errors]


def held_out(data: Path) -> None:
    def rows() -> Iterator[list]:
        kinds = {"fMRI": fmri_recordings(data).values(), "EMG": list(emg_stretches())}
        for kind, recordings in kinds.items():
            for metric, label in LABELS.items():
                ratios = [held_out_ratios(series, metric) for series in recordings]
                quantiles = np.quantile(ratios, [0.5, 0, 1], axis=0)
                cells = map("{:.2f} ({:.2f} to {:.2f})".format, *quantiles)
                yield [kind, label, *cells]

    header = ["Data", "Family", "Cross-validated", "Best in hindsight", "No penalty"]
    print_table("Held-out error over the constant's: median (range)", header, rows())


PARTS = {"paper": paper, "geodesic": geodesic, "large": large, "held-out": held_out}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("parts", nargs="*", help=f"any of {list(PARTS)}; default all")
    parser.add_argument("--run", choices=PARTS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.run:
        warnings.simplefilter("ignore")  # the tables say which fits converged
        PARTS[arguments.run](arguments.data)
        return
    # One process a part: a backend is chosen at import, and peak memory never falls.
    for part in arguments.parts or PARTS:
        backend = "autograd" if part == "geodesic" else "numpy"
        command = [sys.executable, __file__, "--data", arguments.data, "--run", part]
        subprocess.run(
            command, env=os.environ | {"GEOMSTATS_BACKEND": backend}, check=True
        )


if __name__ == "__main__":
    main()
