"""A distribution for each draw, and every question that can be asked of one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import cmix.plot as plot
from cmix.constraints.base import Constraint, check_is_constraint, unknown_names
from cmix.data.cells import Cells
from cmix.data.covariates import Coding
from cmix.data.dataset import Dataset
from cmix.data.domain import Domain, check_within_turn
from cmix.data.groups import Label, find_group
from cmix.data.observations import Observations
from cmix.data.rows import Rows
from cmix.data.tables import as_points
from cmix.data.unpacking import unpack_query
from cmix.densities.density import Density
from cmix.densities.groups import GroupDraws
from cmix.densities.observed import Observed, pointwise
from cmix.densities.regions import probability
from cmix.description import Array, number, whole_number
from cmix.errors import InputError
from cmix.numerics.summaries import evenly, tail_levels
from cmix.plot import _groups, _regression
from cmix.posterior.asking import CheckedFunction, Column, as_given, read_levels, read_values
from cmix.posterior.comparison import Comparison
from cmix.posterior.row_by_row import Asks, row_by_row
from cmix.questions.expectations import expectation
from cmix.questions.extrapolation import check_means, check_quantiles
from cmix.questions.levels import log_levels
from cmix.questions.sections import Section
from cmix.questions.views import View
from cmix.resources import check_memory
from cmix.running.progress import in_steps
from cmix.running.runs import generator


def _band(levels: list[float], log_values: Array) -> Array:
    """Kept in logs, because rows without density are filled with -inf."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.quantile(np.exp(log_values), levels, axis=0)))


