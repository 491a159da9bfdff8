"""What patsy has learnt from the rows, as plain data, so that a formula can outlive them."""

import inspect
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sbstats._state import State
from sbstats.formula.variables import Named, to_plain

#: The functions of these packages stay what they are. A user's own can be checked on rows only.
_STABLE = {"builtins", "math", "numpy", "pandas", "patsy", "scipy"}


def outlives_rows(variables: Mapping[str, object], *, functions: bool = False) -> bool:
    """Whether the caller's own names hold no value for a pair, and no function that may change.

    Any `functions` will do where something else checks them.
    """

    def is_safe(name: str, value: object) -> bool:
        if isinstance(value, Named) or inspect.ismodule(value) or callable(value):
            module = to_plain({name: value})[name]["import"][0]
            return functions or module.partition(".")[0] in _STABLE
        items = value if isinstance(value, list | tuple | np.ndarray | pd.Series) else [value]
        return all(map(pd.api.types.is_scalar, items))

    return all(is_safe(*item) for item in variables.items())


def plain_coding(info: patsy.DesignInfo) -> State:
    """The levels of the factors, the state of the transforms, and the contrasts of the terms."""

    def of_factor(factor: patsy.FactorInfo) -> State:
        transforms = factor.state["transforms"].items() if factor.state else ()
        learnt = {
            name: {key: _plain(x) for key, x in vars(own).items()} for name, own in transforms
        }
        levels = factor.categories and tuple(map(_plain, factor.categories))
        return {
            "type": factor.type,
            "width": factor.num_columns,
            "levels": levels,
            "learnt": learnt,
        }

    def of_subterm(subterm: patsy.SubtermInfo) -> list[object]:
        contrasts = {
            factor.code: [x.matrix, list(x.column_suffixes)]
            for factor, x in subterm.contrast_matrices.items()
        }
        return [[x.code for x in subterm.factors], contrasts, subterm.num_columns]

    return {
        "names": list(info.column_names),
        "factors": {factor.code: of_factor(x) for factor, x in info.factor_infos.items()},
        "terms": [
            [[x.code for x in term.factors], list(map(of_subterm, subterms))]
            for term, subterms in info.term_codings.items()
        ],
    }


def _plain(value: Any) -> object:
    if isinstance(value, pd.Interval):
        return str(value)
    # patsy sums in extended precision, whose bytes differ between machines.
    return value.astype(float) if getattr(value, "dtype", None) == np.longdouble else value


def restored_coding(plain: State, scope: patsy.EvalEnvironment | None) -> patsy.DesignInfo:
    """The inverse of `plain_coding`. Without a `scope` it names the columns, and cannot run."""
    factors = {code: patsy.EvalFactor(code) for code in plain["factors"]}

    def of_factor(code: str, saved: State) -> patsy.FactorInfo:
        state: State = {}
        if scope is not None:
            factors[code].memorize_passes_needed(state, scope)
            for name, transform in state["transforms"].items():
                vars(transform).update(saved["learnt"][name])
        return patsy.FactorInfo(
            factors[code], saved["type"], state, saved["width"], saved["levels"]
        )

    def of_subterm(codes: list[str], contrasts: State, width: int) -> patsy.SubtermInfo:
        matrices = {factors[code]: patsy.ContrastMatrix(*x) for code, x in contrasts.items()}
        return patsy.SubtermInfo([factors[code] for code in codes], matrices, width)

    terms = OrderedDict(
        (patsy.Term([factors[code] for code in codes]), [of_subterm(*x) for x in subterms])
        for codes, subterms in plain["terms"]
    )
    infos = {factors[code]: of_factor(code, x) for code, x in plain["factors"].items()}
    return patsy.DesignInfo(plain["names"], infos, terms)
