"""A term whose variance is 0 leaves the other estimates as they were."""

import numpy as np
import pytest

import sbstats as sb
from sbstats.mixed import skew
from tests import sampler

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def gaps():
    """How far a needless term moves the intercept and the statuses of sparse signs, in errors."""
    rows = sampler.ratings(500, 2500, [-4], 2, 0)[0]
    rows = rows.assign(sign=2 * rows.pop("level") - 1, day=np.arange(len(rows)) % 4)
    plain, full = (
        sb.SignedHurdleModel.from_formula(f"sign ~ {x}", rows).fit() for x in ("1", "(1 | day)")
    )
    moved = abs(full.params - plain.params) / plain.bse
    return moved["Intercept"], moved.filter(like="in_status").max()


def test_a_needless_term_moves_neither_the_intercept_nor_a_status(monkeypatch):
    with_skew = gaps()
    assert max(with_skew) < 0.1
    monkeypatch.setattr(skew, "_WIDE", (1e6, 2e6))
    assert max(gaps()) > 2 * max(with_skew)
