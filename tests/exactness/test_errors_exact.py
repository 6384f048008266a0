"""One component behind Gaussian errors, under families other than one joint Gaussian, against a grid."""

import numpy as np
import pytest
from helpers import assert_mean_is
from scipy import special, stats

import cmix

RNG = np.random.default_rng(0)
SD = RNG.uniform(0.2, 0.9, 12)
MEASURED = RNG.normal(RNG.lognormal(0, 0.6, 12), SD)
PRIOR = {"mean": 0.5, "kappa": 1.0, "shape": 3.0, "scale": 1.0}
NORMAL = cmix.NormalInverseGamma(**PRIOR)


def on_a_grid(to_data):
    """The posterior means of the mean and the sd, where the true value is ``to_data`` of a normal variate."""
    mean, log_variance = np.meshgrid(np.linspace(-1.5, 2.5, 70), np.linspace(-3.5, 2, 60))
    sd, nodes = np.exp(log_variance / 2), stats.norm.ppf((np.arange(300) + 0.5) / 300)
    true = to_data(mean[..., None] + sd[..., None] * nodes)
    log_height = stats.invgamma(3, scale=1).logpdf(sd**2) + log_variance + stats.norm(0.5, sd).logpdf(mean)
    for value, error in zip(MEASURED, SD, strict=True):
        log_height += special.logsumexp(-0.5 * ((value - true) / error) ** 2, axis=2)
    chance = special.softmax(log_height)
    return (chance * mean).sum(), (chance * sd).sum()


@pytest.mark.parametrize("name", ["diagonal", "independent", "log"])
@pytest.mark.long_except("log")
def test_errors_are_in_the_units_of_the_data(name):
    rows = cmix.Observations(np.column_stack([MEASURED, np.arange(12) % 4]), sd=np.column_stack([SD, 0 * SD]))
    family, rows, to_data = {
        "diagonal": (cmix.GaussianDiagonal(**PRIOR), rows, np.positive),
        "independent": (cmix.Independent([NORMAL, cmix.PoissonGamma(2, 1)]), rows, np.positive),
        "log": (cmix.Transformed(NORMAL, "log"), cmix.Observations(MEASURED, sd=SD), np.exp),
    }[name]
    posterior = cmix.Mixture(family, weights=cmix.Dirichlet(1)).fit(rows, draws=1500, warmup=200, thin=4, rng=0)
    for parameter, expected in zip(("mean", "sd"), on_a_grid(to_data), strict=True):
        draws = posterior.draws[f"x0_{parameter}" if name == "independent" else parameter]
        assert_mean_is(draws.reshape(4, 1500, -1)[..., 0], expected, slack=0.001)
