"""Known paths, by the paper's formulas and SciPy, for the regression's tests."""

import numpy as np
from scipy.linalg import expm
from spd_samples import points, sym

TIMES = np.linspace(0, 1, 10)


def transitions(metric, matrix, times, epsilon=None):
    t = np.asarray(times)[:, None, None]
    if metric == "bures-wasserstein":
        return np.eye(len(matrix)) + t * matrix
    if metric == "affine-invariant":
        return expm(t * matrix)
    turn = (1 + epsilon) * (matrix - matrix.T) / 2
    return expm(t * turn) @ expm(t * (matrix - turn))


def member(metric, point, matrix, times, epsilon=None):
    moved = transitions(metric, matrix, times, epsilon)
    return sym(moved @ point @ moved.mT)


def wishart(rng, truth, n_samples):
    """Return a sample covariance for each true one."""
    noise = rng.standard_normal((*truth.shape[:-1], n_samples))
    samples = np.linalg.cholesky(truth) @ noise
    return sym(samples @ samples.mT) / n_samples


def noisy_trend(seed=0, n=3, times=TIMES, n_samples=200):
    rng = np.random.default_rng(seed)
    point, matrix = points(rng, n, condition=4), 0.4 * rng.standard_normal((n, n))
    return wishart(rng, member("affine-invariant", point, matrix, times), n_samples)


def pure_noise(seed=0, n=3, count=10, n_samples=25):
    rng = np.random.default_rng(seed)
    return wishart(rng, np.tile(points(rng, n), (count, 1, 1)), n_samples)


def relative_error(fitted, observed):
    return np.sum((fitted - observed) ** 2) / np.sum(observed**2)
