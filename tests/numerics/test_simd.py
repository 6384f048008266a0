"""Each instruction set that this processor has, against scipy."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import L_SHAPE, assert_mean_is, l_points
from scipy import special, stats

import cmix
from cmix.kernels.mixture.density import Mixtures
from cmix.numerics import simd


@pytest.fixture(params=simd.AVAILABLE, autouse=True)
def instruction_set(request):
    simd.select(request.param)
    yield
    simd.select(simd.SELECTED)


@pytest.mark.parametrize("n", [1, 3, 8, 37, 1001])
def test_sigmoids(n):
    z = np.random.default_rng(n).uniform(-35, 35, n)
    for logistic, curve, log_curve in [
        (False, special.ndtr, special.log_ndtr),
        (True, special.expit, special.log_expit),
    ]:
        values, log_sum = simd.sigmoid(z, logistic)
        np.testing.assert_allclose(values, curve(z), rtol=1e-11)
        assert log_sum == pytest.approx(log_curve(z).sum(), rel=1e-12, abs=1e-12)
    assert simd.sigmoid([-1e4], False)[1] == pytest.approx(special.log_ndtr(-1e4))


@pytest.mark.parametrize("n", [1, 3, 37])
def test_normal_intervals_far_into_both_tails(n):
    rng = np.random.default_rng(n)
    lower = rng.uniform(-60, 60, n) * rng.random(n) ** 3
    upper = lower + rng.lognormal(0, 2, n)
    middle = (lower + upper) / 2
    expected = stats.norm.logpdf(middle) - stats.truncnorm.logpdf(middle, lower, upper)
    np.testing.assert_allclose(simd.log_normal_betweens(lower, upper), expected, rtol=1e-10, atol=1e-10)
    ends = [(-np.inf, np.inf), (-np.inf, -50), (50, np.inf), (1, 1), (2, 1), (np.inf, np.inf), (-np.inf, -np.inf)]
    expected = [0, special.log_ndtr(-50), special.log_ndtr(-50), *[-np.inf] * 4]
    np.testing.assert_allclose(simd.log_normal_betweens(*np.transpose(ends)), expected, rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize(("n", "k"), [(1, 0), (5, 3), (33, 4)])
def test_sums_of_logs(n, k):
    rng = np.random.default_rng(n)
    first, table, bias = rng.normal(0, 300, n), rng.normal(0, 3, (k, n)), rng.normal(size=k)
    expected = special.logsumexp([first, *(table + bias[:, None])], axis=0)
    np.testing.assert_allclose(simd.log_sums(first, table, bias), expected, rtol=1e-12)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (5, 3), (33, 4), (100, 9)])
def test_mixture_densities_and_shares(n, k):
    rng = np.random.default_rng(n)
    eta, bias, T = rng.normal(0, 30, (k, 6)), rng.normal(size=k), rng.normal(size=(6, n))
    mixtures, scores = Mixtures(eta, bias, np.array([0, k])), eta @ T + bias[:, None]
    np.testing.assert_allclose(mixtures.log_densities(T)[0], special.logsumexp(scores, axis=0), rtol=1e-12)
    np.testing.assert_allclose(mixtures.add_shares(T, np.arange(k), k), special.softmax(scores, axis=0), atol=1e-12)


def test_normal_variates():
    fit = cmix.SelectionModel(cmix.Normal(0, 1), cmix.Interval()).fit([0.0], draws=1, warmup=0, chains=1)
    z = fit.sample(500_003, rng=0)
    assert stats.kstest(z, "norm").pvalue > 1e-4
    assert stats.binomtest(int((np.abs(z) > 3.5).sum()), len(z), 2 * stats.norm.sf(3.5)).pvalue > 1e-4
    # The two variates of a Box-Muller pair lie eight apart.
    for lag in (1, 8):
        assert abs(np.corrcoef(z[lag:] ** 2, z[:-lag] ** 2)[0, 1]) < 4.5 / np.sqrt(len(z))


def test_labels_follow_the_weights():
    # Components that are all alike leave the labels, and so the weights, at their prior.
    posterior = cmix.Mixture(cmix.Normal(0, 1), weights=cmix.Dirichlet(5, 2.0)).fit(
        np.linspace(-1, 1, 45), thin=5, rng=0
    )
    assert_mean_is((posterior.draws["weight"] ** 2).sum(axis=2), 5 * stats.beta(2, 8).moment(2))


def gaussians(dim, k, rng):
    """Overlapping, correlated components in uneven units, as (means, covariances)."""
    units, roots = 2.0 ** np.arange(dim), np.eye(dim) + rng.normal(0, 0.3, (k, dim, dim))
    return 1e3 + units * rng.normal(0, 3 / dim, (k, dim)), roots @ roots.swapaxes(1, 2) * np.outer(units, units)


def sweep_once(problem, means, covariances, weights, labels, key):
    """The state of a finite mixture's block, one sweep after it was put at these values."""
    chain, family, k = problem.build(key), problem.family(), len(weights)
    empty = np.zeros(k * family.n_statistics)
    state = chain.get_state() | {"theta": family.pack(means, covariances).ravel(), "weight": np.append(weights, 0)}
    state |= {"observed": empty, "rejected": empty, "n_observed": np.bincount(labels, minlength=k).astype(float)}
    chain.set_state(state | {"blocks": (state["blocks"][0] | {"labels": labels},)})
    chain.advance(1, 60)
    return chain.get_state()["blocks"][0]


