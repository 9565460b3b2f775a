"""Recordings in, fitted paths out."""

from geomstats_covpath.io.paths import load, save
from geomstats_covpath.io.series import read_series

__all__ = ["load", "read_series", "save"]
