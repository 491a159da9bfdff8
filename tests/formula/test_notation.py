"""A formula means what its author meant, whatever the source of the data; or it is refused."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import release

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

BETA, HURDLE, ORDINAL = release.BETA, release.HURDLE, release.ORDINAL
ROWS, PEOPLE = release.study(n=16, m=160)
ROWS = ROWS.drop(columns="time").assign(order=np.arange(160) * 7 % 100 + 20, g=np.arange(160) % 4)
SQUARE = "rating ~ order + I(order**2) + C(g)"


def fit(formula, rows=ROWS, model=ORDINAL, **options):
    return model.from_formula(formula, rows, **{"nodes": PEOPLE} | options).fit()


@pytest.fixture(scope="module")
def expected():
    return fit(SQUARE, nodes=None).params


@pytest.mark.parametrize(
    "terms, advice",
    [
        ("I(order^2)", r"exclusive or.*I\(x\*\*2\)"),
        ("(x + order)^2", r"\(a \+ b\)\*\*2"),
        ("order + order**2", r"order\*\*2 is just order.*I\(\)"),
        ("order + order*order", "is just order"),
        ("x + np.log(order):np.log(order)", r"is just np.log\(order\)"),
        ("x - order", r"I\(x - order\)"),
        ("factor(g)", r"C\(x\)"),
        ("as.factor(g)", r"C\(x\)"),
        ("log(order)", r"np.log\(x\)"),
        ("poly(order, 2)", r"x \+ I\(x\*\*2\)"),
        ("offset(x)", "no offset"),
        ("actor.sex", r"Q\('actor.sex'\)"),
        ("C(actor.sex)", r"Q\('actor.sex'\)"),
        ("same", "'same' has the name of a function"),
        ("I(order**12)", r"overflow.*1.0 \* x"),
        ("I(early + late)", r"True \+ True"),
        ("C(g) + (1 | g)", "the fixed or the random"),
        ("C(g, Sum):x + C(g) + (1 | g)", "the fixed or the random"),
    ],
)
def test_what_would_be_misread_is_refused_with_the_right_spelling(terms, advice):
    rows = ROWS.assign(same=ROWS.x, early=ROWS.x > 0, late=ROWS.g > 1, **{"actor.sex": ROWS.g % 2})
    with pytest.raises(sb.FormulaError, match=advice):
        ORDINAL.from_formula(f"rating ~ {terms}", rows)


@pytest.mark.parametrize(
    "terms", ["I(absdiff(age)^2)", "absdiff(age)**2", "I((sender(age) * receiver(age))**7)"]
)
def test_the_same_holds_for_terms_on_all_pairs(terms):
    with pytest.raises(sb.FormulaError, match="exclusive or|is just|overflow"):
        BETA.from_formula(f"rating ~ {terms}", ROWS, nodes=PEOPLE)
    with pytest.raises(sb.FormulaError, match="exclusive or|is just|overflow"):
        HURDLE.from_formula("rating ~ 1", ROWS, nodes=PEOPLE, edge_formula=terms)


@pytest.mark.parametrize(
    "terms, count",
    [
        ("(x + order)**2", 3),
        ("x * order - x", 2),
        ("x - 1", 1),
        ("I(x.gt(0) | g.eq(1))", 1),
        ("I(order**2) + g + (1 | g)", 2),
        ("Q('a^b|c')", 1),
        ("same(team)", 1),
    ],
)
def test_what_patsy_reads_rightly_still_works(terms, count):
    I = np.eye(3)  # noqa: E741, F841
    rows = ROWS.assign(same=1, **{"a^b|c": ROWS.x})
    model = ORDINAL.from_formula(f"rating ~ {terms}", rows, nodes=PEOPLE, complete=False)
    assert len(model.exog_names) - model.exog_names.index("threshold[1]") - 1 == count


def test_a_dotted_left_side_names_its_column(expected):
    rows = ROWS.rename(columns={"rating": "overall.liking"})
    assert fit(SQUARE.replace("rating", "overall.liking"), rows, nodes=None).params.equals(expected)


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "int16", "int32", "uint64", "Int8", "UInt8", "float16", "decimal"]
)
def test_every_type_of_number_gives_the_same_fit(dtype, expected):
    def typed(column):
        return column.map(Decimal) if dtype == "decimal" else column.astype(dtype)

    results = fit(SQUARE, rows := ROWS.assign(order=typed(ROWS.order)), nodes=None)
    assert_allclose(results.params, expected, atol=1e-9)
    assert_allclose(results.predict(rows), results.predict(), atol=1e-9)
    ages = np.add.outer(*[PEOPLE.age.to_numpy()] * 2)
    formula = "rating ~ I(sender(age) * receiver(age)) + I(ages**2 % 7)"
    wide, narrow = (
        fit(formula, model=BETA, nodes=people, dyads={"ages": matrix}, kappa=0.3).params
        for people, matrix in [
            (PEOPLE, ages),
            (PEOPLE.assign(age=typed(PEOPLE.age)), pd.DataFrame(ages).apply(typed)),
        ]
    )
    assert_allclose(narrow, wide, atol=1e-7)


@pytest.mark.parametrize("kind", ["csv", "dta", "parquet"])
def test_every_kind_of_file_gives_the_same_fit(kind, expected, tmp_path):
    if kind == "parquet":
        pytest.importorskip("pyarrow")
    small, path = (
        ROWS.astype({"order": "int8", "g": "int8", "rating": "int8"}),
        tmp_path / f"a.{kind}",
    )
    small = small.assign(order=small.order - 20)  # Stata's bytes end at 100.
    write = {"csv": small.to_csv, "parquet": small.to_parquet}.get(kind)
    write(path, index=False) if write else small.to_stata(path, write_index=False)
    network = sb.read_network(path, sign="rating", keep=["order", "g"])
    found = fit("rating ~ order + I(order**2) + C(g)", network, nodes=None).params
    assert_allclose(found, fit(SQUARE, ROWS.assign(order=ROWS.order - 20), nodes=None).params)
    assert found["I(order ** 2)"] == pytest.approx(expected["I(order ** 2)"], rel=0.05)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_polars_and_arrow_tables_serve_wherever_a_frame_does(library, expected):
    module, _ = pytest.importorskip(library), pytest.importorskip("pyarrow")
    table = module.from_pandas if library == "polars" else module.Table.from_pandas
    rows = table(ROWS.astype({"order": "int8"}))
    results = fit(SQUARE, rows, nodes=None)
    assert results.params.equals(expected)
    # Two rows, or as many rows as columns, could pass for a list of pairs.
    for some in (ROWS[:2], ROWS[:6], ROWS):
        assert results.predict(table(some)).equals(results.predict(some))
        assert (
            results.get_prediction(table(some)).se.tolist()
            == results.get_prediction(some).se.tolist()
        )
    network = sb.SignedNetwork.from_edges(rows)
    assert (
        network
        == sb.SignedNetwork.from_edges(ROWS)
        == HURDLE(rows).network
        == ORDINAL(rows).network
    )
    pairs = ROWS[["source", "target"]][:2]
    assert network.restrict(exclude=table(pairs)) == network.restrict(exclude=pairs)
    people = table(PEOPLE.rename_axis("node").reset_index()[::-1].reset_index(drop=True))
    own, usual = (fit("rating ~ receiver(age)", nodes=x).params for x in (people, PEOPLE))
    assert_allclose(own[usual.index], usual, atol=0.01)
    sheet = pd.DataFrame({"who": ["a", "b"], "likes": ["b", "a"]})
    read = [
        sb.SignedNetwork.from_nominations(x, node="who", positive="likes")
        for x in (table(sheet), sheet)
    ]
    matrix = table(pd.DataFrame([[0, 1], [1, 0]], columns=["a", "b"]))
    assert read[0] == read[1] == sb.SignedNetwork.from_adjacency(matrix)


@pytest.mark.parametrize("as_network", [False, True])
def test_missing_drop_leaves_out_a_person_without_a_row(as_network):
    data = sb.SignedNetwork.from_edges(ROWS) if as_network else ROWS
    lacking, empty = PEOPLE.drop(3), PEOPLE.assign(age=PEOPLE.age.mask(PEOPLE.index == 3))
    with pytest.warns(sb.DataWarning, match="pairs of 3, for want of 'age'"):
        found = fit("rating ~ receiver(age)", data, nodes=lacking, missing="drop")
    usual = fit("rating ~ receiver(age)", data, nodes=empty, missing="drop")
    assert found.nobs == (ROWS.target != 3).sum()
    assert_allclose(found.params[usual.params.index], usual.params, atol=0.01)
    with pytest.raises(sb.FormulaError, match="no row in nodes"):
        fit("rating ~ receiver(age)", data, nodes=PEOPLE.rename(index=str), missing="drop")


def test_the_arguments_of_other_models_say_what_to_write():
    with pytest.raises(sb.NotSupportedError, match=r"groups .*\(1 \| team\)"):
        ORDINAL.from_formula("rating ~ x", ROWS, groups=ROWS.g)
    with pytest.raises(sb.OptionError, match=r"method='bfgs' .* write fit\(\)"):
        ORDINAL(ROWS).fit(method="bfgs", gtol=1e-5)
