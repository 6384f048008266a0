"""Every kind of table gives the density that the same numbers give as an array."""

import subprocess
import sys

import astropy.units as u
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import shapely
from astropy.table import QTable, Table
from astropy.utils.masked import Masked
from geopandas import GeoDataFrame, GeoSeries
from scipy import stats

import cmix
from cmix.data.schema import Schema
from cmix.data.tables import as_query, read_table

ROWS = np.random.default_rng(0).normal([40, -80], [2, 3], (60, 2))
x = np.random.default_rng(1).normal(size=60)
FRAME = pd.DataFrame(ROWS, columns=["lat", "lon"])
SWAPPED = FRAME[["lon", "lat"]]
POINTS = GeoSeries(shapely.points(ROWS[:, ::-1]), crs=4326)
MERCATOR = POINTS.to_crs(3857)
BOX = GeoSeries([shapely.box(-95, 30, -65, 50)], crs=4326)


def fit(X, constraint=None, **options):
    return cmix.Mixture(cmix.GaussianNIW(), constraint).fit(X, draws=5, warmup=5, thin=1, chains=1, rng=0, **options)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-9)


@pytest.fixture(scope="module")
def named():
    return fit(FRAME)


TABLES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow table": pa.table,
    "arrow batch": pa.record_batch,
    "records": lambda frame: frame.to_records(index=False),
    "astropy": Table.from_pandas,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=2),
}


@pytest.mark.parametrize("kind", TABLES)
def test_columns_are_matched_by_name(named, kind):
    table = TABLES[kind]
    assert_close(named.logpdf(table(SWAPPED.assign(note="text"))), named.logpdf(ROWS))
    own = fit(table(FRAME))
    assert_close(own._data.points(), ROWS)
    assert_close(own.logpdf(SWAPPED), own.logpdf(ROWS))
    with pytest.raises(cmix.InputError, match=r"lacks \['lat'\]"):
        named.logpdf(table(SWAPPED.rename(columns={"lat": "height"})))


def test_every_query_is_matched(named):
    assert_close(named.logpdf_draws(SWAPPED), named.logpdf_draws(ROWS))
    assert_close(named.pdf_band(SWAPPED), named.pdf_band(ROWS))
    assert_close(named.membership(SWAPPED), named.membership(ROWS))
    assert_close(named.coclustering(SWAPPED), named.coclustering(ROWS))


def test_one_row_is_matched_by_name(named):
    rows = [
        SWAPPED.iloc[0],
        SWAPPED.assign(note="text").iloc[0],
        SWAPPED.to_records()[0],
        Table.from_pandas(SWAPPED)[0],
    ]
    for row in [*rows, pd.Series(ROWS[0]), ROWS[0]]:
        assert_close(named.logpdf(row), named.logpdf(ROWS[:1]))
    with pytest.raises(cmix.InputError, match=r"lacks \['lat'\]"):
        named.logpdf(pd.Series({"lon": -80, "height": 40}))


@pytest.mark.parametrize("kind", ["pandas", "dask"])
def test_integer_labels_are_matched(kind):
    table, frame = TABLES[kind], pd.DataFrame(ROWS)
    posterior = fit(table(frame))
    assert posterior._data.summary.names is None
    for query in (frame[[1, 0]], frame, FRAME):
        assert_close(posterior.logpdf(table(query)), posterior.logpdf(ROWS))
    with pytest.raises(cmix.InputError, match=r"lacks \[0\]"):
        posterior.logpdf(table(frame.set_axis([1, 2], axis=1)))


def test_frames_whose_labels_say_nothing_are_read_in_order(named):
    assert_close(named.logpdf(pd.DataFrame(ROWS)), named.logpdf(ROWS))
    twins = FRAME.set_axis(["a", "a"], axis=1)
    assert_close(as_query(twins, 2, ("a", "a")).values, ROWS)
    with pytest.raises(cmix.InputError, match="several columns are named 'lat'"):
        named.logpdf(pd.concat([FRAME, FRAME.lat + 1], axis=1))


