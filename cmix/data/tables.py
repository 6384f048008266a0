"""Turning whatever holds a user's numbers into rows and columns, or saying why that cannot be done.

Reading turns every kind of missing value into NaN, and refuses none: that is left to ``check_finite``.
"""

import datetime
import numbers
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

from cmix.data.containers.crs import crs_text
from cmix.data.containers.frames import Frame, as_frame, is_instance, series_values
from cmix.data.containers.units import Conversion
from cmix.data.precision import Precision
from cmix.data.schema import Names, Schema, as_labels, column_label
from cmix.description import Array, unit_of
from cmix.errors import InputError

#: The square of anything larger would overflow in a sum.
MAX_MAGNITUDE = 1e140


class Table(NamedTuple):
    """A two-dimensional real array, which may hold NaN, and what is known of its columns."""

    values: NDArray[Any]
    schema: Schema
    precision: Precision


def is_lazy(X: Any) -> bool:
    """Whether ``X`` is a Dask collection. Dask is not imported to find out."""
    return "dask" in sys.modules and type(X).__module__.partition(".")[0] in ("dask", "dask_expr")


def computed(X: Any) -> Any:
    """``X`` in this process, if it is a Dask collection."""
    return X.compute() if is_lazy(X) else X


def read_table(X: Any, what: str = "X") -> Table:
    """The numbers in ``X``, which messages call ``what``. A plain numeric array is not copied."""
    if isinstance(X, Table):
        return X
    if sparse.issparse(X):
        raise InputError(f"{what} is a sparse matrix, which is not supported: pass {what}.toarray()")
    X = computed(X)
    if is_instance(X, "geopandas", "GeoDataFrame", "GeoSeries") and hasattr(X, "geometry"):
        X = X.geometry.array
    if is_instance(X, "geopandas.array", "GeometryArray"):
        return _from_points(np.asarray(X), crs_text(X.crs), what)
    frame = as_frame(X, what)
    table = _from_array(X, what) if frame is None else _from_frame(frame, range(len(frame.labels)), what)
    if table.values.shape[1] == 0:
        raise InputError(f"{what} has no columns: pass one column for each coordinate")
    return table


def read_column(column: Any, name: str, what: str) -> Array:
    """The numbers in one named column of a table, as (n, 1)."""
    return _from_columns([column], (name,), what)


def _from_frame(frame: Frame, positions: Sequence[int], what: str) -> Table:
    columns = frame.take(positions)
    units = tuple(map(unit_of, columns))
    schema = Schema(as_labels(frame.labels[j] for j in positions), units if set(units) - {None} else None)
    return Table(_from_columns(columns, schema.names, what), schema, Precision.of(column.dtype for column in columns))


def _lists_quantities(X: Any) -> bool:
    if not isinstance(X, list | tuple):
        return False
    others = (item for item in X if not isinstance(item, float | int))
    return any(unit_of(item) is not None or _lists_quantities(item) for item in others)


def _from_array(X: Any, what: str) -> Table:
    if "astropy" in sys.modules and _lists_quantities(X):
        raise InputError(f"{what} is a list of quantities, whose units would be lost: pass one Quantity, or a QTable")
    name, unit = getattr(X, "name", None), unit_of(X)
    X = shapely.get_parts(X) if isinstance(X, shapely.Geometry) else series_values(X)
    try:
        array = np.asarray(X)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length: give every row the same columns") from None
    except TypeError as error:
        raise InputError(f"{what} must be an array, a list or a frame of numbers ({error})") from None
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=object)
    if array.ndim > 2:
        raise InputError(f"{what} has shape {array.shape}, but must be (n,) or (n, columns): reshape it")
    if array.ndim == 0 and array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be an array, a list or a frame of numbers, not {X!r:.60}")
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    dim = array.shape[1]
    if dim == 1 and array.dtype == object and shapely.is_geometry(array).any():
        return _from_points(array[:, 0], None, what)
    names = (name,) if isinstance(name, str) and name and dim == 1 else None
    precision = Precision.of([array.dtype] * dim)
    if not array.dtype.names and np.ma.is_masked(X):
        array = np.ma.masked_array(array, np.ma.getmask(X))
    if array.dtype.kind not in "biuf" or np.ma.is_masked(array):
        array = _from_columns(list(array.T), names, what)
    return Table(array, Schema(names, None if unit is None else (unit,) * dim), precision)


def _from_points(points: NDArray[Any], crs: str | None, what: str) -> Table:
    for row, point in enumerate(points):
        if not isinstance(point, shapely.Point) or point.is_empty:
            raise InputError(f"row {row} of {what} is {point!s:.40}, not a point: drop it, or take its centroid")
    values = shapely.get_coordinates(points, include_z=bool(shapely.has_z(points).any()))
    return Table(values, Schema(crs=crs, points=True), Precision.of([values.dtype] * values.shape[1]))


