"""What a default prior may know about covariates, and about the response's scatter round a line through them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cmix.data.cells import Cells, Flags
from cmix.data.columns import Columns
from cmix.data.covariates import Coding
from cmix.data.spread import Readings, fit_normal, tame_range
from cmix.description import Array
from cmix.errors import IdentifiabilityWarning, InputError, warn

#: A covariate follows from others if they leave less than this share of its variance.
_DEPENDENT = 1e-11
#: A line is fitted to about so many copies, in so many steps of EM.
_MOST_COPIES, _STEPS = 16_384, 40
#: Residuals are taken to have at least this share of the response's sd. Less would be lost among its squares.
_LEAST_SCATTER = 1e-5


@dataclass(frozen=True, eq=False)
class CovariateSummary:
    """The covariates' means, sds and correlations, and one line through the rows on the family's scale.

    The residuals are those of the response less ``slopes`` times the centred covariates. ``residual_scale`` is their sd
    without wild values.
    """

    coding: Coding
    center: Array
    scale: Array
    correlation: Array
    slopes: Array
    residual_center: float
    residual_scale: float
    residual_sd: float

    def __post_init__(self) -> None:
        p = len(self.coding.names)
        if not (
            self.center.shape == self.scale.shape == self.slopes.shape == (p,) and self.correlation.shape == (p, p)
        ):
            raise ValueError("the covariates do not match their summary")

    @property
    def typical(self) -> Array:
        """Their means, as a row could have them."""
        return self.center.round() if self.coding.kind == "trials" else self.center

    def standardised(self, response: Array, covariates: Array) -> Array:
        """The residuals of some rows, in units of their scale."""
        line = self.residual_center + (covariates - self.center) @ self.slopes
        return np.asarray((response - line[:, None]) / self.residual_scale)


def summarise_covariates(cells: Cells, coding: Coding, columns: Columns) -> CovariateSummary:
    """Of the rows in one column, as they were observed."""
    # A row that never occurred has just enough weight to keep its level apart.
    weights = np.maximum(cells.counts, 1e-6) / cells.counts.sum()
    center = np.average(cells.covariates, axis=0, weights=weights)
    scale = np.sqrt(weights @ (cells.covariates - center) ** 2)
    if coding.kind == "slopes" and (scale < 1e-140).any():
        raise InputError(f"column {coding.names[scale.argmin()]!r} of covariates varies by under 1e-140: rescale it")
    scale = np.where(scale > 1e-140, scale, 1)
    standard = (cells.covariates - center) / scale
    correlation = (standard.T * weights) @ standard
    readings = Readings.of(cells, columns).forward(columns).take((slice(None), 0))
    if coding.kind == "slopes":
        _check_independent(correlation, coding, len(cells))
        _warn_of_censored_levels(readings.take(cells.counts > 0), cells.covariates[cells.counts > 0], coding)
    rows = cells.spaced_copies(_MOST_COPIES)
    rows = rows[readings.informative[rows]]
    slopes, *residuals = _line(readings.take(rows), standard[rows])
    return CovariateSummary(coding, center, scale, correlation, slopes / scale, *residuals)


def _check_independent(correlation: Array, coding: Coding, n: int) -> None:
    names = coding.names
    for j in range(1, len(names)):
        coefficients = np.linalg.solve(correlation[:j, :j], correlation[:j, j])
        if correlation[j, j] - coefficients @ correlation[:j, j] < _DEPENDENT:
            others = [name for name, value in zip(names, coefficients, strict=False) if abs(value) > 1e-5]
            cure = f"{n} rows cannot determine {len(names)} slopes, so drop some" if n <= len(names) else "drop one"
            raise InputError(
                f"column {names[j]!r} of covariates follows from {others!r:.300} and a constant, so their slopes "
                f"cannot be told apart: {cure} of them"
            )


def _warn_of_censored_levels(readings: Readings, covariates: Array, coding: Coding) -> None:
    """Where all of a level's rows are open on one side, the further its slope goes the better it fits."""
    sides = [readings.lower == -np.inf, readings.upper == np.inf]
    blocks = np.split(covariates, np.cumsum([len(term.names) for term in coding.terms])[:-1], axis=1)
    for term, block in zip(coding.terms, blocks, strict=True):
        if term.levels is None:
            values = np.unique(block)
            places = (block != values[:1]).astype(float)
            levels = [f"{value:g}" for value in values] if len(values) == 2 else []
        else:
            levels, places = list(map(repr, term.levels)), block @ np.arange(1, len(term.levels))
        for place, level in enumerate(levels):
            own = places.ravel() == place
            if own.any() and any(side[own].all() for side in sides):
                warn(
                    f"every row in which column {term.name!r} of covariates is {level} is censored on the same side, "
                    "so the data bound its slope on one side only, and the prior does on the other. Merge that level "
                    "with another, or give slopes a prior that you mean",
                    IdentifiabilityWarning,
                )


