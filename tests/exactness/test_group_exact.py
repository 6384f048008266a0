"""Groups against posteriors that were computed without cmix: by importance sampling from the prior, or on a grid."""

import numpy as np
import pytest
from numpy import inf
from scipy import special, stats

import cmix

NORMALS, POSITIVE = cmix.NormalInverseGamma(1, kappa=1, shape=4, scale=2), cmix.Interval(lower=0)
PROCESS, VALUES, LABELS = cmix.DirichletProcess(1.0), [0.1, 0.3, 0.2, 1.9, 2.4, 2.9, 0.6], [0, 0, 0, 0, 1, 1, 2]
CENSORED = cmix.Observations(
    lower=[0.2, -inf, 0.6, 2.0, 1.5, 2.4], upper=[0.2, 0.4, 0.6, inf, 2.0, 2.4], window=([0, 0, 0.5, 1, 0, 2], inf)
)
#: The model, the rows, their groups, some values, and each group's predictive density at those.
CASES = {
    "mixture": (
        cmix.Mixture(NORMALS, POSITIVE, PROCESS, group_concentration=2.0), VALUES, LABELS, [0, 1, 2.5],
        [[0.61136, 0.4354, 0.10879], [0.27229, 0.33946, 0.25143], [0.51969, 0.4313, 0.13127]],
    ),
    "components": (
        cmix.Mixture(NORMALS, POSITIVE, PROCESS, "components", group_concentration=2.0), VALUES, LABELS, [0, 1, 2.5],
        [[0.68279, 0.42001, 0.10692], [0.30627, 0.33916, 0.2454]],
    ),
    "censored": (
        cmix.Mixture(NORMALS, POSITIVE, PROCESS, group_concentration=2.0), CENSORED, [0, 0, 0, 1, 1, 1], [0, 1, 2.5],
        [[0.79044, 0.44973, 0.06004], [0.41445, 0.42858, 0.15469]],
    ),
    "counts": (
        cmix.Mixture(cmix.PoissonGamma(2, 1), cmix.Interval(lower=1), cmix.Dirichlet(3, 1.0), group_concentration=2.0),
        [1, 1, 2, 1, 6, 5, 2], LABELS, [1, 2, 5], [[0.4788, 0.25173, 0.03552], [0.24271, 0.20604, 0.09589]],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
@pytest.mark.long_except("mixture")
def test_tiny_posteriors_of_groups(name):
    model, rows, labels, at, expected = CASES[name]
    posterior = model.fit(rows, groups=labels, threshold=inf, draws=8000, warmup=500, thin=5, rng=0)
    found = [posterior.group(label).pdf(at) for label in range(len(expected))]
    np.testing.assert_allclose(found, expected, rtol=0.025)


@pytest.mark.parametrize("copies", [2000, 10**8])
@pytest.mark.long_except("2000")
def test_tables_of_many_copies_against_beta_binomials(copies):
    """Two components are so far apart that each group's counts are known."""
    low = np.round(copies * np.array([0.1, 0.35, 0.5, 0.3, 0.02, 0.6]))
    prior, family = stats.lognorm(1, scale=5), cmix.Normal(stats.norm(0, 30), 1.0)
    rows = cmix.Observations(np.repeat([-30.5, 30.5], 6), counts=np.append(low, copies - low))
    model = cmix.Mixture(family, weights=cmix.Dirichlet(2, 1.0), group_concentration=prior)
    draws = model.fit(rows, groups=np.arange(12) % 6, draws=3000, warmup=200, thin=4, rng=0).draws

    log_c, share = np.meshgrid(np.linspace(-3, 6, 300), np.arange(0.0025, 1, 0.005))
    a, b = np.exp(log_c) * share, np.exp(log_c) * (1 - share)
    log_height = sum(special.betaln(a + n, b + copies - n) - special.betaln(a, b) for n in low)
    chance = special.softmax(log_height + prior.logpdf(np.exp(log_c)) + log_c)
    found = np.log(draws["group_concentration"]), (draws["weight"] * (draws["mean"] < 0)).sum(axis=2)
    for values, grid in zip(found, (log_c, share), strict=True):
        mean = (chance * grid).sum()
        sd = np.sqrt((chance * (grid - mean) ** 2).sum())
        # There are over 3,000 effective draws.
        assert abs(values.mean() - mean) < 0.08 * sd and abs(values.std() / sd - 1) < 0.06
