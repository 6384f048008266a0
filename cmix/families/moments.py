"""What is known in closed form of the built-in families' columns, through any wrapping."""

from collections.abc import Iterator

import numpy as np

from cmix.data.cells import Flags
from cmix.description import Array
from cmix.families._family import Family
from cmix.families._gaussians import Diagonal, GaussianLikelihood
from cmix.families._others import Product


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
        normal[columns] = isinstance(part, GaussianLikelihood | Diagonal)
    return normal


def as_gaussian(kernel: Family, theta: Array) -> tuple[GaussianLikelihood, Array]:
    """A Gaussian family and its parameters, which agree in the normal columns and are standard in the others."""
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
