"""The forecast against other solutions, and its correction by readings."""

from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import splu

from tests.rivers.small_rivers import Reach, read_at, river_of
from wqlab import InputError, ModelWarning, data_path, rivers


def closed_form(hours, length_m, velocity_m_s, dispersion_m2_s, duration_h):
    """The share of a spill that passes in each hour: first passage times are inverse Gaussian."""
    mean_h = length_m / velocity_m_s / 3600
    shape_h = length_m**2 / (2 * dispersion_m2_s) / 3600
    passage = stats.invgauss(mean_h / shape_h, scale=shape_h)
    return (passage.cdf(hours) - passage.cdf(hours - duration_h)) / duration_h


@pytest.mark.parametrize("duration_h", [0.001, 0.5, 200])
@pytest.mark.parametrize(
    ("length_m", "velocity_m_s", "dispersion_m2_s"),
    [
        pytest.param(200, 0.1, 30, id="mostly dispersion"),
        pytest.param(9000, 0.5, 10, id="typical"),
        pytest.param(3e5, 1.5, 5, id="mostly advection"),
    ],
)
def test_one_reach_against_the_closed_form(length_m, velocity_m_s, dispersion_m2_s, duration_h):
    river = river_of(Reach("a", "b", length_m, 4, velocity_m_s, dispersion_m2_s))
    forecast = rivers.forecast(river, spill_at="a", mass_kg=36, duration_h=duration_h)
    curve = forecast.concentrations.b
    row = forecast.table.loc["b"]

    exposure_mg_l_h = 2.5  # of 36 kg in 4 m³/s
    per_h = closed_form(curve.index, length_m, velocity_m_s, dispersion_m2_s, duration_h)
    exact = exposure_mg_l_h * per_h
    exact_arrival_h = np.interp(0.02, np.maximum.accumulate(exact) / exact.max(), curve.index)
    assert abs(curve - exact).max() < 0.005 * exact.max()
    assert row.peak_mg_l == pytest.approx(exact.max(), rel=0.005)
    assert row.arrival_h == pytest.approx(exact_arrival_h, abs=0.02 * row.peak_h)


def test_a_split_with_a_slow_arm_a_withdrawal_and_a_confluence():
    channel = {"velocity_m_s": 0.5, "dispersion_m2_s": 5}
    river = river_of(
        Reach("a", "b", length_m=3000, flow_m3_s=9, **channel),
        Reach("a", "b", length_m=90_000, flow_m3_s=1, **channel),
        Reach("b", "c", length_m=2000, flow_m3_s=6, **channel),
        Reach("side", "c", length_m=500, flow_m3_s=14, velocity_m_s=1, dispersion_m2_s=1),
        Reach("c", "d", length_m=1000, flow_m3_s=20, **channel),
    )
    curve = rivers.forecast(river, spill_at="a", mass_kg=3.6, places=["d"]).concentrations.d

    exposure_mg_l_h = 0.6 / 20  # the withdrawal leaves 0.6 of the spill, in 20 m³/s
    by_short_arm = closed_form(curve.index, length_m=6000, duration_h=0.1, **channel)
    by_long_arm = closed_form(curve.index, length_m=93_000, duration_h=0.1, **channel)
    exact = exposure_mg_l_h * (0.9 * by_short_arm + 0.1 * by_long_arm)
    assert abs(curve - exact).max() < 0.005 * exact.max()
    assert np.trapezoid(curve, curve.index) == pytest.approx(exposure_mg_l_h, rel=0.005)


