"""Undoing label switching: which component of one draw is which of another."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.kernels.mixture.density import Mixtures
from cmix.numerics.summaries import evenly

_PROBE_ROWS, _REFERENCE_DRAWS = 600, 100


class Shares:
    """Each component's share of each of some rows, one draw at a time."""

    def __init__(self, density: Density, rows: Array) -> None:
        self.T, self.eta, self.offsets = density.kernel().statistics_of(rows), density.eta, density.atoms.offsets
        # Under a truncated mixture the mass cancels, and need not be found.
        self.bias = density.log_coefficients(latent=not density.per_component)

    def of(self, draw: int) -> Array:
        own = slice(self.offsets[draw], self.offsets[draw + 1])
        k = own.stop - own.start
        return Mixtures(self.eta[own], self.bias[own], np.array([0, k])).add_shares(self.T, np.arange(k), k)


def align(density: Density, sample: Array, finite: bool) -> Indices:
    """A column for every component of every draw, such that a column means the same cluster throughout.

    Each draw is matched to a reference so that as many rows as possible keep their cluster, and the
    reference is the average of matched draws (after Stephens 2000). In one dimension the columns are
    also in order of location within every draw; otherwise the heaviest come first.
    """
    atoms = density.atoms
    draw = atoms.each(np.arange(atoms.n_draws))
    rank = np.arange(len(draw)) - atoms.each(atoms.offsets[:-1])
    if density.summary.dim == 1:
        location = density.kernel().locations_of(atoms.theta)
        by_location = np.lexsort((location, draw))
        if finite:
            return np.asarray(rank[np.argsort(by_location)])

    shares = Shares(density, sample[evenly(len(sample), max(_PROBE_ROWS, 8 * int(rank.max())))])
    reference = _reference(shares, int(rank.max()) + 1, evenly(atoms.n_draws, _REFERENCE_DRAWS))
    columns = np.concatenate([linear_sum_assignment(shares.of(t) @ reference.T, True)[1] for t in range(atoms.n_draws)])
    weight = np.bincount(columns, atoms.weight, len(reference))
    if density.summary.dim > 1:
        return np.asarray(np.argsort(np.argsort(-weight, kind="stable"))[columns])

    anchors = np.flatnonzero(reference.mean(axis=1) >= min(0.005, reference.mean(axis=1).max()))
    places = np.bincount(columns, atoms.weight * location, len(reference))[anchors] / (weight[anchors] + 1e-300)
    reference = reference[anchors[np.argsort(places)]]
    ordered = np.split(rank[by_location], atoms.offsets[1:-1])
    slots = np.concatenate([_match_in_order(shares.of(t)[order] @ reference.T) for t, order in enumerate(ordered)])
    # A slot is (anchors passed, place in the gap after them); those in use become the columns.
    columns[by_location] = np.unique(slots, return_inverse=True)[1]
    return columns


def _reference(shares: Shares, width: int, draws: Indices) -> Array:
    parts = [shares.of(int(draw)) for draw in draws]
    reference = np.zeros((width, parts[0].shape[1]))
    reference[: len(parts[-1])] = parts[-1]
    for _ in range(4):
        average = np.zeros_like(reference)
        for part in parts:
            average[linear_sum_assignment(part @ reference.T, True)[1]] += part / len(parts)
        reference = average
    return reference


def _match_in_order(overlap: Array) -> Indices:
    """The best matching of components to anchors that keeps the order of both, as sortable slots."""
    k, g = overlap.shape
    best = np.zeros((k + 1, g + 1))
    for i in range(k):
        best[i + 1, 1:] = np.maximum.accumulate(np.maximum(best[i, 1:], best[i, :-1] + overlap[i]))
    anchor, j = np.full(k, -1), g
    for i in range(k - 1, -1, -1):
        while j and best[i + 1, j] == best[i + 1, j - 1]:
            j -= 1
        if j and best[i + 1, j] > best[i, j]:
            j -= 1
            anchor[i] = j
    last_matched = np.maximum.accumulate(np.where(anchor >= 0, np.arange(k), -1))
    return np.asarray((np.maximum.accumulate(anchor) + 1) * 2**20 + np.arange(k) - last_matched)


def coclustering(density: Density, rows: Array) -> Array:
    """The probability that two rows share a component, averaged over draws."""
    shares, together = Shares(density, rows), np.zeros((len(rows), len(rows)))
    per_batch = max(2000 * density.atoms.n_draws // len(density.atoms.weight), 1)
    for start in range(0, density.atoms.n_draws, per_batch):
        batch = np.concatenate([shares.of(t) for t in range(start, min(start + per_batch, density.atoms.n_draws))])
        # Shares this small add nothing, and their products would be slow denormal numbers.
        batch[batch < 1e-30] = 0
        together += batch.T @ batch
    together /= density.atoms.n_draws
    np.fill_diagonal(together, 1)
    return np.minimum(together, 1, out=together)
