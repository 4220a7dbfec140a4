"""Spills beside a plain SWMM run, and the exact front beside pymoo's NSGA-II and greedy search."""

import shutil
import tempfile
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyswmm import Simulation
from swmm.toolkit import solver

from benchmarks.measure import Row, growth, measure, timed
from benchmarks.samples import SAMPLES
from wqlab import data_path, monitoring, rivers
from wqlab.monitoring._model.objective import build_objective
from wqlab.optimizers.pareto import hypervolume

SEWER = SAMPLES / "swmm/user2.inp"
PATAPSCO = SAMPLES / "rivers/petapsco_flowlines.gpkg"
NEW_HOPE = SAMPLES / "rivers/new_hope.gpkg"
WILLAMETTE = SAMPLES / "rivers/willamette_reaches.csv"
BASINS = {"Patapsco": PATAPSCO, "New Hope": NEW_HOPE}
SMALL_RIVER = data_path("monitoring/river_a.csv")  # to load the kernels before the clock starts
NEVER_MIN = 1e9  # in place of inf, as the mean time of a design that detects nothing


class SpillsSummary(NamedTuple):
    n_spills: int
    worst_error_percent: float


class PlacementCase(NamedTuple):
    times: pd.DataFrame
    stations: int
    weights: pd.Series | None


class FrontSummary(NamedTuple):
    costs: np.ndarray  # [point, (mean time, minus the probability)]
    description: str


def all_spills(n_starts):
    monitoring.simulate_spills(monitoring.build_river(SMALL_RIVER))
    options = {"start_h": np.linspace(4, 6, n_starts)} if n_starts > 1 else {}
    seconds, spills = timed(monitoring.simulate_spills, SEWER, repeats=3, **options)
    worst_percent = abs(spills.checks.continuity_error_percent).max()
    return seconds, SpillsSummary(len(spills.checks), worst_percent)


def plain_swmm():
    def run():
        with (
            tempfile.TemporaryDirectory() as folder,
            Simulation(shutil.copy(SEWER, folder)) as simulation,
        ):
            simulation.start()
            while solver.swmm_step() > 0:
                pass

    seconds, _ = timed(run, repeats=3)
    return seconds, None


def load_case(name, every=1):
    """Make a case with one site in `every`. A number as `name` is the size of a random river."""
    if isinstance(name, int):
        times = monitoring.random_river_times(name // every, rng=0)
        return PlacementCase(times, stations=20, weights=None)

    path = BASINS.get(name.removesuffix(" by length"), WILLAMETTE)
    river = rivers.read_river(path)
    flows = river.reaches.flow_m3_s
    if name == "drawn":
        sites = flows.sample(min(1000, len(flows)), random_state=0).index[::every]
    elif name == "largest":
        sites = flows.nlargest(1000).index[::every]
    else:
        sites = flows.index[::every] if every > 1 else None

    spills = monitoring.simulate_spills(river, sites=sites)
    return PlacementCase(
        spills.detection_times(),
        stations=20 if path == WILLAMETTE else 10,
        weights=spills.weights if name.endswith("by length") else None,
    )


def exact(name, from_the_file=False, every=1):
    """Time the search, or with `from_the_file` the reading and the simulation too."""
    monitoring.simulate_spills(rivers.read_river(SMALL_RIVER)).detection_times()
    monitoring.pareto_front(monitoring.random_river_times(40, rng=0), 20)

    started = time.perf_counter()
    case = load_case(name, every)
    seconds, front = timed(monitoring.pareto_front, case.times, case.stations, weights=case.weights)
    if from_the_file:
        seconds = time.perf_counter() - started

    points = front.points
    if front.proven:
        description = f"The whole front of {len(points):,} points"
    else:
        gap_min = (points.mean_time_min - points.bound_min).max()
        description = (
            f"{points.proven.sum()} proven points, "
            f"and no other is over {gap_min:,.0f} min faster than the next above it"
        )
    costs = np.column_stack([points.mean_time_min, -points.probability])
    return seconds, FrontSummary(costs, description)


def nsga2(name, time_limit_s):
    """Run NSGA-II on random keys. A design is the sites with the lowest, so all are feasible."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize
    from pymoo.termination.max_time import TimeBasedTermination

    times, stations, weights = load_case(name)
    objective = build_objective(times, weights=weights)

    class Placement(Problem):
        def _evaluate(self, keys, out, *_, **__):
            designs = np.argpartition(keys, stations, axis=1)[:, :stations]
            probability, mean_time = objective.score(designs)
            out["F"] = np.column_stack([np.minimum(mean_time, NEVER_MIN), -probability])

    placement = Placement(n_var=len(objective.sites), n_obj=2, xl=0, xu=1)
    termination = TimeBasedTermination(time_limit_s)
    seconds, result = timed(minimize, placement, NSGA2(pop_size=100), termination, seed=0)
    return seconds, result.F


def greedy(name):
    """For each of 100 penalties on a missed spill, add the stations that lower the mean most."""
    times, stations, weights = load_case(name)
    objective = build_objective(times, weights=weights)

    started = time.perf_counter()
    costs = []
    for penalty in np.geomspace(1, 100 * objective.time.max(), 100):
        design = []
        for _ in range(stations):
            candidates = np.setdiff1d(range(len(objective.sites)), design)
            probability, mean_time = objective.score_additions(design, candidates)
            best = np.argmin(probability * (np.minimum(mean_time, NEVER_MIN) - penalty))
            design.append(candidates[best])
        costs.append((mean_time[best], -probability[best]))
    return time.perf_counter() - started, np.array(costs)


def beside_peers(task, name, from_the_file=False):
    ours = measure(exact, name, from_the_file)
    by_greedy = measure(greedy, name)
    by_nsga2 = measure(nsga2, name, max(15, ours.seconds))
    a_tenth = measure(exact, name, from_the_file, 10)

    our_costs, description = ours.value
    mean_times, _ = our_costs.T
    reference = (1.1 * mean_times.max(), 0)

    def share_of_ours(costs):
        return hypervolume(*costs.T, reference) / hypervolume(*our_costs.T, reference)

    note = (
        f"{description}. Of its hypervolume, greedy has {share_of_ours(by_greedy.value):.1%}, "
        f"and NSGA-II {share_of_ours(by_nsga2.value):.1%} in {by_nsga2.seconds:.0f} s"
    )
    return Row(task, ours, "greedy", by_greedy, growth(a_tenth, ours), note)


def rows():
    yield beside_peers("20 stations among 1,000 sites of a random river", 1000)
    if not SAMPLES.is_dir():
        return

    ours = measure(all_spills, 1)
    yield Row(
        task=f"All {ours.value.n_spills} spills of user2.inp",
        ours=ours,
        peer_name="one SWMM run",
        peer=measure(plain_swmm),
        growth=growth(ours, measure(all_spills, 10)),
        note=f"The worst mass balance is out by {ours.value.worst_error_percent:.0e} %",
    )
    yield beside_peers("10 stations on the Patapsco", "Patapsco")
    yield beside_peers("The same, weighted by length", "Patapsco by length")
    yield beside_peers("10 stations on braided New Hope Creek, by length", "New Hope by length")
    yield beside_peers(
        "20 stations among 1,000 random reaches of the Willamette, from the file",
        "drawn",
        from_the_file=True,
    )
    yield beside_peers("The same among its 1,000 largest", "largest", from_the_file=True)
    yield beside_peers("The same among all 9,552 with water", "all", from_the_file=True)
