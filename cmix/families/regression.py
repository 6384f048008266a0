"""Linear regressions, as the components of a mixture."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmix.data.covariates import Role
from cmix.data.lines import CovariateSummary
from cmix.data.summary import DataSummary
from cmix.description import Array, Description, Parameter, frozen_arguments, is_prior, parameter
from cmix.errors import InputError
from cmix.families._gaussians import RegressionKernel
from cmix.families.base import ComponentFamily, Response, bind_family, check_dimension, covariates_of
from cmix.families.defaults import slope_spread
from cmix.families.gaussian import NormalInverseGamma
from cmix.families.normal import Normal
from cmix.numerics.priors import Prior


class SlopePrior(NamedTuple):
    """A normal prior in working units. If ``each`` slope has another, in the data's units, this only gives its size."""

    mean: Array
    precision: Array
    each: Prior | None = None


class Regression(Description, ComponentFamily):
    """A response that is covariates . slopes plus an error. Pass the covariates to ``fit``.

    Each component has an intercept and an sd of its own. If they share their slopes, the mixture is one linear
    regression whose errors may have any shape. If not, it is a mixture of regressions. The draws are named
    ``slopes``, ``intercept`` and ``sd``.

    Parameters
    ----------
    errors : NormalInverseGamma or Normal, optional
        Its ``mean`` is the intercept. A prior that you give it holds where all the covariates are 0, and a default one
        at their means. By default ``NormalInverseGamma()``, scaled to the residuals.
    slopes : number, prior or None
        For each slope independently, in the data's units. The default does not depend on how the covariates are
        measured or coded.
    shared : bool
        Whether all the components have the same slopes.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> rng = np.random.default_rng(0)
    >>> dose = rng.normal(size=1000)
    >>> y = np.maximum(2 * dose + rng.normal(size=1000), 0)
    >>> tobit = cmix.Mixture(cmix.Regression(), weights=cmix.Dirichlet(1))
    >>> rows = cmix.Observations.censored(y, left=y == 0)
    >>> posterior = tobit.fit(rows, covariates={"dose": dose}, draws=200, rng=0)
    >>> posterior.covariates, posterior.draws["slopes"].mean(axis=(0, 1)).round()
    (('dose',), array([2.]))
    """

    errors: NormalInverseGamma | Normal
    slopes: Parameter
    shared: bool
    _role = Role("slopes")

    def __init__(
        self, errors: NormalInverseGamma | Normal | None = None, slopes: Parameter = None, shared: bool = True
    ) -> None:
        errors = NormalInverseGamma() if errors is None else errors
        if not isinstance(errors, NormalInverseGamma | Normal):
            raise InputError(
                f"errors must be NormalInverseGamma(...) or Normal(...), not {errors!r:.80}: the mixture gives them "
                "their shape. For a response on a log scale, use Transformed(Regression(), 'log')"
            )
        if not isinstance(shared, bool | np.bool_):
            raise InputError(f"shared must be True or False, not {shared!r:.60}")
        self._describe(
            errors=errors, slopes=None if slopes is None else parameter("slopes", slopes), shared=bool(shared)
        )

    def __repr__(self) -> str:
        return (
            super().__repr__().replace("errors=NormalInverseGamma(), ", "").replace("errors=NormalInverseGamma()", "")
        )

    @property
    def _learns_scale(self) -> bool:
        return self.errors._learns_scale

    def kernel(self, data: DataSummary) -> RegressionKernel:
        check_dimension(self, 1, data)
        covariates, residuals = covariates_of(self, data), self._residuals(data)
        # What takes a slope to working units.
        factors = covariates.scale / residuals.units(False)
        prior = self._slope_prior(covariates, factors, data.units(False) / residuals.units(False))
        start = covariates.slopes * factors
        if prior is None:
            start = self.slopes * factors
        elif prior.each is not None:
            is_possible = (prior.each.lower < covariates.slopes) & (covariates.slopes < prior.each.upper)
            start = np.where(is_possible, start, prior.mean)
        origin = covariates.center if self.errors.mean is None else np.zeros(len(factors))
        errors = bind_family(self.errors, residuals)
        return RegressionKernel(errors, covariates.center, covariates.scale, origin, start, prior, self.shared)

    def _residuals(self, data: DataSummary) -> DataSummary:
        """The summary that the errors see. What known slopes miss of the best line is scatter too."""
        covariates, missed = covariates_of(self, data), 0.0
        if isinstance(self.slopes, float):
            gap = (covariates.slopes - self.slopes) * covariates.scale
            missed = np.sqrt(max(float(gap @ covariates.correlation @ gap), 0.0))
        center = np.array([covariates.residual_center])
        scale, sd = np.hypot([[covariates.residual_scale], [covariates.residual_sd]], missed)
        return replace(data, mean=center, center=center, scale=scale, sd=sd, covariates=None)

    def _slope_prior(self, covariates: CovariateSummary, factors: Array, response_sd: Array) -> SlopePrior | None:
        if self.slopes is None:
            spread = slope_spread(self.shared) * response_sd
            return SlopePrior(np.zeros(len(factors)), covariates.correlation / spread**2)
        if not is_prior(self.slopes):
            return None
        name, _, mean, sd = frozen_arguments(self.slopes)
        if name == "norm":
            return SlopePrior(mean * factors, np.diag((sd * factors) ** -2.0))
        each, quartiles = Prior(self.slopes), np.ptp(self.slopes.ppf([0.25, 0.75]))
        return SlopePrior(each.median * factors, np.diag((quartiles * factors) ** -2.0), each)

    def _given(self, data: DataSummary, theta: Array, covariates: Array) -> Response:
        return Response(self.errors, self._residuals(data), self.kernel(data).given(theta, covariates))
