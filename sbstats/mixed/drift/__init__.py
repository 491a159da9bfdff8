"""Statuses that drift: their states, the fit at any time, and later ratings."""
