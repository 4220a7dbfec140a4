"""The L-shaped method (Van Slyke and Wets 1969), with a binary first stage.

    master:        min  prices . s + theta    s.t.  sum s <= most,  theta >= every cut so far
    second stage:  Q(s), and the optimality cut   theta >= constant - slopes . s,  which is tight at s

The master gives a lower bound and each Q(s) an upper one. Every s is feasible, so no feasibility cuts arise.
"""

from collections.abc import Callable

import numpy as np

from wqlab.optimizers.highs import Deadline, Solver
from wqlab.optimizers.selection import TOLERANCE, Search, Selection


def l_shaped(
    selection: Selection, cut_at: Callable[[np.ndarray], tuple[float, np.ndarray]], deadline: Deadline
) -> Search:
    """`cut_at` may draw a new sample at each call. The search then ends when the master repeats a choice."""
    import pyomo.environ as pyo

    items = sorted(selection.fixed + selection.free)
    master = pyo.ConcreteModel()
    master.s = pyo.Var(items, domain=pyo.Binary, bounds=lambda _, k: (int(k in selection.fixed), 1))
    master.theta = pyo.Var(bounds=(0, None))
    master.limit = pyo.Constraint(expr=sum(master.s.values()) <= selection.most)
    master.cuts = pyo.ConstraintList()
    solver = Solver(master)

    chosen, lower, scale = selection.fixed, 0.0, 0.0
    tried: dict[tuple[int, ...], float] = {}
    trace = []
    while tuple(chosen) not in tried:
        s = selection.mask(chosen)
        constant, slopes = cut_at(s)
        tried[tuple(chosen)] = float(constant + (selection.prices - slopes) @ s)
        if not scale:
            scale = (constant or 1) / 1000  # keeps HiGHS's tolerances far below the costs that matter
            master.cost = pyo.Objective(
                expr=sum(selection.prices[k] / scale * master.s[k] for k in items) + master.theta
            )
        master.cuts.add(
            master.theta >= constant / scale - sum(slopes[k] / scale * master.s[k] for k in items if slopes[k])
        )
        outcome = solver.solve(deadline)
        lower = max(lower, (outcome.bound or 0) * scale)
        trace.append((lower, min(tried.values())))
        if not outcome.finished or lower >= min(tried.values()) - TOLERANCE * 1000 * scale:
            break
        chosen = [k for k in items if master.s[k].value > 0.5]
    best = min(tried, key=tried.__getitem__)
    return Search(list(best), tried[best], min(lower, tried[best]), trace)
