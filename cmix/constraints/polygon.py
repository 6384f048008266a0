"""Regions of the plane, from boundaries as dirty as real ones are."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from cmix.constraints._polygon import Grid, PolygonKernel
from cmix.constraints.base import Bounds, Constraint
from cmix.constraints.boundaries import from_geojson, from_vertices, read_boundary
from cmix.constraints.kernel import ConstraintKernel
from cmix.description import Description
from cmix.errors import InputError

#: A point this share of the region's extent from the boundary still counts as inside.
TOLERANCE = 1e-6


class Polygon(Description, Constraint):
    """A region of the plane, which may have holes and islands.

    Invalid rings are repaired, and shared edges dissolved. A point within 1e-6 of the region's extent
    from the boundary counts as inside. Coordinates are taken as planar.

    Parameters
    ----------
    geometry
        A shapely geometry, an (n, 2) array of vertices, a GeoJSON mapping, an object with
        ``__geo_interface__`` such as a GeoDataFrame, or a list of any of these.
    """

    dim = 2
    hard = True
    geometry: Any

    def __init__(self, geometry: Any) -> None:
        self._describe(geometry=_dissolved(_geometries(geometry)))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, layer: str | int | None = None) -> "Polygon":
        """The union of the polygons in a GeoJSON or WKT file, or (with pyogrio) a shapefile or GeoPackage.

        ``layer`` picks one layer of a file that has several.
        """
        geometries = read_boundary(path, layer)
        try:
            return cls(geometries)
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None

    @cached_property
    def _grid(self) -> Grid:
        points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(self.geometry)), return_index=True)
        edges = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
        extent = np.ptp(points, axis=0)
        # Where the axes are in very different units, the longer one must not blur the shorter.
        return Grid(edges, TOLERANCE * np.minimum(extent.max(), 100 * extent))

    def kernel(self, dim: int) -> ConstraintKernel:
        return PolygonKernel(self._grid)

    def _bounds(self, dim: int) -> Bounds:
        return np.array(self.geometry.bounds[:2]), np.array(self.geometry.bounds[2:])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_grid"}

    def __repr__(self) -> str:
        parts, vertices = shapely.get_num_geometries(self.geometry), shapely.get_num_coordinates(self.geometry)
        return f"Polygon(<{parts} part{'s' * int(parts != 1)}, {vertices} vertices>)"


def _geometries(source: Any) -> list[Any]:
    if isinstance(source, shapely.Geometry):
        return [source]
    if isinstance(source, Polygon):
        return [source.geometry]
    if hasattr(source, "__geo_interface__") or isinstance(source, Mapping):
        return from_geojson(getattr(source, "__geo_interface__", source))
    if isinstance(source, str | bytes | os.PathLike):
        raise InputError("Polygon takes a geometry, not text: use Polygon.from_file(path) or shapely.from_wkt")
    try:
        vertices = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        vertices = None
    if vertices is not None and vertices.ndim == 2:
        return [from_vertices([vertices])]
    if not np.iterable(source):
        raise InputError(f"Polygon needs a shapely geometry or an (n, 2) array of vertices, not {source!r}")
    return [geometry for item in source if item is not None for geometry in _geometries(item)]


def _polygons_in(geometries: Any) -> Any:
    parts = np.asarray(geometries, dtype=object)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def _dissolved(geometries: list[Any]) -> Any:
    polygons = shapely.force_2d(_polygons_in(geometries))
    if not len(polygons):
        raise InputError("there is no polygon in it, so the region is empty: points and lines have no area")
    if not (np.abs(shapely.get_coordinates(polygons)) < 1e100).all():
        raise InputError("a vertex of the polygon is NaN, infinite or beyond 1e100: remove or correct it")
    try:
        with np.errstate(all="ignore"):
            # One valid geometry is kept as it is, so that a saved region comes back vertex for vertex.
            whole = shapely.multipolygons(polygons) if len(polygons) > 1 else polygons[0]
            if len(geometries) > 1 or not shapely.is_valid(whole):
                whole = shapely.union_all(_polygons_in(shapely.make_valid(polygons)))
    except shapely.errors.GEOSException as error:
        raise InputError(f"the polygon could not be repaired ({error}): clean it with a GIS tool") from error
    if not whole.area > 1e-200:
        raise InputError("the polygon has no area, so the region is empty: its vertices lie on one line")
    return whole
