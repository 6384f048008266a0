"""Marginals, conditionals and clusters beyond plain Gaussians, against sums of the joint density."""

import numpy as np
import pytest

import cmix

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning")
QUICK = {"draws": 20, "warmup": 40, "thin": 1, "chains": 1, "n_jobs": 1, "rng": 0}
TURN = 2 * np.pi


def column(kind, rng):
    """A family of one column, some of its values, and the nodes and weights of a rule over its support."""
    edges = {"angle": np.linspace(0, TURN, 301), "real": np.sinh(np.linspace(-6, 6, 601))}
    edges["positive"] = np.exp(edges["real"][160:-160] / 2)
    if kind in edges:
        rule = (edges[kind][1:] + edges[kind][:-1]) / 2, np.diff(edges[kind])
    else:
        rule = np.arange(11.0 if kind == "binomial" else 4), np.ones(11 if kind == "binomial" else 4)
    return *{
        "angle": (cmix.VonMises(), rng.vonmises(0.3, 3, 80) % TURN),
        "real": (cmix.NormalInverseGamma(), rng.normal(size=80)),
        "positive": (cmix.Transformed(cmix.NormalInverseGamma(), "log"), rng.lognormal(0, 0.5, 80)),
        "binomial": (cmix.BinomialBeta(10), rng.binomial(10, 0.3, 80)),
        "category": (cmix.CategoricalDirichlet(4), rng.integers(4, size=80)),
    }[kind], *rule


def check_distribution(answer, nodes, weights, density):
    bulk = np.flatnonzero(density > 0.05 * density.max())
    bulk = bulk[:: 1 + len(bulk) // 5]
    assert answer.pdf(nodes[bulk]) == pytest.approx(density[bulk], rel=0.015)
    whole = (weights == 1).all()
    below = (density * weights).cumsum() - (0 if whole else density * weights / 2)
    assert answer.cdf(nodes[bulk]) == pytest.approx(below[bulk], abs=0.005)
    median = answer.quantile(0.5)
    assert answer.cdf(median) >= 0.5 - 1e-6 >= answer.cdf(median - (1 if whole else 1e-3))


@pytest.mark.parametrize("kind", ["angle", "positive", "binomial", "category"])
def test_the_distribution_function_of_one_column(kind):
    family, x, nodes, weights = column(kind, np.random.default_rng(0))
    posterior = cmix.Mixture(family).fit(x, **QUICK)
    check_distribution(posterior, nodes, weights, posterior.pdf(nodes))


@pytest.mark.parametrize(
    ("kinds", "joint", "region"),
    [
        (("angle", "binomial"), None, None),
        (("category", "positive"), None, None),
        pytest.param(("binomial", "angle"), None, cmix.Box([1, 0], [8, TURN]), marks=pytest.mark.long),
        (("positive", "positive"), cmix.Transformed(cmix.GaussianNIW(), "log"), None),
        pytest.param(("real", "real"), cmix.GaussianDiagonal(), None, marks=pytest.mark.long),
    ],
)
def test_marginals_and_conditionals(kinds, joint, region):
    rng = np.random.default_rng(0)
    families, values, (a, b), (da, db) = zip(*(column(kind, rng) for kind in kinds), strict=True)
    X = np.column_stack(values).astype(float)
    X = X if region is None else X[region.contains(X)]
    posterior = cmix.Mixture(joint or cmix.Independent(*families), region).fit(X, **QUICK)
    table = posterior.pdf(np.stack(np.meshgrid(a, b, indexing="ij"), axis=-1).reshape(-1, 2)).reshape(len(a), len(b))
    check_distribution(posterior.marginal(0), a, da, table @ db)
    at = (table @ db).argmax()
    check_distribution(posterior.conditional({0: a[at]}), b, db, table[at] / (table[at] @ db))


def test_angles_are_taken_modulo_their_period():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(20, 28, 80), rng.normal(size=80)])
    posterior = cmix.Mixture(cmix.Independent(cmix.VonMises(24), cmix.NormalInverseGamma())).fit(X, **QUICK)
    hours = posterior.marginal(0)
    assert hours.pdf([-1, 26]) == pytest.approx(hours.pdf([23, 2]))
    assert hours.cdf([-1, 26, 24, np.inf]) == pytest.approx([*hours.cdf([23, 2]), 1, 1])
    assert posterior.conditional({0: -1}).pdf([0.5]) == pytest.approx(posterior.conditional({0: 23}).pdf([0.5]))
    alone = cmix.Mixture(cmix.VonMises(24)).fit(X[:, 0], **QUICK)
    assert alone.cdf_draws([26]) == pytest.approx(alone.cdf_draws([2]))


def test_a_marginal_of_zero_warns_unless_the_region_has_no_such_point():
    X = np.random.default_rng(0).dirichlet([2, 5, 5, 5, 5], 80)[:, :4]
    posterior = cmix.Mixture(cmix.GaussianNIW(), cmix.Simplex(4)).fit(X, **QUICK)
    with pytest.warns(cmix.MassWarning, match="given as 0 at 1 of 1"):
        posterior.marginal(0).pdf([0.99999])
    assert posterior.marginal([0, 1]).pdf([[0.7, 0.7]]) == 0


def test_a_background_has_its_own_column_and_is_no_population():
    rng = np.random.default_rng(0)
    groups = np.repeat([[3, 3], [7, 7]], [250, 150], axis=0) + rng.normal(0, 0.25, (400, 2))
    X = np.vstack([groups, rng.uniform(0, 10, (200, 2))])
    model = cmix.Mixture(cmix.GaussianNIW(), cmix.Box([0, 0], [10, 10]), background=None)
    posterior = model.fit(X, **QUICK | {"warmup": 300, "draws": 60})
    membership, background = posterior.membership(), posterior.draws["background"]
    assert membership.shape[1] == posterior.relabel().draws["weight"].shape[2] + 1
    assert membership.sum(axis=1) == pytest.approx(1)
    assert membership[:, -1].mean() == pytest.approx(background.mean(), abs=0.02)
    assert (posterior.labels() == membership.argmax(axis=1)).all()
    assert posterior.coclustering([[9, 1], [9, 1.01]])[0, 1] < 0.2

    populations = posterior.populations()
    assert populations.n == 2
    assert (populations.labels == np.repeat([0, 1, 2], [250, 150, 200])).mean() > 0.95
    assert populations.membership[:, -1] == pytest.approx(membership[:, -1], abs=1e-6)
    assert populations.shares.sum(axis=2) + background == pytest.approx(1)
    assert populations.shares.mean(axis=(0, 1)) == pytest.approx([250 / 600, 150 / 600], abs=0.04)
    assert "background" in repr(populations)
    assert list(populations.predict([[3, 3], [9, 1]])) == [0, 2]
    populations.plot()
