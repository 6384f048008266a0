"""Data as it really comes."""

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from helpers import L_SHAPE, QUICK, assert_same_draws, l_points
from scipy import stats

import cmix

WHOLE = np.round(50 * l_points(60))
MODEL = cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, 100))
LONGER = QUICK | {"draws": 150, "warmup": 500, "thin": 3}
FORMS = {
    "list": np.ndarray.tolist,
    "pandas": lambda X: pd.DataFrame(X, columns=["a", "b"], index=np.arange(len(X))[::-1]).astype({"a": "Int32"}),
    "polars": lambda X: pl.DataFrame(X, schema=["a", "b"]),
    "shapely": shapely.points,
    "multipoint": shapely.multipoints,
    "geoseries": lambda X: geopandas.GeoSeries(shapely.points(X)),
    "geoframe": lambda X: geopandas.GeoDataFrame({"name": ["x"] * len(X)}, geometry=shapely.points(X)),
    "records": lambda X: np.rec.fromarrays(X.T, names="a,b"),
    "uint8": lambda X: X.astype(np.uint8),
    "float32": lambda X: X.astype(np.float32),
    "big-endian": lambda X: X.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "read-only": lambda X: np.broadcast_to(X, X.shape),
    "unmasked": np.ma.asarray,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_result(form):
    clean, other = MODEL.fit(WHOLE, **QUICK), MODEL.fit(FORMS[form](WHOLE), **QUICK)
    assert_same_draws(clean, other)
    np.testing.assert_array_equal(clean.logpdf(WHOLE), other.logpdf(FORMS[form](WHOLE)))


@pytest.mark.parametrize("form", [list, pd.Series, pl.Series, lambda x: x[:, None]])
def test_one_dimension_in_any_shape(form):
    assert_same_draws(MODEL.fit(WHOLE[:, 0], **QUICK), MODEL.fit(form(WHOLE[:, 0]), **QUICK))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_columns_are_matched_by_name(frame):
    posterior = MODEL.fit(frame({"a": WHOLE[:, 0], "b": WHOLE[:, 1]}), **QUICK)
    shuffled = frame({"b": WHOLE[:, 1], "note": ["x"] * 60, "a": WHOLE[:, 0]})
    np.testing.assert_array_equal(posterior.logpdf(shuffled), posterior.logpdf(WHOLE))
    np.testing.assert_array_equal(posterior.labels(shuffled), posterior.labels())


def test_the_callers_array_may_change_afterwards():
    X = WHOLE.copy()
    posterior = MODEL.fit(X, **QUICK)
    X[:] = 0
    assert_same_draws(posterior.extend(5), MODEL.fit(WHOLE, **QUICK | {"draws": 45}))


@pytest.mark.parametrize(
    ("scale", "offset"), [([1e-9, 1e-9], 0), ([1e4, 1e4], 1e9), ([1e6, 1e-6], 0), ([1e3, 1e3], 1e6)]
)
def test_a_change_of_units_shifts_the_density_by_its_jacobian(scale, offset):
    X, scale = l_points(), np.array(scale)
    # A polygon's tolerance is a distance, so only a change of units that keeps its shape keeps the same draws.
    region = cmix.Polygon if scale[0] == scale[1] else lambda corners: cmix.Box(corners.min(0), corners.max(0))
    plain = cmix.Mixture(cmix.GaussianNIW(), region(np.array(L_SHAPE))).fit(X, **QUICK)
    moved = cmix.Mixture(cmix.GaussianNIW(), region(L_SHAPE * scale + offset)).fit(X * scale + offset, **QUICK)
    np.testing.assert_allclose(moved.logpdf(X * scale + offset) + np.log(scale).sum(), plain.logpdf(X), atol=1e-4)


def awkward(name, rng):
    """A sample from N(0, 2^2) in each column, spoilt in some way."""
    X = rng.normal(0, 2, (1500, 2))
    if name == "repeated places":
        return X[:150][((X[:, None] - X[:150]) ** 2).sum(axis=2).argmin(axis=1)]
    return {"clean": X, "grid": X.round(), "one gridded column": np.column_stack([X[:, 0], X[:, 1].round()])}[name]


@pytest.mark.parametrize("name", ["clean", "grid", "one gridded column", "repeated places"])
def test_ties_do_not_collapse_the_density(name):
    rng = np.random.default_rng(0)
    posterior, fresh = cmix.Mixture(cmix.GaussianNIW()).fit(awkward(name, rng), **LONGER), rng.normal(0, 2, (2000, 2))
    assert (stats.norm.logpdf(fresh, 0, 2).sum(axis=1) - posterior.logpdf(fresh)).mean() < (
        0.2 if "places" in name else 0.02
    )
    assert name != "clean" or np.bincount(posterior.labels()).max() > 0.95 * 1500


@pytest.mark.parametrize("family", [cmix.GaussianNIW(), cmix.NormalInverseGamma(), cmix.Normal()], ids=repr)
@pytest.mark.parametrize("X", [[0.3], [0.3, 0.3], [0.0, 0.6], [0.0] * 30 + [0.1, 0.2, 0.5, 0.9]], ids=len)
def test_few_points_and_a_spike_on_the_boundary(family, X):
    posterior = cmix.Mixture(family, cmix.Interval(0, 1)).fit(X, **LONGER)
    grid = np.append(0, np.geomspace(1e-9, 1, 4000))
    assert np.trapezoid(posterior.pdf(grid), grid) == pytest.approx(1, abs=0.005)
    assert posterior.logpdf([0.7])[0] > -8


def test_more_columns_than_rows():
    X = np.random.default_rng(0).normal(size=(60, 12))
    score = cmix.Mixture(cmix.GaussianNIW()).fit(X[:6], **LONGER).logpdf(X[6:])
    assert score.mean() > 2 * stats.norm.logpdf(X[6:]).sum(axis=1).mean()


@pytest.mark.parametrize("sampler", ["stick-breaking", "crp"])
@pytest.mark.parametrize(
    "weights", [cmix.DirichletProcess(1e-4), cmix.Dirichlet(5, 1e-4), cmix.PitmanYor(1e-4, 0)], ids=repr
)
def test_a_tiny_concentration(weights, sampler):
    posterior = cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(L_SHAPE), weights).fit(
        l_points(), sampler=sampler, **LONGER
    )
    assert all(np.isfinite(draws).all() for draws in posterior.draws.values())
    assert np.median(posterior.draws["n_clusters"]) == 2


@pytest.mark.parametrize("sampler", ["stick-breaking", "crp"])
def test_counts_in_the_millions(sampler):
    rates = np.repeat([2e6, 5e6], 100)
    counts = np.random.default_rng(0).poisson(rates)
    posterior = cmix.Mixture(cmix.PoissonGamma(), cmix.Interval(lower=2e6 - 6000)).fit(
        counts, sampler=sampler, **LONGER
    )
    assert posterior.logpdf(counts).mean() == pytest.approx(
        stats.poisson.logpmf(counts, rates).mean() - np.log(2), abs=0.05
    )
