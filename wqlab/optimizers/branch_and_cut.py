"""Branch and cut for  min prices . s + sum of Q_g(s),  with binary s and each Q_g convex and known through cuts.

It is the L-shaped method with three changes: one cut for each group g instead of one in all, cuts at fractional
points too, and one search tree in place of a new integer master for each cut. The LP stays loaded in HiGHS.
"""

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import quiet_highs
from wqlab.optimizers.selection import Row, Search, Selection
from wqlab.optimizers.tolerance import SEARCH_GAP, SOLVER_SIZE

Cuts = tuple[np.ndarray, np.ndarray]  # Q_g(s) >= constants[g] - slopes[g] . s
_STALL = 0.03  # branch once a round of cuts closes less than this share of the gap
_RESCALE = 5  # start afresh, in a finer unit, when the cost at stake has fallen by this factor
_NOISE = 1e-13  # of a sum of costs


class Part(NamedTuple):
    """Some groups: their cuts at a point, and their least values."""

    cuts_at: Callable[[np.ndarray], Cuts]
    floors: np.ndarray


def branch_and_cut(
    selection: Selection,
    cuts_at: Callable[[np.ndarray], Cuts | None],
    cost_of: Callable[[list[int]], float],
    start: list[int],
    floors: np.ndarray,
    deadline: Deadline,
    limits: Sequence[tuple[Part, float]] = (),
) -> Search:
    """`floors` are the least values of the Q_g. `cuts_at` may give up, with None, when the deadline passes.

    Each of `limits` is another such sum, and the most that it may be. `start` meets all. Past one, cost is infinite.
    """
    costs = {tuple(sorted(start)): cost_of(start)}
    upper = min(costs.values())
    least = floors.sum() + selection.charges[selection.fixed].sum()
    at_stake = (
        upper - least
    )  # tolerances follow this, so a cost that no design avoids blurs nothing
    slack = max(SEARCH_GAP * at_stake, _NOISE * abs(upper))
    if at_stake <= slack:
        return Search(sorted(start), upper, upper)
    relaxation = _Relaxation(selection, floors, at_stake, limits)
    order = itertools.count(1)
    nodes: list[tuple[float, int, dict[int, int]]] = [(least, 0, {})]
    trace = []

    while nodes and nodes[0][0] < upper - slack and not deadline.passed:
        if _RESCALE * (upper - least) < at_stake:
            return branch_and_cut(
                selection,
                cuts_at,
                cost_of,
                list(min(costs, key=costs.__getitem__)),
                floors,
                deadline,
                limits,
            )
        bound, _, decided = heapq.heappop(nodes)
        chosen = selection.fixed + [item for item, side in decided.items() if side]
        undecided = (
            selection.mask(selection.free)
            * selection.affordable(chosen)
            * (1 - selection.mask(list(decided)))
        )
        relaxation.restrict(selection.mask(chosen), undecided)
        promise = None  # of each item to split on, if the node's bound does not close it
        while True:
            if (solution := relaxation.solve(deadline)) is None:
                costs[tuple(sorted(chosen))] = cost_of(chosen)
                upper, promise = min(costs.values()), undecided
                break
            excess, s = solution
            gain, bound = least + excess - bound, max(bound, least + excess)
            if bound >= upper - slack:
                break
            if not selection.allows(picked := np.flatnonzero(s > 1 - 1e-4).tolist()):
                relaxation.add_limits(selection.rows_against(picked))
                continue
            if (rounded := _rounded(selection, s)) not in costs:
                costs[rounded] = cost_of(list(rounded))
                upper = min(upper, costs[rounded])
            if bound >= upper - slack:
                break
            if (cuts := cuts_at(s)) is None:
                continue
            added = relaxation.add_violated([cuts, *(part.cuts_at(s) for part, _ in limits)])
            doubt, worth = np.minimum(s, 1 - s) * undecided, cuts[1].sum(axis=0)
            stalled = 0 < gain < _STALL * (upper - bound) * (1 if decided else 0.2)
            if not added or (stalled and doubt.max() > 1e-6):
                promise = (doubt if doubt.any() else undecided + s * undecided) * (
                    1e-9 + worth / (worth.max() or 1)
                )
                break
        if promise is not None and promise.any() and len(chosen) < selection.most:
            k = int(np.argmax(promise))
            for side in (1, 0) if selection.allows([*chosen, k]) else (0,):
                heapq.heappush(nodes, (bound, next(order), decided | {k: side}))
        trace.append((min(upper, nodes[0][0] if nodes else upper), upper))
    lower = nodes[0][0] if nodes else upper
    return Search(
        list(min(costs, key=costs.__getitem__)),
        upper,
        upper if lower >= upper - slack else lower,
        trace,
    )


