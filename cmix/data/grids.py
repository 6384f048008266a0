"""Rounded values, each of which stands for an interval of the data's own units.

Imputing a value within its interval costs many times what a point does, and changes nothing where the interval is
narrow beside the components. Those are not known yet, but the narrower they are, the more often two rows share a cell.
So a cell is an interval if, at the column's typical density, it would hold a fair share of the rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmix.data.cells import Cells, Ends, Flags
from cmix.data.columns import Columns
from cmix.data.domain import Domain
from cmix.data.placing import wrap_cells
from cmix.description import Array, Indices
from cmix.errors import DataWarning, warn

#: That share. Such a cell is a seventh of a normal's sd wide, or 0.6 of each sd among four normals. Taking it for a
#: point then widens them by 3%.
_COARSE_SHARE = 0.04
#: On an even grid, this share of the gaps are whole steps, to within so much of one.
_EVEN_SHARE, _SLACK = 0.9, 0.1
#: The points for each distinct row from which a chain starts, at most.
_STARTING_COPIES = 20
#: In more columns, a row's imputed values hold it to its component, and clusters come out worse than from points.
MOST_COLUMNS = 20
#: The share of a variance that widens an sd by 3%, and the rows that it takes to be sure of a grid.
_NOTABLE_VARIANCE, _FEWEST_TO_WARN = 0.06, 30


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of one column's values."""

    column: int
    #: The width of a cell, or 0 if only the ``favourites`` were rounded.
    step: float
    #: Round numbers that stand for wider cells than their neighbours do, in order, and those widths.
    favourites: Array
    favourite_steps: Array
    #: On the family's scale, the widest cell that is left as a point.
    finest: float

    def cells(self, values: Array, columns: Columns) -> Ends:
        """The cell of each value, within the support. That of an angle may pass an end of the turn."""
        steps = np.full(len(values), self.step)
        favoured = np.isin(values, self.favourites)
        steps[favoured] = self.favourite_steps[np.searchsorted(self.favourites, values[favoured])]
        ends = np.array([values - steps / 2, values + steps / 2])
        if columns.periodic[self.column]:
            return Ends(*ends)
        return Ends(*ends.clip(columns.lower[self.column], columns.upper[self.column]))

    def widths(self, values: Array, columns: Columns) -> Array:
        """The width of each value's cell on the family's scale."""
        lower, upper = columns.only([self.column]).forward(np.array(self.cells(values, columns))[..., None])[..., 0]
        return np.asarray(upper - lower)


def even_step(values: Array, counts: Indices) -> float:
    """The step of the even grid on which these sorted distinct values lie, or 0 if nothing shows one."""
    if len(values) < 3 or counts.max() == 1:
        return 0.0
    # A stray value between two common ones says little.
    gaps, weights = np.diff(values), np.minimum(counts[:-1], counts[1:])
    step = float(np.quantile(gaps, 0.25, weights=weights, method="inverted_cdf"))
    with np.errstate(all="ignore"):
        is_whole = np.abs(gaps / step - np.maximum(np.round(gaps / step), 1)) < _SLACK
    return step if np.average(is_whole, weights=weights) >= _EVEN_SHARE else 0.0


def find_grid(
    values: Array, column: int, favourites: Mapping[float, float], scale: float, columns: Columns
) -> Grid | None:
    """The grid of a column's exact values, without its heaps. ``scale`` is their sd on the family's scale."""
    distinct, counts = np.unique(values, return_counts=True)
    step = even_step(distinct, counts)
    if not (step or favourites):
        return None
    favoured, steps = np.reshape(sorted(favourites.items()), (-1, 2)).T
    grid = Grid(column, step, favoured, steps, finest=0.0)
    # The chance that two rows share a cell, over its width, adds up to the mean density at a row. Sparse ties say
    # little, but the mean is seldom much below a normal's.
    widths, pairs = grid.widths(distinct, columns), counts * (counts - 1.0) / (len(values) * (len(values) - 1.0))
    density = max((pairs[widths > 0] / widths[widths > 0]).sum(), 1 / (2 * np.sqrt(np.pi) * scale))
    return replace(grid, finest=_COARSE_SHARE / density)


