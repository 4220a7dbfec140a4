"""A river scaled to another flow, and calibrated to dye tests at several."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.samples import SAMPLES
from tests.rivers.test_calibrate import DYE, MAP, TRUE, exact_readings
from wqlab import InputError, ModelWarning, rivers

REACH = {"reach": ["r"], "upstream": "a", "downstream": "b", "length_m": 9000, "flow_m3_s": 2}
CHANNELS = {
    "estimated": {},
    "estimated, with a slope and a width": {"slope": 0.001, "width_m": 9},
    "section": {"width_m": 8, "depth_m": 0.6},
    "section between sloping banks": {"width_m": 3, "depth_m": 1.2, "side_slope": 3},
    "given": {"velocity_m_s": 0.3, "depth_m": 0.5},
}
OTHER_CHANNELS = {
    "pool": {"kind": "pool"},
    "pool with a volume": {"pool_volume_m3": 1e6},
    "pool with a section": {"kind": "pool", "width_m": 80, "depth_m": 3},
    "pool with a velocity": {"kind": "pool", "velocity_m_s": 0.01},
    "Manning": {"manning_n": 0.04, "width_m": 9},
    "Jobson": {"drainage_km2": 200, "mean_flow_m3_s": 2},
    "weir": {"slope": 1e-4, "width_m": 12, "weir_height_m": 3},
}


def one_reach(**columns):
    return rivers.read_river(pd.DataFrame(REACH | columns))


def power(river, column="velocity_m_s"):
    wet = river.scaled("a", flow_m3_s=4 * river.reaches.flow_m3_s.r)
    return np.log(wet.reaches[column].r / river.reaches[column].r) / np.log(4)


def peak_h(river):
    return rivers.forecast(river, **DYE, places=["b", "c"]).table.peak_h.to_numpy()


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_free_flowing_velocity_has_one_power_whatever_its_origin(channel):
    river = one_reach(**CHANNELS[channel])
    assert power(river) == pytest.approx(0.6)
    assert power(river, "slope") == pytest.approx(0)


def test_the_power_is_lower_on_a_large_river_and_may_be_given():
    assert power(one_reach(flow_m3_s=5000)) == pytest.approx(0.28)
    assert power(one_reach(velocity_power=0.45)) == pytest.approx(0.45)


@pytest.mark.parametrize("channel", [name for name in OTHER_CHANNELS if "pool" in name])
def test_a_pool_keeps_its_volume(channel):
    assert power(one_reach(**OTHER_CHANNELS[channel])) == pytest.approx(1)


def test_a_measured_velocity_behind_a_weir_follows_the_backwater():
    weir = OTHER_CHANNELS["weir"]
    assert power(one_reach(**weir)) > power(one_reach()) + 0.1
    assert power(one_reach(**weir, velocity_m_s=0.05)) == pytest.approx(power(one_reach(**weir)))


@pytest.mark.parametrize("channel", CHANNELS | OTHER_CHANNELS)
def test_flow_is_velocity_times_area_and_scaling_can_be_undone(channel):
    river = one_reach(**(CHANNELS | OTHER_CHANNELS)[channel])
    wet = river.scaled("a", flow_m3_s=14)
    reach = wet.reaches.loc["r"]
    area_m2 = (reach.width_m + reach.side_slope * reach.depth_m) * reach.depth_m
    assert reach.velocity_m_s * area_m2 == pytest.approx(14)

    back = wet.scaled("a", flow_m3_s=2)
    pd.testing.assert_frame_equal(back.reaches, river.reaches)
    pd.testing.assert_frame_equal(back.errors, river.errors)


def test_a_measured_plume_narrows_as_the_flow_rises():
    def sharpness(river):
        row = rivers.forecast(river, **DYE | {"duration_h": 0}).table.loc["c"]
        return row.peak_mg_l * row.flow_m3_s * row.peak_h

    assert sharpness(TRUE.scaled("a", flow_m3_s=8)) / sharpness(TRUE) == pytest.approx(
        4**0.21, rel=0.05
    )


@pytest.fixture(scope="module")
def true_river():
    columns = ["velocity_m_s", "dispersion_m2_s", "storage_ratio", "exchange_per_h"]
    return rivers.read_river(MAP.join(TRUE.reaches[columns]).assign(velocity_power=[0.8, 0.35]))


def fit_to(true_river, flows_m3_s, places=("bc", "bc")):
    readings = {
        name: exact_readings(true_river.scaled("a", flow_m3_s=flow_m3_s), stations, count=20)
        for (name, flow_m3_s), stations in zip(flows_m3_s.items(), places, strict=True)
    }
    return rivers.calibrate(MAP, readings, **DYE, gauge_m3_s=flows_m3_s)


def test_two_flows_give_the_power_and_the_river_carries_it(true_river, tmp_path):
    fit = fit_to(true_river, {"dry": 1, "wet": 8})
    powers = fit.table.loc["wet"]
    assert powers.velocity_power.tolist() == pytest.approx([0.8, 0.35], abs=0.03)
    assert (powers.velocity_power_low < [0.8, 0.35]).all()
    assert (powers.velocity_power_high > [0.8, 0.35]).all()
    assert fit.river.reaches.flow_m3_s.tolist() == [2, 3]
    assert (fit.river.origins.velocity_m_s == "calibrated").all()
    assert "in 2 tests" in str(fit)
    assert "b (wet)" in fit.plot().get_legend_handles_labels()[1]

    fit.river.save(tmp_path / "fitted")
    in_flood = rivers.read_river(tmp_path / "fitted").scaled("a", flow_m3_s=20)
    expected_h = peak_h(true_river.scaled("a", flow_m3_s=20))
    assert peak_h(in_flood) == pytest.approx(expected_h, rel=0.04)

    between = fit.river.scaled("a", flow_m3_s=8**0.5)
    assert (between.errors.velocity < fit.river.errors.velocity).all()
    assert (fit.river.errors.velocity < in_flood.errors.velocity).all()


def test_close_flows_leave_the_usual_power(true_river):
    table = fit_to(true_river, {"May": 2, "June": 2.1}, places=("b", "b")).table
    assert table.velocity_power.tolist() == pytest.approx([0.6, 0.6], abs=0.02)
    assert (table.velocity_power_high - table.velocity_power_low > 0.5).all()


def test_a_test_may_lack_a_station(true_river):
    fit = fit_to(true_river, {"dry": 1, "wet": 8}, places=("c", "bc"))
    for flow_m3_s in (1, 8):
        fitted_h = peak_h(fit.river.scaled("a", flow_m3_s=flow_m3_s))
        true_h = peak_h(true_river.scaled("a", flow_m3_s=flow_m3_s))
        assert fitted_h[1] == pytest.approx(true_h[1], rel=0.03)


def test_flows_that_contradict_the_times_are_named_and_a_fixed_value_stays(true_river):
    readings = {
        name: exact_readings(true_river.scaled("a", flow_m3_s=flow_m3_s), "b", count=20)
        for name, flow_m3_s in {"May": 1, "June": 3}.items()
    }
    river = MAP.assign(exchange_per_h=0.4)
    options = DYE | {"mass_kg": None, "gauge_m3_s": {"May": 3, "June": 1}}
    with pytest.warns(ModelWarning, match="through the segment above b, but the fitted river"):
        fit = rivers.calibrate(river, readings, **options, fixed="exchange_per_h")
    assert fit.river.warnings
    assert fit.river.reaches.exchange_per_h.r0 == 0.4
    with pytest.raises(InputError, match="cannot be fixed"):
        rivers.calibrate(river, readings, **options, fixed="velocity_m_s")


def test_one_test_at_a_gauged_flow():
    on_the_day = TRUE.scaled("c", flow_m3_s=9)
    fit = rivers.calibrate(
        MAP, exact_readings(on_the_day, "b", count=20), **DYE, gauge="c", gauge_m3_s=9
    )
    assert fit.stations.recovery.b == pytest.approx(1, abs=0.02)
    assert fit.river.reaches.velocity_m_s.r0 == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gauge_m3_s": {"May": 2, "July": 3}}, "names the tests May, July"),
        ({"gauge_m3_s": {"May": 2}, "mass_kg": {"June": 1}}, "mass_kg has no value for .*May"),
        ({"gauge_m3_s": {"May": None}}, "no flow for the test 'May'"),
        ({"gauge_m3_s": {"May": 2}}, "Test May, readings: b has fewer"),
        ({"mass_kg": {"May": 1}}, "gauge_m3_s must name"),
        ({"gauge": "b"}, "Give gauge_m3_s too"),
    ],
)
def test_tests_that_do_not_match(options, message):
    readings = pd.DataFrame({"test": "May", "place": "b", "hours": [1, 2], "mg_l": 1})
    with pytest.raises(InputError, match=message):
        rivers.calibrate(MAP, readings, **DYE | options)


@pytest.mark.skipif(not (SAMPLES / "tracer/dye_tests.csv").exists(), reason="needs the samples")
def test_the_constants_are_those_of_the_dye_tests():
    from benchmarks.other_flows import fit_powers, read_tests
    from wqlab.rivers._relations import FITTED

    fitted = fit_powers(read_tests())
    assert fitted.power_flows_m3_s == pytest.approx(FITTED.power_flows_m3_s, rel=0.01)
    for name in ("velocity_powers", "velocity_power_error", "narrowing_power"):
        assert getattr(fitted, name) == pytest.approx(getattr(FITTED, name), abs=0.005)
