"""Marks for incomplete rows: dots, error bars, intervals, arrows at limits, boxes and windows.

The limits of the axes must be set first, because marks that have no end run to them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cmix.data.cells import Ends, Flags
from cmix.description import Array
from cmix.numerics.summaries import evenly
from cmix.plot._canvas import GREY, MAX_POINTS, ink
from cmix.plot._rows import Seen

#: The most rows that a strip lists, and the most that show their errors in a plane.
_MOST_LANES, _MOST_ERRORS = 60, 150
#: The share of the axes' height that a strip under a curve takes.
STRIP = 0.3
_CENSORED = "#7b3294"


class _Pen:
    """Draws some of the rows, in their labels' colours if there are any, and names each kind of mark once."""

    def __init__(self, ax: Any, rows: Seen, colors: Array | None, transform: Any) -> None:
        self.ax, self.rows, self.colors, self.transform = ax, rows, colors, transform
        self.named: set[str] = set()

    def _style(self, which: Flags, name: str, color: str | None) -> dict[str, Any]:
        label = name if self.colors is None and name not in self.named else None
        self.named.add(name)
        colors = (color or ink(self.ax)) if self.colors is None else self.colors[self.rows.labels[which]]
        return {"color": colors, "label": label, "transform": self.transform, "gid": name, "zorder": 4}

    def lines(self, which: Flags, paths: Array, name: str, color: str | None = None, **style: Any) -> None:
        from matplotlib.collections import LineCollection

        if which.any():
            lines = LineCollection(list(paths[which]), **self._style(which, name, color), **style)
            self.ax.add_collection(lines, autolim=False)

    def boxes(self, which: Flags, paths: Array, name: str) -> None:
        from matplotlib.collections import PolyCollection

        alpha = 0.4 if self.colors is None else 0.9
        boxes = PolyCollection(list(paths[which]), **self._style(which, name, None), linewidths=0, alpha=alpha)
        self.ax.add_collection(boxes, autolim=False)

    def points(self, which: Flags, at: Array, size: Array, name: str, color: str | None = None, **style: Any) -> None:
        if which.any():
            self.ax.scatter(*at[which].T, s=size[which], **self._style(which, name, color), **style)


def _corners(lower: Array, upper: Array) -> Array:
    """A closed path round each box, as (row, 5, 2). A box of no height is a segment."""
    return np.where(np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], dtype=bool), upper[:, None], lower[:, None])


def _arrow(direction: Array) -> Any:
    """A marker that starts at its point."""
    from matplotlib.path import Path

    x, y = direction / np.hypot(*direction)
    outline = np.array([[0, 0], [1, 0], [0.65, 0.22], [1, 0], [0.65, -0.22]]) @ np.array([[x, y], [-y, x]])
    return Path(outline / np.abs(outline).max(), [Path.MOVETO, Path.LINETO, Path.LINETO, Path.MOVETO, Path.LINETO])


def _errors(pen: _Pen, at: Array, alpha: float) -> None:
    """Bars of one sd, or the ellipse that they span if the errors are correlated."""
    sd, correlation = pen.rows.sd, pen.rows.correlation
    noisy = np.flatnonzero((sd > 0).any(axis=1) & ~pen.rows.ends.free.any(axis=1))
    shown = np.isin(np.arange(len(at)), noisy[evenly(len(noisy), _MOST_ERRORS)] if len(noisy) else [])
    name = "error, 1 sd" if len(noisy) <= _MOST_ERRORS else "error, 1 sd, of some rows"
    cross = np.array([[-1, 0], [1, 0], [0, 0], [0, -1], [0, 1]])
    pen.lines(shown & (correlation == 0), at[:, None] + sd[:, None] * cross, name, linewidths=0.6, alpha=alpha)
    turn = np.linspace(0, 2 * np.pi, 33)
    ring = np.cos(turn[:, None] - np.arccos(correlation.clip(-1, 1))[:, None, None] * [0, 1])
    pen.lines(shown & (correlation != 0), at[:, None] + sd[:, None] * ring, name, linewidths=0.5, alpha=alpha)


def _bins(pen: _Pen, box: Ends, which: Flags) -> None:
    """Within each bin, a box whose share of it is in proportion to the density of its rows on the axes."""
    scales = pen.rows.scales
    lower, upper = (np.column_stack([s.forward(end[:, j]) for j, s in enumerate(scales)]) for end in box)
    density = np.divide(pen.rows.counts, (upper - lower).prod(axis=1), out=np.zeros(len(which)), where=which)
    inset = (upper - lower) * (1 - 0.8 * np.sqrt(density / density.max()))[:, None] / 2
    inner = (
        np.column_stack([s.inverse(end[:, j]) for j, s in enumerate(scales)]) for end in (lower + inset, upper - inset)
    )
    pen.boxes(which, _corners(*inner), "bin, filled by its count")


