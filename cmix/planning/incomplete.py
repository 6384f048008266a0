"""Which incomplete rows a model can take, and how their rejections are to be imputed."""

from typing import NamedTuple

import numpy as np

from cmix.constraints.base import Constraint, bind_constraint, is_box, unknown_names
from cmix.data.cells import Cells, Flags
from cmix.data.domain import Domain
from cmix.data.placing import places_of
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.planning.models import MixtureLike, has_background

#: What a row of each kind adds to a sweep, in plain rows. A window adds that for each component.
_LATENT, COUNTED_ROW, _BIN, _WINDOWED = 15, 100, 1000, 20
#: With more, even the shortest default fit would take days.
_MOST_SIMULATED = 1e8


class Windows(NamedTuple):
    """How the rows' selections differ."""

    #: Whether rows were selected differently from one another, by their windows or through their errors.
    differ: bool
    #: Whether every row's selection is one interval on the true value, so that its rejections have a closed form.
    invertible: bool


class Work(NamedTuple):
    """What a sweep has to do."""

    #: The plain rows whose sweep would take about as long.
    rows: int
    #: Whether every copy and every rejection is held as a point, as split-merge moves need.
    holds_points: bool


def windows_of(cells: Cells | None, constraint: Constraint | None) -> Windows:
    if cells is None:
        return Windows(False, False)
    differ = cells.has_windows or (cells.on_measured and constraint is not None)
    return Windows(differ, cells.dim == 1 and not cells.on_measured and is_box(constraint, 1))


def check_cells(cells: Cells, family: Family, name: str, constraint: Constraint | None, counts_rejected: bool) -> None:
    """Refuse what no model can do with these rows. ``name`` is the family's."""
    if cells.has_errors and family.gaussian() is None:
        raise InputError(
            f"Gaussian errors need Gaussian components in the data's own units, and {name} has none: use "
            "GaussianNIW, NormalInverseGamma or Normal (on transformed values, with errors on that scale), or give "
            "each row as an interval"
        )
    if counts_rejected and windows_of(cells, constraint).differ:
        raise InputError(
            "n_rejected does not say which window or error each rejected event had, so it cannot be used with "
            "windows or selected_on='measured': leave it out"
        )


def check_mixture(model: MixtureLike, cells: Cells, sampler: str) -> None:
    if (n := _simulated_copies(cells, model.constraint)) > max(_MOST_SIMULATED, len(cells)):
        raise InputError(
            f"the rejections of {n:,.0f} copies would be simulated one by one in every sweep, because only an interval "
            "in one dimension gives them a closed form: fit a random part of the copies, as numpy's "
            "rng.binomial(counts, share) gives, or use a SelectionModel"
        )
    if sampler == "crp":
        raise InputError(
            "the CRP seats exact rows one at a time, so it cannot take these: use sampler='stick-breaking'"
        )
    if model.truncate == "components" and (model.constraint is not None or cells.has_windows):
        raise InputError("truncate='components' needs exact rows, each seen once: use truncate='mixture' with these")
    if has_background(model):
        raise InputError(
            "a background needs exact rows, each seen once: leave it out, and a wide component will take its place"
        )


def _simulated_copies(cells: Cells, constraint: Constraint | None) -> float:
    """The copies whose rejections have no closed form."""
    selected = constraint is not None or cells.has_windows
    return float(cells.counts.sum()) if selected and not windows_of(cells, constraint).invertible else 0


def work_of(cells: Cells, model: MixtureLike) -> Work:
    exact, bins = countable(cells, Domain(model.family, model.constraint), model.constraint)
    counted, differ = exact | bins, windows_of(cells, model.constraint).differ
    latent = np.asarray((cells.ends.open | cells.noisy).any(axis=1))
    rows = cells.counts[~counted] @ (1 + _LATENT * latent[~counted]) + COUNTED_ROW * exact.sum() + _BIN * bins.sum()
    rows += _WINDOWED * min(model.weights._typical_size or 20, 20) * np.count_nonzero(cells.counts) * differ
    rows = max(rows, _simulated_copies(cells, model.constraint))
    return Work(int(rows), not (differ or counted.any()))


def countable(cells: Cells, domain: Domain, constraint: Constraint | None) -> tuple[Flags, Flags]:
    """The exact rows and the bins whose copies need not be held one by one. An unknown selection needs them all."""
    ends = places_of(cells, domain).true
    repeated = (cells.counts > 1) & ~cells.noisy.any(axis=1) & (not unknown_names(constraint))
    exact, bins = repeated & ~ends.open.any(axis=1), repeated & ends.open.any(axis=1) & (cells.dim == 1)
    if constraint is not None and bins.any():
        selector = bind_constraint(constraint, 1)
        breaks = selector.breaks_of(list(constraint.parameters.values()))
        margin = 0.5 * domain.columns(1).whole
        crossed = (ends.lower - margin < breaks) & (breaks < ends.upper + margin)
        bins &= is_box(constraint, 1) | (selector.stepwise & ~crossed.any(axis=1))
    return exact, bins
