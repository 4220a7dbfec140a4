"""Depth-first branch and bound on the sources. It suits few sources or few technologies, and many scenarios.

Sources are decided one by one. At each point of each scenario, the undecided sources can add no more than a continuous
knapsack with the money that is left. That is concave in the money, so a table of its tangents bounds it in one
look-up. A target that cannot be met even so is lost, and one that is met whatever follows is safe. Neither is looked
at again further down.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Floats3D, Floats4D, Ints, Ints2D
from wqlab._core._jit import kernel, subroutine
from wqlab.allocation._search.incumbent import Incumbent
from wqlab.optimizers.deadline import Deadline

_TANGENTS, _TANGENT_BYTES = 32, 3e8
_ROWS_PER_CALL = 60  # what a call of `_score` costs by itself
_ROWS_PER_WORK, _WORK_PER_CALL = 150, 2e4


class _Tree(NamedTuple):
    """The relaxation, with rows in the order of their targets, and sources in the order in which they are decided."""

    first: Ints
    stake: Floats
    weight: Floats3D  # [depth, pollutant, row]
    level: Floats3D  # [depth, technology, pollutant]
    cost: Floats2D  # [depth, technology]
    tangents: (
        Floats4D  # [depth, money step, row, (intercept, slope)], for the sources after that depth
    )
    money_step: Floats  # [depth]
    assured: Floats2D  # [depth, row]: the least that the sources after that depth give


class _Stack(NamedTuple):
    """For each depth: the state before its decision, and its children from the most promising down."""

    margin: Floats2D  # [depth, row]
    spent: Floats
    lost: Floats
    alive: Ints2D  # [depth, target]
    alive_count: Ints
    children: Ints2D
    bounds: Floats2D
    position: Ints  # the next child; -1 before they are scored
    path: Ints


class BySource:
    def __init__(self, best: Incumbent) -> None:
        lp, targets = best.relaxed.lp, best.relaxed.targets
        (pollutants, sources, technologies), rows = lp.level.shape, best.rows
        weight = lp.weight[targets.rows].reshape(rows, pollutants, sources).T
        influence = (abs(weight).sum(axis=2) * lp.level.max(axis=2).T).sum(axis=1)
        order = np.argsort(-influence.astype(np.float32), kind="stable")
        weight, level = (
            np.ascontiguousarray(weight[order]),
            np.ascontiguousarray(lp.level.transpose(1, 2, 0)[order]),
        )
        cost = np.where(lp.cost <= best.money, lp.cost, np.inf)[order]
        dearest = np.where(cost < np.inf, cost, 0).max(axis=1)
        count = int(np.clip(_TANGENT_BYTES / (16 * sources * (1 + rows)), 2, _TANGENTS))
        money_step = np.clip(
            dearest[::-1].cumsum()[::-1] - dearest, 1e-300, max(best.money, 1e-300)
        ) / (count - 1)
        tangents, assured = _tangents(weight, level, cost, money_step, count)
        self.tree = _Tree(
            targets.first, targets.stake, weight, level, cost, tangents, money_step, assured
        )
        alive = np.flatnonzero((targets.stake > 0) & (np.diff(targets.first) > 0))
        self.stack = _Stack(
            margin=np.tile(-lp.rhs[targets.rows], (sources, 1)),
            spent=np.zeros(sources),
            lost=np.zeros(sources),
            alive=np.tile(alive, (sources, 1)),
            alive_count=np.full(sources, len(alive)),
            children=np.zeros((sources, technologies), np.int64),
            bounds=np.zeros((sources, technologies)),
            position=np.full(sources, -1),
            path=np.zeros(sources, np.int64),
        )
        self.best, self.rows, self.place, self.depth, self.nodes = (
            best,
            rows,
            np.argsort(order),
            0,
            0,
        )

    @property
    def is_done(self) -> bool:
        return self.depth < 0

    @property
    def bound(self) -> float:
        """On the incumbent's value. It learns nothing of the cost until it ends."""
        stack = self.stack
        if self.is_done or self.best.is_by_cost or not self.nodes:
            return self.best.value if self.is_done else 0.0
        is_scored = stack.position[: self.depth + 1] >= 0
        waiting = [
            stack.bounds[d, stack.position[d] - (d == self.depth - 1) :]
            for d in np.flatnonzero(is_scored)
        ]
        return min([self.best.value, *(values.min(initial=np.inf) for values in waiting)])

    def run(self, work: float, deadline: Deadline) -> None:
        while work > 0 and not self.is_done and not deadline.passed:
            most_rows = min(work, _WORK_PER_CALL) * _ROWS_PER_WORK
            self.depth, is_plan, nodes, rows = _descend(
                self.tree, self.stack, self.depth, self.best.money, self.best.spare, most_rows
            )
            self.nodes, work = self.nodes + nodes, work - rows / _ROWS_PER_WORK
            if is_plan:
                self.best.offer(self.stack.path[self.place])
                work -= 50 + self.best.problem.response.effect.size / 2000


