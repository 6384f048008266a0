"""The posteriors that are densities of points: those of mixtures and of selection models."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import cmix.plot as plot
import cmix.posterior.inference_data as export
from cmix.constraints.base import Constraint, bind_constraint, check_is_constraint, common_crs, unknown_names
from cmix.data.cells import Cells
from cmix.data.dataset import Dataset
from cmix.data.domain import Domain, check_within_turn
from cmix.data.observations import Observations
from cmix.data.rows import Rows
from cmix.data.unpacking import unpack_query
from cmix.densities.density import Density
from cmix.densities.observed import Observed, pointwise
from cmix.densities.regions import probability
from cmix.description import Array, Indices, whole_number
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.layouts import Layout
from cmix.numerics.summaries import evenly, tail_levels
from cmix.parametric.selection import SelectionProblem
from cmix.planning.problem import AnyProblem
from cmix.posterior.base import Posterior
from cmix.posterior.marginal import Column, Marginal, read_levels
from cmix.questions.levels import log_levels
from cmix.questions.sections import Section
from cmix.questions.target import Target
from cmix.resources import check_memory
from cmix.running.progress import in_steps
from cmix.running.runs import Run, generator


def _band(levels: list[float], log_values: Array) -> Array:
    """Kept in logs, because rows without density are filled with -inf."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.quantile(np.exp(log_values), levels, axis=0)))


