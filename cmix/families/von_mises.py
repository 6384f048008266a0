"""Directions and times of day."""

import numpy as np
from scipy import stats

from cmix.data.columns import Columns
from cmix.data.summary import DataSummary
from cmix.description import Description, Parameter, number
from cmix.errors import InputError
from cmix.families._others import VonMisesKernel
from cmix.families.base import ComponentFamily, check_dimension, default_prior, positive, start_and_prior


class VonMises(Description, ComponentFamily):
    """Angles, with a density proportional to exp(kappa cos(2 pi (x - mean) / period)).

    The mean has a uniform prior, and kappa a Gamma(shape, rate) one. The draws are named ``mean`` and ``kappa``.

    Parameters
    ----------
    period : positive number
        One turn in the data's units, such as 360 or 24. Values are taken modulo it.
    start : number
        Samples, means and constraints lie in the turn from ``start`` to ``start + period``.
    shape, rate : positive number, a prior, or None for a default

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(23, 2, 500) % 24
    >>> model = cmix.Mixture(cmix.VonMises(24), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit(x, draws=200, rng=0)
    >>> print(posterior.draws["mean"].mean().round())
    23.0
    """

    period: float
    start: float
    shape: Parameter
    rate: Parameter

    def __init__(
        self, period: float = 2 * np.pi, *, start: float = 0.0, shape: Parameter = None, rate: Parameter = None
    ) -> None:
        period, start = number("period", period, above=0), number("start", start)
        if not 1e-100 < period < 1e100 or abs(start) > 1e6 * period:
            raise InputError("period must be from 1e-100 to 1e100, and start within a million turns of 0: rescale them")
        self._describe(period=period, start=start, shape=positive("shape", shape), rate=positive("rate", rate))
        self.__dict__["support"] = start, start + period

    def _columns(self, dim: int) -> Columns:
        return Columns.alike(dim, self.support, periodic=True, learns_scale=self.rate is None)

    def kernel(self, data: DataSummary) -> VonMisesKernel:
        check_dimension(self, 1, data)
        radians, rate, rounding = 2 * np.pi / self.period, self.rate, 0.0
        # The sd along the turn is never less than that round the circle, and 1 / kappa is about its square.
        variance = min((radians * data.units(needed=rate is None)[0]) ** 2, 1)
        if rate is None and data.mixture:
            rate, rounding = default_prior(stats.gamma, 0.5, scale=variance), max(radians**2 * data.rounding[0], 1e-10)
        shape, shape_prior = start_and_prior(self.shape or (1.0 if data.mixture else 0.5))
        rate, rate_prior = start_and_prior(1e-3 * variance if rate is None else rate)
        return VonMisesKernel(self.start, self.period, rounding, shape, rate, shape_prior, rate_prior)
