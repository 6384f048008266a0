"""What a posterior says of incomplete rows, against scipy and quadrature on its own draws."""

from functools import cache

import arviz as az
import numpy as np
import pytest
from helpers import QUICK, ExponentialGamma
from numpy import inf, nan
from scipy import integrate, special, stats

import cmix
from cmix import Observations
from cmix.numerics import simd

ONE = QUICK | {"chains": 1, "n_jobs": 1}
RNG = np.random.default_rng(0)
LINE = np.abs(RNG.normal(np.repeat([0.3, 2.5], 60), 0.6))
TRIANGLE = cmix.Polygon([(0, 0), (4, 0), (0, 4)])
#: Each constraint, and the chance that it accepts x.
SELECTIONS = {
    "none": (None, np.ones_like),
    "interval": (cmix.Interval(lower=0), lambda x: x >= 0),
    "soft": (cmix.Probit(0.5, 2.0), lambda x: special.ndtr(2 * (x - 0.5))),
}
#: The ends, the sd of the error, and the window.
ROWS = [
    (0.7, 0.7, 0, -inf, inf),
    (-inf, 0.4, 0, -inf, inf),
    (2, inf, 0, -inf, inf),
    (-inf, inf, 0, -inf, inf),
    (0.5, 1.5, 0, 1, 3),
    (1.2, 1.2, 0, 1, inf),
    (0.1, 0.1, 0.5, -inf, inf),
    (1.1, 1.1, 0.8, 1, 2),
    (0.2, 0.9, 0.4, -inf, inf),
    (2, inf, 0.4, 1, 3),
]
STEP = 0.01
GRID = np.arange(-8, 11, STEP) + STEP / 2


@cache
def on_line(selection):
    family = cmix.NormalInverseGamma(1, 0.5, 4, 1.5)
    return (
        cmix.Mixture(family, SELECTIONS[selection][0], cmix.Dirichlet(2, 3.0))
        .fit(LINE, **ONE | {"draws": 10})
        .relabel()
    )


def parts_by_quadrature(posterior, chance, row, measured):
    """Each component's part of the row's likelihood, as (draw, component), and the mean of its true value."""
    lower, upper, sd, opens, closes = row
    weight, mean, spread = (posterior.draws[name][0][..., None] for name in ("weight", "mean", "sd"))

    def selected(x):
        return chance(x) * (opens <= x) * (x <= closes)

    def density(x):
        return weight * stats.norm.pdf((x - mean) / (wide := np.hypot(spread, sd * measured))) / wide

    def expected(x):
        return x + (mean - x) * sd**2 / (sd**2 + spread**2) * measured

    x, size = (np.array([lower]), 1) if lower == upper and (measured or sd == 0) else (GRID, STEP)
    seen = (lower <= x) & (x <= upper)
    if sd and not measured:
        error = stats.norm(x, sd)
        seen = error.pdf(lower) if lower == upper else error.cdf(upper) - error.cdf(lower)
    parts = size * density(x) * selected(x) * seen
    mass = STEP * (density(GRID) * selected(GRID)).sum(axis=(1, 2))
    return parts.sum(axis=2) / mass[:, None], np.mean((parts * expected(x)).sum(axis=(1, 2)) / parts.sum(axis=(1, 2)))


def observations_of(rows, selected_on):
    lower, upper, sd, *window = np.transpose(rows)
    return Observations(lower=lower, upper=upper, sd=sd, window=window, selected_on=selected_on)


@pytest.mark.parametrize("selected_on", ["true", "measured"])
@pytest.mark.parametrize("selection", SELECTIONS)
def test_each_formula_after_a_fit_to_plain_rows(selection, selected_on):
    posterior, rows = on_line(selection), observations_of(ROWS, selected_on)
    chance, measured = SELECTIONS[selection][1], selected_on == "measured"
    parts = np.array([parts_by_quadrature(posterior, chance, row, measured)[0] for row in ROWS])
    np.testing.assert_allclose(posterior.logpdf_draws(rows)[0].T, np.log(parts.sum(axis=2)), atol=0.01)
    np.testing.assert_allclose(posterior.logpdf(rows), np.log(parts.sum(axis=2).mean(axis=1)), atol=0.002)
    shares = (parts / parts.sum(axis=2, keepdims=True)).mean(axis=1)
    np.testing.assert_allclose(posterior.membership(rows), shares, atol=0.003)


@pytest.mark.parametrize("selected_on", ["true", "measured"])
def test_imputed_values(selected_on):
    (constraint, chance), rows = SELECTIONS["soft"], observations_of(ROWS, selected_on)
    model = cmix.Mixture(cmix.NormalInverseGamma(1, 0.5, 4, 1.5), constraint, cmix.Dirichlet(2, 3.0))
    posterior = model.fit(rows, **ONE | {"draws": 15})
    values = np.concatenate([posterior.impute(seed) for seed in range(40)])
    expected = [parts_by_quadrature(posterior, chance, row, selected_on == "measured")[1] for row in ROWS]
    assert (np.abs(values.mean(axis=0) - expected) < 4.5 * values.std(axis=0) / np.sqrt(len(values)) + 1e-9).all()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*(Pareto|shape parameter):UserWarning")
