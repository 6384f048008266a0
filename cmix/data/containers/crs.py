"""Coordinate reference systems, kept as text. pyproj is imported only where two of them differ."""

import numbers
from typing import Any

import numpy as np

from cmix.description import Array
from cmix.errors import InputError, import_extra

#: Two systems serve as one if they place a region within this share of its extent of each other.
_NEGLIGIBLE_SHIFT = 1e-4


def crs_text(crs: Any) -> str | None:
    """An EPSG code, a string or a ``pyproj.CRS``, as text that pyproj reads."""
    if isinstance(crs, numbers.Integral):
        return f"EPSG:{crs}"
    text = getattr(crs, "srs", crs)
    if text is not None and not isinstance(text, str):
        raise InputError(f"crs must be an EPSG code, a string or a pyproj.CRS, not {crs!r:.60}")
    return text or None


def reproject(points: Array, source: str | None, target: str | None) -> Array:
    """Rows of x, y and perhaps z, in ``target``. Where either system is unknown, they stay as they are."""
    if source is None or target is None or source == target:
        return points
    pyproj = import_extra("pyproj", "gis")
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"coordinates in {source:.60} cannot be converted to {target:.60} ({error!s:.100}): correct the CRS"
        ) from None
    # Lists, because pyproj takes an array of one row for a scalar.
    return np.column_stack(transformer.transform(*points.T.tolist()))


def same_crs(source: str | None, target: str | None, points: Array) -> bool:
    """Whether ``points`` of ``source`` have the same coordinates in ``target``.

    Names cannot tell: one system has many spellings, and some, such as NAD83 and WGS 84, all but coincide.
    """
    shift = np.abs(reproject(points, source, target) - points)
    return bool((shift <= _NEGLIGIBLE_SHIFT * np.ptp(points, axis=0).max()).all())
