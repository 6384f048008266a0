"""The posterior of an outlier model."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

import cmix.plot as plot
from cmix.data.measurements import Measurements
from cmix.data.tables import as_points
from cmix.description import Array, Indices
from cmix.errors import DataWarning, warn
from cmix.numerics.summaries import tail_levels
from cmix.parametric.outliers import BACKGROUND, OutlierProblem
from cmix.posterior.base import Posterior
from cmix.posterior.inference_data import NOTHING, Export, Variable, observed_points, pointwise_likelihood
from cmix.posterior.scatter import missed_scatter
from cmix.resources import check_memory


class OutlierPosterior(Posterior):
    """The posterior of an ``OutlierModel``.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.arange(20.0)
    >>> y = np.where(x == 7, 40, 2 * x + 1)
    >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
    >>> print(posterior.draws["intercept"].mean().round())
    1.0
    """

    _problem: OutlierProblem

    @property
    def _data(self) -> Measurements:
        return self._problem.data

    @cached_property
    def _values(self) -> Array:
        """One row for each draw: the curve's parameters, then the background's, then the scatter if there is one."""
        return self._run.rows().reshape(self.n_chains * self.n_draws, len(self._problem.priors))

    def _parameter(self, j: int) -> Array:
        # The chain holds a line's height at the problem's origin, in place of its intercept.
        shift = self._values[:, 0] * self._problem.origin if j == 1 else 0
        return self._by_chain(self._values[:, j] - shift)

    def _makers(self) -> Mapping[str, Callable[[], NDArray[Any]]]:
        return {name: partial(self._parameter, j) for j, name in enumerate(self._problem.priors)}

    def _curves(self, x: Array, values: Array) -> Array:
        return np.array([self._problem.curve(x, row[: self._problem.n_curve]) for row in values])

    def _background(self, values: Array) -> Array:
        """The inlier fraction and the background's mean and log variance, as (3, draw, 1)."""
        return values[:, self._problem.n_curve :].T[: len(BACKGROUND), :, None]

    def _inlier_sd(self, values: Array) -> Array:
        """Each point's sd about the curve, as (draw, n)."""
        scatter = values[:, -1:] if self._problem.has_scatter else np.zeros((len(values), 1))
        return np.asarray(np.hypot(self._data.yerr, scatter))

    def curve_draws(self, x: ArrayLike) -> Array:
        """Each draw's curve at ``x``, as (chain, draw, n).

        Returns
        -------
        array of shape (chain, draw, n)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.arange(20.0)
        >>> y = np.where(x == 7, 40, 2 * x + 1)
        >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
        >>> posterior.curve_draws([0, 10]).mean(axis=(0, 1)).round()
        array([ 1., 21.])
        """
        points = as_points(x, self._data.x[:1].size)
        check_memory(2 * len(self._values) * len(points), "the curves", "pass fewer values of x")
        return self._by_chain(self._curves(points[:, 0] if self._data.x.ndim == 1 else points, self._values))

    def curve_band(self, x: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """The pointwise central credible band of the curve, as (lower, upper).

        Returns
        -------
        lower, upper : arrays of shape (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.arange(20.0)
        >>> y = np.where(x == 7, 40, 2 * x + 1)
        >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
        >>> print(*np.round(posterior.curve_band([10])))
        [21.] [21.]
        """
        lower, upper = np.quantile(self.curve_draws(x), tail_levels(level), axis=(0, 1))
        return lower, upper

    def _log_terms(self) -> Iterator[Array]:
        """For batches of draws: the log joint density of each y and its label, as (2, draw, n)."""
        data, n_draws = self._data, len(self._values)
        for values in np.array_split(self._values, min(n_draws, 1 + n_draws * len(data.y) // 10**6)):
            fraction, mean, log_variance = self._background(values)
            curves = self._curves(data.x, values)
            with np.errstate(divide="ignore", over="ignore"):
                inlier = np.log(fraction) + stats.norm.logpdf(data.y, curves, self._inlier_sd(values))
                outlier = np.log1p(-fraction) + stats.norm.logpdf(
                    data.y, mean, np.hypot(data.yerr, np.exp(log_variance / 2))
                )
            yield np.array([inlier, outlier])

    def membership(self) -> Array:
        """Each point's probability of being an inlier (column 0) and an outlier (column 1).

        Returns
        -------
        array of shape (n, 2)

        References
        ----------
        *Mixture Models*, doi:10.5281/zenodo.15856.

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.arange(20.0)
        >>> y = np.where(x == 7, 40, 2 * x + 1)
        >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
        >>> posterior.membership()[7].round()
        array([0., 1.])
        """
        total = sum(np.exp(terms - np.logaddexp(*terms)).sum(axis=1) for terms in self._log_terms())
        return np.asarray(total).T / len(self._values)

    def labels(self) -> Indices:
        """0 for each point that is more probably an inlier, and 1 for the others.

        Returns
        -------
        integer array of shape (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.arange(20.0)
        >>> y = np.where(x == 7, 40, 2 * x + 1)
        >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
        >>> np.flatnonzero(posterior.labels())
        array([7])
        """
        return np.asarray(self.membership().argmax(axis=1))

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the points, shaded by membership, with the curve's band. See ``cmix.plot.curve``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x = np.arange(20.0)
        >>> y = np.where(x == 7, 40, 2 * x + 1)
        >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
        >>> ax = posterior.plot()
        """
        return plot.curve(self, ax=ax, **options)

    def _warn(self) -> None:
        super()._warn()
        if not isinstance(self.model.scatter, float):
            return
        data = self._data
        values = self._values[:: -(-len(self._values) // 50)]
        rows = np.random.default_rng(0).permutation(len(data.y))[:2000]
        # A user's curve may rely on being given every x.
        curves = np.array([self._curves(data.x, row[None])[0, rows] for row in values])
        fraction, mean, log_variance = self._background(values)
        y, yerr = data.y[rows], data.yerr[rows]
        with np.errstate(over="ignore"):
            log_background = stats.norm.logpdf(y, mean, np.hypot(yerr, np.exp(log_variance / 2)))
        if missed := missed_scatter(y - curves, yerr, self.model.scatter, fraction, log_background):
            warn(
                f"about {missed.share_before:.0%} of the points are taken for outliers, but with a scatter of about "
                f"{missed.scatter:.2g} around the curve only {missed.share_after:.0%} would be: the points vary by "
                "more than their error bars. Pass scatter=None to OutlierModel to estimate that, or check the curve",
                DataWarning,
            )

    def _reported(self) -> Mapping[str, Array]:
        return self.draws

    def _about(self) -> str:
        return f"{len(self._data.y)} points"

    def _observed(self) -> Array:
        return self._data.y

    def _replicates(self, draws: Indices, rng: np.random.Generator) -> Iterator[Array]:
        data = self._data
        for values in self._values[draws, None]:
            fraction, mean, log_variance = self._background(values).ravel()
            background = rng.normal(mean, np.exp(log_variance / 2), len(data.y))
            inlier = rng.random(len(data.y)) < fraction
            yield rng.normal(
                np.where(inlier, self._curves(data.x, values)[0], background),
                np.where(inlier, self._inlier_sd(values)[0], data.yerr),
            )

    def _fingerprint(self, points: Array | None) -> tuple[Array, Array]:
        return np.zeros(0), self._curves(self._data.x, self._values[:1])[0]

    def _export(self, log_likelihood: bool) -> Export:
        data, likelihood = self._data, NOTHING
        total = np.concatenate([np.logaddexp(*terms).sum(axis=1) for terms in self._log_terms()])
        draws = {**self.draws, "total_log_likelihood": self._by_chain(total)}
        if log_likelihood:
            check_memory(2 * len(self._values) * len(data.y), "the pointwise log likelihood", "fit fewer draws")
            pointwise = np.concatenate([np.logaddexp(*terms) for terms in self._log_terms()])
            likelihood = pointwise_likelihood("y", self._by_chain(pointwise))
        return Export(
            {name: Variable(("chain", "draw"), values) for name, values in draws.items()},
            {"y": Variable(("observation",), data.y)},
            likelihood,
            constant_data=observed_points(data.x) | {"yerr": Variable(("observation",), data.yerr)},
        )
