"""Marginals, conditionals and outlined regions, against sums of the joint density and against scipy."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import L_SHAPE, QUICK, l_points
from scipy import stats

import cmix
from cmix.densities import integrals

pytestmark = [
    pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::cmix.IdentifiabilityWarning"),
    pytest.mark.filterwarnings("ignore::cmix.ThresholdWarning"),
]
SHORT = QUICK | {"draws": 15, "n_jobs": 1}
WIDTH = 2 / 1000
GRID = WIDTH * (np.arange(1000) + 0.5)


class TwoNormals(cmix.ComponentFamily):
    """Two independent normals with sd 0.3, in NumPy, so with no way to integrate a column."""

    def statistics(self, X):
        return np.column_stack([np.ones(len(X)), X])

    def natural(self, parameters):
        return np.column_stack([-(parameters["mean"] ** 2).sum(axis=1) / 2, parameters["mean"]]) / 0.09

    def log_base(self, X):
        return stats.norm.logpdf(X, 0, 0.3).sum(axis=1)

    def draw_posterior(self, totals, rng):
        precision = 4 + totals[:, :1] / 0.09
        return {"mean": rng.normal((4 + totals[:, 1:] / 0.09) / precision, precision**-0.5)}

    def draw(self, parameters, rng):
        return rng.normal(parameters["mean"], 0.3)


@cache
def fitted(name):
    X, region = pd.DataFrame(l_points(), columns=["a", "b"]), cmix.Polygon(L_SHAPE)
    if name == "hole":
        region = region & ~cmix.Box([0.4, 0.2], [0.8, 0.7])
    if name == "selection":
        return cmix.SelectionModel(cmix.GaussianNIW(), region & cmix.Probit(None, 2.0, [1, 1])).fit(X, **SHORT)
    family = TwoNormals() if name == "numpy" else cmix.GaussianNIW()
    options = {"components": {"truncate": "components"}, "background": {"background": 0.2}}
    model = cmix.Mixture(family, region, **options.get(name, {}))
    return model.fit(X[region.contains(X)], **SHORT)


@cache
def free():
    X = np.random.default_rng(0).multivariate_normal([0, 5, -3], [[1, 1, 0], [1, 4, -1], [0, -1, 2]], 60)
    return cmix.SelectionModel(cmix.GaussianNIW(), cmix.Box([-9, -9, -20], [9, 20, 1])).fit(X[X[:, 2] < 1], **SHORT)


def along(a):
    return np.column_stack([np.full(len(GRID), a), GRID])


NAMES = ["mixture", "components", "hole", "selection", "numpy", "background"]


@pytest.mark.parametrize("name", NAMES)
def test_a_marginal_is_the_sum_of_the_joint_density(name):
    posterior, x = fitted(name), np.array([0.01, 0.3, 0.6, 0.99, 1.01, 1.5, 1.99])
    marginal = posterior.marginal("a")
    sums = np.stack([WIDTH * np.exp(posterior.logpdf_draws(along(a))).sum(axis=2).ravel() for a in x], axis=1)
    assert marginal.pdf(x) == pytest.approx(sums.mean(axis=0), rel=0.01)
    assert np.array(marginal.pdf_band(x, 0.8)) == pytest.approx(np.quantile(sums, [0.1, 0.9], axis=0), rel=0.03)
    assert marginal.pdf([-0.1, 2.1]).tolist() == [0, 0]


@pytest.mark.parametrize("name", ["mixture", "hole"])
def test_a_marginal_cdf_is_the_sum_of_the_joint_density(name):
    posterior, centres = fitted(name), (np.arange(200) + 0.5) / 100
    joint = posterior.pdf(np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2)).reshape(200, 200)
    marginal = posterior.marginal(1)
    assert marginal.cdf(centres + 0.005) == pytest.approx(joint.sum(axis=1).cumsum() / joint.sum(), abs=0.002)
    assert marginal.cdf(marginal.quantile([0.1, 0.7])) == pytest.approx([0.1, 0.7])
    assert stats.kstest(marginal.sample(3000, rng=0), marginal.cdf).pvalue > 0.001


@pytest.mark.parametrize(("name", "a"), [("mixture", 1.5), *[(name, 0.6) for name in NAMES[1:]]])
@pytest.mark.long_except("mixture-1.5", "selection-0.6", "background-0.6")
def test_a_conditional_is_the_normalised_slice(name, a):
    posterior = fitted(name)
    conditional, draws = posterior.conditional({"a": a}), np.exp(posterior.logpdf_draws(along(a))).reshape(30, -1)
    expected = draws.mean(axis=0) / (WIDTH * draws.mean(axis=0).sum())
    assert conditional.pdf(GRID) == pytest.approx(expected, rel=0.002)
    assert conditional.cdf(GRID + WIDTH / 2) == pytest.approx(WIDTH * expected.cumsum(), abs=0.0005)
    band = np.quantile(draws / (WIDTH * draws.sum(axis=1, keepdims=True)), [0.1, 0.9], axis=0)
    assert np.array(conditional.pdf_band(GRID, 0.8)) == pytest.approx(band, rel=0.02)
    points = conditional.sample(2000, rng=0)
    assert (conditional.pdf(points) > 0).all()
    assert stats.kstest(points, conditional.cdf).pvalue > 0.001


@pytest.mark.parametrize("route", ["gaussian", "cells", "nodes"])
def test_every_way_to_integrate_agrees_with_scipy(route, monkeypatch):
    posterior = pickle.loads(pickle.dumps(free()))
    if route == "cells":
        monkeypatch.setattr(integrals, "EXACT", integrals.EXACT[2:])
        monkeypatch.setattr(integrals, "SAMPLED", integrals.SAMPLED[1:])
    if route == "nodes":
        monkeypatch.setattr(integrals, "EXACT", [integrals.ByNodes(False)])
        monkeypatch.setattr(integrals, "SAMPLED", [integrals.ByNodes(True)])
    mean, covariance = posterior.draws["mean"].reshape(-1, 3), posterior.draws["covariance"].reshape(-1, 3, 3)

    def expected(columns, points):
        laws = [
            stats.multivariate_normal(m[columns], c[np.ix_(columns, columns)])
            for m, c in zip(mean, covariance, strict=True)
        ]
        return np.mean([law.pdf(points) for law in laws], axis=0)

    points, rel = np.array([[-3, 0.5], [-1, -1], [-5, 1]]), 0.01 if route == "nodes" else 1e-9
    assert posterior.marginal([2, 0], latent=True).pdf(points) == pytest.approx(expected([2, 0], points), rel=rel)
    conditional = posterior.conditional({0: 1.0}, latent=True)
    given = expected([2, 0], [[-2, 1], [-4, 1]]) / expected([0], [1.0])
    assert conditional.marginal(1).pdf([-2, -4]) == pytest.approx(given, rel=rel)
    sample = posterior.conditional({0: 1.0}).sample(2000, rng=0)
    assert sample[:, 1].max() < 1
    assert stats.kstest(sample[:, 0], posterior.conditional({0: 1.0}).marginal(0).cdf).pvalue > 0.001


def test_an_integral_that_fails_says_so():
    X = np.random.default_rng(0).normal(0, 0.1, (200, 5)) + np.random.default_rng(1).normal(0, 1, (200, 1))
    posterior = cmix.SelectionModel(cmix.GaussianNIW(), cmix.Ball(np.zeros(5), 9)).fit(X, **SHORT)
    with pytest.warns(cmix.MassWarning, match="could not be integrated to 1%"):
        posterior.marginal(0).pdf(np.linspace(4.1, 4.5, 5))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: p.conditional({"a": 2.5}), "outside the region"),
        (lambda p: p.conditional({"a": 1, "b": 1}), "every column"),
        (lambda p: p.conditional({"a": np.nan}), "finite"),
        (lambda p: p.conditional([0, 1.0]), "dict"),
        (lambda p: p.marginal("c"), "one of the names"),
        (lambda p: p.marginal([0, "a"]), "only once"),
        (lambda p: p.marginal([]), "at least one"),
        (lambda p: p.cdf(1.0), "one column"),
        (lambda p: p.quantile_draws(0.5), "one column"),
        (lambda p: p.plot(regions=[50]), "between 0 and 1"),
    ],
)
def test_a_bad_question_names_its_cause(ask, message):
    with pytest.raises(cmix.InputError, match=message):
        ask(fitted("mixture"))


def test_a_condition_between_two_islands_is_outside():
    region, X = cmix.Box([0, 0], [0.7, 2]) | cmix.Box([1, 0], [2, 1]), l_points()
    posterior = cmix.Mixture(cmix.GaussianNIW(), region).fit(X[region.contains(X)], **SHORT)
    assert posterior.marginal(0).pdf([0.8]) == 0
    with pytest.raises(cmix.InputError, match="outside the region"):
        posterior.conditional({0: 0.8})


def test_a_map_outlines_the_regions_that_hold_the_mass():
    posterior = fitted("mixture")
    ax, density = posterior.plot(regions=True, data=False), posterior.pdf(posterior.sample(40_000, rng=1))
    levels = [lines.levels[0] for lines in ax.collections if hasattr(lines, "levels")]
    assert [(density >= level).mean() for level in levels] == pytest.approx([0.5, 0.9], abs=0.012)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["50%", "90%"]


def test_marginals_of_every_size_are_drawn():
    assert fitted("hole").conditional({"a": 0.6}).plot().get_title() == "given a = 0.6"
    assert free().conditional({1: 5}).plot(regions=True).get_xlabel() == "x[0]"
    assert free().marginal([2, 1, 0]).plot(regions=[0.8]).shape == (3, 3)
