"""The reading of what users ask of a distribution."""

import numbers
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmix.callbacks import call, function_name
from cmix.data.schema import Schema
from cmix.data.tables import as_points
from cmix.description import Array
from cmix.errors import ExtensionError, InputError

Column = int | str


def read_levels(name: str, values: ArrayLike, ends: bool = True) -> Array:
    """Probabilities as floats, in the shape given."""
    try:
        levels = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a probability or an array of them, not {values!r:.60}") from None
    if not (good := (levels >= 0) & (levels <= 1) if ends else (levels > 0) & (levels < 1)).all():
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {levels[~good].flat[0]}")
    return levels


def read_values(x: ArrayLike, schema: Schema) -> Array:
    """Values of one column, which may be huge or infinite. One number stays one number."""
    if isinstance(x, numbers.Real | list | tuple | range) or type(x) is np.ndarray:
        plain = np.asarray(x)
        if plain.dtype.kind == "f" and (far := np.abs(plain) > 1e50).any():
            finite = read_values(np.where(far, 0, plain), schema)
            return np.where(far.reshape(finite.shape), plain.reshape(finite.shape), finite)
    if isinstance(x, numbers.Real | np.ndarray) and np.ndim(x) == 0:
        return as_points(np.atleast_1d(x), 1, schema).reshape(())
    return as_points(x, 1, schema)[:, 0]


def as_given(points: Array, whole: bool) -> NDArray[np.generic]:
    """Rows as users have them: counts are integers, and one column is no axis."""
    rows = points.astype(np.int64) if whole and (np.abs(points) < 2**62).all() else points
    return rows[..., 0] if rows.shape[-1] == 1 else rows


class CheckedFunction:
    """A user's function of rows, as one from (n, column) to (n, width). ``shape`` is that of one row's value."""

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        if not callable(function):
            raise InputError(f"f must be a function of an array of rows, such as np.log, not {function!r:.60}")
        self.function, self.name = function, f"the function {function_name(function)}"
        self.shape: tuple[int, ...] | None = None

    def __call__(self, X: Array) -> Array:
        # What matters of an overflow or a NaN is said below.
        with np.errstate(all="ignore"):
            values = np.asarray(call(self.name, self.function, X[:, 0].copy() if X.shape[1] == 1 else X.copy()))
        if (
            values.dtype.kind not in "biuf"
            or values.shape[:1] != (len(X),)
            or self.shape not in (None, values.shape[1:])
        ):
            raise ExtensionError(
                f"{self.name} must return a number, or numbers of one shape, for each row, but gave {values.dtype} of "
                f"shape {values.shape} for {len(X)} rows: work on the whole array, and keep its first axis"
            )
        self.shape, flat = values.shape[1:], values.reshape(len(X), -1).astype(float, copy=False)
        if not np.isfinite(flat).all():
            row, column = np.argwhere(~np.isfinite(flat))[0]
            raise ExtensionError(
                f"{self.name} returned {'NaN' if np.isnan(flat[row, column]) else flat[row, column]} at "
                f"{X[row].tolist()}, where the density is not 0: define it there, or use within to keep to where it is"
            )
        return flat
