"""The groups that a person would see in the rows, with their uncertainty."""

from functools import cached_property
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmix.clusters.partition import find_partition
from cmix.densities.observed import can_integrate
from cmix.description import Array, Indices
from cmix.plot._canvas import column_labels
from cmix.plot._populations import populations as plot_populations
from cmix.posterior.predictive import DensityPosterior

_SHOWN_POPULATIONS, _SHOWN_COLUMNS = 20, 6


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _median(values: Array, copies: Array) -> str:
    """The median of (draw, row) values as text, which is empty if there are none."""
    if not values.size:
        return ""
    if (copies == 1).all():
        return f"{np.median(values):.4g}"
    return f"{np.quantile(values.ravel(), 0.5, weights=np.tile(copies, len(values)), method='inverted_cdf'):.4g}"


class Populations:
    """A mixture's components merged into populations, which are numbered from 0 with the largest first.

    ``MixturePosterior.populations`` makes one. Printing it gives a table of their sizes and medians,
    in which incomplete rows count by their imputed values.
    A background is not a population: it has one more column of ``membership``, and its rows have the label ``n``.
    """

    def __init__(self, posterior: DensityPosterior, n: int | None) -> None:
        data = posterior._data
        partition = find_partition(posterior._density, data.sample, data.rows.shape[0], n)
        membership = partition.membership(data.sample)
        counts = np.bincount(membership.argmax(axis=1), minlength=membership.shape[1])
        order = np.lexsort((-membership.sum(axis=0)[: partition.n], -counts[: partition.n]))
        self._posterior, self._partition = posterior, partition.reordered(order)
        self._sample_membership = np.hstack([membership[:, order], membership[:, partition.n :]])

    @property
    def n(self) -> int:
        """The number of populations."""
        return self._partition.n

    @property
    def _sampled_all(self) -> bool:
        data = self._posterior._data
        return data.cells is None and len(self._sample_membership) == data.summary.n

    @cached_property
    def membership(self) -> Array:
        """Each fitted row's probability of belonging to each population, as (row, population)."""
        rows = self._posterior._matched(None)
        return _read_only(self._sample_membership if self._sampled_all else self._partition.membership(rows))

    @cached_property
    def labels(self) -> Indices:
        """Each fitted row's most probable population."""
        rows = self._posterior._matched(None)
        return _read_only(self.membership.argmax(axis=1) if self._sampled_all else self._partition.labels(rows))

    @cached_property
    def shares(self) -> Array:
        """Draws of each population's share of the observations, as (chain, draw, population).

        They sum to 1, less the share of any background.
        """
        posterior = self._posterior
        return _read_only(posterior._by_chain(self._partition.shares(posterior._density, posterior._data.sample)))

    def predict(self, X: ArrayLike) -> Indices:
        """The most probable population of each row of ``X``."""
        return self._partition.labels(self._posterior._matched(X))

    def predict_proba(self, X: ArrayLike) -> Array:
        """The probability that each row of ``X`` belongs to each population, as (row, population)."""
        return self._partition.membership(self._posterior._matched(X))

    def plot(self, ax: Any = None, *, columns: tuple[int | str, int | str] | None = None) -> Any:
        """Draw the rows in the colours of their populations, and return the axes.

        One column gives a stacked histogram. More give a scatter plot, in which doubtful rows are paler,
        of two ``columns`` by name or position: by default those in which the populations differ most.
        """
        membership = self._sample_membership if self._posterior._data.cells is None else self.membership
        return plot_populations(self._posterior, membership, ax, columns)

    @cached_property
    def _described_rows(self) -> tuple[Indices, Array, Array]:
        """The rows that the table describes: their labels, their copies, and their values as (draw, row, column)."""
        data = self._posterior._data
        if data.cells is None:
            return self._sample_membership.argmax(axis=1), np.ones(len(data.sample)), data.sample[None]
        if not can_integrate(self._posterior._density):
            return self._sample_membership.argmax(axis=1), np.ones(len(data.sample)), np.empty((0, *data.sample.shape))
        # A row has one value for each draw, however many copies it stands for, so a few bins need many values.
        posterior, wanted = self._posterior, int(np.clip(20_000 // len(data.cells), 2, 500))
        seeds = range(-(-wanted // (posterior.n_chains * posterior.n_draws)))
        values = np.concatenate([posterior.impute(seed, max_draws=wanted) for seed in seeds])
        values = np.asarray(values, dtype=float).reshape(len(values), len(data.cells), -1)
        return self.labels, data.cells.counts, values[..., :_SHOWN_COLUMNS]

    def _table(self) -> tuple[str, list[list[str]]]:
        """A title, and the cells with their header."""
        data, names = self._posterior._data, column_labels(self._posterior)[:_SHOWN_COLUMNS]
        (labels, copies, values), count = self._described_rows, min(self.n, _SHOWN_POPULATIONS)
        about = "" if self._sampled_all or (data.cells is not None and len(values)) else "about "
        cells = [["population", "rows", "share", "95% interval", *(f"median {name}" for name in names)]]
        groups = [(str(k), k, self.shares[..., k]) for k in range(count)]
        if (background := self._posterior._density.background) is not None:
            groups.append(("background", self.n, background.share))
        for name, k, share in groups:
            own = labels == k
            size = f"{about}{round(copies[own].sum() * data.summary.n / copies.sum()):,}"
            interval = "{:.1%} to {:.1%}".format(*np.quantile(share, [0.025, 0.975]))
            medians = [_median(values[:, own, j], copies[own]) for j in range(len(names))]
            cells.append([name, size, f"{share.mean():.1%}", interval, *medians])
        title = f"{self.n} population{'s' * (self.n > 1)} in {data.summary.n:,} rows"
        return title + (f"; these are the largest {count}" if count < self.n else ""), cells

    def __repr__(self) -> str:
        title, cells = self._table()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in cells)])

    def _repr_html_(self) -> str:
        title, (header, *body) = self._table()

        def line(tag: str, row: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

        # The classes stop a notebook from reading dollar signs in a name as mathematics.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{title}</caption>'
            f"<thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in body)}</tbody></table>"
        )
