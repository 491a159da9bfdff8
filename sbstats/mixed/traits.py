"""Several traits in one linear model. Each family of effects becomes one family for each trait.

The engine sees every row once for each trait. The traits' effects on one level are correlated, and
so is their noise within a row. A rating's *answer* is the rating in the other direction. A
correlated model links their noise too or, if pairs repeat, the lasting effects of the two.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, product
from typing import NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sbstats._state import State
from sbstats.errors import REMOVED, NotSupportedError
from sbstats.formula.groupings import DYAD, Grouping
from sbstats.interface.layers import Totals
from sbstats.interface.parameters import Block, Parameters
from sbstats.mixed import answers
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.linear import LinearLayer
from sbstats.mixed.normal import NormalResponse
from sbstats.mixed.observations import Observations
from sbstats.mixed.posterior import Estimate, Posterior
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.terms import AnsweredResiduals, Answers, Effect, Family, Residuals, Term
from sbstats.mixed.totals import totals_of
from sbstats.mixed.variances import ANSWER, RESIDUAL, VarianceParts, variance_parts
from sbstats.mixed.without_rows import dropped_notes, without_rows
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Note

_SHORT = {"out_status": "out", "in_status": "in"}


class Trait(NamedTuple):
    """The `scores` follow the layer's rows. Neither they nor the `selves` outlive the data."""

    name: str
    unit: float
    scores: Array | None
    selves: Ratings | None = None


def _refuse(*unused: object, **more: object) -> NoReturn:
    raise NotSupportedError(
        "This takes one score for each rating, and the fit has several traits. Fit that trait "
        "alone: its predictions and checks are nearly the same."
    )


