import numpy as np
import pytest
from helpers import assert_matches, assert_mean_is, line_points
from scipy import special, stats

import cmix

SHORT = {"draws": 500, "chains": 2, "rng": 0}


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
