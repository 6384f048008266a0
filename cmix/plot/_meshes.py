"""Densities of several columns, where some are transformed, only some are whole, or rows are incomplete."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from cmix.description import Array
from cmix.numerics.summaries import evenly
from cmix.plot._bins import draw_histogram, histogram_of
from cmix.plot._canvas import (
    BLUE,
    MAX_POINTS,
    adjust_ticks,
    column_labels,
    density_histogram,
    ink,
    label,
    new_axes,
    panels,
    predictive,
    set_limits,
    some_draws,
)
from cmix.plot._fitted import FittedDensity
from cmix.plot._maps import enclosing, outline_regions
from cmix.plot._marks import marks_legend, plane_marks, strip_below
from cmix.plot._ranges import data_range, note_rows_beyond, widened
from cmix.plot._rows import density_name, seen_in
from cmix.plot._scales import Scale, columns_of, scale_of
from cmix.questions.levels import log_levels
from cmix.questions.target import Target


def needs_mesh(posterior: FittedDensity) -> bool:
    """Whether an image of equal, square cells would misrepresent some column."""
    columns = columns_of(posterior)
    return columns.transformed or bool(columns.whole.any() and not columns.whole.all())


def frame(ax: Any, axis: str, scale: Scale, edges: Array) -> None:
    scale.apply(ax, axis)
    set_limits(ax, axis, edges[0], edges[-1])
    adjust_ticks(getattr(ax, f"{axis}axis"), nbins=5, integer=scale.whole)


def plane(
    posterior: FittedDensity, ax: Any, latent: bool, data: bool, _aspect: Any, masses: list[float] | None = None
) -> Any:
    from matplotlib.colors import LogNorm, PowerNorm

    density, rows, ax = some_draws(posterior, 400), posterior._data.sample, new_axes(ax, (6.6, 4.9))
    lower, upper = widened(posterior, predictive(density, 20_000, True)) if latent else data_range(posterior)
    scales = [scale_of(posterior, j) for j in range(2)]
    edges = [scale.edges(lower[j], upper[j], 220) for j, scale in enumerate(scales)]
    for axis, scale, own in zip("xy", scales, edges, strict=True):
        frame(ax, axis, scale, own)
    middles = [scale.middles(own) for scale, own in zip(scales, edges, strict=True)]
    grid = np.stack(np.meshgrid(*middles), axis=-1)
    values = np.ma.masked_equal(np.exp(density.logpdf(grid.reshape(-1, 2), latent)), 0).reshape(grid.shape[:2])
    colors = PowerNorm(0.5, 0, values.filled(0).max() or 1)
    if columns_of(posterior).transformed:
        # Across a logarithmic axis a density falls by orders of magnitude, even where the rows lie thickest.
        least, most = np.quantile(density.logpdf(rows[evenly(len(rows), 1000)], latent), [0.005, 1], method="nearest")
        colors = LogNorm(np.exp(max(least, most - 50) - 1), np.exp(most))
    mesh = ax.pcolormesh(*edges, values, cmap="YlOrRd", norm=colors, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.7, label=density_name(posterior, latent)).outline.set_visible(False)
    if masses:
        levels = np.exp(log_levels(Target(density, latent), np.array(masses))).tolist()
        outline_regions(ax, values.filled(0), (), masses, levels, places=middles)
    if data and posterior._data.cells is not None:
        plane_marks(ax, seen_in(posterior, [0, 1]))
        marks_legend(ax, loc="upper left")
    elif data:
        rows = rows[evenly(len(rows), MAX_POINTS)]
        ax.scatter(*rows.T, s=float(np.clip(1500 / len(rows), 1.0, 12)), c=ink(ax), alpha=0.55, linewidths=0)
    note_rows_beyond(ax, posterior, [0, 1], lower, upper)
    label(ax, *column_labels(posterior))
    return ax


def single_panel(ax: Any, scale: Scale, edges: Array, points: Array, rows: Array | None) -> None:
    """Heights are shares of the axis as it is drawn, and so have no ticks."""
    if rows is not None:
        density_histogram(ax, rows, scale, per_axis=True, histtype="stepfilled")
    heights = np.histogram(points, edges)[0] / (len(points) * np.diff(scale.forward(edges)))
    heights = heights if scale.whole else ndimage.gaussian_filter1d(heights, 0.7)
    ax.plot(scale.middles(edges), heights, color=BLUE, marker="o" if scale.whole else None, markersize=2.5)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def _incomplete_column(ax: Any, posterior: FittedDensity, column: int) -> None:
    if histogram := histogram_of(posterior, column):
        draw_histogram(ax, histogram, per_axis=True)
    else:
        strip_below(ax, seen_in(posterior, [column]), ax.get_ybound()[1], named=False)


def pair_panel(
    ax: Any, scales: list[Scale], edges: list[Array], points: Array, rows: Array | None, masses: Sequence[float]
) -> None:
    """The rows in grey, under the lines that enclose these shares, or else 25, 50, 75 and 95% of the points."""
    if rows is not None:
        shade = np.sqrt(np.histogram2d(rows[:, 0], rows[:, 1], edges)[0].T)
        ax.pcolormesh(*edges, shade, cmap="Greys", vmin=0, vmax=1.3 * shade.max(), rasterized=True)
    counts = np.histogram2d(points[:, 0], points[:, 1], edges)[0]
    counts = ndimage.gaussian_filter(counts, [0.0 if scale.whole else 1.0 for scale in scales], mode="reflect")
    levels = enclosing(counts, masses or [0.25, 0.5, 0.75, 0.95])
    places = []
    for j, (scale, own) in enumerate(zip(scales, edges, strict=True)):
        # A whole number's contours run across its cell, and not towards its neighbours.
        places.append(
            (own[:-1, None] + np.diff(own)[:, None] * [0.1, 0.9]).ravel() if scale.whole else scale.middles(own)
        )
        counts = counts.repeat(2 if scale.whole else 1, axis=j)
    ax.contour(*places, counts.T, levels, colors=BLUE, linewidths=0.9, zorder=5)


def pairs(
    posterior: FittedDensity, ax: Any, latent: bool, data: bool, columns: Sequence[int], masses: Sequence[float] = ()
) -> Any:
    """Marginals of predictive draws: singly on the diagonal, and in pairs below it."""
    k, names, rows = len(columns), column_labels(posterior), posterior._data.sample
    ax, grid = panels(ax, k, k, (1.8 * k + 0.8, 1.8 * k + 0.6))
    points = predictive(some_draws(posterior, 1000), 300_000, latent)
    lower, upper = widened(posterior, points) if latent else data_range(posterior)
    incomplete = data and posterior._data.cells is not None
    exact = data and not incomplete
    scales = {j: scale_of(posterior, j) for j in columns}
    edges = {j: scales[j].edges(lower[j], upper[j], 60) for j in columns}
    for (i, j), panel in np.ndenumerate(grid):
        a, b = columns[j], columns[i]
        if j > i:
            panel.set_visible(False)
            continue
        frame(panel, "x", scales[a], edges[a])
        if i == j:
            single_panel(panel, scales[a], edges[a], points[:, a], rows[:, a] if exact else None)
            if incomplete:
                _incomplete_column(panel, posterior, a)
        else:
            frame(panel, "y", scales[b], edges[b])
            both = [a, b]
            pair_panel(
                panel,
                [scales[a], scales[b]],
                [edges[a], edges[b]],
                points[:, both],
                rows[:, both] if exact else None,
                masses,
            )
            if incomplete:
                plane_marks(panel, seen_in(posterior, both), size=600)
        panel.tick_params(which="both", labelbottom=i == k - 1, labelleft=j == 0)
        label(panel, names[a] if i == k - 1 else None, names[b] if j == 0 and i else None)
    if incomplete:
        place = {"loc": "upper right", "bbox_to_anchor": (1, 1), "bbox_transform": grid[0, -1].transAxes}
        marks_legend(grid[0, 0], grid.flat, title=f"lines: {density_name(posterior, latent)}", **place)
    shown = list(columns)
    note_rows_beyond(grid[0, 0], posterior, shown, lower[shown], upper[shown])
    return ax
