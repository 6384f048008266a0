"""Building the chains of a selection model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from cmix.constraints._selector import Selector
from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.data.summary import DataSummary, summarise
from cmix.description import Array
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.families.base import ComponentFamily, in_support
from cmix.families.frozen import KnownGaussian, bind_latent, family_of
from cmix.families.gaussian import GaussianNIW, NormalInverseGamma
from cmix.families.normal import Normal
from cmix.kernels.normaliser import Importance, MonteCarlo, Normaliser, Quadrature, closed_form
from cmix.kernels.rejection import Imputer
from cmix.kernels.selected import SelectedSample
from cmix.kernels.selection_chain import SelectionChain
from cmix.kernels.selection_moves import SelectionMoves
from cmix.numerics.priors import Scalars
from cmix.numerics.student import Student
from cmix.sampling.dataset import Dataset
from cmix.sampling.runs import Problem
from cmix.sampling.starts import N_PROPOSALS, Proposals, first_parameters, first_selection
from cmix.sampling.tuning import TunedChain

ESTIMATED = ("monte-carlo", "importance")
_GUIDE_SAMPLES, _LEAST_HITS = 1024, 20


@dataclass(frozen=True, eq=False)
class Sample:
    """Accepted points and the family that they came from."""

    family: ComponentFamily
    X: Array
    summary: DataSummary
    n_rejected: int = -1

    def kernel(self) -> Family:
        return bind_latent(self.family, self.summary)

    def fitted(self, family: Family, seed: int) -> Array:
        """A draw of the kernel's parameters that ignores the selection."""
        return np.asarray(family.posterior_draws(family.statistics_of(self.X).sum(axis=1)[None], seed)[0])

    def along(self, direction: Array) -> "Sample | None":
        """The sample of direction . x, where its family follows from this one."""
        kernel: Any = self.kernel()
        if isinstance(self.family, KnownGaussian):
            family: ComponentFamily = Normal(
                *kernel.project(kernel.posterior_draws(np.zeros((1, kernel.n_statistics)), 0), direction)[0]
            )
        elif isinstance(self.family, GaussianNIW) and kernel.n_free >= 0:
            family = NormalInverseGamma(*kernel.prior_along(direction))
        else:
            return None
        values = self.X @ direction[:, None]
        return Sample(family, values, summarise(values, False), self.n_rejected)


