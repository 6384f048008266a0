"""Small groups of rows that components seldom divide, and how closely each pair of them touches."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import csr_array
from scipy.spatial.distance import squareform

from cmix.clusters.probes import Probes
from cmix.clusters.progress import each_draw
from cmix.clusters.shares import Shares, affordable_draws, without_tiny
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.running.progress import in_chunks

#: Rows start in one group if their shares are this alike on average.
_LEAST_AFFINITY = 0.5
_CHUNK = 4096


@dataclass(eq=False)
class Contacts:
    """Groups of probes. Below, a component holds n rows, of which a are in one group and b in another."""

    #: Each probe's group, and its log density.
    group: Indices
    height: Array
    #: For each pair of groups, the greatest log density at which one can be reached from the other.
    saddle: Array
    #: For each pair, the posterior means of the sums over components of a b / n and of a b.
    exchanged: Array
    pairs: Array
    #: For each group, the sums over its rows of their statistics and of their components' natural parameters.
    statistics: Array
    natural: Array


def find_contacts(density: Density, probes: Probes, fewest: int) -> Contacts:
    """The contacts among at least ``fewest`` groups."""
    density = density.take(affordable_draws(density, 10_000, 20, 200))
    shares, kernel, n_draws = Shares(density), density.kernel(), density.atoms.n_draws
    T, height = shares.read(kernel, probes.rows), shares.log_height(kernel, probes.rows)
    table = np.concatenate(each_draw(density, lambda draw: without_tiny(shares.of(draw, T)).astype(np.float32)))
    affinity = _summed(table, lambda part: _gram(np.sqrt(part))) / n_draws
    group = _first_groups(affinity, fewest)
    members = csr_array((probes.weight, (group, np.arange(len(group)))))
    held = np.concatenate(
        [without_tiny(table[part] @ members.T) for part in in_chunks(len(table), _CHUNK, "components")]
    )
    return Contacts(
        group,
        height,
        _highest(_ridges(affinity, height), group),
        exchanged=_summed(held, lambda part: _gram(part / np.sqrt(part.sum(axis=1, keepdims=True) + 1e-30))) / n_draws,
        pairs=_summed(held, _gram) / n_draws,
        statistics=members @ T.T,
        natural=held.T @ shares.eta / n_draws,
    )


def _summed(table: Array, function: Callable[[Array], Array]) -> Array:
    """The sum of ``function`` over parts of a table that has a row for each component."""
    return np.asarray(sum(function(table[part]) for part in in_chunks(len(table), _CHUNK, "components")), dtype=float)


def _gram(part: Array) -> Array:
    return part.T @ part


def _first_groups(affinity: Array, fewest: int) -> Indices:
    if len(affinity) == 1:
        return np.zeros(1, dtype=np.int64)
    tree = linkage(squareform(np.clip(1 - affinity, 0, 1), checks=False), "average")
    count = max(1 + int((tree[:, 2] > 1 - _LEAST_AFFINITY).sum()), fewest)
    # With each merge's rank for its height, ties cannot leave fewer groups than are asked for.
    tree[:, 2] = np.arange(1, len(affinity))
    return np.asarray(fcluster(tree, len(affinity) - count + 0.5, "distance") - 1, dtype=np.int64)


def _ridges(affinity: Array, height: Array) -> Array:
    """The log density on the way between each two rows: the least of its ends and its middle.

    With shares r, the middle is taken as sqrt(q(x) q(y)) sum_k sqrt(r_k(x) r_k(y)). That is the mixture at
    the mean of the two rows' statistics, so it needs no geometry, and for Gaussians it is a lower bound.
    """
    middle = np.log(affinity + 1e-300) + (height[:, None] + height) / 2
    return np.asarray(np.minimum(middle, np.minimum(height[:, None], height)))


def _highest(values: Array, group: Indices) -> Array:
    """The greatest of the (row, row) values for each pair of groups."""
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    return np.maximum.reduceat(np.maximum.reduceat(values[order], starts)[:, order], starts, axis=1)
