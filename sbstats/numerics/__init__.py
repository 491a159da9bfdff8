"""Pairs, sums over them, solvers and forms of covariance, on NumPy and SciPy arrays only."""
