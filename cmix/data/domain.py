"""Where rows may lie: a family's support, within a region."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cmix.data.columns import Columns
from cmix.data.covariates import Role
from cmix.data.precision import Precision
from cmix.data.schema import Names, Schema, column_label
from cmix.description import Array
from cmix.errors import InputError


class Support(Protocol):
    """What reading needs of a family."""

    @property
    def _role(self) -> Role | None: ...
    @property
    def _independent_columns(self) -> bool: ...
    def _columns(self, dim: int) -> Columns: ...


class Region(Protocol):
    """What reading needs of a constraint."""

    @property
    def hard(self) -> bool: ...
    @property
    def dim(self) -> int | None: ...
    def _bounds(self, dim: int) -> tuple[Array, Array]: ...
    def _bounds_of_parts(self, dim: int) -> list[tuple[Array, Array]]: ...
    def _may_accept(self, X: Array) -> NDArray[np.bool_]: ...
    def _check_columns(self, schema: Schema, dim: int) -> Schema: ...
    def _check_sample(self, sample: Array) -> None: ...


def in_support(family: Support, X: Array) -> NDArray[np.bool_]:
    """Whether each entry of ``X`` is a value that the family can take. Angles must have been wrapped."""
    return family._columns(X.shape[-1]).holds(X)


@dataclass(frozen=True)
class Domain:
    """A family's support, within a region if there is one."""

    family: Support
    region: Region | None

    def columns(self, dim: int) -> Columns:
        """Each column's bounds, whether it is whole or an angle, and its transforms."""
        return self.family._columns(dim)

    def inside(self, rows: Array) -> NDArray[np.bool_]:
        return np.ones(len(rows), dtype=bool) if self.region is None else self.region._may_accept(rows)


def onto_edges(X: Array, region: Region, precision: Precision) -> Array:
    """Rows with each value that is beyond a bound only by its own rounding moved onto it. Only then are they copied."""
    # A region of another dimension is refused later, by name.
    if precision.is_double or region.dim not in (None, X.shape[1]):
        return X
    moved = X
    for lower, upper in region._bounds_of_parts(X.shape[1]):
        for j, column in enumerate(X.T):
            for edge, is_beyond in [(lower[j], np.less), (upper[j], np.greater)]:
                rows = np.flatnonzero(precision.same_in(j, column, edge))
                if len(rows := rows[is_beyond(column[rows].astype(float), edge)]):
                    moved = np.array(X, dtype=float) if moved is X else moved
                    moved[rows, j] = edge
    return moved


def check_support(
    rows: Array, family: Support, names: Names, first: int = 0, among: NDArray[np.bool_] | None = None
) -> None:
    """Refuse a value that the family cannot take, in any cell or ``among`` some. The rows start at row ``first``."""
    columns = family._columns(rows.shape[1])
    good = columns.holds(rows)
    if among is not None:
        good |= ~among
    if good.all():
        return
    row, j = np.argwhere(~good)[0]
    value, lower, upper = float(rows[row, j]), columns.lower[j], columns.upper[j]
    where, image = f"in row {first + row}, {column_label(names, j)}", np.array(value)
    for transform in columns.transforms[j]:
        if not np.isfinite(image := transform._forward(image)):
            raise InputError(f"X has the value {value} {where}, but {transform._advice()}")
    problem = "fractional" if lower <= value <= upper else "negative" if value < 0 <= lower else "out-of-range"
    raise InputError(
        f"X has the {problem} value {value} {where}, but "
        f"{type(family).__name__} needs {'whole numbers (counts)' if columns.whole[j] else 'values'} from "
        f"{lower:g} to {upper:g}: correct the row, or use another family"
    )


def check_within_turn(region: Region, columns: Columns) -> None:
    """Refuse a region with an edge beyond the turn into which angles are wrapped, where no angle would meet it."""
    if not columns.periodic.any():
        return
    ends, slack = np.array(region._bounds(len(columns.lower))), 1e-3 * (columns.upper - columns.lower)
    with np.errstate(invalid="ignore"):
        beyond = np.isfinite(ends) & ((ends < columns.lower - slack) | (ends > columns.upper + slack))
    if (beyond := beyond.any(axis=0) & columns.periodic).any():
        j = int(beyond.argmax())
        raise InputError(
            f"angles are taken into the turn from {columns.lower[j]:g} to {columns.upper[j]:g}, but {region!r} reaches "
            "beyond it: move the turn with VonMises(start=...), or join the two arcs within it with |"
        )


def check_not_empty(constraint: Region, columns: Columns) -> None:
    lower, upper = constraint._bounds(len(columns.whole))
    if (empty := np.where(columns.whole, np.ceil(lower - 1e-9) > np.floor(upper + 1e-9), lower >= upper)).any():
        holds = "holds no whole number" if columns.whole[empty.argmax()] else "has no volume"
        raise InputError(
            f"the constraint {constraint!r} is empty: it {holds}. Widen it, or check how its parts combine"
        )
