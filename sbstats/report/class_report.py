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

    def chosen(self) -> Iterator[list[str]]:
        """Each pupil, with those whom the pupil likes and dislikes."""
        assert self.choices is not None
        names = self.choices.columns.map(str)
        for name, own in zip(names, self.choices.to_numpy(), strict=True):
            yield [name, *("; ".join(names[own == sign]) for sign in (1, -1))]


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
    words: dict[str, object] = {"header": _HEADER, "how_sure": _HOW_SURE}
    words |= {"warning": f"{CONFIDENTIAL} {NO_DIAGNOSIS}"}
    words |= {"meanings": meanings, "caveats": [spell(text, speller) for text in caveats]}
    return page.page(title, [page.markup(_PAGE, sections=sections, **words)], _STYLE)


# On a phone each row becomes a few lines, in which the cells name their columns. A printed sheet
# may be passed on without the first, so each repeats the warning.
_PAGE = """{% macro table(header, rows) %}<table class="pupils"><thead><tr>
{% for x in header %}<th{% if x.endswith(" by") %} class="number"{% endif %}>{{ x }}</th>
{%- endfor %}</tr></thead><tbody>
{% for row in rows %}<tr><td>{{ row[0] | printable }}</td>{% for x in row[1:] %}
{% set name = header[loop.index] %}{% set is_sure = name == "How sure" and x.startswith("likely") %}
{% set style = "likely" if is_sure and "average" not in x else "number" * name.endswith(" by") %}
<td{% if x %} data-name="{{ name }}" class="{{ style }}"{% endif %}>{{ x | printable }}</td>
{%- endfor %}</tr>\n{% endfor %}</tbody></table>{% endmacro %}
<p class="verdict">{{ warning }}</p>\n<p>Pupils are compared with their own class.</p>
<ul>{% for x in meanings %}<li>{{ x }}</li>{% endfor %}</ul>
{% for x in [how_sure] + caveats %}<p>{{ x | printable }}</p>\n{% endfor %}
{% if sections[1:] %}<nav>{% for x in sections %}{{ "" if loop.first else " · " -}}
<a href="#class-{{ loop.index0 }}">{{ x.title | printable }}</a>{% endfor %}</nav>{% endif %}
<div{% if sections[1:] %} class="many"{% endif %}>{% for x in sections %}
<section id="class-{{ loop.index0 }}">\n<h2>{{ x.title | printable or "The class" }}</h2>
<p class="printed">Confidential. A label is no diagnosis.</p>
<p>{{ ([x.facts] + x.problems) | join(" ") | printable }}</p>\n{{ table(header, x.rows()) }}
{% if x.choices is not none %}<h3>Who chose whom</h3>
{{ table(["Pupil", "Likes", "Dislikes"], x.chosen()) }}{% endif %}</section>\n{% endfor %}</div>"""
