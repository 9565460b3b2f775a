"""The three metrics, their paths, and the boundary with geomstats."""