def finite_volumes(inflow_g_s, reach, *, decay_per_day, step_s, cell_m=10):
    """The flux out of a reach, by Crank and Nicolson. The grid runs on past its end."""
    cell_count = int(1.5 * reach.length_m / cell_m)
    identity = sparse.eye(cell_count)

    # The flux through each cell's lower face, from its concentration and the next cell's.
    advection = reach.velocity_m_s / 2
    dispersion = reach.dispersion_m2_s / cell_m
    face_flux = sparse.diags(
        [advection + dispersion, advection - dispersion], [0, 1], (cell_count, cell_count)
    )
    transport = (sparse.eye(cell_count, k=-1) - identity) @ face_flux / cell_m

    # The state is the channel's cells, and then the storage zones'.
    alpha = reach.exchange_per_h / 3600
    beta = reach.storage_ratio
    rates = sparse.bmat(
        [
            [transport - (alpha + decay_per_day / 86400) * identity, alpha * identity],
            [alpha / beta * identity, -alpha / beta * identity],
        ]
    )
    implicit_half = splu((sparse.eye(2 * cell_count) - step_s / 2 * rates).tocsc())
    explicit_half = (sparse.eye(2 * cell_count) + step_s / 2 * rates).tocsr()
    last_face = face_flux.toarray()[int(reach.length_m / cell_m) - 1]

    state = np.zeros(2 * cell_count)
    outflow_g_s = []
    for entering_g_s in inflow_g_s:
        right_side = explicit_half @ state
        right_side[0] += entering_g_s * step_s / cell_m
        previous = state
        state = implicit_half.solve(right_side)
        outflow_g_s.append(last_face @ (state + previous)[:cell_count] / 2)
    return np.array(outflow_g_s)


def test_storage_and_decay_across_a_confluence_against_finite_volumes():
    upper = Reach("a", "b", 3000, 2, 0.4, dispersion_m2_s=6, storage_ratio=0.2, exchange_per_h=0.9)
    side = Reach("side", "b", 100, 3, 1, dispersion_m2_s=1)
    lower = Reach(
        "b", "c", 4000, 5, 0.7, dispersion_m2_s=15, storage_ratio=0.05, exchange_per_h=0.3
    )

    seconds = 10 * (np.arange(3600) + 0.5)
    flux_g_s = np.where(seconds < 360, 1.0, 0.0)
    for reach in (upper, lower):
        flux_g_s = finite_volumes(flux_g_s, reach, decay_per_day=2, step_s=10)
    expected_mg_l = flux_g_s / lower.flow_m3_s

    river = river_of(upper, side, lower)
    forecast = rivers.forecast(river, spill_at="a", mass_kg=0.36, decay_per_day=2, places="c")
    mg_l = read_at(forecast, "c", seconds / 3600).mg_l
    assert abs(mg_l - expected_mg_l).max() < 0.005 * expected_mg_l.max()


def test_the_hours_over_a_limit_and_the_clock():
    river = river_of(
        Reach("a", "b", length_m=9000, flow_m3_s=4, velocity_m_s=0.5, dispersion_m2_s=10),
        Reach("side", "b", length_m=900, flow_m3_s=1),
        Reach("b", "c", length_m=90_000, flow_m3_s=50, velocity_m_s=0.5, dispersion_m2_s=10),
    )
    with pytest.warns(ModelWarning, match="does not reach side"):
        forecast = rivers.forecast(
            river,
            spill_at="a",
            mass_kg=36,
            places=["a", "b", "c", "side"],
            limit_mg_l=0.1,
            spill_time="2027-03-14 06:30",
        )
    table = forecast.table
    hours = np.linspace(4, 6, 2001)
    per_h = closed_form(hours, length_m=9000, velocity_m_s=0.5, dispersion_m2_s=10, duration_h=0.1)
    over_h = hours[per_h * 10 / 50 > 0.1]
    at_b = table.loc["b", ["over_from_h", "over_until_h", "over_limit_h"]].tolist()
    assert at_b == pytest.approx([over_h[0], over_h[-1], over_h[-1] - over_h[0]], abs=0.01)
    assert table.peak_mg_l[["a", "side"]].tolist() == pytest.approx([25, 0], rel=1e-3)
    assert table.over_limit_h.c == 0
    assert abs(forecast.clock.peak.b - datetime(2027, 3, 14, 11, 31)) < timedelta(minutes=2)
    for name in ("arrival_h", "peak_h", "peak_mg_l", "clear_h"):
        assert table[f"{name}_low"].b < table[name].b < table[f"{name}_high"].b
    assert "never" in str(forecast)
    assert forecast.plot().lines


