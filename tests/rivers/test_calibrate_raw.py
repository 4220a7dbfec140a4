"""Calibration to readings as laboratories and loggers give them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks.samples import SAMPLES
from tests.rivers.small_rivers import read_at
from tests.rivers.test_calibrate import COEFFICIENTS, DYE, MAP, TRUE, exact_readings
from wqlab import InputError, ModelWarning, rivers

needs_samples = pytest.mark.skipif(not (SAMPLES / "tracer").exists(), reason="needs the samples")
TRUE_VALUES = TRUE.reaches.loc["r0", COEFFICIENTS].to_numpy(float)
HOURS = np.linspace(0.9, 5, 83)  # the peak is at about 1.9 h


@cache
def exact_curve():
    """Return the true concentration at b, as a share of its peak, and that peak."""
    mg_l = read_at(rivers.forecast(TRUE, **DYE, places=["b"]), "b", HOURS).mg_l.to_numpy()
    return mg_l / mg_l.max(), mg_l.max()


def logged(fault, rng):
    """Return a logger's table, with noise of 0.5 % of the peak, and then a fault."""
    shares, peak_mg_l = exact_curve()
    shares = shares + 0.005 * rng.standard_normal(len(HOURS))
    shares = {
        "small negatives": shares,
        "non-detects": shares,
        "over range": shares,
        "background": shares + 0.3,
        "too much taken off": shares - 0.03,
        "spike": np.where(np.arange(len(HOURS)) == 60, 40, shares),
        "spike on the front": np.where(np.arange(len(HOURS)) == 15, 5, shares),
        "dropout": np.where(shares == shares.max(), 0, shares),
        "out of the water": np.where(HOURS > 2.9, 0, shares + 8),
        "late into the water": np.where(HOURS < 1.12, 0, shares + 8),
        "out of the dye": np.where(HOURS > 2.32, 0, shares),
    }[fault]
    mg_l = pd.Series(peak_mg_l * shares, dtype=object)
    if fault == "non-detects":
        mg_l[shares < 0.04] = f"<{0.04 * peak_mg_l:.6f}"
    if fault == "over range":
        mg_l[shares > 0.6] = f">{0.6 * peak_mg_l:.6f}"
    return pd.DataFrame({"place": "b", "hours": HOURS, "mg_l": mg_l})


# By fault: the background as a share of the peak, and the number of readings to be ignored.
FAULTS = {
    "small negatives": (0, 0),
    "non-detects": (0, 0),
    "over range": (0, 0),
    "background": (0.3, 0),
    "too much taken off": (-0.03, 0),
    "spike": (0, 1),
    "spike on the front": (0, 1),
    "dropout": (0, 1),
    "out of the water": (8, (HOURS > 2.9).sum()),
    "late into the water": (8, (HOURS < 1.12).sum()),
    "out of the dye": (0, (HOURS > 2.32).sum()),
}


@pytest.mark.filterwarnings("ignore:The fit ignores")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_does_not_spoil_the_fit(fault):
    background, ignored_count = FAULTS[fault]
    shares, peak_mg_l = exact_curve()
    fit = rivers.calibrate(MAP, logged(fault, np.random.default_rng(0)), **DYE)

    assert fit.stations.background_mg_l.b / peak_mg_l == pytest.approx(background, abs=0.003)
    assert fit.table.velocity_m_s.r0 == pytest.approx(0.3, rel=0.02)
    assert fit.readings.ignored.sum() == ignored_count
    assert len(fit.warnings) == (ignored_count > 0)
    fitted = np.interp(HOURS, fit.readings.hours, fit.readings.fitted_mg_l) / peak_mg_l
    assert fitted == pytest.approx(shares + background, abs=0.03)
    assert fit.plot().lines


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit ignores")
@pytest.mark.parametrize("fault", FAULTS)
def test_intervals_hold_as_often_as_they_claim(fault):
    rng = np.random.default_rng(0)
    held = []
    for _ in range(25):
        row = rivers.calibrate(MAP, logged(fault, rng), **DYE, confidence=0.8).table.iloc[0]
        lows = row[[f"{name}_low" for name in COEFFICIENTS]].to_numpy(float)
        highs = row[[f"{name}_high" for name in COEFFICIENTS]].to_numpy(float)
        held.append((lows < TRUE_VALUES) & (highs > TRUE_VALUES))
    assert np.mean(held) > 0.65


@pytest.mark.parametrize(("row", "share"), [(0, 20), (1, 20), (3, 20), (2, 0)])
def test_one_wrong_reading_among_twelve(row, share):
    """The third reading is the highest."""
    readings = exact_readings(places="b", count=12)
    readings.loc[row, "mg_l"] = share * readings.mg_l.max()
    with pytest.warns(ModelWarning, match="ignores 1 reading"):
        fit = rivers.calibrate(MAP, readings, **DYE)
    assert fit.readings.ignored[row]
    assert fit.table.velocity_m_s.r0 == pytest.approx(0.3, rel=0.05)


def test_the_warning_says_which_reading_and_what_was_expected():
    readings = logged("dropout", np.random.default_rng(0))
    hour = readings.hours[readings.mg_l == 0].item()
    expected = rf"ignores 1 reading at b: 0 mg/L at hour {hour:.4g}, where 0\.\d+ mg/L was expected"
    with pytest.warns(ModelWarning, match=expected):
        rivers.calibrate(MAP, readings, **DYE)


