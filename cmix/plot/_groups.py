"""A fit's groups beside one another: curves on one axes, or a small map for each."""

import math
from typing import Any, cast

import numpy as np

from cmix.description import Array
from cmix.numerics.summaries import evenly, tail_levels
from cmix.plot._canvas import (
    BLUE,
    PLAIN,
    has_heights,
    label,
    label_colors,
    labels_of,
    new_axes,
    panels,
    plain_legend,
    set_limits,
)
from cmix.plot._fitted import FittedDensity, FittedGroups
from cmix.plot._ranges import data_range
from cmix.plot._scales import Scale
from cmix.questions.views import View
from cmix.running.progress import counting

#: Beyond so many groups, curves lose their bands and then their names, and maps are of the largest groups alone.
MOST_BANDS, _MOST_NAMED, _MOST_MAPS = 4, 12, 12
#: The draws behind all the curves together, and the most behind one.
_DRAWS_IN_ALL, _DRAWS = 8000, 1000
_RUG = 200


def group_styles(labels: tuple[Any, ...]) -> list[tuple[str | None, Any]]:
    """Each group's name in a legend, if there is room for it, and its colour."""
    if len(labels) > _MOST_NAMED:
        return [(None, (BLUE, 0.3))] * len(labels)
    return list(zip(map(str, labels), map(tuple, label_colors(len(labels))), strict=True))


def log_densities(view: View, points: Array, n_draws: int) -> Array:
    """As (draw, point), for some of the draws."""
    if not view.is_whole:
        return view.section.thinned(n_draws).log_draws(points)
    target = view.target
    some = target.density.take(evenly(target.n_draws, n_draws))
    return some.evaluate(points, target.latent, None, some.atoms.n_draws)


def span(whole: FittedGroups, view: View) -> tuple[Array, Array]:
    """What a figure shows of each column: the rows' range, or else that of the predictive."""
    if view.data is not None and view.is_whole and view.region is None and not view.latent:
        return data_range(cast(FittedDensity, whole))
    lower, upper = np.quantile(view.section.pilot, [0.002, 0.998], axis=0)
    return lower, upper


def curves(whole: FittedGroups, ax: Any, *, latent: bool = False, level: float = 0.95, data: bool = True) -> Any:
    """Each group's density, over a rug of its exact rows."""
    view, ax, levels = whole._of_one_column("plot", latent), new_axes(ax), tail_levels(level)
    (column,), ((lower,), (upper,)) = view.columns, span(whole, view)
    scale, styles = Scale(view.density.columns, column), group_styles(whole.groups)
    x, top = scale.evenly(lower, upper, 300), ax.get_ybound()[1] if has_heights(ax) else 0
    scale.apply(ax, "x")
    marker = "o" if scale.whole and len(x) <= 80 else None
    lines = []
    with counting(len(styles), "groups") as advance:
        for group, (name, color) in enumerate(styles):
            own = view.in_group(group)
            values = np.exp(log_densities(own, x[:, None], int(np.clip(_DRAWS_IN_ALL // len(styles), 50, _DRAWS))))
            highest = values.mean(axis=0)
            lines += ax.plot(x, highest, color=color, linewidth=1.6 if name else 0.8, marker=marker, markersize=3)
            if len(styles) <= MOST_BANDS:
                low, highest = np.quantile(values, levels, axis=0)
                ax.fill_between(x, low, highest, color=color, alpha=0.18, linewidth=0)
                if data and view.data is not None and not (view.given or view.latent or scale.whole):
                    _rug(ax, own, x, group, color)
            # A spike on the boundary would otherwise flatten everything else.
            top = max(top, 1.05 * min(highest.max(), 3 * np.quantile(highest, 0.99)))
            advance(1)
    ax.margins(x=0.01)
    set_limits(ax, "y", 0, top or 1)
    label(ax, labels_of(view)[0], "probability" if scale.whole else "density")
    if len(styles) <= _MOST_NAMED:
        plain_legend(ax, lines, [name for name, _ in styles])
    else:
        ax.set_title(f"{len(styles):,} groups", fontsize="medium")
    return ax


def _rug(ax: Any, view: View, x: Array, row: int, color: Any) -> None:
    assert view.data is not None
    (column,), cells = view.columns, view.data.cells
    values = view.data.sample[:, column] if cells is None else cells.lower[~cells.inexact[:, column], column]
    values = values[(values >= x[0]) & (values <= x[-1])]
    shown = np.sort(values)[evenly(len(values), _RUG)] if len(values) else values
    height = 0.018
    place = {"transform": ax.get_xaxis_transform(), "colors": [color], "linewidths": 0.6}
    ax.vlines(shown, row * height, (row + 0.85) * height, **place)


def maps(whole: FittedGroups, ax: Any, **options: Any) -> Any:
    """A map for each group, on one scale of colours. The options are those of one map."""
    from matplotlib.collections import QuadMesh

    groups = whole._view.groups
    assert groups is not None
    shown = sorted(np.argsort(-groups.sizes, kind="stable")[:_MOST_MAPS].tolist())
    n_rows = math.ceil(len(shown) / (3 if len(shown) in (5, 6, 9) else 4))
    n_columns = math.ceil(len(shown) / n_rows)
    side = 5.0 if len(shown) <= 2 else 3.6
    ax, grid = panels(ax, n_rows, n_columns, (side * n_columns + 1.0, (side + 0.3) * n_rows))
    drawn = []
    for panel, group in zip(grid.flat, shown, strict=False):
        whole._in_group(group).plot(panel, **options)
        drawn.append([*panel.images, *(mesh for mesh in panel.collections if isinstance(mesh, QuadMesh))][0])
        # Above the note on rows beyond the axes.
        panel.set_title(str(groups.labels[group]), pad=14, **PLAIN)
    name, norm = drawn[0].colorbar.ax.get_ylabel(), max((each.norm for each in drawn), key=lambda own: own.vmax)
    for each in drawn:
        each.colorbar.remove()
        each.set_norm(norm)
    for panel in grid.flat[len(shown) :]:
        panel.set_visible(False)
    for panel in grid[:, 1:].flat:
        panel.set_ylabel("")
    figure = grid[0, 0].figure
    figure.colorbar(drawn[0], ax=grid.ravel().tolist(), shrink=0.7, label=name).outline.set_visible(False)
    if len(shown) < len(groups.labels):
        figure.suptitle(f"the {len(shown)} largest of {len(groups.labels):,} groups", fontsize="medium")
    return ax
