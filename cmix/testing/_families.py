"""The laws of a component family."""

from typing import Any

import numpy as np
from hypothesis import strategies
from numpy.typing import ArrayLike
from scipy.special import expit

from cmix.data.columns import Columns
from cmix.data.domain import check_support, in_support
from cmix.data.summary import summarise
from cmix.data.tables import as_points
from cmix.description import Array
from cmix.families.base import ComponentFamily, bind_family, check_is_family, fixed_dimension
from cmix.numerics.student import Student
from cmix.testing._laws import for_all, require, require_mean_zero, valid_values

_DRAWS = 20_000


def check_family(family: ComponentFamily, *, dim: int | None = None, data: ArrayLike | None = None) -> None:
    """Check that a family's methods describe one model. Raises ``BrokenLaw``, which names the law.

    ``dim`` is the number of coordinates, 1 unless the family says otherwise. ``data`` gives rows to
    which a default prior is suited. The laws are listed in docs/extending.md.

    Examples
    --------
    >>> import cmix
    >>> from cmix.testing import check_family
    >>> check_family(cmix.PoissonGamma(shape=2, rate=1))
    """
    check_is_family(family)
    dim = dim or fixed_dimension(family) or 1
    rows = _example_rows(family._columns(dim)) if data is None else as_points(data, None)
    columns = family._columns(rows.shape[1])
    if columns.transformed:
        check_support(columns.wrap(rows), family, None)
    summary = summarise(columns.wrap(rows), False, None, columns)
    laws = _Laws(family, valid_values(lambda: bind_family(family, summary)))
    seeds, sizes = strategies.integers(0, 2**32), strategies.integers(1, 12)
    for_all(25, laws.are_pure, seeds, sizes)
    for_all(6, laws.density_matches_draws, seeds, shrink=False)
    for_all(6, laws.update_follows_bayes, seeds, strategies.integers(1, 5), shrink=False)
    if laws.kernel.conjugate:
        for_all(25, laws.marginal_is_a_product, seeds, sizes)
        for_all(6, laws.predictive_matches_marginal, seeds, strategies.integers(0, 5), shrink=False)


def _example_rows(columns: Columns) -> Array:
    """Rows on the transformed scale span less, so that draws from a prior suited to them stay within precision."""
    least, most = columns.forward(np.array([columns.lower, columns.upper]))
    span = np.array([1 if chain else 10 for chain in columns.transforms])
    lower = np.where(np.isfinite(least), least, np.fmin(most, span / 2) - span)
    rows = np.random.default_rng(0).uniform(lower, np.fmin(lower + span, most), (30, len(span)))
    return columns.inverse(np.where(columns.whole, np.round(rows), rows))


