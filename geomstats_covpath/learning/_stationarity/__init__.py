"""The two null hypotheses of the stationarity test."""
