"""Whatever stands beside the rows is matched to them by its labels."""

import warnings

import astropy.units as u
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from astropy.table import QTable
from helpers import QUICK, assert_same_draws, line_points
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

import cmix
from cmix import Observations
from cmix.data.beside import row_labels, row_order

pytestmark = pytest.mark.filterwarnings("error::cmix.DataWarning")

FRAME = pd.DataFrame({"a": [1.0, 2, 3, 4], "b": [100.0, 200, 300, 400]})
MANY = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)) * [1, 100], columns=["a", "b"])
SHORT, MODEL = QUICK | {"draws": 2, "warmup": 2}, cmix.Mixture(cmix.GaussianNIW())


def sd_of(rows):
    return np.sqrt(rows._cells.variance)


def assert_same_rows(rows, expected):
    assert_allclose(rows._cells.table(), expected._cells.table(), rtol=1e-12)


#: Each argument that can stand beside a table of values v, with a table that suits it.
ARGUMENTS = {
    "sd": (lambda v, x: Observations(v, sd=x), lambda v: v / 7),
    "upper": (lambda v, x: Observations(lower=v, upper=x), lambda v: 1.5 * v),
    "window": (lambda v, x: Observations(v, window=(x, inf)), lambda v: np.minimum(v, 1.1)),
    "clipped": (lambda v, x: Observations.clipped(v, upper=x), lambda v: np.minimum(v, 2.3)),
    "right": (lambda v, x: Observations.censored(v, right=x), lambda v: v > 1.2),
}


@st.composite
def tables(draw):
    """Distinct values, with labels of some kind for their rows and their columns."""
    n, dim = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    values = 0.3 + 0.4 * np.reshape(draw(st.permutations(range(n * dim))), (n, dim))
    index = draw(st.sampled_from([range(4), [7, 3, 9, 1], list("wxyz"), pd.date_range("2020", periods=4)]))
    columns = draw(st.sampled_from([range(3), [2, 0, 1], list("abc")]))
    return pd.DataFrame(values, index[:n], columns[:dim])


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.long_except("right", "upper")
@given(tables(), st.data())
def test_shuffling_an_arguments_rows_or_columns_changes_nothing(name, values, data):
    read, make = ARGUMENTS[name]
    rows, columns = (data.draw(st.permutations(range(size))) for size in values.shape)
    expected = read(values.to_numpy(), make(values.to_numpy()))
    assert_same_rows(read(values, make(values).iloc[rows, columns]), expected)


@pytest.mark.parametrize("name", ["sd", "upper", "window", "clipped"])
@pytest.mark.long_except("clipped")
@given(tables(), st.data())
def test_changing_an_arguments_units_changes_nothing_or_is_refused(name, values, data):
    (read, make), names = ARGUMENTS[name], list(map(str, values))
    values = values.to_numpy()
    units = data.draw(st.lists(st.sampled_from([u.km, u.m, u.pc, u.s]), min_size=len(names), max_size=len(names)))
    columns = [(x * u.km).to(unit) if unit != u.s else x * unit for x, unit in zip(make(values).T, units, strict=True)]
    table, argument = QTable(values * u.km, names=names), QTable(columns, names=names)[names[::-1]]
    if u.s in units:
        with pytest.raises(cmix.InputError, match="is in 's'"):
            read(table, argument)
    else:
        rows, expected = read(table, argument), read(values, make(values))
        assert_same_rows(rows, expected)
        assert_array_equal(rows._cells.ends.open, expected._cells.ends.open)


@given(tables(), st.data())
def test_shuffling_counts_and_covariances_changes_nothing(values, data):
    (n, dim), labels = values.shape, values.columns
    counts = pd.Series(np.arange(n), values.index)
    covariance = pd.DataFrame(np.diag(np.arange(1.0, dim + 1)) + np.outer(range(dim), range(dim)), labels, labels)
    rows, down, across = (data.draw(st.permutations(range(size))) for size in (n, dim, dim))
    assert_same_rows(
        Observations(values, counts=counts.iloc[rows], covariance=covariance.iloc[down, across]),
        Observations(values.to_numpy(), counts=counts.to_numpy(), covariance=covariance.to_numpy()),
    )


