"""The ways to integrate a draw over a row's cell. `integrals.py` chooses among them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmix.constraints.base import bind_constraint, unknown_names
from cmix.data.cells import Cells, Ends, Flags
from cmix.data.domain import Domain
from cmix.data.placing import Places, places_of
from cmix.densities import _integrals as compiled
from cmix.densities.density import Density
from cmix.densities.masses import Batch
from cmix.densities.nodes import gaussian_noise, lay_nodes, sobol
from cmix.densities.pieces import Pieces, has_pieces
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.families._others import cells_of
from cmix.families.moments import as_gaussian, normal_columns
from cmix.kernels.incomplete.rows import MeasuredRows
from cmix.kernels.mixture.density import Mixtures
from cmix.numerics.summaries import log_mean

#: The numbers that one step holds at a time.
_ROOM = 2**20
_PYTHON_COMPONENTS = 1000


@dataclass(frozen=True, eq=False)
class Integrand:
    """The selection times each draw's sum of weight * f, on each row's cell, and through its error."""

    density: Density
    log_weight: Array
    cells: Cells

    def take(self, rows: Indices | slice) -> "Integrand":
        return replace(self, cells=self.cells.take(rows))

    @cached_property
    def places(self) -> Places:
        return places_of(self.cells, Domain(self.density.family, self.density.constraint))

    @cached_property
    def possible(self) -> Flags:
        supported = self.places.true.open | self.density.columns.holds(self.places.true.lower)
        return np.asarray((supported & ~self.places.empty).all(axis=1))

    @cached_property
    def n_bounded(self) -> Indices:
        """How many of each row's values, measured or true, lie in an interval that is not the whole support."""
        columns, measured, true = self.density.columns, self.places.measured, self.places.true
        cut = true.open & ((true.lower > columns.lower) | (true.upper < columns.upper))
        return np.asarray(cut.sum(axis=1) + (self.cells.noisy & measured.open & ~measured.free).sum(axis=1))

    @cached_property
    def crosses(self) -> Flags:
        """Whether a row has an arc over the end of the turn, which no distribution function follows."""
        return np.asarray(self.density.columns.turns(self.places.true.upper).any(axis=1))

    @cached_property
    def sampled(self) -> Flags:
        """Whether a row has no closed form, because the selection varies on it or its bounds are not independent."""
        varies = self.places.selected(self.cells).open.any(axis=1) & (not self.density.is_box)
        dependent = self.cells.noisy.any(axis=1) | (not self.density.family._independent_columns)
        return np.asarray(varies | self.crosses | (dependent & (self.n_bounded > 1)))

    def log_chance(self, X: Array, selection: Array) -> Array:
        """The log of the selection at (..., dim) points under each row of parameters, or under one if it is known."""
        constraint = self.density.constraint
        if constraint is None:
            return np.zeros((1, *X.shape[:-1]))
        selector, flat = bind_constraint(constraint, X.shape[-1]), X.reshape(-1, X.shape[-1])
        selection = selection if unknown_names(constraint) else selection[:1]
        with np.errstate(divide="ignore"):
            return np.log([selector.probability_of(flat, own).reshape(X.shape[:-1]) for own in selection])


class Request(NamedTuple):
    """What is asked of a batch of draws."""

    n_points: int
    n_replicates: int
    #: Whether a draw that finds nothing in a cell should try more points, because its own value is wanted.
    persists: bool
    #: For shares: each component's column of `width`, and the (draw, row) log of what the components compete with.
    columns: Indices | None = None
    width: int = 0
    log_rival: Array | None = None
    wants_points: bool = False


class Answer(NamedTuple):
    #: (replicate, draw, row)
    log_values: Array
    #: (column, row), summed over the draws.
    shares: Array | None = None
    #: (draw, row, 2 dim): the measured value and the true one, or NaN where the draw found none.
    points: Array | None = None


