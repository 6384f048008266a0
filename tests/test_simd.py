"""Each instruction set that this processor has, against scipy."""

import numpy as np
import pytest
from helpers import L_SHAPE, assert_mean_is, l_points
from scipy import special, stats

import cmix
from cmix.kernels.density import Mixtures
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


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5])
def test_totals_are_those_of_the_labelled_rows_and_the_rejections(dim):
    X = np.abs(np.random.default_rng(dim).normal(size=(203, dim)))
    model = cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, np.inf), cmix.DirichletProcess(5.0))
    run = model.fit(X, draws=1, warmup=20, thin=1, chains=1, rng=0)._run
    state, family = run.traces[0].state, run.problem.family()
    slots, rejected = np.eye(len(state["n_observed"])), state["kept_x"].reshape(-1, dim)
    assert (rejected < 0).any(axis=1).sum() == len(rejected) > 0
    for name, labels, T in [
        ("observed", state["labels"], family.statistics_of(X, observed=True)),
        ("rejected", state["kept_slot"], family.statistics_of(rejected)),
    ]:
        np.testing.assert_allclose(state[name], (T @ slots[labels]).T.ravel(), atol=1e-9)


def test_a_constrained_fit_finds_its_clusters():
    posterior = cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(L_SHAPE)).fit(
        l_points(), draws=100, warmup=200, thin=1, rng=0
    )
    high, low = posterior.pdf([[0.2, 1.5], [1.6, 0.4]]), posterior.pdf([[0.2, 0.1]])
    assert high.min() > 10 * low
