"""The log ratio of two groups' densities, about zero."""

from typing import Any, cast

import numpy as np
from scipy import special

from cmix.description import Array
from cmix.errors import InputError
from cmix.numerics.summaries import tail_levels
from cmix.plot import _maps
from cmix.plot._canvas import BLUE, PLAIN, ink, label, labels_of, new_axes, set_limits
from cmix.plot._fitted import FittedDensity, FittedGroups
from cmix.plot._groups import log_densities, span
from cmix.plot._scales import Scale
from cmix.questions.extrapolation import observed_range
from cmix.questions.views import View
from cmix.running.progress import in_chunks

_CELLS = 160
#: A map is faded where the greater of the two densities is under this share of its usual value at an observation.
_SLIGHT = 0.05


def log_ratio(whole: FittedGroups, a: int, b: int, ax: Any, level: float, aspect: Any) -> Any:
    levels, view = tail_levels(level), whole._view
    if len(view.columns) > 2:
        raise InputError(
            f"a log ratio is drawn in one or two columns, but there are {len(view.columns)}: choose some first, as in "
            "posterior.marginal([0, 1]).compare(a, b)"
        )
    name = f"log density ratio, {whole.groups[a]} to {whole.groups[b]}"
    sides = [view.in_group(a), view.in_group(b)]
    if len(view.columns) == 1:
        return _curve(whole, sides, new_axes(ax), levels, name)
    return _map(whole, sides, ax, level, aspect, name)


def _curve(whole: FittedGroups, sides: list[View], ax: Any, levels: list[float], name: str) -> Any:
    view = whole._view
    (lower,), (upper,) = span(whole, view)
    if view.data is not None and view.data.cells is not None and not view.latent:
        # Beyond the last limit of censored rows, a ratio is the prior's.
        first, last = observed_range(view.data, view.columns[0])
        if max(lower, first) < min(upper, last):
            lower, upper = max(lower, first), min(upper, last)
    scale = Scale(view.density.columns, view.columns[0])
    x = scale.evenly(lower, upper, 300)
    scale.apply(ax, "x")
    a, b = (log_densities(side, x[:, None], 1000) for side in sides)
    # matplotlib leaves a gap where there is no density.
    ratio = np.subtract(a, b, out=np.full_like(a, np.nan), where=np.isfinite(a) & np.isfinite(b))
    low, middle, high = np.quantile(ratio, [levels[0], 0.5, levels[1]], axis=0)
    ax.axhline(0, color=ink(ax), linewidth=0.8)
    ax.plot(x, middle, color=BLUE, marker="o" if scale.whole and len(x) <= 80 else None, label="posterior median")
    band = f"{100 * (levels[1] - levels[0]):g}% band"
    ax.fill_between(x, low, high, color=BLUE, alpha=0.25, linewidth=0, label=band)
    reach = 1.1 * max(np.nanquantile(np.abs([low, high]), 0.9), np.nanmax(np.abs(middle)), 0.05)
    set_limits(ax, "y", -reach, reach)
    ax.margins(x=0.01)
    label(ax, labels_of(view)[0], name)
    ax.legend(frameon=False)
    return ax


def _map(whole: FittedGroups, sides: list[View], ax: Any, level: float, aspect: Any, name: str) -> Any:
    from matplotlib.patches import Patch

    view, outline = whole._view, None
    if view.is_whole and view.region is None:
        ax, lower, upper, outline = _maps.frame_plane(cast(FittedDensity, whole), ax, False, aspect)
    else:
        ax, (lower, upper) = new_axes(ax), span(whole, view)
        label(ax, *labels_of(view))
    points = _maps.cell_centres(lower, upper, _CELLS)
    points = np.where(view.density.columns.whole[view.columns], np.round(points), points)
    ratio, higher, height = (values.reshape(_CELLS, _CELLS) for values in _map_values(sides, points))
    inside, extent = height > 0, (lower[0], upper[0], lower[1], upper[1])
    if outline is not None:
        # Carry the values just past the edge, so that the clip draws it sharply.
        nearest = _maps.nearest_of(inside)
        ratio, higher, height, inside = ratio[nearest], higher[nearest], height[nearest], inside[nearest]
    usual = np.quantile(height, 0.5, weights=height, method="inverted_cdf")
    opacity = np.sqrt(np.clip(height / (_SLIGHT * usual), 0, 1))
    reach = max(np.quantile(np.abs(ratio), 0.99, weights=opacity**2, method="inverted_cdf"), 0.05)
    style = {"extent": extent, "origin": "lower"}
    image = ax.imshow(ratio, cmap="RdBu_r", vmin=-reach, vmax=reach, alpha=opacity, aspect=ax.get_aspect(), **style)
    drawn, handles = [image], []
    is_higher, is_lower = np.where(inside, higher, 0), np.where(inside, 1 - higher, 0)
    if (is_higher > level).any():
        drawn.append(ax.contour(is_higher, [level], colors=ink(ax), linewidths=1.1, **style))
        handles.append(Patch(fill=False, edgecolor=ink(ax), linewidth=1.1, label=f"P(higher) > {level:g}"))
    if (is_lower > level).any():
        # This is often all but a few holes, whose outlines would be taken for its own.
        hatched = {"facecolor": "none", "edgecolor": (BLUE, 0.45), "linewidth": 0}
        drawn.append(ax.contourf(is_lower, [level, 2], colors="none", hatches=["////"], **style))
        drawn[-1].set(**hatched)
        handles.append(Patch(hatch="////", label=f"P(lower) > {level:g}", **hatched))
    if outline is not None:
        for artist in drawn:
            artist.set_clip_path(outline)
    if handles:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.5, "ncols": 2}
        ax.legend(handles=handles, frameon=False, fontsize="small", **below)
    bar = ax.figure.colorbar(_opaque(image), ax=ax, shrink=0.7)
    bar.set_label(name, **PLAIN)
    bar.outline.set_visible(False)
    return ax


def _opaque(image: Any) -> Any:
    """The colours of an image, without its fading."""
    from matplotlib.cm import ScalarMappable

    return ScalarMappable(image.norm, image.cmap)


def _map_values(sides: list[View], points: Array) -> Array:
    """At each point: the median log ratio, the probability that it is positive, and the greater mean density."""
    values = np.zeros((3, len(points)))
    for part in in_chunks(len(points), 4096, "points"):
        a, b = (log_densities(side, points[part], 400) for side in sides)
        ratio = np.subtract(a, b, out=np.zeros_like(a), where=np.isfinite(a) & np.isfinite(b))
        height = np.exp(np.maximum(special.logsumexp(a, axis=0), special.logsumexp(b, axis=0))) / len(a)
        values[:, part] = np.median(ratio, axis=0), (ratio > 0).mean(axis=0), height
    return values
