"""Selection models of incomplete rows, and vast counts, against posteriors on a grid."""

import numpy as np
import pytest
from helpers import assert_mean_is
from numpy import inf
from scipy import special, stats

import cmix
from cmix import Observations

OPTIONS = {"chains": 2, "draws": 1000, "warmup": 300, "n_jobs": 1, "rng": 0}
STEP = 0.02
X = np.arange(-6, 7, STEP) + STEP / 2
MEAN, LOCATION = stats.norm(0.3, 0.6), stats.norm(0, 0.6)
#: The last axis is x, and the others are the mean and the selection's location.
MEANS, LOCATIONS = np.linspace(-2.5, 3, 45)[:, None, None], np.arange(-2.6, 2, STEP)[None, :, None]
CHANCES = {
    "threshold": (cmix.Threshold(lower=LOCATION), lambda x, location: x >= location),
    "probit": (cmix.Probit(LOCATION, 2.0), lambda x, location: special.ndtr(2 * (x - location))),
}
Y = np.array([0.2, 0.4, 0.5, 0.7, 0.9, 1.1, 1.3, 1.6, 1.9, 2.4])
KINDS = {
    "censored": {"lower": np.where(Y < 0.6, -inf, np.minimum(Y, 1.5)), "upper": np.where(Y > 1.5, inf, Y.clip(0.6))},
    "binned": {"lower": np.array([-1.0, 1, 2]), "upper": np.array([1, 2, inf]), "counts": [5, 4, 1]},
    "true": {"lower": Y, "upper": Y, "sd": 0.6, "selected_on": "true"},
    "measured": {"lower": Y, "upper": Y, "sd": 0.6, "selected_on": "measured"},
    "windows": {"lower": Y, "upper": Y, "window": (np.where(Y > 1, 1, -inf), np.where(Y < 0.6, 2, inf))},
}


def log_likelihood(given, chance, means):
    """Of a normal with an sd of 1, on the grid."""
    sd, measured = given.get("sd", 0), given.get("selected_on") == "measured"
    latent, total = stats.norm(means, np.hypot(1, sd * measured)), 0
    density, accepted = latent.pdf(X)[:, 0], chance(X, LOCATIONS)[0].T.astype(float)
    rows = np.broadcast(given["lower"], given["upper"], *given.get("window", (-inf, inf)), given.get("counts", 1))
    for lower, upper, opens, closes, count in rows:
        if lower == upper and (measured or not sd):
            part = (latent.pdf(lower) * chance(lower + STEP / 4, LOCATIONS))[..., 0]
        else:
            part = density * (stats.norm.pdf(lower, X, sd) if sd else (lower < X) & (upper > X)) @ accepted
        with np.errstate(divide="ignore", invalid="ignore"):
            mass = density * ((opens < X) & (closes > X)) @ accepted
            total = total + count * np.log(np.where(part > 0, part / mass, 0))
    return total


def assert_follows(draws, grid, log_posterior):
    weight = special.softmax(log_posterior)
    for power in (1, 2):
        assert_mean_is(draws**power, np.sum(weight * grid[..., 0] ** power), slack=0.004)


def cases():
    for kind in KINDS:
        for selection in CHANCES:
            for method in ("auto", "augmentation"):
                quick = (selection, method) == ("probit", "auto")
                yield pytest.param(kind, selection, method, marks=[] if quick else pytest.mark.long)


@pytest.mark.parametrize(("kind", "selection", "method"), list(cases()))
def test_an_unknown_selection_of_incomplete_rows(kind, selection, method):
    constraint, chance = CHANCES[selection]
    model = cmix.SelectionModel(cmix.Normal(MEAN, 1), constraint)
    draws = model.fit(Observations(**KINDS[kind]), method=method, **OPTIONS).draws
    log_posterior = (
        log_likelihood(KINDS[kind], chance, MEANS) + (MEAN.logpdf(MEANS) + LOCATION.logpdf(LOCATIONS))[..., 0]
    )
    assert_follows(draws["mean"], MEANS, log_posterior)
    assert_follows(draws["lower" if selection == "threshold" else "location"], LOCATIONS, log_posterior)


@pytest.mark.parametrize(
    "kind", ["true", *(pytest.param(kind, marks=pytest.mark.long) for kind in KINDS if kind != "true")]
)
def test_a_known_latent_and_a_calibration(kind):
    (constraint, chance), values = CHANCES["probit"], np.array([-0.6, -0.1, 0.3, 0.8, 1.5])
    model = cmix.SelectionModel(stats.norm(0.5, 1), constraint)
    draws = model.fit(Observations(**KINDS[kind]), calibration=(values, stats.norm(-0.5, 1)), **OPTIONS).draws
    log_posterior = log_likelihood(KINDS[kind], chance, np.full((1, 1, 1), 0.5)) + LOCATION.logpdf(LOCATIONS[..., 0])
    log_posterior += log_likelihood({"lower": values, "upper": values}, chance, np.full((1, 1, 1), -0.5))
    assert_follows(draws["location"], LOCATIONS, log_posterior)


@pytest.mark.parametrize("mixture", [True, False])
def test_a_billion_copies_in_bins_give_the_posterior_of_a_grid(mixture):
    """One bin is 12 sds wide, and each bin's nodes must be right to far less than its Monte Carlo error."""
    edges = np.array([-1.5, -0.7, 0, 0.5, 1, 12, inf])
    counts = np.round(1e9 * np.diff(stats.norm.cdf(edges, 0.3, 0.9)))
    family, region = cmix.NormalInverseGamma(0, 1, 2, 2), cmix.Interval(lower=-1.5)
    model = cmix.Mixture(family, region, cmix.Dirichlet(1)) if mixture else cmix.SelectionModel(family, region)
    draws = model.fit(Observations.from_histogram(counts, edges), thin=1, **OPTIONS).draws
    steps = np.linspace(-6, 6, 61)
    cdf = stats.norm.cdf(edges, 0.3 + 4e-5 * steps[:, None, None], 0.9 + 4e-5 * steps[:, None])
    log_posterior = special.xlogy(counts, np.diff(cdf) / (1 - cdf[..., :1])).sum(axis=2)
    assert_follows((draws["mean"].reshape(2, -1) - 0.3) / 4e-5, steps[:, None, None], log_posterior)
    assert_follows((draws["sd"].reshape(2, -1) - 0.9) / 4e-5, steps[None, :, None], log_posterior)


@pytest.mark.parametrize("mixture", [True, False])
@pytest.mark.parametrize("far", [30, 60])
def test_an_interval_and_a_window_far_into_a_tail(far, mixture):
    x, means = np.random.default_rng(0).normal(size=50), np.linspace(-2, 3, 501)
    family = cmix.NormalInverseGamma(0, 1, 1e9, 1e9)
    model = cmix.Mixture(family, weights=cmix.Dirichlet(1)) if mixture else cmix.SelectionModel(family, cmix.Interval())
    rows = Observations(lower=[*x, far, far], upper=[*x, inf, far], window=([-inf] * 51 + [far], inf))
    log_posterior = stats.norm.logpdf(np.append(x, [0, far])[:, None], means).sum(axis=0)
    # The interval's probability is that of the window, so they cancel.
    draws = model.fit(rows, thin=2, **OPTIONS | {"draws": 400}).draws
    assert_follows(draws["mean"].reshape(2, -1), means[:, None], log_posterior)
