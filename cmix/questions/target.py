"""The density that a question is about, observed or latent, and what every answer needs of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cmix.constraints.base import Constraint
from cmix.data.tables import MAX_MAGNITUDE
from cmix.densities.axes import Axis
from cmix.densities.density import Density
from cmix.densities.observed import cells_at, sample_cell
from cmix.description import Array
from cmix.numerics.summaries import evenly, log_mean
from cmix.resources import thread_count, thread_map
from cmix.running.progress import counting

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Target:
    density: Density
    latent: bool
    #: Whether the constraint has too little mass to be sampled by rejection.
    rare: bool = False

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
    def seen(self) -> Density:
        """The density itself, with no constraint or background if it is the latent one."""
        return self.density.latent if self.latent else self.density

    @cached_property
    def discrete(self) -> NDArray[np.bool_]:
        return self.density.columns.whole

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """A box outside which there is no density."""
        columns = self.density.columns
        lower, upper = columns.lower, columns.upper
        if self.constraint is not None:
            low, high = self.constraint._bounds(self.dim)
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        whole = self.discrete
        return np.where(whole, np.ceil(lower - 1e-9), lower), np.where(whole, np.floor(upper + 1e-9), upper)

    @cached_property
    def pilot(self) -> Array:
        """Predictive points that say where the mass lies."""
        return self.sample(2**10 if self.rare else 2**13, np.random.default_rng(0))

    def axis(self, column: int) -> Axis:
        return Axis(self.density.columns.only([column]))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        if self.rare:
            anywhere = cells_at(self.dim, [], np.empty((1, 0)))
            return sample_cell(self.density, anywhere, np.full(self.n_draws, 1 / self.n_draws), n, rng)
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
        return self if most >= self.n_draws else replace(self, density=self.density.take(evenly(self.n_draws, most)))

    def wrap(self, columns: list[int], points: Array) -> Array:
        """Rows of these columns, with each angle moved by whole turns into the support."""
        return self.density.columns.only(columns).wrap(points)

    def may_hold(self, columns: list[int], points: Array) -> NDArray[np.bool_]:
        """Whether each row of these columns lies within the bounds, and is whole where it must be."""
        lower, upper = (end[columns] for end in self.bounds)
        whole = ~self.discrete[columns] | (points == np.floor(points))
        return np.asarray(((lower <= points) & (points <= upper) & whole).all(axis=1))

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        with counting(len(items), "steps") as advance:

            def counted(item: Item) -> Result:
                result = function(item)
                advance(1)
                return result

            return thread_map(counted, items, thread_count(self.density.n_jobs))
