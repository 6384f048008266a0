"""The wrapped, wide, bounded and circular families against scipy and quadrature."""

import numpy as np
import pytest
from helpers import ExponentialGamma
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import cmix
from cmix.data.summary import summarise
from cmix.families.base import bind_family
from cmix.testing import check_family

NIG = cmix.NormalInverseGamma(0.2, 0.5, 3, 2)
DRAWS = 4000
seeds, sizes, positives = st.integers(0, 2**32), st.integers(1, 40), st.floats(0.2, 20)
few = settings(max_examples=12)


def bound(family, X):
    X = np.reshape(X, (len(X), -1)).astype(float)
    kernel = bind_family(family, summarise(X, False, None, family._columns(X.shape[1])))
    return kernel, X


def updated(family, X, seed):
    """Posterior draws by name, and the log marginal likelihood."""
    kernel, X = bound(family, X)
    totals = kernel.statistics_of(X).sum(axis=1)[None]
    draws = kernel.unpack(kernel.posterior_draws(totals.repeat(DRAWS, axis=0), seed))
    return draws, kernel.log_marginal_of(totals)[0] + kernel.log_base_of(X).sum()


def assert_follows(values, cdf):
    assert stats.kstest(values, cdf).pvalue > 1e-6


def assert_normal_update(y, mean, sd, prior=(0.2, 0.5, 3, 2)):
    """Returns the marginal likelihood of y, a multivariate t."""
    center, kappa, shape, scale = prior
    n, spread = len(y), scale / shape * (np.eye(len(y)) + 1 / kappa)
    scatter = ((y - y.mean()) ** 2).sum() + kappa * n / (kappa + n) * (y.mean() - center) ** 2
    assert_follows(sd**2, stats.invgamma(shape + n / 2, scale=scale + scatter / 2).cdf)
    assert_follows((mean - (kappa * center + y.sum()) / (kappa + n)) / sd * np.sqrt(kappa + n), stats.norm.cdf)
    return stats.multivariate_t(np.full(n, center), spread, df=2 * shape).logpdf(y)


TRANSFORMS = {
    "log": (np.exp, np.exp),
    cmix.Logit(-2, 6): (lambda y: 8 * special.expit(y) - 2, lambda y: 8 * stats.logistic.pdf(y)),
    cmix.Asinh(5): (lambda y: 5 * np.sinh(y), lambda y: 5 * np.cosh(y)),
}


@few
@given(seeds, sizes, st.sampled_from(list(TRANSFORMS)), st.sampled_from([1e-4, 2.0]))
def test_a_transform_updates_as_its_family_does(seed, n, transform, spread):
    y, (inverse, slope) = np.random.default_rng(seed).normal(0, spread, n), TRANSFORMS[transform]
    draws, marginal = updated(cmix.Transformed(NIG, transform), inverse(y), seed)
    assert marginal == pytest.approx(assert_normal_update(y, **draws) - np.log(slope(y)).sum(), abs=1e-6)


@few
@given(seeds, sizes, positives, positives)
def test_the_diagonal_update(seed, n, kappa, shape):
    X, mean, scale = np.random.default_rng(seed).normal([0, 50, -3], [1, 10, 0.1], (n, 3)), [1, 40, 0], [1, 30, 0.2]
    draws, marginal = updated(cmix.GaussianDiagonal(mean, kappa, shape, scale), X, seed)
    priors = [(mean[j], kappa, shape, scale[j]) for j in range(3)]
    own = [assert_normal_update(X[:, j], draws["mean"][:, j], draws["sd"][:, j], priors[j]) for j in range(3)]
    assert marginal == pytest.approx(sum(own))


@few
@given(seeds, sizes, st.integers(1, 500), positives, positives)
def test_the_binomial_update(seed, n, trials, a, b):
    x = np.random.default_rng(seed).binomial(trials, 0.3, n)
    draws, marginal = updated(cmix.BinomialBeta(trials, a, b), x, seed)
    assert_follows(draws["probability"], stats.beta(a + x.sum(), b + n * trials - x.sum()).cdf)
    before = x.cumsum() - x
    expected = stats.betabinom.logpmf(x, trials, a + before, b + np.arange(n) * trials - before).sum()
    assert marginal == pytest.approx(expected)


