"""The terms that the design adds to a formula, and comparisons of the fits that have them."""

import io
import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from sbstats._facade import inner
from tests import panels

pytestmark = pytest.mark.usefixtures("constant")
Hurdle, Ordinal = sb.SignedHurdleModel, sb.OrdinalRatingModel
ROOMS, WAVES = panels.treated_rooms(0), panels.before_and_after(0, rooms=6, size=5, waves=4)
PROMPTS = panels.judged_prompts(0, judges=5, entries=4, prompts=8)
ONCE = panels.round_robins(1, 12).assign(prompt=np.arange(132) * 5 % 12, rating=np.arange(132) % 5)
ONCE["length"] = ONCE["prompt"] * 7 % 5
CLASS, PUPILS = panels.with_main_effects(0)
PUPILS = PUPILS.assign(
    age=np.arange(24) % 7, town=list("abcdefgh") * 3, tribe=np.arange(24) % 3, sex=["f", "m"] * 12
)
BY_WAVE = ["source:target", "room", "wave", "room:wave", "source:wave", "target:wave"]


def added(terms, rows, model=Ordinal, **options):
    """All but the slopes, which have their own tests."""
    design = inner(model.from_formula(f"rating ~ {terms}", rows, **options)).row_design
    terms = [x for x in design.added if not x.startswith("(0 +")] if design else []
    return [x.removeprefix("(1 | ")[: -1 if "|" in x else None] for x in terms]


def fit(terms, rows=ROOMS, **options):
    return Ordinal.from_formula(f"rating ~ {terms}", rows, **options).fit()


@cache
def treated():
    return fit("treat")


@pytest.mark.parametrize(
    "terms, rows, wanted",
    [
        ("1", ROOMS, []),
        ("noise", ROOMS, []),
        ("treat", ROOMS, ["room"]),
        ("treat", ROOMS.drop(columns="room"), ["group"]),
        ("I(treat + noise / 20)", ROOMS, ["room"]),
        ("C(treat):I(noise > 0)", ROOMS, ["room"]),
        ("treat + (1 | room)", ROOMS, []),
        ("C(room)", ROOMS, []),
        ("I(treat + noise / 3)", ROOMS, ["room"]),
        (
            "treat",
            pd.concat([ROOMS, ROOMS.drop_duplicates("target").assign(source="tutor")]),
            ["room"],
        ),
        ("length", ONCE, ["prompt"]),
        ("dose", ROOMS.assign(dose=ROOMS.index % 8, mg=ROOMS.index % 8 * 5), []),
        (
            "treat * post",
            WAVES.assign(form=WAVES.groupby(["source", "wave"]).ngroup()),
            [*BY_WAVE[:2], "form", *BY_WAVE[2:4], "target:wave"],
        ),
        ("treat", ROOMS.query("room < 2"), []),
        ("1", WAVES, ["source:target"]),
        ("treat", WAVES, ["source:target", "room"]),
        ("treat * post", WAVES, BY_WAVE),
        ("treat + post + I(treat * post)", WAVES, BY_WAVE),
        ("post + (1 | target:source) + (1 | wave:room)", WAVES, ["wave", "room", *BY_WAVE[4:]]),
        ("post", WAVES.query("room == 0"), ["source:target", "wave", *BY_WAVE[4:]]),
        ("C(wave)", WAVES.query("room == 0"), ["source:target", *BY_WAVE[4:]]),
        ("kin", PROMPTS, ["source:target"]),
        ("I(prompt % 2)", PROMPTS, ["source:target", "prompt", "source:prompt", "target:prompt"]),
        ("other_score", PROMPTS, ["source:target"]),
    ],
)
def test_a_covariate_gets_a_term_for_each_cell_in_which_it_is_constant(terms, rows, wanted):
    rng = np.random.default_rng(0)
    rows = rows.assign(
        noise=rng.normal(size=len(rows)), other_score=rng.integers(3, size=len(rows))
    )
    assert added(terms, rows) == wanted
    assert added(terms, sb.SignedNetwork.from_edges(rows[::-1], sign="rating")) == wanted
    assert added(terms, rows, complete=False) == []


