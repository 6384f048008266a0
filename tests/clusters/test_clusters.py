import numpy as np
import pytest
from helpers import QUICK
from scipy import optimize, stats
from sklearn.metrics import adjusted_rand_score

import cmix
from cmix.clusters.probes import pick_probes
from cmix.kernels.mixture.density import Mixtures
from cmix.kernels.mixture.matching import Reference

TRUTH = np.repeat([0, 1, 2], [90, 50, 25])
PLANE = np.random.default_rng(0).normal(np.array([[0, 8], [8, 0], [8, 8]])[TRUTH], 0.7)
LINE = np.random.default_rng(0).normal(np.array([10, 0, 20])[TRUTH])
OPTIONS = QUICK | {"chains": 4, "warmup": 300, "thin": 3}


def test_auto_picks_the_restaurant_only_for_a_large_concentration():
    fits = [cmix.Mixture(cmix.GaussianNIW(), None, cmix.DirichletProcess(c)).fit(PLANE[:20], **QUICK) for c in (1, 50)]
    assert [fit.settings["sampler"] for fit in fits] == ["stick-breaking", "crp"]


def test_relabelling_aligns_the_chains_and_changes_no_density():
    # With so many chains, some are sure to number the components differently.
    posterior = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(3)).fit(PLANE, **OPTIONS | {"chains": 12})
    aligned = posterior.relabel()
    assert posterior.draws["mean"].std(axis=(0, 1)).max() > 2
    assert np.abs(aligned.draws["mean"] - [[0, 8], [8, 0], [8, 8]]).max() < 1.5
    np.testing.assert_array_equal(aligned.logpdf(PLANE), posterior.logpdf(PLANE))
    assert posterior.summary()["mean[1, 0]"]["r_hat"] < 1.1
    np.testing.assert_array_equal(posterior.labels(), TRUTH)


@pytest.mark.parametrize("weights", [cmix.Dirichlet(3), cmix.DirichletProcess()], ids=repr)
def test_one_dimension_is_in_order_of_location(weights):
    posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=weights).fit(LINE, **OPTIONS).relabel()
    assert (np.diff(posterior.draws["mean"]) >= 0).all()
    heavy = np.flatnonzero(posterior.draws["weight"].mean(axis=(0, 1)) > 0.1)
    np.testing.assert_allclose(np.median(posterior.draws["mean"], axis=(0, 1))[heavy], [0, 10, 20], atol=0.6)
    assert adjusted_rand_score(posterior.labels(), TRUTH) > 0.97


