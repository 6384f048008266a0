"""Whole rows on which to compare components, when the rows that were fitted are incomplete."""

import numpy as np

from cmix.data.dataset import Dataset
from cmix.densities.density import Density
from cmix.densities.observed import Observed
from cmix.description import Array
from cmix.numerics.summaries import evenly

#: The draws among which the rows are divided, so that no one draw's components are favoured.
_DRAWS = 32


def completed_sample(density: Density, data: Dataset) -> Array:
    """The fit's sample. Of incomplete rows it is as many evenly spaced copies, each with an imputed true value.

    Any covariates follow, as more columns.
    """
    cells, size = data.cells, len(data.sample)
    if cells is None or not (cells.has_errors or cells.has_covariates or cells.ends.open.any()):
        return data.sample
    draws = evenly(density.atoms.n_draws, min(_DRAWS, size))
    rows = cells.spaced_copies(size)
    points, sample = data.points(), np.empty((size, cells.dim))
    for turn, draw in enumerate(draws):
        own = slice(turn, None, len(draws))
        observed = Observed(density.take(np.array([draw])), cells.take(rows[own]))
        _, true = observed.values(0, points[rows[own]])
        sample[own] = true[0]
    return cells.take(rows).beside(sample)
