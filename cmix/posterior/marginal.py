"""Marginals and conditionals of a predictive density, and the reading of what users ask of them."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import cmix.plot as plot
from cmix.data.schema import Schema
from cmix.data.tables import as_points
from cmix.description import Array, number, whole_number
from cmix.errors import InputError
from cmix.numerics.summaries import tail_levels
from cmix.questions.sections import Section
from cmix.resources import check_memory
from cmix.running.progress import in_steps
from cmix.running.runs import generator

Column = int | str


def read_levels(name: str, values: ArrayLike, ends: bool = True) -> Array:
    """Probabilities as floats, in the shape given."""
    try:
        levels = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a probability or an array of them, not {values!r:.60}") from None
    if not (good := (levels >= 0) & (levels <= 1) if ends else (levels > 0) & (levels < 1)).all():
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {levels[~good].flat[0]}")
    return levels


def read_values(x: ArrayLike, schema: Schema) -> Array:
    """Values of one column, which may be huge or infinite. One number stays one number."""
    if isinstance(x, numbers.Real | list | tuple | range) or type(x) is np.ndarray:
        plain = np.asarray(x)
        if plain.dtype.kind == "f" and (far := np.abs(plain) > 1e50).any():
            finite = read_values(np.where(far, 0, plain), schema)
            return np.where(far.reshape(finite.shape), plain.reshape(finite.shape), finite)
    if isinstance(x, numbers.Real | np.ndarray) and np.ndim(x) == 0:
        return as_points(np.atleast_1d(x), 1, schema).reshape(())
    return as_points(x, 1, schema)[:, 0]


def _part_of(schema: Schema, columns: list[int], dim: int) -> Schema:
    if columns == list(range(dim)):
        return schema
    labels: Any = schema.labels and tuple(schema.labels[j] for j in columns)
    return Schema(labels, schema.units and tuple(schema.units[j] for j in columns))


class Marginal:
    """The posterior predictive distribution of some columns, perhaps given the values of others.

    ``marginal`` and ``conditional`` of a posterior make one. For counts, "density" means probability mass.
    Where columns are integrated over a constraint, densities are within 1% or come with a ``MassWarning``.
    """

    def __init__(self, section: Section, schema: Schema) -> None:
        self._section, self._whole = section, schema
        self._schema = _part_of(schema, section.columns, section.target.dim)

    def __repr__(self) -> str:
        given = f" given {self.given}" if self.given else ""
        return f"<{'latent ' * self._section.target.latent}predictive distribution of {list(self.columns)}{given}>"

    def _name(self, j: int) -> Column:
        return j if self._whole.names is None else self._whole.names[j]

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns in the order that rows have them: names, or else positions in the fit."""
        return tuple(map(self._name, self._section.columns))

    @property
    def given(self) -> dict[Column, float]:
        """The values that are conditioned on."""
        return {self._name(j): value for j, value in self._section.given.items()}

    def _points(self, X: ArrayLike) -> Array:
        return self._section.target.wrap(self._section.columns, as_points(X, len(self.columns), self._schema))

    def _values(self, x: ArrayLike) -> Array:
        """Arguments of a distribution function. The end of a turn is not its start here, as all lies below it."""
        values, target, columns = read_values(x, self._schema), self._section.target, self._section.columns
        end = target.density.family._columns(target.dim).upper[columns[0]]
        return np.where(values == end, end, target.wrap(columns, values[..., None])[..., 0])

    @in_steps()
    def logpdf(self, X: ArrayLike) -> Array:
        """The log density at each row, and -inf outside the region."""
        return self._section.logpdf(self._points(X))

    def pdf(self, X: ArrayLike) -> Array:
        """The density at each row, and 0 outside the region."""
        return np.exp(self.logpdf(X))

    @in_steps()
    def pdf_band(self, X: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """The pointwise central credible band of the density, as (lower, upper)."""
        lower, upper = self._section.band(self._points(X), tail_levels(level))
        return lower, upper

    @in_steps()
    def sample(self, n: int = 1, rng: Any = None) -> NDArray[Any]:
        """``n`` independent points, as (n, columns), or (n,) for one column. Counts are integers."""
        section, rng, n = self._section, generator(rng), whole_number("n", n, 0)
        check_memory(n * (section.target.dim + 4), f"{n:,} points", "sample fewer at a time")
        points: NDArray[Any] = section.sample(n, rng)
        if section.target.discrete[section.columns].all() and (np.abs(points) < 2**62).all():
            points = points.astype(np.int64)
        return points[:, 0] if points.shape[1] == 1 else points

    @in_steps()
    def cdf(self, x: ArrayLike) -> Array:
        """The probability of a value at or below each ``x``, for one column.

        Angles are measured from the start of their turn.
        """
        self._check_one_column("cdf")
        values = self._values(x)
        return self._section.tails.cdf(values.ravel(), True).reshape(values.shape)[()]

    @in_steps()
    def quantile(self, q: ArrayLike) -> Array:
        """The least value whose ``cdf`` reaches each ``q``, for one column. 0 and 1 give the ends of the support."""
        self._check_one_column("quantile")
        levels = read_levels("q", q)
        return self._section.tails.quantile(levels.ravel(), True).reshape(levels.shape)[()]

    def _check_one_column(self, method: str) -> None:
        if len(self.columns) > 1:
            raise InputError(
                f"{method} needs one column, but there are {len(self.columns)}: "
                f"choose one first, as in marginal({self.columns[0]!r})"
            )

    def _positions(self, columns: Iterable[Any]) -> list[int]:
        """Where these columns, by name or by position here, lie in the fit."""
        own, found = self._section.columns, []
        for column in columns:
            if isinstance(column, str) and self.columns.count(column) == 1:
                found.append(own[self.columns.index(column)])
            elif (
                isinstance(column, int | np.integer) and not isinstance(column, bool) and -len(own) <= column < len(own)
            ):
                found.append(own[column])
            else:
                names = f"one of the names {list(self.columns)!r:.300} or " if self._whole.names else ""
                raise InputError(f"{column!r} is not one column: give {names}a position from 0 to {len(own) - 1}")
        if not found or len(set(found)) < len(found):
            raise InputError("give at least one column, and each only once")
        return found

    def marginal(self, columns: Column | Sequence[Column]) -> "Marginal":
        """The distribution of some of these columns, by name or by position among them."""
        several = np.iterable(columns) and not isinstance(columns, str)
        chosen = self._positions(columns if several else [columns])  # type: ignore[arg-type]
        return Marginal(Section(self._section.target, chosen, self._section.given), self._whole)

    @in_steps()
    def conditional(self, given: Mapping[Column, float]) -> "Marginal":
        """The distribution of the other columns, given the values of some."""
        if not hasattr(given, "items"):
            raise InputError(
                f"give a dict from columns to values, such as {{{self.columns[0]!r}: 1.5}}, not {given!r:.60}"
            )
        section, values = self._section, dict(self._section.given)
        for j, (column, value) in zip(self._positions(key for key, _ in given.items()), given.items(), strict=True):
            if hasattr(value, "unit"):
                value = read_values(value, _part_of(self._whole, [j], section.target.dim))  # type: ignore[assignment]
            value = number(f"the value of column {column!r}", value)
            values[j] = float(section.target.wrap([j], np.array([value]))[0])
        if not (rest := [j for j in section.columns if j not in values]):
            raise InputError("every column is given, so none is left to describe: give fewer, or call pdf")
        result = Marginal(Section(section.target, rest, values), self._whole)
        if result._section.log_evidence == -np.inf:
            region = "the family's support" if section.target.constraint is None else repr(section.target.constraint)
            raise InputError(
                f"the condition {result.given} lies outside the region, {region}, or has no density: "
                "give values that an observation could have"
            )
        return result

    @in_steps()
    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the density: a curve with its band, a map, or pairs of marginals. See ``cmix.plot.marginal``."""
        return plot.marginal(self, ax=ax, **options)
