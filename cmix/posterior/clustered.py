"""What a mixture's posterior says about groups of rows."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from cmix.data.domain import in_support
from cmix.data.tables import as_points
from cmix.densities.density import Density
from cmix.description import Array, Indices, whole_number
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.numerics.summaries import evenly
from cmix.posterior import clusters
from cmix.posterior.predictive import DensityPosterior
from cmix.resources import check_memory


def _shares(columns: Indices, width: int, hard: bool, density: Density) -> Callable[[Family, Array], Array]:
    mixtures = density.mixtures(latent=not density.per_component)

    def chunk(kernel: Family, points: Array) -> Array:
        if not in_support(density.family, points).all():
            raise InputError(f"X has a value that {density.family!r} cannot take, so it has no cluster: drop it")
        shares = mixtures.add_shares(np.clip(kernel.statistics_of(points), -1e200, 1e200), columns, width)
        return shares.argmax(axis=0) if hard else shares / shares.sum(axis=0)

    return chunk


class ClusteredPosterior(DensityPosterior):
    """A posterior over densities that have components."""

    @cached_property
    def _aligned(self) -> Indices:
        return clusters.align(self._density, self._data.sample, self.model.weights._finite)

    def _cluster_draws(self, max_draws: int | None) -> Indices:
        atoms = self._density.atoms
        if max_draws is None:
            max_draws = max(int(1e10 / self._data.summary.n * atoms.n_draws / len(atoms.weight)), 20)
        return evenly(atoms.n_draws, whole_number("max_draws", max_draws, 1))

    def _by_cluster(self, X: ArrayLike | None, hard: bool, max_draws: int | None) -> Array:
        draws, width = self._cluster_draws(max_draws), int(self._aligned.max()) + 1
        prepare = partial(_shares, self._aligned[self._density.atoms.rows_of(draws)], width, hard)
        return self._density.take(draws).by_chunks(self._matched(X), prepare, 1 if hard else width)

    def membership(self, X: ArrayLike | None = None, *, max_draws: int | None = None) -> Array:
        """Each row's probability of belonging to each component of ``relabel()``, as (n, component).

        ``X`` is the fitted data by default. The average is over all aligned draws, or over
        ``max_draws`` evenly spaced ones; a fit to very many rows sets a limit itself.
        """
        return self._by_cluster(X, False, max_draws).T

    def labels(self, X: ArrayLike | None = None, *, max_draws: int | None = None) -> Indices:
        """The partition that minimises the posterior expected number of misassigned rows.

        A row is misassigned in a draw if its label is not its aligned component there. So each label is
        the largest column of ``membership``, whose arguments these are.
        """
        return self._by_cluster(X, True, max_draws)[0].astype(np.int64)

    def coclustering(self, X: ArrayLike | None = None, *, max_draws: int | None = None) -> Array:
        """The probability that two rows share a component, as (n, n). It does not depend on any alignment.

        By default large data use as many evenly spaced draws as a few seconds allow, and at least 100.
        """
        summary, atoms = self._data.summary, self._density.atoms
        rows = None if X is None else as_points(X, summary.dim, self._data.schema)
        n = summary.n if rows is None else len(rows)
        check_memory(2 * n * n, f"the coclustering matrix of {n:,} rows", "pass a subset of the rows, or use labels()")
        if max_draws is None:
            max_draws = max(int(2e11 / max(n, 1) ** 2 * atoms.n_draws / len(atoms.weight)), 100)
        density = self._density.take(self._cluster_draws(max_draws))
        return clusters.coclustering(density, self._data.points() if rows is None else rows)
