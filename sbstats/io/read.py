"""Reading a network from a file."""

from typing import Any

import pandas as pd

from sbstats.network.assemble import Rows, encode
from sbstats.network.signed import SignedNetwork


def read_network(file: Any, *, duplicates: str = "sum") -> SignedNetwork:
    """Read a SNAP or KONECT edge list: source, target and value, without a header."""
    name = str(file)
    table = pd.read_csv(
        file,
        sep="," if ".csv" in name else r"\s+",
        comment="%" if "out." in name else "#",
        header=None,
    )
    rows = Rows(*encode(table[0], table[1]), table[2].to_numpy(dtype=float))
    return SignedNetwork._from_rows(rows, duplicates)
