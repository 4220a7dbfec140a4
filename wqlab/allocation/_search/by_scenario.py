"""LP-based branch and bound on the scenarios: which of them to meet, and which to give up.

It suits many sources, whose levels are then nearly continuous. A node *enforces* some scenario
constraints (see `relaxation.py`) and *drops* others. That gives it two lower bounds:

    cost ≥ the least cost of a mixture of technologies that meets the enforced constraints
    loss ≥ Σ the weights of the dropped constraints

A node is pruned when either passes the incumbent's cutoff. Otherwise its cheapest mixture violates
some open constraints. With these in order c₁, ..., cₙ, from the most expensive to enforce, it has
n + 1 children:

    child k        drops c₁, ..., cₖ₋₁, and enforces cₖ
    child n + 1    drops them all

Enforcing an expensive constraint leaves so little of the budget that many others must be dropped,
which soon ends that branch. Only when the mixture violates nothing does the search branch on a
source whose technologies are mixed.

The search takes the node with the best bound, and dives from it through the cheapest children.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from wqlab.allocation._search.incumbent import Incumbent
from wqlab.allocation._search.node_bounds import DROPPED, ENFORCED, OPEN, REDUNDANT, bound_node
from wqlab.allocation._search.relaxation import descending_order
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.mixture_lp import initial_basis

_MAX_QUEUE_BYTES = 1e9  # past that, the search goes depth first
_NODE_OVERHEAD_BYTES = 500
_INTEGRAL_SHARE = 1 - 1e-7  # a source with more than this of one technology is not mixed

# The work of a node, as tuned; see `exact.py` for the unit.
_WORK_PER_KERNEL_WORK = 1.5
_WORK_PER_NODE = 70
_WORK_PER_CHILD = 2


class _ScenarioNode(NamedTuple):
    """A set of plans. It shares its parent's arrays until it is expanded, which saves memory."""

    min_cost: float  # beyond the cheapest plan, in the relaxation's cost unit
    min_loss: float  # summed over the scenarios
    state: np.ndarray  # [constraint]: OPEN, ENFORCED, DROPPED or REDUNDANT
    allowed: np.ndarray  # [source, technology]
    basis: np.ndarray  # the parent's optimal simplex basis, as a warm start
    row_count: int  # that the relaxation had when constraints were marked as redundant
    to_drop: np.ndarray = np.zeros(0, int)  # the constraints whose `state` is still to be changed
    to_enforce: np.ndarray = np.zeros(0, int)


class _QueueEntry(NamedTuple):
    """A waiting node, ordered by its bound on what is minimised, and then by the other bound."""

    bound: float
    other_bound: float
    age: int  # the newest comes first
    node: _ScenarioNode


