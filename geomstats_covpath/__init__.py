"""Covariance matrices that change over time, as a geomstats plugin."""

from importlib.metadata import version

from geomstats_covpath.geometry.affine_invariant import AffineInvariantMetric
from geomstats_covpath.geometry.bures_wasserstein import BuresWassersteinMetric
from geomstats_covpath.geometry.errors import ConeBoundaryWarning, ConvergenceError
from geomstats_covpath.geometry.log_solvers import LogResult, ShootingLogSolver
from geomstats_covpath.geometry.paths import CovariancePath
from geomstats_covpath.geometry.space import spd_space
from geomstats_covpath.geometry.wls import WLSMetric
from geomstats_covpath.learning.mean import frechet_mean
from geomstats_covpath.learning.pyriemann_adapter import pyriemann_metric

__version__ = version("geomstats-covpath")

__all__ = [
    "AffineInvariantMetric",
    "BuresWassersteinMetric",
    "ConeBoundaryWarning",
    "ConvergenceError",
    "CovariancePath",
    "LogResult",
    "ShootingLogSolver",
    "WLSMetric",
    "frechet_mean",
    "pyriemann_metric",
    "spd_space",
]
