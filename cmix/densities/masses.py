"""The mass that each component of each draw gives to a constraint."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from cmix.constraints._selector import Selector
from cmix.constraints.base import Constraint, bind_constraint
from cmix.constraints.polygon import Polygon
from cmix.constraints.shapes import Box
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.families._gaussians import NormalKernel
from cmix.kernels.parametric.samplers import Quadrature, accepted_shares, closed_form
from cmix.resources import thread_map
from cmix.running.progress import counting

#: Sampling aims at this relative standard error in each draw's density.
TOLERANCE = 0.003
#: What the masses are for: to normalise a whole mixture or each component, or as a region's probability,
#: which may well be 0 and is not worth as much effort.
Use = Literal["mixture", "components", "region"]
Scalar = TypeVar("Scalar", bound=np.generic)
_REPEATS, _PILOT, _BUDGET = 4, 16, 8192
#: The coordinates that a draw's first round may make, which bounds the work in hundreds of columns.
_MOST_VALUES = 3_300_000
#: A draw with at least so many Gaussians in a polygon samples only their tails, with about so many points.
_MANY_COMPONENTS, _TAIL_POINTS = 50, 2048


@dataclass(frozen=True, eq=False)
class Batch:
    """A run of draws, with the `rows` of their components and what multiplies each one's unconstrained density."""

    draws: slice
    rows: slice
    theta: Array
    log_weight: Array
    offsets: Indices
    selection: Array

    @property
    def n_draws(self) -> int:
        return len(self.selection)


