"""Depth-first branch and bound on the sources, with knapsack bounds.

It suits few sources or few technologies, and many scenarios. Each depth of the tree decides one
source's technology, the most influential source first. At a node, each row r of the relaxation
(see `relaxation.py`) has a margin from the decided sources, and the final margin lies between

    margin[r] + min_gain[r]    and    margin[r] + G[r](the budget that is left)

where G is the knapsack bound of `knapsack_bounds.py`. So a scenario constraint is

    lost    if the upper value is negative in any of its rows,
    met     if the lower value is negative in none,
    open    otherwise.

Only the open ones are looked at further down. The weight of the lost ones is a lower bound on the
loss, and a node is pruned when that passes the incumbent's cutoff.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Floats3D, Floats4D, Ints, Ints2D
from wqlab._core._jit import kernel, subroutine
from wqlab.allocation._search.incumbent import Incumbent
from wqlab.allocation._search.knapsack_bounds import INTERCEPT, SLOPE, tangent_table
from wqlab.allocation._search.relaxation import descending_order
from wqlab.optimizers.deadline import Deadline

_MAX_TANGENTS = 32  # for each depth and row, if the table then fits into this many bytes:
_MAX_TABLE_BYTES = 3e8
_BYTES_PER_TANGENT = 16

_TINY_BUDGET = 1e-300  # stands for none, since budgets are divided by their step
_HUGE_LOSS = 1e300  # stands for no cutoff, so that a child over the budget (inf) is still pruned
_MARGIN_TIE_BREAK = 1e-10  # far below any difference between two losses
_ROUND_HALF_UP = 0.500001  # a little over a half, so that rounding error decides no tie
_UNSCORED = -1

# Work is counted in checks of a constraint, as tuned; see `exact.py` for the unit of work.
_CHECKS_PER_CHILD = 60  # what a call of `_score_child` costs by itself
_CHECKS_PER_WORK = 150
_WORK_PER_PLAN = 50
_MAX_WORK_PER_CALL = 2e4  # the kernel returns this often, so that the deadline is checked


class _SourceTree(NamedTuple):
    """The relaxation, with its rows in the order of their constraints, and its sources by depth."""

    row_start: Ints  # [constraint + 1]: where each constraint's rows start
    loss_weight: Floats  # [constraint]
    coefficients: Floats3D  # [depth, pollutant, row]
    level: Floats3D  # [depth, technology, pollutant]
    cost: Floats2D  # [depth, technology], in the relaxation's unit; inf if over the budget
    tangents: Floats4D  # [depth, budget, row, INTERCEPT or SLOPE], for the sources below the depth
    budget_step: Floats  # [depth]: between the budgets of `tangents`
    min_gain: Floats2D  # [depth, row]: the least that the sources below the depth add


class _SourceStack(NamedTuple):
    """The nodes on the current path. At each depth, that depth's source is not yet decided."""

    margin: Floats2D  # [depth, row], from the sources above; kept up only for open constraints
    spent: Floats  # [depth]
    lost_weight: Floats  # [depth]
    open_constraints: Ints2D  # [depth, position]: the first `open_count` are in use
    open_count: Ints  # [depth]
    children: Ints2D  # [depth, position]: the technologies, from the most promising down
    child_bounds: Floats2D  # [depth, position]: their lower bounds on the loss
    next_child: Ints  # [depth]: a position, or `_UNSCORED`
    path: Ints  # [depth]: the technology that is being explored


class BySource:
    """The search, which can be paused and resumed. It offers its plans to the `incumbent`.

    It keeps the rows that the relaxation had when it was made, which are `row_count` in number.
    """

    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent = incumbent
        self.row_count = incumbent.row_count
        self.nodes = 0

        self._tree, source_at_depth = _build_tree(incumbent)
        self._depth_of_source = np.argsort(source_at_depth)
        self._stack = _root_stack(incumbent)
        self._depth = 0

    @property
    def is_done(self) -> bool:
        """Whether the whole tree has been explored or pruned."""
        return self._depth < 0

    @property
    def bound(self) -> float:
        """A lower bound on the optimum. Of the cost, nothing is known until the search ends."""
        if self.is_done:
            return self.incumbent.value
        if self.incumbent.minimizes_cost or not self.nodes:
            return 0.0

        bound = self.incumbent.value
        for depth in range(self._depth + 1):
            first_waiting = self._stack.next_child[depth]
            if first_waiting == _UNSCORED:
                continue
            if depth == self._depth - 1:  # the current node, whose children may have no bounds yet
                first_waiting -= 1
            bound = min(bound, self._stack.child_bounds[depth, first_waiting:].min(initial=np.inf))
        return bound

    def run(self, work: float, deadline: Deadline) -> None:
        """Search on, for this much more work."""
        incumbent = self.incumbent
        while work > 0 and not self.is_done and not deadline.passed:
            max_checks = min(work, _MAX_WORK_PER_CALL) * _CHECKS_PER_WORK
            self._depth, is_at_plan, nodes, checks = _search_depth_first(
                self._tree,
                self._stack,
                self._depth,
                incumbent.cost_cutoff,
                incumbent.loss_cutoff,
                max_checks,
            )
            self.nodes += nodes
            work -= checks / _CHECKS_PER_WORK

            if is_at_plan:
                incumbent.offer(self._stack.path[self._depth_of_source])
                work -= _WORK_PER_PLAN + incumbent.work_per_offer


