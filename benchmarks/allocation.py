"""The exact search beside the MILP, and the paper's method."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.measure import Row, growth, measure, timed
from wqlab import allocation, data_path

TIGHT = {1: 17, 2: 17.5, 5: 18.8}  # a budget for each number of copies


def basin(name, copies):
    """The brisk river has no pools and more load, so that many points can bind. A copy splits every discharger."""
    own = allocation.read_basin(data_path("allocation/willamette"))
    if name == "brisk":
        reaches = own.reaches.assign(
            velocity_m_s=0.4,
            depth_m=1.3,
            decay_per_day=0.6,
            velocity_noise=0.2,
            reaeration_noise=0.3,
        )
        own = replace(
            own,
            reaches=reaches,
            dischargers=own.dischargers.assign(bod_kg_day=own.dischargers.bod_kg_day * 3),
        )
    dischargers, technologies = [], []
    for k in range(copies):
        d, t = own.dischargers, own.technologies
        dischargers.append(
            d.assign(
                discharger=d.discharger + str(k), km=d.km + 7 * k, bod_kg_day=d.bod_kg_day / copies
            )
        )
        technologies.append(
            t.assign(discharger=t.discharger + str(k), cost=t.cost / copies * (1 + 0.03 * k))
        )
    return replace(own, dischargers=pd.concat(dischargers), technologies=pd.concat(technologies))


def problem_of(name, copies, scenarios):
    """On the noisy river, every point of every scenario errs by itself, by 0.25 mg/L, and nothing else varies."""
    problem = basin("brisk" if name == "noisy" else name, copies).problem(
        8, scenarios=scenarios, rng=0
    )
    if name != "noisy":
        return problem
    return allocation.Problem.from_arrays(
        impact=np.broadcast_to(problem.impact.mean(axis=0), problem.impact.shape),
        required=problem.required.mean(axis=0)
        + np.random.default_rng(0).normal(0, 0.25, problem.required.shape),
        levels=problem.offered.levels[0],
        costs=problem.offered.costs,
    )


def solve(name, method, copies=1, budget=20, scenarios=500):
    allocation.maximize_reliability(
        problem_of("brisk", 1, 50), 18, method=method, rng=0
    )  # compiles and imports
    problem = problem_of(name, copies, scenarios)
    seconds, plan = timed(
        allocation.maximize_reliability, problem, budget, method=method, fresh_scenarios=0, rng=0
    )
    return seconds, (plan.reliability, plan.bound)


def cheapest(copies, scenarios=500):
    allocation.minimize_cost(problem_of("brisk", 1, 50), 0.9)
    seconds, plan = timed(
        allocation.minimize_cost, problem_of("brisk", copies, scenarios), 0.95, fresh_scenarios=0
    )
    return seconds, (
        plan.cost,
        "Proven" if plan.proven else f"Within {plan.gap:.3%} of the least cost",
    )


def quality(reliability, bound):
    return f"{reliability:.3f}, " + (
        "proven" if bound < reliability + 1e-6 else f"with a bound of {bound:.3f}"
    )


def rows():
    cases = [
        ("willamette", 1, 20),
        *(("brisk", copies, b) for copies, tight in TIGHT.items() for b in (20, tight)),
    ]
    for name, copies, budget in [*cases, ("noisy", 2, 19), ("noisy", 5, 19)]:
        ours, peer = (measure(solve, name, method, copies, budget) for method in ("exact", "milp"))
        tenfold = growth(measure(solve, name, "exact", copies, budget, 50), ours)
        note = f"Reliability {quality(*ours.value)}. The MILP: {quality(*peer.value)}"
        task = f"{10 * copies} sources on the {name.replace('will', 'Will')} river, {budget} M$"
        yield Row(task, ours, "MILP", peer, tenfold, note)
    for copies in (1, 5):
        found = measure(cheapest, copies)
        peer = measure(solve, "brisk", "milp", copies, found.value[0])
        note = f"{found.value[1]}. For that money the MILP finds a reliability of {quality(*peer.value)}"
        task = f"The least cost for 0.95, with {10 * copies} sources"
        yield Row(task, found, "one MILP", peer, growth(measure(cheapest, copies, 50), found), note)
    for name in ("willamette", "brisk"):
        ours, peer = (measure(solve, name, method) for method in ("sbb", "exact"))
        tenfold = growth(measure(solve, name, "sbb", 1, 20, 50), ours)
        note = f"Reliability {ours.value[0]:.3f}, where the optimum is {peer.value[0]:.3f}"
        task = f"The paper's method on the {name.replace('will', 'Will')} river"
        yield Row(task, ours, "the default", peer, tenfold, note)
    many = measure(solve, "brisk", "exact", 2, 17.5, 5000)
    peer = measure(solve, "brisk", "milp", 2, 17.5, 5000)
    tenfold = growth(measure(solve, "brisk", "exact", 2, 17.5), many)
    note = f"Reliability {quality(*many.value)}. The MILP: {quality(*peer.value)}"
    yield Row(
        "20 sources on the brisk river, 17.5 M$, 5,000 scenarios", many, "MILP", peer, tenfold, note
    )
