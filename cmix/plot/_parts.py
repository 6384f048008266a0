"""Parts of a model: clusters, a selection function, and a curve with its outliers."""

from typing import Any

import numpy as np

from cmix.constraints.base import bind_constraint
from cmix.errors import InputError
from cmix.numerics.summaries import evenly, tail_levels
from cmix.plot._canvas import (
    BLUE,
    GREY,
    MAX_POINTS,
    bar_outline,
    bin_edges,
    column_labels,
    grid_between,
    ink,
    label,
    label_colors,
    new_axes,
    some_draws,
)
from cmix.plot._fitted import FittedCurve, FittedDensity, FittedMixture
from cmix.plot._labelled import labelled_rows
from cmix.plot._maps import frame_plane
from cmix.plot._marks import strip_below
from cmix.plot._ranges import (
    between,
    bulk,
    bulk_range,
    data_range,
    fences,
    note_beyond,
    note_rows_beyond,
    note_sample_beyond,
)
from cmix.plot._rows import seen_in
from cmix.plot._scales import columns_of, scale_of


def clusters(posterior: FittedMixture, ax: Any = None, *, columns: tuple[int, int] = (0, 1)) -> Any:
    """The observations coloured by ``labels()``: stacked in one dimension, else scattered on two columns.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(np.repeat([0, 10], [200, 100]))
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(2)).fit(x, draws=200, rng=0)
    >>> ax = cmix.plot.clusters(posterior)
    """
    posterior._check_given()
    if not hasattr(posterior, "relabel"):
        raise InputError("clusters needs the posterior of a Mixture")
    sample, names = posterior._data.sample, column_labels(posterior)
    shown = [0] if len(names) == 1 else list(columns)
    if posterior._data.cells is not None:
        return _incomplete_clusters(posterior, ax, shown)
    lower, upper = (end[shown] for end in bulk_range(posterior))
    is_map = len(names) == 2 and shown == [0, 1] and not columns_of(posterior).transformed
    # A map sets its own limits, which may reach further.
    sample = sample if is_map else sample[between(sample[:, shown], lower, upper)]
    rows = sample[evenly(len(sample), 4 * MAX_POINTS if len(names) == 1 else MAX_POINTS)]
    used, labels = np.unique(posterior.labels(rows, max_draws=500), return_inverse=True)
    colors = label_colors(len(used))
    if len(names) == 1:
        ax, scale = new_axes(ax), scale_of(posterior)
        scale.apply(ax, "x")
        stacks = [rows[labels == k, 0] for k in range(len(used))]
        edges = bin_edges(posterior._data.sample[:, 0], scale)
        ax.hist(stacks, edges, stacked=True, color=colors, label=[f"component {k}" for k in used], **bar_outline(edges))
        label(ax, names[0], "observations")
        if len(used) <= 10:
            ax.legend(frameon=False)
        note_rows_beyond(ax, posterior, shown, lower, upper)
        return ax
    if is_map:
        ax = frame_plane(posterior, ax)[0]
    else:
        ax = new_axes(ax, (5.6, 5))
        for axis, column in zip("xy", shown, strict=True):
            scale_of(posterior, column).apply(ax, axis)
        note_rows_beyond(ax, posterior, shown, lower, upper)
    ax.scatter(*rows[:, shown].T, c=colors[labels], s=float(np.clip(12000 / len(rows), 4, 25)), linewidths=0)
    label(ax, names[columns[0]], names[columns[1]])
    return ax


def _incomplete_clusters(posterior: FittedMixture, ax: Any, columns: list[int]) -> Any:
    from matplotlib.patches import Patch

    used, labels = np.unique(posterior.labels(), return_inverse=True)
    colors, dim = label_colors(len(used)), posterior._data.summary.dim
    ax = labelled_rows(posterior, ax, np.arange(dim)[columns].tolist(), labels, colors)
    if dim == 1 and len(used) <= 10:
        ax.legend([Patch(color=color) for color in colors], [f"component {k}" for k in used], frameon=False)
    return ax


