"""Figures that check the sampler and the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cmix.description import Array
from cmix.errors import InputError
from cmix.numerics.summaries import evenly, scalars
from cmix.plot._bins import Histogram, histogram_of
from cmix.plot._canvas import (
    BLUE,
    GREY,
    ORANGE,
    bar_outline,
    bin_edges,
    column_labels,
    edges_over,
    ink,
    label,
    new_axes,
    panels,
    predictive,
    start_at_zero,
)
from cmix.plot._fitted import Check, Fitted, FittedDensity
from cmix.plot._ranges import between, bulk, fences, note_beyond, note_rows_beyond, note_sample_beyond
from cmix.plot._rows import is_distorted
from cmix.plot._scales import scale_of
from cmix.running.runs import generator

_MAX_TRACES = 12


def _chains(ax: Any, values: Array, name: str) -> None:
    for chain in values:
        ax.plot(chain, linewidth=0.5, alpha=0.75)
    ax.margins(x=0)
    label(ax, y=name)


def trace(posterior: Fitted, ax: Any = None, *, names: str | Sequence[str] | None = None) -> Any:
    """One panel of chains for each quantity: those in ``names``, or else the first few of ``summary()``.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
    >>> ax = cmix.plot.trace(posterior, names="n_clusters")
    """
    chosen = [names] if isinstance(names, str) else names
    known = posterior.draws if chosen and all(name in posterior.draws for name in chosen) else {**posterior._reported()}
    quantities = {name: known[name] if name in known else posterior.draws[name] for name in chosen or known}
    quantities.pop("logpdf_at_probe" if chosen is None else "", None)
    entries = [entry for name, values in quantities.items() for entry in scalars(name, values)][
        : _MAX_TRACES if chosen else 6
    ]
    if not entries:
        raise InputError("those quantities are the same in every draw, so they have no trace")
    ax, grid = panels(ax, len(entries), 1, (7, 1.35 * len(entries) + 0.7))
    for panel, (name, values) in zip(grid[:, 0], entries, strict=True):
        _chains(panel, values, name)
        panel.tick_params(labelbottom=panel is grid[-1, 0])
    label(grid[-1, 0], x="draw")
    return ax


def rejections(posterior: FittedDensity, ax: Any = None) -> Any:
    """The number of imputed rejections in each chain, with the threshold if the chains come near it.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.abs(np.random.default_rng(0).normal(size=500))
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(0)).fit(x, draws=200, rng=0)
    >>> ax = cmix.plot.rejections(posterior)
    """
    posterior._check_given()
    if "n_rejected" not in posterior.draws:
        raise InputError("this model imputes no rejections")
    ax, counts = new_axes(ax, (7, 3)), posterior.draws["n_rejected"]
    _chains(ax, counts, "rejections")
    if 0 < (cap := posterior.settings.get("threshold", np.inf) * posterior._data.summary.n) < 3 * counts.max():
        ax.axhline(cap, color=ink(ax), linestyle="--", linewidth=1, label="threshold")
        ax.legend(frameon=False, loc="lower right")
    start_at_zero(ax)
    label(ax, x="draw")
    return ax


def check(result: Check, ax: Any = None) -> Any:
    """The result of ``predictive_check``: the replicates of the statistic, and its observed value.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
    >>> ax = cmix.plot.check(posterior.predictive_check(np.max, rng=0))
    """
    ax = new_axes(ax)
    if np.ndim(result.observed):
        replicates = result.replicates.reshape(len(result.replicates), -1)
        _nested_bands(ax, replicates, np.ravel(result.observed), np.arange(-0.5, replicates.shape[1], dtype=float))
        label(ax, "entry", "statistic")
        return ax
    finite = result.replicates[np.isfinite(result.replicates)]
    note_beyond(ax, len(finite) - len(bulk(finite)), "replicate")
    edges = bin_edges(finite)
    ax.hist(finite, edges, color=GREY, label="replicated", **bar_outline(edges))
    ax.axvline(result.observed, color=ORANGE, linewidth=2, label=f"observed (p = {result.p_value:.2f})")
    label(ax, "statistic", "replicates")
    ax.legend(frameon=False)
    return ax


def _nested_bands(ax: Any, replicates: Array, observed: Array, edges: Array, kind: str = "observed") -> None:
    for lower in (0.1, 0.2, 0.3, 0.4):
        low, high = np.quantile(replicates, [lower, 1 - lower], axis=0)
        name = "replicated: central 20% to 80%" if lower == 0.1 else None
        ax.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.2, linewidth=0, label=name)
    ax.stairs(np.median(replicates, axis=0), edges, baseline=None, color=BLUE, label="replicated: median")
    ax.stairs(observed, edges, baseline=None, color=ink(ax), linewidth=1.6, label=kind)
    ax.set_ymargin(0.25)
    ax.legend(frameon=False, fontsize="small")


def _replicated_counts(posterior: Any, histogram: Histogram, rng: Any) -> Array:
    """The bins' counts are multinomial, so no copy need be drawn."""
    below = posterior.cdf_draws(histogram.edges).reshape(-1, len(histogram.edges))
    chances = np.diff(below[evenly(len(below), 1000)], prepend=0, append=1).clip(0)
    counts = generator(rng).multinomial(int(histogram.counts.sum()), chances / chances.sum(axis=1, keepdims=True))
    return np.asarray(counts[:, 1:-1], dtype=float)