@pytest.fixture(scope="module")
def slower():
    """A river from a map, and the true forecast, whose travel times are 1.5 times the estimates."""
    river = river_of(*(Reach(*ends, length_m=8000, flow_m3_s=5) for ends in pairwise("abcd")))
    true_reaches = river.reaches.assign(velocity_m_s=river.reaches.velocity_m_s / 1.5)
    return river, rivers.forecast(true_reaches, spill_at="a", mass_kg=10)


def by_the_clock(readings, began):
    times = began + pd.to_timedelta(readings.hours, unit="h")
    return readings.drop(columns="hours").assign(time=times)


@pytest.mark.parametrize(
    "times_over_peak",
    [
        pytest.param(np.linspace(0.7, 1.4, 500), id="all"),
        pytest.param(np.linspace(0.7, 0.98, 9), id="half"),
        pytest.param(np.array([0.97]), id="one"),
    ],
)
def test_readings_narrow_the_forecast_towards_the_truth(slower, times_over_peak):
    river, truth = slower
    before = rivers.forecast(river, spill_at="a", mass_kg=10).table.loc["d"]
    readings = read_at(truth, "b", truth.table.peak_h.b * times_over_peak)
    updated = rivers.forecast(
        river, spill_at="a", mass_kg=10, places=["d"], readings=readings, rng=0
    )
    after = updated.table.loc["d"]
    true_h = truth.table.peak_h.d
    assert abs(after.peak_h - true_h) < 0.65 * abs(before.peak_h - true_h)
    assert after.peak_h_low < true_h < after.peak_h_high
    assert after.peak_h_high / after.peak_h_low < before.peak_h_high / before.peak_h_low


def test_nothing_yet_means_later(slower):
    river, _ = slower
    before = rivers.forecast(river, spill_at="a", mass_kg=10).table
    zeros = pd.DataFrame({"place": "b", "hours": np.linspace(0, before.peak_h.b, 20), "mg_l": 0})
    after = rivers.forecast(river, spill_at="a", mass_kg=10, readings=zeros, rng=0).table
    assert after.arrival_h_low.b > 0.9 * before.peak_h.b
    assert after.peak_h.d > 1.1 * before.peak_h.d


def test_an_unknown_mass_and_time(slower):
    river, truth = slower
    began = datetime(2027, 3, 14, 6, 30)
    readings = pd.concat(
        read_at(truth, place, truth.table.peak_h[place] * np.linspace(0.8, 1.3, 20))
        for place in "bc"
    )
    readings = by_the_clock(readings, began)
    forecast = rivers.forecast(river, spill_at="a", mass_kg=None, readings=readings, rng=0)
    low_kg, high_kg = forecast.mass_kg_band
    assert low_kg < 10 < high_kg < 13
    assert abs(forecast.spill_time - began) < timedelta(hours=forecast.spill_time_band_h)

    true_peak = began + pd.to_timedelta(truth.table.peak_h, unit="h")
    assert forecast.clock.peak_low.d < true_peak.d < forecast.clock.peak_high.d
    assert abs(forecast.clock.peak.c - true_peak.c) < timedelta(minutes=15)


def test_readings_in_the_wrong_unit_give_a_warning(slower):
    river, truth = slower
    readings = read_at(truth, "b", truth.table.peak_h.b * np.linspace(0.7, 1.4, 20))
    with pytest.warns(ModelWarning, match="overrule the reported mass.*units"):
        forecast = rivers.forecast(river, spill_at="a", mass_kg=0.01, readings=readings, rng=0)
    assert forecast.mass_kg == pytest.approx(10, rel=0.1)
    with pytest.warns(ModelWarning, match="overrule the reported mass.*units"):
        rivers.forecast(river, spill_at="a", mass_kg=1e4, readings=readings, rng=0)
    in_ug = readings.assign(mg_l=1000 * readings.mg_l).rename(
        columns={"mg_l": "Concentration (µg/L)", "hours": "Time (h)"}
    )
    from_mg = rivers.forecast(river, spill_at="a", mass_kg=10, readings=readings, rng=0).table
    from_ug = rivers.forecast(river, spill_at="a", mass_kg=10, readings=in_ug, rng=0).table
    assert from_mg.peak_h.tolist() == pytest.approx(from_ug.peak_h.tolist(), rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spill_at": "x"}, "no place, node or reach 'x'"),
        ({"spill_at": "d"}, "river's end"),
        ({"spill_at": "c", "places": ["b"]}, "None of the places"),
        ({"mass_kg": None}, "Give mass_kg"),
        ({"duration_h": -1}, "duration_h"),
        (
            {"spill_at": "b", "readings": pd.DataFrame({"place": ["a"], "hours": 1, "mg_l": 2})},
            "no water from the spill",
        ),
        (
            {"readings": pd.DataFrame({"place": ["b"], "hours": -1, "mg_l": 0.05})},
            "before the spill",
        ),
        ({"readings": pd.DataFrame({"place": ["b"], "hours": 1, "mg_l": -999})}, "no reading"),
    ],
)
def test_bad_input(slower, options, message):
    river, _ = slower
    with pytest.raises(InputError, match=message):
        rivers.forecast(river, **{"spill_at": "a", "mass_kg": 1} | options)