def test_sorted_values_keep_their_own_flags_and_counts():
    f = pd.DataFrame({"value": [3.0, 1, 2], "below": [True, False, False], "n": [5, 6, 7]})
    rows = Observations.censored(f.value.sort_values(), left=f.below, counts=f.n)
    assert rows.lower.ravel().tolist() == [1, 2, -inf] and rows.counts.tolist() == [6, 7, 5]


def test_xarray_coordinates_are_row_labels():
    values = xr.DataArray([1.0, 2, 3], coords={"site": list("xyz")})
    assert sd_of(Observations(values, sd=values[::-1] / 2)).ravel().tolist() == [0.5, 1, 1.5]


@pytest.mark.parametrize("n", [2, 4])
def test_a_series_over_the_columns_is_matched_by_label(n):
    rows = Observations.clipped(FRAME[:n], upper=pd.Series({"b": 200, "a": 3}), sd=pd.Series({"b": 10, "a": 0.1}))
    assert_array_equal(np.isinf(rows.upper), FRAME[:n] >= [3, 200])
    assert_allclose(sd_of(rows), [[0.1, 10]] * n)


@pytest.mark.parametrize("labels", [["a", "b"], [0, 1]])
@pytest.mark.parametrize("as_frame", [True, False])
def test_an_argument_for_one_column_leaves_the_others_alone(labels, as_frame):
    frame = FRAME.set_axis(labels, axis=1)
    b = frame[labels[1:]] if as_frame else frame[labels[1]]
    rows = Observations.censored(frame, right=b >= 300, sd=b / 10, window=(b - 1, inf), selected_on="true")
    assert_array_equal(np.isinf(rows.upper), [inf, 300] <= FRAME)
    assert_allclose(sd_of(rows), FRAME * [0, 0.1])
    assert_array_equal(rows._cells.opens, FRAME - [inf, 1])


def test_what_names_no_column_holds_for_all_or_goes_by_position():
    assert_allclose(sd_of(Observations(FRAME, sd=FRAME.a.rename("error"))), FRAME[["a", "a"]])
    assert_allclose(sd_of(Observations(FRAME, sd=FRAME.add_prefix("e_"))), FRAME)
    assert_allclose(sd_of(Observations(FRAME, sd=pd.Series([1, 2]))), [[1, 2]] * 4)


@pytest.mark.parametrize(
    ("values", "arguments", "message", "expected"),
    [
        (FRAME.a[2:], {"sd": pd.Series([1, 2])}, "different indexes.*to_numpy", [[1], [2]]),
        (np.ones((2, 2)), {"sd": [0.1, 3]}, r"\(1, 2\).*\(2, 1\)", [[0.1, 3]] * 2),
        (FRAME, {"sd": FRAME.set_axis(["b", "c"], axis=1)}, "paired by position", FRAME),
        (pd.DataFrame(np.ones((3, 2))), {"sd": pd.DataFrame([1, 1, 1])}, "one column 0", np.ones((3, 2))),
        (np.ones(4), {"sd": FRAME.a, "counts": FRAME.a[::-1]}, "different orders", FRAME[["a"]]),
        (np.ones(2), {"sd": [1, 2] * u.km}, "has no unit", [[1], [2]]),
    ],
)
def test_an_argument_with_two_meanings_goes_by_position_with_a_warning(values, arguments, message, expected):
    with pytest.warns(cmix.DataWarning, match=message):
        assert_allclose(sd_of(Observations(values, **arguments)), expected)


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        (FRAME.a.set_axis([0, 0, 1, 1]), {"sd": FRAME.a.set_axis([0, 1, 0, 1])}, "some of them repeat"),
        (FRAME, {"sd": FRAME[["b", "a"]].add_suffix("_err")}, "another order"),
        (FRAME, {"sd": FRAME[["b", "b"]]}, "several columns are named 'b'"),
        (FRAME, {"sd": FRAME[:3]}, "sd has shape"),
        (FRAME, {"sd": np.ma.masked_equal([1, 2], 2)}, "sd has nan"),
        (FRAME, {"window": np.eye(2)}, "must be a pair"),
        ([np.timedelta64(1, "D"), np.timedelta64(36, "h"), None], {}, "timedelta64"),
    ],
)
def test_what_cannot_be_right_is_refused(values, arguments, message):
    with pytest.raises(cmix.InputError, match=message):
        Observations(values, **arguments)


