"""Inert stand-ins for the private classes in the models that release 26a8ca9 pickled.

Each takes whatever fields the pickle has. `Stack.state` then gives the plain data that later
releases pickle, so that no class of today is held by its old fields.
"""

from typing import Any

from sbstats._state import State
from sbstats.beta.layer import BetaLayer
from sbstats.beta.undirected import UndirectedLayer
from sbstats.fits.specification import Specification
from sbstats.mixed.layer import RatingSettings
from sbstats.mixed.ordinal import OrdinalLayer
from sbstats.mixed.signs import SignLayer


class Fields:
    """Any old record."""

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.old = fields


class Beta(Fields):
    """The β layer."""

    def live(self) -> BetaLayer:
        """Today's."""
        return BetaLayer(*(self.old[x] for x in ("data", "setting", "design", "reference")))


class Undirected(Fields):
    """The β layer without directions."""

    def live(self) -> UndirectedLayer:
        """Today's."""
        return UndirectedLayer(self.old["doubled"].live(), self.old["_name"])


class Signs(Fields):
    """The hurdle model's sign layer."""

    def live(self) -> SignLayer:
        """Today's."""
        return SignLayer(self.old["data"], RatingSettings(self.old["prior_sd"], self.old["design"]))


class Ordinal(Fields):
    """The ordinal model's layer."""

    def live(self) -> OrdinalLayer:
        """Today's."""
        old, settings = self.old, RatingSettings(self.old["prior_sd"], self.old["design"])
        return OrdinalLayer(old["data"], old["levels"], settings, old["scale"], old["_count"])


class Stack(Fields):
    """The list of a model's layers."""

    def state(self) -> State:
        """That of today's `Specification`."""
        about = (self.old[x] for x in ("network", "degrees", "formula", "outcome", "input_notes"))
        layers = [layer.live() for layer in self.old["layers"]]
        return Specification.of(self.old["kind"], layers, *about).state()
