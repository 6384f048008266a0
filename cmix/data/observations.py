"""Rows that are not points: censored, binned, missing, noisy, windowed or counted."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmix.data.beside import RowLabels, row_order
from cmix.data.cell_arguments import Values, censor, clip, read_counts, read_ends, read_errors, read_values, read_window
from cmix.data.cells import Cells, Ends, Excluded
from cmix.data.containers.frames import is_instance
from cmix.data.containers.units import Conversion
from cmix.data.histograms import read_histogram
from cmix.data.precision import Precision
from cmix.data.schema import Names, Schema
from cmix.description import Array, choice
from cmix.errors import InputError

SELECTED_ON = (
    "say which value was selected: selected_on='true' if the limits are nature's (a mass cannot be negative), or "
    "selected_on='measured' if rows were kept or dropped by what was measured"
)


class Observations:
    """Rows that are censored, binned, missing, noisy, windowed or counted, in any combination.

    ``fit``, ``logpdf``, ``logpdf_draws``, ``membership`` and ``labels`` take one wherever they take rows.
    Indexing picks rows by position, as in ``observations[:100]``.

    Every other argument is matched to the values by its pandas labels and converted to their astropy units.
    One that names only some of the columns acts on those alone.

    Parameters
    ----------
    values : (n,) or (n, dim) numbers, or a table
        NaN is a cell that is missing at random. pandas' intervals and scipy's ``CensoredData`` are read as such.
    lower, upper : shaped like ``values``, and given instead of them
        Each cell lies between these, ends included. Equal ends are an exact value. An end may be infinite, and
        one that is NaN or left out is. For an angle the arc runs forward from ``lower``, as from 22 to 6 o'clock.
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

    Examples
    --------
    >>> import numpy as np
    >>> from cmix import Observations
    >>> Observations(lower=[1.5, 2, np.nan], upper=[1.5, 3, np.nan])
    <Observations: 3 rows of 1 column(s), 1 with intervals, 1 with missing cells>
    """

    #: The cells as they were given. Only a model can say whether ends in reverse order are an arc or a slip.
    _cells: Cells
    _excluded: Excluded
    _schema: Schema
    _precision: Precision
    _row_labels: RowLabels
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
        given = read_ends(lower, upper) if values is None else read_values(values)
        self._fill(given, sd, covariance, selected_on, window, counts)

    def _fill(
        self,
        values: Values,
        sd: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        selected_on: str | None = None,
        window: Any = None,
        counts: ArrayLike | None = None,
    ) -> Self:
        if selected_on is not None:
            choice("selected_on", selected_on, ("true", "measured"))
        beside, error = values.beside, read_errors(sd, covariance, values)
        seen, ends = read_window(window, values)
        on_measured = selected_on == "measured" and error.shape[1] > 0
        self._cells = Cells(*ends, error, *seen, read_counts(counts, beside), on_measured)
        self._excluded = values.excluded
        self._schema = beside.schema
        self._precision = beside.precision
        self._row_labels = beside.labels
        self._selected_on = selected_on
        if selected_on is None and self._cells.has_errors and self._cells.has_windows:
            raise InputError(f"these rows have errors and windows, so {SELECTED_ON}")
        return self

    @classmethod
    def censored(
        cls, values: ArrayLike, left: ArrayLike | None = None, right: ArrayLike | None = None, **more: Any
    ) -> Self:
        """Values with masks, of their shape: where ``left`` the truth is below the value, and where ``right`` above.

        A count that is censored at 2 is therefore not 2. A flagged cell must hold its limit. Other keywords, such as
        ``window``, are those of ``Observations``.

        Returns
        -------
        Observations

        Examples
        --------
        >>> from cmix import Observations
        >>> Observations.censored([2.0, 3.5], left=[True, False]).lower.ravel().tolist()
        [-inf, 3.5]
        """
        return cls.__new__(cls)._fill(censor(read_values(values), left, right), **more)

    @classmethod
    def clipped(cls, values: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, **more: Any) -> Self:
        """Readings of an instrument that saturates: a value at a limit means at or beyond it.

        The limits are numbers, or one for each column or cell, and are compared in the values' own precision.
        Other keywords are those of ``Observations``.

        Returns
        -------
        Observations

        Examples
        --------
        >>> import numpy as np
        >>> from cmix import Observations
        >>> Observations.clipped(np.float32([0.5, 0.9]), upper=0.9).upper.ravel().tolist()
        [0.5, inf]
        """
        return cls.__new__(cls)._fill(clip(read_values(values), lower, upper), **more)

    @classmethod
    def from_histogram(cls, counts: ArrayLike, edges: Any, *other_edges: ArrayLike, **more: Any) -> Self:
        """Bins and their counts, as ``np.histogram``, ``np.histogram2d`` or ``np.histogramdd`` return them.

        As there, only an axis's last bin includes its upper edge. Counts that pandas has labelled with intervals are
        in the order, and closed on the side, that those say. An outer edge may be infinite. If values beyond the edges
        went uncounted, give the model that range as its constraint. Other keywords are those of ``Observations``.

        Returns
        -------
        Observations
            One row for each bin.

        Examples
        --------
        >>> from cmix import Observations
        >>> Observations.from_histogram([3, 5], [0, 1, 2])
        <Observations: 2 rows of 1 column(s), 2 with intervals, counted 8 times in all>
        """
        bins, times = read_histogram(counts, edges, other_edges)
        return cls.__new__(cls)._fill(bins, counts=times, **more)

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, rows: Any) -> Self:
        if is_instance(rows, "pandas", "Series") and rows.dtype.kind == "b":
            rows = rows.to_numpy(dtype=bool)[row_order("the mask", rows, self._row_labels, "the rows")]
        at = np.atleast_1d(np.arange(len(self))[rows])
        picked = copy.copy(self)
        picked._cells = self._cells.take(at)
        picked._excluded = Excluded(self._excluded.lower[at], self._excluded.upper[at])
        picked._row_labels = None if self._row_labels is None else self._row_labels[at]
        return picked

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        raise InputError(
            "Observations are not points, and this needs points: pass an array, such as a draw of posterior.impute()"
        )

    def __repr__(self) -> str:
        cells, ends = self._cells, self._cells.ends
        kinds = {
            "with intervals": (ends.lower != ends.upper) & ~ends.free,
            "with missing cells": ends.free,
            "with errors": cells.noisy,
            "with windows": ~cells.window.free,
        }
        parts = [f"{count:,} {kind}" for kind, flags in kinds.items() if (count := flags.any(axis=1).sum())]
        if (cells.counts != 1).any():
            parts.append(f"counted {cells.counts.sum():,.0f} times in all")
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

    def _matched_to(self, dim: int, fitted: Schema) -> Self:
        """The rows with the columns and units that were ``fitted``."""
        cells, given = self._cells, self._schema
        order = list(range(cells.dim)) if given.labels is None else fitted.positions(given.labels, dim)
        if len(order) != dim:
            raise InputError(f"X has {len(order)} column(s), but {dim} are needed: pass the fit's columns")
        if given.points and not np.array_equal(fitted.from_points(cells.lower, given.crs, dim), cells.lower):
            raise InputError("these Observations are not in the fit's coordinates: project their points first")
        conversion = Conversion(given.units and [given.units[j] for j in order], fitted)
        ends = conversion.ends(Ends(cells.lower[:, order], cells.upper[:, order]))
        window = Ends(cells.opens, cells.closes)
        if cells.has_windows:
            window = conversion.ends(Ends(cells.opens[:, order], cells.closes[:, order]))
        matched = copy.copy(self)
        matched._cells = Cells(*ends, _errors_in(cells, order, conversion), *window, cells.counts, cells.on_measured)
        matched._excluded = Excluded(self._excluded.lower[:, order], self._excluded.upper[:, order])
        matched._schema = fitted
        matched._precision = self._precision.take(order).after(conversion.changed(dim))
        return matched


def _errors_in(cells: Cells, order: list[int], conversion: Conversion) -> Array:
    """The packed errors of the columns in ``order``, in their new units. An exact column may change to any."""
    if not cells.has_errors:
        return cells.error
    given = conversion.given or [None] * len(order)
    noisy = cells.noisy
    units = [unit if noisy[:, j].any() else None for unit, j in zip(given, order, strict=True)]
    factors = replace(conversion, given=units).factors(len(order))
    rows, columns = np.tril_indices(len(order))
    first, second = np.sort([np.take(order, rows), np.take(order, columns)], axis=0)
    return cells.error[:, second * (second + 1) // 2 + first] * factors[rows] * factors[columns]


def as_observations(X: Any) -> Observations | None:
    """``X`` if it is incomplete rows, ours or scipy's."""
    if is_instance(X, "scipy.stats", "CensoredData"):
        return Observations(X)
    return X if isinstance(X, Observations) else None
