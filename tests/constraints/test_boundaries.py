import json
import zipfile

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


def rings(*boxes):
    shell, *holes = (shapely.box(*box).exterior for box in boxes)
    return shapely.Polygon(shell, holes)


@pytest.mark.parametrize(
    ("geometry", "area", "outside"),
    [
        (rings((0, 0, 10, 10), (2, 2, 6, 6), (4, 4, 8, 8)), 72, (5, 5)),
        (rings((0, 0, 10, 10), (2, 2, 6, 6), (2, 2, 6, 6)), 84, (5, 5)),
        (rings((0, 0, 10, 10), (8, 2, 12, 4)), 96, (11, 3)),
        (rings((2, 2, 6, 6), (0, 0, 10, 10)), 84, (5, 5)),
        (rings((0, 0, 10, 10), (20, 0, 24, 4), (21, 1, 22, 2)), 115, (21.5, 1.5)),
    ],
    ids=["overlapping", "repeated", "over the edge", "before the shell", "in an island"],
)
def test_a_place_in_any_hole_is_outside(geometry, area, outside):
    region = cmix.Polygon(geometry)
    assert region.geometry.area == area
    assert region.contains([outside, (1, 1)]).tolist() == [False, True]


@pytest.mark.parametrize(
    "empty", [json.loads(shapely.to_geojson(shapely.Polygon())), {"type": "MultiPolygon", "coordinates": [[[]], []]}]
)
def test_empty_polygons_are_skipped(load, empty):
    assert load({"type": "GeometryCollection", "geometries": [empty, GEOMETRY]}).equals(SHAPE)
    with pytest.raises(cmix.InputError, match="no polygon"):
        load(empty)


@pytest.fixture
def shapefile(tmp_path):
    """The files of a shapefile."""
    (tmp_path / "real").mkdir()
    geopandas.GeoDataFrame(geometry=[SHAPE], crs=3857).to_file(tmp_path / "real" / "city.shp")
    return sorted((tmp_path / "real").iterdir())


def test_a_shapefile_of_links_to_files_with_other_names(tmp_path, shapefile):
    for i, file in enumerate(shapefile):
        (tmp_path / file.name).symlink_to(file.rename(file.with_name(f"object{i}")))
    assert cmix.Polygon.from_file(tmp_path / "city.shp") == cmix.Polygon(shapely.normalize(SHAPE), crs=3857)


def test_a_link_to_a_shapefile_whose_companions_are_not_linked(tmp_path, shapefile):
    (tmp_path / "link.shp").symlink_to(shapefile[0].with_suffix(".shp"))
    assert cmix.Polygon.from_file(tmp_path / "link.shp").geometry.equals(SHAPE)


def zipped(path, files, folders):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("__MACOSX/city/._city.shp", "attributes")
        for folder in folders:
            for file in files:
                archive.write(file, folder + file.name)
    return path


@pytest.mark.parametrize(("name", "folder"), [("a.zip", ""), ("a.zip", "city/"), ("download", "Zürich/new maps/")])
def test_a_shapefile_anywhere_in_a_zip(tmp_path, shapefile, name, folder):
    region = cmix.Polygon.from_file(zipped(tmp_path / name, shapefile, [folder]))
    assert region.geometry.equals(SHAPE)
    assert region.crs == "EPSG:3857"


def test_a_zip_of_several_shapefiles_needs_a_choice(tmp_path, shapefile):
    path = zipped(tmp_path / "a.zip", shapefile, ["old/", "new/"])
    with pytest.raises(cmix.InputError, match="old/city.shp.*layer="):
        cmix.Polygon.from_file(path)
    with pytest.raises(cmix.InputError, match="no layer 'town'"):
        cmix.Polygon.from_file(path, layer="town")
    assert cmix.Polygon.from_file(path, layer="new/city.shp").geometry.equals(SHAPE)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("name", ["region.geojson", "region.gpkg", "region.wkt"])
def test_the_crs_of_a_file_is_kept(tmp_path, name):
    for crs in (None, 3857):
        path = tmp_path / f"{crs}-{name}"
        if name.endswith("wkt"):
            path.write_text(f"SRID={crs or 0};{SHAPE.wkt}")
        else:
            geopandas.GeoSeries([SHAPE], crs=crs).to_file(path)
        region = cmix.Polygon.from_file(path)
        assert (region.crs is None) == (crs is None)
    points = geopandas.GeoSeries(shapely.points([(3, 3), (1.5, 1.5)]), crs=3857).to_crs(4326)
    assert region.contains(points).tolist() == [True, False]
