"""Incomplete rows against posteriors that were computed without cmix."""

import numpy as np
import pytest
from helpers import assert_matches, assert_mean_is
from numpy import inf, nan

import cmix
from cmix import Observations

HALF_LINE = cmix.Mixture(
    cmix.NormalInverseGamma(1, kappa=1, shape=4, scale=2), cmix.Interval(lower=0), cmix.DirichletProcess(1.0)
)
COUNTS = cmix.Mixture(cmix.PoissonGamma(2, 1), cmix.Interval(lower=1), cmix.DirichletProcess(1.0))
HALF_PLANE = cmix.Mixture(
    cmix.GaussianNIW([0.5, 0], kappa=1, scale=5 * np.eye(2), df=8), cmix.Box([0, -inf], inf), cmix.DirichletProcess(1.0)
)
ON_LINE, ON_PLANE = [0, 0.7, 1.5, 3], [[0, 1], [0.8, 0], [1.5, -1]]
NOISY = {"values": [0.05, 0.1, 0.3, 0.4, 0.9, 2.6, 3.1], "sd": [0.9, 1.2, 0.6, 1.0, 0.1, 0.3, 1.5]}
CORRELATED = [sd**2 * np.array([[1, r], [r, 1]]) for sd, r in [(0.8, 0.7), (1, -0.6), (0.6, 0), (0.2, 0.3), (0.9, 0.8)]]
# The predictive densities come from importance sampling of the prior, and are good to 0.2%.
TINY = {
    "censored": (
        HALF_LINE,
        Observations(lower=[0.2, 0.4, -inf, -inf, 2, 2.5, 1], upper=[0.2, 0.4, 0.3, 0.5, inf, inf, 1.5]),
        ON_LINE,
        [0.50827, 0.48439, 0.30258, 0.07808],
    ),
    "windows": (
        HALF_LINE,
        Observations([0.3, 0.6, 1.2, 1.7, 2.1, 2.4], window=([0, 0.5, 1, 1.5, 1.8, -inf], [1, inf, 2, inf, inf, 3])),
        ON_LINE,
        [0.37569, 0.50802, 0.38994, 0.04649],
    ),
    "binned counts": (
        COUNTS,
        Observations(lower=[1, 2, 3, 6], upper=[1, 2, 5, inf], counts=[4, 1, 1, 2]),
        [1, 2, 4, 7],
        [0.36027, 0.21973, 0.09368, 0.02966],
    ),
    "missing": (
        HALF_PLANE,
        Observations([[0.1, 1.0], [nan, 1.4], [nan, 1.2], [1.8, nan], [1.2, -1.1]]),
        ON_PLANE,
        [0.17694, 0.16588, 0.05661],
    ),
    "correlated, measured": (
        HALF_PLANE,
        Observations(
            [[0.1, 1.0], [0.2, 1.4], [0.05, 0.8], [1.8, -0.9], [1.2, -1.1]],
            covariance=CORRELATED,
            selected_on="measured",
        ),
        ON_PLANE,
        [0.18438, 0.19952, 0.07735],
    ),
    "noisy, true": (
        HALF_LINE,
        Observations(**NOISY, selected_on="true"),
        ON_LINE,
        [0.35424, 0.50182, 0.39167, 0.05192],
    ),
    "noisy, measured": (
        HALF_LINE,
        Observations(**NOISY, selected_on="measured"),
        ON_LINE,
        [0.45846, 0.52457, 0.35467, 0.04674],
    ),
}


@pytest.mark.parametrize("case", TINY)
def test_tiny_posteriors_within_their_monte_carlo_error(case):
    model, rows, at, expected = TINY[case]
    posterior = model.fit(rows, threshold=inf, draws=500, warmup=100, thin=4, chains=2, n_jobs=1, rng=0)
    for densities, reference in zip(np.moveaxis(np.exp(posterior.logpdf_draws(at)), 2, 0), expected, strict=True):
        assert_mean_is(densities, reference, slack=0.002 * reference)


@pytest.mark.long
@pytest.mark.parametrize("case", TINY)
def test_tiny_posteriors(case):
    model, rows, at, expected = TINY[case]
    posterior = model.fit(rows, threshold=inf, draws=5000, thin=4, rng=0)
    np.testing.assert_allclose(posterior.pdf(at), expected, rtol=0.02)


@pytest.mark.long
@pytest.mark.parametrize("case", TINY)
def test_tiny_posteriors_in_shards(case):
    model, rows, at, expected = TINY[case]
    posterior = model.fit(rows, threshold=inf, draws=20_000, thin=1, chains=2, shard_size=4, n_jobs=1, rng=0)
    np.testing.assert_allclose(posterior.pdf(at), expected, rtol=0.02)


def copper(table):
    table = table.dropna(subset="copper")
    return Observations.censored(np.log(table.copper), left=table.copper_censored)


def channing(table):
    table = table[table.exit > table.entry]
    return Observations.censored(table.exit, right=table.censored, window=(table.entry, inf))


# The rows, the prior, and the posterior mean and sd of the mean and of the sd, from a grid.
REAL = {
    "copper_zinc": (copper, (1, 0.1, 2, 2), (0.979, 0.090), (0.877, 0.067)),
    "channing_house": (channing, (1000, 0.1, 2, 20000), (1007.8, 12.2), (120.1, 11.1)),
    "efron_petrosian_quasars": (
        lambda table: Observations(table.value, window=(table.lower, table.upper)),
        (-1, 1, 4, 4),
        (-2.19, 0.64),
        (1.199, 0.146),
    ),
    "pearson_crabs": (
        lambda table: Observations(lower=table.lower, upper=table.upper, counts=table["count"]),
        (0.6, 0.1, 2, 0.001),
        (0.64469, 0.00060),
        (0.01909, 0.00043),
    ),
}


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize("mixture", [True, False])
@pytest.mark.long_except("False-pearson_crabs", "False-copper_zinc", "False-efron_petrosian_quasars")
def test_one_normal_on_real_rows(read, name, mixture):
    make, prior, mean, sd = REAL[name]
    family = cmix.NormalInverseGamma(*prior)
    model = cmix.Mixture(family, weights=cmix.Dirichlet(1)) if mixture else cmix.SelectionModel(family, cmix.Interval())
    draws = model.fit(make(read(name)), chains=2, rng=0).draws
    assert_matches(draws["mean"], *mean)
    assert_matches(draws["sd"], *sd)
