"""Where chains begin. Each chain's start is random, so that agreement between chains means something."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import sparse

from cmix.constraints._selector import Selector
from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.description import Array, Indices, Parameter, State, is_prior
from cmix.errors import InputError, RunawayError
from cmix.families._family import Family
from cmix.kernels.mixture.samplers import Coordinator
from cmix.running.cancellation import checkpoint
from cmix.weights import Weights

#: The number of latent points by which the cost of a start is judged.
N_PROPOSALS = 4096
_SETTLING_SWEEPS, _ATTEMPTS, _OUTWARD_STEPS = 5, 5, 10


@dataclass(frozen=True, eq=False)
class Proposals:
    """Points from the latent distribution at a start, for a sample of n whose rejections are to be imputed."""

    points: Array
    n: int
    n_rejected: int = -1

    def supply(self, selector: Selector, values: Array) -> float:
        """The share of proposals that bring imputation nearer its end, over the least share that is affordable.

        Imputation ends at n acceptances, or at the known number of rejections. With a supply of 1 or more
        it takes at most half of the default ``max_proposals``. A known number needs acceptances too: a
        selection that rejects everything fits so badly that its first move may be to one that rejects nothing.
        """
        if self.n_rejected == 0:
            return np.inf
        accepted = self.accepted(selector, values)
        if self.n_rejected < 0:
            return 100 * accepted
        return 10 * (self.n + self.n_rejected) * min(accepted / self.n, (1 - accepted) / self.n_rejected)

    def accepted(self, selector: Selector, values: Array) -> float:
        """The share of the points that the selection accepts."""
        return float(selector.probability_of(self.points, values).mean())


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


def first_totals(statistics: Array, Z: Array, n_estimable: float, weights: Weights, rng: np.random.Generator) -> Array:
    """Each cluster's totals in a first partition of standardised rows, which could estimate so many components."""
    # Too many clusters merge sooner than too few split, so start with plenty, and a different number each.
    plenty = int(np.clip(np.sqrt(n_estimable) * rng.uniform(0.5, 1.5), 1, 100))
    labels = first_partition(Z, weights._most_clusters if weights._finite else min(plenty, weights._most_clusters), rng)
    n_slots = weights._kernel().n_fixed or labels.max() + 1
    members = sparse.csr_array((np.ones(len(Z)), (labels, np.arange(len(Z)))), shape=(n_slots, len(Z)))
    return np.asarray(members @ statistics.T)


def first_selection(
    constraint: Constraint, selector: Selector, X: Array, rng: np.random.Generator, proposals: Sequence[Proposals] = ()
) -> Array:
    """Values of the selection's parameters, drawn from their priors, under which every row is possible.

    The values also let the rejections of ``proposals`` be imputed, or come as near to that as any that were tried.
    """
    bounds = constraint._supports(X)
    columns = [_within(value, *bound, rng) for value, bound in zip(constraint.parameters.values(), bounds, strict=True)]
    candidates, scores = [], []
    nearest, most, draws = None, 0.0, np.column_stack(columns)
    trials: Iterable[Array] = draws if unknown_names(constraint) else draws[:1]
    if proposals and unknown_names(constraint):
        # A vague prior may put no draw where the selection both accepts and rejects.
        trials = chain(
            draws, _bisections(draws[:50], selector, proposals[0]), _towards_bounds(draws[:200], constraint, bounds)
        )
    for values in trials:
        checkpoint()
        supply = min([1.0, *(sample.supply(selector, values) for sample in proposals)])
        if supply >= most and (score := selector.log_likelihood_of(X, values)) > -np.inf:
            nearest, most = values, supply
            if supply == 1:
                candidates.append(values)
                scores.append(score)
        if len(candidates) == 8:
            break
    if nearest is not None:
        return candidates[int(np.argmax(scores))] if candidates else nearest
    possible = np.any([selector.probability_of(X, values) > 0 for values in np.column_stack(columns)[:100]], axis=0)
    row = "" if possible.all() else f" (row {possible.argmin()}, {X[possible.argmin()].tolist()}, was never accepted)"
    raise InputError(
        f"no value that the priors give to {', '.join(unknown_names(constraint))} lets {constraint!r} accept "
        f"every observation{row}: the priors have no support where the data need it, so widen them"
    )


def first_parameters(
    family: Family, selector: Selector, values: Array, X: Array, proposals: Proposals, rng: np.random.Generator
) -> Array | None:
    """A component's parameters that supply more than ``proposals`` do, or None if those are enough or the best found.

    A component fitted to the accepted rows alone may never reach the place where the others were rejected. One
    that has seen a single row, or none, ranges more widely, and its first rejections then keep it in reach.
    Until some point is rejected, the row is the furthest that the last attempt reached, so the search goes outwards.
    """
    best, most, furthest = None, proposals.supply(selector, values), X[:1]
    centre, spread = X.mean(axis=0), np.maximum(X.std(axis=0), 1e-100)
    for attempt in range(1000):
        if most >= 1:
            break
        checkpoint()
        goes_on = most == 0 and attempt % _OUTWARD_STEPS > 0
        totals = family.statistics_of(furthest if goes_on else X[rng.integers(len(X), size=1)]).T
        if not goes_on and attempt % 2 == 0:
            totals[:] = 0
        theta = family.posterior_draws(totals, int(rng.integers(2**62)))
        points = family.points_from(theta, [N_PROPOSALS], int(rng.integers(2**62)))
        furthest = points[[np.abs((points - centre) / spread).sum(axis=1).argmax()]]
        if (supply := replace(proposals, points=points).supply(selector, values)) > most:
            best, most = theta[0], supply
    return best


