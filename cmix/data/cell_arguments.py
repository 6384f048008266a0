"""Reading and checking each argument of ``Observations``."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cmix.data.beside import Beside, row_labels
from cmix.data.cells import Ends, Excluded, Flags
from cmix.data.containers.frames import is_instance
from cmix.data.containers.intervals import holds_intervals, split_intervals
from cmix.data.precision import Precision
from cmix.data.schema import Schema, column_label
from cmix.data.tables import MAX_MAGNITUDE, computed, read_table
from cmix.description import Array
from cmix.errors import InputError
from cmix.resources import check_memory

#: Whole numbers add exactly in double precision up to 9e15.
_MOST_COPIES = 1e15


class Values(NamedTuple):
    """The cells, and what reads other arguments beside them."""

    ends: Ends
    excluded: Excluded
    beside: Beside


def _refuse(wrong: Flags, schema: Schema, values: Array, message: str) -> None:
    """Raise for the first wrong cell. ``message`` has a {where} and may have a {value}."""
    if wrong.any():
        row, j = np.argwhere(wrong)[0]
        raise InputError(message.format(where=f"row {row}, {column_label(schema.names, j)}", value=values[row, j]))


def read_values(values: Any) -> Values:
    """Numbers, pandas' intervals or scipy's ``CensoredData``."""
    values = computed(values)
    if is_instance(values, "scipy.stats", "CensoredData"):
        return _read_censored_data(values)
    if holds_intervals(values):
        lower, upper, excluded = split_intervals(values)
        ends, _, beside = read_ends(lower, upper)
        empty = (excluded.lower | excluded.upper) & ~ends.open
        _refuse(empty, beside.schema, ends.lower, "the interval at {value:g} in {where} is empty: close both its ends")
        return Values(ends, excluded, replace(beside, owner="values"))
    table, schema, precision = read_table(values, "values")
    table = np.array(table, dtype=float)
    cure = "rescale the column, or use Observations.censored for a value beyond a limit"
    _refuse(np.abs(table) > MAX_MAGNITUDE, schema, table, "values has {value:g} in {where}: " + cure)
    beside = Beside(table.shape, schema, row_labels(values), precision)
    return Values(_unbounded_where_nan(Ends(table, table)), Excluded.nothing(table.shape), beside)


def _unbounded_where_nan(ends: Ends) -> Ends:
    return Ends(np.where(np.isnan(ends.lower), -np.inf, ends.lower), np.where(np.isnan(ends.upper), np.inf, ends.upper))


def _read_censored_data(data: Any) -> Values:
    """scipy keeps the exact rows, then those below a value, those above one, and those between two."""
    exact, left, right, between = data._uncensored, data._left, data._right, data._interval
    ends, _, beside = read_ends(
        np.concatenate([exact, np.full(len(left), -np.inf), right, between[:, 0]]),
        np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]]),
    )
    regrouped = np.count_nonzero([len(kind) for kind in (exact, left, right, between)]) > 1
    excluded = Excluded(np.isinf(ends.upper), np.isinf(ends.lower))
    return Values(ends, excluded, replace(beside, owner="values", regrouped=bool(regrouped)))


def read_ends(lower: ArrayLike | None, upper: ArrayLike | None) -> Values:
    """The larger of the two gives the shape and the columns, and the other stands beside it."""
    given = {name: computed(end) for name, end in [("lower", lower), ("upper", upper)] if end is not None}
    tables = {name: read_table(end, name) for name, end in given.items()}
    order = sorted(tables, key=lambda name: -tables[name].values.size)
    (largest, schema, precision), other = tables[order[0]], tables[order[-1]]
    labels, dim = row_labels(given[order[0]]), largest.shape[1]
    if labels is None and other.values.shape == largest.shape:
        labels = row_labels(given[order[-1]])
    if schema.units is None and other.schema.units is not None:
        # The other end's units are found by matching it, which needs no conversion.
        units = Beside(largest.shape, schema, labels, precision, order[0]).match(order[-1], given[order[-1]], 0).units
        schema = replace(schema, units=units)
    beside = Beside(largest.shape, schema, labels, precision, order[0])
    ends, precision = beside.limits(("lower", "upper"), given.get("lower"), given.get("upper"))
    low, high = _unbounded_where_nan(ends)
    # Ends that differ only by the rounding of one of them are an exact value.
    if not precision.is_double:
        low = np.where(precision.same(low, high), high, low)
    _refuse((low == np.inf) | (high == -np.inf), schema, low, "both ends of {where} are {value:g}: correct either")
    for end in (low, high):
        huge = np.isfinite(end) & (np.abs(end) > MAX_MAGNITUDE)
        _refuse(huge, schema, end, "an end of {where} is {value:g}: rescale the column, or use inf for no end")
    # Ends in columns called "a_low" and "a_high" do not name the quantity.
    names, other_names = schema.names, other.schema.names
    if names and other_names and len(other_names) == dim and set(other_names) != set(names):
        schema = Schema(units=schema.units)
    beside = beside.renamed(schema, precision)
    return Values(Ends(low, high), Excluded.nothing(low.shape), beside)


def censor(values: Values, left: ArrayLike | None, right: ArrayLike | None) -> Values:
    """Where ``left`` the truth is below the value, and where ``right`` above it."""
    below, above = _read_mask("left", left, values), _read_mask("right", right, values)
    if (both := below & above).any():
        raise InputError(f"row {both.any(axis=1).argmax()} is censored both left and right: choose one")
    (lower, upper), excluded, beside = values
    ends = Ends(np.where(below, -np.inf, lower), np.where(above, np.inf, upper))
    return Values(ends, Excluded(excluded.lower | above, excluded.upper | below), beside)


def _read_mask(name: str, given: ArrayLike | None, values: Values) -> Flags:
    flags, ends, schema = values.beside.numbers(name, given, 0), values.ends, values.beside.schema
    message = name + " has {value:g} in {where}, but is a mask: give True where the value is censored, and else False"
    _refuse((flags != 0) & (flags != 1) & ~ends.free, schema, flags, message)
    message = name + " flags {where}, which has no value to be its limit: put the limit there, as a laboratory's "
    _refuse((flags == 1) & ends.open, schema, flags, message + "limit of detection, or clear the flag")
    return np.asarray(flags == 1)


def clip(values: Values, lower: ArrayLike, upper: ArrayLike) -> Values:
    """A value at a limit, in its own precision, stands for any at or beyond it."""
    ends, excluded, beside = values
    (least, most), precision = beside.limits(("lower", "upper"), lower, upper)
    if (wrong := ~(least < most)).any():
        raise InputError(f"the limits of row {wrong.any(axis=1).argmax()} are not in order: give lower < upper")
    below = ((ends.upper <= least) | precision.same(ends.upper, least)) & ~ends.free
    above = ((ends.lower >= most) | precision.same(ends.lower, most)) & ~ends.free & ~below
    lower = np.where(below, -np.inf, np.where(above, most, ends.lower))
    upper = np.where(above, np.inf, np.where(below, least, ends.upper))
    return Values(Ends(lower, upper), Excluded(excluded.lower & ~above, excluded.upper & ~below), beside)


def read_window(window: Any, values: Values) -> tuple[Ends, Ends]:
    """Each row's window, with no columns if no row has one, and the cells, of which those on its edge are inside."""
    ends, schema = values.ends, values.beside.schema
    lower, upper = (None, None) if window is None else _as_pair(window)
    seen, precision = values.beside.limits(("the window's lower end", "the window's upper end"), lower, upper)
    _refuse(
        np.isnan(seen.lower) | np.isnan(seen.upper),
        schema,
        seen.lower,
        "the window of {where} has a NaN: use -inf or inf",
    )
    if seen.free.all():
        return Ends(seen.lower[:, :0], seen.upper[:, :0]), ends
    if not precision.is_double:
        for edge in seen:
            ends = Ends(*(np.where(precision.same(end, edge), edge, end) for end in ends))
    return seen, ends


