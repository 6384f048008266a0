"""The populations that a person would see in the rows, with their uncertainty."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmix.clusters.partition import Partition, find_partition
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.plot._canvas import column_labels
from cmix.plot._populations import populations as plot_populations
from cmix.posterior.html_tables import html_table, text_table
from cmix.posterior.merges import Merges
from cmix.posterior.predictive import DensityPosterior
from cmix.posterior.row_by_row import joined

_SHOWN_POPULATIONS, _SHOWN_COLUMNS = 20, 6


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _median(values: Array, weights: Array) -> float:
    if (weights == 1).all():
        return float(np.median(values))
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _median_angle(angles: Array, weights: Array, start: float, turn: float) -> float:
    """The median once the circle has been cut opposite the mean direction."""
    mean = np.angle(weights @ np.exp(2j * np.pi * angles / turn)) * turn / (2 * np.pi)
    cut = mean - turn / 2
    return float(start + (cut + _median((angles - cut) % turn, weights) - start) % turn)


def _of_fitted(posterior: DensityPosterior, partition: Partition, ask: Callable[..., NDArray[Any]]) -> NDArray[Any]:
    """What a partition says of each fitted row, under the weights of its own group."""
    return joined((part.rows, ask(partition.under(part.density), part.data.as_observed)) for part in posterior._parts())


class Populations:
    """A mixture's components merged into populations, which are numbered from 0 with the largest first.

    ``MixturePosterior.populations`` makes one. Printing it gives a table of their sizes and medians,
    in which incomplete rows count by their imputed values.
    A background is not a population: it has one more column of ``membership``, and its rows have the label ``n``.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
    >>> populations = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0).populations()
    >>> print(populations.n, populations.shares.mean(axis=(0, 1)).round(1))
    2 [0.7 0.3]
    """

    def __init__(self, posterior: DensityPosterior, sample: Array, n: int | None) -> None:
        data = posterior._data
        partition = find_partition(posterior._density, sample, data.rows.shape[0], n)
        # The rows that are counted and described: incomplete ones as they were observed, and otherwise the sample.
        self._cells = data.cells
        self._copies = np.ones(len(sample)) if self._cells is None else self._cells.counts
        if self._cells is None and len(sample) < data.summary.n:
            membership = partition.membership(sample)
        else:
            membership = _of_fitted(posterior, partition, Partition.membership)
        sizes = np.bincount(membership.argmax(axis=1), self._copies, membership.shape[1])
        expected = self._copies @ membership
        order = np.lexsort((-expected[: partition.n], -sizes[: partition.n]))
        self._posterior, self._sample, self._partition = posterior, sample, partition.reordered(order)
        self._membership = np.hstack([membership[:, order], membership[:, partition.n :]])

    @property
    def n(self) -> int:
        """The number of populations."""
        return self._partition.n

    @property
    def _counted_all(self) -> bool:
        return self._cells is not None or len(self._sample) == self._posterior._data.summary.n

    @cached_property
    def membership(self) -> Array:
        """Each fitted row's probability of belonging to each population, as (row, population)."""
        if self._counted_all:
            return _read_only(self._membership)
        return _read_only(_of_fitted(self._posterior, self._partition, Partition.membership))

    @cached_property
    def labels(self) -> Indices:
        """Each fitted row's most probable population."""
        if self._counted_all:
            return _read_only(self.membership.argmax(axis=1))
        return _read_only(_of_fitted(self._posterior, self._partition, Partition.labels))

    @cached_property
    def shares(self) -> Array:
        """Draws of each population's share of the observations, as (chain, draw, population).

        They sum to 1, less the share of any background.
        """
        posterior = self._posterior
        return _read_only(self._shares_in([posterior._density])[:, :, 0])

    @cached_property
    def group_shares(self) -> Array:
        """The same within each group, as (chain, draw, group, population)."""
        _ = self._posterior._group_draws
        return _read_only(self._shares_in([part.density for part in self._posterior._parts()]))

    def _shares_in(self, densities: list[Density]) -> Array:
        posterior = self._posterior
        return posterior._by_chain(self._partition.shares(posterior._density, self._sample, densities))

    @cached_property
    def merges(self) -> Merges:
        """The order of the merges and what each cost, as ``Merges``. Print or plot them to choose ``n``."""
        rows_per_copy = self._posterior._data.summary.n / len(self._sample)
        return Merges(self._partition.tree, self._partition.of_clump, rows_per_copy)

    def predict(self, X: ArrayLike) -> Indices:
        """The most probable population of each row of ``X``.

        Returns
        -------
        integer array of shape (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
        >>> populations = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0).populations()
        >>> populations.predict([0, 10])
        array([0, 1])
        """
        return self._partition.labels(self._posterior._matched(X))

    def predict_proba(self, X: ArrayLike) -> Array:
        """The probability that each row of ``X`` belongs to each population, as (row, population).

        Returns
        -------
        array of shape (n, population)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
        >>> populations = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0).populations()
        >>> populations.predict_proba([10]).round()
        array([[0., 1.]])
        """
        return self._partition.membership(self._posterior._matched(X))

    def plot(self, ax: Any = None, *, columns: tuple[int | str, int | str] | None = None) -> Any:
        """Draw the rows in the colours of their populations, and return the axes.

        One column gives a stacked histogram. More give a scatter plot, in which doubtful rows are paler,
        of two ``columns`` by name or position: by default those in which the populations differ most.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
        >>> populations = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0).populations()
        >>> ax = populations.plot()
        """
        shares = self.shares.mean(axis=(0, 1))
        return plot_populations(self._posterior, self._membership, shares, self._values[0], ax, columns)

    @cached_property
    def _values(self) -> Array:
        """The values of the rows that are counted, as (draw, row, column)."""
        if self._cells is None:
            return self._sample[None]
        # A row has one value for each draw, however many copies it stands for, so a few bins need many values.
        posterior, wanted = self._posterior, int(np.clip(20_000 // len(self._cells), 2, 500))
        seeds = range(-(-wanted // (posterior.n_chains * posterior.n_draws)))
        values = np.concatenate([posterior.impute(seed, max_draws=wanted) for seed in seeds])
        return np.asarray(values, dtype=float).reshape(len(values), len(self._cells), -1)

    def _median_text(self, rows: NDArray[np.bool_], column: int) -> str:
        values = self._values[:, rows, column].ravel()
        weights = np.tile(self._copies[rows], len(self._values))
        if not weights.any():
            return ""
        columns = self._posterior._density.family._columns(self._sample.shape[1])
        if not columns.periodic[column]:
            return f"{_median(values, weights):.4g}"
        start, end = columns.lower[column], columns.upper[column]
        return f"{_median_angle(values, weights, start, end - start):.4g}"

    def _table(self) -> tuple[str, list[list[str]]]:
        """A title, and the cells with their header."""
        n_rows, names = self._posterior._data.summary.n, column_labels(self._posterior)[:_SHOWN_COLUMNS]
        labels, count = self._membership.argmax(axis=1), min(self.n, _SHOWN_POPULATIONS)
        about = "" if self._counted_all else "about "
        cells = [["population", "rows", "share", "95% interval", *(f"median {name}" for name in names)]]
        lines = [(str(k), k, self.shares[..., k]) for k in range(count)]
        if (background := self._posterior._density.background) is not None:
            lines.append(("background", self.n, background.share))
        for name, k, share in lines:
            own = labels == k
            size = f"{about}{round(self._copies[own].sum() * n_rows / self._copies.sum()):,}"
            interval = "{:.1%} to {:.1%}".format(*np.quantile(share, [0.025, 0.975]))
            medians = [self._median_text(own, j) for j in range(len(names))]
            cells.append([name, size, f"{share.mean():.1%}", interval, *medians])
        title = f"{self.n} {'population' if self.n == 1 else 'populations'} in {n_rows:,} rows"
        return title + (f"; these are the largest {count}" if count < self.n else ""), cells

    def __repr__(self) -> str:
        title, (header, *rows) = self._table()
        return text_table(rows, header, title)

    def _repr_html_(self) -> str:
        title, (header, *rows) = self._table()
        return html_table(rows, header, caption=[title])
