"""Where a network's rows came from, and by which rules they were read."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats._options import check_choice, listed
from sbstats._state import State
from sbstats.errors import first_few
from sbstats.network.labels import as_index, plain_labels
from sbstats.numerics.pairs import Array

#: The refusals that ``accept=`` can overrule.
ACCEPTABLE = ("spellings", "short", "uneven", "lone_time")


class Places(NamedTuple):
    """The place of each input row: its line in a file, or its label in a frame."""

    labels: pd.Index
    unit: str

    def name(self, rows: Array) -> str:
        """Some rows, for a message: ``lines 4, 9 and 2 more``."""
        labels = self.labels[np.unique(rows)].unique()
        return f"{self.unit}{'s' * (len(labels) > 1)} {first_few(labels)}"

    def state(self) -> State:
        """Plain data for `restore`. Labels other than numbers, dates and text become text."""
        levels = (self.labels.get_level_values(k) for k in range(self.labels.nlevels))
        plain = [plain_labels(x if x.dtype.kind in "biufM" else x.map(str)) for x in levels]
        return {"levels": plain, "names": list(self.labels.names), "unit": self.unit}

    @classmethod
    def restore(cls, state: State) -> "Places":
        """The inverse of `state`."""
        levels = list(map(as_index, state["levels"]))
        labels = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
        return cls(labels.set_names(state["names"]), state["unit"])


class ReadingRules(NamedTuple):
    """What it takes to read further rows as the first ones were read.

    Attributes
    ----------
    source, target
        The names of those columns, if they had names.
    signs
        The user's meanings, as pairs of a cell and its value. None marks an unknown value.
    prefixes
        What stands in front of the senders' and the receivers' labels, if two modes shared labels.
    ids_within
        The column, or a tuple of columns, whose values stand in front of each label.
    accepted
        The refusals that the user has overruled.
    within
        The column, or a tuple of columns, that gives each sender its group.
    are_apart
        Whether there are two modes only because no sender has been a receiver so far.
    mirror
        Where lower values are better, each value counts as this number minus the value.
    is_sheet
        Whether the rows are the choices on a nomination sheet.
    """

    source: str | None = None
    target: str | None = None
    signs: tuple[tuple[str | float, float | None], ...] = ()
    missing: str = "error"
    two_mode: bool = False
    prefixes: tuple[str, ...] = ()
    ids_within: Hashable | None = None
    accepted: tuple[str, ...] = ()
    within: Hashable | None = None
    are_apart: bool = False
    mirror: float | None = None
    is_sheet: bool = False

    @property
    def id_columns(self) -> tuple[Hashable, ...]:
        """The columns of `ids_within`."""
        return listed(self.ids_within)

    @property
    def has_modes(self) -> bool:
        """Whether senders and receivers are different nodes."""
        return self.two_mode or self.are_apart

    def accepting(self, accept: object) -> "ReadingRules":
        """The rules with what the argument ``accept`` names: one refusal, or a list of them."""
        given = [check_choice("accept", name, ACCEPTABLE) for name in listed(accept)]
        return self._replace(accepted=tuple(dict.fromkeys([*self.accepted, *given])))
