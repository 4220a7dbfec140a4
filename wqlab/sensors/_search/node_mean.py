"""The design with the lowest mean impact: a heuristic first design, and then branch and cut.

    minimise  f(S) = Σ_e weights[e] × (the impact of event e with sensors at S)

over the allowed sets of sites S. This is the p-median problem (`_model/node_problem.py`).

1. The greedy algorithm adds the site with the greatest marginal gain, f(S) − f(S ∪ {j}), until no
   more may be added. Local search then swaps sensors while that helps.
2. Branch and cut (`optimizers/branch_and_cut.py`) improves on that design, or proves it optimal.
3. The saving f(∅) − f(S) is submodular: a site gains less, the more sensors there are already. So
   if n sensors may be added to the fixed ones, no design beats f(S) minus the n greatest marginal
   gains at S. This second bound holds even if time runs out before branch and cut has found one.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from wqlab.optimizers.branch_and_cut import branch_and_cut
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import SelectionResult
from wqlab.optimizers.tolerance import unitless
from wqlab.sensors._model.node_problem import NodeProblem

_HEURISTIC_TIME_SHARE = 0.5
_CVAR_CANDIDATES = 8  # the sites that a greedy step tries, when their gains are only estimates
_MIN_PRICE_SHARE = 1e-30  # of the budget, so that a price of zero can be divided by
_MIN_IMPROVEMENT = 1e-12  # relative. A swap that gains less than this gains only rounding error.


def minimise_mean(
    problem: NodeProblem, deadline: Deadline, *, good_enough: float = -np.inf
) -> SelectionResult:
    """Find the design with the lowest mean impact.

    If the first design costs no more than `good_enough`, it is returned with no proof.
    """
    selection = problem.selection
    start = heuristic_design(problem, deadline.share(_HEURISTIC_TIME_SHARE))
    start_cost = problem.cost(start)
    if start_cost <= good_enough:
        return SelectionResult(start, start_cost, bound=-np.inf)

    result = branch_and_cut(
        selection,
        cost_of=problem.constrained_cost,
        cuts_at=problem.cuts_at,
        floors=problem.group_floors,
        start=start,
        deadline=deadline,
        side_constraints=[cap.as_side_constraint() for cap in problem.caps],
    )

    max_added = selection.max_items - len(selection.fixed)
    gains = problem.marginal_gains(result.chosen)[selection.free]
    greatest_gains = np.sort(gains)[::-1][:max_added]
    submodular_bound = result.objective - greatest_gains.sum()
    return replace(result, bound=float(max(result.bound, submodular_bound)))


def heuristic_design(problem: NodeProblem, deadline: Deadline) -> list[int]:
    """Return the greedy design, or the known feasible one if that is better within the caps."""
    designs = [_greedy_with_swaps(problem, deadline)]
    if problem.feasible_design is not None:
        designs.append(problem.feasible_design)
    return min(designs, key=problem.constrained_cost)


def _greedy_with_swaps(problem: NodeProblem, deadline: Deadline) -> list[int]:
    """Build a design greedily. Then take out each sensor in turn and refill, while that helps."""
    selection = problem.selection

    # Sites are ranked by their gain. With a budget, ranking by gain for the price is tried too.
    price_rules = [np.ones(len(selection.prices))]
    if selection.budget is not None:
        shares_of_budget = unitless(selection.prices, selection.budget)
        price_rules.append(np.maximum(shares_of_budget, _MIN_PRICE_SHARE))

    greedy_designs = [_fill_greedily(problem, selection.fixed, prices) for prices in price_rules]
    best = min(greedy_designs, key=problem.cost)
    best_cost = problem.cost(best)

    has_improved = True
    while has_improved:
        has_improved = False
        movable = set(best) - set(selection.fixed)
        for removed, prices in product(movable, price_rules):
            if deadline.passed:
                return best
            others = [site for site in best if site != removed]
            candidate = _fill_greedily(problem, others, prices)
            cost = problem.cost(candidate)
            if cost < best_cost - _MIN_IMPROVEMENT * abs(best_cost):
                best = candidate
                best_cost = cost
                has_improved = True
    return best


def _fill_greedily(problem: NodeProblem, chosen: list[int], prices: np.ndarray) -> list[int]:
    """Add the site with the greatest gain for its price, until none that is allowed gains."""
    selection = problem.selection
    n_candidates = 1 if problem.tail == 1 else _CVAR_CANDIDATES

    while len(chosen) < selection.max_items:
        is_available = selection.mask(selection.free) * selection.affordable(chosen)
        merit = problem.marginal_gains(chosen) / prices * is_available
        shortlist = np.argsort(-merit, kind="stable")[:n_candidates].tolist()
        candidates = [
            site for site in shortlist if merit[site] > 0 and selection.allows([*chosen, site])
        ]
        if not candidates:
            break

        cost = problem.cost(chosen)
        exact_merit = [(cost - problem.cost([*chosen, site])) / prices[site] for site in candidates]
        chosen = [*chosen, candidates[np.argmax(exact_merit)]]
    return chosen
