import json

import geopandas
import pytest
import shapely

import cmix
from cmix.constraints import boundaries

OUTER, HOLE = [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]], [[1, 1], [1, 2], [2, 2], [2, 1], [1, 1]]
SHAPE = shapely.Polygon(OUTER, [HOLE])
GEOMETRY = {"type": "Polygon", "coordinates": [OUTER, HOLE]}
FEATURE = {"type": "Feature", "properties": {"name": "Zürich {[("}, "geometry": GEOMETRY}
POINT = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [9, 9]}}


@pytest.fixture
def load(tmp_path):
    def write_and_read(content, encoding="utf-8"):
        text = content if isinstance(content, str) else json.dumps(content, ensure_ascii=False)
        (tmp_path / "boundary.txt").write_bytes(text.encode(encoding))
        return cmix.Polygon.from_file(tmp_path / "boundary.txt").geometry

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        GEOMETRY,
        FEATURE,
        {"type": "FeatureCollection", "features": [POINT, {"type": "Feature", "geometry": None}, FEATURE]},
        {"type": "GeometryCollection", "geometries": [{"type": "MultiPolygon", "coordinates": [[OUTER, HOLE]]}]},
        {"TYPE": "POLYGON", "Coordinates": [[[*point, 7] for point in OUTER[:0:-1]], HOLE[:-1]]},
        f"{json.dumps(POINT)}\r\n{json.dumps(FEATURE)}\r\n",
        SHAPE.wkt,
        "  polygon((0 0,4 0,4 4,0 4),\r\n (1 1,2 1,2 2,1 2))\r\n",
        "SRID=4326;MultiPolygon Z (((0 0 1,4 0 1,4e0 4 2,0 4 1),(1 1 0,2 1 0,2 2 0,1 2 0,1 1 0)))",
        f"POINT (9 9)\nPOLYGON EMPTY\nGEOMETRYCOLLECTION (LINESTRING (0 0, 1 1), {SHAPE.wkt})",
    ],
)
def test_forms_of_text(load, content):
    assert load(content).equals(SHAPE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"])
@pytest.mark.parametrize("content", [FEATURE, SHAPE.wkt])
def test_encodings(load, content, encoding):
    assert load(content, encoding).equals(SHAPE)


def test_a_code_page_whose_characters_hide_a_backslash(load):
    assert load(FEATURE | {"properties": {"name": "能"}}, "cp932").equals(SHAPE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no polygon"),
        (POINT, "no polygon"),
        ("LINESTRING (0 0, 1 1)", "no polygon"),
        ("x,y\n1,2\n", "no polygon"),
        ({"a": 1}, "no polygon"),
        (json.dumps(FEATURE)[:-9], "not valid JSON"),
        (SHAPE.wkt[:-4], "valid WKT"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [2, 2]]]}, "no area"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, NaN], [2, 0]]]}', "NaN"),
        pytest.param("[" * 100_000, "nested more than 64", id="deep JSON"),
        pytest.param("GEOMETRYCOLLECTION (" * 100_000, "nested more than 64", id="deep WKT"),
    ],
)
def test_files_that_cannot_be_used(load, content, message):
    with pytest.raises(cmix.InputError, match=f"boundary.txt.*{message}"):
        load(content)


def test_the_size_limit(load, monkeypatch):
    monkeypatch.setattr(boundaries, "MAX_BYTES", 20)
    with pytest.raises(cmix.InputError, match="simplify"):
        load(FEATURE)


@pytest.mark.parametrize("name", ["region.shp", "region.gpkg"])
def test_gis_formats(tmp_path, name):
    geopandas.GeoDataFrame(geometry=[SHAPE], crs=4326).to_file(tmp_path / name)
    assert cmix.Polygon.from_file(tmp_path / name).geometry.equals(SHAPE)


def test_a_file_of_several_layers_needs_a_choice(tmp_path):
    for layer, geometry in [("a", shapely.box(5, 5, 6, 6)), ("b", SHAPE)]:
        geopandas.GeoDataFrame(geometry=[geometry], crs=4326).to_file(tmp_path / "two.gpkg", layer=layer)
    with pytest.raises(cmix.InputError, match="layer="):
        cmix.Polygon.from_file(tmp_path / "two.gpkg")
    assert cmix.Polygon.from_file(tmp_path / "two.gpkg", layer="b").geometry.equals(SHAPE)


def test_chicago_holds_every_homicide(read, data_folder):
    city = cmix.Polygon.from_file(data_folder / "chicago_community_areas.geojson")
    assert city.contains(read("chicago_homicides")[["longitude", "latitude"]]).all()
