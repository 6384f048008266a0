import numpy as np
import pytest
from helpers import ExponentialGamma
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import integrate, stats

import cmix
from cmix.data.summary import summarise
from cmix.families.base import bind_family
from cmix.testing import BrokenLaw, check_family

positive, real = st.floats(0.2, 5), st.floats(-5, 5)
counts = arrays(float, st.tuples(st.integers(1, 8), st.just(1)), elements=st.integers(0, 10**6))


def rows(dim):
    return arrays(
        float, st.tuples(st.integers(1, 8), st.just(dim)), elements=st.integers(-500, 500).map(lambda i: i / 100)
    )


def kernel_and_totals(family, X):
    kernel = bind_family(family, summarise(X, True))
    return kernel, kernel.statistics_of(X).sum(axis=1)


def log_marginal(family, X):
    kernel, totals = kernel_and_totals(family, X)
    return kernel.log_marginal_of(totals[None])[0] + kernel.log_base_of(X).sum()


def updated(mean, kappa, scale, df, X):
    """The textbook update, one point at a time."""
    for x in X:
        scale = scale + kappa / (kappa + 1) * np.outer(x - mean, x - mean)
        mean, kappa, df = (kappa * mean + x) / (kappa + 1), kappa + 1, df + 1
    return mean, kappa, scale, df


@given(rows(2), real, positive, positive, st.randoms(use_true_random=False))
def test_gaussian_marginal_is_a_product_of_student_predictives_in_any_order(X, center, kappa, spare_df, random):
    prior, order = (
        (np.array([center, 1.0]), kappa, np.array([[2, 0.5], [0.5, 1]]), 1 + spare_df),
        random.sample(range(len(X)), len(X)),
    )
    expected = 0
    for seen, row in enumerate(order):
        m, k, scale, df = updated(*prior, X[order[:seen]])
        expected += stats.multivariate_t(m, scale * (k + 1) / (k * (df - 1)), df - 1).logpdf(X[row])
    assert log_marginal(cmix.GaussianNIW(*prior), X) == pytest.approx(expected, rel=1e-9)


@given(rows(1), real, positive, positive, positive)
def test_normal_inverse_gamma_marginal(X, mean, kappa, shape, scale):
    joint = stats.multivariate_t(np.full(len(X), mean), scale / shape * (np.eye(len(X)) + 1 / kappa), 2 * shape)
    assert log_marginal(cmix.NormalInverseGamma(mean, kappa, shape, scale), X) == pytest.approx(joint.logpdf(X[:, 0]))


@given(rows(1), real, positive, positive)
def test_normal_marginal(X, mean, prior_sd, sd):
    joint = stats.multivariate_normal(np.full(len(X), mean), sd**2 * np.eye(len(X)) + prior_sd**2)
    assert log_marginal(cmix.Normal(stats.norm(mean, prior_sd), sd), X) == pytest.approx(joint.logpdf(X[:, 0]))


@given(counts, positive, positive)
def test_poisson_marginal_is_a_product_of_negative_binomials(X, shape, rate):
    x = X[:, 0]
    rates = rate + np.arange(len(x))
    expected = stats.nbinom.logpmf(x, shape + x.cumsum() - x, rates / (rates + 1)).sum()
    assert log_marginal(cmix.PoissonGamma(shape, rate), X) == pytest.approx(expected, rel=1e-8)


def posterior_draws(family, X, n=4000):
    kernel, totals = kernel_and_totals(family, X)
    return kernel.unpack(kernel.posterior_draws(np.tile(totals, (n, 1)), 0))


@given(rows(3), positive, positive)
def test_gaussian_draws_against_scipy(X, kappa, spare_df):
    prior, a = (np.ones(3), kappa, np.eye(3) + 0.5, 2 + spare_df), np.array([1, -2, 0.5])
    draws, (mean, kappa, scale, df) = posterior_draws(cmix.GaussianNIW(*prior), X), updated(*prior, X)
    variance = draws["covariance"] @ a @ a
    assert stats.kstest(variance, stats.invgamma((df - 2) / 2, scale=a @ scale @ a / 2).cdf).pvalue > 1e-6
    assert stats.kstest((draws["mean"] - mean) @ a / np.sqrt(variance / kappa), "norm").pvalue > 1e-6


