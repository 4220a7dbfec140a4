"""The flowlines of published data sets: what their fields mean, and how they join."""

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from wqlab import InputError, rivers

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")

CFS = 0.3048**3
STEP_DEGREES = 0.05
STEP_M = 4508.2  # along the parallel of 36° on WGS84: a cos φ / √(1 − e² sin² φ) × 0.05°


def in_a_row(count):
    ends = [(-80 + STEP_DEGREES * i, 36) for i in range(count + 1)]
    return [shapely.LineString(ends[i : i + 2]) for i in range(count)]


def drawn(**fields):
    """Return three flowlines that run east, one after the other."""
    return pd.DataFrame({**fields, "geometry": in_a_row(3)})


def nhdplus(**fields):
    network = {"COMID": [101, 102, 103], "FromNode": [1, 2, 3], "ToNode": [2, 3, 4]}
    table = drawn(**{**network, "LENGTHKM": 4.5, "QE_MA": 100.0, **fields})
    return table.drop(columns=[name for name, value in fields.items() if value is None])


def as_file(table, path):
    fields = table.drop(columns="geometry")
    values = [fields[name].to_numpy() for name in fields]
    shapes = shapely.to_wkb(table.geometry.to_numpy())
    pyogrio.raw.write(path, shapes, values, list(fields), crs="EPSG:4326", geometry_type="Unknown")
    return path


def from_csv(folder, text, **options):
    (folder / "flowlines.csv").write_text(text)
    return rivers.read_river(folder / "flowlines.csv", **options)


def links(river):
    pairs = river.reaches.merge(river.reaches, left_on="downstream", right_on="upstream")
    return sorted(pairs.reach_x + ">" + pairs.reach_y)


def said(result):
    return " ".join(result.warnings)


# Schemas

AREAS_KM2 = np.array([10.0, 20, 30])
IDS = [1, 2, 3]
SWAT = {"Len2": 4500, "AreaC": 100 * AREAS_KM2, "Slo2": 0.2, "Wid2": 90.0, "Dep2": 9.0}
SCHEMAS = {
    "NHDPlus by sequence": {
        "COMID": IDS,
        "Hydroseq": [30, 20, 10],
        "DnHydroseq": [20, 10, 0],
        "LENGTHKM": 4.5,
        "AreaSqKM": 10,
        "SLOPE": 0.002,
    },
    "MERIT-Basins": {
        "COMID": IDS,
        "NextDownID": [2, 3, 0],
        "length": 4500,
        "uparea": AREAS_KM2,
        "slope": 0.002,
        "slope_taud": 0.5,
    },
    "TauDEM": {
        "LINKNO": IDS,
        "DSLINKNO": [2, 3, -1],
        "Length": 4500,
        "DS_Cont_Ar": 1e6 * AREAS_KM2,
        "Slope": 0.002,
    },
    "SWAT": {"Subbasin": IDS, "SubbasinR": [2, 3, 0], "FROM_NODE": IDS, **SWAT},
    "SWAT+": {"Channel": IDS, "ChannelR": [2, 3, 0], "Subbasin": 1, **SWAT},
}


@pytest.mark.parametrize("schema", SCHEMAS)
def test_each_schema_gives_the_same_river_in_si_units(schema):
    river = rivers.read_river(drawn(**SCHEMAS[schema]))
    assert links(river) == ["1>2", "2>3"]
    assert river.given.length_m.tolist() == [4500] * 3
    assert river.given.drainage_km2.tolist() == pytest.approx(AREAS_KM2)
    assert river.given.slope.tolist() == pytest.approx([0.002] * 3)
    assert river.given[["width_m", "depth_m"]].isna().all(axis=None)  # SWAT's are bankfull
    assert "not used" not in said(river)


NAMES = ["a", "b", "c"]
WITHOUT_FLOWS = {
    "3DHP": {"id3dhp": NAMES, "hydrosequence": [3, 2, 1], "dnhydrosequence": [2, 1, 0]},
    "3DHP with no network": {"id3dhp": NAMES, "hydrosequence": np.nan, "dnhydrosequence": np.nan},
    "OS Open Rivers": {
        "identifier": NAMES,
        "startNode": ["p", "r", "r"],
        "endNode": ["q", "q", "s"],
        "flow": ["in direction", "in opposite direction", "in direction"],
        "form": "inlandRiver",
    },
    "EU-Hydro": {"OBJECTID": IDS, "OBJECT_ID": NAMES, "NEXTDOWNID": ["b", "c", ""], "STRAHLER": 1},
    "NHD": {"Permanent_Identifier": NAMES, "ReachCode": "0202", "FType": 460},
    "NLDI": {"nhdplus_comid": NAMES},
    "OpenStreetMap": {"@id": NAMES, "waterway": "river", "width": 5},
}


