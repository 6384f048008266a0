"""Counts under a gamma prior."""

from dataclasses import replace

import numpy as np
from scipy import stats

from cmix.data.covariates import Role
from cmix.data.summary import DataSummary
from cmix.description import Array, Description, Parameter, is_prior, parameter
from cmix.errors import InputError
from cmix.families._others import Poisson, PoissonByExposure
from cmix.families.base import ComponentFamily, Response, check_dimension, covariates_of, default_prior
from cmix.numerics.priors import Prior

#: Beyond this, x log(rate) - lgamma(x + 1) loses its third decimal in double precision.
MAX_COUNT = 1e11


class PoissonGamma(Description, ComponentFamily):
    """Poisson counts whose rate has a Gamma(shape, rate) prior, with mean shape / rate.

    The draws are named ``rate``.

    Parameters
    ----------
    shape, rate : number, prior, or None for a default that suits the data
    exposure : str, optional
        The name of a column of the fit's ``covariates``. A row's mean is then the rate times that.

    References
    ----------
    Hewlett, *Leveraging Conjugacy in Dirichlet Process Poisson Mixture Models* (2024).

    Examples
    --------
    >>> import cmix
    >>> model = cmix.Mixture(cmix.PoissonGamma(exposure="years"), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit([290, 610, 1500], covariates={"years": [100, 200, 500]}, draws=200, rng=0)
    >>> print(posterior.draws["rate"].mean().round(1))
    3.0
    """

    support = (0, np.inf)
    discrete = True
    shape: Parameter
    rate: Parameter
    # A family that was pickled by an earlier release has none.
    exposure: str | None = None

    def __init__(self, shape: Parameter = None, rate: Parameter = None, exposure: str | None = None) -> None:
        if not isinstance(exposure, str | None):
            raise InputError(
                f"exposure must name a column of the covariates, not be {exposure!r:.40}: use "
                "PoissonGamma(exposure='years'), and fit(counts, covariates={'years': years})"
            )
        self._describe(
            shape=None if shape is None else parameter("shape", shape, above=0),
            rate=None if rate is None else parameter("rate", rate, above=0),
            exposure=exposure,
        )
        self.__dict__["_role"] = None if exposure is None else Role("exposure", exposure)

    def kernel(self, data: DataSummary) -> Poisson | PoissonByExposure:
        check_dimension(self, 1, data)
        if data.maximum[0] > MAX_COUNT:
            raise InputError(f"counts above {MAX_COUNT:g} exceed double precision: use NormalInverseGamma for them")
        if self.exposure is None:
            return self._of_one_unit(data, 1)
        exposure = covariates_of(self, data).center[0]
        return PoissonByExposure(self._of_one_unit(data, exposure), exposure)

    def _given(self, data: DataSummary, theta: Array, covariates: Array) -> Response:
        means = np.maximum(theta * covariates[0], 1e-300)
        return Response(PoissonGamma(self.shape, self.rate), replace(data, covariates=None), means)

    def _of_one_unit(self, data: DataSummary, mean_exposure: float) -> Poisson:
        typical = (data.mean[0] + 1 / data.n) / mean_exposure
        shape, rate = self.shape, self.rate
        if shape is None:
            shape = 1.0 if rate is None or is_prior(rate) else rate * typical
        shape_prior = Prior(shape) if is_prior(shape) else None
        shape = shape_prior.median if shape_prior else shape
        if rate is None:
            rate = default_prior(stats.gamma, 2, scale=shape / (2 * typical)) if data.mixture else shape / typical
        rate_prior = Prior(rate) if is_prior(rate) else None
        return Poisson(shape, rate_prior.median if rate_prior else rate, shape_prior, rate_prior)
