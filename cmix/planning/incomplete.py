"""What a sweep has to do for incomplete rows, and how their rejections are to be imputed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmix.constraints.base import Constraint, bind_constraint, is_box
from cmix.data.cells import Cells, Flags
from cmix.data.dataset import Dataset
from cmix.data.domain import Domain
from cmix.data.placing import places_of
from cmix.planning.models import MixtureLike, carries_rejections, counts_copies

#: What a row of each kind adds to a sweep, in plain rows. A window adds that for each component.
_LATENT, COUNTED_ROW, BIN, _WINDOWED = 15, 100, 1000, 20


class Windows(NamedTuple):
    """How the rows' selections differ."""

    #: Whether rows were selected differently from one another, by their windows, errors or covariates.
    differ: bool
    #: Whether every row's selection is one interval on the true value, so that its rejections have a closed form.
    invertible: bool


class Work(NamedTuple):
    """What a sweep has to do."""

    #: The plain rows whose sweep would take about as long.
    rows: int
    #: The copies that are not held as points with all their rejections, as split-merge moves would like.
    unheld: float


def windows_of(cells: Cells | None, constraint: Constraint | None) -> Windows:
    if cells is None:
        return Windows(False, False)
    differ = cells.has_windows or ((cells.on_measured or cells.has_covariates) and constraint is not None)
    return Windows(differ, cells.dim == 1 and not cells.on_measured and is_box(constraint, 1))


def simulated_copies(cells: Cells, constraint: Constraint | None) -> float:
    """The copies whose rejections have no closed form."""
    selected = constraint is not None or cells.has_windows
    return float(cells.counts.sum()) if selected and not windows_of(cells, constraint).invertible else 0


def counts_intervals(data: Dataset, model: MixtureLike, sampler: str) -> bool:
    """Whether equal intervals become one bin. The splits that learn a number of components need them apart."""
    in_memory = data.cells is not None and data.shard_size is None
    return in_memory and data.summary.dim == 1 and counts_copies(model, sampler) and not model.weights._learns_size


def with_intervals_counted(cells: Cells) -> Cells:
    """The same rows, of which those that repeat a common interval have a count of 0."""
    return replace(cells, counts=cells.repeats_counted(cells.ends.open[:, 0] & ~cells.noisy[:, 0]))


def cells_as_counted(data: Dataset, model: MixtureLike, sampler: str) -> Cells:
    assert data.cells is not None
    return with_intervals_counted(data.cells) if counts_intervals(data, model, sampler) else data.cells


def has_bins(data: Dataset, model: MixtureLike, sampler: str) -> bool:
    """Whether rows in memory will have counted bins."""
    if data.cells is None or data.shard_size is not None:
        return False
    cells, domain = cells_as_counted(data, model, sampler), Domain(model.family, model.constraint)
    return bool(countable(cells, domain, model.constraint, counts_copies(model, sampler))[1].any())


def work_of(cells: Cells, model: MixtureLike, sampler: str) -> Work:
    domain = Domain(model.family, model.constraint)
    exact, bins = countable(cells, domain, model.constraint, counts_copies(model, sampler))
    counted, differ = exact | bins, windows_of(cells, model.constraint).differ
    latent = np.asarray((cells.ends.open | cells.noisy).any(axis=1))
    rows = cells.counts[~counted] @ (1 + _LATENT * latent[~counted]) + COUNTED_ROW * exact.sum() + BIN * bins.sum()
    rows += _WINDOWED * min(model.weights._typical_size or 20, 20) * np.count_nonzero(cells.counts) * differ
    rows = max(rows, simulated_copies(cells, model.constraint))
    return Work(int(rows), cells.counts[counted | (differ and not carries_rejections(model))].sum())


def countable(cells: Cells, domain: Domain, constraint: Constraint | None, allowed: bool) -> tuple[Flags, Flags]:
    """The exact rows and the bins whose copies need not be held one by one, if that is ``allowed``."""
    ends = places_of(cells, domain).true
    repeated = (cells.counts > 1) & ~cells.noisy.any(axis=1) & allowed
    exact, bins = repeated & ~ends.open.any(axis=1), repeated & ends.open.any(axis=1) & (cells.dim == 1)
    # No distribution function follows an arc over the end of the turn.
    bins &= ~domain.columns(cells.dim).turns(ends.upper).any(axis=1)
    if constraint is not None and bins.any():
        selector = bind_constraint(constraint, 1)
        breaks = selector.breaks_of(list(constraint.parameters.values()))
        margin = 0.5 * domain.columns(1).whole
        crossed = (ends.lower - margin < breaks) & (breaks < ends.upper + margin)
        bins &= is_box(constraint, 1) | (selector.stepwise & ~crossed.any(axis=1))
    return exact, bins
