"""Marginals and conditionals of awkward shapes, against sums of the components' normal distribution functions."""

import numpy as np
import pytest
from helpers import QUICK
from scipy import special, stats

import cmix
from cmix.densities import integrals
from cmix.questions import sections, tables

pytestmark = [
    pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::cmix.IdentifiabilityWarning"),
    pytest.mark.filterwarnings("ignore::cmix.DataWarning"),
    pytest.mark.filterwarnings("error::cmix.MassWarning"),
]
SHORT = QUICK | {"draws": 15, "n_jobs": 1}
LEVELS = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
FAR = np.array([1e-6, 0.5, 1 - 1e-6])


def awkward(name):
    rng, family = np.random.default_rng(0), cmix.GaussianNIW()
    X = rng.normal(size=(300, 2))
    if name == "wild":
        X[:3] = 1e6 * rng.normal(size=(3, 2))
    if name == "heap":
        X[:6, 0] = 0.3
    if name in ("log", "logit", "asinh"):
        X[:30] *= 6 if name == "logit" else 30
        X, family = {"log": np.exp, "logit": special.expit, "asinh": np.sinh}[name](X), cmix.Transformed(family, name)
    if name in ("lognormal", "pareto"):
        X = np.exp(2 * X) if name == "lognormal" else 1 / special.ndtr(X)
    return cmix.Mixture(family).fit(X, **SHORT)


@pytest.mark.parametrize("name", ["log", "logit", "asinh", "wild", "heap", "lognormal", "pareto"])
@pytest.mark.long_except("log", "wild", "pareto")
def test_quantiles_agree_with_samples(name):
    posterior = awkward(name)
    marginal = posterior.marginal(0)
    given = float(posterior.marginal(1).quantile(0.6))
    conditional = posterior.conditional({1: given})
    # A slice's own sample comes from its table, so this one is made from the components.
    rows = conditional._section._condition.sample(np.array([given]), 200_000, np.random.default_rng(1))
    for law, sample in [(marginal, marginal.sample(200_000, rng=1)), (conditional, rows[:, 0])]:
        assert (sample[:, None] <= law.quantile(LEVELS)).mean(axis=0) == pytest.approx(LEVELS, abs=0.005)
        assert law.cdf(np.quantile(sample, LEVELS)) == pytest.approx(LEVELS, abs=0.005)


@pytest.mark.parametrize("name", ["log", "wild"])
def test_nodes_find_the_bulk_among_wild_components(name, monkeypatch):
    posterior = awkward(name)
    x = np.quantile(posterior.marginal(0).sample(1000, rng=0), [0.2, 0.5, 0.8])
    exact = posterior.marginal(0).pdf(x)
    monkeypatch.setattr(integrals, "EXACT", [])
    monkeypatch.setattr(integrals, "SAMPLED", [integrals.ByNodes(True)])
    assert posterior.marginal(0).pdf(x) == pytest.approx(exact, rel=0.01)


def test_a_density_level_allows_for_points_beyond_any_data():
    X = np.random.default_rng(0).lognormal(0, 110, 100)
    posterior = cmix.Mixture(cmix.Transformed(cmix.GaussianNIW(), "log")).fit(X, **SHORT)
    sample = posterior.sample(20_000, rng=1)
    assert sample.max() > 1e140
    assert np.mean(posterior.pdf(np.minimum(sample, 1e140)) >= posterior.density_level(0.5)) == pytest.approx(
        0.5, abs=0.015
    )


def test_a_table_that_fails_says_so(monkeypatch):
    monkeypatch.setattr(sections, "COARSE", tables.Effort(4, 1e-5, 0.2, 30, 4))
    with pytest.warns(cmix.MassWarning, match="could not be tabulated"):
        awkward("wild").marginal(0).quantile(0.5)


def test_a_plot_is_not_squeezed_by_wild_components():
    lower, upper = awkward("wild").marginal(0).plot().get_xlim()
    assert -20 < lower < upper < 20


