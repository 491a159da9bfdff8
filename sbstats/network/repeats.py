"""One rater is one voice: what each of a pair's repeated ratings weighs.

One pair cannot show how alike a pair's ratings are. So its latest rating has the weight 1, and its
j-th earlier one has 1 / (j (j + 1)). All earlier ones together then weigh less than one more.

Many repeated pairs do show how alike the ratings are, and the fit gives each pair a random effect.
A pair's j-th rating then counts in full, as far as many pairs have a further one.
"""

from typing import NamedTuple

import numpy as np

from sbstats.numerics.pairs import Array


def _many(n_pairs: int) -> float:
    """How many pairs begin to show the variance of a pair's effect. Twice as many show it."""
    return max(2, min(n_pairs / 4, 15), n_pairs / 20)


def are_common(keys: Array) -> bool:
    """Whether so many of the pairs with these `keys` repeat that they need a random effect."""
    counts = np.unique(keys, return_counts=True)[1]
    return bool(np.count_nonzero(counts > 1) >= _many(len(counts)))


class Voices(NamedTuple):
    """The weight of each rating. A pair's ratings of one time have equal weights.

    Attributes
    ----------
    at_first, afterwards
        The weight until the pair is rated again, and from then on.
    successor
        The position of a rating of the pair at its next time; −1 if there is none.
    """

    at_first: Array
    afterwards: Array
    successor: Array

    @classmethod
    def of(cls, keys: Array, times: Array | None, *, has_pair_effects: bool) -> "Voices":
        """From each rating's pair and time. Without `times`, all ratings are of one time."""
        times = np.zeros(len(keys)) if times is None else times
        order = np.lexsort((times, keys))
        begins_pair = np.append(True, np.diff(keys[order]) != 0)
        begins_time = begins_pair | np.append(True, np.diff(times[order]) != 0)
        pair, moment = np.cumsum(begins_pair) - 1, np.cumsum(begins_time) - 1
        rank = np.arange(len(keys)) - np.flatnonzero(begins_pair)[pair] + 1

        with_more = np.bincount(rank, minlength=rank.max() + 2)[rank + 1]
        trust = has_pair_effects * np.clip(with_more / _many(pair[-1] + 1) - 1, 0, 1)
        earlier = trust + (1 - trust) / (rank * (rank + 1.0))
        latest = np.where(np.append(begins_time[1:], True), 1, earlier)
        weights = [np.bincount(moment, x) / np.bincount(moment) for x in (latest, earlier)]

        starts = np.flatnonzero(begins_time)[1:]
        successor = np.append(np.where(begins_pair[starts], -1, order[starts]), -1)
        return cls(*(x[moment[np.argsort(order)]] for x in (*weights, successor)))

    @property
    def final(self) -> Array:
        """The weights once all ratings are known."""
        return np.where(self.successor < 0, self.at_first, self.afterwards)
