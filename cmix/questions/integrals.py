"""The density of some columns, with the others integrated over the constraint."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from cmix.constraints.base import unknown_names
from cmix.constraints.shapes import Ball, Simplex
from cmix.description import Array, Indices
from cmix.errors import RunawayError
from cmix.questions._sums import CellConditionals, Conditionals, GaussianConditionals
from cmix.questions.target import Batch, Target, log_mean
from cmix.running.progress import in_chunks

#: The relative standard error that is aimed at, so that a value is within 1%.
TOLERANCE = 0.0025
_REPLICATES = 8
#: A line on which none of so many even points is accepted is taken to miss the region.
_SCANNED = 2**16 + 1


def _sobol(n: int, dim: int, seed: int) -> Array:
    points = stats.qmc.Sobol(dim, seed=np.random.default_rng(seed)).random_base2(int(np.ceil(np.log2(n))))
    return np.asarray(points[:n] + 2.0**-31)


def _power_of_two(n: float) -> int:
    return int(2 ** np.ceil(np.log2(max(n, 1))))


class Integral:
    """Integrates over the columns that are not ``known``. A point's result does not depend on the other points."""

    #: How many levels of effort there are, and how many points to take at once.
    n_stages, chunk = 1, 256
    exact = True

    def __init__(self, target: Target, known: list[int]) -> None:
        self.target, self.known = target, known
        self.hidden = sorted(set(range(target.dim)) - set(known))

    def estimate(self, points: Array, stage: int) -> tuple[Array, Array]:
        """Each draw's log density as (draw, n), and the relative error of their mean. Here nothing is hidden."""
        return self.target.log_draws(points[:, np.argsort(self.known)]), np.zeros(len(points))

    def sample(self, point: Array, n: int, rng: np.random.Generator) -> Array:
        """Whole predictive rows, given the known columns."""
        raise NotImplementedError

    def log_draws(self, points: Array, stage: int = 0) -> Array:
        out = np.full((self.target.n_draws, len(points)), -np.inf)
        possible = np.flatnonzero(self.target.may_hold(self.known, points))
        for start in range(0, len(possible), self.chunk):
            rows = possible[start : start + self.chunk]
            out[:, rows] = self.estimate(points[rows], min(stage, self.n_stages - 1))[0]
        return out

    def log_predictive(self, points: Array, tolerance: float = TOLERANCE) -> tuple[Array, Array]:
        """The log of the mean density and its relative error. Where none was found, they are -inf and 0."""
        value, error = np.full(len(points), -np.inf), np.zeros(len(points))
        possible = np.flatnonzero(self.target.may_hold(self.known, points))
        for part in in_chunks(len(possible), self.chunk):
            rows = possible[part]
            for stage in range(self.n_stages):
                draws, error[rows] = self.estimate(points[rows], stage)
                value[rows] = log_mean(draws)
                # Where two stages have found nothing, the point is most likely outside the region.
                if not len(rows := rows[(error[rows] > tolerance) & ((value[rows] > -np.inf) | (stage == 0))]):
                    break
        return value, np.where(value > -np.inf, error, 0)

    def n_missed(self, points: Array) -> int:
        """At how many of these points, where no density was found, the region may yet have some."""
        if self.exact or self.target.constraint is None:
            return 0
        return int(np.sum(~self.beyond_region(points)))

    def beyond_region(self, points: Array) -> NDArray[np.bool_]:
        """Whether the constraint is known to reject each point, whatever its hidden columns are."""
        target, constraint = self.target, self.target.constraint
        beyond = ~target.may_hold(self.known, points)
        if constraint is None or not self.hidden or unknown_names(constraint):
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
        for i in np.flatnonzero(~beyond):
            beyond[i] = not target.chance(self._rows(points[i], tried)[None], 0, np.array([0, len(tried)])).any()
        return beyond

    def _rows(self, point: Array, nodes: Array) -> Array:
        rows = np.empty((len(nodes), self.target.dim))
        rows[:, self.known], rows[:, self.hidden] = point, nodes
        return rows


def _combine(replicates: Array, independent: bool) -> tuple[Array, Array]:
    """The estimate from (replicate, draw, n) log values. The errors of ``independent`` draws average out."""
    scaled = np.exp(replicates - np.maximum(replicates.max(axis=(0, 1)), -1e300))
    variance = scaled.var(axis=0, ddof=1).sum(axis=0) if independent else scaled.sum(axis=1).var(axis=0, ddof=1)
    total = scaled.mean(axis=0).sum(axis=0)
    return log_mean(replicates), np.where(total > 0, np.sqrt(variance / len(scaled)) / np.maximum(total, 1e-300), 1)