class Case:
    """One way to integrate. An exact one takes no points."""

    #: Whether it gives shares and points too.
    resolves = True
    #: Whether the draws have points of their own, so that their errors average out.
    independent = True
    #: The fewest points for a draw, where only the mean over draws is wanted and where each draw is.
    least_points = (0, 0)

    def suits(self, integrand: Integrand, kernel: Family) -> Flags | bool:
        raise NotImplementedError

    def cost(self, density: Density) -> float:
        """Of one point for one draw, where testing a Gaussian point against a constraint costs 1."""
        return 1

    def answer(self, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator) -> Answer:
        raise NotImplementedError


class ByPieces(Case):
    """Intervals in one dimension, under a stepwise selection."""

    resolves = False

    def suits(self, integrand: Integrand, kernel: Family) -> Flags:
        plain = integrand.places.true.open[:, 0] & ~integrand.cells.noisy[:, 0] & ~integrand.density.columns.periodic[0]
        return plain & (not kernel.n_covariates and has_pieces(kernel, integrand.density.constraint))

    def answer(self, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator) -> Answer:
        density, (lower, upper) = integrand.density, integrand.places.true
        pieces = Pieces.of(density.constraint, density.columns, batch.selection)
        own = replace(batch, draws=slice(None))
        return Answer(pieces.log_between(density.kernel(), own, lower.T, upper.T)[None])


def _over_draws(
    integrals: compiled.Integrals, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator
) -> Answer:
    """Run a compiled case. Those leave out the selection of a row whose selected value is exact."""
    cells, tested = integrand.cells, integrand.places.selected(integrand.cells)
    exact, log_chance = ~tested.open.any(axis=1), np.zeros((batch.n_draws, len(cells)))
    log_chance[:, exact] = integrand.log_chance(tested.lower[exact], batch.selection)
    shares = log_rival = points = None
    if request.log_rival is not None:
        shares, log_rival = np.zeros((request.width, len(cells))), request.log_rival - np.maximum(log_chance, -1e300)
    if request.wants_points:
        points = np.full((batch.n_draws, len(cells), cells.dim * (1 + cells.has_errors)), np.nan)
    arguments = batch.theta, batch.log_weight, batch.offsets, batch.selection
    log_values = [
        integrals.over_draws(*arguments, seeds, request.columns, shares, log_rival, points)
        for seeds in rng.integers(2**63, size=(request.n_replicates, batch.n_draws))
    ]
    if points is not None and not cells.has_errors:
        points = np.tile(points, 2)
    return Answer(np.array(log_values) + log_chance, shares, points)


class ByVectors(Case):
    """Gaussian rows whose every value is exact, noisy or missing, with nothing cut off."""

    def suits(self, integrand: Integrand, kernel: Family) -> Flags:
        worthwhile = kernel.gaussian() is not None or (integrand.cells.has_errors and not kernel.n_covariates)
        return ~integrand.sampled & (integrand.n_bounded == 0) & (worthwhile and normal_columns(kernel).all())

    def answer(self, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator) -> Answer:
        cells, known = integrand.cells, ~integrand.cells.ends.free
        gaussian, theta = as_gaussian(integrand.density.kernel(), batch.theta)
        rows = MeasuredRows(gaussian, known, np.zeros(len(cells), dtype=bool), cells.error, cells.error_roots())
        integrals = compiled.MeasuredIntegrals(rows, np.where(known, cells.lower, 0), cells.has_errors)
        return _over_draws(integrals, integrand, replace(batch, theta=theta), request, rng)


def has_cells(density: Density, kernel: Family) -> bool:
    """Whether there is a cell sampler. It calls the family for each component, which is slow for many in Python."""
    return cells_of(kernel) is not None and (kernel.compiled or len(density.atoms.weight) <= _PYTHON_COMPONENTS)


