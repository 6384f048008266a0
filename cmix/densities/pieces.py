"""A stepwise selection in one dimension, cut into the intervals on which it is constant."""

from typing import NamedTuple, Self

import numpy as np

from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.data.columns import Columns
from cmix.densities._integrals import log_interval_sums
from cmix.densities.masses import Batch
from cmix.description import Array
from cmix.families._family import Family


def has_pieces(kernel: Family, constraint: Constraint | None) -> bool:
    """Whether every integral is a sum of differences of the family's distribution function."""
    if kernel.dim > 1 or kernel.distribution_function() is None:
        return False
    return constraint is None or bind_constraint(constraint, 1).stepwise


class Pieces(NamedTuple):
    """Closed intervals, and the log of the selection on each, as (draw, piece)."""

    starts: Array
    ends: Array
    log_chance: Array

    @classmethod
    def of(cls, constraint: Constraint | None, column: Columns, selection: Array) -> Self:
        """Within the column's support, under each row of the selection's parameters."""
        (lower,), (upper,), n_draws = column.lower, column.upper, len(selection)
        if constraint is None:
            return cls(np.full((n_draws, 1), lower), np.full((n_draws, 1), upper), np.zeros((n_draws, 1)))
        selector = bind_constraint(constraint, 1)
        selection = selection if unknown_names(constraint) else selection[:1]
        breaks = np.array([[lower, *selector.breaks_of(values), upper] for values in selection])
        if column.whole[0]:
            # The count nearest to a break is a piece of its own, so the selector decides which side it is on.
            nearest = np.round(breaks[:, 1:-1])
            cuts = np.hstack([breaks[:, :1], nearest, nearest + 1, breaks[:, -1:] + 1])
            cuts = np.sort(np.clip(cuts, lower, upper + 1))
        else:
            cuts = np.sort(np.clip(breaks, lower, upper))
        starts, ends = cuts[:, :-1], cuts[:, 1:] - column.whole[0]
        inner = np.clip(starts, -1e300, 1e300) / 2 + np.clip(ends, -1e300, 1e300) / 2
        chance = [selector.probability_of(x[:, None], values) for x, values in zip(inner, selection, strict=True)]
        with np.errstate(divide="ignore"):
            log_chance = np.log((starts < cuts[:, 1:]) * np.array(chance))
        return cls(*(np.broadcast_to(part, (n_draws, part.shape[1])) for part in (starts, ends, log_chance)))

    def log_between(self, kernel: Family, batch: Batch, lower: Array, upper: Array) -> Array:
        """The log integrals of a batch of draws between ends, which are (draw, n) or (1, n)."""
        distribution, draws = kernel.distribution_function(), batch.draws
        assert distribution is not None
        total = np.full((batch.n_draws, lower.shape[1]), -np.inf)
        for j in np.flatnonzero((self.log_chance[draws] > -np.inf).any(axis=0)):
            a, b = np.maximum(lower, self.starts[draws, j, None]), np.minimum(upper, self.ends[draws, j, None])
            piece = log_interval_sums(distribution, batch.theta, batch.log_weight, batch.offsets, a, b)
            total = np.logaddexp(total, piece + self.log_chance[draws, j, None])
        return total