def test_a_given_background_is_held_and_conductance_takes_its_factor():
    readings = logged("background", np.random.default_rng(0))
    background_mg_l = 0.3 * exact_curve()[1]
    conductance = readings.assign(sp_cond_us_cm=readings.pop("mg_l") / 0.5)
    fit = rivers.calibrate(
        MAP, conductance, **DYE, background_mg_l=background_mg_l, mg_l_per_us_cm=0.5
    )
    assert fit.stations.background_mg_l.b == background_mg_l
    assert fit.stations.recovery.b == pytest.approx(1, abs=0.02)
    assert fit.readings.mg_l.tolist() == pytest.approx((0.5 * conductance.sp_cond_us_cm).tolist())


def test_a_logger_that_is_put_into_the_water_just_before_the_injection():
    shares, peak_mg_l = exact_curve()
    hours = np.append(np.linspace(-1, 0.85, 38), HOURS)
    mg_l = peak_mg_l * np.where(hours < -0.32, 0, 8 + np.append(np.zeros(38), shares))
    with pytest.warns(ModelWarning, match="ignores 14 readings"):
        fit = rivers.calibrate(
            MAP, pd.DataFrame({"place": "b", "hours": hours, "mg_l": mg_l}), **DYE
        )
    assert fit.stations.recovery.b == pytest.approx(1, abs=0.02)


def test_a_ceiling_that_was_typed_as_a_value_is_over_range():
    readings = logged("small negatives", np.random.default_rng(0)).astype({"mg_l": float})
    clipped = readings.assign(mg_l=readings.mg_l.clip(upper=0.4 * readings.mg_l.max()))
    with pytest.warns(ModelWarning, match="top of its instrument's range"):
        fit = rivers.calibrate(MAP, clipped, **DYE)
    assert (fit.readings.censored == ">").sum() == (clipped.mg_l < readings.mg_l).sum()
    assert fit.stations.recovery.b == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.parametrize(("drift", "side"), [(0.2, "above"), (-0.2, "below")])
def test_a_drifting_background_is_named(drift, side):
    readings = logged("background", np.random.default_rng(0))
    readings["mg_l"] += exact_curve()[1] * np.linspace(0, drift, len(HOURS))
    warnings = rivers.calibrate(MAP, readings, **DYE).river.warnings
    assert any(f"{side} the level at which it began" in message for message in warnings)


def test_a_record_that_ends_on_the_tail_has_no_drift():
    readings = logged("background", np.random.default_rng(0))
    last_h = HOURS[exact_curve()[0] > 0.1][-1]
    assert not rivers.calibrate(MAP, readings[readings.hours <= last_h], **DYE).warnings


def test_more_dye_than_was_injected_is_named():
    readings = logged("small negatives", np.random.default_rng(0))
    with pytest.warns(ModelWarning, match="Over 1.2 times the injected mass passes b"):
        rivers.calibrate(MAP, readings.assign(mg_l=1.3 * readings.mg_l), **DYE)


def test_a_station_that_read_only_its_background_is_refused():
    mg_l = 5 + 0.01 * np.random.default_rng(0).standard_normal(len(HOURS))
    with pytest.raises(InputError, match="b shows no plume"):
        rivers.calibrate(MAP, pd.DataFrame({"place": "b", "hours": HOURS, "mg_l": mg_l}), **DYE)


def stream(stations, lengths_m, **columns):
    nodes = {"upstream": ["Injection", *stations[:-1]], "downstream": stations}
    reaches = {"reach": [f"To {name}" for name in stations], "length_m": lengths_m}
    return pd.DataFrame(reaches | nodes | columns)


@needs_samples
@pytest.mark.filterwarnings("ignore:Under half .* passes m433")
def test_uvas_creek_with_its_natural_strontium():
    raw = pd.read_csv(SAMPLES / "tracer/uvas_strontium.csv")
    readings = pd.DataFrame({"place": raw.place, "hours": raw.clock_h - 8.4, "mg_l": raw.sr_mg_l})
    creek = stream(["m38", "m281", "m433"], [38, 243, 152], flow_m3_s=[0.0125, 0.0133, 0.0136])
    fit = rivers.calibrate(creek, readings, spill_at="Injection", mass_kg=0.216, duration_h=3)

    assert fit.stations.background_mg_l.tolist() == pytest.approx([0.13] * 3, abs=0.015)
    assert fit.stations.recovery.m38 == pytest.approx(1, abs=0.03)
    assert fit.table.storage_ratio["To m38"] == pytest.approx(0.29, abs=0.1)
    assert not fit.readings.ignored.any()


@needs_samples
def test_the_guilarte_from_its_raw_conductance():
    """The stations' distances are those of NEON's `reaTestData.csv` for that day."""
    river = stream(["S1", "S4"], [35, 283], flow_m3_s=0.132, width_m=5.3)
    with pytest.warns(ModelWarning, match="ignores 59 readings at S4"):
        fit = rivers.calibrate(
            river,
            SAMPLES / "tracer/neon_guilarte.csv",
            spill_at="Injection",
            mass_kg=6.57,
            duration_h=83 / 60,
            spill_time="2016-07-22 13:39 +00:00",
            mg_l_per_us_cm=0.47,
        )
    left_the_water_h = 85 / 60
    ignored = fit.readings[fit.readings.ignored]
    assert ignored.hours.min() == pytest.approx(left_the_water_h, abs=0.01)
    assert (fit.stations.background_mg_l / 0.47).tolist() == pytest.approx([189.2, 190.7], abs=0.3)
    assert fit.stations.recovery.between(0.85, 1.05).all()
    assert fit.stations.error.max() < 0.02
