"""The exact search beside the MILP, and the paper's method."""

from dataclasses import replace

import pandas as pd

from benchmarks.measure import Row, measure, timed
from wqlab import allocation, data_path


def basin(name, copies):
    """The brisk river has no pools and more load, so that many points can bind. A copy splits every discharger."""
    own = allocation.read_basin(data_path("allocation/willamette"))
    if name == "brisk":
        reaches = own.reaches.assign(
            velocity_m_s=0.4, depth_m=1.3, decay_per_day=0.6, velocity_noise=0.2, reaeration_noise=0.3
        )
        own = replace(
            own, reaches=reaches, dischargers=own.dischargers.assign(bod_kg_day=own.dischargers.bod_kg_day * 3)
        )
    dischargers, technologies = [], []
    for k in range(copies):
        d, t = own.dischargers, own.technologies
        dischargers.append(
            d.assign(discharger=d.discharger + str(k), km=d.km + 7 * k, bod_kg_day=d.bod_kg_day / copies)
        )
        technologies.append(t.assign(discharger=t.discharger + str(k), cost=t.cost / copies * (1 + 0.03 * k)))
    return replace(own, dischargers=pd.concat(dischargers), technologies=pd.concat(technologies))


def solve(name, method, scenarios=500, copies=1):
    river = basin(name, copies)
    allocation.maximize_reliability(river.problem(8, scenarios=5, rng=0), 20, method=method)  # compiles and imports
    problem = river.problem(8, scenarios=scenarios, rng=0)
    seconds, plan = timed(
        allocation.maximize_reliability, problem, 20, method=method, fresh_scenarios=0, time_limit_s=120, rng=0
    )
    return seconds, (plan.reliability, plan.bound - plan.reliability)


def rows():
    for name, title in (("willamette", "the Willamette"), ("brisk", "a brisk river")):
        ours, peer, wider = (
            measure(solve, name, "exact"),
            measure(solve, name, "milp"),
            measure(solve, name, "exact", 500, 2),
        )
        assert peer.value[0] <= ours.value[0] <= peer.value[0] + peer.value[1] + 1e-6
        note = "Same optimum" if peer.value[1] < 1e-6 else f"The MILP stops at a gap of {peer.value[1]:.3f}"
        note += f". With 20 sources: {wider.seconds:.3g} s" + (
            f", and within {wider.value[1]:.3f} of the best reliability" if wider.value[1] > 1e-6 else ""
        )
        yield Row(f"Exact optimum on {title}", ours, "MILP", peer, measure(solve, name, "exact", 5000), note)
        yield Row(
            f"The paper's method on {title}", measure(solve, name, "sbb"), tenfold=measure(solve, name, "sbb", 5000)
        )
