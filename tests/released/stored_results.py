"""What wqlab makes of the files that `stored_files.py` wrote for a release."""

from dataclasses import replace

from tests.released.pinned import FITTED, SAMPLED, TIGHT, Pin, pin_table
from wqlab import allocation, dilution, monitoring, rivers, sensors

FORECAST_COLUMNS = [
    f"{measure}{end}"
    for measure in ("arrival_h", "peak_h", "peak_mg_l", "clear_h")
    for end in ("", "_low", "_high")
]
REACH_COLUMNS = [
    "flow_m3_s",
    "velocity_m_s",
    "width_m",
    "depth_m",
    "dispersion_m2_s",
    "storage_ratio",
]


def river_results(river, spill_at, places):
    forecast = rivers.forecast(
        river, spill_at=spill_at, mass_kg=10, places=places, limit_mg_l=0.05, rng=0
    )
    return (
        pin_table("forecast", forecast.table[["km", *FORECAST_COLUMNS, "over_limit_h"]])
        | pin_table("reaches", river.reaches[REACH_COLUMNS])
        | pin_table("origins", river.origins[["velocity_m_s", "dispersion_m2_s"]])
        | pin_table("errors", river.errors)
        | pin_table("places", river.places)
    )


def plain_river(files):
    return river_results(rivers.read_river(files / "plain"), "source", ["a", "Middle", "mouth"])


def branched_river(files):
    places = ["Bridge", "Side arm", "Town intake", "10.33, 50"]  # the last needs the saved lines
    return river_results(rivers.read_river(files / "branched"), "Works", places)


def impounded_river(files):
    return river_results(
        rivers.read_river(files / "impounded"), "source", ["Mill reach", "weir", "outlet", "mouth"]
    )


def calibrated_river(files):
    return river_results(
        rivers.read_river(files / "calibrated"), "Injection", ["S1", "S2", "Antietam Creek km 40"]
    )


def monitoring_on_a_river(files):
    river = rivers.read_river(files / "branched")
    spills = monitoring.simulate_spills(river, mass_kg=5, decay_per_day=0.2, flows=[0.5, 1])
    times = spills.detection_times(0.02)
    front = monitoring.pareto_front(times, 2, weights=spills.weights)
    guarded = monitoring.simulate_spills(river, mass_kg=5, intakes={"Town intake": 2})
    return (
        pin_table("minutes", times)
        | pin_table("peaks", spills.peaks_mg_l[["Bridge", "Side arm", "Farm intake"]])
        | pin_table("front", front.points[["probability", "mean_time_min"]])
        | {"weights": Pin.of(spills.weights), "deadlines": Pin.of(guarded.deadlines_min(0.02))}
    )


def outcome_results(case, tolerance):
    release = dilution.Release("South dam", open_h=0, close_h=10, opening=0.6)
    outcome = dilution.simulate(case, [release])
    peaks = outcome.stations[["limit_mg_l", "peak_mg_l", "no_action_peak_mg_l"]]
    return pin_table("stations", peaks, tolerance) | {"volume": Pin.of([outcome.volume_m3])}


def case_without_its_readings(files):
    case = dilution.read_case(files / "case")
    return outcome_results(replace(case, readings=None), TIGHT) | {
        "safe flows": Pin.of(case.river.given.safe_flow_m3_s.dropna().unique()),
    }


def case_with_its_readings(files):
    case = dilution.read_case(files / "case")
    return outcome_results(case, SAMPLED)


def profile(name, basin, **where):
    """Pin oxygen, BOD and ammonia in two scenarios, with 85 % of every load removed."""
    return pin_table(name, basin.concentrations(0.85, scenarios=2, rng=0, **where))


def plan_results(problem):
    plan = allocation.minimize_cost(problem, 0.9, fresh_scenarios=0, rng=0)
    limits = plan.limits[["technology", "cost", "bod_kg_day", "ammonia_kg_day"]]
    return pin_table("limits", limits) | {"plan": Pin.of([plan.cost, plan.reliability])}


def basin_with_tributaries(files):
    basin = allocation.read_basin(files / "alder_creek")
    return (
        profile("main stem", basin, km=[10, 23, 25, 45, 70])
        | profile("tributary", basin, km=[6, 14], below="Creamery")
        | plan_results(basin.problem(5, ammonia_standard_mg_l=2.5, scenarios=100, rng=0))
    )


def basin_with_a_survey(files):
    fit = allocation.calibrate(allocation.read_basin(files / "alder_creek"), files / "survey.csv")
    return pin_table("rates", fit.table, FITTED)


def basin_on_nodes(files):
    basin = allocation.read_basin(files / "basin_on_nodes", river=files / "branched")
    return profile("profile", basin, km=[4, 10, 20, 28]) | plan_results(
        basin.problem(7, scenarios=10, rng=0)
    )


def impact_results(name, impacts):
    score = sensors.evaluate(impacts, ["12", "23"])
    plan = sensors.place_at_nodes(impacts, 2, rng=0)
    return {
        f"{name}: sum by site": Pin.of(
            impacts.table.groupby("site", observed=True).impact.sum().sort_index()
        ),
        f"{name}: if missed": Pin.of(impacts.missed),
        f"{name}: score": Pin.of([score.mean, score.worst, score.detected_fraction]),
        f"{name}: optimum": Pin.of([plan.objective]),
    }


def events_with_health(files):
    events = sensors.read_events(files / "events_with_health.npz")
    pins = pin_table("events", events.table)
    pins["health"] = Pin.of([events.health.ld50_mg_kg, events.health.dose_level_mg])
    for measure in ("time", "volume", "people", "dosed"):
        pins |= impact_results(measure, events.impacts(measure, delay_min=30))
    return pins


def sampled_events(files):
    events = sensors.read_events(files / "sampled_events.npz")
    return pin_table("events", events.table) | impact_results("mass", events.impacts("mass"))


def sampled_impacts(files):
    impacts = sensors.read_impacts(files / "sampled_impacts.npz")
    return impact_results("volume", impacts) | {"weights": Pin.of(impacts.weights)}


RESULTS = {
    function.__name__: function
    for function in (
        plain_river,
        branched_river,
        impounded_river,
        calibrated_river,
        monitoring_on_a_river,
        case_without_its_readings,
        case_with_its_readings,
        basin_with_tributaries,
        basin_with_a_survey,
        basin_on_nodes,
        events_with_health,
        sampled_events,
        sampled_impacts,
    )
}
