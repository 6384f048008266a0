"""The plan of a selection model: the smallest problem that has its posterior, and a method for that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmix.constraints._selector import Selector
from cmix.constraints.base import Constraint, bind_constraint
from cmix.data.cells import Cells
from cmix.data.dataset import Dataset
from cmix.data.summary import DataSummary, summarise
from cmix.description import Array, choice, whole_number
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.families._gaussians import Gaussian
from cmix.families.base import ComponentFamily
from cmix.families.frozen import KnownGaussian, bind_latent, family_of
from cmix.families.gaussian import GaussianNIW, NormalInverseGamma
from cmix.families.normal import Normal
from cmix.kernels.parametric.samplers import closed_form
from cmix.numerics.priors import Scalars
from cmix.planning.arguments import Lengths, check_names, rejection_limits
from cmix.planning.incomplete import Windows, windows_of
from cmix.planning.models import SelectionLike
from cmix.planning.plans import ESTIMATED, SelectionPlan
from cmix.planning.refusals import check_rows
from cmix.resources import check_memory

METHODS = ("auto", "augmentation", "exact", "quadrature", *ESTIMATED)


@dataclass(frozen=True, eq=False)
class Sample:
    """Accepted points and the family that they came from."""

    family: ComponentFamily
    X: Array
    summary: DataSummary
    n_rejected: int = -1
    #: Incomplete rows, of which X is a sample.
    cells: Cells | None = None

    def kernel(self) -> Family:
        return bind_latent(self.family, self.summary)

    def fitted(self, family: Family, seed: int) -> Array:
        """A draw of the kernel's parameters that ignores the selection."""
        return np.asarray(family.posterior_draws(family.statistics_of(self.X).sum(axis=1)[None], seed)[0])

    def along(self, direction: Array) -> "Sample | None":
        """The sample of direction . x, where its family follows from this one."""
        kernel = self.kernel()
        learns_prior = bool(kernel.unpack_hyper(kernel.get_hyper()))
        if isinstance(self.family, KnownGaussian) and (gaussian := kernel.gaussian()):
            family: ComponentFamily = Normal(
                *gaussian.project(kernel.posterior_draws(np.zeros((1, kernel.n_statistics)), 0), direction)[0]
            )
        elif isinstance(self.family, GaussianNIW) and isinstance(kernel, Gaussian) and not learns_prior:
            family = NormalInverseGamma(*kernel.prior_along(direction))
        else:
            return None
        values = self.X @ direction[:, None]
        return Sample(family, values, summarise(values, False), self.n_rejected)


@dataclass(frozen=True, eq=False)
class Reduction:
    """The samples and the selection as the chain sees them, and the direction if they are projected."""

    samples: list[Sample]
    constraint: Constraint
    direction: Array | None = None

    @cached_property
    def accepted(self) -> Array:
        return np.concatenate([sample.X for sample in self.samples])

    @property
    def windows(self) -> Windows:
        return windows_of(self.samples[0].cells, self.constraint)

    def scalars(self) -> Scalars:
        """Only exact rows bound the selection's parameters."""
        exact = [sample.X for sample in self.samples if sample.cells is None]
        if (cells := self.samples[0].cells) is not None:
            uncertain = cells.ends.open | (cells.noisy & (not cells.on_measured))
            exact.append(cells.lower[~uncertain.any(axis=1) & (cells.counts > 0)])
        rows = np.concatenate(exact)
        return Scalars(self.constraint.parameters.values(), self.constraint._supports(rows) if len(rows) else None)

    def selector(self) -> Selector:
        return bind_constraint(self.constraint, self.accepted.shape[1])

    def resolve(self, method: str, model: object = None) -> str:
        """The method that "auto" stands for. One that this model cannot use is refused."""
        if self.windows.differ:
            possible = ["exact"] * self.windows.invertible + ["augmentation"]
            if method not in ("auto", *possible):
                raise InputError(f"method={method!r} cannot be used where each row has its own selection: use 'auto'")
            return possible[0] if method == "auto" else method
        selector, typical = self.selector(), self.scalars().typical()
        closed = all(closed_form(sample.kernel(), selector, typical) for sample in self.samples)
        if method == "auto":
            # Quadrature finds a jump that it was not told of only by long bisection.
            integrable = selector.dim == 1 and (selector.stepwise or not selector.hard)
            return "exact" if closed else "quadrature" if integrable else "augmentation"
        if (method == "exact" and not closed) or (method == "quadrature" and selector.dim > 1):
            reason = (
                "has no closed-form mass" if method == "exact" else "does not reduce to an integral in one dimension"
            )
            raise InputError(
                f"method={method!r} cannot be used, because {model!r} {reason}: "
                f"use method={self.resolve('auto')!r}, or 'auto'"
            )
        return method


def reduce_selection(model: SelectionLike, data: Dataset, n_rejected: int) -> Reduction:
    """A Gaussian behind a selection on one direction is sampled along that direction alone.

    The rest of it, the regression of x on direction . x, is untouched by the selection, and under the
    conjugate prior is independent of the part that is sampled. It is drawn exactly.
    """
    constraint = model.selection._with_defaults(data.sample)
    points = data.points()
    if data.cells is not None:
        points = np.concatenate([data.sample, points[data.cells.counts > 0]])
    samples = [Sample(model._latent, points, data.summary, n_rejected, data.cells)]
    if data.calibration is not None:
        values, distribution = data.calibration
        samples.append(Sample(family_of(distribution), values, summarise(values, False)))
    if data.summary.dim > 1 and data.cells is None and (projection := constraint._project()):
        projected = [part for sample in samples if (part := sample.along(projection[0]))]
        if len(projected) == len(samples):
            return Reduction(projected, projection[1], projection[0])
    return Reduction(samples, constraint)


def plan_selection(
    model: SelectionLike,
    data: Dataset,
    lengths: Lengths,
    rng: np.random.Generator,
    *,
    chains: int,
    method: str,
    n_rejected: int | None,
    max_proposals: int | None,
    mass_samples: int,
) -> SelectionPlan:
    """Resolve the arguments of ``SelectionModel.fit``, and refuse what cannot work."""
    if data.split_by_user:
        raise InputError("a SelectionModel cannot be sharded: pass X.compute(), or use Mixture with Dirichlet(1)")
    draws, warmup, thin = lengths.resolve((2000, 600, 1))
    count, most_proposals = rejection_limits(data.summary.n, n_rejected, max_proposals)
    family, size = bind_latent(model._latent, data.summary), whole_number("mass_samples", mass_samples, 64)
    check_names(family, model.selection)
    check_rows(data.cells, model._latent, model.selection, n_rejected is not None)
    check_memory(4 * size * family.n_statistics, "mass_samples", "ask for fewer")
    kept = whole_number("chains", chains, 1) * draws * (family.n_parameters + 8)
    check_memory(4 * kept, f"{draws:,} draws a chain", "ask for fewer")
    return SelectionPlan(
        warmup=warmup,
        thin=thin,
        draws=draws,
        n_rejected=count,
        max_proposals=most_proposals,
        method=reduce_selection(model, data, count).resolve(choice("method", method, METHODS), model),
        mass_samples=size,
        mass_seed=int(rng.integers(2**62)),
    )