def selection(posterior: FittedDensity, ax: Any = None, *, level: float = 0.95) -> Any:
    """The probability of acceptance with its band, along the one direction on which it depends.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> model = cmix.SelectionModel(cmix.Normal(), cmix.Threshold(upper=None))
    >>> posterior = model.fit(x[x < 1], draws=200, rng=0)
    >>> ax = cmix.plot.selection(posterior)
    """
    posterior._check_given()
    draws = some_draws(posterior, 1000)
    constraint, values, name = draws.constraint, posterior._data.sample, column_labels(posterior)[0]
    if constraint is None:
        raise InputError("the model has no constraint, so there is no selection to draw")
    cells, exact = posterior._data.cells, None
    if values.shape[1] == 1:
        (lower,), (upper,) = data_range(posterior, clip=False)
    elif projection := constraint._project():
        constraint, values, name = projection[1], values @ projection[0][:, None], "direction · x"
        lower, upper = np.quantile(bulk(values[:, 0]), [0, 1])
        if cells is not None:
            # Only a row that was measured in every column of the direction has a place along it.
            placed = ~cells.ends.open[:, projection[0] != 0].any(axis=1) & (cells.counts > 0)
            exact = np.where(cells.ends.open, 0, cells.lower)[placed] @ projection[0][:, None]
    else:
        raise InputError(
            "the selection depends on more than one direction: draw its probability(X) on a slice yourself"
        )
    ax, reach, discrete = new_axes(ax), 0.15 * (upper - lower), draws.family.discrete
    if posterior._data.summary.dim == 1 and (scale := scale_of(posterior)).transformed:
        x = scale.evenly(lower, upper, 400)
        scale.apply(ax, "x")
    else:
        least, most = draws.family.support if posterior._data.summary.dim == 1 else (-np.inf, np.inf)
        x = grid_between(max(lower - reach, least), min(upper + reach, most), discrete)
    selector = bind_constraint(constraint, 1)
    chance = np.array([selector.probability_of(x[:, None], parameters) for parameters in draws.atoms.selection])
    ax.plot(
        x,
        chance.mean(axis=0),
        color=BLUE,
        label="posterior mean",
        marker="o" if discrete and len(x) <= 80 else None,
        markersize=3.5,
    )
    ax.fill_between(
        x,
        *np.quantile(chance, tail_levels(level), axis=0),
        color=BLUE,
        alpha=0.25,
        linewidth=0,
        label=f"{100 * level:g}% band",
    )
    ax.set_ylim(-0.07, 1.04)
    if posterior._data.summary.dim == 1:
        note_rows_beyond(ax, posterior, [0], x[0], x[-1])
    else:
        note_sample_beyond(ax, int((~between(values, x[0], x[-1])).sum()), len(values), posterior._data.summary.n)
    if cells is not None and exact is None:
        strip_below(ax, seen_in(posterior, [0]), 1.04)
    elif len(rug := (values if exact is None else exact)[:, 0]):
        rug = rug[(x[0] <= rug) & (rug <= x[-1])]
        rug, kind = rug[evenly(len(rug), 500)], "observations" if exact is None else "rows with a measured value"
        ax.plot(rug, np.full(len(rug), -0.03), "|", color=ink(ax), alpha=0.3, label=kind)
    label(ax, name, "probability of acceptance")
    ax.legend(frameon=False)
    return ax


def curve(posterior: FittedCurve, ax: Any = None, *, level: float = 0.95) -> Any:
    """An outlier model's points, darker the more probably they are inliers, with the curve's band.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.arange(20.0)
    >>> y = np.where(x == 7, 40, 2 * x + 1)
    >>> posterior = cmix.OutlierModel().fit(x, y, 0.2, draws=200, rng=0)
    >>> ax = cmix.plot.curve(posterior, level=0.9)
    """
    if not hasattr(posterior, "curve_draws") or posterior._data.x.ndim != 1:
        raise InputError("curve needs the posterior of an OutlierModel with one column in x")
    ax, data = new_axes(ax), posterior._data
    rows = np.column_stack([data.x, data.y])
    near = np.flatnonzero(between(rows, *fences(rows)))
    x, shown = np.linspace(data.x[near].min(), data.x[near].max(), 200), near[evenly(len(near), MAX_POINTS)]
    note_beyond(ax, len(rows) - len(near))
    curves = posterior.curve_draws(x)
    ax.plot(x, np.median(curves, axis=(0, 1)), color=BLUE, label="posterior median")
    ax.fill_between(
        x,
        *np.quantile(curves, tail_levels(level), axis=(0, 1)),
        color=BLUE,
        alpha=0.25,
        linewidth=0,
        label=f"{100 * level:g}% band",
    )
    ax.errorbar(
        data.x[shown],
        data.y[shown],
        data.yerr[shown],
        fmt="none",
        ecolor=ink(ax) if len(shown) < 100 else GREY,
        linewidth=0.8,
    )
    size = float(np.clip(2500 / len(shown), 6, 45))
    points = ax.scatter(
        data.x[shown],
        data.y[shown],
        s=size,
        c=posterior.membership()[shown, 0],
        cmap="gray_r",
        vmin=0,
        vmax=1,
        edgecolors=ink(ax),
        linewidths=0.7,
        zorder=3,
    )
    ax.figure.colorbar(points, ax=ax, shrink=0.8, label="probability of being an inlier")
    label(ax, *data.names)
    ax.legend(frameon=False)
    return ax
