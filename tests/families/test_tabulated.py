"""The numerical distribution function of a family in NumPy, against scipy's closed forms."""

import numpy as np
import pytest
from scipy import stats

import cmix
from cmix.families._others import PythonFamily, distribution_of


class Fixed(cmix.ComponentFamily):
    """One distribution of scipy's, which lies wholly in the base measure."""

    def __init__(self, law, support):
        self.law, self.support, self.discrete = law, support, hasattr(law, "pmf")

    def statistics(self, X):
        return np.ones((len(X), 1))

    def natural(self, parameters):
        return 0 * parameters["unused"][:, None]

    def log_base(self, X):
        return (self.law.logpmf if self.discrete else self.law.logpdf)(X[:, 0])

    def draw_posterior(self, totals, rng):
        return {"unused": np.zeros(len(totals))}

    def draw(self, parameters, rng):
        return self.law.rvs(len(parameters["unused"]), random_state=rng).astype(float)


def tabulated(law, support=None):
    family = Fixed(law, support or tuple(map(float, law.support())))
    kernel = PythonFamily(family, np.array([law.median()]), False, True)
    kernel.discrete, (kernel.lower, kernel.upper) = family.discrete, family.support
    return distribution_of(kernel)


THETA = np.zeros((1, 1))
CONTINUOUS = {
    "normal": (stats.norm(3, 0.01), 1e-198),
    "exponential": (stats.expon(scale=1e6), 1e-200),
    "singular": (stats.gamma(0.05), 1e-12),
    "narrow": (stats.gamma(1e4), 1e-100),
    "lognormal": (stats.lognorm(3), 1e-198),
    "cauchy": (stats.cauchy(), 1e-100),
    "pareto": (stats.pareto(0.3), 1e-6),
    "beta": (stats.beta(0.2, 0.5), 1e-4),
    "kinked": (stats.laplace(0.3), 1e-200),
    "gumbel": (stats.gumbel_r(), 1e-200),
    "negative": (stats.weibull_max(0.7), 1e-8),
    "flat": (stats.uniform(2, 3), 1e-6),
}
DISCRETE = {
    "few": stats.poisson(0.01),
    "many": stats.poisson(3e6),
    "binomial": stats.binom(40, 0.9),
    "coin": stats.bernoulli(0.999),
    "geometric": stats.geom(1e-5),
    "heavy": stats.yulesimon(1.5),
    "signed": stats.dlaplace(0.01),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_both_tails_of_a_density_keep_their_relative_accuracy(name):
    law, least = CONTINUOUS[name]
    table, levels = tabulated(law), np.geomspace(least, 0.49, 12)
    left, right, far = law.ppf(levels), law.isf(levels), np.full(12, np.inf)
    assert table.log_between_of(THETA, -far, left)[0] == pytest.approx(law.logcdf(left), abs=1e-6)
    assert table.log_between_of(THETA, right, far)[0] == pytest.approx(law.logsf(right), abs=1e-6)
    assert law.cdf(table.quantile_between_of(THETA, -np.inf, np.inf, levels)) == pytest.approx(
        law.cdf(left), rel=1e-5, abs=0
    )
    u = np.array([0.01, 0.4, 0.6, 0.99])
    beyond = table.quantile_between_of(THETA, right[1], np.inf, u)
    assert law.sf(beyond) / law.sf(right[1]) == pytest.approx(1 - u, abs=1e-5)


@pytest.mark.parametrize("name", DISCRETE)
def test_counts_have_their_tails_and_quantiles(name):
    law, levels = DISCRETE[name], np.array([1e-7, 1e-4, 0.013, 0.31, 0.52, 0.97, 1 - 1e-5])
    table, far, x = tabulated(law), np.full(7, np.inf), law.ppf(levels)
    assert table.quantile_between_of(THETA, -np.inf, np.inf, levels) == pytest.approx(x, abs=0)
    assert table.log_between_of(THETA, -far, x + 0.5)[0] == pytest.approx(law.logcdf(x), abs=1e-6)
    assert table.log_between_of(THETA, x, x)[0] == pytest.approx(law.logpmf(x), abs=1e-6)


def test_a_density_may_vanish_inside_the_support():
    law, x = stats.expon(1), np.array([0.5, 1.001, 2, 30])
    found = tabulated(law, (-np.inf, np.inf)).log_between_of(THETA, np.full(4, -np.inf), x)[0]
    assert np.exp(found) == pytest.approx(law.cdf(x), abs=1e-9)
