"""Densities in the plane, and pairs of marginals in more dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage

from cmix.constraints.base import bind_constraint, leaves
from cmix.constraints.polygon import Polygon
from cmix.constraints.shapes import Ball, Simplex
from cmix.description import Array, numbers_array
from cmix.errors import InputError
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
from cmix.plot._marks import marks_legend, plane_marks
from cmix.plot._ranges import data_range, fences, note_rows_beyond
from cmix.plot._rows import density_name, seen_in
from cmix.questions.levels import log_levels
from cmix.questions.target import Target

_CELLS, _MASK_CELLS = 220, 700


def _outline(polygon: Polygon) -> Any:
    """One path, with holes wound the other way so that a fill leaves them out."""
    from matplotlib.path import Path

    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(polygon.geometry)))
    return Path.make_compound_path(*[Path(shapely.get_coordinates(ring), closed=True) for ring in rings])


def _aspect(posterior: FittedDensity, lower: Array, upper: Array) -> float | str:
    """Equal for a geometric region, and corrected for latitude where the coordinates look like degrees."""
    if not any(isinstance(part, Polygon | Ball | Simplex) for part in leaves(posterior._density.constraint)):
        return "auto"
    center, extent = (lower + upper) / 2, upper - lower
    named = column_labels(posterior)[1].lower().startswith("lat")
    on_earth = (np.abs([lower, upper]) <= [360, 85]).all() and (named or np.abs(center).min() > 2 * extent.max())
    if on_earth:
        return float(1 / np.cos(np.radians(center[1])))
    return 1.0 if extent.max() < 20 * extent.min() else "auto"


def cell_centres(lower: Array, upper: Array, cells: int) -> Array:
    axes = [low + (high - low) * (np.arange(cells) + 0.5) / cells for low, high in zip(lower, upper, strict=True)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def nearest_of(inside: NDArray[np.bool_]) -> tuple[Any, ...]:
    """An index that gives each cell of a grid the value of the nearest one that is inside."""
    return tuple(ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True))


def frame_plane(
    posterior: FittedDensity, ax: Any, latent: bool = False, aspect: Any = None
) -> tuple[Any, Array, Array, Any]:
    """Axes with the region's outline, their range, and the outline if the region is one polygon."""
    from matplotlib.patches import PathPatch
    from matplotlib.ticker import ScalarFormatter

    constraint, (lower, upper), outline = posterior._density.constraint, data_range(posterior), None
    if isinstance(constraint, Polygon):
        lower, upper = constraint._bounds(2)
    if latent:
        lower, upper = lower - 0.2 * (upper - lower), upper + 0.2 * (upper - lower)
    aspect, extent = _aspect(posterior, lower, upper) if aspect is None else aspect, upper - lower
    shape = 0.85 if isinstance(aspect, str) else float(np.clip(aspect * extent[1] / extent[0], 0.5, 1.3))
    ax = new_axes(ax, (6.6, 4.9 * shape + 0.6))
    for part in leaves(constraint):
        if isinstance(part, Polygon):
            outline = ax.add_patch(
                PathPatch(_outline(part), facecolor="none", edgecolor=ink(ax), linewidth=0.6, zorder=3)
            )
    for j, axis in enumerate((ax.xaxis, ax.yaxis)):
        set_limits(ax, "xy"[j], lower[j] - 0.02 * extent[j], upper[j] + 0.02 * extent[j], posterior._data.sample[:, j])
        adjust_ticks(axis, nbins=5)
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    ax.set_aspect(aspect)
    note_rows_beyond(ax, posterior, [0, 1], lower, upper)
    label(ax, *column_labels(posterior))
    return ax, lower, upper, outline if isinstance(constraint, Polygon) else None


