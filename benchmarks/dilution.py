"""One run of the Jijia beside SWMM, and the whole optimisation."""

from dataclasses import replace

from benchmarks.measure import Row, measure, timed
from benchmarks.swmm_river import swmm_run
from wqlab import data_path, dilution

HEURISTIC = [0.224, 0.304, 1, 0.354, 0.491, 1]


def jijia(lengths=1):
    """Longer rivers carry on below the last station."""
    case = dilution.read_case(data_path("dilution/jijia"))
    case = replace(case, reaches=case.reaches.assign(end_km=case.reaches.end_km.replace(205, 205 * lengths)))
    return case, dilution.simulate(case, HEURISTIC).schedule  # compiles, and builds the grid


def simulate(lengths):
    case, schedule = jijia(lengths)
    seconds, outcome = timed(dilution.simulate, case, schedule, repeats=10)
    return seconds, (outcome.flows["Victoria"].max(), outcome.flows.index[-1])


def swmm():
    seconds, flows = timed(swmm_run, *jijia())
    return seconds, flows["Victoria"].max()


def optimize(method, seeds):
    case, _ = jijia()
    runs = [timed(dilution.optimize, case, method=method, rng=seed) for seed in range(seeds)]
    return sum(seconds for seconds, _ in runs) / seeds, [plan.outcome.total_cost for _, plan in runs]


def rows():
    ours, peer, longer = measure(simulate, 1), measure(swmm), measure(simulate, 10)
    (flow, hours), (_, longer_hours) = ours.value, longer.value
    note = f"Peak flows at Victoria differ by {abs(flow / peer.value - 1):.1%}. "
    note += f"The longer river also runs {longer_hours / hours:.1f} times as many hours"
    yield Row("One Jijia run of the paper's heuristic", ours, "SWMM", peer, longer, note)
    found = measure(optimize, "global", 10)
    yield Row(
        "`optimize` on the Jijia",
        found,
        note=f"Ten seeds end between {min(found.value):,.0f} and {max(found.value):,.0f} EUR",
    )
