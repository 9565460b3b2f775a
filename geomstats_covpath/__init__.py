"""Covariance matrices that change over time, as a geomstats plugin."""
