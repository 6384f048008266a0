"""scipy's less usual distributions, as priors, as latent distributions, and in files."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from helpers import QUICK, assert_mean_is, assert_same_draws, line_points
from scipy import integrate, stats

import cmix

X = np.random.default_rng(0).normal(size=(100, 2))
GAP = stats.rv_discrete(values=([0, 1, 1000], [0.5, 0.495, 0.005]))


def histogram(start, counts=(1, 3)):
    return stats.rv_histogram((np.array(counts), start + np.arange(3.0)))()


class TwoPoissons(stats.rv_discrete):
    def _pmf(self, k):
        return 0.995 * stats.poisson.pmf(k, 1) + 0.005 * stats.poisson.pmf(k, 1000)


@pytest.mark.parametrize("as_prior", [True, False])
def test_variances_of_unlike_size_load(tmp_path, as_prior):
    normal, rows = stats.multivariate_normal([0, 0], stats.Covariance.from_diagonal([1e-6, 1e6])), X * [1e-3, 1e3]
    selection = cmix.Probit(stats.norm(0, 1), 1, [1e3, 0])
    model = cmix.Mixture(cmix.GaussianNIW(mean=normal)) if as_prior else cmix.SelectionModel(normal, selection)
    posterior = model.fit(rows, **QUICK)
    posterior.save(tmp_path / "fit.cmix")
    again = cmix.load(tmp_path / "fit.cmix")
    assert again.model == model
    np.testing.assert_array_equal(again.logpdf(rows), posterior.logpdf(rows))
    assert_same_draws(again.extend(3), posterior.extend(3))


def test_a_t_with_infinite_degrees_of_freedom_is_a_normal():
    x, family = X[:, 0] + 5, cmix.Normal(stats.t(np.inf, 0, 10), 1)
    for model in cmix.Mixture(family, weights=cmix.Dirichlet(1)), cmix.SelectionModel(family, cmix.Interval(-50)):
        draws = model.fit(x, **QUICK | {"draws": 200, "warmup": 100}).draws["mean"]
        assert_mean_is(draws.reshape(2, -1), x.sum() / (len(x) + 1 / 10**2))


@pytest.mark.parametrize(
    "improper", [stats.norm(0, np.inf), stats.uniform(0, np.inf), stats.gamma(np.inf), stats.lognorm(np.inf)]
)
def test_an_infinite_argument_with_no_limit_is_refused(improper):
    for use in (cmix.Normal, lambda distribution: cmix.mass(distribution, cmix.Interval(0))):
        with pytest.raises(cmix.InputError, match="not a proper distribution|invalid"):
            use(improper)


@pytest.mark.parametrize(
    "distribution",
    [GAP(), GAP(loc=3), stats.rv_discrete(values=([0.5, 1e9], [0.995, 0.005]))(), TwoPoissons(name="two")()],
)
def test_a_sum_crosses_a_gap(distribution):
    assert cmix.mass(distribution, cmix.Interval(lower=500)).value == pytest.approx(0.005, rel=1e-9)


def test_a_sum_over_large_counts_still_ends():
    found = cmix.mass(stats.poisson(1e5), cmix.Interval(upper=1e5), "exact")
    assert found.value == pytest.approx(stats.poisson.cdf(1e5, 1e5), rel=1e-8)


def test_a_models_normaliser_crosses_a_gap():
    posterior = cmix.SelectionModel(GAP(), cmix.Threshold(lower=stats.uniform(0.2, 0.6))).fit([1, 1, 1000], **QUICK)
    np.testing.assert_allclose(posterior.pdf([1, 1000]), [0.99, 0.01])


@pytest.mark.parametrize("method", ["exact", "quadrature", "monte-carlo", "importance"])
@pytest.mark.parametrize(("loc", "lower"), [(0, -10), (3, 1)])
def test_von_mises_has_one_turn(method, loc, lower):
    angle = stats.vonmises(2, loc)
    found = cmix.mass(angle, cmix.Interval(lower, 10), method, samples=5000, rng=0)
    expected = integrate.quad(angle.pdf, max(lower, -np.pi), np.pi)[0]
    assert found.value == pytest.approx(expected, abs=4.5 * found.standard_error + 1e-8)


def test_a_scaled_von_mises_is_refused():
    with pytest.raises(cmix.InputError, match="vonmises_line"):
        cmix.mass(stats.vonmises(2, scale=2), cmix.Interval(0))


def test_histograms_are_compared_by_their_bins():
    family = cmix.Normal(histogram(0), 1)
    assert family == cmix.Normal(histogram(0), 1)
    assert family != cmix.Normal(histogram(10), 1)
    assert family != cmix.Normal(histogram(0, (3, 1)), 1)


def test_a_file_refuses_another_prior(tmp_path):
    path = tmp_path / "fit.cmix"
    posterior = cmix.Mixture(cmix.Normal(histogram(0), 1), weights=cmix.Dirichlet(1)).fit(
        X[:, 0] + 1, **QUICK | {"draws": 5, "warmup": 5}
    )
    posterior.save(path)
    assert cmix.load(path, family=cmix.Normal(histogram(0), 1)).model == posterior.model
    with pytest.raises(cmix.InputError, match="your own rv_histogram"):
        cmix.load(path)
    for other in (histogram(10), histogram(0, (3, 1))):
        with pytest.raises(cmix.InputError, match="other values than in the fit"):
            cmix.load(path, family=cmix.Normal(other, 1))


def test_such_a_t_serves_a_curve_too():
    model = cmix.OutlierModel(priors={"slope": stats.t(np.inf, 0, 10)})
    normal = cmix.OutlierModel(priors={"slope": stats.norm(0, 10)})
    slopes = [
        each.fit(*line_points(), **QUICK | {"draws": 200, "warmup": 200}).draws["slope"] for each in (model, normal)
    ]
    assert_mean_is(slopes[0], slopes[1].mean(), slack=array_stats.mcse(slopes[1]))
