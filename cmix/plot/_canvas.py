"""Axes, labels, colours and bins that all the figures share."""

from typing import Any

import numpy as np

from cmix.densities.density import Density
from cmix.description import Array
from cmix.errors import InputError
from cmix.numerics.summaries import evenly
from cmix.plot._fitted import FittedDensity
from cmix.plot._ranges import bulk
from cmix.plot._scales import Scale
from cmix.questions.views import View

BLUE, ORANGE, GREY = "#1f5f99", "#d1661a", "#c4c4c4"
#: Above this many rows, points are binned or thinned.
MAX_POINTS = 5000
PLAIN = {"parse_math": False, "usetex": False}


def ink(ax: Any) -> str:
    """The colour of rows and outlines: that of the style's text, or a dark one over a map, which is pale in any."""
    from matplotlib import colors, rcParams
    from matplotlib.collections import QuadMesh

    has_map = len(ax.images) > 0 or any(isinstance(drawn, QuadMesh) for drawn in ax.collections)
    return "#222222" if has_map else str(colors.to_hex(rcParams["text.color"]))


def new_axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    _check_axes(ax)
    for side in {"top", "right"} & set(ax.spines):
        ax.spines[side].set_visible(False)
    return ax


def _check_axes(ax: Any) -> None:
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one matplotlib axes, but is of type {type(ax).__name__}: "
            "pass one, such as axes[0] of an array or figure.gca()"
        )


def set_limits(ax: Any, axis: str, lower: float, upper: float, values: Array | None = None) -> None:
    """The limits of "x" or "y". A log scale cannot reach 0, so it starts below the least positive of ``values``.

    An inverted axis stays so, and what other axes show on a shared one stays in view.
    """
    if getattr(ax, f"get_{axis}scale")() == "log" and lower <= 0:
        if upper <= 0:
            raise InputError(f"the {axis} axis has a log scale, but no row is positive: use a linear scale")
        lower = 1e-4 * upper if values is None else 0.8 * values[values > 0].min(initial=upper)
    if any(other is not ax and other.has_data() for other in _sharing(ax, axis)):
        least, most = getattr(ax, f"get_{axis}bound")()
        lower, upper = min(lower, least), max(upper, most)
    is_inverted = getattr(ax, f"{axis}axis").get_inverted()
    ax.set(**{f"{axis}lim": (upper, lower) if is_inverted else (lower, upper)})


def _sharing(ax: Any, axis: str) -> list[Any]:
    return list(getattr(ax, f"get_shared_{axis}_axes")().get_siblings(ax))


def has_heights(ax: Any) -> bool:
    """Whether anything is drawn yet against the y axis, here or in axes that share it."""
    return any(other.has_data() for other in _sharing(ax, "y"))


def start_at_zero(ax: Any) -> None:
    if ax.get_yscale() != "log":
        set_limits(ax, "y", 0, ax.get_ybound()[1])


