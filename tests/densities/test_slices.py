"""Gaussians in polygons, draw by draw, against Gauss's rule on triangles."""

from functools import cache

import numpy as np
import pytest
import shapely
from helpers import QUICK
from scipy import stats

import cmix
from cmix.densities._integrals import log_slab_sums

pytestmark = [
    pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::cmix.ThresholdWarning"),
    pytest.mark.filterwarnings("error::cmix.MassWarning"),
]
TURNS = np.linspace(0, 2 * np.pi, 400, endpoint=False)
RADII = 3 + np.sin(5 * TURNS) + 0.2 * np.random.default_rng(0).random(400)
SHAPES = {
    "holed": shapely.Polygon([(-3, -2), (9, -3), (9, 1), (1, 1.5), (1, 9), (-2, 8)], [[(0, 0), (0.6, 0.1), (0, 1)]]),
    "jagged": shapely.MultiPolygon(
        [shapely.Polygon(np.column_stack([RADII * np.cos(TURNS), RADII * np.sin(TURNS)])), shapely.box(6, 6, 9, 9)]
    ),
}
FAMILIES = {"holed": cmix.GaussianNIW(), "jagged": cmix.GaussianDiagonal()}


@cache
def fitted(name):
    X = np.random.default_rng(0).multivariate_normal([0.5, 0], [[1.5, 0.8], [0.8, 1.2]], 300)
    model = cmix.Mixture(FAMILIES[name], cmix.Polygon(SHAPES[name]), cmix.Dirichlet(2, 5.0))
    return model.fit(X, outside="drop", **QUICK | {"draws": 2, "chains": 1})


def heights(posterior, X):
    """Each draw's latent density."""
    draws = posterior.draws
    spreads = draws["covariance"][0] if "covariance" in draws else draws["sd"][0] ** 2
    return np.array(
        [
            sum(w * stats.multivariate_normal(mean, spread).pdf(X) for w, mean, spread in zip(*draw, strict=True))
            for draw in zip(draws["weight"][0], draws["mean"][0], spreads, strict=True)
        ]
    )


def gauss(n):
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def over_area(posterior, shape):
    """A fan of signed triangles from one point of the shape, each the image of a square."""
    (s, s_weights), (t, t_weights), total = gauss(48), gauss(24), 0
    for part in shapely.get_parts(shape):
        part, apex = shapely.geometry.polygon.orient(part), np.array(part.representative_point().coords[0])
        for ring in [part.exterior, *part.interiors]:
            a, b = np.array(ring.coords[:-1]) - apex, np.array(ring.coords[1:]) - apex
            X = apex + s[:, None, None, None] * (a + t[:, None, None] * (b - a))
            areas = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
            total += np.einsum("dste,s,t,e->d", heights(posterior, X), s * s_weights, t_weights, areas)
    return total


def over_length(posterior, lines):
    (t, weights), total = gauss(48), 0
    for line in shapely.get_parts(lines):
        a, b = np.array(line.coords)[[0, -1]]
        total += line.length * heights(posterior, a + t[:, None] * (b - a)) @ weights
    return total


def box(column, lower, upper, other=(-20, 20)):
    (x0, x1), (y0, y1) = [(lower, upper), other][:: 1 - 2 * column]
    return shapely.box(x0, y0, x1, y1) if lower < upper else shapely.LineString([(x0, y0), (x1, y1)])


@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("name", SHAPES)
def test_a_marginals_tails_and_hazard(name, column):
    posterior, shape, x = fitted(name), SHAPES[name], np.array([-1.9, 0.3, 2.5, 7.5])
    below, above = (
        np.transpose([over_area(posterior, shape & box(column, *ends)) for ends in pairs])
        for pairs in ([(-20, at) for at in x], [(at, 20) for at in x])
    )
    density = np.transpose([over_length(posterior, shape & box(column, at, at)) for at in x])
    marginal, whole = posterior.marginal(column), below + above
    assert (above / whole).min() < 1e-5
    np.testing.assert_allclose(marginal.sf_draws(x)[0], above / whole, rtol=0.005)
    np.testing.assert_allclose(marginal.cdf_draws(x)[0], below / whole, rtol=0.005)
    np.testing.assert_allclose(marginal.sf(x), (above / whole).mean(axis=0), rtol=0.005)
    np.testing.assert_allclose(marginal.hazard_draws(x)[0], density / above, rtol=0.005)


@pytest.mark.parametrize("column", [0, 1])
def test_a_conditional_crosses_a_hole_exactly(column):
    posterior, shape, x = fitted("holed"), SHAPES["holed"], np.array([-1.5, 0.2, 1.2, 7.5])
    above = [over_length(posterior, shape & box(column, 0.3, 0.3, (at, 20))) for at in [-20, *x]]
    found = posterior.conditional({column: 0.3}).sf_draws(x)[0]
    np.testing.assert_allclose(found, np.transpose(above[1:] / above[0]), rtol=1e-4)


@pytest.mark.parametrize("name", SHAPES)
def test_within_a_box_is_normalised_on_what_the_polygon_leaves_of_it(name):
    posterior, point = fitted(name), np.array([[0.8, -0.3], [-0.5, 0.2]])
    expected = heights(posterior, point) / over_area(posterior, SHAPES[name] & shapely.box(-1, -4, 3.5, 1.2))[:, None]
    found = posterior.within(cmix.Box([-1, -4], [3.5, 1.2])).logpdf_draws(point)[0]
    np.testing.assert_allclose(np.exp(found), expected, rtol=0.005)


def test_a_component_far_narrower_than_its_strip_is_not_missed():
    sides = np.linspace(0, 1, 101)
    slabs = np.array([sides[:-1], sides[1:], np.full(100, -1.0), np.full(100, 1.0)])
    # Its steep slope would carry it out of the slab, if it were taken at the strip's middle.
    planes = np.array([[0.5, 0.3, 0, 0, 0.1], [0.7012, 1e-6, 0.9, 100, 1e-3]])
    total = np.exp(log_slab_sums(planes, np.log([0.99, 0.01]), np.array([0, 2]), slabs, False)).sum()
    assert total == pytest.approx(0.99 * (1 - 2 * stats.norm.cdf(0, 0.5, 0.3)) + 0.01, rel=1e-6)
