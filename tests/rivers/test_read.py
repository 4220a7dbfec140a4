import json

import numpy as np
import pandas as pd
import pytest

from tests.rivers.test_forecast import river_of
from wqlab import InputError, ModelWarning, allocation, data_path, dilution, monitoring, rivers

MILE = 1.609344


def write(folder, **tables):
    folder.mkdir()
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def as_workbook(folder):
    with pd.ExcelWriter(folder.with_suffix(".xlsx")) as book:
        for table in folder.iterdir():
            pd.read_csv(table).to_excel(book, sheet_name=table.stem.title(), index=False)
    return folder.with_suffix(".xlsx")


def test_chainages_up_or_down_in_a_folder_or_a_workbook(tmp_path):
    up = write(
        tmp_path / "up",
        reaches="stream,start_km,end_km,velocity_m_s,joins,joins_km\nMain,0,30,0.5,,\nBrook,0,6,0.2,Main,10",
        inflows="stream,km,flow_m3_s\nMain,0,5\nBrook,0,1\nMain,20,-2",
        places="place,stream,km\nmill,Brook,3\ntown,Main,25",
    )
    down = write(
        tmp_path / "down",
        reaches=f"River,Start (river mile),End (river mile),velocity_m_s,joins,joins_mi\n"
        f"Main,{30 / MILE},0,0.5,,\nBrook,{6 / MILE},0,0.2,Main,{20 / MILE}",
        inflows=f"River,River mile,flow_m3_s\nMain,{30 / MILE},5\nBrook,{6 / MILE},1\nMain,{10 / MILE},-2",
        places=f"place,River,RM\nmill,Brook,{3 / MILE}\ntown,Main,{5 / MILE}",
    )
    for source in (up, down, as_workbook(down)):
        river = rivers.read_river(source)
        assert river.reaches.flow_m3_s.tolist() == [1, 5, 6, 4]
        town = rivers.forecast(river, spill_at="mill", mass_kg=21.6, duration_h=60).table.loc[
            "town"
        ]
        assert (town.km, town.peak_mg_l) == pytest.approx((18, 0.1 / 6), rel=1e-3)
    assert river.with_places({"x": f"main mile {5 / MILE:.9f}"}).locations[
        "x"
    ].fraction == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "read"),
    [("dilution/jijia", dilution.read_case), ("allocation/willamette", allocation.read_basin)],
)
def test_a_study_s_folder_is_a_river(name, read):
    ours, theirs = rivers.read_river(data_path(name)), read(data_path(name)).river
    pd.testing.assert_frame_equal(ours.reaches, theirs.reaches)
    assert ours.locations == theirs.locations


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
    assert monitoring.build_river(rivers.read_river(path)).lines("") == monitoring.build_river(
        path
    ).lines("")


def test_a_basin_in_river_miles_or_in_a_workbook(tmp_path):
    clean, tables = data_path("allocation/willamette"), {}
    for path in clean.iterdir():
        table = pd.read_csv(path)
        for name in table.columns.intersection(["km", "start_km", "end_km"]):
            table[name.replace("km", "river mile")] = (298 - table.pop(name)) / MILE
        tables[path.stem] = table.to_csv(index=False)
    folder = write(tmp_path / "miles", **tables)
    wanted = allocation.read_basin(clean).problem(8, scenarios=5, rng=0).margins(0.5)
    for source in (folder, as_workbook(folder)):
        assert allocation.read_basin(source).problem(8, scenarios=5, rng=0).margins(
            0.5
        ) == pytest.approx(wanted)


def test_given_values_stay_and_gaps_are_filled_consistently():
    table = river_of(*[(str(k), str(k + 1), 1000, 4) for k in range(6)]).given[
        ["reach", "upstream", "downstream", "length_m", "flow_m3_s"]
    ]
    table = table.assign(
        velocity_m_s=[0.7, *[np.nan] * 5],
        width_m=[np.nan, 10, 100, np.nan, np.nan, np.nan],
        depth_m=[np.nan, 0.8, *[np.nan] * 4],
        manning_n=[np.nan, np.nan, 0.03, np.nan, np.nan, np.nan],
        slope=[np.nan, np.nan, 0.001, np.nan, 0, np.nan],
        pool_volume_m3=[*[np.nan] * 3, 4e5, np.nan, np.nan],
    )
    river = rivers.read_river(table)
    r = river.reaches
    assert river.origins.velocity_m_s.tolist() == [
        "given",
        "section",
        "Manning",
        "pool",
        "estimated",
        "estimated",
    ]
    assert r.velocity_m_s[:4].tolist() == pytest.approx(
        [0.7, 0.5, 0.04**0.4 * (0.001**0.5 / 0.03) ** 0.6, 0.01], rel=0.005
    )
    assert (r.velocity_m_s * r.width_m * r.depth_m).tolist() == pytest.approx([4] * 6)
    assert r.notna().all(axis=None) and "Level" in str(river) and "Pools" in str(river)
    with pytest.warns(ModelWarning, match="lake or a pool .r3"):
        rivers.forecast(river, spill_at="0", mass_kg=1)