def test_loo_takes_each_copy_and_prefers_the_right_model():
    rows = Observations.from_histogram(*np.histogram(LINE, np.linspace(0, 5, 11)))
    models = {k: cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(0, 5), cmix.Dirichlet(k)) for k in (1, 2)}
    fits = {k: model.fit(rows, **QUICK | {"draws": 200, "warmup": 200}) for k, model in models.items()}
    data = {str(k): posterior.to_arviz(log_likelihood=True) for k, posterior in fits.items()}
    each_copy = np.repeat(fits[2].logpdf_draws(rows), rows.counts, axis=2)
    np.testing.assert_allclose(data["2"].log_likelihood["x"], each_copy)
    assert az.loo(data["2"], pointwise=True).pareto_k.size == len(LINE)
    assert az.compare(data).index[0] == "2"


@pytest.mark.parametrize("instructions", simd.AVAILABLE)
@pytest.mark.parametrize("d", [2, 5, *(pytest.param(d, marks=pytest.mark.long) for d in (1, 3, 4, 9))])
def test_errors_and_missing_cells_in_each_instruction_set(d, instructions):
    rng = np.random.default_rng(d)
    X = rng.normal(size=(37, d)) @ rng.normal(size=(d, d)) * 10.0 ** np.arange(d) + 5
    roots = rng.normal(size=(37, d, d + 1)) * 10.0 ** np.arange(d)[:, None]
    errors, Y = roots @ roots.mT, np.where(rng.random(X.shape) < 0.25, nan, X)
    errors[:20], Y[:20], Y[20:, 0] = errors[0], X[:20], X[20:, 0]
    simd.select(instructions)
    try:
        rows = Observations(Y, covariance=errors)
        posterior = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(3)).fit(rows, **ONE | {"draws": 1})
        found = posterior.logpdf(rows)
        values = np.concatenate([posterior.impute(seed) for seed in range(40)]).reshape(-1, 37, d)
    finally:
        simd.select(simd.SELECTED)
    weights, means, covariances = (posterior.draws[name][0, 0] for name in ("weight", "mean", "covariance"))
    z = []
    for i, known in enumerate(~np.isnan(Y)):
        total, offset = (covariances + errors[i])[:, known][:, :, known], (Y[i] - means)[:, known]
        pulled, cross = np.linalg.solve(total, offset[..., None])[..., 0], covariances[:, :, known]
        parts = np.log(weights) - 0.5 * (np.linalg.slogdet(2 * np.pi * total)[1] + (offset * pulled).sum(axis=1))
        assert found[i] == pytest.approx(special.logsumexp(parts), abs=1e-7)
        shares, centres = special.softmax(parts), means + np.einsum("kij,kj->ki", cross, pulled)
        spread = covariances - cross @ np.linalg.solve(total, cross.mT)
        apart = centres - shares @ centres
        variance = np.einsum("k,kij->ij", shares, spread + apart[:, :, None] * apart[:, None])
        z.append(np.linalg.solve(np.linalg.cholesky(variance), (values[:, i] - shares @ centres).T).T)
    z = np.concatenate(z)
    for moment, expected in [(z, 0), (z[:, :, None] * z[:, None], np.eye(d))]:
        assert (np.abs(moment.mean(axis=0) - expected) < 4.5 * moment.std(axis=0) / np.sqrt(len(z))).all()


def test_cells_and_errors_in_a_polygon():
    X = np.abs(np.random.default_rng(1).multivariate_normal([0.7, 0.7], [[0.8, 0.3], [0.3, 0.6]], 150))
    posterior = cmix.Mixture(cmix.GaussianNIW(), TRIANGLE, cmix.Dirichlet(2)).fit(X[X.sum(axis=1) < 4], **ONE)
    side, error = np.arange(0.01, 4, 0.02), np.array([[0.3, 0.1], [0.1, 0.2]])
    grid = np.stack(np.meshgrid(side, side - 0.001), axis=-1).reshape(-1, 2)
    chance = posterior.pdf(grid) * 0.02**2
    cells = Observations(lower=[[1, 1], [-inf, 2], [nan, 0.5]], upper=[[3, inf], [0.6, inf], [nan, 0.5]])
    expected = [
        chance[(grid > 1).all(axis=1)].sum(),
        chance[(grid[:, 0] < 0.6) & (grid[:, 1] > 2)].sum(),
        0.02 * posterior.pdf(np.column_stack([side, np.full(len(side), 0.5)])).sum(),
    ]
    np.testing.assert_allclose(posterior.pdf(cells), expected, rtol=0.02)
    noisy = np.array([[-0.3, 1], [2, 2], [0.5, 0.5]])
    expected = [chance @ stats.multivariate_normal(y, error).pdf(grid) for y in noisy]
    rows = Observations(noisy, covariance=error, selected_on="true")
    np.testing.assert_allclose(posterior.pdf(rows), expected, rtol=0.02)


