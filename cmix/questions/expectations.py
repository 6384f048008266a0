"""Each draw's mean of a function, as a weighted sum over points, and its moments."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import special

from cmix.densities._integrals import GaussianConditionals, weighted_points
from cmix.densities.cases import Integrand
from cmix.densities.masses import Batch
from cmix.densities.nodes import Spread, even_uniforms, gaussian_noise, lay_nodes
from cmix.densities.observed import Observed, cells_at
from cmix.description import Array, Indices
from cmix.errors import InputError, MassWarning, warn
from cmix.families.moments import moments_of
from cmix.questions.sections import Section
from cmix.running.progress import in_chunks

#: From (n, column) rows to (n, width) values.
Function = Callable[[Array], Array]
#: The coordinates that all the draws make together, the most points of one draw, and the coordinates of a batch.
_VALUES, _MOST_POINTS, _BATCH = 2**23, 2**17, 2**19
#: A draw whose weights are worth fewer equal points than this takes shared points instead.
_FEW_POINTS = 200
#: Shared points that misplace this share of many draws' mass come with a warning.
_ROUGH = 0.02


def expectation(section: Section, function: Function) -> Array:
    """(draw, width)."""
    if len(section.columns) == 1 and section.joint.exact and (section.is_line or section.target.constraint is None):
        x, log_width = section.rule
        return _on_shared_points(section, x[:, None], log_width, function, section.log_joint_draws)
    sums = _Sums(section, function)
    if sums.density.kernel().cell_sampler() is not None and (means := sums.on_own_points()) is not None:
        return sums.with_background(means)
    return sums.on_nodes()


def _on_shared_points(
    section: Section, X: Array, log_weight: Array, function: Function, log_draws: Callable[[Array], Array]
) -> Array:
    """The function is called only where some draw has density, and sums are kept in units of each draw's largest."""
    n_draws = section.target.n_draws
    top, total, sums = np.full((n_draws, 1), -1e300), np.zeros((n_draws, 1)), np.zeros((n_draws, 1))
    for part in in_chunks(len(X), max(2**21 // n_draws, 256)):
        values = log_draws(X[part]) + log_weight[part]
        if (held := values.max(axis=0) > -np.inf).any():
            before, top = top, np.maximum(top, values.max(axis=1, keepdims=True))
            weights, shrink = np.exp(values[:, held] - top), np.exp(before - top)
            total = shrink * total + weights.sum(axis=1, keepdims=True)
            sums = shrink * sums + weights @ function(X[part][held])
    if n_empty := np.count_nonzero(total == 0):
        raise InputError(
            f"{n_empty:,} of the {n_draws:,} draws have no mass that can be found here, and so no mean: "
            "choose a region or a condition that is nearer to the observations"
        )
    # The points show how good they are by the mass that they find.
    found = np.exp(top + np.log(total) - section.log_evidence_draws)
    if (error := np.quantile(np.abs(found - 1), 0.9)) > _ROUGH:
        warn(
            f"many draws' means may be off by {min(error, 1):.0%}, because their peaks are narrow or the region is "
            "thin: treat them as rough, or use the mean of a sample",
            MassWarning,
        )
    return sums / total


class _Sums:
    """Over the cell that is exact in the given columns, and free in all the others."""

    def __init__(self, section: Section, function: Function) -> None:
        self.section, self.density = section, section.target.seen
        self.function: Function = lambda X: function(X[:, section.columns])
        self.known, self.point = list(section.given), np.array([list(section.given.values())], dtype=float)
        self.cell = cells_at(section.target.dim, self.known, self.point)
        self.places = Integrand(self.density, np.empty(0), self.cell).places

    def on_nodes(self) -> Array:
        columns, rng = self.density.columns, np.random.default_rng(0)
        spreads = [Spread.like(columns.only([j]), points) for j, points in enumerate(self.section.target.pilot.T)]
        nodes = lay_nodes(spreads, self.cell, self.places, columns, _MOST_POINTS, rng)
        held = nodes.log_weight[0] > -np.inf
        X, log_weight = nodes.true[0, held], nodes.log_weight[0, held] - np.log(_MOST_POINTS)
        return _on_shared_points(self.section, X, log_weight, self.function, self.section.target.log_draws)

    def with_background(self, means: Array) -> Array:
        if self.density.background is None:
            return means
        observed = Observed(self.density, self.cell)
        nodes = observed.background_nodes(self.cell, _MOST_POINTS, np.random.default_rng(0))
        if not (held := nodes.log_weight[0] > -np.inf).any():
            return means
        flat = special.softmax(nodes.log_weight[0, held]) @ self.function(nodes.true[0, held])
        share = observed.background_share() if self.known else self.density.background.share[:, None]
        return np.asarray((1 - share) * means + share * flat)

    def on_own_points(self) -> Array | None:
        """Each draw has evenly spread points of its components, which the selection weighs. None if it keeps few."""
        density, target = self.density, self.section.target
        # Gaussian points that ignore the bounds cost a small part of those that keep to them.
        quick = density.kernel().gaussian() is not None and not target.rare
        size = np.clip(
            min(_VALUES / target.dim / target.n_draws, _MOST_POINTS / 4) * (8 if quick else 1), 1024, _MOST_POINTS
        )
        size = 2 ** int(np.log2(max(min(size, 8 * _BATCH / target.dim), 256)))
        most_draws = max(_BATCH // (size * target.dim), 1)
        make = self._gaussian_points(size, most_draws) if quick else partial(self._cell_points, size)
        log_weight = density.log_coefficients(latent=not density.per_component)
        means = []
        for batch in self._counted(log_weight, most_draws):
            if (own := self._means(batch, *make(batch))) is None:
                return None
            means.append(own)
        return np.concatenate(means)

    def _counted(self, log_weight: Array, most_draws: int) -> Iterator[Batch]:
        batches = self.density.atoms.batches(log_weight, most_draws)
        return (batches[part.start] for part in in_chunks(len(batches), 1, "batches"))

    def _means(self, batch: Batch, X: Array, owners: Indices, weight: Array) -> Array | None:
        """The points' owners are in order."""
        if self.density.constraint is not None:
            starts = np.searchsorted(owners, np.arange(batch.n_draws + 1))
            weight = weight * self.density.chance(X[None], batch.selection, starts)[0]
        held = np.flatnonzero(weight)
        weight, starts = weight[held], np.searchsorted(owners[held], np.arange(batch.n_draws + 1))
        runs = [slice(a, b) for a, b in pairwise(starts)]
        total, squares = np.array([(weight[run].sum(), weight[run] @ weight[run]) for run in runs]).T
        if not total.all() or np.median(total**2 / squares) < _FEW_POINTS:
            return None
        values = self.function(X.take(held, axis=0))
        return np.asarray(np.array([weight[run] @ values[run] for run in runs]) / total[:, None])

    def _gaussian_points(self, size: int, most_draws: int) -> Callable[[Batch], tuple[Array, Indices, Array]]:
        dim, conditionals = self.cell.dim, GaussianConditionals(self.density.kernel(), self.known)
        noise = gaussian_noise(most_draws, size, dim, np.random.default_rng(0))

        def make(batch: Batch) -> tuple[Array, Indices, Array]:
            starts = size * np.arange(batch.n_draws + 1)
            own = noise[: starts[-1]]
            X = conditionals.complete(batch.theta, batch.log_weight, batch.offsets, self.point, own, starts)[1][0]
            return X, np.repeat(np.arange(batch.n_draws), size), np.ones(len(X))

        return make

    def _cell_points(self, size: int, batch: Batch) -> tuple[Array, Indices, Array]:
        """A component has about its share of the points: a power of two, or else one point by chance."""
        sampler, (lower, upper) = self.density.kernel().cell_sampler(), self.places.true
        assert sampler is not None
        rng, k, dim = np.random.default_rng(batch.draws.start), len(batch.theta), self.cell.dim
        owner = np.repeat(np.arange(batch.n_draws), np.diff(batch.offsets))
        ones, middle = np.ones(k, dtype=np.int64), np.full((k, dim), 0.5)
        rough = batch.log_weight + weighted_points(sampler, batch.theta, ones, lower[0], upper[0], middle)[1]
        log_total = np.maximum(np.logaddexp.reduceat(rough, batch.offsets[:-1]), -1e300)[owner]
        wanted = size * np.exp(rough - log_total)
        expected = np.where(wanted < 1, wanted, 2 ** np.round(np.log2(np.maximum(wanted, 1))))
        counts = np.floor(expected + rng.random(k)).astype(np.int64)
        # With the largest first, each component's points are an aligned run of Sobol's sequence.
        order = np.argsort(-counts, kind="stable")
        uniforms = even_uniforms(2 ** int(counts.sum()).bit_length(), dim, rng)[: counts.sum()]
        X, log_weight = weighted_points(sampler, batch.theta[order], counts[order], lower[0], upper[0], uniforms)
        component = np.repeat(order, counts[order])
        weight = np.exp(log_weight + (batch.log_weight - log_total)[component]) / expected[component]
        back = np.argsort(component, kind="stable")
        return X[back], owner[component[back]], weight[back]


def moments(section: Section) -> tuple[Array, Array]:
    """Each draw's mean and standard deviation, as (draw, column)."""
    density = section.target.seen
    atoms, plain = density.atoms, density.constraint is None and density.background is None and not section.given
    mean, variance = np.full((2, atoms.n_draws, len(section.columns)), np.nan)
    if plain:
        own_mean, own_variance = (
            part[:, section.columns] for part in moments_of(density.kernel(), density.columns, atoms.theta)
        )
        weight = (atoms.weight / atoms.each(atoms.total(atoms.weight)))[:, None]
        with np.errstate(over="ignore"):
            mean = atoms.total(weight * own_mean)
            variance = atoms.total(weight * np.minimum(own_variance + (own_mean - atoms.each(mean)) ** 2, 1e300))
    if len(rest := np.flatnonzero(np.isnan(mean).any(axis=0))):
        others = section if len(rest) == len(section.columns) else section.only([section.columns[j] for j in rest])
        # Powers are taken about the middle, so that they do not cancel.
        center = np.median(others.pilot, axis=0)

        def powers(X: Array) -> Array:
            return np.hstack([X - center, np.clip(X - center, -1e150, 1e150) ** 2])

        first, second = np.split(expectation(others, powers), 2, axis=1)
        mean[:, rest], variance[:, rest] = center + first, second - np.clip(first, -1e150, 1e150) ** 2
    return mean, np.sqrt(np.maximum(variance, 0))
