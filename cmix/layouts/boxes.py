"""Ordering rows into small boxes, so that the label step can pass over distant components."""

import numpy as np

from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.kernels.mixture.samplers import BOX_ROWS, Boxes


def box_order(Z: Array) -> Indices:
    """The leaves of a k-d tree, each of BOX_ROWS rows but the last."""
    order, spans = np.arange(len(Z)), [(0, len(Z))]
    # Standardised columns tie in spread, and rounding must not be what breaks the tie.
    preference = 1 + 1e-4 * np.arange(Z.shape[1])
    while spans:
        start, stop = spans.pop()
        if stop - start > BOX_ROWS:
            rows = Z[order[start:stop]]
            order[start:stop] = order[start:stop][
                rows[:, (rows.std(axis=0) * preference).argmax()].argsort(kind="stable")
            ]
            middle = start + BOX_ROWS * (-(-(stop - start) // BOX_ROWS) // 2)
            spans += [(start, middle), (middle, stop)]
    return order


def measure_boxes(family: Family, rows: Array, statistics: Array) -> Boxes:
    """What the label step needs of rows that are in `box_order`, given their T.

    Lengths are in the working units of a Gaussian family, whose T holds the point itself after a 1.
    """
    starts, dim = np.arange(0, len(rows), BOX_ROWS), rows.shape[1]
    middles = np.minimum.reduceat(rows, starts) / 2 + np.maximum.reduceat(rows, starts) / 2
    at_center = family.statistics_of(middles, observed=True).T
    points = np.pad(statistics[1 : 1 + dim].T, [(0, -len(rows) % BOX_ROWS), (0, 0)], "edge")
    offsets = (points.reshape(-1, BOX_ROWS, dim) - at_center[:, None, 1 : 1 + dim]).swapaxes(1, 2)
    # A flat box still gets some width, so that a coefficient too large for a float shows in its bounds.
    frames = np.hstack([at_center, np.abs(offsets).max(axis=2).clip(1e-12)])
    squares = [1 + dim + j * (j + 3) // 2 for j in range(dim)]
    excess = (at_center - family.statistics_of(middles).T)[:, squares].mean(axis=0)
    return Boxes(np.ascontiguousarray(frames), np.ascontiguousarray(offsets, dtype=np.float32), excess)