class ByComponents(Integral):
    """The components' exact marginals, times the share of their conditional draws that the selection accepts."""

    chunk = 32

    def __init__(self, target: Target, known: list[int]) -> None:
        super().__init__(target, known)
        self.exact = target.constraint is None
        self.n_stages = 1 if self.exact else 4
        self._noises: dict[int, Array] = {}

    @cached_property
    def gaussian(self) -> bool:
        return self.target.density.kernel().gaussian() is not None

    def _conditionals(self) -> Conditionals:
        kernel = self.target.density.kernel()
        if self.gaussian:
            return GaussianConditionals(kernel, self.known)
        return CellConditionals(kernel, self.known, self.target.density.family._independent_columns)

    def _shaped(self, uniforms: Array) -> Array:
        return np.column_stack([uniforms[:, 0], special.ndtri(uniforms[:, 1:])]) if self.gaussian else uniforms

    def _noise(self, stage: int) -> Array:
        """(draw, replicate, sample, dim + 1). Each replicate is an evenly spread run of Sobol's sequence."""
        if stage not in self._noises:
            n_draws, width = self.target.n_draws, self.target.dim + 1
            replicates = 2 if n_draws >= 16 else _REPLICATES
            size = _power_of_two(min(2**13 * 6**stage, 2**23 / width) / (n_draws * replicates))
            runs = _sobol(n_draws * replicates * size, width, stage).reshape(-1, size, width)
            runs = np.take_along_axis(runs, runs[:, :, :1].argsort(axis=1), axis=1)
            self._noises[stage] = self._shaped(runs.reshape(-1, width)).reshape(n_draws, replicates, size, width)
        return self._noises[stage]

    def estimate(self, points: Array, stage: int) -> tuple[Array, Array]:
        target, exact = self.target, self.exact
        noise = np.empty((target.n_draws, 1, 0, target.dim + 1)) if exact else self._noise(stage)
        each = noise.shape[1] * noise.shape[2]

        def one(batch: Batch) -> Array:
            own, starts = noise[batch.draws], each * np.arange(len(batch.offsets))
            log_total, rows = self._conditionals().complete(
                batch.theta, batch.log_weight, batch.offsets, points, own.reshape(-1, target.dim + 1), starts
            )
            if exact:
                return log_total[None]
            share = target.chance(rows, batch.draws.start, starts).reshape(len(points), *own.shape[:3]).mean(axis=3)
            with np.errstate(divide="ignore"):
                return np.asarray(log_total + np.log(share.T))

        batches = target.batches(2**19 // max(each * len(points) * target.dim, 1))
        replicates = np.concatenate(target.map(one, batches), axis=1)
        return (replicates[0], np.zeros(len(points))) if exact else _combine(replicates, True)

    def log_predictive(self, points: Array, tolerance: float = TOLERANCE) -> tuple[Array, Array]:
        """Where the selection accepts few conditional draws, a rule within its bounds may do better."""
        value, error = super().log_predictive(points, tolerance)
        if not self.exact and len(self.hidden) <= 2 and tolerance < np.inf:
            rows = np.flatnonzero((error > 2 * tolerance) | (value == -np.inf))
            other, other_error = self._by_nodes.log_predictive(points[rows], tolerance)
            better = (other > -np.inf) & ((other_error < error[rows]) | (value[rows] == -np.inf))
            value[rows[better]], error[rows[better]] = other[better], other_error[better]
        return value, error

    @cached_property
    def _by_nodes(self) -> "ByNodes":
        return ByNodes(self.target, self.known)

    def sample(self, point: Array, n: int, rng: np.random.Generator) -> Array:
        """By rejection. A draw is chosen in proportion to its unconstrained density at the point."""
        target, batches, width = self.target, self.target.batches(self.target.n_draws), self.target.dim + 1

        def completed(batch: Batch, counts: Indices) -> tuple[Array, Array, Array]:
            starts, conditionals = np.append(0, counts.cumsum()), self._conditionals()
            noise = self._shaped(np.maximum(rng.random((starts[-1], width)), 1e-300))
            total, rows = conditionals.complete(
                batch.theta, batch.log_weight, batch.offsets, point[None], noise, starts
            )
            return total[:, 0], rows[0], target.chance(rows, batch.draws.start, starts)[0]

        none = np.zeros(target.n_draws, dtype=np.int64)
        shares = special.softmax(np.concatenate([completed(batch, none[batch.draws])[0] for batch in batches]))
        kept, n_kept, n_tried = [np.empty((0, target.dim))], 0, 0
        while n_kept < n:
            if n_tried > 2**21 and n_kept < 1e-3 * n_tried:
                return self._by_nodes.sample(point, n, rng)
            size = int(min(1.3 * (n - n_kept) * (n_tried + 1) / (n_kept + 1) + 100, 2**22 / width))
            counts, n_tried = rng.multinomial(size, shares), n_tried + size
            for batch in batches:
                _, rows, chance = completed(batch, counts[batch.draws])
                kept.append(rows[rng.random(len(rows)) < chance])
                n_kept += len(kept[-1])
        return np.asarray(rng.permutation(np.concatenate(kept))[:n])


def _spread_like(points: Array) -> tuple[Array, Array]:
    """Knots and their levels, for a distribution that follows the points and covers every distance from the median."""
    ranked = np.quantile(points, np.linspace(0.002, 0.998, 17))
    center, width = ranked[8], (ranked[12] - ranked[4]) or np.ptp(ranked) or 1.0
    low, high = np.arcsinh((ranked[[0, -1]] - center) / width)
    reach = np.linspace(low, high, 17)
    even = np.concatenate([ranked[:1], center + width * np.sinh(reach[1:-1]), ranked[-1:]])
    knots, steps = np.sort(np.append(ranked, even[1:-1])), np.linspace(0, 1, 17)
    levels = 0.6 * np.interp(knots, ranked, steps) + 0.4 * np.interp(knots, even, steps)
    # Equal knots still need different levels.
    levels += 1e-9 * np.arange(len(knots))
    return knots, (levels - levels[0]) / np.ptp(levels)


class ByNodes(Integral):
    """For any density: its values at Sobol's points, spread as each hidden column's predictive is, but wider."""

    chunk, exact = 8, False

    def __init__(self, target: Target, known: list[int]) -> None:
        super().__init__(target, known)
        self.first = min(64 * 4 ** (len(self.hidden) - 1), 1024)
        # Later stages are left out where they would take many seconds for each point.
        work = self.first * _REPLICATES * len(target.density.atoms.weight)
        self.n_stages = 1 + sum(work * 6**stage < 1e10 for stage in (1, 2, 3))
        self._rules: dict[int, tuple[Array, Array]] = {}

    def _column(self, j: int, u: Array) -> tuple[Array, Array]:
        """Values of a column for these uniforms, and the log of the slope of that map."""
        target, axis, half = self.target, self.target.axis(j), 0.5 * self.target.discrete[j]
        lower, upper = axis.forward(np.array([end[j] for end in target.bounds])) + np.array([-half, half])
        pilot = axis.forward(target.pilot[:, j]) + half * np.linspace(-1, 1, len(target.pilot))
        knots, levels = _spread_like(pilot)
        at, span = np.clip(np.searchsorted(levels, (u - 0.1) / 0.8) - 1, 0, len(knots) - 2), knots[-1] - knots[0]
        t, slope = np.interp((u - 0.1) / 0.8, levels, knots), (np.diff(knots) / np.diff(levels))[at] / 0.8
        for v, start, end, side in [(u / 0.1, knots[0], lower, -1), ((1 - u) / 0.1, knots[-1], upper, 1)]:
            out = v < 1
            if abs(end - start) < 3 * span:
                t[out], slope[out] = end + (start - end) * v[out] ** 3, 30 * abs(start - end) * v[out] ** 2
            else:
                t[out], slope[out] = start + side * span / 4 * (1 / v[out] - 1), 2.5 * span / v[out] ** 2
        x = np.round(axis.inverse(t)) if half else axis.inverse(t)
        with np.errstate(divide="ignore"):
            return x, np.log(slope * ((lower <= t) & (t <= upper))) - axis.log_slope(x)

    def _nodes(self, u: Array) -> tuple[Array, Array]:
        values, log_slopes = zip(*(self._column(j, u[:, i]) for i, j in enumerate(self.hidden)), strict=True)
        return np.column_stack(values), np.sum(log_slopes, axis=0)

    def estimate(self, points: Array, stage: int) -> tuple[Array, Array]:
        size = _power_of_two(self.first * 6**stage)
        if stage not in self._rules:
            u = [_sobol(size, len(self.hidden), stage * _REPLICATES + seed) for seed in range(_REPLICATES)]
            self._rules[stage] = self._nodes(np.concatenate(u))
        (nodes, log_weight), n_draws = self._rules[stage], self.target.n_draws
        step, replicates = min(_power_of_two(2**22 / n_draws), len(nodes)), []
        for point in points:
            means = []
            for start in range(0, len(nodes), step):
                part = slice(start, start + step)
                values = self.target.log_draws(self._rows(point, nodes[part])) + log_weight[part]
                means.append(log_mean(values.reshape(n_draws, -1, min(size, step)).T))
            replicates.append(log_mean(np.concatenate(means).reshape(_REPLICATES, -1, n_draws).swapaxes(0, 1)))
        return _combine(np.stack(replicates, axis=2), False)

    def sample(self, point: Array, n: int, rng: np.random.Generator) -> Array:
        """By resampling weighted points, whose effective number is several times ``n``."""
        rows, log_weight = np.empty((0, self.target.dim)), np.empty(0)
        for _ in range(200):
            nodes, log_slope = self._nodes(rng.uniform(1e-12, 1 - 1e-12, (max(2 * n, 8192), len(self.hidden))))
            fresh = self._rows(point, nodes)
            found = self.target.logpdf(fresh) + log_slope
            rows, log_weight = np.vstack([rows, fresh[found > -np.inf]]), np.append(log_weight, found[found > -np.inf])
            if len(rows) and ((weight := special.softmax(log_weight)) ** 2).sum() * (4 * n + 100) < 1:
                return np.asarray(rng.choice(rows, n, p=weight))
        raise RunawayError("the conditional is too concentrated to sample: sample fewer, or condition on more columns")


def integral_of(target: Target, known: list[int]) -> Integral:
    """The best way to integrate that the family's abilities allow."""
    if len(known) == target.dim:
        return Integral(target, known)
    if target.only_components and target.density.kernel().cell_sampler() is not None:
        return ByComponents(target, known)
    return ByNodes(target, known)
