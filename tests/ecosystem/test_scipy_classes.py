"""scipy's random variables serve wherever a frozen distribution does."""

import numpy as np
import pytest
from helpers import QUICK, assert_same_draws
from scipy import stats

import cmix
from cmix.description import frozen_arguments
from cmix.distributions import as_frozen

if not hasattr(stats, "Binomial"):
    pytest.skip("this scipy lacks some of the classes", allow_module_level=True)

Gamma, Geometric = stats.make_distribution(stats.gamma), stats.make_distribution(stats.geom)
X, SHORT = np.abs(np.random.default_rng(0).normal(1, 1, 40)), QUICK | {"draws": 4, "warmup": 6}
TWO = stats.Mixture([stats.Normal(), stats.Normal(mu=2, sigma=0.5)], weights=[0.3, 0.7])
VARIABLES = [
    (stats.Normal(), "norm"),
    (2 * stats.Normal(mu=1, sigma=3) - 4, "norm"),
    (stats.Uniform(a=1, b=3), "uniform"),
    (stats.Logistic() / 2, "logistic"),
    (3 * Gamma(a=2) + 1, "gamma"),
    (stats.truncate(stats.Normal(mu=1, sigma=2), 0, np.inf), "truncnorm"),
    (stats.Binomial(n=7, p=0.3), "binom"),
    (Geometric(p=0.2), "geom"),
    (-Gamma(a=2), ""),
    (stats.exp(stats.Normal()), ""),
    (stats.truncate(Gamma(a=2), 1, 4), ""),
    (TWO, ""),
]


@pytest.mark.parametrize(("variable", "name"), VARIABLES)
def test_a_variable_becomes_the_same_law(variable, name):
    frozen, levels = as_frozen(variable), np.array([0.1, 0.5, 0.9])
    x = variable.icdf(levels)
    assert frozen_arguments(frozen)[0] == name
    np.testing.assert_allclose(frozen.ppf(levels), x, atol=1e-9)
    np.testing.assert_allclose([frozen.cdf(x), frozen.sf(x)], [variable.cdf(x), variable.ccdf(x)], rtol=1e-7)
    below = (frozen.rvs(size=2000, random_state=np.random.default_rng(0)) <= x[1]).mean()
    assert abs(below - variable.cdf(x[1])) < 4 * 0.5 / np.sqrt(2000)


class Beyond(cmix.Constraint):
    def __init__(self, edge):
        self.parameters = {"edge": edge}

    def contains(self, X, edge):
        return X[:, 0] > edge


@pytest.mark.parametrize(
    "model",
    [
        lambda normal, gamma: cmix.Mixture(cmix.Normal(normal, gamma), weights=cmix.DirichletProcess(gamma)),
        lambda normal, gamma: cmix.Mixture(cmix.GaussianNIW(normal, gamma, gamma)),
        lambda normal, gamma: cmix.SelectionModel(normal, cmix.Probit(normal, gamma)),
        lambda normal, gamma: cmix.SelectionModel(normal, Beyond(normal)),
    ],
    ids=["normal", "wishart", "selection", "own"],
)
def test_the_draws_are_those_of_the_frozen_priors(model):
    new, old = model(stats.Normal(mu=0, sigma=10), Gamma(a=2)), model(stats.norm(0, 10), stats.gamma(2))
    assert_same_draws(new.fit(X, **SHORT), old.fit(X, **SHORT))


def test_a_variable_with_no_frozen_twin_is_asked_for_again_by_load(tmp_path):
    posterior = cmix.SelectionModel(TWO, cmix.Interval(0)).fit(X, **SHORT)
    np.testing.assert_allclose(posterior.pdf(X), TWO.pdf(X) / TWO.ccdf(0), rtol=1e-4)
    posterior.save(tmp_path / "fit")
    with pytest.raises(cmix.InputError, match="other values"):
        cmix.load(tmp_path / "fit", family=stats.abs(stats.Normal()))
    np.testing.assert_array_equal(cmix.load(tmp_path / "fit", family=TWO).pdf(X), posterior.pdf(X))


def test_a_mass_and_a_number_of_components_take_them_too():
    assert cmix.mass(stats.Normal(), cmix.Interval(0)).value == pytest.approx(0.5)
    assert cmix.mass(TWO, cmix.Interval(1)).value == pytest.approx(TWO.ccdf(1), rel=1e-4)
    assert cmix.Dirichlet(Geometric(p=0.2)) == cmix.Dirichlet(stats.geom(0.2))


def test_a_saved_binomial_can_still_be_drawn_from(tmp_path):
    posterior = cmix.SelectionModel(stats.Binomial(n=7, p=0.3), cmix.Interval(1)).fit(np.ceil(X), **SHORT)
    posterior.save(tmp_path / "fit")
    np.testing.assert_array_equal(cmix.load(tmp_path / "fit").sample(9, rng=0), posterior.sample(9, rng=0))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (stats.Normal, "frozen continuous"),
        (stats.Binomial(n=3, p=0.5), "frozen continuous"),
        (stats.Normal(mu=[0, 1], sigma=1), "array-valued"),
        (stats.exp(stats.Normal(mu=[0, 1], sigma=1)), "array-valued"),
        (stats.Normal(mu=0, sigma=-1), "invalid"),
    ],
)
def test_what_is_no_prior_is_refused(prior, message):
    with pytest.raises(cmix.InputError, match=message):
        cmix.Normal(prior)
