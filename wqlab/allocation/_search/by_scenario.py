"""Branch and bound on which scenarios to give up. It suits many sources, whose levels are nearly continuous.

The cheapest mixture of technologies for the kept scenarios misses some others. With those in order of what they would
cost, one branch keeps the first, the next gives that up and keeps the second, and so on. A dear scenario leaves so
little money that many others are lost, which ends its branch. Only when none is missed does the search branch on a
source whose technologies are mixed.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from wqlab.allocation._search.incumbent import Incumbent
from wqlab.allocation._search.node import KEPT, LOST, OPEN, SAFE, expand
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.mixture_lp import initial_basis

_MOST_BYTES = 1e9  # of waiting nodes. Past that the search goes depth first.
_WHOLE = 1 - 1e-7  # a share of a technology


class Node(NamedTuple):
    """No plan here costs less than `cost`, or loses less than `lost`. It shares its parent's arrays until it is run."""

    cost: float
    lost: float
    state: np.ndarray  # by target
    allowed: np.ndarray  # [source, technology]
    basis: np.ndarray
    rows: int  # that the relaxation had when targets were found safe
    given_up: np.ndarray = np.zeros(0, int)
    kept: np.ndarray = np.zeros(0, int)


class ByScenario:
    """From the node with the best bound, it dives through the cheapest branches. `given_up` narrows it."""

    def __init__(self, best: Incumbent, given_up: np.ndarray | None = None) -> None:
        lp, targets = best.relaxed.lp, best.relaxed.targets
        self.best, self.order, self.nodes, self.work = best, count(), 0, 0.0
        self.rank = np.argsort(np.argsort(lp.cost, axis=1, kind="stable"), axis=1)
        state = np.where(targets.stake > 0, OPEN, LOST).astype(np.int8)
        root = Node(0.0, 0.0, state, lp.cost <= best.money, initial_basis(lp), best.rows)
        if given_up is not None:
            root = root._replace(lost=float(targets.stake[given_up].sum()), given_up=given_up)
        self.heap: list[tuple[float, float, int, Node]] = []
        self.dive = [root]
        self.most_waiting = _MOST_BYTES / (
            500 + (state.nbytes + root.allowed.nbytes + root.basis.nbytes) / 2
        )

    @property
    def is_done(self) -> bool:
        return not self.heap and not self.dive

    @property
    def bound(self) -> float:
        """On the incumbent's value."""
        best, waiting = self.best, [*self.dive, *(entry[-1] for entry in self.heap[:1])]
        values = (
            best.least_cost + best.relaxed.unit * n.cost if best.is_by_cost else n.lost
            for n in waiting
        )
        return min([best.value, *values])

    def run(self, until_work: float, deadline: Deadline) -> None:
        while not self.is_done and self.work < until_work and not deadline.passed:
            node = self.dive.pop() if self.dive else heapq.heappop(self.heap)[-1]
            children = self._children(node) if self._is_open(node) else []
            while len(children) > 1 and len(self.heap) < self.most_waiting:
                own = children.pop(-2)
                keys = (own.cost, own.lost) if self.best.is_by_cost else (own.lost, own.cost)
                heapq.heappush(self.heap, (*keys, -next(self.order), own))
            self.dive += children

    def _is_open(self, node: Node) -> bool:
        return node.cost <= self.best.money and node.lost <= self.best.spare

    def _children(self, node: Node) -> list[Node]:
        """The most promising comes last."""
        best, (lp, targets, *_) = self.best, self.best.relaxed
        state, allowed, basis = node.state.copy(), node.allowed.copy(), node.basis.copy()
        state[node.given_up], state[node.kept] = LOST, KEPT
        if node.rows != best.rows:
            state[state == SAFE] = OPEN
        cost, mixture, lost, tried, work = expand(
            lp, targets, state, allowed, basis, best.money, best.spare - node.lost
        )
        self.nodes, self.work = self.nodes + 1, self.work + 1.5 * work + 70 + 2 * len(tried)
        node = Node(max(cost, node.cost), node.lost + lost, state, allowed, basis, best.rows)
        if not self._is_open(node):
            return []
        if not len(tried):
            return self._split(node, mixture)
        tried = tried[np.argsort(-tried[:, 1].astype(np.float32), kind="stable")]
        missed, costs = tried[:, 0].astype(int), [*tried[:, 1].tolist(), node.cost]
        losts = (node.lost + np.append(0, targets.stake[missed].cumsum())).tolist()
        return [
            Node(
                max(costs[k], node.cost),
                losts[k],
                state,
                allowed,
                basis,
                node.rows,
                missed[:k],
                missed[k : k + 1],
            )
            for k in range(len(costs))
            if losts[k] <= best.spare
        ]

    def _split(self, node: Node, mixture: np.ndarray) -> list[Node]:
        """Between the cheaper and the dearer technologies of the source whose mixture spans the most money."""
        choice, left = mixture.argmax(axis=1), node.allowed.sum(axis=1)
        share, cost = mixture.max(axis=1), self.best.relaxed.lp.cost
        if left.max() == 1 or share.min() > _WHOLE:
            self.best.offer(node.allowed.argmax(axis=1) if left.max() == 1 else choice)
            self.work += self.best.problem.response.effect.size / 2000
            if node.rows != self.best.rows:
                return [node]
            if left.max() == 1 or not self._is_open(node):
                return []
        spread = (mixture * abs(cost - cost[np.arange(len(cost)), choice][:, None])).sum(axis=1)
        i = np.where(left > 1, (spread + 1e-6 * (1 - share)).astype(np.float32), -np.inf).argmax()
        ranks = self.rank[i][node.allowed[i]]
        is_cheap = self.rank[i] <= min(
            max(mixture[i] @ self.rank[i] + 1e-9, ranks.min()), ranks.max() - 0.5
        )
        cheap, dear = node.allowed.copy(), node.allowed.copy()
        cheap[i] &= is_cheap
        dear[i] &= ~is_cheap
        return [
            node._replace(allowed=part)
            for part in ((dear, cheap) if is_cheap[choice[i]] else (cheap, dear))
        ]
