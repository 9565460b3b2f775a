"""Covariance matrices for the geometry benchmarks."""

import numpy as np
from scipy.stats import special_ortho_group

from geomstats_covpath.datasets import load_fmri


def random_points(
    rng: np.random.Generator, count: int, n: int, condition: float
) -> np.ndarray:
    """Draw random eigenvectors, and eigenvalues log-uniform between fixed extremes."""
    exponents = rng.uniform(-0.5, 0.5, (count, n))
    exponents[:, 0], exponents[:, -1] = -0.5, 0.5
    exponents += rng.normal(0, 0.2 / np.log(condition), (count, n))
    basis = np.linalg.qr(rng.standard_normal((count, n, n))).Q
    points = (basis * condition ** exponents[:, None]) @ basis.mT
    return (points + points.mT) / 2


def random_rotations(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
    """Draw rotations uniformly."""
    return special_ortho_group.rvs(n, count, random_state=rng).reshape(count, n, n)


def region_groups() -> dict[str, np.ndarray]:
    """Return the 28 bundled regions as four series of 7 channels."""
    regions = load_fmri("all")
    groups = [regions.iloc[:, first : first + 7] for first in range(0, 28, 7)]
    return {f"{g.columns[0]}...{g.columns[-1]}": g.to_numpy() for g in groups}


def fmri_pairs(
    rng: np.random.Generator, count: int, n: int = 7
) -> tuple[np.ndarray, np.ndarray]:
    """Return covariances of two separate windows of n random z-scored regions."""
    series = load_fmri("all").to_numpy()
    series = (series - series.mean(axis=0)) / series.std(axis=0)
    length = max(25, 3 * n)
    pairs = []
    while len(pairs) < count:
        regions = rng.choice(series.shape[1], n, replace=False)
        first, second = rng.integers(len(series) - length + 1, size=2)
        if abs(first - second) >= length:
            windows = [series[t : t + length, regions] for t in (first, second)]
            pairs.append([window.T @ window / length for window in windows])
    start, end = np.moveaxis(pairs, 1, 0)
    return start, end
