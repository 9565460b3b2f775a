"""Draw three_paths.png, the picture of the README and the manual."""

from pathlib import Path

import numpy as np

import geomstats_covpath as cp
from geomstats_covpath.visualization import plot_ellipses

start, end = np.array([[4.0, 0.0], [0.0, 0.25]]), np.array([[0.5, 0.94], [0.94, 3.75]])
spaces = {
    "Bures-Wasserstein": cp.spd_space(2, "bures-wasserstein"),
    "Affine-invariant": cp.spd_space(2, "affine-invariant"),
    "WLS, ε = 0.1": cp.spd_space(2, "wls", epsilon=0.1),
}
paths = {name: space.metric.geodesic(start, end) for name, space in spaces.items()}
plot_ellipses(paths).figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
