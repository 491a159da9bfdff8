"""The status groups of a sociometric fit, as tables: for all pupils, and class by class."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbstats.errors import EstimationError, OptionError, first_few, show
from sbstats.fits.fit import Fit
from sbstats.mixed.choices.groups import LABELS, Scores
from sbstats.mixed.choices.layer import FittedChoices
from sbstats.numerics.pairs import Array
from sbstats.report.class_report import Section
from sbstats.report.remedies import Message, Option

#: How far each classical score is expected to lie from the true one: the root of the mean square.
ERRORS = ["preference_error", "impact_error"]
#: Two pupils who alone have a mutual dislike in their class are named by it.
MUTUAL = ["mutual_liked", "mutual_disliked"]


def table(fit: FittedChoices, only: int | None = None) -> pd.DataFrame:
    """That of ``status_groups``, and `ERRORS`. The scores may be those of `only` one class."""
    layer, n = fit.layer, len(fit.layer.room)
    scores, label = np.full((len(LABELS) + 4, n), np.nan), np.full(n, None, dtype=object)
    for pupils, own in layer.classical():
        if only not in (None, layer.room[pupils[0]]):
            continue
        scores[:2, pupils] = own.preference, own.impact
        if (groups := own.groups()).any():
            label[pupils] = np.array(LABELS)[groups.argmax(axis=0)].tolist()
            true = Scores.of(fit.true_shares.draws(pupils))
            gaps = np.array([true.preference, true.impact]) - scores[:2, pupils, None]
            counts = true.groups().sum(axis=2)
            scores[2:-2, pupils] = counts / counts.sum(axis=0)
            scores[-2:, pupils] = np.sqrt(np.nanmean(gaps**2, axis=2))
    group = pd.Series(layer.rooms, dtype=object if layer.room.min() < 0 else None)
    columns = {"group": group.reindex(layer.room).to_numpy(), "raters": layer.raters}
    columns |= zip(("liked", "disliked"), layer.counts.received, strict=True)
    if layer.counts.mutual is not None:
        columns |= zip(MUTUAL, layer.counts.mutual, strict=True)
    columns |= {"preference": scores[0], "impact": scores[1], "label": label}
    columns |= zip((*LABELS, *ERRORS), scores[2:], strict=True)
    return pd.DataFrame(columns, layer.data.nodes)


@dataclass(frozen=True)
class Room:
    """One class of a fit, by its position."""

    fit: FittedChoices
    number: int

    @property
    def title(self) -> str:
        """What it is called; nothing if it is the only one, and has no name.

        A number of our own must not pass for the school's name of another class.
        """
        layer = self.fit.layer
        kind = "Unnamed class" if layer.data.groups is None else "Class"
        is_named = len(layer.rooms) > 1 or layer.data.groups is not None
        return f"{kind} {layer.rooms[self.number]}" * is_named

    @property
    def pupils(self) -> Array:
        """Their positions."""
        return np.flatnonzero(self.fit.layer.room == self.number)

    def scores(self) -> Scores:
        """The classical ones, which must exist."""
        layer = self.fit.layer
        for pupils, own in layer.classical():
            if layer.room[pupils[0]] == self.number and own.groups().any():
                return own
        causes = [text for text, rooms in layer.problems().items() if self.number in rooms]
        raise EstimationError(f"{causes[0]}. plot_sociogram() shows the choices.")

    def table(self) -> pd.DataFrame:
        """Its rated pupils' part of `table`."""
        return table(self.fit, self.number).iloc[self.pupils].query("raters > 0")

    def choices(self) -> pd.DataFrame:
        """The signs of its pairs, with a row for each rater."""
        data, pupils = self.fit.layer.data, self.pupils
        source, target = np.repeat(pupils, len(pupils)), np.tile(pupils, len(pupils))
        signs = data.edges.sign_of(source, target).reshape(len(pupils), -1)
        return pd.DataFrame(signs, data.nodes[pupils], data.nodes[pupils])


def of_class(fit: FittedChoices, group: Hashable) -> Room:
    """The class that a user names, also by its text."""
    rooms = fit.layer.rooms.tolist()
    if group is None and len(rooms) == 1:
        return Room(fit, 0)
    for number, name in enumerate(rooms * (group is not None)):
        if name == group or str(name) == str(group):
            return Room(fit, number)
    problem = "A picture shows one class" if group is None else f"There is no class {show(group)}"
    raise OptionError(Message(f"{problem}. Give ", Option("group"), f" one of {first_few(rooms)}."))


def sections(fit: Fit, *, show_choices: bool = False) -> list[Section]:
    """What a report says of each class."""
    own = fit.choices
    layer, whole, problems = own.layer, table(own), own.layer.problems()
    if show_choices:
        fit.spec.require_data()
    found = []
    for number, pupils in whole.groupby(layer.room).indices.items():
        if number >= 0:
            room = Room(own, number)
            found.append(
                Section(
                    room.title,
                    whole.iloc[pupils],
                    int(np.count_nonzero(layer.classmates[pupils])),
                    [f"{text}." for text, rooms in problems.items() if number in rooms],
                    room.choices() if show_choices else None,
                )
            )
    return found


def caveats(fit: Fit) -> list[str]:
    """What a report must say beside the problems of single classes."""
    own = fit.choices
    said = {note.text for note in own.layer.doubts()}
    notes = [x.text for x in own.notes if not x.is_routine and x.text not in said]
    lost = own.layer.data.nodes[own.layer.room < 0]
    absent = [f"Not listed, since they could neither choose nor be chosen: {first_few(lost)}."]
    return [*notes, *fit.spec.input_notes, *absent[: len(lost)]]
