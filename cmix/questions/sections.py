"""The predictive density of some columns, given the values of others. Any that remain are integrated."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from cmix.constraints.base import Constraint
from cmix.densities.integrals import TOLERANCE
from cmix.densities.observed import cells_at, log_ratio
from cmix.densities.regions import conditional_probability
from cmix.description import Array
from cmix.errors import InputError, MassWarning, warn
from cmix.numerics.summaries import log_mean
from cmix.questions.columns import Known
from cmix.questions.tables import (
    COARSE,
    FINE,
    MEDIUM,
    PANELS,
    Line,
    Table,
    finer_knots,
    line_through,
    place_knots,
    quadrature_rule,
)
from cmix.questions.tails import ExactTails, Tails
from cmix.questions.target import Target
from cmix.running.progress import in_chunks

#: A band is made from this many draws, where each has to be integrated by sampling.
_BAND_DRAWS = 400
#: Where other columns are integrated or given, a table is relied on for the probabilities above this.
_BULK = 0.1


def _warn_if_rough(error: Array, what: str) -> None:
    if (rough := error > 2 * TOLERANCE).any():
        where = f" at {rough.sum():,} of {len(error):,} points" if len(error) > 1 else ""
        warn(
            f"{what} could not be integrated to 1%{where}, and may be off by {min(2 * error.max(), 1):.0%}. This "
            "happens far in a tail, where the region is thin, or with many columns to integrate: treat it as rough",
            MassWarning,
        )


class Section:
    def __init__(self, target: Target, columns: list[int], given: Mapping[int, float]) -> None:
        self.target, self.columns, self.given = target, columns, dict(given)
        self._values = np.array(list(given.values()), dtype=float)
        self.joint = Known(target, [*columns, *given])

    def only(self, columns: list[int]) -> "Section":
        return Section(self.target, columns, self.given)

    def thinned(self, most: int) -> "Section":
        return Section(self.target.thinned(most), self.columns, self.given) if most < self.target.n_draws else self

    @cached_property
    def _condition(self) -> Known:
        return Known(self.target, list(self.given))

    @property
    def is_line(self) -> bool:
        return len(self.columns) == 1 and not self.joint.hidden

    def _with_given(self, points: Array) -> Array:
        return np.column_stack([points, np.tile(self._values, (len(points), 1))])

    @cached_property
    def log_evidence(self) -> float:
        """The log predictive density of what is given."""
        if not self.given:
            return 0.0
        if not self.target.may_hold(list(self.given), self._values[None])[0]:
            return -np.inf
        if self.is_line and not self._condition.exact:
            total = float(self._table.log_total[0, 0])
            return total if total > -1e290 else -np.inf
        value, error = self._condition.log_predictive(self._values[None], TOLERANCE / 3)
        _warn_if_rough(error, "the density of the condition")
        return float(value[0])

    def logpdf(self, points: Array) -> Array:
        rows = self._with_given(points)
        value, error = self.joint.log_predictive(rows)
        if missed := self.joint.n_missed(rows[value == -np.inf]):
            warn(
                f"the marginal density is given as 0 at {missed:,} of {len(points):,} points, because no sampled value "
                "of the other columns was accepted. It may be small but positive there, far in a tail or where the "
                "region is thin: do not rely on its logarithm",
                MassWarning,
            )
        _warn_if_rough(error, "the marginal density")
        return value - self.log_evidence

    def outline(self, points: Array) -> Array:
        """The density at the least effort, for figures."""
        return np.exp(self.joint.log_predictive(self._with_given(points), np.inf)[0] - self.log_evidence)

    @cached_property
    def _for_bands(self) -> "Section":
        return self if self.joint.exact else self.thinned(_BAND_DRAWS)

    @cached_property
    def log_evidence_draws(self) -> Array:
        return (
            self._condition.log_draws(self._values[None], 2**25) if self.given else np.zeros((self.target.n_draws, 1))
        )

    def _check_each_draw(self) -> None:
        if n_empty := np.count_nonzero(self.log_evidence_draws == -np.inf):
            raise InputError(
                f"{n_empty:,} of the {self.target.n_draws:,} draws rule out the condition, and so have no answer of "
                "their own: give values nearer to the observations, or use the method without _draws"
            )

    def log_joint_draws(self, points: Array) -> Array:
        """Each draw's log density of these points together with what is given, as (draw, n)."""
        return self.joint.log_draws(self._with_given(points))

    def log_draws(self, points: Array) -> Array:
        """Each draw's own log density, as (draw, n)."""
        self._check_each_draw()
        return self.joint.log_draws(self._with_given(points), 2**25 / max(len(points) / 8, 1)) - self.log_evidence_draws

    def band(self, points: Array, levels: list[float]) -> Array:
        """Quantiles over the draws of each one's own density. A draw that rules out the condition has none."""
        section, out = self._for_bands, np.zeros((len(levels), len(points)))
        evidence = section.log_evidence_draws
        possible = evidence[:, 0] > -np.inf
        for part in in_chunks(len(points) if possible.any() else 0, 256):
            values = section.joint.log_draws(self._with_given(points[part]))
            out[:, part] = np.quantile(np.exp(values[possible] - evidence[possible]), levels, axis=0)
        return out

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        if not self.given:
            return self.target.sample(n, rng)[:, self.columns]
        if self.is_line:
            return self._table.quantile(rng.uniform(1e-300, 1, n), True).T
        return self._condition.sample(self._values, n, rng)[:, self.columns]

    @cached_property
    def pilot(self) -> Array:
        """Points that say where the mass lies."""
        return self.sample(2048, np.random.default_rng(0)) if self.given else self.target.pilot[:, self.columns]

    @cached_property
    def _line(self) -> Line:
        """The predictive density of one column."""
        if self.target.dim == 1:
            return line_through(self.target, np.zeros(1), 0, self.target.pilot[:, 0], 0.0)
        return self._slice() if self.is_line else self._integrated_line()

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        return place_knots(self._line, FINE if self.target.dim == 1 else MEDIUM if self.is_line else COARSE)

    @cached_property
    def _table(self) -> Table:
        knots, heights = self._knots
        return Table(self._line, knots, heights[None])

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """Values of the one column, and log weights, that integrate each draw."""
        return quadrature_rule(self._line, finer_knots(self._line, *place_knots(self._line, PANELS)))

    @property
    def tails(self) -> Tails:
        """The predictive distribution function, as their mean."""
        return self.draw_tails if self.target.dim == 1 else self._table

    @cached_property
    def draw_tails(self) -> Tails:
        """Each draw's distribution function."""
        if self.target.dim == 1 and ExactTails.applies(self.target):
            return ExactTails(self.target)
        return self.tabulate_draws()

    def tabulate_draws(self) -> Tails:
        """The same from a table. It is the quicker for hundreds of values, by far if each tail is a quadrature."""
        self._check_each_draw()
        line, (knots, heights) = self._line, self._knots
        knots = knots if self.target.dim == 1 else finer_knots(line, knots, heights)
        return Table(line, knots, self.log_joint_draws(knots[:, None]) - line.axis.log_slope(knots))

    def _log_tail(self, x: Array, above: bool, pooled: bool) -> Array:
        """By the integrator, which keeps its relative accuracy however far out x lies."""
        (column,), far = self.columns, np.full(len(x), np.inf)
        x = np.floor(x) + above if self.target.discrete[column] else x
        ends, out = (x, far) if above else (-far, x), np.zeros((1 if pooled else self.target.n_draws, len(x)))
        for part in in_chunks(len(x), 64):
            lower, upper = ends[0][part], ends[1][part]
            # Two equal ends would be read as an exact value.
            empty = lower == upper
            values, error = self._condition.log_between(
                self._values, column, (np.where(empty, -np.inf, lower), np.where(empty, np.inf, upper)), pooled
            )
            _warn_if_rough(np.where((values > -np.inf).any(axis=0), error / (1 if pooled else 10), 0), "the tail")
            values = log_mean(values) - self.log_evidence if pooled else log_ratio(values, self.log_evidence_draws)
            out[:, part] = np.where(empty, -np.inf, np.minimum(values, 0))
        return out

    def cdf_draws(self, x: Array) -> Array:
        if self.target.dim == 1:
            return self.draw_tails.cdf(x, False)
        return special.expit(self._log_odds(x))

    def _log_odds(self, x: Array) -> Array:
        """Of a value at or below x in each draw. The two sides are measured alike, so that they add up to 1."""
        self._check_each_draw()
        return np.maximum(self._log_tail(x, False, False), -1e300) - np.maximum(self._log_tail(x, True, False), -1e300)

    def log_sf(self, x: Array, pooled: bool) -> Array:
        """The log probability above each x, as (draw, n), or if ``pooled`` (1, n)."""
        if self.target.dim == 1:
            return self.draw_tails.log_sf(x, pooled)
        if not pooled:
            values = special.log_expit(-self._log_odds(x))
            return np.where(values > -1e290, values, -np.inf)
        out = self._table.log_sf(x, True)
        far = out[0] < np.log(_BULK)
        out[:, far] = self._log_tail(x[far], True, True)
        return out

    def hazard(self, x: Array, pooled: bool) -> Array:
        """(draw, n), or if ``pooled`` (1, n). A count is reached by every value above the one before it."""
        before = x - self.target.discrete[self.columns[0]]
        # In several columns a draw's mass may be sampled. Its error cancels, if the tail is divided by it too.
        alike = not pooled and self.target.dim > 1
        log_reached = self._log_tail(before, True, False) if alike else self.log_sf(before, pooled)
        log_density, finite = np.full(log_reached.shape, -np.inf), np.isfinite(x)
        log_density[:, finite] = (self.logpdf if pooled else self.log_draws)(x[finite, None])
        with np.errstate(over="ignore"):
            return np.exp(log_density - np.maximum(log_reached, -1e300))

    def probability(self, region: Constraint) -> Array:
        """Each draw's probability of a region of all the columns, given the known ones."""
        self._check_each_draw()
        return conditional_probability(
            self.target.seen, region, cells_at(self.target.dim, list(self.given), self._values[None])
        )

    def log_levels(self, masses: Array) -> Array:
        """The log densities above which these shares of the mass lie."""
        points, repeats = np.unique(self.sample(2**14, np.random.default_rng(0)), axis=0, return_inverse=True)
        with np.errstate(divide="ignore"):
            heights = np.log(self.thinned(_BAND_DRAWS).outline(points))
        return np.asarray(np.quantile(heights[repeats.ravel()], 1 - masses, method="lower"))

    def _slice(self) -> Line:
        (column,), row = self.columns, np.zeros(self.target.dim)
        row[list(self.given)] = self._values
        # Whatever the region, the unconstrained conditional shows where the narrow components lie.
        latent, points = Known(Target(self.target.density, True), list(self.given)), self.target.pilot[:, column]
        if latent.exact and latent.log_predictive(self._values[None])[0][0] > -np.inf:
            own = latent.sample(self._values, 2048, np.random.default_rng(0))[:, [column]]
            points = np.append(points[:512], own[self.target.may_hold([column], own), 0])
        return line_through(self.target, row, column, points, self.log_evidence if self._condition.exact else None)

    def _integrated_line(self) -> Line:
        (column,), checked = self.columns, False
        low, high = np.quantile(self.pilot, [0.001, 0.999])

        def log_density(x: Array) -> Array:
            nonlocal checked
            # Far tails are the costliest to integrate well, and hold too little mass to need it.
            rows, bulk, value = self._with_given(x[:, None]), (low <= x) & (x <= high), np.empty(len(x))
            value[~bulk] = self.joint.log_predictive(rows[~bulk], np.inf)[0]
            value[bulk], error = self.joint.log_predictive(rows[bulk], 8 * TOLERANCE)
            # The first knots follow the mass, so their typical error is that of the distribution function.
            if not checked and len(error):
                _warn_if_rough(np.median(error, keepdims=True) / 4, "the marginal distribution")
            checked = True
            return value

        lower, upper = (float(end[column]) for end in self.target.bounds)
        discrete, axis = bool(self.target.discrete[column]), self.target.axis(column)
        return Line(log_density, lower, upper, discrete, self.pilot[:, 0], np.empty(0), axis, self.log_evidence)
