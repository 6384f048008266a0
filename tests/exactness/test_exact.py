"""Mixture posteriors against ones that were computed without cmix."""

import numpy as np
import pytest
import shapely
from helpers import assert_matches, assert_mean_is
from scipy import special, stats

import cmix

# Predictive densities by importance sampling from the prior, with exact masses, good to about 0.4%.
TINY = {
    "two_normals": (
        (cmix.Normal(stats.norm(1, 1), 0.8), cmix.Interval(0, 2.5), cmix.Dirichlet(2, 1.0)),
        [0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 1.9, 2.3, 2.4],
        [0.0, 0.6, 1.25, 1.9, 2.5],
        {
            "mixture": [0.87231, 0.48536, 0.26944, 0.27874, 0.38765],
            "components": [1.06666, 0.47067, 0.24381, 0.26745, 0.36811],
        },
    ),
    "positive_counts": (
        (cmix.PoissonGamma(2, 1), cmix.Interval(lower=1), cmix.DirichletProcess(1.0)),
        [1, 1, 1, 1, 2, 5, 7],
        [1, 2, 3, 5, 8],
        {
            "mixture": [0.39563, 0.23371, 0.14198, 0.05654, 0.01222],
            "components": [0.42618, 0.2247, 0.1321, 0.05345, 0.01194],
        },
    ),
    "half_plane": (
        (
            cmix.GaussianNIW([0.5, 0], 1, 5 * np.eye(2), 8),
            cmix.Box([0, -np.inf], [np.inf, np.inf]),
            cmix.DirichletProcess(1.0),
        ),
        [[0.1, 1.0], [0.2, 1.4], [0.05, 0.8], [1.8, -0.9], [1.2, -1.1]],
        [[0.0, 1.0], [0.8, 0.0], [1.5, -1.0]],
        {"mixture": [0.2651, 0.18645, 0.07222], "components": [0.34048, 0.17676, 0.0662]},
    ),
}
KERNELS = ["stick-breaking", "crp"]


@pytest.mark.parametrize("sampler", KERNELS)
@pytest.mark.parametrize("truncate", ["mixture", "components"])
@pytest.mark.parametrize("name", TINY)
@pytest.mark.long_except(
    "half_plane-mixture-stick-breaking",
    "two_normals-components-stick-breaking",
    "positive_counts-components-crp",
)
def test_tiny_posteriors(name, truncate, sampler):
    parts, data, at, expected = TINY[name]
    posterior = cmix.Mixture(*parts, truncate).fit(data, threshold=np.inf, sampler=sampler, draws=12_000, thin=3, rng=0)
    np.testing.assert_allclose(posterior.pdf(at), expected[truncate], rtol=0.02)


def test_one_truncated_poisson_against_quadrature():
    counts = np.repeat([1, 2, 3, 4], [600, 280, 90, 30])
    rate = np.linspace(0.5, 1.5, 2001)
    log_posterior = stats.gamma.logpdf(rate, 2) + counts.sum() * np.log(rate) - len(counts) * np.log(np.expm1(rate))
    weight = np.exp(log_posterior - log_posterior.max())
    posterior = cmix.Mixture(cmix.PoissonGamma(2, 1), cmix.Interval(lower=1), cmix.Dirichlet(1)).fit(
        counts, thin=2, rng=0
    )
    assert posterior.settings["layout"] == "grouped"
    assert_mean_is(posterior.draws["rate"][..., 0], mean := np.average(rate, weights=weight))
    assert_mean_is((posterior.draws["rate"][..., 0] - mean) ** 2, np.average((rate - mean) ** 2, weights=weight))


def test_over_relaxation_keeps_a_skewed_gamma():
    # At a shape just above 2, the cube root is furthest from normal and its correction matters most.
    model = cmix.Mixture(cmix.PoissonGamma(2.1, 1), weights=cmix.Dirichlet(1))
    rate = model.fit([0], draws=10_000, thin=11, rng=0).draws["rate"][..., 0]
    assert_mean_is(rate < stats.gamma.ppf(0.01, 2.1, scale=0.5), 0.01)
    assert_mean_is(np.log(rate), special.digamma(2.1) - np.log(2))


def test_over_relaxation_keeps_a_conjugate_posterior():
    rate = cmix.Mixture(cmix.PoissonGamma(2, 1), weights=cmix.Dirichlet(1)).fit([3] * 20, thin=5, rng=0).draws["rate"]
    assert_mean_is((rate[..., 0] - 62 / 21) ** 2, 62 / 21**2)
    X = np.tile([[1.0, 1], [-1, 0], [0, -1]], (4, 1))
    draws = (
        cmix.Mixture(cmix.GaussianNIW([0, 0], 1, np.eye(2), 4), weights=cmix.Dirichlet(1)).fit(X, thin=5, rng=0).draws
    )
    exact = stats.invwishart(16, np.eye(2) + X.T @ X)
    for i, j in [(0, 0), (1, 0), (1, 1)]:
        assert_mean_is((draws["covariance"][..., 0, i, j] - exact.mean()[i, j]) ** 2, exact.var()[i, j])
        assert_mean_is(draws["mean"][..., 0, i] * draws["mean"][..., 0, j], exact.mean()[i, j] / 13)


@pytest.mark.parametrize(("sampler", "split_merges"), [("stick-breaking", 0), ("stick-breaking", 8), ("crp", 0)])
def test_the_number_of_clusters_follows_its_prior_when_the_data_say_nothing(sampler, split_merges, monkeypatch):
    monkeypatch.setattr(cmix.planning.mixture, "split_merge_rate", lambda *_: split_merges)
    model = cmix.Mixture(cmix.Normal(0, 1), weights=cmix.DirichletProcess(2.0))
    posterior = model.fit(np.linspace(-1, 1, 30), sampler=sampler, draws=4000, thin=3, rng=0)
    assert_mean_is(posterior.draws["n_clusters"], (2 / (2 + np.arange(30))).sum())


