"""Spills in a SWMM model: one channel with a known answer, and the paper's river."""

import numpy as np
import pandas as pd
import pytest
from pyswmm import Simulation
from scipy.optimize import brentq

from wqlab import InputError, ModelWarning, data_path, monitoring

CHANNEL = """[OPTIONS]
FLOW_UNITS {units}
FLOW_ROUTING {routing}
START_DATE 06/01/2020
END_DATE 06/01/2020
END_TIME 08:00
ROUTING_STEP 5
[JUNCTIONS]
top {top} 5
side {top} 5
[OUTFALLS]
mouth 0 FREE
[CONDUITS]
main top mouth {length} 0.02 0 0
ditch side top 10 0.02 3 0
[XSECTIONS]
main RECT_OPEN 5 {width} 0 0
ditch RECT_OPEN 5 1 0 0
[INFLOWS]
top FLOW "" FLOW 1 1 {flow}
"""
FLOW_PER_M3_S = {"CMS": 1, "LPS": 1000, "MLD": 86.4, "CFS": 35.3147, "GPM": 15850.3, "MGD": 22.8245}
SPILL = {"mass_kg": 36, "start_h": 3, "spill_nodes": "top"}  # 10 mg/L in 1 m³/s for an hour

pytestmark = pytest.mark.filterwarnings("ignore:SWMM's arrivals")


def channel(folder, units="CMS", routing="KINWAVE", extra="", encoding="utf-8"):
    """1 m³/s in 1,000 m of a 3 m channel at a slope of 0.001, and a dry ditch."""
    metre = 1 / 0.3048 if units in ("CFS", "GPM", "MGD") else 1
    text = CHANNEL.format(
        units=units,
        routing=routing,
        top=metre,
        length=1000 * metre,
        width=3 * metre,
        flow=FLOW_PER_M3_S[units],
    )
    path = folder / "channel.inp"
    path.write_text(text + extra, encoding=encoding)
    return path


def manning_flow_m3_s(depth_m):
    """The flow of that channel at a uniform depth."""
    area_m2 = 3 * depth_m
    hydraulic_radius_m = area_m2 / (3 + 2 * depth_m)
    return area_m2 * hydraulic_radius_m ** (2 / 3) * 0.001**0.5 / 0.02


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
@pytest.mark.parametrize("units", FLOW_PER_M3_S)
def test_concentration_mass_and_travel_time_in_any_units(tmp_path, units, routing):
    spills = monitoring.simulate_spills(
        channel(tmp_path, units, routing), **SPILL, max_conduit_m=50, routing_step_s=2
    )
    depth_m = brentq(lambda depth_m: manning_flow_m3_s(depth_m) - 1, 0.01, 5)
    travel_min = 1000 * 3 * depth_m / 60  # the channel's volume over its flow
    assert spills.peaks_mg_l.loc["top", "top"] == pytest.approx(10, rel=0.01)
    assert spills.concentrations("top")["mouth"].sum() * 60 / 1000 == pytest.approx(36, rel=0.01)
    assert spills.detection_times(5).loc["top", "mouth"] == pytest.approx(travel_min, abs=2)
    assert spills.detection_times().loc["top", "side"] == np.inf


def test_long_conduits_arrive_early_and_warn(tmp_path):
    with pytest.warns(ModelWarning, match="early.*batch.*max_conduit_m"):
        coarse = monitoring.simulate_spills(channel(tmp_path), **SPILL, engine="swmm")
    fine = monitoring.simulate_spills(channel(tmp_path), **SPILL, max_conduit_m=30)
    coarse_min = coarse.detection_times().loc["top", "mouth"]
    fine_min = fine.detection_times().loc["top", "mouth"]
    assert coarse_min + 10 < fine_min

    with pytest.warns(ModelWarning, match="late"):
        monitoring.simulate_spills(channel(tmp_path), **SPILL, max_conduit_m=10, routing_step_s=30)


def test_subdividing_does_not_delay_the_pollutant(tmp_path):
    path = channel(tmp_path)
    path.write_text(path.read_text().replace("ROUTING_STEP 5", "ROUTING_STEP 30"))
    coarse = monitoring.simulate_spills(path, **SPILL, max_conduit_m=100)
    fine = monitoring.simulate_spills(path, **SPILL, max_conduit_m=10)
    assert fine.detection_times(5).to_numpy() == pytest.approx(
        coarse.detection_times(5).to_numpy(), abs=2
    )


def test_a_dry_node_is_reported(tmp_path):
    with pytest.warns(ModelWarning, match="node side .* dry"):
        spills = monitoring.simulate_spills(channel(tmp_path), start_h=3, max_conduit_m=50)
    assert spills.dry == ("side",)
    assert np.isinf(spills.detection_times().loc["side"]).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_models_pollutants_encodings_and_named_files(tmp_path, encoding):
    plain = monitoring.simulate_spills(channel(tmp_path), **SPILL, max_conduit_m=50)
    folder = tmp_path / "rivière à moi"
    (folder / "series").mkdir(parents=True)
    (folder / "series" / "salt load.dat").write_text("0 50\n8 50\n")
    extra = """; débit d'été
[POLLUTANTS]
salt MG/L 0 0 0 0
[TIMESERIES]
load FILE "series\\salt load.dat"
[INFLOWS]
top salt load CONCEN
[FILES]
SAVE HOTSTART "state.hsf"
[REPORT]
LINKS ALL
"""
    path = channel(folder, extra=extra, encoding=encoding)
    (folder / "channel.rpt").write_text("mine")
    before = {file: file.read_bytes() for file in folder.rglob("*.*")}
    spills = monitoring.simulate_spills(path, **SPILL, max_conduit_m=50)
    assert spills.detection_times().equals(plain.detection_times())
    assert {file: file.read_bytes() for file in folder.rglob("*.*")} == before


