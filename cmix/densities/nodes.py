"""Weighted points in each row's cell, which integrate any density that can be evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from cmix.data.cells import Cells
from cmix.data.columns import Columns
from cmix.data.placing import Places
from cmix.densities.axes import Axis
from cmix.description import Array

#: The true value of an interval that was measured with error is mostly sought within so many sds of it.
_REACH = 6


@lru_cache(maxsize=8)
def sobol(n: int, dim: int) -> Array:
    """The first n points of Sobol's sequence. Each aligned run of 2^m of them is evenly spread."""
    return np.asarray(stats.qmc.Sobol(dim, scramble=False).random_base2((n - 1).bit_length())[:n])


def even_uniforms(n: int, dim: int, rng: np.random.Generator) -> Array:
    """Those points, all shifted at random, so that each is uniform."""
    return np.maximum((sobol(n, dim) + rng.random(dim)) % 1, 1e-17)


def gaussian_noise(n_runs: int, size: int, dim: int, rng: np.random.Generator) -> Array:
    """Evenly spread runs, end to end. A row is a uniform, which rises along its run, and dim standard normals."""
    runs = even_uniforms(n_runs * size, dim + 1, rng).reshape(n_runs, size, dim + 1)
    noise = np.take_along_axis(runs, runs[:, :, :1].argsort(axis=1), axis=1).reshape(-1, dim + 1)
    noise[:, 1:] = special.ndtri(noise[:, 1:])
    return noise


@dataclass(frozen=True, eq=False)
class Spread:
    """A distribution of one column that is uniform, on its axis, between knots. A count is a unit interval."""

    axis: Axis
    whole: bool
    knots: Array
    levels: Array

    @classmethod
    def flat(cls, lower: float, upper: float, whole: bool) -> Self:
        knots = np.array([lower - whole / 2, upper + whole / 2])
        return cls(Axis(Columns.alike(1, whole=whole)), whole, knots, np.array([0.0, 1]))

    @classmethod
    def like(cls, column: Columns, points: Array) -> Self:
        """One that follows the points, covers every distance from their median, and has heavy tails."""
        axis, whole = Axis(column), bool(column.whole[0])
        t = axis.forward(points) + whole * np.linspace(-0.5, 0.5, len(points))
        ranked, steps = np.quantile(t, np.linspace(0.002, 0.998, 17)), np.linspace(0, 1, 17)
        center, width = ranked[8], (ranked[12] - ranked[4]) or np.ptp(ranked) or 1.0
        ranked += 1e-6 * width * steps
        low, high = np.arcsinh((ranked[[0, -1]] - center) / width)
        even = center + width * np.sinh(np.linspace(low, high, 17))
        knots = np.unique(np.append(ranked, even[1:-1]))
        levels = 0.1 + 0.5 * np.interp(knots, ranked, steps) + 0.3 * np.interp(knots, even, steps)
        doubling = 2.0 ** np.arange(1, 40)
        reach, left = np.ptp(knots) / 8 * (doubling - 1), 0.1 / doubling
        knots = np.concatenate([knots[0] - reach[::-1], knots, knots[-1] + reach])
        return cls(axis, whole, knots, np.concatenate([left[::-1], levels, 1 - left]))

    def _level(self, x: Array, side: int) -> Array:
        return np.interp(self.axis.forward(x) + side * self.whole / 2, self.knots, self.levels)

    def between(self, lower: Array, upper: Array, u: Array) -> Array:
        """The u-quantiles of what lies between the ends."""
        low, high = self._level(lower, -1), self._level(upper, 1)
        x = self.axis.inverse(np.interp(low + u * (high - low), self.levels, self.knots))
        return np.clip(np.round(x) if self.whole else x, lower, upper)

    def log_density(self, lower: Array, upper: Array, x: Array) -> Array:
        """Of what lies between the ends."""
        if self.whole:
            density = np.log(self._level(x, 1) - self._level(x, -1))
        else:
            at = np.clip(np.searchsorted(self.knots, self.axis.forward(x)) - 1, 0, len(self.knots) - 2)
            density = np.log(np.diff(self.levels) / np.diff(self.knots))[at]
            density += self.axis.log_slope(x.ravel()).reshape(x.shape)
        inside = (lower <= x) & (x <= upper)
        return np.where(inside, density - np.log(self._level(upper, 1) - self._level(lower, -1)), -np.inf)


class Nodes(NamedTuple):
    """True and measured values as (row, node, dim). A row's mean of weight * g is its integral of g times the error."""

    true: Array
    measured: Array
    log_weight: Array

    def pick(self, log_values: Array, rng: np.random.Generator) -> Array:
        """A node in proportion to each of the (draw, row, node) values: its measured value and its true one."""
        chosen = (log_values + rng.gumbel(size=log_values.shape)).argmax(axis=2)
        both = np.concatenate([self.measured, self.true], axis=2)[np.arange(len(self.true)), chosen]
        return np.where(log_values.max(axis=2)[..., None] > -np.inf, both, np.nan)


