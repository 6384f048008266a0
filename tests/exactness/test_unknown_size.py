"""A prior on the number of components."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import cmix

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning")
X = np.array([0.2, 0.25, 0.6, 3.0, 3.1, 3.3])
FAMILY = cmix.NormalInverseGamma(1, 0.25, 4, 1)


def frequencies(posterior, most):
    k = posterior.draws["n_components"].ravel()
    return np.bincount(k, minlength=most + 1)[1 : most + 1] / len(k)


@pytest.mark.parametrize("sampler", ["stick-breaking", "crp"])
def test_the_number_of_components_under_truncation(sampler):
    """The expected values come from importance sampling from the prior."""
    model = cmix.Mixture(FAMILY, cmix.Interval(lower=0), cmix.Dirichlet(stats.poisson(2, loc=1), 1.0))
    posterior = model.fit(X, draws=10_000, thin=4, chains=2, sampler=sampler, rng=0, n_jobs=1)
    assert posterior.settings["threshold"] == np.inf
    assert frequencies(posterior, 7) == pytest.approx([0.001, 0.266, 0.333, 0.228, 0.112, 0.042, 0.013], abs=0.015)
    assert (posterior.draws["n_clusters"] <= posterior.draws["n_components"]).all()


@pytest.mark.parametrize(
    "prior", [stats.zipf(2.5), stats.rv_discrete(values=([1, 4], [0.5, 0.5]))], ids=["zipf", "table"]
)
def test_any_prior_against_a_sum_over_partitions(prior):
    counts, k, c = np.array([0, 1, 9]), np.arange(1, 10_001), 0.5
    partitions = [[[0, 1, 2]], [[0], [1, 2]], [[1], [0, 2]], [[2], [0, 1]], [[0], [1], [2]]]

    def cluster(rows):
        total = counts[rows].sum()
        return special.poch(c, len(rows)) * special.poch(2, total) / (1 + len(rows)) ** (2.0 + total)

    exact = sum(special.perm(k, len(p)) * np.prod([cluster(rows) for rows in p]) for p in partitions)
    exact *= prior.pmf(k) / special.poch(c * k, 3)
    model = cmix.Mixture(cmix.PoissonGamma(2, 1), weights=cmix.Dirichlet(prior, c))
    posterior = model.fit(counts, draws=4000, thin=3, chains=2, rng=0, n_jobs=1)
    assert frequencies(posterior, 5) == pytest.approx(exact[:5] / exact.sum(), abs=0.025)


@pytest.mark.parametrize("options", [{}, {"shard_size": 100}], ids=str)
def test_it_is_saved_pickled_and_extended(tmp_path, options):
    x = np.random.default_rng(0).normal(np.repeat([-8, 0, 8], 100))
    model = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(stats.geom(0.3), None))
    whole, part = (model.fit(x, draws=n, warmup=100, thin=1, chains=1, rng=0, **options) for n in (60, 30))
    part.save(tmp_path / "fit.cmix")
    for copy in (cmix.load(tmp_path / "fit.cmix"), pickle.loads(pickle.dumps(part))):
        assert copy.model == model
        assert np.array_equal(copy.extend(30).draws["weight"], whole.draws["weight"])
    assert np.array_equal((whole.draws["weight"] > 0).sum(axis=2), whole.draws["n_components"])


def test_repeated_counts_keep_their_split_merge_moves():
    x = np.random.default_rng(0).poisson(np.repeat([2, 30, 100], 400))
    model = cmix.Mixture(cmix.PoissonGamma(1, 0.02), weights=cmix.Dirichlet(stats.geom(0.5)))
    posterior = model.fit(x, draws=100, warmup=500, chains=1, rng=0)
    assert posterior.settings["layout"] == "rows"
    assert frequencies(posterior, 9).argmax() + 1 == 3


THREE = np.random.default_rng(0).normal(np.repeat([-8, 0, 8], 1000))


@pytest.mark.parametrize(
    "rows",
    [
        cmix.Observations.from_histogram(*np.histogram(THREE, np.arange(-13, 13.1, 0.5))),
        cmix.Observations(THREE, window=(np.where(np.arange(3000) % 2, -20, -30), None)),
    ],
    ids=["bins", "windows"],
)
@pytest.mark.long_except("bins")
def test_incomplete_rows_keep_their_split_merge_moves_or_say_so(rows):
    model = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(stats.geom(0.5)))
    posterior = model.fit(rows, draws=200, warmup=500, thin=2, chains=1, rng=0)
    assert posterior.settings["split_merge"] > 0
    assert frequencies(posterior, 9).argmax() + 1 == 3
    with pytest.warns(cmix.ConvergenceWarning, match="splits and merges"):
        model.fit(rows, draws=1, warmup=1, chains=1, shard_size=30 if len(rows) < 100 else 1000, rng=0)


@pytest.mark.parametrize(
    ("prior", "cure"),
    [
        (stats.poisson(2), "loc=1"),
        (stats.gamma(2), "discrete"),
        (stats.poisson, "frozen"),
        (stats.poisson(2, loc=0.5), "whole numbers"),
        (stats.geom(1e-6), "narrow it"),
        (stats.poisson(-1, loc=1), "valid"),
    ],
)
def test_priors_that_cannot_be(prior, cure):
    with pytest.raises(cmix.InputError, match=cure):
        cmix.Dirichlet(prior)
