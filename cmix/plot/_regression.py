"""The response against one covariate: the rows, and quantile curves with their bands."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cmix.data.cells import Cells
from cmix.data.covariates import Term
from cmix.data.lines import CovariateSummary
from cmix.description import Array
from cmix.errors import InputError
from cmix.numerics.summaries import evenly, tail_levels
from cmix.plot._canvas import BLUE, MAX_POINTS, ORANGE, PLAIN, ink, label, new_axes, plain_legend, with_unit
from cmix.plot._fitted import FittedRegression
from cmix.plot._groups import MOST_BANDS, group_styles
from cmix.plot._scales import Scale
from cmix.questions.views import View
from cmix.running.progress import counting

#: The places at which a curve is found, the draws behind it, and the most groups that get one each.
_PLACES, _DRAWS, _MOST_GROUPS = 17, 200, 12
#: Rows of one level are spread over this width.
_JITTER = 0.5


class Track(NamedTuple):
    """A column of the table along the x axis: where curves are found, the covariates there, and where the rows lie."""

    places: Array
    covariates: Array
    of_rows: Array
    #: The names of the places, if they are levels.
    ticks: list[str] | None


def curves(
    fit: FittedRegression,
    ax: Any,
    *,
    covariate: Any = None,
    quantiles: ArrayLike | None = None,
    level: float = 0.95,
    latent: bool = False,
    data: bool = True,
) -> Any:
    """Other covariates are held at their means. Each of a few groups gets a median of its own."""
    view, tails = fit._asked_of_rows(latent), tail_levels(level)
    summary, cells = view.density.summary.covariates, None if view.data is None else view.data.cells
    assert summary is not None
    term = _chosen(summary, covariate)
    track, ax = _track(summary, term, cells), new_axes(ax)
    Scale(view.density.columns, 0).apply(ax, "y")
    named = _draw_rows(ax, view, cells, track) if data and cells is not None else {}
    parts = [(view, "", BLUE)]
    if view.groups is not None and len(view.groups.labels) <= _MOST_GROUPS:
        styles = enumerate(group_styles(view.groups.labels))
        parts = [(view.in_group(group), f"{name}, ", color) for group, (name, color) in styles]
    levels = _levels(quantiles, len(parts))
    with counting(len(parts), "curves") as advance:
        for part, name, color in parts:
            for q, draws in zip(levels, _quantiles(part, track, levels), strict=True):
                band = np.quantile(draws, tails, axis=0) if len(parts) <= MOST_BANDS else None
                line = _draw_curve(ax, track, np.median(draws, axis=0), band, color, is_median=q == 0.5)
                others = ", ".join(f"{100 * other:g}%" for other in levels if other != 0.5)
                named[name + ("median" if q == 0.5 else f"quantiles at {others}")] = line
            advance(1)
    if track.ticks is not None:
        ax.set_xticks(track.places, track.ticks, **PLAIN)
    if len(term.names) < len(summary.center):
        ax.set_title("curves with the other covariates at their means", fontsize="small", loc="right")
    response = (view.schema.names or ["response"])[0]
    label(ax, with_unit(term.name, term.unit), with_unit(response, (view.schema.units or [None])[0]))
    plain_legend(ax, list(named.values()), list(named))
    return ax


def _levels(quantiles: ArrayLike | None, n_parts: int) -> Array:
    if quantiles is None:
        return np.array([0.1, 0.5, 0.9] if n_parts == 1 else [0.5])
    levels = np.asarray(quantiles).ravel()
    if levels.dtype.kind != "f" or not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"quantiles must lie between 0 and 1, such as [0.1, 0.5, 0.9], not {quantiles!r:.60}")
    return levels


def _chosen(summary: CovariateSummary, covariate: Any) -> Term:
    """By default, the column along which a line through the rows rises most."""
    terms = [term for term in summary.coding.terms if term.names]
    if covariate is None:
        steepest = summary.coding.names[np.abs(summary.slopes * summary.scale).argmax()]
        return next(term for term in terms if steepest in term.names)
    if not (found := [term for term in terms if covariate in (term.label, term.name)]):
        raise InputError(f"covariate must be one of {[term.name for term in terms]!r:.300}, not {covariate!r:.60}")
    return found[0]


def _track(summary: CovariateSummary, term: Term, cells: Cells | None) -> Track:
    own = [summary.coding.names.index(name) for name in term.names]
    # A new group has no rows, so two made-up ones show where the covariates lay.
    values = (summary.center + np.outer([-1, 1], summary.scale) if cells is None else cells.covariates)[:, own]
    if term.levels is not None:
        places, ticks = np.arange(len(term.levels), dtype=float), list(map(str, term.levels))
        coded, of_rows = np.eye(len(places))[:, 1:], values @ places[1:]
        of_rows = of_rows + _JITTER * (np.random.default_rng(0).random(len(values)) - 0.5)
    else:
        places, ticks, of_rows = np.linspace(values.min(), values.max(), _PLACES), None, values[:, 0]
        if summary.coding.kind != "slopes":
            places = np.unique(places.round().clip(1) if summary.coding.kind == "trials" else places[places > 0])
        coded = places[:, None]
    covariates = np.tile(summary.typical, (len(places), 1))
    covariates[:, own] = coded
    return Track(places, covariates, of_rows, ticks)


def _quantiles(view: View, track: Track, levels: Array) -> Array:
    """As (level, draw, place), for some of the draws."""
    draws = evenly(view.density.atoms.n_draws, _DRAWS)
    groups = view.groups and view.groups.take(view.density, draws)
    some = replace(view, density=view.density.take(draws), groups=groups)
    return np.transpose(
        [some.at_covariates(row).section.draw_tails.quantile(levels, False) for row in track.covariates]
    )


def _draw_curve(ax: Any, track: Track, middle: Array, band: Array | None, color: Any, is_median: bool) -> Any:
    if track.ticks is None and len(track.places) > 1:
        if band is not None:
            ax.fill_between(track.places, *band, color=color, alpha=0.2, linewidth=0, zorder=2.5)
        style = {"linewidth": 1.8} if is_median else {"linewidth": 1.1, "linestyle": "--"}
        return ax.plot(track.places, middle, color=color, zorder=3, **style)[0]
    if band is not None:
        ax.bar(track.places, band[1] - band[0], _JITTER, band[0], color=color, alpha=0.25, zorder=2.5)
    style = {"linewidths": 1.8} if is_median else {"linewidths": 1.1, "linestyles": "--"}
    return ax.hlines(middle, track.places - _JITTER / 2, track.places + _JITTER / 2, colors=[color], zorder=3, **style)


def _draw_rows(ax: Any, view: View, cells: Cells, track: Track) -> dict[str, Any]:
    """Exact rows as dots, censored ones as arrowheads at their limits, and intervals as lines. Returns the legend."""
    seen = np.flatnonzero(cells.counts)
    rows, columns = seen[evenly(len(seen), MAX_POINTS)], view.density.columns
    x, lower, upper = track.of_rows[rows], cells.lower[rows, 0], cells.upper[rows, 0]
    exact, alpha = lower == upper, float(np.clip(18 / np.sqrt(len(rows)), 0.2, 0.8))
    no_floor, no_ceiling = ~exact & (lower <= columns.lower[0]), ~exact & (upper >= columns.upper[0])
    ax.scatter(x[exact], lower[exact], s=7, color=ink(ax), alpha=alpha, linewidths=0)
    named, style = {}, {"s": 14, "facecolors": "none", "edgecolors": ORANGE, "linewidths": 0.6, "alpha": 1.25 * alpha}
    if (own := no_floor & ~no_ceiling).any():
        named["censored: below"] = ax.scatter(x[own], upper[own], marker="v", **style)
    if (own := no_ceiling & ~no_floor).any():
        named["censored: above"] = ax.scatter(x[own], lower[own], marker="^", **style)
    if (own := ~(exact | no_floor | no_ceiling)).any():
        named["censored: between"] = ax.vlines(x[own], lower[own], upper[own], ORANGE, linewidths=0.6, alpha=alpha)
    return named