def warn_of_coarse_points(exact: Array, columns: Columns) -> None:
    """For a model that takes each value for a point, which adds a twelfth of a cell's square to its variance."""
    for j in np.flatnonzero(columns.learns_scale & ~columns.periodic):
        values = exact[~np.isnan(exact[:, j]), j]
        step = even_step(*np.unique(values, return_counts=True)) if len(values) >= _FEWEST_TO_WARN else 0
        if step and step**2 / 12 > _NOTABLE_VARIANCE * values.var():
            warn(
                f"column {j} is rounded to steps of {step:.3g}, and this model takes each value for a point, which "
                f"widens the fit. Pass cmix.Observations(lower=X - {step / 2:.3g}, upper=X + {step / 2:.3g})",
                DataWarning,
            )


def _widened(cells: Cells, grids: Sequence[Grid], columns: Columns) -> Cells:
    """The rows with an interval in place of each exact value that stands for one."""
    lower, upper, exact = cells.lower.copy(), cells.upper.copy(), ~cells.inexact
    for grid in grids:
        j, rows = grid.column, np.flatnonzero(exact[:, grid.column])
        rows = rows[grid.widths(lower[rows, j], columns) > grid.finest]
        lower[rows, j], upper[rows, j] = grid.cells(lower[rows, j], columns)
    return wrap_cells(replace(cells, lower=lower, upper=upper), columns)


def unround(
    cells: Cells | None, points: Array, grids: Sequence[Grid], domain: Domain, seed: int
) -> tuple[Cells, Array]:
    """The rows with their intervals, and a point for each. In one column, common values become counted bins."""
    cells = Cells.of_points(points) if cells is None else cells
    # The probability of an arc has no closed form, so its copies cost less than its bin.
    if cells.dim == 1 and not domain.columns(1).periodic[0]:
        cells, points = _with_common_rows_counted(cells, points)
    return _widened(cells, grids, domain.columns(cells.dim)), _scattered(cells, points, grids, domain, seed)


def unrounded_sample(points: Array, grids: Sequence[Grid], domain: Domain, seed: int) -> Array:
    """Some rounded rows with a normal error of half a cell, reflected at an edge, from which a chain can start.

    Points scattered within their cells would show a staircase, and many points would seem to show detail within a
    cell. The intervals could never correct either.
    """
    points = points[:: -(-len(points) // (_STARTING_COPIES * len(np.unique(points, axis=0))))]
    columns, rng = domain.columns(points.shape[1]), np.random.default_rng(seed)
    ends, points = _widened(Cells.of_points(points), grids, columns).ends, points.copy()
    for grid in grids:
        waiting, j = np.arange(len(points)), grid.column
        error = rng.normal(0, (ends.upper[:, j] - ends.lower[:, j]) / 2)
        for sign in (1, -1):
            moved = points[waiting]
            moved[:, j] += sign * error[waiting]
            moved = columns.wrap(moved)
            fits = _can_be_seen(moved, domain)
            points[waiting[fits]] = moved[fits]
            waiting = waiting[~fits]
    return points


def _can_be_seen(points: Array, domain: Domain) -> Flags:
    return np.asarray(domain.inside(points) & domain.columns(points.shape[1]).holds(points).all(axis=1))


def _scattered(cells: Cells, points: Array, grids: Sequence[Grid], domain: Domain, seed: int) -> Array:
    """Each rounded value is drawn evenly within its interval, unless that takes its row outside."""
    columns, drawn = domain.columns(cells.dim), points.copy()
    widened = _widened(cells, grids, columns)
    moved = widened.inexact & ~cells.inexact
    drawn[moved] = np.random.default_rng(seed).uniform(widened.lower[moved], widened.upper[moved])
    drawn, window = columns.wrap(drawn), cells.window
    fits = _can_be_seen(drawn, domain) & ((window.lower <= drawn) & (drawn <= window.upper) | ~moved).all(axis=1)
    return np.where(fits[:, None], drawn, points)


def _with_common_rows_counted(cells: Cells, points: Array) -> tuple[Cells, Array]:
    counts = cells.repeats_counted(~cells.inexact[:, 0])
    return replace(cells, counts=counts).take(counts > 0), points[counts > 0]