def _rounded(selection: Selection, s: np.ndarray) -> tuple[int, ...]:
    chosen = list(selection.fixed)
    for k in np.argsort(-s, kind="stable")[: (s > 0.3).sum()].tolist():
        if k not in chosen and selection.allows([*chosen, k]):
            chosen.append(k)
    return tuple(sorted(chosen))


class _Relaxation:
    """The master LP. Its columns are s, then each group's theta above its floor.

    A design that costs more than twice what is at stake has lost anyway, so no coefficient exceeds that.
    """

    def __init__(
        self,
        selection: Selection,
        floors: np.ndarray,
        at_stake: float,
        limits: Sequence[tuple[Part, float]],
    ) -> None:
        rooms = [max(most - part.floors.sum(), 1e-9 * abs(most), 1e-30) for part, most in limits]
        sizes = [len(floors), *(len(part.floors) for part, _ in limits)]
        self.floors = np.concatenate([floors, *(part.floors for part, _ in limits)])
        owner = np.repeat(np.arange(len(sizes)), sizes)
        self.unit, self.units = (
            at_stake / SOLVER_SIZE,
            np.array([at_stake, *rooms])[owner] / SOLVER_SIZE,
        )
        self.items, self.groups, self.first_cut = len(selection.prices), len(owner), 2 + len(limits)
        self.columns = np.arange(self.items, dtype=np.int32)
        self.highs = highs = quiet_highs(presolve="off")
        size = self.items + self.groups
        highs.addVars(size, np.zeros(size), np.full(size, np.inf))
        charges = np.minimum(selection.charges * selection.mask(selection.free), 2 * at_stake)
        highs.changeColsCost(
            size, np.arange(size, dtype=np.int32), np.append(charges / self.unit, owner == 0)
        )
        for coefficients, limit in ((np.ones(self.items), selection.most), selection.budget_row):
            highs.addRow(-np.inf, limit, self.items, self.columns, coefficients)
        for k in range(1, len(sizes)):
            own = (self.items + np.flatnonzero(owner == k)).astype(np.int32)
            highs.addRow(-np.inf, SOLVER_SIZE * (1 + 1e-9), len(own), own, np.ones(len(own)))
        self.idle = np.zeros(0, dtype=int)  # for how many solves each cut has been slack

    def restrict(self, chosen: np.ndarray, undecided: np.ndarray) -> None:
        self.highs.changeColsBounds(self.items, self.columns, chosen, chosen + undecided)

    def solve(self, deadline: Deadline) -> tuple[float, np.ndarray] | None:
        """The cost above the least, and s. None when the deadline stops it, or HiGHS fails."""
        highs = self.highs
        for is_cold in (False, True):
            if deadline.passed:
                return None
            highs.setOptionValue("time_limit", highs.getRunTime() + min(deadline.left, 1e9))
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                self.idle = np.where(
                    np.array(solution.row_dual[self.first_cut :]) == 0, self.idle + 1, 0
                )
                self.s, self.theta = np.split(np.array(solution.col_value), [self.items])
                return highs.getObjectiveValue() * self.unit, np.clip(self.s, 0, 1).round(9)
            if (
                self.first_cut > 2
                and is_cold
                and highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
            ):
                return np.inf, np.zeros(self.items)
            highs.clearSolver()  # a warm start can go astray numerically
        return None

    def add_limits(self, rows: list[Row]) -> None:
        for coefficients, limit in rows:
            self.highs.addRow(-np.inf, limit, self.items, self.columns, coefficients)
        self.idle = np.pad(self.idle, (0, len(rows)))

    def add_violated(self, parts: list[Cuts]) -> int:
        constants, slopes = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        constants = np.clip(constants - self.floors, 0, 2 * SOLVER_SIZE * self.units)
        slopes = np.minimum(
            slopes, constants[:, None]
        )  # one binary s can take theta no lower than its floor
        noise = (
            2e-7 * self.units + 1e-11 * constants
        )  # HiGHS's tolerance, which also grows with the row
        violated = np.flatnonzero(constants - slopes @ self.s - self.units * self.theta > noise)
        if len(stale := np.flatnonzero(self.idle > 20)) > self.groups:
            self.highs.deleteRows(len(stale), (stale + self.first_cut).astype(np.int32))
            self.idle = np.delete(self.idle, stale)
        own_theta = sparse.eye_array(self.groups, format="csr")[violated]
        rows = sparse.hstack(
            [sparse.csr_array(slopes[violated] / self.units[violated, None]), own_theta],
            format="csr",
        )
        low, high = constants[violated] / self.units[violated], np.full(len(violated), np.inf)
        self.highs.addRows(
            len(violated), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        self.idle = np.pad(self.idle, (0, len(violated)))
        return len(violated)