def region_masses(regions: bool | Sequence[float], dim: int) -> list[float]:
    """The shares of the mass to outline, from the largest."""
    if regions is None or regions is False:
        return []
    if dim == 1:
        raise InputError("regions are outlined on maps, but there is one column: use density_level or quantile")
    masses = np.array([0.5, 0.9]) if regions is True else numbers_array("regions", regions, 1)
    if not ((masses > 0) & (masses < 1)).all():
        raise InputError(f"regions must be True, or shares between 0 and 1 such as [0.5, 0.9], not {regions}")
    return sorted(set(masses.tolist()), reverse=True)


def outline_regions(
    ax: Any,
    values: Array,
    extent: tuple[float, ...],
    masses: list[float],
    levels: Sequence[float],
    clip: Any = None,
    places: Sequence[Array] = (),
) -> None:
    """A line at each level, and a legend that gives the mass within it. ``places`` gives an uneven grid's x and y."""
    from matplotlib.lines import Line2D

    handles = []
    for i, (mass, level) in enumerate(zip(masses[::-1], levels[::-1], strict=True)):
        style = ("solid", "dashed", "dotted", "dashdot")[i % 4]
        lines = ax.contour(
            *places,
            values,
            [level],
            extent=extent or None,
            origin="lower",
            colors=BLUE,
            linewidths=1.2,
            linestyles=style,
            zorder=5,
        )
        if clip is not None:
            lines.set_clip_path(clip)
        handles.append(Line2D([], [], color=BLUE, linewidth=1.2, linestyle=style, label=f"{100 * mass:g}%"))
    if handles:
        ax.legend(handles=handles, frameon=False, loc="lower left")


def plane(
    posterior: FittedDensity, ax: Any, latent: bool, data: bool, aspect: Any, masses: list[float] | None = None
) -> Any:
    from matplotlib.colors import PowerNorm

    ax, lower, upper, outline = frame_plane(posterior, ax, latent, aspect)
    density, extent = some_draws(posterior, 400), (lower[0], upper[0], lower[1], upper[1])
    points = cell_centres(lower, upper, _CELLS)
    values = np.exp(density.logpdf(np.round(points) if density.family.discrete else points, latent)).reshape(
        _CELLS, _CELLS
    )
    hard = not latent and density.constraint is not None and density.constraint.hard
    if hard and values.any():
        # Carry the density just past the edge, so that a clip or a finer mask draws the edge sharply.
        values = values[nearest_of(values > 0)]
    if hard and outline is None and density.constraint is not None:
        inside = bind_constraint(density.constraint, 2).probability_of(
            cell_centres(lower, upper, _MASK_CELLS), density.atoms.selection[0]
        )
        inside = inside.reshape(_MASK_CELLS, _MASK_CELLS)
        values = np.ma.masked_where(
            inside == 0, ndimage.zoom(values, _MASK_CELLS / _CELLS, order=1, grid_mode=True, mode="nearest")
        )
        ax.contour(np.pad(inside, 1), [0.5], extent=extent, colors=ink(ax), linewidths=0.6)
    # A square-root scale keeps sparse areas visible beside the peaks.
    scale = PowerNorm(0.5, 0, values.max() or 1)
    image = ax.imshow(
        values,
        extent=extent,
        origin="lower",
        cmap="YlOrRd",
        norm=scale,
        interpolation="bilinear",
        aspect=ax.get_aspect(),
    )
    if outline is not None and not latent:
        image.set_clip_path(outline)
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.7, label=density_name(posterior, latent))
    bar.outline.set_visible(False)
    if masses:
        levels = np.exp(log_levels(Target(density, latent), np.array(masses))).tolist()
        outline_regions(ax, values, extent, masses, levels, None if latent else outline)
    if data and posterior._data.cells is not None:
        plane_marks(ax, seen_in(posterior, [0, 1]))
        marks_legend(ax, loc="upper left")
    elif data:
        _observations(ax, posterior._data.sample, lower, upper)
    return ax


def _binned(points: Array, lower: Array, upper: Array, cells: int) -> Array:
    return np.histogram2d(points[:, 1], points[:, 0], cells, np.column_stack([lower, upper])[::-1])[0]


