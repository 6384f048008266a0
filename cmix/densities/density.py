"""The densities of a set of draws: evaluating them, and sampling from them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from cmix.constraints.base import Constraint, bind_constraint, is_box, unknown_names
from cmix.constraints.uniform import Uniform
from cmix.data.columns import Columns
from cmix.data.domain import in_support
from cmix.data.rows import LocalRows, Rows
from cmix.data.summary import DataSummary
from cmix.data.tables import check_finite
from cmix.densities import pooled
from cmix.densities.masses import Atoms, Use, component_masses
from cmix.densities.nodes import Spread
from cmix.description import Array, Indices
from cmix.errors import InputError, MassWarning, RunawayError, warn
from cmix.families._family import Family
from cmix.families.base import ComponentFamily, bind_family
from cmix.kernels.mixture.density import Mixtures, log_mean_exp
from cmix.numerics.neighbours import near_order
from cmix.resources import check_memory, thread_count, thread_map
from cmix.running.progress import Advance, counting, in_chunks, unwatched

#: What makes the result for some points, given a thread's own kernel.
Chunk = Callable[[Family, Array], Array]
#: A truncated component with less mass than this is too slow to sample by rejection, and is skipped.
_LEAST_SAMPLED_MASS = 1e-6


def _summed_shares(mixtures: Mixtures, X: Array, T: Array, columns: Indices, width: int) -> Array:
    order = near_order(X)
    sums = mixtures.add_shares(np.clip(T.take(order, axis=1), -1e200, 1e200), columns, width, near=True)
    return sums.take(np.argsort(order), axis=1)


def _log_mean(values: Array) -> Array:
    return log_mean_exp(values) if values.size else values[0]


@dataclass(frozen=True, eq=False)
class BackgroundDraws:
    """Each draw's share of the observations that follow a uniform distribution."""

    share: Array
    uniform: Uniform

    def log_odds(self) -> Array:
        """The log of the background's density, over the share that is left to the components."""
        return np.asarray(np.log(self.share) - np.log1p(-self.share) - self.uniform.log_volume)


