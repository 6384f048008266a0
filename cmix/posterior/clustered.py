"""What a mixture's posterior says about clusters of rows."""

from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from cmix.clusters.alignment import align
from cmix.clusters.coclustering import coclustering
from cmix.clusters.completion import completed_sample
from cmix.clusters.shares import affordable_draws, summed_shares
from cmix.data.cells import Cells
from cmix.data.observations import Observations
from cmix.densities.observed import Observed
from cmix.description import Array, Indices, whole_number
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
    def _whole_sample(self) -> Array:
        return completed_sample(self._density, self._data)

    @cached_property
    def _aligned(self) -> Indices:
        return align(self._density, self._whole_sample, self.model.weights._finite)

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
        the largest column of ``membership``, whose arguments these are. One skewed population takes many
        components: for those that a person would see, use ``populations``.
        """
        return self._by_cluster(X, True, max_draws)[0].astype(np.int64)

    def populations(self, n: int | None = None) -> Populations:
        """The components merged into the populations that a person would see, with the largest first.

        Parameters
        ----------
        n : int, optional
            The number of populations. By default they stay apart if their components seldom take each other's rows.
            The result's ``merges`` shows what each number would cost.

        Returns
        -------
        Populations

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).gamma(2, size=300) + np.repeat([0, 30], [200, 100])
        >>> populations = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0).populations()
        >>> np.bincount(populations.labels).tolist()
        [200, 100]
        """
        n = None if n is None else whole_number("n", n, 1)
        with in_steps():
            return Populations(self, self._whole_sample, n)

    def coclustering(self, X: ArrayLike | Observations | None = None, *, max_draws: int | None = None) -> Array:
        """The probability that two rows share a component. It does not depend on any alignment.

        Parameters
        ----------
        X : array, table or Observations, optional
            By default, the fitted rows. What is unknown of an incomplete row is integrated out.
        max_draws : int, optional
            By default large data use as many evenly spaced draws as a few seconds allow, and at least 100.

        Returns
        -------
        array
            As (n, n). A background is not a component, so its rows share one with no other.

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([0, 20], 100))
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(2)).fit(x, draws=200, rng=0)
        >>> posterior.coclustering(cmix.Observations(lower=[0, -1, 19], upper=[0, 1, np.inf])).round(1)
        array([[1., 1., 0.],
               [1., 1., 0.],
               [0., 0., 1.]])
        """
        rows = self._matched(X)
        n = len(rows) if isinstance(rows, Cells) else rows.shape[0]
        check_memory(2 * n * n, f"the coclustering matrix of {n:,} rows", "pass a subset of the rows, or use labels()")
        density = self._density.take(self._cluster_draws(max_draws, 2e11 / max(n, 1) ** 2, 100))
        if not isinstance(rows, Cells):
            return coclustering(density, np.asarray(rows.load(), dtype=float))
        if max_draws is None:
            density = density.take(Observed(density, rows).affordable_draws())
        return coclustering(density, rows)