def test_teams_within_classes_get_a_term_for_the_classes_too():
    rows = ROOMS.assign(klass=ROOMS["room"] // 2, team=ROOMS["room"] % 2).drop(columns="room")
    rows = rows.assign(
        treat=rows["klass"] % 2, **{x: rows[x].str[-1] for x in ("source", "target")}
    )
    network = sb.SignedNetwork.from_edges(rows, sign="rating", ids_within=["klass", "team"])
    assert added("treat", network) == ["klass", "group"]


@pytest.mark.parametrize(
    "terms, directed, wanted",
    [
        ("same(sex)", True, ["sender(sex)", "receiver(sex)"]),
        ("same(tribe)", True, ["sender(C(tribe))", "receiver(C(tribe))"]),
        ("absdiff(tribe) + same(tribe)", True, ["sender(C(tribe))", "receiver(C(tribe))"]),
        ("same(sex) + receiver(sex)", True, ["sender(sex)"]),
        ("same(sex) + I(receiver(sex) == 'f')", True, ["sender(sex)"]),
        ("absdiff(np.sqrt(age))", True, ["sender(np.sqrt(age))", "receiver(np.sqrt(age))"]),
        ("absdiff(age)", False, ["I(sender(age) + receiver(age))"]),
        ("same(sex)", False, ["I(sender(1.0 * (sex == 'm')) + receiver(1.0 * (sex == 'm')))"]),
    ],
)
def test_homophily_gets_its_main_effects(terms, directed, wanted):
    rows = CLASS if directed else CLASS.query("source < target")
    assert added(terms, rows, nodes=PUPILS, directed=directed) == wanted


@pytest.mark.parametrize(
    "values", [pd.cut(PUPILS["age"], 2), pd.to_datetime(PUPILS["x"], unit="D")]
)
def test_undirected_main_effects_take_levels_of_any_type(values):
    ties = CLASS.query("source < target")
    assert len(added("same(z)", ties, nodes=PUPILS.assign(z=values), directed=False)) == 1


def test_a_fixed_and_a_random_main_effect_of_one_attribute_are_two_terms():
    full, small = (
        fit(x, CLASS, nodes=PUPILS) for x in ("same(tribe) + receiver(tribe)", "same(tribe)")
    )
    assert full.compare_lr_test(small)[2] == 1


def test_many_levels_get_random_main_effects_where_the_model_has_such():
    parts = fit("same(town)", CLASS, nodes=PUPILS).variance_components()
    assert list(parts.index[2:4]) == ["sender(town)", "receiver(town)"]
    uneven = pd.DataFrame({"x": pd.Categorical(np.arange(24).clip(max=8))}, PUPILS.index)
    assert "sender(x.map(x.value_counts()).astype(float))" in added("same(x)", CLASS, nodes=uneven)
    choices = CLASS.assign(rating=np.sign(CLASS["rating"] - 3))
    names = sb.SociometricModel.from_formula(
        "rating ~ same(town)", choices, nodes=PUPILS
    ).exog_names
    assert "liked:receiver(town)[T.h]" in names


def test_a_main_effect_that_would_separate_or_be_collinear_does_not_fail_the_formula():
    pupils = PUPILS.assign(odd=np.arange(24) == 0)
    rows = CLASS.assign(rating=np.where((CLASS["target"] == "p0.0") | (CLASS["rating"] > 3), 1, -1))
    assert Hurdle.from_formula("rating ~ same(odd)", rows, nodes=pupils).fit().converged
    one_sex = CLASS[CLASS["source"].map(PUPILS["sex"]) == "f"]
    assert added("same(sex)", one_sex, nodes=PUPILS) == []


@pytest.mark.parametrize(
    "terms, rows", [("treat * post", WAVES), ("same(Q('a town')) + same(x)", CLASS)]
)
def test_the_summary_prints_a_formula_that_gives_the_same_fit_as_written(terms, rows):
    options = {"nodes": PUPILS.rename(columns={"town": "a town"})} if rows is CLASS else {}
    results = fit(terms, rows, **options)
    text = " ".join(str(results.summary()).split())
    whole = text.split("completes it: rating ~ ")[1].split(". To fit")[0]
    assert results.model.formula == f"rating ~ {terms}"
    assert_allclose(fit(whole, rows, complete=False, **options).params, results.params, atol=1e-6)


@pytest.mark.parametrize(
    "study, terms, name",
    [
        (panels.treated_rooms, "treat", "treat"),
        (panels.judged_prompts, "kin", "kin"),
        (partial(panels.with_main_effects, levels=9), "same(x)", "same(x)"),
    ],
)
def test_a_placebos_z_has_the_right_size_only_in_the_completed_formula(study, terms, name):
    def z(seed, complete):
        rows, nodes = x if isinstance(x := study(seed, spread=0.9), tuple) else (x, None)
        return fit(terms, rows, nodes=nodes, complete=complete).tvalues[name]

    whole, written = ([z(seed, x) for seed in range(n)] for x, n in ((True, 20), (False, 6)))
    # These are the 0.1% and 99.9% points of a chi-square over its 20 degrees of freedom.
    assert 0.3 < np.mean(np.square(whole)) < 2.27
    assert np.mean(np.square(written)) > 1.5 * np.mean(np.square(whole[:6]))


def test_predictions_need_no_column_and_no_level_that_the_user_did_not_write():
    across = pd.DataFrame({"source": ["p0.0"], "target": ["p1.1"], "treat": 0, "post": 1})
    for results in (treated(), fit("treat * post", WAVES)):
        assert results.predict(across).sum(axis=1).item() == pytest.approx(1)
        assert len(results.predict(across.assign(source="new"), unknown="prior")) == 1


def test_a_saved_fit_keeps_its_added_terms():
    treated().save(file := io.BytesIO())
    file.seek(0)
    for loaded in (sb.load_results(file), pickle.loads(pickle.dumps(treated().model)).fit()):
        assert "treat + (1 | room)" in str(loaded.summary())
        assert loaded.compare_lr_test(fit("1")) == pytest.approx(
            treated().compare_lr_test(fit("1"))
        )


def test_a_likelihood_ratio_tests_the_written_terms_alone():
    rows = panels.treated_rooms(1, effect=1)
    full, plain = fit("treat", rows), Ordinal(rows[::-1]).fit()
    by_hand = [fit(f"{x} + (1 | room)", rows, complete=False) for x in ("treat", "1")]
    assert full.compare_lr_test(plain) == pytest.approx(by_hand[0].compare_lr_test(by_hand[1]))
    homophily, mains = (fit(x, CLASS, nodes=PUPILS) for x in ("same(x)", "sender(x) + receiver(x)"))
    assert homophily.compare_lr_test(fit("1", CLASS)) == pytest.approx(
        homophily.compare_lr_test(mains)
    )


def test_a_term_that_one_formula_writes_and_the_other_gets_can_still_be_tested():
    written, without = fit("treat + (1 | room)"), fit("treat", complete=False)
    assert written.compare_lr_test(treated()) == pytest.approx(written.compare_lr_test(without))
    assert treated().compare_lr_test(without)[1] < 0.01
    with pytest.raises(sb.OptionError, match="nothing that the restricted fit lacks"):
        treated().compare_lr_test(treated())


def test_compared_models_get_the_same_random_terms():
    noisy = WAVES.assign(noise=np.random.default_rng(0).normal(size=len(WAVES)))
    people = pd.DataFrame(index=noisy["source"].unique()[::-1])
    fits = {
        "post": fit("post", noisy),
        "noise": fit("noise", noisy.sample(frac=1, random_state=0), nodes=people),
    }
    table = sb.compare_models(fits | {"written": fit("noise", noisy, complete=False)})
    by_hand = fit(" + ".join(["noise", *(f"(1 | {x})" for x in BY_WAVE)]), noisy)
    assert table["refitted"].tolist() == [False, True, False]
    assert table["aic"].tolist()[:2] == pytest.approx([fits["post"].aic, by_hand.aic], abs=0.1)


@pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
@pytest.mark.parametrize("terms", ["1", "price"])
def test_beside_the_beta_model_a_hurdle_fit_has_one_sign_a_pair(terms):
    edges = sb.datasets.paper_design(30, kappa01=0.25, rng=0).network.to_frame()
    edges["price"] = edges.index % 5
    network = sb.SignedNetwork.from_edges(pd.concat([edges, edges[:9]]))
    fits = [
        sb.SignedBetaModel(network).fit(),
        Hurdle.from_formula(f"sign ~ {terms}", network).fit(),
    ]
    merged = Hurdle.from_formula(f"sign ~ {terms}", edges).fit()
    assert sb.compare_models(fits)["aic"][1] == pytest.approx(merged.aic, abs=0.05)


@pytest.mark.parametrize(
    "waves, terms, name", [(2, "post", "post"), (3, "C(wave)", "C(wave)[T.3]")]
)
def test_with_drift_a_term_for_time_keeps_its_error(waves, terms, name):
    rows = panels.before_and_after(1, spread=0.2, rooms=8, waves=waves)
    constant, moving = (fit(terms, rows, drift=x) for x in (False, True))
    assert moving.bse[name] == pytest.approx(constant.bse[name], rel=0.15)
    assert moving.params[name] == pytest.approx(constant.params[name], abs=0.05)
    assert "terms for time" in " ".join(str(moving.summary()).split())


def test_an_update_keeps_the_level_out_of_a_term_for_time():
    rows = panels.before_and_after(1, spread=0.2, rooms=8)
    first = fit("post", rows, drift=True)
    more = rows.query("wave == 2").assign(wave=3)
    later = first.update(pd.concat([more, more[:1].assign(target="p1.1")]))
    assert later.change(1, 2).common["difference"] == pytest.approx(0, abs=0.05)
    assert later.bse["post"] == pytest.approx(first.bse["post"])
