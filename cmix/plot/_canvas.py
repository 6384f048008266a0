"""Axes, labels, colours and ranges that all the figures share."""

from typing import Any

import numpy as np

from cmix.description import Array
from cmix.errors import InputError
from cmix.posterior.clusters import evenly
from cmix.posterior.density import Density

BLUE, ORANGE, GREY, INK = "#1f5f99", "#d1661a", "#c4c4c4", "#222222"
#: Above this many rows, points are binned or thinned.
MAX_POINTS = 5000
PLAIN = {"parse_math": False, "usetex": False}


def new_axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    """What to return, and a (rows, columns) grid of axes: new, as given, or inside the one given."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    if np.size(ax) == rows * columns:
        grid = np.reshape(ax, (rows, columns))
    elif np.ndim(ax) == 0:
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


def column_labels(posterior: Any) -> list[str]:
    summary = posterior._data.summary
    return list(summary.names or (["x"] if summary.dim == 1 else [f"x[{j}]" for j in range(summary.dim)]))


def some_draws(posterior: Any, most: int) -> Density:
    """Enough of a posterior's draws for a figure."""
    if not hasattr(posterior, "_density"):
        raise InputError("this figure needs the posterior of a Mixture or a SelectionModel")
    density: Density = posterior._density
    return density.take(evenly(density.atoms.n_draws, most))


def predictive(density: Density, n: int, latent: bool) -> Array:
    rng = np.random.default_rng(0)
    return density.sample(rng.integers(density.atoms.n_draws, size=n), latent, rng)


def data_range(posterior: Any, clip: bool = True) -> tuple[Array, Array]:
    """The data with a margin. With ``clip``, out to an edge of the constraint if one is near, and no further."""
    summary, density = posterior._data.summary, posterior._density
    span = np.where(summary.sd > 0, summary.maximum - summary.minimum, 4 * summary.units(False))
    lower, upper = summary.minimum - 0.08 * span, summary.maximum + 0.08 * span
    if clip and density.constraint is not None:
        low, high = density.constraint._bounds(summary.dim)
        lower, upper = np.where(low > lower - 0.5 * span, low, lower), np.where(high < upper + 0.5 * span, high, upper)
    return np.maximum(lower, density.family.support[0]), np.minimum(upper, density.family.support[1])


def grid_between(lower: float, upper: float, discrete: bool, size: int = 400) -> Array:
    return (
        np.unique(np.round(np.linspace(np.ceil(lower), np.floor(upper), size)))
        if discrete
        else np.linspace(lower, upper, size)
    )


def bin_edges(values: Array, bins: Any = None) -> Array:
    """Histogram edges that do not alias with whole numbers."""
    if bins is not None:
        return np.asarray(np.histogram_bin_edges(values, bins))
    count = int(np.clip(2.5 * len(values) ** (1 / 3), 5, 80))
    if (values == np.round(values)).all():
        width = max(np.round(np.ptp(values) / count), 1)
        return np.arange(values.min() - 0.5, values.max() + width, width)
    return np.asarray(np.histogram_bin_edges(values, count))
