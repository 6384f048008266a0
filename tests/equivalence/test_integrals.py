"""One integral, asked for in two ways, has one value: across families, constraints and truncations."""

from functools import cache

import numpy as np
import pytest
from helpers import QUICK, ExponentialGamma
from numpy import inf
from scipy import integrate, stats

import cmix
from cmix import Observations

pytestmark = [
    pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::cmix.IdentifiabilityWarning"),
    pytest.mark.filterwarnings("ignore::cmix.ThresholdWarning"),
]
ONE = QUICK | {"draws": 6, "chains": 1, "n_jobs": 1}
NORMAL, SQUARE = cmix.NormalInverseGamma(), cmix.Box([0.2, 0.2], [5, 5])
TRIANGLE, GAP = cmix.Polygon([(0, 0), (7, 0), (0, 7)]), cmix.Interval(0.2, 1.2) | cmix.Interval(1.5, 5)
#: A family, its columns, a constraint, and the model's options.
MODELS = {
    "normal": (NORMAL, 1, None, {}),
    "gap": (NORMAL, 1, GAP, {}),
    "gap components": (NORMAL, 1, GAP, {"truncate": "components"}),
    "gap background": (NORMAL, 1, GAP, {"background": 0.2}),
    "soft log": (cmix.Transformed(NORMAL, "log"), 1, cmix.Probit(1.0, 2.0), {}),
    "numpy": (ExponentialGamma(2, 2), 1, cmix.Interval(0.2, 5), {}),
    "angles": (cmix.VonMises(), 1, GAP, {}),
    "plane": (cmix.GaussianNIW(), 2, None, {}),
    "box": (cmix.GaussianNIW(), 2, SQUARE, {}),
    "polygon": (cmix.GaussianNIW(), 2, TRIANGLE, {}),
    "polygon components": (cmix.GaussianNIW(), 2, TRIANGLE, {"truncate": "components"}),
    "polygon background": (cmix.GaussianNIW(), 2, TRIANGLE, {"background": 0.2}),
    "diagonal": (cmix.GaussianDiagonal(), 2, SQUARE, {}),
    "independent": (cmix.Independent(NORMAL, cmix.Transformed(NORMAL, "log")), 2, TRIANGLE, {}),
}
each_model = pytest.mark.parametrize("name", MODELS)
few_are_quick = pytest.mark.long_except("gap components", "soft log", "box", "polygon background")


@cache
def fitted(name):
    family, dim, constraint, options = MODELS[name]
    X = np.random.default_rng(0).gamma(4, 0.4, (200, dim))
    X = X[X.max(axis=1) < 5] if constraint is None or not constraint.hard else X[constraint.contains(X)]
    return cmix.Mixture(family, constraint, cmix.Dirichlet(2, 5.0), **options).fit(X, **ONE).relabel(), dim


@each_model
@few_are_quick
def test_the_probability_of_a_box_is_the_likelihood_of_an_interval_row(name):
    posterior, dim = fitted(name)
    for lower, upper in [([0.8, 1], [2, 4.5]), ([3.4, 3], [inf, inf]), ([-inf, -inf], [0.5, 2])]:
        row = Observations(lower=[lower[:dim]], upper=[upper[:dim]])
        found = posterior.probability(cmix.Box(lower[:dim], upper[:dim]))
        np.testing.assert_allclose(found, np.exp(posterior.logpdf_draws(row)[..., 0]), rtol=0.02)


@each_model
@few_are_quick
def test_a_thin_interval_and_a_small_error_are_a_point(name):
    posterior, dim = fitted(name)
    X, width = np.array([[0.7, 1.1], [2.5, 0.9]])[:, :dim], 1e-4
    thin, exact = Observations(lower=X - width / 2, upper=X + width / 2), posterior.logpdf_draws(X)
    np.testing.assert_allclose(posterior.logpdf_draws(thin) - dim * np.log(width), exact, atol=0.002)
    np.testing.assert_allclose(posterior.membership(thin), posterior.membership(X), atol=0.002)
    for selected_on in [] if name == "angles" else ["true", "measured"]:
        sharp = Observations(X, sd=width, selected_on=selected_on)
        np.testing.assert_allclose(posterior.logpdf_draws(sharp), exact, atol=0.02)
        np.testing.assert_allclose(posterior.membership(sharp), posterior.membership(X), atol=0.01)


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if model[1] == 2])
@pytest.mark.long_except("polygon background")
def test_a_marginal_is_the_likelihood_of_a_row_with_a_missing_cell(name):
    posterior, x = fitted(name)[0], np.array([0.5, 2, 4])
    rows = Observations(np.column_stack([x, np.full(3, np.nan)]))
    np.testing.assert_allclose(posterior.marginal(0).pdf(x), posterior.pdf(rows), rtol=0.01)


