"""Building the chains of a selection model."""

from functools import cached_property

import numpy as np
from scipy import stats

from cmix.constraints.base import Constraint, unknown_names
from cmix.data.dataset import Dataset
from cmix.data.domain import in_support
from cmix.description import Array
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.families.frozen import bind_latent
from cmix.kernels.common import Imputer, SelectionMoves
from cmix.kernels.parametric.samplers import (
    Importance,
    MonteCarlo,
    Normaliser,
    Quadrature,
    SelectedSample,
    SelectionChain,
    WindowedMass,
    closed_form,
)
from cmix.layouts.arrangement import Arrangement, Arranger, Strata
from cmix.layouts.starts import N_PROPOSALS, Proposals, first_parameters, first_selection
from cmix.numerics.student import Student
from cmix.parametric.tuning import TunedChain
from cmix.planning.models import SelectionLike
from cmix.planning.plans import SelectionPlan
from cmix.planning.problem import PlannedProblem
from cmix.planning.selection import Reduction, Sample, reduce_selection

_GUIDE_SAMPLES, _LEAST_HITS = 1024, 20


class SelectionProblem(PlannedProblem[SelectionLike, Dataset, SelectionPlan]):
    @cached_property
    def constraint(self) -> Constraint:
        return self.model.selection._with_defaults(self.data.sample)

    def family(self) -> Family:
        return bind_latent(self.model._latent, self.data.summary)

    @cached_property
    def reduced(self) -> Reduction:
        return reduce_selection(self.model, self.data, self.plan.n_rejected)

    @cached_property
    def _arranger(self) -> Arranger:
        known = not unknown_names(self.constraint)
        return Arranger(self.model._latent, self.constraint, self.data.summary, counts=known)

    @cached_property
    def _incomplete(self) -> Arrangement | None:
        cells = self.data.cells
        return None if cells is None else self._arranger.incomplete(cells, self.data.points(), self.family())

    def _strata(self, sample: Sample) -> Strata | None:
        """Those of a sample whose rows were selected differently from one another."""
        differ = sample.cells is not None and self.reduced.windows.differ
        return self._incomplete.strata if differ and self._incomplete else None

    def normaliser(self, sample: Sample, method: str, seed: int) -> Normaliser:
        family, selector, size = sample.kernel(), self.reduced.selector(), self.plan.mass_samples
        if method in ("augmentation", "monte-carlo"):
            return MonteCarlo(family, selector, _GUIDE_SAMPLES if method == "augmentation" else size, seed)
        if method == "importance":
            # The integrand is proportional to the density of the accepted points, so those are the best guide.
            reference, sobol = (
                Student(sample.X, sample.family._columns(family.dim).whole),
                stats.qmc.Sobol(family.dim + 1, seed=np.random.default_rng(seed)),
            )
            points = reference.points(sobol.random_base2(int(np.ceil(np.log2(size)))))
            possible = points[in_support(sample.family, points).all(axis=1)]
            log_ratio = family.log_base_of(possible) - reference.log_density(possible) - np.log(len(points))
            return Importance(family, selector, possible, log_ratio)
        if strata := self._strata(sample):
            return WindowedMass(family, selector, strata.windows, strata.sizes)
        exact = closed_form(family, selector, self.reduced.scalars().typical())
        if exact and (method == "exact" or family.discrete or sample is not self.reduced.samples[0]):
            return exact
        accepted = np.quantile(sample.X, np.linspace(0, 1, 17), method="nearest")
        return Quadrature(family, selector, accepted if selector.opaque else ())

    def _sample(self, sample: Sample, key: int) -> SelectedSample:
        plan, family, selector = self.plan, sample.kernel(), self.reduced.selector()
        rows = None if sample.cells is None else self._incomplete
        imputer: Imputer | None = None
        if plan.method == "augmentation" and (strata := self._strata(sample)):
            imputer = self._arranger.imputer(strata, family, plan.max_proposals)
        elif plan.method == "augmentation":
            imputer = Imputer(family, selector, plan.max_proposals, bool(unknown_names(self.constraint)))
        theta = sample.fitted(family, key)
        # A mass that rests on a handful of hits may be far too small, and would draw the chain to it.
        least_mass = _LEAST_HITS / plan.mass_samples if plan.method == "monte-carlo" else 0
        normaliser = self.normaliser(sample, plan.method, plan.mass_seed)
        selected = SelectedSample(normaliser, imputer, sample.X, theta, sample.n_rejected, least_mass)
        if rows is not None and rows.latent is not None:
            latent = self._arranger.latent_rows(rows.latent, rows.exact, family)
            selected.hold(latent, self._arranger.counted_rows(rows.counted, family), sample.summary.n)
        return selected

    def build(self, key: int) -> TunedChain[SelectionChain]:
        samples, direction = self.reduced.samples, self.reduced.direction
        main, *calibration = (self._sample(sample, key) for sample in samples)
        whole = None
        if direction is not None:
            whole = self.family(), self.family().statistics_of(self.data.points()).sum(axis=1)
        moves = SelectionMoves(self.reduced.selector(), self.reduced.scalars())
        warmup, thin = self.plan.warmup, self.plan.thin
        # A known count of rejections leaves no normaliser for an exchange move to cancel.
        exchanges = self.plan.n_rejected < 0 and not self.reduced.windows.differ
        other = calibration[0] if calibration else None
        chain = SelectionChain(key, warmup, thin, main, other, moves, whole, exchanges)
        compiled = samples[0].kernel().compiled and self.reduced.selector().compiled
        return TunedChain(chain, chain.proposes, 40 if chain.tempers and compiled and self.data.cells is None else 12)

    def start(self, chain: TunedChain[SelectionChain], key: int) -> None:
        rng, constraint, selector = np.random.default_rng(key), self.reduced.constraint, self.reduced.selector()
        if chain.kernel.tempers and chain.kernel.n_free:
            if unknown_names(constraint):
                first_selection(constraint, selector, self.reduced.accepted, rng)
            chain.start_from_prior(rng)
            return
        for _ in range(20):
            if chain.kernel.start_at(self._first_values(chain, rng)):
                chain.start_in_place()
                return
        raise InputError(
            f"{self.model!r} gives the data no probability at any starting point: check that the family and "
            "the priors have support where the data lie, or use method='augmentation'"
        )

    def _first_values(self, chain: TunedChain[SelectionChain], rng: np.random.Generator) -> Array:
        """The selection's first values. The chain's component is moved if its rejections could not be imputed."""
        samples, constraint, selector = self.reduced.samples, self.reduced.constraint, self.reduced.selector()
        proposals = []
        if self.plan.method == "augmentation":
            for sample in samples:
                family, seed = sample.kernel(), int(rng.integers(2**62))
                theta = chain.get_state()["theta"] if sample is samples[0] else sample.fitted(family, seed)
                points = family.points_from(theta[None], [N_PROPOSALS], seed)
                proposals.append(Proposals(points, sample.summary.n, sample.n_rejected))
        values = np.zeros(0)
        if constraint.parameters:
            values = first_selection(constraint, selector, self.reduced.accepted, rng, proposals)
        if proposals:
            wider = first_parameters(samples[0].kernel(), selector, values, samples[0].X, proposals[0], rng)
            if wider is not None:
                chain.set_state({**chain.get_state(), "theta": wider})
        return values