def _as_pair(window: Any) -> tuple[Any, Any]:
    if is_instance(window, "pandas", "Series"):
        window = window.to_numpy()
    # A square array could as well hold a pair in each row.
    is_array = isinstance(window, np.ndarray) and window.ndim > 0 and window.shape != (2, 2)
    if not (is_array or isinstance(window, tuple | list)) or len(window) != 2:
        raise InputError("window must be a pair, (lower, upper): use -inf or inf for a side with no limit")
    return window[0], window[1]


def read_counts(counts: ArrayLike | None, beside: Beside) -> Array:
    one_column = replace(beside, shape=(beside.shape[0], 1), schema=Schema(), precision=Precision((8,), (False,)))
    times = one_column.numbers("counts", counts, 1)[:, 0]
    if (wrong := ~(np.isfinite(times) & (times >= 0) & (times == np.floor(times)))).any():
        raise InputError(
            f"counts has {times[wrong.argmax()]:g} in row {wrong.argmax()}, but must be whole numbers from 0: "
            "give how many times each row occurred. A survey weight or a density is not a count, and has no likelihood"
        )
    if times.sum() > _MOST_COPIES:
        raise InputError(f"counts add up to {times.sum():g}, and the limit is {_MOST_COPIES:g}: divide them")
    return times


def read_errors(sd: ArrayLike | None, covariance: ArrayLike | None, values: Values) -> Array:
    """Each row's packed error covariance, or no columns if there are no errors."""
    ends, _, beside = values
    n, dim = beside.shape
    if sd is not None and covariance is not None:
        raise InputError("give the errors as sd or as covariance, and not both")
    if sd is None and covariance is None:
        return np.zeros((n, 0))
    check_memory(4 * n * dim * dim, "the rows' errors", "fit fewer rows or columns")
    rows, columns = np.tril_indices(dim)
    if covariance is None:
        spread = beside.errors("sd", sd)
        spread[np.isnan(spread) & ends.free] = 0
        message = "sd has {value:g} in {where}, but an error must be finite and not negative: use 0 for an exact value"
        _refuse(~((spread >= 0) & (spread < 1e70)), beside.schema, spread, message)
        error = np.where(rows == columns, spread[:, rows] ** 2, 0)
    else:
        error = _covariances(beside.square("covariance", covariance), ends.free)[:, rows, columns]
    return error if error.any() else np.zeros((n, 0))


def _covariances(given: Array, missing: Flags) -> Array:
    n, dim = missing.shape
    if len(given) not in (1, n):
        raise InputError(f"covariance has {len(given)} matrices, but there are {n} rows: give one for each, or for all")
    square = np.array(np.broadcast_to(given, (n, dim, dim)))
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
