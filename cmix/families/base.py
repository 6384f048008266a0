"""The Python side of the family contract."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from cmix.callbacks import call
from cmix.data.columns import Columns
from cmix.data.covariates import Role
from cmix.data.lines import CovariateSummary
from cmix.data.summary import DataSummary
from cmix.description import Array, Parameter, is_prior, number, parameter
from cmix.errors import ExtensionError, InputError
from cmix.families._family import Family
from cmix.families._others import CheckedFamily, PythonFamily
from cmix.families.kernel import FamilyKernel
from cmix.numerics.priors import Prior

_REQUIRED = ("statistics", "natural", "draw_posterior", "draw")


class Response(NamedTuple):
    """A family without covariates, the summary that it sees, and its parameters."""

    family: "ComponentFamily"
    summary: DataSummary
    theta: Array


class ComponentFamily:
    """The abstract base of families: log f(x | theta) = eta(theta) . T(x) + log h(x), with a prior on theta.

    A subclass in plain NumPy implements ``statistics``, ``natural``, ``draw_posterior`` and ``draw``,
    and should implement ``log_marginal``. A compiled one implements ``kernel`` instead. Parameters
    travel as a dict from names to arrays with one row for each component.

    Attributes
    ----------
    support : (float, float)
        The least and the greatest value that a coordinate can take.
    discrete : bool
        Whether all the coordinates are whole numbers.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> class Exponential(cmix.ComponentFamily):
    ...     support = (0, np.inf)
    ...     def statistics(self, X):
    ...         return np.column_stack([np.ones(len(X)), X])
    ...     def natural(self, parameters):
    ...         return np.column_stack([np.log(parameters["rate"]), -parameters["rate"]])
    ...     def draw_posterior(self, totals, rng):
    ...         return {"rate": rng.gamma(1 + totals[:, 0]) / (1 + totals[:, 1])}
    ...     def draw(self, parameters, rng):
    ...         return rng.exponential(1 / parameters["rate"])
    >>> x = np.random.default_rng(0).exponential(1 / 3, 500)
    >>> posterior = cmix.Mixture(Exponential(), weights=cmix.Dirichlet(1)).fit(x, draws=100, rng=0)
    >>> print(posterior.draws["rate"].mean().round())
    3.0
    """

    support: tuple[float, float] = (-np.inf, np.inf)
    discrete: bool = False
    _is_known = False
    #: What it takes covariates for, if it does.
    _role: Role | None = None

    def __new__(cls, *_arguments: Any, **_keywords: Any) -> Self:
        written = [name for name in (*_REQUIRED, "log_marginal", "log_base") if _overrides(cls, name)]
        missing = [name for name in _REQUIRED if name not in written]
        if _overrides(cls, "kernel") and written:
            raise TypeError(
                f"{cls.__name__} has a compiled kernel, so its {', '.join(written)} would never be called: "
                "subclass cmix.ComponentFamily itself to write a family in NumPy"
            )
        if missing and not _overrides(cls, "kernel"):
            raise TypeError(f"{cls.__name__} is abstract: implement {', '.join(missing)}, or kernel")
        return super().__new__(cls)

    @property
    def _learns_scale(self) -> bool:
        """Whether a default prior lets components be as narrow as the data ask, so that ties need care."""
        return False

    @property
    def _independent_columns(self) -> bool:
        """Whether a component's columns are known to be independent, so that its cost is linear in them."""
        return False

    def _columns(self, dim: int) -> Columns:
        return Columns.alike(dim, self.support, whole=self.discrete, learns_scale=self._learns_scale)

    def _given(self, data: DataSummary, theta: Array, covariates: Array) -> Response:
        """For a family that takes covariates: what its components are at one row of them."""
        raise NotImplementedError

    def statistics(self, X: Array) -> Array:
        """T(x) for each row of the (n, dim) array ``X``, as (n, S). The first column is all ones.

        Returns
        -------
        array of shape (n, S)
        """
        raise NotImplementedError

    def natural(self, parameters: Mapping[str, Array]) -> Array:
        """eta(theta) for each of k components, as (k, S). The first column is minus the log normaliser.

        Returns
        -------
        array of shape (k, S)
        """
        raise NotImplementedError

    def draw_posterior(self, totals: Array, rng: np.random.Generator) -> Mapping[str, Array]:
        """One posterior draw for each row of ``totals``, a sum of T over points. Zeros mean the prior.

        Returns
        -------
        dict of arrays, each with one row for each row of ``totals``
        """
        raise NotImplementedError

    def draw(self, parameters: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """One point for each row of the parameters, as (n, dim), or (n,) in one dimension.

        Returns
        -------
        array of shape (n, dim) or (n,)
        """
        raise NotImplementedError

    def log_marginal(self, totals: Array) -> Array:
        """log E exp(eta . totals) under the prior, for each row. The CRP and split-merge moves need it.

        Returns
        -------
        array of shape (k,)
        """
        raise NotImplementedError

    def log_base(self, X: Array) -> Array:
        """log h(x) for each row: the part of the log density that is free of theta. 0 by default.

        Returns
        -------
        array of shape (n,)
        """
        return np.zeros(len(X))

    def kernel(self, data: DataSummary) -> FamilyKernel:
        """A new compiled kernel for data like these. It is called once for each thread.

        Returns
        -------
        FamilyKernel
        """
        cls = type(self)
        return PythonFamily(self, data.example, _overrides(cls, "log_marginal"), _overrides(cls, "log_base"))

    def __repr__(self) -> str:
        public = [f"{name}={value!r}" for name, value in vars(self).items() if not name.startswith("_")]
        return f"{type(self).__name__}({', '.join(public)})"


def _overrides(cls: type, name: str) -> bool:
    return getattr(cls, name) is not getattr(ComponentFamily, name)


def check_is_family(family: Any) -> ComponentFamily:
    """``family``, which must be an instance of a family."""
    if not isinstance(family, ComponentFamily):
        raise InputError(f"family must be a ComponentFamily such as cmix.GaussianNIW(), not {family!r}")
    return family


def bind_family(family: ComponentFamily, data: DataSummary) -> Family:
    """A kernel of ``family`` for one thread, with a user's code wrapped in checks."""
    name = f"{type(family).__name__}.kernel"
    ours = type(family).kernel.__module__.startswith("cmix.")
    kernel = family.kernel(data) if ours else call(name, family.kernel, data)
    if not isinstance(kernel, FamilyKernel):
        raise ExtensionError(f"{name} must return a FamilyKernel, not {kernel!r}")
    bound = kernel if isinstance(kernel, Family) else CheckedFamily(kernel)
    check_dimension(family, bound.dim, data)
    bound.discrete, (bound.lower, bound.upper) = family.discrete, family.support
    return bound


def check_dimension(family: ComponentFamily, dim: int, data: DataSummary) -> None:
    """Refuse data whose columns the family does not have."""
    if dim != data.dim:
        raise InputError(
            f"{family!r} is for data with {dim} column(s), but X has {data.dim}: "
            "pass one row for each observation, and use GaussianNIW or Independent for several columns"
        )


def covariates_of(family: ComponentFamily, data: DataSummary) -> CovariateSummary:
    """Those of a family that needs them."""
    if data.covariates is None:
        raise InputError(
            f"{family!r} needs covariates, and only a Mixture takes them. For one component behind a known selection, "
            "use Mixture(family, selection, weights=Dirichlet(1)).fit(y, covariates=table)"
        )
    return data.covariates


def fixed_dimension(family: ComponentFamily) -> int | None:
    """The number of columns, where the family's arguments fix it."""
    method = getattr(family, "_dim", None)
    return method() if callable(method) else None


def positive(name: str, value: Parameter) -> Parameter:
    """A positive number, a prior on one, or None."""
    return None if value is None else parameter(name, value, above=0)


def start_and_prior(value: Parameter) -> tuple[float, Prior | None]:
    """Where a hyperparameter starts, and its prior if it is learned."""
    prior = Prior(value) if is_prior(value) else None
    return (number("a hyperparameter", value) if prior is None else prior.median), prior


@lru_cache(maxsize=256)
def default_prior(distribution: Any, *shapes: float, loc: float = 0.0, scale: float = 1.0) -> Any:
    """A frozen distribution. Every thread builds its own kernels, and freezing would be most of that cost."""
    return distribution(*shapes, loc=loc, scale=scale)
