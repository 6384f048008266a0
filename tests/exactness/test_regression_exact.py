"""Tiny mixtures of two regressions, against importance sampling from the prior with each likelihood in closed form."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from generative import value
from numpy import inf
from scipy import special, stats

import cmix
from cmix.posterior.diagnostics import ess

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning", "ignore::cmix.IdentifiabilityWarning")

N_PRIOR = 300_000
Y = np.array([0.2, 0.5, 0.4, 1.7, 2.3, 1.1])
Z = np.array([[0.0, 1.5], [0.5, 1.0], [1.4, 2.0], [1.2, 0.0], [2.0, 1.0], [2.0, 1.0]])
ERRORS = cmix.NormalInverseGamma(0.5, kappa=1, shape=4, scale=2)
LOWER, UPPER = np.array([0.2, -inf, 0.4, 1.5, 2.0, 1.1]), np.array([0.2, 0.6, 0.4, inf, 2.6, 1.1])
OPENS = np.array([0, 0, 0.3, 1.2, 1.8, 0.9])


@dataclass(frozen=True)
class Case:
    errors: object = ERRORS
    slopes: object = field(default_factory=lambda: stats.norm(0.2, 0.7))
    shared: bool = True
    constraint: object = cmix.Interval(0)
    censored: bool = False
    windows: bool = False
    sd: float = 0
    counts: int = 1
    logged: bool = False
    truncate: str = "mixture"
    options: dict = field(default_factory=dict)

    @property
    def ends(self):
        return (LOWER, UPPER) if self.censored else (Y, Y)

    def fit(self):
        family, forward = cmix.Regression(self.errors, self.slopes, self.shared), np.exp if self.logged else np.array
        family = cmix.Transformed(family, "log") if self.logged else family
        lower, upper = map(forward, self.ends)
        rows = cmix.Observations(
            lower=lower,
            upper=upper,
            window=(forward(OPENS), inf) if self.windows else None,
            counts=np.where(lower < upper, self.counts, 1),
            **({"sd": self.sd, "selected_on": "measured"} if self.sd else {}),
        )
        model = cmix.Mixture(family, self.constraint, cmix.Dirichlet(2, 1.0), self.truncate)
        lengths = {"draws": 2500, "warmup": 200, "thin": 4, "chains": 2} | self.options
        return model.fit(rows, covariates=Z, n_jobs=1, rng=0, **lengths)


def prior_draws(case, rng):
    """Weights, intercepts and sds as (draw, component), and slopes as (draw, component, covariate)."""
    errors, shape = case.errors, (N_PRIOR, 2)

    def drawn(parameter, size):
        return (
            parameter.rvs(size, random_state=rng) if hasattr(parameter, "rvs") else np.full(size, value(parameter, rng))
        )

    if isinstance(errors, cmix.Normal):
        intercept, sd = drawn(errors.mean, shape), drawn(errors.sd, shape)
    else:
        sd = np.sqrt(errors.scale / rng.gamma(errors.shape, size=shape))
        intercept = rng.normal(drawn(errors.mean, (N_PRIOR, 1)), sd / np.sqrt(errors.kappa))
    slopes = drawn(case.slopes, (N_PRIOR, 1 if case.shared else 2, 2)) + np.zeros((2, 1))
    return rng.dirichlet([1, 1], N_PRIOR), intercept, sd, slopes


def likelihood(case, draws, z, lower, upper, opens=-inf, error=0):
    """Of one row under each draw, on the scale of the regression."""
    weight, intercept, sd, slopes = draws
    mean, sd, chance = intercept + slopes @ z, np.hypot(sd, error), 1
    if isinstance(case.constraint, cmix.Probit):
        chance, mass = special.ndtr((lower - 0.5) / 0.6), special.ndtr((mean - 0.5) / np.hypot(sd, 0.6))
    else:
        edge = max(opens, -inf if case.constraint is None else 0)
        lower, mass = max(lower, edge), special.ndtr((mean - edge) / sd)
    if lower == upper:
        part = chance * np.exp(-0.5 * ((lower - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
    else:
        part = special.ndtr((mean - lower) / sd) - special.ndtr((mean - upper) / sd)
    if case.truncate == "components":
        return (weight * part / (mass + 1e-300)).sum(axis=1)
    return (weight * part).sum(axis=1) / ((weight * mass).sum(axis=1) + 1e-300)


def assert_agrees(chains, values, weight):
    """Within 4.5 standard errors of the two estimates together."""
    expected = weight @ values
    error = np.sqrt(weight**2 @ (values - expected) ** 2 + chains.var() / ess(chains))
    assert abs(chains.mean() - expected) < 4.5 * error


CASES = {
    "truncated": Case(),
    # Few proposals are accepted, so that rejections come in closed form.
    "far_truncated": Case(cmix.NormalInverseGamma(-2.5, 8, 20, 20), stats.norm(0, 0.3), options={"thin": 10}),
    "own slopes": Case(shared=False, censored=True, windows=True),
    "learned centre": Case(cmix.NormalInverseGamma(stats.norm(0, 1.5), 3, 4, 2), censored=True),
    "other priors": Case(cmix.Normal(stats.t(5, 1, 0.3), stats.gamma(4, scale=0.2)), stats.uniform(-0.5, 1.5)),
    "own with other priors": Case(cmix.Normal(stats.uniform(0, 2), 0.7), stats.t(5, 0, 0.5), shared=False),
    "known intercept": Case(cmix.Normal(0.3, stats.gamma(4, scale=0.2)), constraint=None, censored=True),
    "windows under a log": Case(constraint=None, censored=True, windows=True, logged=True),
    "counted bins": Case(censored=True, windows=True, counts=2),
    "noisy": Case(censored=True, sd=0.5),
    "probit": Case(constraint=cmix.Probit(0.5, 1 / 0.6)),
    "components": Case(censored=True, truncate="components"),
    "restaurant": Case(censored=True, options={"sampler": "crp"}),
    # Shards have no walk of the slopes, which then need hundreds of sweeps for an independent draw.
    "shards": Case(censored=True, windows=True, options={"shard_size": 3, "draws": 1500, "thin": 12}),
}


@pytest.mark.parametrize(
    "name", [name if name == "own slopes" else pytest.param(name, marks=pytest.mark.long) for name in CASES]
)
def test_regressions_against_importance_sampling(name):
    case = CASES[name]
    posterior, draws, weight = case.fit(), prior_draws(case, np.random.default_rng(0)), np.ones(N_PRIOR)
    for z, lower, upper, opens in zip(Z, *case.ends, OPENS if case.windows else np.full(6, -inf), strict=True):
        weight *= likelihood(case, draws, z, lower, upper, opens, case.sd) ** (case.counts if lower < upper else 1)
    weight /= weight.sum()
    at, where = np.array([0.2, 1.5, 0.6, 2.5]), np.array([[0.0, 2], [0, 2], [2, 0], [2, 0]])
    found = np.exp(posterior.logpdf_draws(np.exp(at) if case.logged else at, covariates=where) + at * case.logged)
    for i, (y, z) in enumerate(zip(at, where, strict=True)):
        assert_agrees(found[..., i], likelihood(case, draws, z, y, y), weight)
    if case.shared:
        for j, power in np.ndindex(2, 2):
            assert_agrees(posterior.draws["slopes"][..., j] ** (power + 1), draws[3][:, 0, j] ** (power + 1), weight)


def test_intervals_are_refilled_from_the_right_law():
    """Tails, and wide and narrow intervals near the line and far from it, against the sd's posterior on a grid."""
    rng, grid = np.random.default_rng(0), np.linspace(0.3, 3, 3000)[:, None]
    z, edges = rng.normal(size=300), np.array([-inf, -2.2, -1.5, 0.4, inf])
    place = np.searchsorted(edges, rng.normal(size=300))
    lower, upper = edges[place - 1], edges[place]
    prior = stats.gamma(4, scale=0.3)
    model = cmix.Mixture(cmix.Regression(cmix.Normal(0, prior), 1), weights=cmix.Dirichlet(1))
    rows = cmix.Observations(lower=z + lower, upper=z + upper)
    posterior = model.fit(rows, covariates=z, draws=1000, warmup=50, thin=1, chains=2, n_jobs=1, rng=0)
    log_likelihood = np.log(special.ndtr(upper / grid) - special.ndtr(lower / grid)).sum(axis=1)
    sd, expected = (
        posterior.draws["sd"][..., 0],
        special.softmax(log_likelihood + prior.logpdf(grid[:, 0])) @ grid[:, 0],
    )
    assert abs(sd.mean() - expected) < 4.5 * sd.std() / np.sqrt(ess(sd))


