"""Ordering rows into small boxes, so that the label step can pass over distant components."""

import numpy as np

from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.kernels.mixture.samplers import BOX_ROWS, Boxes


def box_order(Z: Array) -> Indices:
    """The leaves of a k-d tree, each of BOX_ROWS rows but the last."""
    order = np.arange(len(Z))
    # Standardised columns tie in spread, and rounding must not be what breaks the tie.
    preference = 1 + 1e-4 * np.arange(Z.shape[1])
    columns = np.ascontiguousarray(Z.T)
    # The starts of the nodes that are still to be halved, by their size. Those of one size are halved together.
    waiting = {len(Z): [np.zeros(1, dtype=np.int64)]}
    while (size := max(waiting)) > BOX_ROWS:
        starts = np.concatenate(waiting.pop(size))
        places, half = starts[:, None] + np.arange(size), BOX_ROWS * (-(-size // BOX_ROWS) // 2)
        values = columns.take(order[places], axis=1)
        widest = (values.std(axis=2).T * preference).argmax(axis=1)
        halved = values[widest, np.arange(len(starts))].argpartition(half, axis=1)
        order[places] = np.take_along_axis(order[places], halved, axis=1)
        waiting.setdefault(half, []).append(starts)
        waiting.setdefault(size - half, []).append(starts + half)
    return order


def measure_boxes(family: Family, rows: Array) -> Boxes:
    """What the label step needs of rows that are in `box_order`.

    Lengths are in the working units of a Gaussian family, whose T holds the point itself after a 1.
    """
    starts, dim = np.arange(0, len(rows), BOX_ROWS), rows.shape[1]
    middles = np.minimum.reduceat(rows, starts) / 2 + np.maximum.reduceat(rows, starts) / 2
    at_center = family.statistics_of(middles, observed=True).T
    points = np.pad(family.statistics_of(rows)[1 : 1 + dim].T, [(0, -len(rows) % BOX_ROWS), (0, 0)], "edge")
    offsets = (points.reshape(-1, BOX_ROWS, dim) - at_center[:, None, 1 : 1 + dim]).swapaxes(1, 2)
    # A flat box still gets some width, so that a coefficient too large for a float shows in its bounds.
    frames = np.hstack([at_center, np.abs(offsets).max(axis=2).clip(1e-12)])
    squares = [1 + dim + j * (j + 3) // 2 for j in range(dim)]
    excess = (at_center - family.statistics_of(middles).T)[:, squares].mean(axis=0)
    return Boxes(np.ascontiguousarray(frames), excess)
