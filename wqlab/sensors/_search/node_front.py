"""The designs between two measures that cannot be bettered in one without harm to the other."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._aliases import LabelsLike
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.pareto import non_dominated
from wqlab.optimizers.selection import Search
from wqlab.optimizers.tolerance import is_proven
from wqlab.sensors._inputs.node_options import checked_limits
from wqlab.sensors._model.node_problem import Cap, NodeProblem, in_own_unit
from wqlab.sensors._results.node_designs import NodeFront
from wqlab.sensors._results.node_impacts import Impacts
from wqlab.sensors._search.node_mean import solve_mean
from wqlab.sensors._search.node_objective import Aim, on_sites

_PARTS = 8  # of the second measure's range, each with its share of the time
_STEP = 1e-7  # of that range: closer designs count as equal in it
_MOST_TRIED = 5e7  # designs × events


@carries_warnings
def pareto_front(
    first: Impacts,
    second: Impacts,
    max_sensors: int | None = None,
    *,
    budget: float | None = None,
    prices: Any = 1,
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    detection_probability: Any = 1,
    time_limit_s: float | None = 60,
    n_jobs: int | None = None,
) -> NodeFront:
    """Every design that is best in the mean of one measure for its mean in the other. Options are `place_at_nodes`'s.

    A few designs are all tried. Otherwise the first is minimised under a cap on the second, which is then lowered
    to just under what that design has.
    """
    deadline, aim = (
        Deadline.after(time_limit_s),
        Aim.of(first, "mean", 1, None, detection_probability, excluded),
    )
    second = on_sites(second, first.sites)
    selection, _ = checked_limits(first.sites, max_sensors, budget, prices, fixed, excluded)
    one, other = (
        NodeProblem(in_own_unit(own)[0], selection, 1, aim.chances) for own in (first, second)
    )
    designs = selection.listed()
    if designs and len(designs) * len(first.events) <= _MOST_TRIED:
        costs = np.array([(one.cost(design), other.cost(design)) for design in designs])
        found, is_whole = (
            [Search(designs[k], costs[k, 0], costs[k, 0]) for k in non_dominated(*costs.T)],
            True,
        )
    else:
        found, is_whole = _by_caps(one, other, deadline, n_jobs)
    columns = {
        "first": [aim.value(first, own.chosen) for own in found],
        "second": [aim.value(second, own.chosen) for own in found],
        "sensors": [tuple(first.sites[i] for i in sorted(own.chosen)) for own in found],
        "proven": [is_proven(own.objective, own.bound) for own in found],
    }
    table = pd.DataFrame(columns)
    # Sums in another order differ in their last bits, which must not keep a design that only ties.
    kept = non_dominated(
        *(
            np.round(own / (abs(own).max() or 1), 11)
            for own in table[["first", "second"]].to_numpy().T
        )
    )
    table = table.iloc[kept].sort_values("first", ignore_index=True)
    return NodeFront(table, (first.measure, second.measure), bool(is_whole and table.proven.all()))


def _by_caps(
    one: NodeProblem, other: NodeProblem, deadline: Deadline, n_jobs: int | None
) -> tuple[list[Search], bool]:
    """Designs, with the proven ones first, and whether the whole front is among them."""
    found = [solve_mean(own, deadline.share(0.15)) for own in (one, other)]
    highest, lowest = (other.cost(own.chosen) for own in found)
    step, is_whole = (
        _STEP * max(highest - lowest, 1e-4 * abs(highest)),
        is_proven(found[1].objective, found[1].bound),
    )
    edges = (
        np.linspace(highest - step, lowest, _PARTS + 1) if highest - step > lowest else [lowest] * 2
    )
    one, ranges = replace(one, feasible=found[1].chosen), list(pairwise(edges))
    found[1] = replace(found[1], bound=-np.inf)  # nothing is known of its first measure yet
    while ranges and not deadline.passed:  # the hard ranges get the time that the easy ones leave
        jobs, ranges = (
            [(one, other, *ends, step, deadline.left / len(ranges)) for ends in ranges],
            [],
        )
        for own, left in run_jobs(_part, jobs, n_jobs=n_jobs, description="Front"):
            found, ranges = found + own, ranges + left
    return sorted(
        found, key=lambda own: not is_proven(own.objective, own.bound)
    ), is_whole and not ranges


def _part(
    one: NodeProblem, other: NodeProblem, most: float, least: float, step: float, seconds: float
) -> tuple[list[Search], list[tuple[float, float]]]:
    """The designs whose second measure lies in this range, and any part of it for which the time ran out."""
    deadline, found = Deadline(seconds), []
    while True:
        found.append(solve_mean(replace(one, caps=(Cap(other, max(most, least)),)), deadline))
        reached = other.cost(found[-1].chosen)
        if deadline.passed:
            return found, [(most, least)]
        if reached <= least + step / 2:
            return found, []
        most = reached - step