@pytest.mark.parametrize("kind", ["exposure", pytest.param("trials", marks=pytest.mark.long)])
def test_sized_counts_against_importance_sampling(kind):
    rng, sizes = np.random.default_rng(0), np.array([2, 9, 4, 6, 3, 12])
    lower, upper, counts = np.array([1, 2, 3, 1, 2, 9]), np.array([1, 2, inf, 2, 2, 9]), np.array([2, 1, 2, 1, 1, 1])
    if kind == "exposure":
        family, theta = cmix.PoissonGamma(2, 4, exposure="size"), rng.gamma(2, 1 / 4, (N_PRIOR // 10, 2))
    else:
        family, theta = cmix.BinomialBeta("size", 2, 3), rng.beta(2, 3, (N_PRIOR // 10, 2))
    share = rng.dirichlet([1, 1], len(theta))

    def chance(size, least, most):
        law = stats.poisson(size * theta) if kind == "exposure" else stats.binom(size, theta)
        return (share * (law.sf(least - 1) - law.sf(most))).sum(axis=1) / (share * law.sf(0)).sum(axis=1)

    weight = np.prod([chance(*row) ** count for *row, count in zip(sizes, lower, upper, counts, strict=True)], axis=0)
    rows = cmix.Observations(lower=lower, upper=upper, counts=counts)
    model = cmix.Mixture(family, cmix.Interval(lower=1), cmix.Dirichlet(2, 1.0))
    posterior = model.fit(rows, covariates={"size": sizes}, draws=2500, warmup=200, thin=2, chains=2, n_jobs=1, rng=0)
    for size, count in [(2, 1), (10, 2), (10, 8)]:
        found = np.exp(posterior.given({"size": size}).logpdf_draws([count]))[..., 0]
        assert_agrees(found, chance(size, count, count), weight / weight.sum())
