"""The fitted rows in parts that each have one density, which are the groups or else all of them; and replicates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cmix.data.cells import Cells
from cmix.data.dataset import Dataset
from cmix.densities.density import Density
from cmix.densities.observed import Observed
from cmix.description import Array, Indices
from cmix.posterior.row_by_row import joined

#: Replicates are made about so many points at a time.
_POINTS_AT_ONCE = 200_000


class Part(NamedTuple):
    density: Density
    data: Dataset
    #: Which of the fitted rows these are.
    rows: Indices | slice


def completed(parts: Sequence[Part], data: Dataset, draws: Indices, rng: np.random.Generator) -> Iterator[Array]:
    """For each of these draws, a measured value of each copy, within its cell."""
    for batch in _batches(data, draws):
        yield from _as_fitted(parts, data, [_measured(part, part.data.cells, batch, rng) for part in parts])


def replicated(parts: Sequence[Part], data: Dataset, draws: Indices, rng: np.random.Generator) -> Iterator[Array]:
    """For each of these draws, as many new copies, with the groups, errors, windows and covariates of the fit's."""
    for batch in _batches(data, draws):
        yield from _as_fitted(parts, data, [_fresh(part, batch, rng) for part in parts])


def _batches(data: Dataset, draws: Indices) -> list[Indices]:
    return np.array_split(draws, min(len(draws), 1 + len(draws) * data.summary.n // _POINTS_AT_ONCE))


def _fresh(part: Part, draws: Indices, rng: np.random.Generator) -> Array:
    n, cells = part.data.summary.n, part.data.cells
    if cells is not None and (cells.has_errors or cells.has_windows or cells.has_covariates):
        return _measured(part, cells.unseen(), draws, rng)
    points = part.density.take(draws).sample(np.repeat(np.arange(len(draws)), n), False, rng)
    return points.reshape(len(draws), n, -1)


def _measured(part: Part, cells: Cells | None, draws: Indices, rng: np.random.Generator) -> Array:
    assert cells is not None
    copies = cells.copies()
    observed = Observed(part.density.take(draws), cells.take(copies))
    return observed.values(int(rng.integers(2**62)), part.data.points()[copies])[0]


def _as_fitted(parts: Sequence[Part], data: Dataset, values: list[Array]) -> Array:
    """Each part's (draw, copy, column) values, with the copies in the order of the fit's."""
    if data.groups is None:
        return values[0]
    copies = data.groups.of_rows.take(slice(None) if data.cells is None else data.cells.copies())
    return joined(zip(copies.members, values, strict=True), axis=1)
