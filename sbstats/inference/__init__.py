"""Tests, intervals and checks of fit, for any labelled estimates and their covariance."""
