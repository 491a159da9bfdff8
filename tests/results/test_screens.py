"""What is printed for real data fits on a screen, and changes only on purpose.

To write the snapshots in `screens/` anew, set ``SBSTATS_SNAPSHOTS=write``. They hold the words and
the layout. Numbers have their own tests, and their last digits may differ between machines.
"""

import os
import re
from pathlib import Path

import pandas as pd
import pytest

import sbstats as sb

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def network(name, real_file):
    if name == "sampson":
        return sb.read_network(real_file("out.moreno_sampson_sampson"))
    if name == "otc":
        return sb.read_network(real_file("soc-sign-bitcoinotc.csv.gz"), time=3)
    rows = pd.read_csv(real_file("recens-ratings.csv.gz")).query("wave == 1")
    rows = rows[rows["class"] == 1100] if name == "class" else rows
    room = pd.concat(rows.set_index(end)["class"] for end in ("source", "target"))
    whole = sb.SignedNetwork.from_edges(rows, sign="rating", missing="unobserved")
    return whole.restrict(within=room.groupby(level=0).first())


def words(text):
    return re.sub(r"-?\d[\d,.]*", "0", text).split()


@pytest.mark.parametrize("name", ["sampson", "class", "school", "otc"])
def test_a_check_and_each_summary_fit_on_a_screen(name, real_file):
    data = network(name, real_file)
    texts = [str(sb.check(data))]
    assert len(texts[0].splitlines()) <= 50 and texts[0].startswith("Use ")
    for model in (sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel):
        texts.append(str(model(data).fit().summary()))
        lines = texts[-1].splitlines()
        assert len(lines) <= 60 and len(lines) - lines.index("Notes:") <= 8
    text = re.sub(r" +\n", "\n", "\n\n\n".join(texts) + "\n")
    path = Path(__file__).with_name("screens") / f"{name}.txt"
    if os.environ.get("SBSTATS_SNAPSHOTS") == "write":
        path.write_text(text, encoding="utf-8")
    assert words(text) == words(path.read_text(encoding="utf-8"))
