"""The best schedule for the river's best estimate, by a multistart on two resolutions.

The cost is not convex. Its basins differ mostly in which gate does the work.

1. On coarse cells, differential evolution gives a start for all the gates together, and one for
   each gate alone.
2. Each start descends on the coarse cells.
3. The best is polished on the fine cells. So is the best of those that cost nearly as little but
   use the gates differently.

The shares of the time limit, the efforts and the numbers of iterations are tuned.
"""

from dataclasses import replace

import numpy as np

from wqlab.dilution._search.descent import refine
from wqlab.dilution._search.evolution import evolve
from wqlab.dilution._search.feasibility import (
    SearchPoint,
    protect_most_stations,
    restore_feasibility,
    tighten,
)
from wqlab.dilution._search.rounding import shut_useless_gates
from wqlab.dilution._search.space import CLOSE, FLOW, FLOWS, OPEN, ScheduleSearch
from wqlab.optimizers.deadline import Deadline

# A rival costs at most this factor more, and differs in some gate by this share of its full flow.
_RIVAL_COST_RATIO = 1.04
_RIVAL_FLOW_DIFFERENCE = 0.2

_MAX_DESCENTS = 3
_SLACK_FLOW = 0.98  # if this share of every flow would keep the limits too, water is being wasted
_STALLED = 0.998  # a descent that leaves more than this share of the cost is the last


def nominal_optimum(
    search: ScheduleSearch, steps: int, rng: np.random.Generator, deadline: Deadline
) -> SearchPoint:
    """Find the best single opening of each gate, and then let it vary in `steps` levels."""
    feasible = None
    if search.objective.name == "limits":
        search, feasible = protect_most_stations(search, rng, deadline.share(0.3))
        if feasible is None:
            return SearchPoint(search, None)

    point = _best_single_openings(search, feasible, rng, deadline)
    if steps == 1:
        return SearchPoint(search, point)

    stepped, start = search.with_steps(point, steps)
    polished = _polish(stepped, start, None if feasible is None else start, deadline)
    return SearchPoint(stepped, min(start, polished, key=stepped.merit))


def _best_single_openings(
    search: ScheduleSearch,
    feasible: np.ndarray | None,
    rng: np.random.Generator,
    deadline: Deadline,
) -> np.ndarray:
    """Take the module's three steps. Under "limits", `feasible` is a point that keeps them."""
    coarse = search.coarse
    local_optima = []
    for start in _starting_points(coarse, feasible, rng, deadline):
        refined = refine(coarse, start, deadline.share(0.2), iterations=30)
        local_optima.append(shut_useless_gates(coarse, refined))

    finalists = _best_and_rival(coarse, local_optima)
    polished = (_polish(search, point, feasible, deadline) for point in finalists)
    return min(polished, key=search.merit)


def _starting_points(
    search: ScheduleSearch,
    feasible: np.ndarray | None,
    rng: np.random.Generator,
    deadline: Deadline,
) -> list[np.ndarray]:
    """Return points in the basins of the cost that may hold its minimum."""
    guess = search.open_during_passage() if feasible is None else tighten(search, feasible)
    starts = [evolve(search, guess, rng, deadline.share(0.3))]
    if feasible is not None:
        starts.append(guess)

    # Under a ramp rate, a second stair takes two more hours of water. No slope leads back down
    # from there, so search separately among the flows that one move can reach.
    dams = [search.case.dams[name] for name in search.windows]
    one_stair = np.array([min(dam.hourly_change_m3_s / dam.full_m3_s, 1) for dam in dams])
    if one_stair.min() < 1:
        starts.append(
            evolve(search, guess, rng, deadline.share(0.3), effort=2, max_flows=one_stair)
        )

    if len(search.windows) > 1:
        starts += _each_gate_alone(search, rng, deadline)
    return starts


def _each_gate_alone(
    search: ScheduleSearch, rng: np.random.Generator, deadline: Deadline
) -> list[np.ndarray]:
    """Return for each gate a good point at which only that gate opens."""
    rows = []
    for name, window in search.windows.items():
        one_gate = replace(search, windows={name: window})
        guess = one_gate.open_during_passage()
        rows.append(evolve(one_gate, guess, rng, deadline.share(0.1), effort=0.5))

    # A shut gate keeps the hours that suit it, so that a descent can tell whether to open it.
    all_open = np.concatenate(rows)
    gates = np.arange(len(rows))
    return [search.with_gates_shut(all_open, gates != gate) for gate in gates]


def _best_and_rival(search: ScheduleSearch, points: list[np.ndarray]) -> list[np.ndarray]:
    """Return the best point, and the best of its rivals if it has any."""
    merits = [search.merit(point) for point in points]
    best, *others = sorted(range(len(points)), key=lambda i: merits[i])
    nearly_as_good = merits[best]._replace(cost=_RIVAL_COST_RATIO * merits[best].cost)

    for other in others:
        flow_differences = search.by_gate(abs(points[other] - points[best]))[:, FLOW]
        if merits[other] < nearly_as_good and flow_differences.max() > _RIVAL_FLOW_DIFFERENCE:
            return [points[best], points[other]]
    return [points[best]]


def _polish(
    search: ScheduleSearch, point: np.ndarray, feasible: np.ndarray | None, deadline: Deadline
) -> np.ndarray:
    """Descend with only the gates that are open. Then restore any constraint that is broken."""
    gates = search.by_gate(point).copy()
    is_open = gates[:, FLOWS].any(axis=1) & (gates[:, OPEN] != gates[:, CLOSE])
    if is_open.any():
        open_names = [name for name, opens in zip(search.windows, is_open, strict=True) if opens]
        open_gates = replace(search, windows={name: search.windows[name] for name in open_names})
        refined = _refine_with_restarts(open_gates, gates[is_open].ravel(), deadline)
        gates[is_open] = open_gates.by_gate(refined)

    point = restore_feasibility(search, search.repair(gates.ravel()), feasible)
    point = search.repair(shut_useless_gates(search, point))
    if feasible is None or search.steps > 1:
        return point

    # A descent that stalls at a kink can leave the peak well under its limit, which wastes water.
    weaker = search.by_gate(point).copy()
    weaker[:, FLOWS] *= _SLACK_FLOW
    has_slack = weaker[:, FLOWS].any() and search.is_feasible(weaker.ravel())
    return tighten(search, point) if has_slack else point


def _refine_with_restarts(
    search: ScheduleSearch, point: np.ndarray, deadline: Deadline
) -> np.ndarray:
    """Descend a few times, since SLSQP may stop short at a kink and a fresh start frees it.

    A point with several steps gets one long descent instead.
    """
    is_stepped = search.steps > 1
    previous_cost = np.inf
    for _ in range(_MAX_DESCENTS):
        point = refine(search, point, deadline, iterations=80 if is_stepped else 20)
        cost = search.merit(point).cost
        if is_stepped or cost > _STALLED * previous_cost:
            break
        previous_cost = cost
    return point
