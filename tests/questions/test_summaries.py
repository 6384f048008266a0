"""Means, survival, hazards and `within`, against scipy and against sums of each draw's density."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from helpers import QUICK, ExponentialGamma
from numpy import inf
from scipy import special, stats
from test_marginals import TwoNormals

import cmix
from cmix import Interval, Observations

pytestmark = [
    pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::cmix.ThresholdWarning"),
    pytest.mark.filterwarnings("ignore::cmix.IdentifiabilityWarning"),
    pytest.mark.filterwarnings("error::cmix.MassWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
FEW = QUICK | {"draws": 3, "n_jobs": 1}
NORMAL, TWO, SQUARE = cmix.NormalInverseGamma(), cmix.Dirichlet(2, 5.0), cmix.Box([0.2, 0.2], [4, 4])
LOG, GAP = cmix.Transformed(NORMAL, "log"), Interval(0.2, 1.2) | Interval(1.5, 4)
LINES = {
    "normal": cmix.Mixture(NORMAL, weights=TWO),
    "log": cmix.Mixture(LOG, weights=TWO),
    "truncated log": cmix.Mixture(LOG, Interval(0.6), TWO),
    "components": cmix.Mixture(NORMAL, GAP, TWO, truncate="components"),
    "background": cmix.Mixture(NORMAL, GAP, TWO, background=0.2),
    "numpy": cmix.Mixture(ExponentialGamma(4, 4), weights=TWO),
    "angles": cmix.Mixture(cmix.VonMises(), weights=TWO),
    "selection": cmix.SelectionModel(cmix.Normal(), cmix.Probit(stats.norm(1, 0.2), 2.0)),
    "counts": cmix.Mixture(cmix.PoissonGamma(), weights=TWO),
    "positive counts": cmix.Mixture(cmix.PoissonGamma(), Interval(1), TWO),
}
PLANES = {
    "free": cmix.Mixture(cmix.GaussianNIW(), weights=TWO),
    "box": cmix.Mixture(cmix.GaussianNIW(), SQUARE, TWO),
    "union": cmix.Mixture(cmix.GaussianNIW(), SQUARE | cmix.Box([0, 0], [1, 5]), TWO, truncate="components"),
    "background": cmix.Mixture(cmix.GaussianNIW(), SQUARE, TWO, background=0.2),
    "independent": cmix.Mixture(cmix.Independent(NORMAL, LOG), SQUARE, TWO),
    "numpy": cmix.Mixture(TwoNormals(), weights=TWO),
}


@cache
def on_line(name):
    x = np.random.default_rng(0).gamma(np.repeat([6, 30], 100), 0.1)
    return LINES[name].fit(np.round(2 * x) if "counts" in name else x, outside="drop", **FEW)


@cache
def on_plane(name):
    X = np.random.default_rng(0).gamma(np.repeat([[8, 20], [25, 10]], 80, axis=0), 0.1)
    return PLANES[name].fit(X, outside="drop", **FEW)


def assert_agrees(law, x, chance, cuts, latent=False, rtol=0.005):
    """`chance` is each draw's mass at each x, as (chain, draw, x), and `cuts` lie between those."""
    chance = chance / chance.sum(axis=2, keepdims=True)
    mean, above = chance @ x, chance @ (x[:, None] > cuts)
    np.testing.assert_allclose(law.mean_draws(latent), mean, rtol=rtol)
    np.testing.assert_allclose(law.std_draws(latent), np.sqrt(chance @ x**2 - mean**2), rtol=rtol)
    np.testing.assert_allclose(law.expect_draws(lambda x: np.minimum(x, 2), latent), chance @ x.clip(max=2), rtol=rtol)
    np.testing.assert_allclose(law.sf_draws(cuts, latent), above, rtol=rtol, atol=1e-300)
    np.testing.assert_allclose(law.cdf_draws(cuts, latent), chance @ (x[:, None] <= cuts), rtol=rtol, atol=1e-300)
    return above


@pytest.mark.parametrize("latent", [False, True])
@pytest.mark.parametrize("name", LINES)
@pytest.mark.long_except("log-False", "background-False", "selection-True", "positive counts-False")
def test_one_column_agrees_with_sums_of_its_density(name, latent):
    posterior, whole = on_line(name), "counts" in name
    x = np.arange(200.0) if whole else np.arange(-40, 60, 0.001) + 0.0005
    cuts = np.array([1, 2, 6, 30] if whole else [0.1, 0.7, 2.5, 3.9, 6])
    chance = np.exp(posterior.logpdf_draws(x, latent)) * (x < 2 * np.pi if name == "angles" else 1)
    chance *= x > 0 if name == "angles" else 1
    above = assert_agrees(posterior, x, chance, cuts, latent)
    np.testing.assert_allclose(posterior.sf(cuts, latent), above.mean(axis=(0, 1)), rtol=0.005)
    density = np.exp(posterior.logpdf_draws(cuts, latent))
    reached = np.maximum(above + whole * density, 1e-300)
    np.testing.assert_allclose(posterior.hazard_draws(cuts, latent), density / reached, rtol=0.005)
    expected = density.mean(axis=(0, 1)) / reached.mean(axis=(0, 1))
    np.testing.assert_allclose(posterior.hazard(cuts, latent), expected, rtol=0.005)
    np.testing.assert_allclose(posterior.probability(Interval(cuts[2]), latent), reached[..., 2], rtol=0.005)
    inside = (x >= 1) & (x <= 3)
    assert_agrees(posterior.within(Interval(1, 3), latent), x, chance * inside, np.array([1.1, 2, 2.9]))


