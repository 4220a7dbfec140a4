"""The proven optimum over the scenarios, by depth-first branch and bound.

Sources are decided one by one. At each point of each scenario, the undecided sources can add no more than a continuous
knapsack with the money that is left. That is concave in the money, so a table of its tangents bounds it in one
look-up. A scenario that cannot comply even so is lost, and one that complies whatever follows is safe.
Neither is looked at again further down.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from wqlab.allocation._goal import Found, Goal
from wqlab.allocation._problem import Problem
from wqlab.allocation._relaxation import Rows, Upgrades, upgrades
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.tolerance import unitless

_TANGENTS, _TANGENT_BYTES = 32, 3e8
_WORK_PER_CALL = 2e7  # rows looked at between looks at the clock


class _Tree(NamedTuple):
    """The problem, with sources in the order in which they are decided, and levels and costs above the cheapest."""

    first: np.ndarray
    pollutant: np.ndarray
    impact: np.ndarray  # [depth, row]
    gain: np.ndarray  # [depth, technology, pollutant]
    cost: np.ndarray  # [depth, technology]
    tangents: np.ndarray  # [depth, money step, row, (intercept, slope)], for the sources after that depth
    money_step: np.ndarray  # [depth]
    setback: np.ndarray  # [depth, row]: the most that the sources after that depth could take away
    boundaries: np.ndarray
    losses: np.ndarray  # of a scenario that misses 0, 1, ... of the boundaries
    margin_unit: float


class _Stack(NamedTuple):
    """For each depth: the state before its decision, and its children from the most promising down."""

    margin: np.ndarray  # [depth, row]
    money: np.ndarray
    alive: np.ndarray  # [depth, scenario]
    alive_count: np.ndarray
    lost_count: np.ndarray
    children: np.ndarray
    bounds: np.ndarray
    position: np.ndarray  # the next child; -1 before they are scored
    path: np.ndarray
    best_path: np.ndarray


def search(
    problem: Problem, goal: Goal, rows: Rows, budget: float, deadline: Deadline, good_enough: float | None = None
) -> Found:
    """The plan with the least loss. With `good_enough`, any plan with at most that loss, or None if none is found."""
    steps, scenarios = upgrades(problem), len(problem.required)
    sources, technologies = problem.offered_costs.shape
    every = np.arange(sources)
    base_levels, base_costs = problem.offered_levels[:, every, steps.base], problem.offered_costs[every, steps.base]
    money = budget - problem.cost_of(steps.base)
    influence = abs(rows.impact).sum(axis=0) * np.ptp(problem.offered_levels, axis=2).max(axis=0)
    order = np.argsort(-unitless(influence, rows.unit), kind="stable")
    gain = problem.offered_levels - base_levels[:, :, None]
    harm = -np.minimum(*(rows.impact * extreme(axis=2)[rows.pollutant] for extreme in (gain.min, gain.max))).T[order]
    tree = _Tree(
        rows.first,
        rows.pollutant,
        np.ascontiguousarray(rows.impact.T[order]),
        np.ascontiguousarray(gain.transpose(1, 2, 0)[order]),
        (problem.offered_costs - base_costs[:, None])[order],
        *_tangent_table(rows, steps, np.argsort(order), money),
        np.ascontiguousarray(harm.sum(axis=0) - harm.cumsum(axis=0)),
        goal.boundaries,
        np.append(0, np.cumsum(goal.weights)),
        rows.unit,
    )
    stack = _Stack(
        margin=np.tile((rows.impact * base_levels[rows.pollutant]).sum(axis=1) - rows.required, (sources, 1)),
        money=np.full(sources, money),
        alive=np.tile(np.arange(scenarios), (sources, 1)),
        alive_count=np.full(sources, scenarios),
        lost_count=np.zeros(sources, np.int64),
        children=np.zeros((sources, technologies), np.int64),
        bounds=np.zeros((sources, technologies)),
        position=np.full(sources, -1),
        path=np.zeros(sources, np.int64),
        best_path=np.full(sources, -1),
    )
    enough = -1.0 if good_enough is None else good_enough * scenarios + 1e-7
    depth, nodes, best = 0, 0, np.inf if good_enough is None else enough + 1e-7
    while depth >= 0 and best > enough and not (nodes and deadline.passed and np.isfinite(best)):
        depth, best, visited = _descend(tree, stack, depth, best, enough, _WORK_PER_CALL / (1 + len(rows.point)))
        nodes += visited
    waiting = [
        stack.bounds[d, stack.position[d] - (d < depth and stack.position[d + 1] < 0) :]
        for d in range(depth + 1)
        if stack.position[d] >= 0
    ]
    bound = min([best, *(values.min(initial=np.inf) for values in waiting)]) if nodes else 0.0
    return Found(stack.best_path[np.argsort(order)] if stack.best_path[0] >= 0 else None, bound / scenarios, nodes)


def _tangent_table(rows: Rows, steps: Upgrades, depth_of: np.ndarray, money: float) -> tuple[np.ndarray, np.ndarray]:
    sources, step_depth = len(depth_of), depth_of[steps.source]
    count = int(np.clip(_TANGENT_BYTES / (16 * sources * (1 + len(rows.point))), 2, _TANGENTS))
    useful = np.array([min(money, steps.cost[step_depth > depth].sum()) for depth in range(sources)])
    money_step = np.maximum(useful, 1e-300) / (count - 1)
    return _tangents(rows, steps, step_depth, money_step, count), money_step


@njit(cache=True, error_model="numpy")
def _tangents(rows: Rows, steps: Upgrades, step_depth: np.ndarray, money_step: np.ndarray, count: int) -> np.ndarray:
    table = np.zeros((len(money_step), count, len(rows.point), 2))
    gain, rate = np.empty(len(steps.cost)), np.empty(len(steps.cost))
    for row in range(len(rows.point)):
        for k in range(len(gain)):
            gain[k] = rows.impact[row, steps.source[k]] * steps.gain[rows.pollutant[row], k]
            rate[k] = gain[k] / steps.cost[k] if gain[k] > 0 else 0.0
        best_first = np.argsort(-rate)
        for depth in range(len(money_step)):
            spent = gained = 0.0
            place = 0
            for k in best_first:
                if step_depth[k] > depth and gain[k] > 0:
                    while place < count and place * money_step[depth] < (spent + steps.cost[k]) * (1 - 1e-12):
                        table[depth, place, row, 0], table[depth, place, row, 1] = gained - rate[k] * spent, rate[k]
                        place += 1
                    spent, gained = spent + steps.cost[k], gained + gain[k]
            table[depth, place:, row, 0] = gained
    return table


@njit(cache=True, error_model="numpy")
def _descend(
    tree: _Tree, stack: _Stack, depth: int, best: float, enough: float, most_nodes: float
) -> tuple[int, float, int]:
    """Carry the search on for a while. Returns its depth (-1 at the end), the best loss, and the nodes scored."""
    sources, technologies = tree.cost.shape
    preference = np.empty(technologies)
    nodes = 0
    while depth >= 0 and nodes < most_nodes and best > enough:
        if stack.position[depth] < 0:
            for t in range(technologies):
                stack.bounds[depth, t] = preference[t] = np.inf
                if tree.cost[depth, t] <= stack.money[depth]:
                    stack.bounds[depth, t], slack = _score(tree, stack, depth, t, best, False)
                    preference[t] = stack.bounds[depth, t] - 1e-10 * np.tanh(
                        slack / tree.margin_unit
                    )  # among equals, the safest
                    nodes += 1
            stack.children[depth] = np.argsort(preference)
            stack.bounds[depth] = stack.bounds[depth][stack.children[depth]]
            stack.position[depth] = 0
        place = stack.position[depth]
        if place == technologies or stack.bounds[depth, place] >= best - 1e-9:
            depth -= 1
            continue
        stack.position[depth] += 1
        stack.path[depth] = stack.children[depth, place]
        if depth == sources - 1:
            best = stack.bounds[depth, place]
            stack.best_path[:] = stack.path
        else:
            _score(tree, stack, depth, stack.path[depth], np.inf, True)
            depth += 1
            stack.position[depth] = -1
    return depth, best, nodes


@njit(cache=True, error_model="numpy")
def _score(tree: _Tree, stack: _Stack, depth: int, technology: int, best: float, enter: bool) -> tuple[float, float]:
    """A lower bound on a child's total loss, and its mean margin. `enter` also sets up the next depth for it."""
    money = stack.money[depth] - tree.cost[depth, technology]
    tangents = tree.tangents[depth, int(min(money / tree.money_step[depth] + 0.500001, tree.tangents.shape[1] - 1))]
    margin, impact, gain = stack.margin[depth], tree.impact[depth], tree.gain[depth, technology]
    scenarios, lowest = len(tree.first) - 1, tree.boundaries[-1]
    loss, slack, survivors = stack.lost_count[depth] * tree.losses[-1], 0.0, 0
    lost = stack.lost_count[depth]
    for place in range(stack.alive_count[depth]):
        s = stack.alive[depth, place]
        worst = assured = np.inf
        for row in range(tree.first[s], tree.first[s + 1]):
            now = margin[row] + impact[row] * gain[tree.pollutant[row]]
            if enter:
                stack.margin[depth + 1, row] = now
                assured = min(assured, now - tree.setback[depth, row])
            worst = min(worst, now + tangents[row, 0] + tangents[row, 1] * money)
        missed = 0
        for boundary in tree.boundaries:
            missed += worst < boundary
        loss += tree.losses[missed]
        slack += worst if worst < np.inf else 0.0
        if loss >= best:
            break
        lost += worst < lowest
        if enter and worst >= lowest and assured < tree.boundaries[0]:
            stack.alive[depth + 1, survivors] = s
            survivors += 1
    if enter:
        stack.money[depth + 1], stack.alive_count[depth + 1], stack.lost_count[depth + 1] = money, survivors, lost
    return loss, slack / scenarios
