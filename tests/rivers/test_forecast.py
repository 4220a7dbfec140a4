from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import splu

from wqlab import InputError, ModelWarning, data_path, rivers

COLUMNS = [
    "upstream",
    "downstream",
    "length_m",
    "flow_m3_s",
    "velocity_m_s",
    "dispersion_m2_s",
    "storage_ratio",
    "exchange_per_h",
]


def river_of(*rows):
    table = pd.DataFrame([dict(zip(COLUMNS, row, strict=False)) for row in rows])
    return rivers.read_river(table.assign(reach=[f"r{k}" for k in range(len(rows))]))


def closed_form(hours, metres, speed, dispersion, duration_h):
    """The share of a spill that passes in each hour: first passages have the inverse Gaussian distribution."""
    mean, shape = metres / speed / 3600, metres**2 / (2 * dispersion) / 3600
    passage = stats.invgauss(mean / shape, scale=shape)
    return (passage.cdf(hours) - passage.cdf(hours - duration_h)) / duration_h


@pytest.mark.parametrize("duration_h", [0.001, 0.5, 200])
@pytest.mark.parametrize(
    ("metres", "speed", "dispersion"), [(200, 0.1, 30), (9000, 0.5, 10), (3e5, 1.5, 5)]
)
def test_one_reach_against_the_closed_form(metres, speed, dispersion, duration_h):
    river = river_of(("a", "b", metres, 4, speed, dispersion))
    found = rivers.forecast(river, spill_at="a", mass_kg=36, duration_h=duration_h)
    curve = found.concentrations.b
    exact = 2.5 * closed_form(curve.index, metres, speed, dispersion, duration_h)
    assert abs(curve - exact).max() < 0.005 * exact.max()
    assert found.table.peak_mg_l.b == pytest.approx(exact.max(), rel=0.005)
    assert found.table.arrival_h.b == pytest.approx(
        np.interp(0.02, np.maximum.accumulate(exact) / exact.max(), curve.index),
        abs=0.02 * found.table.peak_h.b,
    )


def test_a_split_with_a_slow_arm_a_withdrawal_and_a_confluence():
    river = river_of(
        ("a", "b", 3000, 9, 0.5, 5), ("a", "b", 90_000, 1, 0.5, 5), ("b", "c", 2000, 6, 0.5, 5),
        ("side", "c", 500, 14, 1, 1), ("c", "d", 1000, 20, 0.5, 5),
    )  # fmt: skip
    curve = rivers.forecast(river, spill_at="a", mass_kg=3.6, places=["d"]).concentrations.d
    exact = (
        0.6
        / 20
        * sum(
            share * closed_form(curve.index, x, 0.5, 5, 0.1)
            for share, x in ((0.9, 6000), (0.1, 93_000))
        )
    )
    assert abs(curve - exact).max() < 0.005 * exact.max()
    assert np.trapezoid(curve, curve.index) == pytest.approx(0.6 / 20, rel=0.005)


def finite_volumes(
    inflow_g_s, metres, speed, dispersion, beta, alpha_per_h, decay_per_day, step_s, cell_m=10
):
    """The flux past a distance, by Crank and Nicolson. The channel goes on, so that its end is not felt."""
    n, alpha = int(1.5 * metres / cell_m), alpha_per_h / 3600
    face = sparse.diags(
        [speed / 2 + dispersion / cell_m, speed / 2 - dispersion / cell_m], [0, 1], (n, n)
    )
    carried = (sparse.eye(n, k=-1) - sparse.eye(n)) @ face / cell_m
    one = sparse.eye(n)
    rate = sparse.bmat(
        [
            [carried - (alpha + decay_per_day / 86400) * one, alpha * one],
            [alpha / beta * one, -alpha / beta * one],
        ]
    )
    solve = splu((sparse.eye(2 * n) - step_s / 2 * rate).tocsc()).solve
    onward = (sparse.eye(2 * n) + step_s / 2 * rate).tocsr()
    state, flux, at = np.zeros(2 * n), [], face.toarray()[int(metres / cell_m) - 1]
    for entering in inflow_g_s:
        right = onward @ state
        right[0] += entering * step_s / cell_m
        state, before = solve(right), state
        flux.append(at @ (state + before)[:n] / 2)
    return np.array(flux)


