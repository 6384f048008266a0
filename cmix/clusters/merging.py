"""Merging groups of rows, two at a time, until those that are left are distinct populations."""

import numpy as np

from cmix.clusters.contacts import Contacts
from cmix.clusters.probes import Probes
from cmix.description import Array, Indices

#: Fewer rows than this are strays.
_FEWEST_ROWS = 6
#: A valley counts if the rows above it are this much denser on average, by this many standard errors.
_DEPTH, _STANDARD_ERRORS = 0.2, 2.5
#: A gap lies between groups whose adjoining components exchange less than this share of their rows.
_GAP = 0.035
#: Groups that exchange less than this share do not touch, and only their distance says which are nearer.
_CONTACT = 1e-3


class _Groups:
    """The groups that are left, and how urgently each pair should merge. It overwrites its contacts."""

    def __init__(self, contacts: Contacts, probes: Probes) -> None:
        self.contacts, self.probes = contacts, probes
        self.size = np.bincount(contacts.group, probes.weight)
        self.fewest = min(_FEWEST_ROWS, max(self.size.sum() / 4, 2))
        self.left = np.ones(count := len(self.size), dtype=bool)
        # Entry (a, b) describes the part of a that is denser than its saddle with b: its rows, how many of
        # those were probed, and their excess mass, which is the sum of 1 - saddle / density.
        self.above, self.probed, self.excess = np.zeros((3, count, count))
        self.urgency, self.distinct = np.zeros((count, count)), np.zeros((count, count), dtype=bool)
        for step in (self._measure, self._compare):
            for a in range(count):
                step(a)

    def _measure(self, a: int) -> None:
        own = np.flatnonzero(self.contacts.group == a)
        own = own[np.argsort(-self.contacts.height[own], kind="stable")]
        height, weight, saddle = self.contacts.height[own], self.probes.weight[own], self.contacts.saddle[a]
        higher = np.searchsorted(-height, -saddle)
        log_volume = np.append(-np.inf, np.logaddexp.accumulate(np.log(weight) - height))[higher]
        self.above[a] = np.append(0, weight.cumsum())[higher]
        self.probed[a] = np.append(0, self.probes.copies[own].cumsum())[higher]
        self.excess[a] = np.maximum(self.above[a] - np.exp(saddle + log_volume), 0)

    def _compare(self, a: int) -> None:
        above, probed, excess = (np.array([part[a], part[:, a]]) for part in (self.above, self.probed, self.excess))
        # Each of the two must stand out, so the lesser counts.
        depth, evidence = ((excess / (above + 1e-9) ** power).min(axis=0) for power in (1, 0.5))
        valley = (depth > _DEPTH) & (evidence > _STANDARD_ERRORS) & (probed.min(axis=0) >= self.fewest)

        smaller, exchanged = np.minimum(self.size[a], self.size), self.contacts.exchanged[a]
        # A long thin group exchanges few of its rows anywhere, so the measure is the components at the border.
        border = np.minimum(smaller, (self.contacts.pairs[a] + 1e-30) / (exchanged + 1e-30))
        gap = (exchanged < _GAP * border) & (evidence > 1)
        distinct = (valley | gap) & (above.min(axis=0) >= self.fewest)

        # Each term lies in [0, 1]. What is not distinct goes first, and what touches before what does not.
        overlap = exchanged / smaller
        touching = overlap > _CONTACT
        closeness = overlap * np.exp(-evidence / 4)
        urgency = np.where(touching, 1 + closeness, 1 / (2 + self._distance(a))) + 2 * ~distinct
        urgency[~self.left] = urgency[a] = -np.inf
        self.urgency[a] = self.urgency[:, a] = urgency
        self.distinct[a] = self.distinct[:, a] = distinct

    def _distance(self, a: int) -> Array:
        """The symmetric Kullback-Leibler divergence, as if each group were one member of the family."""
        T, eta = (total / self.size[:, None] for total in (self.contacts.statistics, self.contacts.natural))
        return np.asarray(np.abs(((T - T[a]) * (eta - eta[a])).sum(axis=1)))

    def most_urgent(self, n: int) -> tuple[int, int]:
        """The next pair on the way to ``n`` groups. Strays take none of those places while others could."""
        strays = self.left & (self.size < self.fewest)
        only_strays = strays.any() and self.left.sum() - strays.sum() <= n
        urgency = np.where(strays, self.urgency, -np.inf) if only_strays else self.urgency
        return divmod(int(urgency.argmax()), len(self.size))

    def merge(self, a: int, b: int) -> None:
        contacts = self.contacts
        # The lesser peak is levelled to the saddle, or many ripples would add up to a mode.
        lesser = contacts.group == (a if self.excess[a, b] < self.excess[b, a] else b)
        contacts.height[lesser] = np.minimum(contacts.height[lesser], contacts.saddle[a, b])
        contacts.group[contacts.group == b] = a
        contacts.saddle[a] = contacts.saddle[:, a] = np.maximum(contacts.saddle[a], contacts.saddle[b])
        for total in (self.size, contacts.statistics, contacts.natural, contacts.exchanged, contacts.pairs):
            total[a] += total[b]
        for total in (contacts.exchanged, contacts.pairs):
            total[:, a] += total[:, b]
        for part in (self.above, self.probed, self.excess):
            part[:, a] = np.minimum(part[:, a], part[:, b])
        self.left[b], self.urgency[b], self.urgency[:, b] = False, -np.inf, -np.inf
        self._measure(a)
        self._compare(a)


def merge(contacts: Contacts, probes: Probes, n: int | None) -> Indices:
    """Each probe's population, among ``n`` of them, or else among as many as are distinct."""
    groups = _Groups(contacts, probes)
    for _ in range(len(groups.size) - (n or 1)):
        a, b = groups.most_urgent(n or 0)
        if n is None and groups.distinct[a, b]:
            break
        groups.merge(a, b)
    return np.unique(contacts.group, return_inverse=True)[1]