def _build_tree(incumbent: Incumbent) -> tuple[_SourceTree, np.ndarray]:
    """Return the tree's tables, and the source that each depth decides."""
    lp = incumbent.relaxation.lp
    constraints = incumbent.relaxation.constraints
    pollutant_count, source_count, _ = lp.level.shape
    row_count = incumbent.row_count

    # A source's influence is the most that it can change all the rows together.
    by_source = lp.weight[constraints.rows].reshape(row_count, pollutant_count, source_count).T
    highest_levels = lp.level.max(axis=2).T  # [source, pollutant]
    influence = (abs(by_source).sum(axis=2) * highest_levels).sum(axis=1)
    order = descending_order(influence)

    coefficients = np.ascontiguousarray(by_source[order])
    level = np.ascontiguousarray(lp.level.transpose(1, 2, 0)[order])
    cost = np.where(lp.cost <= incumbent.cost_cutoff, lp.cost, np.inf)[order]

    # The tangents of each depth span what the sources below it could spend.
    highest_cost = np.where(cost < np.inf, cost, 0).max(axis=1)
    spendable_below = highest_cost[::-1].cumsum()[::-1] - highest_cost
    budget_span = np.clip(spendable_below, _TINY_BUDGET, max(incumbent.cost_cutoff, _TINY_BUDGET))
    bytes_per_budget = _BYTES_PER_TANGENT * source_count * (1 + row_count)
    budget_count = int(np.clip(_MAX_TABLE_BYTES / bytes_per_budget, 2, _MAX_TANGENTS))
    budget_step = budget_span / (budget_count - 1)

    tangents, min_gain = tangent_table(coefficients, level, cost, budget_step, budget_count)
    tree = _SourceTree(
        row_start=constraints.row_start,
        loss_weight=constraints.loss_weight,
        coefficients=coefficients,
        level=level,
        cost=cost,
        tangents=tangents,
        budget_step=budget_step,
        min_gain=min_gain,
    )
    return tree, order


def _root_stack(incumbent: Incumbent) -> _SourceStack:
    """Return a stack with the root at depth 0. The deeper entries are written on the way down."""
    lp = incumbent.relaxation.lp
    constraints = incumbent.relaxation.constraints
    source_count, technology_count = lp.cost.shape

    has_rows = np.diff(constraints.row_start) > 0
    open_constraints = np.flatnonzero((constraints.loss_weight > 0) & has_rows)
    return _SourceStack(
        margin=np.tile(-lp.rhs[constraints.rows], (source_count, 1)),
        spent=np.zeros(source_count),
        lost_weight=np.zeros(source_count),
        open_constraints=np.tile(open_constraints, (source_count, 1)),
        open_count=np.full(source_count, len(open_constraints)),
        children=np.zeros((source_count, technology_count), np.int64),
        child_bounds=np.zeros((source_count, technology_count)),
        next_child=np.full(source_count, _UNSCORED),
        path=np.zeros(source_count, np.int64),
    )