@dataclass(frozen=True, eq=False)
class Atoms:
    """The components of many draws, flat. Draw t owns rows offsets[t]:offsets[t + 1]."""

    theta: Array
    weight: Array
    offsets: Indices
    selection: Array
    seeds: Indices

    @property
    def n_draws(self) -> int:
        return len(self.seeds)

    def each(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """A value of each draw, repeated for each of its components."""
        return np.repeat(values, np.diff(self.offsets), axis=0)

    def total(self, values: Array) -> Array:
        """The sum over each draw's components."""
        return np.add.reduceat(values, self.offsets[:-1])

    def log_total(self, log_values: Array) -> Array:
        top = np.maximum(np.maximum.reduceat(log_values, self.offsets[:-1]), -1e300)
        with np.errstate(divide="ignore"):
            return np.asarray(top + np.log(self.total(np.exp(log_values - self.each(top)))))

    def log_weight(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.weight)

    def rows_of(self, draws: Indices) -> Indices:
        sizes = np.diff(self.offsets)[draws]
        return np.arange(sizes.sum()) + np.repeat(self.offsets[draws] - (sizes.cumsum() - sizes), sizes)

    def take(self, draws: Indices) -> "Atoms":
        rows, offsets = self.rows_of(draws), np.append(0, np.diff(self.offsets)[draws].cumsum())
        return Atoms(self.theta[rows], self.weight[rows], offsets, self.selection[draws], self.seeds[draws])

    def batches(self, log_weight: Array, most_draws: int) -> list[Batch]:
        """All the draws, in runs of about 30,000 components."""
        size, batches = int(np.clip(30_000 * self.n_draws // len(self.weight), 1, max(most_draws, 1))), []
        for start in range(0, self.n_draws, size):
            offsets = self.offsets[start : start + size + 1]
            rows, draws = slice(offsets[0], offsets[-1]), slice(start, start + len(offsets) - 1)
            parts = self.theta[rows], log_weight[rows], offsets - offsets[0], self.selection[draws]
            batches.append(Batch(draws, rows, *parts))
        return batches


def component_masses(
    make_family: Callable[[], Family], constraint: Constraint, atoms: Atoms, n_threads: int, use: Use
) -> tuple[Array, Array]:
    """Each component's log mass, and each draw's relative error. The errors of exact masses are 0."""
    size = 40_000 if _samples_tails(make_family(), constraint, atoms, use) else 8000
    n_batches = min(max(len(atoms.weight) // size, atoms.n_draws // 500, 1), atoms.n_draws)
    with counting(atoms.n_draws, "draws") as advance:

        def one(draws: Indices) -> tuple[Array, Array]:
            found = _masses(make_family(), constraint, atoms.take(draws), use)
            advance(len(draws))
            return found

        batches = np.array_split(np.arange(atoms.n_draws), n_batches)
        log_mass, error = zip(*thread_map(one, batches, n_threads), strict=True)
    return np.concatenate(log_mass), np.concatenate(error)


def along_one_direction(family: Family, theta: Array, constraint: Constraint) -> tuple[Family, Array, Constraint]:
    """The same masses as a problem in one dimension, if Gaussians meet a constraint on one direction."""
    gaussian, projection = family.gaussian(), constraint._project()
    if gaussian is None or projection is None or family.dim == 1:
        return family, theta, constraint
    return NormalKernel(0.0, 1.0, 0, 1, 0), gaussian.project(theta, projection[0]), projection[1]


def _masses(family: Family, constraint: Constraint, atoms: Atoms, use: Use) -> tuple[Array, Array]:
    if type(constraint) is Box and family.dim > 1:
        exact = family.log_box_masses(atoms.theta, *constraint._bounds(family.dim))
        if exact is not None:
            return exact, _draw_errors(atoms, exact, np.zeros(len(exact)), use == "components")
    if type(constraint) is Polygon and _samples_tails(family, constraint, atoms, use):
        return _in_polygon(family, constraint, atoms)
    family, theta, constraint = along_one_direction(family, atoms.theta, constraint)
    atoms = replace(atoms, theta=theta)
    selector = bind_constraint(constraint, family.dim)
    normaliser = closed_form(family, selector, atoms.selection[0])
    # Quadrature calls the family many times for each component, which is too slow for a mixture in Python.
    affordable = family.compiled or len(atoms.weight) == atoms.n_draws
    if normaliser is None and family.dim == 1 and affordable and not selector.opaque:
        normaliser = Quadrature(family, selector)
    if normaliser is not None:
        log_mass, error = normaliser.log_masses(atoms.theta, atoms.each(atoms.selection))
        if not np.isnan(log_mass).any():
            return log_mass, _draw_errors(atoms, log_mass, error, use == "components")
    return _sampled(family, selector, atoms, use)


def _samples_tails(family: Family, constraint: Constraint, atoms: Atoms, use: Use) -> bool:
    many = bool(np.diff(atoms.offsets).max() >= _MANY_COMPONENTS)
    return many and type(constraint) is Polygon and use == "mixture" and family.gaussian() is not None


def _in_polygon(family: Family, polygon: Polygon, atoms: Atoms) -> tuple[Array, Array]:
    """Gaussians' masses, of which only each draw's total has to be accurate."""
    # A standard Gaussian in working units shows what those are.
    units = family.unpack(np.array([0.0, 0, 1, 0, 1]))
    center, scale = units["mean"], np.sqrt(np.diag(units["covariance"]))
    mass, se = polygon._gaussian_masses.of(
        center, scale, atoms.theta, atoms.weight, atoms.offsets, atoms.seeds, _TAIL_POINTS
    )
    total = atoms.total(atoms.weight * mass)
    with np.errstate(divide="ignore"):
        log_mass, error = np.log(mass), se / np.maximum(total, 1e-300)
    # The error is itself an estimate, which is poor if the components or the accepted points are few.
    again = np.flatnonzero((error > TOLERANCE) | (total < 0.1) | (np.diff(atoms.offsets) < _MANY_COMPONENTS))
    if len(again):
        selector = bind_constraint(polygon, 2)
        log_mass[atoms.rows_of(again)], error[again] = _sampled(family, selector, atoms.take(again), "mixture")
    return log_mass, error


def _draw_errors(atoms: Atoms, log_mass: Array, error: Array, per_component: bool) -> Array:
    """From relative errors of components. One whose mass was not found is left out of the density."""
    if per_component:
        return np.sqrt(atoms.total((atoms.weight * error) ** 2)) + atoms.total(atoms.weight * (log_mass == -np.inf))
    log_total = atoms.log_total(atoms.log_weight() + log_mass)
    share = np.exp(atoms.log_weight() + log_mass - atoms.each(np.maximum(log_total, -1e300)))
    return np.where(log_total > -np.inf, np.sqrt(atoms.total((share * error) ** 2)), 1.0)


def _sampled(family: Family, selector: Selector, atoms: Atoms, use: Use) -> tuple[Array, Array]:
    """Stratified sampling. A pilot decides the shares, and fresh points make the estimate, so it is unbiased."""
    log_mass, error = np.empty(len(atoms.weight)), np.empty(atoms.n_draws)
    draws, part, per_component = np.arange(atoms.n_draws), atoms, use == "components"
    counts = np.full(len(atoms.weight), _PILOT)
    mass = accepted_shares(family, selector, part.theta, counts, part.offsets, part.selection, part.seeds, 0, 1)[0]
    seen = counts.astype(float)
    budget = min(_BUDGET * (1 if family.inner_gaussian() and family.dim <= 4 else 4), _MOST_VALUES // family.dim)
    # Each later round repeats the draws whose error is still above its limit, with more points.
    for stage, (points, limit) in enumerate([(budget, 2 * TOLERANCE), (8 * budget, 0.03), (100 * budget, np.inf)], 1):
        guess = (mass * seen + 0.5) / (seen + 1)
        need = part.weight * np.sqrt((1 - guess) / guess if per_component else guess * (1 - guess))
        wanted = points / _REPEATS * need / part.each(part.total(need))
        counts = 2 ** np.round(np.log2(np.maximum(wanted, 16 if per_component else 2))).astype(np.int64)
        mass, se = accepted_shares(
            family, selector, part.theta, counts, part.offsets, part.selection, part.seeds, stage, _REPEATS
        )
        seen = counts * float(_REPEATS)
        relative = se / np.maximum(mass, 1e-300)
        # A density divides by the mass, and the reciprocal of an estimate is too large by its relative variance.
        unbiased = np.where(relative < 0.5, mass * (1 + relative**2), 0) if per_component else mass
        with np.errstate(divide="ignore"):
            log_mass[atoms.rows_of(draws)] = found = np.log(np.minimum(unbiased, 1))
        error[draws] = _draw_errors(part, found, relative, per_component)
        # Weight that is lost far outside the constraint is beyond the reach of any number of points.
        lost = part.total(np.minimum(part.weight, 0.01) * (mass == 0)) if per_component else 0
        again = np.flatnonzero(error[draws] - lost > limit)
        if use == "region":
            again = again[(part.total(mass)[again] > 0) & (stage == 1)]
        if len(again) == 0:
            break
        rows = part.rows_of(again)
        draws, part, mass, seen = draws[again], part.take(again), mass[rows], seen[rows]
    return log_mass, error
