"""Covariance matrices that are used without being written out."""
