from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, assert_matches, assert_mean_is, assert_same_draws, line_points
from scipy import special, stats

import cmix

SHORT = {"draws": 500, "chains": 2, "rng": 0}
pytestmark = pytest.mark.filterwarnings("error::cmix.DataWarning")


def between(lower, upper):
    return stats.uniform(lower, upper - lower)


def test_reference_posterior(read):
    points, priors = read("line_with_outliers"), {"slope": between(0.1, 1.9), "intercept": between(-0.9, 0.9)}
    model = cmix.OutlierModel(None, priors, between(0, 1), between(-2.4, 2.4), between(-7.2, 5.2))
    posterior = model.fit(points["x"], points["y"], points["yerr"], rng=0)
    inlier = [0.347, 0.934, 0.001, 0.951, 0.001, 0.888, 0.882, 0.83, 0.857, 0.968, 0.0, 0.995, 0.995, 0.995, 0.977]
    np.testing.assert_allclose(posterior.membership(), np.transpose([inlier, np.subtract(1, inlier)]), atol=0.02)
    moments = [(1.0016, 0.0592), (0.0617, 0.0812), (0.6843, 0.1263), (-0.4593, 0.3697), (-2.0151, 1.9024)]
    for draws, expected in zip(posterior.draws.values(), moments, strict=True):
        assert_matches(draws, *expected)


def test_against_a_grid():
    x, y, yerr = line_points(12)
    slope, fraction = np.meshgrid(np.linspace(1.5, 2.5, 400), np.linspace(0.001, 0.999, 400))
    inlier = fraction[..., None] * stats.norm.pdf(y, slope[..., None] * x + 1, yerr)
    total = inlier + (1 - fraction[..., None]) * stats.norm.pdf(y, 5, np.hypot(yerr, np.e))
    weight = special.softmax(np.log(total).sum(axis=2))
    posterior = cmix.OutlierModel(None, {"slope": between(1.5, 2.5), "intercept": 1}, between(0, 1), 5, 2).fit(
        x, y, yerr, rng=0
    )
    assert_mean_is(posterior.draws["slope"], (weight * slope).sum())
    assert_mean_is(posterior.draws["inlier_fraction"], (weight * fraction).sum())
    np.testing.assert_allclose(
        posterior.membership()[:, 0], (weight[..., None] * inlier / total).sum(axis=(0, 1)), atol=0.01
    )


@pytest.mark.parametrize(
    ("x_unit", "x_offset", "y_unit", "noise"), [(1, 0, 1, 1), (1e3, 1e9, 1e-9, 1), (1, 0, 1, 1e-4)]
)
def test_default_priors_suit_any_scale(x_unit, x_offset, y_unit, noise):
    x, y, yerr = line_points()
    wild = np.arange(len(x)) % 8 == 0
    y = np.where(wild, y, 2 * x + 1 + noise * (y - 2 * x - 1))
    posterior = cmix.OutlierModel().fit(x * x_unit + x_offset, y * y_unit, yerr * y_unit * noise, **SHORT)
    np.testing.assert_array_equal(posterior.labels(), wild)
    slope, intercept = posterior.draws["slope"], posterior.draws["intercept"]
    assert abs(slope.mean() * x_unit / y_unit - 2) < 0.1 * noise
    np.testing.assert_allclose(posterior.curve_draws([x_offset])[..., 0], slope * x_offset + intercept, rtol=1e-6)


def test_a_curve_of_the_users():
    x, y, yerr = line_points()
    model = cmix.OutlierModel(
        lambda x, height, time: height * np.exp(-x / time), {"height": between(0, 20), "time": stats.lognorm(1)}
    )
    posterior = model.fit(x, y - 2 * x - 1 + 6 * np.exp(-x / 2), yerr, draws=200, warmup=200, chains=1, rng=0)
    lower, upper = posterior.curve_band([1, 4], 0.999)
    assert ((lower < 6 * np.exp([-0.5, -2])) & (6 * np.exp([-0.5, -2]) < upper) & (upper - lower < 0.7)).all()
    assert 0.01 < posterior.predictive_check(np.median, rng=0).p_value < 0.99


def scattered(seed, slope=2):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, 100)
    return x, slope * x + 1 + rng.normal(0, np.hypot(0.1, 0.5), 100), 0.1


@pytest.mark.parametrize(("seed", "slope"), [(0, 2), (1, 2), (2, 2), (0, 0)])
@pytest.mark.long_except("0-2", "0-0")
def test_scatter_is_not_taken_for_outliers_in_silence(seed, slope):
    with pytest.warns(cmix.DataWarning, match="scatter=None"):
        cmix.OutlierModel().fit(*scattered(seed, slope), **SHORT)
    posterior = cmix.OutlierModel(scatter=None).fit(*scattered(seed, slope), **SHORT)
    assert posterior.labels().sum() <= 5
    assert posterior.draws["scatter"].mean() == pytest.approx(0.5, abs=0.12)


