"""Branch and cut with Benders optimality cuts, also called branch-and-Benders-cut.

It solves

    minimise  prices · s + Σ_g Q_g(s)    over the binary s that a `Selection` allows

The cost is split into groups g, such as groups of scenarios. Each Q_g is convex on 0 ≤ s ≤ 1, and
is known only through its cuts,

    Q_g(s) ≥ constants[g] − slopes[g] · s,    with slopes ≥ 0

The master LP (`benders_master.py`) relaxes s to 0 ≤ s ≤ 1, and puts a variable θ_g above the cuts
in place of each Q_g. The search takes the open node of the tree with the lowest bound, and:

1. solves the master LP with that node's items fixed, which bounds every design below the node;
2. rounds the solution to a design, which may become the incumbent, the best design so far;
3. adds the cuts that the solution violates and returns to step 1, until the bound stalls;
4. branches on one item, unless the bound has reached the incumbent's cost.

This is the L-shaped method (`l_shaped.py`) with three changes: one cut for each group instead of
one in all (the multicut method of Birge and Louveaux 1988), cuts at fractional points too, and one
search tree in place of a new integer master for each cut.
"""

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wqlab.optimizers.benders_master import GroupCuts, MasterLp, SideConstraint
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import ObjectiveBounds, Selection, SelectionResult
from wqlab.optimizers.tolerance import SEARCH_GAP

_SUM_ROUNDING = 1e-13  # the relative error allowed in a sum of costs
_FRACTIONAL = 1e-6  # an s further than this from 0 and 1 is fractional
_NEARLY_ONE = 1 - 1e-4  # the LP has chosen an item whose s is above this
_MIN_SCORE_FACTOR = 1e-9  # lets the search branch on an item that no cut values

# These are tuned. They affect the speed, and not the optimum.
_STALL_SHARE = 0.03  # branch once a round of cuts closes less than this share of the gap
_ROOT_STALL_FACTOR = 0.2  # the root goes on cutting for longer
_ROUND_UP_ABOVE = 0.3  # rounding tries the items whose s is above this
_RESCALE_FACTOR = 5  # restart in a finer unit when the avoidable cost has fallen by this factor


def branch_and_cut(
    selection: Selection,
    *,
    cost_of: Callable[[list[int]], float],
    cuts_at: Callable[[np.ndarray], GroupCuts | None],
    floors: np.ndarray,
    start: list[int],
    deadline: Deadline,
    side_constraints: Sequence[SideConstraint] = (),
) -> SelectionResult:
    """Find the cheapest design, or the best one and a bound by the deadline.

    Parameters
    ----------
    selection : Selection
        The allowed designs, and the prices.
    cost_of : callable
        Returns a design's exact objective, or infinity if it breaks a side constraint.
    cuts_at : callable
        Returns each group's cut at a point s. It may return None once the deadline has passed.
    floors : ndarray
        The lowest value that each Q_g can take.
    start : list of int
        An allowed design, which meets the side constraints.
    deadline : Deadline
        When to stop.
    side_constraints : sequence of SideConstraint
        Limits on other sums of convex functions.
    """
    incumbent = _Incumbent(cost_of, start)

    # Tolerances follow the avoidable cost, so a large cost that no design avoids blurs nothing.
    unavoidable_cost = floors.sum() + selection.objective_prices[selection.fixed].sum()
    avoidable_cost = incumbent.cost - unavoidable_cost
    tolerance = max(SEARCH_GAP * avoidable_cost, _SUM_ROUNDING * abs(incumbent.cost))
    if avoidable_cost <= tolerance:
        return SelectionResult(incumbent.design, incumbent.cost, bound=incumbent.cost)

    master = MasterLp(selection, floors, avoidable_cost, side_constraints)
    tree = _BendersTree(selection, master, cuts_at, incumbent, unavoidable_cost, tolerance)
    while not tree.is_solved and not deadline.passed:
        if _RESCALE_FACTOR * (incumbent.cost - unavoidable_cost) < avoidable_cost:
            # The master's unit has become too coarse, so start again from the incumbent.
            return branch_and_cut(
                selection,
                cost_of=cost_of,
                cuts_at=cuts_at,
                floors=floors,
                start=incumbent.design,
                deadline=deadline,
                side_constraints=side_constraints,
            )
        tree.explore_best_node(deadline)
    return tree.result()


class _Incumbent:
    """The best design so far, and the cost of every design that has been evaluated."""

    def __init__(self, cost_of: Callable[[list[int]], float], start: list[int]) -> None:
        self._cost_of = cost_of
        self._costs: dict[tuple[int, ...], float] = {}
        self.cost = np.inf
        self.evaluate(start)

    @property
    def design(self) -> list[int]:
        return list(min(self._costs, key=self._costs.__getitem__))

    def has_evaluated(self, design: list[int]) -> bool:
        return tuple(sorted(design)) in self._costs

    def evaluate(self, design: list[int]) -> None:
        """Compute a design's cost, which makes it the incumbent if it is the lowest so far."""
        self._costs[tuple(sorted(design))] = self._cost_of(design)
        self.cost = min(self._costs.values())


class _OpenNode(NamedTuple):
    """A set of designs that is still to be searched. Nodes sort by bound, and then by age."""

    bound: float
    serial_number: int
    decisions: dict[int, bool]  # whether each item that was branched on is chosen


