"""A normal with separate priors on its mean and its sd."""

from scipy import stats

from cmix.data.summary import DataSummary
from cmix.description import Description, Parameter, parameter
from cmix.families._gaussians import NormalKernel
from cmix.families.base import ComponentFamily, check_dimension, default_prior
from cmix.families.defaults import normal_defaults


class Normal(Description, ComponentFamily):
    """A normal in one dimension, whose ``mean`` and ``sd`` are each known or have a prior of their own.

    None asks for a prior that suits the data. The family is conjugate, and so can run under the CRP,
    when ``sd`` is known and ``mean`` is known or has a normal prior. The draws are named ``mean`` and ``sd``.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(170, 8, 5000)
    >>> model = cmix.Mixture(cmix.Normal(sd=8), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit(x, draws=200, rng=0)
    >>> print(posterior.draws["mean"].mean().round())
    170.0
    """

    mean: Parameter
    sd: Parameter

    def __init__(self, mean: Parameter = None, sd: Parameter = None) -> None:
        self._describe(
            mean=None if mean is None else parameter("mean", mean),
            sd=None if sd is None else parameter("sd", sd, above=0),
        )

    @property
    def _learns_scale(self) -> bool:
        return self.sd is None

    def kernel(self, data: DataSummary) -> NormalKernel:
        check_dimension(self, 1, data)
        center, unit = data.center[0], data.units(needed=self.mean is None or self.sd is None)[0]
        # No scale of these priors is learned, so they must be wide enough for a wild value too.
        spread, defaults = max(unit, data.sd[0]), normal_defaults(data)
        mean, sd, hyper_sd = self.mean, self.sd, None
        if mean is None:
            mean = default_prior(stats.norm, loc=center, scale=defaults.spread * spread)
            hyper_sd = defaults.mean_sd and defaults.mean_sd * spread / unit
        if sd is None:
            sd = default_prior(stats.gamma, defaults.sd_shape, scale=defaults.sd_scale * spread)
        rounding = data.rounding[0] / unit**2 if self.sd is None and data.mixture else 0.0
        return NormalKernel(mean, sd, center, unit, rounding, hyper_sd)