@pytest.mark.parametrize(
    "constraint", [GAP, cmix.Probit(1.0, 2.0), cmix.Logistic(1.0, 2.0), SQUARE, TRIANGLE], ids=repr
)
def test_mass_is_the_mass_of_a_draw(constraint):
    dim = constraint.dim or 1
    X = np.random.default_rng(0).gamma(4, 0.4, (60, dim))
    model = cmix.Mixture(cmix.GaussianNIW(), constraint, cmix.Dirichlet(1))
    draws = model.fit(X, outside="drop", **ONE | {"draws": 2}).draws
    for mean, covariance, found in zip(draws["mean"][0], draws["covariance"][0], draws["mass"][0], strict=True):
        law = stats.multivariate_normal(mean[0], covariance[0])
        assert cmix.mass(law, constraint, rng=0).value == pytest.approx(found, rel=0.01 if dim > 1 else 1e-6)


def test_probabilities_are_right_in_relative_terms_far_into_a_tail():
    X = np.random.default_rng(0).normal(size=(300, 2))
    posterior = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(1)).fit(X, **ONE | {"draws": 2})
    regions = [cmix.Box([3, 3], [inf, inf]), cmix.Box([-inf, 7], [-7, inf]), ~cmix.Ball([0, 0], 6)]
    found = np.array([posterior.probability(region)[0] for region in regions])
    for t in range(2):
        law = stats.multivariate_normal(posterior.draws["mean"][0, t, 0], posterior.draws["covariance"][0, t, 0])
        steps, angles = np.linspace(0, 4, 201), np.linspace(0, 2 * np.pi, 201)
        grid = np.stack(np.meshgrid(steps, steps), axis=-1)
        rings = (6 + steps)[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        expected = [
            integrate.simpson(integrate.simpson(law.pdf(3 + grid), x=steps), x=steps),
            integrate.simpson(integrate.simpson(law.pdf((7 + grid) * [-1, 1]), x=steps), x=steps),
            integrate.simpson(integrate.simpson(law.pdf(rings), x=angles) * (6 + steps), x=steps),
        ]
        np.testing.assert_allclose(found[:2, t], expected[:2], rtol=0.005)
        np.testing.assert_allclose(found[2, t], expected[2], rtol=0.02)


@pytest.mark.parametrize("censored", [True, False])
def test_the_summary_has_the_log_likelihood_of_all_the_rows(censored):
    x = np.random.default_rng(0).lognormal(1, 1, 600 if censored else 9000)
    rows = Observations.clipped(x, lower=2) if censored else x
    posterior = cmix.Mixture(cmix.Transformed(NORMAL, "log")).fit(rows, **ONE | {"warmup": 5})
    expected = posterior.logpdf_draws(rows).sum(axis=2).mean()
    assert posterior.summary()["log_likelihood"]["mean"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", ["measured", "windows"])
def test_the_rejections_of_a_selection_model_follow_each_rows_own_mass(kind):
    x, opens = np.linspace(1.6, 4, 60), np.repeat([0, 1.5], 30)
    if kind == "measured":
        rows, constraint = Observations(x, sd=2, selected_on="measured"), cmix.Interval(1.5)
        chance = np.full(60, stats.norm.sf(1.5, scale=np.sqrt(5)))
    else:
        rows, constraint = Observations(x, window=(opens, inf)), cmix.Interval(0.5)
        chance = stats.norm.sf(np.maximum(opens, 0.5))
    draws = cmix.SelectionModel(cmix.Normal(0, 1), constraint).fit(rows, **ONE | {"draws": 400}).draws
    mean, sd = np.sum(1 / chance - 1), np.sqrt(np.sum((1 - chance) / chance**2))
    np.testing.assert_allclose(draws["mass"], 60 / (60 + mean))
    assert abs(draws["n_rejected"].mean() - mean) < 4.5 * sd / 20
    assert draws["n_rejected"].std() == pytest.approx(sd, rel=0.2)
