"""Spills in lakes, and plumes that enter them, against the stirred tank and the mass balance."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wqlab import dilution, monitoring, rivers
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._river import locate_place
from wqlab.rivers._spill import Spill

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")

COLUMNS = ["reach", "upstream", "downstream", "length_m", "flow_m3_s", "pool_volume_m3"]
ONE_POOL = [
    ("river", "head", "inlet", 10_000, 10, None),
    ("lake", "inlet", "dam", 10_000, 10, 5e6),
    ("tail", "dam", "mouth", 10_000, 10, None),
]
WITH_AN_ARM = [
    ("river", "head", "inlet", 5000, 8, None),
    ("brook", "spring", "bay", 2000, 2, None),
    ("upper", "inlet", "middle", 3000, 8, 2e6),
    ("arm", "bay", "middle", 2000, 2, 1e6),
    ("lower", "middle", "dam", 3000, 10, 2e6),
    ("creek", "hill", "dam", 2000, 5, None),
    ("tail", "dam", "mouth", 5000, 15, None),
]
WITH_SIDE_CHANNELS = [
    ("upper", "inlet", "a", 2000, 10, 2e6),
    ("bypass", "a", "b", 3000, 3, None),  # leaves the lake, and comes back
    ("middle", "a", "b", 2000, 7, 2e6),
    ("canal", "b", "farm", 3000, 4, None),
    ("lower", "b", "dam", 2000, 6, 1e6),
    ("tail", "dam", "mouth", 3000, 6, None),
]
SPILL = {"mass_kg": 1000, "duration_h": 0.1}
MIXED_MG_L = 0.2  # of each of these lakes
RESIDENCE_H = 5e6 / 10 / 3600


def river_of(rows, **columns):
    return rivers.read_river(pd.DataFrame(rows, columns=COLUMNS).assign(**columns))


def share_that_passes(river, spill_at, places):
    spill = Spill(locate_place(river, spill_at), **SPILL)
    paths = FlowPaths.on_river(river, spill, {place: place for place in places})
    return sum(curve.response.cumulative[-1] for curve in paths.breakthrough_curves(spill).values())


def test_an_intake_just_above_the_spill_is_reached_soon_and_by_default():
    reaches = {"stream": "R", "start_km": [0, 10, 20], "end_km": [10, 20, 30], "flow_m3_s": 10}
    river = rivers.read_river(pd.DataFrame(reaches).assign(pool_volume_m3=[None, 5e6, None]))
    river = river.with_places({"river": ("R", 9.9), "intake": ("R", 14.8), "dam": ("R", 20)})
    forecast = rivers.forecast(river, spill_at=("R", 15), **SPILL)

    assert list(forecast.table.index) == ["intake", "dam"]
    intake = forecast.table.loc["intake"]
    assert intake.km == pytest.approx(0.2)
    assert intake.peak_mg_l > 5 * MIXED_MG_L  # it has not yet mixed
    assert intake.arrival_h_low < 200 / 0.3 / 3600  # the drift in a wind of 10 m/s
    assert forecast.concentrations.intake.loc[100:].iloc[0] == pytest.approx(
        MIXED_MG_L * np.exp(-100 / RESIDENCE_H), rel=0.1
    )
    assert intake.clear_h == pytest.approx(np.log(10) * RESIDENCE_H, rel=0.1)
    assert "The spill is in a lake" in forecast.warnings[-1]


@pytest.mark.parametrize("decay_per_day", [0, 0.5])
@pytest.mark.parametrize("duration_h", [0.1, 100])
def test_the_far_end_of_a_lake_is_a_stirred_tank(decay_per_day, duration_h):
    spill = {"mass_kg": 1000, "duration_h": duration_h, "decay_per_day": decay_per_day}
    forecast = rivers.forecast(
        river_of(ONE_POOL), spill_at="lake", places=["inlet", "dam"], **spill
    )

    crossing_h = 5000 / 0.15 / 3600
    since_h = forecast.concentrations.index.to_numpy() - crossing_h
    loss_per_h = 1 / RESIDENCE_H + decay_per_day / 24
    filled = -np.expm1(-loss_per_h * since_h.clip(0, duration_h)) / (loss_per_h * duration_h)
    left = np.exp(-loss_per_h * (since_h - duration_h).clip(0) - decay_per_day / 24 * crossing_h)
    is_off_the_front = (since_h < -1) | (since_h > 30)
    for place in ["inlet", "dam"]:
        assert forecast.concentrations[place].to_numpy()[is_off_the_front] == pytest.approx(
            (MIXED_MG_L * filled * left)[is_off_the_front], abs=0.003 * MIXED_MG_L
        )


@pytest.mark.parametrize("spill_at", ["inlet", "upper", "arm", "middle", "lower"])
def test_every_part_of_the_lake_has_the_mixed_concentration_and_no_stream_above_it(spill_at):
    river = river_of(WITH_AN_ARM)
    in_lake = ["inlet", "upper", "bay", "arm", "middle", "lower"]
    above = ["river", "brook", "creek"]
    table = rivers.forecast(river, spill_at=spill_at, places=in_lake + above, **SPILL).table

    assert (table.peak_mg_l[in_lake] > MIXED_MG_L).all()
    assert (table.peak_mg_l[above] == 0).all()
    assert share_that_passes(river, spill_at, ["mouth"]) == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("spill_at", ["upper", "a", "lower"])
def test_the_outflows_share_the_whole_mass(spill_at):
    river = river_of(WITH_SIDE_CHANNELS)
    assert share_that_passes(river, spill_at, ["farm"]) == pytest.approx(0.4, abs=0.002)
    assert share_that_passes(river, spill_at, ["mouth"]) == pytest.approx(0.6, abs=0.002)


def test_a_plume_from_upstream_reaches_a_side_arm_as_it_leaves_the_lake():
    river = river_of(WITH_AN_ARM)
    peaks = rivers.forecast(river, spill_at="head", places=["arm", "brook", "dam"], **SPILL).table
    assert peaks.peak_mg_l["brook"] == 0
    assert peaks.peak_mg_l["arm"] == pytest.approx(1.5 * peaks.peak_mg_l["dam"])  # less the creek


@pytest.mark.parametrize("spill_at", ["creek", "dam"])
def test_a_spill_that_only_passes_the_outlet_does_not_enter_the_lake(spill_at):
    places = ["lower", "mouth"]
    forecast = rivers.forecast(river_of(WITH_AN_ARM), spill_at=spill_at, places=places, **SPILL)
    assert forecast.table.peak_mg_l["lower"] == 0


@pytest.mark.parametrize("weir_height_m", [None, 3])
def test_a_weir_divides_two_pools_into_two_lakes(weir_height_m):
    rows = [("upper", "inlet", "weir", 2000, 10, 4e6), ("lower", "weir", "dam", 2000, 10, 1e6)]
    river = river_of(rows, weir_height_m=[weir_height_m, None])
    table = rivers.forecast(river, spill_at="lower", places=["upper", "dam"], **SPILL).table
    assert (table.peak_mg_l["upper"] > 0) == (weir_height_m is None)
    assert share_that_passes(river, "upper", ["dam"]) == pytest.approx(1, abs=0.002)


def test_a_river_that_flows_past_a_lake_neither_flushes_it_nor_mixes_into_it():
    rows = [
        ("main", "fork", "join", 2000, 90, None),
        ("oxbow", "fork", "join", 2000, 10, 5e6),
        ("tail", "join", "mouth", 1000, 100, None),
    ]
    river = river_of(rows)
    in_lake = rivers.forecast(river, spill_at="oxbow", places=["main", "oxbow"], **SPILL).table
    assert in_lake.peak_mg_l["main"] == 0
    assert in_lake.clear_h["oxbow"] == pytest.approx(np.log(10) * RESIDENCE_H, rel=0.1)
    assert share_that_passes(river, "oxbow", ["mouth"]) == pytest.approx(1, abs=0.002)

    in_river = rivers.forecast(river, spill_at="fork", places=["main"], **SPILL).table
    assert in_river.peak_mg_l["main"] > 10 * MIXED_MG_L


def test_a_station_above_the_spill_gives_the_mass():
    hours = np.arange(12, 300, 24)
    mg_l = MIXED_MG_L * np.exp(-(hours - 9) / RESIDENCE_H)
    readings = pd.DataFrame({"place": "inlet", "hours": hours, "mg_l": mg_l})
    forecast = rivers.forecast(
        river_of(ONE_POOL), spill_at="lake", mass_kg=None, places=["dam"], readings=readings, rng=0
    )
    assert forecast.mass_kg == pytest.approx(1000, rel=0.25)


@pytest.mark.parametrize("rows", [WITH_AN_ARM, WITH_SIDE_CHANNELS], ids=["arm", "side channels"])
def test_monitoring_agrees_with_the_forecast(rows):
    river = river_of(rows)
    spill = {"mass_kg": 1000, "duration_h": 2, "decay_per_day": 0.1}
    spills = monitoring.simulate_spills(river, **spill)
    times_min = spills.detection_times(0.02)
    sites = list(times_min.columns)

    for reach in times_min.index:
        table = rivers.forecast(river, spill_at=reach, **spill, places=sites, limit_mg_l=0.02).table
        peaks_mg_l = spills.peaks_mg_l.loc[reach]
        assert peaks_mg_l.to_numpy() == pytest.approx(table.peak_mg_l, rel=0.03)
        expected_min = 60 * table.over_from_h.fillna(np.inf)
        assert times_min.loc[reach].to_numpy() == pytest.approx(expected_min, rel=0.04, abs=1.5)
    assert "upper" in spills.concentrations("lower")


def test_a_dilution_case_warns_of_a_station_up_the_spills_lake():
    tables = {
        "stations": {"station": ["river", "inlet", "mouth"], "limit_mg_l": [0.1] * 3},
        "spill": {"spill_time": "2027-01-01", "spill_at": "lake", "mass_kg": 10},
        "reservoirs": {"reservoir": [], "max_flow_m3_s": []},
    }
    case = dilution.read_case(tables, river=river_of(ONE_POOL))
    for result in (case, dilution.simulate(case)):
        assert any("can reach inlet across a lake" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "arm", "volume_m3"),
    [("sample_natseamless", "13294314", 4.3998e8), ("new_hope", "8894350", 1.9433e7)],
)
def test_a_spill_on_one_arm_of_a_real_lake_reaches_all_its_flowlines(name, arm, volume_m3):
    path = Path(os.environ.get("WQLAB_SAMPLES", "")) / "rivers" / f"{name}.gpkg"
    if not path.exists():
        pytest.skip("needs the public samples")
    river = rivers.read_river(path)
    pools = list(river.given.index[river.given.kind == "pool"])
    table = rivers.forecast(river, spill_at=arm, places=pools, **SPILL).table

    is_mixed = table.peak_mg_l > 1e6 / volume_m3
    in_lake_m3 = river.given.pool_volume_m3[table.index[is_mixed & (table.arrival_h < 48)]].sum()
    assert in_lake_m3 == pytest.approx(volume_m3, rel=0.001)
