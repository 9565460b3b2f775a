"""Windows, regression, smoothing, means and tests for covariance paths."""
