"""Example data."""

from geomstats_covpath.datasets.emg import load_gestures
from geomstats_covpath.datasets.fmri import load_fmri

__all__ = ["load_fmri", "load_gestures"]
