"""One run of the Jijia beside SWMM, the search beside SciPy's, and a robust plan for three dams."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

from benchmarks.measure import Row, growth, measure, timed
from benchmarks.swmm_river import swmm_run
from wqlab import data_path, dilution

HEURISTIC = [0.224, 0.304, 1, 0.354, 0.491, 1]


def jijia(lengths=1):
    """Longer rivers carry on below the last station."""
    case = dilution.read_case(data_path("dilution/jijia"))
    case = replace(
        case, reaches=case.reaches.assign(end_km=case.reaches.end_km.replace(205, 205 * lengths))
    )
    return case, dilution.simulate(case, HEURISTIC).schedule  # compiles, and builds the grid


def simulate(lengths):
    case, schedule = jijia(lengths)
    seconds, outcome = timed(dilution.simulate, case, schedule, repeats=10)
    return seconds, (outcome.flows["Victoria"].max(), outcome.flows.index[-1])


def swmm():
    seconds, flows = timed(swmm_run, *jijia())
    return seconds, flows["Victoria"].max()


def optimize(seeds, lengths=1):
    case, _ = jijia(lengths)
    runs = [timed(dilution.optimize, case, rng=seed) for seed in range(seeds)]
    return sum(seconds for seconds, _ in runs) / seeds, [
        plan.outcome.total_cost for _, plan in runs
    ]


def three_dams():
    """The Jijia with a third dam, and a limit of its own at each of two stations."""
    case = dilution.read_case(data_path("dilution/jijia"))
    creek = case.reaches[case.reaches.river == "Sitna"].assign(river="Creek")
    dams = {
        "reservoir": ["Upper", *case.dams],
        "tributary": ["Creek", "Sitna", "Miletin"],
        "joins_km": [100, 125.7, 185],
    }
    tables = {
        "reaches": pd.concat([case.reaches, creek]),
        "inflows": pd.concat(
            [case.inflows, pd.DataFrame({"river": ["Creek"], "km": [0], "flow_m3_s": [0.3]})]
        ),
        "reservoirs": dams | {"max_flow_m3_s": [10, 15, 30]},
        "stations": {
            "station": ["Andrieșeni", "Victoria"],
            "km": [145, 203],
            "limit_mg_l": [0.075, 0.04],
        },
        "spill": data_path("dilution/jijia/spill.csv"),
        "costs": data_path("dilution/jijia/costs.csv"),
    }
    return dilution.read_case(tables)


def robust(objective, n_jobs, scenarios=60):
    search = {"objective": objective, "method": "robust", "rng": 0, "n_jobs": n_jobs}
    dilution.optimize(jijia()[0], **search, scenarios=2, fresh_scenarios=2)  # compiles
    dilution.simulate(case := three_dams())
    seconds, plan = timed(
        dilution.optimize, case, **search, scenarios=scenarios, fresh_scenarios=5 * scenarios
    )
    return seconds, plan.risk.exceeding.mean


def evolution(goal, seed, patience_s=120):
    """On the paper's vector, until it is within 1 % of our cost."""
    (case, _), started, best = jijia(), time.perf_counter(), [np.inf]

    def cost(x):
        times = np.sort(x.reshape(-1, 3)[:, :2])
        best.append(
            min(
                best[-1],
                total := dilution.simulate(
                    case, np.column_stack([times, x[2::3]]).ravel()
                ).total_cost,
            )
        )
        if total <= 1.01 * goal or time.perf_counter() - started > patience_s:
            raise TimeoutError
        return total

    with suppress(TimeoutError):
        differential_evolution(
            cost, [(0.1, 1), (0.1, 1), (0, 1)] * 2, tol=0, polish=False, rng=seed
        )
    return time.perf_counter() - started, best[-1]


def command(*parameters):
    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "-m", "wqlab", "run", "dilution", "-p", "output_dir", folder]
        arguments += [word for parameter in parameters for word in ("-p", *parameter.split())]
        return timed(subprocess.run, arguments, check=True, capture_output=True)[0], None


def rows():
    ours, peer, longer = measure(simulate, 1), measure(swmm), measure(simulate, 10)
    (flow, hours), (_, longer_hours) = ours.value, longer.value
    note = f"Peak flows at Victoria differ by {abs(flow / peer.value - 1):.1%}. "
    note += f"The longer river also runs {longer_hours / hours:.1f} times as many hours"
    yield Row(
        "One Jijia run of the paper's heuristic", ours, "SWMM", peer, growth(ours, longer), note
    )
    found = measure(optimize, 10)
    peer = measure(evolution, max(found.value), 0)
    note = (
        f"Ten seeds end between {min(found.value):,.0f} and {max(found.value):,.0f} EUR. "
        f"The peer ends at {peer.value:,.0f}"
    )
    tenfold = growth(found, measure(optimize, 1, 10))
    yield Row("`optimize` on the Jijia", found, "differential evolution", peer, tenfold, note)
    for objective in ("limits", "damage"):
        two, one, few = (measure(robust, objective, *size) for size in ([2], [1], [2, 6]))
        note = f"With its score on 300 fresh scenarios: {two.value:.0%} go over a limit"
        task = f"A robust plan for three dams, by {objective}, on two cores"
        yield Row(task, two, "one core", one, growth(few, two), note)
    whole, few = measure(command), measure(command, "scenarios 6", "fresh_scenarios 20")
    least = measure(command, "method global", "fresh_scenarios 2")
    note = "From the command to the report, on one core"
    yield Row(
        "`wqlab run dilution` on the example",
        whole,
        "with no uncertainty",
        least,
        growth(few, whole),
        note,
    )
