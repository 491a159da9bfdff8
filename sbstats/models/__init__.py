"""The statsmodels model and results classes, which put labels on arrays."""