def test_cut_and_scaled():
    river = river_of(
        ("a", "c", 1000, 1, 0.5), ("b", "c", 1000, 2), ("c", "d", 4000, 4)
    ).with_places({"weir": "r2", "mill": "a"})
    assert river.above("weir").reaches.length_m.to_dict() == {"r0": 1000, "r1": 1000, "r2/1": 2000}
    assert list(river.below("mill").reaches.index) == ["r0", "r2"]
    assert list(river.below("weir").places.index) == ["weir"]
    wet = river.scaled("weir", flow_m3_s=8)
    assert wet.reaches.flow_m3_s.tolist() == [2, 4, 8]
    assert wet.reaches.velocity_m_s.r0 == pytest.approx(0.5 * 2**0.34)
    assert (wet.errors.velocity > river.errors.velocity).all() and river.plot().collections


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [("a", "b", 1, 1), ("b", "c", 1, 1), ("c", "b", 1, 1), ("c", "d", 1, 1)],
            "loop through r1, r2",
        ),
        ([("a", "b", 1, 1), ("b", "b", 1, 1)], "loop through r1"),
        ([("a", "b", 1, 1), ("b", "c", 1, 1), ("C", "d", 1, 1)], "r2 is not connected.*nodes C, d"),
        ([("a", "b", 1, np.nan), ("b", "c", 1, 1)], "nothing gives the flow of r0"),
        ([("a", "b", 0, 1)], "length_m"),
    ],
)
def test_bad_networks(rows, message):
    with pytest.raises(InputError, match=message):
        river_of(*rows)


def hydrorivers(path):
    lines = [[(10, 50.1), (10, 50)], [(10.1, 50), (10, 50)], [(10, 50), (10, 49.9)]]
    rows = [(1, 3, 11.1, 80, 1), (2, 3, 7.1, 150, 2), (3, 0, 11.1, 260, 3.5)]
    names = ["HYRIV_ID", "NEXT_DOWN", "LENGTH_KM", "UPLAND_SKM", "DIS_AV_CMS"]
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
        shapes = shapely.to_wkb(
            shapely.transform(shapely.from_wkb(shapes), lambda p: np.column_stack(project(*p.T)))
        )
        path = path.with_suffix(suffix)
        pyogrio.raw.write(
            path, shapes, values, meta["fields"], crs="EPSG:32632", geometry_type="LineString"
        )
    river = rivers.read_river(path, places={"town": (10.001, 49.975)})
    assert river.locations["town"][1:] == ("3", pytest.approx(0.25))
    assert rivers.forecast(river, spill_at="10, 50.05", mass_kg=1).table.km.town == pytest.approx(
        11.1 * 0.75
    )
    with pytest.raises(InputError, match=r"far: .*km from the nearest reach"):
        river.with_places({"far": (50, 10)})
    with pytest.raises(InputError, match="Give a table as read_river"):
        river.with_places("places.csv")
    river.below("10, 50.05").save(tmp_path / "saved")
    assert rivers.read_river(tmp_path / "saved").with_places({"x": (10, 49.95)}).locations[
        "x"
    ].fraction == pytest.approx(0.5)
    with pytest.raises(InputError, match="overwrites nothing"):
        river.save(tmp_path / "saved")


def test_a_file_that_is_not_what_its_name_says(tmp_path):
    (tmp_path / "r.gpkg").write_text("reach,upstream")
    with pytest.raises(InputError, match=r"not a \.gpkg"):
        rivers.read_river(tmp_path / "r.gpkg")