def first_mixture_state(
    state: State,
    family: Family,
    constraint: Constraint,
    X: Array,
    n: int,
    n_rejected: int,
    rng: np.random.Generator,
) -> State:
    """A mixture's state after its first partition, with a selection under which its rejections can be imputed."""
    selector, weight, new = bind_constraint(constraint, X.shape[1]), state["weight"], dict(state)
    theta = state["theta"].reshape(len(weight) - 1, -1).copy()
    counts = rng.multinomial(N_PROPOSALS, weight[:-1] / weight[:-1].sum())
    proposals = Proposals(family.points_from(theta, counts, int(rng.integers(2**62))), n, n_rejected)
    if unknown_names(constraint):
        new["selection"] = first_selection(constraint, selector, X, rng, [proposals])
    if n_rejected <= 0:
        return new
    # Unless rejections are common already, the lightest component is given over to them. Those from the far
    # tail of a component with many rows would be out of reach once it had shrunk back to its rows.
    mostly_rejected = replace(proposals, n=1, n_rejected=9)
    if (wider := first_parameters(family, selector, new["selection"], X, mostly_rejected, rng)) is not None:
        lightest, share = weight[:-1].argmin(), max(n_rejected / (n + n_rejected), 0.1)
        theta[lightest], weight = wider, (1 - share) * weight
        weight[lightest] += share
        new |= {"theta": theta.ravel(), "weight": weight}
    return new


def settled_state(
    build: Callable[[int], Coordinator],
    begin: Callable[[Coordinator, np.random.Generator], None],
    rng: np.random.Generator,
) -> State:
    """The state, a few sweeps from its start, of a mixture's chain that has been able to impute its rejections.

    The first sweeps move many rows at once, and can leave no component in reach of a handful of rejections.
    """
    failures = 0
    while True:
        trial = build(int(rng.integers(2**62)))
        begin(trial, rng)
        try:
            while trial.n_sweeps < _SETTLING_SWEEPS:
                checkpoint()
                trial.advance(_SETTLING_SWEEPS, 0.1)
            return {**trial.get_state(), "n_sweeps": np.array([0])}
        except RunawayError:
            if (failures := failures + 1) == _ATTEMPTS:
                raise


def _bisections(draws: Array, selector: Selector, proposals: Proposals) -> Iterator[Array]:
    """Values between the draws that accept least and most, closing in on those that accept half."""
    shares = [proposals.accepted(selector, values) for values in draws]
    strict, lenient = draws[np.argmin(shares)], draws[np.argmax(shares)]
    for _ in range(60):
        yield (middle := (strict + lenient) / 2)
        strict, lenient = (middle, lenient) if proposals.accepted(selector, middle) < 0.5 else (strict, middle)


def _towards_bounds(draws: Array, constraint: Constraint, bounds: Sequence[tuple[float, float]]) -> Array:
    """The draws, moved ever closer to the bounds that the rows set. An edge rejects most when it is at the rows."""
    moved, shrinkage = draws.copy(), np.geomspace(1, 1e-12, len(draws))
    for j, (value, (lower, upper)) in enumerate(zip(constraint.parameters.values(), bounds, strict=True)):
        if is_prior(value) and np.isfinite([lower, upper]).any():
            edge = np.clip(lower if lower > -np.inf else upper, *value.support())
            closer = edge + shrinkage * (draws[:, j] - edge)
            moved[:, j] = np.where(closer == edge, np.nextafter(edge, draws[:, j]), closer)
    return moved


def _within(value: Parameter, lower: float, upper: float, rng: np.random.Generator, size: int = 2000) -> Array:
    if not is_prior(value):
        return np.full(size, value)
    u = rng.random(size)
    tail, inverse = (value.sf, value.isf) if value.cdf(lower) > 0.5 else (value.cdf, value.ppf)
    drawn = inverse(u * tail(lower) + (1 - u) * tail(upper))
    # So far out in the prior's tail that its quantiles underflow, the posterior hugs the bound.
    edge, inward = (lower, 1) if lower > -np.inf else (upper if upper < np.inf else value.median(), -1)
    near = edge + inward * u * 1e-6 * (abs(edge) or 1)
    return np.asarray(np.where(np.isfinite(drawn) & (drawn > lower) & (drawn < upper), drawn, near))