def _from_columns(columns: Sequence[Any], names: Names, what: str) -> Array:
    table = np.full((len(columns[0]) if columns else 0, len(columns)), np.nan)
    for j, column in enumerate(columns):
        label, values = f"{column_label(names, j)} of {what}", np.asarray(column)
        if values.ndim != 1:
            raise InputError(f"{label} holds several values in each row: give each a column of its own")
        if values.dtype.kind in "cmMV":
            kind = f"dates ({values.dtype})" if values.dtype.kind == "M" else f"{values.dtype} values"
            raise InputError(f"{label} holds {kind}: convert it to real numbers")
        present = ~np.broadcast_to(np.ma.getmask(column), values.shape)
        if values.dtype.kind not in "biuf":
            for row in np.flatnonzero(present):
                present[row] = _is_present(values[row], label, int(row))
        rows = slice(None) if present.all() else present
        try:
            table[rows, j] = values[rows]
        except OverflowError:
            raise InputError(f"{label} holds a number too large for a float: rescale it") from None
    return table


def _is_present(value: Any, label: str, row: int) -> bool:
    """True for a real number and False for a missing value. Anything else is refused."""
    if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex | np.timedelta64):
        return True
    if value is None or value is np.ma.masked or is_instance(value, "pandas.api.typing", "NAType", "NaTType"):
        return False
    if isinstance(value, str | bytes):
        raise InputError(f"{label} holds text ({str(value)!r:.30} in row {row}): drop it or make it numeric")
    if is_instance(value, "pandas", "Interval"):
        raise InputError(f"{label} holds intervals ({value} in row {row}): pass them as the values of Observations")
    is_date = isinstance(value, datetime.date) or is_instance(value, "astropy.time", "Time")
    kind = "dates" if is_date else f"{type(value).__name__} values"
    raise InputError(f"{label} holds {kind} ({value!s:.30} in row {row}): convert it to real numbers")


def check_finite(block: Array, names: Names, first_row: int = 0, what: str = "X") -> None:
    """Refuse NaN and infinity, naming the first place that has one."""
    if not (good := np.abs(block) <= MAX_MAGNITUDE).all():
        row, j = np.argwhere(~good)[0]
        value = block[row, j]
        problem = "NaN (a missing or masked value)" if np.isnan(value) else "inf" if np.isinf(value) else f"{value:g}"
        cure = "rescale the column" if np.isfinite(value) else "drop or fill such rows first"
        if what == "X" and np.isnan(value):
            cure += ", or pass cmix.Observations(X) if the cells are missing at random"
        raise InputError(f"{what} has {problem} in row {first_row + row}, {column_label(names, j)}: {cure}")


def as_query(X: Any, dim: int | None, fitted: Schema | Names = None) -> Table:
    """Rows at which to evaluate something, with the columns, units and coordinates that were ``fitted``."""
    schema = fitted if isinstance(fitted, Schema) else Schema(fitted)
    X = computed(X)
    X = X.to_frame().T if _is_labelled_row(X, dim, schema) else X
    frame = as_frame(X, "X", schema.labels)
    has_points = is_instance(X, "geopandas", "GeoDataFrame") and hasattr(X, "geometry")
    if frame is None or not frame.labels or (has_points and dim != 1 and not schema.is_among(frame.labels)):
        values, given, precision = read_table(X)
    else:
        values, given, precision = _from_frame(frame, schema.positions(frame.labels, dim), "X")
    units = given.units
    if given.points:
        values = schema.from_points(values, given.crs, dim)
        precision = precision.take(range(values.shape[1]))
    elif dim is not None and dim > 1 and frame is None and values.shape == (dim, 1) and np.ndim(X) == 1:
        values, units, precision = values.T, units and units * dim, precision.take([0] * dim)
    if dim is not None and values.shape[1] != dim:
        if values.size == 0:
            return Table(np.empty((0, dim)), schema, precision.take([0] * dim))
        raise InputError(f"X has {values.shape[1]} column(s), but {dim} are needed: pass one row for each point")
    conversion = Conversion(units, schema)
    return Table(conversion.values(values), schema, precision.after(conversion.changed(values.shape[1])))


def _is_labelled_row(X: Any, dim: int | None, schema: Schema) -> bool:
    """Whether ``X`` is one row of a pandas frame, whose index holds the labels of the columns."""
    if not is_instance(X, "pandas", "Series"):
        return False
    if schema.names and X.index.dtype.kind == "O" and schema.is_among(as_labels(X.index)):
        return True
    return len(X) == dim and dim != 1 and not shapely.is_geometry(X.to_numpy(dtype=object)).any()


def as_points(X: Any, dim: int | None, fitted: Schema | Names = None) -> Array:
    """Like ``as_query``, but as checked floats."""
    points = np.asarray(as_query(X, dim, fitted).values, dtype=float)
    check_finite(points, fitted.names if isinstance(fitted, Schema) else fitted)
    return points