def _smoothed(points: Array, lower: Array, upper: Array, cells: int) -> Array:
    counts = _binned(points, lower, upper, cells)
    return np.asarray(ndimage.gaussian_filter(counts, 1.0, mode="reflect"))


def enclosing(counts: Array, shares: Sequence[float]) -> Array:
    """The heights above which these shares of the total lie, in rising order."""
    heights = np.sort(counts.ravel())[::-1]
    return np.unique(heights[np.searchsorted(heights.cumsum(), np.multiply(shares, heights.sum()))])


def point_contours(
    ax: Any, points: Array, lower: Array, upper: Array, bins: int, masses: Sequence[float] = (), **style: Any
) -> None:
    """The lines that enclose these shares of the points, or else 25, 50, 75 and 95%."""
    counts, extent = _smoothed(points, lower, upper, bins), (lower[0], upper[0], lower[1], upper[1])
    ax.contour(counts, enclosing(counts, masses or [0.25, 0.5, 0.75, 0.95]), extent=extent, origin="lower", **style)


def _observations(ax: Any, rows: Array, lower: Array, upper: Array) -> None:
    """Each point, or for many the contours of their bins."""
    if len(rows) <= MAX_POINTS:
        ax.scatter(*rows.T, s=float(np.clip(1500 / len(rows), 1.0, 12)), c=ink(ax), alpha=0.55, linewidths=0, zorder=4)
    else:
        point_contours(ax, rows, lower, upper, 60, colors=ink(ax), linewidths=0.6)


def pairs(
    posterior: FittedDensity, ax: Any, latent: bool, data: bool, columns: Sequence[int], masses: Sequence[float] = ()
) -> Any:
    """Marginals of predictive draws: singly on the diagonal, and in pairs below it."""
    k, names, rows = len(columns), column_labels(posterior), posterior._data.sample
    ax, grid = panels(ax, k, k, (1.8 * k + 0.8, 1.8 * k + 0.6))
    points, (lower, upper) = predictive(some_draws(posterior, 1000), 300_000, latent), data_range(posterior)
    if latent:
        low, high = np.clip(np.quantile(points, [0.005, 0.995], axis=0), *fences(rows))
        lower, upper = np.minimum(lower, low), np.maximum(upper, high)
    for (i, j), panel in np.ndenumerate(grid):
        a, b = columns[j], columns[i]
        if j > i:
            panel.set_visible(False)
            continue
        if i == j:
            if data:
                density_histogram(panel, rows[:, a], histtype="stepfilled")
            counts, edges = np.histogram(points[:, a], 120, (lower[a], upper[a]))
            heights = ndimage.gaussian_filter1d(counts / (len(points) * np.diff(edges)), 0.7)
            panel.plot((edges[1:] + edges[:-1]) / 2, heights, color=BLUE)
            panel.set_yticks([])
            panel.spines["left"].set_visible(False)
        else:
            both, extent = [a, b], (lower[a], upper[a], lower[b], upper[b])
            if data:
                binned = _binned(rows[:, both], lower[both], upper[both], 60)
                panel.imshow(
                    np.sqrt(binned),
                    extent=extent,
                    origin="lower",
                    cmap="Greys",
                    aspect="auto",
                    vmin=0,
                    vmax=1.3 * np.sqrt(binned.max()),
                )
            point_contours(panel, points[:, both], lower[both], upper[both], 80, masses, colors=BLUE, linewidths=0.9)
            set_limits(panel, "y", lower[b], upper[b], rows[:, b])
        set_limits(panel, "x", lower[a], upper[a], rows[:, a])
        panel.tick_params(labelbottom=i == k - 1, labelleft=j == 0)
        label(panel, names[a] if i == k - 1 else None, names[b] if j == 0 and i else None)
    shown = list(columns)
    note_rows_beyond(grid[0, 0], posterior, shown, lower[shown], upper[shown])
    return ax