class Gammas(cmix.ComponentFamily):
    """Shape 0.1, so the density has a pole at 0, with an unknown rate."""

    support = (0, np.inf)

    def statistics(self, X):
        return np.column_stack([np.ones(len(X)), X])

    def natural(self, parameters):
        return np.column_stack([0.1 * np.log(parameters["rate"]), -parameters["rate"]])

    def log_base(self, X):
        return -0.9 * np.log(X[:, 0]) - special.gammaln(0.1)

    def draw_posterior(self, totals, rng):
        return {"rate": rng.gamma(1 + 0.1 * totals[:, 0], 1 / (1 + totals[:, 1]))}

    def draw(self, parameters, rng):
        return rng.gamma(0.1, 1 / parameters["rate"])[:, None]


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", ["log", "poisson", "numpy"])
def test_far_quantiles_in_one_dimension(name, exact, monkeypatch):
    rng = np.random.default_rng(0)
    family, X = {
        "log": (cmix.Transformed(cmix.GaussianNIW(), "log"), rng.lognormal(0, 8, 50)),
        "poisson": (cmix.PoissonGamma(), rng.poisson(1e9, 50)),
        "numpy": (Gammas(), rng.gamma(0.1, 1, 200)),
    }[name]
    posterior = cmix.SelectionModel(family, cmix.Interval(-1)).fit(X, method="augmentation", **SHORT)
    if not exact:
        monkeypatch.setattr(sections.ExactTails, "applies", lambda target: False)
    x, draws = posterior.quantile(FAR), posterior.draws
    if name == "log":
        law, x = stats.norm(draws["mean"].reshape(-1, 1), draws["covariance"].reshape(-1, 1) ** 0.5), np.log(x)
    elif name == "poisson":
        # At this rate the normal limit is right to 0.1% of these tails.
        law = stats.norm(draws["rate"].reshape(-1, 1), draws["rate"].reshape(-1, 1) ** 0.5)
    else:
        law = stats.gamma(0.1, scale=1 / draws["rate"].reshape(-1, 1))
    assert law.cdf(x).mean(axis=0) == pytest.approx(FAR, rel=0.02)
    assert law.sf(x).mean(axis=0) == pytest.approx(1 - FAR, rel=0.02)


@pytest.mark.long
def test_an_angle_is_integrated_alike_for_one_point_and_for_many():
    rng, region = np.random.default_rng(0), cmix.Box([-2, 1], [9, 5])
    X = np.column_stack([rng.normal(size=200), rng.vonmises(0, 2, 200) + 3])
    X[:80] += [4, 1]
    family = cmix.Independent([cmix.GaussianNIW(), cmix.VonMises()])
    posterior, x = cmix.Mixture(family, region).fit(X[region.contains(X)], **SHORT), np.array([0.0, 2, 4])
    angles = 1 + (np.arange(400) + 0.5) / 100
    sums = [posterior.pdf(np.column_stack([np.full(400, value), angles])).sum() / 100 for value in x]
    together = posterior.marginal(0).pdf(x)
    assert together == pytest.approx(sums, rel=0.01)
    assert together[1] == pytest.approx(posterior.marginal(0).pdf(x[1:2])[0], rel=1e-9)


def test_populations_name_the_background_and_impute_their_medians():
    X = np.random.default_rng(0).normal(size=200)
    posterior = cmix.Mixture(cmix.GaussianNIW(), cmix.Interval(-9, 9), background=0.1).fit(X, **SHORT)
    assert posterior.populations().plot().get_legend().get_texts()[-1].get_text().startswith("background")
    edges = np.array([-4, -1.5, -1, 2, 4])
    counts = np.histogram(np.random.default_rng(0).normal(size=2000), edges)[0]
    binned = cmix.Mixture(cmix.GaussianNIW()).fit(cmix.Observations.from_histogram(counts, edges), **SHORT)
    row = binned.populations(1)._table()[1][1]
    assert row[1] == "2,000"
    assert binned.cdf(float(row[-1])) == pytest.approx(0.5, abs=0.07)
