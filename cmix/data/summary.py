"""What a default prior may know about the data."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cmix.data.tables import Names, column_label
from cmix.description import Array
from cmix.errors import InputError


@dataclass(frozen=True, eq=False)
class DataSummary:
    """The data as ``ComponentFamily.kernel`` sees them.

    Attributes
    ----------
    n, dim : int
        The numbers of rows and columns.
    mean, sd, minimum, maximum : arrays of shape (dim,)
    rounding : array of shape (dim,)
        The variance of the error with which each column was recorded, as far as ties reveal it.
    example : array of shape (dim,)
        One row.
    mixture : bool
        Whether there are several components, from which a prior can be learned.
    names : tuple of str, or None
    """

    n: int
    mean: Array
    sd: Array
    minimum: Array
    maximum: Array
    rounding: Array
    example: Array
    mixture: bool
    names: Names = None

    def __post_init__(self) -> None:
        vectors = (self.mean, self.sd, self.minimum, self.maximum, self.rounding, self.example)
        if self.n < 1 or any(vector.shape != (self.dim,) for vector in vectors):
            raise ValueError("a summary needs some rows, and one value of each kind for each column")

    @property
    def dim(self) -> int:
        return len(self.mean)

    def units(self, needed: bool = True) -> Array:
        """A positive scale for each column. Where a prior ``needed`` one, a constant column is refused."""
        constant = self.minimum == self.maximum
        if needed and self.n > 2 and constant.any():
            j = int(constant.argmax())
            raise InputError(
                f"{column_label(self.names, j)} is constant (always {self.minimum[j]:g}), so no default prior "
                "can be scaled to it: drop the column, or give the family an explicit prior"
            )
        if (tiny := ~constant & (self.sd < 1e-140)).any():
            raise InputError(f"{column_label(self.names, int(tiny.argmax()))} varies by under 1e-140: rescale it")
        size = np.abs(self.mean)
        return np.where(constant, np.where(size > 1e-140, size, 1.0), self.sd)


def summarise(X: Array, mixture: bool, names: Names = None) -> DataSummary:
    """The summary of rows that are all in memory."""
    return combine([Moments.of(X)], X, mixture, names)


@dataclass(frozen=True, eq=False)
class Moments:
    """The part of a summary that each shard can make alone."""

    n: int
    mean: Array
    squares: Array
    minimum: Array
    maximum: Array

    @classmethod
    def of(cls, X: Array) -> "Moments":
        columns = np.ascontiguousarray(X.T)
        mean = columns.mean(axis=1)
        return cls(len(X), mean, ((columns - mean[:, None]) ** 2).sum(axis=1), columns.min(axis=1), columns.max(axis=1))


def combine(parts: list[Moments], sample: Array, mixture: bool, names: Names) -> DataSummary:
    """The summary of all the shards. Ties are sought in ``sample`` alone."""
    counts, means = np.array([[part.n] for part in parts]), np.array([part.mean for part in parts])
    n = int(counts.sum())
    mean = (counts / n * means).sum(axis=0)
    sd = np.sqrt((np.array([part.squares for part in parts]) + counts * (means - mean) ** 2).sum(axis=0) / n)
    minimum, maximum = np.min([p.minimum for p in parts], axis=0), np.max([p.maximum for p in parts], axis=0)
    unit = np.where(sd > 0, sd, np.where(mean == 0, 1, np.abs(mean)))
    # Below this floor, eta . T would be mostly rounding error.
    floor = np.maximum(1e-12 * unit**2, 1e-14 * np.maximum(maximum - mean, mean - minimum) ** 2)
    rounding = np.maximum(_rounding((sample - mean) / unit) * unit**2, floor) if mixture else floor
    return DataSummary(n, mean, sd, minimum, maximum, rounding, sample[0].copy(), mixture, names)


def _rounding(Z: Array) -> Array:
    """The variance of rounding in each standardised column.

    A value that repeats stands for a cell that reaches halfway to its neighbours, and a uniform error
    over a cell of width h has variance h^2 / 12. Whole rows that repeat are treated likewise, which
    catches places that are snapped to addresses rather than to a grid.
    """
    by_column = np.array([_cell_variance(column[:, None]) for column in Z.T])
    return np.maximum(by_column, _cell_variance(Z) if Z.shape[1] > 1 else 0)


def _cell_variance(Z: Array) -> float:
    places, counts = np.unique(Z, axis=0, return_counts=True)
    tied = np.flatnonzero(counts > 1)
    if len(tied) == 0 or len(places) == 1:
        return 0.0
    tied = tied[:: -(-len(tied) // 1000)]
    # On a grid, the 2 d nearest places are all one step away. In one dimension an end has only one.
    neighbour = 1 if Z.shape[1] == 1 else min(2 * Z.shape[1], len(places) - 1)
    width = KDTree(places).query(places[tied], k=[neighbour + 1])[0][:, 0]
    order = np.argsort(width)
    rows = counts[tied][order].cumsum()
    typical = width[order][np.searchsorted(rows, rows[-1] / 2)]
    return float(counts[counts > 1].sum() / len(Z) * typical**2 / 12)
