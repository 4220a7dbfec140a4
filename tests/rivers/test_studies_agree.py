"""The studies solve one river by different mathematics, and must give one answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given

from tests.rivers.random_rivers import random_river
from tests.strategies import SEEDS
from wqlab import allocation, dilution, monitoring, rivers

MASS_KG = 10
DURATION_H = 0.5
THRESHOLD_MG_L = 0.005
DECAY_PER_DAY = 1.5
SPILL = {"mass_kg": MASS_KG, "duration_h": DURATION_H, "decay_per_day": DECAY_PER_DAY}

# The random rivers have withdrawals, some of which take most of the flow.
pytestmark = pytest.mark.filterwarnings("ignore:.* of the spill is withdrawn")


def forecast_on(seed):
    drawn = random_river(seed)
    river = rivers.read_river(drawn.reaches)
    forecast = rivers.forecast(
        river, spill_at=drawn.spill_at, places=drawn.places, limit_mg_l=THRESHOLD_MG_L, **SPILL
    )
    return drawn, river, forecast


def area_mg_l_h(curves):
    return np.trapezoid(curves, curves.index, axis=0)


def centroid_h(curves):
    return area_mg_l_h(curves.mul(curves.index, axis=0)) / area_mg_l_h(curves)


@given(SEEDS)
def test_monitoring_sees_the_forecasts_plume(seed):
    drawn, river, forecast = forecast_on(seed)
    spills = monitoring.simulate_spills(
        river, spill_nodes=[drawn.spill_at], sites=drawn.places, report_step_s=1, **SPILL
    )
    assert spills.peaks_mg_l.iloc[0].to_numpy() == pytest.approx(
        forecast.table.peak_mg_l.to_numpy(), rel=0.01
    )

    # Where the peak barely passes the threshold, the time of passing it is ill-conditioned.
    is_clear = forecast.table.peak_mg_l > 1.2 * THRESHOLD_MG_L
    detected_h = spills.detection_times(THRESHOLD_MG_L).iloc[0] / 60
    assert is_clear.any()
    assert detected_h[is_clear].to_numpy() == pytest.approx(
        forecast.table.over_from_h[is_clear].to_numpy(), rel=0.005
    )


@given(SEEDS)
@example(32)  # the weir's backwater reaches up both arms of the split
@example(89)  # the tributary joins just below the weir
def test_dilution_with_no_release_is_the_forecast(seed):
    drawn, river, forecast = forecast_on(seed)
    spill = {"spill_time": "2027-01-01", "spill_at": drawn.spill_at, "mass_kg": MASS_KG}
    tables = {
        "stations": pd.DataFrame({"station": drawn.places, "limit_mg_l": THRESHOLD_MG_L}),
        "spill": spill | {"spill_duration_h": DURATION_H, "decay_per_day": DECAY_PER_DAY},
    }
    routed = dilution.simulate(dilution.read_case(tables, river=river)).concentrations

    assert area_mg_l_h(routed) == pytest.approx(area_mg_l_h(forecast.concentrations), rel=0.02)
    assert centroid_h(routed) == pytest.approx(centroid_h(forecast.concentrations), rel=0.02)
    # Cells of the default size blunt a peak below a confluence by up to 5 %.
    # Halving them halves that.
    assert routed.max().to_numpy() == pytest.approx(forecast.table.peak_mg_l.to_numpy(), rel=0.06)


@given(SEEDS)
def test_allocation_has_the_forecasts_travel_times(seed):
    """A steady load is a spill repeated, so its BOD is the area under the spill's curve, scaled.

    BOD falls as exp(-k t), so an error of 1 % in a travel time of a day is 1.5 % here.
    """
    drawn, river, forecast = forecast_on(seed)
    load_kg_day = 240
    tables = {
        "dischargers": {"discharger": "works", "place": drawn.spill_at, "bod_kg_day": load_kg_day},
        "technologies": {"discharger": "works", "removal": 0, "cost": 0},
        "settings": {"temperature_c": 20, "decay_per_day": DECAY_PER_DAY},
    }
    basin = allocation.read_basin(tables, river=river)
    on_stem = forecast.table.drop("side")
    bod_mg_l = basin.concentrations(km=on_stem.km.tolist(), scenarios=1)["bod_mg_l"].iloc[0]

    spills_per_h = load_kg_day / 24 / MASS_KG
    expected_mg_l = spills_per_h * area_mg_l_h(forecast.concentrations[on_stem.index])
    assert bod_mg_l.to_numpy() == pytest.approx(expected_mg_l, rel=0.01)


def test_monitoring_follows_the_backwater_of_a_weir():
    reaches = pd.DataFrame(
        {"reach": ["a", "pond", "b"], "upstream": list("123"), "downstream": list("234")}
    )
    reaches = reaches.assign(length_m=[2000, 8000, 2000], weir_height_m=[None, 3, None])
    river = rivers.read_river(
        reaches.assign(flow_m3_s=2, slope=0.0004, width_m=15, manning_n=0.035)
    )
    spills = monitoring.simulate_spills(
        river, mass_kg=10, duration_h=1, spill_nodes=["1"], sites=["pond"]
    )
    forecast = rivers.forecast(
        river, spill_at="1", mass_kg=10, duration_h=1, places=["pond"], limit_mg_l=0.01
    )

    detected_h = spills.detection_times(0.01).iloc[0, 0] / 60
    assert detected_h == pytest.approx(forecast.table.over_from_h["pond"], abs=2 / 60)
    # The pond's upper half is shallow, so the plume crosses it in well under half the time.
    assert detected_h < river.travel.hours["a"] + 0.3 * river.travel.hours["pond"]
