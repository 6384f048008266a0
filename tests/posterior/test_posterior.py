"""What a mixture's posterior computes from its draws, against scipy."""

import numpy as np
import pytest
from helpers import L_SHAPE, QUICK, l_points
from scipy import special, stats

import cmix

MODES = ["mixture", "components"]
CELLS = (np.stack(np.meshgrid(*[np.arange(120) + 0.5] * 2), axis=-1) / 60).reshape(-1, 2)


@pytest.fixture(scope="module", params=MODES)
def planar(request):
    return cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(L_SHAPE), truncate=request.param).fit(
        l_points(), **QUICK | {"warmup": 300}
    )


@pytest.mark.parametrize("truncate", MODES)
def test_densities_follow_from_the_draws(truncate):
    X, at = stats.truncnorm(0, 3).rvs(80, random_state=0), np.array([0, 0.7, 3])
    posterior = cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(0, 3), truncate=truncate).fit(X, **QUICK)
    weight, mean, sd = (posterior.draws[name][..., None] for name in ("weight", "mean", "sd"))
    latent = (weight * stats.norm.pdf(at, mean, sd)).sum(axis=2)
    mass = (weight * (stats.norm.cdf(3, mean, sd) - stats.norm.cdf(0, mean, sd))).sum(axis=2)
    truncated = (weight * stats.truncnorm.pdf(at, -mean / sd, (3 - mean) / sd, mean, sd)).sum(axis=2)
    expected = latent / mass if truncate == "mixture" else truncated
    np.testing.assert_allclose(weight.sum(axis=2), 1)
    np.testing.assert_allclose(posterior.draws["mass"], mass[..., 0])
    np.testing.assert_allclose(np.exp(posterior.logpdf_draws(at)), expected)
    np.testing.assert_allclose(posterior.pdf(at), expected.mean(axis=(0, 1)))
    np.testing.assert_allclose(posterior.pdf(at, latent=True), latent.mean(axis=(0, 1)))
    np.testing.assert_allclose(posterior.pdf_band(at, 0.8), np.quantile(expected, [0.1, 0.9], axis=(0, 1)))
    assert posterior.pdf([-0.1, 3.1, 1e100]).tolist() == [0, 0, 0]
    assert np.array(posterior.pdf_band([-1])).tolist() == [[0], [0]]
    assert posterior.logpdf([]).shape == (0,)


def test_a_gaussian_density_in_awkward_units():
    X = l_points() * [1e-3, 1e4] + [50, -1e6]
    posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, **QUICK)
    weight, mean, covariance = (posterior.draws[name][1, 7] for name in ("weight", "mean", "covariance"))
    parts = [
        stats.multivariate_normal(m, stats.Covariance.from_cholesky(np.linalg.cholesky(c))).logpdf(X[:5])
        for m, c in zip(mean, covariance, strict=True)
    ]
    np.testing.assert_allclose(posterior.logpdf_draws(X[:5])[1, 7], special.logsumexp(parts, b=weight[:, None], axis=0))
    assert not posterior.draws["n_rejected"].any()


def test_sampled_masses_normalise_each_draw_within_their_stated_error(planar):
    integrals = np.exp(planar.logpdf_draws(CELLS)).sum(axis=2) / 60**2
    assert abs(integrals.mean() - 1) < 0.003
    assert (np.abs(integrals - 1) < 5 * planar.draws["mass_error"] + 0.005).all()


def test_samples_and_probabilities_follow_the_density(planar):
    region, points = cmix.Box([0, 0], [0.5, 1.5]), planar.sample(40_000, rng=0)
    expected = planar.pdf(CELLS[region.contains(CELLS)]).sum() / 60**2
    assert planar.model.constraint.contains(points).all()
    assert region.contains(points).mean() == pytest.approx(expected, abs=4.5 * np.sqrt(0.25 / len(points)))
    assert planar.probability(region).mean() == pytest.approx(expected, abs=0.003)
    assert (planar.probability(cmix.Box(5, 6)) == 0).all()
    latent = planar.model.constraint.contains(planar.sample(40_000, latent=True, rng=0))
    assert latent.mean() == pytest.approx(planar.draws["mass"].mean(), abs=4.5 * np.sqrt(0.25 / len(latent)))


@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.parametrize(
    "constraint",
    [
        cmix.Interval(lower=1),
        cmix.Interval(0, 9),
        ~cmix.Interval(3, 3),
        cmix.Indicator(lambda x: x % 2 == 1),
        cmix.Logistic(2, 1),
    ],
    ids=repr,
)
def test_a_pmf_sums_to_one(constraint, truncate):
    posterior = cmix.Mixture(cmix.PoissonGamma(2, 0.5), constraint, truncate=truncate).fit([1, 1, 5, 7, 9, 1], **QUICK)
    np.testing.assert_allclose(np.exp(posterior.logpdf_draws(np.arange(200))).sum(axis=2), 1, rtol=1e-9)
    assert posterior.pdf([-1, 1.5]).tolist() == [0, 0]
    assert posterior.sample(3, rng=0).dtype == np.int64


def test_the_threshold_caps_the_rejections_and_says_so():
    X, model = stats.truncnorm(1.5, 9).rvs(300, random_state=0), cmix.Mixture(cmix.Normal(0, 1), cmix.Interval(1.5))
    with pytest.warns(cmix.ThresholdWarning, match="Raise threshold"):
        capped = model.fit(X, threshold=0.5, **QUICK)
    assert (capped.draws["n_rejected"] == 150).all()
    assert (capped.draws["threshold_bound"] == 1).all()
    assert "threshold=0.5 bound in 100.0% of the sweeps" in str(capped.summary())
    assert not model.fit(X, threshold=0, **QUICK).draws["n_rejected"].any()
    exact = model.fit(X, threshold=np.inf, **QUICK).draws["n_rejected"]
    law = stats.nbinom(300, stats.norm.sf(1.5))
    assert abs(exact.mean() - law.mean()) < 4.5 * law.std() / np.sqrt(exact.size)


def test_the_summary_is_free_of_labels_and_agrees_with_arviz(planar):
    import arviz

    summary = planar.summary()
    assert {"log_likelihood", "n_clusters", "mass", "logpdf_at_probe[0]"} <= set(summary)
    assert summary["mass"]["r_hat"] == pytest.approx(float(arviz.rhat(np.array(planar.draws["mass"]))))
    assert summary["log_likelihood"]["mean"] == pytest.approx(planar.logpdf_draws(l_points()).sum(axis=2).mean())
    assert "R-hat" in str(summary)
    assert list(summary.to_pandas().index) == list(summary)


def test_fit_warns_only_of_chains_that_are_too_short(recwarn):
    model = cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(L_SHAPE))
    model.fit(l_points(), rng=0)
    assert not recwarn.list
    with pytest.warns(cmix.ConvergenceWarning, match="Run longer"):
        model.fit(l_points(), **QUICK)


def test_a_posterior_is_immutable(planar):
    with pytest.raises(ValueError, match="read-only"):
        planar.draws["weight"][0] = 0
    with pytest.raises(AttributeError, match="immutable"):
        planar.model = None
    with pytest.raises(KeyError, match="the names are"):
        planar.draws["weights"]


def test_a_predictive_check_finds_a_misfit_and_passes_a_fit():
    X = stats.expon.rvs(size=300, random_state=0)
    posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(X, **QUICK)
    observed, replicates, p_value = posterior.predictive_check(stats.skew, replicates=200, rng=0)
    assert (observed, replicates.shape, p_value) == (stats.skew(X), (200,), 0)
    assert 0.3 < posterior.predictive_check(np.mean, rng=0).p_value < 0.7
