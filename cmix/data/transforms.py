"""Increasing maps of one column onto the real line."""

from typing import Any

import numpy as np
from scipy import special

from cmix.description import Array, Description, number
from cmix.errors import InputError


class Transform:
    """y = g(x). It is infinite at a finite end of its range, and NaN beyond."""

    #: The name and the two numbers by which the compiled kernel knows it.
    _map: tuple[str, float, float]

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _inverse(self, y: Array) -> Array:
        raise NotImplementedError

    def _log_slope(self, x: Array) -> Array:
        raise NotImplementedError

    def _advice(self) -> str:
        """What to do about a value that has no image."""
        raise NotImplementedError


class Log(Transform):
    _map = ("log", 0.0, np.inf)

    def _forward(self, x: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(x)

    def _inverse(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(y)

    def _log_slope(self, x: Array) -> Array:
        return -np.log(x)

    def _advice(self) -> str:
        return (
            "'log' needs values above 0: use 'asinh', which takes zeros and negative values, or if the value stands "
            "for one below a detection limit, pass it as censored there with cmix.Observations.censored"
        )


class Logit(Description, Transform):
    """The transform log((x - lower) / (upper - x)), for values strictly between two ends.

    Examples
    --------
    >>> import cmix
    >>> per_cent = cmix.Transformed(cmix.NormalInverseGamma(), cmix.Logit(0, 100))
    """

    lower: float
    upper: float

    def __init__(self, lower: float = 0.0, upper: float = 1.0) -> None:
        self._describe(lower=number("lower", lower), upper=number("upper", upper))
        if not 1e-140 < self.upper - self.lower < 1e300:
            raise InputError(f"Logit needs lower below upper, but has {lower} and {upper}")
        self.__dict__["_map"] = "logit", self.lower, self.upper

    def _forward(self, x: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.log(x - self.lower) - np.log(self.upper - x))

    def _inverse(self, y: Array) -> Array:
        part = (self.upper - self.lower) * special.expit(-np.abs(y))
        return np.where(y < 0, self.lower + part, self.upper - part)

    def _log_slope(self, x: Array) -> Array:
        return np.asarray(np.log(self.upper - self.lower) - np.log(x - self.lower) - np.log(self.upper - x))

    def _advice(self) -> str:
        return (
            f"a logit needs values strictly between {self.lower:g} and {self.upper:g}: widen its ends with "
            "cmix.Logit(lower, upper), or pass values at an end as censored near it with cmix.Observations.censored"
        )


class Asinh(Description, Transform):
    """The transform asinh(x / cofactor): linear within about ``cofactor`` of 0, and logarithmic beyond.

    Examples
    --------
    >>> import cmix
    >>> fluorescence = cmix.Transformed(cmix.GaussianNIW(), cmix.Asinh(cofactor=150))
    """

    cofactor: float

    def __init__(self, cofactor: float = 1.0) -> None:
        self._describe(cofactor=number("cofactor", cofactor, above=1e-140))
        if self.cofactor > 1e140:
            raise InputError(f"cofactor must be under 1e140, not {cofactor}: rescale the column")
        self.__dict__["_map"] = "asinh", self.cofactor, np.inf

    def _forward(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.arcsinh(x / self.cofactor)

    def _inverse(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(self.cofactor * np.sinh(y))

    def _log_slope(self, x: Array) -> Array:
        return -np.log(np.hypot(x, self.cofactor))

    def _advice(self) -> str:
        return "asinh overflows there: use a larger cofactor"


_NAMED = {"log": Log(), "logit": Logit(), "asinh": Asinh()}


def as_transform(value: Any) -> Transform | None:
    """What a user's name or object stands for. None leaves a column as it is."""
    if value is None or isinstance(value, Logit | Asinh):
        return value
    if isinstance(value, str) and value in _NAMED:
        return _NAMED[value]
    raise InputError(
        "transform must be 'log', 'logit', 'asinh', cmix.Logit(lower, upper), cmix.Asinh(cofactor), or a list with "
        f"one of those or None for each column, not {value!r}"
    )
