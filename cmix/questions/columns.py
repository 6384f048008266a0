"""The density of some columns, with the others integrated over the constraint."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from cmix.constraints.base import unknown_names
from cmix.constraints.shapes import Ball, Simplex
from cmix.densities.cases import Integrand, has_cells
from cmix.densities.integrals import TOLERANCE, Effort, Integral
from cmix.densities.observed import Observed, cells_at, sample_cell
from cmix.description import Array
from cmix.numerics.summaries import log_mean
from cmix.questions.target import Target
from cmix.running.progress import in_chunks

#: A line on which none of so many even points is accepted is taken to miss the region.
_SCANNED = 2**16 + 1


class Known:
    """Integrates over the columns that are not ``known``."""

    def __init__(self, target: Target, known: list[int]) -> None:
        self.target, self.known = target, known
        self.hidden = sorted(set(range(target.dim)) - set(known))

    @cached_property
    def exact(self) -> bool:
        """Whether nothing has to be sampled."""
        density, lower = self.target.seen, self.target.bounds[0]
        cells = cells_at(self.target.dim, self.known, np.nan_to_num(lower[None, self.known]))
        closed = not Integrand(density, np.empty(0), cells).sampled[0] and has_cells(density, density.kernel())
        return not self.hidden or closed

    def _integral(self, points: Array, effort: Effort) -> Integral:
        if not self.hidden:
            return Integral(self.target.log_draws(points[:, np.argsort(self.known)]), np.zeros(len(points)))
        cells = cells_at(self.target.dim, self.known, points)
        return Observed(self.target.seen, cells).integral(cells, effort)

    def log_draws(self, points: Array, budget: float = 2**19) -> Array:
        """Each draw's log density, as (draw, n)."""
        out = np.empty((self.target.n_draws, len(points)))
        for part in in_chunks(len(points), 256):
            out[:, part] = self._integral(points[part], Effort(False, budget=budget, hurried=len(points) > 1)).log_value
        return out

    def log_predictive(self, points: Array, tolerance: float = TOLERANCE) -> tuple[Array, Array]:
        """The log of the mean density and its relative error. Where none was found, they are -inf and 0."""
        value, error = np.empty(len(points)), np.empty(len(points))
        for part in in_chunks(len(points), 256):
            draws, error[part] = self._integral(points[part], Effort(True, tolerance, hurried=True))
            value[part] = log_mean(draws)
        return value, np.where(value > -np.inf, error, 0)

    def log_between(self, point: Array, column: int, ends: tuple[Array, Array], pooled: bool) -> Integral:
        """Each draw's log density of one point of the known columns, with another column between each pair of ends."""
        cells = cells_at(self.target.dim, self.known, np.tile(point, (len(ends[0]), 1)))
        cells.lower[:, column], cells.upper[:, column] = ends
        effort = Effort(pooled, TOLERANCE / 2, 2**24, hurried=True)
        return Observed(self.target.seen, cells).integral(cells, effort)

    def sample(self, point: Array, n: int, rng: np.random.Generator) -> Array:
        """Whole rows, given the known columns. A draw is chosen in proportion to its density there."""
        shares = special.softmax(self.log_draws(point[None], 2**23)[:, 0])
        return sample_cell(self.target.seen, cells_at(self.target.dim, self.known, point[None]), shares, n, rng)

    def n_missed(self, points: Array) -> int:
        """At how many of these points, where no density was found, the region may yet have some."""
        if self.exact or self.target.constraint is None:
            return 0
        return int(np.sum(~self._beyond_region(points)))

    def _beyond_region(self, points: Array) -> NDArray[np.bool_]:
        """Whether the constraint is known to reject each point, whatever its hidden columns are."""
        target, constraint = self.target, self.target.constraint
        beyond = ~target.may_hold(self.known, points)
        if constraint is None or unknown_names(constraint):
            return beyond
        lower, upper = (end[self.hidden] for end in target.bounds)
        if type(constraint) in (Ball, Simplex):
            # A slice of a ball holds the centre if it holds anything, and one of a simplex the corner.
            low, high = (end[self.hidden] for end in constraint._bounds(target.dim))
            tried = np.clip([low, (low + high) / 2], lower, upper)
        elif len(self.hidden) == 1 and np.isfinite(upper - lower).all():
            tried = np.linspace(lower, upper, _SCANNED)
            tried = np.round(tried) if target.discrete[self.hidden[0]] else tried
        else:
            return beyond
        rows = np.empty((len(tried), target.dim))
        rows[:, self.hidden] = tried
        for i in np.flatnonzero(~beyond):
            rows[:, self.known] = points[i]
            beyond[i] = not constraint._may_accept(rows).any()
        return beyond
