"""The histogram of incomplete rows, where they have one: no bar may cut through a row's interval."""

from typing import Any, NamedTuple

import numpy as np

from cmix.description import Array
from cmix.plot._canvas import GREY, bar_outline, bin_edges, ink
from cmix.plot._fitted import FittedDensity
from cmix.plot._rows import Seen, is_distorted, seen_in

#: Up to this many bins are drawn as they were given. More are joined.
_MOST_BINS = 100


class Histogram(NamedTuple):
    edges: Array
    #: As (label, bin). The first and the last bin hold what lies beyond the edges.
    counts: Array
    #: The rows that have only one end.
    censored: Seen


def histogram_of(posterior: FittedDensity, column: int, labels: Any = None) -> Histogram | None:
    """None if no histogram of this column estimates the fitted density, or if its rows' intervals overlap."""
    rows = seen_in(posterior, [column], labels)
    missing = rows.ends.free[:, 0]
    # Whether a cell is missing may depend on the other columns, and then the rest are no fair sample.
    if is_distorted(posterior) or missing.all() or (missing.any() and posterior._data.summary.dim > 1):
        return None
    rows, scale = rows.take(~missing), rows.scales[0]
    lower, upper = (end[:, 0] for end in rows.ends)
    if scale.whole:
        lower, upper = np.ceil(lower) - 0.5, np.floor(upper) + 0.5
    bounded = np.isfinite(lower) & np.isfinite(upper)
    starts, stops = np.unique(np.column_stack([lower, upper]), axis=0).T
    # Ends that were meant to meet may differ by rounding.
    slack = 1e-9 * np.ptp(rows.anchors)
    if not bounded.any() or (starts[1:] < stops[:-1] - slack).any():
        return None
    values = rows.take(bounded).copies(20_000).anchors[:, 0]
    least, most = lower[bounded].min(), upper[bounded].max()
    if (starts < stops).all() and len(starts) <= _MOST_BINS and not (scale.whole and not rows.ends.open.any()):
        edges = np.concatenate([lower[bounded], upper[bounded]])
    else:
        wanted = np.clip(bin_edges(values, scale), least, most)
        within = np.maximum(np.searchsorted(starts, wanted, side="right") - 1, 0)
        # An edge that would cut an interval moves to both its ends if it is an outer one, and else to its start.
        cuts = (starts[within] < wanted) & (wanted < stops[within])
        edges = np.where(cuts, starts[within], wanted)
        edges[-1] = stops[within[-1]] if cuts[-1] else edges[-1]
    edges = np.unique(edges)
    if len(edges := edges[np.append(np.diff(edges) > slack, True)]) < 2:
        return None
    middles = (lower + upper) / 2
    places = np.where(middles == edges[-1], len(edges) - 1, np.searchsorted(edges, middles, side="right"))
    counts = np.zeros((rows.labels.max() + 1, len(edges) + 1))
    np.add.at(counts, (rows.labels, places), rows.counts)
    return Histogram(edges, counts, rows.take(~bounded))


def draw_histogram(ax: Any, histogram: Histogram, colors: Any = None, per_axis: bool = False) -> float:
    """Draw the density, stacked by label, with the counts of the open bins at its ends. Return its height.

    It is per unit of the data, or with ``per_axis`` per unit of the transformed scale.
    """
    edges, counts, censored = histogram
    widths = np.diff(censored.scales[0].forward(edges) if per_axis else edges)
    heights = counts[:, 1:-1] / (counts.sum() * widths)
    style = {"color": GREY, "label": "data"} if colors is None else {"color": colors[: len(counts)]}
    ax.hist([edges[:-1]] * len(counts), edges, weights=list(heights), stacked=True, **style, **bar_outline(edges))
    for side, ends in zip((-1, 1), censored.ends, strict=True):
        if (beyond := np.isinf(ends[:, 0])).any():
            count, limit = censored.counts[beyond].sum(), censored.anchors[beyond, 0][0]
            ax.annotate(
                f"← {count:,.0f}" if side < 0 else f"{count:,.0f} →",
                (limit - 0.5 * side * censored.scales[0].whole, 0),
                (2 * side, 5),
                xycoords=ax.get_xaxis_transform(),
                textcoords="offset points",
                ha="right" if side < 0 else "left",
                color=ink(ax),
                fontsize="small",
                in_layout=False,
            )
    return float(heights.sum(axis=0).max())
