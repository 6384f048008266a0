"""The part of a mixture's posterior that judges its chains: when a default fit ends, and when it warns."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from numpy.typing import NDArray

from cmix.constraints.base import unknown_names
from cmix.densities.density import Density
from cmix.densities.observed import Observed
from cmix.description import Array, Indices, State
from cmix.errors import ConvergenceWarning, warn
from cmix.layouts import Layout
from cmix.numerics.summaries import evenly
from cmix.planning.plans import MixturePlan
from cmix.posterior.clustered import ClusteredPosterior
from cmix.posterior.diagnostics import LATENT_LIMITS, unconverged
from cmix.posterior.stopping import more_sweeps, settled_from, shortened, shortfall
from cmix.running.runs import Run

_N_PROBES, _MONITORED_DRAWS, _MONITORED_ROWS, _AGREEING_ROWS = 5, 125, 1000, 200
#: What the data barely constrain: these wander slowly among values that give the same density on the region.
_LATENT = ("n_clusters", "mass")


class JudgedPosterior(ClusteredPosterior):
    """Chains are compared by what does not depend on the components' labels."""

    _problem: Layout
    _plan: MixturePlan

    @cached_property
    def _records(self) -> NDArray[np.void]:
        """Each draw's numbers by name, as (chain, draw)."""
        return self._problem.records(self._run.rows())

    def _column(self, name: str) -> Array:
        return np.asarray(self._records[name])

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

    def _notes(self) -> list[str]:
        probes = ", ".join("(" + ", ".join(f"{value:.6g}" for value in row) + ")" for row in self._probes)
        notes = [f"The probes are the observations {probes}."]
        if slow := self._slow_latent:
            notes.append(f"The latent mixture mixes slowly, which need not affect the density on the region: {slow}.")
        return notes

    @property
    def _slow_latent(self) -> str:
        return unconverged({name: self._checked[name] for name in _LATENT}, LATENT_LIMITS)

    def _warn_of_latent(self) -> None:
        if slow := self._slow_latent:
            warn(
                f"the chains disagree about the density beyond the region: {slow}. Run longer, with "
                "posterior.extend(draws), or read only the density on the region",
                ConvergenceWarning,
            )
