"""Batched float64 NumPy: matrix functions, rotations and solvers."""