class SelectionProblem(Problem):
    """A Gaussian behind a selection on one direction is sampled along that direction alone.

    The rest of it, the regression of x on direction . x, is untouched by the selection, and under the
    conjugate prior is independent of the part that is sampled. It is drawn exactly.
    """

    data: Dataset

    @cached_property
    def constraint(self) -> Constraint:
        return self.model.selection._with_defaults(self.data.sample)  # type: ignore[no-any-return]

    @cached_property
    def latent(self) -> ComponentFamily:
        family = self.model.family
        return family if isinstance(family, ComponentFamily) else family_of(family)

    def family(self) -> Family:
        return bind_latent(self.latent, self.data.summary)

    @cached_property
    def working(self) -> tuple[list[Sample], Constraint, Array | None]:
        """The samples and the selection as the chain sees them, and the direction if they are projected."""
        samples = [Sample(self.latent, self.data.rows(), self.data.summary, self.settings["n_rejected"])]
        if self.data.calibration is not None:
            values, distribution = self.data.calibration
            samples.append(Sample(family_of(distribution), values, summarise(values, False)))
        projection = self.constraint._project() if self.data.summary.dim > 1 else None
        if projection is not None:
            projected = [part for sample in samples if (part := sample.along(projection[0]))]
            if len(projected) == len(samples):
                return projected, projection[1], projection[0]
        return samples, self.constraint, None

    @cached_property
    def _accepted(self) -> Array:
        return np.concatenate([sample.X for sample in self.working[0]])

    def _scalars(self) -> Scalars:
        constraint = self.working[1]
        return Scalars(constraint.parameters.values(), constraint._supports(self._accepted))

    def selector(self) -> Selector:
        return bind_constraint(self.working[1], self._accepted.shape[1])

    def resolve(self, method: str) -> str:
        """The method that "auto" stands for. One that this model cannot use is refused."""
        selector, typical = self.selector(), self._scalars().typical()
        closed = all(closed_form(sample.kernel(), selector, typical) for sample in self.working[0])
        if method == "auto":
            # Quadrature finds a jump that it was not told of only by long bisection.
            integrable = selector.dim == 1 and (selector.stepwise or not selector.hard)
            return "exact" if closed else "quadrature" if integrable else "augmentation"
        if (method == "exact" and not closed) or (method == "quadrature" and selector.dim > 1):
            reason = (
                "has no closed-form mass" if method == "exact" else "does not reduce to an integral in one dimension"
            )
            raise InputError(
                f"method={method!r} cannot be used, because {self.model!r} {reason}: "
                f"use method={self.resolve('auto')!r}, or 'auto'"
            )
        return method

    def normaliser(self, sample: Sample, method: str, seed: int) -> Normaliser:
        family, selector, size = sample.kernel(), self.selector(), self.settings["mass_samples"]
        if method in ("augmentation", "monte-carlo"):
            return MonteCarlo(family, selector, _GUIDE_SAMPLES if method == "augmentation" else size, seed)
        if method == "importance":
            # The integrand is proportional to the density of the accepted points, so those are the best guide.
            reference, sobol = (
                Student(sample.X, family.discrete),
                stats.qmc.Sobol(family.dim + 1, seed=np.random.default_rng(seed)),
            )
            points = reference.points(sobol.random_base2(int(np.ceil(np.log2(size)))))
            possible = points[in_support(sample.family, points).all(axis=1)]
            log_ratio = family.log_base_of(possible) - reference.log_density(possible) - np.log(len(points))
            return Importance(family, selector, possible, log_ratio)
        exact = closed_form(family, selector, self._scalars().typical())
        if exact and (method == "exact" or family.discrete or sample is not self.working[0][0]):
            return exact
        accepted = np.quantile(sample.X, np.linspace(0, 1, 17), method="nearest")
        return Quadrature(family, selector, accepted if selector.opaque else ())

    def _sample(self, sample: Sample, key: int) -> SelectedSample:
        settings, family, selector = self.settings, sample.kernel(), self.selector()
        imputer = None
        if settings["method"] == "augmentation":
            imputer = Imputer(family, selector, settings["max_proposals"], bool(unknown_names(self.constraint)))
        theta = sample.fitted(family, key)
        # A mass that rests on a handful of hits may be far too small, and would draw the chain to it.
        least_mass = _LEAST_HITS / settings["mass_samples"] if settings["method"] == "monte-carlo" else 0
        normaliser = self.normaliser(sample, settings["method"], settings["mass_seed"])
        return SelectedSample(normaliser, imputer, sample.X, theta, sample.n_rejected, least_mass)

    def build(self, key: int) -> TunedChain:
        samples, _, direction = self.working
        main, *calibration = (self._sample(sample, key) for sample in samples)
        whole = None
        if direction is not None:
            whole = self.family(), self.family().statistics_of(self.data.rows()).sum(axis=1)
        moves = SelectionMoves(self.selector(), self._scalars(), self._accepted)
        warmup, thin = self.settings["warmup"], self.settings["thin"]
        chain = SelectionChain(key, warmup, thin, main, calibration[0] if calibration else None, moves, whole)
        compiled = samples[0].kernel().compiled and self.selector().compiled
        return TunedChain(chain, chain.proposes, 40 if chain.tempers and compiled else 12)

    def start(self, chain: TunedChain, key: int) -> None:
        rng, constraint, selector = np.random.default_rng(key), self.working[1], self.selector()
        if chain.chain.tempers and chain.chain.n_free:
            if unknown_names(constraint):
                first_selection(constraint, selector, self._accepted, rng)
            chain.start_from_prior(rng)
            return
        for _ in range(20):
            if chain.chain.start_at(self._first_values(chain, rng)):
                chain.start_in_place()
                return
        raise InputError(
            f"{self.model!r} gives the data no probability at any starting point: check that the family and "
            "the priors have support where the data lie, or use method='augmentation'"
        )

    def _first_values(self, chain: TunedChain, rng: np.random.Generator) -> Array:
        """The selection's first values. The chain's component is moved if its rejections could not be imputed."""
        (samples, constraint, _), selector = self.working, self.selector()
        proposals = []
        if self.settings["method"] == "augmentation":
            for sample in samples:
                family, seed = sample.kernel(), int(rng.integers(2**62))
                theta = chain.get_state()["theta"] if sample is samples[0] else sample.fitted(family, seed)
                points = family.points_from(theta[None], [N_PROPOSALS], seed)
                proposals.append(Proposals(points, len(sample.X), sample.n_rejected))
        values = np.zeros(0)
        if constraint.parameters:
            values = first_selection(constraint, selector, self._accepted, rng, proposals)
        if proposals:
            wider = first_parameters(samples[0].kernel(), selector, values, samples[0].X, proposals[0], rng)
            if wider is not None:
                chain.set_state({**chain.get_state(), "theta": wider})
        return values