@dataclass(frozen=True, eq=False)
class Density:
    """Draws of a mixture under a constraint. Its masses are found on first use, once.

    A background is no part of the latent mixture. The atoms, masses, `log_coefficients` and `mixtures` describe
    the components alone, as a density that integrates to 1; everything that is asked of points includes it.

    Under covariates it is the density at their means, except for incomplete rows, which bring their own.
    """

    family: ComponentFamily
    summary: DataSummary
    constraint: Constraint | None
    per_component: bool
    atoms: Atoms
    n_jobs: int | None
    found: dict[str, Array] = field(default_factory=dict)
    background: BackgroundDraws | None = None
    #: The weights by which sampled masses share their points, if others will use those masses under other weights.
    emphasis: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def kernel(self) -> Family:
        return bind_family(self.family, self.summary)

    def take(self, draws: Indices) -> "Density":
        """Some of the draws."""
        rows = {"log_mass": self.atoms.rows_of(draws), "error": draws}
        found = {name: values[rows[name]] for name, values in self.found.items()}
        background = self.background and replace(self.background, share=self.background.share[draws])
        emphasis = None if self.emphasis is None else self.emphasis[rows["log_mass"]]
        return replace(self, atoms=self.atoms.take(draws), found=found, background=background, emphasis=emphasis)

    def given(self, covariates: Array) -> "Density":
        """That of the response at one row of covariates, whose family takes none."""
        family, summary, theta = self.family._given(self.summary, self.atoms.theta, covariates)
        return replace(self, family=family, summary=summary, atoms=replace(self.atoms, theta=theta), found={})

    def beside(self, X: Array, covariates: Array | None = None) -> Array:
        """Points as the kernel takes them: with these covariates, or else with typical ones if it needs any."""
        if self.summary.covariates is None:
            return X
        typical = self.summary.covariates.typical
        return np.hstack([X, np.tile(typical, (len(X), 1)) if covariates is None else covariates])

    def reweighted(self, weight: Array) -> "Density":
        """The same components under other weights. The two share their masses, whichever finds them."""
        return replace(self, atoms=replace(self.atoms, weight=np.ascontiguousarray(weight)))

    @cached_property
    def columns(self) -> Columns:
        return self.family._columns(self.summary.dim)

    @cached_property
    def is_box(self) -> bool:
        """Whether the constraint, if there is one, is no more than its bounds."""
        return is_box(self.constraint, self.summary.dim)

    @cached_property
    def latent(self) -> "Density":
        """The mixture before truncation or selection."""
        atoms = replace(self.atoms, selection=self.atoms.selection[:, :0])
        return Density(self.family, self.summary, None, False, atoms, self.n_jobs)

    @cached_property
    def apart(self) -> "Density":
        """Each component as a draw of its own."""
        atoms, n = self.atoms, len(self.atoms.weight)
        each = Atoms(atoms.theta, np.ones(n), np.arange(n + 1), atoms.each(atoms.selection), atoms.each(atoms.seeds))
        return Density(self.family, self.summary, self.constraint, False, each, self.n_jobs)

    @cached_property
    def spreads(self) -> list[Spread]:
        """Where the latent mixture lies in each column."""
        rng = np.random.default_rng(0)
        points = self.sample(rng.integers(self.atoms.n_draws, size=2**13), True, rng)
        return [Spread.like(self.columns.only([j]), column) for j, column in enumerate(points.T)]

    @property
    def masses(self) -> tuple[Array, Array]:
        """Each component's log mass, and the relative error that each draw's density has from those."""
        if not self.found and self.summary.covariates is not None:
            log_mass, error = self.given(self.summary.covariates.typical).masses
            self.found.update(log_mass=log_mass, error=error)
        if not self.found:
            log_mass, error = np.zeros(len(self.atoms.weight)), np.zeros(self.atoms.n_draws)
            if self.constraint is not None:
                use: Use = "components" if self.per_component else "mixture"
                n_threads = thread_count(self.n_jobs)
                atoms = self.atoms if self.emphasis is None else replace(self.atoms, weight=self.emphasis)
                log_mass, error = component_masses(self.kernel, self.constraint, atoms, n_threads, use)
            if not np.logical_or.reduceat(
                (self.atoms.weight > 0) & (log_mass > -np.inf), self.atoms.offsets[:-1]
            ).all():
                raise InputError(
                    f"some draws give {self.constraint!r} no mass that can be measured, so it is empty or nearly "
                    "so: give the constraint some volume, or fit with a threshold above 0"
                )
            if np.quantile(error, 0.9) > 0.05:
                message = f"the density is normalised only to about {np.quantile(error, 0.9):.0%} in many draws"
                warn(f"{message}, whose components lie mostly outside: see draws['mass_error']", MassWarning)
            self.found.update(log_mass=log_mass, error=error)
        return self.found["log_mass"], self.found["error"]

    def log_mass(self) -> Array:
        """The log of the share of each draw's latent mixture that is accepted."""
        return self._log_mass.copy()

    @cached_property
    def _log_mass(self) -> Array:
        return np.minimum(self.atoms.log_total(self.atoms.log_weight() + self.masses[0]), 0)

    def log_coefficients(self, latent: bool) -> Array:
        """What multiplies each component's unconstrained density."""
        return self.atoms.log_weight() if latent or self.constraint is None else self._log_coefficients.copy()

    @cached_property
    def _log_coefficients(self) -> Array:
        atoms, log_weight = self.atoms, self.atoms.log_weight()
        if not self.per_component:
            return np.asarray(log_weight - atoms.each(self.log_mass()))
        reached = self.masses[0] > -np.inf
        log_weight[~reached] = -np.inf
        return np.asarray(log_weight - atoms.each(atoms.log_total(log_weight)) - np.where(reached, self.masses[0], 0))

    @cached_property
    def eta(self) -> Array:
        return self.kernel().natural_of(self.atoms.theta)

    def mixtures(self, latent: bool) -> Mixtures:
        return Mixtures(self.eta, self.log_coefficients(latent), self.atoms.offsets)

    def statistics(
        self, kernel: Family, X: Array, latent: bool, covariates: Array | None = None
    ) -> tuple[Indices, Array, Array]:
        """The rows that have any density, their statistics, and the log of their factor free of theta."""
        rows = np.flatnonzero(in_support(self.family, X).all(axis=1))
        factor = np.zeros(len(rows))
        if not latent and self.constraint is not None:
            selector, known = bind_constraint(self.constraint, X.shape[1]), not unknown_names(self.constraint)
            values = self.atoms.selection[:1] if known else self.atoms.selection
            with np.errstate(divide="ignore"):
                factor = np.log([selector.probability_of(X[rows], parameters) for parameters in values])
            possible = (factor > -np.inf).any(axis=0)
            rows, factor = rows[possible], factor[:, possible]
        X = self.beside(X, covariates)
        T = kernel.statistics_of(X[rows])
        # Rows so far out that the product would overflow have no density either.
        near = (np.abs(T) < 1e200).all(axis=0)
        return rows[near], T.compress(near, axis=1), factor[..., near] + kernel.log_base_of(X[rows[near]])

    def evaluate(self, X: Rows | Array, latent: bool, reduce: Callable[[Array], Array] | None, width: int) -> Array:
        """``reduce`` of the (draw, row) log densities, a chunk of rows at a time. It returns ``width`` rows."""
        self._find_masses(latent)
        return self.by_chunks(X, partial(Density._summing, latent=latent, reduce=reduce, width=width), width)

    def total(self, rows: Rows) -> Array:
        """Each draw's log likelihood of all the rows."""
        self._find_masses(latent=False)
        return np.sum(rows.map(self._total, thread_count(self.n_jobs)), axis=0)

    def _total(self, table: Array, n_threads: int) -> Array:
        n_draws = self.atoms.n_draws
        summing = partial(Density._summing, latent=False, reduce=None, width=n_draws)
        total = np.zeros(n_draws)
        for part in in_chunks(len(table), max(2**22 // n_draws, 1024), "rows"):
            total += self._on_threads(summing, n_draws, unwatched, table[part], n_threads).sum(axis=1)
        return total

    def _find_masses(self, latent: bool) -> None:
        """Now, so that neither threads nor a cluster's workers each find them."""
        if not latent and self.constraint is not None:
            _ = self.masses

    def _summing(self, latent: bool, reduce: Callable[[Array], Array] | None, width: int) -> Chunk:
        mixtures = self.mixtures(latent)

        def chunk(kernel: Family, points: Array) -> Array:
            rows, T, factor = self.statistics(kernel, points, latent)
            values = mixtures.log_densities(T)
            values += factor
            if self.background is not None and not latent:
                rows, values = self._with_background(points, rows, values)
            out = np.full((width, len(points)), -np.inf)
            out[:, rows] = values if reduce is None else reduce(values)
            return out

        return chunk

    def _background_rows(self, points: Array) -> Indices:
        assert self.background is not None
        inside = np.flatnonzero(in_support(self.family, points).all(axis=1))
        return np.asarray(inside[self.background.uniform.contains(points[inside])])

    def _with_background(self, points: Array, rows: Indices, values: Array) -> tuple[Indices, Array]:
        """From the components' log densities at these rows, the rows of the region and their whole log densities."""
        assert self.background is not None
        inside = self._background_rows(points)
        whole = np.repeat(self.background.log_odds()[:, None], len(inside), axis=1)
        reached = np.searchsorted(inside, rows)
        whole[:, reached] = np.logaddexp(whole[:, reached], values)
        return inside, whole + np.log1p(-self.background.share)[:, None]

    def shares(self, columns: Indices, width: int) -> Chunk:
        """What gives each component's share of each point, summed over draws into its column, as (column, point).

        A background has one more column, after the `width` of the components. The points must be in the support.
        """
        if self.background is None:
            # Under a truncated mixture the mass cancels, and need not be found.
            mixtures = self.mixtures(latent=not self.per_component)
            return lambda kernel, X: _summed_shares(mixtures, X, kernel.statistics_of(X), columns, width)
        # The background joins each draw as one more component, which reads one more statistic.
        ends, uniform = self.atoms.offsets[1:], self.background.uniform
        eta = np.insert(np.pad(self.eta, [(0, 0), (0, 1)]), ends, np.eye(self.eta.shape[1] + 1)[-1], axis=0)
        bias = np.insert(self.log_coefficients(False), ends, self.background.log_odds())
        joined = Mixtures(eta, bias, self.atoms.offsets + np.arange(len(ends) + 1))
        columns = np.insert(columns, ends, width)

        def chunk(kernel: Family, X: Array) -> Array:
            T = np.vstack([kernel.statistics_of(X), np.where(uniform.contains(X), -kernel.log_base_of(X), -np.inf)])
            return _summed_shares(joined, X, T, columns, width + 1)

        return chunk

    def foreground(self, points: Array) -> Array:
        """Each draw's probability that each point is not of the background, as (draw, point)."""
        if self.background is None:
            return np.broadcast_to(1.0, (self.atoms.n_draws, len(points)))
        log_ratio = replace(self, background=None).evaluate(points, False, None, self.atoms.n_draws)
        log_ratio -= self.background.log_odds()[:, None]
        return np.where(self.background.uniform.contains(points), special.expit(log_ratio), 1.0)

    def by_chunks(self, X: Rows | Array, prepare: Callable[["Density"], Chunk], width: int) -> Array:
        """Join, along their last axis, the results for chunks of ``X``, made on threads or where X lives."""
        return self._by_parts(self._rows(X), partial(self._on_threads, prepare, width), width)

    def _rows(self, X: Rows | Array) -> Rows:
        return X if isinstance(X, Rows) else LocalRows(X.reshape(len(X), self.summary.dim))

    def _by_parts(self, rows: Rows, part: Callable[[Advance, Array, int], Array], width: int) -> Array:
        check_memory(width * rows.shape[0], "the result", "pass fewer rows at a time, or thin the draws")
        if rows.at_hand is None:
            # A bar cannot travel to a cluster, which has a dashboard of its own.
            parts = rows.map(partial(part, unwatched), thread_count(self.n_jobs))
        else:
            with counting(rows.shape[0], "rows") as advance:
                parts = rows.map(partial(part, advance), thread_count(self.n_jobs))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _on_threads(
        self, prepare: Callable[["Density"], Chunk], width: int, advance: Advance, table: Array, n_threads: int
    ) -> Array:
        out, chunk, columns = np.empty((width, len(table))), prepare(self), self.columns
        # A chunk's (draw, row) block stays near 8 MB, and there are enough chunks to share among threads.
        size = 32 * int(np.clip(min(2**15 // max(self.atoms.n_draws, width), len(table) // (128 * n_threads)), 4, 256))
        kernels = [self.kernel() for _ in range(min(n_threads, 1 + len(table) // size))]

        def fill(start: int) -> None:
            points, kernel = np.asarray(table[start : start + size], dtype=float), kernels.pop()
            try:
                check_finite(points, self.summary.names, start)
                out[:, start : start + size] = chunk(kernel, columns.wrap(points))
            finally:
                kernels.append(kernel)
            advance(len(points))

        thread_map(fill, range(0, len(table), size), n_threads)
        return out

    def logpdf(self, X: Rows | Array, latent: bool) -> Array:
        """The log of the mean over draws. Where there is much to sum, it is within 0.002."""
        rows = self._rows(X)
        # An unknown selection gives each draw a factor of its own at each row.
        alike = latent or not unknown_names(self.constraint)
        if not (alike and pooled.pays(self.kernel(), len(self.atoms.weight), rows.shape[0])):
            return self.evaluate(rows, latent, _log_mean, 1)[0]
        self._find_masses(latent)
        return self._by_parts(rows, partial(self._pooled, latent), 1)[0]

    def _pooled(self, latent: bool, advance: Advance, table: Array, n_threads: int) -> Array:
        kernel, atoms, background = self.kernel(), self.atoms, None if latent else self.background
        log_weight = self.log_coefficients(latent) - np.log(atoms.n_draws)
        if background is not None:
            log_weight += atoms.each(np.log1p(-background.share))
        out, size = np.full(len(table), -np.inf), 2**23 // kernel.n_statistics
        for start in range(0, len(table), size):
            points, own = np.asarray(table[start : start + size], dtype=float), out[start : start + size]
            check_finite(points, self.summary.names, start)
            points = self.columns.wrap(points)
            rows, T, factor = self.statistics(kernel, points, latent)
            advance(len(points) - len(rows))
            own[rows] = pooled.log_sums(kernel, atoms.theta, log_weight, T, n_threads, advance) + factor.ravel()
            doubtful = np.flatnonzero(np.isnan(own))
            own[doubtful] = -np.inf
            if background is not None:
                inside, flat = self._background_rows(points), np.log(background.share.mean())
                own[inside] = np.logaddexp(own[inside], flat - background.uniform.log_volume)
            if len(doubtful):
                in_full = partial(Density._summing, latent=latent, reduce=_log_mean, width=1)
                own[doubtful] = self._on_threads(in_full, 1, lambda _: advance(0), points[doubtful], n_threads)[0]
        return out[None]

    def sample(self, draws: Indices, latent: bool, rng: np.random.Generator) -> Array:
        """One point from each of these draws."""
        self._find_masses(latent or not self.per_component)
        with counting(len(draws), "points") as advance:
            if self.background is None or latent:
                return self._sample_components(draws, latent, rng, advance)
            out, flat = np.empty((len(draws), self.summary.dim)), rng.random(len(draws)) < self.background.share[draws]
            out[flat] = self.background.uniform.sample(int(flat.sum()), rng)
            advance(int(flat.sum()))
            out[~flat] = self._sample_components(draws[~flat], False, rng, advance)
        return out

    def _sample_components(self, draws: Indices, latent: bool, rng: np.random.Generator, advance: Advance) -> Array:
        """By rejection."""
        atoms, kernel, weight = self.atoms, self.kernel(), self.atoms.weight
        selects = not latent and self.constraint is not None
        if selects and self.per_component:
            weight = weight * (self.masses[0] > np.log(_LEAST_SAMPLED_MASS)) + 1e-300
        edges = np.cumsum(weight / atoms.each(atoms.total(weight)))

        def pick(owners: Indices) -> Indices:
            found = np.searchsorted(edges, owners + rng.random(len(owners)))
            return np.clip(found, atoms.offsets[owners], atoms.offsets[owners + 1] - 1)

        out, own = np.empty((len(draws), kernel.dim)), pick(draws)
        waiting, tries, barren = np.arange(len(draws)), 1, 0
        while len(waiting):
            batch = waiting[: max(2**21 // (tries * kernel.dim), 1)]
            owners = np.repeat(draws[batch], tries)
            components = np.repeat(own[batch], tries) if self.per_component else pick(owners)
            used, counts = np.unique(components, return_counts=True)
            points = np.empty((len(owners), kernel.dim))
            points[np.argsort(components, kind="stable")] = kernel.points_from(
                atoms.theta[used], counts, int(rng.integers(2**63))
            )
            chance = self._chance(points, owners) if selects else 1
            accepted = (rng.random(len(points)) < chance).reshape(len(batch), tries)
            done = accepted.any(axis=1)
            out[batch[done]] = points.reshape(len(batch), tries, -1)[done, accepted.argmax(axis=1)[done]]
            waiting = np.concatenate([waiting[len(batch) :], batch[~done]])
            advance(int(done.sum()))
            tries = min(2 * tries, 2**20) if done.mean() < 0.5 else tries
            barren = 0 if done.any() else barren + len(points)
            if barren > 3e7:
                raise RunawayError("the constraint accepts almost no predictive draws: sample with latent=True instead")
        return out

    def chance(self, X: Array, selection: Array, starts: Indices) -> Array:
        """The selection at (n, sample, dim) points, where samples starts[t]:starts[t + 1] have selection[t]."""
        assert self.constraint is not None
        selector, out = bind_constraint(self.constraint, X.shape[2]), np.empty(X.shape[:2])
        starts = starts if unknown_names(self.constraint) else starts[[0, -1]]
        for t in np.flatnonzero(np.diff(starts)):
            own = slice(starts[t], starts[t + 1])
            out[:, own] = selector.probability_of(X[:, own].reshape(-1, X.shape[2]), selection[t]).reshape(len(X), -1)
        return out

    def _chance(self, points: Array, owners: Indices) -> Array:
        order = np.argsort(owners, kind="stable") if unknown_names(self.constraint) else slice(None)
        chance, starts = np.empty(len(points)), np.append(0, np.bincount(owners).cumsum())
        chance[order] = self.chance(points[None, order], self.atoms.selection, starts)[0]
        return chance
