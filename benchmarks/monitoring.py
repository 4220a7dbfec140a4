"""Spills beside a plain SWMM run, and the exact front beside pymoo's NSGA-II and greedy search."""

import shutil
import tempfile
import time

import numpy as np
from pyswmm import Simulation
from swmm.toolkit import solver

from benchmarks.measure import Row, growth, measure, timed
from benchmarks.samples import SAMPLES
from wqlab import data_path, monitoring, rivers
from wqlab.monitoring._model.objective import build_objective
from wqlab.optimizers.pareto import hypervolume

SEWER = SAMPLES / "swmm/user2.inp"
PATAPSCO, WILLAMETTE = (
    SAMPLES / "rivers/petapsco_flowlines.gpkg",
    SAMPLES / "rivers/willamette_reaches.csv",
)


def all_spills(starts):
    monitoring.simulate_spills(monitoring.build_river(data_path("monitoring/river_a.csv")))
    options = {"start_h": np.linspace(4, 6, starts)} if starts > 1 else {}
    seconds, spills = timed(monitoring.simulate_spills, SEWER, repeats=3, **options)
    return seconds, (len(spills.checks), abs(spills.checks.continuity_error_percent).max())


def plain_swmm():
    def run():
        with (
            tempfile.TemporaryDirectory() as folder,
            Simulation(shutil.copy(SEWER, folder)) as simulation,
        ):
            simulation.start()
            while solver.swmm_step() > 0:
                pass

    return timed(run, repeats=3)[0], None


def problem(name, every=1):
    """The times, the stations and the weights, with one site in `every`."""
    if isinstance(name, int):
        return monitoring.random_river_times(name // every, rng=0), 20, None
    river = rivers.read_river(PATAPSCO if name.startswith("Patapsco") else WILLAMETTE)
    flows = river.reaches.flow_m3_s
    sites = {
        "drawn": flows.sample(min(1000, len(flows)), random_state=0),
        "largest": flows.nlargest(1000),
    }.get(name)
    if every > 1:
        sites = (flows if sites is None else sites)[::every]
    spills = monitoring.simulate_spills(river, sites=None if sites is None else sites.index)
    weights = spills.weights if name.endswith("by length") else None
    return spills.detection_times(), 10 if name.startswith("Patapsco") else 20, weights


def exact(name, from_the_file=False, every=1):
    monitoring.simulate_spills(
        rivers.read_river(data_path("monitoring/river_a.csv"))
    ).detection_times()
    monitoring.pareto_front(monitoring.random_river_times(40, rng=0), 20)
    started = time.perf_counter()
    times, stations, weights = problem(name, every)
    seconds, front = timed(monitoring.pareto_front, times, stations, weights=weights)
    costs = front.points[["mean_time_min", "probability"]].to_numpy() * (1, -1)
    slack = (front.points.mean_time_min - front.points.bound_min).max()
    said = (
        f"The whole front of {len(costs):,} points"
        if front.proven
        else f"{front.points.proven.sum()} proven points"
    )
    said += (
        ""
        if front.proven
        else f", and no other is over {slack:,.0f} min faster than the next above it"
    )
    return time.perf_counter() - started if from_the_file else seconds, (costs, said)


def nsga2(name, seconds):
    """Random keys: a design is the sites with the lowest keys, so every individual is feasible."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize
    from pymoo.termination.max_time import TimeBasedTermination

    times, stations, weights = problem(name)
    objective = build_objective(times, weights=weights)

    class Placement(Problem):
        def _evaluate(self, keys, out, *_, **__):
            probability, mean_time = objective.score(
                np.argpartition(keys, stations, axis=1)[:, :stations]
            )
            out["F"] = np.column_stack([np.minimum(mean_time, 1e9), -probability])

    placement = Placement(n_var=len(objective.sites), n_obj=2, xl=0, xu=1)
    took, result = timed(
        minimize, placement, NSGA2(pop_size=100), TimeBasedTermination(seconds), seed=0
    )
    return took, result.F


def greedy(name):
    """For each of 100 penalties on a missed spill, add the station that lowers the mean time most."""
    times, stations, weights = problem(name)
    objective, started, costs = (
        build_objective(times, weights=weights),
        time.perf_counter(),
        [],
    )
    for penalty in np.geomspace(1, 100 * objective.time.max(), 100):
        design = []
        for _ in range(stations):
            others = np.setdiff1d(range(len(objective.sites)), design)
            probability, mean_time = objective.score_additions(design, others)
            design.append(
                others[best := np.argmin(probability * (np.minimum(mean_time, 1e9) - penalty))]
            )
        costs.append((mean_time[best], -probability[best]))
    return time.perf_counter() - started, np.array(costs)


def beside_peers(task, name, from_the_file=False):
    ours = measure(exact, name, from_the_file)
    (costs, said), quick = ours.value, measure(greedy, name)
    peer = measure(nsga2, name, max(15, ours.seconds))
    reference = (1.1 * costs[:, 0].max(), 0)
    evolved, added = (
        hypervolume(*run.value.T, reference) / hypervolume(*costs.T, reference)
        for run in (peer, quick)
    )
    note = f"{said}. Of its hypervolume, greedy has {added:.1%}, and NSGA-II {evolved:.1%} in {peer.seconds:.0f} s"
    return Row(
        task, ours, "greedy", quick, growth(measure(exact, name, from_the_file, 10), ours), note
    )


def rows():
    yield beside_peers("20 stations among 1,000 sites of a random river", 1000)
    if not SAMPLES.is_dir():
        return
    ours = measure(all_spills, 1)
    note = f"The worst mass balance is out by {ours.value[1]:.0e} %"
    yield Row(
        f"All {ours.value[0]} spills of user2.inp",
        ours,
        "one SWMM run",
        measure(plain_swmm),
        growth(ours, measure(all_spills, 10)),
        note,
    )
    yield beside_peers("10 stations on the Patapsco", "Patapsco")
    yield beside_peers("The same, weighted by length", "Patapsco by length")
    yield beside_peers(
        "20 stations among 1,000 random reaches of the Willamette, from the file", "drawn", True
    )
    yield beside_peers("The same among its 1,000 largest", "largest", True)
    yield beside_peers("The same among all 9,552 with water", "all", True)
