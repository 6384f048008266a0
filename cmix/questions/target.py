"""The density that a question is about, observed or latent, and what every answer needs of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.data.tables import MAX_MAGNITUDE
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.numerics.summaries import evenly
from cmix.questions.axes import Axis
from cmix.resources import thread_count, thread_map
from cmix.running.progress import counting

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Batch:
    """A run of draws, with their components and what multiplies each one's unconstrained density."""

    draws: slice
    theta: Array
    log_weight: Array
    offsets: Indices


@dataclass(frozen=True, eq=False)
class Target:
    density: Density
    latent: bool

    @property
    def dim(self) -> int:
        return self.density.summary.dim

    @property
    def n_draws(self) -> int:
        return self.density.atoms.n_draws

    @property
    def constraint(self) -> Constraint | None:
        return None if self.latent else self.density.constraint

    @property
    def only_components(self) -> bool:
        """Whether the density is the selection times a sum of components, as the closed forms assume.

        Any other density is integrated from its values and its samples alone.
        """
        return self.latent or self.density.background is None

    @cached_property
    def discrete(self) -> NDArray[np.bool_]:
        return self.density.family._columns(self.dim).whole

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """A box outside which there is no density."""
        columns = self.density.family._columns(self.dim)
        lower, upper = columns.lower, columns.upper
        if self.constraint is not None:
            low, high = self.constraint._bounds(self.dim)
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        whole = self.discrete
        return np.where(whole, np.ceil(lower - 1e-9), lower), np.where(whole, np.floor(upper + 1e-9), upper)

    @cached_property
    def pilot(self) -> Array:
        """Predictive points that say where the mass lies."""
        return self.sample(2**13, np.random.default_rng(0))

    def axis(self, column: int) -> Axis:
        return Axis(self.density.family._columns(self.dim).only([column]))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.density.sample(rng.integers(self.n_draws, size=n), self.latent, rng)

    def log_draws(self, X: Array) -> Array:
        """Each draw's log density, as (draw, n)."""
        return self._at_any_size(X, lambda near: self.density.evaluate(near, self.latent, None, self.n_draws), None)

    def logpdf(self, X: Array) -> Array:
        return np.asarray(self._at_any_size(X, lambda near: self.density.logpdf(near, self.latent)[None], log_mean)[0])

    def _at_any_size(self, X: Array, usual: Callable[[Array], Array], reduce: Callable[[Array], Array] | None) -> Array:
        """A heavy tail reaches values that would be refused as a user's rows, so those go round that check."""
        X = X.reshape(len(X), self.dim)
        if not (far := (np.abs(X) > MAX_MAGNITUDE).any(axis=1)).any():
            return usual(X)
        out = np.empty((self.n_draws if reduce is None else 1, len(X)))
        if not far.all():
            out[:, ~far] = usual(X[~far])
        chunk, kernel = self.density._summing(self.latent, reduce, len(out)), self.density.kernel()
        for rows in np.array_split(np.flatnonzero(far), 1 + far.sum() // 256):
            out[:, rows] = chunk(kernel, X[rows])
        return out

    def thinned(self, most: int) -> "Target":
        return self if most >= self.n_draws else Target(self.density.take(evenly(self.n_draws, most)), self.latent)

    def wrap(self, columns: list[int], points: Array) -> Array:
        """Rows of these columns, with each angle moved by whole turns into the support."""
        return self.density.family._columns(self.dim).only(columns).wrap(points)

    def may_hold(self, columns: list[int], points: Array) -> NDArray[np.bool_]:
        """Whether each row of these columns lies within the bounds, and is whole where it must be."""
        lower, upper = (end[columns] for end in self.bounds)
        whole = ~self.discrete[columns] | (points == np.floor(points))
        return np.asarray(((lower <= points) & (points <= upper) & whole).all(axis=1))

    def chance(self, X: Array, first: int, starts: Indices) -> Array:
        """The selection at (n, sample, dim) points. Samples starts[t]:starts[t + 1] belong to draw first + t."""
        if self.constraint is None:
            return np.ones(X.shape[:2])
        selector, out = bind_constraint(self.constraint, self.dim), np.empty(X.shape[:2])
        starts = starts if unknown_names(self.constraint) else starts[[0, -1]]
        for t in np.flatnonzero(np.diff(starts)):
            own = slice(starts[t], starts[t + 1])
            values = selector.probability_of(X[:, own].reshape(-1, self.dim), self.density.atoms.selection[first + t])
            out[:, own] = values.reshape(len(X), -1)
        return out

    @cached_property
    def _log_coefficients(self) -> Array:
        return self.density.log_coefficients(self.latent)

    def batches(self, most_draws: int) -> list[Batch]:
        """All the draws, in runs of about 30,000 components."""
        atoms = self.density.atoms
        size, batches = int(np.clip(30_000 * self.n_draws // len(atoms.weight), 1, max(most_draws, 1))), []
        for start in range(0, self.n_draws, size):
            offsets = atoms.offsets[start : start + size + 1]
            rows, draws = slice(offsets[0], offsets[-1]), slice(start, start + len(offsets) - 1)
            batches.append(Batch(draws, atoms.theta[rows], self._log_coefficients[rows], offsets - offsets[0]))
        return batches

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        with counting(len(items), "steps") as advance:

            def counted(item: Item) -> Result:
                result = function(item)
                advance(1)
                return result

            return thread_map(counted, items, thread_count(self.density.n_jobs))


def log_mean(values: Array) -> Array:
    """log(mean(exp(values))) down the first axis."""
    top = np.maximum(values.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(values - top).mean(axis=0)))