def test_antietam_creek_is_forecast_from_its_first_stations():
    dye = pd.read_csv(data_path("rivers/antietam_dye.csv"))
    peaks = dye.loc[dye.groupby("place").mg_l.idxmax()].set_index("place").loc["S4":]
    forecast = rivers.forecast(
        data_path("rivers/antietam"),
        spill_at="Injection",
        mass_kg=10,
        readings=dye[dye.place <= "S3"],
        rng=0,
    )
    table = forecast.table.loc[peaks.index]
    assert peaks.hours.between(table.peak_h_low, table.peak_h_high).all()
    assert peaks.mg_l.between(table.peak_mg_l_low, table.peak_mg_l_high).all()


def test_jobsons_estimate_by_hand():
    reach = {
        "reach": ["r"],
        "upstream": "a",
        "downstream": "b",
        "length_m": 15_000,
        "flow_m3_s": 3.35,
    }
    river = pd.DataFrame(reach).assign(drainage_km2=390, mean_flow_m3_s=4.5, slope=0.001)
    row = rivers.forecast(river, spill_at="a", mass_kg=1).table.loc["b"]

    relative_area = 390e6**1.25 * 9.81**0.5 / 4.5
    relative_flow = 3.35 / 4.5
    regressor = relative_area**0.919 * relative_flow**-0.469 * 0.001**0.159 * 3.35 / 390e6
    assert row.jobson_peak_h == pytest.approx(15_000 / (0.094 + 0.0143 * regressor) / 3600)
    unit_peak = 857 * row.jobson_peak_h ** (-0.76 * relative_flow**-0.079)
    assert row.jobson_peak_mg_l == pytest.approx(unit_peak / 3350)


def test_a_source_that_lasts_is_timed_by_its_front():
    river = river_of(
        Reach("a", "b", length_m=5000, flow_m3_s=4, velocity_m_s=0.25, dispersion_m2_s=5),
        Reach("b", "c", length_m=18_000, flow_m3_s=5, velocity_m_s=0.3, dispersion_m2_s=8),
    )
    spill = {"spill_at": "a", "mass_kg": 1000, "duration_h": 48}
    began = datetime(2027, 3, 14)
    truth = rivers.forecast(river, **spill)
    readings = by_the_clock(read_at(truth, "b", np.arange(60.0)), began)

    clock = rivers.forecast(river, **spill, readings=readings, rng=0).clock
    true_arrival = began + timedelta(hours=truth.table.arrival_h.c)
    assert clock.arrival_low.c < true_arrival < clock.arrival_high.c


def test_an_unknown_mass_gives_a_warning_until_the_plume_falls(slower):
    river, truth = slower
    with pytest.warns(ModelWarning, match="not yet seen the plume fall"):
        rivers.forecast(
            river,
            spill_at="a",
            mass_kg=None,
            readings=read_at(truth, "b", [truth.table.arrival_h.b]),
            rng=0,
        )


def test_a_decimal_comma_in_a_chainage_draws_no_suggestion_of_another_place():
    river = rivers.read_river(data_path("rivers/antietam"))
    with pytest.raises(InputError, match="has a comma") as caught:
        rivers.forecast(river, spill_at="Antietam Creek km 12,5", mass_kg=1)
    assert "Did you mean" not in str(caught.value)
