"""The rows on which a chain with covariates is started."""

from dataclasses import replace

import numpy as np

from cmix.data.dataset import Dataset
from cmix.data.domain import Domain
from cmix.data.grids import unround
from cmix.data.rows import LocalRows


def unselected_copies(data: Dataset, domain: Domain, most: int, seed: int) -> Dataset:
    """At most so many copies, each a row of its own and with no window, so that split-merge moves are affordable.

    What is open of them stays so: a point in its place would know nothing of its covariates.
    """
    assert data.cells is not None
    rows = data.cells.spaced_copies(min(most, len(data.sample)))
    cells, points = data.cells.take(rows), data.points()[rows]
    cells = replace(cells, counts=np.ones(len(rows)), opens=cells.opens[:, :0], closes=cells.opens[:, :0])
    if data.summary.grids:
        cells, points = unround(cells, points, data.summary.grids, domain, seed)
        rows = cells.copies()
        cells, points = replace(cells.take(rows), counts=np.ones(len(rows))), points[rows]
    return Dataset(LocalRows(points), replace(data.summary, n=len(rows), grids=()), points, None, cells=cells)