LAND_USE = """[RAINGAGES]
G INTENSITY 1:00 1 TIMESERIES rain
[TIMESERIES]
rain 0 0
[SUBCATCHMENTS]
S G top 1 100 100 1 0
[SUBAREAS]
S .01 .1 0 0 100 OUTLET
[INFILTRATION]
S 3 .5 4 7 0
[POLLUTANTS]
T MG/L 0 0 0 0
U MG/L 0 0 0 0
[LANDUSES]
L
"""


@pytest.mark.parametrize("land", ["", LAND_USE], ids=["plain", "with buildup"])
def test_a_hot_start_is_honoured(tmp_path, land):
    saving = channel(tmp_path, extra=f'{land}[FILES]\nSAVE HOTSTART "{tmp_path}/full.hsf"\n')
    with Simulation(str(saving)) as run:
        for _ in run:
            pass
    warm = monitoring.simulate_spills(channel(tmp_path), **SPILL)
    hot = monitoring.simulate_spills(
        channel(tmp_path, extra=f'{land}[FILES]\nUSE HOTSTART "full.hsf"\n'),
        **SPILL | {"start_h": 0},
    )
    assert hot.detection_times(5).to_numpy() == pytest.approx(
        warm.detection_times(5).to_numpy(), abs=1
    )


def test_swmms_error_is_quoted_with_its_line_and_the_engine_recovers(tmp_path):
    path = channel(tmp_path)
    path.write_text(path.read_text().replace("main top mouth", "main top nowhere"))
    with pytest.raises(InputError, match=r"(?s)ERROR 209.*nowhere.*line 14.*main top nowhere"):
        monitoring.simulate_spills(path)
    assert monitoring.simulate_spills(channel(tmp_path), **SPILL, max_conduit_m=50).dry == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_h": -1}, "start_h must be at least 0"),
        ({"duration_h": -1}, "duration_h must be above 0"),
        ({"duration_h": 0.1, "report_step_s": 900}, "could pass unseen"),
        ({"start_h": 10}, "ends at hour 8"),
        ({"sites": ["mouht"]}, "Did you mean 'mouth'"),
        ({"max_conduit_m": 1e-4}, "limit is 200,000"),
        ({"horizon_h": 1e7}, "too many readings"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        monitoring.simulate_spills(channel(tmp_path), **options)


def test_missing_and_foreign_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        monitoring.simulate_spills(tmp_path / "absent.inp")
    with pytest.raises(InputError, match="not a SWMM input file"):
        monitoring.simulate_spills(data_path("monitoring/river_a.csv"))
    with pytest.raises(InputError, match="an EPANET file"):
        monitoring.simulate_spills(data_path("sensors/example_network.inp"))
    with pytest.raises(InputError, match=r"line 22.*rain\.dat"):
        monitoring.simulate_spills(channel(tmp_path, extra="[TIMESERIES]\nrain FILE rain.dat\n"))


@pytest.mark.parametrize(
    ("reverse", "tables"), [(False, ("2", "8a", "8b")), (True, ("4", "9a", "9b"))]
)
def test_the_papers_matrices(reverse, tables):
    river = monitoring.build_river(data_path("monitoring/river_a.csv"), reverse=reverse)
    spills = monitoring.simulate_spills(
        river, mass_kg=10.19, start_h=10, max_conduit_m=30.48, routing_step_s=30
    )
    for table, threshold in zip(tables, (0.01, 1, 2), strict=True):
        paper = monitoring.read_detection_times(data_path(f"monitoring/printed/table_{table}.csv"))
        pd.testing.assert_frame_equal(spills.detection_times(threshold), paper, atol=5, rtol=0)


@pytest.mark.slow
def test_start_times_share_runs_whatever_the_workers():
    river = monitoring.build_river(data_path("monitoring/river_a.csv"))
    options = {"start_h": [8, 9, 10, 11, 12, 13], "max_conduit_m": 60}
    times = monitoring.simulate_spills(river, **options, n_jobs=1).detection_times()
    parallel = monitoring.simulate_spills(river, **options, n_jobs=2).detection_times()
    assert times.equals(parallel)
    assert times.loc[8].equals(times.loc[13])  # the flow is steady
    assert monitoring.pareto_front(times, 3).table.sites.equals(
        monitoring.pareto_front(times.loc[8], 3).table.sites
    )


@pytest.mark.slow
def test_a_flood_tide_carries_a_spill_upstream():
    estuary = monitoring.build_river(
        data_path("monitoring/river_a.csv"), tide_range_m=3, horizon_h=30
    )
    spills = monitoring.simulate_spills(
        estuary, start_h=[12, 17], spill_nodes="6", max_conduit_m=30
    )
    flood, ebb = spills.detection_times()["7"]
    assert flood < 120
    assert ebb == np.inf
    assert abs(spills.flow_error_percent) < 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flow_cfs": 5}, "less water leaves node 6"),
        ({"upstream": "elsewhere"}, "not connected"),
        ({"reach": "K; [OPTIONS]"}, "cannot hold the name"),
        ({"length_ft": None}, "length_m: the cell is empty"),
    ],
)
def test_bad_reaches(change, message):
    reaches = pd.read_csv(data_path("monitoring/river_a.csv")).astype(object)
    reaches.loc[10, list(change)] = list(change.values())
    with pytest.raises(InputError, match=message):
        monitoring.build_river(reaches)