def problem_of(X, k, constraint=None):
    model = cmix.Mixture(cmix.GaussianNIW(), constraint, cmix.Dirichlet(k))
    problem = model.fit(X, draws=1, warmup=0, thin=1, chains=1, threshold=np.inf, rng=0)._run.problem
    # Rejections are still kept for split-merge, but it all but never runs.
    problem.plan = replace(problem.plan, split_merge=1e-9)
    return problem


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 7])
def test_natural_parameters_give_the_density(dim):
    rng = np.random.default_rng(dim)
    means, covariances = gaussians(dim, 11, rng)
    X = rng.multivariate_normal(means[0], covariances[0], 30)
    family = problem_of(X, 1).family()
    expected = [stats.multivariate_normal(*one).logpdf(X) for one in zip(means, covariances, strict=True)]
    scores = family.natural_of(family.pack(means, covariances)) @ family.statistics_of(X)
    np.testing.assert_allclose(scores, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("dim", "k", "narrowest"),
    [(1, 3, 1), (2, 13, 1), (3, 9, 1), (4, 21, 1), (5, 4, 1), (6, 11, 1), (7, 5, 1), (4, 5, 2e-5)],
)
def test_the_label_step_keeps_each_rows_probabilities(dim, k, narrowest):
    rng = np.random.default_rng(dim + k)
    (means, covariances), weights = gaussians(dim, k, rng), rng.dirichlet(np.full(k, 5))
    # Two spikes on top of each other have a choice to make. With so few rows, they lie in wide boxes.
    weights[:2] *= max(narrowest, 0.01)
    weights /= weights.sum()
    covariances[:2] *= narrowest**2
    means[1] = means[0] + narrowest * (means[1] - means[0]) / 3
    first = labels = rng.choice(k, 10_007, p=weights).astype(np.int32)
    noise = np.linalg.cholesky(covariances)[labels] @ rng.normal(size=(len(labels), dim, 1))
    X = means[labels] + noise[..., 0]
    problem = problem_of(X, k)
    for key in range(6):
        labels = sweep_once(problem, means, covariances, weights, labels, key)["labels"]
    assert np.mean(labels != first) > 0.05

    scores = [stats.multivariate_normal(*one).logpdf(X) for one in zip(means, covariances, strict=True)]
    chances = special.softmax(np.log(weights)[:, None] + scores, axis=0)
    # Given the rows, labels are independent. Counts and log chances then have known means and variances.
    held, surprise = labels == np.arange(k)[:, None], -np.log(chances.clip(1e-300))
    for values in [*np.eye(k)[:, :, None], surprise, surprise**2]:
        mean = (chances * values).sum(axis=0)
        variance = (chances * (values - mean) ** 2).sum()
        assert abs((held * values).sum() - mean.sum()) < 4.5 * np.sqrt(variance) + 1


