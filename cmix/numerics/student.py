"""A heavy-tailed reference distribution for importance sampling."""

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from cmix.description import Array

_DF = 5


class Student:
    """A Student t with the weighted mean and covariance of some points, widened.

    ``discrete`` says which columns hold whole numbers, for all at once or for each. If any does, it is a product
    of one-dimensional ones, and those columns are rounded.
    """

    def __init__(
        self, points: Array, discrete: bool | NDArray[np.bool_], weights: Array | None = None, widen: float = 1.2
    ) -> None:
        self.center, self.whole = np.average(points, axis=0, weights=weights), np.full(points.shape[1], discrete)
        covariance = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True))
        variance = np.diag(covariance) + self.whole
        variance = np.where(variance > 0, variance, self.center**2 + 1)
        self.factor = widen * np.linalg.cholesky(
            np.diag(variance) if self.whole.any() else covariance + np.diag(1.001 * variance - np.diag(covariance))
        )

    def points(self, uniforms: Array) -> Array:
        """One point for each row of dim + 1 uniforms."""
        uniforms = np.clip(uniforms, 1e-15, 1 - 1e-15)
        if self.whole.any() or len(self.center) == 1:
            X = self.center + special.stdtrit(_DF, uniforms[:, :-1]) * np.diag(self.factor)
            return np.where(self.whole, np.round(X), X)
        stretch = np.sqrt(_DF / special.chdtri(_DF, uniforms[:, -1:]))
        return np.asarray(self.center + stretch * special.ndtri(uniforms[:, :-1]) @ self.factor.T)

    def log_density(self, X: Array) -> Array:
        scale = np.diag(self.factor)
        if self.whole.any():
            distance = np.abs(X - self.center)
            cell = special.stdtr(_DF, (0.5 - distance) / scale) - special.stdtr(_DF, (-0.5 - distance) / scale)
            cell = np.where(self.whole, cell, stats.t.pdf(distance, _DF, scale=scale))
            return np.asarray(np.log(np.maximum(cell, 1e-300)).sum(axis=1))
        Z = np.linalg.solve(self.factor, (X - self.center).T).T
        return np.asarray(
            np.reshape(stats.multivariate_t(np.zeros(len(scale)), df=_DF).logpdf(Z), len(X)) - np.log(scale).sum()
        )
