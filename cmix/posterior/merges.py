"""The order in which populations were merged, and what each merge cost."""

from typing import Any

import numpy as np

from cmix.clusters.merging import Tree
from cmix.description import Array, Indices
from cmix.plot._merges import merge_costs
from cmix.posterior.html_tables import html_table, text_table

#: The table and the plot show at most so many merges: some that were made, and then those that were not.
_SHOWN, _SHOWN_MADE = 20, 5


class Merges:
    """The merges that lead from many small clumps of rows to one population, in the order in which they are made.

    ``Populations.merges`` makes one. Print it or plot it to choose a number of populations: a good ``n`` is one
    whose own merge costs much more than those before it.

    Attributes
    ----------
    n : array of int
        The number of populations before each merge. It falls to 2.
    cost : array
        What each merge costs, on a log scale. With no ``n``, merging stops at the first positive cost.
    exchange : array
        The share of the smaller part's rows that the components take for the other's, counting one row more.
    sizes : array
        About how many rows the two parts have, as (merge, 2), with the larger first.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(np.repeat([0, 10, 30], 100))
    >>> merges = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0).populations().merges
    >>> merges.n[merges.cost > 0].tolist()
    [3, 2]
    """

    n: Indices
    cost: Array
    exchange: Array
    sizes: Array

    def __init__(self, tree: Tree, population: Indices, rows_per_copy: float) -> None:
        self.n = np.arange(len(tree.merges) + 1, 1, -1)
        self.cost = np.array([merge.cost for merge in tree.merges])
        self.exchange = np.minimum([merge.exchange for merge in tree.merges], 1.0)
        sizes = [sorted((merge.kept_size, merge.absorbed_size), reverse=True) for merge in tree.merges]
        self.sizes = np.reshape(sizes, (-1, 2)) * rows_per_copy
        self._chosen = int(population.max()) + 1
        self._joins = _joins(tree, population)
        self._shown = np.flatnonzero(self.n <= self._chosen + _SHOWN_MADE)[:_SHOWN]

    def plot(self, ax: Any = None) -> Any:
        """Draw the cost of the merge that would end each number of populations.

        Parameters
        ----------
        ax : matplotlib axes, optional

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], 100))
        >>> ax = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0).populations().merges.plot()
        """
        shown = self.n <= max(2 * self._chosen, self._chosen + _SHOWN_MADE)
        return merge_costs(self.n[shown], self.cost[shown], self._chosen, ax)

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        rows = [
            [
                f"{self.n[step]} to {self.n[step] - 1}",
                self._joins[step],
                "{:,.0f} and {:,.0f}".format(*self.sizes[step]),
                f"{self.exchange[step]:.1%}",
                f"{self.cost[step]:.2f}",
            ]
            for step in self._shown
        ]
        title = f"{len(rows)} of {len(self.n)} merges, which stopped at n = {self._chosen}"
        return title, ["n", "joins", "rows", "exchange", "cost"], rows

    def __repr__(self) -> str:
        title, header, rows = self._table()
        return text_table(rows, header, title)

    def _repr_html_(self) -> str:
        title, header, rows = self._table()
        return html_table(rows, header, caption=[title])


def _joins(tree: Tree, population: Indices) -> list[str]:
    """What each merge joins, in terms of the populations to which the first clumps belong."""
    members, joins = [{int(k)} for k in population], []
    for merge in tree.merges:
        first, second = sorted([sorted(members[merge.kept]), sorted(members[merge.absorbed])])
        joins.append(f"within {first[0]}" if first == second else f"{_listed(first)} with {_listed(second)}")
        members[merge.kept] |= members[merge.absorbed]
    return joins


def _listed(populations: list[int]) -> str:
    if len(populations) > 4:
        return f"{populations[0]} and {len(populations) - 1} others"
    return "+".join(map(str, populations))
