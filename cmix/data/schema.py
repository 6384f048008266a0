"""What is known of a table's columns, and how another table's are matched to them."""

import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmix.data.containers.crs import reproject
from cmix.description import Array
from cmix.errors import InputError

Names = tuple[str, ...] | None
Labels = tuple[str, ...] | tuple[int, ...]

_DEGREES = ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"})
_AXES = (
    {"x", "east", "easting"} | _DEGREES[0],
    {"y", "north", "northing"} | _DEGREES[1],
    {"z", "alt", "altitude", "elevation", "height"},
)


def column_label(names: Names, j: int) -> str:
    """How a message names column ``j``."""
    return f"column {j}" if names is None else f"column {names[j]!r}"


def as_labels(columns: Iterable[Any]) -> Labels:
    """A frame's labels: integers if all of them are, and otherwise text."""
    given = list(columns)
    return tuple(map(int, given)) if all(isinstance(c, numbers.Integral) for c in given) else tuple(map(str, given))


@dataclass(frozen=True)
class Schema:
    """The columns of a table. Whatever is not known is None.

    Attributes
    ----------
    labels : tuple of str or of int
    units : tuple of (str or None)
        Each column's astropy unit.
    crs : str
        The coordinate reference system.
    points : bool
        Whether the columns are the x, y and perhaps z of geometries.
    """

    labels: Labels | None = None
    units: tuple[str | None, ...] | None = None
    crs: str | None = None
    points: bool = False

    @property
    def names(self) -> Names:
        """The labels, if they are text."""
        return tuple(map(str, self.labels)) if self.labels and isinstance(self.labels[0], str) else None

    def is_among(self, given: Labels) -> bool:
        """Whether there are labels, and a frame with those ``given`` has them all."""
        return self.labels is not None and set(self.labels) <= set(given)

    def positions(self, given: Labels, dim: int | None) -> list[int]:
        """Which columns of a frame with the labels ``given`` stand for these, in order."""
        wanted, in_order = self.labels, list(range(len(given)))
        if wanted is None:
            return (_find_axes(given, dim) if self.points and dim else None) or in_order
        if given == wanted or len(given) == len(wanted) == 1:
            return in_order
        if self.is_among(given):
            if repeated := [label for label in wanted if given.count(label) > 1 or wanted.count(label) > 1]:
                raise InputError(f"several columns are named {repeated[0]!r}, so they cannot be matched: rename them")
            return [given.index(label) for label in wanted]
        if is_default(given) or (is_default(wanted) and set(wanted).isdisjoint(given)):
            return in_order
        missing = [label for label in wanted if label not in given]
        raise InputError(f"X has the columns {list(given)}, and lacks {missing}, which the fit had")

    def from_points(self, points: Array, crs: str | None, dim: int | None) -> Array:
        """The x, y and perhaps z of geometries in ``crs``, as these columns."""
        names, target, order = self.names, self.crs, list(range(points.shape[1]))[: max(dim or 3, 2)]
        if names and len(names) == len(order):
            if (axes := _find_axes(names, len(names))) is None:
                raise InputError(
                    f"X holds points, but it is not clear which of the fit's columns {list(names)} is x and which "
                    "is y: pass a frame with those columns"
                )
            order = np.argsort(axes).tolist()
            if target is None and all(_words(names[j]) & words for j, words in zip(axes, _DEGREES, strict=False)):
                target = "EPSG:4326"
        moved = reproject(points, crs, target)
        if (lost := np.isfinite(points).all(axis=1) & ~np.isfinite(moved).all(axis=1)).any():
            raise InputError(f"row {lost.argmax()} of X has no place in {target:.60}: check the CRS of X, or drop it")
        return moved[:, order]


def is_default(labels: Labels) -> bool:
    """Whether these are the labels of a frame that nobody labelled."""
    return labels == tuple(range(len(labels)))


def _words(label: object) -> set[str]:
    """The words of a name such as pickup_lat, decimalLatitude or X Coordinate."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(label))}


def _find_axes(labels: Labels, dim: int) -> list[int] | None:
    """The places of x, y and perhaps z among ``labels``, if the names leave no doubt."""
    found = [[j for j, label in enumerate(labels) if _words(label) & words] for words in _AXES[:dim]]
    axes = [places[0] for places in found if len(places) == 1]
    return axes if len(set(axes)) == dim else None
