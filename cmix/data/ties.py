"""Why values repeat: a grid that they were rounded to, a heap on one value, or rows that were copied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from cmix.data.columns import Columns
from cmix.description import Array, Indices

#: A heap has at least this many rows, and more than this many times what its neighbours predict.
_LEAST_ROWS, _EXCESS = 5, 4
#: The same for a peak, which may show that a larger one is only a round number.
_LEAST_PEAK, _PEAK_EXCESS = 3, 2
#: So many evenly spaced peaks are round numbers. With fewer rows on each, they are too slight to draw a component.
_ROUND_RUN, _LEAST_FAVOURED = 4, 20
_NEIGHBOURS, _MOST_HEAPS, _MOST_QUERIES = 3, 200, 1000


@dataclass(frozen=True)
class Heap:
    """``count`` rows have exactly these ``values`` in these ``columns``, which are one or all."""

    columns: tuple[int, ...]
    values: tuple[float, ...]
    count: int

    def holds(self, X: Array) -> NDArray[np.bool_]:
        return np.asarray((X[:, list(self.columns)] == self.values).all(axis=1))


def heaped_cells(X: Array, heaps: Sequence[Heap]) -> NDArray[np.bool_]:
    """Whether each entry of ``X`` belongs to a heap."""
    cells = np.zeros(X.shape, dtype=bool)
    for heap in heaps:
        cells[np.flatnonzero(heap.holds(X))[:, None], list(heap.columns)] = True
    return cells


class Ties(NamedTuple):
    """The values that repeat far more often than their neighbours."""

    #: Largest first.
    heaps: tuple[Heap, ...]
    #: For each column, the round numbers that were only favoured, and the distance from each to the next like it.
    favourites: list[dict[float, float]]


def find_ties(sample: Array, among: Indices, unit: Array, n: int) -> Ties:
    """Those ``among`` some columns of a sample of ``n`` rows. A cell that is NaN is passed over."""
    found: list[Heap] = []
    if len(among) > 1:
        rows = sample[:, among]
        places, counts = np.unique(rows[~np.isnan(rows).any(axis=1)], axis=0, return_counts=True)
        heaped = places[_heaped_places(places / unit[among], counts)]
        found = [Heap(tuple(among.tolist()), tuple((place + 0.0).tolist()), 0) for place in heaped]
    rest = sample[~heaped_cells(sample, found).any(axis=1)]
    favourites: list[dict[float, float]] = [{} for _ in unit]
    for j in among.tolist():
        values, counts = np.unique(rest[~np.isnan(rest[:, j]), j], return_counts=True)
        for i in _heaped_values(values, counts):
            run, step = _round_numbers(values, counts, i, unit[j])
            if not step:
                found.append(Heap((j,), (float(values[i]) + 0.0,), 0))
            elif counts[i] >= _LEAST_FAVOURED:
                favourites[j] = dict.fromkeys(values[run].tolist(), step) | favourites[j]
    heaps = [replace(heap, count=round(heap.holds(sample).mean() * n)) for heap in found]
    return Ties(tuple(sorted(heaps, key=lambda heap: -heap.count)[:_MOST_HEAPS]), favourites)


def _round_numbers(values: Array, counts: Indices, i: int, sd: float) -> tuple[Indices, float]:
    """The run of evenly spaced peaks, none higher, to which value i belongs, and its step. That is 0 if there is none.

    People favour round numbers, and those come in a row. A code or a limit stands alone.
    """
    beside = np.pad(counts, 1)
    is_peak = (counts >= _LEAST_PEAK) & (counts > _PEAK_EXCESS * np.maximum(beside[:-2], beside[2:]))
    peaks = np.union1d(np.flatnonzero(is_peak), [i])
    rivals = peaks[(peaks != i) & (_EXCESS * counts[peaks] >= counts[i]) & (np.abs(values[peaks] - values[i]) <= sd)]
    for step in np.unique(np.abs(values[rivals] - values[i])):
        run = peaks[_in_a_row((values[peaks] - values[i]) / step)]
        if len(run) >= _ROUND_RUN:
            return run[counts[run] <= counts[i]], float(step)
    return peaks[:0], 0.0


def _in_a_row(places: Array) -> Indices:
    """Which of these sorted places are in the unbroken run of whole numbers that includes 0."""
    whole = np.flatnonzero(np.abs(places - np.round(places)) < 0.01)
    runs = np.cumsum(np.diff(places[whole], prepend=-np.inf) > 1.5)
    return whole[runs == runs[np.abs(places[whole]).argmin()]]


def _largest(counts: Indices, among: NDArray[np.bool_], most: int) -> Indices:
    chosen = np.flatnonzero(among)
    return chosen[np.argsort(-counts[chosen], kind="stable")[:most]]


def _predicted(near: Array, beyond: Array | Indices) -> Array:
    """A value's count from its neighbours'. Where those fall away steeply, as on a coarse grid, it may be far more."""
    return np.asarray(near * np.maximum(near / np.maximum(beyond, 1), 1))


def _heaped_values(values: Array, counts: Indices) -> Indices:
    """Which of a column's sorted distinct values are heaps."""
    if len(values) < 2:
        return np.zeros(0, dtype=np.int64)
    level, at = np.ones(len(values)), np.arange(len(values)) + _NEIGHBOURS
    held, places = np.pad(counts, _NEIGHBOURS), np.pad(values, _NEIGHBOURS, constant_values=np.nan)
    for side in (-1, 1):
        # Across a gap much wider than the next one, the cells beside a value are mostly empty.
        gap, next_gap = places[at + side] - places[at], places[at + 2 * side] - places[at + side]
        with np.errstate(over="ignore"):
            filled = np.fmin(2 * next_gap / gap, 1)
        near = np.max([held[at + step * side] for step in range(1, _NEIGHBOURS + 1)], axis=0)
        steep = _predicted(filled * held[at + side], held[at + 2 * side])
        level = np.maximum(level, np.maximum(filled * near, steep))
    return _largest(counts, (counts >= _LEAST_ROWS) & (counts > _EXCESS * level), _MOST_HEAPS)