def retrodiction(posterior: Any, ax: Any = None, *, bins: Any = None, direction: Any = None, rng: Any = 0) -> Any:
    """The histogram of the data against nested quantile bands of the histograms of replicated data.

    In several dimensions it is the histogram of ``direction . x``, by default of the first column. Binned rows keep
    their own bins, and replicates have the rows' errors and windows. Other censored or missing cells are imputed.

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Betancourt, *Modeling Selection Processes* (2024).

    Examples
    --------
    >>> import numpy as np, cmix
    >>> x = np.random.default_rng(0).normal(size=500)
    >>> posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, draws=200, rng=0)
    >>> ax = cmix.plot.retrodiction(posterior, bins=20)
    """
    is_density = hasattr(posterior, "_density")
    rows = posterior._data.sample if is_density else posterior._data.y[:, None]
    cells = posterior._data.cells if is_density else None
    if cells is not None and is_distorted(posterior):
        rows = np.clip(posterior._data.points(), *cells.ends)[cells.counts > 0]
    vector = np.eye(rows.shape[1])[0] if direction is None else np.atleast_1d(np.asarray(direction, dtype=float))
    if vector.shape != rows.shape[1:]:
        raise InputError(f"direction must have {rows.shape[1]} entries, one for each column")
    reach = predictive(posterior._density, len(rows), False) if is_density and not is_distorted(posterior) else rows
    # The bins reach as far as replicates commonly do, so that a missing tail shows.
    values, tails = rows @ vector, np.quantile(reach @ vector, [0.002, 0.998], method="nearest")
    scale = scale_of(posterior) if is_density and direction is None and np.ndim(bins) == 0 else None
    image, tails = (scale.forward(part) if scale else part for part in (values, tails))
    edges = edges_over(np.append(bulk(image), tails[between(tails, *fences(image))]), bins)
    if scale and scale.transformed:
        # A hair wider, since the way back from the transformed scale need not reach the outermost values.
        edges = scale.inverse(edges + 1e-9 * (edges - edges.mean()))
    histogram = histogram_of(posterior, 0) if cells is not None and direction is None and bins is None else None
    edges = histogram.edges if histogram else edges
    if histogram and rows.shape[1] == 1:
        observed, replicates = histogram.counts[0, 1:-1], _replicated_counts(posterior, histogram, rng)
    else:
        # A replicate of incomplete rows is dear, and these bands do not reach into the tails.
        size = None if cells is None else int(np.clip(1e5 // cells.counts.sum(), 40, 400))
        result = posterior.predictive_check(
            lambda X: np.histogram(X.reshape(len(X), -1) @ vector, edges)[0], replicates=size, rng=rng
        )
        observed, replicates = result.observed, result.replicates
    imputed = cells is not None and not histogram and cells.ends.open[:, vector != 0].any()
    ax = new_axes(ax)
    if scale:
        scale.apply(ax, "x")
    _nested_bands(ax, replicates, observed, edges, "observed, with imputed values" if imputed else "observed")
    start_at_zero(ax)
    if is_density and direction is None:
        note_rows_beyond(ax, posterior, [0], edges[0], edges[-1])
    else:
        count = int((~between(values, edges[0], edges[-1])).sum())
        note_sample_beyond(ax, count, len(rows), posterior._data.summary.n if is_density else len(rows))
    name = column_labels(posterior)[0] if is_density else posterior._data.names[1]
    label(ax, name if direction is None else "direction · x", "observations")
    return ax
