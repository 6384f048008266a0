"""What a posterior says of groups, against scipy on its own draws."""

import functools
import pickle

import numpy as np
import pytest
from helpers import L_SHAPE, QUICK, ExponentialGamma, assert_same_draws, l_points
from scipy import integrate, stats

import cmix

RNG = np.random.default_rng(0)
LABELS = RNG.permutation(np.repeat(["_low", "$high$", "one"], [150, 49, 1]))
X = np.where(LABELS == "_low", np.abs(RNG.normal(0, 1, 200)), RNG.normal(5, 0.7, 200))
SHARES = {label: np.mean(label == LABELS) for label in np.unique(LABELS).tolist()}
GRID = np.linspace(0, 40, 8001)


@functools.cache
def fit(truncate="mixture"):
    model = cmix.Mixture(cmix.NormalInverseGamma(3, 0.1, 4, 3), cmix.Interval(0), truncate=truncate)
    return model.fit(X, groups=LABELS, **QUICK | {"draws": 10, "warmup": 200, "thin": 5})


@functools.cache
def plane():
    points = l_points(120)
    model = cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(L_SHAPE))
    return model.fit(points, groups=points[:, 0] + RNG.normal(0, 0.5, 120) > 1, **QUICK | {"draws": 10})


def density(posterior, label, x):
    """As (chain, draw, point)."""
    weight = posterior.draws["group_weight"][:, :, posterior.groups.index(label), :, None]
    normal = stats.norm(posterior.draws["mean"][..., None], posterior.draws["sd"][..., None])
    if posterior.model.truncate == "components":
        return (weight * np.exp(normal.logpdf(x) - normal.logsf(0))).sum(axis=2)
    return (weight * normal.pdf(x)).sum(axis=2) / (weight * normal.sf(0)).sum(axis=2)


@pytest.mark.parametrize("truncate", ["mixture", "components"])
def test_each_group_is_normalised_by_itself_and_the_whole_is_their_mixture(truncate):
    posterior, x = fit(truncate), np.array([0.0, 1.5, 5])
    np.testing.assert_allclose(posterior.draws["group_weight"].sum(axis=3), 1)
    for label in posterior.groups:
        np.testing.assert_allclose(np.exp(posterior.group(label).logpdf_draws(x)), density(posterior, label, x))
    together = sum(share * density(posterior, label, x) for label, share in SHARES.items())
    np.testing.assert_allclose(np.exp(posterior.logpdf_draws(x)), together)


def test_questions_answer_row_by_row():
    posterior, labels, x = fit(), ["one", "_low", "$high$", "_low"], np.array([0.2, 0.4, 0.6, 0.8])
    own = [posterior.group(label) for label in labels]
    names = "pdf logpdf logpdf_draws pdf_band cdf cdf_draws sf sf_draws hazard hazard_draws quantile quantile_draws"
    for name in names.split():
        expected = np.concatenate([getattr(one, name)([at]) for one, at in zip(own, x, strict=True)], axis=-1)
        np.testing.assert_allclose(getattr(posterior, name)(x, groups=labels), expected, rtol=1e-4, err_msg=name)
    np.testing.assert_allclose(posterior.mean_draws(groups=labels), np.stack([one.mean_draws() for one in own], axis=2))
    np.testing.assert_allclose(posterior.cdf(2, groups=labels), [one.cdf(2) for one in own])
    np.testing.assert_array_equal(posterior.pdf(x, groups="one"), own[0].pdf(x))
    assert posterior.pdf([], groups=[]).shape == (0,)
    points = posterior.sample(groups=np.tile(["_low", "$high$"], 1000), rng=0)
    assert stats.kstest(points[::2], own[1].cdf).pvalue > 1e-3 < stats.kstest(points[1::2], own[2].cdf).pvalue


