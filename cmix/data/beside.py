"""The one rule for everything that stands beside the rows: limits, masks, errors, windows, counts and the like.

The same labels in another order are matched, and an argument that names some of the columns acts on those alone.
Units are converted, masks are kept, and so is the precision in which a comparison must be made. Where an argument
could be read in two ways it is read by position, with a warning. What cannot be right is refused.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os.path import commonprefix
from typing import Any, NamedTuple

import numpy as np

from cmix.data.cells import Ends
from cmix.data.containers.frames import as_frame, is_instance
from cmix.data.containers.units import Conversion, product_factors
from cmix.data.precision import Precision
from cmix.data.schema import Labels, Schema, as_labels, column_label, is_default
from cmix.data.tables import computed, read_table
from cmix.description import Array, Indices
from cmix.errors import DataWarning, InputError, warn

#: A pandas Index, or None for rows that have no labels.
RowLabels = Any
_BY_POSITION = "pass its .to_numpy() to match by position"


def row_labels(X: Any) -> RowLabels:
    """The labels of the rows of a pandas frame or series, an xarray array or ``Observations``. Others have none."""
    if is_instance(X, "pandas", "DataFrame", "Series"):
        return X.index
    if is_instance(X, "xarray", "DataArray"):
        return X.indexes.get(X.dims[0]) if X.ndim else None
    return getattr(X, "_row_labels", None)


def row_order(name: str, given: Any, labels: RowLabels, owner: str = "X") -> Indices | slice:
    """Which rows of the argument ``given`` stand beside rows with these ``labels``, in their order.

    Index its values with the result, as in ``np.asarray(groups)[row_order("groups", groups, row_labels(X))]``.
    Its length is the caller's to check: one of another length is left as it is.
    """
    own = row_labels(given)
    if own is None or labels is None or len(own) != len(labels) or len(own) == 1 or own.equals(labels):
        return slice(None)
    if not _same_set(own, labels):
        warn(
            f"{name} and {owner} have different indexes, so their rows are paired by position. If that is right, "
            f"pass the .to_numpy() of {name}; if not, give both one index",
            DataWarning,
        )
        return slice(None)
    if not own.is_unique:
        raise InputError(
            f"the index of {name} has the labels of {owner} in another order, and some of them repeat, so their rows "
            f"cannot be matched: give both one unique index, or {_BY_POSITION}"
        )
    return np.asarray(own.get_indexer(labels), dtype=np.int64)


def _same_set(a: RowLabels, b: RowLabels) -> bool:
    if a.nlevels != b.nlevels:
        return False
    # get_indexer would take a number for the interval that holds it.
    if (a.inferred_type == "interval") != (b.inferred_type == "interval"):
        return False
    a, b = a.unique(), b.unique()
    return len(a) == len(b) and bool((a.get_indexer_for(b) >= 0).all())


def _stems(labels: Labels) -> list[str]:
    """Labels without what all of them start or end with, as ra and dec are of e_ra and e_dec."""
    texts = [str(label) for label in labels]
    texts = [text.removeprefix(commonprefix(texts)) for text in texts]
    ending = commonprefix([text[::-1] for text in texts])[::-1]
    return [text.removesuffix(ending) for text in texts]


def is_reordered(a: Sequence[Any], b: Sequence[Any]) -> bool:
    return list(a) != list(b) and len(a) == len(b) and set(a) == set(b)


class Matched(NamedTuple):
    """An argument with one number for each cell, still in its own units."""

    values: Array
    units: tuple[str | None, ...] | None
    precision: Precision


class Limits(NamedTuple):
    """Two ends for each cell, in the values' units, and the precision in which to compare those with them."""

    ends: Ends
    precision: Precision


