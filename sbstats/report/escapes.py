"""Keeping the user's text as text, on a terminal and in LaTeX."""

import re
import unicodedata
from itertools import groupby

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

_GREEK_NAMES = {
    "αβγδεζηθικλμνξπρσςτυφχψω": "alpha beta gamma delta varepsilon zeta eta theta iota kappa "
    "lambda mu nu xi pi rho sigma varsigma tau upsilon varphi chi psi omega",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
    "µ×±≤≥≠≈→←↔∞·": "mu times pm leq geq neq approx rightarrow leftarrow leftrightarrow infty cdot",
}
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After a line break LaTeX would read these as its options.
    **{char: f"{{{char}}}" for char in "[]*"},
    **{
        char: f"$\\{name}$"
        for chars, names in _GREEK_NAMES.items()
        for char, name in zip(chars, names.split(), strict=True)
    },
    # LaTeX has no command for the Greek letters that look like Latin ones.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    "−": "$-$",
    "′": "$'$",
    "\N{NO-BREAK SPACE}": "~",
    **{char: char for char in "ßæÆœŒøØłŁı¡¿§©®°£€–—‘’“”…¹²³½"},
    # The default font encoding lacks these.
    **{char: rf"{{\fontencoding{{T1}}\selectfont {char}}}" for char in "ąĄęĘįĮųŲðÐþÞđĐŋŊ«»„"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        [*"`'^~=u.\"rHvd", "textcommabelow", "c"],
        strict=True,
    )
)


def printable(text: str) -> str:
    """Text on one line, with nothing in it that a terminal would obey."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def latex(text: str) -> str:
    """Text that compiles under pdflatex, with no package."""
    pieces: list[str] = []
    for is_known, run in groupby(unicodedata.normalize("NFC", text), _has_command):
        chars = "".join(run)
        if is_known:
            pieces += map(_command, chars)
        else:
            # XeLaTeX and LuaLaTeX can set any script; pdflatex would stop, so it gets code points.
            codes = " ".join(f"U+{ord(char):04X}" for char in chars)
            pieces.append(rf"{{\ifdefined\Umathcode {chars}\else[{codes}]\fi}}")
    # Two hyphens would merge into a dash.
    return re.sub("-(?=-)", "-{}", "".join(pieces))


def _has_command(char: str) -> bool:
    base, *marks = list(unicodedata.normalize("NFD", char))
    return char in _LATEX or (base.isascii() and all(mark in _ACCENTS for mark in marks))


def _command(char: str) -> str:
    if char in _LATEX:
        return _LATEX[char]
    text, *marks = list(unicodedata.normalize("NFD", char))
    for mark in marks:
        text = f"\\{_ACCENTS[mark]}{{{text}}}"
    return text
