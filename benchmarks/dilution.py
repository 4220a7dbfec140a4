"""One run of the Jijia beside SWMM, the search beside SciPy's, and a robust plan for three dams."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace

import pandas as pd
from scipy.optimize import differential_evolution

from benchmarks.measure import Row, growth, measure, timed
from benchmarks.swmm_river import swmm_run
from wqlab import data_path, dilution

HEURISTIC = [0.224, 0.304, 1, 0.354, 0.491, 1]  # the paper's normalised vector
JIJIA_KM = 205


def jijia(length_factor=1):
    """Return the case and the paper's heuristic. A longer river goes on below the last station."""
    case = dilution.read_case(data_path("dilution/jijia"))
    end_km = case.reaches.end_km.replace(JIJIA_KM, JIJIA_KM * length_factor)
    case = replace(case, reaches=case.reaches.assign(end_km=end_km))
    return case, dilution.simulate(case, HEURISTIC).schedule  # compiles, and builds the cells


def three_dams():
    """Return the Jijia with a third dam, and a limit of its own at each of two stations."""
    case = dilution.read_case(data_path("dilution/jijia"))
    creek = case.reaches[case.reaches.river == "Sitna"].assign(river="Creek")
    creek_inflow = pd.DataFrame({"river": ["Creek"], "km": [0], "flow_m3_s": [0.3]})
    tables = {
        "reaches": pd.concat([case.reaches, creek]),
        "inflows": pd.concat([case.inflows, creek_inflow]),
        "reservoirs": {
            "reservoir": ["Upper", *case.dams],
            "tributary": ["Creek", "Sitna", "Miletin"],
            "joins_km": [100, 125.7, 185],
            "max_flow_m3_s": [10, 15, 30],
        },
        "stations": {
            "station": ["Andrieșeni", "Victoria"],
            "km": [145, 203],
            "limit_mg_l": [0.075, 0.04],
        },
        "spill": data_path("dilution/jijia/spill.csv"),
        "costs": data_path("dilution/jijia/costs.csv"),
    }
    return dilution.read_case(tables)


# The tasks for `measure`. Each returns the seconds that count, and a value for the row's note.


def time_simulation(length_factor):
    """The value is the flow at Victoria, by hour."""
    case, schedule = jijia(length_factor)
    seconds, outcome = timed(dilution.simulate, case, schedule, repeats=10)
    return seconds, outcome.flows["Victoria"]


def time_swmm():
    """The value is the flow at Victoria, by hour."""
    case, schedule = jijia()
    seconds, flows = timed(swmm_run, case, schedule)
    return seconds, flows["Victoria"]


def time_search(seeds, length_factor=1):
    """The value is each seed's cost."""
    case, _ = jijia(length_factor)
    runs = [timed(dilution.optimize, case, rng=seed) for seed in range(seeds)]
    mean_seconds = sum(seconds for seconds, _ in runs) / seeds
    return mean_seconds, [plan.outcome.total_cost for _, plan in runs]


def time_robust_search(objective, n_jobs, scenarios=60):
    """The value is the plan's chance of exceeding a limit."""
    options = {"objective": objective, "method": "robust", "rng": 0, "n_jobs": n_jobs}
    warm_up, _ = jijia()
    dilution.optimize(warm_up, **options, scenarios=2, fresh_scenarios=2)  # compiles
    case = three_dams()
    dilution.simulate(case)  # builds the cells

    seconds, plan = timed(
        dilution.optimize, case, **options, scenarios=scenarios, fresh_scenarios=5 * scenarios
    )
    return seconds, plan.risk.exceeding.mean


def time_scipy_evolution(target_cost, seed, time_limit_s=120):
    """Search the paper's vector until it is within 1 % of a cost. The value is its best cost."""
    case, _ = jijia()
    started = time.perf_counter()
    costs = []

    def cost(vector):
        gates = vector.reshape(-1, 3).copy()  # open, close and opening
        gates[:, :2].sort()
        total_cost = dilution.simulate(case, gates.ravel()).total_cost
        costs.append(total_cost)
        if total_cost <= 1.01 * target_cost or time.perf_counter() - started > time_limit_s:
            raise TimeoutError
        return total_cost

    gate_bounds = [(0.1, 1), (0.1, 1), (0, 1)]  # the spill is at 0.1 of the run
    with suppress(TimeoutError):
        differential_evolution(cost, gate_bounds * 2, tol=0, polish=False, rng=seed)
    return time.perf_counter() - started, min(costs)


def time_command(parameters):
    """Run the command in a process of its own. There is no value."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "-m", "wqlab", "run", "dilution", "-p", "output_dir", folder]
        for name, value in parameters.items():
            arguments += ["-p", name, str(value)]
        seconds, _ = timed(subprocess.run, arguments, check=True, capture_output=True)
    return seconds, None


def simulation_row():
    ours = measure(time_simulation, 1)
    peer = measure(time_swmm)
    longer = measure(time_simulation, 10)

    difference = abs(ours.value.max() / peer.value.max() - 1)
    hours_ratio = longer.value.index[-1] / ours.value.index[-1]
    note = (
        f"Peak flows at Victoria differ by {difference:.1%}. "
        f"The longer river also runs {hours_ratio:.1f} times as many hours"
    )
    task = "One Jijia run of the paper's heuristic"
    return Row(task, ours, "SWMM", peer, growth(ours, longer), note)


def search_row():
    ours = measure(time_search, 10)
    peer = measure(time_scipy_evolution, max(ours.value), 0)
    longer = measure(time_search, 1, 10)
    note = (
        f"Ten seeds end between {min(ours.value):,.0f} and {max(ours.value):,.0f} EUR. "
        f"The peer ends at {peer.value:,.0f}"
    )
    task = "`optimize` on the Jijia"
    return Row(task, ours, "differential evolution", peer, growth(ours, longer), note)


def robust_row(objective):
    two_cores = measure(time_robust_search, objective, 2)
    one_core = measure(time_robust_search, objective, 1)
    few_scenarios = measure(time_robust_search, objective, 2, 6)
    note = f"With its score on 300 fresh scenarios: {two_cores.value:.0%} go over a limit"
    task = f"A robust plan for three dams, by {objective}, on two cores"
    return Row(task, two_cores, "one core", one_core, growth(few_scenarios, two_cores), note)


def command_row():
    default = measure(time_command, {})
    few_scenarios = measure(time_command, {"scenarios": 6, "fresh_scenarios": 20})
    nominal = measure(time_command, {"method": "global", "fresh_scenarios": 2})
    note = "From the command to the report, on one core"
    task = "`wqlab run dilution` on the example"
    return Row(task, default, "with no uncertainty", nominal, growth(few_scenarios, default), note)


def rows():
    yield simulation_row()
    yield search_row()
    yield robust_row("limits")
    yield robust_row("damage")
    yield command_row()
