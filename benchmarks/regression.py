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
    Geodesic regression on 10 windows of the Yeo networks and of LCau...LMTG. The
    peer is geomstats' GeodesicRegression with its built-in metric and its defaults,
    started at the Frechet mean, on the autograd backend (it needs derivatives). Both
    results are scored by the built-in metric's mean squared distance.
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
    turn = (1 + EPSILON) * (matrix - matrix.T) / 2
    return expm(t * turn) @ expm(t * (matrix - turn))


def finite_difference_fit(metric: str, times: np.ndarray, targets: np.ndarray) -> float:
    n = targets.shape[-1]
    lower = np.tril_indices(n)

    def misses(unknowns: np.ndarray) -> np.ndarray:
        factor = np.zeros((n, n))
        factor[lower] = unknowns[n * n :]
        moved = transitions(metric, unknowns[: n * n].reshape(n, n), times) @ factor
        return (moved @ moved.mT - targets).ravel()

    start = np.append(np.zeros(n * n), np.linalg.cholesky(targets[0])[lower])
    return 2 * least_squares(misses, start, max_nfev=150).cost / np.sum(targets**2)


def paper(data: Path) -> None:
    def rows() -> Iterator[list]:
        results = []
        for name, series in fmri_recordings(data).items():
            windows = windows_of(series)
            models = [cp.CovariancePathRegression(space_of(7, m)) for m in METRICS]
            ours = [cpu_timed(model.fit, *windows) for model in models]
            peer = [cpu_timed(finite_difference_fit, m, *windows) for m in METRICS]
            own_time, peer_time = (sum(t for t, _ in runs) for runs in (ours, peer))
            errors = [
                error
                for model, (_, other) in zip(models, peer, strict=True)
                for error in (model.normalized_error_, other)
            ]
            results.append([own_time, peer_time, peer_time / own_time, *errors])
            converged = sum(model.converged_ for model in models)
            yield [name, *results[-1][:3], *(f"{e:.4f}" for e in errors), converged]
        median = np.median(results, axis=0)
        yield ["median", *median[:3], *(f"{e:.4f}" for e in median[3:]), ""]

    errors = [f"{m}{who}" for m in ("BW", "AI", "WLS") for who in ("", ", peer")]
    header = ["Recording", "Ours (s)", "Peer (s)", "Speed-up", *errors, "Converged"]
    print_table("The paper's three fits: time and normalised error", header, rows())


def geodesic(data: Path) -> None:
    def rows() -> Iterator[list]:
        recordings = fmri_recordings(data)
        for name in ("LCau...LMTG", "Yeo networks"):
            times, targets = windows_of(recordings[name])
            for metric, built_in in BUILT_IN.items():
                model = cp.CovariancePathRegression(
                    space_of(7, metric), loss="distance", system="geodesic"
                )
                space = spd_matrices.SPDMatrices(7, equip=False)
                space.equip_with_metric(built_in)
                peer = GeodesicRegression(space, initialization="frechet")
                seconds, losses = [], []
                for learner in (model, peer):
                    seconds.append(cpu_timed(learner.fit, times, targets)[0])
                    misses = space.metric.squared_dist(learner.predict(times), targets)
                    losses.append(f"{misses.mean():.7f}")
                yield [name, metric, *seconds, seconds[1] / seconds[0], *losses]

    header = ["Recording", "Metric", "Ours (s)", "Peer (s)", "Speed-up"]
    print_table("Geodesic regression", [*header, "Loss", "Loss, peer"], rows())


def large(data: Path) -> None:
    def rows() -> Iterator[list]:
        windows = windows_of(np.load(data / "mica_schaefer100.npy"), 7)
        for metric in METRICS:
            model = cp.CovariancePathRegression(space_of(100, metric), penalty=0.1)
            seconds, _ = cpu_timed(model.fit, *windows)
            outcome = [model.n_iter_, model.stop_reason_, model.normalized_error_]
            yield [metric, seconds, peak_memory_mb(), *outcome, model.constant_error_]

    header = ["Family", "Time (s)", "Peak so far (MB)", "Iterations", "Stop", "Error"]
    print_table("100 channels, 7 windows", [*header, "Constant"], rows())


def held_out_ratios(series: np.ndarray) -> list[float]:
    """Return the cross-validated families' ratios, then the other two kinds."""
    times, targets = windows_of(series)
    folds = PredefinedSplit(np.arange(len(times)) % 5)
    chosen, hindsight, plain = [], [], []
    for metric in METRICS:
        space = space_of(series.shape[1], metric)
        model = cp.CovariancePathRegressionCV(space)
        model.fit(times, targets, spans=np.column_stack([times, times]))
        constant = model.constant_held_out_error_
        chosen.append(model.held_out_error_ / constant)
        hindsight.append(model.cv_results_["error"].min() / constant)
        paper_fit = cp.CovariancePathRegression(space)
        misses = cross_val_predict(paper_fit, times, targets, cv=folds) - targets
        plain.append(np.sum(misses**2) / np.sum(targets**2) / constant)
    return chosen + hindsight + plain


def held_out(data: Path) -> None:
    def rows() -> Iterator[list]:
        for name, series in fmri_recordings(data).items():
            yield [f"fMRI, {name}", *(f"{r:.3f}" for r in held_out_ratios(series))]
        ratios = np.array([held_out_ratios(series) for series in emg_stretches()])
        for name, share in {"best": 0, "median": 0.5, "worst": 1}.items():
            quantiles = np.quantile(ratios, share, axis=0)
            yield [f"EMG, {name} of {len(ratios)}", *(f"{r:.3f}" for r in quantiles)]
        yield ["EMG, stretches at or under 0.6", *np.sum(ratios <= 0.6, axis=0)]

    kinds = "CV", "hindsight", "no penalty"
    names = [f"{m}, {how}" for how in kinds for m in ("BW", "AI", "WLS")]
    print_table("Held-out error over the constant's", ["Data", *names], rows())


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
