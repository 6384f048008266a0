"""Reading boundaries: GeoJSON and WKT text, and GIS formats through pyogrio."""

import codecs
import json
import os
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely

from cmix.errors import InputError, import_extra

MAX_BYTES = 256 * 2**20
MAX_NESTING = 64

_GIS_SUFFIXES = (".shp", ".gpkg", ".zip", ".fgb", ".gdb")
_GIS_SIGNATURES = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"PK\x03\x04")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WITHOUT_AREA = ("point", "multipoint", "linestring", "multilinestring")


@dataclass(frozen=True)
class Boundary:
    """Shapely geometries, and their coordinate reference system if it was stated."""

    geometries: list[Any]
    crs: str | None = None


def read_boundary(path: str | os.PathLike[str], layer: str | int | None) -> Boundary:
    """The geometries in a file."""
    file = Path(path)
    try:
        if file.suffix.lower() in _GIS_SUFFIXES and file.exists():
            return _read_gis(file, layer)
        with file.open("rb") as stream:
            raw = b"" if file.stat().st_size > MAX_BYTES else stream.read(MAX_BYTES + 1)
        if max(len(raw), file.stat().st_size) > MAX_BYTES:
            raise InputError(f"it is larger than {MAX_BYTES // 2**20} MiB: simplify the boundary first")
        if raw.startswith(_GIS_SIGNATURES):
            return _read_gis(file, layer)
        text = _decode(raw).strip("\ufeff\x1a\x1e\x00 \t\r\n")
        if not text:
            raise InputError("it is empty, so there is no polygon in it")
        return _read_json(text) if text[0] in "{[" else _read_wkt(text)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _decode(raw: bytes) -> str:
    """Only ASCII carries geometry, so a wrong guess at a legacy code page garbles nothing but names."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    if b"\x00" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", errors="replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        pass
    # In the East Asian code pages the second byte of a character can be a backslash, which breaks a string.
    for encoding in ("latin-1", "cp932", "gb18030", "cp950"):
        text = raw.decode(encoding, errors="replace")
        try:
            _json_values(text)
        except InputError:
            continue
        return text
    return raw.decode("latin-1")


def _check_nesting(text: str, opening: bytes, closing: bytes) -> None:
    characters = np.frombuffer(re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text).encode(errors="replace"), np.uint8)
    brackets = characters[np.isin(characters, list(opening + closing))]
    if np.where(np.isin(brackets, list(opening)), 1, -1).cumsum().max(initial=0) > MAX_NESTING:
        raise InputError(f"it is nested more than {MAX_NESTING} levels deep: flatten its collections")


def _json_values(text: str) -> list[Any]:
    """One JSON value, or a sequence of them as in newline-delimited GeoJSON."""
    _check_nesting(text, b"{[", b"}]")
    decoder, gap = json.JSONDecoder(strict=False), re.compile(r"[\s\x1e]*")
    values, at = [], 0
    try:
        while (at := gap.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except ValueError as error:
        raise InputError(f"it is not valid JSON ({error}): export it again as GeoJSON") from None
    return values


def _read_json(text: str) -> Boundary:
    values = _json_values(text)
    return Boundary(from_geojson(values), _only_crs({geojson_crs(value) for value in values}))


def _only_crs(stated: set[str | None]) -> str | None:
    known = sorted(crs for crs in stated if crs)
    if len(known) > 1:
        raise InputError(f"it mixes the coordinate systems {known}: export it again in one")
    return known[0] if known else None


def geojson_crs(node: Any) -> str | None:
    """The system that a ``crs`` member names. Without one nothing is assumed: much GeoJSON is not in degrees."""
    match node:
        case {"crs": {"properties": {"name": str(name)}}}:
            return name
    return None


def from_geojson(node: Any, depth: int = 0) -> list[Any]:
    """The polygons in a GeoJSON geometry, feature or collection, or in a list of those."""
    if depth > MAX_NESTING:
        raise InputError(f"it is nested more than {MAX_NESTING} levels deep: flatten its collections")
    if node is None:
        return []
    if isinstance(node, list | tuple):
        return [polygon for item in node for polygon in from_geojson(item, depth + 1)]
    members = {str(key).lower(): value for key, value in node.items()} if isinstance(node, Mapping) else {}
    kind = str(members.get("type")).strip().lower()
    children = {"featurecollection": "features", "feature": "geometry", "geometrycollection": "geometries"}
    if kind in children:
        return from_geojson(members.get(children[kind]), depth + 1)
    if kind in _WITHOUT_AREA:
        return []
    if kind not in ("polygon", "multipolygon"):
        raise InputError(f"{node!r:.60} is not a GeoJSON geometry or feature, so there is no polygon in it")
    polygons = [members.get("coordinates")] if kind == "polygon" else members.get("coordinates")
    if not isinstance(polygons, list | tuple) or not all(isinstance(rings, list | tuple) for rings in polygons):
        raise InputError("a polygon's coordinates must be a list of rings")
    # An empty polygon is written with no ring, or with an empty one. An empty hole removes nothing.
    return [
        from_vertices([rings[0], *(hole for hole in rings[1:] if not _is_empty(hole))])
        for rings in polygons
        if not all(map(_is_empty, rings))
    ]


def _is_empty(ring: Any) -> bool:
    return isinstance(ring, list | tuple) and not ring


def from_vertices(rings: Any) -> Any:
    """A polygon from its outer ring and its holes. Rings may be open, and may carry Z and M values."""
    planar = []
    for ring in rings:
        try:
            if any(isinstance(point, str) or not 2 <= len(point) <= 4 for point in ring):
                raise ValueError
            vertices = np.array([point[:2] for point in ring], dtype=float)
        except (TypeError, ValueError, KeyError, OverflowError):
            raise InputError(f"a ring must be a list of (x, y) vertices, not {ring!r:.60}") from None
        if len(vertices) < 3:
            raise InputError(f"a ring has {len(vertices)} vertices, so it is empty: it needs at least 3")
        if not np.isfinite(vertices).all():
            raise InputError("a vertex of the polygon is NaN or infinite: remove or correct it")
        planar.append(np.vstack([vertices, vertices[:1]]) if len(vertices) == 3 else vertices)
    return shapely.Polygon(planar[0], planar[1:])


def _read_wkt(text: str) -> Boundary:
    _check_nesting(text, b"(", b")")
    srid = re.compile(r"SRID\s*=\s*(\d+)\s*;", re.IGNORECASE)
    # PostGIS writes 0 for an unknown system.
    crs = _only_crs({f"EPSG:{code}" for code in srid.findall(text) if code.strip("0")})
    text = srid.sub("", text).upper()
    # GEOS refuses an open ring, and a repeated vertex does a closed one no harm.
    text = re.sub(r"(?<=[(,])\s*+\(([^(),]++)(,[^()]++)\)", r"(\1\2,\1)", text)
    depth, start, geometries = 0, 0, []
    for token in re.finditer(r"[()]|EMPTY", text):
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if depth == 0:
            geometries.append(text[start : token.end()].strip(" \t\r\n,;\"'"))
            start = token.end()
    try:
        if text[start:].strip(" \t\r\n,;\"'"):
            raise ValueError(f"{text[start:].strip()!r:.40} is not a whole geometry")
        with np.errstate(all="ignore"):
            return Boundary(list(shapely.from_wkt(geometries)), crs)
    except (shapely.errors.ShapelyError, ValueError, NotImplementedError) as error:
        raise InputError(f"there is no polygon in it: it is neither GeoJSON nor valid WKT ({error})") from None


@dataclass(frozen=True)
class _Layer:
    """``member`` is the layer's file within a zip, if it is in one."""

    source: str
    member: str
    name: str
    kind: str | None