def test_the_fitted_rows_are_in_their_own_groups():
    posterior = fit()
    expected = np.log(np.choose(np.searchsorted(posterior.groups, LABELS), [density(posterior, g, X) for g in SHARES]))
    exported = posterior.to_arviz(log_likelihood=True)
    np.testing.assert_allclose(exported.log_likelihood["x"], expected)
    assert exported.posterior["group_weight"].coords["group"].values.tolist() == list(posterior.groups)
    summary = posterior.summary()
    assert summary["log_likelihood"]["mean"] == pytest.approx(expected.sum(axis=2).mean())
    assert summary["log_likelihood[one]"]["mean"] == pytest.approx(expected[..., LABELS == "one"].mean())
    np.testing.assert_array_equal(posterior.membership(), posterior.membership(X, groups=LABELS))
    assert np.abs(posterior.membership() - posterior.membership(X)).max() > 0.01
    assert np.abs(posterior.coclustering() - posterior.coclustering(X)).max() > 0.01
    check = posterior.predictive_check(lambda x: x[LABELS == "_low"].mean(), replicates=40, rng=0)
    assert check.replicates.mean() == pytest.approx(check.observed, abs=0.1)


def test_a_comparison_against_quadrature():
    posterior = fit()
    comparison, (a, b) = posterior.compare("one", "_low"), (density(posterior, g, GRID) for g in ("one", "_low"))
    np.testing.assert_allclose(
        comparison.log_ratio_draws(GRID[:900:100]), np.log(a[..., :900:100] / b[..., :900:100]), atol=1e-9
    )
    np.testing.assert_allclose(comparison.exceedance(GRID[:900:100]), (a > b).mean(axis=(0, 1))[:900:100])
    assert not comparison.log_ratio_draws([-1]).any()
    np.testing.assert_allclose(comparison.overlap, np.trapezoid(np.minimum(a, b), GRID), atol=0.003)
    below = integrate.cumulative_trapezoid(b, GRID, initial=0)
    np.testing.assert_allclose(comparison.probability_greater, np.trapezoid(a * below, GRID), atol=0.003)


def test_a_comparison_of_counts_leaves_out_ties():
    counts = RNG.poisson(np.repeat([1, 3], 50))
    posterior = cmix.Mixture(cmix.PoissonGamma(2, 1)).fit(counts, groups=np.repeat([0, 1], 50), **QUICK)
    a, b = (np.exp(posterior.group(label).logpdf_draws(np.arange(60))) for label in (1, 0))
    comparison = posterior.compare(1, 0)
    np.testing.assert_allclose(comparison.probability_greater, (a * (b.cumsum(axis=2) - b)).sum(axis=2), atol=1e-3)
    np.testing.assert_allclose(comparison.overlap, np.minimum(a, b).sum(axis=2), atol=1e-3)


def test_an_overlap_in_a_polygon():
    posterior, middles = plane(), np.arange(0.01, 2, 0.02)
    cells = np.stack(np.meshgrid(middles, middles), axis=-1).reshape(-1, 2)
    a, b = (np.exp(posterior.group(label).logpdf_draws(cells)) * 0.02**2 for label in (True, False))
    np.testing.assert_allclose([a.sum(axis=2), b.sum(axis=2)], 1, atol=0.02)
    np.testing.assert_allclose(posterior.compare(True, False).overlap, np.minimum(a, b).sum(axis=2), atol=0.025)
    with pytest.raises(cmix.InputError, match="one column"):
        _ = posterior.compare(True, False).probability_greater
    assert posterior.marginal(0).compare(True, False).probability_greater.mean() > 0.7


def test_a_new_group_is_dirichlet_about_the_shared_weights():
    model = cmix.Mixture(cmix.Normal(stats.norm(0, 9), 0.5), weights=cmix.Dirichlet(2), group_concentration=3.0)
    posterior = model.fit(np.append(-6 - X[:50], 6 + X[:30]), groups=np.arange(80) % 5, **QUICK | {"draws": 1500})
    above = stats.norm(posterior.draws["mean"], 0.5).sf(0)
    shared = (posterior.draws["weight"] * above).sum(axis=2).ravel()
    levels = stats.beta(3 * shared, 3 * (1 - shared)).cdf(posterior.new_group().sf_draws([0]).ravel())
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_populations_are_shared_and_their_shares_are_each_groups():
    posterior = fit()
    populations = posterior.populations(2)
    assert populations.group_shares.shape == (2, 10, 3, 2)
    np.testing.assert_allclose(populations.group_shares.mean(axis=(0, 1))[:2], [[0, 1], [1, 0]], atol=0.06)
    together = np.einsum("cdgp,g->cdp", populations.group_shares, list(SHARES.values()))
    np.testing.assert_allclose(together, populations.shares)