@pytest.mark.parametrize("dim", [1, 2, 4, 7, *(pytest.param(dim, marks=pytest.mark.long) for dim in (3, 5, 6))])
def test_rejections_follow_their_components(dim):
    rng = np.random.default_rng(dim)
    (means, covariances), weights = gaussians(dim, 3, rng), np.array([0.7, 0.29, 0.01])
    X, edge = rng.multivariate_normal(means[0], covariances[0], 4000), means[:, 0].max() + 1
    X[:, 0] = edge + rng.random(len(X))
    factors = np.linalg.cholesky(covariances)
    # Every component loses nine points in ten.
    means[:, 0] = edge - special.ndtri(0.9) * factors[:, 0, 0]
    problem = problem_of(X, 3, cmix.Box([edge] + [-np.inf] * (dim - 1), np.inf))
    labels = np.arange(len(X), dtype=np.int32) % 3
    states = [sweep_once(problem, means, covariances, weights, labels, key) for key in range(4)]
    slots, Y = (np.concatenate([state[name] for state in states]) for name in ("kept_slot", "kept_x"))

    assert abs(len(slots) - stats.nbinom.mean(4 * len(X), 0.1)) < 4.5 * stats.nbinom.std(4 * len(X), 0.1)
    assert stats.chisquare(np.bincount(slots), weights * len(slots)).pvalue > 1e-5
    Z = np.einsum("ijk,ik->ij", np.linalg.inv(factors)[slots], Y.reshape(-1, dim) - means[slots])
    Z[:, 0] = special.ndtri(special.ndtr(Z[:, 0]) / 0.9)
    assert stats.kstest(Z.ravel(), "norm").pvalue > 1e-5
    assert stats.binomtest(int((np.abs(Z) > 3.5).sum()), Z.size, 2 * stats.norm.sf(3.5)).pvalue > 1e-5
    assert abs((Z**2).mean() - 1) < 4.5 * np.sqrt(2 / Z.size)
    # The two variates of a Box-Muller pair start sixteen rows apart, and accepted rows drop out between them.
    columns = np.hstack([Z, *(np.roll(Z[:, -1:], lag, axis=0) for lag in (1, 14, 15, 16))])
    for power in (1, 2):
        assert np.abs(np.tril(np.corrcoef(columns.T**power), -1)).max() < 5 / np.sqrt(len(Z))


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5, 6, 7])
def test_totals_are_those_of_the_labelled_rows_and_the_rejections(dim):
    X = np.abs(np.random.default_rng(dim).normal(size=(203, dim))).round(3)
    model = cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, np.inf), cmix.DirichletProcess(5.0))
    run = model.fit(X, draws=1, warmup=20, thin=1, chains=1, rng=0)._run
    state, family = run.traces[0].state | run.traces[0].state["blocks"][0], run.problem.family()
    assert run.problem.data.is_plain and run.problem.data.summary.rounding.all()
    slots, rejected = np.eye(len(state["n_observed"])), state["kept_x"].reshape(-1, dim)
    assert (rejected < 0).any(axis=1).sum() == len(rejected) > 0
    for name, labels, T in [
        ("observed", state["labels"], family.statistics_of(X, observed=True)),
        ("rejected", state["kept_slot"], family.statistics_of(rejected)),
    ]:
        np.testing.assert_allclose(state[name], (T @ slots[labels]).T.ravel(), atol=1e-9)


@pytest.mark.parametrize(("dim", "n"), [(2, 3), (5, 40)])
def test_a_batch_of_gaussians_follows_each_ones_posterior(dim, n):
    rng, df, kappa = np.random.default_rng(n), dim + 8, 2.0
    X, mean, scale = rng.normal(3, 1, (n, dim)), np.arange(dim), np.eye(dim) + 0.5
    fit = cmix.Mixture(cmix.GaussianNIW(mean, kappa, scale, df)).fit(rng.normal(size=(9, dim)), draws=1, warmup=0)
    # Every third component is empty, so that each lane sees both kinds.
    full, totals = np.arange(4001) % 3 > 0, fit._kernel.statistics_of(X).sum(axis=1)
    drawn = fit._kernel.unpack(fit._kernel.posterior_draws(full[:, None] * totals, 0))
    center = (kappa * mean + X.sum(axis=0)) / (kappa + n)
    scatter = scale + X.T @ X + kappa * np.outer(mean, mean) - (kappa + n) * np.outer(center, center)
    for rows, location, count, spread in [(full, center, n, scatter), (~full, mean, 0, scale)]:
        direction = rng.normal(size=dim)
        variance = direction @ drawn["covariance"][rows] @ direction
        z = (drawn["mean"][rows] - location) @ direction * np.sqrt((kappa + count) / variance)
        chi_square = stats.chi2(df + count - dim + 1)
        assert stats.kstest(direction @ spread @ direction / variance, chi_square.cdf).pvalue > 1e-4
        assert stats.kstest(z, "norm").pvalue > 1e-4


def test_a_constrained_fit_finds_its_clusters():
    posterior = cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(L_SHAPE)).fit(
        l_points(), draws=100, warmup=200, thin=1, rng=0
    )
    high, low = posterior.pdf([[0.2, 1.5], [1.6, 0.4]]), posterior.pdf([[0.2, 0.1]])
    assert high.min() > 10 * low
