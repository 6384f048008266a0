"""What a mixture's posterior says about clusters of rows."""

from functools import cached_property, partial
from typing import Any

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
from cmix.errors import InputError
from cmix.numerics.summaries import evenly
from cmix.posterior.distribution import Distribution
from cmix.posterior.populations import Populations
from cmix.posterior.predictive import DensityPosterior
from cmix.posterior.row_by_row import Asks, row_by_row
from cmix.resources import check_memory
from cmix.running.progress import in_steps

#: By default, the fitted rows times the components of the draws that are averaged.
_MEMBERSHIP_BUDGET = 1e9


def _reduce(hard: bool, sums: Array) -> Array:
    return np.asarray(sums.argmax(axis=0) if hard else sums / sums.sum(axis=0))


@row_by_row(Asks.ROWS, axis=1)
def _shares(
    self: Distribution,
    X: Any,
    fit: "ClusteredPosterior",
    hard: bool,
    max_draws: int | None,
    groups: Any = None,
    covariates: Any = None,
) -> Array:
    """The shares of a fit's aligned components, under the weights of one of its distributions."""
    rows, whole = self._matched(X), self._density
    draws = fit._cluster_draws(max_draws, _MEMBERSHIP_BUDGET / fit._data.rows.shape[0], 20)
    if isinstance(rows, Cells) and max_draws is None:
        draws = Observed(whole, rows).affordable_draws()
    columns, width = fit._aligned[whole.atoms.rows_of(draws)], int(fit._aligned.max()) + 1
    height = 1 if hard else width + (whole.background is not None)
    return summed_shares(whole.take(draws), rows, columns, width, partial(_reduce, hard), height)


class ClusteredPosterior(DensityPosterior):
    """A posterior over densities that have components."""

    @cached_property
    def _whole_sample(self) -> Array:
        if self._data.cells is None:
            return self._data.sample
        return np.concatenate([completed_sample(part.density, part.data) for part in self._parts()])

    @cached_property
    def _aligned(self) -> Indices:
        return align(self._density, self._whole_sample, self.model.weights._finite)

    def _cluster_draws(self, max_draws: int | None, n_components: float, least: int) -> Indices:
        if max_draws is None:
            return affordable_draws(self._density, n_components, least)
        return evenly(self._density.atoms.n_draws, whole_number("max_draws", max_draws, 1))

    def membership(
        self,
        X: ArrayLike | Observations | None = None,
        *,
        max_draws: int | None = None,
        groups: Any = None,
        covariates: Any = None,
    ) -> Array:
        """Each row's probability of belonging to each component of ``relabel()``, as (n, component).

        ``X`` is the fitted data by default. The average is over all aligned draws, or over
        ``max_draws`` evenly spaced ones; a fit with very many rows or components sets a limit itself.
        A background has one more column, the last. ``groups`` and ``covariates`` are those of the rows of ``X``.

        Returns
        -------
        array of shape (n, component)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(2)).fit(x, draws=200, rng=0)
        >>> posterior.membership([0, 10]).round()
        array([[1., 0.],
               [0., 1.]])
        """
        return _shares(self, X, self, False, max_draws, groups=groups, covariates=covariates).T

    def labels(
        self,
        X: ArrayLike | Observations | None = None,
        *,
        max_draws: int | None = None,
        groups: Any = None,
        covariates: Any = None,
    ) -> Indices:
        """The partition that minimises the posterior expected number of misassigned rows.

        A row is misassigned in a draw if its label is not its aligned component there. So each label is
        the largest column of ``membership``, whose arguments these are. One skewed population takes many
        components: for those that a person would see, use ``populations``.

        Returns
        -------
        integer array of shape (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(2)).fit(x, draws=200, rng=0)
        >>> np.bincount(posterior.labels())
        array([200, 100])
        """
        return _shares(self, X, self, True, max_draws, groups=groups, covariates=covariates)[0].astype(np.int64)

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
        if self.covariates:
            raise InputError("populations are not found under covariates: use labels(), or fit the columns jointly")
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
        draws = self._cluster_draws(max_draws, 2e11 / max(n, 1) ** 2, 100)
        if isinstance(rows, Cells) and max_draws is None:
            draws = draws[Observed(self._density.take(draws), rows).affordable_draws()]
        if X is not None:
            return coclustering([(self._density.take(draws), rows, slice(None))], n)
        return coclustering([(part.density, part.data.as_observed, part.rows) for part in self._parts(draws)], n)
