"""The part of a mixture's posterior that judges its chains: when a default fit ends, and when it warns."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from numpy.typing import NDArray

from cmix.constraints.base import unknown_names
from cmix.data.cells import Cells
from cmix.densities.density import Density
from cmix.densities.observed import Observed
from cmix.description import Array, Indices, State
from cmix.errors import ConvergenceWarning, warn
from cmix.layouts import Layout
from cmix.numerics.summaries import evenly
from cmix.planning.plans import MixturePlan
from cmix.posterior.clustered import ClusteredPosterior
from cmix.posterior.diagnostics import LATENT_LIMITS, unconverged
from cmix.posterior.parts import Part
from cmix.posterior.stopping import gap, is_slight, more_sweeps, settled_from, shortened, shortfall
from cmix.running.runs import Run

_N_PROBES, _MONITORED_DRAWS, _MONITORED_ROWS, _AGREEING_ROWS = 5, 125, 1000, 200
#: What the data barely constrain: these wander slowly among values that give the same density on the region.
_LATENT = ("n_clusters", "mass")
_AT_PROBES, _FIT, _OF_ROWS = "logpdf_at_probe", "fit_of_monitored_rows", "log_likelihood_of_row"
_JUDGED_GROUPS = 4
#: Among more incomplete rows than this, repeats are not looked for.
_MOST_SORTED = 200_000


def _spread_among(n: int) -> Indices:
    """A place for each probe."""
    return np.unique(((np.arange(_N_PROBES) + 0.5) / _N_PROBES * n).astype(np.int64))


def _with_repeats_counted(cells: Cells) -> Cells:
    """So that one common row does not crowd the others out of a sample."""
    if len(cells) > _MOST_SORTED:
        return cells
    counts = cells.repeats_counted(cells.counts > 0)
    return replace(cells, counts=counts).take(counts > 0)


def _some_rows(part: Part, n_rows: int) -> tuple[Array, Array]:
    """The (draw, row) log likelihoods of a few rows, which judge a run, and the copies that each stands for."""
    density, data = part.density, part.data
    if data.cells is not None:
        cells = Observed(density, _with_repeats_counted(data.cells)).affordable_rows(n_rows)
        return Observed(density, cells, budget=0).log_likelihoods().clip(-1e100), cells.counts
    rows = data.sample[evenly(len(data.sample), n_rows)]
    values = density.evaluate(rows, False, None, density.atoms.n_draws).clip(-1e100)
    return values, np.full(len(rows), data.summary.n / len(rows))


def _comparable_rows(part: Part, n_rows: int) -> Array:
    """The same, but for a constant in each draw where that saves finding its mass."""
    density, sample = part.density, part.data.sample
    if part.data.cells is not None or density.background is not None:
        return _some_rows(part, n_rows)[0]
    values = density.evaluate(sample[evenly(len(sample), n_rows)], True, None, density.atoms.n_draws).clip(-1e100)
    return np.asarray(values - values.mean(axis=1, keepdims=True))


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

    @cached_property
    def _largest_groups(self) -> list[int] | None:
        groups = self._data.groups
        return None if groups is None else np.argsort(-groups.sizes, kind="stable")[:_JUDGED_GROUPS].tolist()

    def _judged_parts(self, draws: Indices) -> list[Part]:
        """All the rows, or those of the largest groups, with their densities at these draws of each chain."""
        flat = (np.arange(self.n_chains)[:, None] * self.n_draws + draws).ravel()
        return self._parts(None if len(draws) == self.n_draws else flat, self._largest_groups)

    def _label_free(self, draws: Indices, density: Density) -> dict[str, Array]:
        """Quantities that do not depend on the labels, at these draws of each chain, which have this density."""
        shape = self.n_chains, len(draws)
        quantities = {
            "mass": np.exp(density.log_mass()).reshape(shape),
            _AT_PROBES: density.evaluate(self._probes, False, None, math.prod(shape)).reshape(*shape, -1),
        }
        names = ["n_clusters", *unknown_names(self._problem.constraint)]
        if self.model.weights._learns_size:
            names.append("n_components")
        if self._learns_background:
            names.append("background")
        return quantities | {name: self.draws[name][:, draws] for name in names}

    @property
    def _can_be_silent(self) -> bool:
        """Whether the rows may say nothing of the density at a probe: within a bin, or against that beyond a window."""
        cells = self._data.cells
        return cells is not None and (cells.has_windows or (cells.dim == 1 and not cells.has_errors))

    @property
    def _learns_background(self) -> bool:
        return not isinstance(self.model.background, float)

    @cached_property
    def _probes(self) -> Array:
        """Observations spread along the first column. Under covariates, only those with typical ones."""
        data = self._judged_parts(np.arange(1))[0].data
        sample, covariates = data.sample, data.summary.covariates
        if covariates is not None and data.cells is not None:
            rows = data.cells.spaced_copies(len(sample))
            offset = np.abs((data.cells.covariates[rows] - covariates.center) @ covariates.slopes)
            sample = data.points()[rows[np.argsort(offset, kind="stable")[: _N_PROBES + len(rows) // 10]]]
        ranks = _spread_among(len(sample))
        return np.unique(sample[np.argsort(sample[:, 0], kind="stable")[ranks]], axis=0)

    @cached_property
    def _checked(self) -> dict[str, Array]:
        draws = evenly(self.n_draws, _MONITORED_DRAWS)
        parts, shape = self._judged_parts(draws), (self.n_chains, len(draws))
        samples = [_some_rows(part, _MONITORED_ROWS // len(parts)) for part in parts]
        fits = np.column_stack([values @ copies for values, copies in samples])
        checked = {_FIT: fits.reshape(shape if len(parts) == 1 else (*shape, -1))}
        if self._can_be_silent:
            values = samples[0][0]
            checked[_OF_ROWS] = values[:, _spread_among(values.shape[1])].reshape(*shape, -1)
        return checked | self._label_free(draws, parts[0].density)

    def _monitored(self) -> Mapping[str, Array]:
        """What the data can tell."""
        untold = (*_LATENT, _AT_PROBES) if self._can_be_silent else _LATENT
        return {name: values for name, values in self._checked.items() if name not in untold}

    def _compared(self) -> Array:
        """The (chain, draw, row) log densities by which a default fit compares its chains."""
        parts = self._judged_parts(np.arange(self.n_draws))
        return self._by_chain(np.hstack([_comparable_rows(part, _AGREEING_ROWS // len(parts)) for part in parts]))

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
        if self.covariates:
            notes.append("Their densities and the mass are those at the covariates' means.")
        if self._largest_groups is not None:
            notes.append("The probes, their densities and the mass are those of the largest group.")
        if self._can_be_silent and (slow := unconverged({_AT_PROBES: self._checked[_AT_PROBES]})):
            notes.append(
                "The chains differ where the data are silent, such as within a bin or beyond the windows: "
                f"{slow}. Intervals there pool the chains, and rest on the prior."
            )
        if self._plan.sharded:
            notes.append(f"{self._difference.capitalize()}.")
        if slow := self._slow_latent:
            notes.append(f"The latent mixture mixes slowly, which need not affect the density on the region: {slow}.")
        return notes

    @cached_property
    def _gap(self) -> float:
        return gap(self._compared())

    @property
    def _difference(self) -> str:
        return f"the chains' densities differ by {self._gap:.1%} at a typical row"

    def _doubts(self) -> str:
        """So many rows fix a density closely, and chains that R-hat tells apart may differ by nothing that matters."""
        doubts = super()._doubts()
        if not (doubts and self._plan.sharded):
            return doubts
        if not is_slight(self._gap, self.n_draws):
            return f"{self._difference}, and {doubts}"
        of_densities = (_AT_PROBES, _FIT, _OF_ROWS)
        return unconverged({name: values for name, values in self._monitored().items() if name not in of_densities})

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
