"""The L-shaped method (Van Slyke and Wets 1969), with a binary first stage.

It is Benders decomposition of the two-stage stochastic programme

    minimise  prices · s + Q(s)    over binary s,  with  Σ s ≤ max_items

where Q(s) ≥ 0 is the expected cost of the second stage, the recourse function. It alternates
between two steps:

    second stage:  evaluate Q at s, and get the optimality cut  θ ≥ constant − slopes · s,
                   which holds for every design and is tight at this one
    master:        minimise  prices · s + θ  subject to every cut so far, to get the next s

The master's optimum is a lower bound, and each evaluated design gives an upper one. The search ends
when they meet. Every s has a feasible second stage, so no feasibility cuts arise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import solve
from wqlab.optimizers.selection import ObjectiveBounds, Selection, SelectionResult
from wqlab.optimizers.tolerance import SEARCH_GAP, SOLVER_SIZE, unitless

# The MILP master is built again, in a finer unit, when the best cost has fallen by this factor.
_RESCALE_FACTOR = 30
_MAX_ITEMS_TO_ENUMERATE = 200  # the enumerated master keeps an array of designs × items


class OptimalityCut(NamedTuple):
    """The lower bound  Q(s) ≥ constant − slopes · s."""

    constant: float
    slopes: np.ndarray  # [item]


class _MasterSolution(NamedTuple):
    lower_bound: float
    design: list[int] | None  # None if the master was not solved to the end


def l_shaped(
    selection: Selection, cut_at: Callable[[np.ndarray], OptimalityCut], deadline: Deadline
) -> SelectionResult:
    """Minimise the prices plus Q, where `cut_at(s)` returns the cut that is tight at s.

    `cut_at` may draw a new sample at each call. The bounds need not meet then, and the search ends
    when the master repeats a design.
    """
    designs = selection.all_designs() if len(selection.prices) <= _MAX_ITEMS_TO_ENUMERATE else []
    enumerated_master = _EnumeratedMaster(selection, designs) if designs else None
    milp_master = None

    costs: dict[tuple[int, ...], float] = {}  # of each design that has been evaluated
    cuts: list[OptimalityCut] = []
    trace = []
    lower = 0.0
    design = selection.fixed
    while tuple(design) not in costs:
        s = selection.mask(design)
        cut = cut_at(s)
        cuts.append(cut)
        costs[tuple(design)] = float(cut.constant + (selection.prices - cut.slopes) @ s)
        upper = min(costs.values())

        if enumerated_master:
            solution = enumerated_master.solve(cut, upper, deadline)
        else:
            if milp_master is None or _RESCALE_FACTOR * upper < milp_master.reference_cost:
                milp_master = _MilpMaster(selection, reference_cost=upper or 1)
                lower = 0.0  # the old bound was only as precise as the old unit
            solution = milp_master.solve(cuts, deadline)
        lower = max(lower, solution.lower_bound)
        trace.append(ObjectiveBounds(lower, upper))

        if solution.design is None or lower >= upper * (1 - SEARCH_GAP):
            break
        design = solution.design

    best = min(costs, key=costs.__getitem__)
    return SelectionResult(list(best), costs[best], min(lower, costs[best]), trace)


class _EnumeratedMaster:
    """The master problem as a list of every design, which beats a MILP while designs are few."""

    def __init__(self, selection: Selection, designs: list[list[int]]) -> None:
        self.designs = designs
        self.masks = np.array([selection.mask(design) for design in designs])  # [design, item]
        self.prices = self.masks @ selection.prices
        self.theta = np.zeros(len(designs))  # the highest cut so far at each design

    def solve(self, new_cut: OptimalityCut, upper: float, deadline: Deadline) -> _MasterSolution:
        """Add a cut, and return the design that now looks cheapest."""
        self.theta = np.maximum(self.theta, new_cut.constant - self.masks @ new_cut.slopes)
        costs = self.prices + self.theta

        # Rounded, so that the last bits do not decide between designs that tie.
        cheapest = self.designs[int(unitless(costs, upper).argmin())]
        return _MasterSolution(float(costs.min()), None if deadline.passed else cheapest)


class _MilpMaster:
    """The master problem as a mixed-integer linear programme.

    HiGHS sees it in a unit that suits `reference_cost`, the cost of some known design. No
    coefficient exceeds twice that cost, since a design that pays so much has lost anyway.
    """

    def __init__(self, selection: Selection, reference_cost: float) -> None:
        import pyomo.environ as pyo

        self.reference_cost = reference_cost
        self.unit = reference_cost / SOLVER_SIZE
        items = sorted(selection.fixed + selection.free)
        prices = self._in_solver_unit(selection.prices)

        model = pyo.ConcreteModel()
        model.s = pyo.Var(
            items, domain=pyo.Binary, bounds=lambda _, k: (int(k in selection.fixed), 1)
        )
        model.theta = pyo.Var(bounds=(0, None))
        model.limit = pyo.Constraint(expr=sum(model.s.values()) <= selection.max_items)
        model.cuts = pyo.ConstraintList()
        model.cost = pyo.Objective(expr=sum(prices[k] * model.s[k] for k in items) + model.theta)
        self.model = model

    def solve(self, cuts: list[OptimalityCut], deadline: Deadline) -> _MasterSolution:
        """Add those of the cuts that the model lacks, and solve it."""
        model = self.model
        for cut in cuts[len(model.cuts) :]:
            constant = self._in_solver_unit(cut.constant)
            slopes = self._in_solver_unit(cut.slopes)
            saving = sum(slopes[k] * model.s[k] for k in model.s if slopes[k])
            model.cuts.add(model.theta >= constant - saving)

        outcome = solve(model, deadline)
        lower_bound = (outcome.bound or 0) * self.unit
        if not outcome.finished or outcome.objective is None:
            return _MasterSolution(lower_bound, None)
        return _MasterSolution(lower_bound, [k for k in model.s if model.s[k].value > 0.5])

    def _in_solver_unit(self, costs: float | np.ndarray) -> np.ndarray:
        return np.minimum(costs, 2 * self.reference_cost) / self.unit
