"""Convex regions, and regions given by a function. All are closed."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from cmix.callbacks import function_name
from cmix.constraints._builtin import BallKernel, BoxKernel, PolytopeKernel
from cmix.constraints.base import Bounds, Constraint, python_kernel
from cmix.constraints.kernel import ConstraintKernel
from cmix.data.beside import row_labels, row_order
from cmix.data.schema import Labels, as_labels, is_default
from cmix.description import Array, Description, is_prior, number, numbers_array, whole_number
from cmix.errors import InputError


class Interval(Description, Constraint):
    """lower <= x <= upper, in one dimension.

    Examples
    --------
    >>> import cmix
    >>> cmix.Interval(lower=0).contains([-1, 0, 5])
    array([False,  True,  True])
    """

    dim = 1
    hard = True
    lower: float
    upper: float

    def __init__(self, lower: float = -np.inf, upper: float = np.inf) -> None:
        if is_prior(lower) or is_prior(upper):
            raise InputError("an Interval has known ends: use cmix.Threshold for an end that has a prior")
        self._describe(lower=number("lower", lower, infinite=True), upper=number("upper", upper, infinite=True))
        _check_order(self, *self._bounds(1))

    def kernel(self, dim: int) -> ConstraintKernel:
        return BoxKernel(*self._bounds(1))

    def _bounds(self, dim: int) -> Bounds:
        return np.array([self.lower]), np.array([self.upper])


class Box(Description, Constraint):
    """lower <= x <= upper in every coordinate. A bound may be infinite, and a number serves every coordinate.

    Examples
    --------
    >>> import cmix
    >>> cmix.Box(0, [1, 10]).contains([[0.5, 5], [5, 5]])
    array([ True, False])
    """

    hard = True
    lower: Array | float
    upper: Array | float

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        lower, upper = self._bare(lower), self._bare(upper)
        low, high = numbers_array("lower", lower, 1, infinite=True), numbers_array("upper", upper, 1, infinite=True)
        dims = {len(bound) for bound, given in [(low, lower), (high, upper)] if np.ndim(given)}
        if len(dims) > 1:
            raise InputError(f"lower and upper must have the same length, but have {len(low)} and {len(high)}")
        high = high[row_order("upper", upper, row_labels(lower), "lower")]
        high.flags.writeable = False
        self.__dict__["_labels"] = _labels_of(lower) or _labels_of(upper)
        self._describe(lower=low if np.ndim(lower) else low.item(), upper=high if np.ndim(upper) else high.item())
        self.__dict__["dim"] = dims.pop() if dims else None
        _check_order(self, *self._bounds(self.dim or 1))

    def kernel(self, dim: int) -> ConstraintKernel:
        return BoxKernel(*self._bounds(dim))

    def _bounds(self, dim: int) -> Bounds:
        return np.full(dim, self.lower), np.full(dim, self.upper)

    def _fills_bounds(self, dim: int) -> bool:
        return True

    def _project(self) -> tuple[Array, Constraint] | None:
        lower, upper = self._bounds(self.dim or 2)
        bounded = np.isfinite(lower) | np.isfinite(upper)
        if bounded.sum() != 1:
            return None
        return bounded.astype(float), Interval(lower[bounded][0], upper[bounded][0])


def _labels_of(numbers: ArrayLike) -> Labels | None:
    """The index of a Series with a number for each column, such as ``frame.min()``."""
    index = row_labels(numbers)
    return None if index is None or is_default(as_labels(index)) else as_labels(index)


def _check_order(box: Constraint, lower: Array, upper: Array) -> None:
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise InputError(f"{box!r} is empty: lower must not exceed upper")


class Ball(Description, Constraint):
    """The points within ``radius`` of ``center``.

    Examples
    --------
    >>> import cmix
    >>> cmix.Ball([0, 0], 5).contains([[3, 4], [4, 4]])
    array([ True, False])
    """

    hard = True
    center: Array
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        if number("radius", radius) <= 0:
            raise InputError(f"a Ball of radius {radius} is empty: the radius must be positive")
        self._describe(center=numbers_array("center", self._bare(center), 1), radius=float(radius))
        self.__dict__.update(dim=len(self.center), _labels=_labels_of(center))

    def kernel(self, dim: int) -> ConstraintKernel:
        return BallKernel(self.center, self.radius)

    def _bounds(self, dim: int) -> Bounds:
        return self.center - self.radius, self.center + self.radius


class Simplex(Description, Constraint):
    """x >= 0 and sum(x) <= 1. For compositions that sum to 1, leave out one part.

    Examples
    --------
    >>> import cmix
    >>> cmix.Simplex(2).contains([[0.2, 0.3], [0.6, 0.6]])
    array([ True, False])
    """

    hard = True

    def __init__(self, dim: int) -> None:
        self._describe(dim=whole_number("dim", dim, 1))

    def kernel(self, dim: int) -> ConstraintKernel:
        return PolytopeKernel(np.vstack([-np.eye(dim), np.ones(dim)]), np.append(np.zeros(dim), 1))

    def _bounds(self, dim: int) -> Bounds:
        return np.zeros(dim), np.ones(dim)

    def _check_sample(self, sample: Array) -> None:
        # Parts that were rounded to two decimals still add up to nearly 1.
        dim, gaps = sample.shape[1], np.abs(sample.sum(axis=1) - 1)
        centred = gaps.max() < 1e-6 or sample.sum(axis=1).max() > 1 + 1e-6
        if dim > 1 and len(sample) > dim and centred and gaps.max() <= 0.005 * dim:
            raise InputError(
                f"every row sums to 1, so the rows are whole compositions and span no volume in {self!r}: "
                f"leave out one part, and use Simplex({dim - 1})"
            )


class Polytope(Description, Constraint):
    """A x <= b, with one row of ``A`` for each face. It need not be bounded.

    Examples
    --------
    >>> import cmix
    >>> ordered = cmix.Polytope(A=[[1, -1]], b=[0])
    >>> ordered.contains([[1, 2], [2, 1]])
    array([ True, False])
    """

    hard = True
    A: Array
    b: Array

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self._describe(A=numbers_array("A", A, 2), b=numbers_array("b", self._bare(b), 1))
        if len(self.A) != len(self.b):
            raise InputError(f"A has {len(self.A)} row(s) but b has {len(self.b)}: give one of each for every face")
        self.__dict__["dim"] = self.A.shape[1]
        if self._least(np.zeros(self.A.shape[1])) == np.inf:
            raise InputError("the Polytope is empty: no point satisfies A x <= b. Check the signs of A and b")

    def _least(self, direction: Array) -> float:
        """The least value of direction . x: inf if the region is empty, -inf if there is none."""
        size = np.maximum(np.abs(self.A).max(axis=1), 1e-300)
        b = self.b / size
        unit = np.abs(b).max() or 1.0
        result = optimize.linprog(direction, self.A / size[:, None], b / unit, bounds=(None, None))
        return unit * result.fun if result.status == 0 else np.inf if result.status == 2 else -np.inf

    def kernel(self, dim: int) -> ConstraintKernel:
        return PolytopeKernel(self.A, self.b)

    def _bounds(self, dim: int) -> Bounds:
        least = np.array([[self._least(sign * axis) for axis in np.eye(dim)] for sign in (1, -1)])
        # The solver may call an unbounded direction infeasible, and the region is known not to be empty.
        least[least == np.inf] = -np.inf
        return least[0], -least[1]

    def _project(self) -> tuple[Array, Constraint] | None:
        direction = self.A[0]
        signs = np.sign(self.A @ direction)
        if not direction.any() or not np.array_equal(self.A, np.outer(signs, direction)):
            return None
        return direction, Polytope(signs[:, None], self.b)


class Indicator(Description, Constraint):
    """The points for which ``function(X)`` is true. It takes an (n, dim) array and returns n booleans.

    Examples
    --------
    >>> import cmix
    >>> cmix.Indicator(lambda X: X[:, 1] > X[:, 0] ** 2).contains([[1, 2], [2, 1]])
    array([ True, False])
    """

    hard = True
    function: Callable[[Array], ArrayLike]

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        if not callable(function):
            raise InputError(f"Indicator needs a function of an (n, dim) array, not {function!r}")
        self._describe(function=function)

    def kernel(self, dim: int) -> ConstraintKernel:
        return python_kernel(f"the Indicator's function {function_name(self.function)}", self.function, self)
