"""A user's rows as a model takes them: points where nothing is open, and otherwise cells.

Some of what a cell means waits for the model. An excluded end matters only to whole numbers, ends in reverse order
are an arc only for angles, and a value may be on a region's edge only in the precision in which it was recorded.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cmix.data.cells import Cells, Ends, Excluded
from cmix.data.columns import Columns
from cmix.data.containers.units import turn_in
from cmix.data.domain import Domain, onto_edges
from cmix.data.observations import SELECTED_ON, Observations, as_observations
from cmix.data.precision import Precision
from cmix.data.rows import LocalRows, Rows, read_query, read_rows
from cmix.data.schema import Names, Schema, column_label
from cmix.data.tables import Table
from cmix.errors import DataWarning, InputError, warn


def unpack(X: Any, domain: Domain, executor: object) -> tuple[Rows | Cells, Schema, bool]:
    """The rows to fit, their schema, and whether they came in chunks."""
    if (observations := as_observations(X)) is not None:
        cells, schema = _cells_under(observations, domain), observations._schema
        if not cells.are_points or (cells.counts != 1).any():
            _check_turns(schema, domain)
            return cells, schema, False
        X = Table(cells.lower, schema, observations._precision)
    rows, schema, precision, chunked = read_rows(X, executor)
    _check_turns(schema, domain)
    return _points_under(rows, precision, domain), schema, chunked


def unpack_query(X: Any, dim: int, fitted: Schema, domain: Domain) -> Rows | Cells:
    """Rows at which to evaluate something, with the columns, units and coordinates that were ``fitted``."""
    if (observations := as_observations(X)) is None:
        return _points_under(*read_query(X, dim, fitted), domain)
    cells = _cells_under(observations._matched_to(dim, fitted), domain)
    return LocalRows(cells.lower) if cells.are_points else cells


def _points_under(rows: Rows, precision: Precision, domain: Domain) -> Rows:
    if domain.region is None or precision.is_double:
        return rows
    return rows.changed(partial(onto_edges, region=domain.region, precision=precision))


def _cells_under(observations: Observations, domain: Domain) -> Cells:
    cells, names = observations._cells, observations.names
    if domain.region is not None and cells.has_errors and observations._selected_on is None:
        raise InputError(f"these rows have errors and the model has a constraint, so {SELECTED_ON}")
    columns = domain.columns(cells.dim)
    ends = _forwards(cells.ends, columns, names, "the ends of {} are")
    ends = _without_excluded(ends, observations._excluded, columns)
    if domain.region is not None:
        ends = Ends(*(onto_edges(end, domain.region, observations._precision) for end in ends))
    cells = replace(cells, lower=ends.lower, upper=ends.upper)
    if not cells.has_windows:
        return cells
    window = _forwards(cells.window, columns, names, "the window of {} has its ends")
    return replace(cells, opens=window.lower, closes=window.upper)


def _forwards(ends: Ends, columns: Columns, names: Names, subject: str) -> Ends:
    """An arc runs forward from its lower end to its upper one. Other ends must be in order."""
    reverse = ends.lower > ends.upper
    if not reverse.any():
        return ends
    if (wrong := reverse & ~(columns.periodic & np.isfinite(ends).all(axis=0))).any():
        row, j = np.argwhere(wrong)[0]
        where = subject.format(f"row {row}, {column_label(names, j)}")
        raise InputError(f"{where} in the wrong order (lower is {ends.lower[row, j]:g}): swap them")
    with np.errstate(invalid="ignore"):
        # Ends that are whole turns apart, as from 24 to 0, are one point.
        length = (ends.upper - ends.lower) % (columns.upper - columns.lower)
    return Ends(ends.lower, np.where(reverse, ends.lower + length, ends.upper))


def _without_excluded(ends: Ends, excluded: Excluded, columns: Columns) -> Ends:
    """Above 2 is 3 or more, for whole numbers. An interval that is left with none keeps a width, and is refused."""
    above, below = (side & columns.whole & np.isfinite(end) for side, end in zip(excluded, ends, strict=True))
    if not (above.any() or below.any()):
        return ends
    lower = np.where(above, np.nextafter(ends.lower, np.inf), ends.lower)
    upper = np.where(below, np.nextafter(ends.upper, -np.inf), ends.upper)
    held = (above | below) & (np.ceil(lower) <= np.floor(upper))
    return Ends(np.where(held, np.ceil(lower), lower), np.where(held, np.floor(upper), upper))


def _check_turns(schema: Schema, domain: Domain) -> None:
    """Warn where a column's unit says that a turn is not what the family takes it to be."""
    if schema.units is None:
        return
    columns = domain.columns(len(schema.units))
    for j in np.flatnonzero(columns.periodic).tolist():
        unit, period = schema.units[j], columns.upper[j] - columns.lower[j]
        if not unit:
            continue
        if (turn := turn_in(unit)) is None:
            suits, cure = not np.isclose(period, 2 * np.pi), "give VonMises the period in that unit"
        else:
            # An axis repeats twice in a turn, and other shapes more often.
            repeats = turn / period
            suits, cure = round(repeats) >= 1 and abs(repeats - round(repeats)) < 0.01, f"use VonMises({turn:g})"
        if not suits:
            warn(
                f"{column_label(schema.names, j)} of X is in {unit!r}, but is taken modulo {period:g}: {cure}, or pass "
                "bare numbers if that period is meant",
                DataWarning,
            )
