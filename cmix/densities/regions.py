"""A region's probability under each draw, and the draws given that a value lies in it."""

from dataclasses import replace

import numpy as np
from scipy import special

from cmix.constraints.base import Constraint, bind_constraint, is_box
from cmix.constraints.shapes import Box
from cmix.constraints.uniform import Uniform
from cmix.data.cells import Cells
from cmix.densities.cases import Integrand
from cmix.densities.density import BackgroundDraws, Density
from cmix.densities.integrals import Effort, Integral, integrate
from cmix.densities.observed import Observed, cells_at, log_ratio
from cmix.description import Array
from cmix.errors import InputError, MassWarning, warn

_EFFORT = Effort(pooled=False, budget=2**25)


def _restricted(density: Density, region: Constraint) -> Density:
    """The same components, in the same proportions, as a mixture that is truncated to the region too."""
    atoms, constraint, dim = density.atoms, density.constraint, density.summary.dim
    joint = region if constraint is None else constraint & region
    selection = np.hstack([atoms.selection, np.tile(list(region.parameters.values()), (atoms.n_draws, 1))])
    lower, upper = joint._bounds(dim)
    if is_box(constraint, dim) and is_box(region, dim) and (lower <= upper).all():
        joint, selection = Box(lower, upper), selection[:, :0]
    if density.per_component:
        log_weight = density.log_coefficients(latent=False)
        atoms = replace(atoms, weight=np.exp(log_weight - atoms.each(atoms.log_total(log_weight))))
    atoms = replace(atoms, selection=selection)
    return replace(density, constraint=joint, per_component=False, atoms=atoms, found={}, background=None)


def _mass(density: Density, effort: Effort = _EFFORT) -> Integral:
    anywhere = cells_at(density.summary.dim, [], np.empty((1, 0)))
    found = integrate(Integrand(density, density.atoms.log_weight(), anywhere), effort)
    return Integral(found.log_value[:, 0], found.error[0])


def _warn_if_rough(mass: Integral, region: Constraint) -> None:
    if mass.error > 0.05 and (mass.log_value > -np.inf).any():
        warn(
            f"each draw's probability of {region!r} is good only to about {min(float(mass.error), 1):.0%}, because "
            "little of the density reaches it: intersect it with a Box that holds it closely, or treat it as rough",
            MassWarning,
        )


def _components_share(density: Density, region: Constraint, inside: Integral) -> Array:
    """Inside and outside are measured alike, so that a region that holds everything has probability 1."""
    if inside.error == 0 and not density.per_component and not density.masses[1].any():
        return np.exp(np.minimum(inside.log_value - density.log_mass(), 0))
    outside = _mass(_restricted(density, ~region), Effort(pooled=False, tolerance=np.inf))
    return np.exp(log_ratio(inside.log_value, np.logaddexp(inside.log_value, outside.log_value)))


def probability(density: Density, region: Constraint) -> Array:
    """Each draw's probability of a known region."""
    inside = _mass(_restricted(density, region))
    _warn_if_rough(inside, region)
    chance, background = _components_share(density, region, inside), density.background
    if background is None:
        return chance
    return np.asarray((1 - background.share) * chance + background.share * background.uniform.probability(region))


def conditional_probability(density: Density, region: Constraint, cell: Cells) -> Array:
    """Each draw's probability of a known region, given a cell. Inside and outside are measured alike."""
    observed, sides = Observed(density, cell), []
    for side in (region, ~region):
        restricted = _restricted(density, side)
        sides.append(integrate(Integrand(restricted, restricted.atoms.log_weight(), cell), _EFFORT).log_value[:, 0])
    chance = np.exp(log_ratio(sides[0], np.logaddexp(*sides)))
    if density.background is None:
        return chance
    nodes, share = observed.background_nodes(cell, 2**16, np.random.default_rng(0)), observed.background_share()[:, 0]
    accepted = bind_constraint(region, cell.dim).probability_of(nodes.true[0], list(region.parameters.values()))
    flat = special.softmax(np.maximum(nodes.log_weight[0], -1e300)) @ accepted
    return np.asarray((1 - share) * chance + share * flat)


def within(density: Density, region: Constraint) -> Density:
    """Each draw's density, given that the value lies in a known region."""
    restricted = _restricted(density, region)
    inside, atoms = _mass(restricted), restricted.atoms
    if n_empty := np.count_nonzero(inside.log_value == -np.inf):
        which = "the fit" if n_empty == atoms.n_draws else f"{n_empty:,} of the {atoms.n_draws:,} draws"
        raise InputError(
            f"{region!r} has no mass under {which}, so nothing can be said given that a value lies in it: "
            "choose a region that overlaps the values that can be observed"
        )
    _warn_if_rough(inside, region)
    # A truncated mixture reads only each draw's total, so that stands for the mass of each of its components.
    found = {"log_mass": atoms.each(inside.log_value), "error": np.full(atoms.n_draws, inside.error)}
    background = density.background
    if background is not None:
        uniform = background.uniform
        part = Uniform.on(restricted.constraint, uniform.lower, uniform.upper, uniform.whole, density.summary.dim)
        flat = background.share * uniform.probability(region)
        others = (1 - background.share) * _components_share(density, region, inside)
        background = BackgroundDraws(np.minimum(flat / (flat + others), 1 - 1e-16), part)
    return replace(restricted, found=found, background=background)