@dataclass(eq=False)
class Beside:
    """Reads arguments beside the (n, dim) table that messages call ``owner``."""

    shape: tuple[int, ...]
    schema: Schema
    labels: RowLabels
    precision: Precision
    owner: str = "values"
    #: Whether the rows are no longer in the order in which the user had them.
    regrouped: bool = False
    #: The first argument that had labels which the table lacks, for its rows and for its columns.
    _first: dict[str, tuple[str, Any]] = field(default_factory=dict)

    def renamed(self, schema: Schema, precision: Precision) -> "Beside":
        """The same rows under another schema. Labels that it drops still show the order of the columns."""
        first = dict(self._first)
        if self.schema.labels and not schema.labels:
            first["columns"] = self.owner, self.schema.labels
        return replace(self, schema=schema, precision=precision, _first=first)

    def numbers(self, name: str, given: Any, default: float) -> Array:
        """Flags or counts, which have no unit. A column that ``given`` leaves out gets ``default``."""
        return self.match(name, given, default).values

    def errors(self, name: str, given: Any) -> Array:
        """Standard deviations, in the values' units."""
        matched = self.match(name, given, 0)
        return matched.values * np.abs(self._conversion(name, matched.units).factors(self.shape[1]))

    def limits(self, names: tuple[str, str], lower: Any, upper: Any) -> Limits:
        """A lower and an upper limit. One that is None, or that leaves a column out, is infinite there."""
        low, high = self.match(names[0], lower, -np.inf), self.match(names[1], upper, np.inf)
        precision, converted = self.precision, []
        for name, end, sign in [(names[0], low, -1), (names[1], high, 1)]:
            conversion = self._conversion(name, end.units)
            precision = precision.coarser(end.precision).after(conversion.changed(self.shape[1]))
            # Each limit is converted as the half-line that it bounds, whose finite end may change sides.
            known, none = np.where(np.isnan(end.values), sign * np.inf, end.values), np.full(self.shape, -sign * np.inf)
            converted.append(conversion.ends(Ends(known, none) if sign < 0 else Ends(none, known)))
        ends = converted[0].within(converted[1])
        return Limits(Ends(*np.where(np.isnan([low.values, high.values]), np.nan, ends)), precision)

    def square(self, name: str, given: Any) -> Array:
        """Matrices with a row and a column for each column of the values, as (m, dim, dim), in their units squared."""
        dim, given = self.shape[1], computed(given)
        if isinstance(given, list | tuple) and any(as_frame(each, name) is not None for each in given):
            return np.concatenate([self.square(name, each) for each in given])
        shape = np.shape(given) if as_frame(given, name) is None else read_table(given, name).values.shape
        if dim == 1 and len(shape) < 3 and (len(shape) < 2 or shape[1] == 1):
            values, units, _ = self.match(name, given, 0)
            return self._in_squared_units(name, values[:, :, None], units)
        refusal = InputError(
            f"{name} has shape {shape}, but must be ({self.shape[0]}, {dim}, {dim}), or ({dim}, {dim}) "
            "for all rows alike"
        )
        if len(shape) not in (2, 3) or shape[-1] != shape[-2] or shape[:-2] not in ((), (1,), self.shape[:1]):
            raise refusal
        table = read_table(given if len(shape) == 2 else np.reshape(given, (-1, shape[-1])), name)
        matrices = np.array(table.values, dtype=float).reshape(-1, *shape[-2:])
        columns, index = table.schema.labels, row_labels(given)
        if len(shape) == 3:
            matrices = matrices[self._rows(name, given, matrices)]
        elif columns and index is not None and is_reordered(as_labels(index), columns):
            matrices = matrices[:, [as_labels(index).index(label) for label in columns]]
        if (sources := self._sources(name, columns, is_frame=True)) is not None:
            matrices = np.pad(matrices, ((0, 0), (0, 1), (0, 1)))[:, sources][:, :, sources]
        elif shape[-1] != dim:
            raise refusal
        return self._in_squared_units(name, matrices, table.schema.units)

    def match(self, name: str, given: Any, default: float) -> Matched:
        """One number for each cell, from one for each cell, column or row, or one for all."""
        (n, dim), given = self.shape, computed(default if given is None else given)
        table = read_table(given, name)
        values, units, precision = np.asarray(table.values, dtype=float), table.schema.units, table.precision
        labels, is_frame = table.schema.labels, as_frame(given, name) is not None
        is_vector = not is_frame and values.shape[1] == 1 and np.ndim(given) == 1
        if is_vector and isinstance(getattr(given, "name", None), int | np.integer):
            labels = as_labels([given.name])
        if is_vector and self._runs_along_columns(name, values, row_labels(given), labels):
            values, units, precision = values.T, units and units * len(values), precision.take([0] * len(values))
            labels = None if row_labels(given) is None else as_labels(row_labels(given))
            is_frame = True
        elif len(values) == n:
            values = values[self._rows(name, given, values)]
        sources = self._sources(name, labels, is_frame)
        if len(values) not in (1, n) or (sources is None and values.shape[1] not in (1, dim)):
            raise InputError(
                f"{name} has shape {np.shape(given)}, but there are {n} rows of {dim} column(s): "
                "give one for each cell, one for each column, or one for all"
            )
        if sources is None:
            sources = list(range(dim)) if values.shape[1] == dim else [0] * dim
        # A column that the argument leaves out has the source -1, so it takes what is appended here.
        values = np.column_stack([values, np.full(len(values), default)])[:, sources]
        units = units and tuple((*units, None)[j] for j in sources)
        return Matched(np.array(np.broadcast_to(values, (n, dim))), units, precision.take(sources))

    def _runs_along_columns(self, name: str, values: Array, index: RowLabels, label: Labels | None) -> bool:
        """Whether a vector, with this index and this label of its own, has an entry for each column."""
        (n, dim), own = self.shape, self.schema.labels or ()
        as_rows = index is not None and self.labels is not None and len(index) == n and _same_set(index, self.labels)
        is_text = index is not None and index.inferred_type == "string"
        if is_text and (not as_rows or n == dim) and index.isin(own).sum() in (len(index), dim):
            return True
        if len(values) != dim or dim == 1:
            return False
        if n != dim:
            return True
        if (label and label[0] in own) or (as_rows and set(as_labels(index)) != set(range(n))):
            return False
        if (values != values[0]).any():
            warn(
                f"{name} has {dim} entries, and there are {n} rows of {dim} columns, so it is read as one for each "
                f"column. Give it the shape (1, {dim}) to mean that, or ({n}, 1) to mean one for each row",
                DataWarning,
            )
        return True

    def _rows(self, name: str, given: Any, values: Array) -> Indices | slice:
        if self.regrouped and (values != values[:1]).any():
            warn(
                f"{name} differs between rows, but CensoredData has regrouped them: exact, left-, right- and then "
                f"interval-censored. Unless {name} is in that order, use Observations.censored, which keeps yours",
                DataWarning,
            )
        if self.labels is None and (index := row_labels(given)) is not None:
            other, first = self._first.setdefault("rows", (name, index))
            if not index.equals(first) and _same_set(index, first):
                self._warn_of_disagreement(name, other, "rows")
        return row_order(name, given, self.labels, self.owner)

    def _sources(self, name: str, given: Labels | None, is_frame: bool) -> list[int] | None:
        """The argument's column for each of the table's, or -1 where it has none. None means by position."""
        own, dim = self.schema.labels, self.shape[1]
        if given is None or given == own or len(given) == dim == 1:
            return None
        if own is None:
            if len(given) == dim:
                other, first = self._first.setdefault("columns", (name, given))
                if is_reordered(_stems(given), _stems(first)):
                    self._warn_of_disagreement(name, other, "columns")
            return None
        shared = [label for label in given if label in own]
        if is_frame and is_default(given) and set(given) != set(own):
            if shared and len(given) == 1:
                warn(
                    f"{name} has the one column 0, which is read as holding for every column. Pass its .to_numpy() "
                    "to mean that, or the Series named 0 to mean that column alone",
                    DataWarning,
                )
            return None
        if len(shared) == len(given) or set(own) <= set(given):
            if repeated := [label for label in shared if given.count(label) > 1 or own.count(label) > 1]:
                raise InputError(f"several columns are named {repeated[0]!r}, so {name} cannot be matched: rename them")
            return [given.index(label) if label in given else -1 for label in own]
        if len(given) == dim and is_reordered(_stems(given), _stems(own)):
            raise InputError(
                f"{name} has the columns {list(given)}, which look like those of {self.owner}, {list(own)}, in "
                f"another order: reorder them, or {_BY_POSITION}"
            )
        if len(given) == dim and any(given.index(label) != own.index(label) for label in shared):
            warn(
                f"{name} has the columns {list(given)} and {self.owner} has {list(own)}, so they are paired by "
                f"position. If that is right, pass the .to_numpy() of {name}; if not, give both the same names",
                DataWarning,
            )
        return None

    def _warn_of_disagreement(self, name: str, other: str, axis: str) -> None:
        warn(
            f"{name} and {other} have their {axis} in different orders, and {self.owner} has no labels to match them "
            f"to, so both are read by position. Give {self.owner} the labels, or pass arrays",
            DataWarning,
        )

    def _conversion(self, name: str, units: tuple[str | None, ...] | None) -> Conversion:
        wanted = self.schema.units or (None,) * self.shape[1]
        if lost := [(j, unit) for j, unit in enumerate(units or ()) if unit and wanted[j] is None]:
            warn(
                f"{name} is in {lost[0][1]!r}, but {column_label(self.schema.names, lost[0][0])} of {self.owner} has "
                f"no unit, so it is taken to be in the same one. Give a unit to both, or to neither",
                DataWarning,
            )
        return Conversion(units, self.schema, name, f"that of {self.owner}")

    def _in_squared_units(self, name: str, matrices: Array, units: tuple[str | None, ...] | None) -> Array:
        if units is None:
            return matrices
        if len(set(units)) > 1:
            raise InputError(f"the columns of {name} differ in unit: give bare numbers, in the values' units squared")
        if self.schema.units is None:
            self._conversion(name, (units[0],) * self.shape[1])
            return matrices
        return matrices * product_factors(str(units[0]), self.schema.units, name)