class _Laws:
    def __init__(self, family: ComponentFamily, kernel: Any) -> None:
        self.family, self.kernel = family, kernel

    def prior(self, n: int, seed: int) -> Array:
        return self.kernel.posterior_draws(np.zeros((n, self.kernel.n_statistics)), seed)  # type: ignore[no-any-return]

    def points(self, seed: int, n: int) -> Array:
        """n points of one component from the prior."""
        X = self.kernel.points_from(self.prior(1, seed), [n], seed + 1)
        detail = f"draw gave a point that support={self.family.support} and discrete={self.family.discrete} rule out"
        require(in_support(self.family, X), "draws lie in the support", detail)
        return X  # type: ignore[no-any-return]

    def are_pure(self, seed: int, n: int) -> None:
        kernel, X, theta = self.kernel, self.points(seed, n), self.prior(n, seed)
        detail = "draw_posterior or draw gave other values from the same rng: use only the rng that is passed"
        require(np.array_equal(X, self.points(seed, n)), "the rng decides the draws", detail)
        order = np.random.default_rng(seed).permutation(n)
        methods = [("statistics", lambda rows: kernel.statistics_of(rows).T, X), ("log_base", kernel.log_base_of, X)]
        methods += [("natural", kernel.natural_of, theta)]
        methods += [("log_marginal", kernel.log_marginal_of, kernel.statistics_of(X).T)] * kernel.conjugate
        for name, method, rows in methods:
            singly = np.concatenate([method(row[None]) for row in rows])
            detail = f"{name} gave other values for a batch than for its rows one at a time"
            require(np.allclose(method(rows[order]), singly[order], rtol=1e-9), "rows do not affect each other", detail)

    def density_matches_draws(self, seed: int) -> None:
        """For densities f and g, E_f[g / (f + g)] = E_g[f / (f + g)]; here g is a known one."""
        eta, own = self.kernel.natural_of(self.prior(1, seed))[0], self.points(seed, 2 * _DRAWS)
        columns, rng = self.family._columns(self.kernel.dim), np.random.default_rng(seed)
        known = Student(columns.forward(own[_DRAWS:]), columns.whole)

        def log_ratio(X: Array) -> Array:
            possible, ratio = columns.holds(X).all(axis=1), np.full(len(X), -np.inf)
            X = X[possible]
            log_known = known.log_density(columns.forward(X)) + columns.log_jacobian(X)
            ratio[possible] = eta @ self.kernel.statistics_of(X) + self.kernel.log_base_of(X) - log_known
            return ratio

        other = columns.inverse(known.points(rng.random((_DRAWS, own.shape[1] + 1))))
        sides = expit(-log_ratio(own[:_DRAWS])) - expit(log_ratio(other))
        detail = "natural . statistics + log_base is not the normalised log density of what draw returns"
        require_mean_zero(sides, "the density matches the draws", detail)

    def update_follows_bayes(self, seed: int, n: int) -> None:
        """The parameters that made some data, and a posterior draw given those data, are exchangeable."""
        kernel, theta = self.kernel, self.prior(_DRAWS, seed)
        T = kernel.statistics_of(kernel.points_from(theta, np.full(_DRAWS, n), seed + 1))
        totals = T.reshape(-1, _DRAWS, n).sum(axis=2).T
        before, after = kernel.natural_of(theta), kernel.natural_of(kernel.posterior_draws(totals, seed + 2))
        center = np.median([*before, *after], axis=0)
        gaps = np.column_stack(
            [after - before, np.abs(after - center) - np.abs(before - center), ((after - before) * totals).sum(axis=1)]
        )
        for gap in gaps.T:
            detail = f"draw_posterior, given {n} point(s), does not follow from the prior (zero totals) and the density"
            require_mean_zero(np.sign(gap), "the posterior update follows Bayes' rule", detail)

    def marginal_is_a_product(self, seed: int, n: int) -> None:
        kernel, items = (
            self.kernel,
            np.random.default_rng(seed).permutation(self.kernel.statistics_of(self.points(seed, n)).T),
        )
        totals = np.vstack([np.zeros(kernel.n_statistics), items.cumsum(axis=0)])
        marginal = kernel.log_marginal_of(totals)
        require(
            abs(marginal[0]) < 1e-8,
            "no data have marginal likelihood 1",
            f"log_marginal of zero totals is {marginal[0]:g}",
        )
        predictive = np.diag(kernel.predictive().log_predictive_of(items, totals[:-1]))
        detail = "the predictives of points taken one at a time do not multiply to their marginal likelihood"
        require(
            np.isclose(predictive.sum(), marginal[-1], rtol=1e-6, atol=1e-6),
            "the marginal is a product of predictives",
            detail,
        )

    def predictive_matches_marginal(self, seed: int, n: int) -> None:
        """The same identity of two densities, now the posteriors before and after one more point."""
        kernel, items = self.kernel, self.kernel.statistics_of(self.points(seed, n + 1)).T
        totals = np.array([items[1:].sum(axis=0), items.sum(axis=0)])
        predictive = np.diff(kernel.log_marginal_of(totals))
        before, after = (
            kernel.natural_of(kernel.posterior_draws(np.tile(given, (_DRAWS, 1)), seed + 2 + i)) @ items[0] - predictive
            for i, given in enumerate(totals)
        )
        detail = f"given {n} point(s), log_marginal implies another predictive density than draw_posterior does"
        require_mean_zero(expit(before) - expit(-after), "the predictive matches the marginal", detail)
