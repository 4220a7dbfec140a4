"""The compiled work at one node of `by_scenario.py`: its LP bound, and strong branching.

At a node, each scenario constraint is in one of four states, and some technologies are ruled out.
"""

import numpy as np

from wqlab._core._arrays import Bools2D, Int8s, Int32s2D
from wqlab._core._jit import kernel, subroutine
from wqlab.allocation._search.relaxation import ScenarioConstraints
from wqlab.optimizers.mixture_lp import FEASIBILITY_TOLERANCE, MixtureLP, dot, solve

OPEN = 0  # not yet decided
ENFORCED = 1  # every plan of the node must meet it
DROPPED = 2  # given up, and its weight counted as lost
REDUNDANT = 3  # every plan that is left meets it

# Strong branching stops this many trials after the candidates weigh twice what may still be lost.
_EXTRA_TRIALS = 3


@kernel
def bound_node(
    lp: MixtureLP,
    constraints: ScenarioConstraints,
    state: Int8s,
    allowed: Bools2D,
    basis: Int32s2D,
    cost_cutoff: float,
    loss_left: float,
) -> tuple[float, np.ndarray, float, np.ndarray, np.ndarray, float]:
    """Bound the cost of a node, and find the constraints to branch on.

    1. Solve the LP of the enforced constraints.
    2. Rule out each technology whose reduced cost takes that bound past the cutoff.
    3. Mark as redundant each open constraint that the remaining technologies cannot violate.
    4. Solve the LP again with each violated constraint added alone, the worst first. One that
       takes the cost past the cutoff is dropped. The others are the candidates for branching.

    No step removes a plan that is within both limits.

    Parameters
    ----------
    lp, constraints
        Those of the `Relaxation`. Read only.
    state : ndarray
        [constraint]. Updated by steps 3 and 4.
    allowed : ndarray
        [source, technology]. Updated by step 2.
    basis : ndarray
        The simplex basis to start from. Updated by step 1.
    cost_cutoff : float
        The most that a plan may cost, in the LP's unit.
    loss_left : float
        The weight that may still be dropped.

    Returns
    -------
    cost : float
        The bound of step 1, or inf if it is past the cutoff.
    mixture : ndarray
        [source, technology]: the shares that solve that LP.
    dropped_weight : float
        That of the constraints which step 4 dropped.
    candidates, candidate_costs : ndarray
        The candidates' numbers, and the LP's cost with each enforced.
    work : float
        An estimate of the work done.
    """
    rows = np.empty(len(constraints.rows), np.int64)
    enforced_count = 0
    for k in range(len(state)):
        if state[k] == ENFORCED:
            enforced_count = _append_rows(constraints, k, rows, enforced_count)
    cost, mixture, reduced_costs = solve(lp, rows[:enforced_count], allowed, basis, cost_cutoff)

    candidates = np.empty(len(state), np.int64)
    candidate_costs = np.empty(len(state))
    work_per_lp = 2 + (lp.level.size + enforced_count * lp.weight.shape[1] / 10) / 100  # tuned
    work = work_per_lp
    if not cost <= cost_cutoff:
        return np.inf, mixture, 0.0, candidates[:0], candidate_costs[:0], work

    for source in range(allowed.shape[0]):
        for t in range(allowed.shape[1]):
            allowed[source, t] &= cost + reduced_costs[source, t] <= cost_cutoff

    violations = np.zeros(len(state))
    work = _check_open_constraints(lp, constraints, state, allowed, mixture, violations, work)

    count = 0
    dropped_weight = 0.0
    candidate_weight = 0.0
    trials_left = _EXTRA_TRIALS
    for k in _worst_first(violations):
        if trials_left == 0 or dropped_weight > loss_left:
            break

        row_count = _append_rows(constraints, k, rows, enforced_count)
        trial_cost, _, _ = solve(lp, rows[:row_count], allowed, basis.copy(), cost_cutoff)
        work += work_per_lp

        if trial_cost <= cost_cutoff:
            candidates[count] = k
            candidate_costs[count] = trial_cost
            count += 1
            candidate_weight += constraints.loss_weight[k]
            if candidate_weight > 2 * (loss_left - dropped_weight):
                trials_left -= 1
        else:
            state[k] = DROPPED
            dropped_weight += constraints.loss_weight[k]
    return cost, mixture, dropped_weight, candidates[:count], candidate_costs[:count], work


@subroutine
def _check_open_constraints(
    lp: MixtureLP,
    constraints: ScenarioConstraints,
    state: np.ndarray,
    allowed: np.ndarray,
    mixture: np.ndarray,
    violations: np.ndarray,
    work: float,
) -> float:
    """Write by how much the mixture violates each open constraint, and mark the redundant ones.

    Returns `work`, increased by that done here.
    """
    levels, lowest, highest = _levels_and_ranges(lp, allowed, mixture)
    work_per_constraint = (20 + len(levels)) / 1000  # tuned

    for k in range(len(state)):
        if state[k] != OPEN:
            continue

        is_redundant = True
        for position in range(constraints.row_start[k], constraints.row_start[k + 1]):
            row = constraints.rows[position]
            violations[k] = max(violations[k], lp.rhs[row] - dot(lp.weight[row], levels))
            if is_redundant:
                is_met = violations[k] == 0
                is_redundant = is_met and _min_gain(lp.weight[row], lowest, highest) >= lp.rhs[row]

        if is_redundant:
            state[k] = REDUNDANT
        work += work_per_constraint
    return work


@subroutine
def _levels_and_ranges(
    lp: MixtureLP, allowed: np.ndarray, mixture: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mixture's level in each column of the LP, and the lowest and highest allowed."""
    pollutant_count, source_count, technology_count = lp.level.shape
    levels = np.zeros(pollutant_count * source_count)
    lowest = np.full(len(levels), np.inf)
    highest = np.zeros(len(levels))

    for source in range(source_count):
        for t in range(technology_count):
            if not allowed[source, t]:
                continue
            for p in range(pollutant_count):
                column = p * source_count + source
                level = lp.level[p, source, t]
                levels[column] += mixture[source, t] * level
                lowest[column] = min(lowest[column], level)
                highest[column] = max(highest[column], level)
    return levels, lowest, highest


@subroutine
def _worst_first(violations: np.ndarray) -> np.ndarray:
    """Return the constraints that are violated, from the largest violation down."""
    violated = np.empty(len(violations), np.int64)
    margins = np.empty(len(violations))
    count = 0
    for k in range(len(violations)):
        if violations[k] > FEASIBILITY_TOLERANCE:
            violated[count] = k
            margins[count] = -violations[k]
            count += 1

    order = np.argsort(margins[:count])
    for position in range(count):
        order[position] = violated[order[position]]
    return order


@subroutine(_nrt=False)
def _append_rows(constraints: ScenarioConstraints, k: int, rows: np.ndarray, count: int) -> int:
    """Write constraint k's rows after the first `count` of `rows`, and return the new count."""
    for position in range(constraints.row_start[k], constraints.row_start[k + 1]):
        rows[count] = constraints.rows[position]
        count += 1
    return count


@subroutine(fastmath=True, _nrt=False)
def _min_gain(coefficients: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> float:
    """Return the smallest value that a row can take, with each level within its range."""
    total = 0.0
    for column in range(len(coefficients)):
        total += min(coefficients[column] * lowest[column], coefficients[column] * highest[column])
    return total
