"""The usual names of the columns of an edge list."""

import re
from collections.abc import Iterable

_NAMES = {
    "source": """source from sender src ego rater regulator tf truster trustor voter citing origin
        tail node1""",
    "target": """target to receiver recipient dst dest destination tgt alter ratee rated trustee
        votee cited head node2""",
    "sign": """sign polarity weight rating value score vote valence sentiment effect mode type
        relation relationship interaction regulation""",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_ROW_NAMES = re.compile(r"|x|index|id|row|rownames|unnamed0|1")


def plain(name: str) -> str:
    """A name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def role(name: str) -> str | None:
    """Whether a name means "source", "target" or "sign", as FromNodeId and edge_sign do."""
    name = plain(name)
    return _ROLES.get(name) or _ROLES.get(
        re.sub(r"^(edge|link)|(node|user|gene)?(id|name|label)?$", "", name)
    )


def is_header(cells: Iterable[str]) -> bool:
    """Whether a row names both a source and a target column."""
    return {"source", "target"} <= set(map(role, cells))


def is_row_name(name: str) -> bool:
    """Whether R or pandas would give this name to a column of row names."""
    return bool(_ROW_NAMES.fullmatch(plain(name)))
