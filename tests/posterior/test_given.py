"""Questions to a fit with covariates."""

import numpy as np
import pytest
from scipy import stats

import cmix

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning")
SHORT = {"draws": 20, "warmup": 30, "thin": 1, "chains": 2, "n_jobs": 1, "rng": 0}
RNG = np.random.default_rng(0)
DOSE, SITE = RNG.uniform(0, 3, 80), np.tile(["a", "b"], 40)
Y = np.abs(DOSE + (SITE == "b") + RNG.normal(size=80))
ROWS = cmix.Observations.censored(np.minimum(Y, 3.5), right=Y > 3.5)
NEW, AT, SITES = {"dose": [0.5, 2, 0.5]}, np.array([0.3, 1, 2]), ["b", "a", "a"]


@pytest.fixture(scope="module")
def grouped():
    model = cmix.Mixture(cmix.Regression(), cmix.Interval(0), cmix.Dirichlet(2))
    return model.fit(ROWS, groups=SITE, covariates={"dose": DOSE}, **SHORT)


def test_densities_follow_from_the_draws(grouped):
    draws = grouped.draws
    normals = stats.norm(draws["intercept"] + 2 * draws["slopes"], draws["sd"])
    each = [
        (own * normals.pdf(1)).sum(-1) / (own * normals.sf(0)).sum(-1)
        for own in np.moveaxis(draws["group_weight"], 2, 0)
    ]
    for distribution in (grouped.given({"dose": 2}).group("b"), grouped.group("b").given({"dose": 2})):
        np.testing.assert_allclose(np.exp(distribution.logpdf_draws([1])[..., 0]), each[1], rtol=1e-5)
    np.testing.assert_allclose(grouped.pdf([1, 1], covariates={"dose": [2, 2]}), np.mean(each), rtol=1e-5)


@pytest.mark.parametrize("question", ["pdf", "logpdf_draws", "pdf_band", "cdf", "sf_draws", "hazard", "quantile"])
def test_row_by_row_is_each_rows_own_answer(grouped, question):
    at = AT / 3 if question == "quantile" else AT
    each = [
        getattr(grouped.group(site).given(dose), question)([x])
        for site, dose, x in zip(SITES, NEW["dose"], at, strict=True)
    ]
    found = getattr(grouped, question)(at, groups=SITES, covariates=NEW)
    np.testing.assert_allclose(found, np.concatenate(each, axis=-1), rtol=1e-4)


def test_means_and_samples_have_a_row_each(grouped):
    means = grouped.mean_draws(groups=SITES, covariates=NEW)
    np.testing.assert_allclose(means[..., 1], grouped.group("a").mean_draws(covariates={"dose": 2}))
    points = grouped.sample(groups="a", covariates=np.tile([0.5, 2], 400), rng=0)
    for dose, own in [(0.5, points[::2]), (2, points[1::2])]:
        assert stats.kstest(own, grouped.group("a").given(dose).cdf).pvalue > 1e-3
    assert grouped.membership(AT, groups=SITES, covariates=NEW).shape == (3, 2)


def test_a_file_keeps_the_covariates_and_extends(grouped, tmp_path):
    grouped.save(tmp_path / "fit.cmix")
    loaded = cmix.load(tmp_path / "fit.cmix")
    np.testing.assert_array_equal(loaded.pdf(AT, covariates=NEW), grouped.pdf(AT, covariates=NEW))
    np.testing.assert_array_equal(loaded.extend(5).draws["slopes"], grouped.extend(5).draws["slopes"])


def test_the_summary_and_arviz_name_the_slopes(grouped):
    assert next(iter(grouped.summary())) == "slopes[dose]"
    exported = grouped.to_arviz(log_likelihood=True)
    assert exported.posterior["slopes"].coords["covariate"].values.tolist() == ["dose"]
    expected = grouped.logpdf_draws(ROWS, groups=SITE, covariates=DOSE)
    np.testing.assert_allclose(exported.log_likelihood["x"], expected)


def test_replicates_have_the_fitted_covariates(grouped):
    check = grouped.predictive_check(lambda y: np.corrcoef(y, DOSE)[0, 1], replicates=40, rng=0)
    assert check.replicates.mean() == pytest.approx(check.observed, abs=0.15)


def test_the_figure_has_curves_and_marks(grouped):
    import matplotlib.pyplot as plt

    ax = grouped.group("a").plot(quantiles=[0.5])
    x, y = ax.lines[0].get_data()
    assert y[-1] == pytest.approx(np.median(grouped.group("a").given(x[-1]).quantile_draws(0.5)), rel=1e-3)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["censored: above", "median"]
    assert len(grouped.given(1).plot().lines) == 2
    with pytest.raises(cmix.InputError, match="given"):
        cmix.plot.density(grouped)
    plt.close("all")
