"""The default priors of Gaussian components, in units of each column's centre and scale.

The rows give a mixture's prior its units, and the components give it the rest. A prior that is fixed at the rows' own
mean counts them twice, so its centre is learned. A component that no row has met should be like those that rows have
met, so the tails are light until the components prove to be unlike one another.

A saved fit goes on under the edition of these rules that made it. A change to any figure here is a new edition.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from cmix.data.summary import DataSummary
from cmix.description import Parameter
from cmix.families.base import default_prior

#: From this shape on, the tails of an inverse gamma are light enough for a variance that will be exponentiated.
_LIGHT_SHAPE = 3
#: The sd of the prior on a learned centre.
_MEAN_SD = 3


class GaussianDefaults(NamedTuple):
    """In each column, sigma^2 ~ InverseGamma(shape, scale) and mu ~ N(mean, sigma^2 / kappa)."""

    #: The sd of the prior on ``mean``, or None where that is fixed at the centre.
    mean_sd: float | None
    kappa: Parameter
    least_shape: float
    #: Whether the shape is learned above its least value.
    learns_shape: bool
    #: What sigma^2 is expected to be, which sets ``scale``.
    variance: float
    #: The shape of the gamma prior on a learned ``scale``.
    scale_shape: float

    def shape(self, offset: float = 0, factor: float = 1) -> Any:
        """``offset`` + ``factor`` times the shape: a number, or a prior."""
        least = offset + factor * self.least_shape
        return default_prior(stats.gamma, 4, loc=least, scale=0.6 * factor) if self.learns_shape else least


def gaussian_defaults(data: DataSummary, learns_scale: bool) -> GaussianDefaults:
    """A scale that the user states was chosen for a fixed shape. One component cannot teach its prior anything."""
    if not data.mixture:
        return GaussianDefaults(None, 0.1, 1.5, learns_shape=False, variance=1, scale_shape=0)
    # A covariance has more to estimate the more dimensions it has, so a mixture's share their shape more.
    least_shape = 1 + float(np.clip((data.dim - 1) ** 2, 1, 12)) / 2 if learns_scale else 1.5
    if data.edition == 1:
        kappa = default_prior(stats.gamma, 0.5, scale=2)
        return GaussianDefaults(None, kappa, least_shape, learns_shape=False, variance=0.5, scale_shape=1.5)
    return GaussianDefaults(
        _MEAN_SD,
        default_prior(stats.gamma, 2, scale=0.25),
        least_shape,
        learns_shape=learns_scale and least_shape < _LIGHT_SHAPE,
        # A component is expected to fill under half of the rows' volume. Wider ones make the mixture too sure of a
        # smooth shape. In many dimensions that alone would give it nearly all of each column's variance.
        variance=min(0.2 ** (1 / data.dim), 0.7),
        scale_shape=1,
    )


def slope_spread(shared: bool) -> float:
    """The prior sd of the line's rise over one sd of any combination of the covariates, in sds of the response.

    That is Zellner's g-prior, which no linear recoding of the covariates changes. Shared slopes are told by all the
    rows, so their prior can be wide. A component's own must be near enough to the rows for a new one to be taken up.
    """
    return 2.5 if shared else 1.0


class NormalDefaults(NamedTuple):
    """mu ~ N(mean, spread^2) and sigma ~ Gamma(sd_shape), with the scale ``sd_scale``."""

    #: The sd of the prior on ``mean``, or None where that is fixed at the centre.
    mean_sd: float | None
    spread: float
    sd_shape: float
    sd_scale: float


def normal_defaults(data: DataSummary) -> NormalDefaults:
    """One component behind a selection can lie well outside its data. A mixture's lie within them."""
    if not data.mixture:
        return NormalDefaults(None, spread=4, sd_shape=2, sd_scale=1)
    if data.edition == 1:
        return NormalDefaults(None, spread=2, sd_shape=2, sd_scale=0.5)
    return NormalDefaults(_MEAN_SD, spread=1, sd_shape=2, sd_scale=0.35)
