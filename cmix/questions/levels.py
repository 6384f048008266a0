"""The heights of a density above which given shares of its mass lie."""

import numpy as np

from cmix.description import Array
from cmix.questions.target import Target

_POINTS, _NEAREST = 2**17, 400
#: The most components times points that are evaluated in full.
_WORK = 2e9


def log_levels(target: Target, masses: Array) -> Array:
    """Quantiles of the log density at predictive points. The mass above each has a standard error under 0.002.

    A large fit ranks the points with some of its draws, and all the draws then correct those nearest to each level.
    """
    density, n = target.density, int(np.clip(2**24 // target.dim, 2**13, _POINTS))
    n = n // 2 if n * len(density.atoms.weight) > 2 * _WORK and n == _POINTS else n
    points, repeats = target.sample(n, np.random.default_rng(0)), np.arange(n)
    if target.discrete.all():
        points, repeats = np.unique(points, axis=0, return_inverse=True)
    some = target.thinned(max(int(target.n_draws * _WORK / (len(points) * len(density.atoms.weight))), 64))
    heights = some.logpdf(points)[repeats.ravel()]
    order = np.argsort(-heights, kind="stable")
    ranks = np.clip(np.ceil(masses * n).astype(np.int64) - 1, 0, n - 1)
    levels = heights[order[ranks]]
    for i, rank in enumerate(ranks if some is not target else []):
        reach = min(_NEAREST // 2, rank, n - 1 - rank)
        near = order[rank - reach : rank + reach + 1]
        levels[i] = np.median(target.logpdf(points[repeats.ravel()[near]]))
    return np.asarray(levels)
