"""Errors under any family, and incomplete rows with a background or truncated components, against sums on a grid."""

from functools import cache

import numpy as np
import pytest
from helpers import QUICK, ExponentialGamma
from numpy import inf
from scipy import stats

import cmix
from cmix import Observations

pytestmark = [
    pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::cmix.ThresholdWarning"),
]
ONE = QUICK | {"draws": 4, "chains": 1, "n_jobs": 1}
NORMAL, STEP = cmix.NormalInverseGamma(), 0.01
GRID = np.arange(-12, 40, STEP) + STEP / 2
#: A family, and its components' laws from their draws.
FAMILIES = {
    "normal": (NORMAL, lambda draws: stats.norm(draws("mean"), draws("sd"))),
    "log": (cmix.Transformed(NORMAL, "log"), lambda draws: stats.lognorm(draws("sd"), scale=np.exp(draws("mean")))),
    "numpy": (ExponentialGamma(4, 4), lambda draws: stats.expon(scale=1 / draws("rate"))),
}
OPTIONS = {"mixture": {}, "components": {"truncate": "components"}, "background": {"background": 0.3}}
#: The two ends and the sd of the error.
ROWS = [(0.7, 0.7, 0.3), (3.5, 3.5, 1.5), (2, 2, 0.05), (1, 2, 0.5), (3, inf, 0.4), (-inf, 1, 0), (1.5, 1.5, 0)]


def parts_on_grid(law, weight, option, measured, row):
    """Each draw's likelihood of a row as a sum over (component or background, true value)."""
    (lower, upper, sd), start, end = row, 0.5, 4
    x, step = (np.array([lower]), 1) if lower == upper and sd == 0 else (GRID, STEP)

    def chance(x, a, b):
        return stats.norm.cdf(b, x, sd) - stats.norm.cdf(a, x, sd) if sd else (a <= x) * (x <= b)

    def seen(x, a, b):
        return stats.norm.pdf(a, x, sd) if a == b and sd else chance(x, a, b)

    inside, cut = (start <= x) & (x <= end), (max(lower, start), min(upper, end))
    if measured:
        mass, likelihood = STEP * law.pdf(GRID) @ chance(GRID, start, end), seen(x, *cut)
        flat = np.full(len(x), (cut[1] - cut[0] or 1) / len(x))
    else:
        mass, likelihood = (law.cdf(end) - law.cdf(start))[..., 0], seen(x, lower, upper) * inside
        flat = step * likelihood
    mass = mass if option == "components" else (weight * mass).sum(axis=1, keepdims=True)
    parts = (weight / mass)[..., None] * step * law.pdf(x) * likelihood
    if option == "background":
        parts = np.concatenate([0.7 * parts, np.tile(0.3 * flat / (end - start), (len(parts), 1, 1))], axis=1)
    return x, parts


@cache
def on_line(name, option):
    x = np.random.default_rng(0).gamma(np.repeat([6, 30], 60), 0.12)
    model = cmix.Mixture(FAMILIES[name][0], cmix.Interval(0.5, 4), cmix.Dirichlet(2, 5.0), **OPTIONS[option])
    return model.fit(x, outside="drop", **ONE).relabel()


@pytest.mark.parametrize("selected_on", ["true", "measured"])
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.long_except("normal-components-measured", "normal-background-true", "log-background-measured")
def test_likelihoods_shares_and_true_values_in_one_dimension(name, option, selected_on):
    posterior, (lower, upper, sd) = on_line(name, option), np.transpose(ROWS)
    rows = Observations(lower=lower, upper=upper, sd=sd, selected_on=selected_on)
    law, weight = FAMILIES[name][1](lambda key: posterior.draws[key][0, ..., None]), posterior.draws["weight"][0]
    values, membership = posterior.logpdf_draws(rows)[0], posterior.membership(rows)
    copies = Observations(lower=lower.repeat(150), upper=upper.repeat(150), sd=sd.repeat(150), selected_on=selected_on)
    imputed = posterior.impute(0, X=copies).reshape(4, len(ROWS), 150)
    for i, row in enumerate(ROWS):
        x, parts = parts_on_grid(law, weight, option, selected_on == "measured", row)
        total = parts.sum(axis=(1, 2))
        np.testing.assert_allclose(values[:, i], np.log(total), atol=0.01)
        np.testing.assert_allclose(membership[i], (parts.sum(axis=2) / total[:, None]).mean(axis=0), atol=0.005)
        # A background row that was selected on its measurement has no true value of its own.
        if (option, selected_on) != ("background", "measured"):
            expected = np.mean(parts.sum(axis=1) @ x / total)
            assert abs(imputed[:, i].mean() - expected) < 4.5 * imputed[:, i].std() / np.sqrt(600) + 1e-9


@pytest.mark.parametrize(
    "family",
    [
        cmix.GaussianDiagonal(),
        cmix.Independent(NORMAL, NORMAL),
        cmix.Independent(NORMAL, cmix.Transformed(NORMAL, "log")),
        cmix.Transformed(cmix.GaussianNIW(), "log"),
    ],
    ids=["diagonal", "normals", "partly", "log"],
)
@pytest.mark.parametrize("constraint", [None, cmix.Box([1, 1], [9, 9])], ids=["free", "box"])
@pytest.mark.long_except("free-diagonal", "box-partly")
def test_errors_in_a_plane(family, constraint):
    X = np.random.default_rng(0).gamma(np.repeat([[8, 20], [25, 10]], 80, axis=0), 0.2)
    posterior = cmix.Mixture(family, constraint, cmix.Dirichlet(2, 5.0)).fit(X, outside="drop", **ONE)
    side = np.arange(-3, 12, 0.05) + 0.025
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    chance, error = np.exp(posterior.logpdf_draws(grid)[0]) * 0.05**2, np.array([[0.3, 0.2], [0.2, 0.5]])
    first = stats.norm.pdf(1.2, grid[:, 0], 0.4)
    cases = [
        (
            {"lower": [[1.2, 3]], "upper": [[1.2, 3]], "covariance": error},
            stats.multivariate_normal([1.2, 3], error).pdf(grid),
        ),
        ({"lower": [[1.2, -inf]], "upper": [[1.2, inf]], "sd": [[0.4, 0]]}, first),
        ({"lower": [[1.2, 4]], "upper": [[1.2, inf]], "sd": [[0.4, 0]]}, first * (grid[:, 1] > 4)),
    ]
    for arguments, likelihood in cases:
        row = Observations(**arguments, selected_on="true")
        np.testing.assert_allclose(np.exp(posterior.logpdf_draws(row)[0, :, 0]), chance @ likelihood, rtol=0.015)
        imputed = np.concatenate([posterior.impute(seed, X=row)[:, 0] for seed in range(40)])
        expected = ((chance * likelihood) @ grid / (chance @ likelihood)[:, None]).mean(axis=0)
        assert (np.abs(imputed.mean(axis=0) - expected) < 4.5 * imputed.std(axis=0) / np.sqrt(160)).all()


@pytest.mark.parametrize("family", [cmix.PoissonGamma(), cmix.VonMises()], ids=repr)
def test_counts_and_angles_cannot_have_errors(family):
    posterior = cmix.Mixture(family).fit(np.arange(30) % 5, **ONE)
    with pytest.raises(cmix.InputError, match="whole numbers or angles"):
        posterior.logpdf(Observations([1.0], sd=0.5))