def adjust_ticks(axis: Any, **options: Any) -> None:
    """Pass options to the default locator, and leave alone the ticks that a user or a scale chose."""
    from matplotlib.ticker import MaxNLocator

    if isinstance(locator := axis.get_major_locator(), MaxNLocator):
        locator.set_params(**options)


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    """What to return, and a (rows, columns) grid of axes: new, as given, or inside the one given."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    if np.size(ax) == rows * columns:
        grid = np.reshape(ax, (rows, columns))
    elif np.ndim(ax) == 0:
        _check_axes(ax)
        ax.set_axis_off()
        boxes = [
            [(j / columns, 1 - (i + 0.9) / rows, 0.9 / columns, 0.9 / rows) for j in range(columns)]
            for i in range(rows)
        ]
        grid = np.array([[ax.inset_axes(box) for box in row] for row in boxes])
    else:
        raise InputError(f"ax must be one axes, or {rows} x {columns} of them, but has shape {np.shape(ax)}")
    for panel in grid.flat:
        new_axes(panel)
    return ax, grid


def label(ax: Any, x: str | None = None, y: str | None = None) -> None:
    """Axis labels that stay plain text, whatever characters they hold."""
    if x is not None:
        ax.set_xlabel(x, **PLAIN)
    if y is not None:
        ax.set_ylabel(y, **PLAIN)


def label_colors(n: int) -> Array:
    from matplotlib import colormaps

    palette = colormaps["tab10" if n <= 10 else "tab20"]
    return np.asarray(palette(np.arange(n) % palette.N))


def column_names(posterior: FittedDensity) -> list[str]:
    summary = posterior._data.summary
    return list(summary.names or (["x"] if summary.dim == 1 else [f"x[{j}]" for j in range(summary.dim)]))


def column_labels(posterior: FittedDensity) -> list[str]:
    """The names with their units, to which any later input is converted."""
    names, units = column_names(posterior), posterior._data.schema.units
    return [with_unit(name, units[j] if units else None) for j, name in enumerate(names)]


def labels_of(view: View) -> list[str]:
    """The same for the columns that a distribution describes."""
    names = view.schema.names or (["x"] if view.dim == 1 else [f"x[{j}]" for j in range(view.dim)])
    return [with_unit(names[j], view.schema.units[j] if view.schema.units else None) for j in view.columns]


def plain_legend(ax: Any, handles: list[Any], names: list[Any]) -> None:
    """A legend of users' own names, which stay plain text. matplotlib would drop one that starts with "_".

    A long one stands beside the axes, because so many curves leave it no room.
    """
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(handles) > 5 else {}
    legend = ax.legend(handles, [" "] * len(handles), frameon=False, **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def some_draws(posterior: FittedDensity, most: int) -> Density:
    """Enough of a posterior's draws for a figure."""
    if not hasattr(posterior, "_density"):
        raise InputError("this figure needs the posterior of a Mixture or a SelectionModel")
    density: Density = posterior._density
    return density.take(evenly(density.atoms.n_draws, most))


def predictive(density: Density, n: int, latent: bool) -> Array:
    rng = np.random.default_rng(0)
    return density.sample(rng.integers(density.atoms.n_draws, size=n), latent, rng)


def grid_between(lower: float, upper: float, discrete: bool, size: int = 400) -> Array:
    return (
        np.unique(np.round(np.linspace(np.ceil(lower), np.floor(upper), size)))
        if discrete
        else np.linspace(lower, upper, size)
    )


def bin_edges(values: Array, scale: Scale | None = None) -> Array:
    """Histogram edges over the bulk of the values, evenly spaced on the scale."""
    if scale is None or not scale.transformed:
        return edges_over(bulk(values))
    image = scale.forward(values)
    edges = scale.inverse(edges_over(bulk(image)))
    # The way back from the transformed scale must not leave the outermost values behind.
    kept = values[np.isin(image, bulk(image))]
    return np.concatenate([[min(edges[0], kept.min())], edges[1:-1], [max(edges[-1], kept.max())]])


def edges_over(values: Array, bins: Any = None) -> Array:
    """Histogram edges over all the values, which do not alias with whole numbers."""
    if bins is not None:
        return np.asarray(np.histogram_bin_edges(values, bins))
    count = int(np.clip(2.5 * len(values) ** (1 / 3), 5, 80))
    # A far cluster or a long tail would leave the middle half of the rows in one bin.
    if len(values) >= 100 and (middle := np.ptp(np.quantile(values, [0.25, 0.75]))) > 0:
        count = int(np.clip(2 * np.ptp(values) / middle, count, 160))
    if (values == np.round(values)).all():
        width = max(np.round(np.ptp(values) / count), 1)
        return np.arange(values.min() - 0.5, values.max() + width, width)
    return np.asarray(np.histogram_bin_edges(values, count))


def bar_outline(edges: Array) -> dict[str, Any]:
    """White lines between bars, unless the bars are so thin that the lines would hide them."""
    return {"edgecolor": "white", "linewidth": 0.5 if len(edges) <= 80 else 0}


def density_histogram(
    ax: Any, values: Array, scale: Scale | None = None, per_axis: bool = False, **style: Any
) -> float:
    """Draw the density of the values, of which any beyond the bins keep their share, and return its height.

    It is per unit of the data, or with ``per_axis`` per unit of the transformed scale.
    """
    edges = bin_edges(values, scale)
    widths = np.diff(scale.forward(edges) if scale and per_axis else edges)
    heights = np.histogram(values, edges)[0] / (len(values) * widths)
    ax.hist(edges[:-1], edges, weights=heights, color=GREY, **bar_outline(edges), **style)
    return float(heights.max())
