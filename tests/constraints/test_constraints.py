import copy
import pickle

import numpy as np
import pytest
import shapely
from helpers import L_SHAPE
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special, stats

import cmix
from cmix.testing import BrokenLaw, check_constraint

PLANE = np.random.default_rng(0).uniform(-1.5, 2.5, (2000, 2))
x, y = PLANE.T


def above_diagonal(X):
    return X[:, 1] >= X[:, 0]


SHAPES = [
    (cmix.Box([0, -np.inf], [1, 2]), (x >= 0) & (x <= 1) & (y <= 2)),
    (cmix.Box(0, 1), (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)),
    (cmix.Ball([1, 0], 1.2), np.hypot(x - 1, y) <= 1.2),
    (cmix.Simplex(2), (x >= 0) & (y >= 0) & (x + y <= 1)),
    (cmix.Polytope([[1, 2], [-1, 0]], [2, 1]), (x + 2 * y <= 2) & (x >= -1)),
    (cmix.Polygon(L_SHAPE), shapely.contains_xy(shapely.Polygon(L_SHAPE), x, y)),
    (cmix.Indicator(above_diagonal), y >= x),
    (cmix.Threshold(0, 1, [1, -1]), (x - y >= 0) & (x - y <= 1)),
]
SELECTIONS = [
    (cmix.Probit(1, -2, [1, 1]), special.ndtr(-2 * (x + y - 1))),
    (cmix.Logistic(0.5, 3, [0, 2]), special.expit(3 * (2 * y - 0.5))),
    (cmix.SelectionFunction(lambda X, width: np.exp(-((X[:, 0] / width) ** 2)), width=2), np.exp(-(x**2) / 4)),
]


@pytest.mark.parametrize(("constraint", "expected"), SHAPES + SELECTIONS, ids=lambda item: type(item).__name__)
def test_each_constraint_is_what_it_says_and_conforms(constraint, expected):
    np.testing.assert_allclose(constraint.probability(PLANE), expected, atol=1e-13)
    check_constraint(constraint, dim=2)


@given(*[st.sampled_from(SHAPES)] * 3)
def test_set_algebra(first, second, third):
    (a, in_a), (b, in_b), (c, in_c) = first, second, third
    for one, same, expected in [
        (a & (b | c), (a & b) | (a & c), in_a & (in_b | in_c)),
        (~(a | b), ~a & ~b, ~(in_a | in_b)),
        (a | (a & b), ~~a, in_a),
        (a & ~a, ~(b | ~b), np.zeros(len(PLANE), dtype=bool)),
    ]:
        np.testing.assert_array_equal(one.contains(PLANE), expected)
        np.testing.assert_array_equal(same.contains(PLANE), expected)


def test_boundaries_are_inside():
    assert cmix.Interval(0, 1).contains([0, 1, 1 + 1e-12]).tolist() == [True, True, False]
    assert cmix.Ball([0.1, 0.2], 0.5).contains([[0.4, 0.6]]).all()
    assert cmix.Simplex(3).contains([[0.1, 0.2, 0.7], [0.33, 0.56, 0.11], [0, 0, 0]]).all()
    assert cmix.Polygon(L_SHAPE).contains([*L_SHAPE, (1, 1.5), (2 + 1.5e-6, 0.5)]).all()
    assert not cmix.Polygon(L_SHAPE).contains([(2 + 3e-6, 0.5), (1e100, -1e100)]).any()


@given(
    st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=3, max_size=25),
    st.sampled_from([(1, 0), (1e-9, 0), (100, 1e6), (0.03, -87.6)]),
)
def test_polygon_against_shapely(vertices, units):
    scale, offset = units
    ring = np.array(vertices, dtype=float) * scale + offset
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapely.Polygon(ring))))
    repaired = shapely.union_all(parts[shapely.area(parts) > 0])
    assume(repaired.area > 1e-3 * scale**2)
    count_table = np.random.default_rng(0).integers(-1, 26, (300, 2)) / 2
    points = np.vstack([count_table, np.random.default_rng(1).uniform(-1, 13, (700, 2))]) * scale + offset
    distance, extent = (
        shapely.distance(repaired, shapely.points(points)),
        np.ptp(np.reshape(repaired.bounds, (2, 2)), axis=0).max(),
    )
    clear = (distance < 1e-8 * extent) | (distance > 1.01e-6 * extent)
    np.testing.assert_array_equal(cmix.Polygon(ring).contains(points)[clear], distance[clear] < 1e-8 * extent)


def test_a_polygon_of_many_vertices_with_holes_and_islands():
    angle = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    ragged = shapely.Polygon(((1 + 0.2 * np.sin(300 * angle)) * np.array([np.cos(angle), np.sin(angle)])).T)
    geometry = (
        (ragged - shapely.Point(0, 0).buffer(0.5)) | shapely.Point(0, 0).buffer(0.2) | shapely.box(2, 2, 2.3, 2.4)
    )
    shapely.prepare(geometry)
    np.testing.assert_array_equal(cmix.Polygon(geometry).contains(PLANE), shapely.contains_xy(geometry, x, y))


def test_polygon_takes_every_kind_of_geometry():
    import geopandas

    halves, whole = [shapely.box(0, 0, 2, 1), shapely.box(0, 1, 1, 2)], shapely.Polygon(L_SHAPE)
    overlapping = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.box(0, 0, 1, 2)])
    for source in [
        *(whole, halves, overlapping, np.array(L_SHAPE[::-1]), whole.__geo_interface__, shapely.force_3d(whole)),
        *(shapely.GeometryCollection([*halves, shapely.Point(9, 9)]), geopandas.GeoDataFrame(geometry=halves)),
    ]:
        assert cmix.Polygon(source).geometry.equals(whole)


def test_descriptions_are_immutable_values():
    model = cmix.Mixture(cmix.GaussianNIW(kappa=stats.gamma(2)), cmix.Polygon(L_SHAPE) & ~cmix.Ball([0, 0], 1))
    assert pickle.loads(pickle.dumps(model)) == copy.deepcopy(model) == model != cmix.Mixture(cmix.GaussianNIW())
    assert repr(model) == (
        "Mixture(family=GaussianNIW(kappa=gamma(2)), "
        "constraint=(Polygon(<1 part, 7 vertices>) & ~Ball(center=[0.0, 0.0], radius=1.0)))"
    )
    with pytest.raises(AttributeError, match="immutable"):
        model.truncate = "components"


def test_unknown_parameters_are_named_apart_and_need_values():
    both = cmix.Probit(stats.norm(), 1) & cmix.Logistic(stats.norm(), -1)
    assert list(both.parameters) == ["location", "slope", "location_2", "slope_2"]
    assert both.probability([0], location=0, location_2=0) == pytest.approx(0.25)
    with pytest.raises(cmix.InputError, match="location_2 .* is unknown"):
        both.probability([0], location=0)


class AboveAverage(cmix.Constraint):
    def contains(self, X):
        return X[:, 0] >= X[:, 0].mean()


@pytest.mark.parametrize(
    ("broken", "law"),
    [
        (AboveAverage(), "rows do not affect each other"),
        (cmix.Indicator(lambda X: np.random.default_rng().random(len(X)) < 0.5), "the same point gets the same answer"),
        (cmix.SelectionFunction(lambda X: X[:, 0]), "methods return valid values"),
    ],
)
def test_the_suite_names_the_broken_law(broken, law):
    with pytest.raises(BrokenLaw) as caught:
        check_constraint(broken)
    assert caught.value.law == law