def test_dead_zones_and_decay_across_a_confluence_against_finite_volumes():
    first, second = (3000, 0.4, 6, 0.2, 0.9), (4000, 0.7, 15, 0.05, 0.3)
    river = river_of(
        ("a", "b", first[0], 2, *first[1:]),
        ("side", "b", 100, 3, 1, 1),
        ("b", "c", second[0], 5, *second[1:]),
    )
    seconds = 10 * (np.arange(3600) + 0.5)
    flux = finite_volumes(finite_volumes(1.0 * (seconds < 360), *first, 2, 10), *second, 2, 10)
    found = rivers.forecast(
        river, spill_at="a", mass_kg=0.36, decay_per_day=2, places="c"
    ).concentrations.c
    assert (
        abs(np.interp(seconds / 3600, found.index, found) - flux / 5).max() < 0.005 * flux.max() / 5
    )


def test_the_hours_over_a_limit_and_the_clock():
    river = river_of(
        ("a", "b", 9000, 4, 0.5, 10), ("side", "b", 900, 1), ("b", "c", 90_000, 50, 0.5, 10)
    )
    with pytest.warns(ModelWarning, match="does not reach side"):
        found = rivers.forecast(
            river,
            spill_at="a",
            mass_kg=36,
            places=["a", "b", "c", "side"],
            limit_mg_l=0.1,
            spill_time="2027-03-14 06:30",
        )
    hours, table = np.linspace(4, 6, 2001), found.table
    over = hours[closed_form(hours, 9000, 0.5, 10, 0.1) * 10 / 50 > 0.1]
    assert table.loc[
        "b", ["over_from_h", "over_until_h", "over_limit_h"]
    ].tolist() == pytest.approx([over[0], over[-1], over[-1] - over[0]], abs=0.01)
    assert table.peak_mg_l[["a", "side"]].tolist() == pytest.approx([25, 0], rel=1e-3)
    assert table.over_limit_h.c == 0
    assert abs(found.clock.peak.b - datetime(2027, 3, 14, 11, 31)) < timedelta(minutes=2)
    for name in ("arrival_h", "peak_h", "peak_mg_l", "clear_h"):
        assert table[f"{name}_low"].b < table[name].b < table[f"{name}_high"].b
    assert "never" in str(found) and found.plot().lines


@pytest.fixture(scope="module")
def slower():
    """A river from a map, and the truth on it: half as fast again as the estimate says."""
    guess = river_of(("a", "b", 8000, 5), ("b", "c", 8000, 5), ("c", "d", 8000, 5))
    true = guess.reaches.assign(velocity_m_s=guess.reaches.velocity_m_s / 1.5)
    return guess, rivers.forecast(true, spill_at="a", mass_kg=10)


def read_at(truth, place, hours):
    curve = truth.concentrations[place]
    return pd.DataFrame(
        {"place": place, "hours": hours, "mg_l": np.interp(hours, curve.index, curve)}
    )


@pytest.mark.parametrize(
    "seen",
    [np.linspace(0.7, 1.4, 500), np.linspace(0.7, 0.98, 9), np.array([0.97])],
    ids=["all", "half", "one"],
)
def test_readings_narrow_the_forecast_towards_the_truth(slower, seen):
    river, truth = slower
    before = rivers.forecast(river, spill_at="a", mass_kg=10).table.loc["d"]
    readings = read_at(truth, "b", truth.table.peak_h.b * seen)
    after = rivers.forecast(
        river, spill_at="a", mass_kg=10, places=["d"], readings=readings, rng=0
    ).table.loc["d"]
    true_h = truth.table.peak_h.d
    assert abs(after.peak_h - true_h) < 0.65 * abs(before.peak_h - true_h)
    assert after.peak_h_low < true_h < after.peak_h_high
    assert after.peak_h_high / after.peak_h_low < before.peak_h_high / before.peak_h_low


def test_nothing_yet_means_later(slower):
    river, _ = slower
    before = rivers.forecast(river, spill_at="a", mass_kg=10).table
    zeros = pd.DataFrame({"place": "b", "hours": np.linspace(0, before.peak_h.b, 20), "mg_l": 0})
    after = rivers.forecast(river, spill_at="a", mass_kg=10, readings=zeros, rng=0).table
    assert after.arrival_h_low.b > 0.9 * before.peak_h.b and after.peak_h.d > 1.1 * before.peak_h.d


