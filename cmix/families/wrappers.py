"""Families made of other families."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cmix.data.columns import Columns
from cmix.data.summary import DataSummary
from cmix.data.transforms import Asinh, Logit, Transform, as_transform
from cmix.description import Array, Description
from cmix.errors import InputError
from cmix.families._gaussians import TransformedKernel
from cmix.families._others import Product
from cmix.families.base import ComponentFamily, Response, bind_family, check_is_family, fixed_dimension

Choice = str | Logit | Asinh | None


class _Wrapper(Description, ComponentFamily):
    def _summarise_columns(self) -> None:
        """Set ``support`` and ``discrete`` to what holds of every column."""
        columns = self._columns(fixed_dimension(self) or 1)
        support = float(columns.lower.min()), float(columns.upper.max())
        self.__dict__.update(support=support, discrete=bool(columns.whole.all()))

    def _check_columns(self, dim: int) -> None:
        if (own := fixed_dimension(self)) not in (None, dim):
            raise InputError(
                f"{self!r} describes {own} column(s), but X has {dim}: give one entry for each column, in order"
            )


class Transformed(_Wrapper):
    """Components that follow ``family`` after a transform g: for skewed, positive or bounded data.

    The density is f(g(x)) g'(x). Rows, constraints, densities and samples are in the data's own units.
    The family's prior and its draws are on the transformed scale.

    Parameters
    ----------
    family : ComponentFamily
    transform : "log", "logit", "asinh", Logit or Asinh
        One for all the columns, or a list with one, or None, for each.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).lognormal(np.log(3), 0.5, 500)
    >>> model = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log"), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit(x, draws=200, rng=0)
    >>> print(posterior.quantile(0.5).round())
    3.0
    """

    family: ComponentFamily
    transform: Choice | tuple[Choice, ...]

    def __init__(self, family: ComponentFamily, transform: Choice | Sequence[Choice]) -> None:
        listed = isinstance(transform, list | tuple | np.ndarray)
        self._describe(family=check_is_family(family), transform=tuple(transform) if listed else transform)  # type: ignore[arg-type]
        if self.transform == () or (listed and fixed_dimension(family) not in (None, self._dim())):
            raise InputError(f"transform has {self._dim()} entries: give one, or None, for each column of {family!r}")
        self.__dict__["_role"] = family._role
        self._summarise_columns()

    def _dim(self) -> int | None:
        return len(self.transform) if isinstance(self.transform, tuple) else fixed_dimension(self.family)

    @property
    def _independent_columns(self) -> bool:
        return self.family._independent_columns

    def _transforms(self, dim: int) -> list[Transform | None]:
        each = self.transform if isinstance(self.transform, tuple) else (self.transform,) * dim
        return [as_transform(value) for value in each]

    def _columns(self, dim: int) -> Columns:
        self._check_columns(dim)
        inner, transforms = self.family._columns(dim), self._transforms(dim)
        if ((inner.whole | inner.periodic) & [transform is not None for transform in transforms]).any():
            raise InputError(
                f"{self.family!r} describes whole numbers or angles, which cannot be transformed: give None as the "
                "transform of those columns, or wrap a continuous family such as NormalInverseGamma()"
            )
        return inner.behind(transforms)

    def kernel(self, data: DataSummary) -> TransformedKernel:
        self._check_columns(data.dim)
        maps = [("identity", 0.0, 0.0) if each is None else each._map for each in self._transforms(data.dim)]
        return TransformedKernel(bind_family(self.family, data.working), maps)

    def _given(self, data: DataSummary, theta: Array, covariates: Array) -> Response:
        family, working, theta = self.family._given(data.working, theta, covariates)
        summary = replace(data, transformed=replace(working, transformed=None), covariates=None)
        return Response(Transformed(family, self.transform), summary, theta)


class Independent(_Wrapper):
    """Columns of different kinds, which are independent within a component: one family for each, in order.

    The mixture still makes them depend on one another. Each family's draws are prefixed by its column's name,
    as in ``age_mean``, or by ``x0``, ``x1`` and so on where the columns have none. A family whose arguments
    fix a larger dimension takes that many columns.

    Examples
    --------
    >>> import numpy as np, cmix
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([rng.normal(size=500), rng.poisson(4, 500)])
    >>> family = cmix.Independent(cmix.NormalInverseGamma(), cmix.PoissonGamma())
    >>> posterior = cmix.Mixture(family, weights=cmix.Dirichlet(1)).fit(X, draws=200, rng=0)
    >>> print(posterior.draws["x1_rate"].mean().round())
    4.0
    """

    families: tuple[ComponentFamily, ...]

    def __init__(self, *families: ComponentFamily) -> None:
        if len(families) == 1 and isinstance(families[0], list | tuple):
            families = tuple(families[0])
        if not families:
            raise InputError(
                "Independent needs one family for each column, as in Independent(Normal(), PoissonGamma())"
            )
        self._describe(families=tuple(map(check_is_family, families)))
        if needing := [family for family in families if family._role is not None]:
            raise InputError(f"{needing[0]!r} takes covariates, so it describes X alone: use it without Independent")
        self._summarise_columns()

    @classmethod
    def _from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(arguments["families"])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.families))})"

    def _parts(self, first: int = 0) -> Iterator[tuple[ComponentFamily, range]]:
        """Each family and its columns. One product within another gives its own parts."""
        for family in self.families:
            columns = range(first, first := first + (fixed_dimension(family) or 1))
            yield from family._parts(columns.start) if isinstance(family, Independent) else [(family, columns)]

    def _dim(self) -> int:
        return sum(len(columns) for _, columns in self._parts())

    @property
    def _independent_columns(self) -> bool:
        return all(len(columns) == 1 or family._independent_columns for family, columns in self._parts())

    def _columns(self, dim: int) -> Columns:
        self._check_columns(dim)
        return Columns.joined([family._columns(len(columns)) for family, columns in self._parts()])

    def kernel(self, data: DataSummary) -> Product:
        self._check_columns(data.dim)
        names = data.names if data.names and len(set(data.names)) == data.dim else [f"x{j}" for j in range(data.dim)]
        parts = list(self._parts())
        kernels = [bind_family(family, data.working.only(columns)) for family, columns in parts]
        prefixes = ["".join(f"{names[j]}_" for j in columns) for _, columns in parts]
        drawn = [prefix + name for prefix, kernel in zip(prefixes, kernels, strict=True) for name in kernel.shapes]
        if len(set(drawn)) < len(drawn):
            raise InputError(f"two of the draws {drawn} would have one name: rename a column")
        return Product(kernels, prefixes)
