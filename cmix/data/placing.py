"""Where the values of incomplete rows may lie, and a point there for each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from cmix.data.cells import Cells, Ends, Flags
from cmix.data.columns import Columns
from cmix.data.domain import Domain
from cmix.data.rows import Rows
from cmix.description import Array, Indices
from cmix.errors import InputError
from cmix.running.cancellation import checkpoint

#: A row misses the region once this many points of its cell have.
_TRIES = 4096


class Places(NamedTuple):
    """The boxes that hold each row's measured value and its true one. They differ only where there is an error."""

    measured: Ends
    true: Ends
    #: Whether each cell has no room at all.
    empty: Flags

    def selected(self, cells: Cells) -> Ends:
        return self.measured if cells.on_measured else self.true


def wrap_cells(cells: Cells, columns: Columns) -> Cells:
    """The rows with their angles in the family's turn.

    An arc over the end of the turn keeps its length, so that from 22 to 6 o'clock is from 22 to 30. Only its upper end
    lies beyond the turn: every point in it is wrapped, like any other angle.
    """
    if not columns.periodic.any():
        return cells
    ends = _turned(cells.ends, columns)
    if not cells.has_windows:
        return replace(cells, lower=ends.lower, upper=ends.upper)
    window, cure = _turned(cells.window, columns), "start the turn outside every window, with VonMises(start=...)"
    if (crosses := columns.turns(window.upper) > 0).any():
        raise InputError(f"the window of row {np.argwhere(crosses)[0, 0]} crosses the end of the turn: {cure}")
    cuts = (window.lower > columns.lower) | (window.upper < columns.upper)
    if (split := cuts & (columns.turns(_arcs_within(ends, window, columns).upper) > 0)).any():
        raise InputError(
            f"the arc of row {np.argwhere(split)[0, 0]} leaves its window and comes back into it, so it is two arcs: "
            "give the one in which the value lay"
        )
    return replace(cells, lower=ends.lower, upper=ends.upper, opens=window.lower, closes=window.upper)


def _turned(ends: Ends, columns: Columns) -> Ends:
    finite, period = np.isfinite(ends.lower) & np.isfinite(ends.upper) & columns.periodic, columns.upper - columns.lower
    lower, upper = np.where(finite, ends, 0)
    start = columns.wrap(lower)
    end = start + (upper - lower)
    # An arc that passes the end of the turn only by rounding stops there.
    end = np.where(end <= columns.upper + 1e-9 * period, np.minimum(end, columns.upper), end)
    whole = upper - lower >= period
    turned = np.where(whole, columns.lower, start), np.where(whole, columns.upper, end)
    return Ends(*np.where(finite, turned, ends))


def _arcs_within(ends: Ends, limits: Ends, columns: Columns) -> Ends:
    """Cells within limits and the support. An arc stays one over the end of the turn if it has room on both sides."""
    limits = limits.within(Ends(columns.lower, columns.upper))
    before, turn = ends.within(limits), columns.turns(ends.upper)
    if not turn.any():
        return before
    after = Ends(ends.lower - turn, ends.upper - turn).within(limits)
    goes_on = (turn > 0) & after.open
    lower = np.where(goes_on & ~before.open, after.lower, before.lower)
    return Ends(lower, np.where(goes_on, after.upper + turn * before.open, before.upper))


def limits_of(cells: Cells, domain: Domain) -> Ends:
    """Each row's window, within the bounds of the region."""
    return cells.window if domain.region is None else cells.window.within(Ends(*domain.region._bounds(cells.dim)))


def places_of(cells: Cells, domain: Domain) -> Places:
    columns, noisy, limits = domain.columns(cells.dim), cells.noisy, limits_of(cells, domain)
    support = Ends(*np.broadcast_arrays(columns.lower, columns.upper, cells.lower)[:2])
    both = _arcs_within(cells.ends, limits, columns)
    both = Ends(*np.where(columns.whole, [np.ceil(both.lower), np.floor(both.upper)], both))
    measured = Ends(*np.where(noisy, cells.ends.within(limits) if cells.on_measured else cells.ends, both))
    true = Ends(*np.where(noisy, support if cells.on_measured else limits.within(support), both))
    # An interval that only touches the region has no probability, unless it holds a whole number.
    empty = (measured.lower > measured.upper) | (cells.ends.open & ~measured.open & ~columns.whole)
    return Places(measured, true, empty | (noisy & ~true.open))


