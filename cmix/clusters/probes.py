"""A few weighted rows that stand for all of them when draws are compared."""

from dataclasses import dataclass

import numpy as np

from cmix.clusters.shares import Shares, affordable_draws, clustered_rows
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.numerics.neighbours import near_order
from cmix.running.progress import in_chunks

_FEWEST, MOST_PROBES = 600, 1500
#: Between those limits, the probes times the components of all draws.
_BUDGET = 1e9
#: The most that are held at a time: shares, so that they stay in cache, and rows, whose statistics may be many.
_CHUNK_SHARES, _CHUNK_ROWS = 2**17, 2048


@dataclass(frozen=True, eq=False)
class Probes:
    """Distinct rows, how often each occurs, and how many rows each stands for."""

    rows: Array
    copies: Indices
    weight: Array

    def by_place(self) -> "Probes":
        """In an order that keeps neighbours together, so that `Shares.above` passes over more components."""
        order = near_order(self.rows)
        return Probes(self.rows[order], self.copies[order], self.weight[order])


def pick_probes(density: Density, sample: Array, size: int | None = None) -> Probes:
    """A systematic sample in which the rows of small components are more likely, so that none is missed.

    By default there are few enough to meet every draw. Rows of a background are left out.
    """
    sample = clustered_rows(density, sample)
    rows, copies = np.unique(sample, axis=0, return_counts=True)
    size = size or int(np.clip(_BUDGET / len(density.atoms.weight), _FEWEST, MOST_PROBES))
    if len(rows) <= size:
        return Probes(rows, copies, copies.astype(float))
    labels = _likeliest_components(density.take(affordable_draws(density, 2000, 4, 16)), rows)
    rarity = np.mean([1 / np.bincount(own, copies)[own] for own in labels], axis=0)
    chance = _chances(copies * (rarity / (rarity @ copies) + 1 / len(sample)), size)
    order = np.argsort(labels[-1], kind="stable")
    picked = order[np.diff(np.floor(chance[order].cumsum() + 0.5), prepend=0) > 0]
    return Probes(rows[picked], copies[picked], copies[picked] / chance[picked])


def _likeliest_components(density: Density, rows: Array) -> Indices:
    """As (draw, row)."""
    shares, kernel, draws = Shares(density), density.kernel(), range(density.atoms.n_draws)
    size = int(np.clip(_CHUNK_SHARES // np.diff(density.atoms.offsets).max(), 64, _CHUNK_ROWS))
    chunks = (shares.read(kernel, rows[part]) for part in in_chunks(len(rows), size))
    return np.hstack([[shares.of(draw, T).argmax(axis=0) for draw in draws] for T in chunks])


def _chances(importance: Array, size: int) -> Array:
    """Probabilities that sum to ``size``, and are in proportion to ``importance`` wherever they are below 1."""
    rest = np.sort(importance).cumsum()[::-1][:size]
    return np.asarray(np.minimum(importance * ((size - np.arange(size)) / rest).max(), 1))
