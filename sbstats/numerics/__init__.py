"""The edge law, sums over pairs, solvers and sampling, on NumPy and SciPy arrays only."""
