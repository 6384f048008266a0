"""The posterior of a mixture."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from cmix.constraints.base import unknown_names
from cmix.data.rows import AbsentRows
from cmix.densities.density import BackgroundDraws, Density
from cmix.densities.masses import Atoms
from cmix.densities.observed import Observed
from cmix.description import Array, Indices, State
from cmix.errors import ConvergenceWarning, warn
from cmix.layouts import Layout
from cmix.numerics.summaries import evenly
from cmix.planning.plans import MixturePlan
from cmix.planning.problem import AnyProblem
from cmix.planning.threshold import Binding
from cmix.posterior.clustered import ClusteredPosterior
from cmix.posterior.diagnostics import LATENT_LIMITS, unconverged
from cmix.posterior.inference_data import Export
from cmix.posterior.stopping import more_sweeps, settled_from, shortened, shortfall
from cmix.resources import check_memory
from cmix.running.progress import in_chunks
from cmix.running.runs import Run

_N_PROBES, _MONITORED_DRAWS, _MONITORED_ROWS, _AGREEING_ROWS = 5, 125, 1000, 200
#: The log likelihood takes about so many pairs of a row and a component, but at least so many draws of each chain.
_LIKELIHOOD_PAIRS, _LIKELIHOOD_DRAWS = 3e9, 20
#: What the data barely constrain: these wander slowly among values that give the same density on the region.
_LATENT = ("n_clusters", "mass")


class MixturePosterior(ClusteredPosterior):
    """The posterior of a ``Mixture``.

    Where the number of components varies between draws, the unused ones have weight 0. Under a
    nonparametric prior each draw ends with a few components from the prior, which carry the
    predictive mass of a new cluster. The weights add up to 1 without any background, and ``latent=True``
    leaves it out.
    """

    _problem: Layout
    _plan: MixturePlan
    _relabelled = False

    @cached_property
    def _records(self) -> NDArray[np.void]:
        """Each draw's numbers by name, as (chain, draw)."""
        return self._problem.records(self._run.rows())

    def _column(self, name: str) -> Array:
        return np.asarray(self._records[name])

    def _of_atoms(self, name: str) -> Array:
        """A field of every draw's components, flat."""
        sizes = self._column("n_atoms").astype(np.int64)
        counts = sizes.sum(axis=1).tolist()
        parts = [trace.pieces[0]["atoms"][:count] for trace, count in zip(self._run.traces, counts, strict=True)]
        if sizes.min() < 1 or [len(part) for part in parts] != counts:
            raise ValueError("the components do not match the draws")
        return np.concatenate([self._problem.atoms(part)[name] for part in parts])

    @cached_property
    def _density(self) -> Density:
        problem = self._problem
        atoms = Atoms(
            theta=self._of_atoms("theta"),
            weight=self._of_atoms("weight"),
            offsets=np.append(0, self._column("n_atoms").astype(np.int64).cumsum()),
            selection=np.concatenate(self._column("selection")),
            seeds=self._run.seeds(),
        )
        family, summary = self.model.family, self._data.summary
        background = None if problem.uniform is None else BackgroundDraws(self._background().ravel(), problem.uniform)
        n_jobs = 1 if problem.threads(self._run.n_jobs) == 1 else self._run.n_jobs
        return Density(family, summary, problem.constraint, problem.per_component, atoms, n_jobs, background=background)

    def _background(self) -> Array:
        return self._column("background")[..., 0]

    def _padded(self, name: str) -> Array:
        atoms = self._density.atoms
        draw = atoms.each(np.arange(atoms.n_draws))
        columns = self._aligned if self._relabelled else np.arange(len(draw)) - atoms.offsets[draw]
        shape = () if name == "weight" else self._kernel.shapes[name]
        size = atoms.n_draws * (int(columns.max()) + 1)
        check_memory(2 * size * math.prod(shape), f"draws[{name!r}]", "fit fewer draws")
        if name == "weight":
            values = np.zeros((atoms.n_draws, columns.max() + 1))
            values[draw, columns] = atoms.weight
            return self._by_chain(values)
        # An unused place repeats the component before it, so that it holds valid parameters in order.
        source = np.full((atoms.n_draws, columns.max() + 1), -1)
        source[draw, columns] = np.arange(len(draw))
        used = np.maximum.accumulate(np.where(source >= 0, np.arange(source.shape[1]), -1), axis=1)
        source = np.take_along_axis(source, np.where(used < 0, (source >= 0).argmax(axis=1)[:, None], used), axis=1)
        values = np.empty((*source.shape, *shape))
        for part in in_chunks(len(source), 100, "draws"):
            values[part] = self._kernel.unpack(atoms.theta[source[part]])[name]
        return self._by_chain(values)

    def _makers(self) -> Mapping[str, Callable[[], NDArray[Any]]]:
        makers: dict[str, Callable[[], NDArray[Any]]] = {
            name: partial(self._padded, name) for name in [*self._kernel.shapes, "weight"]
        }
        for name in ["concentration", "discount", "threshold_bound"]:
            if name != "discount" or hasattr(self.model.weights, name):
                makers[name] = partial(self._column, name)
        makers["n_clusters"] = lambda: self._column("n_clusters").round().astype(np.int64)
        makers["n_rejected"] = lambda: self._column("n_rejected").round().astype(np.int64)
        if self.model.weights._learns_size:
            # A draw stores every component, empty or not.
            makers["n_components"] = lambda: self._column("n_atoms").astype(np.int64)
        if self._problem.uniform is not None:
            makers["background"] = self._background
        return makers | self._shared_makers(self._column("hyper"))

    def relabel(self) -> Self:
        """A posterior whose components are aligned within and across chains. Its densities are the same.

        In one dimension each draw's components are in order of location. Otherwise they are matched by
        the rows that they explain, with the heaviest first.
        """
        aligned = type(self)(self._run)
        aligned.__dict__.update(_density=self._density, _aligned=self._aligned, _relabelled=True)
        return aligned

    def _at(self, draws: Indices) -> Density:
        """The density at these draws of each chain."""
        flat = (np.arange(self.n_chains)[:, None] * self.n_draws + draws).ravel()
        return self._density if len(draws) == self.n_draws else self._density.take(flat)

    def _label_free(self, draws: Indices) -> dict[str, Array]:
        """Quantities that do not depend on the labels, at these draws of each chain."""
        density, shape = self._at(draws), (self.n_chains, len(draws))
        quantities = {
            "mass": np.exp(density.log_mass()).reshape(shape),
            "logpdf_at_probe": density.evaluate(self._probes, False, None, math.prod(shape)).reshape(*shape, -1),
        }
        names = ["n_clusters", *unknown_names(self._problem.constraint)]
        if self.model.weights._learns_size:
            names.append("n_components")
        if self._learns_background:
            names.append("background")
        return quantities | {name: self.draws[name][:, draws] for name in names}

    def _log_likelihood(self) -> Array:
        """Of all the rows, at as many evenly spaced draws of each chain as that allows."""
        data, density = self._data, self._density
        if data.cells is None:
            n_draws = int(_LIKELIHOOD_PAIRS * self.n_draws / (data.summary.n * len(density.atoms.weight)))
        else:
            n_draws = len(Observed(density, data.cells).affordable_draws(least=1)) // self.n_chains
        some = self._at(evenly(self.n_draws, max(n_draws, _LIKELIHOOD_DRAWS)))
        total = some.total(data.rows) if data.cells is None else Observed(some, data.cells).total()
        return total.reshape(self.n_chains, -1)

    def _some_rows(self, density: Density, n_rows: int) -> tuple[Array, Array]:
        """The (draw, row) log likelihoods of a few rows, which judge a run, and the copies that each stands for."""
        if self._data.cells is not None:
            cells = Observed(density, self._data.cells).affordable_rows(n_rows)
            return Observed(density, cells, budget=0).log_likelihoods().clip(-1e100), cells.counts
        rows = self._data.sample[evenly(len(self._data.sample), n_rows)]
        values = density.evaluate(rows, False, None, density.atoms.n_draws).clip(-1e100)
        return values, np.full(len(rows), self._data.summary.n / len(rows))

    @property
    def _learns_background(self) -> bool:
        return not isinstance(self.model.background, float)

    @cached_property
    def _probes(self) -> Array:
        """Observations spread along the first column."""
        sample = self._data.sample
        ranks = ((np.arange(_N_PROBES) + 0.5) / _N_PROBES * len(sample)).astype(int)
        return np.unique(sample[np.argsort(sample[:, 0], kind="stable")[ranks]], axis=0)

    @cached_property
    def _checked(self) -> dict[str, Array]:
        draws = evenly(self.n_draws, _MONITORED_DRAWS)
        values, copies = self._some_rows(self._at(draws), _MONITORED_ROWS)
        return {"fit_of_monitored_rows": (values @ copies).reshape(self.n_chains, -1)} | self._label_free(draws)

    def _monitored(self) -> Mapping[str, Array]:
        return {name: values for name, values in self._checked.items() if name not in _LATENT}

    def _compared(self) -> Array:
        """The (chain, draw, row) log densities by which a default fit compares its chains."""
        density = self._density
        if self._data.cells is not None:
            return self._by_chain(self._some_rows(density, _AGREEING_ROWS)[0])
        rows = self._data.sample[evenly(len(self._data.sample), _AGREEING_ROWS)]
        values = density.evaluate(rows, density.background is None, None, density.atoms.n_draws).clip(-1e100)
        # A truncated mixture's mass cancels between rows, so it need not be found.
        return self._by_chain(values - values.mean(axis=1, keepdims=True) * (density.background is None))

    @property
    def _states(self) -> list[State]:
        return [trace.state or {} for trace in self._run.traces]

    def _judged(self) -> tuple[Self, int]:
        run, plan, sharded = cast(Run[Layout], self._run), self._plan, self._plan.sharded
        late = self._column("threshold_bound")[:, self.n_draws // 2 :].mean()
        if 4 * plan.sweeps_for(self.n_draws) < plan.max_sweeps and (raised := run.problem.raised(late, self._states)):
            # The draws so far were made under another threshold, so all of them are warm-up.
            return type(self)(shortened(replace(run, problem=raised), self.n_draws)), plan.draws
        values = self._compared()
        start = settled_from(values)
        run, lack = shortened(run, start) if start else run, shortfall(values[:, start:], sharded)
        posterior = type(self)(run) if start else self
        if lack <= 1 and (sharded or not unconverged(posterior._monitored())):
            return posterior, 0
        if (sweeps := more_sweeps(run, lack)) < plan.thin:
            return posterior, 0
        step = -(-(run.n_draws + sweeps // plan.thin) // plan.max_draws)
        return type(self)(shortened(run, 0, step)) if step > 1 else posterior, sweeps // (plan.thin * step)

    def _reported(self) -> Mapping[str, Array]:
        # Rows that were on a cluster are not saved, and some of them cannot stand for the rest.
        quantities = {} if isinstance(self._data.rows, AbsentRows) else {"log_likelihood": self._log_likelihood()}
        quantities |= self._label_free(np.arange(self.n_draws))
        names = ["n_rejected", "concentration", "discount"]
        quantities |= {name: self.draws[name] for name in names if name in self.draws}
        if self.model.weights._finite:
            aligned = self.relabel().draws
            quantities |= {name: aligned[name] for name in ["weight", *self._kernel.shapes]}
        return quantities

    def _about(self) -> str:
        return f"{super()._about()}; sampler {self._plan.sampler}"

    @property
    def _binding(self) -> Binding:
        bound, unimputed = self._column("threshold_bound").mean(), self._column("unimputed").mean()
        return Binding(self._plan, self._problem.per_component, bound, unimputed)

    def _notes(self) -> list[str]:
        probes = ", ".join("(" + ", ".join(f"{value:.6g}" for value in row) + ")" for row in self._probes)
        notes = [f"The probes are the observations {probes}."]
        if slow := unconverged({name: self._checked[name] for name in _LATENT}, LATENT_LIMITS):
            notes.append(f"The latent mixture mixes slowly, which need not affect the density on the region: {slow}.")
        if self.model.constraint is not None:
            error = np.median(self._density.masses[1])
            notes.append(
                "The masses are exact." if error < 1e-7 else f"Each draw's density is normalised to about {error:.2%}."
            )
            if 0 < self._plan.threshold < np.inf:
                notes.append(f"The {self._binding}.")
        return notes

    def _warn(self) -> None:
        super()._warn()
        self._binding.warn_of_density(self._problem.constraint, self._data, self._states)

    def _check_latent(self, latent: bool) -> None:
        if not latent or self.model.constraint is None:
            return
        if slow := unconverged({name: self._checked[name] for name in _LATENT}, LATENT_LIMITS):
            warn(
                f"the chains disagree about the density beyond the region: {slow}. Run longer, with "
                "posterior.extend(draws), or read only the density on the region",
                ConvergenceWarning,
            )
        self._binding.warn_of_latent()

    def _leading_dimensions(self, name: str) -> tuple[str, ...]:
        return ("chain", "draw", "component") if name == "weight" or name in self._kernel.shapes else ("chain", "draw")

    def _export(self, log_likelihood: bool) -> Export:
        if self.model.weights._finite and not self._relabelled:
            return self.relabel()._export(log_likelihood)
        return super()._export(log_likelihood)

    def _extras(self) -> dict[str, NDArray[Any]]:
        return super()._extras() | ({"columns": self._aligned} if self._relabelled else {})

    @classmethod
    def _rebuild(cls, run: Run[AnyProblem], extras: Mapping[str, NDArray[Any]]) -> Self:
        posterior = super()._rebuild(run, extras)
        if (columns := extras.get("columns")) is not None:
            if (
                columns.shape != posterior._density.atoms.weight.shape
                or not 0 <= columns.min() <= columns.max() < 10**6
            ):
                raise ValueError("the alignment does not match the draws")
            posterior.__dict__.update(_aligned=columns.astype(np.int64), _relabelled=True)
        return posterior
