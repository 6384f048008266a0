"""Gaussians in many columns."""

from typing import Any

import numpy as np

from cmix.data.summary import DataSummary
from cmix.description import Array, Description, Parameter, frozen_arguments, is_prior, numbers_array
from cmix.errors import InputError
from cmix.families._gaussians import Diagonal
from cmix.families.base import ComponentFamily, check_dimension, positive, start_and_prior
from cmix.families.defaults import gaussian_defaults
from cmix.families.gaussian import mean_argument


class GaussianDiagonal(Description, ComponentFamily):
    """Gaussians with a diagonal covariance, whose cost is linear in the number of columns.

    In each column, sigma^2 ~ InverseGamma(shape, scale) and mu ~ N(mean, sigma^2 / kappa). None asks for a
    default that suits the data in any units. The draws are named ``mean`` and ``sd``, with an entry for each column.

    Parameters
    ----------
    mean : number, array of shape (dim,), or a normal prior on each column's
    kappa, shape : positive number, or a prior
        All the columns share these.
    scale : positive number, array of shape (dim,), or a prior on each column's

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(0, [1, 2, 3], (500, 3))
    >>> model = cmix.Mixture(cmix.GaussianDiagonal(), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit(x, draws=200, rng=0)
    >>> posterior.draws["sd"].mean(axis=(0, 1, 2)).round()
    array([1., 2., 3.])
    """

    mean: Any
    kappa: Parameter
    shape: Parameter
    scale: Any

    def __init__(self, mean: Any = None, kappa: Parameter = None, shape: Parameter = None, scale: Any = None) -> None:
        mean, scale = self._bare(mean), self._bare(scale, power=2)
        if mean is not None:
            mean = numbers_array("mean", mean, 1) if _is_vector(mean) else mean_argument(mean)
        scale = numbers_array("scale", scale, 1) if _is_vector(scale) else positive("scale", scale)
        if isinstance(scale, np.ndarray) and (scale <= 0).any():
            raise InputError(f"scale must be greater than 0 in every column, not {scale.min():g}")
        self._describe(mean=mean, kappa=positive("kappa", kappa), shape=positive("shape", shape), scale=scale)
        self._dim()

    @property
    def _independent_columns(self) -> bool:
        return True

    @property
    def _learns_scale(self) -> bool:
        return self.scale is None

    def _dim(self) -> int | None:
        dims = {len(value) for value in (self.mean, self.scale) if isinstance(value, np.ndarray)}
        if len(dims) > 1:
            raise InputError(f"mean and scale must have the same length, but have {sorted(dims)}")
        return dims.pop() if dims else None

    def kernel(self, data: DataSummary) -> Diagonal:
        check_dimension(self, self._dim() or data.dim, data)
        center, unit, learned = data.center, data.units(needed=self.scale is None), self.scale is None and data.mixture
        priors: dict[str, Any] = {}
        defaults = gaussian_defaults(data, learns_scale=self.scale is None)
        kappa, priors["kappa_prior"] = start_and_prior(defaults.kappa if self.kappa is None else self.kappa)
        shape, priors["shape_prior"] = start_and_prior(defaults.shape() if self.shape is None else self.shape)

        mean = center if self.mean is None else self.mean
        if is_prior(mean):
            mean, sd = frozen_arguments(mean)[2:]
            priors["mean_prior"] = (mean - center) / unit, (unit / sd) ** 2
        elif self.mean is None and defaults.mean_sd:
            priors["mean_prior"] = np.zeros(data.dim), np.full(data.dim, defaults.mean_sd**-2)

        scale: Array = np.full(data.dim, max(shape - 1, 0.5) * defaults.variance)
        if learned:
            priors["scale_gamma"] = defaults.scale_shape, defaults.scale_shape / scale
        elif isinstance(self.scale, np.ndarray):
            scale = self.scale / unit**2
        elif self.scale is not None:
            start, prior = start_and_prior(self.scale)
            scale = start / unit**2
            if prior is not None and prior.gamma_shape:
                priors["scale_gamma"] = prior.gamma_shape, prior.gamma_rate * unit**2
            else:
                priors["scale_prior"] = prior

        rounding = data.rounding / unit**2 if learned else np.zeros(data.dim)
        hyper = np.concatenate([[kappa, shape], (mean - center) / unit, scale])
        return Diagonal(center, unit, rounding, hyper, **priors)


def _is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
