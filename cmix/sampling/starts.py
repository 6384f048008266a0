"""Where chains begin. Each chain's start is random, so that agreement between chains means something."""

from typing import Any

import numpy as np

from cmix.constraints._selector import Selector
from cmix.constraints.base import Constraint, unknown_names
from cmix.description import Array, Indices, is_prior
from cmix.errors import InputError


def first_partition(Z: Array, n_clusters: int, rng: np.random.Generator) -> Indices:
    """Each standardised row joins the nearest of some seeds, which are drawn apart as in k-means++."""
    labels, nearest = np.zeros(len(Z), dtype=np.int64), np.full(len(Z), np.inf)
    columns, seed = np.ascontiguousarray(Z.T), rng.integers(len(Z))
    for cluster in range(n_clusters):
        distance = ((columns - Z[seed, :, None]) ** 2).sum(axis=0)
        labels[distance < nearest] = cluster
        reach = np.sqrt(np.minimum(nearest, distance, out=nearest)).cumsum()
        if reach[-1] == 0:
            break
        seed = np.searchsorted(reach, rng.random() * reach[-1], side="right")
    return labels


def first_selection(constraint: Constraint, selector: Selector, X: Array, rng: np.random.Generator) -> Array:
    """Values of the selection's parameters, drawn from their priors, under which every row is possible."""
    bounds = constraint._supports(X)
    columns = [_within(value, *bound, rng) for value, bound in zip(constraint.parameters.values(), bounds, strict=True)]
    candidates, scores = [], []
    for values in np.column_stack(columns):
        if (score := selector.log_likelihood_of(X, values)) > -np.inf:
            candidates.append(values)
            scores.append(score)
        if len(candidates) == 8:
            break
    if candidates:
        return candidates[int(np.argmax(scores))]
    possible = np.any([selector.probability_of(X, values) > 0 for values in np.column_stack(columns)[:100]], axis=0)
    row = "" if possible.all() else f" (row {possible.argmin()}, {X[possible.argmin()].tolist()}, was never accepted)"
    raise InputError(
        f"no value that the priors give to {', '.join(unknown_names(constraint))} lets {constraint!r} accept "
        f"every observation{row}: the priors have no support where the data need it, so widen them"
    )


def _within(value: Any, lower: float, upper: float, rng: np.random.Generator, size: int = 2000) -> Array:
    if not is_prior(value):
        return np.full(size, value)
    u = rng.random(size)
    tail, inverse = (value.sf, value.isf) if value.cdf(lower) > 0.5 else (value.cdf, value.ppf)
    drawn = inverse(u * tail(lower) + (1 - u) * tail(upper))
    # So far out in the prior's tail that its quantiles underflow, the posterior hugs the bound.
    edge, inward = (lower, 1) if lower > -np.inf else (upper if upper < np.inf else value.median(), -1)
    near = edge + inward * u * 1e-6 * (abs(edge) or 1)
    return np.asarray(np.where(np.isfinite(drawn) & (drawn > lower) & (drawn < upper), drawn, near))