def test_a_coarse_level_keeps_the_number_of_clusters():
    # Enough rows and clusters that many sweeps leave out the components of up to a few rows.
    model = cmix.Mixture(cmix.Normal(0, 1), weights=cmix.DirichletProcess(5.0))
    posterior = model.fit(np.linspace(-1, 1, 500), split_merge=False, thin=20, rng=0)
    assert_mean_is(posterior.draws["n_clusters"], (5 / (5 + np.arange(500))).sum())


def test_a_learned_prior_hears_from_the_components_that_sat_out():
    # Rows this far apart each have a component, which is too light to be active in many sweeps.
    x = 1000.0 * np.arange(-5, 5)
    family = cmix.NormalInverseGamma(0, stats.gamma(2, scale=1e-9), 1e6, 1e6)
    kappa = cmix.Mixture(family).fit(x, thin=2, rng=0).draws["prior_kappa"]
    assert_mean_is(kappa, (2 + len(x) / 2) / (1e9 + x @ x / 2))


def test_weights_stay_exact_across_splits_and_merges(monkeypatch):
    monkeypatch.setattr(cmix.planning.mixture, "split_merge_rate", lambda *_: 2)
    model = cmix.Mixture(cmix.Normal(0, 1), weights=cmix.Dirichlet(4, 0.3))
    weight = model.fit(np.linspace(-1, 1, 30), draws=10_000, thin=1, rng=0).draws["weight"]
    assert_mean_is((weight**2).sum(axis=2), 4 * stats.beta(0.3, 0.9).moment(2))


def test_truncated_sticks_follow_their_prior_when_the_data_say_nothing():
    model = cmix.Mixture(cmix.Normal(0, 1), weights=cmix.DirichletProcess(8.0, max_components=3))
    weight = model.fit(np.linspace(-1, 1, 10), thin=5, rng=0).draws["weight"]
    taken, left = stats.beta(1, 8).moment(2), stats.beta(8, 1).moment(2)
    assert_mean_is((weight**2).sum(axis=2), taken + left * taken + left**2)


@pytest.mark.parametrize("sampler", KERNELS)
def test_a_new_cluster_has_its_predictive_mass(sampler):
    posterior = cmix.Mixture(cmix.PoissonGamma(2, 0.2), weights=cmix.DirichletProcess(1.0)).fit(
        [0], sampler=sampler, rng=0
    )
    expected = (stats.nbinom.pmf(12, 2, 1.2 / 2.2) + stats.nbinom.pmf(12, 2, 0.2 / 1.2)) / 2
    assert_mean_is(np.exp(posterior.logpdf_draws([12])[..., 0]), expected)


@pytest.mark.parametrize("sampler", KERNELS)
@pytest.mark.long_except("stick-breaking")
def test_crashes(read, sampler):
    model = cmix.Mixture(cmix.PoissonGamma(1, 2), weights=cmix.DirichletProcess(stats.gamma(1)))
    posterior = model.fit(read("chicago_crashes_weekly")["hundreds"], sampler=sampler, warmup=300, draws=700, rng=0)
    expected = {0: 0.0841, 1: 0.1592, 2: 0.1719, 3: 0.1427, 5: 0.0694, 8: 0.0256, 11: 0.0243, 14: 0.016, 20: 0.0013}
    np.testing.assert_allclose(posterior.pdf(list(expected)), list(expected.values()), atol=0.002)
    assert abs(posterior.draws["n_clusters"].mean() - 4.7) < 0.3


@pytest.mark.parametrize("sampler", KERNELS)
@pytest.mark.long_except("stick-breaking")
def test_heights(read, sampler):
    model = cmix.Mixture(cmix.Normal(stats.norm(177, 15), 8), weights=cmix.Dirichlet(2, 1.0))
    draws = model.fit(read("heights"), sampler=sampler, draws=500, warmup=300, thin=4, rng=0).relabel().draws
    assert_matches(draws["mean"][..., 0], 162.91295, 0.55688)
    assert_matches(draws["mean"][..., 1], 178.21832, 0.6823)
    assert_matches(draws["weight"][..., 0], 0.56608, 0.03504)


def test_the_island_needs_its_constraint(read, data_folder):
    points, region = read("island_points"), cmix.Polygon.from_file(data_folder / "island.geojson")
    train, test = (points.loc[points["split"] == part, ["x", "y"]] for part in ("train", "test"))
    model = cmix.Mixture(
        cmix.GaussianNIW([0.5, 0.5], 0.1, 0.001 * np.eye(2), 4), region, cmix.DirichletProcess(1.0, 50)
    )
    fits = [
        model.fit(train, threshold=threshold, warmup=2000, draws=150, thin=20, chains=2, rng=0) for threshold in (1, 0)
    ]
    with_edge, without = (fit.logpdf(test).mean() for fit in fits)
    assert with_edge >= 3.59
    assert without <= with_edge - 0.05
    left, bottom, right, top = region.geometry.bounds
    grid = stats.qmc.scale(stats.qmc.Sobol(2, seed=0).random(2**16), [left, bottom], [right, top])
    inside = grid[shapely.contains_xy(region.geometry, *grid.T)]
    assert fits[0].pdf(inside).sum() / len(grid) * (right - left) * (top - bottom) == pytest.approx(1, abs=0.005)
