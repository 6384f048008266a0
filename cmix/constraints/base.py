"""The Python side of the constraint contract, and the set algebra that every constraint has."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmix.callbacks import call, checked_array
from cmix.constraints._builtin import ComplementKernel, PairKernel
from cmix.constraints._selector import Selector, UserSelector
from cmix.constraints.kernel import ConstraintKernel
from cmix.data.beside import is_reordered
from cmix.data.containers.crs import same_crs
from cmix.data.containers.frames import as_frame
from cmix.data.domain import onto_edges
from cmix.data.schema import Labels, Schema
from cmix.data.tables import as_query, check_finite
from cmix.description import Array, Description, Parameter, check_units, is_prior, number, unit_of
from cmix.distributions import as_frozen, is_variable
from cmix.errors import ExtensionError, InputError

Bounds = tuple[Array, Array]
_ANYWHERE = (-np.inf, np.inf)


class Constraint:
    """The abstract base of regions and selection functions. Combine any with ``&``, ``|`` and ``~``.

    A subclass in NumPy implements ``contains`` if it is hard or ``probability`` if it is soft; it is
    handed an (n, dim) array. A compiled one implements ``kernel``.

    Attributes
    ----------
    dim : int or None
        The number of coordinates, or None if any will do.
    hard : bool
        Whether every probability is 0 or 1. Implementing ``contains`` sets it.
    parameters : dict
        Named numbers or priors. Their current values reach the methods as keyword arguments.

    Examples
    --------
    >>> import cmix
    >>> ring = cmix.Ball([0, 0], 2) & ~cmix.Ball([0, 0], 1)
    >>> ring.contains([[0, 1.5], [0, 0.5]])
    array([ True, False])
    """

    dim: int | None = None
    hard: bool = False
    parameters: Mapping[str, Parameter] = MappingProxyType({})
    #: The labels that the numbers for its columns came with, if any.
    _labels: Labels | None = None

    def __init_subclass__(cls) -> None:
        if "contains" in vars(cls) and "hard" not in vars(cls):
            cls.hard = True
        if isinstance(vars(cls).get("parameters"), Mapping):
            cls.parameters = _with_frozen_priors(cls.parameters)

    def __setattr__(self, name: str, value: Any) -> None:
        is_parameters = name == "parameters" and isinstance(value, Mapping)
        super().__setattr__(name, _with_frozen_priors(value) if is_parameters else value)

    def __new__(cls, *_arguments: Any, **_keywords: Any) -> Self:
        if not any(_overrides(cls, name) for name in ("contains", "probability", "kernel")):
            raise TypeError(f"{cls.__name__} is abstract: implement contains, probability or kernel")
        return super().__new__(cls)

    def probability(self, X: ArrayLike, /, **parameters: float) -> Array:
        """The probability that each row of ``X`` is accepted. Give a value for each unknown parameter.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import cmix
        >>> cmix.Probit(location=None, slope=1).probability([2], location=2)
        array([0.5])
        """
        return self._evaluate(X, parameters)

    def contains(self, X: ArrayLike, /, **parameters: float) -> NDArray[np.bool_]:
        """Whether each row of ``X`` lies in the region of a hard constraint.

        Returns
        -------
        boolean array of shape (n,)

        Examples
        --------
        >>> import cmix
        >>> cmix.Interval(0, 1).contains([0, 0.5, 2])
        array([ True,  True, False])
        """
        if not self.hard:
            raise InputError(f"{self!r} is a soft selection, so it contains nothing: call probability(X)")
        return self._evaluate(X, parameters) > 0

    def kernel(self, dim: int) -> ConstraintKernel:
        """A new compiled kernel for points with ``dim`` coordinates. It is called once for each thread.

        Returns
        -------
        ConstraintKernel
        """
        raise NotImplementedError

    def __and__(self, other: "Constraint") -> "Constraint":
        return Intersection(self, other) if isinstance(other, Constraint) else NotImplemented

    def __or__(self, other: "Constraint") -> "Constraint":
        return Union(self, other) if isinstance(other, Constraint) else NotImplemented

    def __invert__(self) -> "Constraint":
        return Complement(self)

    def __repr__(self) -> str:
        public = [f"{name}={value!r}" for name, value in vars(self).items() if not name.startswith("_")]
        return f"{type(self).__name__}({', '.join(public)})"

    def _evaluate(self, X: ArrayLike, given: Mapping[str, float]) -> Array:
        if stray := set(given) - set(self.parameters):
            raise InputError(f"{self!r} has no parameter {sorted(stray)}: it has {list(self.parameters)}")
        values = {**self.parameters, **given}
        if unknown := [name for name, value in values.items() if value is None or is_prior(value)]:
            raise InputError(f"{', '.join(unknown)} of {self!r} is unknown: pass a value, as in {unknown[0]}=1.0")
        table = as_query(X, self.dim, Schema(crs=common_crs(self)))
        points = np.asarray(table.values, dtype=float)
        check_finite(points, None)
        check_units(list(leaves(self)), [unit_of(X)])
        if (frame := as_frame(X, "X")) is not None:
            self._check_labels(frame.labels)
        known = [number(name, value, infinite=True) for name, value in values.items()]
        selector = bind_constraint(self, points.shape[1])
        return selector.probability_of(onto_edges(points, self, table.precision), known)

    def _bounds(self, dim: int) -> Bounds:
        """A box outside which nothing is accepted."""
        return np.full(dim, -np.inf), np.full(dim, np.inf)

    def _bounds_of_parts(self, dim: int) -> list[Bounds]:
        return [part._bounds(dim) for part in leaves(self)]

    def _may_accept(self, X: Array) -> NDArray[np.bool_]:
        """Whether each row could be accepted, whatever the unknown parameters are."""
        if (known := self._envelope()) is None:
            return np.ones(len(X), dtype=bool)
        return bind_constraint(known, X.shape[1]).probability_of(X, list(known.parameters.values())) > 0

    def _check_columns(self, schema: Schema, dim: int) -> Schema:
        """Refuse columns that this constraint does not act on, and return their schema with its CRS."""
        if schema.points and dim == 3 and self.dim == 2:
            raise InputError(f"the points of X have a Z, but {self!r} is planar: drop it with force_2d")
        bind_constraint(self, dim)
        self._check_labels(schema.labels)
        check_units(list(leaves(self)), schema.units)
        return replace(schema, crs=common_crs(self, schema.crs, "X"))

    def _check_labels(self, labels: Labels | None) -> None:
        """Refuse columns in another order than the labelled numbers from which a part was made."""
        for part in leaves(self):
            if labels and part._labels and is_reordered(part._labels, labels):
                raise InputError(
                    f"{part!r} was given for the columns {list(part._labels)}, but X has {list(labels)}: "
                    "put its numbers in that order"
                )

    def _check_sample(self, sample: Array) -> None:
        """Refuse rows that show a misunderstanding of the region."""
        for part in leaves(self):
            if part is not self:
                part._check_sample(sample)

    def _fills_bounds(self, dim: int) -> bool:
        """Whether every point within ``_bounds`` is accepted."""
        if dim > 1 or not self.hard or unknown_names(self) or not (selector := bind_constraint(self, 1)).stepwise:
            return False
        (lower, upper), breaks = self._bounds(1), selector.breaks_of(list(self.parameters.values()))
        return not ((lower < breaks) & (breaks < upper)).any()

    def _crs(self) -> str | None:
        """The coordinate reference system of a region that has one. Such a region has finite bounds."""
        return None

    def _project(self) -> "tuple[Array, Constraint] | None":
        """Where only direction . x matters: that direction, and the same constraint on the product."""
        return None

    def _with_defaults(self, sample: Array) -> "Constraint":
        """This constraint with a prior that suits these rows in place of each None."""
        return self

    def _envelope(self) -> "Constraint | None":
        """A known constraint that rejects only what this one rejects whatever its unknown parameters are."""
        return None if unknown_names(self) else self

    def _supports(self, X: Array) -> list[tuple[float, float]]:
        """For each parameter, an interval outside which some row of X could not have been accepted."""
        return [_ANYWHERE] * len(self.parameters)


def _with_frozen_priors(parameters: Mapping[str, Parameter]) -> Mapping[str, Parameter]:
    if not any(map(is_variable, parameters.values())):
        return parameters
    return {name: as_frozen(value) for name, value in parameters.items()}


def _overrides(cls: type, name: str) -> bool:
    return getattr(cls, name) is not getattr(Constraint, name)


def check_is_constraint(name: str, value: Any) -> Constraint:
    """``value``, which must be an instance of a constraint."""
    if not isinstance(value, Constraint):
        wrap = "a function in cmix.Indicator" if callable(value) else "a geometry in cmix.Polygon"
        raise InputError(f"{name} must be a Constraint such as cmix.Box(...), not {value!r:.60}: wrap {wrap}")
    return value


def unknown_names(constraint: Constraint | None) -> list[str]:
    """The names of the parameters that are to be learned."""
    parameters = {} if constraint is None else constraint.parameters
    return [name for name, value in parameters.items() if value is None or is_prior(value)]


def is_box(constraint: Constraint | None, dim: int) -> bool:
    """Whether the constraint is known, and is no more than its bounds."""
    return constraint is None or constraint._fills_bounds(dim)


def python_kernel(name: str, function: Any, constraint: Constraint) -> UserSelector:
    """A kernel that calls ``function(X, **parameters)``."""
    names = list(constraint.parameters)

    def evaluate(X: Array, values: list[float]) -> Array:
        return checked_array(name, call(name, function, X, **dict(zip(names, values, strict=True))), (len(X),))

    return UserSelector(evaluate, name)


def bind_constraint(constraint: Constraint, dim: int) -> Selector:
    """A kernel of ``constraint`` for one thread, with a user's code wrapped in checks."""
    cls = type(constraint)
    if constraint.dim not in (None, dim):
        raise InputError(
            f"{constraint!r} is for points with {constraint.dim} column(s), but X has {dim}: "
            "pass one row for each point, and one column for each coordinate"
        )
    written = next((name for name in ("contains", "probability") if _overrides(cls, name)), None)
    if written and cls.kernel.__module__.startswith("cmix."):
        if _overrides(cls, "kernel"):
            raise ExtensionError(f"{cls.__name__} overrides {written} of a built-in: subclass cmix.Constraint")
        kernel: Any = python_kernel(f"{cls.__name__}.{written}", getattr(constraint, written), constraint)
    else:
        kernel = constraint.kernel(dim)
    if not isinstance(kernel, ConstraintKernel):
        raise ExtensionError(f"{cls.__name__}.kernel must return a ConstraintKernel, not {kernel!r}")
    bound = kernel if isinstance(kernel, Selector) else UserSelector(kernel, f"{type(kernel).__name__}.probability")
    bound.dim, bound.n_parameters, bound.hard = dim, len(constraint.parameters), constraint.hard
    return bound


