"""What wqlab makes of the files in `format_1/`, which the first release, 5c38f8f, stored."""

from pathlib import Path

from wqlab import allocation, dilution, monitoring, sensors

STORED = Path(__file__).parent / "format_1"


def columns(table):
    return {
        name: [cell if cell == cell else None for cell in column] for name, column in table.items()
    }


def basin_results():
    basin = allocation.read_basin(STORED / "willamette")
    problem = basin.problem(8, scenarios=200, rng=0)
    plan = allocation.maximize_reliability(problem, 20, rng=0)
    return {
        "oxygen": basin.oxygen(0.5, km=[50, 150, 298], scenarios=2, rng=0)
        .to_numpy()
        .ravel()
        .tolist(),
        "medians": basin.hydrology["median"].tolist(),
        "reliability": [plan.reliability, plan.bound],
        "least cost": [allocation.minimize_cost(problem, 0.9, rng=0).cost],
        "low flow": basin.low_flow_problem(8).margins(0.5).tolist(),
        **{f"reaches.{name}": values for name, values in columns(basin.reaches).items()},
        **{f"dischargers.{name}": values for name, values in columns(basin.dischargers).items()},
    }


def case_results():
    case = dilution.read_case(STORED / "jijia")
    outcome = dilution.simulate(case, dilution.heuristic(case))
    return {
        "costs": [outcome.total_cost, outcome.volume_m3, case.horizon_h, case.limit_mg_l],
        **columns(outcome.stations.drop(columns="peak_time")),
        **{f"reaches.{name}": values for name, values in columns(case.reaches).items()},
    }


def reach_table_results():
    river = monitoring.build_river(STORED / "river_a.csv")
    spills = monitoring.simulate_spills(river, start_h=10, max_conduit_m=60)
    front = monitoring.pareto_front(monitoring.read_detection_times(STORED / "times.csv"), 3).points
    return {
        "minutes to the mouth": spills.detection_times()["12"].tolist(),
        **columns(front[["mean_time_min", "probability"]]),
    }


def saved_results():
    events = sensors.read_events(STORED / "events.npz")
    impacts = sensors.read_impacts(STORED / "impacts.npz")
    return {
        **columns(events.table),
        **{
            measure: events.impacts(measure).table.impact.tolist()
            for measure in ("time", "volume", "mass", "length")
        },
        "impacts": [*impacts.table.impact, *impacts.missed.tolist()],
        "links": [*events.network.links, *impacts.network.links],
    }


RESULTS = {
    "basin": basin_results,
    "case": case_results,
    "reach table": reach_table_results,
    "saved": saved_results,
}
