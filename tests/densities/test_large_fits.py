"""What passes over distant components gives the answers of the full sums."""

import io
import sys
import threading

import numpy as np
import pytest
from scipy import special, stats

import cmix
from cmix.densities import pooled
from cmix.kernels.mixture.density import Mixtures, log_gaussian_sums
from cmix.layouts.boxes import box_order
from cmix.numerics import simd
from cmix.running import progress

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning")
QUICK = {"draws": 30, "warmup": 30, "thin": 1, "chains": 1, "n_jobs": 1, "rng": 0}
CORNER = cmix.Polygon([(0, 0), (8, 0), (8, 3), (3, 3), (3, 8), (0, 8)])


@pytest.fixture(params=simd.AVAILABLE)
def each_instruction_set(request, monkeypatch):
    monkeypatch.setattr(simd, "SELECTED", request.param)


def gaussians(rng, k, dim, sd):
    """Means, Cholesky factors with scales around ``sd``, and both as rows of parameters."""
    mean = rng.normal(size=(k, dim))
    factor = (np.eye(dim) + np.tril(rng.normal(0, 0.5, (k, dim, dim)), -1)) * sd * rng.lognormal(0, 0.7, (k, 1, 1))
    return mean, factor, np.hstack([mean, factor[:, *np.tril_indices(dim)]])


@pytest.mark.parametrize(("dim", "sd"), [(1, 0.01), (2, 0.1), (2, 1e-5), (4, 0.3), (13, 1)])
def test_screened_sums_are_within_their_tolerance_or_say_so(each_instruction_set, dim, sd):
    rng = np.random.default_rng(dim)
    mean, factor, theta = gaussians(rng, 3001, dim, sd)
    log_weight = np.append(rng.normal(0, 2, 3000), -np.inf)
    near = mean[:150] + np.einsum("kij,kj->ki", factor[:150], rng.normal(size=(150, dim)))
    for X, least_certain in [(near, 0.95), (near * 10 ** rng.uniform(0, 3, (150, 1)), 0)]:
        X = X[box_order(X)]
        z = np.linalg.inv(factor) @ (X.T - mean[:, :, None])
        expected = special.logsumexp((log_weight - np.linalg.slogdet(factor)[1])[:, None] - (z**2).sum(1) / 2, axis=0)
        found = log_gaussian_sums(theta, log_weight, X)
        certain = ~np.isnan(found)
        assert certain.mean() >= least_certain
        assert found[certain] == pytest.approx(expected[certain], abs=0.002)


def test_very_many_small_terms_are_not_lost():
    # Each is a millionth of the first, and together they are a fifth of it.
    theta, log_weight = np.tile([0.0, 1], (200_001, 1)), np.append(0, np.full(200_000, np.log(1e-6)))
    assert log_gaussian_sums(theta, log_weight, np.zeros((1, 1))) == pytest.approx(np.log(1.2), abs=0.002)


def test_near_shares_are_the_softmax_whatever_the_order(each_instruction_set):
    rng = np.random.default_rng(0)
    eta, bias, T = rng.normal(0, 9, (50, 3)), rng.normal(size=50), rng.normal(size=(3, 77))
    mixtures, order = Mixtures(eta, bias, np.array([0, 50])), rng.permutation(77)
    found = mixtures.add_shares(T, np.arange(50), 50, near=True)
    np.testing.assert_allclose(found, special.softmax(eta @ T + bias[:, None], axis=0), atol=2e-8)
    assert (mixtures.add_shares(T.take(order, axis=1), np.arange(50), 50, near=True) == found[:, order]).all()


@pytest.mark.parametrize(
    "model",
    [
        cmix.Mixture(cmix.GaussianNIW(), CORNER),
        cmix.Mixture(cmix.GaussianNIW(), CORNER, background=None),
        cmix.Mixture(cmix.Transformed(cmix.GaussianNIW(), "log")),
        cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(2)),
        cmix.Mixture(cmix.GaussianDiagonal()),
    ],
    ids=["polygon", "background", "transformed", "finite", "diagonal"],
)
def test_logpdf_is_the_mean_of_the_draws_on_any_threads(monkeypatch, model):
    rng = np.random.default_rng(0)
    X = rng.gamma(4, 0.4, (200, 2))
    posterior = model.fit(X[CORNER.contains(X)], **QUICK)
    rows = np.vstack([rng.uniform(-1, 9, (1500, 2)), 10 ** rng.uniform(-8, 8, (60, 2))])
    monkeypatch.setattr(pooled, "_LEAST_PAIRS", 0)
    for latent in (False, True):
        expected = special.logsumexp(posterior.logpdf_draws(rows, latent)[0], axis=0) - np.log(30)
        found = posterior.logpdf(rows, latent)
        np.testing.assert_allclose(found, expected, atol=0.002, rtol=1e-12)
    object.__setattr__(posterior._density, "n_jobs", 3)
    assert (posterior.logpdf(rows, True) == found).all()
    assert posterior.logpdf(-1 - rows[:50] ** 2).max() < found.max()