class ByCells(Case):
    """The family's cell sampler. With errors it needs those to lie on normal columns."""

    def __init__(self, sampled: bool) -> None:
        self.sampled = sampled
        self.least_points = (2, 32) if sampled else (0, 0)

    def suits(self, integrand: Integrand, kernel: Family) -> Flags:
        able = ~(integrand.cells.noisy & ~normal_columns(kernel)).any(axis=1) & has_cells(integrand.density, kernel)
        return np.asarray(able & ~integrand.crosses & (integrand.sampled == self.sampled))

    def cost(self, density: Density) -> float:
        return 8 * density.summary.dim

    def answer(self, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator) -> Answer:
        density, cells, places = integrand.density, integrand.cells, integrand.places
        kernel, ends, tested_from = density.kernel(), places.measured, 0
        sampler = cells_of(kernel)
        assert sampler is not None
        if cells.has_errors:
            normal, (gaussian, theta) = normal_columns(kernel), as_gaussian(kernel, batch.theta)
            if normal.all():
                sampler = compiled.NoisyGaussianCells(gaussian, kernel.n_covariates)
            else:
                sampler, theta = (
                    compiled.PartlyGaussianCells(gaussian, normal, sampler),
                    np.hstack([theta, batch.theta]),
                )
            true = np.where(cells.noisy, places.true, cells.unseen().ends)
            batch, ends = replace(batch, theta=theta), Ends(*np.concatenate([ends, true], axis=2))
            tested_from = 0 if cells.on_measured else cells.dim
        selector = bind_constraint(density.constraint, cells.dim) if density.constraint and not density.is_box else None
        uniforms = sobol(max(request.n_points, 1), ends.lower.shape[1])
        # A point that is not found here is sought by the next case.
        most_points = 2**11 if request.wants_points else 2**14 if request.persists else 0
        integrals = compiled.CellIntegrals(
            sampler,
            selector,
            ends,
            cells.error,
            tested_from,
            integrand.sampled,
            uniforms,
            most_points,
            cells.covariates,
        )
        return _over_draws(integrals, integrand, batch, request, rng)


