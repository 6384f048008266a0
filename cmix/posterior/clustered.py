"""What a mixture's posterior says about groups of rows."""

from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from cmix.clusters.alignment import align
from cmix.clusters.coclustering import coclustering
from cmix.clusters.shares import affordable_draws, summed_shares
from cmix.data.cells import Cells
from cmix.data.observations import Observations
from cmix.data.tables import as_points
from cmix.densities.observed import Observed
from cmix.description import Array, Indices, whole_number
from cmix.errors import InputError
from cmix.numerics.summaries import evenly
from cmix.posterior.populations import Populations
from cmix.posterior.predictive import DensityPosterior
from cmix.resources import check_memory
from cmix.running.progress import in_steps

#: By default, the fitted rows times the components of the draws that are averaged.
_MEMBERSHIP_BUDGET = 1e9


def _reduce(hard: bool, sums: Array) -> Array:
    return np.asarray(sums.argmax(axis=0) if hard else sums / sums.sum(axis=0))


class ClusteredPosterior(DensityPosterior):
    """A posterior over densities that have components."""

    @cached_property
    def _aligned(self) -> Indices:
        return align(self._density, self._data.sample, self.model.weights._finite)

    def _cluster_draws(self, max_draws: int | None, n_components: float, least: int) -> Indices:
        if max_draws is None:
            return affordable_draws(self._density, n_components, least)
        return evenly(self._density.atoms.n_draws, whole_number("max_draws", max_draws, 1))

    def _by_cluster(self, X: ArrayLike | Observations | None, hard: bool, max_draws: int | None) -> Array:
        rows = self._matched(X)
        draws = self._cluster_draws(max_draws, _MEMBERSHIP_BUDGET / self._data.rows.shape[0], 20)
        if isinstance(rows, Cells) and max_draws is None:
            draws = Observed(self._density, rows).affordable_draws()
        columns, width = self._aligned[self._density.atoms.rows_of(draws)], int(self._aligned.max()) + 1
        density = self._density.take(draws)
        height = 1 if hard else width + (density.background is not None)
        return summed_shares(density, rows, columns, width, partial(_reduce, hard), height)

    def membership(self, X: ArrayLike | Observations | None = None, *, max_draws: int | None = None) -> Array:
        """Each row's probability of belonging to each component of ``relabel()``, as (n, component).

        ``X`` is the fitted data by default. The average is over all aligned draws, or over
        ``max_draws`` evenly spaced ones; a fit with very many rows or components sets a limit itself.
        A background has one more column, the last.
        """
        return self._by_cluster(X, False, max_draws).T

    def labels(self, X: ArrayLike | Observations | None = None, *, max_draws: int | None = None) -> Indices:
        """The partition that minimises the posterior expected number of misassigned rows.

        A row is misassigned in a draw if its label is not its aligned component there. So each label is
        the largest column of ``membership``, whose arguments these are. One skewed group takes many
        components: for the groups that a person would see, use ``populations``.
        """
        return self._by_cluster(X, True, max_draws)[0].astype(np.int64)

    def populations(self, n: int | None = None) -> Populations:
        """The components merged into the groups that a person would see, with the largest first.

        Parameters
        ----------
        n : int, optional
            The number of populations. By default, groups stay apart if a clear valley in the density
            lies between them, or if their components hardly ever take each other's rows.
        """
        with in_steps():
            return Populations(self, None if n is None else whole_number("n", n, 1))

    def coclustering(self, X: ArrayLike | None = None, *, max_draws: int | None = None) -> Array:
        """The probability that two rows share a component, as (n, n). It does not depend on any alignment.

        A background is not a component, so its rows share one with no other.
        By default large data use as many evenly spaced draws as a few seconds allow, and at least 100.
        """
        summary = self._data.summary
        rows = None if X is None else as_points(X, summary.dim, self._data.schema)
        if rows is None and isinstance(self._matched(None), Cells):
            raise InputError("coclustering needs points: pass some as X, such as a draw of posterior.impute()")
        n = self._data.rows.shape[0] if rows is None else len(rows)
        check_memory(2 * n * n, f"the coclustering matrix of {n:,} rows", "pass a subset of the rows, or use labels()")
        density = self._density.take(self._cluster_draws(max_draws, 2e11 / max(n, 1) ** 2, 100))
        return coclustering(density, self._data.points() if rows is None else rows)