def test_nhdplus_codes_minor_branches_lakes_months_and_strays(tmp_path):
    (tmp_path / "n.csv").write_text(
        "comid,gnis_name,lengthkm,fromnode,tonode,totdasqkm,divergence,slope,qe_ma,ve_ma,qe_08,wbareatype,totma\n"
        "1,Elk,2,10,11,50,0,0.002,100,1,25,,\n2,Elk,3,11,12,60,1,-9998,-9999,-9999,-9999,,\n"
        "3,,1,11,12,50,2,0,0,-9998,0,,\n4,Elk,1,12,13,70,0,0.00001,140,-9998,35,LakePond,2\n9,,1,90,91,1,0,0.1,1,1,1,,\n"
    )
    with pytest.warns(ModelWarning, match="1 flowlines .* left out: 9"):
        river = rivers.read_river(tmp_path / "n.csv")
    assert (river.reaches.flow_m3_s / 0.3048**3).tolist() == pytest.approx(
        [100, 120, 0, 140], abs=0.01
    )
    assert river.reaches.velocity_m_s["1"] == 0.3048 and river.travel.hours["4"] == pytest.approx(
        48
    )
    assert river.in_month(8).travel.hours["4"] == pytest.approx(4 * 48)
    assert river.with_places({"x": ("Elk", 2.5)}).locations["x"][1:] == ("2", 0.5)
    assert list(rivers.read_river(tmp_path / "n.csv", basin_of="9").reaches.index) == ["9"]


def test_columns_of_one_s_own():
    table = pd.DataFrame({"id": ["r"], "von": "a", "nach": "b", "L": 2, "MQ": 500})
    names = {
        "id": "reach",
        "von": "upstream",
        "nach": "downstream",
        "L": "length (km)",
        "MQ": "flow (L/s)",
    }
    assert rivers.read_river(table, columns=names).reaches.loc[
        "r", ["length_m", "flow_m3_s"]
    ].tolist() == [2000, 0.5]
    with pytest.raises(InputError, match="no column 'Q'"):
        rivers.read_river(table, columns={"Q": "flow_m3_s"})


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.parametrize(
    ("name", "reaches"),
    [
        ("petapsco_flowlines.gpkg", 707),
        ("sample_natseamless.gpkg", 267),
        ("walker.gpkg", 62),
        ("willamette_reaches.csv", 9562),
    ],
)
def test_public_flowlines(samples, name, reaches):
    river = rivers.read_river(samples / "rivers" / name)
    assert len(river.reaches) == reaches and river.reaches.notna().all(axis=None)
    found = rivers.forecast(
        river, spill_at=river.reaches.upstream[river.travel.to_end_km.idxmax()], mass_kg=10
    )
    table = found.table.sort_values("km")
    assert (
        table.peak_h.is_monotonic_increasing
        and (table.peak_mg_l > 0).all()
        and table.jobson_peak_h.notna().all()
    )


@pytest.mark.parametrize(
    ("reaches", "inflows", "flows"),
    [
        ("start_km,end_km,mean_flow_m3_s\n0,20,5", "5,0.1", [5, 5.1]),
        ("start_km,end_km,flow_m3_s\n0,20,5", "5,-4\n10,20", [5, 1, 21]),
        ("start_km,end_km,flow_m3_s,drainage_km2\n0,10,1,100\n10,20,,1000", "", [1, 10]),
        (
            "stream,start_km,end_km,drainage_km2,joins_km\nA,0,10,500,\nA,10,20,700,\nB,0,5,100,10",
            "",
            [1, 5, 7],
        ),
    ],
)
def test_flows_along_streams_from_any_source(tmp_path, reaches, inflows, flows):
    tables = {"reaches": reaches} | ({"inflows": f"km,flow_m3_s\n{inflows}"} if inflows else {})
    assert rivers.read_river(
        write(tmp_path / "r", **tables)
    ).reaches.flow_m3_s.tolist() == pytest.approx(flows)


def test_a_part_gives_the_whole_river_s_forecast():
    table = river_of(
        ("a", "b", 5000, 4), ("b", "c", 9000, 4), ("side", "c", 900, 9), ("c", "d", 9000, 5)
    ).given
    river = rivers.read_river(table.iloc[:, :5].assign(width_m=[60, np.nan, np.nan, np.nan]))
    whole, part = (
        rivers.forecast(r, spill_at="b", mass_kg=1, places="d").table
        for r in (river, river.below("b"))
    )
    pd.testing.assert_frame_equal(whole, part)


def test_a_line_drawn_upstream(tmp_path):
    path = hydrorivers(tmp_path / "eu.geojson")
    path.write_text(path.read_text().replace("[[10, 50], [10, 49.9]]", "[[10, 49.9], [10, 50]]"))
    assert rivers.read_river(path, places={"x": (10, 49.975)}).locations[
        "x"
    ].fraction == pytest.approx(0.25)
