"""Turning whatever holds a user's numbers into rows and columns, or saying why that cannot be done."""

import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

from cmix.description import Array
from cmix.errors import InputError

Names = tuple[str, ...] | None
#: The square of anything larger would overflow in a sum.
MAX_MAGNITUDE = 1e140


def column_label(names: Names, j: int) -> str:
    """How a message names column ``j``."""
    return f"column {j}" if names is None else f"column {names[j]!r}"


def is_lazy(X: Any) -> bool:
    """Whether ``X`` is a Dask collection. Dask is not imported to find out."""
    return "dask" in sys.modules and type(X).__module__.partition(".")[0] in ("dask", "dask_expr")


def column_names(X: Any) -> Names:
    """The names of a frame's columns, or of a series."""
    if hasattr(X, "columns"):
        return None if all(isinstance(c, numbers.Integral) for c in X.columns) else tuple(map(str, X.columns))
    return (X.name,) if isinstance(getattr(X, "name", None), str) and X.name and not is_lazy(X) else None


def as_table(X: Any, what: str = "X") -> tuple[NDArray[Any], Names]:
    """A two-dimensional real array and its column names. A numeric array is not copied."""
    if sparse.issparse(X):
        raise InputError(f"{what} is a sparse matrix, which is not supported: pass {what}.toarray()")
    if hasattr(X, "geom_type") and hasattr(X, "geometry"):
        X = np.asarray(X.geometry)
    if hasattr(X, "collect") and hasattr(X, "collect_schema") and not hasattr(X, "to_numpy"):
        X = X.collect()
    names = column_names(X)
    if isinstance(X, shapely.Geometry):
        X = shapely.get_parts(X)
    if np.ma.is_masked(X):
        row = np.argwhere(np.atleast_1d(np.ma.getmaskarray(X) != np.zeros((), X.mask.dtype)))[0, 0]
        raise InputError(f"{what} has a masked (missing) value in row {row}: drop or fill such rows first")
    if isinstance(X, np.ndarray) and X.dtype.names and X.ndim == 1:
        names, array = X.dtype.names, _from_columns([X[name] for name in X.dtype.names], X.dtype.names, what)
    elif hasattr(X, "columns") and hasattr(X, "to_numpy"):
        columns = [X.iloc[:, j] if hasattr(X, "iloc") else X[:, j] for j in range(len(X.columns))]
        array = _from_columns([column.to_numpy() for column in columns], names, what)
    else:
        array = _from_array(X, names, what)
    if array.shape[1] == 0:
        raise InputError(f"{what} has no columns: pass one column for each coordinate")
    return array, names if names and len(names) == array.shape[1] else None


def _from_array(X: Any, names: Names, what: str) -> NDArray[Any]:
    try:
        array = np.asarray(X.to_numpy() if hasattr(X, "to_numpy") else X)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length: give every row the same columns") from None
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=object)
    if array.ndim > 2:
        raise InputError(f"{what} has shape {array.shape}, but must be (n,) or (n, columns): reshape it")
    if array.ndim == 0 and array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be an array, a list or a frame of numbers, not {X!r:.60}")
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    if array.dtype.kind in "biuf":
        return array
    if array.shape[1] == 1 and array.dtype == object and shapely.is_geometry(array).any():
        return _from_points(array[:, 0], what)
    return _from_columns(list(array.T), names, what)


def _from_points(points: NDArray[Any], what: str) -> Array:
    for row, point in enumerate(points):
        if not isinstance(point, shapely.Point) or point.is_empty:
            raise InputError(f"row {row} of {what} is {point!s:.40}, not a point: drop it, or take its centroid")
    return np.asarray(shapely.get_coordinates(points))


def _from_columns(columns: Sequence[NDArray[Any]], names: Names, what: str) -> Array:
    table = np.empty((len(columns[0]) if columns else 0, len(columns)))
    for j, column in enumerate(columns):
        label = f"{column_label(names, j)} of {what}"
        if column.ndim != 1 or column.dtype.kind in "cmMV":
            raise InputError(f"{label} holds {column.dtype} values: convert it to real numbers")
        for row, value in enumerate(() if column.dtype.kind in "biuf" else column):
            if isinstance(value, str | bytes):
                raise InputError(f"{label} holds text ({str(value)!r:.30} in row {row}): drop it or make it numeric")
            if isinstance(value, complex) or not isinstance(value, numbers.Number | np.bool_):
                raise InputError(f"{label} has the missing value {value!r:.30} in row {row}: drop or fill such rows")
        try:
            table[:, j] = column
        except OverflowError:
            raise InputError(f"{label} holds a number too large for a float: rescale it") from None
    return table


def check_finite(block: Array, names: Names, first_row: int = 0, what: str = "X") -> None:
    """Refuse NaN and infinity, naming the first place that has one."""
    if not (good := np.abs(block) <= MAX_MAGNITUDE).all():
        row, j = np.argwhere(~good)[0]
        value = block[row, j]
        problem = "NaN (a missing value)" if np.isnan(value) else "inf" if np.isinf(value) else f"{value:g}"
        cure = "rescale the column" if np.isfinite(value) else "drop or fill such rows first"
        raise InputError(f"{what} has {problem} in row {first_row + row}, {column_label(names, j)}: {cure}")


def as_query(X: Any, dim: int | None, names: Names = None) -> NDArray[Any]:
    """Rows at which to evaluate something, with the columns in the order that ``names`` gives."""
    if names and (given := column_names(X)) and hasattr(X, "columns") and not hasattr(X, "geom_type"):
        if len(given) == len(names) == 1:
            names = given
        if missing := [name for name in names if name not in given]:
            raise InputError(f"X has the columns {list(given)}, and lacks {missing}, which the fit had")
        if given != names:
            X = X[[X.columns[given.index(name)] for name in names]]
    array, _ = as_table(X)
    if dim is not None and array.shape[1] != dim:
        if array.shape == (dim, 1) and np.ndim(X) == 1:
            return array.T
        if array.size == 0:
            return np.empty((0, dim))
        raise InputError(f"X has {array.shape[1]} column(s), but {dim} are needed: pass one row for each point")
    return array


def as_points(X: Any, dim: int | None, names: Names = None) -> Array:
    """Like ``as_query``, but as checked floats."""
    points = np.asarray(as_query(X, dim, names), dtype=float)
    check_finite(points, names)
    return points
