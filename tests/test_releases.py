"""What a recorded release offered is still there, and what users stored with it still opens."""

import json
import pickle
from functools import cache

import pytest
from numpy.testing import assert_allclose

from tests import release
from tests.test_promises import accepts_the_same_calls

RECORDS = {folder: json.loads((folder / "record.json").read_text()) for folder in release.FOLDERS}


def entries(section):
    return pytest.mark.parametrize(
        "folder, name",
        [
            pytest.param(folder, name, id=f"{folder.name}: {name}")
            for folder, record in RECORDS.items()
            for name in record[section]
        ],
    )


each_release = pytest.mark.parametrize("folder", RECORDS, ids=lambda folder: folder.name)


def assert_same_numbers(now, then):
    """Sweeps stop about 0.01 from their limit, so another path may end that far the other way."""
    assert_allclose(now["exact"], then["exact"], rtol=1e-12, atol=1e-9)
    assert_allclose(now["rated"], then["rated"], rtol=0, atol=0.02)


@cache
def built(name):
    with release.quietly():
        return (release.MODELS | release.LARGE)[name]()


def test_a_release_is_recorded():
    assert "26a8ca9" in [folder.name for folder in RECORDS]


@entries("numbers")
def test_a_fit_gives_the_released_numbers(folder, name):
    assert_same_numbers(release.numbers(built(name)), RECORDS[folder]["numbers"][name])


@each_release
@pytest.mark.parametrize("name", [*release.MODELS, "used model"])
def test_a_pickled_model_opens_and_fits_as_it_did(folder, name):
    model = pickle.loads(release.pickle_of(folder, name).read_bytes())
    name = "hurdle, formula" if name == "used model" else name
    assert (repr(model), model.network) == (repr(built(name)), built(name).network)
    assert_same_numbers(release.numbers(model), RECORDS[folder]["numbers"][name])
    with release.quietly():
        again = pickle.loads(pickle.dumps(model.fit()))
        assert again.simulate(rng=0).nodes.equals(model.network.nodes)


@entries("networks")
def test_a_pickled_network_opens_whole(folder, name):
    network = pickle.loads(release.pickle_of(folder, name).read_bytes())
    assert release.contents(network) == RECORDS[folder]["networks"][name]
    with release.quietly():
        assert network == release.NETWORKS[name]()


@each_release
def test_names_arguments_flags_and_defaults_are_the_released_ones(folder):
    then, now = RECORDS[folder]["interface"], release.interface()
    assert [name for name in then if name not in now] == []
    assert [name for name in then if not accepts_the_same_calls(name, then[name], now[name])] == []


def lost(then, now):
    """What a script can no longer find. New columns may come at the end, new keys anywhere."""

    def is_kept(what, old, new):
        if what == "columns":
            return new[: len(old)] == old
        if what in ("keys", "attrs", "members"):
            return set(old) <= set(new)
        return accepts_the_same_calls(what, old, new) if isinstance(old, str) else old == new

    return {
        (name, what): (old, now[name].get(what))
        for name, parts in then.items()
        for what, old in parts.items()
        if what not in now[name] or not is_kept(what, old, now[name][what])
    }


@each_release
def test_frames_keep_their_columns_and_objects_their_members(folder):
    assert lost(RECORDS[folder]["layouts"], release.layouts()) == {}


@each_release
def test_commands_keep_their_exit_codes_keys_and_columns(folder):
    assert lost(RECORDS[folder]["commands"], release.commands()) == {}


@pytest.mark.parametrize(
    "now",
    [{"columns": ["new", "a"], "keys": ["k"]}, {"columns": ["a"], "keys": []}, {"keys": ["k"]}],
)
def test_a_moved_column_or_a_lost_key_is_noticed(now):
    assert len(lost({"frame": {"columns": ["a"], "keys": ["k"]}}, {"frame": now})) == 1
