"""The exact front beside pymoo's NSGA-II, given the same time."""

import numpy as np

from benchmarks.measure import Row, measure, timed
from wqlab import monitoring
from wqlab.optimizers.pareto import hypervolume

STATIONS = 20


def exact(sites):
    times = monitoring.random_river_times(sites, rng=0)
    seconds, front = timed(monitoring.pareto_front, times, STATIONS, time_limit_s=None)
    assert front.proven
    return seconds, front.points[["mean_time_min", "probability"]].to_numpy() * (1, -1)


def nsga2(sites, seconds):
    """Random keys: a design is the sites with the lowest keys, so every individual is feasible."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize
    from pymoo.termination.max_time import TimeBasedTermination

    times = monitoring.random_river_times(sites, rng=0).to_numpy().T

    class Placement(Problem):
        def _evaluate(self, keys, out, *_, **__):
            first = times[np.argsort(keys, axis=1)[:, :STATIONS]].min(axis=1)
            seen = np.isfinite(first)
            out["F"] = np.column_stack([np.where(seen, first, 0).sum(axis=1) / seen.sum(axis=1), -seen.mean(axis=1)])

    problem = Placement(n_var=sites, n_obj=2, xl=0, xu=1)
    took, result = timed(minimize, problem, NSGA2(pop_size=100), TimeBasedTermination(seconds), seed=0)
    return took, result.F


def rows():
    ours = measure(exact, 100)
    peer, patient = measure(nsga2, 100, ours.seconds), measure(nsga2, 100, 15)
    reference = (1.1 * ours.value[:, 0].max(), 0)
    same, longer = (
        hypervolume(*run.value.T, reference) / hypervolume(*ours.value.T, reference) for run in (peer, patient)
    )
    note = f"NSGA-II reaches {same:.1%} of the exact hypervolume in that time, and {longer:.1%} in 15 s"
    yield Row("Exact front, 20 stations among 100 sites", ours, "NSGA-II", peer, measure(exact, 1000), note)
