"""Telling a user of what in their rows no mixture or selection model describes."""

import numpy as np
from numpy.typing import NDArray

from cmix.data.columns import Columns
from cmix.data.rows import Rows
from cmix.data.schema import column_label
from cmix.data.summary import DataSummary, bulk_of
from cmix.data.ties import Heap, copies_per_row, heaped_cells
from cmix.description import Array
from cmix.errors import DataWarning, InputError, warn

#: A heap is worth a warning from this many rows and this share of them.
_LEAST_ROWS, _LEAST_SHARE = 10, 0.005
#: Copies bias a fit once a distinct row occurs about twice. A bootstrap sample has 1.6.
_MOST_COPIES = 1.8
#: Single precision leaves a residual of about 1e-7 in a relation that holds exactly.
_FLAT = 1e-6
#: The most scales that a value may lie from its column's centre.
_FARTHEST = 1e15


def warn_of_ties(sample: Array, summary: DataSummary, columns: Columns) -> None:
    """Warn of heaps and of copied rows. Counts repeat by nature, and often most of all at their least value.

    A cell of the sample is NaN where its value is not known exactly.
    """
    least = max(_LEAST_ROWS * summary.n / len(sample), _LEAST_SHARE * summary.n)
    heaps = [heap for heap in summary.heaps if heap.count >= least]
    if discrete := columns.whole.all():
        heaps = [heap for heap in heaps if (summary.minimum[list(heap.columns)] != heap.values).any()]
    others = sample[~(heaped_cells(sample, heaps) | np.isnan(sample)).any(axis=1)]
    copies = 1 if discrete else copies_per_row(others[:, ~columns.whole])
    # A Markov chain sticks now and then, which needs no second warning.
    heaps = [heap for heap in heaps if copies < _MOST_COPIES or heap.count > 10 * _LEAST_SHARE * summary.n]
    if heaps:
        warn(_heap_message(heaps, sample, summary), DataWarning)
    if copies >= _MOST_COPIES:
        warn(
            f"each distinct row occurs {copies:.1f} times on average, which rounding does not explain. The fit takes "
            "copies for independent observations, so it will be too bumpy and too sure. If they come from a join, "
            "drop the duplicates; if from a Markov chain, thin it",
            DataWarning,
        )


def _heap_message(heaps: list[Heap], sample: Array, summary: DataSummary) -> str:
    found = []
    for heap in heaps[:3]:
        values = ", ".join(f"{value:.12g}" for value in heap.values)
        where = column_label(summary.names, heap.columns[0])
        what = f"{where} is exactly {values}" if len(heap.columns) == 1 else f"the columns are exactly ({values})"
        found.append(f"{what} in {heap.count:,} of {summary.n:,} rows")
    more = f" (and there are {len(heaps) - 3} smaller heaps)" if len(heaps) > 3 else ""
    cures = []
    if any(limits := [_is_at_limit(heap, sample, summary) for heap in heaps[:3]]):
        cures.append(
            "Rows piled up at the end of the range look censored, not truncated: if the value stands for "
            "'this or beyond', pass cmix.Observations.clipped(X, lower, upper), and put no constraint at that limit"
        )
    if not all(limits):
        cures.append("If the value is a code for missing data, drop those rows, or make it NaN in cmix.Observations(X)")
    effect = "The fit gives a heap a narrow peak of its own" if summary.mixture else "That biases the fit"
    return f"{'; '.join(found)}{more}, far more often than the values nearby. {effect}. {'. '.join(cures)}"


def _is_at_limit(heap: Heap, sample: Array, summary: DataSummary) -> bool:
    """Whether the heap ends a column's range, with other values close by."""
    j, value = heap.columns[0], heap.values[0]
    gaps = np.abs(sample[:, j] - value)
    close = gaps[gaps > 0].min(initial=np.inf) < summary.units(False)[j]
    return bool(close and value in (summary.minimum[j], summary.maximum[j]))


def check_range(rows: Rows, summary: DataSummary) -> None:
    """Refuse a value so far from the others, on the family's scale, that no precision holds both."""
    working = summary.working
    for ends, images in [(summary.minimum, working.minimum), (summary.maximum, working.maximum)]:
        if (far := np.abs(images - working.center) > _FARTHEST * working.units(False)).any():
            j = int(far.argmax())
            row = np.concatenate(rows.map(lambda part, _, j=j, end=ends[j]: part[:, j] == end, 1)).argmax()  # type: ignore[misc]
            raise InputError(
                f"X has {ends[j]:g} in row {row}, {column_label(summary.names, j)}, "
                f"but most values are within a few times {summary.scale[j]:.3g} of {summary.center[j]:.6g}: if it is "
                "a code or a slip, drop the row; otherwise fit the logarithms, with cmix.Transformed"
            )


def check_volume(sample: Array, summary: DataSummary, among: NDArray[np.bool_]) -> None:
    """Refuse rows whose columns are tied by a linear relation. They have no density."""
    varying = np.flatnonzero(among & (summary.minimum < summary.maximum))
    if len(varying) < 2:
        return
    Z = ((sample - summary.center) / summary.units(False))[:, varying]
    # One wild row would make all the others look flat beside it.
    bulk = np.unique(Z[bulk_of(Z).all(axis=1)], axis=0)
    if len(bulk) <= len(varying) + 1:
        return
    direction = np.linalg.svd(bulk - bulk.mean(axis=0), full_matrices=False)[2][-1]
    residual = (Z - bulk.mean(axis=0)) @ direction
    if (np.abs(residual) < 4 * _FLAT * np.maximum(np.abs(Z).max(axis=1), 1)).all():
        tied = [column_label(summary.names, int(j)) for j in varying[np.abs(direction) > 1e-3]]
        raise InputError(
            f"the rows span no volume, so they have no density: {tied[-1]} follows from {', '.join(tied[:-1])}, "
            "as the last part of a composition does. Leave out one part, or one of those columns"
        )