def _normal_between(a: Array, b: Array, u: Array) -> tuple[Array, Array]:
    """The u-quantile of a standard normal between two ends, and its log probability of lying there."""
    # The logarithm of the distribution function is accurate in the left tail.
    sign = np.where(a > 0, -1, 1)
    low, high = special.log_ndtr(np.minimum(sign * a, sign * b)), special.log_ndtr(np.maximum(sign * a, sign * b))
    z = special.ndtri_exp(np.logaddexp(low + np.log1p(-u), high + np.log(u)))
    return sign * z, high + np.log(-np.expm1(low - high))


@np.errstate(all="ignore")
def lay_nodes(
    spreads: Sequence[Spread], cells: Cells, places: Places, columns: Columns, n: int, rng: np.random.Generator
) -> Nodes:
    """n nodes for each row. Any aligned run of 2^m of them is a rule of its own.

    With errors, every other node lies near the measurement, and the weights are those of the two kinds mixed. The
    integrand is then found whether the error or the density is the narrower.
    """
    opened = np.flatnonzero(places.true.open.any(axis=0)).tolist()
    kinds = 2 if cells.has_errors and n > 1 else 1
    uniforms = even_uniforms(n // kinds, len(opened) + cells.dim, rng).repeat(kinds, axis=0).T
    true = np.repeat(places.true.lower[:, None], n, axis=1)
    log_wide, log_near = np.zeros((2, len(cells), n))
    for j, u in zip(opened, uniforms, strict=False):
        rows, spread = places.true.open[:, j], spreads[j]
        lower, upper = (end[rows, j, None] for end in places.true)
        x = spread.between(lower, upper, u)
        log_near_here = None
        if cells.noisy[:, j].any():
            sd = np.sqrt(cells.variance[rows, j, None])
            low, high = (end[rows, j, None] for end in places.measured)
            z, log_mass = _normal_between((lower - low) / sd, (upper - low) / sd, u)
            a, b = np.clip(low - _REACH * sd, lower, upper), np.clip(high + _REACH * sd, lower, upper)
            a, b = np.where(a < b, a, lower), np.where(a < b, b, upper)
            x[:, 1::2] = np.where(low == high, np.clip(low + sd * z, lower, upper), spread.between(a, b, u))[:, 1::2]
            log_normal = stats.norm.logpdf((x - low) / sd) - np.log(sd) - log_mass
            log_near_here = np.where(low == high, log_normal, spread.log_density(a, b, x))
        log_wide_here = spread.log_density(lower, upper, x)
        # A spread ends with the turn, so the nodes of an arc that runs past it are evenly spaced.
        if (arcs := columns.turns(places.true.upper)[rows, j] > 0).any():
            x[arcs] = columns.only([j]).wrap((lower + u * (upper - lower))[arcs, :, None])[..., 0]
            log_wide_here[arcs] = -np.log(upper - lower)[arcs]
        true[rows, :, j] = x
        log_wide[rows] += log_wide_here
        log_near[rows] += log_wide_here if log_near_here is None else log_near_here
    measured, log_error = _measure(true, cells, places, uniforms[len(opened) :])
    log_weight = log_error - np.logaddexp(log_wide, log_near) + np.log(2)
    return Nodes(true, measured, np.where(np.isfinite(log_weight), log_weight, -np.inf))


def _measure(true: Array, cells: Cells, places: Places, uniforms: Array) -> tuple[Array, Array]:
    """Measurements of the true values within their cells, a column at a time, and their log weights."""
    measured, z, log_weight = true.copy(), np.zeros(true.shape), np.zeros(true.shape[:2])
    roots = cells.error_roots()
    for j in np.flatnonzero(cells.noisy.any(axis=0)):
        rows, first = cells.noisy[:, j], j * (j + 1) // 2
        center = true[rows, :, j] + np.einsum("rnk,rk->rn", z[rows, :, :j], roots[rows, first : first + j])
        sd, (lower, upper) = roots[rows, first + j, None], (end[rows, j, None] for end in places.measured)
        own = (lower - center) / sd
        log_own = stats.norm.logpdf(own) - np.log(sd)
        if (wide := (lower < upper)[:, 0]).any():
            own[wide], log_own[wide] = _normal_between(own[wide], ((upper - center) / sd)[wide], uniforms[j])
        z[rows, :, j] = own
        measured[rows, :, j] = np.clip(np.nan_to_num(center + sd * own), lower, upper)
        log_weight[rows] += log_own
    return measured, log_weight
