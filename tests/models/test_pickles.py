"""Networks and models are pickled as plain data."""

import copy
import io
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import release

pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning"),
]


def reopened(public):
    """A copy by pickle, which may name no class of the package but the object's own."""
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.update([name] if module.startswith("sbstats") else [])
            return super().find_class(module, name)

    other = Watching(io.BytesIO(pickle.dumps(public))).load()
    assert named == {type(public).__name__}
    return other


@pytest.mark.parametrize("name", release.NETWORKS)
def test_a_network_comes_back_whole(name):
    network = release.NETWORKS[name]()
    other = reopened(network)
    assert other == network and release.contents(other) == release.contents(network)
    assert other.nodes.dtype == network.nodes.dtype


@pytest.mark.parametrize("name", [name for name in release.MODELS if name != "hurdle, mode"])
def test_a_model_fits_as_before_whether_or_not_it_was_used(name):
    model = release.MODELS[name]()
    fresh, results = reopened(model), model.fit()
    for other in (fresh, reopened(model)):
        again = other.fit()
        assert_allclose([again.params, again.bse], [results.params, results.bse], atol=1e-6)
        assert other.network == model.network and repr(other) == repr(model)


@pytest.mark.parametrize("clone", [reopened, copy.copy, copy.deepcopy])
def test_a_function_without_a_name_and_the_users_own_attribute_travel(clone):
    rows, people = release.study()
    capped = partial(np.minimum, 0.5)  # noqa: F841
    model = sb.OrdinalRatingModel.from_formula("rating ~ capped(x)", rows, nodes=people)
    model.remark = ["mine"]
    other = clone(model)
    assert other.remark == ["mine"] and (other.remark is model.remark) == (clone is copy.copy)
    assert_allclose(other.fit().params, model.fit().params)


def test_a_later_format_is_refused():
    state = release.network().__getstate__()
    state["_inner"]["version"] += 1
    with pytest.raises(sb.ReadError, match="Upgrade sbstats"):
        object.__new__(sb.SignedNetwork).__setstate__(state)