@pytest.mark.parametrize("schema", WITHOUT_FLOWS)
def test_a_schema_with_no_flows_takes_the_outlets(tmp_path, schema):
    path = as_file(drawn(**WITHOUT_FLOWS[schema]), tmp_path / "lines.gpkg")
    with pytest.raises(InputError, match="outlet_flow_m3_s"):
        rivers.read_river(path)
    river = rivers.read_river(path, outlet_flow_m3_s=3)
    assert links(river) == ["a>b", "b>c"]
    assert river.reaches.length_m.tolist() == pytest.approx([STEP_M] * 3, abs=0.1)
    assert river.reaches.flow_m3_s.tolist() == pytest.approx([1, 2, 3])


def test_nextgen_joins_through_its_nexuses_and_its_channel_is_an_estimate():
    table = pd.DataFrame({"id": ["wb-1", "wb-2", "wb-3"], "toid": ["nex-2", "nex-9", "nex-9"]})
    table = table.assign(lengthkm=1, tot_drainage_areasqkm=AREAS_KM2, n=0.06, BtmWdth=3, ChSlp=0.5)
    river = rivers.read_river(table)
    assert links(river) == ["wb-1>wb-2"]
    assert river.reaches.downstream.tolist()[1:] == ["nex-9", "nex-9"]
    assert river.reaches.loc["wb-1", ["width_m", "side_slope"]].tolist() == [3, 2]
    estimated = rivers.read_river(table.drop(columns="n"))
    assert river.errors.velocity.tolist() == estimated.errors.velocity.tolist()


# Links