CENSORED = cmix.Observations.clipped(X, upper=5, window=(np.where(X > 0.1, RNG.choice([0, 0.1], 200), 0), np.inf))
NOISY = cmix.Observations(X, sd=0.3, selected_on="measured")
NIG, UNKNOWN = cmix.NormalInverseGamma(), cmix.Probit(stats.norm(-2), stats.halfnorm())
KINDS = {
    "censored shards": (cmix.Mixture(NIG), CENSORED, {"shard_size": 64}),
    "shards": (cmix.Mixture(NIG, cmix.Interval(0), cmix.PitmanYor()), X, {"shard_size": 64}),
    "censored": (cmix.Mixture(cmix.Transformed(NIG, "log"), weights=cmix.DirichletProcess(None, 9)), CENSORED, {}),
    "noisy components": (cmix.Mixture(NIG, cmix.Interval(0), truncate="components"), NOISY, {}),
    "background": (cmix.Mixture(NIG, cmix.Interval(0, 9), background=None), X, {}),
    "counts": (cmix.Mixture(cmix.PoissonGamma(), cmix.Interval(1), cmix.Dirichlet(3)), np.ceil(X), {}),
    "vast counts": (cmix.Mixture(cmix.PoissonGamma()), cmix.Observations(np.ceil(X), counts=10**12), {}),
    "a user's family": (cmix.Mixture(ExponentialGamma(1, 1), weights=cmix.Dirichlet(stats.poisson(2, 1))), X, {}),
    "an unknown selection": (cmix.Mixture(NIG, UNKNOWN), X, {}),
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.long_except("censored shards", "counts")
@pytest.mark.filterwarnings("ignore::cmix.IdentifiabilityWarning")
def test_every_kind_of_fit_takes_groups_and_keeps_them(name, tmp_path):
    model, rows, options = KINDS[name]
    posterior = model.fit(rows, groups=LABELS, **QUICK | {"draws": 10} | options)
    assert posterior.group("$high$").quantile(0.5) > posterior.group("_low").quantile(0.5) + 1
    assert np.isfinite(posterior.summary()["log_likelihood[one]"]["mean"])
    assert len(posterior.labels()) == len(posterior.impute(0, max_draws=2)[0]) == len(posterior.populations().labels)
    posterior.save(tmp_path / "groups.cmix")
    longer = model.fit(rows, groups=LABELS, n_jobs=2, **QUICK | {"draws": 12} | options)
    for again in (cmix.load(tmp_path / "groups.cmix", model=model), pickle.loads(pickle.dumps(posterior))):
        assert again.groups == ("$high$", "_low", "one")
        assert_same_draws(again.extend(2), longer)


def test_labels_stay_text_in_figures_and_tables():
    posterior = fit()
    for ax in (posterior.plot(), posterior.within(cmix.Interval(1)).plot(), cmix.plot.survival(posterior)):
        texts = ax.get_legend().get_texts()[:3]
        assert [text.get_text() for text in texts] == list(posterior.groups)
        assert not any(text.get_parse_math() for text in texts)
    ax = posterior.compare("$high$", "_low").plot()
    assert "$high$ to _low" in ax.get_ylabel() and not ax.yaxis.label.get_parse_math()
    assert ax.get_ylim()[0] == -ax.get_ylim()[1]
    marked = cmix.Mixture(NIG).fit(X, groups=np.where(X > 2, "<b>", "&"), **QUICK | {"draws": 10})
    assert "log_likelihood[&lt;b&gt;]" in marked.summary()._repr_html_()


@pytest.mark.long
def test_maps_of_groups_share_their_colours():
    left, right = plane().plot()[0]
    assert [left.get_title(), right.get_title()] == ["False", "True"]
    assert left.images[0].norm is right.images[0].norm
    image = plane().compare(True, False).plot().images[0]
    assert image.norm.vmin == -image.norm.vmax and image.get_alpha().min() < image.get_alpha().max() == 1
