"""Counts under a gamma prior."""

import numpy as np
from scipy import stats

from cmix.data.summary import DataSummary
from cmix.description import Description, Parameter, is_prior, parameter
from cmix.errors import InputError
from cmix.families._others import Poisson
from cmix.families.base import ComponentFamily, check_dimension, default_prior
from cmix.numerics.priors import Prior

#: Beyond this, x log(rate) - lgamma(x + 1) loses its third decimal in double precision.
MAX_COUNT = 1e11


class PoissonGamma(Description, ComponentFamily):
    """Poisson counts whose rate has a Gamma(shape, rate) prior, with mean shape / rate.

    Each argument is a known number, a prior, or None for a default that suits the data. The draws are
    named ``rate``.
    """

    support = (0, np.inf)
    discrete = True
    shape: Parameter
    rate: Parameter

    def __init__(self, shape: Parameter = None, rate: Parameter = None) -> None:
        self._describe(
            shape=None if shape is None else parameter("shape", shape, above=0),
            rate=None if rate is None else parameter("rate", rate, above=0),
        )

    def kernel(self, data: DataSummary) -> Poisson:
        check_dimension(self, 1, data)
        if data.maximum[0] > MAX_COUNT:
            raise InputError(f"counts above {MAX_COUNT:g} exceed double precision: use NormalInverseGamma for them")
        typical = data.mean[0] + 1 / data.n
        shape, rate = self.shape, self.rate
        if shape is None:
            shape = 1.0 if rate is None or is_prior(rate) else rate * typical
        shape_prior = Prior(shape) if is_prior(shape) else None
        shape = shape_prior.median if shape_prior else shape
        if rate is None:
            rate = default_prior(stats.gamma, 2, scale=shape / (2 * typical)) if data.mixture else shape / typical
        rate_prior = Prior(rate) if is_prior(rate) else None
        return Poisson(shape, rate_prior.median if rate_prior else rate, shape_prior, rate_prior)