def test_picked_rows_keep_their_labels():
    rows = Observations(FRAME.set_axis(list("wxyz")))
    picked, sites = rows[[3, 1]], pd.Series(["north", "south"], ["x", "z"])
    assert sites.to_numpy()[row_order("groups", sites, row_labels(picked))].tolist() == ["south", "north"]
    assert rows[pd.Series([True, False, False, False], list("zyxw"))].lower.tolist() == [[4, 400]]


def test_ends_with_different_names_do_not_name_the_quantity():
    posterior = MODEL.fit(Observations(lower=MANY.add_suffix("_low"), upper=(MANY + 1).add_suffix("_high")), **SHORT)
    assert_array_equal(posterior.logpdf(MANY), posterior.logpdf(MANY.to_numpy()))
    assert Observations(lower=FRAME, upper=FRAME[["b", "a"]]).names == ("a", "b")


@pytest.mark.parametrize("pair", [np.array([0, 5]), [0, 5000] * u.m, pd.Series([0, 5]), np.array([[0] * 4, [5] * 4])])
def test_a_window_is_any_pair(pair):
    assert_same_rows(Observations(FRAME.a.to_numpy() * u.km, window=pair), Observations(FRAME.a, window=(0, 5)))


def test_dask_collections_are_read_as_their_pandas_frames():
    lazy = dd.from_pandas(MANY, npartitions=2)
    expected = Observations(FRAME, covariance=lazy.compute().cov().to_numpy())
    assert_same_rows(Observations(FRAME, covariance=lazy[["b", "a"]].cov()), expected)
    coded = MANY.assign(a=pd.Categorical(np.arange(40) % 7))
    posterior = MODEL.fit(dd.from_pandas(coded, npartitions=2), **SHORT)
    assert_array_equal(posterior._data.points(), coded.astype(float))
    with pytest.raises(cmix.InputError, match="holds text"):
        MODEL.fit(dd.from_pandas(MANY.assign(a=pd.Categorical(["1", "2"] * 20)), npartitions=2), **SHORT)


def test_a_null_among_arrows_categories_is_missing():
    table = pa.Table.from_pandas(pd.DataFrame({"code": pd.Categorical([0, 1, 2, None])}))
    for X in (table, table["code"], table.to_batches()[0], table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert Observations(X).upper.ravel().tolist() == [0, 1, 2, inf]
    with pytest.raises(cmix.InputError, match="NaN.*row 3"):
        MODEL.fit(table, **SHORT)


def test_an_index_that_arrow_stored_is_no_column():
    kept = MANY[MANY.a > -1]
    for X in (pa.Table.from_pandas(kept), pl.from_arrow(pa.Table.from_pandas(kept))):
        assert Observations(X).names == ("a", "b")
    indexed = pa.Table.from_pandas(MANY.set_index("a"))
    assert Observations(indexed).names == ("b",)
    posterior = MODEL.fit(MANY, **SHORT)
    assert_array_equal(posterior.logpdf(indexed), posterior.logpdf(MANY))


def test_a_curves_points_are_matched_too():
    x, y, yerr = (pd.Series(values) for values in line_points())
    model = cmix.OutlierModel()
    assert_same_draws(model.fit(x[::-1], y, yerr.sort_values(), **SHORT), model.fit(x, y, yerr, **SHORT))


def test_a_box_from_labelled_numbers_is_not_read_in_another_order():
    assert cmix.Box(MANY.min(), MANY.max()[::-1]) == cmix.Box(MANY.min(), MANY.max())
    box = cmix.Box(pd.Series({"b": -900, "a": -9}), inf)
    for use in (box.contains, lambda X: cmix.Mixture(cmix.GaussianNIW(), box).fit(X, **SHORT)):
        with pytest.raises(cmix.InputError, match=r"given for the columns \['b', 'a'\]"):
            use(MANY)


def test_a_flag_on_an_empty_cell_asks_for_the_limit():
    with pytest.raises(cmix.InputError, match="row 1.*limit"):
        Observations.censored([1, nan], left=[False, True])
    with warnings.catch_warnings(action="error"):
        assert Observations.censored([1, nan], left=[True, nan]).upper.ravel().tolist() == [1, inf]
