"""Reading and checking each argument of ``Observations``."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmix.data.cells import Ends, Flags
from cmix.data.schema import Schema, column_label
from cmix.data.tables import MAX_MAGNITUDE, read_table
from cmix.description import Array
from cmix.errors import InputError
from cmix.resources import check_memory

#: Whole numbers add exactly in double precision up to 9e15.
_MOST_COPIES = 1e15


def _refuse(wrong: Flags, schema: Schema, values: Array, message: str) -> None:
    """Raise for the first wrong cell. ``message`` has a {where} and may have a {value}."""
    if wrong.any():
        row, j = np.argwhere(wrong)[0]
        raise InputError(message.format(where=f"row {row}, {column_label(schema.names, j)}", value=values[row, j]))


def read_values(values: ArrayLike) -> tuple[Ends, Schema]:
    table, schema = read_table(values, "values")
    table = np.array(table, dtype=float)
    cure = "rescale the column, or use Observations.censored for a value beyond a limit"
    _refuse(np.abs(table) > MAX_MAGNITUDE, schema, table, "values has {value:g} in {where}: " + cure)
    return Ends(np.where(np.isnan(table), -np.inf, table), np.where(np.isnan(table), np.inf, table)), schema


def read_ends(lower: ArrayLike | None, upper: ArrayLike | None) -> tuple[Ends, Schema]:
    given = {"lower": -np.inf if lower is None else lower, "upper": np.inf if upper is None else upper}
    tables = [read_table(end, name) for name, end in given.items()]
    largest, schema = max(tables, key=lambda table: table.values.size)
    # Ends in two columns called "lower" and "upper" do not name the quantity.
    if largest.shape[1] == 1 and len({table.schema.labels for table in tables} - {None}) > 1:
        schema = Schema(units=schema.units)
    low, high = (read_like(name, end, largest.shape, schema) for name, end in given.items())
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    _refuse(low > high, schema, low, "the ends of {where} are in the wrong order (lower is {value:g}): swap them")
    _refuse((low == np.inf) | (high == -np.inf), schema, low, "both ends of {where} are {value:g}: correct either")
    for end in (low, high):
        huge = np.isfinite(end) & (np.abs(end) > MAX_MAGNITUDE)
        _refuse(huge, schema, end, "an end of {where} is {value:g}: rescale the column, or use inf for no end")
    return Ends(low, high), schema


def read_like(name: str, given: Any, shape: tuple[int, ...], schema: Schema) -> Array:
    """One number for each cell, from one for each cell, column or row, or one for all."""
    table, own = read_table(given, name)
    table, units = np.asarray(table, dtype=float), own.units
    if own.names and schema.names and table.shape[1] == shape[1] and schema.is_among(own.names):
        order = schema.positions(own.names, shape[1])
        table, units = table[:, order], units and tuple(units[j] for j in order)
    if table.shape == (shape[1], 1) and np.ndim(given) == 1:
        table = table.T
    if table.shape[0] not in (1, shape[0]) or table.shape[1] not in (1, shape[1]):
        raise InputError(
            f"{name} has shape {np.shape(given)}, but there are {shape[0]} rows of {shape[1]} column(s): "
            "give one for each cell, one for each column, or one for all"
        )
    units = units and units * (shape[1] // len(units))
    return np.array(schema.from_units(np.broadcast_to(table, shape), units))


def read_mask(name: str, given: ArrayLike | None, ends: Ends, schema: Schema) -> Flags:
    flags = read_like(name, 0 if given is None else given, ends.lower.shape, schema)
    message = name + " has {value:g} in {where}, but is a mask: give True where the value is censored, and else False"
    _refuse((flags != 0) & (flags != 1) & ~ends.free, schema, flags, message)
    return np.asarray((flags == 1) & ~ends.free)


def read_window(window: Any, ends: Ends, schema: Schema) -> Ends:
    shape = ends.lower.shape
    if window is None:
        window = (None, None)
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise InputError("window must be a pair, (lower, upper): use -inf or inf for a side with no limit")
    seen = Ends(
        read_like("the window's lower end", -np.inf if window[0] is None else window[0], shape, schema),
        read_like("the window's upper end", np.inf if window[1] is None else window[1], shape, schema),
    )
    _refuse(
        np.isnan(seen.lower) | np.isnan(seen.upper),
        schema,
        seen.lower,
        "the window of {where} has a NaN: use -inf or inf",
    )
    _refuse(seen.lower > seen.upper, schema, seen.lower, "the window of {where} has its ends in the wrong order")
    return Ends(seen.lower[:, :0], seen.upper[:, :0]) if seen.free.all() else seen


def read_counts(counts: ArrayLike | None, n: int) -> Array:
    times = read_like("counts", 1 if counts is None else counts, (n, 1), Schema())[:, 0]
    if (wrong := ~(np.isfinite(times) & (times >= 0) & (times == np.floor(times)))).any():
        raise InputError(
            f"counts has {times[wrong.argmax()]:g} in row {wrong.argmax()}, but must be whole numbers from 0: "
            "give how many times each row occurred. A survey weight or a density is not a count, and has no likelihood"
        )
    if times.sum() > _MOST_COPIES:
        raise InputError(f"counts add up to {times.sum():g}, and the limit is {_MOST_COPIES:g}: divide them")
    return times


def read_errors(sd: ArrayLike | None, covariance: ArrayLike | None, ends: Ends, schema: Schema) -> Array:
    """Each row's packed error covariance, or no columns if there are no errors."""
    n, dim = ends.lower.shape
    if sd is not None and covariance is not None:
        raise InputError("give the errors as sd or as covariance, and not both")
    if sd is None and covariance is None:
        return np.zeros((n, 0))
    check_memory(4 * n * dim * dim, "the rows' errors", "fit fewer rows or columns")
    rows, columns = np.tril_indices(dim)
    if covariance is None:
        spread = read_like("sd", sd, (n, dim), schema)
        spread[np.isnan(spread) & ends.free] = 0
        message = "sd has {value:g} in {where}, but an error must be finite and not negative: use 0 for an exact value"
        _refuse(~((spread >= 0) & (spread < 1e70)), schema, spread, message)
        error = np.where(rows == columns, spread[:, rows] ** 2, 0)
    else:
        error = _covariances(covariance, ends.free, schema)[:, rows, columns]
    return error if error.any() else np.zeros((n, 0))