@kernel
def _tangents(
    weight: Floats3D, level: Floats3D, cost: Floats2D, money_step: Floats, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, each source's steps follow the upper hull of its gains against its costs."""
    sources, technologies = cost.shape
    table, assured = (
        np.zeros((sources, count, weight.shape[2], 2)),
        np.zeros((sources, weight.shape[2])),
    )
    gain, free, steps = (
        np.empty(technologies),
        np.zeros(sources),
        np.empty((3, cost.size)),
    )  # depth, cost, rate
    for row in range(weight.shape[2]):
        found = 0
        for depth in range(sources - 1, 0, -1):
            here, least = -1, np.inf
            for t in range(technologies):
                gain[t] = 0
                for p in range(weight.shape[1]):
                    gain[t] += weight[depth, p, row] * level[depth, t, p]
                least = min(least, gain[t])
                if cost[depth, t] == 0 and (here < 0 or gain[t] > gain[here]):
                    here = t
            free[depth - 1], assured[depth - 1, row] = (
                free[depth] + gain[here],
                assured[depth, row] + least,
            )
            while True:
                there, rate = -1, 0.0
                for t in range(technologies):
                    dearer = cost[depth, t] - cost[depth, here]
                    if dearer > 0 and gain[t] - gain[here] > rate * dearer:
                        there, rate = t, (gain[t] - gain[here]) / dearer
                if there < 0:
                    break
                steps[0, found], steps[1, found], steps[2, found] = (
                    depth,
                    cost[depth, there] - cost[depth, here],
                    -rate,
                )
                here, found = there, found + 1
        best_first = np.argsort(steps[2, :found])
        for depth in range(sources):
            spent, gained, place = 0.0, free[depth], 0
            for k in best_first:
                if steps[0, k] > depth:
                    dearer, rate = steps[1, k], -steps[2, k]
                    while place < count and place * money_step[depth] < (spent + dearer) * (
                        1 - 1e-12
                    ):
                        table[depth, place, row, 0], table[depth, place, row, 1] = (
                            gained - rate * spent,
                            rate,
                        )
                        place += 1
                    spent, gained = spent + dearer, gained + rate * dearer
            for rest in range(place, count):
                table[depth, rest, row, 0] = gained
    return table, assured


@kernel
def _descend(
    tree: _Tree, stack: _Stack, depth: int, money: float, spare: float, most_rows: float
) -> tuple[int, bool, int, int]:
    """Search on for a while. Returns the depth (-1 at the end), whether the path is a plan, and the work done."""
    sources, technologies = tree.cost.shape
    preference = np.empty(technologies)
    nodes = rows = 0
    while depth >= 0 and rows < most_rows:
        if stack.position[depth] < 0:
            for t in range(technologies):
                loss, slack, seen = _score(tree, stack, depth, t, money, spare, False)
                nodes, rows, place = nodes + 1, rows + seen + _ROWS_PER_CALL, t
                own = loss - 1e-10 * np.tanh(slack)  # among equals, the safest
                while place and preference[place - 1] > own:
                    preference[place] = preference[place - 1]
                    stack.bounds[depth, place] = stack.bounds[depth, place - 1]
                    stack.children[depth, place] = stack.children[depth, place - 1]
                    place -= 1
                preference[place], stack.bounds[depth, place], stack.children[depth, place] = (
                    own,
                    loss,
                    t,
                )
            stack.position[depth] = 0
        place = stack.position[depth]
        if place == technologies or stack.bounds[depth, place] > min(spare, 1e300):
            depth -= 1
            continue
        stack.position[depth] += 1
        stack.path[depth] = stack.children[depth, place]
        loss, _, seen = _score(
            tree, stack, depth, stack.path[depth], money, spare, depth < sources - 1
        )
        rows += seen
        if loss <= min(spare, 1e300):  # it may not be, if a better plan has been found since
            if depth == sources - 1:
                return depth, True, nodes, rows
            depth += 1
            stack.position[depth] = -1
    return depth, False, nodes, rows


@subroutine(_nrt=False)
def _score(
    tree: _Tree, stack: _Stack, depth: int, technology: int, money: float, spare: float, enter: bool
) -> tuple[float, float, int]:
    """A lower bound on a child's loss, its mean margin, and the targets seen. `enter` sets up the next depth for it."""
    spent = stack.spent[depth] + tree.cost[depth, technology]
    if spent > money:
        return np.inf, 0.0, 0
    left, weight, level = money - spent, tree.weight[depth], tree.level[depth, technology]
    tangents = tree.tangents[
        depth, int(min(left / tree.money_step[depth] + 0.500001, tree.tangents.shape[1] - 1))
    ]
    lost, slack, survivors = stack.lost[depth], 0.0, 0
    for place in range(stack.alive_count[depth]):
        k = stack.alive[depth, place]
        worst = assured = np.inf
        for row in range(tree.first[k], tree.first[k + 1]):
            now = stack.margin[depth, row]
            for p in range(len(level)):
                now += weight[p, row] * level[p]
            if enter:
                stack.margin[depth + 1, row] = now
                assured = min(assured, now + tree.assured[depth, row])
            worst = min(worst, now + tangents[row, 0] + tangents[row, 1] * left)
        slack += worst
        if worst < 0:
            lost += tree.stake[k]
            if lost > spare:
                return lost, 0.0, place
        elif enter and assured < 0:
            stack.alive[depth + 1, survivors] = k
            survivors += 1
    if enter:
        stack.spent[depth + 1], stack.lost[depth + 1], stack.alive_count[depth + 1] = (
            spent,
            lost,
            survivors,
        )
    return lost, slack / len(tree.stake), stack.alive_count[depth]
