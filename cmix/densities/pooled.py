"""The mean density of all draws as one mixture of Gaussians, most of which are too far from any one row to matter."""

import numpy as np

from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.kernels.mixture.density import BOX_ROWS, MOST_DIMENSIONS, log_gaussian_sums
from cmix.layouts.boxes import box_order
from cmix.resources import thread_map
from cmix.running.progress import Advance

#: Fewer pairs of a row and a component than this take so little time that they are summed in full.
_LEAST_PAIRS = 2e8
#: A thread takes a part of the tree with up to so many boxes, which share the work of reading the components.
_FEW_BOXES, _MOST_BOXES = 8, 64


def pays(kernel: Family, n_components: int, n_rows: int) -> bool:
    """Whether `log_sums` applies, and would save time that a user could notice."""
    # A very large fit is often asked about a few rows at a time, many times over.
    large = n_components * max(n_rows, 256) >= _LEAST_PAIRS and n_rows > 0
    return large and kernel.inner_gaussian() is not None and kernel.dim <= MOST_DIMENSIONS


def log_sums(kernel: Family, theta: Array, log_weight: Array, T: Array, n_threads: int, advance: Advance) -> Array:
    """log of the sum of weight * exp(eta . T) for each column of T, within 0.002, or NaN where that is not certain."""
    points = T[1 : 1 + kernel.dim].T
    order, out = box_order(points), np.empty(len(points))
    parts, n_boxes = [order], len(order) / BOX_ROWS
    # These are the halves that `box_order` made.
    while len(parts[-1]) > BOX_ROWS * np.clip(n_boxes / 8, _FEW_BOXES, _MOST_BOXES):
        parts = [half for part in parts for half in np.split(part, [BOX_ROWS * (-(-len(part) // BOX_ROWS) // 2)])]

    def fill(rows: Indices) -> None:
        out[rows] = log_gaussian_sums(theta, log_weight, points[rows])
        advance(len(rows))

    thread_map(fill, [part for part in parts if len(part)], n_threads)
    standard = np.append(np.zeros(kernel.dim), np.eye(kernel.dim)[np.tril_indices(kernel.dim)])
    return np.asarray(out + kernel.natural_of(standard[None])[0, 0])
