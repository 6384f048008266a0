"""Distribution functions of densities that can only be evaluated: log-linear between knots, placed where needed.

Knots are values of the column. Widths and heights are on its `Axis`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from cmix.constraints.base import bind_constraint, unknown_names
from cmix.densities.axes import Axis
from cmix.description import Array, Indices
from cmix.errors import MassWarning, warn
from cmix.numerics.summaries import evenly
from cmix.questions.tails import Tails, landmarks_of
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
FINE = Effort(400, 1e-7, 0.002, 750, 6000)
MEDIUM = Effort(100, 1e-6, 0.04, 750, 3000)
COARSE = Effort(48, 1e-5, 0.2, 30, 800)
#: For Gauss's rule, which follows a bend by itself, out to where a heavy tail may still hold a moment.
PANELS = Effort(100, 1e-5, 0.2, 200, 1500)


@dataclass(frozen=True)
class Line:
    """A log density, not necessarily normalised, with its bounds, some of its points, and where it may jump."""

    log_density: Callable[[Array], Array]
    lower: float
    upper: float
    discrete: bool
    points: Array
    jumps: Array
    axis: Axis
    #: The log of its integral, if that is known.
    log_total: float | None = None

    def heights(self, x: Array) -> Array:
        """The log density on the axis."""
        return np.asarray(np.fmax(self.log_density(x) - self.axis.log_slope(x), _NONE))


def log_panel(a: Array, b: Array, width: Array, discrete: bool) -> Array:
    """log of the mass between log densities a and b. For counts it takes in the right end and not the left."""
    with np.errstate(all="ignore"):
        fall = np.maximum(np.abs(b - a), 1e-100)
        if not discrete:
            return np.asarray(np.maximum(np.maximum(a, b) + np.log(-np.expm1(-fall) / fall) + np.log(width), _NONE))
        series = np.log(np.expm1(-fall) / np.expm1(-fall / width))
        largest = np.where((b >= a) | (width == 1), b, a - fall / width)
        return np.where(width > 0, np.maximum(largest + series, _NONE), _NONE)


def _crowded(t: Array, most: int) -> Indices:
    """Places where sorted points lie far closer than their neighbours do: a heap, or a small group far out."""
    at = np.arange(1, len(t) - 1)
    near, around = t[at + 1] - t[at - 1], t[np.minimum(at + 20, len(t) - 1)] - t[np.maximum(at - 20, 0)]
    at = at[2000 * near < around]
    at = at[np.diff(at, prepend=-2) > 1]
    return np.asarray(at[evenly(len(at), most)] if len(at) else at)


def _first_knots(line: Line, effort: Effort) -> tuple[Array, Array]:
    """Knots among the points, and from there out to each end for as long as there is any mass."""
    axis, points = line.axis, np.sort(line.points)
    t, inner = axis.forward(points), np.array([line.lower, line.upper])
    if not line.discrete:
        # A density may be infinite at an end.
        inner = np.nextafter(inner, [np.inf, -np.inf])
    inner = np.clip(inner, axis.least, axis.most)
    span = np.ptp(t) or max(abs(t[0]), 1.0)
    n_even = int(span) + 1 if line.discrete and span < 5 * effort.n_start else effort.n_start // 2
    ranked = np.quantile(points, np.linspace(0, 1, effort.n_start), method="nearest")
    even = axis.inverse(np.linspace(t[0], t[-1], n_even))

    def evaluated(x: Array) -> tuple[Array, Array]:
        x = np.unique(np.clip(np.round(x) if line.discrete else x, *inner))
        return x, line.heights(x)

    parts = [evaluated(np.concatenate([ranked, even, points[_crowded(t, effort.n_start)], line.jumps]))]
    t, height = axis.forward(parts[0][0]), parts[0][1]
    with np.errstate(divide="ignore"):
        least_masses = height if line.discrete else np.minimum(height[:-1], height[1:]) + np.log(np.diff(t))
    negligible = np.logaddexp.reduce(least_masses, initial=_NONE) - effort.depth
    for side, end, start in zip((-1, 1), axis.forward(inner), t[[0, -1]], strict=True):
        for power in range(-4, 100, 3):
            t = start + side * span * 2.0 ** np.arange(power, power + 3)
            reached = side * (t[-1] - end) >= 0
            parts.append(evaluated(np.where(side * (t - end) >= 0, inner[int(side > 0)], axis.inverse(t))))
            if reached or (parts[-1][1][-1 if side > 0 else 0] + np.log(abs(t[-1] - start) + span) < negligible):
                break
    knots, first = np.unique(np.concatenate([part[0] for part in parts]), return_index=True)
    return knots, np.concatenate([part[1] for part in parts])[first]


def place_knots(line: Line, effort: Effort) -> tuple[Array, Array]:
    """The knots, and the height at each. It warns if they do not account for the mass to 1%."""
    x, height = _first_knots(line, effort)
    bend = np.full(len(x) - 1, np.inf)
    for rounds_left in range(200, -1, -1):
        t, a, b = line.axis.forward(x), height[:-1], height[1:]
        width = np.maximum(np.diff(t), 0)
        middle = np.floor(x[:-1] + width / 2) if line.discrete else line.axis.inverse(t[:-1] + width / 2)
        # No panel takes in the first count.
        total = np.logaddexp.reduce(
            log_panel(a, b, width, line.discrete), initial=height[0] if line.discrete else _NONE
        )
        with np.errstate(divide="ignore"):
            share = np.maximum(np.maximum(a, b) + np.log(width), _NONE) - max(total, _NONE / 2)
        misplaced = np.minimum(bend, 1) * np.exp(np.minimum(share, 0))
        matters = misplaced > effort.mass
        matters |= (bend > effort.bend * (1 - share / 100)) & (share > -effort.depth) & (np.minimum(a, b) > _NONE)
        if line.discrete and np.ptp(line.points) < 5 * effort.n_start:
            matters |= (share > -effort.depth / 20) & (width <= effort.n_start / 25)
        matters &= (x[:-1] < middle) & (middle < x[1:]) & (width > 1e-14 * np.abs(t[1:]) * (not line.discrete))
        split = np.flatnonzero(matters)
        split = np.sort(split[np.argsort(-share[split], kind="stable")][: max(effort.most_knots - len(x), 0)])
        if not (len(split) and rounds_left):
            break
        found, part = line.heights(middle[split]), (line.axis.forward(middle[split]) - t[split]) / width[split]
        # Each half of a smooth panel bends a quarter as much.
        bend[split] = np.abs(found - (a[split] + (b - a)[split] * part)) / 4
        bend = np.insert(bend, split, bend[split])
        x, height = np.insert(x, split + 1, middle[split]), np.insert(height, split + 1, found)
    error = misplaced[matters].sum()
    if line.log_total is None:
        error += np.mean((line.points <= line.axis.least) | (line.points >= line.axis.most)) * (not line.discrete)
    else:
        error = max(error, abs(np.expm1(min(total - line.log_total, 1))))
    if error > 0.01:
        warn(
            f"the distribution function could not be tabulated to 1%, and may be off by {min(error, 1):.0%}. This "
            "happens with very narrow peaks, or with mass too near an end of the support for floating point: treat "
            "cdf and quantile as rough, and check the fit",
            MassWarning,
        )
    return x, height


def finer_knots(line: Line, knots: Array, heights: Array) -> Array:
    """Knots among which no panel holds much of the mass, or falls steeply, so that they serve each draw too."""
    t = knots if line.discrete else line.axis.forward(knots)
    widths, a, b = np.maximum(np.diff(t), 0), heights[:-1], heights[1:]
    share = special.softmax(log_panel(a, b, widths, line.discrete)) if len(widths) else widths
    fall = np.where(np.minimum(a, b) > _NONE, np.abs(b - a), 0)
    # A square root gives the shoulders their part too.
    parts = np.clip(np.ceil(np.maximum(80 * np.sqrt(share), fall / 3)), 1, 16).astype(np.int64)
    panel = np.repeat(np.arange(len(parts)), parts - 1)
    step = np.arange(len(panel)) - np.repeat(np.cumsum(parts - 1) - parts, parts - 1)
    inner = t[panel] + widths[panel] * step / parts[panel]
    return np.union1d(knots, np.round(inner) if line.discrete else line.axis.inverse(inner))


def quadrature_rule(line: Line, knots: Array) -> tuple[Array, Array]:
    """Points and log weights for sums of the density: two of Gauss's in each panel, or up to four of its counts."""
    if line.discrete:
        widths = np.diff(knots, prepend=knots[0] - 1)[:, None]
        x = np.floor(knots[:, None] + 1 - widths * (np.arange(4) + 0.5) / 4)
        taken = np.minimum(widths, 4)
        x = np.where(widths < 4, knots[:, None] - np.arange(4), x)
        used = np.arange(4) < taken
        return x[used], np.broadcast_to(np.log(widths / taken), x.shape)[used]
    t = line.axis.forward(knots)
    starts, widths = t[:-1][np.diff(t) > 0, None], np.diff(t)[np.diff(t) > 0, None]
    x = line.axis.inverse((starts + widths * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel())
    return x, np.log(widths / 2).repeat(2) - line.axis.log_slope(x)


class Table(Tails):
    """Densities with the (draw, knot) log values ``heights`` on the line's axis."""

    def __init__(self, line: Line, knots: Array, heights: Array) -> None:
        self.discrete, self.landmarks = line.discrete, landmarks_of(line.points)
        heights = np.maximum(heights, _NONE)
        if line.discrete:
            knots, heights = np.append(knots[0] - 1, knots), np.pad(heights, ((0, 0), (1, 0)), constant_values=_NONE)
        self._place = (lambda x: x) if line.discrete else line.axis.forward
        self._places = np.maximum.accumulate(self._place(knots))
        masses = log_panel(heights[:, :-1], heights[:, 1:], np.diff(self._places), line.discrete)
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
        left, right = self._places[at], self._places[at + 1]
        x = np.clip(self._place(x), left, right)
        a, b, part = self.heights[rows, at], self.heights[rows, at + 1], (x - left) / np.maximum(right - left, 1e-300)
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
    axis, (lower, upper) = target.axis(column), (end[column] for end in target.bounds)
    t, ends = axis.forward(points), axis.forward(np.array([lower, upper]))
    span, (low, high) = np.ptp(t) or 1.0, np.quantile(t, [0.05, 0.95])
    ends = np.where(np.isfinite([lower, upper]), ends, [t.min() - 2 * span, t.max() + 2 * span])
    ranges = np.array([ends, (t.min(), t.max()), (2 * low - high, 2 * high - low)])
    grid = np.concatenate([*(axis.inverse(np.linspace(a, b, 4096)) for a, b in ranges), points[:2560]])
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


def line_through(target: Target, row: Array, column: int, points: Array, log_total: float | None) -> Line:
    """The predictive density along one column, with the others as in ``row``."""

    def log_density(x: Array) -> Array:
        rows = np.tile(row, (len(x), 1))
        rows[:, column] = x
        return target.logpdf(rows)

    lower, upper = (float(end[column]) for end in target.bounds)
    jumps = jumps_along(target, row, column, points)
    return Line(log_density, lower, upper, bool(target.discrete[column]), points, jumps, target.axis(column), log_total)