class Distribution:
    """A distribution for each draw: a posterior, and what its ``within``, ``marginal`` and ``conditional`` return.

    A method that ends in ``_draws`` answers for each draw, as (chain, draw, ...), which is the posterior of that
    property of the population. The others describe the next observation. For counts, "density" means probability
    mass. Wherever ``latent=True`` is accepted, it asks for the population before truncation or selection.

    After a fit with groups it describes them all together, in proportion to their rows. ``groups=`` takes one label,
    or one for each row, and then each row is answered for its own group. After a fit with covariates a question needs
    them: ``covariates=`` takes one row, or one for each row, and ``given`` keeps one for any further question.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(10, 2, 4000)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
    >>> isinstance(posterior, cmix.Distribution), isinstance(posterior.within(cmix.Interval(12)), cmix.Distribution)
    (True, True)
    """

    _view: View
    _parent: "Distribution | None" = None

    def __init__(self, view: View, parent: "Distribution | None" = None) -> None:
        """``parent`` is asked whether the latent density can be trusted."""
        self._view, self._parent = view, parent

    def __repr__(self) -> str:
        view = self._view
        given = f" given {self._given}" if view.given else ""
        region = "" if view.region is None else f" within {view.region!r}"
        return f"<{'latent ' * view.latent}predictive distribution of {list(self._names)}{given}{region}>"

    @row_by_row(Asks.ROWS)
    def logpdf(
        self, X: ArrayLike | Observations, latent: bool = False, *, groups: Any = None, covariates: Any = None
    ) -> Array:
        """The log posterior predictive density at each row: normalised on the constraint, -inf outside.

        For ``Observations`` it is each row's log likelihood as it was observed, for one copy.
        A large fit of Gaussians leaves out distant components, which changes a result by less than 0.002.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.abs(np.random.default_rng(0).normal(size=500))
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(0)).fit(x, draws=200, rng=0)
        >>> posterior.logpdf([-1, 1]).round()
        array([-inf,  -1.])
        """
        view = self._asked_of_rows(latent)
        if not view.is_whole:
            with in_steps():
                return view.section.logpdf(self._points(X))
        target, rows = view.target, self._matched(X, latent)
        if isinstance(rows, Cells):
            return Observed(target.density, rows, target.latent).logpdf()
        return target.density.logpdf(rows, target.latent)

    @row_by_row(Asks.ROWS)
    def pdf(
        self, X: ArrayLike | Observations, latent: bool = False, *, groups: Any = None, covariates: Any = None
    ) -> Array:
        """The posterior predictive density at each row: normalised on the constraint, 0 outside.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.pdf([0, 5]).round(1)
        array([0.4, 0. ])
        """
        return np.exp(self.logpdf(X, latent))

    @row_by_row(Asks.ROWS, axis=2)
    def logpdf_draws(
        self, X: ArrayLike | Observations, latent: bool = False, *, groups: Any = None, covariates: Any = None
    ) -> Array:
        """Each draw's log density at each row, as (chain, draw, n).

        Returns
        -------
        array of shape (chain, draw, n)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.logpdf_draws([-1, 0, 1]).shape
        (4, 200, 3)
        """
        view = self._asked_of_rows(latent)
        if view.is_whole:
            return self._by_chain(pointwise(view.target.density, self._matched(X, latent), view.target.latent))
        points = self._points(X)
        self._check_room(len(points))
        return self._by_chain(view.section.log_draws(points))

    @row_by_row(Asks.ROWS)
    def pdf_band(
        self, X: ArrayLike, level: float = 0.95, latent: bool = False, *, groups: Any = None, covariates: Any = None
    ) -> tuple[Array, Array]:
        """The pointwise central credible band of the density, as (lower, upper).

        Returns
        -------
        lower, upper : arrays of shape (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> lower, upper = posterior.pdf_band([0], level=0.9)
        >>> print(lower < posterior.pdf([0]), posterior.pdf([0]) < upper)
        [ True] [ True]
        """
        view, levels = self._asked_of_rows(latent), tail_levels(level)
        if view.is_whole:
            target, rows = view.target, self._matched(X, latent)
            lower, upper = np.exp(pointwise(target.density, rows, target.latent, partial(_band, levels), 2))
        else:
            with in_steps():
                lower, upper = view.section.band(self._points(X), levels)
        return lower, upper

    @row_by_row(Asks.A_POINT)
    def sample(
        self, n: int = 1, latent: bool = False, rng: Any = None, *, groups: Any = None, covariates: Any = None
    ) -> NDArray[Any]:
        """``n`` independent predictive points, as (n, columns), or (n,) for one column. Counts are integers.

        Returns
        -------
        array of shape (n, columns) or (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 2]], 1000)
        >>> posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, draws=200, rng=0)
        >>> posterior.sample(5, rng=0).shape
        (5, 2)
        """
        view, rng, n = self._asked(latent), generator(rng), whole_number("n", n, 0)
        check_memory(n * (view.dim + 4), f"{n:,} points", "sample fewer at a time")
        return self._as_given(view.section.sample(n, rng))

    @row_by_row(Asks.ROWS, axis=1)
    def impute(
        self,
        rng: Any = None,
        *,
        X: ArrayLike | Observations | None = None,
        max_draws: int | None = None,
        latent: bool = False,
        groups: Any = None,
        covariates: Any = None,
    ) -> NDArray[Any]:
        """Draws of the true value of each fitted row, or of each row of ``X``.

        There is one for each draw of each chain, or for ``max_draws`` evenly spaced ones. A counted row gets the
        value of one copy, and an exact cell keeps its own.

        Returns
        -------
        array of shape (draw, n, dim), or (draw, n) in one dimension

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> values = posterior.impute(0, X=cmix.Observations(lower=[12], upper=[np.inf]), max_draws=50)
        >>> values.shape, bool(values.min() >= 12)
        ((50, 1), True)
        """
        view = self._asked_of_rows(latent)
        if not view.is_whole or (X is None and (view.data is None or view.region is not None)):
            raise InputError("impute needs whole rows: call it on the posterior, or pass X with all the fit's columns")
        target, rows = view.target, self._matched(X, latent)
        draws = evenly(target.n_draws, target.n_draws if max_draws is None else whole_number("max_draws", max_draws, 1))
        check_memory(4 * len(draws) * rows.shape[0] * view.dim, "the imputed values", "ask for fewer, with max_draws")
        if not isinstance(rows, Cells):
            return self._as_given(np.tile(np.asarray(rows.load(), dtype=float), (len(draws), 1, 1)))
        observed, seed = Observed(target.density.take(draws), rows, target.latent), int(generator(rng).integers(2**62))
        values = observed.values(seed, self._data.points() if X is None else np.nan)[1]
        if (lost := np.isnan(values).any(axis=(0, 2))).any():
            raise InputError(
                f"row {lost.argmax()} of X has no probability under some draws, so it has no value to impute: "
                "check that it meets the constraint and its own window, or drop it"
            )
        return self._as_given(np.ascontiguousarray(values))

    @in_steps()
    def probability(self, region: Constraint, latent: bool = False) -> Array:
        """The probability that a new observation falls in ``region``. A small one is right in relative terms.

        Returns
        -------
        array of shape (chain, draw)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> print(posterior.probability(cmix.Interval(8, 12)).mean().round(1))
        0.7
        """
        view, region = self._asked(latent), self._checked_region(region)
        if not view.given:
            return self._by_chain(probability(view.target.seen, view.lifted(region)))
        return self._by_chain(view.section.probability(view.lifted(region)))

    @in_steps()
    @row_by_row(Asks.VALUES)
    def cdf(self, x: ArrayLike, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """The predictive probability of a value at or below each ``x``, for one column.

        Angles are measured from the start of their turn.

        Returns
        -------
        array with the shape of ``x``

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.cdf([0, 5]).round(1)
        array([0.5, 1. ])
        """
        section, values = self._of_one_column("cdf", latent).section, self._values(x)
        return section.tails.cdf(values.ravel(), True).reshape(values.shape)[()]

    @in_steps()
    @row_by_row(Asks.VALUES, axis=2)
    def cdf_draws(self, x: ArrayLike, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """Each draw's distribution function at each ``x``, as (chain, draw, n).

        Returns
        -------
        array of shape (chain, draw, n)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.cdf_draws([0, 1]).shape
        (4, 200, 2)
        """
        section, values = self._of_one_column("cdf_draws", latent).section, self._values(x).ravel()
        self._check_room(len(values))
        return self._by_chain(section.cdf_draws(values))

    @in_steps()
    @row_by_row(Asks.VALUES)
    def sf(self, x: ArrayLike, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """The predictive probability of a value above each ``x``, for one column. It keeps its digits in the tail.

        Returns
        -------
        array with the shape of ``x``

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> print(posterior.sf(10).round(1), posterior.sf(30) > 0, 1 - posterior.cdf(30) > 1e-15)
        0.5 True False
        """
        section, values = self._of_one_column("sf", latent).section, self._values(x)
        return np.exp(section.log_sf(values.ravel(), True)).reshape(values.shape)[()]

    @in_steps()
    @row_by_row(Asks.VALUES, axis=2)
    def sf_draws(self, x: ArrayLike, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """Each draw's probability of a value above each ``x``: its survival function.

        Returns
        -------
        array of shape (chain, draw, n)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> print(posterior.sf_draws([8, 12]).mean(axis=(0, 1)).round(1))
        [0.8 0.2]
        """
        section, values = self._of_one_column("sf_draws", latent).section, self._values(x).ravel()
        self._check_room(len(values))
        return self._by_chain(np.exp(section.log_sf(values, False)))

    @in_steps()
    @row_by_row(Asks.VALUES)
    def hazard(self, x: ArrayLike, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """The predictive density at each ``x`` over the probability of reaching it, for one column.

        That is ``pdf(x) / sf(x)``, and for counts ``pdf(x) / sf(x - 1)``. It is 0 where there is no density.

        Returns
        -------
        array with the shape of ``x``

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> print(posterior.hazard(10).round(1))
        0.4
        """
        section, values = self._of_one_column("hazard", latent).section, self._values(x)
        return section.hazard(values.ravel(), True).reshape(values.shape)[()]

    @in_steps()
    @row_by_row(Asks.VALUES, axis=2)
    def hazard_draws(self, x: ArrayLike, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """Each draw's ``hazard`` at each ``x``.

        Returns
        -------
        array of shape (chain, draw, n)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> print(posterior.hazard_draws([10, 12]).mean(axis=(0, 1)).round(1))
        [0.4 0.8]
        """
        section, values = self._of_one_column("hazard_draws", latent).section, self._values(x).ravel()
        self._check_room(len(values))
        return self._by_chain(section.hazard(values, False))

    @in_steps()
    @row_by_row(Asks.LEVELS)
    def quantile(self, q: ArrayLike, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """The least value whose ``cdf`` reaches each ``q``, for one column. 0 and 1 give the ends of the support.

        Returns
        -------
        array with the shape of ``q``

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> posterior.quantile([0.025, 0.975]).round()
        array([-2.,  2.])
        """
        view, levels = self._of_one_column("quantile", latent), read_levels("q", q)
        found = view.section.tails.quantile(levels.ravel(), True)
        check_quantiles(view, levels.ravel(), found)
        return found.reshape(levels.shape)[()]

    @in_steps()
    @row_by_row(Asks.LEVELS, axis=2)
    def quantile_draws(
        self, q: ArrayLike, latent: bool = False, *, groups: Any = None, covariates: Any = None
    ) -> Array:
        """Each draw's quantile at each ``q``, as (chain, draw, n): the posterior of the population's quantile.

        Returns
        -------
        array of shape (chain, draw, n)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> np.quantile(posterior.quantile_draws(0.84), [0.05, 0.95]).round()
        array([1., 1.])
        """
        view, levels = self._of_one_column("quantile_draws", latent), read_levels("q", q).ravel()
        self._check_room(len(levels))
        found = view.section.draw_tails.quantile(levels, False)
        check_quantiles(view, levels, found)
        return self._by_chain(found)

    @in_steps()
    @row_by_row(Asks.NOTHING, axis=2)
    def mean_draws(self, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """Each draw's mean on the constraint. An angle counts from the start of its turn.

        An ``IdentifiabilityWarning`` says if it rests mostly on a range in which nothing was observed.

        Returns
        -------
        array of shape (chain, draw), or (chain, draw, column) for several columns

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> print(np.quantile(posterior.mean_draws(), 0.95).round())
        10.0
        """
        view = self._asked(latent)
        means = view.section_moments[0]
        check_means(view, means)
        return self._by_chain(as_given(means.copy(), whole=False))

    @in_steps()
    @row_by_row(Asks.NOTHING, axis=2)
    def std_draws(self, latent: bool = False, *, groups: Any = None, covariates: Any = None) -> Array:
        """Each draw's standard deviation on the constraint.

        Returns
        -------
        array of shape (chain, draw), or (chain, draw, column) for several columns

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> print(posterior.std_draws().mean().round(1))
        2.0
        """
        return self._by_chain(as_given(self._asked(latent).section_moments[1].copy(), whole=False))

    @in_steps()
    def expect_draws(self, f: Callable[[Array], ArrayLike], latent: bool = False) -> Array:
        """Each draw's mean of ``f(x)``.

        ``f`` takes rows as (n, columns), or (n,) for one column, and returns a finite number or array for each.

        Returns
        -------
        array of shape (chain, draw), followed by the shape of one row's value

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> restricted_mean = posterior.expect_draws(lambda x: np.minimum(x, 10))
        >>> print(restricted_mean.mean().round(1))
        9.2
        """
        function = CheckedFunction(f)
        means = expectation(self._asked(latent).section, function)
        return self._by_chain(means.reshape(len(means), *(function.shape or ())))

    @in_steps()
    def density_level(self, mass: ArrayLike, latent: bool = False) -> Array:
        """The density at or above which ``mass`` of the predictive lies: the edge of the smallest such region.

        Returns
        -------
        array with the shape of ``mass``

        Examples
        --------
        >>> import numpy as np, cmix
        >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 2]], 1000)
        >>> posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, draws=200, rng=0)
        >>> in_hot_spot = posterior.pdf(X) >= posterior.density_level(0.5)
        >>> print(in_hot_spot.mean().round(1))
        0.5
        """
        masses, view = read_levels("mass", mass, ends=False), self._asked(latent)
        levels = log_levels(view.target, masses.ravel()) if view.is_whole else view.section.log_levels(masses.ravel())
        return np.exp(levels).reshape(masses.shape)[()]

    @in_steps()
    def within(self, region: Constraint, latent: bool = False) -> "Distribution":
        """Each draw's distribution, given that the value lies in ``region``.

        Returns
        -------
        Distribution, which answers every question that this one does

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(10, 2, 4000)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, draws=200, rng=0)
        >>> survivors = posterior.within(cmix.Interval(lower=10))
        >>> print(survivors.sf([10, 12]).round(1))
        [1.  0.3]
        """
        view = self._asked(latent).within(self._checked_region(region))
        result = self._seen_as(view)
        if view.section.log_evidence == -np.inf:
            raise InputError(f"{region!r} has no mass given {self._given}: choose a region that the slice meets")
        return result

    def marginal(self, columns: Column | Sequence[Column], latent: bool = False) -> "Marginal":
        """The distribution of some columns, by name or by position here. The others are integrated on the region.

        Returns
        -------
        Marginal

        Examples
        --------
        >>> import numpy as np, cmix
        >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 2]], 1000)
        >>> posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, draws=200, rng=0)
        >>> print(posterior.marginal(1).std_draws().mean().round(1))
        1.4
        """
        several = np.iterable(columns) and not isinstance(columns, str)
        chosen = self._positions(columns if several else [columns])  # type: ignore[arg-type]
        return Marginal(replace(self._asked(latent), chosen=tuple(chosen)), self)

    @in_steps()
    def conditional(self, given: Mapping[Column, float], latent: bool = False) -> "Marginal":
        """The distribution of the other columns, given ``{column: value}``: a normalised slice of ``pdf``.

        Returns
        -------
        Marginal

        Examples
        --------
        >>> import numpy as np, cmix
        >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 2]], 1000)
        >>> posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, draws=200, rng=0)
        >>> print(posterior.conditional({0: 1}).quantile(0.5).round())
        1.0
        """
        if not hasattr(given, "items"):
            raise InputError(
                f"give a dict from columns to values, such as {{{self._names[0]!r}: 1.5}}, not {given!r:.60}"
            )
        view = self._asked(latent)
        values = dict(view.given)
        for j, (column, value) in zip(self._positions(key for key, _ in given.items()), given.items(), strict=True):
            if hasattr(value, "unit"):
                value = read_values(value, view.schema_of([j]))  # type: ignore[assignment]
            value = number(f"the value of column {column!r}", value)
            values[j] = float(view.target.wrap([j], np.array([value]))[0])
        if not (rest := tuple(j for j in view.columns if j not in values)):
            raise InputError("every column is given, so none is left to describe: give fewer, or call pdf")
        result = Marginal(replace(view, chosen=rest, given=values), self)
        if result._section.log_evidence == -np.inf:
            region = "the family's support" if view.target.constraint is None else repr(view.target.constraint)
            raise InputError(
                f"the condition {result.given} lies outside the region, {region}, or has no density: "
                "give values that an observation could have"
            )
        return result

    @property
    def covariates(self) -> tuple[str, ...]:
        """The covariates' names. A column of categories has one for each level but its first, as ``column[level]``."""
        covariates = self._view.density.summary.covariates
        return () if covariates is None else covariates.coding.names

    def given(self, row: Any) -> "Distribution":
        """The response's distribution at one row of covariates.

        Parameters
        ----------
        row : dict, row of a table, or values in the order of the fit's columns

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import numpy as np, cmix
        >>> rng = np.random.default_rng(0)
        >>> dose = rng.uniform(0, 5, 500)
        >>> model = cmix.Mixture(cmix.Regression(), weights=cmix.Dirichlet(1))
        >>> posterior = model.fit(2 * dose + rng.normal(size=500), covariates={"dose": dose}, draws=200, rng=0)
        >>> print(posterior.given({"dose": 3}).quantile([0.16, 0.5, 0.84]).round())
        [5. 6. 7.]
        """
        if len(covariates := self._coding.read(row)) != 1:
            raise InputError(
                f"given takes one row of covariates, not {len(covariates):,}: for many, pass them to a question, as in "
                "quantile(0.5, covariates=table)"
            )
        return self._at_covariates(covariates[0])

    @property
    def groups(self) -> tuple[Label, ...]:
        """The groups' labels: in the order of their categories if they have one, and otherwise sorted."""
        return () if self._view.groups is None else self._view.groups.labels

    def group(self, label: Any) -> "Distribution":
        """One group's distribution. Its draws line up with those of the others, so any difference has a posterior.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([3, 0], 300))
        >>> arms = np.repeat(["treated", "control"], 300)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=arms, draws=200, rng=0)
        >>> gain = posterior.group("treated").mean_draws() - posterior.group("control").mean_draws()
        >>> print(gain.mean().round())
        3.0
        """
        return self._in_group(self._position(label))

    def new_group(self) -> "Distribution":
        """The distribution of a group that has not been seen. In each draw it has weights of its own.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([3, 0], 300))
        >>> arms = np.repeat(["treated", "control"], 300)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=arms, draws=200, rng=0)
        >>> bool(posterior.new_group().mean_draws().std() > 5 * posterior.group("treated").mean_draws().std())
        True
        """
        _ = self._group_draws
        return self._seen_as(self._view.in_new_group())

    def compare(self, a: Any, b: Any) -> Comparison:
        """How the group ``a`` differs from the group ``b``.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(np.repeat([3, 0], 300))
        >>> arms = np.repeat(["treated", "control"], 300)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=arms, draws=200, rng=0)
        >>> print(posterior.compare("treated", "control").probability_greater.mean().round(1))
        1.0
        """
        self._check_given()
        return Comparison(self, self._position(a), self._position(b))

    @in_steps()
    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the density: a curve with its band, a pmf, a map, or pairs of marginals. See ``cmix.plot``.

        Groups are overlaid in one column, and get a small map each in two. After a fit with covariates it draws the
        response against one of them, which ``covariate=`` may name, with curves at some ``quantiles=``.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several panels

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
        >>> ax = posterior.within(cmix.Interval(lower=0)).plot(level=0.9)
        """
        view = self._view
        if self.covariates:
            return _regression.curves(self, ax, **options)
        if self.groups and len(view.columns) <= 2 and options.get("columns") is None:
            return (_groups.curves if len(view.columns) == 1 else _groups.maps)(self, ax, **options)
        if view.data is None or view.chosen is not None or view.region is not None or view.latent:
            return plot.marginal(Marginal(self._asked(options.pop("latent", False))), ax=ax, **options)
        return plot.density(self, ax=ax, **options)  # type: ignore[arg-type]

    @property
    def _density(self) -> Density:
        """For the figures of whole rows."""
        if not self._view.is_whole:
            raise InputError("this figure needs all the columns: call plot() on a marginal or a conditional")
        return self._view.target.seen

    @property
    def _data(self) -> Dataset:
        if self._view.data is None:
            raise InputError("this distribution has no observations: call its plot(), or pass rows")
        return self._view.data

    @property
    def _coding(self) -> Coding:
        if (covariates := self._view.density.summary.covariates) is None:
            raise InputError("this distribution has no covariates: ask the posterior of a fit that was given them")
        return covariates.coding

    def _at_covariates(self, covariates: Array) -> "Distribution":
        return self._seen_as(self._view.at_covariates(covariates))

    def _check_given(self) -> None:
        if self.covariates:
            names = [term.label for term in self._coding.terms if term.names]
            raise InputError(
                f"the answer depends on the covariates {names!r:.300}: call given(row) first, or pass covariates= to "
                "a question that takes them"
            )

    @property
    def _group_draws(self) -> GroupDraws:
        if self._view.groups is None:
            raise InputError("this distribution has no groups: ask the posterior of a fit that was given groups=")
        return self._view.groups

    def _position(self, label: Any) -> int:
        return find_group(self._group_draws.labels, label)

    def _in_group(self, group: int) -> "Distribution":
        return self._seen_as(self._view.in_group(group))

    def _seen_as(self, view: View) -> "Distribution":
        return (Marginal if isinstance(self, Marginal) else Distribution)(view, self)

    def _check_latent(self, latent: bool) -> None:
        """Warn if the density beyond the region is asked for and cannot be trusted."""
        if self._parent is not None:
            self._parent._check_latent(latent)

    def _asked(self, latent: bool) -> View:
        self._check_given()
        return self._asked_of_rows(latent)

    def _asked_of_rows(self, latent: bool) -> View:
        """For a question about rows, which bring any covariates with them."""
        if not latent or self._view.latent:
            return self._view
        self._check_latent(True)
        return self._view.before_selection

    def _of_one_column(self, method: str, latent: bool) -> View:
        self._check_one_column(method)
        return self._asked(latent)

    def _by_chain(self, flat: NDArray[Any]) -> NDArray[Any]:
        return flat.reshape(self._view.n_chains, len(flat) // self._view.n_chains, *flat.shape[1:])

    def _check_room(self, n: int) -> None:
        check_memory(self._view.density.atoms.n_draws * n, "the result", "pass fewer values at a time")

    def _name(self, j: int) -> Column:
        return j if self._view.schema.names is None else self._view.schema.names[j]

    @property
    def _names(self) -> tuple[Column, ...]:
        return tuple(map(self._name, self._view.columns))

    @property
    def _given(self) -> dict[Column, float]:
        return {self._name(j): value for j, value in self._view.given.items()}

    def _as_given(self, points: Array) -> NDArray[Any]:
        return as_given(points, bool(self._view.density.columns.whole[self._view.columns].all()))

    def _matched(self, X: ArrayLike | Observations | Rows | Cells | None, latent: bool = False) -> Rows | Cells:
        """``X`` with the fit's columns, units and coordinates, or else the fitted rows."""
        rows = self._unpacked(X, latent)
        if not (isinstance(rows, Cells) and rows.has_covariates):
            self._check_given()
        return rows

    def _unpacked(self, X: ArrayLike | Observations | Rows | Cells | None, latent: bool) -> Rows | Cells:
        view = self._view.before_selection if latent else self._view
        if isinstance(X, Rows | Cells):
            return X
        if X is not None:
            return unpack_query(X, view.dim, view.schema, Domain(view.density.family, view.target.constraint))
        return self._data.as_observed

    def _points(self, X: Any) -> Array:
        view = self._view
        if isinstance(X, Observations):
            raise InputError("a marginal takes points: pass Observations to the posterior, with NaN in other columns")
        return view.target.wrap(view.columns, as_points(X, len(view.columns), view.schema_of(view.columns)))

    def _values(self, x: ArrayLike) -> Array:
        """Arguments of a distribution function. The end of a turn is not its start here, as all lies below it."""
        column = self._view.density.columns.only(self._view.columns)
        values = read_values(x, self._view.schema_of(self._view.columns))
        return np.where(values == column.upper[0], values, column.wrap(values[..., None])[..., 0])

    def _checked_region(self, region: Constraint) -> Constraint:
        view = self._view
        if unknown := unknown_names(check_is_constraint("region", region)):
            raise InputError(f"the region must be known, but {', '.join(unknown)} has a prior: give it a number")
        region._check_columns(view.schema_of(view.columns), len(view.columns))
        check_within_turn(region, view.density.columns.only(view.columns))
        return region

    def _check_one_column(self, method: str) -> None:
        if len(self._names) > 1:
            raise InputError(
                f"{method} needs one column, but there are {len(self._names)}: "
                f"choose one first, as in marginal({self._names[0]!r})"
            )

    def _positions(self, columns: Iterable[Any]) -> list[int]:
        """Where these columns, by name or by position here, lie in the fit."""
        own, found = self._view.columns, []
        for column in columns:
            if isinstance(column, str) and self._names.count(column) == 1:
                found.append(own[self._names.index(column)])
            elif (
                isinstance(column, int | np.integer) and not isinstance(column, bool) and -len(own) <= column < len(own)
            ):
                found.append(own[column])
            else:
                names = f"one of the names {list(self._names)!r:.300} or " if self._view.schema.names else ""
                raise InputError(f"{column!r} is not one column: give {names}a position from 0 to {len(own) - 1}")
        if not found or len(set(found)) < len(found):
            raise InputError("give at least one column, and each only once")
        return found


class Marginal(Distribution):
    """The distribution of some columns, perhaps given the values of others.

    ``marginal`` and ``conditional`` make one. Where columns are integrated over a constraint, densities are within 1%
    or come with a ``MassWarning``.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 2]], 1000)
    >>> posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, draws=200, rng=0)
    >>> second = posterior.conditional({0: 1})
    >>> second.columns, second.given
    ((1,), {0: 1.0})
    """

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns in the order that rows have them: names, or else positions in the fit."""
        return self._names

    @property
    def given(self) -> dict[Column, float]:  # type: ignore[override]
        """The values that are conditioned on."""
        return self._given

    def sample(  # type: ignore[override]
        self, n: int = 1, rng: Any = None, latent: bool = False, *, groups: Any = None, covariates: Any = None
    ) -> NDArray[Any]:
        """``n`` independent points, as (n, columns), or (n,) for one column. Counts are integers.

        Returns
        -------
        array of shape (n, columns) or (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 2]], 1000)
        >>> posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, draws=200, rng=0)
        >>> posterior.marginal(0).sample(5, rng=0).shape
        (5,)
        """
        return super().sample(n, latent, rng, groups=groups, covariates=covariates)

    @property
    def _section(self) -> Section:
        return self._view.section
