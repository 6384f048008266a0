"""Geweke's test of the wrapped, wide, bounded and circular families, each under a constraint."""

from itertools import product

import generative
import numpy as np
import pytest
from generative import value
from helpers import ExponentialGamma
from scipy import special, stats
from test_geweke import LEARNED_NIG, LEARNED_NIW, check

import cmix

plain_prior = generative.family_prior
INVERSES = {None: lambda y: y, "log": np.exp, "logit": special.expit, "asinh": np.sinh}


def transformed_prior(family, rng):
    hyper, theta, point = family_prior(family.family, rng)
    names = family.transform if isinstance(family.transform, tuple) else [family.transform]
    return hyper, theta, lambda at, rng: np.array([INVERSES[g](y) for g, y in zip(names, point(at, rng), strict=True)])


def product_prior(family, rng):
    hypers, thetas, points = zip(*[family_prior(part, rng) for part in family.families], strict=True)
    cuts = np.cumsum([len(theta(rng)) for theta in thetas])[:-1]

    def point(at, rng):
        return np.concatenate([own(part, rng) for own, part in zip(points, np.split(at, cuts), strict=True)])

    return np.concatenate(hypers), lambda rng: np.concatenate([theta(rng) for theta in thetas]), point


def diagonal_prior(family, rng):
    kappa, shape = value(family.kappa, rng), value(family.shape, rng)
    mean, scale = (np.hstack([value(given, rng) for _ in range(2)])[:2] for given in (family.mean, family.scale))

    def theta(rng):
        sd = np.sqrt(scale / rng.gamma(shape, size=2))
        return np.append(rng.normal(mean, sd / np.sqrt(kappa)), sd)

    return np.hstack([kappa, shape, mean, scale]), theta, lambda at, rng: rng.normal(at[:2], at[2:])


def binomial_prior(family, rng):
    hyper = np.array([value(family.b, rng), value(family.a, rng)])
    return hyper, lambda rng: np.log(rng.dirichlet(hyper)), lambda at, rng: rng.binomial(family.trials, np.exp(at[1:]))


def categorical_prior(family, rng):
    hyper = np.full(family.n_categories, value(family.concentration, rng))
    return hyper, lambda rng: np.log(rng.dirichlet(hyper)), lambda at, rng: rng.choice(len(at), 1, p=np.exp(at))


def circular_prior(family, rng):
    shape, rate = value(family.shape, rng), value(family.rate, rng)

    def point(at, rng):
        return family.start + family.period * (rng.vonmises(*at, size=1) / (2 * np.pi) % 1)

    return np.array([shape, rate]), lambda rng: np.array([rng.uniform(0, 2 * np.pi), rng.gamma(shape) / rate]), point


PRIORS = {
    cmix.Transformed: transformed_prior,
    cmix.Independent: product_prior,
    cmix.GaussianDiagonal: diagonal_prior,
    cmix.BinomialBeta: binomial_prior,
    cmix.CategoricalDirichlet: categorical_prior,
    cmix.VonMises: circular_prior,
}


def family_prior(family, rng):
    return PRIORS.get(type(family), plain_prior)(family, rng)


@pytest.fixture(autouse=True)
def these_priors(monkeypatch):
    monkeypatch.setattr(generative, "family_prior", family_prior)


def above(*lower):
    region = cmix.Interval(lower=lower[0]) if len(lower) == 1 else cmix.Box(lower, np.inf)
    return region, lambda x: (x >= lower).all()


BINOMIAL = cmix.BinomialBeta(4, stats.uniform(2, 3), stats.gamma(8, scale=0.5))
LOGS = cmix.Transformed(LEARNED_NIG, "log")
FAMILIES = {
    "log": (LOGS, *above(0.8)),
    "logit and asinh": (cmix.Transformed(LEARNED_NIW, ["logit", "asinh"]), *above(0.4, -2)),
    "product": (cmix.Independent(LOGS, cmix.PoissonGamma(3, stats.uniform(1, 1)), BINOMIAL), *above(0.5, 1, 0)),
    "diagonal": (
        cmix.GaussianDiagonal(stats.norm(0, 0.3), stats.uniform(1, 4), stats.uniform(2, 3), stats.gamma(4, scale=0.5)),
        *above(-0.4, -1),
    ),
    "sliced scales": (cmix.GaussianDiagonal(0.1, 2, 3, stats.uniform(1, 3)), *above(-0.4, -1)),
    "binomial": (BINOMIAL, *above(2)),
    "categorical": (cmix.CategoricalDirichlet(4, stats.uniform(1, 4)), *above(2)),
    "von mises": (
        cmix.VonMises(24, start=-6, shape=stats.uniform(2, 2), rate=stats.uniform(1.5, 2)),
        *above(2),
    ),
}


QUICK = [("log", "mixture", "stick-breaking"), ("diagonal", "mixture", "stick-breaking")]
CASES = product(FAMILIES, ["mixture", "components"], ["stick-breaking", "crp"])


@pytest.mark.parametrize(
    ("name", "truncate", "sampler"),
    [case if case in QUICK else pytest.param(*case, marks=pytest.mark.long) for case in CASES],
)
def test_each_family(name, truncate, sampler):
    check(*FAMILIES[name], cmix.DirichletProcess(1.0), truncate, sampler=sampler)


@pytest.mark.long
def test_a_transform_in_shards():
    check(*FAMILIES["log"], cmix.DirichletProcess(1.0), "mixture", sweeps=10, layout="shards")


@pytest.mark.long
def test_a_transform_of_screened_rows():
    family = cmix.Transformed(cmix.NormalInverseGamma(0.5, 0.05, 3, 0.1), "asinh")
    check(family, *above(-0.2), cmix.DirichletProcess(3.0), "mixture", n=130, split_merge=0.0)


@pytest.mark.long
def test_binomial_counts_that_are_grouped():
    check(*FAMILIES["binomial"], cmix.DirichletProcess(1.0), "mixture", n=60, layout="grouped")


@pytest.mark.long
def test_a_product_of_a_family_in_python_and_one_that_is_not_conjugate():
    pareto = cmix.Transformed(ExponentialGamma(6, 6), "log")
    family = cmix.Independent(pareto, cmix.Normal(stats.uniform(-0.5, 2), stats.gamma(6, loc=0.3, scale=0.1)))
    check(family, *above(1.3, -0.2), cmix.DirichletProcess(1.0), "mixture", sweeps=6, split_merge=0.0)
