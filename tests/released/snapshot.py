"""What a release offers, and what it makes of its own stored files.

To pin a new release, run `python -m tests.released.snapshot` on it. Never do so to make a test pass.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import papermill

import wqlab
from wqlab import allocation, dilution, monitoring, report, sensors
from wqlab._core._workspace import bundled

HERE = Path(__file__).parent
STORED = HERE / "format_1"
CONSTRUCTED = ("Release", "Uncertainty", "BranchAndBound", "Report", "Scorecard")  # the others are only read


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    """Every public name, with its parameters if it is called and None if it is only read."""
    names = {}
    for module in (wqlab, allocation, dilution, monitoring, report, sensors):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = parameters(thing) if inspect.isfunction(thing) or name in CONSTRUCTED else None
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                stored = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
                for member in sorted(m for m in {*dir(thing), *stored} if not m.startswith("_")):
                    value = getattr(thing, member, None)
                    names[f"{path}.{member}"] = (
                        parameters(value) if inspect.isroutine(value) and callable(value) else None
                    )
    for notebook in sorted((bundled() / "notebooks").glob("**/[!.]*.ipynb")):
        declared = papermill.inspect_notebook(str(notebook))
        names[notebook.name] = [[name, "KEYWORD_ONLY", p["default"]] for name, p in declared.items()]
    return names


def columns(table):
    return {name: [cell if cell == cell else None for cell in column] for name, column in table.items()}


def basin_results():
    basin = allocation.read_basin(STORED / "willamette")
    problem = basin.problem(8, scenarios=200, rng=0)
    plan = allocation.maximize_reliability(problem, 20, rng=0)
    return {
        "oxygen": basin.oxygen(0.5, km=[50, 150, 298], scenarios=2, rng=0).to_numpy().ravel().tolist(),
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
    events, impacts = sensors.read_events(STORED / "events.npz"), sensors.read_impacts(STORED / "impacts.npz")
    return {
        **columns(events.table),
        **{measure: events.impacts(measure).table.impact.tolist() for measure in ("time", "volume", "mass", "length")},
        "impacts": [*impacts.table.impact, *impacts.missed.tolist()],
        "links": [*events.network.links, *impacts.network.links],
    }


RESULTS = {"basin": basin_results, "case": case_results, "reach table": reach_table_results, "saved": saved_results}


def write(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items()]
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    write("interface.json", interface())
    write("results.json", {name: results() for name, results in RESULTS.items()})
