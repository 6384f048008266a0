"""An order of rows in which neighbours are close together."""

import numpy as np

from cmix.description import Array, Indices


def near_order(rows: Array, run: int = 8) -> Indices:
    """Halve the rows along each column in turn, until about ``run`` are left in each part. Units do not matter."""
    n, order, level = len(rows), np.arange(len(rows)), 0
    while n > run << level:
        part = (np.arange(n) << level) // n
        order = order[np.lexsort((rows[order, level % rows.shape[1]], part))]
        level += 1
    return order
