"""What to say of rows that could not have been seen: what the first one misses, and the likely cause."""

from dataclasses import replace

import numpy as np

from cmix.data.cells import Cells
from cmix.data.domain import Domain, Region
from cmix.data.placing import places_of
from cmix.data.schema import Names, column_label
from cmix.data.survey import Missed
from cmix.description import Array


def outside_message(missed: Missed, n: int, sample: Array, domain: Domain, names: Names) -> str:
    own, region = missed.first, domain.region
    ends = zip(own.lower[0].tolist(), own.upper[0].tolist(), strict=True)
    cell = ", ".join(f"{a}" if a == b else f"{a:g} to {b:g}" for a, b in ends)
    share, first = f"{missed.count} of {n} rows", f"the first is row {missed.first_row}, [{cell}]"
    also = ", use selected_on='true' if a measurement may lie outside" if own.on_measured else ""
    if advice := _limit_at_an_end(own, domain, names):
        return f"{share} could not have been seen; {first}, which {advice}"
    if (limit := _own_limit(own, domain, names)) or region is None:
        return (
            f"{share} could not have been seen; {first}, which misses {limit}. "
            f"Correct those rows{also}, or pass outside='drop'"
        )
    where = "outside" if region.hard else "where nothing can be accepted by"
    windows = " within their windows" if own.has_windows else ""
    if own.ends.open.any() and not own.on_measured:
        also = " (a detection limit that censors is no constraint)"
    if missed.count < 0.5 * n:
        cure = f"Correct those rows, widen the constraint{also}, or pass outside='drop'"
    elif cause := _likely_cause(region, sample, 1 - missed.count / n):
        cure = cause
    elif missed.is_all:
        cure = f"The constraint may be empty, or inverted: check it{also}"
    else:
        cure = f"Check the constraint{also}, or pass outside='drop'"
    return f"{share} lie {where} the constraint {region!r}{windows}; {first}. {cure}"


def _limit_at_an_end(row: Cells, domain: Domain, names: Names) -> str | None:
    """Rows that are censored at the very end of the support are sound, and to drop them would bias the fit."""
    columns = domain.columns(row.dim)
    at_an_end = (row.upper == columns.lower) | (row.lower == columns.upper)
    if not (at_an_end := (at_an_end & row.ends.open & ~columns.whole)[0]).any():
        return None
    j = int(at_an_end.argmax())
    return (
        f"is censored where the values of {column_label(names, j)} end. A limit must lie inside "
        f"({columns.lower[j]:g}, {columns.upper[j]:g}): move it in, such as by half a step of the recording"
    )


def _own_limit(row: Cells, domain: Domain, names: Names) -> str | None:
    """What a row misses even without the constraint, if anything: the family's support, or its window."""
    anywhere, none = Domain(domain.family, None), row.opens[:, :0]
    if (empty := places_of(replace(row, opens=none, closes=none), anywhere).empty[0]).any():
        return f"the values that {domain.family!r} can take, in {column_label(names, int(empty.argmax()))}"
    if (empty := places_of(row, anywhere).empty[0]).any():
        j = int(empty.argmax())
        return f"its window, from {row.opens[0, j]:g} to {row.closes[0, j]:g}, in {column_label(names, j)}"
    return None


def _likely_cause(region: Region, sample: Array, share_inside: float) -> str | None:
    """A slip that would put most rows outside."""
    if sample.shape[1] == 2 and region._may_accept(sample[:, ::-1]).mean() > max(0.5, share_inside):
        return "Swapping the two columns would fix that: the order is x then y, or longitude then latitude"
    lower, upper = region._bounds(sample.shape[1])
    low, high = np.quantile(sample, [0.05, 0.95], axis=0)
    apart = (low > upper) | (high < lower) | (high - low > 5 * (upper - lower))
    if np.isfinite([lower, upper]).all() and apart.any():
        return (
            f"The units seem to differ: most rows lie from {_rounded(low)} to {_rounded(high)}, but the constraint "
            f"from {_rounded(lower)} to {_rounded(upper)}. Put both in the same units or projection"
        )
    return None


def _rounded(values: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in values) + ")"
