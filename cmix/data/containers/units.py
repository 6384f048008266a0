"""Changes of astropy unit. A value, the two ends of an interval and a difference each convert in their own way."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmix.data.cells import Ends, Flags
from cmix.data.schema import Schema, column_label
from cmix.description import Array
from cmix.errors import InputError


def _unit(text: str | None) -> Any:
    return importlib.import_module("astropy.units").Unit(text)


def _step(text: str | None) -> Any:
    """The unit of a difference. That of two AB magnitudes is in plain magnitudes."""
    return getattr(_unit(text), "function_unit", _unit(text))


def turn_in(unit: str) -> float | None:
    """One full turn in this unit, if it is an angle's."""
    return float(_unit("cycle").to(_unit(unit))) if _unit(unit).is_equivalent("rad") else None


@dataclass(frozen=True)
class Conversion:
    """From the units ``given`` for each column of ``what``, to those of ``owner``. Bare numbers stay as they are."""

    given: Sequence[str | None] | None
    wanted: Schema
    what: str = "X"
    owner: str = "the fit's"

    def _changes(self) -> list[tuple[int, str, str]]:
        if self.given is None or self.wanted.units is None:
            return []
        pairs = enumerate(zip(self.given, self.wanted.units, strict=True))
        return [(j, old, new) for j, (old, new) in pairs if old is not None and new is not None and old != new]

    def _refusal(self, j: int, old: str, new: str, cure: str) -> InputError:
        where = column_label(self.wanted.names, j)
        return InputError(f"{where} of {self.what} is in {old!r}, but {self.owner} was in {new!r}: {cure}")

    def changed(self, dim: int) -> list[bool]:
        """Whether each column changes its unit."""
        columns = {j for j, _, _ in self._changes()}
        return [j in columns for j in range(dim)]

    def values(self, X: NDArray[Any]) -> NDArray[Any]:
        """Rows in the new units. A value that has none there, as a negative flux has no magnitude, is NaN."""
        converted = np.array(X, dtype=float) if self._changes() else X
        for j, old, new in self._changes():
            try:
                with np.errstate(all="ignore"):
                    converted[:, j] = _unit(old).to(_unit(new), converted[:, j])
            except (TypeError, ValueError):
                raise self._refusal(j, old, new, "convert it to that unit") from None
        return converted

    def backwards(self, dim: int) -> Flags:
        """Whether each column's new unit runs the other way, as magnitudes do from fluxes."""
        first, second = self.values(np.repeat([[1.0], [2.0]], dim, axis=1))
        return np.asarray(second < first)

    def ends(self, ends: Ends) -> Ends:
        """Intervals in the new units. A side with no end still has none, nor has one below every flux."""
        if not self._changes():
            return ends
        backwards = self.backwards(ends.lower.shape[1])
        up = np.where(backwards, -np.inf, np.inf)
        lower, upper = self.values(ends.lower), self.values(ends.upper)
        unlimited = (ends.lower == -np.inf) | (np.isnan(lower) & ends.open)
        lower = np.where(unlimited, -up, lower)
        upper = np.where(ends.upper == np.inf, up, upper)
        if (lost := ~np.isfinite(upper) & np.isfinite(ends.upper)).any():
            row, j = np.argwhere(lost)[0]
            old, new = next((old, new) for column, old, new in self._changes() if column == j)
            raise self._refusal(j, old, new, f"{ends.upper[row, j]:g}, in row {row}, has no value there. Drop the row")
        return Ends(np.where(backwards, upper, lower), np.where(backwards, lower, upper))

    def factors(self, dim: int) -> Array:
        """What each column's differences, such as errors, are multiplied by. It is negative if they change sign."""
        factors = np.ones(dim)
        for j, old, new in self._changes():
            try:
                if _step(old) != _unit(old):
                    _unit(old).to(_unit(new))
                factors[j] = _step(old).to(_step(new))
            except (TypeError, ValueError):
                cure = "give the error in that unit"
                if _unit(old).is_equivalent(_unit(new)):
                    cure += ", since no factor takes an error between a logarithmic unit and a linear one"
                raise self._refusal(j, old, new, cure) from None
        return factors


def product_factors(given: str, wanted: Sequence[str | None], what: str) -> Array:
    """What a covariance in one unit is multiplied by, to be in the products of the columns' units."""
    try:
        return np.array([[_unit(given).to(_step(a) * _step(b)) for b in wanted] for a in wanted])
    except (TypeError, ValueError):
        raise InputError(
            f"{what} is in {given!r}, which is not the square of the values' units, {list(wanted)}: "
            "convert it, or give bare numbers in the products of those units"
        ) from None