def test_a_known_scatter_is_a_wider_error_bar_for_inliers():
    x, y, yerr = scattered(0)
    posterior = cmix.OutlierModel(inlier_fraction=1, scatter=0.5).fit(x, y, yerr, **SHORT)
    variance = yerr**2 + 0.25
    assert_matches(posterior.draws["slope"], np.polyfit(x, y, 1)[0], np.sqrt(variance / 100) / x.std())
    check = posterior.predictive_check(lambda y: np.var(y - 2 * x), rng=0)
    assert check.replicates.mean() == pytest.approx(variance, rel=0.05)


def test_a_majority_of_true_outliers_raises_no_warning():
    rng, x = np.random.default_rng(0), np.linspace(0, 10, 100)
    y = np.where(np.arange(100) % 5 < 3, rng.normal(10, 8, 100), rng.normal(2 * x, 0.1))
    assert cmix.OutlierModel().fit(x, y, 0.1, **SHORT).labels().sum() > 50


@pytest.mark.parametrize("curve", [None, lambda x, slope, intercept: slope * x + intercept])
def test_scatter_against_a_grid(curve):
    x, y, _ = line_points(16)
    yerr = np.linspace(0.05, 0.2, 16)
    slope, scatter = np.meshgrid(np.linspace(1.5, 2.5, 300), (np.arange(300) + 0.5) / 200)
    inlier = 0.8 * stats.norm.pdf(y, slope[..., None] * x + 1, np.hypot(yerr, scatter[..., None]))
    total = inlier + 0.2 * stats.norm.pdf(y, 5, np.hypot(yerr, np.e))
    weight = special.softmax(np.log(total).sum(axis=2) + stats.halfnorm.logpdf(scatter, scale=0.3))
    model = cmix.OutlierModel(curve, {"slope": between(1.5, 2.5), "intercept": 1}, 0.8, 5, 2, stats.halfnorm(scale=0.3))
    posterior = model.fit(x, y, yerr, **SHORT | {"draws": 1000, "chains": 1, "warmup": 200})
    for name, grid in [("slope", slope), ("scatter", scatter)]:
        assert_mean_is(posterior.draws[name], center := (weight * grid).sum())
        assert_mean_is((posterior.draws[name] - center) ** 2, (weight * (grid - center) ** 2).sum())
    expected = (weight[..., None] * inlier / total).sum(axis=(0, 1))
    np.testing.assert_allclose(posterior.membership()[:, 0], expected, atol=0.01)


def test_scatter_is_saved(tmp_path):
    posterior = cmix.OutlierModel(scatter=None).fit(*scattered(0), draws=20, warmup=50, chains=1, rng=0)
    posterior.save(tmp_path / "line.cmix")
    assert_same_draws(cmix.load(tmp_path / "line.cmix").extend(5), posterior.extend(5))


def test_a_curve_may_have_a_parameter_named_scatter():
    arguments = lambda x, scatter: scatter * x + 1, {"scatter": stats.norm(0, 5)}
    posterior = cmix.OutlierModel(*arguments).fit(*line_points(), draws=100, warmup=100, chains=1, rng=0)
    assert posterior.draws["scatter"].mean() == pytest.approx(2, abs=0.05)
    with pytest.raises(cmix.InputError, match="rename your curve's parameter"):
        cmix.OutlierModel(*arguments, scatter=None)


@pytest.mark.parametrize("scatter", [-1, stats.norm(), np.inf, "auto"])
def test_an_impossible_scatter_is_refused(scatter):
    with pytest.raises(cmix.InputError, match="scatter"):
        cmix.OutlierModel(scatter=scatter)


@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("value", [1e6, 1e9])
def test_one_wild_value_leaves_the_line_alone(column, value):
    points = line_points()
    points[column][3] = value
    posterior = cmix.OutlierModel().fit(*points, **SHORT)
    np.testing.assert_array_equal(np.flatnonzero(posterior.labels()), [0, 3, 8, 16, 24, 32])
    x, y = (values[posterior.labels() == 0] for values in points[:2])
    assert_matches(posterior.draws["slope"], np.polyfit(x, y, 1)[0], 0.2 / np.sqrt(len(x)) / x.std())


def test_a_version_1_file_keeps_the_priors_that_it_had():
    problem = cmix.load(ROOT / "tests" / "fixtures" / "v1-outliers.cmix")._run.problem
    x = np.append(problem.data.x[:-1], 1e6)
    wild = type(problem)(problem.model, replace(problem.data, x=x), problem.plan)
    assert wild.origin == x.mean()
    assert "scatter" not in wild.priors


def test_errors_in_another_unit_are_converted():
    units, (x, y, yerr) = pytest.importorskip("astropy.units"), line_points()
    model, short = cmix.OutlierModel(), {"draws": 5, "warmup": 5, "chains": 1, "rng": 0}
    converted = model.fit(x, y * units.km, 1000 * yerr * units.m, **short)
    np.testing.assert_allclose(converted.draws["slope"], model.fit(x, y, yerr, **short).draws["slope"])
