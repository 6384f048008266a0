"""Fits of bins, heavy censoring and windows, whose sweeps make the collapsed moves."""

import warnings

import numpy as np
import pytest
from helpers import assert_same_draws
from scipy import stats

import cmix

LOGGED = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log"))
EDGES = np.array([0, 10, 15, 25, 35, 50, 75, 100, 150, 200, np.inf])


def counts_of(truth, households):
    return np.random.default_rng(0).multinomial(households, np.diff(truth.cdf(EDGES)))


def brackets(households):
    return cmix.Observations.from_histogram(counts_of(stats.lognorm(0.85, scale=55), households), EDGES)


def life_test():
    return cmix.Observations.clipped(stats.weibull_min(1.5).rvs(5000, random_state=0), upper=0.037)


def late_entries():
    entries = np.random.default_rng(0).uniform(0, 3, 60)
    return cmix.Observations(entries + stats.expon.rvs(size=60, random_state=1), window=(entries, None))


@pytest.mark.long
@pytest.mark.parametrize("truth", [stats.lognorm(0.85, scale=55), stats.gamma(1.7, scale=45)], ids=["log", "gamma"])
@pytest.mark.parametrize("households", [10**5, 10**8])
def test_a_default_fit_of_brackets_meets_their_counts(truth, households):
    counts = counts_of(truth, households)
    with warnings.catch_warnings(action="error", category=cmix.ConvergenceWarning):
        posterior = LOGGED.fit(cmix.Observations.from_histogram(counts, EDGES), rng=0)
    below = counts.cumsum()[:-1] / households
    error = np.sqrt(below * (1 - below) / households)
    assert np.abs((posterior.cdf(EDGES[1:-1]) - below) / error).max() < 3.5
    assert (posterior.cdf_draws(EDGES[1:-1]).std(axis=(0, 1)) < 1.3 * error).all()


def test_one_component_on_great_counts_has_the_posterior_of_its_information():
    """Imputation alone would give a spread far too small, because the bins hide nearly all of each value."""
    edges, n = np.array([-np.inf, 2.5, 3, np.inf]), 10**8
    chances = np.diff(stats.norm.cdf(edges))
    rows = cmix.Observations.from_histogram(np.round(n * chances), edges)
    model = cmix.Mixture(cmix.NormalInverseGamma(0, 0.1, 2, 2), weights=cmix.Dirichlet(1))
    draws = model.fit(rows, chains=2, warmup=100, draws=500, thin=2, rng=0).draws
    inner = edges[1:-1]
    slopes = np.diff(np.pad(-stats.norm.pdf(inner) * [np.ones(2), inner], [(0, 0), (1, 1)]))
    errors = np.sqrt(np.diag(np.linalg.inv(n * slopes / chances @ slopes.T)))
    for name, truth, error in zip(["mean", "sd"], [0, 1], errors, strict=True):
        assert abs(draws[name].mean() - truth) < 0.2 * error
        assert draws[name].std() == pytest.approx(error, rel=0.15)


def test_equal_intervals_are_one_bin_in_a_saved_fit_too(tmp_path):
    lengths = {"chains": 1, "warmup": 5, "thin": 1, "rng": 0}
    posterior = LOGGED.fit(life_test(), draws=4, **lengths)
    assert posterior._problem.held.blocks[0].arrangement.n_bins == 1
    posterior.save(tmp_path / "fit.cmix")
    assert_same_draws(cmix.load(tmp_path / "fit.cmix").extend(3), LOGGED.fit(life_test(), draws=7, **lengths))


@pytest.mark.parametrize("name", ["brackets", "life test", "windows", "shards"])
def test_twenty_sweeps_are_too_few(name):
    rows, options = {
        "brackets": lambda: (brackets(10**8), {}),
        "life test": lambda: (life_test(), {}),
        "windows": lambda: (late_entries(), {}),
        "shards": lambda: (stats.lognorm(1).rvs(3000, random_state=0), {"shard_size": 1000}),
    }[name]()
    with pytest.warns(cmix.ConvergenceWarning, match="densities differ by" if options else "may not have converged"):
        LOGGED.fit(rows, warmup=0, draws=20, thin=1, rng=0, **options)


def test_the_summary_says_where_the_chains_differ_and_the_data_are_silent():
    posterior = LOGGED.fit(life_test(), warmup=10, draws=30, thin=1, rng=0)
    assert "logpdf_at_probe" not in posterior._monitored()
    assert "where the data are silent" in str(posterior.summary())


@pytest.mark.parametrize(("gap", "warns"), [(0.003, False), (0.03, True)])
def test_shards_warn_only_of_a_difference_that_could_matter(gap, warns):
    rows = stats.lognorm(1).rvs(300, random_state=0)
    posterior = LOGGED.fit(rows, chains=1, warmup=0, draws=50, thin=1, shard_size=100, rng=0)
    posterior.__dict__["_gap"] = gap
    assert bool(posterior._doubts()) == warns
