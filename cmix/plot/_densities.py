"""The fitted density, and the latent one beside it."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from cmix.densities.density import Density
from cmix.description import Array
from cmix.errors import InputError
from cmix.numerics.summaries import tail_levels
from cmix.plot import _maps, _meshes
from cmix.plot._bins import draw_histogram, histogram_of
from cmix.plot._canvas import (
    BLUE,
    ORANGE,
    adjust_ticks,
    column_labels,
    column_names,
    density_histogram,
    has_heights,
    label,
    new_axes,
    panels,
    predictive,
    set_limits,
    some_draws,
)
from cmix.plot._fitted import FittedDensity
from cmix.plot._marks import strip_below
from cmix.plot._ranges import data_range, note_rows_beyond, widened
from cmix.plot._rows import density_name, is_distorted, seen_in
from cmix.plot._scales import scale_of

_MAX_PAIRS = 6


class _Line(NamedTuple):
    latent: bool
    color: str
    name: str


def density(
    posterior: FittedDensity,
    ax: Any = None,
    *,
    latent: bool = False,
    level: float = 0.95,
    data: bool = True,
    columns: Sequence[int | str] | None = None,
    aspect: float | str | None = None,
    regions: bool | Sequence[float] = False,
) -> Any:
    """The posterior predictive density over the data.

    One dimension gives a curve, or a pmf, with its ``level`` band. Two give a map, clipped to the region.
    More give pairs of marginals, for ``columns`` or else the first six, on a grid of axes. ``data=False``
    leaves the observations out, and ``aspect`` overrides a map's ratio of y to x units. ``regions=True``
    outlines the smallest areas that hold 50% and 90% of the mass, and a list gives other shares.
    The axis of a transformed column follows its transform, unless ``ax`` already has a scale or a drawing.

    ``Observations`` are drawn as they were observed: as bins, intervals, arrows at limits and error bars. Where
    their histogram would not estimate the density, as with errors or windows, they are listed under the curve.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import numpy as np, cmix
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 2]], 1000)
    >>> posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, draws=200, rng=0)
    >>> ax = cmix.plot.density(posterior, regions=True)
    """
    posterior._check_given()
    draws, names = some_draws(posterior, 1000), column_names(posterior)
    posterior._check_latent(latent)
    masses = _maps.region_masses(regions, len(names))
    if len(names) == 2 and columns is None:
        return _figures(posterior).plane(posterior, ax, latent, data, aspect, masses)
    if len(names) > 1:
        chosen = list(range(min(len(names), _MAX_PAIRS)) if columns is None else columns)
        if not chosen or not all(column in [*names, *range(len(names))] for column in chosen):
            raise InputError(f"columns must be among {names}, or their positions, not {chosen}")
        positions = [names.index(c) if isinstance(c, str) else c for c in chosen]
        figures = _figures(posterior) if posterior._data.cells is None else _meshes
        return figures.pairs(posterior, ax, latent, data, positions, masses)
    return _lines(posterior, ax, draws, level, data, [_Line(latent, BLUE, "latent" if latent else "posterior mean")])


def latent(posterior: FittedDensity, ax: Any = None, *, level: float = 0.95, data: bool = True) -> Any:
    """The density before truncation or selection, beside the observed one.

    One dimension takes one axes, and two take a pair. For more, use ``density(posterior, latent=True)``.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> model = cmix.SelectionModel(cmix.Normal(), cmix.Threshold(upper=None))
    >>> posterior = model.fit(x[x < 1], draws=200, rng=0)
    >>> ax = cmix.plot.latent(posterior)
    """
    posterior._check_given()
    draws, dim = some_draws(posterior, 1000), posterior._data.summary.dim
    if dim > 2:
        return density(posterior, ax, latent=True, data=data)
    posterior._check_latent(True)
    selected = "selected" if is_distorted(posterior) else "observed"
    if dim == 2:
        ax, grid = panels(ax, 1, 2, (11, 4.8))
        for panel, is_latent in zip(grid[0], (False, True), strict=True):
            _figures(posterior).plane(posterior, panel, is_latent, data, None)
            # Above the note on rows beyond the axes.
            panel.set_title("latent" if is_latent else selected, pad=16)
        return ax
    return _lines(posterior, ax, draws, level, data, [_Line(False, BLUE, selected), _Line(True, ORANGE, "latent")])


def _figures(posterior: FittedDensity) -> ModuleType:
    return _meshes if _meshes.needs_mesh(posterior) else _maps


def _lines(posterior: FittedDensity, ax: Any, draws: Density, level: float, data: bool, lines: list[_Line]) -> Any:
    ax, scale, reaches_out = new_axes(ax), scale_of(posterior), any(line.latent for line in lines)
    (lower,), (upper,) = widened(posterior, predictive(draws, 20_000, True)) if reaches_out else data_range(posterior)
    x, fresh = scale.evenly(lower, upper, 500), not has_heights(ax) and ax.get_yscale() == "linear"
    scale.apply(ax, "x")
    if steep := fresh and scale.is_steep(x):
        ax.set_yscale("log")
    # Whatever the axes already show stays in view.
    top = ax.get_ybound()[1] if has_heights(ax) else 0
    incomplete = data and posterior._data.cells is not None
    if histogram := histogram_of(posterior, 0) if incomplete else None:
        top = max(top, 1.05 * draw_histogram(ax, histogram))
    elif data and not incomplete:
        values = posterior._data.sample[:, 0]
        top = max(top, 1.05 * density_histogram(ax, values, scale, label="data"))
    # Rows that the axes already list stay under the curves.
    foot = min(ax.get_ybound()[0] / top, 0) if has_heights(ax) and top and not fresh else 0
    for line in lines:
        top = max(top, 1.05 * _draw_line(ax, draws, x, level, line))
    if steep:
        # The foot of the axis is a little under the least that a bin with one row would show.
        set_limits(ax, "y", 0.2 / (posterior._data.summary.n * np.diff(x).max() * len(x) / 25), 2 * top)
    else:
        set_limits(ax, "y", foot * top, top or 1)
    ax.margins(x=0.01)
    if incomplete and not histogram:
        strip_below(ax, seen_in(posterior, [0]), ax.get_ybound()[1])
    label(ax, column_labels(posterior)[0], density_name(posterior))
    ax.legend(frameon=False, **({"fontsize": "small"} if incomplete else {}))
    note_rows_beyond(ax, posterior, [0], x[0], x[-1])
    return ax


def _draw_line(ax: Any, draws: Density, x: Array, level: float, line: _Line) -> float:
    """Draw a density with its band, and return the height that it needs."""
    latent, color, name = line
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
    if dots:
        adjust_ticks(ax.xaxis, integer=True)
    # A spike on the boundary would otherwise flatten everything else.
    return float(min(upper.max(), 3 * np.quantile(upper, 0.99)))
