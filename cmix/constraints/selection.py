"""Selection functions: constraints that are soft, or whose parameters are unknown."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from cmix.callbacks import function_name
from cmix.constraints._builtin import SigmoidKernel, ThresholdKernel
from cmix.constraints.base import Bounds, Constraint, python_kernel
from cmix.constraints.kernel import ConstraintKernel
from cmix.description import Array, Description, Parameter, is_prior, numbers_array, parameter, show
from cmix.errors import InputError


class _Directional(Description, Constraint):
    """A selection on direction . x, with two parameters."""

    direction: Array | None

    def _set(self, direction: ArrayLike | None, infinite: bool, **values: Parameter) -> None:
        values = {k: None if v is None else parameter(k, v, infinite=infinite) for k, v in values.items()}
        vector = None if direction is None else numbers_array("direction", direction, 1)
        if vector is not None and not vector.any():
            raise InputError("direction is all zeros: give the vector along which the selection acts")
        self._describe(**values, direction=vector)
        self.__dict__.update(parameters=values, dim=None if vector is None else len(vector))

    def _vector(self, dim: int) -> Array:
        if self.direction is None and dim != 1:
            raise InputError(f"{self!r} needs a direction for data with {dim} columns: pass direction=[...]")
        return np.ones(1) if self.direction is None else self.direction

    def _along(self, X: Array) -> Array:
        vector = self._vector(X.shape[1])
        if len(vector) != X.shape[1]:
            raise InputError(f"direction has {len(vector)} entries, but X has {X.shape[1]} column(s): they must agree")
        return X @ vector

    def _project(self) -> tuple[Array, Constraint] | None:
        return None if self.direction is None else (self.direction, type(self)(**self.parameters))

    def _with_defaults(self, sample: Array) -> Constraint:
        values = self._along(sample)
        defaults = self._default_priors(values, values.std() or abs(values[0]) or 1.0)
        filled = {name: defaults[name] if value is None else value for name, value in self.parameters.items()}
        return type(self)(**filled, direction=self.direction)  # type: ignore[call-arg]

    def _default_priors(self, values: Array, sd: float) -> dict[str, Parameter]:
        raise NotImplementedError


class Threshold(_Directional):
    """Accepts lower <= direction . x <= upper, where an end may be unknown.

    Each end is a number (infinite for no bound), a prior, or None for an unknown end with a prior that
    suits the data. ``direction`` is needed in more than one dimension.

    References
    ----------
    Betancourt, *Modeling Selection Processes* (2024).

    Examples
    --------
    >>> import cmix
    >>> cmix.Threshold(upper=1, direction=[1, 1]).contains([[0.2, 0.3], [0.6, 0.6]])
    array([ True, False])
    """

    hard = True
    lower: Parameter
    upper: Parameter

    def __init__(
        self, lower: Parameter = -np.inf, upper: Parameter = np.inf, direction: ArrayLike | None = None
    ) -> None:
        self._set(direction, True, lower=lower, upper=upper)
        if _support(self.lower)[0] > _support(self.upper)[1]:
            raise InputError(f"{self!r} is empty: lower must not exceed upper")

    def kernel(self, dim: int) -> ConstraintKernel:
        return ThresholdKernel(self._vector(dim))

    def _bounds(self, dim: int) -> Bounds:
        if self.direction is not None or dim != 1:
            return super()._bounds(dim)
        return np.array([_support(self.lower)[0]]), np.array([_support(self.upper)[1]])

    def _default_priors(self, values: Array, sd: float) -> dict[str, Parameter]:
        return {"lower": stats.norm(values.min(), 2 * sd), "upper": stats.norm(values.max(), 2 * sd)}

    def _envelope(self) -> Constraint:
        lower = self.lower if isinstance(self.lower, float) else -np.inf
        return Threshold(lower, self.upper if isinstance(self.upper, float) else np.inf, self.direction)

    def _supports(self, X: Array) -> list[tuple[float, float]]:
        values = self._along(X)
        least, most = values.min(), values.max()
        for name, prior, impossible, value in [
            ("lower", self.lower, _support(self.lower)[0] >= least, least),
            ("upper", self.upper, _support(self.upper)[1] <= most, most),
        ]:
            if impossible and is_prior(prior):
                raise InputError(
                    f"the prior {show(prior)} on {name} has no support beyond the observation {value:g}, "
                    "which was accepted: widen the prior"
                )
        return [(-np.inf, least), (most, np.inf)]


def _support(value: Parameter) -> tuple[float, float]:
    return (-np.inf, np.inf) if value is None else value.support() if is_prior(value) else (value, value)


class _Sigmoid(_Directional):
    location: Parameter
    slope: Parameter

    def __init__(self, location: Parameter = None, slope: Parameter = None, direction: ArrayLike | None = None) -> None:
        self._set(direction, False, location=location, slope=slope)

    def _default_priors(self, values: Array, sd: float) -> dict[str, Parameter]:
        return {"location": stats.norm(values.mean(), 2 * sd), "slope": stats.norm(0, 3 / sd)}


class Probit(_Sigmoid):
    """Accepts with probability Phi(slope * (direction . x - location)).

    ``location`` and ``slope`` are each a number, a prior, or None for a prior that suits the data.
    ``direction`` is needed in more than one dimension, and is not normalised.

    References
    ----------
    Betancourt, *Modeling Selection Processes* (2024).

    Examples
    --------
    >>> import cmix
    >>> cmix.Probit(location=2, slope=1).probability([1, 2, 3]).round(2)
    array([0.16, 0.5 , 0.84])
    """

    def kernel(self, dim: int) -> ConstraintKernel:
        return SigmoidKernel(self._vector(dim), False)


class Logistic(_Sigmoid):
    """Accepts with probability 1 / (1 + exp(-slope * (direction . x - location))). See ``Probit``.

    Examples
    --------
    >>> import cmix
    >>> cmix.Logistic(location=2, slope=1).probability([1, 2, 3]).round(2)
    array([0.27, 0.5 , 0.73])
    """

    def kernel(self, dim: int) -> ConstraintKernel:
        return SigmoidKernel(self._vector(dim), True)


class SelectionFunction(Description, Constraint):
    """Accepts with probability ``function(X, **parameters)``, for an (n, dim) array ``X``.

    Each keyword gives a parameter of the function, as a known number or a prior.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> fading = cmix.SelectionFunction(lambda X, reach: np.exp(-np.abs(X[:, 0]) / reach), reach=2)
    >>> fading.probability([0, 2]).round(2)
    array([1.  , 0.37])
    """

    function: Callable[..., ArrayLike]

    def __init__(self, function: Callable[..., ArrayLike], **priors: Any) -> None:
        if not callable(function):
            raise InputError(f"SelectionFunction needs a function of an (n, dim) array, not {function!r}")
        parameters = {name: parameter(name, value) for name, value in priors.items()}
        self.__dict__.update(function=function, parameters=parameters, _arguments={"function": function, **parameters})

    def kernel(self, dim: int) -> ConstraintKernel:
        return python_kernel(f"the selection function {function_name(self.function)}", self.function, self)
