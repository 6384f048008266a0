"""Under the default priors, intervals hold the truth and tails are light."""

import runpy

import numpy as np
import pytest
from helpers import ROOT, assert_mean_is
from scipy import stats

import cmix

FAMILIES = [cmix.NormalInverseGamma(), cmix.GaussianDiagonal(), cmix.Normal()]


@pytest.mark.parametrize(
    ("name", "replicates"),
    [("early-stop", 10), *(pytest.param(name, 100, marks=pytest.mark.long) for name in ("few", "non-detects"))],
)
def test_intervals_cover(name, replicates, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = runpy.run_path(ROOT / "benchmarks" / "coverage.py")
    study = next(study for study in benchmark["STUDIES"] if study.name == name)
    outcome = benchmark["repeat"](study, replicates, benchmark["Lengths"](chains=1, warmup=200, draws=100, thin=6))
    # Intervals that cover 88% of the time fall below this at one point in a hundred.
    assert outcome.coverage(study.quantities.truth).min() >= stats.binom.ppf(0.01, replicates, 0.88) / replicates


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_eight_rows_are_not_counted_twice(family):
    rows = stats.norm.ppf((np.arange(8) + 0.5) / 8)
    posterior = cmix.Mixture(family).fit(rows, chains=1, warmup=100, draws=1000, thin=4, rng=0)
    draws = posterior.draws
    means = np.nansum(draws["weight"] * draws["mean"].reshape(draws["weight"].shape), axis=2)
    student = stats.t.interval(0.9, 7, scale=stats.sem(rows))
    assert np.quantile(means, [0.05, 0.95]) == pytest.approx(student, rel=0.2)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_samples_under_a_log_have_about_the_true_mean(family):
    truth, model, ratios = stats.lognorm(1), cmix.Mixture(cmix.Transformed(family, "log")), []
    for seed in range(5):
        posterior = model.fit(truth.ppf((np.arange(40) + 0.5) / 40), chains=1, warmup=100, draws=200, thin=4, rng=seed)
        ratios.append(posterior.sample(20_000, rng=seed).mean() / truth.mean())
    assert 0.9 < np.median(ratios) < 1.5


@pytest.mark.parametrize("sampler", ["stick-breaking", "crp"])
def test_the_learned_centre_of_normal(sampler):
    """With a known sd and one component, the centre, the mean and the rows are jointly normal."""
    rows, sd = np.array([1.0, 2.0, 6.0]), 4.0
    model = cmix.Mixture(cmix.Normal(sd=sd), weights=cmix.DirichletProcess(1e-9))
    centre = model.fit(rows, sampler=sampler, chains=2, warmup=50, draws=2000, thin=2, rng=0).draws["prior_mean"]
    variance = 1 / (1 / (9 * rows.var()) + 1 / (rows.var() + sd**2 / 3))
    assert_mean_is(centre, rows.mean())
    assert_mean_is((centre - rows.mean()) ** 2, variance)
