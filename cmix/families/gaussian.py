"""Gaussians under their conjugate priors."""

from typing import Any

import numpy as np

from cmix.data.summary import DataSummary
from cmix.description import (
    Array,
    Description,
    Parameter,
    frozen_arguments,
    is_multivariate,
    is_prior,
    numbers_array,
    parameter,
)
from cmix.errors import InputError
from cmix.families._gaussians import Gaussian
from cmix.families.base import ComponentFamily, check_dimension, positive, start_and_prior
from cmix.families.defaults import gaussian_defaults


class GaussianNIW(Description, ComponentFamily):
    """Gaussians in any dimension: Sigma ~ InverseWishart(df, scale) and mu ~ N(mean, Sigma / kappa).

    Each argument is a known value, a prior, or None for a default that suits the data in any units.
    The draws are named ``mean`` and ``covariance``.

    Parameters
    ----------
    mean : array of shape (dim,), or a frozen ``multivariate_normal``
    kappa : positive number, or a prior
    scale : positive definite matrix, or a frozen ``wishart``
        A number or a vector stands for a diagonal matrix.
    df : number greater than dim - 1, or a prior

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal([3, 7], 1, (500, 2))
    >>> model = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit(x, draws=200, rng=0)
    >>> posterior.draws["mean"].mean(axis=(0, 1, 2)).round()
    array([3., 7.])
    """

    mean: Any
    kappa: Parameter
    scale: Any
    df: Parameter

    def __init__(self, mean: Any = None, kappa: Parameter = None, scale: Any = None, df: Parameter = None) -> None:
        mean, scale = self._bare(mean), self._bare(scale, power=2)
        if not (mean is None or is_multivariate(mean, "multivariate_normal")):
            mean = mean_argument(mean) if is_prior(mean) else numbers_array("mean", mean, 1)
        if not (scale is None or is_multivariate(scale, "wishart")):
            scale = _scale_argument(scale)
        self._describe(mean=mean, kappa=positive("kappa", kappa), scale=scale, df=positive("df", df))
        if (dim := self._dim()) is not None:
            self._check_df(dim)

    @property
    def _learns_scale(self) -> bool:
        return self.scale is None

    def _dim(self) -> int | None:
        """The dimension, where the prior fixes it."""
        values = (self.mean, self.scale)
        dims = {len(v) for v in values if isinstance(v, np.ndarray)} | {v.dim for v in values if hasattr(v, "dim")}
        if is_prior(self.scale):
            dims.add(1)
        if len(dims) > 1:
            raise InputError(f"mean and scale must have the same dimension, but have {sorted(dims)}")
        return dims.pop() if dims else None

    def _check_df(self, dim: int) -> None:
        if self.df is not None:
            parameter(f"df, for a proper prior in {dim} dimension(s),", self.df, above=dim - 1)

    def kernel(self, data: DataSummary) -> Gaussian:
        check_dimension(self, self._dim() or data.dim, data)
        self._check_df(data.dim)
        return _gaussian(data, self.mean, self.kappa, self.scale, self.df, scalar=False)


class NormalInverseGamma(Description, ComponentFamily):
    """Normals in one dimension: sigma^2 ~ InverseGamma(shape, scale) and mu ~ N(mean, sigma^2 / kappa).

    Each argument is a known number, a prior (for ``mean``, a normal one), or None for a default that
    suits the data in any units. The draws are named ``mean`` and ``sd``.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(5, 2, 500)
    >>> model = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit(x, draws=200, rng=0)
    >>> print(posterior.draws["mean"].mean().round(), posterior.draws["sd"].mean().round())
    5.0 2.0
    """

    mean: Parameter
    kappa: Parameter
    shape: Parameter
    scale: Parameter

    def __init__(
        self, mean: Parameter = None, kappa: Parameter = None, shape: Parameter = None, scale: Parameter = None
    ) -> None:
        self._describe(
            mean=None if mean is None else mean_argument(mean),
            kappa=positive("kappa", kappa),
            shape=positive("shape", shape),
            scale=positive("scale", scale),
        )

    @property
    def _learns_scale(self) -> bool:
        return self.scale is None

    def kernel(self, data: DataSummary) -> Gaussian:
        check_dimension(self, 1, data)
        return _gaussian(data, self.mean, self.kappa, self.scale, self.shape, scalar=True)


