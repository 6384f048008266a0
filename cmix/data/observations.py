"""Rows that are not points: censored, binned, missing, noisy, windowed or counted."""

import sys
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmix.data.cell_arguments import read_counts, read_ends, read_errors, read_like, read_mask, read_values, read_window
from cmix.data.cells import Cells, Ends
from cmix.data.schema import Names, Schema
from cmix.data.tables import read_table
from cmix.description import Array, choice
from cmix.errors import InputError

SELECTED_ON = (
    "say which value was selected: selected_on='true' if the limits are nature's (a mass cannot be negative), or "
    "selected_on='measured' if rows were kept or dropped by what was measured"
)


class Observations:
    """Rows that are censored, binned, missing, noisy, windowed or counted, in any combination.

    ``fit``, ``logpdf``, ``logpdf_draws``, ``membership`` and ``labels`` take one wherever they take rows.
    Indexing picks rows, as in ``observations[:100]``.

    Parameters
    ----------
    values : (n,) or (n, dim) numbers, or a table
        NaN is a cell that is missing at random.
    lower, upper : shaped like ``values``, and given instead of them
        Each cell lies between these, ends included. Equal ends are an exact value. An end may be infinite, and
        one that is NaN or left out is.
    sd : shaped like ``values``, or one for all rows
        The sd of each cell's Gaussian measurement error. 0 is exact.
    covariance : (n, dim, dim) or (dim, dim) numbers
        Instead of ``sd``, for errors that are correlated.
    selected_on : "true" or "measured"
        Which value the model's constraint and the window act on. It is required where errors meet either.
    window : (lower, upper)
        The box within which each row could have been seen. It acts together with the model's constraint.
    counts : (n,) whole numbers
        How many times each row occurred. 0 is allowed.
    """

    _cells: Cells
    _schema: Schema
    _selected_on: str | None

    def __init__(
        self,
        values: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        sd: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        selected_on: str | None = None,
        window: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        if (values is None) == (lower is None and upper is None):
            raise InputError("give Observations either values, or lower and upper, and not both")
        ends, schema = read_ends(lower, upper) if values is None else read_values(values)
        self._fill(ends, schema, sd, covariance, selected_on, window, counts)

    def _fill(
        self,
        ends: Ends,
        schema: Schema,
        sd: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        selected_on: str | None = None,
        window: Any = None,
        counts: ArrayLike | None = None,
    ) -> Self:
        if selected_on is not None:
            choice("selected_on", selected_on, ("true", "measured"))
        error, seen = read_errors(sd, covariance, ends, schema), read_window(window, ends, schema)
        on_measured = selected_on == "measured" and error.shape[1] > 0
        self._cells = Cells(*ends, error, *seen, read_counts(counts, len(error)), on_measured)
        self._schema, self._selected_on = schema, selected_on
        if selected_on is None and self._cells.has_errors and self._cells.has_windows:
            raise InputError(f"these rows have errors and windows, so {SELECTED_ON}")
        return self

    @classmethod
    def censored(
        cls, values: ArrayLike, left: ArrayLike | None = None, right: ArrayLike | None = None, **more: Any
    ) -> Self:
        """Values with masks, of their shape: where ``left`` the truth is below the value, and where ``right`` above.

        Other keywords, such as ``window``, are those of ``Observations``.
        """
        ends, schema = read_values(values)
        below, above = read_mask("left", left, ends, schema), read_mask("right", right, ends, schema)
        if (both := below & above).any():
            raise InputError(f"row {both.any(axis=1).argmax()} is censored both left and right: choose one")
        ends = Ends(np.where(below, -np.inf, ends.lower), np.where(above, np.inf, ends.upper))
        return cls.__new__(cls)._fill(ends, schema, **more)

    @classmethod
    def clipped(cls, values: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, **more: Any) -> Self:
        """Readings of an instrument that saturates: a value at a limit means at or beyond it.

        The limits are numbers, or one for each column or cell. Other keywords are those of ``Observations``.
        """
        ends, schema = read_values(values)
        shape = ends.lower.shape
        least, most = read_like("lower", lower, shape, schema), read_like("upper", upper, shape, schema)
        if (wrong := ~(least < most)).any():
            raise InputError(f"the limits of row {wrong.any(axis=1).argmax()} are not in order: give lower < upper")
        below, above = ends.upper <= least, ends.lower >= most
        below, above = below & ~ends.free, above & ~ends.free
        ends = Ends(
            np.where(below, -np.inf, np.minimum(ends.lower, most)),
            np.where(above, np.inf, np.maximum(ends.upper, least)),
        )
        return cls.__new__(cls)._fill(ends, schema, **more)

    @classmethod
    def from_histogram(cls, counts: ArrayLike, edges: Any, *other_edges: ArrayLike, **more: Any) -> Self:
        """Bins and their counts, as ``np.histogram``, ``np.histogram2d`` or ``np.histogramdd`` return them.

        As there, only an axis's last bin includes its upper edge. An outer edge may be infinite. If values beyond
        the edges went uncounted, give the model that range as its constraint. Other keywords are those of
        ``Observations``.
        """
        table = np.asarray(counts)
        given = [edges, *other_edges] if other_edges or (table.ndim == 1 and np.ndim(edges) != 2) else edges
        axes = [read_table(axis, "edges").values.astype(float).ravel() for axis in given] if np.iterable(given) else []
        if [len(axis) - 1 for axis in axes] != list(table.shape) or not table.size:
            raise InputError(
                f"counts has shape {table.shape}, but the edges number {[len(axis) for axis in axes]}: "
                "give each axis one edge more than it has bins"
            )
        if not all((axis[1:] > axis[:-1]).all() for axis in axes):
            raise InputError("the edges of a histogram must increase: sort them, and drop any that repeat")
        tops = [np.append(np.nextafter(axis[1:-1], -np.inf), axis[-1]) for axis in axes]
        lower, upper = (
            np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(axes))
            for sides in ([axis[:-1] for axis in axes], tops)
        )
        return cls(lower=lower, upper=upper, counts=table.ravel(), **more)

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, rows: Any) -> Self:
        picked = type(self).__new__(type(self))
        vars(picked).update(vars(self), _cells=self._cells.take(np.atleast_1d(np.arange(len(self))[rows])))
        return picked

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        raise InputError(
            "Observations are not points, and this needs points: pass an array, such as a draw of posterior.impute()"
        )

    def __repr__(self) -> str:
        cells, ends = self._cells, self._cells.ends
        kinds = {"with intervals": ends.open & ~ends.free, "with missing cells": ends.free, "with errors": cells.noisy}
        kinds["with windows"] = ~cells.window.free
        parts = [f"{count:,} {kind}" for kind, flags in kinds.items() if (count := flags.any(axis=1).sum())]
        parts += [f"counted {cells.counts.sum():,.0f} times in all"] * bool((cells.counts != 1).any())
        return "<" + ", ".join([f"Observations: {len(self):,} rows of {self.dim} column(s)", *parts]) + ">"

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self._cells.dim

    @property
    def names(self) -> Names:
        """The names of the columns, or None."""
        return self._schema.names

    @property
    def lower(self) -> Array:
        """The lower end of each cell, as (n, dim). It is -inf where the cell is missing."""
        return self._cells.lower.copy()

    @property
    def upper(self) -> Array:
        """The upper end of each cell, as (n, dim)."""
        return self._cells.upper.copy()

    @property
    def counts(self) -> NDArray[np.int64]:
        """How many times each row occurred."""
        return self._cells.counts.astype(np.int64)

    def _cells_under(self, constrained: bool) -> Cells:
        """The rows, for a model that has a constraint or has none."""
        if constrained and self._cells.has_errors and self._selected_on is None:
            raise InputError(f"these rows have errors and the model has a constraint, so {SELECTED_ON}")
        return self._cells

    def _matched(self, dim: int, fitted: Schema, constrained: bool) -> Cells:
        """The rows with the columns and units that were ``fitted``."""
        cells, given = self._cells_under(constrained), self._schema
        order = list(range(cells.dim)) if given.labels is None else fitted.positions(given.labels, dim)
        if len(order) != dim:
            raise InputError(f"X has {len(order)} column(s), but {dim} are needed: pass the fit's columns")
        if given.points and not np.array_equal(fitted.from_points(cells.lower, given.crs, dim), cells.lower):
            raise InputError("these Observations are not in the fit's coordinates: project their points first")
        units = given.units and [given.units[j] for j in order]

        def converted(ends: Array) -> Array:
            return fitted.from_units(ends[:, order], units) if ends.shape[1] else ends

        rows, columns = np.tril_indices(dim)
        high, low = np.take(order, rows), np.take(order, columns)
        high, low, factor = np.maximum(high, low), np.minimum(high, low), converted(np.ones((1, cells.dim)))[0]
        error = cells.error
        if cells.has_errors:
            error = error[:, high * (high + 1) // 2 + low] * factor[rows] * factor[columns]
        ends = {name: converted(getattr(cells, name)) for name in ("lower", "upper", "opens", "closes")}
        return replace(cells, error=error, **ends)  # type: ignore[arg-type]


def as_observations(X: Any) -> Observations | None:
    """``X`` if it is incomplete rows, ours or scipy's. Those come as exact, left, right and interval censored."""
    if isinstance(X, Observations):
        return X
    if "scipy.stats" not in sys.modules or not isinstance(X, sys.modules["scipy.stats"].CensoredData):
        return None
    exact, left, right, between = X._uncensored, X._left, X._right, X._interval
    return Observations(
        lower=np.concatenate([exact, np.full(len(left), -np.inf), right, between[:, 0]]),
        upper=np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]]),
    )