class _Pair(Description, Constraint):
    """Two independent selections. A parameter name that both use gets a suffix: ``slope_2``."""

    left: Constraint
    right: Constraint
    _symbol: str

    def __init__(self, left: Constraint, right: Constraint) -> None:
        if None not in (left.dim, right.dim) and left.dim != right.dim:
            raise InputError(f"{left!r} has {left.dim} dimension(s) and {right!r} has {right.dim}: they must agree")
        self._describe(left=left, right=right)
        parameters = dict(left.parameters)
        for name, value in right.parameters.items():
            suffixed = (name if i == 1 else f"{name}_{i}" for i in range(1, len(parameters) + 2))
            parameters[next(free for free in suffixed if free not in parameters)] = value
        self.__dict__.update(dim=left.dim or right.dim, hard=left.hard and right.hard, parameters=parameters)
        common_crs(self)

    def kernel(self, dim: int) -> ConstraintKernel:
        return PairKernel(bind_constraint(self.left, dim), bind_constraint(self.right, dim), self._symbol == "&")

    def __repr__(self) -> str:
        return f"({self.left!r} {self._symbol} {self.right!r})"

    def _project(self) -> tuple[Array, Constraint] | None:
        left, right = self.left._project(), self.right._project()
        if left is None or right is None or not np.array_equal(left[0], right[0]):
            return None
        return left[0], type(self)(left[1], right[1])

    def _with_defaults(self, sample: Array) -> Constraint:
        return type(self)(self.left._with_defaults(sample), self.right._with_defaults(sample))