@few
@given(seeds, sizes, st.lists(positives, min_size=2, max_size=6))
def test_the_categorical_update(seed, n, prior):
    x = np.random.default_rng(seed).integers(len(prior), size=n)
    draws, marginal = updated(cmix.CategoricalDirichlet(len(prior), prior), x, seed)
    counts = np.bincount(x, minlength=len(prior))
    for share, own in zip(draws["probability"].T, prior + counts, strict=True):
        assert_follows(share, stats.beta(own, sum(prior) + n - own).cdf)
    orders = special.gammaln(n + 1) - special.gammaln(counts + 1).sum()
    assert marginal == pytest.approx(stats.dirichlet_multinomial.logpmf(counts, prior, n) - orders)


@few
@given(
    seeds, st.sampled_from([1, 2, 5, 40, 5000]), st.sampled_from([0.01, 2, 3000]), st.floats(0.3, 8), st.floats(-7, 3)
)
def test_the_von_mises_update(seed, n, kappa, shape, log_rate):
    angles, rate = np.random.default_rng(seed).vonmises(0, kappa, n), np.exp(log_rate)
    draws, marginal = updated(cmix.VonMises(24, shape=shape, rate=rate), angles * 12 / np.pi % 24, seed)
    resultant, u = np.exp(1j * angles).sum(), np.linspace(-90, 20, 110_001)
    kappas, length = np.exp(u), abs(resultant)
    height = stats.gamma.logpdf(kappas, shape, scale=1 / rate) + u + kappas * (length - n)
    height += np.log(special.i0e(kappas * length)) - n * np.log(24 * special.i0e(kappas))
    assert marginal == pytest.approx(special.logsumexp(height) + np.log(0.001), abs=1e-6)
    cdf = integrate.cumulative_trapezoid(np.exp(height - height.max()), initial=0)
    assert_follows(np.log(draws["kappa"]), lambda at: np.interp(at, u, cdf / cdf[-1]))
    offset = np.angle(np.exp(1j * draws["mean"] * np.pi / 12) / resultant)
    assert_follows(stats.vonmises.cdf(offset, draws["kappa"] * length), stats.uniform.cdf)


@few
@given(seeds, st.integers(40, 3000), st.sampled_from([0.01, 1, 30, 3000]))
def test_a_batch_of_von_mises_predictives_is_the_same_as_one_at_a_time(seed, n, kappa):
    rng = np.random.default_rng(seed)
    kernel, X = bound(cmix.VonMises(shape=1, rate=0.1), rng.vonmises(1, kappa, n))
    totals, items = kernel.statistics_of(X).sum(axis=1)[None], kernel.statistics_of(rng.uniform(0, 7, (20, 1))).T
    expected = kernel.log_marginal_of(totals + items) - kernel.log_marginal_of(totals)
    np.testing.assert_allclose(kernel.predictive().log_predictive_of(items, totals)[:, 0], expected, atol=1e-3)


@few
@given(seeds, sizes)
def test_a_product_updates_each_part(seed, n):
    rng = np.random.default_rng(seed)
    y, yes, wait = rng.normal(size=n), rng.integers(2, size=n), rng.exponential(size=n)
    family = cmix.Independent(cmix.BinomialBeta(1, 2, 3), cmix.Transformed(NIG, "log"), ExponentialGamma(2, 1))
    draws, marginal = updated(family, np.column_stack([yes, np.exp(y), wait]), seed)
    assert_follows(draws["x0_probability"], stats.beta(2 + yes.sum(), 3 + n - yes.sum()).cdf)
    assert_follows(draws["x2_rate"], stats.gamma(2 + n, scale=1 / (1 + wait.sum())).cdf)
    expected = assert_normal_update(y, draws["x1_mean"], draws["x1_sd"]) - y.sum()
    expected += special.betaln(2 + yes.sum(), 3 + n - yes.sum()) - special.betaln(2, 3)
    assert marginal == pytest.approx(expected + special.gammaln(2 + n) - (2 + n) * np.log1p(wait.sum()))