def test_masses_in_a_polygon_are_unbiased_and_know_their_error():
    rng, n_draws = np.random.default_rng(0), 300
    mean, sd = rng.uniform(-2, 10, (60, 2)), rng.lognormal(-1, 1, (60, 2))
    weight, theta = rng.dirichlet(np.ones(60)), np.column_stack([mean, sd[:, 0], np.zeros(60), sd[:, 1]])
    exact = sum(
        (stats.norm.cdf(upper, mean, sd) - stats.norm.cdf(lower, mean, sd)).prod(axis=1)
        for lower, upper in [((0, 0), (8, 3)), ((0, 3), (3, 8))]
    )
    # Shearing both the polygon and the Gaussians leaves the masses as they are.
    shear = np.array([[1, 0], [0.8, 1]])
    sheared = cmix.Polygon(5 + np.array(CORNER.geometry.exterior.coords) @ shear.T * [2, 30])
    theta[:, :2], theta[:, 3] = mean @ shear.T, 0.8 * sd[:, 0]
    mass, se = sheared._gaussian_masses.of(
        np.full(2, 5.0), np.array([2.0, 30]), np.tile(theta, (n_draws, 1)), np.tile(weight, n_draws),
        60 * np.arange(n_draws + 1), np.arange(n_draws), 2048,
    )  # fmt: skip
    mass = mass.reshape(n_draws, 60)
    totals = mass @ weight
    assert (np.abs(mass.mean(axis=0) - exact) < 5 * mass.std(axis=0) / n_draws**0.5 + 1e-3).all()
    assert totals.mean() == pytest.approx(exact @ weight, abs=4 * totals.std() / n_draws**0.5)
    assert np.sqrt((se**2).mean()) == pytest.approx(totals.std(), rel=0.2)


@pytest.fixture
def bars(monkeypatch):
    """The bars that have been opened, as if in a terminal. Two at once are an error."""
    opened, make = [], progress.progress_bar

    def watched(_, total, done):
        assert all(bar.disable for bar in opened)
        opened.append(make(True, total, done))
        return opened[-1]

    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr(progress, "progress_bar", watched)
    return opened


def test_each_long_question_shows_one_bar_at_a_time(bars):
    X = np.random.default_rng(0).uniform(0, 3, (100, 2))
    posterior = cmix.Mixture(cmix.GaussianNIW(), CORNER).fit(X, **QUICK)
    for question in [
        lambda: posterior.logpdf(X),
        lambda: posterior.pdf_band(X),
        lambda: posterior.sample(10),
        lambda: posterior.probability(cmix.Box([0, 0], [1, 1])),
        lambda: posterior.predictive_check(np.mean, replicates=5),
        lambda: posterior.marginal(0).pdf([1.0]),
        lambda: posterior.conditional({0: 1.0}).quantile(0.5),
        posterior.labels,
        posterior.populations,
        posterior.coclustering,
    ]:
        bars.clear()
        question()
        assert bars
        assert all(bar.disable and bar.n > 0 and bar.total in (None, bar.n) for bar in bars)


def test_an_interrupt_closes_the_bar_and_leaves_the_posterior_whole(bars, monkeypatch):
    X = np.random.default_rng(0).normal(size=(5000, 2))
    posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X[:100], **QUICK | {"n_jobs": 2})
    monkeypatch.setattr(pooled, "_LEAST_PAIRS", 0)
    expected, n_threads = posterior.logpdf(X), threading.active_count()

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pooled, "log_gaussian_sums", interrupted)
        posterior.logpdf(X)
    assert all(bar.disable for bar in bars)
    assert threading.active_count() == n_threads
    assert (posterior.logpdf(X) == expected).all()
