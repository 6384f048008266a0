"""From populations of probes to populations of components, and so to any row and to every draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cmix.clusters.contacts import find_contacts
from cmix.clusters.merging import Tree, merge_all
from cmix.clusters.probes import MOST_PROBES, Probes, pick_probes
from cmix.clusters.progress import each_draw
from cmix.clusters.shares import Shares, affordable_draws, summed_shares
from cmix.data.cells import Cells
from cmix.data.rows import Rows
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.errors import InputError

#: A component belongs to the population that has this much of its rows, if it holds half a row or more.
_MAJORITY, _FEWEST_ROWS = 2 / 3, 0.5
#: Any other component says little about a row's population, and its share counts for this much.
_DOUBT = 1e-3
_LEAST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Partition:
    """``n`` populations of the components of the draws that classify rows."""

    n: int
    voters: Density
    #: Which of the fit's draws those are.
    draws: Indices
    #: Each voting component's population, plus n if it merely leans that way.
    columns: Indices
    #: How the populations were merged, and the population of each of the tree's first clumps.
    tree: Tree
    of_clump: Indices

    def membership(self, X: Rows | Array | Cells) -> Array:
        """As (row, population). A background has one more column."""
        height = self.n + (self.voters.background is not None)
        return summed_shares(self.voters, X, self.columns, 2 * self.n, partial(_votes, self.n, False), height).T

    def labels(self, X: Rows | Array | Cells) -> Indices:
        labels = summed_shares(self.voters, X, self.columns, 2 * self.n, partial(_votes, self.n, True), 1)
        return labels[0].astype(np.int64)

    def under(self, density: Density) -> "Partition":
        """The same populations, where the components have the weights of a group."""
        return replace(self, voters=density.take(self.draws))

    def reordered(self, order: Indices) -> "Partition":
        place = np.argsort(order)
        return replace(self, columns=np.append(place, place + self.n)[self.columns], of_clump=place[self.of_clump])

    def shares(self, density: Density, sample: Array, asked: Sequence[Density]) -> Array:
        """The probability that a new observation is from each population, as (draw, density asked of, population).

        Those have the components of ``density``, under weights of their own.
        """
        left = np.ones(density.atoms.n_draws) if density.background is None else 1 - density.background.share
        if self.n == 1:
            return np.repeat(left[:, None, None], len(asked), axis=1)
        observed = np.column_stack([np.exp(own.log_coefficients(latent=False) + own.masses[0]) for own in asked])
        probes, weights = pick_probes(density, sample).by_place(), np.split(observed, density.atoms.offsets[1:-1])
        holdings = _Holdings(density, probes, self.membership(probes.rows)[:, : self.n].argmax(axis=1), self.n)

        def one(draw: int) -> Array:
            held = holdings.of(draw)
            owner, owned = _owners(held)
            # A component that belongs to no population is divided as its rows are.
            parts = np.where(owned, np.arange(self.n)[:, None] == owner, held / held.sum(axis=0))
            return np.asarray((parts @ weights[draw]).T)

        totals = np.array(each_draw(density, one))
        return np.asarray(totals / totals.sum(axis=2, keepdims=True) * left[:, None, None])


class _Holdings:
    """How many rows of each population each component holds."""

    def __init__(self, density: Density, probes: Probes, population: Indices, n: int) -> None:
        self.shares, self.population, self.weight = Shares(density), population, probes.weight
        self.T = self.shares.read(density.kernel(), probes.rows)
        # A component that has next to none of any row follows the sizes of the populations.
        self.floor = 1e-12 * np.bincount(population, self.weight, n)[:, None] / self.weight.sum()

    def of(self, draw: int) -> Array:
        """As (population, component)."""
        k, component, row, share = self.shares.above(_LEAST_SHARE, draw, self.T)
        held = np.bincount(self.population[row] * k + component, share * self.weight[row], len(self.floor) * k)
        return np.asarray(held.reshape(-1, k) + self.floor)


def _owners(held: Array) -> tuple[Indices, NDArray[np.bool_]]:
    """The population with most of each component's rows, and whether the component belongs to it."""
    return held.argmax(axis=0), held.max(axis=0) > np.maximum(_MAJORITY * held.sum(axis=0), _FEWEST_ROWS)


def _votes(n: int, hard: bool, sums: Array) -> Array:
    sure, leaning, background = np.split(sums, [n, 2 * n])
    votes = sure + _DOUBT * leaning
    if len(background):
        # Doubt about the population is no evidence for the background.
        votes = np.vstack([votes / (votes.sum(axis=0) + 1e-308) * (sure + leaning).sum(axis=0), background])
    return np.asarray(votes.argmax(axis=0) if hard else votes / votes.sum(axis=0))


def find_partition(density: Density, sample: Array, n_rows: int, n: int | None) -> Partition:
    """The populations of a fit to ``n_rows`` rows, in no particular order."""
    probes = pick_probes(density, sample, MOST_PROBES)
    if n is not None and n > (most := min(np.diff(density.atoms.offsets).max(), len(probes.rows))):
        raise InputError(
            f"n is {n}, but this fit has components and distinct rows for at most {most}: ask for fewer populations, "
            "or leave n out to have it chosen"
        )
    contacts = find_contacts(density, probes, n or 1)
    tree = merge_all(contacts)
    n = n or tree.n_distinct
    of_clump = tree.cut(n)
    draws = affordable_draws(density, min(1e9 / n_rows, 5e4), 20, 1000)
    voters = density.take(draws)
    holdings = _Holdings(voters, probes, of_clump[contacts.clump], n)
    owners = each_draw(voters, lambda draw: _owners(holdings.of(draw)))
    columns = np.concatenate([owner + n * ~owned for owner, owned in owners])
    return Partition(n, voters, draws, columns, tree, of_clump)