def mean_argument(mean: Parameter) -> Parameter:
    mean = parameter("mean", mean)
    if is_prior(mean) and frozen_arguments(mean)[0] != "norm":
        raise InputError("a prior on the prior's mean must be normal: use scipy.stats.norm, or cmix.Normal")
    return mean


def _scale_argument(scale: Any) -> Any:
    if is_prior(scale) or np.isscalar(scale):
        return positive("scale", scale)
    matrix = numbers_array("scale", scale, 2)
    if np.ndim(scale) == 1:
        matrix = numbers_array("scale", np.diag(matrix[0]), 2)
    advice = "give a symmetric matrix with positive eigenvalues, or None for a default"
    if matrix.shape[0] != matrix.shape[1] or (np.diag(matrix) <= 0).any():
        raise InputError(f"scale is not a positive definite square matrix: {advice}")
    sd = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sd, sd)
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < 1e-14:
        raise InputError(f"scale is not symmetric positive definite: {advice}")
    return matrix


def _packed(matrix: Array) -> Array:
    return matrix[np.tri(len(matrix), dtype=bool)]


def _gaussian(data: DataSummary, mean: Any, kappa: Parameter, scale: Any, df: Parameter, scalar: bool) -> Gaussian:
    """Fill in the defaults and move the prior to working units. A scalar family halves df and scale."""
    d, factor = data.dim, 2 if scalar else 1
    center, unit = data.center, data.units(needed=scale is None)
    units, identity = np.outer(unit, unit), np.eye(d)
    priors: dict[str, Any] = {}

    defaults = gaussian_defaults(data, learns_scale=scale is None)
    kappa, priors["kappa_prior"] = start_and_prior(defaults.kappa if kappa is None else kappa)
    # Under an inverse Wishart, each column's variance has the shape (df - d + 1) / 2.
    df, priors["df_prior"] = start_and_prior(defaults.shape(d - 1, 2 / factor) if df is None else df)
    df *= factor

    if is_prior(mean) or is_multivariate(mean, "multivariate_normal"):
        mean, covariance = (mean.mean(), mean.var() * identity) if is_prior(mean) else (mean.mean, mean.cov)
        priors["mean_prior"] = (mean - center) / unit, _packed(np.linalg.inv(covariance / units))
    elif mean is None and defaults.mean_sd:
        priors["mean_prior"] = np.zeros(d), _packed(identity / defaults.mean_sd**2)
    mean = np.zeros(d) if mean is None else (mean - center) / unit

    rounding = np.zeros(d)
    if scale is None and data.mixture:
        rounding, scale = data.rounding / unit**2, defaults.variance * max(df - d - 1, 1) * identity
        # With barely more than d degrees of freedom, a Wishart in many dimensions is nearly singular.
        wishart_df = max(d - 1 + 2 * defaults.scale_shape, 4 * d - 4)
        priors["wishart"] = wishart_df, _packed(wishart_df * np.linalg.inv(scale))
    elif scale is None:
        scale = identity * max(df - d - 1, 1)
    elif is_multivariate(scale, "wishart"):
        priors["wishart"] = scale.df, _packed(np.linalg.inv(scale.scale / units))
        scale = scale.df * scale.scale / units
    elif isinstance(scale, np.ndarray):
        scale = scale / units
    else:
        scale, priors["scale_prior"] = start_and_prior(scale)
        scale = factor * scale * identity / units

    return Gaussian(center, unit, rounding, scalar, np.concatenate([[kappa, df], mean, _packed(scale)]), **priors)
