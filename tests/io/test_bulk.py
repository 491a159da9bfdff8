from hypothesis import given, settings
from hypothesis import strategies as st

from sbstats.io.formats import delimited as bulk
from sbstats.io.formats.delimited import split

LONG = "abcdefghijklmnopqrstuvwxyz"
CELLS = ["", "1", "-1", "é", " a ", '"a"', '"a, b"', '"x""y"', '""', ' "q" ', '5"', "\u00a0"]
CELLS += [LONG[:size] + end for size in (7, 8, 11, 12, 25) for end in ("", "!")]


def contents(table):
    table = table.compact()
    return table.texts[table.codes].tolist(), table.lines.tolist()


@settings(max_examples=300)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), min_size=1, max_size=6),
    st.sampled_from(",; "),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_bulk_is_split_as_the_csv_module_splits_it(rows, delimiter, end):
    text = end.join(delimiter.join(row) for row in rows)
    fast = bulk.split_bulk(text, delimiter)
    if fast is None:
        assert '5"' in text or not text
    else:
        assert contents(fast) == contents(split(text, delimiter))
        assert len(set(fast.texts)) == len(fast.texts)


def test_cells_are_matched_across_blocks(monkeypatch):
    monkeypatch.setattr(bulk, "_BLOCK", 40)
    rows = [[f"{LONG[: i % 15]}{i % 7}", str(i % 3)] for i in range(150)]
    table = bulk.split_bulk("".join(",".join(row) + "\n" for row in rows), ",")
    assert table.texts[table.codes].tolist() == rows
    assert len(set(table.texts)) == len(table.texts)
