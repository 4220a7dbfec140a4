"""The forecast from readings and reports as they come in an emergency."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_t

from tests.rivers.small_rivers import Reach, read_at, river_of
from wqlab import InputError, data_path, dilution, rivers, workflows
from wqlab.rivers._uncertainty.importance import moments, sample_posterior
from wqlab.rivers._uncertainty.state import Gaussian

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning", "error::RuntimeWarning")

RIVER = river_of(*(Reach(*ends, length_m=8000, flow_m3_s=5) for ends in pairwise("abcd")))
TRUE_REACHES = RIVER.reaches.assign(velocity_m_s=RIVER.reaches.velocity_m_s / 1.15)
LIMIT_MG_L = 0.05
HOURS = np.arange(0.2, 30, 0.4)


def truth_of(**spill):
    return rivers.forecast(TRUE_REACHES, spill_at="a", limit_mg_l=LIMIT_MG_L, **spill)


def rates(hours, kg_per_h):
    return pd.DataFrame({"hours": hours, "kg_per_h": kg_per_h})


def forecast_from(readings, **options):
    options = {"mass_kg": 10, "limit_mg_l": LIMIT_MG_L} | options
    return rivers.forecast(RIVER, spill_at="a", readings=readings, **options)


def assert_holds(forecast, truth, place="d"):
    """The bands hold the truth, and the best estimate is near it."""
    row = forecast.table.loc[place]
    for measure in ("arrival_h", "peak_mg_l", "clear_h"):
        true = truth.table[measure][place]
        assert row[f"{measure}_low"] < true < row[f"{measure}_high"], measure
        assert row[measure] == pytest.approx(true, rel=0.25), measure


def says(forecast, words):
    return any(words in message for message in forecast.warnings)


def written(readings, is_censored, text):
    return readings.assign(mg_l=readings.mg_l.astype(object).mask(is_censored, text))


@pytest.fixture(scope="module")
def truth():
    return truth_of(mass_kg=10)


@pytest.fixture(scope="module")
def clean(truth):
    return read_at(truth, "b", HOURS)


def test_the_sampler_against_a_grid_with_two_far_modes():
    prior = Gaussian(np.zeros(2), np.array([[1, 0.3], [0.3, 0.5]]))

    def log_likelihood(points):
        near = -(((points - [0.5, 0]) / 0.3) ** 2).sum(axis=1) / 2
        far = 14 - (((points - [-5, 1]) / 0.02) ** 2).sum(axis=1) / 2
        return np.logaddexp(near, far)

    guess = Gaussian(np.array([-4.8, 1.2]), 0.1 * np.eye(2))
    sample = sample_posterior(prior, log_likelihood, [guess])

    step = 0.01
    grid = np.mgrid[-6:3:step, -2:2:step].reshape(2, -1).T
    heavy_prior = multivariate_t(prior.mean, prior.covariance * 3 / 5, df=5)
    masses = np.exp(heavy_prior.logpdf(grid) + log_likelihood(grid)) * step**2
    exact = moments(grid, masses / masses.sum())
    assert 0.2 < masses[grid[:, 0] < -4].sum() / masses.sum() < 0.8
    assert sample.log_evidence == pytest.approx(np.log(masses.sum()), abs=0.03)
    assert moments(sample.points, sample.weights).mean == pytest.approx(exact.mean, abs=0.1)


def test_clean_readings_confirm_the_report(truth, clean):
    forecast = forecast_from(clean)
    assert_holds(forecast, truth)
    assert (forecast.mass_kg, forecast.duration_h) == (10, 0.1)
    assert forecast.warnings == forecast.overruled == ()
    assert forecast.readings.is_explained.all()


@pytest.mark.parametrize("trace", ["<0.005", "ND", 0.005, 0.0005, -0.001])
def test_a_few_low_samples_mean_not_yet(trace):
    samples = pd.DataFrame({"place": "c", "hours": [4, 6, 8], "mg_l": trace})
    row = forecast_from(samples).table.loc["c"]
    from_zeros = forecast_from(samples.assign(mg_l=0)).table.loc["c"]
    assert row.peak_mg_l == pytest.approx(from_zeros.peak_mg_l, rel=0.03)
    assert row.arrival_h == pytest.approx(from_zeros.arrival_h, rel=0.03)
    assert row.over_limit_h > 1


def test_censored_readings_are_bounds_and_not_values(truth, clean):
    top_mg_l = round(0.4 * clean.mg_l.max(), 3)
    bounds = written(
        written(clean, clean.mg_l > top_mg_l, f">{top_mg_l}"), clean.mg_l < 0.02, "<0.02"
    )
    forecast = forecast_from(bounds, mass_kg=None)
    assert_holds(forecast, truth)
    assert forecast.table.peak_mg_l.b > 1.5 * top_mg_l
    assert forecast.readings.is_explained.all()


@pytest.mark.parametrize("background_mg_l", [0.03, 20])
@pytest.mark.parametrize("is_given", [False, True])
def test_a_background_is_no_part_of_the_plume(truth, clean, background_mg_l, is_given):
    readings = clean.assign(mg_l=clean.mg_l + background_mg_l)
    control = pd.DataFrame({"place": "b", "hours": [-2, -1], "mg_l": background_mg_l})
    forecast = forecast_from(
        pd.concat([control, readings]),
        limit_mg_l=LIMIT_MG_L + background_mg_l,
        background_mg_l=background_mg_l if is_given else None,
    )
    assert_holds(forecast, truth)
    assert forecast.readings.background_mg_l.iloc[0] == pytest.approx(background_mg_l, abs=0.003)
    assert forecast.table.over_limit_h.b == pytest.approx(truth.table.over_limit_h.b, rel=0.1)
    assert says(forecast, "background") != is_given


def test_a_small_background_is_not_taken_for_a_leak(clean):
    forecast = forecast_from(clean.assign(mg_l=clean.mg_l + 0.01 * clean.mg_l.max()))
    assert forecast.overruled == ()


def test_high_readings_are_believed_unless_others_outvote_them(truth):
    peak_h = truth.table.peak_h.b
    lone = pd.DataFrame({"place": "b", "hours": [peak_h], "mg_l": 80 * truth.table.peak_mg_l.b})
    assert forecast_from(lone).table.peak_mg_l.d > 40 * truth.table.peak_mg_l.d

    steady = pd.DataFrame({"place": "b", "hours": peak_h + np.arange(3), "mg_l": 3})
    assert forecast_from(steady).table.peak_mg_l.d > 1.5


def test_a_place_above_the_spill_may_read_the_background(truth):
    readings = pd.concat([read_at(truth, "c", HOURS), read_at(truth, "b", [1])])
    readings["mg_l"] += 0.1
    readings = readings.replace({"b": "a"})
    forecast = rivers.forecast(RIVER, spill_at="b", mass_kg=10, places=["d"], readings=readings)
    assert set(forecast.readings.place) == {"c"}

    readings.loc[readings.place == "a", "mg_l"] = 0.5
    with pytest.raises(InputError, match="a sees the pollutant"):
        rivers.forecast(RIVER, spill_at="b", mass_kg=10, places=["d"], readings=readings)


@pytest.mark.parametrize(("row", "mg_l"), [(5, 2), (5, 500), (60, 2)])
def test_one_spike_is_named_and_moves_nothing_below(clean, row, mg_l):
    spiked = clean.copy()
    spiked.loc[row, "mg_l"] = mg_l
    forecast = forecast_from(spiked)
    table = forecast.table
    unspoilt = forecast_from(clean).table
    assert table.peak_h.d == pytest.approx(unspoilt.peak_h.d, rel=0.01)
    assert table.peak_mg_l.b == pytest.approx(unspoilt.peak_mg_l.b, rel=0.03)
    assert table.peak_h_high.d > unspoilt.peak_h_high.d
    assert forecast.readings.hours[~forecast.readings.is_explained].tolist() == [HOURS[row]]
    assert says(forecast, f"b read {mg_l} mg/L at hour {HOURS[row]:.1f}, where 0 mg/L was expected")


@pytest.mark.parametrize("reported_kg", [0.01, 2, 5, 20, 50, 10_000])
def test_readings_overrule_a_wrong_mass(truth, clean, reported_kg):
    forecast = forecast_from(clean, mass_kg=reported_kg)
    assert_holds(forecast, truth)
    assert forecast.mass_kg == pytest.approx(10, rel=0.1)
    assert forecast.overruled == ("mass_kg",)
    assert says(forecast, "overrule the reported mass")


def test_a_known_mass_is_held_and_its_misfit_is_named(truth, clean):
    forecast = forecast_from(clean, mass_kg=50, fixed=["mass_kg"])
    assert forecast.mass_kg == 50
    assert forecast.table.peak_h.b == pytest.approx(truth.table.peak_h.b, rel=0.05)
    assert says(forecast, "whose mass is far from the forecast")


def test_zeros_never_lower_the_mass():
    forecast = forecast_from(pd.DataFrame({"place": "b", "hours": HOURS, "mg_l": 0}))
    assert forecast.mass_kg == 10
    assert says(forecast, "should have seen the plume")


@pytest.mark.parametrize(
    "true_rates",
    [
        pytest.param(rates([0, 10], [3, 0]), id="a long leak"),
        pytest.param(rates([0, 0.1, 6, 6.1], [100, 0, 100, 0]), id="a second pulse"),
        pytest.param(rates([0, 0.1, 8, 8.1], [30, 0, 200, 0]), id="a larger second pulse"),
        pytest.param(rates([0, 5, 11], [1, 4, 0]), id="a leak that grows"),
        pytest.param(rates([0, 0.1, 15], [100, 1, 0]), id="a slow leak after the pulse"),
    ],
)
def test_what_has_passed_a_station_goes_on_downstream(true_rates):
    truth = truth_of(spill_rates=true_rates)
    readings = read_at(truth, "b", HOURS)
    forecast = forecast_from(readings)
    assert_holds(forecast, truth)
    assert forecast.mass_kg == pytest.approx(truth.mass_kg, rel=0.1)
    assert "duration_h" in forecast.overruled

    case = dilution.read_case(
        {
            "stations": {"station": ["d"], "limit_mg_l": LIMIT_MG_L},
            "spill": {"spill_time": "2027-03-14 06:00", "spill_at": "a", "mass_kg": 10},
            "readings": readings,
        },
        river=RIVER,
    )
    peak_mg_l = dilution.simulate(case).stations.peak_mg_l.d
    assert peak_mg_l == pytest.approx(truth.table.peak_mg_l.d, rel=0.25)


def test_a_spill_may_be_shorter_than_reported(truth, clean):
    forecast = forecast_from(clean, duration_h=8)
    assert_holds(forecast, truth)
    assert forecast.duration_h < 1


def test_a_second_pulse_is_kept_though_the_next_station_has_seen_only_the_first():
    truth = truth_of(spill_rates=rates([0, 0.1, 9, 9.1], [100, 0, 100, 0]))
    hours = np.arange(0.2, truth.table.peak_h.c + 4, 0.4)
    readings = pd.concat([read_at(truth, "b", hours), read_at(truth, "c", hours)])
    assert_holds(forecast_from(readings), truth)


def test_a_second_source_between_two_stations_leaves_the_upper_one_alone(truth, clean):
    lower = read_at(truth, "c", HOURS)
    forecast = forecast_from(pd.concat([clean, lower.assign(mg_l=4 * lower.mg_l)]))
    assert forecast.table.peak_mg_l.b == pytest.approx(truth.table.peak_mg_l.b, rel=0.05)
    assert forecast.table.peak_mg_l.d == pytest.approx(4 * truth.table.peak_mg_l.d, rel=0.15)
    assert says(forecast, "but those at other stations show 10 kg")


@pytest.mark.parametrize("until_h", [12, 13, 18])
def test_a_leak_that_is_not_seen_to_stop_goes_on(until_h):
    truth = truth_of(spill_rates=rates([0, 30], [3, 0]))
    forecast = forecast_from(read_at(truth, "b", HOURS[until_h > HOURS]))
    assert forecast.table.over_until_h.b > until_h
    assert forecast.table.clear_h_high.d > truth.table.clear_h.d
    assert says(forecast, "has not seen the source stop")


def test_a_slow_leak_of_the_reported_mass_is_believed_once_the_pulse_is_overdue():
    truth = truth_of(spill_rates=rates([0, 40], [0.25, 0]))
    forecast = forecast_from(read_at(truth, "b", HOURS))
    assert forecast.table.peak_mg_l.d == pytest.approx(truth.table.peak_mg_l.d, rel=0.15)
    assert forecast.table.arrival_h.d == pytest.approx(truth.table.arrival_h.d, rel=0.15)


def test_readings_that_no_plume_fits_widen_the_bands(clean):
    scrambled = clean.assign(mg_l=np.where(np.arange(len(clean)) % 3, clean.mg_l, 0.3))
    forecast = forecast_from(scrambled)

    def band_ratio(each):
        return each.table.peak_h_high.d / each.table.peak_h_low.d

    assert band_ratio(forecast) > 1.1 * band_ratio(forecast_from(clean))
    assert says(forecast, "No plume fits")


@pytest.mark.parametrize("reported_kg", [2, 10, 50])
def test_the_conclusion_holds_when_the_readings_change_a_little(clean, reported_kg):
    rng = np.random.default_rng(0)
    tables = [
        forecast_from(clean.assign(mg_l=clean.mg_l * factors), mass_kg=reported_kg, rng=rng).table
        for factors in rng.normal(1, 0.01, (3, len(clean)))
    ]
    for measure in ("arrival_h", "peak_mg_l", "clear_h"):
        values = [table[measure].d for table in tables]
        assert max(values) < 1.03 * min(values)


@pytest.mark.parametrize(
    "traces",
    [
        [0.006, 0.005, 0.002],
        ["<0.005", 0.006, 0.005, "<0.005"],
        ["ND", "ND", 0.006, 0.007, 0.005, "ND", "ND"],
        0.02 + 0.005 * np.sin(np.linspace(-1, 4, 50)),  # a daily cycle in the background
        0.02 + 0.008 * np.sin(np.linspace(-1, 2.5, 50)),
        [0.01] * 20 + [0] * 5,  # a logger that fails
    ],
)
@pytest.mark.parametrize("has_seen_it_above", [False, True])
def test_a_wobble_of_traces_is_not_the_plume(truth, clean, traces, has_seen_it_above):
    readings = pd.DataFrame(
        {"place": "c", "hours": np.linspace(5, 11, len(traces)), "mg_l": traces}
    )
    forecast = forecast_from(pd.concat([clean, readings]) if has_seen_it_above else readings)
    assert forecast.mass_kg == 10
    assert_holds(forecast, truth)


def test_samples_that_miss_the_peak_leave_the_report_alone(truth):
    row = truth.table.loc["b"]
    hours = [row.arrival_h - 1, row.arrival_h + 0.1, row.clear_h, row.clear_h + 2]
    assert forecast_from(read_at(truth, "b", hours)).overruled == ()


def test_a_ceiling_that_is_typed_as_a_value_is_not_the_peak(truth, clean):
    forecast = forecast_from(clean.assign(mg_l=clean.mg_l.clip(upper=0.1)))
    assert_holds(forecast, truth)
    assert says(forecast, "top of its instrument's range")


def test_samples_above_add_to_what_a_logger_below_has_yet_to_see():
    truth = truth_of(spill_rates=rates([0, 0.1, 14, 14.1], [100, 0, 300, 0]))
    samples = read_at(truth, "b", [7, 12, 16, 20.8, 21.5, 24])
    forecast = forecast_from(pd.concat([samples, read_at(truth, "c", HOURS[HOURS < 24])]))
    assert forecast.table.peak_mg_l.d > 0.8 * truth.table.peak_mg_l.d
    assert forecast.table.clear_h_high.d > truth.table.clear_h.d


@pytest.mark.parametrize("fixed", ["mass_kg", "duration_h"])
def test_the_bands_cover_a_second_pulse_whatever_is_held(fixed):
    truth = truth_of(spill_rates=rates([0, 0.1, 14, 14.1], [100, 0, 300, 0]))
    row = forecast_from(read_at(truth, "b", HOURS), fixed=fixed).table.loc["d"]
    assert row.arrival_h == pytest.approx(truth.table.arrival_h.d, rel=0.1)
    assert row.peak_mg_l_high > truth.table.peak_mg_l.d


def test_a_background_over_the_limit_is_over_it_everywhere(clean):
    forecast = forecast_from(clean.assign(mg_l=clean.mg_l + 0.6), limit_mg_l=0.5)
    assert (forecast.table.over_limit_h > 0).all()
    assert says(forecast, "background alone reaches the limit")


def test_a_newest_reading_over_the_limit_keeps_its_place_closed(clean):
    late = pd.DataFrame({"place": ["b"], "hours": 40, "mg_l": 0.8})
    forecast = forecast_from(pd.concat([clean, late]))
    assert forecast.table.peak_h.b == 40
    assert forecast.table.over_until_h.b > 42
    assert says(forecast, "until a lower reading comes")


READING = st.tuples(
    st.sampled_from("abc"),
    st.floats(0, 60).map(lambda hours: round(hours, 1)),
    st.sampled_from([0, 0, 0.001, 0.02, 0.06, 0.3, 5, "<0.01", "ND", ">0.2"]),
)


@given(st.lists(READING, min_size=1, max_size=14), st.sampled_from([(), ("mass_kg",)]))
def test_no_place_is_called_clear_against_its_own_readings(rows, fixed):
    forecast = forecast_from(
        pd.DataFrame(rows, columns=["place", "hours", "mg_l"]), fixed=fixed, places=list("abcd")
    )
    table = forecast.table
    readings = forecast.readings
    for reading in readings[(readings.mg_l > LIMIT_MG_L) & (readings.censored != "<")].itertuples():
        row = table.loc[reading.place]
        assert row.arrival_h <= row.over_from_h <= reading.hours <= row.over_until_h <= row.clear_h
        assert row.over_limit_h > 0

    for measure in ("arrival_h", "peak_h", "peak_mg_l", "clear_h", "over_limit_h"):
        assert table[measure].between(table[f"{measure}_low"], table[f"{measure}_high"]).all()
    assert np.isfinite(forecast.concentrations).all(axis=None)


def test_a_spill_as_a_volume_or_as_rates(truth):
    by_solution = truth_of(volume_m3=2, concentration_mg_l=5000)
    by_density = truth_of(volume_m3=0.0125, density_kg_m3=800)
    for forecast in (by_solution, by_density):
        pd.testing.assert_frame_equal(forecast.table, truth.table)

    varying = truth_of(spill_rates=rates([0, 1, 3, 5], [4, 0, 3, 0]))
    first = read_at(truth_of(mass_kg=4, duration_h=1), "c", HOURS).mg_l
    second = read_at(truth_of(mass_kg=6, duration_h=2), "c", HOURS - 3).mg_l
    assert varying.mass_kg == 10
    assert read_at(varying, "c", HOURS).mg_l.tolist() == pytest.approx(first + second, abs=1e-3)
    assert varying.table.peak_mg_l.c == pytest.approx((first + second).max(), rel=0.02)


@pytest.mark.parametrize(
    ("spill", "message"),
    [
        ({"mass_kg": "500 gal"}, "give volume_m3 with"),
        ({"volume_m3": 1}, "either concentration_mg_l"),
        ({"volume_m3": 1, "mass_kg": 1, "density_kg_m3": 800}, "not both"),
        ({"volume_m3": 1, "density_kg_m3": 0.8}, "density_kg_m3"),
        ({"mass_kg": 1, "concentration_mg_l": 5}, "needs the volume_m3"),
        ({"spill_rates": rates([0, 1], [1, 1])}, "row 2: each rate holds"),
        ({"spill_rates": rates([0, 2, 1], [1, 1, 0])}, "row 3: its time must be later"),
        ({"spill_rates": rates([0, 1], [1, 0]), "mass_kg": 1}, "leave out mass_kg"),
        ({"fixed": "mass_kg"}, "give that mass"),
        ({"mass_kg": 1, "fixed": "mass"}, "Did you mean 'mass_kg'"),
    ],
)
def test_a_spill_that_is_badly_described_is_refused(spill, message):
    with pytest.raises(InputError, match=message):
        truth_of(**spill)


def test_the_first_screen_names_a_reading_over_the_limit(tmp_path):
    readings = pd.DataFrame({"place": "S2", "hours": np.arange(2, 4, 0.1), "mg_l": 0.0})
    readings.loc[5, "mg_l"] = 3
    decision = workflows.forecast(
        river=data_path("rivers/antietam"),
        spill_at="Injection",
        volume_m3=1,
        concentration_mg_l=1000,
        places=["S2", "S4"],
        limit_mg_l=1,
        readings=readings,
        output_dir=tmp_path,
    )
    assert "could be passed at 1 of the 2 places" in decision.text
    first_screen, _ = (
        (tmp_path / "report.html").read_text(encoding="utf-8").split("At each place", 1)
    )
    assert "S2 read 3 mg/L at hour 2.5" in first_screen
    assert len(pd.read_csv(tmp_path / "unexplained.csv")) == 1
