"""The posterior of a selection model."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from cmix.constraints.base import unknown_names
from cmix.densities.density import Density
from cmix.densities.masses import Atoms
from cmix.densities.observed import Observed
from cmix.description import Array
from cmix.errors import MassWarning, warn
from cmix.families.frozen import FrozenFamily, KnownGaussian
from cmix.parametric.selection import SelectionProblem
from cmix.planning.plans import ESTIMATED, SelectionPlan
from cmix.planning.selection import Sample
from cmix.posterior.predictive import DensityPosterior

#: The shift, in posterior standard deviations, beyond which an estimated mass is too rough.
_MAX_SHIFT = 0.15


class SelectionPosterior(DensityPosterior):
    """The posterior of a ``SelectionModel``. It has one component, so its draws have no component axis.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> model = cmix.SelectionModel(cmix.Normal(), cmix.Threshold(upper=None))
    >>> posterior = model.fit(x[x < 1], draws=200, rng=0)
    >>> posterior.draws["mean"].shape
    (4, 200)
    """

    _problem: SelectionProblem
    _plan: SelectionPlan

    @cached_property
    def _unknowns(self) -> list[Array]:
        """Each draw's working parameters, selection, hyperparameters, and draw of a projected family."""
        problem, rows = self._problem, self._run.rows()
        working = problem.reduced.samples[0].kernel()
        cuts = np.cumsum([working.n_parameters, len(problem.constraint.parameters), working.n_hyper])
        return [np.ascontiguousarray(part) for part in np.split(rows.reshape(-1, rows.shape[2]), cuts, axis=1)]

    @cached_property
    def _density(self) -> Density:
        problem, (theta, selection, _, whole) = self._problem, self._unknowns
        samples, direction = problem.reduced.samples, problem.reduced.direction
        if direction is not None and (gaussian := self._kernel.gaussian()):
            along = samples[0].kernel().unpack(theta)
            theta = (
                whole
                if isinstance(problem.model._latent, KnownGaussian)
                else gaussian.lift(whole, direction, along["mean"], along["sd"])
            )
        atoms = Atoms(theta, np.ones(len(theta)), np.arange(len(theta) + 1), selection, self._run.seeds())
        return Density(problem.model._latent, self._data.summary, problem.constraint, False, atoms, self._run.n_jobs)

    def _parameter_names(self) -> list[str]:
        return [] if isinstance(self._problem.model._latent, FrozenFamily) else list(self._kernel.shapes)

    def _parameter(self, name: str) -> Array:
        return self._by_chain(self._kernel.unpack(self._density.atoms.theta)[name])

    @cached_property
    def _strata(self) -> tuple[Array, NDArray[np.int64]] | None:
        """Where rows have windows or errors of their own to pass: the share of all events that is seen, and the rest.

        The n rows of a stratum whose mass is Z stand for n / Z events, and have negative binomial rejections.
        """
        cells, density = self._data.cells, self._density
        if cells is None or not (cells.has_windows or (cells.on_measured and cells.has_errors)):
            return None
        rng, events, rate = np.random.default_rng(density.atoms.seeds[0]), 0.0, 0.0
        for copies, log_mass in Observed(density, cells).strata():
            odds = np.expm1(np.minimum(-log_mass, 600))
            events += (1 + odds) @ copies
            rate += (odds * rng.gamma(copies, size=odds.shape)).sum(axis=1)
        return np.asarray(self._data.summary.n / events), np.asarray(rng.poisson(np.minimum(rate, 2.0**62)))

    def _mass(self) -> Array:
        return self._by_chain(np.exp(self._density.log_mass()) if self._strata is None else self._strata[0])

    def _n_rejected(self) -> NDArray[np.int64]:
        """The recorded count, or else a draw of it: negative binomial, given the mass."""
        if (known := self._plan.n_rejected) >= 0:
            return np.full((self.n_chains, self.n_draws), known)
        if self._strata is not None:
            return self._by_chain(self._strata[1])
        uniforms, n = (self._density.atoms.seeds + 0.5) / 2.0**63, self._data.summary.n
        mass = np.maximum(np.exp(self._density.log_mass()), 1e-300)
        # Where the count is huge, its gamma limit is exact enough and cannot overflow the search.
        counts = np.where(
            mass > 1e-6, stats.nbinom.ppf(uniforms, n, np.maximum(mass, 1e-6)), stats.gamma.ppf(uniforms, n) / mass
        )
        return self._by_chain(np.clip(counts, 0, 2.0**62).astype(np.int64))

    def _makers(self) -> Mapping[str, Callable[[], NDArray[Any]]]:
        makers: dict[str, Callable[[], NDArray[Any]]] = {
            name: partial(self._parameter, name) for name in self._parameter_names()
        }
        projected = self._problem.reduced.direction is not None
        makers |= self._shared_makers(
            self._kernel.get_hyper()[None, None] if projected else self._by_chain(self._unknowns[2])
        )
        makers["mass"] = self._mass
        makers["n_rejected"] = self._n_rejected
        if self._plan.method in ESTIMATED:
            makers["mass_error"] = lambda: self._by_chain(self._estimation[0])
        return makers

    @cached_property
    def _estimation(self) -> tuple[Array, float]:
        """Each draw's relative error in the mass that the chain used, and how far that moves the posterior.

        The log likelihood is off by n times the error. A constant offset is harmless; its standard
        deviation over the draws bounds the shift of any posterior mean, in posterior sds.
        """
        problem, (theta, selection, *_), method = self._problem, self._unknowns, self._plan.method
        seed, offsets, errors = self._plan.mass_seed, [], []
        for sample in problem.reduced.samples:
            kernel = sample.kernel()
            own = (
                theta
                if sample is problem.reduced.samples[0]
                else np.repeat(kernel.posterior_draws(np.zeros((1, kernel.n_statistics)), 0), len(theta), axis=0)
            )
            accepted = sample.n_rejected < 0

            def log_masses(
                method: str, seed: int, sample: Sample = sample, own: Array = own, accepted: bool = accepted
            ) -> Array:
                return np.asarray(
                    np.maximum(problem.normaliser(sample, method, seed).log_masses(own, selection, accepted)[0], -700)
                )

            used, best = log_masses(method, seed), problem.reduced.resolve("auto")
            if best == "augmentation":
                gaps = np.array([(used - log_masses(method, seed + other)) / np.sqrt(2) for other in (1, 2)])
            else:
                gaps = np.nan_to_num(used - log_masses(best, seed), nan=1)[None]
            errors.append(np.sqrt((gaps**2).mean(axis=0)))
            offsets.append(gaps * (sample.summary.n if accepted else sample.n_rejected))
            if sample is problem.reduced.samples[0] and accepted and best == "augmentation":
                # Replicates share a reference's blind spots, so also compare with the masses sampled afresh.
                missed = np.maximum(np.abs(used - self._density.log_mass()) - 4 * self._density.masses[1], 0)
                errors[0], offsets[0] = np.maximum(errors[0], missed), offsets[0] + sample.summary.n * missed
        return errors[0], float(np.sqrt(sum(offsets).var(axis=1).mean()))  # type: ignore[union-attr]

    def _monitored(self) -> Mapping[str, Array]:
        draws = self.draws
        return {name: draws[name] for name in [*self._parameter_names(), *unknown_names(self._problem.constraint)]}

    def _reported(self) -> Mapping[str, Array]:
        return {**self._monitored(), "mass": self.draws["mass"]}

    def _about(self) -> str:
        return f"{super()._about()}; method {self._plan.method}"

    def _notes(self) -> list[str]:
        if self._plan.method not in ESTIMATED:
            return []
        error, shift = self._estimation
        return [f"The mass is off by about {np.median(error):.2%}, which can move the posterior by {shift:.2g} sd."]

    def _warn(self) -> None:
        super()._warn()
        method, size = self._plan.method, self._plan.mass_samples
        if method not in ESTIMATED:
            return
        cure = "Use method='auto' or 'augmentation', which are exact, or raise mass_samples"
        if self._estimation[1] > _MAX_SHIFT:
            warn(f"{self._notes()[0]} {cure}", MassWarning)
        elif method == "monte-carlo" and np.quantile(self.draws["mass"], 0.02) * size < 40:
            warn(
                f"The posterior reaches masses too small for {size} samples to measure, and is cut off there. {cure}",
                MassWarning,
            )
