"""What is printed for real data fits on a screen."""

import pandas as pd
import pytest

import sbstats as sb

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def network(name, real_file):
    if name == "sampson":
        return sb.read_network(real_file("out.moreno_sampson_sampson"))
    if name == "otc":
        whole = sb.read_network(real_file("soc-sign-bitcoinotc.csv.gz"), time=3)
        return whole.window("2012-04", "2013-01", present="active")
    rows = pd.read_csv(real_file("recens-ratings.csv.gz")).query("wave == 1")
    rows = rows[rows["class"] == 1100] if name == "class" else rows
    room = pd.concat(rows.set_index(end)["class"] for end in ("source", "target"))
    whole = sb.SignedNetwork.from_edges(rows, sign="rating", missing="unobserved")
    return whole.restrict(within=room.groupby(level=0).first())


@pytest.mark.parametrize("name", ["sampson", "class", "school", "otc"])
def test_a_check_and_each_summary_fit_on_a_screen(name, real_file):
    data = network(name, real_file)
    text = str(sb.check(data))
    assert len(text.splitlines()) <= 50 and text.startswith("Use ")
    for model in (sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel):
        lines = str(model(data).fit().summary()).splitlines()
        assert len(lines) <= 60 and len(lines) - lines.index("Notes:") <= 8