def find_points(cells: Cells, domain: Domain, among: Cells, seed: int) -> tuple[Array, Flags]:
    """A true value that each row could have had, near the bulk of the rows ``among``, and whether one was found."""
    places, rng = places_of(cells, domain), np.random.default_rng(seed)
    # An error is in the data's units, and its measurement may have no image on the family's scale.
    columns = domain.columns(cells.dim).without_transforms(np.asarray(among.noisy.any(axis=0)))
    box, possible = places.selected(cells), np.asarray(~places.empty.any(axis=1))
    box = Ends(*np.where(possible[:, None], box, np.clip(box.lower, -1e300, 1e300)))
    center, scale = _bulk(among, columns)
    # A measurement is the best guess at its true value, and is only moved if it lies outside.
    seen = np.where(cells.noisy, _near(center, scale, cells.ends, columns, rng), np.nan)
    moved = _near(
        np.where(cells.noisy, seen, center), np.where(cells.noisy, np.sqrt(cells.variance), scale), box, columns, rng
    )
    points = np.where((box.lower <= seen) & (seen <= box.upper), seen, moved)
    if not cells.on_measured:
        points = _supported(points, cells, places, domain, rng)
    found = possible.copy()
    found[possible] = domain.inside(points[possible])
    waiting, tries = np.flatnonzero(possible & ~found & box.open.any(axis=1)), 4
    while len(waiting) and tries <= _TRIES:
        for rows in np.array_split(waiting, 1 + len(waiting) * tries * cells.dim // 2**20):
            checkpoint()
            trials = _trials(np.repeat(rows, tries), points, found, scale, box, columns, rng)
            inside = domain.inside(trials).reshape(len(rows), tries)
            first, found[rows] = np.arange(len(rows)) * tries + inside.argmax(axis=1), inside.any(axis=1)
            points[rows] = np.where(found[rows, None], trials[first], points[rows])
        waiting, tries = waiting[~found[waiting]], 4 * tries
    return _supported(points, cells, places, domain, rng), found


def _supported(points: Array, cells: Cells, places: Places, domain: Domain, rng: np.random.Generator) -> Array:
    """Points with a true value in place of each measurement that the family cannot take, as a flux of 0 under a log."""
    columns = domain.columns(cells.dim)
    if not (lost := cells.noisy & places.true.open & ~columns.holds(points)).any():
        return points
    # Each such cell is treated as a row of one plain column.
    sd, (lower, upper) = np.sqrt(cells.variance[lost, None]), (end[lost, None] for end in places.true)
    margin = 1e-6 * np.minimum(sd, upper - lower)
    points = points.copy()
    points[lost] = _near(points[lost, None], sd, Ends(lower + margin, upper - margin), Columns.alike(1), rng)[:, 0]
    return points


def could_be_seen(rows: Rows | Cells, domain: Domain) -> Flags:
    """Which rows a fit would keep, with ``outside="drop"``."""
    columns = domain.columns(rows.shape[1])
    if isinstance(rows, Rows):
        return domain.inside(columns.wrap(np.asarray(rows.load(), dtype=float)))
    cells = wrap_cells(rows, columns)
    return find_points(cells, domain, cells, 0)[1]


def _bulk(cells: Cells, columns: Columns) -> tuple[Array, Array]:
    """A centre and a scale for each column, on the family's scale, from the ends that are finite."""
    ends, weights = columns.forward(np.concatenate(cells.ends)), np.tile(cells.counts, 2)
    center, scale = np.zeros(cells.dim), np.ones(cells.dim)
    for j, column in enumerate(ends.T):
        if (known := np.isfinite(column) & (weights > 0)).any():
            values = column[known]
            low, center[j], high = np.quantile(values, [0.1, 0.5, 0.9], weights=weights[known], method="inverted_cdf")
            scale[j] = (high - low) / 2.5 or values.std() or abs(center[j]) or 1
    return center, scale


def _near(center: Array, scale: Array, box: Ends, columns: Columns, rng: np.random.Generator) -> Array:
    """A normal point within each box. The centre and the scale are on the family's scale."""
    half = 0.5 * columns.whole
    with np.errstate(all="ignore"):
        a, b = (
            (columns.forward(box.lower) - half - center) / scale,
            (columns.forward(box.upper) + half - center) / scale,
        )
        # The normal's logarithm is accurate in its left tail.
        sign = np.where(a > 0, -1, 1)
        a, b, u = np.minimum(sign * a, sign * b), np.maximum(sign * a, sign * b), rng.uniform(1e-3, 1 - 1e-3, a.shape)
        z = special.ndtri_exp(np.logaddexp(special.log_ndtr(a) + np.log1p(-u), special.log_ndtr(b) + np.log(u)))
        points = columns.inverse(center + sign * scale * np.where(np.isfinite(z), z, b))
    points = np.clip(np.where(columns.whole, np.round(points), points), *box)
    points = points - columns.turns(points)
    return np.where(box.open, points, box.lower)


def _trials(
    rows: Indices, points: Array, found: Flags, scale: Array, box: Ends, columns: Columns, rng: np.random.Generator
) -> Array:
    """Points at all distances from each row's own, and from those of rows that are inside."""
    start, inside = points[rows], np.flatnonzero(found)
    if len(inside):
        start = np.where(rng.random((len(rows), 1)) < 0.5, start, points[rng.choice(inside, len(rows))])
    return _near(columns.forward(start), scale * 10 ** rng.uniform(-3, 2, (len(rows), 1)), box.take(rows), columns, rng)