@pytest.mark.parametrize(
    "X",
    [
        [1, None],
        pd.Series([1, pd.NA], dtype=object),
        pd.DataFrame({"a": pd.array([True, None], dtype="boolean")}),
        pl.Series([1, None]),
        pa.array([1, None]),
        np.ma.masked_equal([1, -999], -999),
        np.ma.array([(1,), (2,)], mask=[(False,), (True,)], dtype=[("a", int)]),
        Table({"a": np.ma.masked_equal([1, -999], -999)}),
        Masked([1, 2] * u.km, mask=[False, True]),
    ],
    ids=lambda X: type(X).__name__,
)
def test_a_missing_value_is_read_as_nan_and_refused_by_a_fit(X):
    np.testing.assert_array_equal(read_table(X).values, [[1], [np.nan]])
    with pytest.raises(cmix.InputError, match="missing or masked value.* row 1"):
        fit(X)


def test_a_masked_dask_array_is_refused():
    masked = da.ma.masked_equal(da.from_array(np.r_[x, [-999] * 10], chunks=25), -999)
    with pytest.raises(cmix.InputError, match="masked.* row 60"):
        fit(masked)
    with pytest.raises(cmix.InputError, match="masked"):
        fit(x).logpdf(masked)


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_dates_are_called_dates(kind, zone):
    with pytest.raises(cmix.InputError, match="column 'seen' of X holds dates"):
        fit(TABLES[kind](pd.DataFrame({"seen": pd.date_range("2020", periods=60, tz=zone), "x": x})))


def test_a_geodataframe_gives_the_fitted_columns_or_else_its_points(named):
    assert_close(named.logpdf(GeoDataFrame(FRAME, geometry=POINTS.translate(5, 5))), named.logpdf(ROWS))
    assert_close(named.logpdf(GeoDataFrame({"other": x}, geometry=POINTS)), named.logpdf(ROWS))
    assert_close(named.logpdf(MERCATOR), named.logpdf(ROWS))


@pytest.mark.parametrize("names", [("y", "x"), ("lat", "lon"), ("decimalLatitude", "pickup_lng"), ("NORTH", "EAST")])
def test_points_and_named_coordinates_are_matched(names):
    frame = FRAME.set_axis(names, axis=1)
    by_name, by_points = fit(frame), fit(POINTS)
    assert_close(by_name.logpdf(POINTS), by_name.logpdf(ROWS))
    assert_close(by_name.logpdf(POINTS[:2]), by_name.logpdf(ROWS[:2]))
    assert_close(by_points.logpdf(frame), by_points.logpdf(ROWS[:, ::-1]))


def test_points_are_refused_where_the_names_do_not_tell_x_from_y():
    with pytest.raises(cmix.InputError, match="which of the fit's columns .* is x"):
        fit(FRAME.set_axis(["a", "b"], axis=1)).logpdf(POINTS)


def test_points_are_reprojected_to_the_fit():
    for posterior in (fit(POINTS), fit(ROWS[:, ::-1], cmix.Polygon(BOX))):
        assert_close(posterior.logpdf(MERCATOR), posterior.logpdf(ROWS[:, ::-1]))
        assert_close(posterior.logpdf(MERCATOR[:1]), posterior.logpdf(ROWS[:1, ::-1]))
    with pytest.raises(cmix.InputError, match="row 0 of X has no place in EPSG:3857"):
        fit(MERCATOR).logpdf(MERCATOR.set_crs(4326, allow_override=True))


def test_a_polygon_reprojects_the_points_that_it_is_asked_about():
    west = cmix.Polygon(GeoSeries([shapely.box(-95, 30, -80, 50)], crs=4326))
    assert cmix.Polygon(BOX).contains(MERCATOR).all()
    np.testing.assert_array_equal(west.contains(MERCATOR), ROWS[:, 1] < -80)
    np.testing.assert_array_equal((cmix.Polygon(BOX) & ~west).contains(MERCATOR), ROWS[:, 1] > -80)


