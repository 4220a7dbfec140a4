"""Opening a river in whatever holds it: formats, zips, folders, tables to join, and geometry."""

import json
import socket
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely

from wqlab import InputError, ModelWarning, rivers
from wqlab.rivers._read import gis, gis_files, shapes

CFS = 0.3048**3
IDS = [101, 102, 103]
LINES = [shapely.LineString([(-80 + 0.05 * i, 36), (-79.95 + 0.05 * i, 36)]) for i in range(3)]
NETWORK = {"FromNode": [1, 2, 3], "ToNode": [2, 3, 4], "LENGTHKM": 4.5}
FLOWLINES = pd.DataFrame({"COMID": IDS, **NETWORK, "QE_MA": [100.0, 110, 120]})
QUARTER = (-79.9875, 36)  # of the way down the first line
SQUARES = [shapely.box(-80, 36, -79, 37)] * 3


def write(path, table=FLOWLINES, geometries=LINES, crs="EPSG:4326", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(table)
    values = [table[name].to_numpy() for name in table]
    if geometries is None:
        pyogrio.raw.write(path, None, values, list(table), **options)
    else:
        kinds = {shape.geom_type for shape in geometries if shape}
        kind = kinds.pop() if len(kinds) == 1 else "Unknown"
        wkb = shapely.to_wkb(np.array(geometries, object))
        pyogrio.raw.write(path, wkb, values, list(table), crs=crs, geometry_type=kind, **options)
    return path


def projected(geometries, crs):
    transform = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return list(shapely.transform(geometries, lambda xy: np.column_stack(transform(*xy.T))))


def zipped(folder, archive):
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as opened:
        for file in folder.rglob("*"):
            opened.write(file, file.relative_to(folder))
    return archive


def assert_is_the_river(source, **options):
    river = rivers.read_river(source, places={"x": QUARTER}, **options)
    flows_cfs = river.reaches.flow_m3_s.sort_index() / CFS
    assert flows_cfs.to_dict() == pytest.approx({"101": 100, "102": 110, "103": 120})
    assert river.locations["x"].reach == "101"
    assert river.locations["x"].fraction == pytest.approx(0.25, abs=1e-3)
    return river


class GeoFrame(pd.DataFrame):
    """What wqlab uses of a GeoDataFrame."""

    crs = pyproj.CRS(32617)


@pytest.mark.parametrize(
    ("suffix", "driver"),
    [
        *((suffix, None) for suffix in ("gpkg", "shp", "geojson", "geojsonl", "fgb", "sqlite")),
        ("gdb", "OpenFileGDB"),
        ("gml", "GML"),
        ("kml", "LIBKML"),
        ("tab", "MapInfo File"),
        ("mif", "MapInfo File"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:.*columns are not used")
def test_every_format_opens_alone_in_a_folder_and_in_a_zip(tmp_path, suffix, driver):
    table = FLOWLINES.astype({"COMID": "int32", "FromNode": "int32", "ToNode": "int32"})
    path = write(tmp_path / "download/inner" / f"river.{suffix}", table, driver=driver)
    before = set(tmp_path.rglob("*"))
    assert_is_the_river(path)
    assert set(tmp_path.rglob("*")) == before

    expected = gis.read_gis(path)
    for container in (path.parents[1], zipped(path.parents[1], tmp_path / "river.zip")):
        pd.testing.assert_frame_equal(gis.read_gis(container).attributes, expected.attributes)


def test_esri_json_that_was_cut_short(tmp_path):
    features = [
        {"attributes": row, "geometry": {"paths": [list(line.coords)]}}
        for row, line in zip(FLOWLINES.to_dict("records"), LINES, strict=True)
    ]
    fields = [{"name": name, "type": "esriFieldTypeDouble"} for name in FLOWLINES]
    answer = {"geometryType": "esriGeometryPolyline", "fields": fields, "features": features}
    (tmp_path / "query.json").write_text(json.dumps({**answer, "exceededTransferLimit": True}))
    with pytest.warns(ModelWarning, match="only the first part"):
        assert_is_the_river(tmp_path / "query.json")


def test_edits_in_a_write_ahead_log_are_read_and_nothing_is_written(tmp_path):
    path = write(tmp_path / "r.gpkg", FLOWLINES.assign(QE_MA=1.0), SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path)) as editor:
        editor.execute("PRAGMA journal_mode=WAL")
        editor.execute("UPDATE r SET QE_MA = 100 + 10 * (COMID - 101)")
        editor.commit()
        assert_is_the_river(path)
    modified = tmp_path.stat().st_mtime_ns
    assert_is_the_river(path)
    assert tmp_path.stat().st_mtime_ns == modified


def test_frames_with_shapes_or_wkt(tmp_path):
    assert_is_the_river(FLOWLINES.assign(geometry=LINES).set_index("COMID"))
    assert_is_the_river(FLOWLINES.assign(geometry=shapely.to_wkb(LINES), note=[np.ones(2)] * 3))
    in_utm = projected(LINES, 32617)
    assert_is_the_river(GeoFrame(FLOWLINES.assign(geometry=in_utm).set_axis([7, 7, 2])))
    assert_is_the_river(FLOWLINES.assign(geom=[f"SRID=32617;{line.wkt}" for line in in_utm]))

    with_wkt = FLOWLINES.assign(WKT=shapely.to_wkt(LINES))
    with_wkt.to_csv(tmp_path / "r.csv", index=False)
    assert_is_the_river(tmp_path / "r.csv")
    own = {"COMID": "reach", "FromNode": "upstream", "ToNode": "downstream", "QE_MA": "flow (cfs)"}
    text = with_wkt.drop(columns="LENGTHKM").rename(columns=own).to_csv(index=False)
    (tmp_path / "own.csv").write_text(text.replace("\n", "\n\n"))
    assert_is_the_river(tmp_path / "own.csv")
    with_wkt.loc[1, "WKT"] = "LINESTRING (-80 36, -7"
    with pytest.raises(InputError, match=r"row 2, column WKT.*cut short"):
        rivers.read_river(with_wkt)


def nhdplus_v2(region, ids=IDS):
    """Write the tables in another order than the lines, and with another type of id."""
    backwards = pd.DataFrame({"ComID": np.array(ids, float), **NETWORK})[::-1]
    write(region / "NHDPlusAttributes/PlusFlowlineVAA.dbf", backwards, None)
    for period, flows in {"MA": [100.0, 110, 120], "08": [10.0, 11, 12]}.items():
        table = {"Comid": ids, "Q0001E": flows}
        write(region / f"EROMExtension/EROM_{period}0001.dbf", table, None)
    hydrography = region / "NHDSnapshot/Hydrography"
    write(hydrography / "NHDLine.shp", {"COMID": [7, 8, 9]})
    write(hydrography / "NHDWaterbody.shp", {"COMID": [4, 5, 6]}, SQUARES)
    return write(hydrography / "NHDFlowline.shp", {"COMID": ids})


def test_nhdplus_v2_as_downloaded(tmp_path):
    shapefile = nhdplus_v2(tmp_path / "all/NHDPlus03")
    archive = zipped(tmp_path / "all", tmp_path / "all.zip")
    for source in (shapefile, shapefile.with_suffix(".dbf"), tmp_path / "all", archive):
        august = assert_is_the_river(source).in_month(8)
        assert august.reaches.flow_m3_s["103"] == pytest.approx(12 * CFS)

    nhdplus_v2(tmp_path / "all/NHDPlus02", ids=[1, 2, 3])
    with pytest.raises(InputError, match=r"NHDPlus02/.*NHDPlus03/.*Set layer"):
        rivers.read_river(tmp_path / "all")
    assert_is_the_river(tmp_path / "all", layer="NHDPlus03/NHDSnapshot/Hydrography/NHDFlowline.shp")


def test_tables_in_a_database_are_joined_and_fields_can_be_chosen(tmp_path):
    path = tmp_path / "hr.gpkg"
    ids = 55000900000000.0 + np.array(IDS)
    write(path, {"NHDPlusID": ids}, layer="NHDPlusBurnLineEvent")
    write(path, {"NHDPlusID": ids, "Slope": 1.0}, layer="NHDFlowline")
    table = {"NHDPlusID": ids[:2].astype(int), "Slope": 2.0, "ToNode": [2, 3], "Other": 0}
    write(path, table, None, layer="NHDPlusFlowlineVAA")
    write(path, {"NHDPlusID": [1.0], "QEMA": 5.0}, None, layer="NHDPlusEROMMA")

    def choose(fields):
        assert fields == ["NHDPlusID", "Slope", "ToNode", "Other", "QEMA"]
        return ["Slope", "ToNode", "QEMA"]

    with pytest.warns(ModelWarning, match="NHDPlusEROMMA has none of these flowlines"):
        attributes = gis.read_gis(path, choose_fields=choose).attributes
    expected = pd.DataFrame({"NHDPlusID": ids, "Slope": 1.0, "ToNode": [2, 3, np.nan]})
    pd.testing.assert_frame_equal(attributes, expected)


def test_a_layer_that_is_chosen_by_its_name_alone_is_named(tmp_path):
    for layer in ("driveways", "waterways"):
        write(tmp_path / "map.gpkg", {"layer": [layer] * 3}, layer=layer)
    with pytest.warns(ModelWarning, match="waterways is read, and not driveways"):
        assert gis.read_gis(tmp_path / "map.gpkg").attributes.layer[0] == "waterways"


@pytest.mark.parametrize(
    ("written", "declared", "given"),
    [
        ("UTF-8", None, "utf-8"),
        ("UTF-8", None, None),
        ("UTF-8", "UTF-8", "cp1250"),
        ("CP1250", None, "cp1250"),
        ("CP1250", "1250", None),
        ("CP1250", "UTF-8", "cp1250"),
    ],
)
def test_the_encoding_of_a_shapefile(tmp_path, written, declared, given):
    path = write(tmp_path / "r.shp", {"řeka": ["Bečva"] * 3}, encoding=written)
    path.with_suffix(".cpg").unlink()
    if declared:
        path.with_suffix(".cpg").write_text(declared)
    assert gis.read_gis(path, encoding=given).attributes["řeka"][0] == "Bečva"


def test_gauges_with_text_or_missing_ids(tmp_path):
    path = write(tmp_path / "r.gpkg")
    gauges = {"SOURCE_FEA": ["01", "02", None], "FLComID": ["101", None, "102"]}
    write(path, gauges, [shapely.Point(QUARTER)] * 3, layer="Gage")
    locations = rivers.read_river(path).locations
    assert list(locations) == ["01"]
    assert locations["01"].fraction == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("crs", "origin", "in_wgs84"),
    [
        # Airy's transit circle, which defined longitude 0, is about 100 m west of WGS84's.
        ("EPSG:4277", (0, 51.4773), (-0.0016, 51.4778)),
        ("EPSG:27700", (538_890, 177_320), (-0.0014, 51.4778)),
    ],
)
def test_the_datum_is_shifted(tmp_path, crs, origin, in_wgs84):
    line = shapely.LineString([origin, np.add(origin, 0.01)])
    (read,) = gis.read_gis(write(tmp_path / "r.gpkg", {"n": [1]}, [line], crs)).lines
    assert read.coords[0] == pytest.approx(in_wgs84, abs=2e-4)


def test_an_unknown_datum_or_projection_is_reported(tmp_path):
    with pytest.warns(ModelWarning, match="shift from the datum"):
        gis.read_gis(write(tmp_path / "r.gpkg", crs="+proj=longlat +ellps=bessel"))

    path = write(tmp_path / "r.shp", geometries=projected(LINES, 32617), crs="EPSG:32617")
    path.with_suffix(".prj").unlink()
    with pytest.warns(ModelWarning, match="does not name the projection"):
        assert rivers.read_river(path).given.line.isna().all()
    path = write(tmp_path / "lines.geojson", {"name": list("abc")}, projected(LINES, 32617))
    with pytest.raises(InputError, match="does not name the projection"):
        rivers.read_river(path, outlet_flow_m3_s=1)


@pytest.mark.parametrize("gap", [0, 1e-6])
def test_parts_in_any_order_and_direction_make_one_line(gap):
    rng = np.random.default_rng(0)
    points = np.column_stack([np.arange(7.0), rng.random(7)])
    whole = shapely.LineString(points)
    for _ in range(20):
        parts = [(points[i : i + 2] + gap * i)[:: rng.choice([1, -1])] for i in rng.permutation(6)]
        lines = shapes.as_lines(np.array([shapely.MultiLineString(parts)]))
        (line,) = shapes.as_single_lines(lines)
        assert line.length == pytest.approx(whole.length, abs=1e-4)


def test_a_missing_line_does_not_stop_the_others_being_turned(tmp_path):
    halves = [[(-79.975, 36), (-80, 36)], [(-79.95, 36), (-79.975, 36)]]
    lines = [shapely.MultiLineString(halves), LINES[1].reverse(), None]
    assert_is_the_river(write(tmp_path / "r.gpkg", geometries=lines))


def test_points_among_lines_alone_are_left_out(tmp_path):
    path = write(tmp_path / "r.geojson", {"n": [1, 2, 3, 4]}, [shapely.Point(QUARTER), *LINES])
    with pytest.warns(ModelWarning, match="1 of its features are not lines"):
        features = gis.read_gis(path)
    assert features.attributes.n.tolist() == [2, 3, 4]
    assert shapely.equals_exact(features.lines, LINES, 1e-9).all()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dem.tif", "is a raster"),
        ("rivers.lyr", "is a layer file"),
        ("PlusFlowlineVAA.dbf", "table of attributes.*Name the .shp"),
        ("rivers.shx", "one part of a shapefile"),
        ("rivers.7z", "Unpack it"),
        ("rivers.zip", "not a zip"),
        ("rivers.fgb", "not a .fgb file"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, name, message):
    (tmp_path / name).write_bytes(b"\x03\0\0")
    with pytest.raises(InputError, match=message):
        rivers.read_river(tmp_path / name)


@pytest.mark.parametrize("suffix", ["shp", "gml", "gpkg", "geojsonl"])
def test_a_file_that_is_cut_short(tmp_path, suffix):
    path = write(tmp_path / f"r.{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match="cut short"):
        rivers.read_river(path)


def test_a_zip_of_a_raster(tmp_path):
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        archive.writestr("data/dem.tif", "")
    with pytest.raises(InputError, match=r"dem\.tif is a raster"):
        rivers.read_river(tmp_path / "r.zip")


def test_layers_that_are_no_river(tmp_path):
    points = [shapely.Point(QUARTER)] * 3
    with pytest.raises(InputError, match=r"holds points.*as places"):
        rivers.read_river(write(tmp_path / "a.gpkg", {"COMID": IDS}, points))
    with pytest.raises(InputError, match="polygons of catchments"):
        rivers.read_river(write(tmp_path / "divides.shp", {"id": IDS, "toid": IDS}, SQUARES))
    with pytest.raises(InputError, match=r"no layer of lines.*a \(points\), divides \(the poly"):
        rivers.read_river(tmp_path)
    (tmp_path / "divides.shx").unlink()
    with pytest.raises(InputError, match=r"without divides\.shx"):
        rivers.read_river(tmp_path / "divides.shp")


VRT = (
    '<OGRVRTDataSource><OGRVRTLayer name="r"><SrcDataSource>{url}</SrcDataSource></OGRVRTLayer>'
    "</OGRVRTDataSource>"
)
LINKED_CRS = (
    '{{"type": "FeatureCollection", "{key}": {{"type": "link", "properties": {{"href": "{url}"}}}},'
    '"features": []}}'
)
GML_WITH_SCHEMA = """<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs" xmlns:a="urn:a"
xmlns:gml="http://www.opengis.net/gml" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
xsi:schemaLocation="urn:a {url}?SERVICE=WFS&amp;VERSION=1.0.0&amp;\
REQUEST=DescribeFeatureType&amp;TYPENAME=a:r">
<gml:featureMember><a:r><a:shape><gml:LineString><gml:coordinates>1,2 3,4</gml:coordinates>
</gml:LineString></a:shape></a:r></gml:featureMember></wfs:FeatureCollection>"""
KML_WITH_LINK = """<kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<NetworkLink><Link><href>{url}</href></Link></NetworkLink><Placemark><styleUrl>{url}#a</styleUrl>
<LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark></Document></kml>"""


@pytest.fixture
def url(monkeypatch):
    """The address of a local socket. The test fails if anything connects to it."""
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}/r"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *((f"r.{suffix}", VRT) for suffix in ("vrt", "gml", "kml", "shp", "mif", "geojson")),
        ("r.xml", "<OGRWFSDataSource><URL>{url}</URL></OGRWFSDataSource>"),
        ("r.geojson", LINKED_CRS.replace("{key}", "crs")),
        ("r.json", LINKED_CRS.replace("{key}", r"C\u0072s")),
        ("r.gml", '<!DOCTYPE a [<!ENTITY b SYSTEM "{url}">]><a>&b;</a>'),
        ("r.tab", '!table\nOpen Table "{url}" Hide'),
    ],
)
def test_links_are_refused_whatever_the_suffix(tmp_path, url, name, text):
    (tmp_path / name).write_text(text.format(url=url))
    with pytest.raises(InputError, match="follows no links"):
        rivers.read_river(tmp_path / name)


