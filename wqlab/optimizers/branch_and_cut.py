"""Branch and cut for  min prices . s + sum of Q_g(s),  with binary s and each Q_g convex and known through cuts.

It is the L-shaped method with three changes: one cut for each group g instead of one in all, cuts at fractional
points too, and one search tree in place of a new integer master for each cut. The LP stays loaded in HiGHS.
"""

import heapq
import itertools
from collections.abc import Callable

import highspy
import numpy as np
from scipy import sparse

from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.selection import TOLERANCE, Search, Selection

Cuts = tuple[np.ndarray, np.ndarray]  # Q_g(s) >= constants[g] - slopes[g] . s
_LIMITS = 2  # the rows before the cuts: the count and the budget
_STALL = 0.03  # branch once a round of cuts closes less than this share of the gap


def branch_and_cut(
    selection: Selection,
    cuts_at: Callable[[np.ndarray], Cuts | None],
    cost_of: Callable[[list[int]], float],
    start: list[int],
    floors: np.ndarray,
    deadline: Deadline,
) -> Search:
    """`floors` are the least values of the Q_g. `cuts_at` may give up, with None, when the deadline passes."""
    costs = {tuple(sorted(start)): cost_of(start)}
    upper = min(costs.values())
    scale = (abs(upper) or 1) / 1000  # keeps HiGHS's tolerances far below the costs that matter
    slack = TOLERANCE * 1000 * scale
    relaxation = _Relaxation(selection, floors, scale)
    order = itertools.count(1)
    least = floors.sum() + selection.charges[selection.fixed].sum()
    nodes: list[tuple[float, int, dict[int, int]]] = [(least, 0, {})]
    trace = []

    while nodes and nodes[0][0] < upper - slack and not deadline.passed:
        bound, _, decided = heapq.heappop(nodes)
        relaxation.restrict(decided)
        while True:
            if (solution := relaxation.solve(deadline)) is None:
                heapq.heappush(nodes, (bound, next(order), decided))
                break
            value, s, theta = solution
            gain, bound = value - bound, max(bound, value)
            if bound >= upper - slack:
                break
            if (rounded := _rounded(selection, s)) not in costs:
                costs[rounded] = cost_of(list(rounded))
                upper = min(upper, costs[rounded])
            if (cuts := cuts_at(s)) is None:
                continue
            added = relaxation.add_violated(cuts, s, theta)
            doubt = np.minimum(s, 1 - s)
            stalled = 0 < gain < _STALL * (upper - bound) * (1 if decided else 0.2)
            if doubt.max() > 1e-6 and (stalled or not added):
                k = int(np.argmax(doubt * (doubt > 1e-6) * (1e-9 + cuts[1].sum(axis=0))))
                for child in (decided | {k: 1}, decided | {k: 0}):
                    if selection.allows(selection.fixed + [item for item, side in child.items() if side]):
                        heapq.heappush(nodes, (bound, next(order), child))
                break
            if not added:
                break
        trace.append((min(upper, nodes[0][0] if nodes else upper), upper))
    best = min(costs, key=costs.__getitem__)
    return Search(list(best), upper, min(upper, nodes[0][0] if nodes else upper), trace)


def _rounded(selection: Selection, s: np.ndarray) -> tuple[int, ...]:
    chosen = list(selection.fixed)
    for k in np.argsort(-s, kind="stable")[: (s > 0.3).sum()].tolist():
        if k not in chosen and selection.allows([*chosen, k]):
            chosen.append(k)
    return tuple(sorted(chosen))


class _Relaxation:
    """The master LP. Its columns are s, then a theta for each group."""

    def __init__(self, selection: Selection, floors: np.ndarray, scale: float) -> None:
        self.scale, self.items, self.groups = scale, len(selection.prices), len(floors)
        self.low, self.high = selection.mask(selection.fixed), selection.mask(selection.fixed + selection.free)
        self.columns = np.arange(self.items, dtype=np.int32)
        self.highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        size = self.items + self.groups
        highs.addVars(size, np.append(self.low, floors / scale), np.append(self.high, np.full(self.groups, np.inf)))
        costs = np.append(selection.charges / scale, np.ones(self.groups))
        highs.changeColsCost(size, np.arange(size, dtype=np.int32), costs)
        highs.addRow(0, selection.most, self.items, self.columns, np.ones(self.items))
        dearest = selection.prices.max() or 1
        spendable = np.inf if selection.budget is None else selection.budget / dearest
        highs.addRow(0, spendable, self.items, self.columns, selection.prices / dearest)
        self.idle = np.zeros(0, dtype=int)  # for how many solves each cut has been slack

    def restrict(self, decided: dict[int, int]) -> None:
        low, high = self.low.copy(), self.high.copy()
        low[list(decided)] = high[list(decided)] = list(decided.values())
        self.highs.changeColsBounds(self.items, self.columns, low, high)

    def solve(self, deadline: Deadline) -> tuple[float, np.ndarray, np.ndarray] | None:
        """None when the deadline stops it."""
        highs = self.highs
        for _ in range(2):
            if deadline.passed:
                return None
            highs.setOptionValue("time_limit", highs.getRunTime() + min(deadline.left, 1e9))
            highs.run()
            if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
                return None
            if status == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                self.idle = np.where(np.array(solution.row_dual[_LIMITS:]) == 0, self.idle + 1, 0)
                values = np.array(solution.col_value)
                s = np.clip(values[: self.items], 0, 1).round(9)
                return highs.getObjectiveValue() * self.scale, s, values[self.items :] * self.scale
            highs.clearSolver()  # a warm start can go astray numerically
        raise RuntimeError(f"HiGHS could not solve the master problem: {status}.")

    def add_violated(self, cuts: Cuts, s: np.ndarray, theta: np.ndarray) -> int:
        constants, slopes = cuts
        noise = 2e-7 * self.scale + 1e-9 * (abs(slopes) @ (s > 0))  # HiGHS's tolerance, and the rounding of s
        violated = np.flatnonzero(constants - slopes @ s - theta > noise)
        if len(stale := np.flatnonzero(self.idle > 20)) > self.groups:
            self.highs.deleteRows(len(stale), (stale + _LIMITS).astype(np.int32))
            self.idle = np.delete(self.idle, stale)
        own_theta = sparse.eye_array(self.groups, format="csr")[violated]
        rows = sparse.hstack([sparse.csr_array(slopes[violated] / self.scale), own_theta], format="csr")
        low, high = constants[violated] / self.scale, np.full(len(violated), np.inf)
        self.highs.addRows(len(violated), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self.idle = np.append(self.idle, np.zeros(len(violated), dtype=int))
        return len(violated)
