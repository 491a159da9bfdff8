import numpy as np
import pytest

from sbstats.mixed import engine


@pytest.fixture
def known_variances(monkeypatch):
    """The sampler takes the variances as known, and so must a fit that is compared with it."""

    def as_known(*arguments, sensitivity=engine.sensitivity):
        slopes, information = sensitivity(*arguments)
        return slopes, 1e6 * np.eye(len(information))

    monkeypatch.setattr(engine, "sensitivity", as_known)
