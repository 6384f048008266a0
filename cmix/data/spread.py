"""The centre and the scale of a column, from its cells as they were observed."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from cmix.data.cells import Cells, Ends, Flags
from cmix.data.columns import Columns
from cmix.description import Array

#: A wild value lies this many times the range of the central 80% of the distinct values beyond that range.
_FENCE = 5
#: Where the cells do not bound a normal, it stays near their finite ends: the sds of a prior on its mean, in units of
#: the ends' spread, and on the log of its sd.
_MEAN_REACH, _LOG_SD_REACH = 10, 1


class Readings(NamedTuple):
    """Cells that lay between two ends, which are equal for a value, after a normal error of this variance."""

    lower: Array
    upper: Array
    variance: Array

    @classmethod
    def exact(cls, X: Array) -> "Readings":
        return cls(X, X, np.zeros(X.shape))

    @classmethod
    def of(cls, cells: Cells, columns: Columns) -> "Readings":
        """Those of some rows. A range of whole numbers reaches halfway to the next ones."""
        known = cells.ends.open & ~cells.noisy & ~cells.ends.free
        ends = cells.ends.within(Ends(columns.lower, columns.upper))
        ends = Ends(*np.where(columns.whole, [np.ceil(ends.lower) - 0.5, np.floor(ends.upper) + 0.5], ends))
        lower, upper = np.where(known, ends, cells.ends)
        return cls(lower, upper, cells.variance)

    def forward(self, columns: Columns) -> "Readings":
        """On the transformed scale, where an error is no longer normal. A uniform one of its variance stands for it."""
        transformed = np.array([bool(chain) for chain in columns.transforms])
        reach = np.sqrt(3 * self.variance) * transformed
        least, most = np.where(transformed, columns.lower, -np.inf), np.where(transformed, columns.upper, np.inf)
        lower = columns.forward(np.clip(np.minimum(self.lower, most) - reach, least, most))
        upper = columns.forward(np.clip(np.maximum(self.upper, least) + reach, least, most))
        return Readings(lower, upper, self.variance * ~transformed)

    def take(self, index: Any) -> "Readings":
        return Readings(self.lower[index], self.upper[index], self.variance[index])

    @property
    def inexact(self) -> Flags:
        return (self.lower != self.upper) | (self.variance > 0)

    @property
    def informative(self) -> Flags:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @property
    def marks(self) -> Array:
        """The point of each of a column's cells that is nearest to the middle of them all."""
        ends = np.unique([self.lower, self.upper])
        return np.clip(np.median(ends[np.isfinite(ends)]), self.lower, self.upper)


def fences(values: Array) -> tuple[float, float]:
    """Where wild values begin: about 14 sds from the mean of normal data. Ten values have none."""
    trimmed = (len(values) - 1) // 10
    low, high = np.sort(values)[[trimmed, -1 - trimmed]]
    return low - _FENCE * (high - low), high + _FENCE * (high - low)


def tame_range(column: Readings) -> tuple[float, float]:
    """Beyond these a cell is wild. A limit that many rows share is not, however far it lies from the values."""
    marks = column.marks
    ends = [*fences(np.unique(marks))]
    if (column.lower < column.upper).any():
        ends += fences(marks)
    return min(ends), max(ends)


def fit_normal(column: Readings) -> tuple[float, float]:
    """The mean and the sd of the one normal that best explains the cells. For exact cells, those are their own."""
    if not column.inexact.any():
        return column.lower.mean(), column.lower.std()
    marks, narrowest = column.marks, np.nan_to_num((column.upper - column.lower).min(), posinf=0)
    center = marks.mean()
    spread = np.sqrt(marks.var() + narrowest**2 / 12) or np.sqrt(column.variance.mean()) or abs(center) or 1
    standard = [(column.lower - center) / spread, (column.upper - center) / spread, column.variance / spread**2]
    distinct, counts = np.unique(standard, axis=1, return_counts=True)

    def cost(point: Array) -> float:
        mean, log_sd = point
        log_prior = -0.5 * (mean / _MEAN_REACH) ** 2 - 0.5 * (log_sd / _LOG_SD_REACH) ** 2
        log_likelihood = (counts * _log_likelihoods(Readings(*distinct), mean, np.exp(log_sd))).sum()
        return -float(log_likelihood + log_prior) / len(marks)

    bounds = [(-1e4, 1e4), (-10, 10)]
    mean, log_sd = optimize.minimize(cost, [0, 0], method="L-BFGS-B", bounds=bounds, options={"gtol": 1e-7}).x
    return center + spread * mean, spread * np.exp(log_sd)


def _log_likelihoods(readings: Readings, mean: float, sd: float) -> Array:
    """Of each cell under one normal, up to a constant."""
    total_sd = np.sqrt(sd**2 + readings.variance)
    values = -0.5 * ((readings.lower - mean) / total_sd) ** 2 - np.log(total_sd)
    # A thinner interval is as good as a point, and its probability would be lost to rounding.
    wide = readings.upper - readings.lower > 1e-4
    low, high = (readings.lower[wide] - mean) / total_sd[wide], (readings.upper[wide] - mean) / total_sd[wide]
    # The normal's logarithm is accurate in its left tail.
    near, far = special.log_ndtr(np.minimum(high, -low)), special.log_ndtr(np.minimum(low, -high))
    values[wide] = near + np.log(-np.expm1(np.minimum(far - near, -1e-300)))
    return values
