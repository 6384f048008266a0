"""Where rows may lie, and what to say of those that do not."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cmix.data.columns import Columns
from cmix.data.schema import Names, Schema, column_label
from cmix.description import Array
from cmix.errors import InputError


class Support(Protocol):
    """What reading needs of a family."""

    @property
    def _independent_columns(self) -> bool: ...
    def _columns(self, dim: int) -> Columns: ...


class Region(Protocol):
    """What reading needs of a constraint."""

    @property
    def hard(self) -> bool: ...
    def _bounds(self, dim: int) -> tuple[Array, Array]: ...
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


def check_support(rows: Array, family: Support, names: Names, first: int = 0) -> None:
    columns = family._columns(rows.shape[1])
    if (good := columns.holds(rows)).all():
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


def outside_message(constraint: Region, sample: Array, n: int, n_outside: int, row: int, point: Array) -> str:
    where = "outside" if constraint.hard else "where nothing can be accepted by"
    message = (
        f"{n_outside} of {n} rows lie {where} the constraint {constraint!r}; the first is row {row}, {point.tolist()}. "
    )
    if n_outside < 0.5 * n:
        return message + "Correct those rows, widen the constraint, or pass outside='drop'"
    if sample.shape[1] == 2 and constraint._may_accept(sample[:, ::-1]).mean() > max(0.5, 1 - n_outside / n):
        return message + "Swapping the two columns would fix that: the order is x then y, or longitude then latitude"
    lower, upper = constraint._bounds(sample.shape[1])
    low, high = np.quantile(sample, [0.05, 0.95], axis=0)
    if (
        np.isfinite([lower, upper]).all()
        and ((low > upper) | (high < lower) | (high - low > 5 * (upper - lower))).any()
    ):
        return message + (
            f"The units seem to differ: most rows lie from {_rounded(low)} to {_rounded(high)}, but the constraint "
            f"from {_rounded(lower)} to {_rounded(upper)}. Put both in the same units or projection"
        )
    if n_outside == n:
        return message + "The constraint may be empty, or inverted: check it"
    return message + "Check the constraint, or pass outside='drop'"


def _rounded(values: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in values) + ")"
