"""What the draws of a density say of incomplete rows: their likelihoods, their components and their true values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from cmix.constraints.base import Constraint, bind_constraint, is_box, unknown_names
from cmix.data.cells import Cells, Ends, Flags
from cmix.data.domain import Domain
from cmix.data.placing import Places, places_of, wrap_cells
from cmix.data.rows import Rows
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.families._others import cells_of
from cmix.kernels.incomplete.rows import CellIntegrals, Integrals, MeasuredIntegrals, MeasuredRows, NoisyGaussianCells
from cmix.kernels.mixture.density import log_mean_exp
from cmix.numerics.summaries import evenly
from cmix.planning.incomplete import check_cells, windows_of
from cmix.resources import check_memory, thread_count, thread_map
from cmix.running.cancellation import checkpoint
from cmix.running.progress import counting

#: The points with which one draw integrates a row that has no closed form: at least, and where they are affordable.
_POINTS, _MOST_POINTS = 32, 4096
#: The points that a mean over draws would like for each row, from all the draws together.
_POINTS_IN_ALL = 2**15
#: A mean over draws may take about this many evaluations of a cell, but uses at least so many draws.
_MOST_CELLS, _LEAST_DRAWS = 3e7, 200
_DRAWS_AT_ONCE = 250


def can_integrate(density: Density) -> bool:
    return density.background is None and cells_of(density.kernel()) is not None


def pointwise(
    density: Density, rows: Rows | Cells, latent: bool, reduce: Callable[[Array], Array] | None = None, width: int = 0
) -> Array:
    """``reduce`` of the (draw, row) log likelihoods of any kind of rows. It returns ``width`` rows."""
    if isinstance(rows, Cells):
        return Observed(density, rows, latent).sharpened(_MOST_POINTS).log_likelihoods(reduce, width)
    return density.evaluate(rows, latent, reduce, width or density.atoms.n_draws)


@dataclass(frozen=True, eq=False)
class Observed:
    """Incomplete rows under a density's draws. With ``latent``, neither the constraint nor the windows act."""

    density: Density
    given: Cells
    latent: bool = False
    n_points: int = _POINTS

    def __post_init__(self) -> None:
        family = self.density.family
        check_cells(self.given, self.density.kernel(), repr(family), None, False)
        if not can_integrate(self.density):
            what = "a background" if self.density.background else f"{family!r}, in several dimensions,"
            raise InputError(f"{what} cannot be integrated over incomplete rows: pass exact points")

    @cached_property
    def _constraint(self) -> Constraint | None:
        return None if self.latent else self.density.constraint

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.density.family, self._constraint)

    @cached_property
    def _cells(self) -> Cells:
        cells = wrap_cells(self.given, self._domain.columns(self.given.dim))
        return replace(cells, opens=cells.opens[:, :0], closes=cells.opens[:, :0]) if self.latent else cells

    @cached_property
    def _own_masses(self) -> bool:
        """Whether each row has a normaliser of its own."""
        return windows_of(self._cells, self._constraint).differ

    def log_likelihoods(self, reduce: Callable[[Array], Array] | None = None, width: int | None = None) -> Array:
        """``reduce`` of the (draw, row) log likelihoods of one copy. It returns ``width`` rows."""
        bias = self._bias(normalised=not self._own_masses)

        def block(cells: Cells, key: int) -> Array:
            values = self._distinct(cells, bias, key)
            if self._own_masses:
                masses = self._distinct(cells.unseen(), bias, key + 1)
                values = np.where(masses > -np.inf, values - np.maximum(masses, -1e300), -np.inf)
            return values if reduce is None else reduce(values)

        return self._by_blocks(block, (width or self.density.atoms.n_draws,))

    def logpdf(self) -> Array:
        draws = self.affordable_draws()
        fewer = self if len(draws) == self.density.atoms.n_draws else replace(self, density=self.density.take(draws))
        return fewer.sharpened(_POINTS_IN_ALL // len(draws)).log_likelihoods(log_mean_exp, 1)[0]

    def sharpened(self, wanted: int) -> "Observed":
        """The same with up to so many points to an integral, as far as the cost allows."""
        most = min(wanted, _MOST_POINTS, self.n_points * _MOST_CELLS / self.cost())
        return replace(self, n_points=2 ** int(np.log2(max(most, _POINTS))))

    def cost(self) -> float:
        """About how many evaluations of a cell the likelihoods take, under all the draws."""
        atoms, cost = self.density.atoms, 1.0
        for cells in [self._cells, *([self._cells.unseen()] if self._own_masses else [])]:
            cells = cells.take(_distinct_rows(cells)[0])
            closed, sampled = self._kinds(cells, places_of(cells, self._domain), self.density.kernel())
            cost += len(atoms.weight) * (np.sum(~closed) + closed.sum() / 15)
            cost += 3 * self.n_points * atoms.n_draws * sampled.sum()
        return cost

    def affordable_draws(self) -> Indices:
        """As many evenly spaced draws as a mean over them can afford."""
        n_draws = self.density.atoms.n_draws
        return evenly(n_draws, max(int(n_draws * _MOST_CELLS / self.cost()), _LEAST_DRAWS))

    def affordable_rows(self, most: int) -> Cells:
        """At most so many evenly spaced copies, and fewer if they are dear. Their counts add up as before."""
        cells, total = self.given, self.given.counts.sum()
        size = int(np.clip(0.04 * _MOST_CELLS / self.cost() * len(cells), min(most, 50), most))
        if size >= len(cells):
            return cells.take(cells.counts > 0)
        rows = np.searchsorted(cells.counts.cumsum(), (np.arange(size) + 0.5) * total / size)
        return replace(cells.take(rows), counts=np.full(size, total / size))

    def shares(self, columns: Indices, width: int) -> Array:
        """Each component's share of each row, summed over the draws into its column, as (column, row)."""
        bias, sharp = self._bias(normalised=False), self.sharpened(_POINTS_IN_ALL // self.density.atoms.n_draws)

        def block(cells: Cells, key: int) -> Array:
            shares = np.zeros((width, len(cells)))
            sharp._integrate(cells, bias, key, columns=columns, shares=shares)
            return shares

        shares = self._by_blocks(block, (width,))
        # A row that could not have been seen says nothing of its component.
        weight = np.bincount(columns, self.density.atoms.weight, width)[:, None]
        return np.where(shares.any(axis=0), shares, weight)

    def values(self, seed: int, otherwise: Array) -> tuple[Array, Array]:
        """For each draw, each row's measured value and its true one, as (draw, row, dim).

        A row that a draw gives no probability keeps its point in ``otherwise``.
        """
        bias, dim, noisy = self._bias(normalised=False), self._cells.dim, self._cells.has_errors
        shape = (self.density.atoms.n_draws, dim * (1 + noisy))

        def block(cells: Cells, key: int) -> Array:
            points = np.full((shape[0], len(cells), shape[1]), np.nan)
            self._integrate(cells, bias, key + seed, points=points)
            return points.swapaxes(1, 2)

        points, ends = self._by_blocks(block, shape).swapaxes(1, 2), self._cells.ends
        measured, true = points[..., :dim], points[..., -dim:]
        np.copyto(true, otherwise, where=np.isnan(true) | ~(ends.open | self._cells.noisy))
        np.clip(np.where(np.isnan(measured), true, measured), *ends, out=measured)
        return measured, true

    def _bias(self, normalised: bool) -> Array:
        return self.density.log_coefficients(self.latent or not (normalised or self.density.per_component))

    def _by_blocks(self, block: Callable[[Cells, int], Array], shape: tuple[int, ...]) -> Array:
        """Join the results for blocks of similar rows along their last axis. The blocks follow from the rows alone."""
        cells = self._cells
        check_memory(
            2 * len(cells) * float(np.prod(shape)), "the result", "pass fewer rows at a time, or thin the draws"
        )
        order = np.lexsort(
            [*cells.upper.T, *cells.lower.T, *cells.ends.free.T, *cells.error.T, *cells.closes.T, *cells.opens.T]
        )
        out, size = np.empty((*shape, len(cells))), int(np.clip(2**19 // self.density.atoms.n_draws, 64, 512))

        with counting(len(cells), "rows") as advance:

            def fill(start: int) -> None:
                rows = order[start : start + size]
                out[..., rows] = block(cells.take(rows), 2 * start)
                advance(len(rows))

            thread_map(fill, range(0, len(cells), size), thread_count(self.density.n_jobs))
        return out

    def _distinct(self, cells: Cells, bias: Array, key: int) -> Array:
        first, place = _distinct_rows(cells)
        return self._integrate(cells.take(first), bias, key).take(place, axis=1)

    def _kinds(self, cells: Cells, places: Places, kernel: Family) -> tuple[Flags, Flags]:
        """The rows that vector code integrates in closed form, and those that need sampling."""
        columns = self._domain.columns(cells.dim)
        measured, true = (
            ends.open & ((ends.lower > columns.lower) | (ends.upper < columns.upper)) for ends in places[:2]
        )
        n_bounded = measured.sum(axis=1) + (true & cells.noisy).sum(axis=1)
        sampled = places.selected(cells).open.any(axis=1) & (not is_box(self._constraint, cells.dim))
        sampled |= (n_bounded > 1) & (not self.density.family._independent_columns)
        return ~sampled & (n_bounded == 0) & (kernel.gaussian() is not None), np.asarray(sampled)

    def _kernels(self, cells: Cells, places: Places, possible: Flags) -> Iterator[tuple[Indices, Integrals]]:
        kernel, constraint = self.density.kernel(), self._constraint
        gaussian, (closed, sampled) = kernel.gaussian(), self._kinds(cells, places, kernel)
        if gaussian is not None and len(rows := np.flatnonzero(possible & closed)):
            own, known = cells.take(rows), ~cells.ends.free[rows]
            measured = MeasuredRows(gaussian, known, np.zeros(len(rows), dtype=bool), own.error, own.error_roots())
            yield rows, MeasuredIntegrals(measured, np.where(known, own.lower, 0), cells.has_errors)
        if len(rows := np.flatnonzero(possible & ~closed)):
            sampler, ends, tested_from = cells_of(kernel), places.measured, 0
            if gaussian is not None and cells.has_errors:
                true = np.where(cells.noisy, places.true, cells.unseen().ends)
                sampler, ends = NoisyGaussianCells(gaussian), Ends(*np.concatenate([ends, true], axis=2))
                tested_from = 0 if cells.on_measured else cells.dim
            assert sampler is not None
            selector = (
                None if constraint is None or is_box(constraint, cells.dim) else bind_constraint(constraint, cells.dim)
            )
            even = stats.qmc.Sobol(ends.lower.shape[1], scramble=False).random(self.n_points)
            yield (
                rows,
                CellIntegrals(sampler, selector, ends.take(rows), cells.error[rows], tested_from, sampled[rows], even),
            )

    def _integrate(
        self,
        cells: Cells,
        bias: Array,
        key: int,
        columns: Indices | None = None,
        shares: Array | None = None,
        points: Array | None = None,
    ) -> Array:
        """The log of the integral of q S e over each row's cell, as (draw, row)."""
        atoms, places = self.density.atoms, places_of(cells, self._domain)
        supported = places.true.open | self._domain.columns(cells.dim).holds(places.true.lower)
        possible = np.asarray((supported & ~places.empty).all(axis=1))
        out, seeds = (
            np.full((atoms.n_draws, len(cells)), -np.inf),
            (atoms.seeds.astype(np.int64) + np.arange(atoms.n_draws)) ^ key,
        )
        for rows, integrals in self._kernels(cells, places, possible):
            own_shares = None if shares is None else np.zeros((len(shares), len(rows)))
            for start in range(0, atoms.n_draws, _DRAWS_AT_ONCE):
                checkpoint()
                draws, offsets = slice(start, start + _DRAWS_AT_ONCE), atoms.offsets[start : start + _DRAWS_AT_ONCE + 1]
                held = slice(offsets[0], offsets[-1])
                own_points = None if points is None else np.ascontiguousarray(points[draws, rows])
                out[draws, rows] = integrals.over_draws(
                    atoms.theta[held], bias[held], offsets - offsets[0], atoms.selection[draws], seeds[draws],
                    None if columns is None else np.ascontiguousarray(columns[held]), own_shares, own_points,
                )  # fmt: skip
                if points is not None:
                    points[draws, rows] = own_points
            if shares is not None:
                shares[:, rows] = own_shares
        tested = places.selected(cells)
        if self._constraint is not None and (exact := possible & ~tested.open.any(axis=1)).any():
            selector = bind_constraint(self._constraint, cells.dim)
            values = atoms.selection if unknown_names(self._constraint) else atoms.selection[:1]
            with np.errstate(divide="ignore"):
                out[:, exact] += np.log([selector.probability_of(tested.lower[exact], own) for own in values])
        return out


def _distinct_rows(cells: Cells) -> tuple[Indices, Indices]:
    """The first of each set of equal rows, and each row's place among those."""
    _, first, place = np.unique(cells.table()[:, :-1], axis=0, return_index=True, return_inverse=True)
    return first, place.ravel()