@pytest.mark.parametrize("next_heading", ["downstream", "next"])
def test_any_id_and_next_id_can_be_mapped(tmp_path, next_heading):
    columns = {"seg": "reach", "below": next_heading, "L": "length (km)", "MQ": "flow (L/s)"}
    river = from_csv(tmp_path, "seg,below,L,MQ\n1,3,1,5\n2,3,1,5\n3,-1,1,10\n", columns=columns)
    assert links(river) == ["1>3", "2>3"]
    middle = river.with_places({"x": "3"}).locations["x"]
    assert (middle.reach, middle.fraction) == ("3", 0.5)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,2 1,3 2,4 3,4 4,0", "1>2 1>3 2>4 3>4"),
        ("23999998,2.4e+07 24000000,0", "23999998>24000000"),
        ("11,12.0 12,13.0 13,", "11>12 12>13"),
        ("1E5,12.10 12.10,0", "1E5>12.10"),
        ("1,2 2,2", "1>2"),
        ("1,0 2,0", ""),
    ],
)
def test_ids_as_programs_write_them(tmp_path, rows, expected):
    lines = [f"{row},1,10" for row in rows.split()]
    river = from_csv(tmp_path, "\n".join(["comid,tocomid,lengthkm,qe_ma", *lines]))
    assert links(river) == expected.split()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("comid,tocomid,lengthkm,qe_ma\n1,2,1,9\n2,3,1,9\n3,2,1,9", "loop through 2, 3"),
        ("comid,tocomid,lengthkm,qe_ma\n1,2,1,9\n1,2,5,9\n2,0,1,9", "row 3: flowline 1 appears"),
        ("comid,lengthkm,qe_ma\n1,1,9\n2,1,9", "does not say how its flowlines join"),
        ("comid,tocomid,qe_ma\n1,2,9\n2,0,9", "1, 2 has no length"),
        ("reach,upstrem,downstream,length_m,flow_m3_s\n1,1,2,5,1\n2,2,3,5,1", "'upstream'"),
    ],
)
def test_networks_that_cannot_be_read(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_csv(tmp_path, text)


@pytest.mark.parametrize("missing", [np.nan, -9999])
def test_a_flowline_off_the_network_is_left_out(missing):
    river = rivers.read_river(nhdplus(FromNode=[1, 2, missing], ToNode=[2, 3, missing]))
    assert list(river.reaches.index) == ["101", "102"]
    assert "off the network and are left out: 103" in said(river)


@pytest.mark.parametrize("nodes", [{"FROM_NODE": 0, "TO_NODE": 0}, {"from": 0, "to": 100}])
def test_fields_that_were_never_filled_in_give_way_to_the_lines(nodes):
    river = rivers.read_river(drawn(Id=0, **nodes), outlet_flow_m3_s=1)
    assert links(river) == ["1>2", "2>3"]


def test_the_parts_of_a_flowline_in_several_rows_are_one_line():
    table = nhdplus(COMID=[101, 101, 103], FromNode=[1, 1, 3], ToNode=[3, 3, 4], LENGTHKM=None)
    lengths_m = rivers.read_river(table).reaches.length_m
    assert lengths_m.tolist() == pytest.approx([2 * STEP_M, STEP_M], abs=0.2)


@pytest.mark.parametrize("code", [{"FTYPE": "Coastline"}, {"FType": 566}, {"FCODE": 56600}])
def test_a_coastline_joins_no_basins(code):
    ((field, value),) = code.items()
    table = nhdplus(**{field: [None, value, None]})
    assert rivers.read_river(table, basin_of=103).reaches.upstream.to_dict() == {"103": "3"}


def test_links_and_lengths_are_checked_against_the_lines():
    assert rivers.read_river(nhdplus()).warnings == ()
    far = nhdplus()
    far.loc[2, "geometry"] = shapely.LineString([(-75, 36), (-74.95, 36)])
    assert "do not meet: 102 to 103. The widest gap is 441." in said(rivers.read_river(far))
    in_metres = rivers.read_river(nhdplus(LENGTHKM=[4.5, 4500, 4.5]))
    assert "102 has a length of 4,500.00 km, but its line is 4.51 km" in said(in_metres)


def test_a_users_own_reaches_take_their_lengths_from_their_lines_or_from_lengthkm():
    table = drawn(reach=NAMES, upstream=IDS, downstream=[2, 3, 4], flow_m3_s=1)
    assert rivers.read_river(table).reaches.length_m.a == pytest.approx(STEP_M, abs=0.1)
    assert rivers.read_river(table.assign(lengthkm=4.4)).reaches.length_m.a == 4400


# Flows, and a user's own fields


def test_a_flow_of_zero_is_kept(tmp_path):
    header = "HYRIV_ID,NEXT_DOWN,LENGTH_KM,UPLAND_SKM,DIS_AV_CMS\n"
    river = from_csv(tmp_path, header + "1,2,5,100,0\n2,3,5,150,0\n3,0,5,200,3\n")
    assert river.given.flow_m3_s.tolist() == [0, 0, 3]
    forecast = rivers.forecast(river, spill_at="1", mass_kg=1, places=["3"])
    assert "dry reach (1, 2)" in said(forecast)
    river.save(tmp_path / "saved")
    assert rivers.read_river(tmp_path / "saved").given.flow_m3_s.tolist() == [0, 0, 3]


def test_a_users_fields_are_treated_as_in_a_table(tmp_path):
    path = as_file(nhdplus(Qmean=20.0, QA_MA=30.0), tmp_path / "own.gpkg")
    assert "not used: Qmean." in said(rivers.read_river(path))
    for field, flow_cfs in {"Qmean": 20, "QA_MA": 30}.items():
        river = rivers.read_river(path, columns={field: "flow (cfs)"})
        assert river.reaches.flow_m3_s.tolist() == pytest.approx([flow_cfs * CFS] * 3)
    with pytest.raises(InputError, match=r"columns: 'flow' .* no unit"):
        rivers.read_river(path, columns={"Qmean": "flow"})


@pytest.mark.parametrize("field", ["Flow", "Flwo_cfs", "Q", "Velocity"])
def test_a_near_miss_is_refused_with_a_hint_that_works(field):
    table = nhdplus(**{field: 2.0})
    with pytest.raises(InputError, match=f"columns={{'{field}': 'note'}}"):
        rivers.read_river(table)
    assert rivers.read_river(table, columns={field: "note"}).warnings == ()


# Lakes, canals and pipelines

PATH = ["StreamRiver", "ArtificialPath", "StreamRiver"]
IN_WATER_BODY = {"FTYPE": PATH, "WBAREACOMI": [0, 777, 0]}


@pytest.mark.parametrize(
    "signs",
    [
        {"WBAreaType": ["", "Reservoir", ""]},
        {"LakeFract": [0, 1, 0]},
        {"VE_MA": [1, -9998, 1]},
        IN_WATER_BODY,
        {},
        {"QE_MA": None, "TotDASqKM": 250},
    ],
)
def test_a_lake_is_known_by_any_sign_and_keeps_its_residence_time(signs):
    river = rivers.read_river(nhdplus(TOTMA=[0.17, 20, 0.17], **signs))
    assert river.given.kind.tolist() == ["", "pool", ""]
    assert river.travel.hours["102"] == pytest.approx(20 * 24)


@pytest.mark.parametrize(
    ("fields", "kind", "is_doubtful"),
    [
        ({"VE_MA": [1, -9998, 1]}, "pool", False),
        ({"VE_MA": 1.0, **IN_WATER_BODY}, "", False),
        ({"TOTMA": 0.17, **IN_WATER_BODY}, "", False),
        ({"WBAreaType": ["", "StreamRiver", ""], **IN_WATER_BODY}, "", False),
        ({"VE_MA": [1, -9998, 1], "FTYPE": "StreamRiver"}, "", False),
        ({"kind": ["", "river", ""], **IN_WATER_BODY}, "", False),
        (IN_WATER_BODY, "pool", True),
        ({"QE_MA": 10_000, **IN_WATER_BODY}, "", True),
    ],
)
def test_a_wide_river_is_no_lake(fields, kind, is_doubtful):
    river = rivers.read_river(nhdplus(**fields))
    assert river.given.kind["102"] == kind
    assert (river.given.flowline_type["102"] == "water body") == is_doubtful


@pytest.mark.parametrize(
    ("fcode", "words"), [(33600, "canal"), (42803, "pipeline"), (55800, "water body")]
)
def test_a_forecast_names_what_is_no_natural_stream_even_after_saving(tmp_path, fcode, words):
    rivers.read_river(nhdplus(FCODE=[46006, fcode, 46006])).save(tmp_path / "saved")
    river = rivers.read_river(tmp_path / "saved")
    assert words in said(rivers.forecast(river, spill_at="101", mass_kg=1, places=["103"]))
    assert words not in said(rivers.forecast(river, spill_at="103", mass_kg=1, places=["4"]))


# The counts were made without wqlab.
@pytest.mark.parametrize(
    ("name", "reach_count", "length_km", "at_outlet"),
    [
        ("rivers/new_hope.gpkg", 746, 577.4, {"flow_m3_s": 7.53}),
        ("gis/new_hope_as_nldi.geojson", 746, 577.4, {}),
        ("gis/coastal_example.gpkg", 432, 683.4, {}),
        ("gis/nhdplus_v2_as_downloaded", 45, 118.6, {"drainage_km2": 569.8}),
        ("gis/NHDPlus_HR_1.gdb", 488, 248.3, {"drainage_km2": 512.8}),
        ("gis/ebro_b.geojson", 135, 447.1, {"flow_m3_s": 47.6}),
        ("gis/merit", 51, 361.0, {}),
        ("gis/gauge_01069700.gpkg", 3, 13.5, {"drainage_km2": 26.9}),
        ("gis/swat2012", 3, 9.5, {"drainage_km2": 22.0}),
        ("gis/waterway_Bucharest.gpkg", None, 267, {}),
    ],
)
def test_public_networks(samples, name, reach_count, length_km, at_outlet):
    river = rivers.read_river(samples / name, outlet_flow_m3_s=None if at_outlet else 5)
    reaches = river.reaches
    assert reach_count in (None, len(reaches))
    assert reaches.length_m.sum() / 1000 == pytest.approx(length_km, rel=0.002, abs=0.05)

    outlet = reaches[~reaches.downstream.isin(reaches.upstream)].nlargest(1, "flow_m3_s").iloc[0]
    for column, value in at_outlet.items():
        assert outlet[column] == pytest.approx(value, rel=0.003)

    head = river.above(outlet.downstream).travel.to_end_km.idxmax()
    forecast = rivers.forecast(river, spill_at=head, mass_kg=10, places=[outlet.downstream])
    assert (forecast.table.peak_mg_l > 0).all()
