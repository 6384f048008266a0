import numpy as np
import pytest
from scipy import integrate, special, stats

import cmix

FIVE = stats.multivariate_normal(np.full(5, 0.5), 0.3 * np.eye(5) + 0.1)
ON_SUM, ON_SUM_MASS = cmix.Probit(2, -1, np.ones(5)), special.ndtr(-0.5 / np.sqrt(1 + 4))


@pytest.mark.parametrize(
    ("distribution", "constraint", "expected"),
    [
        (stats.norm(-1, 3), cmix.Probit(2, 0.75), special.ndtr(-2.25 / np.hypot(1, 2.25))),
        (stats.norm(), cmix.Interval(lower=20), stats.norm.sf(20)),
        (stats.gamma(2), cmix.Interval(upper=1) | cmix.Ball([4], 1), 1 - 2 / np.e + 4 / np.e**3 - 6 / np.e**5),
        (stats.poisson(3), ~cmix.Interval(0, 0), -np.expm1(-3)),
        (stats.poisson(3), cmix.Indicator(lambda x: x % 2 == 0), (1 + np.exp(-6)) / 2),
        (stats.binom(10, 0.5), cmix.Threshold(upper=4.5), stats.binom.cdf(4, 10, 0.5)),
        (FIVE, ON_SUM, ON_SUM_MASS),
    ],
)
def test_closed_forms(distribution, constraint, expected):
    assert cmix.mass(distribution, constraint, "exact") == (pytest.approx(expected, rel=1e-9, abs=0), 0, None, None)


@pytest.mark.parametrize(
    "distribution", [stats.norm(3, 2), stats.cauchy(), stats.expon(), stats.beta(2, 3), stats.lognorm(1)]
)
def test_quadrature(distribution):
    expected = integrate.quad(lambda u: special.expit(4 * (distribution.ppf(u) - 0.5)), 0, 1, epsabs=1e-11)[0]
    assert cmix.mass(distribution, cmix.Logistic(0.5, 4), "quadrature").value == pytest.approx(expected, rel=1e-6)
    assert cmix.mass(distribution, cmix.Indicator(lambda x: x > 0.31), "quadrature").value == pytest.approx(
        distribution.sf(0.31), rel=1e-6
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["monte-carlo", pytest.param("importance", marks=pytest.mark.long)])
def test_standard_errors_are_honest(method):
    ball, normal = cmix.Ball([0, 0, 0], 1.5), stats.multivariate_normal(np.zeros(3))
    found = [cmix.mass(normal, ball, method, samples=4000, rng=seed) for seed in range(16)]
    z = np.array([(value - stats.chi2.cdf(2.25, 3)) / error for value, error, *_ in found])
    assert 1e-4 < stats.chi2.sf(z @ z, len(z)) < 1 - 1e-4


@pytest.mark.filterwarnings("error")
def test_a_rare_region_gets_importance_sampling():
    found = cmix.mass(stats.multivariate_normal([0, 0]), cmix.Box(5, np.inf), samples=20_000, rng=0)
    assert abs(found.value - stats.norm.sf(5) ** 2) < 4.5 * found.standard_error < 0.1 * found.value
    assert found.ess > 1000
    assert found.pareto_k < 0.7


@pytest.mark.parametrize(
    "proposal", [stats.multivariate_normal(np.zeros(5), 9.31**2), stats.multivariate_normal(np.zeros(5), 0.01)]
)
def test_a_poor_proposal_in_five_dimensions_is_not_quiet(proposal):
    with pytest.warns(cmix.MassWarning, match="unreliable"):
        cmix.mass(FIVE, ON_SUM, proposal=proposal, samples=1000, rng=0)


def test_a_narrow_window_is_not_stepped_over():
    window, expected = cmix.Indicator(lambda x: np.abs(x - 0.437) < 0.002), np.diff(stats.norm.cdf([0.435, 0.439]))[0]
    found = cmix.mass(stats.norm(), window, rng=0)
    assert abs(found.value - expected) < 4.5 * found.standard_error < 0.3 * expected
    with pytest.warns(cmix.MassWarning, match="but sampling"):
        cmix.mass(stats.norm(), window, "quadrature", rng=0)


def test_too_few_hits_are_not_quiet():
    with pytest.warns(cmix.MassWarning, match="importance"):
        assert cmix.mass(stats.norm(), cmix.Interval(6), "monte-carlo", rng=0).standard_error > 0
