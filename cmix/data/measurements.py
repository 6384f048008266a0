"""Points with error bars, for a curve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cmix.data.beside import Beside, row_labels, row_order
from cmix.data.tables import check_finite, computed, read_table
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
    x, y, yerr = computed(x), computed(y), computed(yerr)
    tables = {"x": read_table(x, "x"), "y": read_table(y, "y"), "yerr": read_table(yerr, "yerr")}
    for name, table in tables.items():
        check_finite(np.asarray(table.values, dtype=float), table.schema.names, what=name)
        if table.values.shape[1] != 1 and (one_column or name != "x"):
            name += ", for a line," if name == "x" else ""
            raise InputError(f"{name} must have one column, but has shape {table.values.shape}")
    (X, of_x, _), (Y, of_y, precision), n_errors = tables["x"], tables["y"], len(tables["yerr"].values)
    if len(Y) == 0 or len(X) != len(Y) or n_errors not in (1, len(Y)):
        raise InputError(f"x, y and yerr have {len(X)}, {len(Y)} and {n_errors} rows: give one of each for every point")
    errors = Beside(Y.shape, of_y, row_labels(y), precision, "y").errors("yerr", yerr)[:, 0]
    if (errors < 1e-140).any():
        row = int((errors < 1e-140).argmax())
        raise InputError(
            f"yerr must be positive, but is {errors[row]:g} in row {row}: give each point's standard error"
        )
    names = (of_x.names or ["x"])[0], (of_y.names or ["y"])[0]
    return Measurements(_own_copy(X[row_order("x", x, row_labels(y), "y")]), _own_copy(Y), errors.copy(), names)


def _own_copy(table: Array) -> Array:
    table = np.array(table, dtype=float, order="C")
    table.flags.writeable = False
    return table[:, 0] if table.shape[1] == 1 else table