class ByScenario:
    """The search, which can be paused and resumed. It offers its plans to the `incumbent`.

    With some constraints `dropped` from the start, it searches only a neighbourhood.
    """

    def __init__(self, incumbent: Incumbent, dropped: np.ndarray | None = None) -> None:
        self.incumbent = incumbent
        self.nodes = 0
        self.work = 0.0

        lp = incumbent.relaxation.lp
        loss_weight = incumbent.relaxation.constraints.loss_weight
        root = _ScenarioNode(
            min_cost=0.0,
            min_loss=0.0,
            state=np.where(loss_weight > 0, OPEN, DROPPED).astype(np.int8),
            allowed=lp.cost <= incumbent.cost_cutoff,
            basis=initial_basis(lp),
            row_count=incumbent.row_count,
        )
        if dropped is not None:
            root = root._replace(min_loss=float(loss_weight[dropped].sum()), to_drop=dropped)

        self._stack = [root]  # of the current dive
        self._queue: list[_QueueEntry] = []  # a heap
        self._serial = itertools.count()
        array_bytes = root.state.nbytes + root.allowed.nbytes + root.basis.nbytes
        self._max_queued = _MAX_QUEUE_BYTES / (_NODE_OVERHEAD_BYTES + array_bytes / 2)

        # [source, technology]: 0 for a source's cheapest, 1 for the next, and so on.
        self._cost_rank = np.argsort(np.argsort(lp.cost, axis=1, kind="stable"), axis=1)

    @property
    def is_done(self) -> bool:
        """Whether every node has been expanded or pruned."""
        return not self._queue and not self._stack

    @property
    def bound(self) -> float:
        """A lower bound on the optimum, in the unit of the incumbent's value."""
        incumbent = self.incumbent
        waiting = list(self._stack)
        if self._queue:
            waiting.append(self._queue[0].node)

        if incumbent.minimizes_cost:
            cost_unit = incumbent.relaxation.cost_unit
            bounds = [incumbent.min_cost + cost_unit * node.min_cost for node in waiting]
        else:
            bounds = [node.min_loss for node in waiting]
        return min([incumbent.value, *bounds])

    def run(self, until_work: float, deadline: Deadline) -> None:
        """Search on, until the total `work` reaches this much."""
        while not self.is_done and self.work < until_work and not deadline.passed:
            node = self._stack.pop() if self._stack else heapq.heappop(self._queue).node
            if self._is_pruned(node):
                continue

            # Dive into the last child. The others wait in the queue, while it has room.
            children = self._expand(node)
            while len(children) > 1 and len(self._queue) < self._max_queued:
                self._enqueue(children.pop(-2))
            self._stack += children

    def _is_pruned(self, node: _ScenarioNode) -> bool:
        incumbent = self.incumbent
        return node.min_cost > incumbent.cost_cutoff or node.min_loss > incumbent.loss_cutoff

    def _enqueue(self, node: _ScenarioNode) -> None:
        age = -next(self._serial)
        if self.incumbent.minimizes_cost:
            entry = _QueueEntry(node.min_cost, node.min_loss, age, node)
        else:
            entry = _QueueEntry(node.min_loss, node.min_cost, age, node)
        heapq.heappush(self._queue, entry)

    def _expand(self, node: _ScenarioNode) -> list[_ScenarioNode]:
        """Bound a node, and return its children with the most promising last."""
        incumbent = self.incumbent
        state = node.state.copy()
        state[node.to_drop] = DROPPED
        state[node.to_enforce] = ENFORCED
        if node.row_count != incumbent.row_count:  # a new row may make a redundant one matter
            state[state == REDUNDANT] = OPEN

        allowed = node.allowed.copy()
        basis = node.basis.copy()
        cost, mixture, dropped_weight, candidates, candidate_costs, kernel_work = bound_node(
            incumbent.relaxation.lp,
            incumbent.relaxation.constraints,
            state,
            allowed,
            basis,
            incumbent.cost_cutoff,
            incumbent.loss_cutoff - node.min_loss,
        )
        self.nodes += 1
        self.work += _WORK_PER_KERNEL_WORK * kernel_work
        self.work += _WORK_PER_NODE
        self.work += _WORK_PER_CHILD * len(candidates)

        min_cost = max(cost, node.min_cost)
        min_loss = node.min_loss + dropped_weight
        node = _ScenarioNode(min_cost, min_loss, state, allowed, basis, incumbent.row_count)
        if self._is_pruned(node):
            return []
        if len(candidates):
            return self._branch_on_constraints(node, candidates, candidate_costs)
        return self._offer_or_branch_on_source(node, mixture)

    def _branch_on_constraints(
        self, node: _ScenarioNode, candidates: np.ndarray, candidate_costs: np.ndarray
    ) -> list[_ScenarioNode]:
        """Return the n + 1 children of the module's docstring, but for those that lose too much."""
        order = descending_order(candidate_costs)
        candidates = candidates[order]
        costs = [*candidate_costs[order].tolist(), node.min_cost]  # the last child enforces none

        loss_weight = self.incumbent.relaxation.constraints.loss_weight
        dropped_weights = np.append(0, loss_weight[candidates].cumsum())
        losses = (node.min_loss + dropped_weights).tolist()

        return [
            _ScenarioNode(
                min_cost=max(costs[k], node.min_cost),
                min_loss=losses[k],
                state=node.state,
                allowed=node.allowed,
                basis=node.basis,
                row_count=node.row_count,
                to_drop=candidates[:k],
                to_enforce=candidates[k : k + 1],
            )
            for k in range(len(costs))
            if losses[k] <= self.incumbent.loss_cutoff
        ]

    def _offer_or_branch_on_source(
        self, node: _ScenarioNode, mixture: np.ndarray
    ) -> list[_ScenarioNode]:
        """Handle a mixture that violates no open constraint. If it is a plan, offer it first."""
        incumbent = self.incumbent
        is_undecided = node.allowed.sum(axis=1) > 1  # [source]
        main_share = mixture.max(axis=1)  # [source]: that of its main technology
        has_one_plan = not is_undecided.any()
        is_integral = main_share.min() > _INTEGRAL_SHARE

        if has_one_plan or is_integral:
            choice = node.allowed.argmax(axis=1) if has_one_plan else mixture.argmax(axis=1)
            incumbent.offer(choice)
            self.work += incumbent.work_per_offer

            if node.row_count != incumbent.row_count:  # the plan failed at a new row, so try again
                return [node]
            if has_one_plan or self._is_pruned(node):
                return []

        spread = _cost_spread(incumbent.relaxation.lp.cost, mixture, main_share)
        source = int(np.where(is_undecided, spread, -np.inf).argmax())
        return self._branch_on_source(node, source, mixture[source])

    def _branch_on_source(
        self, node: _ScenarioNode, source: int, shares: np.ndarray
    ) -> list[_ScenarioNode]:
        """Divide a source's technologies, now mixed in these `shares`, into cheap and expensive."""
        # Cut at the mixture's mean rank, but leave an allowed technology on each side.
        rank = self._cost_rank[source]
        allowed_ranks = rank[node.allowed[source]]
        mean_rank = shares @ rank + 1e-9  # so that rounding cannot take it below a rank
        cut = min(max(mean_rank, allowed_ranks.min()), allowed_ranks.max() - 0.5)
        is_cheap = rank <= cut

        cheap = node._replace(allowed=node.allowed.copy())
        cheap.allowed[source] &= is_cheap
        expensive = node._replace(allowed=node.allowed.copy())
        expensive.allowed[source] &= ~is_cheap
        return [expensive, cheap] if is_cheap[shares.argmax()] else [cheap, expensive]


def _cost_spread(cost: np.ndarray, mixture: np.ndarray, main_share: np.ndarray) -> np.ndarray:
    """Return how far each source's mixture lies from its main technology, in cost."""
    main_cost = cost[np.arange(len(cost)), mixture.argmax(axis=1)]
    spread = (mixture * abs(cost - main_cost[:, None])).sum(axis=1)
    tie_break = 1e-6 * (1 - main_share)  # so that a mixture of equal costs still counts
    return (spread + tie_break).astype(np.float32)  # so that rounding decides no tie