def _covariances(given: Any, missing: Flags, schema: Schema) -> Array:
    (n, dim), shape = missing.shape, np.shape(given)
    if shape not in ((dim, dim), (n, dim, dim), (1, dim, dim)) and not (dim == 1 and shape in ((), (n,), (n, 1))):
        raise InputError(
            f"covariance has shape {shape}, but must be ({n}, {dim}, {dim}), or ({dim}, {dim}) for all rows alike"
        )
    flat, own = read_table(given if len(shape) < 3 else np.reshape(given, (-1, dim)), "covariance")
    if own.units is not None and schema.units is not None:
        raise InputError("covariance has a unit of its own: give bare numbers, in the squares of the values' units")
    square = np.array(np.broadcast_to(np.reshape(flat, (-1, dim, dim)), (n, dim, dim)), dtype=float)
    square[np.isnan(square) & (missing[:, :, None] | missing[:, None, :])] = 0
    variance = np.diagonal(square, axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        unit = np.sqrt(np.where(variance > 0, variance, 1))
        correlation = square / unit[:, :, None] / unit[:, None, :]
        exact = variance == 0
        good = ((np.abs(square) < 1e140) & (np.abs(correlation - correlation.mT) < 1e-6)).all(axis=(1, 2))
    good &= ~(exact[:, :, None] & (square != 0)).any(axis=(1, 2))
    good[good] = np.linalg.eigvalsh(correlation[good] + exact[good, :, None] * np.eye(dim))[:, 0] > 1e-14
    if not good.all():
        raise InputError(
            f"the error covariance of row {good.argmin()} is not symmetric and positive definite: check its "
            "correlations, and give an exact column a row and a column of zeros"
        )
    return square