class DensityPosterior(Posterior):
    """A posterior over densities. For counts, "density" means probability mass.

    Wherever ``latent=True`` is accepted, it asks for the population before truncation or selection.
    """

    _problem: Layout | SelectionProblem

    @cached_property
    def _density(self) -> Density:
        raise NotImplementedError

    @property
    def _data(self) -> Dataset:
        return self._problem.data

    @property
    def n_dropped(self) -> int:
        """How many rows ``outside="drop"`` left out."""
        return self._data.n_dropped

    def logpdf(self, X: ArrayLike | Observations, latent: bool = False) -> Array:
        """The log posterior predictive density at each row: normalised on the constraint, -inf outside.

        For ``Observations`` it is each row's log likelihood as it was observed, for one copy.
        A large fit of Gaussians leaves out distant components, which changes a result by less than 0.002.
        """
        self._check_latent(latent)
        rows = self._matched(X, latent)
        if isinstance(rows, Cells):
            return Observed(self._density, rows, latent).logpdf()
        return self._density.logpdf(rows, latent)

    def pdf(self, X: ArrayLike | Observations, latent: bool = False) -> Array:
        """The posterior predictive density at each row: normalised on the constraint, 0 outside."""
        return np.exp(self.logpdf(X, latent))

    def logpdf_draws(self, X: ArrayLike | Observations, latent: bool = False) -> Array:
        """Each draw's log density at each row, as (chain, draw, n)."""
        self._check_latent(latent)
        return self._by_chain(pointwise(self._density, self._matched(X, latent), latent))

    def pdf_band(self, X: ArrayLike, level: float = 0.95, latent: bool = False) -> tuple[Array, Array]:
        """The pointwise central credible band of the density, as (lower, upper)."""
        self._check_latent(latent)
        band = partial(_band, tail_levels(level))
        lower, upper = np.exp(pointwise(self._density, self._matched(X, latent), latent, band, 2))
        return lower, upper

    def sample(self, n: int = 1, latent: bool = False, rng: Any = None) -> NDArray[Any]:
        """``n`` independent predictive points, as (n, dim), or (n,) in one dimension. Counts are integers."""
        self._check_latent(latent)
        rng, n = generator(rng), whole_number("n", n, 0)
        check_memory(n * (self._data.summary.dim + 4), f"{n:,} points", "sample fewer at a time")
        return self._as_given(self._density.sample(rng.integers(self.n_chains * self.n_draws, size=n), latent, rng))

    def impute(
        self, rng: Any = None, *, X: ArrayLike | Observations | None = None, max_draws: int | None = None
    ) -> NDArray[Any]:
        """Draws of each fitted row's true value, or of each row of ``X``, as (draw, n, dim), or (draw, n)."""
        total, rows = self.n_chains * self.n_draws, self._matched(X)
        draws = evenly(total, total if max_draws is None else whole_number("max_draws", max_draws, 1))
        check_memory(
            4 * len(draws) * rows.shape[0] * rows.shape[1], "the imputed values", "ask for fewer, with max_draws"
        )
        if not isinstance(rows, Cells):
            return self._as_given(np.tile(np.asarray(rows.load(), dtype=float), (len(draws), 1, 1)))
        seed, otherwise = int(generator(rng).integers(2**62)), self._data.points() if X is None else np.nan
        return self._as_given(
            np.ascontiguousarray(Observed(self._density.take(draws), rows).values(seed, otherwise)[1])
        )

    @in_steps()
    def probability(self, region: Constraint) -> Array:
        """The probability that a new observation falls in ``region``, for each draw, as (chain, draw)."""
        if unknown := unknown_names(check_is_constraint("region", region)):
            raise InputError(f"the region must be known, but {', '.join(unknown)} has a prior: give it a number")
        bind_constraint(region, self._data.summary.dim)
        check_within_turn(region, self._density.family._columns(self._data.summary.dim))
        common_crs(region, self._data.schema.crs, "the fit")
        return self._by_chain(probability(self._density, region))

    def cdf(self, x: ArrayLike, latent: bool = False) -> Array:
        """The predictive probability of a value at or below each ``x``, in one dimension."""
        return self._predictive(latent).cdf(x)

    def quantile(self, q: ArrayLike, latent: bool = False) -> Array:
        """The least value whose ``cdf`` reaches each ``q``, in one dimension. 0 and 1 give the ends of the support."""
        return self._predictive(latent).quantile(q)

    @in_steps()
    def cdf_draws(self, x: ArrayLike, latent: bool = False) -> Array:
        """Each draw's distribution function at each ``x``, as (chain, draw, n). Their mean is ``cdf``."""
        whole = self._predictive(latent)
        whole._check_one_column("cdf_draws")
        values = whole._values(x).ravel()
        check_memory(self.n_chains * self.n_draws * len(values), "the result", "pass fewer values at a time")
        return self._by_chain(whole._section.tails.cdf(values, False))

    @in_steps()
    def quantile_draws(self, q: ArrayLike, latent: bool = False) -> Array:
        """Each draw's quantile at each ``q``, as (chain, draw, n): the posterior of the population's quantile."""
        whole = self._predictive(latent)
        whole._check_one_column("quantile_draws")
        levels = read_levels("q", q).ravel()
        check_memory(self.n_chains * self.n_draws * len(levels), "the result", "pass fewer levels at a time")
        return self._by_chain(whole._section.tails.quantile(levels, False))

    def marginal(self, columns: Column | Sequence[Column], latent: bool = False) -> Marginal:
        """The predictive distribution of some columns, by name or position. The others are integrated on the region."""
        return self._predictive(latent).marginal(columns)

    def conditional(self, given: Mapping[Column, float], latent: bool = False) -> Marginal:
        """The predictive of the other columns, given ``{column: value}``: a normalised slice of ``pdf``."""
        return self._predictive(latent).conditional(given)

    @in_steps()
    def density_level(self, mass: ArrayLike, latent: bool = False) -> Array:
        """The density at or above which ``mass`` of the predictive lies: the edge of the smallest such region."""
        masses = read_levels("mass", mass, ends=False)
        return np.exp(log_levels(self._predictive(latent)._section.target, masses.ravel())).reshape(masses.shape)[()]

    def _predictive(self, latent: bool) -> Marginal:
        """The distribution of all the columns. It is kept, with the tables that it makes."""
        self._check_latent(latent)
        return self._predictives[bool(latent)]

    @cached_property
    def _predictives(self) -> list[Marginal]:
        columns, schema = list(range(self._data.summary.dim)), self._data.schema
        return [Marginal(Section(Target(self._density, latent), columns, {}), schema) for latent in (False, True)]

    def _check_latent(self, latent: bool) -> None:
        """Warn if the density beyond the region is asked for and cannot be trusted."""

    def _as_given(self, points: Array) -> NDArray[Any]:
        whole = self._density.family.discrete and (np.abs(points) < 2**62).all()
        points = points.astype(np.int64) if whole else points
        return points[..., 0] if points.shape[-1] == 1 else points

    def _matched(self, X: ArrayLike | Observations | None, latent: bool = False) -> Rows | Cells:
        """``X`` with the fit's columns, units and coordinates, or else the fitted rows."""
        data = self._data
        if X is not None:
            domain = Domain(self._density.family, None if latent else self._density.constraint)
            return unpack_query(X, data.summary.dim, data.schema, domain)
        return data.rows if data.cells is None or data.cells.are_points else data.cells

    def _shared_makers(self, hyper: Array) -> dict[str, Callable[[], NDArray[Any]]]:
        """The draws of the selection, the masses and the learned hyperparameters."""
        constraint = self._problem.constraint
        makers: dict[str, Callable[[], NDArray[Any]]] = {
            "mass": lambda: self._by_chain(np.exp(self._density.log_mass())),
            "mass_error": lambda: self._by_chain(self._density.masses[1]),
        }
        for name in unknown_names(constraint):
            column = list(constraint.parameters if constraint else ()).index(name)
            makers[name] = lambda j=column: self._by_chain(self._density.atoms.selection[:, j])  # type: ignore[misc]
        for name in self._kernel.unpack_hyper(hyper[:1, :1]):
            makers[name] = lambda name=name: self._kernel.unpack_hyper(hyper)[name]  # type: ignore[misc]
        return makers

    @cached_property
    def _kernel(self) -> Family:
        """For naming parameters only: evaluation takes a kernel for each thread."""
        return self._problem.family()

    def _about(self) -> str:
        dropped = f" ({self.n_dropped} dropped as outside)" if self.n_dropped else ""
        return f"{self._data.summary.n} observations{dropped}"

    def _copies(self, width: int = 1) -> Indices | slice:
        """The row of each copy."""
        if self._data.cells is None:
            return slice(None)
        n = self._data.summary.n
        check_memory(4 * n * width, f"a value for each of {n:,} copies", "use logpdf, which takes a counted row once")
        return self._data.cells.copies()

    def _observed(self) -> Array:
        """Where a cell is not known, it holds a value that it could have had."""
        points, cells = self._data.points(), self._data.cells
        return self._as_given(
            (points if cells is None else np.clip(points, *cells.ends))[self._copies(points.shape[1])]
        )

    def _completed(self, draws: Indices, rng: np.random.Generator) -> Iterator[Array] | None:
        cells = self._data.cells
        return None if cells is None or not cells.ends.open.any() else self._measured(cells, draws, rng)

    def _replicates(self, draws: Indices, rng: np.random.Generator) -> Iterator[Array]:
        n, cells = self._data.summary.n, self._data.cells
        if cells is not None and (cells.has_errors or cells.has_windows):
            yield from self._measured(cells.unseen(), draws, rng)
            return
        for batch in np.array_split(draws, min(len(draws), 1 + len(draws) * n // 200_000)):
            points = self._density.take(batch).sample(np.repeat(np.arange(len(batch)), n), False, rng)
            yield from np.split(self._as_given(points), len(batch))

    def _measured(self, cells: Cells, draws: Indices, rng: np.random.Generator) -> Iterator[Array]:
        """For each of these draws, a measured value of each copy, within its cell."""
        copies = self._copies(cells.dim)
        each, otherwise = cells.take(copies), self._data.points()[copies]
        for batch in np.array_split(draws, min(len(draws), 1 + len(draws) * len(each) // 200_000)):
            observed = Observed(self._density.take(batch), each)
            yield from self._as_given(observed.values(int(rng.integers(2**62)), otherwise)[0])

    def _extras(self) -> dict[str, NDArray[Any]]:
        return dict(self._density.found) if "_density" in self.__dict__ else {}

    @classmethod
    def _rebuild(cls, run: Run[AnyProblem], extras: Mapping[str, NDArray[Any]]) -> Self:
        posterior = cls(run)
        atoms = posterior._density.atoms
        if "log_mass" in extras:
            if extras["log_mass"].shape != atoms.weight.shape or extras["error"].shape != atoms.seeds.shape:
                raise ValueError("the masses do not match the draws")
            posterior._density.found.update(log_mass=extras["log_mass"], error=extras["error"])
        return posterior

    def _fingerprint(self, points: Array | None) -> tuple[Array, Array]:
        density, kernel = self._density.take(np.zeros(1, dtype=np.int64)), self._kernel
        if points is None:
            points = density.sample(np.zeros(200, dtype=np.int64), True, generator(0))
        T = kernel.statistics_of(points)
        values: list[Any] = [
            density.eta[0] @ T + kernel.log_base_of(points),
            kernel.log_marginal_of(T.T) if kernel.conjugate else [],
        ]
        if density.constraint is not None:
            values.append(
                bind_constraint(density.constraint, kernel.dim).probability_of(points, density.atoms.selection[0])
            )
        return points, np.concatenate(values)

    def _leading_dimensions(self, name: str) -> tuple[str, ...]:
        return ("chain", "draw")

    def _export(self, log_likelihood: bool) -> export.Export:
        data, likelihood, observed = self._data, export.NOTHING, export.NOTHING
        if data.cells is not None:
            observed = export.observed_cells(data.cells)
        elif data.rows.at_hand is not None:
            observed = export.observed_points(self._observed())
        if log_likelihood:
            copies = self._copies(self.n_chains * self.n_draws)
            values = pointwise(self._density, self._matched(None), False)[:, copies]
            likelihood = export.pointwise_likelihood("x", self._by_chain(values))
        draws = export.named_draws(self.draws, self._leading_dimensions, self._density.family, data.summary.dim)
        return export.Export(draws, observed, likelihood, labels=export.column_labels(data.summary.names))

    @in_steps()
    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the density: a curve with its band, a pmf, a map, or pairs of marginals. See ``cmix.plot``."""
        return plot.density(self, ax=ax, **options)