PEERS = {
    "log": (cmix.Transformed(NIG, "log"), lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean))),
    "logit": (cmix.Transformed(NIG, cmix.Logit(0, 9)), lambda mean, sd: stats.johnsonsb(-mean / sd, 1 / sd, scale=9)),
    "asinh": (cmix.Transformed(NIG, cmix.Asinh(2)), lambda mean, sd: stats.johnsonsu(-mean / sd, 1 / sd, scale=2)),
    "binomial": (cmix.BinomialBeta(12, 1, 1), lambda probability: stats.binom(12, probability)),
    "categorical": (
        cmix.CategoricalDirichlet(5, 1),
        lambda probability: stats.rv_discrete(values=(range(5), probability)),
    ),
    "von mises": (cmix.VonMises(shape=1, rate=0.1), lambda mean, kappa: stats.vonmises(kappa, mean)),
}


@pytest.mark.parametrize("name", PEERS)
@few
@given(seed=seeds, lower=st.floats(-1, 5), width=st.floats(0.01, 9))
def test_a_distribution_function_agrees_with_scipy(name, seed, lower, width):
    family, peer = PEERS[name]
    kernel = bound(family, [1, 2])[0]
    theta = kernel.posterior_draws(np.zeros((1, kernel.n_statistics)), seed)
    peer, own = peer(**kernel.unpack(theta[0])), kernel.distribution_function()
    a, b = np.clip([lower, lower + width], family.support[0] - family.discrete, family.support[1] + family.discrete)
    cdf = peer.cdf
    if name == "von mises":
        # From a kappa of 50, scipy's cdf is a normal approximation, good to about 3e-6. Its pdf is exact.
        def cdf(x):
            return integrate.quad(peer.pdf, a, x, points=np.linspace(a, x, 20), epsabs=1e-12, limit=200)[0]

    start = cdf(np.ceil(a) - 1 if family.discrete else a)
    found = np.exp(own.log_between_of(theta, np.array([lower]), np.array([lower + width]))[0, 0])
    assert found == pytest.approx(cdf(b) - start, abs=1e-9)
    if found > 1e-3 and not family.discrete:
        quantile = own.quantile_between_of(theta[0], lower, lower + width, np.array([0.3]))[0]
        assert cdf(quantile) - start == pytest.approx(0.3 * found, abs=1e-9)


NORMAL = cmix.NormalInverseGamma()
CHECKED = [
    cmix.Transformed(cmix.GaussianNIW(), ["log", None, cmix.Logit(2, 5)]),
    cmix.Independent(cmix.Transformed(NORMAL, "asinh"), cmix.BinomialBeta(7), cmix.CategoricalDirichlet(3)),
    cmix.GaussianDiagonal(mean=[0, 1]),
    cmix.VonMises(360, start=-180),
]
ALSO_CHECKED = [
    *(cmix.Transformed(NORMAL, name) for name in ("log", "logit", "asinh")),
    *(cmix.BinomialBeta(1), cmix.BinomialBeta(1000), cmix.CategoricalDirichlet(6), cmix.VonMises()),
    cmix.GaussianDiagonal(),
    cmix.Transformed(ExponentialGamma(3, 2), "log"),
    cmix.Transformed(cmix.Independent(cmix.Transformed(cmix.Normal(), "log"), cmix.PoissonGamma()), ["asinh", None]),
]


@pytest.mark.parametrize(
    "family", [*CHECKED, *(pytest.param(family, marks=pytest.mark.long) for family in ALSO_CHECKED)], ids=repr
)
def test_a_family_keeps_the_laws(family):
    check_family(family)
