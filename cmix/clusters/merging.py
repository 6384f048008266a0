"""Merging clumps of rows two at a time, and what each merge costs.

Two clumps are distinct if merging them has a positive cost, which is the lesser of

    log(RARE / exchange)   and   log(RARE / contact) + valley - (ridge + LONG log(lengths)) / (1/2 + spread).

docs/populations.md explains the terms. The two constants were chosen on simulated data.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmix.clusters.contacts import Contacts
from cmix.description import Array, Indices
from cmix.running.progress import counting

#: Distinct clumps exchange less than this share of their rows.
_RARE = 0.22
#: How much the lengths of two clumps count against a split.
_LONG = 2


class Merge(NamedTuple):
    """One clump, with all that it has absorbed so far, absorbs another."""

    kept: int
    absorbed: int
    kept_size: float
    absorbed_size: float
    exchange: float
    cost: float


@dataclass(frozen=True, eq=False)
class Tree:
    """Every merge, in order, from the first clumps to one."""

    merges: list[Merge]

    @property
    def n_distinct(self) -> int:
        """How many are left when the first merge of distinct clumps is due."""
        free = next((step for step, merge in enumerate(self.merges) if merge.cost > 0), len(self.merges))
        return len(self.merges) + 1 - free

    def cut(self, n: int) -> Indices:
        """Each first clump's number among the ``n`` that are left."""
        owner = np.arange(len(self.merges) + 1)
        for merge in self.merges[: len(owner) - n]:
            owner[owner == merge.absorbed] = merge.kept
        return np.unique(owner, return_inverse=True)[1]


def _pull(leaning: Array) -> Array:
    """The product of this for two clumps picks out the probes that lean both ways, which are their border."""
    return np.asarray(leaning**4 + 1e-150)


class _Clumps:
    """The clumps that are left, and what it would cost to merge each pair."""

    def __init__(self, contacts: Contacts) -> None:
        self.contacts = deepcopy(contacts)
        self.size = np.bincount(contacts.clump, contacts.weight)
        count = len(self.size)
        self.left = np.ones(count, dtype=bool)
        self.pull = _pull(contacts.leaning)
        #: The mean and the variance of the log density over each clump's rows.
        self.level, self.spread = np.zeros((2, count))
        #: The log of each clump's length, which is 1 over the mean affinity between its rows.
        self.log_length = np.zeros(count)
        self.exchange, self.cost, self.rank = np.zeros((3, count, count))
        for a in range(count):
            self._describe(a)
        for a in range(count):
            self._compare(a)

    def _describe(self, a: int) -> None:
        own = self.contacts.clump == a
        height, weight = self.contacts.height[own], self.contacts.weight[own]
        self.level[a] = np.average(height, weights=weight)
        self.spread[a] = np.average((height - self.level[a]) ** 2, weights=weight)
        self.log_length[a] = np.log(self.size[a] ** 2 / self.contacts.affinity[a, a])

    def _compare(self, a: int) -> None:
        exchanged = self.contacts.exchanged[a] + 1e-30
        smaller = np.minimum(self.size[a], self.size)
        # With one row more, a few strays are never distinct.
        exchange = (exchanged + 1) / smaller
        log_contact = np.log(exchanged) + np.maximum(-np.log(smaller), self._log_levelling(a))
        # A long clump exchanges few of its rows wherever it is cut, so it needs a deeper valley. But where the
        # density varies much within clumps, as it does in many dimensions, classes may be long and have no valley.
        depth = self._valley(a)
        valley, ridge = np.maximum(depth, 0), np.maximum(-depth, 0)
        against = ridge + _LONG * (self.log_length[a] + self.log_length)
        support = valley - against / (0.5 + np.minimum(self.spread[a], self.spread))
        cost = np.minimum(np.log(_RARE / exchange), np.log(_RARE) - log_contact + support)

        # First go the pairs that are not distinct, those that exchange most ahead; then those that exchange a row
        # or more, the cheapest ahead; and then the rest, the nearest ahead. Each kind has a range of its own.
        rank = np.select(
            [cost <= 0, exchanged >= 1],
            [-exchange, np.arctan(cost) / np.pi],
            1 + np.log1p(self._distance(a)),
        )
        rank[~self.left] = rank[a] = np.inf
        for table, row in ((self.exchange, exchange), (self.cost, cost), (self.rank, rank)):
            table[a] = table[:, a] = row

    def _log_levelling(self, a: int) -> Array:
        """What turns rows exchanged into the lower clump's density at the higher one's rows, relative to its peak.

        A halo takes few rows of a dense core, but it surrounds it. A Gaussian's peak is its level plus its spread.
        """
        peak = self.level + self.spread
        inside_other = self.level[a] - peak - np.log(self.size[a])
        inside_own = self.level - peak[a] - np.log(self.size)
        return np.asarray(np.maximum(inside_other, inside_own))

    def _valley(self, a: int) -> Array:
        """How far the mean log density at the border with each clump lies below the crest of the lower of the two.

        Border rows spread in every direction but that from one clump to the other. In that one direction, a
        Gaussian's rows lie 1/2 below their peak on average.
        """
        weight = self.contacts.weight * self.pull[a]
        border = self.pull @ (weight * self.contacts.height) / (self.pull @ weight)
        return np.asarray(np.minimum(self.level[a], self.level) + 0.5 - border)

    def _distance(self, a: int) -> Array:
        """The symmetric Kullback-Leibler divergence, as if each clump were one member of the family."""
        T, eta = (total / self.size[:, None] for total in (self.contacts.statistics, self.contacts.natural))
        return np.asarray(np.nan_to_num(np.abs(((T - T[a]) * (eta - eta[a])).sum(axis=1))))

    def merge_next(self) -> Merge:
        contacts = self.contacts
        a, b = divmod(int(self.rank.argmin()), len(self.size))
        merge = Merge(a, b, self.size[a], self.size[b], self.exchange[a, b], self.cost[a, b])
        contacts.clump[contacts.clump == b] = a
        for total in (self.size, contacts.leaning, contacts.statistics, contacts.natural):
            total[a] += total[b]
        for total in (contacts.exchanged, contacts.affinity):
            total[a] += total[b]
            total[:, a] += total[:, b]
        self.pull[a] = _pull(contacts.leaning[a])
        self.left[b] = False
        self.rank[b] = self.rank[:, b] = np.inf
        self._describe(a)
        self._compare(a)
        return merge


def merge_all(contacts: Contacts) -> Tree:
    clumps, merges = _Clumps(contacts), []
    with counting(len(clumps.size) - 1, "merges") as advance:
        while clumps.left.sum() > 1:
            merges.append(clumps.merge_next())
            advance(1)
    return Tree(merges)