def _gis_sources(file: Path) -> dict[str, str]:
    """What GDAL is to open, by its place in the archive. GDAL itself looks only at the top of a zip."""
    suffix = file.suffix.lower()
    # GDAL goes by the suffix and finds a shapefile's companions by name, so a link that has those is not followed.
    has_companions = suffix != ".shp" or any(file.with_suffix(index).exists() for index in (".shx", ".SHX"))
    source = file.absolute() if suffix in _GIS_SUFFIXES and has_companions else file.resolve()
    members = []
    if file.is_file() and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            members = [PurePosixPath(name.replace("\\", "/")) for name in archive.namelist()]
    # macOS adds a "._" file of attributes for each real one.
    found = [m for m in members if m.suffix.lower() in (".shp", ".gpkg", ".fgb") and not m.name.startswith("._")]
    return {str(member): f"/vsizip/{{{source}}}/{member}" for member in found} or {"": str(source)}


def _choose_layer(layers: list[_Layer], wanted: str | int | None) -> _Layer | None:
    if wanted is None:
        chosen = [layer for layer in layers if layer.kind and not re.search("Point|Line", layer.kind)]
    else:
        chosen = [layer for i, layer in enumerate(layers) if wanted in (i, layer.name, layer.member)]
        if not chosen:
            raise InputError(f"it has no layer {wanted!r}: choose one of {[layer.name for layer in layers]}")
    if len(chosen) > 1:
        names = [layer.name for layer in chosen]
        names = names if len(set(names)) == len(names) else [layer.member for layer in chosen]
        raise InputError(f"it has the polygon layers {names}: choose one with layer=")
    return chosen[0] if chosen else None


def _read_gis(file: Path, wanted: str | int | None) -> Boundary:
    pyogrio = import_extra("pyogrio", "gis")
    try:
        layers = [
            _Layer(source, member, name, kind)
            for member, source in _gis_sources(file).items()
            for name, kind in pyogrio.list_layers(source)
        ]
        if (layer := _choose_layer(layers, wanted)) is None:
            return Boundary([])
        about, _, geometry, _ = pyogrio.raw.read(layer.source, layer=layer.name, columns=[])
        geometries = [] if geometry is None else [item for item in shapely.from_wkb(geometry) if item is not None]
    except (RuntimeError, UnicodeError, zipfile.BadZipFile, shapely.errors.ShapelyError) as error:
        raise InputError(f"pyogrio could not read it ({error}): export it again, or as GeoJSON") from None
    # A GeoPackage must name some system, so it has placeholders for none.
    return Boundary(geometries, None if re.match(r'\w+\["Undefined', about["crs"] or "") else about["crs"])