class TraitsLayer(LinearLayer):
    """The full vector holds each family for each trait, and then each trait's coefficients.

    `single` is the layer of the first trait alone, which reads the rows for all.
    """

    kind = "traits"

    def __init__(self, single: LinearLayer, traits: list[Trait]) -> None:
        self.traits = traits
        super().__init__(single.data, single.settings, single.scale, single.count)

    @property
    def single(self) -> LinearLayer:
        """The layer of the first trait alone."""
        return LinearLayer(self.data, self.settings, self.scale, self.count)

    def on(self, data: NetworkData) -> Self:
        return type(self)(self.single.on(data), self.traits) if data is self.data else _refuse()

    predictor = own_predictor = draw = _refuse

    # The parameters

    def _for_traits(self, *families: Family) -> Iterator[Family]:
        for family, trait in product(families, self.traits):
            yield family._replace(
                name=f"{family.name}[{trait.name}]",
                unit=family.unit * trait.unit / self.latent_unit,
                slopes_of=family.slopes_of and f"{family.slopes_of}[{trait.name}]",
            )

    def _both_ways(self, name: str, size: int) -> list[Family]:
        one = Family(name, size, unit=self.latent_unit)
        return [*self._for_traits(one, one._replace(name=f"{ANSWER} {name}"))]

    @property
    def _pair_terms(self) -> list[Grouping]:
        """Those that the `Answers` take the place of. The dyads are the last."""
        return [x for x in self.groupings if x.is_of_pairs and self.is_correlated]

    def lay_out(self) -> None:
        single, pairs = self.single, self._pair_terms
        self.kept = [
            k for k, x in enumerate(single.families) if x.name not in [y.name for y in pairs]
        ]
        families = [*self._for_traits(*(single.families[k] for k in self.kept))]
        blocks = [
            replace(block, name=f"{_SHORT.get(block.name, block.name)}[{trait.name}]")
            for block, trait in product(
                [single.parameters.blocks[k] for k in self.kept], self.traits
            )
        ]
        if len(pairs) > 1:
            families += (lasting := self._both_ways(DYAD, len(pairs[-1].keys)))
            blocks += [
                Block(x.name, levels=partial(pd.RangeIndex, x.size), size=x.size) for x in lasting
            ]
        names = tuple(f"{x.name}:{y}" for x in self.traits for y in single.parameters.coefficients)
        part = single.parameters.part[: single.n_statuses].reshape(self.n_roles, 1, -1)
        self.families, self.n_effects = tuple(families), sum(x.size for x in families)
        self.parameters = Parameters.of_statuses(
            self.data.nodes,
            [*blocks, Block("rating_terms", names=names)],
            part.repeat(len(self.traits), axis=1).ravel(),
        )

    @property
    def terms(self) -> dict[str, list[str]]:
        pieces = product(self.traits, super().terms.items())
        return {f"{x.name}:{term}": [f"{x.name}:{y}" for y in own] for x, (term, own) in pieces}

    def coding(self, term: str) -> pd.DataFrame | None:
        trait = next(x.name for x in self.traits if term.startswith(f"{x.name}:"))
        return super().coding(term[len(trait) + 1 :])

    def of_trait(self, number: int) -> sparse.csr_array:
        """The matrix from the full vector to that of `single` for one trait, but for its pairs."""
        single, count = self.single.parameters, len(self.traits)
        own = [
            self.parameters.block(x.name)
            for x in self.parameters.blocks[number : count * len(self.kept) : count]
        ]
        own.append(self.parameters.block("rating_terms").reshape(count, -1)[number])
        theirs = [single.block(single.blocks[k].name) for k in (*self.kept, -1)]
        return sparse.csr_array(
            pair_rows(single.size, np.concatenate(theirs)).T
            @ pair_rows(self.parameters.size, np.concatenate(own))
        )

    # Fitting

    @property
    def random_terms(self) -> RandomTerms:
        count, pairs, terms = len(self.traits), self._pair_terms, list[Term]()
        for term in self.single.random_terms.terms[:-1]:
            if term.families[0].name not in [x.name for x in pairs]:
                tied = {*term.links, *((k, k) for k in range(term.k))}
                every = combinations(range(count * term.k), 2)
                links = [(i, j) for i, j in every if (i // count, j // count) in tied]
                terms.append(Term(*self._for_traits(*term.families), links=links))
        noise: Term = Residuals(
            *self._for_traits(Family(RESIDUAL, self.nobs, unit=self.latent_unit))
        )
        if len(pairs) > 1:
            terms.append(Answers(*self.families[-2 * count :]))
        elif pairs:
            noise = AnsweredResiduals(*self._both_ways(RESIDUAL, len(pairs[0].keys) or 1))
        return RandomTerms([*terms, noise], (*self.families, *noise.families))

    def powers(self) -> None:
        """Correlated noise cannot be weighted row by row, so every row counts in full."""

    @property
    def scores(self) -> Array:
        """Shape (traits, rows)."""
        if self.traits[0].scores is None:
            raise NotSupportedError(REMOVED)
        return np.array([trait.scores for trait in self.traits])

    def rows(self) -> Observations[NormalResponse]:
        (count, size), terms, single = self.scores.shape, self.random_terms, self.single
        trait = np.repeat(np.arange(count), size)

        def stacked(family: int, members: Array, loading: Array | None = None) -> Effect:
            members = np.tile(members, count) + trait * terms.families[family].size
            return Effect(family, members, None if loading is None else np.tile(loading, count))

        own = single.all_effects(self.rated.source, self.rated.target)
        effects = [
            stacked(count * self.kept.index(k), members, loading)
            for k, members, loading in own
            if k in self.kept
        ]
        if self.is_correlated:
            pair, direction = np.divmod(own[-1].member, 2)
            first = count * len(self.kept)
            effects.append(stacked(first, pair + direction * count * terms.families[first].size))
        if not isinstance(terms.residuals, Answers):
            effects.append(stacked(len(self.families), np.arange(size)))
        columns, units = (
            linalg.block_diag(*[self.columns()] * count),
            np.array([x.unit for x in self.traits]),
        )
        response = NormalResponse(self.scores.ravel(), columns, None, units[trait])
        return Observations(response, terms, tuple(effects))

    def loglike(self, values: Array) -> float:
        rows = self.single.own_predictor()
        errors = self.scores - [rows @ (self.of_trait(k) @ values) for k in range(len(self.traits))]
        log_det = np.linalg.slogdet(2 * np.pi * errors @ errors.T / self.nobs)[1]
        return float(-self.nobs / 2 * (log_det + len(self.traits)))

    def misfit_notes(self, posterior: Posterior, time: Array) -> list[Note]:
        return []

    def allowance(self, estimate: Estimate) -> answers.Allowance:
        """None, since by default the model itself has the dependence of answered ratings."""
        return answers.Allowance()

    def tallies(self) -> Array:
        """`FittedRating.counts`, with a first axis for the traits."""
        return np.array([self.tallies_of(replace(self.rated, value=x)) for x in self.scores])

    def variance_parts(self, posterior: Posterior) -> list[VarianceParts]:
        return [variance_parts(posterior, self.single, f"[{x.name}]") for x in self.traits]

    @property
    def fitted_class(self) -> type[FittedRating]:
        return FittedTraits

    # Saving

    def state(self) -> State:
        return super().state() | {"traits": [trait[:3] for trait in self.traits]}

    @classmethod
    def restore(cls, state: State, data: NetworkData) -> Self:
        return cls(LinearLayer.restore(state, data), [Trait(*x) for x in state["traits"]])


@dataclass(frozen=True, eq=False)
class FittedTraits(FittedRating):
    """A block of statuses is called ``in[ex]`` or ``out[ne]``."""

    layer: TraitsLayer
    law = from_random_partner = residuals = expected_degrees = with_strangers = _refuse

    def trait_of(self, block: str) -> tuple[int, str]:
        """A block's trait, and the name that it has in the layer of one trait."""
        role, trait = divmod(list(self.layer.parameters.roles).index(block), len(self.layer.traits))
        return trait, self.layer.single.families[role].name

    def totals(self, block: str, *, pools: bool, typical: bool = False) -> Totals | None:
        (trait, own), layer = self.trait_of(block), self.layer
        covariates, effects, _ = _refuse() if typical else layer.single.own_terms(own, pools=pools)
        terms = (covariates + effects) @ layer.of_trait(trait)
        return totals_of(self.posterior, layer.parameters, block, terms)

    def has_data(self, block: str) -> Array:
        return self.tallies(block)["ratings"] > 0

    def tallies(self, block: str) -> dict[str, Array]:
        assert self.counts is not None
        trait, own = self.trait_of(block)
        return self.tallies_of(*self.counts[trait, int(own == "in_status")])

    @property
    def traits(self) -> list[str]:
        return [f"[{trait.name}]" for trait in self.layer.traits]

    @cached_property
    def variance_parts(self) -> list[VarianceParts]:
        return self.layer.variance_parts(self.posterior)

    def self_ratings(self) -> list[Ratings | None]:
        return [trait.selves for trait in self.layer.traits]

    def without_data(self, data: NetworkData) -> FittedRating:
        if self.covariance.is_pooled:
            return self
        layer, single, count = self.layer, self.layer.single, len(self.layer.traits)
        members = np.array(
            [x.member for x in single.all_effects(single.rated.source, single.rated.target)]
        )
        lasts = single.lasting_families(members)
        is_kept = np.resize(
            np.pad(lasts[layer.kept].repeat(count), (0, 2 * count)), len(layer.families)
        )
        traits = [Trait(x.name, x.unit, None) for x in layer.traits]
        bare, posterior = (
            TraitsLayer(single.without_rows(data, lasts), traits),
            without_rows(self.posterior, is_kept),
        )
        notes = (*self.notes, *dropped_notes(bare.groupings))
        return replace(
            self,
            layer=bare,
            values=posterior.means,
            covariance=posterior.covariance,
            posterior=posterior,
            notes=notes,
        )

    @property
    def df_marginal(self) -> float:
        return len(self.layer.parameters.coefficients) + len(self.layer.random_terms.given)

    def nested_df(self, restricted: FittedRating) -> int | None:
        super().nested_df(restricted)
        if self.added_variances(restricted):
            raise NotSupportedError(
                "With several traits a term has variances and covariances, whose likelihood ratio "
                "has no simple law. Test the term for each trait alone, or read its intervals."
            )
        return int(self.df_marginal - restricted.df_marginal)