class ByConditionals(Case):
    """A Gaussian's marginal density, times the share of its conditional Sobol points that the selection accepts."""

    resolves = False

    def __init__(self, sampled: bool) -> None:
        self.sampled = sampled
        self.least_points = (2, 128) if sampled else (0, 0)

    def suits(self, integrand: Integrand, kernel: Family) -> bool:
        cells, free = integrand.cells, integrand.cells.ends.free
        alike = (free == free[0]).all() and (free == cells.ends.open).all() and not free.all()
        plain = kernel.gaussian() is not None and not (cells.has_errors or cells.has_windows)
        return bool(alike and plain and self.sampled == (integrand.density.constraint is not None))

    def answer(self, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator) -> Answer:
        cells, known = integrand.cells, np.flatnonzero(~integrand.cells.ends.open[0]).tolist()
        conditionals = compiled.GaussianConditionals(integrand.density.kernel(), known)
        shape = (batch.n_draws, request.n_replicates, request.n_points)
        noise = gaussian_noise(shape[0] * shape[1], shape[2], cells.dim, rng)
        starts = shape[1] * shape[2] * np.arange(batch.n_draws + 1)
        points, parts = self._points(cells)[:, known], []
        for some in np.array_split(points, min(1 + len(points) * noise.size // _ROOM, len(points))):
            log_value, X = conditionals.complete(batch.theta, batch.log_weight, batch.offsets, some, noise, starts)
            share = np.ones((1, 1, 1))
            if self.sampled:
                share = self._accepted(cells, X, integrand.density.chance(X, batch.selection, starts), shape)
            with np.errstate(divide="ignore"):
                parts.append(log_value + np.log(share.T))
        return Answer(np.concatenate(parts, axis=2))

    def _points(self, cells: Cells) -> Array:
        return cells.lower

    def _accepted(self, cells: Cells, X: Array, chance: Array, shape: tuple[int, int, int]) -> Array:
        """The share of the points that count, as (row, draw, replicate)."""
        return np.asarray(chance.reshape(-1, *shape).mean(axis=3))


class BySharedConditionals(ByConditionals):
    """The same for rows that differ only in their bounds, which one set of points serves."""

    def suits(self, integrand: Integrand, kernel: Family) -> bool:
        cells = integrand.cells
        exact = np.where(cells.ends.open, np.inf, cells.lower)
        plain = kernel.gaussian() is not None and not (cells.has_errors or cells.has_windows)
        shared = (exact == exact[0]).all() and (cells.ends.open & ~cells.ends.free).any()
        return bool(plain and shared and integrand.sampled.all() and integrand.density.constraint is not None)

    def _points(self, cells: Cells) -> Array:
        return cells.lower[:1]

    def _accepted(self, cells: Cells, X: Array, chance: Array, shape: tuple[int, int, int]) -> Array:
        bounded = np.flatnonzero((cells.ends.open & ~cells.ends.free).any(axis=0))
        values, shares = np.ascontiguousarray(X[0].T[bounded]), []
        for lower, upper in zip(cells.lower[:, bounded, None], cells.upper[:, bounded, None], strict=True):
            inside = ((lower <= values) & (values <= upper)).all(axis=0)
            shares.append((chance * inside).reshape(shape).mean(axis=2))
        return np.array(shares)


class ByNodes(Case):
    """The density's values at nodes that all the draws of a batch share. An exact row is its own one node."""

    independent = False

    def __init__(self, sampled: bool) -> None:
        self.sampled = sampled
        self.least_points = (64, 64) if sampled else (0, 0)

    def suits(self, integrand: Integrand, kernel: Family) -> Flags:
        return np.asarray(integrand.places.true.open.any(axis=1) == self.sampled)

    def cost(self, density: Density) -> float:
        atoms = density.atoms
        return 0.5 + len(atoms.weight) / atoms.n_draws / 50 + 10 * density.summary.dim / min(atoms.n_draws, 250)

    def answer(self, integrand: Integrand, batch: Batch, request: Request, rng: np.random.Generator) -> Answer:
        size, n = max(request.n_points, 1) * request.n_replicates, len(integrand.cells)
        step = max(_ROOM // (size * max(batch.n_draws, request.width, 4 * integrand.cells.dim)), 1)
        kernel = integrand.density.kernel()
        eta, answers = kernel.natural_of(batch.theta), []
        for start in range(0, n, step):
            rows = slice(start, start + step)
            own = request if request.log_rival is None else request._replace(log_rival=request.log_rival[:, rows])
            answers.append(self._some_rows(integrand.take(rows), kernel, eta, batch, own, size, rng))
        log_values, shares, points = zip(*answers, strict=True)
        return Answer(
            np.concatenate(log_values, axis=2),
            None if request.columns is None else np.hstack(shares),
            np.hstack(points) if request.wants_points else None,
        )

    def _some_rows(
        self,
        integrand: Integrand,
        kernel: Family,
        eta: Array,
        batch: Batch,
        request: Request,
        size: int,
        rng: np.random.Generator,
    ) -> Answer:
        density, cells = integrand.density, integrand.cells
        nodes = lay_nodes(density.spreads if self.sampled else [], cells, integrand.places, density.columns, size, rng)
        X = nodes.true.reshape(-1, cells.dim)
        held, statistics, log_base = density.statistics(kernel, X, True, np.repeat(cells.covariates, size, axis=0))
        T, log_factor = np.zeros((len(statistics), len(X))), np.full(len(X), -np.inf)
        T[:, held], log_factor[held] = statistics, log_base
        log_chance = integrand.log_chance(nodes.measured if cells.on_measured else nodes.true, batch.selection)
        values = Mixtures(eta, batch.log_weight, batch.offsets).log_densities(T).reshape(-1, len(cells), size)
        values += log_chance + nodes.log_weight + log_factor.reshape(-1, size)
        log_values = log_mean(values.reshape(*values.shape[:2], request.n_replicates, -1), axis=3)
        shares = None
        if request.columns is not None and request.log_rival is not None:
            shares = np.zeros((request.width, len(cells)))
            log_total = np.maximum(np.logaddexp(log_mean(log_values, axis=2), request.log_rival), -1e300)
            for t, weights in enumerate(np.exp(values - log_total[..., None]) / size):
                own = slice(batch.offsets[t], batch.offsets[t + 1])
                k = int(own.stop - own.start)
                at_nodes = Mixtures(eta[own], batch.log_weight[own], np.array([0, k])).add_shares(T, np.arange(k), k)
                np.add.at(shares, request.columns[own], np.einsum("krn,rn->kr", at_nodes.reshape(k, -1, size), weights))
        return Answer(np.moveaxis(log_values, 2, 0), shares, nodes.pick(values, rng) if request.wants_points else None)
