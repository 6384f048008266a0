"""What the draws of a density say of incomplete rows: their likelihoods, their components and their true values.

A cell has the probability s U + (1 - s) Q, where s is the background's share, U its uniform distribution, and Q the
components' integral over their mass. A row with a window divides that by the same for its window.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from cmix.data.cells import Cells
from cmix.data.placing import wrap_cells
from cmix.data.rows import Rows
from cmix.data.schema import column_label
from cmix.densities.cases import Integrand
from cmix.densities.density import Density
from cmix.densities.integrals import Effort, Integral, integrate, points_of, shares_of
from cmix.densities.nodes import Nodes, Spread, lay_nodes
from cmix.description import Array, Indices
from cmix.errors import InputError, RunawayError
from cmix.families.moments import normal_columns
from cmix.numerics.summaries import evenly, log_mean
from cmix.resources import check_memory
from cmix.running.progress import counting, in_chunks

#: A mean over draws may take about this many evaluations of a cell, but uses at least so many draws.
_MOST_CELLS, _LEAST_DRAWS = 3e7, 200
_SQUARE = 64


def pointwise(
    density: Density, rows: Rows | Cells, latent: bool, reduce: Callable[[Array], Array] | None = None, width: int = 0
) -> Array:
    """``reduce`` of the (draw, row) log likelihoods of any kind of rows. It returns ``width`` rows."""
    if isinstance(rows, Cells):
        return Observed(density, rows, latent).log_likelihoods(reduce, width)
    return density.evaluate(rows, latent, reduce, width or density.atoms.n_draws)


def cells_at(dim: int, known: list[int], points: Array) -> Cells:
    """Rows that are exact in these columns and free in the others."""
    lower, upper = np.full((len(points), dim), -np.inf), np.full((len(points), dim), np.inf)
    lower[:, known] = upper[:, known] = points
    return replace(Cells.of_points(lower), upper=upper)


def _without_windows(cells: Cells) -> Cells:
    return replace(cells, opens=cells.opens[:, :0], closes=cells.opens[:, :0])


def _without_errors(cells: Cells) -> Cells:
    return replace(cells, error=cells.error[:, :0], on_measured=False)


def _selections(cells: Cells) -> Cells:
    """The rows with nothing but what decides whether they are seen."""
    return cells.unseen() if cells.on_measured else _without_errors(cells.unseen())


def _distinct_rows(cells: Cells) -> tuple[Indices, Indices]:
    """The first of each set of equal rows, and each row's place among those."""
    _, first, place = np.unique(cells.table()[:, :-1], axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[place.ravel()]


def _integrate(density: Density, log_weight: Array, cells: Cells, effort: Effort, seed: int) -> Integral:
    first, place = _distinct_rows(cells)
    found = integrate(Integrand(density, log_weight, cells.take(first)), effort, seed)
    return Integral(found.log_value.take(place, axis=1), found.error[place])


def log_ratio(log_part: Array, log_whole: Array) -> Array:
    """A part of nothing is nothing."""
    return np.where(log_whole > -np.inf, log_part - np.maximum(log_whole, -1e300), -np.inf)


@dataclass(frozen=True, eq=False)
class Observed:
    """Incomplete rows under a density's draws. With ``latent``, neither the constraint nor the windows act."""

    fitted: Density
    given: Cells
    latent: bool = False
    #: What a round of sampling may spend on all the rows together. With 0 there is one round, of the fewest points.
    budget: float = 2**27

    def __post_init__(self) -> None:
        columns = self.fitted.columns
        if (refused := self.given.noisy.any(axis=0) & (columns.whole | columns.periodic)).any():
            column = column_label(self.fitted.summary.names, int(refused.argmax()))
            raise InputError(
                f"{column} holds whole numbers or angles, which cannot have Gaussian errors: give it an error of 0, "
                "or give each of its values as an interval"
            )

    @property
    def density(self) -> Density:
        return self.fitted.latent if self.latent else self.fitted

    @cached_property
    def _cells(self) -> Cells:
        cells = wrap_cells(self.given, self.density.columns)
        return _without_windows(cells) if self.latent else cells

    @property
    def _mass_varies(self) -> bool:
        """Whether the constraint acts through each row's error or at its covariates, and so has a mass for each."""
        differs = (self._cells.on_measured and self._cells.has_errors) or self._cells.has_covariates
        return differs and self.density.constraint is not None

    @property
    def _by_component(self) -> bool:
        """Whether a component's weight differs between rows, so that each has to be integrated apart."""
        return self._mass_varies and self.density.per_component

    @property
    def _mass_cancels(self) -> bool:
        """Whether a ratio within one row can do without the mass."""
        return self.density.background is None and not self.density.per_component

    def _effort(self, pooled: bool) -> Effort:
        return Effort(pooled, budget=min(self.budget / max(len(self.given), 1), 2**25))

    def _log_weight(self, normalised: bool) -> Array:
        return self.density.log_coefficients(latent=self._mass_varies or not normalised)

    def _log_mass(self, cells: Cells, effort: Effort, seed: int) -> Array | float:
        """What `_log_weight` leaves to be divided out of each row."""
        if not self._mass_varies:
            return 0.0
        unseen, each = _without_windows(_selections(cells)), effort._replace(pooled=False)
        return _integrate(self.density, self._log_weight(False), unseen, each, seed + 1).log_value

    def _apart(self, cells: Cells, effort: Effort, seed: int) -> Integral:
        """Each component's part of Q, as (component, row)."""
        apart, each = self.density.apart, effort._replace(pooled=False)
        ones = np.zeros(apart.atoms.n_draws)
        found = _integrate(apart, ones, cells, each, seed)
        mass = _integrate(apart, ones, _without_windows(_selections(cells)), each, seed + 1)
        log_part = log_ratio(found.log_value, mass.log_value) + self.density.atoms.log_weight()[:, None]
        return Integral(log_part, np.hypot(found.error, mass.error))

    def _log_components(self, cells: Cells, effort: Effort, seed: int, normalised: bool = True) -> Integral:
        """log Q."""
        if self._by_component:
            found = self._apart(cells, effort, seed)
            return found._replace(log_value=self.density.atoms.log_total(found.log_value))
        found = _integrate(self.density, self._log_weight(normalised), cells, effort, seed)
        if normalised and self._mass_varies:
            return found._replace(log_value=log_ratio(found.log_value, np.asarray(self._log_mass(cells, effort, seed))))
        return found

    def background_nodes(self, cells: Cells, n: int, rng: np.random.Generator) -> Nodes:
        """Nodes whose mean weight is U. Where the measured value is selected, it is that which is uniform."""
        assert self.density.background is not None
        uniform, cells = self.density.background.uniform, _without_errors(cells) if cells.on_measured else cells
        integrand = Integrand(self.density, np.empty(0), cells)
        spreads = [Spread.flat(*column) for column in zip(uniform.lower, uniform.upper, uniform.whole, strict=True)]
        nodes = lay_nodes(
            spreads, cells, integrand.places, self.density.columns, n if integrand.places.true.open.any() else 1, rng
        )
        log_weight = nodes.log_weight + integrand.log_chance(nodes.true, self.density.atoms.selection)[0]
        return nodes._replace(
            log_weight=np.where(integrand.possible[:, None], log_weight - uniform.log_volume, -np.inf)
        )

    def _log_odds(self, cells: Cells) -> Array:
        """log (s U / (1 - s)), as (draw, row)."""
        if self.density.background is None:
            return np.full((self.density.atoms.n_draws, len(cells)), -np.inf)
        is_constant = self.density.is_box and (cells.on_measured or not cells.has_errors)
        n = 1 if is_constant else 2 ** int(np.clip(19 - np.log2(len(self.given)), 9, 13))
        nodes = self.background_nodes(cells, n, np.random.default_rng(0))
        return np.asarray(special.logit(self.density.background.share)[:, None] + log_mean(nodes.log_weight, axis=1))

    def background_share(self, cells: Cells | None = None, seed: int = 0) -> Array:
        """Each draw's probability that each row is of the background."""
        cells = self._cells if cells is None else cells
        log_odds, others = self._log_odds(cells), self._log_components(cells, self._effort(False), seed).log_value
        return np.exp(log_ratio(log_odds, np.logaddexp(log_odds, others)))

    def integral(self, cells: Cells, effort: Effort, seed: int = 0, normalised: bool = True) -> Integral:
        """The log probability of each cell within its window, and the error of the components' part of that."""
        found = self._log_components(cells, effort, seed, normalised)
        if self.density.background is None:
            return found
        log_value = np.logaddexp(found.log_value, self._log_odds(cells))
        error = found.error * np.exp(log_ratio(log_mean(found.log_value), log_mean(log_value)))
        return Integral(log_value + np.log1p(-self.density.background.share)[:, None], error)

    def _log_likelihoods(self, pooled: bool, cells: Cells, seed: int) -> Array:
        normalised = not (cells.has_windows and self._mass_cancels)
        values = self.integral(cells, self._effort(pooled), seed, normalised).log_value
        if cells.has_windows:
            windows = self.integral(_selections(cells), self._effort(False), seed + 2, normalised)
            values = log_ratio(values, windows.log_value)
        # A row that says nothing is certain, whatever the errors of two integrals.
        values[:, cells.ends.free.all(axis=1) & (values > -np.inf).any(axis=0)] = 0
        return values

    def log_likelihoods(self, reduce: Callable[[Array], Array] | None = None, width: int | None = None) -> Array:
        """``reduce`` of the (draw, row) log likelihoods of one copy. It returns ``width`` rows."""

        def block(cells: Cells, seed: int) -> Array:
            values = self._log_likelihoods(reduce is log_mean, cells, seed)
            return values if reduce is None else reduce(values)

        return self._joined(block, (width or self.density.atoms.n_draws,))

    def total(self) -> Array:
        """Each draw's log likelihood of all the copies of all the rows."""
        blocks = self._blocks(self._cells, partial(self._log_likelihoods, False))
        return np.sum([values.clip(-1e100) @ self._cells.counts[rows] for rows, values in blocks], axis=0)

    def logpdf(self) -> Array:
        draws = self.affordable_draws()
        fewer = self if len(draws) == self.density.atoms.n_draws else replace(self, fitted=self.fitted.take(draws))
        return fewer.log_likelihoods(log_mean, 1)[0]

    def strata(self) -> Iterator[tuple[Array, Array]]:
        """In blocks, the copies that share a window and an error, and the latent mixture's log mass for them."""
        cells = _selections(self._cells)
        first, place = _distinct_rows(cells)
        copies, log_weight = np.bincount(place, cells.counts).astype(float), self._log_weight(False)

        def block(own: Cells, seed: int) -> Array:
            return integrate(Integrand(self.density, log_weight, own), self._effort(False), seed).log_value

        for rows, log_mass in self._blocks(cells.take(first), block):
            yield copies[rows], np.minimum(log_mass, 0)

    def cost(self) -> float:
        """About how many evaluations of a cell the likelihoods take, under all the draws."""
        atoms, normal, cost = self.density.atoms, normal_columns(self.density.kernel()), 1.0
        own_masses = self._cells.has_windows or self._mass_varies
        for cells in [self._cells, _selections(self._cells)] if own_masses else [self._cells]:
            integrand = Integrand(self.density, atoms.weight, cells.take(_distinct_rows(cells)[0]))
            quick = (integrand.n_bounded == 0) & ~integrand.sampled & normal.all()
            quick |= ~integrand.places.true.open.any(axis=1)
            sampled = integrand.sampled | (integrand.cells.noisy & ~normal).any(axis=1)
            # A sampled row passes over the components for each replicate of each round.
            cost += len(atoms.weight) * (np.sum(~quick) + quick.sum() / 15 + 2 * sampled.sum())
            cost += 100 * sampled.sum() * (len(atoms.weight) if self._by_component else atoms.n_draws)
        return cost

    def affordable_draws(self, least: int = _LEAST_DRAWS) -> Indices:
        """As many evenly spaced draws as a mean over them can afford."""
        n_draws = self.density.atoms.n_draws
        return evenly(n_draws, max(int(n_draws * _MOST_CELLS / self.cost()), least))

    def affordable_rows(self, most: int) -> Cells:
        """At most so many evenly spaced copies, and fewer if they are dear. Their counts add up as before."""
        cells, total = self.given, self.given.counts.sum()
        size = int(np.clip(0.04 * _MOST_CELLS / self.cost() * len(cells), min(most, 50), most))
        if size >= len(cells):
            return cells.take(cells.counts > 0)
        rows = np.searchsorted(cells.counts.cumsum(), (np.arange(size) + 0.5) * total / size)
        return replace(cells.take(rows), counts=np.full(size, total / size))

    def shares(self, columns: Indices, width: int) -> Array:
        """Each component's share of each row, summed over the draws into its column, as (column, row).

        A background has one more column, after the `width` of the components.
        """
        atoms, effort = self.density.atoms, self._effort(False)
        has_background = self.density.background is not None

        def block(cells: Cells, seed: int) -> Array:
            log_odds, shares = self._log_odds(cells), np.zeros((width, len(cells)))
            if self._by_component:
                parts = self._apart(cells, effort, seed).log_value
                log_total = np.logaddexp(atoms.log_total(parts), log_odds)
                np.add.at(shares, columns, np.exp(log_ratio(parts, atoms.each(log_total))))
            else:
                integrand = Integrand(self.density, self._log_weight(not self._mass_cancels), cells)
                log_rival = log_odds + self._log_mass(cells, effort, seed) if has_background else log_odds
                shares = shares_of(integrand, columns, width, log_rival, seed)
            if not has_background:
                return shares
            rest = np.maximum(atoms.n_draws - shares.sum(axis=0), 0)
            return np.vstack([shares, np.where((log_odds > -np.inf).any(axis=0), rest, 0)])

        shares = self._joined(block, (width + has_background,))
        # A row that could not have been seen says nothing of its component.
        weight = np.bincount(columns, atoms.weight, width + has_background)[:, None]
        return np.where(shares.any(axis=0), shares, weight)

    def values(self, seed: int, otherwise: Array | float = np.nan) -> tuple[Array, Array]:
        """For each draw, each row's measured value and its true one, as (draw, row, dim).

        A row that a draw gives no probability keeps its point in ``otherwise``.
        """
        dim, ends = self._cells.dim, self._cells.ends
        points = self._joined(partial(self._points, seed), (self.density.atoms.n_draws, 2 * dim)).swapaxes(1, 2)
        measured, true = points[..., :dim], points[..., dim:]
        np.copyto(true, otherwise, where=np.isnan(true))
        np.copyto(true, ends.lower, where=~self._cells.inexact)
        np.clip(np.where(np.isnan(measured), true, measured), *ends, out=measured)
        np.copyto(measured, true, where=self.density.columns.periodic)
        return measured, true

    def _points(self, seed: int, cells: Cells, key: int) -> Array:
        atoms, rng, effort = self.density.atoms, np.random.default_rng([seed, key]), Effort(False, budget=0)
        seed = int(rng.integers(2**62))
        if self._by_component:
            keys = self._apart(cells, effort, seed).log_value + rng.gumbel(size=(len(atoms.weight), len(cells)))
            is_best = keys == atoms.each(np.maximum.reduceat(keys, atoms.offsets[:-1]))
            chosen = np.maximum.reduceat(is_best * np.arange(len(keys))[:, None], atoms.offsets[:-1])
            each = points_of(Integrand(self.density.apart, np.zeros(len(keys)), cells), seed + 2)
            points = each[chosen, np.arange(len(cells))]
        else:
            points = points_of(Integrand(self.density, self._log_weight(self.density.per_component), cells), seed)
        if self.density.background is not None:
            share = replace(self, budget=0).background_share(cells, seed + 2)
            draws, rows = np.nonzero(rng.random(share.shape) < share)
            for part in in_chunks(len(rows), 256):
                nodes = self.background_nodes(cells.take(rows[part]), 512, rng)
                points[draws[part], rows[part]] = nodes.pick(nodes.log_weight[None], rng)[0]
        return points.swapaxes(1, 2)

    def _blocks(self, cells: Cells, block: Callable[[Cells, int], Array]) -> Iterator[tuple[Indices, Array]]:
        """Blocks of similar rows and their results. The blocks follow from the rows alone."""
        order = np.lexsort(
            [*cells.upper.T, *cells.lower.T, *cells.ends.free.T, *cells.error.T, *cells.closes.T, *cells.opens.T]
        )
        atoms = self.density.atoms
        size = int(np.clip(2**20 // (len(atoms.weight) if self._by_component else atoms.n_draws), 16, 2048))
        size = size if self.density.background is None else min(size, 256)
        with counting(len(cells), "rows") as advance:
            for start in range(0, len(cells), size):
                rows = order[start : start + size]
                yield rows, block(cells.take(rows), 4 * start)
                advance(len(rows))

    def _joined(self, block: Callable[[Cells, int], Array], shape: tuple[int, ...]) -> Array:
        """The results for all the rows, along a last axis."""
        n = len(self._cells)
        check_memory(2 * n * float(np.prod(shape)), "the result", "pass fewer rows at a time, or thin the draws")
        out = np.empty((*shape, n))
        for rows, values in self._blocks(self._cells, block):
            out[..., rows] = values
        return out


def sample_each(density: Density, cells: Cells, rng: np.random.Generator) -> Array:
    """A point of each cell, from a draw of its own. They come as the diagonals of small squares."""
    out = np.empty(cells.shape)
    for part in in_chunks(len(cells), _SQUARE, "rows"):
        size = len(out[part])
        chosen = density.take(rng.integers(density.atoms.n_draws, size=size))
        out[part] = Observed(chosen, cells.take(part)).values(int(rng.integers(2**62)))[1].diagonal().T
    return out


def sample_cell(density: Density, cell: Cells, shares: Array, n: int, rng: np.random.Generator) -> Array:
    """n points of one cell, however little mass it has, from draws that are chosen with these shares."""
    out, size = np.full((n, cell.dim), np.nan), max(2**19 * density.atoms.n_draws // len(density.atoms.weight), 1)
    for _ in range(8):
        waiting = np.flatnonzero(np.isnan(out).any(axis=1))
        for part in in_chunks(len(waiting), size):
            chosen = density.take(rng.choice(len(shares), part.stop - part.start, p=shares))
            out[waiting[part]] = Observed(chosen, cell).values(int(rng.integers(2**62)))[1][:, 0]
    if np.isnan(out).any():
        raise RunawayError("the region accepts too little of this distribution for it to be sampled: widen it")
    return out
