"""The L-shaped method (Van Slyke and Wets 1969), with a binary first stage.

    master:        min  prices . s + theta    s.t.  sum s <= most,  theta >= every cut so far
    second stage:  Q(s), and the optimality cut   theta >= constant - slopes . s,  which is tight at s

The master gives a lower bound and each Q(s) an upper one. Every s is feasible, so no feasibility cuts arise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import solve
from wqlab.optimizers.selection import Search, Selection
from wqlab.optimizers.tolerance import SEARCH_GAP, SOLVER_SIZE, unitless

Cut = tuple[float, np.ndarray]
_RESCALE = (
    30  # the master is built afresh, in a finer unit, when the best cost has fallen by this factor
)
_MOST_ITEMS = 200  # of a master that lists its designs


def l_shaped(
    selection: Selection, cut_at: Callable[[np.ndarray], Cut], deadline: Deadline
) -> Search:
    """`cut_at` may draw a new sample at each call. The search then ends when the master repeats a choice."""
    chosen, lower, master = selection.fixed, 0.0, None
    designs = selection.listed() if len(selection.prices) <= _MOST_ITEMS else []
    listed = _ListedMaster(selection, designs) if designs else None
    tried: dict[tuple[int, ...], float] = {}
    cuts: list[Cut] = []
    trace = []
    while tuple(chosen) not in tried:
        s = selection.mask(chosen)
        constant, slopes = cut_at(s)
        cuts.append((constant, slopes))
        tried[tuple(chosen)] = float(constant + (selection.prices - slopes) @ s)
        upper = min(tried.values())
        if listed:
            bound, choice = listed.solve(cuts[-1], upper, deadline)
        else:
            if master is None or _RESCALE * upper < master.cap / 2:
                master, lower = _Master(selection, upper or 1), 0.0
            bound, choice = master.solve(cuts, deadline)
        lower = max(lower, bound)
        trace.append((lower, upper))
        if choice is None or lower >= upper * (1 - SEARCH_GAP):
            break
        chosen = choice
    best = min(tried, key=tried.__getitem__)
    return Search(list(best), tried[best], min(lower, tried[best]), trace)


class _ListedMaster:
    """Every design with its highest cut so far. While they are few, that is far quicker than a MILP."""

    def __init__(self, selection: Selection, designs: list[list[int]]) -> None:
        self.designs, self.masks = designs, np.array([selection.mask(design) for design in designs])
        self.prices, self.theta = self.masks @ selection.prices, np.zeros(len(designs))

    def solve(
        self, newest: Cut, known: float, deadline: Deadline
    ) -> tuple[float, list[int] | None]:
        self.theta = np.maximum(self.theta, newest[0] - self.masks @ newest[1])
        best = int(unitless(costs := self.prices + self.theta, known).argmin())
        return float(costs.min()), None if deadline.passed else self.designs[best]


class _Master:
    """In a unit that suits `known`, the cost of some design. Coefficients are capped where they would lose to it."""

    def __init__(self, selection: Selection, known: float) -> None:
        import pyomo.environ as pyo

        self.unit, self.cap = known / SOLVER_SIZE, 2 * known
        items, prices = sorted(selection.fixed + selection.free), self._scaled(selection.prices)
        self.model = m = pyo.ConcreteModel()
        m.s = pyo.Var(items, domain=pyo.Binary, bounds=lambda _, k: (int(k in selection.fixed), 1))
        m.theta = pyo.Var(bounds=(0, None))
        m.limit = pyo.Constraint(expr=sum(m.s.values()) <= selection.most)
        m.cuts = pyo.ConstraintList()
        m.cost = pyo.Objective(expr=sum(prices[k] * m.s[k] for k in items) + m.theta)

    def solve(self, cuts: list[Cut], deadline: Deadline) -> tuple[float, list[int] | None]:
        """The lower bound, and the best choice unless time ran out."""
        m = self.model
        for cut in cuts[len(m.cuts) :]:
            constant, slopes = map(self._scaled, cut)
            m.cuts.add(m.theta >= constant - sum(slopes[k] * m.s[k] for k in m.s if slopes[k]))
        outcome = solve(m, deadline)
        solved = outcome.finished and outcome.objective is not None
        return (outcome.bound or 0) * self.unit, [
            k for k in m.s if m.s[k].value > 0.5
        ] if solved else None

    def _scaled(self, costs: Any) -> np.ndarray:
        return np.minimum(costs, self.cap) / self.unit
