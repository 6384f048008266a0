"""Clumps of rows that components seldom divide, and how the components share rows among them."""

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

#: Rows start in one clump if their shares are this alike on average.
_LEAST_AFFINITY = 0.5
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Contacts:
    """Clumps of probes. Below, a component holds n rows, of which a are in one clump and b in another."""

    #: Each probe's clump, its weight, and its log density.
    clump: Indices
    weight: Array
    height: Array
    #: As (clump, probe), the probability that a row from the probe's component is in the clump.
    leaning: Array
    #: For each pair of clumps, the posterior mean of the sum over components of a b / n.
    exchanged: Array
    #: For each pair of clumps, the sum over their pairs of rows of how alike the two rows' shares are, from 0 to 1.
    affinity: Array
    #: For each clump, the sums over its rows of their statistics and of their components' natural parameters.
    statistics: Array
    natural: Array


def find_contacts(density: Density, probes: Probes, fewest: int) -> Contacts:
    """The contacts among at least ``fewest`` clumps."""
    density = density.take(affordable_draws(density, 10_000, 20, 200))
    shares, kernel, n_draws = Shares(density), density.kernel(), density.atoms.n_draws
    T = shares.read(kernel, probes.rows)
    table = np.concatenate(each_draw(density, lambda draw: without_tiny(shares.of(draw, T)).astype(np.float32)))

    def mean_over_draws(term: Callable[[slice], Array]) -> Array:
        """Of a sum over components, whose terms are found for a slice of them at a time."""
        total = sum(term(part) for part in in_chunks(len(table), _CHUNK, "components"))
        return np.asarray(total, dtype=float) / n_draws

    affinity = mean_over_draws(lambda part: _gram(np.sqrt(table[part])))
    clump = _clumps(affinity, fewest)
    members = csr_array((probes.weight, (clump, np.arange(len(clump)))))
    held = np.concatenate(
        [without_tiny(table[part] @ members.T) for part in in_chunks(len(table), _CHUNK, "components")]
    )
    divided = held / (held.sum(axis=1, keepdims=True) + 1e-30)
    leaning = mean_over_draws(lambda part: divided[part].T @ table[part])
    return Contacts(
        clump,
        probes.weight,
        shares.log_height(kernel, probes.rows),
        leaning,
        exchanged=members @ leaning.T,
        affinity=members @ affinity @ members.T,
        statistics=members @ T.T,
        natural=held.T @ shares.eta / n_draws,
    )


def _gram(part: Array) -> Array:
    return part.T @ part


def _clumps(affinity: Array, fewest: int) -> Indices:
    if len(affinity) == 1:
        return np.zeros(1, dtype=np.int64)
    tree = linkage(squareform(np.clip(1 - affinity, 0, 1), checks=False), "average")
    count = max(1 + int((tree[:, 2] > 1 - _LEAST_AFFINITY).sum()), fewest)
    # With each merge's rank for its height, ties cannot leave fewer clumps than are asked for.
    tree[:, 2] = np.arange(1, len(affinity))
    return np.asarray(fcluster(tree, len(affinity) - count + 0.5, "distance") - 1, dtype=np.int64)
