"""Which states the walks have: one for each member of a family and each time of its ratings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sbstats._state import State
from sbstats.mixed.terms import Effect
from sbstats.network.time.clock import Clock
from sbstats.numerics.chains import Chains
from sbstats.numerics.pairs import Array

#: The common level moves in so many steps over the fitted period. In finer ones it would take a
#: burst of ratings about one node for a change in all.
LEVEL_STEPS = 50


@dataclass(frozen=True, eq=False)
class States:
    """Those of one family, sorted by member and time. One that has not begun has the time ∞."""

    member: Array
    time: Array

    @classmethod
    def of(cls, members: Array, times: Array, count: int = 0) -> Self:
        """Those of some ratings, and one for each other member below `count`."""
        unrated = (
            np.flatnonzero(np.bincount(members, minlength=count) == 0) if count else members[:0]
        )
        members, times = (
            np.append(members, unrated),
            np.append(times, np.full(len(unrated), np.inf)),
        )
        order = np.lexsort((times, members))
        members, times = members[order], times[order]
        is_new = np.append(True, (members[1:] != members[:-1]) | (times[1:] != times[:-1]))
        return cls(members[is_new].astype(np.int32), times[is_new])

    def __len__(self) -> int:
        return len(self.member)

    @cached_property
    def chains(self) -> Chains:
        """The members' walks."""
        return Chains(np.diff(self.member, prepend=-1) == 0)

    @cached_property
    def gaps(self) -> Array:
        """As in `Family`."""
        return np.diff(np.nan_to_num(self.time, posinf=0), prepend=0) * self.chains.follows

    @property
    def begins(self) -> Array:
        """The time of each walk's first state."""
        return self.time[self.chains.starts]

    @cached_property
    def ends(self) -> Array:
        """The time of each walk's last state."""
        return self.time[self.chains.starts + self.chains.lengths - 1]

    @cached_property
    def times(self) -> Array:
        """The distinct ones."""
        return np.unique(self.time)

    @cached_property
    def _keys(self) -> Array:
        return self.member * np.int64(len(self.times)) + np.searchsorted(self.times, self.time)

    def last(self, members: Array, times: Array | float, *, strictly: bool = False) -> Array:
        """Each member's last state by a time, or `strictly` before it; −1 if it has none."""
        passed = np.searchsorted(self.times, times, "left" if strictly else "right")
        found = np.searchsorted(self._keys, members * np.int64(len(self.times)) + passed) - 1
        return np.where(self.member[found] == members, found, -1)

    def around(self, members: Array, times: Array | float) -> tuple[Array, Array, Array, Array]:
        """The states before and after a time, the second's share, and the time since the first.

        Before its first state and after its last, a walk has that one on both sides.
        """
        last = self.last(members, times)
        left = np.where(last < 0, self.chains.starts[members], last)
        right = left + (np.append(self.chains.follows, False)[left + 1] & (last >= 0))
        since = np.maximum(times - self.time[left], 0)
        gap = np.where(right > left, self.gaps[right], np.inf)
        return left, right, since / gap, since


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `families` of a rating layer, and last that of the common level.

    The first `n_roles` drift. The effects of a term with a bar are walks that never begin.

    Attributes
    ----------
    width
        The time between two steps of the level.
    freedom
        `Family.freedom` of the level, if the fit has covariates.
    has_means
        Whether a state of the level is its mean over the step. In stored fits it may be a point.
    """

    clock: Clock
    families: tuple[States, ...]
    n_roles: int
    width: float
    freedom: Array | None = None
    has_means: bool = True

    @classmethod
    def of(
        cls, clock: Clock, ends: Sequence[Effect], times: Array, sizes: Sequence[int], width: float
    ) -> Self:
        """That of ratings with these two `ends`, in families of these `sizes`."""
        n_roles, families = ends[-1].family + 1, []
        for family, size in enumerate(sizes):
            members = [end.member for end in ends if end.family == family]
            own = np.concatenate([*members, np.empty(0, dtype=np.intp)])
            families.append(States.of(own, np.tile(times, len(members)), size))
        steps = np.unique(np.round(times / width) * width)
        return cls(clock, (*families, States(np.zeros(len(steps), np.intp), steps)), n_roles, width)

    def joined(self) -> Self:
        """The timeline in which a node has both statuses at the time of any of its ratings."""
        out, into = self.families[:2]
        members, times = np.append(out.member, into.member), np.append(out.time, into.time)
        has_begun = np.isfinite(times)
        states = States.of(members[has_begun], times[has_begun], len(out.chains.starts))
        return replace(self, families=(states, states, *self.families[2:]))

    def beside(self, covariates: Array, times: Array) -> Self:
        """The timeline whose level leaves to the fixed terms what they say of time.

        The level and a term such as ``post`` would explain the same change, and neither would be
        known. So each step of the level loses the share of its variance that is its leverage, when
        the steps are regressed on the changes of the covariates' means. What a covariate varies
        within steps tells its coefficient apart from the level, and counts against that leverage.
        """
        if not covariates.size:
            return self
        step = np.unique(self.own_times(self.level, times), return_inverse=True)[1]
        covariates = (covariates - covariates.mean(axis=0)) / (covariates.std(axis=0) + 1e-300)
        means = np.transpose([np.bincount(step, x) for x in covariates.T] / np.bincount(step))
        changes, within = np.diff(means, axis=0, prepend=means[:1]), covariates - means[step]
        inverse = np.linalg.pinv(changes.T @ changes + within.T @ within, 1e-12, hermitian=True)
        leverage = np.einsum("sk,sk->s", changes @ inverse, changes)
        return replace(self, freedom=np.clip(1 - leverage, 0, 1))

    @property
    def level(self) -> int:
        """The number of the common level's family."""
        return len(self.families) - 1

    @cached_property
    def starts(self) -> Array:
        """Where each family's states begin among all."""
        return np.cumsum([0, *map(len, self.families)])

    def gaps(self, family: int) -> Array:
        """`Family.gaps`. A walk's means over two spans differ less than it does between their
        middles: their variance lacks that of a sixth of each span.
        """
        gaps = self.families[family].gaps
        if family != self.level or not self.has_means:
            return gaps
        spans = np.diff(self.spans, axis=0)[0]
        return gaps - np.append(0, spans[:-1] + spans[1:]) / 6

    def own_times(self, family: int, times: Any) -> Any:
        """Times as a family takes them."""
        return np.round(times / self.width) * self.width if family == self.level else times

    def states_of(self, effects: Sequence[Effect], times: Array) -> tuple[Effect, ...]:
        """The states of some ratings' `effects`, and last those of their level."""
        level = Effect(self.level, np.zeros(len(times), dtype=np.intp))
        return tuple(
            # The copy takes its index for searches with it, which a fit has no room for.
            Effect(
                k,
                replace(self.families[k]).last(members, self.own_times(k, times)).astype(np.int32),
            )
            if k < self.n_roles or k == self.level
            else Effect(k, members, loading)
            for k, members, loading in (*effects, level)
        )

    @cached_property
    def spans(self) -> Array:
        """The times of the first and of the last rating in each step of the level: (2, steps)."""
        times = self.families[0].times
        times = times[np.isfinite(times)]
        is_new = np.diff(self.own_times(self.level, times), prepend=-np.inf, append=np.inf) > 0
        return np.array([times[is_new[:-1]], times[is_new[1:]]])

    @property
    def marks(self) -> Array:
        """The time of the last rating in each step. In waves, these are the waves."""
        return self.spans[1]

    def state(self) -> State:
        """Plain data for `restore`."""
        families = [[x.member, x.time] for x in self.families]
        return vars_of(self) | {"clock": vars_of(self.clock), "families": families}

    @classmethod
    def restore(cls, state: State) -> Self:
        """The inverse of `state`."""
        families = tuple(States(*x) for x in state["families"])
        about = state["n_roles"], state["width"], state["freedom"], state["has_means"]
        return cls(Clock(**state["clock"]), families, *about)


def vars_of(record: Any) -> State:
    """The fields of a dataclass, without what it has cached."""
    return {name: getattr(record, name) for name in record.__dataclass_fields__}
