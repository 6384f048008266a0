"""Points with error bars, for a curve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cmix.data.schema import Schema
from cmix.data.tables import check_finite, read_table
from cmix.description import Array
from cmix.errors import InputError


@dataclass(frozen=True, eq=False)
class Measurements:
    """Points with error bars, and the names of their axes."""

    x: Array
    y: Array
    yerr: Array
    names: tuple[str, str]

    def __post_init__(self) -> None:
        if not self.y.shape == self.yerr.shape == self.x.shape[:1]:
            raise ValueError("x, y and yerr differ in length")


def read_measurements(x: ArrayLike, y: ArrayLike, yerr: ArrayLike, one_column: bool) -> Measurements:
    (X, of_x), (Y, of_y), (errors, of_errors) = _column("x", x), _column("y", y), _column("yerr", yerr)
    for name, values in [("y", Y), ("yerr", errors)] + [("x, for a line,", X)] * one_column:
        if values.ndim != 1:
            raise InputError(f"{name} must have one column, but has shape {values.shape}")
    if len(Y) == 0 or len(X) != len(Y) or len(errors) not in (1, len(Y)):
        raise InputError(
            f"x, y and yerr have {len(X)}, {len(Y)} and {len(errors)} rows: give one of each for every point"
        )
    if (errors < 1e-140).any():
        row = int((errors < 1e-140).argmax())
        raise InputError(
            f"yerr must be positive, but is {errors[row]:g} in row {row}: give each point's standard error"
        )
    errors = of_y.from_units(errors[:, None], of_errors.units)[:, 0]
    names = (of_x.names or ["x"])[0], (of_y.names or ["y"])[0]
    return Measurements(X, Y, np.broadcast_to(errors, Y.shape).copy(), names)


def _column(what: str, values: ArrayLike) -> tuple[Array, Schema]:
    table, schema = read_table(values, what)
    table = np.array(table, dtype=float, order="C")
    check_finite(table, schema.names, what=what)
    table.flags.writeable = False
    return (table[:, 0] if table.shape[1] == 1 else table), schema
