"""The predictive density of some columns, given the values of others. Any that remain are integrated."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from cmix.densities.integrals import TOLERANCE
from cmix.description import Array
from cmix.errors import MassWarning, warn
from cmix.questions.columns import Known
from cmix.questions.tables import COARSE, MEDIUM, Line, Table, line_through, place_knots, tails_of
from cmix.questions.tails import Tails
from cmix.questions.target import Target
from cmix.running.progress import in_chunks

#: A band is made from this many draws, where each has to be integrated by sampling.
_BAND_DRAWS = 400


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
        self._joint = Known(target, [*columns, *given])

    def thinned(self, most: int) -> "Section":
        return Section(self.target.thinned(most), self.columns, self.given) if most < self.target.n_draws else self

    @cached_property
    def _condition(self) -> Known:
        return Known(self.target, list(self.given))

    @property
    def _is_line(self) -> bool:
        return len(self.columns) == 1 and not self._joint.hidden

    def _with_given(self, points: Array) -> Array:
        return np.column_stack([points, np.tile(self._values, (len(points), 1))])

    @cached_property
    def log_evidence(self) -> float:
        """The log predictive density of what is given."""
        if not self.given:
            return 0.0
        if not self.target.may_hold(list(self.given), self._values[None])[0]:
            return -np.inf
        if self._is_line and not self._condition.exact:
            total = float(self._table.log_total[0, 0])
            return total if total > -1e290 else -np.inf
        value, error = self._condition.log_predictive(self._values[None], TOLERANCE / 3)
        _warn_if_rough(error, "the density of the condition")
        return float(value[0])

    def logpdf(self, points: Array) -> Array:
        rows = self._with_given(points)
        value, error = self._joint.log_predictive(rows)
        if missed := self._joint.n_missed(rows[value == -np.inf]):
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
        return np.exp(self._joint.log_predictive(self._with_given(points), np.inf)[0] - self.log_evidence)

    @cached_property
    def _for_bands(self) -> "Section":
        return self if self._joint.exact else self.thinned(_BAND_DRAWS)

    @cached_property
    def _log_evidence_draws(self) -> Array:
        return (
            self._condition.log_draws(self._values[None], 2**25) if self.given else np.zeros((self.target.n_draws, 1))
        )

    def band(self, points: Array, levels: list[float]) -> Array:
        """Quantiles over the draws of each one's own density. A draw that rules out the condition has none."""
        section, out = self._for_bands, np.zeros((len(levels), len(points)))
        evidence = section._log_evidence_draws
        possible = evidence[:, 0] > -np.inf
        for part in in_chunks(len(points) if possible.any() else 0, 256):
            values = section._joint.log_draws(self._with_given(points[part]))
            out[:, part] = np.quantile(np.exp(values[possible] - evidence[possible]), levels, axis=0)
        return out

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        if not self.given:
            return self.target.sample(n, rng)[:, self.columns]
        if self._is_line:
            return self._table.quantile(rng.uniform(1e-300, 1, n), True).T
        return self._condition.sample(self._values, n, rng)[:, self.columns]

    @cached_property
    def pilot(self) -> Array:
        """Points that say where the mass lies."""
        return self.sample(2048, np.random.default_rng(0)) if self.given else self.target.pilot[:, self.columns]

    @cached_property
    def tails(self) -> Tails:
        return tails_of(self.target) if self.target.dim == 1 else self._table

    @cached_property
    def _table(self) -> Table:
        line = self._slice() if self._is_line else self._integrated_line()
        knots, heights = place_knots(line, MEDIUM if self._is_line else COARSE)
        return Table(line, knots, heights[None])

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
            value[~bulk] = self._joint.log_predictive(rows[~bulk], np.inf)[0]
            value[bulk], error = self._joint.log_predictive(rows[bulk], 8 * TOLERANCE)
            # The first knots follow the mass, so their typical error is that of the distribution function.
            if not checked and len(error):
                _warn_if_rough(np.median(error, keepdims=True) / 4, "the marginal distribution")
            checked = True
            return value

        lower, upper = (float(end[column]) for end in self.target.bounds)
        discrete, axis = bool(self.target.discrete[column]), self.target.axis(column)
        return Line(log_density, lower, upper, discrete, self.pilot[:, 0], np.empty(0), axis, self.log_evidence)
