"""Ordering rows into small boxes, so that the label step can pass over distant components."""

import numpy as np

from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.kernels.labels import BOX_ROWS

#: In more dimensions a box spans most of the data, and rules out too little to pay for itself.
MAX_SCREENED_DIMENSION = 6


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


def box_probes(family: Family, rows: Array) -> Array:
    """(box, 1 + dim, S): a quadratic T at each box's centre, and its slope times each half-width."""
    starts, dim = np.arange(0, len(rows), BOX_ROWS), rows.shape[1]
    lower, upper = np.minimum.reduceat(rows, starts), np.maximum.reduceat(rows, starts)
    center, steps = (lower + upper)[:, None] / 2, (upper - lower)[:, None] / 2 * np.eye(dim)

    def statistics(points: Array) -> Array:
        return family.statistics_of(points.reshape(-1, dim), observed=True).T.reshape(*points.shape[:2], -1)

    return np.concatenate([statistics(center), (statistics(center + steps) - statistics(center - steps)) / 2], axis=1)
