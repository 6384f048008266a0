"""The survival curve, over the Kaplan-Meier steps."""

from typing import Any

import numpy as np

from cmix.constraints.base import is_box
from cmix.data.cells import Cells, Flags
from cmix.description import Array
from cmix.errors import InputError
from cmix.numerics.summaries import tail_levels
from cmix.plot._canvas import BLUE, ink, label, new_axes, plain_legend, set_limits, with_unit
from cmix.plot._fitted import FittedDistribution
from cmix.plot._groups import MOST_BANDS, group_styles
from cmix.questions.extrapolation import observed_range
from cmix.questions.views import View
from cmix.running.progress import counting

#: The most draws behind one curve, and behind those of all the groups.
_DRAWS, _DRAWS_IN_ALL = 500, 4000
_POINTS = 200


def survival(
    posterior: FittedDistribution, ax: Any = None, *, latent: bool = False, level: float = 0.95, data: bool = True
) -> Any:
    """The probability of a value above x, with its ``level`` band, for a distribution of one column.

    Rows that are exact or right censored are drawn as Kaplan-Meier steps, unless ``data=False``. A row with a window
    is at risk only after that opens. For survival given a start, pass ``posterior.within(Interval(lower=start))``.
    A fit with groups has a curve for each. More than four go without their bands and steps.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, cmix
    >>> days = np.random.default_rng(0).lognormal(0, 0.5, 200)
    >>> model = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log"), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit(cmix.Observations.clipped(days, upper=2), draws=200, rng=0)
    >>> cmix.plot.survival(posterior).get_ylabel()
    'survival'
    """
    if not hasattr(posterior, "_of_one_column"):
        raise InputError("this figure needs the posterior of a Mixture or a SelectionModel, or a distribution from one")
    view, ax = posterior._of_one_column("plot.survival", latent), new_axes(ax)
    levels = tail_levels(level)
    if view.groups is None:
        _curve(ax, view, _DRAWS, levels, color=BLUE, label="posterior mean")
        ax.collections[-1].set_label(f"{100 * level:g}% band")
        if data and (steps := _steps(view)) is not None:
            ax.step(*steps, where="post", color=ink(ax), linewidth=1, label="Kaplan-Meier")
        ax.legend(frameon=False)
    else:
        _group_curves(ax, view, group_styles(view.groups.labels), levels, data)
    set_limits(ax, "y", 0, 1.02)
    ax.margins(x=0.01)
    (column,), names, units = view.columns, view.schema.names, view.schema.units
    name = names[column] if names else "x" if view.dim == 1 else f"x[{column}]"
    label(ax, with_unit(name, units[column] if units else None), "survival")
    return ax


def _group_curves(ax: Any, view: View, styles: list[tuple[str | None, Any]], levels: list[float], data: bool) -> None:
    few, n_draws = len(styles) <= MOST_BANDS, int(np.clip(_DRAWS_IN_ALL // len(styles), 25, _DRAWS))
    lines, names, has_steps = [], [name for name, _ in styles], False
    with counting(len(styles), "groups") as advance:
        for group, (name, color) in enumerate(styles):
            own = view.in_group(group)
            lines.append(_curve(ax, own, n_draws, levels if few else None, color=color, linewidth=1.6 if name else 0.8))
            if few and data and (steps := _steps(own)) is not None:
                ax.step(*steps, where="post", color=color, linewidth=0.8)
                has_steps = True
            advance(1)
    if has_steps:
        lines += ax.step([], [], color=ink(ax), linewidth=0.8)
        names.append("Kaplan-Meier")
    if None in names:
        ax.set_title(f"{len(styles):,} groups", fontsize="medium")
    else:
        plain_legend(ax, lines, names)


def _curve(ax: Any, view: View, n_draws: int, levels: list[float] | None, **style: Any) -> Any:
    """Draw one distribution's curve, with a band between the ``levels`` if there are any. Returns the line."""
    section, discrete = view.section, view.target.discrete[view.columns[0]]
    x = np.linspace(*_span(view), _POINTS)
    x = np.unique(np.round(x)) if discrete else x
    curves = np.exp(section.thinned(n_draws).draw_tails.log_sf(x, False))
    # A condition weighs the draws.
    mean = np.exp(section.tails.log_sf(x, True)[0]) if view.given else curves.mean(axis=0)
    (line,) = ax.plot(x, mean, drawstyle="steps-post" if discrete else "default", zorder=3, **style)
    if levels is not None:
        band = {"alpha": 0.25, "linewidth": 0, "step": "post" if discrete else None}
        ax.fill_between(x, *np.quantile(curves, levels, axis=0), color=line.get_color(), **band)
    return line


def _span(view: View) -> tuple[float, float]:
    """From where the curve leaves 1 to the last observation, or else to where it nears 0."""
    (column,), (start, end) = view.columns, np.quantile(view.section.pilot, [0.002, 0.995])
    least, most = (bound[column] for bound in view.target.bounds)
    if view.data is not None and not view.given:
        first, last = observed_range(view.data, column)
        hidden = view.data.cells is not None and np.isinf(view.data.cells.upper[:, column]).any()
        if max(start, least) < last < np.inf and (hidden or last > end):
            end = min(last, most if hidden else 3 * end - 2 * start, most)
        # A few wide components must not stretch the axis far below the rows.
        start = max(start, min(2 * first - end, np.quantile(view.section.pilot, 0.05)))
    return (least if start - least < end - start else start), end


def _steps(view: View) -> tuple[Array, Array] | None:
    """The product-limit estimate, where it estimates this curve."""
    data, (column,), (start, end) = view.data, view.columns, _span(view)
    if data is None or view.given or (view.latent and view.density.constraint is not None):
        return None
    cells = data.cells or Cells.of_points(data.sample)
    cells = cells.take(~cells.ends.free[:, column] & (cells.counts > 0))
    (exits, upper), (entries, closes) = ((end[:, column] for end in ends) for ends in (cells.ends, cells.window))
    died = exits == upper
    plain = (died | (upper == np.inf)).all() and not cells.noisy[:, column].any() and (closes == np.inf).all()
    simple = view.dim == 1 or (view.region is None and not cells.has_windows)
    if not (plain and simple and is_box(view.region, 1)):
        return None
    if view.target.discrete[column]:
        # A count can be seen at the first value of its window, and one censored at k is only known to pass k - 1.
        entries, exits = entries - 0.5, np.where(died, exits, exits - 0.5)
    least, most = (-np.inf, np.inf) if view.region is None else (bound[0] for bound in view.region._bounds(1))
    held = (entries < exits) & (exits >= least)
    times, surviving = _product_limit(entries[held], exits[held], died[held], cells.counts[held])
    times, surviving = np.append(start, np.maximum(times, start)), np.append(1, surviving)
    if (beyond := surviving[times <= most][-1] if most < np.inf else 0) == 1:
        return None
    shown = times <= end
    surviving = (surviving[shown] - beyond) / (1 - beyond)
    return np.append(times[shown], min(end, exits.max())), np.append(surviving, surviving[-1])


def _product_limit(entries: Array, exits: Array, died: Flags, counts: Array) -> tuple[Array, Array]:
    """The times of the deaths, and the share that survives each. A row is at risk after its entry, up to its exit."""
    times, place = np.unique(exits[died], return_inverse=True)

    def before(values: Array) -> Array:
        order = np.argsort(values)
        return np.append(0, counts[order].cumsum())[np.searchsorted(values[order], times)]

    at_risk = before(entries) - before(exits)
    return times, np.asarray(np.cumprod(1 - np.bincount(place, counts[died]) / at_risk), dtype=float)
