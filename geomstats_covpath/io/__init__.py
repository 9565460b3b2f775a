"""Recordings in, fitted paths out."""

from geomstats_covpath.io.series import read_series

__all__ = ["read_series"]