#: A family, a distribution in it, and the name and the true value of one parameter.
FAMILIES = {
    "python": (ExponentialGamma(1, 1), stats.expon(scale=2), "rate", 0.5),
    "transformed": (cmix.Transformed(cmix.NormalInverseGamma(), "log"), stats.lognorm(0.7, scale=2), "sd", 0.7),
    "poisson": (cmix.PoissonGamma(), stats.poisson(2.5), "rate", 2.5),
    "binomial": (cmix.BinomialBeta(8), stats.binom(8, 0.3), "probability", 0.3),
    "angles": (cmix.VonMises(), stats.truncnorm(-4, 4, 2.5, 0.5), "mean", 2.5),
}


@pytest.mark.parametrize("counted", [pytest.param(False, marks=pytest.mark.long), True])
@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_in_one_dimension_takes_intervals_windows_and_counts(name, counted):
    family, truth, parameter, true_value = FAMILIES[name]
    rng = np.random.default_rng(0)
    x, opens = truth.rvs(500, random_state=rng), rng.choice([-inf, 2], 500)
    x, opens = x[x >= opens], opens[x >= opens]
    table = np.column_stack([np.where(x < 2, -inf, np.minimum(x, 3)), np.where(x >= 3, inf, x), opens])
    table[x < 2, 1] = 1 if family.discrete else 2
    table, counts = np.unique(table, axis=0, return_counts=True) if counted else (table, None)
    rows = Observations(lower=table[:, 0], upper=table[:, 1], window=(table[:, 2], inf), counts=counts)
    posterior = cmix.Mixture(family, weights=cmix.Dirichlet(1)).fit(rows, **ONE | {"draws": 80})
    draws = posterior.draws[parameter]
    assert abs(draws.mean() - true_value) < 3.5 * draws.std() < 0.5 * true_value

    def mass(a, b):
        x = np.arange(a, b + 1) if family.discrete else np.linspace(a, b, 401)
        values = np.exp(posterior.logpdf_draws(x)[0])
        return values.sum(axis=1) if family.discrete else integrate.simpson(values, x=x)

    found = posterior.logpdf_draws(Observations(lower=[2], upper=[3], window=(1, 5)))[0, :, 0]
    np.testing.assert_allclose(found, np.log(mass(2, 3) / mass(1, 5)), atol=1e-4)
    values = posterior.impute(0, max_draws=5)
    assert ((values >= rows.lower.T) & (values <= rows.upper.T) & (values >= table[:, 2])).all()


@pytest.mark.parametrize(
    "family",
    [
        cmix.GaussianDiagonal(),
        cmix.Independent(cmix.NormalInverseGamma(), cmix.Transformed(cmix.NormalInverseGamma(), "log")),
        cmix.Transformed(cmix.GaussianNIW(), [None, "log"]),
    ],
    ids=lambda family: type(family).__name__,
)
def test_other_families_take_missing_and_censored_cells(family):
    rng = np.random.default_rng(0)
    X = np.repeat([[0.0, 5], [4, 9]], 150, axis=0) + rng.normal(0, 0.7, (300, 2))
    Y = np.column_stack([X[:, 0], np.where((X[:, 0] > 2) & (rng.random(300) < 0.6), nan, X[:, 1])])
    model = cmix.Mixture(family, weights=cmix.Dirichlet(2))
    posterior = model.fit(Observations.clipped(Y, upper=[4.3, inf]), **ONE | {"warmup": 150})
    assert np.abs(posterior.impute(0).mean(axis=0) - X)[150:].mean() < 0.35
    side = np.linspace(0.01, 25, 2001)
    expected = integrate.simpson(posterior.pdf(np.column_stack([np.full(2001, 3.5), side])), x=side)
    assert posterior.pdf(Observations([[3.5, nan]]))[0] == pytest.approx(expected, rel=1e-3)


def test_replicates_have_the_errors_and_the_windows():
    rng = np.random.default_rng(0)
    y, opens = rng.normal(0, np.hypot(1, 1.5), 600), rng.uniform(-3, 1, 600)
    rows = Observations(y[y > opens], sd=1.5, window=(opens[y > opens], inf), selected_on="measured")
    posterior = cmix.SelectionModel(cmix.Normal(0, 1), cmix.Interval()).fit(rows, **ONE)
    check = posterior.predictive_check(lambda y: y, replicates=200, rng=0)
    np.testing.assert_allclose(check.observed, rows.lower[:, 0])
    law = stats.truncnorm(opens[y > opens] / np.hypot(1, 1.5), inf, scale=np.hypot(1, 1.5))
    assert stats.kstest(law.cdf(check.replicates).ravel(), "uniform").pvalue > 1e-4


def test_a_check_of_censored_rows_finds_a_wrong_model():
    bumps = np.abs(np.random.default_rng(0).normal(np.repeat([0.3, 2.5], 60), 0.4))
    rows, short = Observations.clipped(bumps, 0.2, 3), ONE | {"warmup": 200}
    p_values = [
        cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(k))
        .fit(rows, **short)
        .predictive_check(lambda x: np.mean(np.abs(x - 1.4) > 0.4), replicates=100, rng=0)
        .p_value
        for k in (1, 2)
    ]
    assert p_values[0] < 0.03 < p_values[1]