@kernel
def _search_depth_first(
    tree: _SourceTree,
    stack: _SourceStack,
    depth: int,
    cost_cutoff: float,
    loss_cutoff: float,
    max_checks: float,
) -> tuple[int, bool, int, int]:
    """Search on from `depth`, until a plan is within both cutoffs or `max_checks` are done.

    `tree` is read, and `stack` is updated. At every return the stack describes the path down to the
    returned depth, so that another call, even with tighter cutoffs, goes on from there.

    Returns that depth (-1 once the tree is exhausted), whether `stack.path` is such a plan, and the
    numbers of nodes scored and of checks done.
    """
    source_count, technology_count = tree.cost.shape
    max_bound = min(loss_cutoff, _HUGE_LOSS)
    sort_keys = np.empty(technology_count)
    nodes = 0
    checks = 0

    while depth >= 0 and checks < max_checks:
        if stack.next_child[depth] == _UNSCORED:
            checks += _sort_children(tree, stack, depth, cost_cutoff, loss_cutoff, sort_keys)
            nodes += technology_count
            stack.next_child[depth] = 0

        # The children are sorted, so once one is pruned, the rest are too.
        position = stack.next_child[depth]
        if position == technology_count or stack.child_bounds[depth, position] > max_bound:
            depth -= 1
            continue

        stack.next_child[depth] += 1
        technology = stack.children[depth, position]
        stack.path[depth] = technology

        # Its bound is computed again, since the cutoffs may have fallen since it was sorted.
        has_depth_below = depth < source_count - 1
        bound, _, child_checks = _score_child(
            tree, stack, depth, technology, cost_cutoff, loss_cutoff, has_depth_below
        )
        checks += child_checks
        if bound <= max_bound:
            if not has_depth_below:
                return depth, True, nodes, checks
            depth += 1
            stack.next_child[depth] = _UNSCORED
    return depth, False, nodes, checks


@subroutine(forceinline=True, _nrt=False)
def _sort_children(
    tree: _SourceTree,
    stack: _SourceStack,
    depth: int,
    cost_cutoff: float,
    loss_cutoff: float,
    sort_keys: np.ndarray,
) -> int:
    """Score each child, and insert it into the stack by its bound. Return the checks done.

    Of children with equal bounds, the one with the larger margins comes first.
    """
    checks = 0
    for technology in range(len(sort_keys)):
        bound, mean_margin, child_checks = _score_child(
            tree, stack, depth, technology, cost_cutoff, loss_cutoff, False
        )
        checks += child_checks + _CHECKS_PER_CHILD
        key = bound - _MARGIN_TIE_BREAK * np.tanh(mean_margin)

        position = technology
        while position > 0 and sort_keys[position - 1] > key:
            sort_keys[position] = sort_keys[position - 1]
            stack.child_bounds[depth, position] = stack.child_bounds[depth, position - 1]
            stack.children[depth, position] = stack.children[depth, position - 1]
            position -= 1
        sort_keys[position] = key
        stack.child_bounds[depth, position] = bound
        stack.children[depth, position] = technology
    return checks


@subroutine(_nrt=False)
def _score_child(
    tree: _SourceTree,
    stack: _SourceStack,
    depth: int,
    technology: int,
    cost_cutoff: float,
    loss_cutoff: float,
    push: bool,
) -> tuple[float, float, int]:
    """Return a child's lower bound on the loss, its mean best margin, and the checks done.

    It stops early once the bound passes the cutoff. With `push`, the child's state is also written
    into the stack at the next depth.
    """
    spent = stack.spent[depth] + tree.cost[depth, technology]
    if spent > cost_cutoff:
        return np.inf, 0.0, 0

    # Any tangent is a valid bound, and the one at the nearest tabulated budget is a close one.
    budget_left = cost_cutoff - spent
    steps_left = budget_left / tree.budget_step[depth]
    nearest = int(min(steps_left + _ROUND_HALF_UP, tree.tangents.shape[1] - 1))
    tangents = tree.tangents[depth, nearest]
    coefficients = tree.coefficients[depth]
    level = tree.level[depth, technology]

    lost_weight = stack.lost_weight[depth]
    margin_sum = 0.0
    open_count = 0
    for position in range(stack.open_count[depth]):
        k = stack.open_constraints[depth, position]

        # The range within which the constraint's smallest margin will end.
        at_best = np.inf
        at_worst = np.inf
        for row in range(tree.row_start[k], tree.row_start[k + 1]):
            margin = stack.margin[depth, row]
            for p in range(len(level)):
                margin += coefficients[p, row] * level[p]
            if push:
                stack.margin[depth + 1, row] = margin
                at_worst = min(at_worst, margin + tree.min_gain[depth, row])
            upper = margin + tangents[row, INTERCEPT] + tangents[row, SLOPE] * budget_left
            at_best = min(at_best, upper)

        margin_sum += at_best
        if at_best < 0:
            lost_weight += tree.loss_weight[k]
            if lost_weight > loss_cutoff:
                return lost_weight, 0.0, position
        elif push and at_worst < 0:
            stack.open_constraints[depth + 1, open_count] = k
            open_count += 1

    if push:
        stack.spent[depth + 1] = spent
        stack.lost_weight[depth + 1] = lost_weight
        stack.open_count[depth + 1] = open_count
    return lost_weight, margin_sum / len(tree.loss_weight), stack.open_count[depth]
