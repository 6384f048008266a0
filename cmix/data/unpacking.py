"""A user's rows as a model takes them: points where nothing is open, and otherwise cells."""

from typing import Any

from cmix.data.cells import Cells
from cmix.data.domain import Domain
from cmix.data.observations import as_observations
from cmix.data.rows import LocalRows, Rows, match_rows, read_rows
from cmix.data.schema import Schema
from cmix.data.tables import Table


def unpack(X: Any, domain: Domain, executor: object) -> tuple[Rows | Cells, Schema, bool]:
    """The rows to fit, their schema, and whether they came in chunks."""
    if (observations := as_observations(X)) is not None:
        cells = observations._cells_under(domain.region is not None)
        if not cells.are_points or (cells.counts != 1).any():
            return cells, observations._schema, False
        X = Table(cells.lower, observations._schema)
    return read_rows(X, executor)


def unpack_query(X: Any, dim: int, fitted: Schema, domain: Domain) -> Rows | Cells:
    """Rows at which to evaluate something, with the columns, units and coordinates that were ``fitted``."""
    if (observations := as_observations(X)) is None:
        return match_rows(X, dim, fitted)
    cells = observations._matched(dim, fitted, domain.region is not None)
    return LocalRows(cells.lower) if cells.are_points else cells