def test_links_beside_data_are_not_followed(tmp_path, url):
    (tmp_path / "r.gml").write_text(GML_WITH_SCHEMA.format(url=url))
    assert gis.read_gis(tmp_path / "r.gml").lines[0].wkt == "LINESTRING (1 2, 3 4)"
    assert [file.name for file in tmp_path.iterdir()] == ["r.gml"]

    with zipfile.ZipFile(tmp_path / "r.kmz", "w") as archive:
        archive.writestr("doc.kml", KML_WITH_LINK.format(url=url))
    with pytest.warns(ModelWarning, match=r"r\.kmz/doc\.kml has links"):
        assert gis.read_gis(tmp_path / "r.kmz").lines[0].wkt == "LINESTRING (1 2, 3 4)"


def test_a_database_may_not_read_other_files(tmp_path):
    path = write(tmp_path / "r.gpkg")
    definition = "CREATE VIRTUAL TABLE v USING VirtualText('other.csv')"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA writable_schema=ON")
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [definition])
        database.commit()
    with pytest.raises(InputError, match="points to another file"):
        rivers.read_river(path)


def test_a_zip_is_bounded_and_stays_in_its_scratch_folder(tmp_path, monkeypatch):
    outside = tmp_path / "outside.geojson"
    with zipfile.ZipFile(tmp_path / "r.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        content = write(tmp_path / "r.geojson").read_text() + " " * 5_000_000
        archive.writestr(f"../../../../../../..{outside}", content)
    assert len(gis.read_gis(tmp_path / "r.zip").lines) == 3
    assert not outside.exists()

    for limit in ("MAX_UNZIPPED_BYTES", "_SMALL_BYTES"):
        with monkeypatch.context() as patch:
            patch.setattr(gis_files, limit, 1_000_000)
            with pytest.raises(InputError, match="too large to unpack"):
                rivers.read_river(tmp_path / "r.zip")


def test_places_as_a_layer_of_points(tmp_path):
    river = rivers.read_river(write(tmp_path / "r.gpkg"))
    points = projected([shapely.Point(QUARTER), shapely.MultiPoint([(-79.925, 36)])], 32617)
    table = pd.DataFrame({"owner_name": "Town", "IntakeName": ["Mill", "Works"], "depth": 3})
    layer = write(tmp_path / "r.gpkg", table, points, "EPSG:32617", layer="intakes")

    for places in (layer, GeoFrame(table.assign(geometry=points))):
        locations = rivers.read_river(river, places=places).locations
        assert {name: (at.reach, round(at.fraction, 3)) for name, at in locations.items()} == {
            "Mill": ("101", 0.25),
            "Works": ("102", 0.5),
        }
    with pytest.warns(ModelWarning, match="numbered"):
        unnamed = rivers.read_river(river, places=GeoFrame({"geometry": points}))
    assert list(unnamed.locations) == ["point 1", "point 2"]
    with pytest.raises(InputError, match="must be one point, and this is a Polygon"):
        rivers.read_river(river, places=write(tmp_path / "lakes.shp", geometries=SQUARES))


@pytest.mark.parametrize(
    ("name", "row_count", "joined_field"),
    [
        ("nhdplus_v2_as_downloaded", 101, "SLOPE"),
        ("NHDPlus_HR_1.gdb", 489, "FromNode"),
        ("gauge_01069700.gpkg", 3, "BtmWdth"),
    ],
)
def test_public_downloads(samples, name, row_count, joined_field):
    attributes = gis.read_gis(samples / "gis" / name).attributes
    assert len(attributes) == row_count
    assert attributes[joined_field].isna().sum() <= 1
