"""Distribution functions of densities that can only be evaluated: log-linear between knots, placed where needed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmix.constraints.base import bind_constraint, unknown_names
from cmix.description import Array
from cmix.numerics.summaries import evenly
from cmix.questions.tails import ExactTails, Tails, landmarks_of
from cmix.questions.target import Target

#: Stands for log 0, so that differences stay finite.
_NONE = -1e300


@dataclass(frozen=True)
class Effort:
    """A panel is halved if its log density bends by ``bend`` within ``depth`` of the top, or misplaces ``mass``."""

    n_start: int
    mass: float
    bend: float
    depth: float
    most_knots: int


#: For each draw of a model of one column, for a slice, and for a density whose every value is an integral.
FINE = Effort(400, 1e-7, 0.02, 750, 6000)
MEDIUM = Effort(100, 1e-6, 0.04, 750, 3000)
COARSE = Effort(48, 1e-5, 0.2, 30, 800)


@dataclass(frozen=True)
class Line:
    """A log density, not necessarily normalised, with its bounds, some of its points, and where it may jump."""

    log_density: Callable[[Array], Array]
    lower: float
    upper: float
    discrete: bool
    points: Array
    jumps: Array


def log_panel(a: Array, b: Array, width: Array, discrete: bool) -> Array:
    """log of the mass between log densities a and b. For counts it takes in the right end and not the left."""
    with np.errstate(all="ignore"):
        fall = np.maximum(np.abs(b - a), 1e-100)
        if not discrete:
            return np.asarray(np.maximum(np.maximum(a, b) + np.log(-np.expm1(-fall) / fall) + np.log(width), _NONE))
        series = np.log(np.expm1(-fall) / np.expm1(-fall / width))
        largest = np.where((b >= a) | (width == 1), b, a - fall / width)
        return np.where(width > 0, np.maximum(largest + series, _NONE), _NONE)


def _first_knots(line: Line, effort: Effort) -> tuple[Array, Array]:
    """Knots among the points, and from there out to each end for as long as there is any density."""
    points = np.quantile(line.points, np.linspace(0, 1, effort.n_start), method="nearest")
    span = np.ptp(points) or max(abs(points[0]), 1.0)
    n_even = int(span) + 1 if line.discrete and span < 5 * effort.n_start else effort.n_start // 2
    knots = np.concatenate([points, np.linspace(points[0], points[-1], n_even), line.jumps])

    def evaluated(x: Array) -> tuple[Array, Array]:
        if line.discrete:
            x = np.unique(np.clip(np.round(x), line.lower, line.upper))
        else:
            # A density may be infinite at an end.
            inner = np.nextafter([line.lower, line.upper], [np.inf, -np.inf]) + np.array([1e-150, -1e-150])
            x = np.unique(np.clip(x, *inner))
        return x, np.maximum(line.log_density(x), _NONE)

    parts = [evaluated(knots)]
    top = parts[0][1].max()
    for side, end, start in [(-1, line.lower, parts[0][0][0]), (1, line.upper, parts[0][0][-1])]:
        for power in range(-4, 100, 3):
            x = start + side * span * 2.0 ** np.arange(power, power + 3)
            if reached := side * (x[-1] - end) >= 0:
                # Near an end, a power law needs knots at every scale.
                x = np.append(x, end + (start - end) * 8.0 ** -np.arange(1, effort.n_start // 3))
            parts.append(evaluated(x))
            top = max(top, parts[-1][1].max())
            if reached or (parts[-1][1][-1 if side > 0 else 0] < top - effort.depth and power > 0):
                break
    knots, first = np.unique(np.concatenate([part[0] for part in parts]), return_index=True)
    return knots, np.concatenate([part[1] for part in parts])[first]


def place_knots(line: Line, effort: Effort) -> tuple[Array, Array]:
    """The knots, and the log density at each."""
    x, height = _first_knots(line, effort)
    bend = np.full(len(x) - 1, np.inf)
    for _ in range(60):
        width, a, b = np.diff(x), height[:-1], height[1:]
        middle = np.floor(x[:-1] + width / 2) if line.discrete else x[:-1] + width / 2
        share = np.maximum(a, b) + np.log(width)
        share -= max(np.logaddexp.reduce(log_panel(a, b, width, line.discrete), initial=_NONE), _NONE / 2)
        matters = np.minimum(bend, 1) * np.exp(np.minimum(share, 0)) > effort.mass
        matters |= (bend > effort.bend * (1 - share / 100)) & (share > -effort.depth) & (np.minimum(a, b) > _NONE)
        if line.discrete and np.ptp(line.points) < 5 * effort.n_start:
            matters |= (share > -effort.depth / 20) & (width <= effort.n_start / 25)
        matters &= (x[:-1] < middle) & (middle < x[1:]) & (width > 1e-14 * np.abs(middle) * (not line.discrete))
        split = np.flatnonzero(matters)
        split = np.sort(split[np.argsort(-share[split], kind="stable")][: max(effort.most_knots - len(x), 0)])
        if not len(split):
            break
        found = np.maximum(line.log_density(middle[split]), _NONE)
        expected = a[split] + (b - a)[split] * ((middle - x[:-1]) / width)[split]
        # Each half of a smooth panel bends a quarter as much.
        bend[split] = np.abs(found - expected) / 4
        bend = np.insert(bend, split, bend[split])
        x, height = np.insert(x, split + 1, middle[split]), np.insert(height, split + 1, found)
    return x, height


class Table(Tails):
    """Densities with the (draw, knot) log values ``heights``."""

    def __init__(self, line: Line, knots: Array, heights: Array) -> None:
        self.discrete, self.landmarks = line.discrete, landmarks_of(line.points)
        heights = np.maximum(heights, _NONE)
        if line.discrete:
            knots, heights = np.append(knots[0] - 1, knots), np.pad(heights, ((0, 0), (1, 0)), constant_values=_NONE)
        masses = log_panel(heights[:, :-1], heights[:, 1:], np.diff(knots), line.discrete)
        nothing = np.full((len(heights), 1), _NONE)
        self.knots, self.heights = knots, heights
        self.below = np.logaddexp.accumulate(np.hstack([nothing, masses]), axis=1)
        self.above = np.logaddexp.accumulate(np.hstack([nothing, masses[:, ::-1]]), axis=1)[:, ::-1]
        self.log_total = self.below[:, -1:]
        # The ends are the bounds, unless the density stops short of them where it is not yet negligible.
        held, rows = heights > _NONE, np.arange(len(heights))
        first, last = held.argmax(axis=1), len(knots) - 1 - held[:, ::-1].argmax(axis=1)
        high = heights.max(axis=1) - 700
        starts = (first > line.discrete) & (heights[rows, first] > high)
        stops = (last < len(knots) - 1) & (heights[rows, last] > high)
        self.lower = np.where(starts, knots[first], line.lower)[:, None]
        self.upper = np.where(stops, knots[last], line.upper)[:, None]

    def log_tail(self, x: Array, above: bool) -> Array:
        x = np.clip(x, self.knots[0], self.knots[-1])
        at, rows = np.maximum(np.searchsorted(self.knots, x) - 1, 0), np.arange(len(self.heights))[:, None]
        left, right = self.knots[at], self.knots[at + 1]
        a, b, part = self.heights[rows, at], self.heights[rows, at + 1], (x - left) / (right - left)
        here = a * (1 - part) + b * part
        if above:
            tail = np.logaddexp(self.above[rows, at + 1], log_panel(here, b, right - x, self.discrete))
        else:
            tail = np.logaddexp(self.below[rows, at], log_panel(a, here, x - left, self.discrete))
        return np.where(tail > _NONE / 2, tail - self.log_total, -np.inf)


def jumps_along(target: Target, row: Array, column: int, points: Array) -> Array:
    """Values on both sides of each place where the selection starts or stops, as one column of ``row`` varies."""
    if target.constraint is None:
        return np.empty(0)
    selector, selection = bind_constraint(target.constraint, target.dim), target.density.atoms.selection
    lower, upper, span = *(end[column] for end in target.bounds), np.ptp(points) or 1.0
    lower = lower if np.isfinite(lower) else points.min() - 2 * span
    upper = upper if np.isfinite(upper) else points.max() + 2 * span
    grid = np.concatenate([np.linspace(lower, upper, 4096), np.linspace(points.min(), points.max(), 4096), points])
    grid, found = np.unique(np.clip(np.round(grid) if target.discrete[column] else grid, lower, upper)), []

    def accepted(x: Array, values: Array) -> Array:
        rows = np.tile(row, (len(x), 1))
        rows[:, column] = x
        return np.sign(selector.probability_of(rows, values))

    for values in selection[evenly(len(selection), 100) if unknown_names(target.constraint) else [0]]:
        inside = accepted(grid, values)
        at = np.flatnonzero(np.diff(inside))[:500]
        a, b = grid[at], grid[at + 1]
        for _ in range(52 if len(at) else 0):
            middle = np.floor((a + b) / 2) if target.discrete[column] else (a + b) / 2
            same = accepted(middle, values) == inside[at]
            a, b = np.where(same, middle, a), np.where(same, b, middle)
        found += [a, b]
    return np.concatenate(found)[:1000]


def line_through(target: Target, row: Array, column: int, points: Array) -> Line:
    """The predictive density along one column, with the others as in ``row``."""

    def log_density(x: Array) -> Array:
        rows = np.tile(row, (len(x), 1))
        rows[:, column] = x
        return target.density.logpdf(rows, target.latent)

    lower, upper = (float(end[column]) for end in target.bounds)
    return Line(
        log_density, lower, upper, bool(target.discrete[column]), points, jumps_along(target, row, column, points)
    )


def tails_of(target: Target) -> Tails:
    """Each draw's distribution function, for a model of one column."""
    if ExactTails.applies(target):
        return ExactTails(target)
    line = line_through(target, np.zeros(1), 0, target.pilot[:, 0])
    knots = place_knots(line, FINE)[0]
    return Table(line, knots, target.log_draws(knots))
