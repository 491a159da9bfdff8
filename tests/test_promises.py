"""The β-model keeps the numbers of its first release."""

import json

import pytest
from numpy.testing import assert_allclose

from tests import recorded

THEN = json.loads(recorded.FILE.read_text())


@pytest.mark.parametrize("name", THEN)
def test_estimates_and_standard_errors_are_the_released_ones(name):
    assert_allclose(recorded.numbers(name), THEN[name], rtol=1e-12, atol=1e-9)