class Intersection(_Pair):
    """``left & right``: accepted by both."""

    _symbol = "&"

    def _bounds(self, dim: int) -> Bounds:
        left, right = self.left._bounds(dim), self.right._bounds(dim)
        return np.maximum(left[0], right[0]), np.minimum(left[1], right[1])

    def _envelope(self) -> Constraint | None:
        left, right = self.left._envelope(), self.right._envelope()
        return left & right if left and right else left or right

    def _supports(self, X: Array) -> list[tuple[float, float]]:
        return self.left._supports(X) + self.right._supports(X)


class Union(_Pair):
    """``left | right``: accepted by either."""

    _symbol = "|"

    def _bounds(self, dim: int) -> Bounds:
        left, right = self.left._bounds(dim), self.right._bounds(dim)
        return np.minimum(left[0], right[0]), np.maximum(left[1], right[1])


class Complement(Description, Constraint):
    """``~inner``: accepted exactly when ``inner`` rejects, so the boundary is left out."""

    inner: Constraint

    def __init__(self, inner: Constraint) -> None:
        self._describe(inner=inner)
        self.__dict__.update(dim=inner.dim, hard=inner.hard, parameters=dict(inner.parameters))

    def kernel(self, dim: int) -> ConstraintKernel:
        return ComplementKernel(bind_constraint(self.inner, dim))

    def __repr__(self) -> str:
        return f"~{self.inner!r}"

    def _project(self) -> tuple[Array, Constraint] | None:
        projected = self.inner._project()
        return projected and (projected[0], Complement(projected[1]))

    def _with_defaults(self, sample: Array) -> Constraint:
        return Complement(self.inner._with_defaults(sample))


def leaves(constraint: Constraint | None) -> list[Constraint]:
    """The constraints that a combination is made of, from left to right."""
    if isinstance(constraint, _Pair):
        return leaves(constraint.left) + leaves(constraint.right)
    if isinstance(constraint, Complement):
        return leaves(constraint.inner)
    return [] if constraint is None else [constraint]


def common_crs(constraint: Constraint, crs: str | None = None, owner: str = "another part") -> str | None:
    """The coordinate reference system that every part of ``constraint`` shares with ``owner``, whose is ``crs``.

    A difference is refused, not converted: a density depends on its coordinates, so the choice is the user's.
    """
    for part in leaves(constraint):
        if (own := part._crs()) is None:
            continue
        if not same_crs(own, crs, np.array(part._bounds(2))):
            raise InputError(
                f"{part!r} is in the CRS {own:.60}, but {owner} is in {crs:.60}: put both in one, with to_crs"
            )
        crs = crs or own
    return crs
