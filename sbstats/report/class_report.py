"""Status groups in a teacher's words: as text, and as a page that prints a class to a sheet."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from sbstats.report import page
from sbstats.report.remedies import Speller, spell
from sbstats.report.tables import TextSummary, TextTable

#: What each label means.
MEANINGS = {
    "popular": "liked by many, and disliked by few",
    "rejected": "disliked by many, and liked by few",
    "neglected": "seldom named either way",
    "controversial": "both liked and disliked by many",
    "average": "none of these",
}
CONFIDENTIAL = (
    "Confidential. This holds judgements that children made about each other. Keep it from the "
    "pupils, and from anyone who does not need it."
)
NO_DIAGNOSIS = (
    "A label is no diagnosis. It describes how one class answered on one day, and it often changes "
    "within months."
)
_HOW_SURE = (
    "The label follows the usual rule of Coie and Dodge, and a choice or two can change it. 'How "
    "sure' allows for such luck: it names the group that a pupil most probably belongs to, with "
    "its chance. Below two chances in three, that is too close to call."
)
_STYLE = """
.sbstats .pupils th, .sbstats .pupils td { padding: 0.15em 0.4em; vertical-align: baseline; }
.sbstats .pupils td:first-child { overflow-wrap: anywhere; min-width: 10em; }
.sbstats .pupils .likely { font-weight: 600; }
.sbstats .pupils .number { text-align: right; padding-right: 1em; }
.sbstats .pupils th:not(.number) { text-align: left; }
.sbstats .printed { display: none; }
@media screen and (max-width: 34rem) {
  .sbstats .pupils thead { display: none; }
  .sbstats .pupils tr { display: block; padding: 0.4em 0; }
  .sbstats .pupils td { display: inline-block; padding: 0 0.4em; }
  .sbstats .pupils td:first-child { display: block; font-weight: 600; }
  .sbstats .pupils td[data-name]::before { content: attr(data-name) ": "; color: #555; }
}
@media print {
  .sbstats { font-size: 9pt; line-height: 1.25; max-width: none; padding: 0; }
  .sbstats section + section, .sbstats .many section { break-before: page; }
  .sbstats .pupils { break-inside: auto; margin: 0.6em 0; }
  .sbstats .pupils tr { break-inside: avoid; }
  .sbstats h2 { margin-top: 0.6em; }
  .sbstats nav { display: none; }
  .sbstats .many .printed { display: block; }
}
"""


class Section(NamedTuple):
    """One class: its part of ``status_groups``, and if asked for a matrix of who chose whom."""

    title: str
    table: pd.DataFrame
    raters: int
    problems: list[str]
    choices: pd.DataFrame | None = None

    @property
    def facts(self) -> str:
        """Its size, in a sentence."""
        return f"{len(self.table):,} pupils, of whom {self.raters:,} answered."

    def rows(self, *, briefly: bool = False) -> Iterator[list[str]]:
        """The cells of `_HEADER`, from the highest preference down."""
        table = self.table.sort_values(["preference", "liked"], ascending=False, kind="stable")
        for name, x in zip(table.index, table.to_dict("records"), strict=True):
            chances = {label: x[label] for label in MEANINGS}
            sure = "" if pd.isna(x["label"]) else verdict(chances, briefly=briefly)
            label = x["label"] if sure else "no label" if x["raters"] else "not rated"
            yield [str(name), str(x["liked"]), str(x["disliked"]), label, sure]


_HEADER = ["Pupil", "Liked by", "Disliked by", "Label", "How sure"]


def verdict(chances: dict[str, float], *, briefly: bool = False) -> str:
    """Such as "likely rejected (78%)". A chance is never written as a certainty."""
    labels = sorted(chances, key=lambda label: -chances[label])
    if (chance := chances[labels[0]]) >= 2 / 3:
        return f"likely {labels[0]} ({min(chance, 0.99):.0%})"
    return "too close to call" + ("" if briefly else f": {labels[0]} or {labels[1]}")


def as_summary(sections: Sequence[Section], caveats: Sequence[str]) -> TextSummary:
    """A table for each class."""
    tables = [
        TextTable(
            x.rows(briefly=True),
            header=_HEADER,
            title=": ".join(filter(None, [x.title, x.facts.rstrip(".")])),
            aligns="lrrll",
        )
        for x in sections
    ]
    problems = [": ".join(filter(None, [x.title, text])) for x in sections for text in x.problems]
    return TextSummary(tables, [CONFIDENTIAL, NO_DIAGNOSIS, _HOW_SURE, *problems, *caveats])


def as_page(
    title: str, sections: Sequence[Section], caveats: Sequence[str], speller: Speller = str
) -> str:
    """The whole page."""
    meanings = [f"{label.capitalize()}: {meaning}." for label, meaning in MEANINGS.items()]
    parts = [
        page.element("p", f"{CONFIDENTIAL} {NO_DIAGNOSIS}", style="verdict"),
        page.element("p", "Pupils are compared with their own class."),
        page.bullets(meanings, str),
        page.element("p", _HOW_SURE),
        *(page.element("p", spell(text, speller)) for text in caveats),
    ]
    if is_many := len(sections) > 1:
        links = (
            f'<a href="#class-{k}">{page.escaped(x.title)}</a>' for k, x in enumerate(sections)
        )
        parts.append(f"<nav>{' · '.join(links)}</nav>")
    parts.append('<div class="many">' if is_many else "<div>")
    for k, section in enumerate(sections):
        parts += [f'<section id="class-{k}">', *_section(section), "</section>"]
    return page.page(title, [*parts, "</div>"], _STYLE)


def _section(section: Section) -> Iterator[str]:
    yield page.element("h2", section.title or "The class")
    # A printed sheet may be passed on without the first.
    yield page.element("p", "Confidential. A label is no diagnosis.", style="printed")
    yield page.element("p", " ".join([section.facts, *section.problems]))
    yield _table(_HEADER, section.rows())
    if (choices := section.choices) is not None:
        names = choices.columns.map(str)
        rows = (
            [name, *("; ".join(names[own == sign]) for sign in (1, -1))]
            for name, own in zip(names, choices.to_numpy(), strict=True)
        )
        yield page.element("h3", "Who chose whom")
        yield _table(["Pupil", "Likes", "Dislikes"], rows)


def _table(header: list[str], rows: Iterator[list[str]]) -> str:
    """On a phone each row becomes a few lines, in which the cells name their columns."""
    styles = ["number" * name.endswith(" by") for name in header]
    head = "".join(page.element("th", x, style=y) for x, y in zip(header, styles, strict=True))
    lines = ['<table class="pupils">', f"<thead><tr>{head}</tr></thead>", "<tbody>"]
    for name, *cells in rows:
        own = [page.element("td", name)]
        for column, style, text in zip(header[1:], styles[1:], cells, strict=True):
            stands_out = (
                column == _HEADER[-1] and text.startswith("likely") and "average" not in text
            )
            about = f'data-name="{column}" class="{"likely" if stands_out else style}"'
            own.append(f"<td {about}>{page.escaped(text)}</td>" if text else "<td></td>")
        lines.append(f"<tr>{''.join(own)}</tr>")
    return "\n".join([*lines, "</tbody>", "</table>"])