@pytest.mark.parametrize("name", PLANES)
@pytest.mark.long_except("box")
def test_a_plane_and_its_parts_agree_with_sums_of_the_density(name):
    posterior, side, cuts = on_plane(name), np.arange(-3, 7, 0.02) + 0.01, np.array([0.4, 1.5, 3])
    grid = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)
    chance = np.exp(posterior.logpdf_draws(grid))
    chance /= chance.sum(axis=2, keepdims=True)
    np.testing.assert_allclose(posterior.mean_draws(), chance @ grid, rtol=0.005)
    np.testing.assert_allclose(posterior.std_draws() ** 2, chance @ grid**2 - (chance @ grid) ** 2, rtol=0.01)
    products = posterior.expect_draws(lambda X: X[:, :, None] * X[:, None])
    np.testing.assert_allclose(products[..., 0, 1], chance @ grid.prod(axis=1), rtol=0.005)
    first = chance.reshape(2, 3, len(side), -1).sum(axis=3)
    above = assert_agrees(posterior.marginal(0), side, first, cuts)
    np.testing.assert_allclose(posterior.marginal(0).sf(cuts), above.mean(axis=(0, 1)), rtol=0.005)
    median = posterior.marginal(0).quantile_draws(0.3)[1, 2, 0]
    assert np.interp(median, side + 0.01, first[1, 2].cumsum()) == pytest.approx(0.3, abs=0.002)
    assert_agrees(posterior.marginal(0).within(Interval(1)), side, first * (side > 1), cuts[1:])
    corner = posterior.within(cmix.Box([1, 1.2], [inf, inf]))
    kept = chance * (grid > [1, 1.2]).all(axis=1)
    np.testing.assert_allclose(corner.mean_draws(), kept @ grid / kept.sum(axis=2)[..., None], rtol=0.005)
    fine = np.arange(-3, 7, 0.002) + 0.001
    along = np.exp(posterior.logpdf_draws(np.column_stack([fine, np.full(len(fine), 1.5)])))
    above = assert_agrees(posterior.conditional({1: 1.5}), fine, along, cuts)
    found = posterior.conditional({1: 1.5}).probability(Interval(0.4, 1.5) | Interval(3))
    np.testing.assert_allclose(found, above @ [1, -1, 1], rtol=0.01)


def test_far_tails_keep_their_digits():
    x = np.random.default_rng(0).normal(size=(200, 2))
    posterior = cmix.Mixture(NORMAL, weights=cmix.Dirichlet(1)).fit(x[:, 0], **FEW)
    mean, sd, far = posterior.draws["mean"], posterior.draws["sd"], np.array([9.0, 30])
    np.testing.assert_allclose(posterior.sf_draws(far), stats.norm.sf(far, mean, sd), rtol=1e-9)
    np.testing.assert_allclose(
        posterior.hazard_draws(60), 1 / (sd * np.sqrt(np.pi / 2) * special.erfcx((60 - mean) / sd / 2**0.5))
    )
    beyond, law = posterior.within(Interval(9)), stats.truncnorm((9 - mean) / sd, inf, mean, sd)
    np.testing.assert_allclose(beyond.mean_draws() - 9, law.mean()[..., 0] - 9, rtol=0.005)
    np.testing.assert_allclose(beyond.quantile_draws(0.5), law.median())
    assert stats.kstest(beyond.sample(500, rng=0), beyond.cdf).pvalue > 0.001
    assert posterior.sf([-inf, inf]).tolist() == [1, 0] and posterior.hazard([-inf, inf]).tolist() == [0, 0]
    plane = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(1)).fit(x, **FEW)
    law = stats.norm(plane.draws["mean"][..., 1], np.sqrt(plane.draws["covariance"][..., 1, 1]))
    np.testing.assert_allclose(plane.marginal(1).sf_draws(far), law.sf(far), rtol=1e-6)
    np.testing.assert_allclose(plane.marginal(1).sf(far), law.sf(far).mean(axis=(0, 1)), rtol=1e-6)


