"""Distribution functions in one dimension, from the mass on either side of a point, and their inverses."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cmix.densities.masses import Batch
from cmix.densities.pieces import Pieces, has_pieces
from cmix.description import Array
from cmix.numerics.summaries import log_mean
from cmix.questions.target import Target
from cmix.running.progress import in_chunks

_LARGEST, _SIGN = np.finfo(float).max, np.iinfo(np.int64).min


class Tails:
    """Several distributions, one for each draw. The predictive is their mean.

    ``lower`` and ``upper`` are each one's least and greatest value, as (draw, 1). ``landmarks`` are a few values
    among the bulk of the mass, in order.
    """

    discrete: bool
    lower: Array
    upper: Array
    landmarks: Array

    def log_tail(self, x: Array, above: bool) -> Array:
        """log P(X <= x), or log P(X > x), as (draw, n). ``x`` is (draw, n) or (1, n), and whole for counts."""
        raise NotImplementedError

    def cdf(self, x: Array, pooled: bool) -> Array:
        """(draw, n), or if ``pooled`` (1, n)."""
        out = np.empty((1 if pooled else len(self.lower), len(x)))
        for part in in_chunks(len(x), self._chunk):
            values = np.exp(self.log_tail((np.floor(x[part]) if self.discrete else x[part])[None], False))
            values = np.where(x[part] >= self.upper, 1, np.minimum(values, 1))
            out[:, part] = values.mean(axis=0) if pooled else values
        return out

    def log_sf(self, x: Array, pooled: bool) -> Array:
        """The log probability above each x, as (draw, n), or if ``pooled`` (1, n)."""
        out = np.empty((1 if pooled else len(self.lower), len(x)))
        for part in in_chunks(len(x), self._chunk):
            values = self.log_tail((np.floor(x[part]) if self.discrete else x[part])[None], True)
            values = np.where(x[part] >= self.upper, -np.inf, np.where(x[part] < self.lower, 0, np.minimum(values, 0)))
            out[:, part] = log_mean(values) if pooled else values
        return out

    def quantile(self, q: Array, pooled: bool) -> Array:
        """The least x whose cdf reaches q. Levels above a half are sought in the upper tail, which keeps its digits."""
        lower, upper = (self.lower.min(), self.upper.max()) if pooled else (self.lower, self.upper)
        out = np.atleast_2d(np.where(q == 0, lower, upper))
        for above in (False, True):
            columns = np.flatnonzero((q > 0) & (q < 1) & ((q > 0.5) == above))
            for part in in_chunks(len(columns), self._chunk):
                levels = q[columns[part]]
                out[:, columns[part]] = self._solve(np.log1p(-levels) if above else np.log(levels), above, pooled)
        return np.asarray(np.clip(out, lower, upper))

    @property
    def _chunk(self) -> int:
        return max(2**17 // len(self.lower), 8)

    def _solve(self, wanted: Array, above: bool, pooled: bool) -> Array:
        """False position on the log of the tail (the Illinois rule), with halving wherever that stalls."""
        sign = -1 if above else 1

        def rising(x: Array) -> Array:
            values = self.log_tail(x, above)
            return sign * (log_mean(values)[None] if pooled else values)

        ends = np.clip([self.lower.min() - self.discrete, self.upper.max()], -_LARGEST, _LARGEST)
        marks = np.concatenate([ends[:1], np.clip(self.landmarks, *ends), ends[1:]])
        # A count whose cdf equals q but for rounding has reached it.
        wanted = sign * wanted - 1e-12 * self.discrete
        heights = np.pad(rising(marks[None, 1:-1]), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        at = (heights[:, :, None] < wanted).sum(axis=1)
        low, high = marks[at - 1], marks[at]
        under, over = (np.take_along_axis(heights, at - i, axis=1) - wanted for i in (1, 0))
        last = np.zeros(low.shape)
        for step in range(300):
            half = _halfway(low, high)
            half = np.clip(np.floor(half), low + 1, high) if self.discrete else half
            unsettled = (low < half) & (half < high)
            if not len(columns := np.flatnonzero(unsettled.any(axis=0))):
                break
            with np.errstate(all="ignore"):
                x = low + (high - low) * under / (under - over)
                # Without a slope, move out from the landmarks by growing steps.
                reach = np.ptp(self.landmarks) * 2.0 ** min(step**2 / 4, 900)
                x = np.where(low == -_LARGEST, high - reach, np.where(high == _LARGEST, low + reach, x))
                x = np.where(np.isfinite(x) | (step > 12), x, low / 2 + high / 2)
                x = np.where(np.isinf(over) & (high < _LARGEST) & (step <= 12), low / 2 + high / 2, x)
            x = np.clip(np.round(x), low + 1, high - 1) if self.discrete else x
            x = np.where((low < x) & (x < high) & (step < 12 or step % 2 == 0), x, half)
            gap = np.zeros(x.shape)
            gap[:, columns] = rising(x[:, columns]) - wanted[columns]
            up, down = unsettled & (gap < 0), unsettled & (gap >= 0)
            under = np.where(up, gap, np.where(down & (last < 0), under / 2, under))
            over = np.where(down, gap, np.where(up & (last > 0), over / 2, over))
            found = unsettled & (np.abs(gap) < 1e-12) & (not self.discrete)
            low, high, last = np.where(up | found, x, low), np.where(down | found, x, high), up - 1.0 * down
        return high


def _halfway(low: Array, high: Array) -> Array:
    """The middle one of the doubles between two."""

    def ranks(bits: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.where(bits >= 0, bits, _SIGN - bits)

    a, b = (ranks(np.ascontiguousarray(end).view(np.int64)) for end in (low, high))
    return ranks((a >> 1) + (b >> 1) + (a & b & 1)).view(np.float64)


def landmarks_of(points: Array) -> Array:
    return np.unique(np.quantile(points, [0, 0.03, 0.25, 0.5, 0.75, 0.97, 1], method="nearest"))


class ExactTails(Tails):
    """A family with a distribution function, under a selection that is constant between its breaks."""

    def __init__(self, target: Target) -> None:
        density = target.seen
        self.target, self.discrete = target, bool(target.discrete[0])
        self.pieces = Pieces.of(density.constraint, density.columns, density.atoms.selection)
        used = self.pieces.log_chance > -np.inf
        self.lower = np.where(used, self.pieces.starts, np.inf).min(axis=1, keepdims=True)
        self.upper = np.where(used, self.pieces.ends, -np.inf).max(axis=1, keepdims=True)
        self.landmarks = landmarks_of(target.pilot)
        self._batches = density.atoms.batches(density.log_coefficients(latent=False), 2000)

    @staticmethod
    def applies(target: Target) -> bool:
        return target.seen.background is None and has_pieces(target.density.kernel(), target.constraint)

    def log_tail(self, x: Array, above: bool) -> Array:
        far = np.full(x.shape, np.inf)
        return (self._between(x + self.discrete, far) if above else self._between(-far, x)) - self._log_total

    @cached_property
    def _log_total(self) -> Array:
        return self._between(np.array([[-np.inf]]), np.array([[np.inf]]))

    def _between(self, lower: Array, upper: Array) -> Array:
        lower, upper = (np.broadcast_to(end, (self.target.n_draws, end.shape[1])) for end in (lower, upper))

        def one(batch: Batch) -> Array:
            return self.pieces.log_between(self.target.density.kernel(), batch, lower[batch.draws], upper[batch.draws])

        return np.concatenate(self.target.map(one, self._batches))