def test_systems_that_differ_are_refused():
    degrees, metres = cmix.Polygon(BOX), cmix.Polygon(BOX.to_crs(3857))
    for attempt in [
        lambda: fit(MERCATOR, degrees),
        lambda: fit(MERCATOR, ~degrees),
        lambda: fit(POINTS).probability(metres),
        lambda: degrees | metres,
        lambda: cmix.Polygon([degrees, metres]),
        lambda: cmix.Polygon(BOX, crs=3857),
    ]:
        with pytest.raises(cmix.InputError, match="CRS EPSG:.*to_crs"):
            attempt()


@pytest.mark.parametrize("crs", ["OGC:CRS84", 4269, BOX.crs.to_wkt()], ids=["CRS84", "NAD83", "WKT"])
def test_systems_that_coincide_are_accepted(crs):
    assert_close(fit(POINTS, cmix.Polygon(BOX[0], crs=crs))._data.points(), ROWS[:, ::-1])


def test_z_is_a_third_column():
    points = shapely.points(np.c_[ROWS[:, ::-1], x])
    assert_close(fit(points)._data.points(), np.c_[ROWS[:, ::-1], x])
    assert cmix.Polygon(BOX).contains(points).all()
    with pytest.raises(cmix.InputError, match="have a Z.*force_2d"):
        fit(points, cmix.Polygon(BOX))


def test_units_are_converted():
    posterior, metres = fit(x * u.km), (x * u.km).to(u.m)
    for query in (metres, x * u.km, da.from_array(metres, chunks=25, asarray=False)):
        assert_close(posterior.logpdf(query), posterior.logpdf(x))
    with pytest.raises(cmix.InputError, match="is in 's', but the fit's was in 'km'"):
        posterior.logpdf(x * u.s)
    with pytest.raises(cmix.InputError, match="list of quantities"):
        posterior.logpdf([1 * u.km, 1 * u.m])
    assert_close(as_query([1000, 2000] * u.m, 2, Schema(units=("km", "m"))).values, [[1, 2000]])


@pytest.mark.parametrize("table", [Table, QTable])
def test_each_column_has_its_own_unit(table):
    posterior = fit(table({"far": ROWS[:, 0] * u.km, "long": ROWS[:, 1] * u.h}))
    query = table({"long": 60 * ROWS[:, 1] * u.min, "far": 1000 * ROWS[:, 0] * u.m})
    assert_close(posterior.logpdf(query), posterior.logpdf(ROWS))


@pytest.mark.parametrize(
    ("X", "constraint", "query"),
    [
        (pd.DataFrame(ROWS), None, pd.DataFrame(ROWS)[[1, 0]]),
        (x * u.km, cmix.Interval(-1, 1), 1000 * x * u.m),
        (POINTS, cmix.Polygon(BOX), MERCATOR),
    ],
    ids=["labels", "units", "crs"],
)
def test_the_schema_survives_dropped_rows_and_saving(tmp_path, X, constraint, query):
    posterior = fit(X, constraint, outside="drop")
    posterior.save(tmp_path / "fit.cmix")
    again = cmix.load(tmp_path / "fit.cmix")
    assert_close(again.logpdf(query), posterior.logpdf(read_table(X).values))
    assert getattr(again.model.constraint, "crs", None) == getattr(constraint, "crs", None)


def test_reading_an_array_imports_no_library_of_tables():
    heavy = {"pandas", "polars", "pyarrow", "dask", "astropy", "pyproj", "geopandas"}
    code = f"import sys, cmix; cmix.Interval(0, 1).contains([0.5]); assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_coclustering_calibration_and_reloaded_rows_are_matched(tmp_path):
    metres = 1000 * x * u.m
    posterior = fit(x * u.km)
    assert_close(posterior.coclustering(metres), posterior.coclustering(x))
    model = cmix.SelectionModel(cmix.Normal(), cmix.Probit())
    selected = model.fit(x * u.km, calibration=(metres, stats.norm()), draws=5, warmup=5, chains=1, rng=0)
    assert_close(selected._data.calibration[0][:, 0], x)
    fit(FRAME).save(tmp_path / "fit.cmix")
    assert_close(cmix.load(tmp_path / "fit.cmix", data=dd.from_pandas(SWAPPED))._data.points(), ROWS)
