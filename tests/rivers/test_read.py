"""Reading rivers in each of their forms, and filling their gaps."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.rivers.small_rivers import Reach, river_of
from wqlab import InputError, ModelWarning, allocation, data_path, dilution, monitoring, rivers
from wqlab.rivers._read import formats

MILE = 1.609344


def write(folder, **tables):
    folder.mkdir()
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def locate(river, place):
    return river.with_places({"x": place}).locations["x"]


def as_workbook(folder):
    with pd.ExcelWriter(folder.with_suffix(".xlsx")) as book:
        for table in folder.iterdir():
            pd.read_csv(table).to_excel(book, sheet_name=table.stem.title(), index=False)
    return folder.with_suffix(".xlsx")


def test_chainages_up_or_down_in_a_folder_or_a_workbook(tmp_path):
    up = write(
        tmp_path / "up",
        reaches=(
            "stream,start_km,end_km,velocity_m_s,joins,joins_km\n"
            "Main,0,30,0.5,,\n"
            "Brook,0,6,0.2,Main,10"
        ),
        inflows="stream,km,flow_m3_s\nMain,0,5\nBrook,0,1\nMain,20,-2",
        places="place,stream,km\nmill,Brook,3\ntown,Main,25",
    )
    down = write(
        tmp_path / "down",
        reaches=(
            "River,Start (river mile),End (river mile),velocity_m_s,joins,joins_mi\n"
            f"Main,{30 / MILE},0,0.5,,\n"
            f"Brook,{6 / MILE},0,0.2,Main,{20 / MILE}"
        ),
        inflows=(
            "River,River mile,flow_m3_s\n"
            f"Main,{30 / MILE},5\n"
            f"Brook,{6 / MILE},1\n"
            f"Main,{10 / MILE},-2"
        ),
        places=f"place,River,RM\nmill,Brook,{3 / MILE}\ntown,Main,{5 / MILE}",
    )
    for source in (up, down, as_workbook(down)):
        river = rivers.read_river(source)
        assert river.reaches.flow_m3_s.tolist() == [1, 5, 6, 4]
        forecast = rivers.forecast(river, spill_at="mill", mass_kg=21.6, duration_h=60)
        town = forecast.table.loc["town"]
        assert (town.km, town.peak_mg_l) == pytest.approx((18, 0.1 / 6), rel=1e-3)
    assert locate(river, f"main mile {5 / MILE:.9f}").fraction == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "read"),
    [("dilution/jijia", dilution.read_case), ("allocation/willamette", allocation.read_basin)],
)
def test_a_study_s_folder_is_a_river(name, read):
    alone = rivers.read_river(data_path(name))
    of_study = read(data_path(name)).river
    pd.testing.assert_frame_equal(alone.reaches, of_study.reaches)
    assert alone.locations == of_study.locations


def test_the_forecast_agrees_with_the_unsteady_model():
    case = dilution.read_case(data_path("dilution/jijia"))
    curves = dilution.simulate(case).concentrations
    spill = {
        "spill_at": (case.main_stem, case.spill_km),
        "mass_kg": case.mass_kg,
        "duration_h": case.spill_duration_h,
    }
    table = rivers.forecast(case.river, **spill, places=list(curves)).table
    assert table.peak_mg_l.tolist() == pytest.approx(curves.max().tolist(), rel=0.05)
    assert table.peak_h.tolist() == pytest.approx(
        (curves.idxmax() - case.hours(case.spill_time)).tolist(), rel=0.02
    )


def test_a_river_builds_the_same_swmm_model_as_its_table():
    path = data_path("monitoring/river_a.csv")
    from_river = monitoring.build_river(rivers.read_river(path))
    from_table = monitoring.build_river(path)
    assert from_river.lines("") == from_table.lines("")


def test_a_basin_in_river_miles_or_in_a_workbook(tmp_path):
    in_km = data_path("allocation/willamette")
    tables = {}
    for path in in_km.iterdir():
        table = pd.read_csv(path)
        for name in table.columns.intersection(["km", "start_km", "end_km"]):
            table[name.replace("km", "river mile")] = (298 - table.pop(name)) / MILE
        tables[path.stem] = table.to_csv(index=False)
    folder = write(tmp_path / "miles", **tables)

    def margins(source):
        return allocation.read_basin(source).problem(8, scenarios=5, rng=0).margins(0.5)

    expected = margins(in_km)
    for source in (folder, as_workbook(folder)):
        assert margins(source) == pytest.approx(expected)


def test_given_values_stay_and_gaps_are_filled_consistently():
    table = pd.DataFrame(
        [
            {"velocity_m_s": 0.7},
            {"width_m": 10, "depth_m": 0.8},
            {"width_m": 100, "manning_n": 0.03, "slope": 0.001},
            {"pool_volume_m3": 4e5},
            {"slope": 0},
            {},
        ]
    )
    table = table.assign(
        reach=[f"r{k}" for k in range(6)],
        upstream=list("012345"),
        downstream=list("123456"),
        length_m=1000,
        flow_m3_s=4,
    )
    river = rivers.read_river(table)
    reaches = river.reaches

    origins = ["given", "section", "Manning", "pool", "estimated", "estimated"]
    assert river.origins.velocity_m_s.tolist() == origins
    manning_m_s = 0.04**0.4 * (0.001**0.5 / 0.03) ** 0.6  # in a wide channel
    expected_m_s = [0.7, 0.5, manning_m_s, 0.01]
    assert reaches.velocity_m_s[:4].tolist() == pytest.approx(expected_m_s, rel=0.005)
    flows_m3_s = reaches.velocity_m_s * reaches.width_m * reaches.depth_m
    assert flows_m3_s.tolist() == pytest.approx([4] * 6)
    assert reaches.notna().all(axis=None)
    assert "Level" in str(river)
    assert "Pools" in str(river)
    with pytest.warns(ModelWarning, match="lake or a pool .r3"):
        rivers.forecast(river, spill_at="0", mass_kg=1)


def test_cut_and_scaled():
    river = river_of(
        Reach("a", "c", length_m=1000, flow_m3_s=1, velocity_m_s=0.5),
        Reach("b", "c", length_m=1000, flow_m3_s=2),
        Reach("c", "d", length_m=4000, flow_m3_s=4),
    ).with_places({"weir": "r2", "mill": "a"})
    assert river.above("weir").reaches.length_m.to_dict() == {"r0": 1000, "r1": 1000, "r2/1": 2000}
    assert list(river.below("mill").reaches.index) == ["r0", "r2"]
    assert list(river.below("weir").places.index) == ["weir"]
    wet = river.scaled("weir", flow_m3_s=8)
    assert wet.reaches.flow_m3_s.tolist() == [2, 4, 8]
    assert wet.reaches.velocity_m_s.r0 == pytest.approx(0.5 * 2**0.6)
    assert (wet.errors.velocity > river.errors.velocity).all()
    assert river.plot().collections


def joining(*node_pairs):
    return [Reach(*nodes, length_m=1, flow_m3_s=1) for nodes in node_pairs]


@pytest.mark.parametrize(
    ("reaches", "message"),
    [
        (joining("ab", "bc", "cb", "cd"), "loop through r1, r2"),
        (joining("ab", "bb"), "loop through r1"),
        (joining("ab", "bc", "Cd"), "r2 is not connected.*nodes C, d"),
        ([Reach("a", "b", 1, flow_m3_s=np.nan), *joining("bc")], "nothing gives the flow of r0"),
        ([Reach("a", "b", length_m=0, flow_m3_s=1)], "length_m"),
    ],
)
def test_bad_networks(reaches, message):
    with pytest.raises(InputError, match=message):
        river_of(*reaches)


def hydrorivers(path):
    names = ["HYRIV_ID", "NEXT_DOWN", "LENGTH_KM", "UPLAND_SKM", "DIS_AV_CMS"]
    rows = [(1, 3, 11.1, 80, 1), (2, 3, 7.1, 150, 2), (3, 0, 11.1, 260, 3.5)]
    confluence = (10, 50)
    lines = [[(10, 50.1), confluence], [(10.1, 50), confluence], [confluence, (10, 49.9)]]
    features = [
        {
            "type": "Feature",
            "properties": dict(zip(names, row, strict=True)),
            "geometry": {"type": "LineString", "coordinates": line},
        }
        for row, line in zip(rows, lines, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg"])
def test_hydrorivers_in_any_format_and_projection(tmp_path, suffix):
    import pyogrio
    import pyproj
    import shapely

    path = hydrorivers(tmp_path / "eu.geojson")
    if suffix != ".geojson":
        meta, _, shapes, values = pyogrio.raw.read(path)
        project = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
        lines = shapely.from_wkb(shapes)
        lines = shapely.transform(lines, lambda points: np.column_stack(project(*points.T)))
        shapes = shapely.to_wkb(lines)
        path = path.with_suffix(suffix)
        pyogrio.raw.write(
            path, shapes, values, meta["fields"], crs="EPSG:32632", geometry_type="LineString"
        )
    river = rivers.read_river(path, places={"town": (10.001, 49.975)})
    town = river.locations["town"]
    assert (town.reach, town.fraction) == ("3", pytest.approx(0.25))
    forecast = rivers.forecast(river, spill_at="10, 50.05", mass_kg=1)
    assert forecast.table.km.town == pytest.approx(11.1 * 0.75)
    with pytest.raises(InputError, match=r"far: .*km from the nearest reach"):
        river.with_places({"far": (50, 10)})
    with pytest.raises(InputError, match="Give a table as read_river"):
        river.with_places("places.csv")
    river.below("10, 50.05").save(tmp_path / "saved")
    saved = rivers.read_river(tmp_path / "saved")
    assert locate(saved, (10, 49.95)).fraction == pytest.approx(0.5)
    with pytest.raises(InputError, match="overwrites nothing"):
        river.save(tmp_path / "saved")


def test_another_data_set_needs_only_its_headings(tmp_path, monkeypatch):
    path = hydrorivers(tmp_path / "eu.geojson")
    expected = rivers.read_river(path)

    new_headings = {"HYRIV_ID": "SEG_NO", "NEXT_DOWN": "SEG_BELOW", "DIS_AV_CMS": "MQ"}
    for old, new in new_headings.items():
        path.write_text(path.read_text().replace(old, new))
    with pytest.warns(ModelWarning, match="not used"), pytest.raises(InputError):
        rivers.read_river(path)

    another = formats.FlowlineFormat(
        signs=["segno"],
        headings={
            "segno": "reach",
            "segbelow": "next",
            "mq": "mean_flow_m3_s",
            "uplandskm": "drainage_km2",
        },
    )
    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS, another))
    pd.testing.assert_frame_equal(rivers.read_river(path).given, expected.given)


def test_a_file_that_is_not_what_its_name_says(tmp_path):
    (tmp_path / "r.gpkg").write_text("reach,upstream")
    with pytest.raises(InputError, match=r"not a \.gpkg"):
        rivers.read_river(tmp_path / "r.gpkg")


def test_nhdplus_codes_minor_branches_lakes_months_and_strays(tmp_path):
    (tmp_path / "n.csv").write_text(
        "comid,gnis_name,lengthkm,fromnode,tonode,totdasqkm,divergence,slope,"
        "qe_ma,ve_ma,qe_08,wbareatype,totma\n"
        "1,Elk,2,10,11,50,0,0.002,100,1,25,,\n"
        "2,Elk,3,11,12,60,1,-9998,-9999,-9999,-9999,,\n"  # missing values
        "3,,1,11,12,50,2,0,0,-9998,0,,\n"  # a dry minor branch
        "4,Elk,1,12,13,70,0,0.00001,140,-9998,35,LakePond,2\n"
        "9,,1,90,91,1,0,0.1,1,1,1,,\n"  # in another basin
    )
    with pytest.warns(ModelWarning, match="1 flowlines .* left out: 9"):
        river = rivers.read_river(tmp_path / "n.csv")
    flows_cfs = river.reaches.flow_m3_s / 0.3048**3
    assert flows_cfs.tolist() == pytest.approx([100, 120, 0, 140], abs=0.01)
    assert river.reaches.velocity_m_s["1"] == 0.3048
    assert river.travel.hours["4"] == pytest.approx(48)
    assert river.in_month(8).travel.hours["4"] == pytest.approx(4 * 48)
    location = locate(river, ("Elk", 2.5))
    assert (location.reach, location.fraction) == ("2", 0.5)
    assert list(rivers.read_river(tmp_path / "n.csv", basin_of="9").reaches.index) == ["9"]


def test_a_users_headings_are_mapped():
    table = pd.DataFrame({"id": ["r"], "von": "a", "nach": "b", "L": 2, "MQ": 500})
    names = {
        "id": "reach",
        "von": "upstream",
        "nach": "downstream",
        "L": "length (km)",
        "MQ": "flow (L/s)",
    }
    reach = rivers.read_river(table, columns=names).reaches.loc["r"]
    assert [reach.length_m, reach.flow_m3_s] == [2000, 0.5]
    with pytest.raises(InputError, match="no column 'Q'"):
        rivers.read_river(table, columns={"Q": "flow_m3_s"})


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.parametrize(
    ("name", "reach_count"),
    [
        ("petapsco_flowlines.gpkg", 707),
        ("sample_natseamless.gpkg", 267),
        ("walker.gpkg", 62),
        ("willamette_reaches.csv", 9562),
    ],
)
def test_public_flowlines(samples, name, reach_count):
    river = rivers.read_river(samples / "rivers" / name)
    assert len(river.reaches) == reach_count
    assert river.reaches.notna().all(axis=None)

    furthest_head = river.reaches.upstream[river.travel.to_end_km.idxmax()]
    table = rivers.forecast(river, spill_at=furthest_head, mass_kg=10).table.sort_values("km")
    assert table.peak_h.is_monotonic_increasing
    assert (table.peak_mg_l > 0).all()
    assert table.jobson_peak_h.notna().all()


@pytest.mark.parametrize(
    ("reaches", "inflows", "flows_m3_s"),
    [
        pytest.param("start_km,end_km,mean_flow_m3_s\n0,20,5", "5,0.1", [5, 5.1], id="a mean flow"),
        pytest.param(
            "start_km,end_km,flow_m3_s\n0,20,5", "5,-4\n10,20", [5, 1, 21], id="a withdrawal"
        ),
        pytest.param(
            "start_km,end_km,flow_m3_s,drainage_km2\n0,10,1,100\n10,20,,1000",
            "",
            [1, 10],
            id="the basin's runoff",
        ),
        pytest.param(
            "stream,start_km,end_km,drainage_km2,joins_km\nA,0,10,500,\nA,10,20,700,\nB,0,5,100,10",
            "",
            [1, 5, 7],
            id="drainage areas alone",
        ),
    ],
)
def test_flows_along_streams_from_any_source(tmp_path, reaches, inflows, flows_m3_s):
    tables = {"reaches": reaches}
    if inflows:
        tables["inflows"] = f"km,flow_m3_s\n{inflows}"
    river = rivers.read_river(write(tmp_path / "r", **tables))
    assert river.reaches.flow_m3_s.tolist() == pytest.approx(flows_m3_s)


def test_a_part_gives_the_whole_river_s_forecast():
    reaches = [
        Reach("a", "b", length_m=5000, flow_m3_s=4),
        Reach("b", "c", length_m=9000, flow_m3_s=4),
        Reach("side", "c", length_m=900, flow_m3_s=9),
        Reach("c", "d", length_m=9000, flow_m3_s=5),
    ]
    # The widths below rest on that of the first reach, which the part leaves out.
    table = pd.DataFrame(reaches).assign(reach=list("ABCD"), width_m=[60, np.nan, np.nan, np.nan])
    river = rivers.read_river(table)

    with pytest.warns(ModelWarning, match="62 % of the spill is withdrawn"):
        on_whole = rivers.forecast(river, spill_at="b", mass_kg=1, places="d")
        on_part = rivers.forecast(river.below("b"), spill_at="b", mass_kg=1, places="d")
    pd.testing.assert_frame_equal(on_whole.table, on_part.table)


def test_a_line_drawn_upstream(tmp_path):
    path = hydrorivers(tmp_path / "eu.geojson")
    path.write_text(path.read_text().replace("[[10, 50], [10, 49.9]]", "[[10, 49.9], [10, 50]]"))
    river = rivers.read_river(path, places={"x": (10, 49.975)})
    assert river.locations["x"].fraction == pytest.approx(0.25)
