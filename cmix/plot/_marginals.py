"""Marginals and conditionals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cmix.data.columns import Columns
from cmix.description import Array
from cmix.errors import InputError
from cmix.numerics.summaries import tail_levels
from cmix.plot._canvas import BLUE, PLAIN, has_heights, label, new_axes, panels, set_limits, with_unit
from cmix.plot._fitted import FittedMarginal
from cmix.plot._maps import cell_centres, enclosing, outline_regions, point_contours, region_masses
from cmix.plot._meshes import frame, pair_panel, single_panel
from cmix.plot._scales import Scale
from cmix.questions.sections import Section

_CELLS, _MAX_PAIRS = 64, 6


def marginal(
    distribution: FittedMarginal, ax: Any = None, *, level: float = 0.95, regions: bool | Sequence[float] = False
) -> Any:
    """A distribution that ``marginal`` or ``conditional`` of a posterior returned.

    One column gives a curve with its ``level`` band, two give a map, and more give pairs of the first six.
    ``regions=True`` outlines the smallest areas that hold 50% and 90% of the mass; a list gives other shares.
    The axis of a transformed column follows its transform, unless ``ax`` already has a scale or a drawing.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import numpy as np, cmix
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 2]], 1000)
    >>> posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, draws=200, rng=0)
    >>> ax = cmix.plot.marginal(posterior.marginal(1))
    """
    if not hasattr(distribution, "_section"):
        raise InputError("this figure needs what posterior.marginal(...) or posterior.conditional(...) returns")
    section, masses = distribution._section, region_masses(regions, len(distribution.columns))
    units = distribution._view.schema_of(section.columns).units or [None] * len(section.columns)
    names = [with_unit(_name(column), unit) for column, unit in zip(distribution.columns, units, strict=True)]
    if len(names) > 2:
        return _pairs(section, ax, names[:_MAX_PAIRS], masses)
    ax = new_axes(ax, (6.4, 4.0) if len(names) == 1 else (6.4, 5.0))
    if len(names) == 1:
        _curve(section, ax, level)
        label(ax, names[0], "probability" if section.target.discrete[section.columns[0]] else "density")
    else:
        (_mesh if _columns(section).transformed else _map)(section, ax, masses)
        label(ax, *names)
    if given := [f"{_name(column)} = {value:g}" for column, value in distribution.given.items()]:
        ax.set_title(f"given {', '.join(given)}", fontsize="medium", **PLAIN)
    return ax


def _name(column: int | str) -> str:
    return column if isinstance(column, str) else f"x[{column}]"


def _columns(section: Section) -> Columns:
    return section.target.density.family._columns(section.target.dim).only(section.columns)


def _range(section: Section) -> tuple[Array, Array]:
    columns = _columns(section)
    low, near_low, near_high, high = np.quantile(columns.forward(section.pilot), [0.002, 0.025, 0.975, 0.998], axis=0)
    # A few wild components must not squeeze the rest into a sliver.
    reach = np.where(near_high > near_low, 1.5 * (near_high - near_low), np.inf)
    low, high = np.maximum(low, near_low - reach), np.minimum(high, near_high + reach)
    lower, upper = (end[section.columns] for end in section.target.bounds)
    margin = np.where(high > low, 0.08 * (high - low), 1)
    low, high = columns.inverse(np.array([low - margin, high + margin]))
    return np.maximum(low, lower), np.minimum(high, upper)


def _curve(section: Section, ax: Any, level: float) -> None:
    ((lower,), (upper,)), scale = _range(section), Scale(_columns(section), 0)
    x, discrete = scale.evenly(lower, upper, 200), scale.whole
    steep = not has_heights(ax) and ax.get_yscale() == "linear" and scale.is_steep(x)
    scale.apply(ax, "x")
    top, some = ax.get_ybound()[1] if has_heights(ax) else 0, section.thinned(400)
    low, high = some.band(x[:, None], tail_levels(level))
    marker = "o" if discrete and len(x) <= 80 else None
    (line,) = ax.plot(x, some.outline(x[:, None]), color=BLUE, marker=marker, markersize=3.5, label="posterior mean")
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0, label=f"{100 * level:g}% band")
    if steep:
        mean = line.get_ydata()
        ax.set_yscale("log")
        set_limits(ax, "y", 0.5 * mean[mean > 0].min(initial=high.max()), 2 * high.max())
    else:
        set_limits(ax, "y", 0, max(top, 1.05 * min(high.max(), 3 * np.quantile(high, 0.99))) or 1)
    ax.margins(x=0.01)
    ax.legend(frameon=False)


def _n_cells(section: Section) -> int:
    """Each cell of an integrated map is costly, so there are fewer of them."""
    return _CELLS if len(section.given) + 2 < section.target.dim else 3 * _CELLS


def _mesh(section: Section, ax: Any, masses: list[float]) -> None:
    """A map whose cells are even on transformed axes, and so differ in area."""
    from matplotlib.colors import LogNorm

    (lower, upper), scales = _range(section), [Scale(_columns(section), j) for j in range(2)]
    edges = [scale.edges(lower[j], upper[j], _n_cells(section)) for j, scale in enumerate(scales)]
    middles = [scale.middles(own) for scale, own in zip(scales, edges, strict=True)]
    grid = np.stack(np.meshgrid(*middles), axis=-1)
    values = section.thinned(200).outline(grid.reshape(-1, 2)).reshape(grid.shape[:2])
    shares = values * np.outer(np.diff(edges[1]), np.diff(edges[0]))
    *levels, least, most = np.quantile(
        values, [*(1 - np.array(masses)), 0.002, 0.998], weights=shares, method="inverted_cdf"
    )
    for axis, scale, own in zip("xy", scales, edges, strict=True):
        frame(ax, axis, scale, own)
    colors = LogNorm(least / 2, most)
    mesh = ax.pcolormesh(*edges, np.ma.masked_equal(values, 0), cmap="YlOrRd", norm=colors, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.7, label="density").outline.set_visible(False)
    outline_regions(ax, values, (), masses, levels, places=middles)


def _map(section: Section, ax: Any, masses: list[float]) -> None:
    from matplotlib.colors import PowerNorm

    (lower, upper), discrete = _range(section), section.target.discrete[section.columns]
    lower, upper = np.where(discrete, np.ceil(lower) - 0.499, lower), np.where(discrete, np.floor(upper) + 0.499, upper)
    cells = _n_cells(section)
    points = cell_centres(lower, upper, cells)
    values = section.thinned(200).outline(np.where(discrete, np.round(points), points)).reshape(cells, cells)
    extent = (lower[0], upper[0], lower[1], upper[1])
    for axis, low, high in zip("xy", lower, upper, strict=True):
        set_limits(ax, axis, low, high)
    image = ax.imshow(
        np.ma.masked_equal(values, 0),
        extent=extent,
        origin="lower",
        cmap="YlOrRd",
        norm=PowerNorm(0.5, 0, values.max() or 1),
        interpolation="nearest" if discrete.any() else "bilinear",
        aspect="auto",
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="density").outline.set_visible(False)
    outline_regions(ax, values, extent, masses, [enclosing(values, [mass])[0] for mass in masses])


def _pairs(section: Section, ax: Any, names: list[str], masses: list[float]) -> Any:
    k, (lower, upper) = len(names), _range(section)
    ax, grid = panels(ax, k, k, (1.8 * k + 0.8, 1.8 * k + 0.6))
    points = section.sample(min(100_000, 10**7 // section.target.dim), np.random.default_rng(0))
    scales = [Scale(_columns(section), j) for j in range(k)]
    edges = [scale.edges(lower[j], upper[j], 60) for j, scale in enumerate(scales)]
    for (i, j), panel in np.ndenumerate(grid):
        panel.set_visible(j <= i)
        if j <= i and _columns(section).transformed:
            frame(panel, "x", scales[j], edges[j])
            if i == j:
                single_panel(panel, scales[j], edges[j], points[:, j], None)
            else:
                frame(panel, "y", scales[i], edges[i])
                pair_panel(panel, [scales[j], scales[i]], [edges[j], edges[i]], points[:, [j, i]], None, masses)
        elif i == j:
            panel.hist(points[:, j], 80, range=(lower[j], upper[j]), density=True, histtype="step", color=BLUE)
            panel.set_yticks([])
        elif j < i:
            point_contours(panel, points[:, [j, i]], lower[[j, i]], upper[[j, i]], 60, masses, colors=BLUE)
        panel.set_xlim(lower[j], upper[j])
        panel.tick_params(which="both", labelbottom=i == k - 1, labelleft=j == 0)
        label(panel, names[j] if i == k - 1 else None, names[i] if j == 0 and i else None)
    return ax
