"""Two groups side by side, draw by draw."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmix.data.groups import Label
from cmix.description import Array
from cmix.plot._comparisons import log_ratio
from cmix.running.progress import in_chunks, in_steps

if TYPE_CHECKING:
    from cmix.posterior.distribution import Distribution

#: One column is cut into about so many cells. In more, an overlap is a mean over so many points.
_CELLS, _POINTS = 400, 8192


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


class Comparison:
    """How the distribution of group a differs from that of group b. ``compare`` makes one.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(np.repeat([1, 0], 500))
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=np.repeat(["a", "b"], 500), draws=200, rng=0)
    >>> comparison = posterior.compare("a", "b")
    >>> print(comparison.exceedance([-1, 2]).round(), comparison.overlap.mean().round(1))
    [0. 1.] 0.6
    """

    def __init__(self, whole: "Distribution", a: int, b: int) -> None:
        self._whole, self._positions = whole, (a, b)
        self._a, self._b = whole._in_group(a), whole._in_group(b)

    def __repr__(self) -> str:
        return "<comparison of the group {!r} with {!r}>".format(*self.groups)

    @property
    def groups(self) -> tuple[Label, Label]:
        """The labels of a and of b."""
        a, b = self._positions
        return self._whole.groups[a], self._whole.groups[b]

    def log_ratio_draws(self, x: ArrayLike, latent: bool = False) -> Array:
        """Each draw's log of a's density over b's at each row. It is 0 where neither has any.

        For cases and controls it is the log relative risk, less a constant.

        Returns
        -------
        array of shape (chain, draw, n)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x, arm = np.random.default_rng(0).normal(np.repeat([1, 0], 500)), np.repeat(["a", "b"], 500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=arm, draws=200, rng=0)
        >>> posterior.compare("a", "b").log_ratio_draws([-0.5, 1.5]).mean(axis=(0, 1)).round()
        array([-1.,  1.])
        """
        a, b = self._a.logpdf_draws(x, latent), self._b.logpdf_draws(x, latent)
        return np.subtract(a, b, out=np.zeros_like(a), where=a != b)

    def exceedance(self, x: ArrayLike, latent: bool = False) -> Array:
        """The posterior probability that a's density is higher than b's at each row.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x, arm = np.random.default_rng(0).normal(np.repeat([1, 0], 500)), np.repeat(["a", "b"], 500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=arm, draws=200, rng=0)
        >>> posterior.compare("a", "b").exceedance([-1, 2]).round()
        array([0., 1.])
        """
        points = self._a._points(x)
        parts = in_chunks(len(points), 1024, "rows")
        shares = [(self.log_ratio_draws(points[part], latent) > 0).mean(axis=(0, 1)) for part in parts]
        return np.concatenate([np.zeros(0), *shares])

    @cached_property
    def overlap(self) -> Array:
        """Each draw's integral of the lesser of the two densities, as (chain, draw). It is 1 if they are the same."""
        with in_steps():
            if len(self._whole._names) > 1:
                return _read_only(self._sampled_overlap())
            return _read_only(np.minimum(*self._cells[1:]).sum(axis=2).clip(0, 1))

    @cached_property
    def probability_greater(self) -> Array:
        """Each draw's probability that a value from a exceeds one from b, as (chain, draw), for one column."""
        self._whole._check_one_column("probability_greater")
        with in_steps():
            ties, in_a, in_b = self._cells
        below = in_b.cumsum(axis=2) - in_b
        return _read_only((in_a * (below + 0.5 * (1 - ties) * in_b)).sum(axis=2).clip(0, 1))

    def plot(self, ax: Any = None, *, level: float = 0.95, aspect: float | str | None = None) -> Any:
        """Draw the log ratio about zero, and return the axes.

        One column gives a curve with its ``level`` band. Two give a map, which is faded where both densities are
        slight. It is outlined where a's is the higher with a probability above ``level``, and hatched where b's is.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import numpy as np, cmix
        >>> x, arm = np.random.default_rng(0).normal(np.repeat([1, 0], 500)), np.repeat(["a", "b"], 500)
        >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=arm, draws=200, rng=0)
        >>> posterior.compare("a", "b").plot().get_ylabel()
        'log density ratio, a to b'
        """
        with in_steps():
            return log_ratio(self._whole, *self._positions, ax, level, aspect)

    def _points(self, n: int) -> Array:
        """Predictive points from each group."""
        return np.concatenate([side._view.section.sample(n, np.random.default_rng(0)) for side in (self._a, self._b)])

    @cached_property
    def _cells(self) -> tuple[Array, Array, Array]:
        """For cells of one column, the chance that two values in each are equal, and each draw's masses of a and b."""
        # The levels crowd towards both ends, where the densities' ratio changes fastest.
        levels = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, _CELLS))
        edges = np.unique(np.quantile(self._points(20_000), levels, method="inverted_cdf"))
        view, ties = self._whole._view, np.zeros(len(edges) + 1)
        if view.target.discrete[view.columns[0]]:
            ties = 1 / np.concatenate([[1], np.diff(edges), [1]])
        sides = (self._a, self._b)
        below = (side._by_chain(side._view.section.tabulate_draws().cdf(edges, False)) for side in sides)
        in_a, in_b = (np.diff(values, prepend=0, append=1) for values in below)
        return ties, in_a, in_b

    def _sampled_overlap(self) -> Array:
        """By importance sampling from the mean of the two. The same points measure the whole, which is 1."""
        points, lesser, both = self._points(_POINTS // 2), 0, 0
        for part in in_chunks(len(points), 1024, "points"):
            a, b = self._a.logpdf_draws(points[part]), self._b.logpdf_draws(points[part])
            top = np.maximum(a, b).max(axis=(0, 1), initial=-1e300)
            a, b = np.exp(a - top), np.exp(b - top)
            weight = 1 / np.maximum((a + b).mean(axis=(0, 1)), 1e-300)
            lesser, both = lesser + np.minimum(a, b) @ weight, both + (a + b) @ weight
        return np.asarray(2 * lesser / both)