def _line(readings: Readings, covariates: Array) -> tuple[Array, float, float, float]:
    """The slopes of one normal regression without wild values, and its residuals' centre, scale and sd."""
    tame = _is_tame(readings)
    mean, sd = fit_normal(readings.take(tame))
    slopes = _slopes(readings.take(tame), covariates[tame], mean, sd) if sd > 0 else np.zeros(covariates.shape[1])
    line = covariates @ slopes
    residuals = Readings(readings.lower - line, readings.upper - line, readings.variance)
    center, scale = fit_normal(residuals.take(tame := _is_tame(residuals)))
    # A line fits its own rows better than it would others, and a handful of them exactly.
    spare = max(len(line) - len(slopes) - 1, 0)
    scale = scale * np.sqrt((len(line) - 1) / spare) if spare else sd
    scale = max(scale, _LEAST_SCATTER * sd) or abs(mean) or 1
    return slopes, float(center), float(scale), float(scale if tame.all() else max(fit_normal(residuals)[1], scale))


def _is_tame(readings: Readings) -> Flags:
    low, high = tame_range(readings)
    return np.asarray((low <= readings.marks) & (readings.marks <= high))


def _slopes(readings: Readings, covariates: Array, mean: float, sd: float) -> Array:
    """By EM, in which an interval stands for its moments under the present line. Errors count as scatter."""
    design = np.column_stack([np.ones(len(covariates)), covariates])
    projection = np.linalg.solve(design.T @ design + 1e-9 * np.eye(design.shape[1]), design.T)
    wide, least = readings.upper - readings.lower > 1e-4 * sd, _LEAST_SCATTER * sd
    values, line = readings.marks.astype(float), np.full(len(design), mean)
    for _ in range(_STEPS if wide.any() else 1):
        shift, variance = _moments_between((readings.lower - line)[wide] / sd, (readings.upper - line)[wide] / sd)
        values[wide] = line[wide] + sd * shift
        coefficients = projection @ values
        line = design @ coefficients
        sd = max(np.sqrt((((values - line) ** 2).sum() + sd**2 * variance.sum()) / len(values)), least)
    return np.asarray(coefficients[1:])


def _moments_between(a: Array, b: Array) -> tuple[Array, Array]:
    """The mean and the variance of a standard normal between two ends."""
    a, b = a.clip(-1e6, 1e6), b.clip(-1e6, 1e6)
    # The normal's logarithm is accurate in its left tail.
    near, far = special.log_ndtr(np.minimum(b, -a)), special.log_ndtr(np.minimum(a, -b))
    log_scale = near + np.log(-np.expm1(np.minimum(far - near, -1e-300))) + 0.5 * np.log(2 * np.pi)
    at_a, at_b = (np.exp(np.minimum(-0.5 * end**2 - log_scale, 50)) for end in (a, b))
    mean = np.clip(at_a - at_b, a, b)
    return mean, np.clip(1 + a * at_a - b * at_b - mean**2, 0, 1)
