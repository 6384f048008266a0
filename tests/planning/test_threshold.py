"""The automatic threshold, and which warnings a fit gives."""

import warnings

import numpy as np
import pytest
from helpers import assert_same_draws
from scipy import stats

import cmix

TIGHT = {
    "orthant": (
        cmix.Box(0, np.inf),
        lambda rng, n: np.abs(rng.normal(size=(n, 6))),
        -6 * stats.halfnorm.entropy(),
        0.06,
    ),
    "cube": (cmix.Box(0, 1), lambda rng, n: rng.random((n, 4)), 0, 0.03),
    "simplex": (cmix.Simplex(4), lambda rng, n: rng.dirichlet(np.ones(5), n)[:, :4], np.log(24), 0.03),
}
CORNER = np.abs(np.random.default_rng(0).normal(size=(2100, 3)))
MODEL = cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, np.inf))
OPTIONS = {"draws": 20, "warmup": 240, "thin": 1, "rng": 0}


@pytest.mark.parametrize("name", TIGHT)
@pytest.mark.long_except("cube")
def test_tight_regions(name):
    (region, draw, truth, most), rng = TIGHT[name], np.random.default_rng(0)
    posterior = cmix.Mixture(cmix.GaussianNIW(), region).fit(draw(rng, 1000), draws=100, chains=1, rng=0)
    assert posterior.settings["threshold"] > 1
    assert truth - posterior.logpdf(draw(rng, 50_000 if name == "orthant" else 10_000)).mean() < most


@pytest.mark.parametrize("shard_size", [None, 1100])
def test_the_cap_depends_on_no_thread_and_holds_afterwards(shard_size):
    one, two = (MODEL.fit(CORNER, n_jobs=jobs, shard_size=shard_size, chains=2, **OPTIONS) for jobs in (1, 2))
    assert 1 < one.settings["threshold"] == two.settings["threshold"] == one.extend(5).settings["threshold"] <= 8
    assert_same_draws(one, two)
    assert_same_draws(one.extend(5), MODEL.fit(CORNER, shard_size=shard_size, chains=2, **OPTIONS | {"draws": 25}))


def test_a_cap_that_never_binds_stays_and_so_does_a_given_one():
    assert MODEL.fit(CORNER + 10, **OPTIONS).settings["threshold"] == 1
    pressed = np.random.default_rng(0).exponential(size=(200, 3))
    with pytest.warns(cmix.ThresholdWarning, match="threshold=1 bound"):
        posterior = MODEL.fit(pressed, threshold=1, **OPTIONS)
    assert posterior.draws["n_rejected"].max() == len(pressed)


@pytest.mark.parametrize("truth", [stats.uniform(), stats.expon(), stats.truncnorm(2, np.inf), stats.beta(2, 1)])
@pytest.mark.long_except("truth1")
def test_an_easy_fit_is_silent(truth):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        posterior = cmix.Mixture(cmix.GaussianNIW(), cmix.Interval(*truth.support())).fit(truth.rvs(1000, 0), rng=0)
    assert posterior.pdf([truth.median()])[0] == pytest.approx(truth.pdf(truth.median()), rel=0.2)


def test_a_short_run_warns_of_its_density_and_later_of_its_latent_side():
    with pytest.warns(cmix.ConvergenceWarning, match="log") as caught:
        posterior = MODEL.fit(CORNER, draws=20, warmup=0, thin=1, rng=0)
    assert not any("n_clusters" in str(warning.message) for warning in caught)
    assert "latent mixture mixes slowly" in str(posterior.summary())
    for ask in (lambda: posterior.pdf(CORNER, latent=True), lambda: posterior.sample(3, latent=True)):
        with pytest.warns(cmix.ConvergenceWarning, match="beyond the region"):
            ask()


def test_a_warning_names_the_callers_line():
    posterior = cmix.Mixture(cmix.GaussianNIW(), cmix.Interval(0)).fit(CORNER[:, 0], threshold=0.05, **OPTIONS)
    for question in (posterior.pdf, posterior.cdf_draws):
        with pytest.warns(UserWarning) as caught:
            question([1.0], latent=True)
        assert {warning.filename for warning in caught} == {__file__}