def _draw(pen: _Pen, size: float, alpha: float, corner: Array) -> None:
    """Rows in two columns. A missing cell puts its row on the edge of the axes, which meet at ``corner``."""
    rows, ends = pen.rows, pen.rows.ends
    at, placed = np.where(ends.free, corner, rows.anchors), np.asarray(~ends.free.any(axis=1))
    bounded = np.isfinite(ends.lower) & np.isfinite(ends.upper)
    box, directions = Ends(*np.where(bounded, ends, at)), np.isinf(ends.upper) * 1.0 - np.isinf(ends.lower)
    # The areas of dots follow the counts, unless that would make some huge or invisible.
    sizes = np.maximum(rows.counts * min(size, 60 / rows.counts.max()), 1.0)
    exact = np.asarray(~ends.open.any(axis=1))
    name = "measured" if rows.sd.any() else "exact, area by count" if (rows.counts[exact] > 1).any() else "exact"
    pen.points(exact, at, sizes, name, linewidths=0, alpha=alpha)
    _errors(pen, at, 0.7 * alpha)
    binned, outlined = np.asarray(box.open.all(axis=1)), placed & np.asarray(box.open.any(axis=1))
    if binned.any() and ends.open.all() and rows.counts.mean() > 2:
        pen.lines(outlined, _corners(*box), "bin", linewidths=0.3, alpha=0.35)
        _bins(pen, box, binned)
    else:
        pen.lines(outlined, _corners(*box), "interval", linewidths=0.7, alpha=alpha)
    lengths = np.full(len(at), 14.0 * max(size, 9) + 120)
    for direction in np.unique(directions[directions.any(axis=1)], axis=0):
        style = {"marker": _arrow(direction), "facecolors": "none", "linewidths": 0.7}
        pen.points((directions == direction).all(axis=1), at, lengths, "censored", _CENSORED, **style)
    for j, marker in enumerate("_|"):
        lone = ends.free[:, j] & ~ends.free[:, 1 - j] & (directions[:, 1 - j] == 0)
        pen.points(lone, at, np.full(len(at), 120), "one value missing", marker=marker, linewidths=0.7, alpha=alpha)


def plane_marks(ax: Any, rows: Seen, colors: Array | None = None, size: float = 1500) -> None:
    """Rows in two columns. ``size`` is about the area of all their dots together."""
    rows = rows.take(np.flatnonzero(~rows.ends.free.all(axis=1))).distinct(MAX_POINTS)
    if len(rows):
        pen, corner = _Pen(ax, rows, colors, ax.transData), np.array([ax.get_xlim()[0], ax.get_ylim()[0]])
        _draw(pen, float(np.clip(size / len(rows), 1.0, 12)), 0.55 if colors is None else 0.9, corner)


def strip_marks(ax: Any, rows: Seen, colors: Array | None = None, height: float = STRIP) -> str:
    """List rows of one column in order, one above another, up to this share of the axes. Return what was listed."""
    rows = rows.take(~rows.ends.free[:, 0])
    if not (total := rows.counts.sum()):
        return "no rows"
    rows = rows.take(np.argsort(rows.anchors[:, 0], kind="stable")).copies(_MOST_LANES * (1 + (height > 0.5)))
    n, limits = len(rows), sorted(ax.get_xlim())
    lanes = (0.015 + (height - 0.03) * (np.arange(n) + 0.5) / n)[:, None]
    ends, window = (Ends(*(np.hstack([end, lanes]) for end in part)) for part in (rows.ends, rows.window))
    # The lanes are exact, so the scale that they borrow is never used.
    listed = replace(rows, scales=rows.scales * 2, ends=ends, sd=np.hstack([rows.sd, 0 * lanes]))
    pen, paths = _Pen(ax, listed, colors, ax.get_xaxis_transform()), np.stack(window, axis=1)
    paths[..., 0] = paths[..., 0].clip(*limits)
    _Pen(ax, listed, None, pen.transform).lines(~rows.window.free[:, 0], paths, "window", GREY, linewidths=0.6)
    _draw(pen, 5 if colors is None else 10, 0.9, np.zeros(2))
    return f"{n} rows, in order" if n == total else f"{n} of {total:,.0f} rows, in order"


def strip_below(ax: Any, rows: Seen, top: float, named: bool = True) -> None:
    """List the rows under a curve that stands on the foot of the axes and reaches ``top``."""
    from matplotlib.ticker import AutoLocator

    class AboveZero(AutoLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            return super().tick_values(max(vmin, 0), vmax)

    scale, foot = ax.yaxis.get_transform(), 0 if ax.get_yscale() == "linear" else ax.get_ylim()[0]
    low, high = scale.transform([foot, top])
    ax.set_ylim(scale.inverted().transform([low - (high - low) * STRIP / (1 - STRIP)])[0], top)
    if type(ax.yaxis.get_major_locator()) is AutoLocator:
        ax.yaxis.set_major_locator(AboveZero())
    ax.axhline(foot, color=ink(ax), linewidth=0.5)
    listed = strip_marks(ax, rows)
    if named:
        ax.annotate(
            listed, (0.995, 0.01), xycoords="axes fraction", ha="right", va="bottom", fontsize="small", zorder=6
        )


def marks_legend(ax: Any, panels: Any = None, **place: Any) -> Any:
    """Name each kind of mark in these panels, or in ``ax``, and keep any legend that ``ax`` has."""
    from matplotlib.legend import Legend

    found = [panel.get_legend_handles_labels() for panel in ([ax] if panels is None else panels)]
    entries = {name: handle for handles, names in found for handle, name in zip(handles, names, strict=True)}
    legend = Legend(ax, entries.values(), entries, fontsize="small", edgecolor="none", framealpha=0.7, **place)
    legend.set_zorder(6)
    ax.add_artist(legend).set_clip_on(False)
    legend.set_in_layout(False)
