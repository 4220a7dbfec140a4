"""The exact search beside the MILP, and the paper's method."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import Row, growth, measure, timed
from wqlab import allocation, data_path

USUAL_BUDGET = 20
TIGHT_BUDGETS = {1: 17, 2: 17.5, 5: 18.8}  # for each number of copies
SOURCES_PER_COPY = 10
RIVER_NAMES = {"willamette": "Willamette", "brisk": "brisk", "noisy": "noisy"}


class Reached(NamedTuple):
    """A plan's reliability, and the bound on the optimum."""

    reliability: float
    bound: float

    def __str__(self):
        is_proven = self.bound < self.reliability + 1e-6
        quality = "proven" if is_proven else f"with a bound of {self.bound:.3f}"
        return f"{self.reliability:.3f}, {quality}"


def basin_of(river, copies):
    """Return the Willamette, with every discharger split into so many copies.

    The brisk river has no pools and more load, so that many points can bind.
    """
    basin = allocation.read_basin(data_path("allocation/willamette"))
    if river == "brisk":
        reaches = basin.reaches.assign(
            velocity_m_s=0.4,
            depth_m=1.3,
            decay_per_day=0.6,
            velocity_noise=0.2,
            reaeration_noise=0.3,
        )
        heavier = basin.dischargers.assign(bod_kg_day=basin.dischargers.bod_kg_day * 3)
        basin = replace(basin, reaches=reaches, dischargers=heavier)

    dischargers = []
    technologies = []
    for copy in range(copies):
        shifted = basin.dischargers.assign(
            discharger=basin.dischargers.discharger + str(copy),
            km=basin.dischargers.km + 7 * copy,
            bod_kg_day=basin.dischargers.bod_kg_day / copies,
        )
        repriced = basin.technologies.assign(
            discharger=basin.technologies.discharger + str(copy),
            cost=basin.technologies.cost / copies * (1 + 0.03 * copy),
        )
        dischargers.append(shifted)
        technologies.append(repriced)
    return replace(basin, dischargers=pd.concat(dischargers), technologies=pd.concat(technologies))


def problem_of(river, copies, scenarios):
    """Return a river's problem.

    On the noisy river, every point of every scenario has an independent error of 0.25 mg/L, and
    nothing else varies.
    """
    if river != "noisy":
        return basin_of(river, copies).problem(8, scenarios=scenarios, rng=0)

    brisk = problem_of("brisk", copies, scenarios)
    errors_mg_l = np.random.default_rng(0).normal(0, 0.25, brisk.required.shape)
    (bod_levels,) = brisk.offered.levels
    return allocation.Problem.from_arrays(
        impact=np.broadcast_to(brisk.impact.mean(axis=0), brisk.impact.shape),
        required=brisk.required.mean(axis=0) + errors_mg_l,
        levels=bod_levels,
        costs=brisk.offered.costs,
    )


def solve(river, method, copies=1, budget=USUAL_BUDGET, scenarios=500):
    warm_up = problem_of("brisk", 1, 50)  # for compilation and imports
    allocation.maximize_reliability(warm_up, 18, method=method, rng=0)

    problem = problem_of(river, copies, scenarios)
    seconds, plan = timed(
        allocation.maximize_reliability, problem, budget, method=method, fresh_scenarios=0, rng=0
    )
    return seconds, (plan.reliability, plan.bound)


def cheapest(copies, scenarios=500):
    allocation.minimize_cost(problem_of("brisk", 1, 50), 0.9)  # for compilation and imports

    problem = problem_of("brisk", copies, scenarios)
    seconds, plan = timed(allocation.minimize_cost, problem, 0.95, fresh_scenarios=0)
    quality = "Proven" if plan.proven else f"Within {plan.gap:.3%} of the least cost"
    return seconds, (plan.cost, quality)


def against_milp(river, copies, budget, scenarios=500):
    ours = measure(solve, river, "exact", copies, budget, scenarios)
    milp = measure(solve, river, "milp", copies, budget, scenarios)
    tenfold = growth(measure(solve, river, "exact", copies, budget, scenarios // 10), ours)

    task = f"{SOURCES_PER_COPY * copies} sources on the {RIVER_NAMES[river]} river, {budget} M$"
    if scenarios != 500:
        task += f", {scenarios:,} scenarios"
    note = f"Reliability {Reached(*ours.value)}. The MILP: {Reached(*milp.value)}"
    return Row(task, ours, "MILP", milp, tenfold, note)


def least_cost(copies):
    ours = measure(cheapest, copies)
    cost, quality = ours.value
    milp = measure(solve, "brisk", "milp", copies, cost)
    tenfold = growth(measure(cheapest, copies, 50), ours)

    task = f"The least cost for 0.95, with {SOURCES_PER_COPY * copies} sources"
    note = f"{quality}. For that money the MILP finds a reliability of {Reached(*milp.value)}"
    return Row(task, ours, "one MILP", milp, tenfold, note)


def papers_method(river):
    ours = measure(solve, river, "sbb")
    exact = measure(solve, river, "exact")
    tenfold = growth(measure(solve, river, "sbb", 1, USUAL_BUDGET, 50), ours)

    reliability = Reached(*ours.value).reliability
    optimum = Reached(*exact.value).reliability
    task = f"The paper's method on the {RIVER_NAMES[river]} river"
    note = f"Reliability {reliability:.3f}, where the optimum is {optimum:.3f}"
    return Row(task, ours, "the default", exact, tenfold, note)


def rows():
    yield against_milp("willamette", copies=1, budget=USUAL_BUDGET)
    for copies, tight_budget in TIGHT_BUDGETS.items():
        yield against_milp("brisk", copies, USUAL_BUDGET)
        yield against_milp("brisk", copies, tight_budget)
    for copies in (2, 5):
        yield against_milp("noisy", copies, budget=19)
    for copies in (1, 5):
        yield least_cost(copies)
    for river in ("willamette", "brisk"):
        yield papers_method(river)
    yield against_milp("brisk", copies=2, budget=17.5, scenarios=5000)