def _heaped_places(places: Array, counts: Indices) -> Indices:
    """Which distinct standardised rows are heaps."""
    ring = 2 * places.shape[1]
    candidates = _largest(counts, (counts >= _LEAST_ROWS) & (len(places) > 1), _MOST_HEAPS)
    if len(candidates) == 0:
        return candidates
    # Where there are too few neighbours, the tree gives the index after the last.
    around = np.append(counts, 0)[KDTree(places).query(places[candidates], k=2 * ring + 1)[1][:, 1:]]
    level = _predicted(around.max(axis=1), np.quantile(around, 0.25, axis=1))
    return np.asarray(candidates[counts[candidates] > _EXCESS * level])


def rounding_variance(Z: Array, ignored: NDArray[np.bool_]) -> Array:
    """The variance of rounding in each standardised column, from the ties among the cells that are not ``ignored``.

    A value that repeats stands for a cell that reaches halfway to its neighbours, and a uniform error
    over a cell of width h has variance h^2 / 12. Whole rows that repeat are treated likewise, which
    catches places that are snapped to addresses rather than to a grid.
    """
    by_column = np.array([_cell_variance(Z[~ignored[:, j], j : j + 1]) for j in range(Z.shape[1])])
    return np.maximum(by_column, _cell_variance(Z[~ignored.any(axis=1)]) if Z.shape[1] > 1 else 0)


def _some(indices: Indices) -> Indices:
    return indices[:: -(-len(indices) // _MOST_QUERIES)]


def _cell_variance(Z: Array) -> float:
    places, counts = np.unique(Z, axis=0, return_counts=True)
    if len(places) in (1, len(Z)):
        return 0.0
    # On a grid, the 2 d nearest places are all one step away. In one dimension an end has only one.
    tree, neighbour = KDTree(places), 1 if Z.shape[1] == 1 else min(2 * Z.shape[1], len(places) - 1)
    tied, others = _some(np.flatnonzero(counts > 1)), _some(np.arange(len(places)))
    width, usual = (tree.query(places[which], k=[neighbour + 1])[0][:, 0] for which in (tied, others))
    typical = np.quantile(width, 0.5, weights=counts[tied], method="inverted_cdf")
    # One isolated tie is not a grid, so a cell is no wider than the gaps between most places.
    typical = min(typical, np.quantile(usual, 0.75, method="lower"))
    return float(counts[counts > 1].sum() / len(Z) * typical**2 / 12)


def copies_per_row(X: Array) -> float:
    """The mean number of times that a distinct row occurs, or 1 where a grid accounts for the repeats."""
    places, counts = np.unique(X, axis=0, return_counts=True)
    if not 30 <= len(places) < len(X):
        return 1.0
    if X.shape[1] == 1:
        # Successive gaps are alike on a grid. Between random points their median ratio is 3.
        on_grid = np.median(np.abs(np.diff(np.log(np.diff(places[:, 0]))))) < np.log(2.2)
    else:
        # A grid that makes a row repeat also fills the cells beside it.
        ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in places.T])
        repeated = ranks[_some(np.flatnonzero(counts > 1))]
        on_grid = np.median(KDTree(ranks).query(repeated, k=[2], p=np.inf)[0]) <= 1
    return 1.0 if on_grid else len(X) / len(places)


def spread_heaps(
    X: Array,
    heaps: Sequence[Heap],
    width: Array,
    columns: Columns,
    inside: Callable[[Array], NDArray[np.bool_]],
    seed: int,
) -> Array:
    """``X`` with a small normal error on its heaped entries, reflected where it would leave the region.

    ``width`` is on the transformed scale. Only columns whose scale is learned are spread.
    """
    if not heaps:
        return X
    cells, X, rng = heaped_cells(X, heaps), X.copy(), np.random.default_rng(seed)
    for j in np.flatnonzero(cells.any(axis=0) & columns.learns_scale).tolist():
        rows, own = np.flatnonzero(cells[:, j]), columns.only([j])
        error = width[j] * rng.standard_normal(len(rows))
        for sign in (1, -1):
            moved = X[rows]
            moved[:, [j]] = own.wrap(own.inverse(own.forward(moved[:, [j]]) + sign * error[:, None]))
            fits = inside(moved) & own.holds(moved[:, [j]])[:, 0]
            X[rows[fits]], rows, error = moved[fits], rows[~fits], error[~fits]
    return X
