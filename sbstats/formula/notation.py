"""What R's notation, or arithmetic, would make patsy misread in a formula. All of it is refused."""

import ast
import re
from collections.abc import Collection, Iterator
from typing import Any

from patsy.parse_formula import parse_formula

from sbstats.errors import FormulaError
from sbstats.formula.bars import STRING
from sbstats.formula.coding import parse

_INNERMOST = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_NO_OFFSET = "the variable as a term of its own: the models take no offset"
#: What to write for each of R's functions.
_FOR_R = {
    **dict.fromkeys(("factor", "as.factor"), "C(x)"),
    **dict.fromkeys(("ordered", "as.ordered"), "C(x, Poly)"),
    **{name: f"np.{name}(x)" for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
    **dict.fromkeys(("as.numeric", "as.integer"), "x.astype(float)"),
    "poly": "x + I(x**2)",
    "ns": "cr(x, df=3, constraints='center')",
    "relevel": "C(x, Treatment('level'))",
    "ifelse": "np.where(condition, a, b)",
    "interaction": "C(x):C(z)",
    "offset": _NO_OFFSET,
}


def check_operators(formula: str) -> None:
    """Refuse an operator that patsy would read otherwise than it was meant.

    The terms such as ``(1 | team)`` that a model takes must be out of the formula already.
    """
    if isinstance(formula, str) and "^" in STRING.sub("", formula):
        raise FormulaError(
            "In Python ^ is an exclusive or, and no power. Write I(x**2) for a square, and "
            "(a + b)**2 for two terms with their interaction."
        )
    parse(formula)
    nodes = list(_walk(parse_formula(formula)))
    for node in nodes:
        if node.type == "PYTHON_EXPR" and "|" in _outside_brackets(node.token.extra):
            raise FormulaError(
                "A bar is lme4's notation for a random effect. Only the rating layer takes those, "
                "and only as a term of its own, such as (1 | team) or (1 + x | target). For a "
                "fixed effect of each group, write C(x) or receiver(C(x)); for a logical or, "
                "write I(a | b)."
            )
    for node in (node for node in nodes if node.type in ("**", "*", ":", "-")):
        if problem := _lost_arithmetic(node):
            raise FormulaError(problem)


def _walk(node: Any) -> Iterator[Any]:
    yield node
    for part in node.args:
        yield from _walk(part)


def _outside_brackets(code: str) -> str:
    code, count = STRING.sub("", code), 1
    while count:
        code, count = _INNERMOST.subn("", code)
    return code


def _terms(node: Any) -> set[Any]:
    return {term for term in parse(node.origin.relevant_code()).rhs_termlist if term.factors}


def _lost_arithmetic(node: Any) -> str | None:
    """What to say if an operator between terms leaves them as they were."""
    written, last = node.origin.relevant_code(), node.args[-1]
    left = _terms(node.args[0]) if len(node.args) == 2 else set()
    if node.type == "-":
        if (removed := _terms(last)) and not removed & left:
            name = last.origin.relevant_code()
            return (
                f"In a formula a minus removes a term, and there is no term {name} to remove. For "
                f"a difference, write I(x - {name})."
            )
    elif len(left) == 1 and (node.type == "**" or _terms(last) == left):
        return (
            f"In a formula {written} is just {left.pop().name()}. Write it inside I(), as I(x**2)."
        )
    return None


def check_dotted_names(code: str, columns: Collection[Any]) -> None:
    """Refuse a dot in the name of a column."""
    for node in ast.walk(syntax_tree(code)):
        if isinstance(node, ast.Attribute) and (name := ast.unparse(node)) in columns:
            raise FormulaError(
                f"In {code}, Python takes the dot of {name} for an attribute. Write Q({name!r})."
            )


def syntax_tree(code: str) -> ast.AST:
    """That of a factor. Code that is no Python, such as R's ``as.factor(x)``, is refused."""
    try:
        return ast.parse(code, mode="eval")
    except SyntaxError as error:
        if found := re.search(r"\b(as\.\w+)\(", code):
            refuse_r_function(found[1])
        raise FormulaError(f"The term {code} is not valid Python: {error.msg}.") from None


def refuse_r_function(name: str) -> None:
    """If a function that is not defined is one of R's, say what stands for it here."""
    if name in _FOR_R:
        raise FormulaError(f"{name}() is R's. Here, write {_FOR_R[name]}.")
