"""The fitted density, and the latent one beside it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cmix.description import Array
from cmix.errors import InputError
from cmix.plot import _maps
from cmix.plot._canvas import (
    BLUE,
    GREY,
    ORANGE,
    bin_edges,
    column_labels,
    data_range,
    grid_between,
    label,
    new_axes,
    panels,
    predictive,
    some_draws,
)
from cmix.posterior.base import tail_levels
from cmix.posterior.density import Density

_MAX_PAIRS = 6


def density(
    posterior: Any,
    ax: Any = None,
    *,
    latent: bool = False,
    level: float = 0.95,
    data: bool = True,
    columns: Sequence[int | str] | None = None,
    aspect: float | str | None = None,
) -> Any:
    """The posterior predictive density over the data.

    One dimension gives a curve, or a pmf, with its ``level`` band. Two give a map, clipped to the region.
    More give pairs of marginals, for ``columns`` or else the first six, on a grid of axes. ``data=False``
    leaves the observations out, and ``aspect`` overrides a map's ratio of y to x units.
    """
    draws, names = some_draws(posterior, 1000), column_labels(posterior)
    if len(names) == 2 and columns is None:
        return _maps.plane(posterior, ax, latent, data, aspect)
    if len(names) > 1:
        chosen = list(range(min(len(names), _MAX_PAIRS)) if columns is None else columns)
        if not chosen or not all(column in [*names, *range(len(names))] for column in chosen):
            raise InputError(f"columns must be among {names}, or their positions, not {chosen}")
        return _maps.pairs(posterior, ax, latent, data, [names.index(c) if isinstance(c, str) else c for c in chosen])
    ax = _line_axes(posterior, ax, data)
    _draw_line(
        ax, draws, _grid(posterior, draws, latent), latent, level, BLUE, "latent" if latent else "posterior mean"
    )
    return _finish_line(ax)


def latent(posterior: Any, ax: Any = None, *, level: float = 0.95, data: bool = True) -> Any:
    """The density before truncation or selection, beside the observed one.

    One dimension takes one axes, and two take a pair. For more, use ``density(posterior, latent=True)``.
    """
    draws, dim = some_draws(posterior, 1000), posterior._data.summary.dim
    if dim > 2:
        return density(posterior, ax, latent=True, data=data)
    if dim == 2:
        ax, grid = panels(ax, 1, 2, (11, 4.8))
        for panel, is_latent in zip(grid[0], (False, True), strict=True):
            _maps.plane(posterior, panel, is_latent, data, None).set_title("latent" if is_latent else "observed")
        return ax
    ax, x = _line_axes(posterior, ax, data), _grid(posterior, draws, True)
    _draw_line(ax, draws, x, False, level, BLUE, "observed")
    _draw_line(ax, draws, x, True, level, ORANGE, "latent")
    return _finish_line(ax)


def _grid(posterior: Any, draws: Density, latent: bool) -> Array:
    (lower,), (upper,) = data_range(posterior)
    if latent:
        low, high = np.quantile(predictive(draws, 20_000, True), [0.005, 0.995])
        span = upper - lower
        lower, upper = np.clip(low, lower - 2 * span, lower), np.clip(high, upper, upper + 2 * span)
    return grid_between(lower, upper, draws.family.discrete, 500)


def _line_axes(posterior: Any, ax: Any, data: bool) -> Any:
    ax, values, discrete = new_axes(ax), posterior._data.sample[:, 0], posterior._density.family.discrete
    if data:
        ax.hist(values, bin_edges(values), density=True, color=GREY, edgecolor="white", linewidth=0.5, label="data")
    label(ax, column_labels(posterior)[0], "probability" if discrete else "density")
    return ax


def _draw_line(ax: Any, draws: Density, x: Array, latent: bool, level: float, color: str, name: str) -> None:
    values = np.exp(draws.evaluate(x, latent, None, draws.atoms.n_draws))
    mean, (lower, upper) = values.mean(axis=0), np.quantile(values, tail_levels(level), axis=0)
    dots = draws.family.discrete and len(x) <= 80
    ax.plot(
        x,
        mean,
        color=color,
        marker="o" if dots else None,
        markersize=3.5,
        linewidth=1 if dots else 1.6,
        label=name,
        zorder=3,
    )
    ax.fill_between(x, lower, upper, color=color, alpha=0.25, linewidth=0, label=f"{100 * level:g}% band", zorder=2)
    # A spike on the boundary would otherwise flatten everything else.
    top = min(upper.max(), 3 * np.quantile(upper, 0.99))
    ax.set_ylim(
        0,
        1.05 * max([top, *(bar.get_height() for bar in ax.patches), ax.get_ylim()[1] / 1.05 * (len(ax.lines) > 1)])
        or 1,
    )
    if dots:
        ax.xaxis.get_major_locator().set_params(integer=True)


def _finish_line(ax: Any) -> Any:
    ax.margins(x=0.01)
    ax.legend(frameon=False)
    return ax
