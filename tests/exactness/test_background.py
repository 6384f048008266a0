"""A share of the observations that is uniform on the region."""

import pickle

import numpy as np
import pytest
from scipy import stats

import cmix
from cmix.constraints.uniform import Uniform

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning")
SHARDED = pytest.param({"shard_size": 3, "draws": 2500}, marks=pytest.mark.long)
SQUARE = cmix.Box([0, 0], [10, 10])
CORNER = cmix.Polygon([(0, 0), (10, 0), (10, 5), (5, 5), (5, 10), (0, 10)])


def two_groups_and_noise(n, rng):
    groups = rng.normal(rng.choice([[0.3, 2.0], [7, 3]], 2 * n), 0.5)
    points = [X[CORNER.contains(X)] for X in (groups, rng.uniform(0, 10, (n, 2)))]
    return np.vstack([points[0][: 7 * n // 10], points[1][: 3 * n // 10]])


@pytest.mark.parametrize("options", [{}, {"sampler": "crp"}, SHARDED], ids=str)
@pytest.mark.parametrize("truncate", ["mixture", "components"])
@pytest.mark.long
def test_against_importance_sampling(truncate, options):
    x, at, rng = np.array([0.05, 0.1, 0.2, 0.3, 1.2, 2.4]), np.array([0.1, 1, 2.3]), np.random.default_rng(0)
    mean, weight, share = rng.normal(0.3, 0.5, (100_000, 2)), rng.dirichlet([1, 1], 100_000), rng.beta(2, 3, 100_000)
    mass = stats.norm.cdf(2.5, mean, 0.5) - stats.norm.cdf(0, mean, 0.5)
    weight /= (weight * mass).sum(axis=1, keepdims=True) if truncate == "mixture" else mass
    parts = (weight * stats.norm.pdf(np.append(x, at)[:, None, None], mean, 0.5)).sum(axis=2)
    density = share / 2.5 + (1 - share) * parts
    likelihood = density[:6].prod(axis=0) / density[:6].prod(axis=0).sum()

    family, region = cmix.Normal(stats.norm(0.3, 0.5), 0.5), cmix.Interval(0, 2.5)
    model = cmix.Mixture(family, region, cmix.Dirichlet(2), truncate, stats.beta(2, 3))
    posterior = model.fit(x, chains=1, thin=3, rng=0, n_jobs=1, **{"draws": 10_000} | options)
    error = 4 / np.sqrt(posterior.n_draws)
    assert posterior.draws["background"].mean() == pytest.approx(likelihood @ share, abs=0.25 * error)
    assert posterior.pdf(at) == pytest.approx(density[6:] @ likelihood, rel=0.6 * error)
    flat = (share / 2.5 / density[:6]) @ likelihood
    assert 1 - posterior._density.foreground(x[:, None]).mean(axis=0) == pytest.approx(flat, abs=0.25 * error)


@pytest.fixture(scope="module")
def fitted():
    X = two_groups_and_noise(1000, np.random.default_rng(0))
    model = cmix.Mixture(cmix.GaussianNIW(), CORNER, background=None)
    return X, model.fit(X, draws=100, warmup=500, chains=1, rng=0)


def test_the_share_is_recovered(fitted):
    assert fitted[1].draws["background"].mean() == pytest.approx(0.3, abs=0.02)


def test_every_answer_includes_it(fitted):
    posterior, far = fitted[1], cmix.Box([0, 7], [20, 20])
    grid = np.stack(np.meshgrid(*2 * [np.arange(0.05, 10, 0.1)]), axis=-1).reshape(-1, 2)
    pdf = posterior.pdf(grid)
    assert pdf.sum() / 100 == pytest.approx(1, abs=0.01)
    assert (pdf[~CORNER.contains(grid)] == 0).all()
    expected = pdf[far.contains(grid)].sum() / 100
    assert expected == pytest.approx(0.3 * 15 / 75, abs=0.01)
    assert posterior.probability(far).mean() == pytest.approx(expected, abs=0.002)
    points = posterior.sample(20_000, rng=0)
    assert CORNER.contains(points).all()
    assert far.contains(points).mean() == pytest.approx(expected, abs=0.007)
    assert far.contains(posterior._density.sample(np.arange(2000) % 100, True, np.random.default_rng(0))).mean() < 0.02
    assert 0.01 < posterior.predictive_check(lambda X: far.contains(X).mean(), replicates=100, rng=0).p_value < 0.99


def test_it_has_the_last_column_of_the_shares(fitted):
    X, density = fitted[0], fitted[1]._density
    shares = density.shares(np.zeros(len(density.atoms.weight), dtype=np.int64), 1)(density.kernel(), X)
    assert shares[0] / density.atoms.n_draws == pytest.approx(density.foreground(X).mean(axis=0), abs=1e-6)
    assert shares[1, :700].mean() < 0.25 * shares[1, 700:].mean()


@pytest.mark.parametrize("options", [{}, {"shard_size": 64}], ids=str)
def test_it_is_saved_pickled_and_extended(tmp_path, options):
    X = two_groups_and_noise(200, np.random.default_rng(0))
    model = cmix.Mixture(cmix.GaussianNIW(), SQUARE, background=stats.beta(2, 2))
    whole, part = (model.fit(X, draws=n, warmup=30, thin=1, chains=1, rng=0, **options) for n in (20, 10))
    part.save(tmp_path / "fit.cmix")
    for copy in (cmix.load(tmp_path / "fit.cmix"), pickle.loads(pickle.dumps(part))):
        assert np.array_equal(copy.logpdf(X), part.logpdf(X))
        assert np.array_equal(copy.extend(10).draws["background"], whole.draws["background"])


def test_counts_that_are_all_background():
    x = np.tile(np.arange(40), 5)
    model = cmix.Mixture(cmix.PoissonGamma(), cmix.Interval(upper=39.5), background=0.99)
    posterior = model.fit(x, draws=200, chains=1, rng=0)
    assert (posterior.draws["n_clusters"] == 0).any()
    assert (posterior.draws["background"] == 0.99).all()
    assert posterior.pdf(np.arange(-2, 45)).sum() == pytest.approx(1)
    assert posterior.pdf([0.5]) == 0
    assert set(posterior.sample(2000, rng=0)) == set(range(40))


@pytest.mark.parametrize(
    ("region", "dim", "whole", "volume", "tolerance"),
    [
        (cmix.Interval(0, 5) & ~cmix.Interval(1, 2.5), 1, False, 3.5, 1e-12),
        (cmix.Interval(0, 5) & ~cmix.Interval(1, 2.5), 1, True, 4, 1e-12),
        (cmix.Ball([0, 0], 2), 2, True, 13, 1e-12),
        (CORNER & ~cmix.Box([4, 4], [6, np.inf]), 2, False, 68, 1e-12),
        (cmix.Ball(np.ones(10), 2), 10, False, (4 * np.pi) ** 5 / 120, 1e-12),
        (cmix.Simplex(12), 12, False, 1 / 479_001_600, 1e-12),
        (cmix.Simplex(3) & cmix.Box(0, 0.5), 3, False, 1 / 6 - 3 / 48, 1e-8),
        (cmix.Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1]), 2, False, 2, 1e-8),
        (cmix.Ball([0, 0, 0], 1) & cmix.Box(0, 9), 3, False, np.pi / 6, 1e-3),
        (SQUARE & cmix.Indicator(lambda X: X[:, 1] < X[:, 0] ** 2 / 10), 2, False, 100 / 3, 1e-3),
    ],
)
def test_volumes(region, dim, whole, volume, tolerance):
    uniform = Uniform.on(region, -np.inf, np.inf, whole, dim)
    assert np.exp(uniform.log_volume) == pytest.approx(volume, rel=tolerance)
    points = uniform.sample(4000, np.random.default_rng(0))
    assert region.contains(points).all()
    if dim < 10:
        side = cmix.Box(-np.inf, points.mean(axis=0) + 0.1)
        assert side.contains(points).mean() == pytest.approx(uniform.probability(side), abs=0.03)


@pytest.mark.parametrize(
    ("constraint", "background", "options", "cure"),
    [
        (None, None, {}, "bounded region"),
        (cmix.Interval(lower=0), 0.1, {}, "bounded region"),
        (cmix.Probit(0, 1), 0.1, {}, "soft selection"),
        (cmix.Threshold(0, stats.norm(9, 1)), 0.1, {}, "unknown parameters"),
        (cmix.Interval(0, 9), 1, {}, r"\[0, 1\)"),
        (cmix.Interval(0, 9), stats.norm(), {}, r"\[0, 1\)"),
        (cmix.Interval(0, 9), True, {}, "must be a number"),
        (cmix.Interval(0, 9), 0.1, {"n_rejected": 3}, "leave one out"),
    ],
)
def test_what_cannot_work_is_refused(constraint, background, options, cure):
    with pytest.raises(cmix.InputError, match=cure):
        cmix.Mixture(cmix.NormalInverseGamma(), constraint, background=background).fit([1.0, 2, 4], **options)