@pytest.mark.parametrize("truncate", ["mixture", "components"])
def test_membership_and_coclustering_average_over_the_draws(truncate):
    X = np.abs(LINE) / 5
    model = cmix.Mixture(cmix.Normal(stats.norm(2, 2), 0.8), cmix.Interval(lower=0), cmix.Dirichlet(3), truncate)
    posterior = model.fit(X, threshold=5, **OPTIONS)
    weight, mean = (posterior.relabel().draws[name].reshape(-1, 1, 3) for name in ("weight", "mean"))
    shares = (
        weight
        * stats.norm.pdf(X[:, None], mean, 0.8)
        / (stats.norm.sf(0, mean, 0.8) if truncate == "components" else 1)
    )
    shares /= shares.sum(axis=2, keepdims=True)
    together = (shares @ shares.swapaxes(1, 2)).mean(axis=0)
    np.fill_diagonal(together, 1)
    np.testing.assert_allclose(posterior.membership(), shares.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(posterior.coclustering(), together, atol=1e-9)
    np.testing.assert_array_equal(posterior.labels(X[:9]), shares.mean(axis=0)[:9].argmax(axis=1))


@pytest.mark.parametrize("kind", ["censored", "noisy"])
def test_coclustering_integrates_over_incomplete_rows(kind):
    x = LINE[::3] / 5
    lower, upper = np.floor(x), np.where(x > 3, np.inf, np.floor(x) + 1)
    errors = np.linspace(0.1, 2, len(x))
    rows = cmix.Observations(lower=lower, upper=upper) if kind == "censored" else cmix.Observations(x, sd=errors)
    posterior = cmix.Mixture(cmix.Normal(stats.norm(2, 2), 0.8), weights=cmix.Dirichlet(3)).fit(rows, **OPTIONS)
    weight, mean = (posterior.draws[name].reshape(-1, 1, 3) for name in ("weight", "mean"))
    if kind == "censored":
        likelihood = stats.norm.sf(lower[:, None], mean, 0.8) - stats.norm.sf(upper[:, None], mean, 0.8)
    else:
        likelihood = stats.norm.pdf(x[:, None], mean, np.hypot(0.8, errors[:, None]))
    shares = weight * likelihood / (weight * likelihood).sum(axis=2, keepdims=True)
    together = (shares @ shares.swapaxes(1, 2)).mean(axis=0)
    np.fill_diagonal(together, 1)
    np.testing.assert_allclose(posterior.coclustering(), together, atol=1e-6)
    np.testing.assert_array_equal(posterior.coclustering(rows), posterior.coclustering())


@pytest.mark.parametrize("sampler", ["stick-breaking", "crp"])
def test_a_process_finds_the_clusters(sampler):
    posterior = cmix.Mixture(cmix.GaussianNIW()).fit(PLANE, sampler=sampler, **OPTIONS)
    assert adjusted_rand_score(posterior.labels(), TRUTH) > 0.97
    np.testing.assert_allclose(posterior.membership().sum(axis=1), 1)


@pytest.mark.parametrize("sampler", ["stick-breaking", "crp"])
def test_there_is_no_cap_on_clusters(sampler):
    model = cmix.Mixture(cmix.Normal(stats.norm(150, 150), 0.01), weights=cmix.DirichletProcess(200.0))
    posterior = model.fit(
        np.arange(300.0),
        sampler=sampler,
        **QUICK | {"warmup": 1500 if sampler != "crp" else 5, "chains": 1, "draws": 5},
    )
    assert posterior.draws["n_clusters"].min() > 250


@pytest.mark.parametrize("filled", [0.03, 0.2, 1])
def test_the_sparse_matching_keeps_as_many_rows_as_a_dense_one(filled):
    rng = np.random.default_rng(0)
    for _ in range(100):
        k, spare, n = rng.integers([1, 0, 1], [30, 4, 40])
        # Few distinct values, so that there are many ties.
        draw, reference = (rng.integers(1, 4, (m, n)) / 3 * (rng.random((m, n)) < filled) for m in (k, k + spare))
        weight, entries = rng.integers(1, 3, n).astype(float), np.array(np.nonzero(draw), order="C")
        columns = Reference(reference, weight, 0.01).match(k, *entries, draw[tuple(entries)])
        overlap = draw * weight @ reference.T
        assert len(set(columns)) == k
        best = overlap[optimize.linear_sum_assignment(overlap, maximize=True)].sum()
        assert overlap[np.arange(k), columns].sum() == pytest.approx(best)


def test_the_large_shares_are_those_of_the_softmax():
    rng = np.random.default_rng(0)
    eta, bias, T = rng.normal(0, 3, (50, 3)), rng.normal(size=50), rng.normal(size=(3, 77))
    expected = np.exp(eta[9:] @ T + bias[9:, None])
    expected /= expected.sum(axis=0)
    component, row, share = Mixtures(eta, bias, np.array([0, 9, 50])).large_shares(1, T, 0.01)
    found = np.zeros_like(expected)
    found[component, row] = share
    np.testing.assert_allclose(found, expected * (expected > 0.01), atol=1e-12)


def test_probes_stand_for_all_rows_and_keep_a_rare_cluster():
    X = np.random.default_rng(0).normal(size=(3000, 2))
    X[:8] += 30
    probes = pick_probes(cmix.Mixture(cmix.GaussianNIW()).fit(X, **QUICK)._density, X, 100)
    assert len(probes.rows) == 100
    rare = probes.weight[probes.rows[:, 0] > 15]
    assert len(rare) >= 3
    assert rare.sum() == pytest.approx(8, abs=rare.max())
    assert probes.weight.sum() == pytest.approx(3000, rel=0.1)
