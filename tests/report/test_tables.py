import pickle

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.report.escapes import latex
from sbstats.report.frames import format_table
from sbstats.report.remedies import Message, Option
from sbstats.report.tables import TextSummary, TextTable


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("NF-κB", r"NF-$\kappa$B"),
        ("a_b & 50%", r"a\_b \& 50\%"),
        ("Zoë Čapek", r"Zo\"{e} \v{C}apek"),
        ("--trim", "-{}-trim"),
        ("李", r"{\ifdefined\Umathcode 李\else[U+674E]\fi}"),
    ],
)
def test_latex_shows_text_as_it_was_written(text, expected):
    assert latex(text) == expected


def test_a_summary_can_spell_its_remedies_again_in_every_format():
    note = Message("Try ", Option("method", "firth"), ".")
    summary = TextSummary([TextTable([["a", "1"]], aligns="lr")], [note])
    again = pickle.loads(pickle.dumps(note)), summary.spelt(lambda remedy: "THAT")
    assert again[0].parts == note.parts and "Try method='firth'." in summary.as_text()
    for form in ("as_text", "as_html", "as_latex", "as_csv"):
        assert "[1] Try THAT." in getattr(again[1], form)().replace("{[}1{]}", "[1]")


def test_extra_text_of_the_user_shows_in_every_format():
    summary = TextSummary([TextTable([["a", "1"]], aligns="lr")], ["Ours."])
    summary.add_extra_txt(["Theirs <b>"])
    assert "Theirs &lt;b&gt;" in summary.as_html() and "Theirs" in summary.as_latex()


def test_any_frame_is_set_with_its_index_its_integers_and_its_gaps():
    index = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)])
    frame = pd.DataFrame({"x": [-0.0001, np.nan], "n": [1200, 3], "ok": [True, False]}, index)
    assert format_table(frame, digits=2).tables[0].data == [
        ["", "", "x", "n", "ok"],
        ["a", "1", "0.00", "1200", "True"],
        ["b", "2", "", "3", "False"],
    ]
    assert "x" in format_table(frame.iloc[:0]).as_text()
    with pytest.raises(sb.OptionError, match="takes a DataFrame"):
        format_table([1, 2])
