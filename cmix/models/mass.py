"""The normalising integral of a scipy distribution under a constraint."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cmix.constraints.base import Constraint, bind_constraint, check_is_constraint, unknown_names
from cmix.data.columns import Columns
from cmix.data.summary import summarise
from cmix.densities.masses import along_one_direction
from cmix.densities.pieces import Pieces
from cmix.description import Array, choice, frozen_arguments, is_frozen, is_prior, show, whole_number
from cmix.distributions import as_frozen
from cmix.errors import InputError, MassWarning, warn
from cmix.families.frozen import bind_latent, dimension_of, family_of, log_density, support_of
from cmix.kernels.parametric.samplers import Quadrature, closed_form
from cmix.numerics.student import Student
from cmix.resources import check_memory
from cmix.running.runs import generator

_MIN_ESS, _MAX_PARETO_K = 100, 0.7
Chance = Callable[[Array], Array]


class Mass(NamedTuple):
    """An integral and its standard error. ``ess`` and ``pareto_k`` are None except for importance sampling.

    Examples
    --------
    >>> import cmix
    >>> from scipy import stats
    >>> value, error, *_ = cmix.mass(stats.norm(), cmix.Interval(lower=0))
    >>> print(round(value, 3), round(error, 3))
    0.5 0.0
    """

    value: float
    standard_error: float
    ess: float | None = None
    pareto_k: float | None = None

    def __float__(self) -> float:
        return self.value


def mass(
    distribution: Any,
    constraint: Constraint,
    method: str = "auto",
    *,
    samples: int = 200_000,
    proposal: Any = None,
    rng: Any = None,
) -> Mass:
    """The probability that ``constraint`` accepts a draw from ``distribution``: the integral of S(x) f(x).

    Parameters
    ----------
    distribution : a frozen scipy distribution, continuous, discrete or multivariate
    constraint : Constraint, with every parameter known
    method : "auto", "exact", "quadrature", "monte-carlo" or "importance"
        "auto" takes the first that applies, and importance sampling if Monte Carlo gets few hits.
    samples : int
        The points in a sampled estimate.
    proposal : frozen scipy distribution, optional
        What importance sampling draws from. By default one is fitted to the integrand.
    rng : int or numpy Generator, optional

    Returns
    -------
    Mass
        An estimate that cannot be trusted comes with a ``MassWarning``.

    References
    ----------
    Betancourt, *Modeling Selection Processes* (2024).

    Examples
    --------
    >>> import cmix
    >>> from scipy import stats
    >>> print(round(cmix.mass(stats.norm(), cmix.Interval(-1.96, 1.96)).value, 3))
    0.95
    """
    distribution, proposal = as_frozen(distribution), as_frozen(proposal)
    choice("method", method, ("auto", "exact", "quadrature", "monte-carlo", "importance"))
    dim, rng, samples = (
        dimension_of(distribution, "distribution"),
        generator(rng),
        whole_number("samples", samples, 100),
    )
    if unknown := unknown_names(check_is_constraint("constraint", constraint)):
        raise InputError(f"the constraint must be known, but {', '.join(unknown)} has a prior: give it a number")
    if proposal is not None:
        method = choice(
            "method, where a proposal is given,", "importance" if method == "auto" else method, ("importance",)
        )
        if dimension_of(proposal, "proposal") != dim or _is_discrete(proposal) != _is_discrete(distribution):
            raise InputError("proposal must have the distribution's dimension, and be discrete only if that is")
    check_memory(6 * samples * dim, f"{samples:,} samples", "ask for fewer")
    selector, values = bind_constraint(constraint, dim), list(constraint.parameters.values())

    def chance(X: Array) -> Array:
        return selector.probability_of(X, values)

    found = _integrated(distribution, constraint, method) if method in ("auto", "exact", "quadrature") else None
    if found is None and method in ("exact", "quadrature"):
        raise InputError(
            f"method={method!r} cannot integrate {show(distribution)} under {constraint!r}: use method='auto'"
        )
    if found is not None and (method == "exact" or not selector.opaque or _is_listed(distribution)):
        return found
    accepted = chance(_draw(distribution, samples, rng))
    # With no hits, or no misses, the sample variance is 0 but the error is not.
    error = max(accepted.std() / np.sqrt(samples), (np.ptp(accepted) == 0) / samples)
    plain = Mass(float(accepted.mean()), float(error))
    # Quadrature can step over a narrow feature of a user's function, so sampling has to bear it out.
    if found is not None and found.value > 0 and abs(found.value - plain.value) <= 5 * (error + 1 / samples):
        return found
    if found is not None and method == "quadrature":
        warn(f"quadrature gives {found.value:.4g} but sampling {plain.value:.4g}: use method='auto'", MassWarning)
        return found
    enough = _ess(accepted) >= _MIN_ESS
    if method == "importance" or (method == "auto" and not enough):
        return _importance(distribution, chance, proposal, samples, rng, plain if enough else None)
    if not enough:
        warn(
            f"only about {_ess(accepted):.0f} of {samples} samples were accepted: use method='importance'", MassWarning
        )
    return plain


def _is_discrete(distribution: Any) -> bool:
    return is_frozen(distribution) and not is_prior(distribution)


def _is_listed(distribution: Any) -> bool:
    """Whether it was made by ``rv_discrete(values=...)``. Its values may be fractions, or far apart."""
    return _is_discrete(distribution) and hasattr(distribution.dist, "xk")


def _draw(distribution: Any, n: int, rng: np.random.Generator) -> Array:
    return np.reshape(distribution.rvs(size=n, random_state=rng), (n, -1)).astype(float)


def _ess(weights: Array) -> float:
    top = weights.max()
    return float((weights / top).sum() ** 2 / ((weights / top) ** 2).sum()) if top > 0 else 0.0


def _integrated(distribution: Any, constraint: Constraint, method: str) -> Mass | None:
    if _is_listed(distribution):
        points = distribution.dist.xk + frozen_arguments(distribution)[2]
        return Mass(float(distribution.dist.pk @ constraint.probability(points[:, None])), 0.0)
    family = bind_latent(family_of(distribution), summarise(_draw(distribution, 100, generator(0)), False))
    theta, values = family.posterior_draws(np.zeros((1, family.n_statistics)), 0), list(constraint.parameters.values())
    family, theta, constraint = along_one_direction(family, theta, constraint)
    if family.dim > 1:
        return None
    selector = bind_constraint(constraint, 1)
    if selector.stepwise and is_prior(distribution) and method != "quadrature":
        column = Columns.alike(1, support_of(distribution))
        (starts,), (ends,), (log_chance,) = Pieces.of(constraint, column, np.array([values]))
        # Each piece is measured in the tail that it lies in, where the difference does not cancel.
        above, below = (
            distribution.sf(starts) - distribution.sf(ends),
            distribution.cdf(ends) - distribution.cdf(starts),
        )
        return Mass(float(np.where(starts > distribution.median(), above, below) @ np.exp(log_chance)), 0.0)
    normaliser = closed_form(family, selector, values) if method != "quadrature" or family.discrete else None
    if normaliser is None and method == "exact":
        return None
    (log_mass,), (error,) = (normaliser or Quadrature(family, selector)).log_masses(theta, [values])
    return None if np.isnan(log_mass) else Mass(float(np.exp(log_mass)), float(np.exp(log_mass) * error))


def _fitted_proposal(distribution: Any, chance: Chance, rng: np.random.Generator) -> Student:
    """Cross-entropy adaptation: widen until the integrand is found, then refit to its weighted points."""
    discrete, X = _is_discrete(distribution), _draw(distribution, 10_000, rng)
    reference = Student(X, discrete)
    for _ in range(12):
        X = reference.points(rng.random((len(X), X.shape[1] + 1)))
        log_weight = _log_integrand(distribution, chance, X) - reference.log_density(X)
        if np.isfinite(log_weight).sum() < 20 * X.shape[1]:
            reference = Student(X, discrete, widen=1.6)
            continue
        # While a few points dominate, flattened weights move the proposal without collapsing it.
        candidates = (np.exp(power * (log_weight - log_weight.max())) for power in 0.5 ** np.arange(60))
        weights = next((w for w in candidates if _ess(w) >= 10 * X.shape[1]), np.isfinite(log_weight).astype(float))
        reference = Student(X, discrete, weights)
    return reference


def _log_integrand(distribution: Any, chance: Chance, X: Array) -> Array:
    log_value = log_density(distribution, X)
    possible = log_value > -np.inf
    with np.errstate(divide="ignore"):
        log_value[possible] += np.log(chance(X[possible]))
    return np.where(possible, log_value, -np.inf)


def _importance(
    distribution: Any, chance: Chance, proposal: Any, samples: int, rng: np.random.Generator, plain: Mass | None
) -> Mass:
    from arviz_stats.base import array_stats

    if proposal is None:
        # A tenth of the points come from the distribution itself, which bounds every weight by 10.
        reference, own = _fitted_proposal(distribution, chance, rng), _draw(distribution, samples // 10, rng)
        X, share = (
            np.vstack([own, reference.points(rng.random((samples - len(own), own.shape[1] + 1)))]),
            len(own) / samples,
        )
        log_proposal = np.logaddexp(
            np.log(share) + log_density(distribution, X), np.log1p(-share) + reference.log_density(X)
        )
    else:
        X = _draw(proposal, samples, rng)
        log_proposal = log_density(proposal, X)
    weights = np.exp(np.minimum(_log_integrand(distribution, chance, X) - log_proposal, 700))
    top, ess, pareto_k = weights.max() or 1.0, _ess(weights), np.inf
    if np.count_nonzero(weights) > 3 * np.sqrt(samples):
        tail = np.sort(weights / top)[-int(3 * np.sqrt(samples)) :]
        with np.errstate(all="ignore"):
            flat = tail[0] > 0.999
            pareto_k = (
                0.0
                if flat
                else float(
                    np.nan_to_num(array_stats.pareto_khat(weights[None] / top, r_eff=1.0, tail="right"), nan=np.inf)
                )
            )
    found = Mass(float(weights.mean()), float(top * (weights / top).std() / np.sqrt(samples)), ess, pareto_k)
    problems = [f"its effective sample size is {ess:.0f}"] * (ess < _MIN_ESS)
    problems += [f"its Pareto k is {pareto_k:.2f}"] * (pareto_k > _MAX_PARETO_K and ess < 0.1 * samples)
    if plain and abs(found.value - plain.value) > 5 * np.hypot(found.standard_error, plain.standard_error):
        problems.append(f"plain Monte Carlo gives {plain.value:.4g}, not {found.value:.4g}")
    if problems:
        cure = (
            "use a proposal closer to the accepted points, or none"
            if proposal
            else "raise samples, or check that the constraint is not empty"
        )
        warn(f"the importance sampling estimate is unreliable, because {' and '.join(problems)}: {cure}", MassWarning)
    return found
