"""pandas' intervals, as ``pd.cut`` and ``IntervalIndex`` hold them, taken apart into their ends."""

import sys
from typing import Any, NamedTuple

import numpy as np

from cmix.data.cells import Excluded
from cmix.data.containers.frames import is_instance


class Intervals(NamedTuple):
    """Two tables with the labels of the original. A plain number in it is both of its own ends."""

    lower: Any
    upper: Any
    excluded: Excluded


def holds_intervals(X: Any) -> bool:
    """Whether a table, a column or a list has any interval in it."""
    if "pandas" not in sys.modules:
        return False
    pandas = sys.modules["pandas"]
    if isinstance(X, pandas.DataFrame):
        return any(holds_intervals(column) for _, column in X.items())
    kind = getattr(X, "dtype", None)
    if isinstance(kind, pandas.CategoricalDtype):
        return holds_intervals(kind.categories)
    if isinstance(X, list | tuple) or (isinstance(kind, np.dtype) and kind.kind == "O" and np.ndim(X) == 1):
        return pandas.Interval in set(map(type, X))
    return isinstance(kind, pandas.IntervalDtype)


def split_intervals(X: Any) -> Intervals:
    pandas = sys.modules["pandas"]
    frame = X if isinstance(X, pandas.DataFrame) else pandas.Series(X).to_frame()
    lower, upper = frame.copy(), frame.copy()
    excluded = Excluded.nothing(frame.shape)
    for j in range(frame.shape[1]):
        if holds_intervals(column := frame.iloc[:, j]):
            codes, distinct = pandas.factorize(column)
            # A missing cell has the code -1, so it takes the last row.
            parts = pandas.DataFrame([*map(_parts, distinct), _parts(None)]).iloc[codes]
            left, right, open_left, open_right = (part.to_numpy() for _, part in parts.items())
            lower.isetitem(j, left)
            upper.isetitem(j, right)
            excluded.lower[:, j], excluded.upper[:, j] = open_left, open_right
    if frame is X:
        return Intervals(lower, upper, excluded)
    return Intervals(_column(lower, X), _column(upper, X), excluded)


def _parts(cell: Any) -> tuple[Any, Any, bool, bool]:
    if is_instance(cell, "pandas", "Interval"):
        return cell.left, cell.right, cell.open_left, cell.open_right
    return cell, cell, False, False


def _column(frame: Any, original: Any) -> Any:
    """A frame's only column. It keeps an index only if the original was a Series, and so had one of its own."""
    column = frame.iloc[:, 0]
    return column.rename(original.name) if is_instance(original, "pandas", "Series") else column.to_numpy()
