"""Checks of the options that many functions share."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from sbstats.errors import LimitError, OptionError, show

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

#: The most nodes for which a matrix over all parameters is built.
MAX_DENSE_NODES = 2500


def check_dense(n: int, what: str, way_out: str, limit: int = MAX_DENSE_NODES) -> None:
    """Refuse to build something quadratic in n beyond `limit` nodes."""
    if n > limit:
        raise LimitError(what + f" is limited to {limit:,} nodes, and there are {n:,}. " + way_out)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise OptionError(f"{name} must be one of {listed}, not {show(value)}.")
    return value


def check_level(alpha: object) -> float:
    """Return a significance level that lies strictly between 0 and 1."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise OptionError(
            f"alpha is a significance level strictly between 0 and 1 (0.05 gives 95% intervals), "
            f"not {show(alpha)}."
        )
    return float(alpha)


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise OptionError(f"{name} must be a whole number, {minimum} or more, not {show(value)}.")
    return int(value)


def generator(rng: Seed) -> np.random.Generator:
    """The generator for a seed; a generator is returned as it is."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise OptionError(
            f"rng must be a non-negative whole number or a numpy Generator, not {show(rng)}."
        ) from None


def listed(names: Any) -> tuple[Any, ...]:
    """None, False, one name or several, as several."""
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    return () if names is None or names is False else (names,) if is_one else tuple(names)


def read_flag(name: str, value: object) -> bool:
    """Check an argument, since a word such as ``"no"`` would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
