"""The engine for ratings with further effects, or with correlated ones."""