@pytest.mark.long
def test_a_far_region_without_bounds_has_its_mean():
    X = np.random.default_rng(0).normal(size=(200, 2))
    posterior = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(1)).fit(X, **FEW)
    mean, sd = posterior.draws["mean"].sum(axis=(2, 3)), np.sqrt(posterior.draws["covariance"].sum(axis=(2, 3, 4)))
    found = posterior.within(cmix.Threshold(8, direction=[1, 1])).mean_draws().sum(axis=2)
    np.testing.assert_allclose(found, stats.truncnorm.mean((8 - mean) / sd, inf, mean, sd), rtol=0.005)


def test_a_heavy_tail_has_its_mean_in_closed_form_and_by_quadrature():
    posterior = cmix.Mixture(LOG, weights=TWO).fit(np.random.default_rng(0).lognormal(0, 3, 200), **FEW)
    weight, mean, sd = (posterior.draws[name] for name in ("weight", "mean", "sd"))
    expected = (weight * stats.lognorm.mean(sd, scale=np.exp(mean))).sum(axis=2)
    np.testing.assert_allclose(posterior.mean_draws(), expected)
    np.testing.assert_allclose(posterior.expect_draws(lambda x: x), expected, rtol=0.001)


def test_an_answer_beyond_the_observations_says_so():
    days = np.random.default_rng(0).lognormal(0, 1, 300)
    model = cmix.Mixture(LOG, weights=cmix.Dirichlet(1))
    early, whole = model.fit(Observations.clipped(days, upper=0.3), **FEW), model.fit(days, **FEW)
    for ask in (early.mean_draws, lambda: early.quantile(0.5), lambda: early.quantile_draws(0.5)):
        with pytest.warns(cmix.IdentifiabilityWarning, match="above 0.3, where nothing was observed.*within"):
            ask()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        early.quantile(0.05), early.within(Interval(upper=0.3)).mean_draws(), whole.mean_draws(), whole.quantile(0.999)


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda p: p.expect_draws(np.mean), cmix.ExtensionError, "for each row"),
        (lambda p: p.expect_draws(np.log), cmix.ExtensionError, "NaN"),
        (lambda p: p.expect_draws(lambda x: x[:, 1]), cmix.ExtensionError, "IndexError"),
        (lambda p: p.expect_draws(2), cmix.InputError, "must be a function"),
        (lambda p: p.within(Interval(1, 2)).within(Interval(3, 4)), cmix.InputError, "no mass"),
        (lambda p: p.within(cmix.Threshold(None)), cmix.InputError, "must be known"),
        (lambda p: p.within((1, 2)), cmix.InputError, "must be a Constraint"),
        (lambda p: p.within(Interval(1)).impute(X=Observations(lower=[-1], upper=[0])), cmix.InputError, "row 0"),
        (lambda p: p.hazard(np.nan), cmix.InputError, "NaN"),
        (lambda p: on_plane("box").sf(1), cmix.InputError, "one column"),
        (lambda p: cmix.plot.survival(on_plane("box")), cmix.InputError, "one column"),
    ],
)
def test_a_bad_question_names_its_cause(ask, error, message):
    with pytest.raises(error, match=message):
        ask(on_line("normal"))


def test_every_part_is_a_distribution_that_can_be_kept_and_drawn():
    posterior = on_plane("box")
    for part in (posterior.within(cmix.Ball([1, 2], 1)), posterior.marginal(0), posterior.conditional({0: 1})):
        assert isinstance(part, cmix.Distribution)
        assert pickle.loads(pickle.dumps(part)).sample(3, rng=0) == pytest.approx(part.sample(3, rng=0))
        assert part.plot().has_data()


def test_survival_is_drawn_over_the_steps_of_those_at_risk():
    exits, entries = np.array([2.0, 3, 3, 4, 5, 6, 7]), np.array([0.5, 1, 1, 2.5, 3, 0.5, 4.5])
    rows = Observations.censored(exits, right=np.array([0, 0, 1, 0, 0, 1, 0], dtype=bool), window=(entries, inf))
    posterior = cmix.Mixture(LOG, weights=cmix.Dirichlet(1)).fit(rows, **FEW)
    for law, factors in [
        (posterior, [3 / 4, 3 / 4, 2 / 3, 2 / 3, 0]),
        (posterior.within(Interval(3.5)), [2 / 3, 2 / 3, 0]),
    ]:
        curve, steps = cmix.plot.survival(law).lines
        np.testing.assert_allclose(curve.get_ydata(), law.sf(curve.get_xdata()))
        np.testing.assert_allclose(steps.get_ydata()[1:-1], np.cumprod(factors))
    binned = cmix.Mixture(LOG).fit(Observations(lower=exits, upper=exits + 1), **FEW)
    assert len(cmix.plot.survival(binned).lines) == 1