@given(counts, positive, positive)
def test_poisson_draws_against_scipy(X, shape, rate):
    draws = posterior_draws(cmix.PoissonGamma(shape, rate), X)
    assert stats.kstest(draws["rate"], stats.gamma(shape + X.sum(), scale=1 / (rate + len(X))).cdf).pvalue > 1e-6


PRIORS = [
    *(stats.halfnorm(scale=2), stats.truncnorm(1, 3), stats.truncnorm(6, 9, scale=0.3), stats.uniform(0.5, 2)),
    *(
        stats.gamma(2, 0.1, 0.7),
        stats.expon(),
        stats.invgamma(3, scale=2),
        stats.lognorm(0.5),
        stats.loguniform(0.1, 5),
    ),
    *(stats.beta(2, 3, scale=4), stats.halfcauchy()),
]


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior.dist.name)
def test_each_compiled_prior_draws_and_weighs_as_scipy_does(prior):
    X = np.array([[-1.0], [0.5], [2.0]])
    kernel, _ = kernel_and_totals(cmix.Normal(0, prior), X)
    assert stats.kstest(kernel.unpack(kernel.posterior_draws(np.zeros((1500, 3)), 0))["sd"], prior.cdf).pvalue > 1e-4
    grid = np.geomspace(*prior.ppf([1e-7, 1 - 1e-5]), 4000)
    cdf = integrate.cumulative_trapezoid(prior.pdf(grid) * stats.norm.pdf(X, 0, grid).prod(axis=0), grid, initial=0)
    draws = posterior_draws(cmix.Normal(0, prior), X, 1500)["sd"]
    assert stats.kstest(draws, lambda sd: np.interp(sd, grid, cdf / cdf[-1])).pvalue > 1e-4


@pytest.mark.parametrize(
    "family",
    [
        *(cmix.GaussianNIW([0, 1], 0.5, [[2, 1], [1, 3]], 4), cmix.GaussianNIW(), cmix.NormalInverseGamma(1, 2, 3, 4)),
        *(cmix.PoissonGamma(2, 0.5), cmix.PoissonGamma(), cmix.Normal(stats.norm(3, 2), 1.5), ExponentialGamma(2, 1)),
    ],
    ids=repr,
)
def test_our_families_conform(family):
    check_family(family)


class OffByOne(ExponentialGamma):
    def draw_posterior(self, totals, rng):
        return super().draw_posterior(totals + (totals[:, :1] > 0) * [1, 0], rng)


class PriorOffByOne(ExponentialGamma):
    def draw_posterior(self, totals, rng):
        return super().draw_posterior(totals + [1, 0], rng)


class ScaleForRate(ExponentialGamma):
    def draw(self, parameters, rng):
        return rng.exponential(parameters["rate"])


class Unnormalised(ExponentialGamma):
    def log_marginal(self, totals):
        return super().log_marginal(totals) + 1


class Centred(ExponentialGamma):
    def statistics(self, X):
        return super().statistics(X - X.min())


class OwnGenerator(ExponentialGamma):
    def draw(self, parameters, rng):
        return super().draw(parameters, np.random.default_rng())


@pytest.mark.parametrize(
    ("broken", "law"),
    [
        (OffByOne, "the posterior update follows Bayes' rule"),
        (PriorOffByOne, "the predictive matches the marginal"),
        (ScaleForRate, "the density matches the draws"),
        (Unnormalised, "no data have marginal likelihood 1"),
        (Centred, "rows do not affect each other"),
        (OwnGenerator, "the rng decides the draws"),
    ],
)
def test_the_suite_names_the_broken_law(broken, law):
    with pytest.raises(BrokenLaw) as caught:
        check_family(broken(3, 2))
    assert caught.value.law == law


def test_the_contracts_are_abstract():
    for base in (cmix.ComponentFamily, cmix.Constraint):
        with pytest.raises(TypeError, match="abstract"):
            base()

    class Ignored(cmix.PoissonGamma):
        def natural(self, parameters):
            return parameters

    with pytest.raises(TypeError, match="would never be called"):
        Ignored()
