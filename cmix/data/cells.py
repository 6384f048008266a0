"""Incomplete rows as arrays: the two ends of every cell, and each row's error, window, covariates and count."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cmix.description import Array, Indices

Flags = NDArray[np.bool_]
#: From this many copies on, a bin costs less than its copies one by one.
_LEAST_COUNTED = 64


def distinct_rows(table: Array) -> list[tuple[Array, Indices]]:
    """Each distinct row of a table, and its places there."""
    distinct, kind = np.unique(table, axis=0, return_inverse=True)
    places = np.split(np.argsort(kind.ravel(), kind="stable"), np.bincount(kind.ravel()).cumsum())
    return list(zip(distinct, places[:-1], strict=True))


class Ends(NamedTuple):
    """A box for each row, as two (n, dim) arrays."""

    lower: Array
    upper: Array

    def within(self, other: "Ends") -> "Ends":
        return Ends(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def take(self, rows: Indices | Flags | slice) -> "Ends":
        return Ends(self.lower[rows], self.upper[rows])

    @property
    def free(self) -> Flags:
        return np.asarray((self.lower == -np.inf) & (self.upper == np.inf))

    @property
    def open(self) -> Flags:
        return self.lower < self.upper


class Excluded(NamedTuple):
    """Whether each end of each cell is left out of it, as 2 is of "above 2"."""

    lower: Flags
    upper: Flags

    @classmethod
    def nothing(cls, shape: tuple[int, ...]) -> "Excluded":
        return cls(np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool))


@dataclass(frozen=True, eq=False)
class Cells:
    """A missing cell has no ends, and an exact one has equal ends. What no row has is an array with no columns."""

    lower: Array
    upper: Array
    #: The lower triangle of each row's error covariance, by rows.
    error: Array
    opens: Array
    closes: Array
    counts: Array
    #: Whether the window and the constraint act on the measured value.
    on_measured: bool
    covariates: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        n, dim = self.lower.shape
        if self.covariates is None:
            object.__setattr__(self, "covariates", self.lower[:, :0])
        if not (
            self.upper.shape == (n, dim)
            and self.counts.shape == self.covariates.shape[:-1] == (n,)
            and self.error.shape in ((n, 0), (n, dim * (dim + 1) // 2))
            and self.opens.shape == self.closes.shape in ((n, 0), (n, dim))
        ):
            raise ValueError("the parts of the rows differ in shape")

    @classmethod
    def of_points(cls, points: Array) -> Self:
        """Exact rows, each seen once."""
        none = points[:, :0]
        return cls(points, points, none, none, none, np.ones(len(points)), False)

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lower.shape

    @property
    def dim(self) -> int:
        return int(self.lower.shape[1])

    @property
    def has_errors(self) -> bool:
        return self.error.shape[1] > 0

    @property
    def has_windows(self) -> bool:
        return self.opens.shape[1] > 0

    @property
    def has_covariates(self) -> bool:
        return self.covariates.shape[1] > 0

    @property
    def are_points(self) -> bool:
        """Whether each row is an exact value, seen with no window and no covariates of its own."""
        return not (self.has_errors or self.has_windows or self.has_covariates or self.ends.open.any())

    @property
    def ends(self) -> Ends:
        return Ends(self.lower, self.upper)

    @property
    def window(self) -> Ends:
        if self.has_windows:
            return Ends(self.opens, self.closes)
        return Ends(np.broadcast_to(-np.inf, self.lower.shape), np.broadcast_to(np.inf, self.lower.shape))

    @property
    def variance(self) -> Array:
        """The variance of each cell's error."""
        j = np.arange(self.dim)
        return self.error[:, j * (j + 3) // 2] if self.has_errors else np.zeros(self.lower.shape)

    @property
    def noisy(self) -> Flags:
        return self.variance > 0

    @property
    def inexact(self) -> Flags:
        """Whether each cell's true value is unknown."""
        return self.ends.open | self.noisy

    def error_roots(self) -> Array:
        """The Cholesky factor of each row's error, packed like the error."""
        if not self.has_errors:
            return self.error
        rows, columns = np.tril_indices(self.dim)
        square = np.zeros((len(self), self.dim, self.dim))
        square[:, rows, columns] = self.error
        exact = ~self.noisy[:, :, None] * np.eye(self.dim)
        return np.asarray((np.linalg.cholesky(square + exact) - exact)[:, rows, columns])

    def take(self, rows: Indices | Flags | slice) -> Self:
        parts = (self.lower, self.upper, self.error, self.opens, self.closes, self.counts)
        lower, upper, error, opens, closes, counts = (part[rows] for part in parts)
        return type(self)(lower, upper, error, opens, closes, counts, self.on_measured, self.covariates[rows])

    def copies(self) -> Indices:
        """The row of each copy."""
        return np.repeat(np.arange(len(self)), self.counts.astype(np.int64))

    def spaced_copies(self, most: int) -> Indices:
        """The rows of all the copies, or of so many evenly spaced ones."""
        edges = self.counts.cumsum()
        size = int(min(most, edges[-1]))
        return np.searchsorted(edges, (np.arange(size) + 0.5) * (edges[-1] / size))

    def beside(self, points: Array) -> Array:
        """A point for each row and then its covariates, as a kernel takes them."""
        return np.hstack([points, self.covariates])

    def repeats_counted(self, among: Flags) -> Array:
        """The counts, with the copies of each common row ``among`` these given to the first that is equal to it."""
        rows, counts = np.flatnonzero(among), self.counts.copy()
        _, first, kind = np.unique(self.take(rows).table()[:, :-1], axis=0, return_index=True, return_inverse=True)
        totals = np.bincount(kind.ravel(), counts[rows])
        common = totals >= _LEAST_COUNTED
        counts[rows[common[kind.ravel()]]] = 0
        counts[rows[first[common]]] = totals[common]
        return counts

    def unseen(self) -> Self:
        """The same errors, windows and covariates, with every cell missing."""
        return replace(self, lower=np.full(self.lower.shape, -np.inf), upper=np.full(self.lower.shape, np.inf))

    def table(self) -> Array:
        """One row of numbers for each row, which can be split into shards."""
        return np.hstack([*self._tables, self.counts[:, None]])

    def from_table(self, table: Array) -> Self:
        """Rows of the same kind as these."""
        widths = [part.shape[1] for part in self._tables]
        lower, upper, error, opens, closes, covariates, rest = np.split(table, np.cumsum(widths), axis=1)
        return type(self)(lower, upper, error, opens, closes, rest[:, 0], self.on_measured, covariates)

    @property
    def _tables(self) -> tuple[Array, ...]:
        return self.lower, self.upper, self.error, self.opens, self.closes, self.covariates
