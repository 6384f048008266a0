"""Regions of the plane, from boundaries as dirty as real ones are."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from cmix.constraints._builtin import GaussianMasses, Grid, PolygonKernel
from cmix.constraints.base import Bounds, Constraint
from cmix.constraints.boundaries import Boundary, from_geojson, from_vertices, geojson_crs, read_boundary
from cmix.constraints.kernel import ConstraintKernel
from cmix.data.containers.crs import crs_text, same_crs
from cmix.data.containers.frames import is_instance
from cmix.description import Array, Description, check_bare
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
    crs : int, str or pyproj.CRS, optional
        The coordinate reference system, where ``geometry`` does not state its own.

    Examples
    --------
    >>> import cmix
    >>> cmix.Polygon([(0, 0), (2, 0), (0, 2)]).contains([[0.5, 0.5], [2, 2]])
    array([ True, False])
    """

    dim = 2
    hard = True
    geometry: Any
    crs: str | None

    def __init__(self, geometry: Any, *, crs: Any = None) -> None:
        boundaries, crs = _boundaries(self._bare(geometry)), crs_text(crs)
        whole = _dissolved([item for boundary in boundaries for item in boundary.geometries])
        for own in dict.fromkeys(boundary.crs for boundary in boundaries):
            if not same_crs(own, crs, np.reshape(whole.bounds, (2, 2))):
                raise InputError(f"the polygon has both the CRS {crs:.60} and {own:.60}: put it in one, with to_crs")
            crs = crs or own
        self._describe(geometry=whole, crs=crs)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, layer: str | int | None = None) -> "Polygon":
        """The union of the polygons in a GeoJSON or WKT file, or (with pyogrio) a shapefile or GeoPackage.

        ``layer`` picks one layer of a file that has several.

        Returns
        -------
        Polygon

        Examples
        --------
        >>> import pathlib, cmix
        >>> _ = pathlib.Path("lake.wkt").write_text("POLYGON ((0 0, 4 0, 4 3, 0 0))")
        >>> cmix.Polygon.from_file("lake.wkt").geometry.area
        6.0
        """
        boundary = read_boundary(path, layer)
        try:
            return cls(boundary)
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None

    @cached_property
    def _edges(self) -> Array:
        """As (edge, end, column)."""
        points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(self.geometry)), return_index=True)
        return np.asarray(np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]])

    @cached_property
    def _grid(self) -> Grid:
        extent = np.ptp(self._edges, axis=(0, 1))
        # Where the axes are in very different units, the longer one must not blur the shorter.
        return Grid(self._edges, TOLERANCE * np.minimum(extent.max(), 100 * extent))

    @cached_property
    def _gaussian_masses(self) -> GaussianMasses:
        return GaussianMasses(self._grid)

    def kernel(self, dim: int) -> ConstraintKernel:
        return PolygonKernel(self._grid)

    def _bounds(self, dim: int) -> Bounds:
        return np.array(self.geometry.bounds[:2]), np.array(self.geometry.bounds[2:])

    def _crs(self) -> str | None:
        return self.crs

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_edges", "_grid", "_gaussian_masses")
        return {name: value for name, value in vars(self).items() if name not in cached}

    def __repr__(self) -> str:
        parts, vertices = shapely.get_num_geometries(self.geometry), shapely.get_num_coordinates(self.geometry)
        return f"Polygon(<{parts} part{'s' * int(parts != 1)}, {vertices} vertices>)"


def _boundaries(source: Any) -> list[Boundary]:
    if isinstance(source, Boundary):
        return [source]
    if isinstance(source, shapely.Geometry):
        return [Boundary([source])]
    if isinstance(source, Polygon):
        return [Boundary([source.geometry], source.crs)]
    if is_instance(source, "geopandas.array", "GeometryArray"):
        return [Boundary([item for item in source if item is not None], crs_text(source.crs))]
    if hasattr(source, "__geo_interface__") or isinstance(source, Mapping):
        node = getattr(source, "__geo_interface__", source)
        is_geopandas = is_instance(source, "geopandas", "GeoSeries", "GeoDataFrame")
        return [Boundary(from_geojson(node), crs_text(source.crs) if is_geopandas else geojson_crs(node))]
    if isinstance(source, str | bytes | os.PathLike):
        raise InputError("Polygon takes a geometry, not text: use Polygon.from_file(path) or shapely.from_wkt")
    check_bare("a polygon's vertices", source)
    try:
        vertices = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        vertices = None
    if vertices is not None and vertices.ndim == 2:
        return [Boundary([from_vertices([vertices])])]
    if not np.iterable(source):
        raise InputError(f"Polygon needs a shapely geometry or an (n, 2) array of vertices, not {source!r}")
    return [boundary for item in source if item is not None for boundary in _boundaries(item)]


def _polygons_in(geometries: Any) -> Any:
    parts = np.asarray(geometries, dtype=object)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def _repaired(polygon: Any) -> list[Any]:
    """Valid geometries that cover a polygon's shell less its holes.

    ``make_valid`` alone counts crossings, so it would fill the place where two holes overlap.
    """
    if polygon.is_valid or not polygon.interiors:
        return [shapely.make_valid(polygon)]
    filled = shapely.make_valid(shapely.polygons(shapely.get_rings(polygon)))
    rings, parts = np.array([shapely.union_all(_polygons_in([ring])) for ring in filled]), []
    rings = rings[~shapely.is_empty(rings)]
    # Some writers list the shell after a hole, or list islands as if they were holes.
    while len(rings):
        first = int(np.argmax(shapely.area(rings) * shapely.covers(rings, rings[0])))
        shell, rings = rings[first], np.delete(rings, first)
        is_hole = shapely.intersects(shell, rings) & ~shapely.touches(shell, rings)
        parts.append(shell.difference(shapely.union_all(rings[is_hole])))
        rings = rings[~is_hole]
    return parts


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
                whole = shapely.union_all(_polygons_in([part for polygon in polygons for part in _repaired(polygon)]))
    except shapely.errors.GEOSException as error:
        raise InputError(f"the polygon could not be repaired ({error}): clean it with a GIS tool") from error
    if not whole.area > 1e-200:
        raise InputError(
            "the polygon has no area, so the region is empty: its vertices lie on one line, or holes cover it"
        )
    return whole