def test_an_unknown_mass_and_time(slower):
    river, truth = slower
    began = datetime(2027, 3, 14, 6, 30)
    readings = pd.concat(
        read_at(truth, place, truth.table.peak_h[place] * np.linspace(0.8, 1.3, 20))
        for place in "bc"
    )
    readings["time"] = began + pd.to_timedelta(readings.pop("hours"), unit="h")
    found = rivers.forecast(river, spill_at="a", mass_kg=None, readings=readings, rng=0)
    assert found.mass_kg_band[0] < 10 < found.mass_kg_band[1] < 13
    assert abs(found.spill_time - began) < timedelta(hours=found.spill_time_band_h)
    assert (
        found.clock.peak_low.d
        < began + timedelta(hours=truth.table.peak_h.d)
        < found.clock.peak_high.d
    )
    assert abs(found.clock.peak.c - began - timedelta(hours=truth.table.peak_h.c)) < timedelta(
        minutes=15
    )


def test_readings_in_the_wrong_unit_are_doubted(slower):
    river, truth = slower
    readings = read_at(truth, "b", truth.table.peak_h.b * np.linspace(0.7, 1.4, 20))
    with pytest.warns(ModelWarning, match="times the forecast's peak"):
        found = rivers.forecast(river, spill_at="a", mass_kg=0.01, readings=readings, rng=0)
    assert found.mass_kg == pytest.approx(10, rel=0.1)
    with pytest.warns(ModelWarning, match="far from the forecast|No plume fits"):
        rivers.forecast(river, spill_at="a", mass_kg=1e4, readings=readings, rng=0)
    in_ug = readings.assign(mg_l=1000 * readings.mg_l).rename(
        columns={"mg_l": "Concentration (µg/L)", "hours": "Time (h)"}
    )
    one, other = (
        rivers.forecast(river, spill_at="a", mass_kg=10, readings=own, rng=0).table
        for own in (readings, in_ug)
    )
    assert one.peak_h.tolist() == pytest.approx(other.peak_h.tolist(), rel=0.01)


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
    with pytest.raises(InputError, match=message):
        rivers.forecast(slower[0], **{"spill_at": "a", "mass_kg": 1} | options)


def test_antietam_creek_is_forecast_from_its_first_stations():
    dye = pd.read_csv(data_path("rivers/antietam_dye.csv"))
    peaks = dye.loc[dye.groupby("place").mg_l.idxmax()].set_index("place").loc["S4":]
    found = rivers.forecast(
        data_path("rivers/antietam"),
        spill_at="Injection",
        mass_kg=10,
        readings=dye[dye.place <= "S3"],
        rng=0,
    )
    table = found.table.loc[peaks.index]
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
    x = (
        (390e6**1.25 * 9.81**0.5 / 4.5) ** 0.919
        * (3.35 / 4.5) ** -0.469
        * 0.001**0.159
        * 3.35
        / 390e6
    )
    assert row.jobson_peak_h == pytest.approx(15_000 / (0.094 + 0.0143 * x) / 3600)
    assert row.jobson_peak_mg_l == pytest.approx(
        857 * row.jobson_peak_h ** (-0.76 * (3.35 / 4.5) ** -0.079) / 3350
    )


def test_a_source_that_lasts_is_timed_by_its_front():
    river = river_of(("a", "b", 5000, 4, 0.25, 5), ("b", "c", 18_000, 5, 0.3, 8))
    spill, began = {"spill_at": "a", "mass_kg": 1000, "duration_h": 48}, datetime(2027, 3, 14)
    truth = rivers.forecast(river, **spill)
    readings = read_at(truth, "b", np.arange(60.0))
    readings["time"] = began + pd.to_timedelta(readings.pop("hours"), unit="h")
    clock = rivers.forecast(river, **spill, readings=readings, rng=0).clock
    assert (
        clock.arrival_low.c
        < began + timedelta(hours=truth.table.arrival_h.c)
        < clock.arrival_high.c
    )


def test_an_unknown_mass_is_doubted_until_the_plume_falls(slower):
    river, truth = slower
    with pytest.warns(ModelWarning, match="not yet seen the plume fall"):
        rivers.forecast(
            river,
            spill_at="a",
            mass_kg=None,
            readings=read_at(truth, "b", [truth.table.arrival_h.b]),
            rng=0,
        )
