"""The posteriors that are densities of points: those of mixtures and of selection models."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

import cmix.posterior.inference_data as export
from cmix.constraints.base import bind_constraint, unknown_names
from cmix.data.dataset import Dataset
from cmix.densities.density import Density
from cmix.densities.groups import GroupDraws
from cmix.densities.observed import pointwise
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.layouts import Layout
from cmix.parametric.selection import SelectionProblem
from cmix.planning.problem import AnyProblem
from cmix.posterior.base import Posterior
from cmix.posterior.distribution import Distribution
from cmix.posterior.parts import Part, completed, replicated
from cmix.posterior.row_by_row import joined
from cmix.questions.views import View
from cmix.resources import check_memory
from cmix.running.runs import Run, generator


class DensityPosterior(Posterior, Distribution):
    """A posterior over densities, which answers every question of a ``Distribution``.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
    >>> isinstance(posterior, cmix.DensityPosterior), posterior.n_dropped
    (True, 0)
    """

    _problem: Layout | SelectionProblem
    plot = Distribution.plot

    @cached_property
    def _density(self) -> Density:
        raise NotImplementedError

    @property
    def _components(self) -> Density:
        """The draws as they were stored, which takes no masses. Without groups that is the density itself."""
        return self._density

    @property
    def _groups(self) -> GroupDraws | None:
        return None

    def _parts(self, draws: Indices | None = None, among: Iterable[int] | None = None) -> list[Part]:
        """The fitted rows by their densities: at some of the ``draws``, and of some groups, if those are given."""
        components, groups, data = self._components, self._groups, self._data
        if draws is not None:
            components, groups = components.take(draws), groups and groups.take(components, draws)
        if groups is None or data.groups is None:
            return [Part(components, data, slice(None))]
        members = data.groups.of_rows.members
        chosen = range(len(members)) if among is None else among
        return [Part(groups.of(components, group), data.of_group(group), members[group]) for group in chosen]

    @property
    def _data(self) -> Dataset:
        return self._problem.data

    @cached_property
    def _view(self) -> View:  # type: ignore[override]
        return View(self._density, self._data.schema, self.n_chains, self._data, groups=self._groups)

    @property
    def n_dropped(self) -> int:
        """How many rows ``outside="drop"`` left out."""
        return self._data.n_dropped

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
        n_groups = 0 if self._data.groups is None else len(self._data.groups.labels)
        groups = f" in {n_groups} group{'' if n_groups == 1 else 's'}" if n_groups else ""
        return f"{self._data.summary.n} observations{groups}{dropped}"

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
        if cells is None or not cells.ends.open.any():
            return None
        return map(self._as_given, completed(self._parts(), self._data, draws, rng))

    def _replicates(self, draws: Indices, rng: np.random.Generator) -> Iterator[Array]:
        return map(self._as_given, replicated(self._parts(), self._data, draws, rng))

    def _extras(self) -> dict[str, NDArray[Any]]:
        return dict(self._components.found)

    @classmethod
    def _rebuild(cls, run: Run[AnyProblem], extras: Mapping[str, NDArray[Any]]) -> Self:
        posterior = cls(run)
        atoms = posterior._components.atoms
        if "log_mass" in extras:
            if extras["log_mass"].shape != atoms.weight.shape or extras["error"].shape != atoms.seeds.shape:
                raise ValueError("the masses do not match the draws")
            posterior._components.found.update(log_mass=extras["log_mass"], error=extras["error"])
        return posterior

    def _fingerprint(self, points: Array | None) -> tuple[Array, Array]:
        density, kernel = self._components.take(np.zeros(1, dtype=np.int64)), self._kernel
        if points is None:
            points = density.sample(np.zeros(200, dtype=np.int64), True, generator(0))
        T = kernel.statistics_of(density.beside(points))
        values: list[Any] = [
            density.eta[0] @ T + kernel.log_base_of(density.beside(points)),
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
            each = [(part.rows, pointwise(part.density, part.data.as_observed, False)) for part in self._parts()]
            values = joined(each, axis=1)[:, copies]
            likelihood = export.pointwise_likelihood("x", self._by_chain(values))
        draws = export.named_draws(self.draws, self._leading_dimensions, self._density.family, data.summary.dim)
        exported = export.Export(draws, observed, likelihood, labels=export.column_labels(data.summary.names))
        if data.cells is not None and self.covariates:
            exported = export.with_covariates(exported, self.covariates, data.cells)
        return exported if data.groups is None else export.with_groups(exported, data.groups.of_rows, data.cells)
