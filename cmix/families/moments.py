"""What is known in closed form of the built-in families' columns, through any wrapping."""

from collections.abc import Iterator

import numpy as np

from cmix.data.cells import Flags
from cmix.data.columns import Columns
from cmix.data.transforms import Log
from cmix.description import Array
from cmix.families._family import Family
from cmix.families._gaussians import Diagonal, GaussianLikelihood, RegressionKernel, TransformedKernel
from cmix.families._others import Poisson, Product


def _factors(kernel: Family, theta: Array) -> Iterator[tuple[slice, Family, Array]]:
    """The independent parts of a family: the columns of each, its kernel and its parameters."""
    column = parameter = 0
    for part in kernel.families() if isinstance(kernel, Product) else [kernel]:
        yield slice(column, column + part.dim), part, theta[:, parameter : parameter + part.n_parameters]
        column += part.dim
        parameter += part.n_parameters


def normal_columns(kernel: Family) -> Flags:
    """The columns that are Gaussian in the data's own units, and independent of any that are not."""
    normal = np.zeros(kernel.dim, dtype=bool)
    for columns, part, _ in _factors(kernel, np.empty((0, kernel.n_parameters))):
        normal[columns] = isinstance(part, GaussianLikelihood | Diagonal | RegressionKernel)
    return normal


def as_gaussian(kernel: Family, theta: Array) -> tuple[GaussianLikelihood, Array]:
    """A Gaussian family and its parameters, which agree in the normal columns and are standard in the others.

    A regression's are followed by its slopes.
    """
    if isinstance(kernel, RegressionKernel):
        return kernel.errors, kernel.in_own_units(theta)
    if isinstance(kernel, GaussianLikelihood):
        return kernel, theta
    mean, factor = np.zeros((len(theta), kernel.dim)), np.tile(np.eye(kernel.dim), (len(theta), 1, 1))
    for columns, part, own in _factors(kernel, theta):
        if isinstance(part, GaussianLikelihood):
            mean[:, columns] = part.unpack(own)["mean"].reshape(-1, part.dim)
            factor[:, columns, columns] = part.lower_factor(own)
        elif isinstance(part, Diagonal):
            named = part.unpack(own)
            mean[:, columns] = named["mean"]
            factor[:, columns, columns] *= named["sd"][:, None]
    scale, zeros = np.median(np.diagonal(factor, axis1=1, axis2=2), axis=0), np.zeros(kernel.dim)
    rows, others = np.tril_indices(kernel.dim)
    packed = np.hstack([mean / scale, factor[:, rows, others] / scale[rows]])
    return GaussianLikelihood(zeros, scale, zeros, False, False), packed


def _inner_moments(kernel: Family, theta: Array) -> tuple[Array, Array]:
    """Of each normal or Poisson column, before any transform is undone."""
    mean, variance = np.full((2, len(theta), kernel.dim), np.nan)
    for columns, part, own in _factors(kernel, theta):
        if isinstance(part, TransformedKernel):
            mean[:, columns], variance[:, columns] = _inner_moments(part.inner, own)
        elif isinstance(part, Poisson):
            mean[:, columns] = variance[:, columns] = part.unpack(own)["rate"].reshape(-1, 1)
        elif isinstance(part, GaussianLikelihood | Diagonal):
            named = part.unpack(own)
            spread = named["sd"] ** 2 if "sd" in named else np.diagonal(named["covariance"], axis1=1, axis2=2)
            mean[:, columns], variance[:, columns] = named["mean"].reshape(-1, part.dim), spread.reshape(-1, part.dim)
    return mean, variance


def moments_of(kernel: Family, columns: Columns, theta: Array) -> tuple[Array, Array]:
    """Each component's mean and variance, as (component, column), or NaN where there is no closed form."""
    mean, variance = _inner_moments(kernel, theta)
    for j, transforms in enumerate(columns.transforms):
        if [type(transform) for transform in transforms] == [Log]:
            # Values stay finite, so that a component with no weight adds nothing.
            log_mean, spread = mean[:, j] + variance[:, j] / 2, variance[:, j].copy()
            mean[:, j] = np.exp(np.minimum(log_mean, 690))
            variance[:, j] = np.exp(np.minimum(2 * log_mean + spread, 690)) * -np.expm1(-spread)
        elif transforms:
            mean[:, j] = variance[:, j] = np.nan
    return mean, variance
