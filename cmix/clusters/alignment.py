"""Undoing label switching: which component of one draw is which of another."""

import numpy as np

from cmix.clusters.probes import pick_probes
from cmix.clusters.progress import each_draw
from cmix.clusters.shares import Shares, without_tiny
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.kernels.mixture.matching import Reference, match_in_order
from cmix.numerics.summaries import evenly
from cmix.running.progress import counting

#: A smaller share of a row plays no part in matching.
_LEAST_SHARE = 0.01
#: In one dimension, a cluster with this share of the rows holds its place in the order.
_ANCHOR_SHARE = 0.005
_REFERENCE_DRAWS, _ROUNDS = 100, 4


def align(density: Density, sample: Array, finite: bool) -> Indices:
    """A column for every component of every draw, such that a column means the same cluster throughout.

    Each draw is matched to a reference so that as many rows as possible keep their cluster, and the
    reference is the average of matched draws (after Stephens 2000). In one dimension the columns are
    also in order of location within every draw; otherwise the heaviest come first.
    """
    atoms, kernel = density.atoms, density.kernel()
    # Lines that may cross have no order.
    has_order = density.summary.dim == 1 and not (kernel.learns_slopes and "slopes" in kernel.shapes)
    if has_order:
        draw, location = atoms.each(np.arange(atoms.n_draws)), kernel.locations_of(atoms.theta)
        rank, by_location = np.arange(len(draw)) - atoms.offsets[draw], np.lexsort((location, draw))
        if finite:
            return np.asarray(rank[np.argsort(by_location)])

    shares, probes = Shares(density), pick_probes(density, sample).by_place()
    T = shares.read(kernel, probes.rows)
    average = _average(shares, T, probes.weight)
    reference = Reference(average, probes.weight, _LEAST_SHARE)
    columns = np.concatenate(each_draw(density, lambda t: reference.match(*shares.above(_LEAST_SHARE, t, T))))
    weight = np.bincount(columns, atoms.weight, len(average))
    if not has_order:
        return np.asarray(np.argsort(np.argsort(-weight, kind="stable"))[columns])

    amounts = average * probes.weight / probes.weight.sum()
    anchors = np.flatnonzero(amounts.sum(axis=1) >= min(_ANCHOR_SHARE, amounts.sum(axis=1).max()))
    places = np.bincount(columns, atoms.weight * location, len(average))[anchors] / (weight[anchors] + 1e-300)
    amounts, ordered = amounts[anchors[np.argsort(places)]], np.split(rank[by_location], atoms.offsets[1:-1])
    slots = each_draw(density, lambda t: _slots((without_tiny(shares.of(t, T)) @ amounts.T)[ordered[t]]))
    columns[by_location] = np.unique(np.concatenate(slots), return_inverse=True)[1]
    return columns


def _average(shares: Shares, T: Array, weight: Array) -> Array:
    """The (cluster, row) shares of some draws, each matched to their last average."""
    draws = evenly(shares.density.atoms.n_draws, _REFERENCE_DRAWS)
    some = Shares(shares.density.take(draws))
    parts = each_draw(some.density, lambda draw: some.above(_LEAST_SHARE, draw, T))
    average = np.zeros((np.diff(shares.offsets).max(), len(weight)))
    average[parts[-1].component, parts[-1].row] = parts[-1].share
    with counting(_ROUNDS, "rounds") as advance:
        for _ in range(_ROUNDS):
            reference, average = Reference(average, weight, _LEAST_SHARE), np.zeros_like(average)
            for part in parts:
                average[reference.match(*part)[part.component], part.row] += part.share / len(parts)
            advance(1)
    return average


def _slots(overlap: Array) -> Indices:
    """For components in order, (anchors passed, place in the gap after them) as one number that sorts."""
    anchor, place = match_in_order(overlap), np.arange(len(overlap))
    last_matched = np.maximum.accumulate(np.where(anchor >= 0, place, -1))
    return np.asarray((np.maximum.accumulate(anchor) + 1) * 2**20 + place - last_matched)
