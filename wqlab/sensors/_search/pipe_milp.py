"""The paper's three integer programmes in Pyomo, in its own symbols (Shastri and Diwekar 2006).

    s[e]        1 if link e has a sensor. One variable to a link covers both directions (Eqs. 3, 8 and 12),
                and tells parallel pipes apart.
    C[i, p, j]  1 if an attack at node i contaminates node j in flow pattern p

Eqs. 1 to 5 and Eqs. 6 to 10 differ only in their data: the basic patterns, or every pattern that the demand samples
give. Summing the samples of a pattern turns Eq. 6 into Eq. 1. The sum is a mean here; the paper omits the 1/N.
Eqs. 11 to 16 add the sensors' prices, and the cost S of a person, which `harm` includes.
"""

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from wqlab._core._errors import InputError
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import solve
from wqlab.optimizers.selection import Search
from wqlab.optimizers.tolerance import SEARCH_GAP, SOLVER_SIZE
from wqlab.sensors._model.pipe_problem import PipeProblem
from wqlab.sensors._model.reach import exposure

MAX_VARIABLES = 2_000_000
_RESCALE = 100  # solve again, in a finer unit, when the cost at stake has fallen by this factor


def risk_model(problem: PipeProblem) -> pyo.ConcreteModel:
    """Eqs. 1 to 5, or 6 to 10. C is left out where no path leads from i to j, since it is 0 there."""
    selection, alpha, delta = problem.selection, problem.attack, problem.harm
    flow = [_flow_graph(problem.ends, f, len(alpha)) for f in problem.directions]
    attacks = [(i, p) for p in range(len(flow)) for i in np.flatnonzero(alpha).tolist()]
    reach = {(i, p): [i, *nx.descendants(flow[p], i)] for i, p in attacks}
    allowed = {*selection.fixed, *selection.free}

    m = pyo.ConcreteModel()
    m.s = pyo.Var(
        range(len(problem.ends)),
        domain=pyo.Binary,
        bounds=lambda _, e: (int(e in selection.fixed), int(e in allowed)),
    )
    m.C = pyo.Var([(i, p, j) for i, p in attacks for j in reach[i, p]], bounds=(0, 1))
    # Eqs. 1, 6 and 14
    m.risk = pyo.Expression(
        expr=pyo.quicksum(alpha[i] * delta[p, j] * m.C[i, p, j] for i, p, j in m.C)
    )
    # Eqs. 2, 7 and 15
    m.attacked = pyo.Constraint(attacks, rule=lambda m, i, p: m.C[i, p, i] == 1)
    # Eqs. 4, 9 and 16
    m.spread = pyo.ConstraintList()
    for i, p in attacks:
        for k, j, e in flow[p].out_edges(reach[i, p], keys=True):
            m.spread.add(m.C[i, p, j] >= m.C[i, p, k] - m.s[e])
    # Eqs. 5, 10 and 13
    m.limit = pyo.Constraint(expr=sum(m.s.values()) <= selection.most)
    m.objective = pyo.Objective(expr=m.risk)
    return m


def cost_model(problem: PipeProblem) -> pyo.ConcreteModel:
    """Eqs. 11 to 16, both stages in one programme: the extensive form."""
    m, beta = risk_model(problem), problem.selection.prices
    m.objective.set_value(sum(beta[e] * m.s[e] for e in m.s) + m.risk)
    return m


def solve_extensive_form(problem: PipeProblem, deadline: Deadline) -> Search:
    counted = (problem.attack > 0).astype(float)
    variables = sum(exposure(problem.ends, f, counted).sum() for f in problem.directions)
    if variables > MAX_VARIABLES:
        raise InputError(
            f"The extensive form would have {variables:,.0f} variables, and the limit is {MAX_VARIABLES:,}. "
            "Use method='exact', or fewer samples."
        )
    m, selection = cost_model(problem), problem.selection
    # HiGHS sees only the costs that a placement can change, in a unit that suits the best placement so far.
    terms = [(selection.prices[e], m.s[e]) for e in selection.free]
    terms += [(problem.attack[i] * problem.harm[p, j], m.C[i, p, j]) for i, p, j in m.C if i != j]
    least = selection.price(selection.fixed) + problem.attack @ problem.harm.sum(axis=0)
    best, bound, at_stake = selection.fixed, least, np.inf
    while _RESCALE * (problem.cost(best) - least) < at_stake:
        if (at_stake := problem.cost(best) - least) <= SEARCH_GAP * least:
            return Search(best, problem.cost(best), min(least, problem.cost(best)))
        m.objective.set_value(
            pyo.quicksum(SOLVER_SIZE * min(cost / at_stake, 2) * x for cost, x in terms)
        )
        outcome = solve(m, deadline)
        if outcome.objective is not None:
            best = min([e for e in m.s if m.s[e].value > 0.5], best, key=problem.cost)
        bound = least + max(0.0, outcome.bound or 0) * at_stake / SOLVER_SIZE
    return Search(best, problem.cost(best), min(bound, problem.cost(best)))


def _flow_graph(ends: np.ndarray, directions: np.ndarray, nodes: int) -> nx.MultiDiGraph:
    graph = nx.empty_graph(nodes, nx.MultiDiGraph)
    graph.add_edges_from(
        (*ends[e][:: directions[e]].tolist(), e) for e in np.flatnonzero(directions).tolist()
    )
    return graph