class _NodeOutcome(NamedTuple):
    """A node after its rounds of cuts."""

    bound: float
    branching_scores: np.ndarray | None  # [item], or None if the bound prunes the node


class _BendersTree:
    """The open nodes of a best-first search, which share one master LP and all of its cuts."""

    def __init__(
        self,
        selection: Selection,
        master: MasterLp,
        cuts_at: Callable[[np.ndarray], GroupCuts | None],
        incumbent: _Incumbent,
        unavoidable_cost: float,
        tolerance: float,
    ) -> None:
        self.selection = selection
        self.master = master
        self.cuts_at = cuts_at
        self.incumbent = incumbent
        self.unavoidable_cost = unavoidable_cost
        self.tolerance = tolerance

        self.serial_numbers = itertools.count()
        self.open_nodes = [_OpenNode(unavoidable_cost, next(self.serial_numbers), {})]  # a heap
        self.trace: list[ObjectiveBounds] = []

    @property
    def lower_bound(self) -> float:
        return self.open_nodes[0].bound if self.open_nodes else self.incumbent.cost

    @property
    def is_solved(self) -> bool:
        return not self._can_improve(self.lower_bound)

    def result(self) -> SelectionResult:
        cost = self.incumbent.cost
        bound = cost if self.is_solved else self.lower_bound
        return SelectionResult(self.incumbent.design, cost, bound, self.trace)

    def explore_best_node(self, deadline: Deadline) -> None:
        """Tighten the bound of the most promising node, and then prune it or branch on it."""
        selection = self.selection
        node = heapq.heappop(self.open_nodes)
        chosen = selection.fixed + [item for item, is_in in node.decisions.items() if is_in]
        bound, scores = self._cutting_planes(node, chosen, deadline)

        if scores is not None and scores.any() and len(chosen) < selection.max_items:
            item = int(np.argmax(scores))
            branches = (True, False) if selection.allows([*chosen, item]) else (False,)
            for is_in in branches:
                child = _OpenNode(bound, next(self.serial_numbers), node.decisions | {item: is_in})
                heapq.heappush(self.open_nodes, child)

        upper = self.incumbent.cost
        self.trace.append(ObjectiveBounds(min(upper, self.lower_bound), upper))

    def _cutting_planes(
        self, node: _OpenNode, chosen: list[int], deadline: Deadline
    ) -> _NodeOutcome:
        """Solve the node's LP and add cuts, until it is pruned or its bound stalls.

        `chosen` has the items that every design below the node must have.
        """
        selection = self.selection
        is_decided = selection.mask(list(node.decisions))
        undecided = selection.mask(selection.free) * selection.affordable(chosen) * (1 - is_decided)
        self.master.restrict(selection.mask(chosen), undecided)
        stall_factor = 1 if node.decisions else _ROOT_STALL_FACTOR

        bound = node.bound
        while True:
            solution = self.master.solve(deadline)
            if solution is None:  # with no LP, branching alone can still reach every design
                self.incumbent.evaluate(chosen)
                return _NodeOutcome(bound, undecided)

            s = solution.s
            lp_bound = self.unavoidable_cost + solution.avoidable_cost
            progress = lp_bound - bound
            bound = max(bound, lp_bound)
            if not self._can_improve(bound):
                return _NodeOutcome(bound, None)

            # The LP's tolerance may have let through items that are just over the budget.
            lp_design = np.flatnonzero(s > _NEARLY_ONE).tolist()
            if not selection.allows(lp_design):
                self.master.add_inequalities(selection.cover_cuts(lp_design))
                continue

            rounded = _round_to_design(selection, s)
            if not self.incumbent.has_evaluated(rounded):
                self.incumbent.evaluate(rounded)
            if not self._can_improve(bound):
                return _NodeOutcome(bound, None)

            cuts = self.cuts_at(s)
            if cuts is None:  # the deadline has passed, which the next solve will report
                continue
            n_added = self.master.add_violated_cuts(cuts, s)

            fractionality = np.minimum(s, 1 - s) * undecided
            gap = self.incumbent.cost - bound
            has_stalled = 0 < progress < _STALL_SHARE * gap * stall_factor
            if not n_added or (has_stalled and fractionality.max() > _FRACTIONAL):
                return _NodeOutcome(bound, _branching_scores(s, fractionality, undecided, cuts))

    def _can_improve(self, bound: float) -> bool:
        """Return whether a design with this lower bound could beat the incumbent."""
        return bound < self.incumbent.cost - self.tolerance


def _round_to_design(selection: Selection, s: np.ndarray) -> list[int]:
    """Take the items with the largest s, as far as the selection allows them."""
    largest_first = np.argsort(-s, kind="stable")
    n_candidates = (s > _ROUND_UP_ABOVE).sum()

    design = list(selection.fixed)
    for item in largest_first[:n_candidates].tolist():
        if item not in design and selection.allows([*design, item]):
            design.append(item)
    return sorted(design)


def _branching_scores(
    s: np.ndarray, fractionality: np.ndarray, undecided: np.ndarray, cuts: GroupCuts
) -> np.ndarray:
    """Score each undecided item by how fractional it is, times how much the cuts say it saves.

    If none is fractional, the items that the LP chose count twice as much as the others.
    """
    priority = fractionality if fractionality.any() else undecided + s * undecided
    savings = cuts.slopes.sum(axis=0)
    return priority * (_MIN_SCORE_FACTOR + savings / (savings.max() or 1))
