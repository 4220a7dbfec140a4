"""The three integer programmes of Shastri and Diwekar (2006) in Pyomo, in the paper's own symbols.

    minimise    Σ_e β[e] s[e] + Σ_i Σ_p Σ_j α[i] δ[p, j] C[i, p, j]
    subject to  C[i, p, i] = 1
                C[i, p, j] ≥ C[i, p, k] − s[e]    if link e flows from k to j in pattern p
                Σ_e s[e] ≤ S_max

    s[e]        1 if link e has a sensor. One variable to a link covers both directions (Eqs. 3, 8
                and 12), and tells parallel pipes apart.
    C[i, p, j]  1 if an attack at node i contaminates node j in flow pattern p
    α[i]        the probability of an attack at node i
    δ[p, j]     the population of node j in pattern p, times the pattern's probability
    β[e]        the price of a sensor on link e

Eqs. 1 to 5 and Eqs. 6 to 10 have no prices, and differ only in their data: the basic patterns, or
every pattern that the demand samples give. Summing the samples of a pattern turns Eq. 6 into Eq. 1.
That sum is a mean here, whereas the paper omits the 1/N. Eqs. 11 to 16 add the prices, and the cost
S of a person, which δ includes here.
"""

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from wqlab._core._errors import InputError
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import solve
from wqlab.optimizers.selection import SelectionResult
from wqlab.optimizers.tolerance import SEARCH_GAP, SOLVER_SIZE
from wqlab.sensors._model.pipe_problem import PipeProblem
from wqlab.sensors._model.reachability import contamination_probability

MAX_VARIABLES = 2_000_000
_RESCALE_FACTOR = 100  # solve again, in a finer unit, if the avoidable cost falls by this factor


def risk_model(problem: PipeProblem) -> pyo.ConcreteModel:
    """Build Eqs. 1 to 5, or 6 to 10. C is left out where no path leads from i to j, as it is 0."""
    selection = problem.selection
    alpha = problem.attack
    delta = problem.harm
    graphs = [_flow_graph(problem.ends, pattern, len(alpha)) for pattern in problem.directions]

    # The nodes j that an attack at i reaches in pattern p, if there is no sensor.
    reached = {}
    indices_of_c = []
    for p, graph in enumerate(graphs):
        for i in np.flatnonzero(alpha).tolist():
            reached[i, p] = [i, *nx.descendants(graph, i)]
            indices_of_c += [(i, p, j) for j in reached[i, p]]
    attacks = list(reached)

    allowed = {*selection.fixed, *selection.free}

    def sensor_bounds(_: pyo.ConcreteModel, e: int) -> tuple[int, int]:
        return int(e in selection.fixed), int(e in allowed)

    model = pyo.ConcreteModel()
    model.s = pyo.Var(range(len(problem.ends)), domain=pyo.Binary, bounds=sensor_bounds)
    model.C = pyo.Var(indices_of_c, bounds=(0, 1))
    s = model.s
    C = model.C

    # Eqs. 1, 6 and 14: the expected harm.
    def harm(i: int, p: int, j: int) -> pyo.Expression:
        return alpha[i] * delta[p, j] * C[i, p, j]

    model.risk = pyo.Expression(expr=pyo.quicksum(harm(*index) for index in C))

    # Eqs. 2, 7 and 15: the attacked node is contaminated.
    model.attacked = pyo.Constraint(attacks, rule=lambda _, i, p: C[i, p, i] == 1)

    # Eqs. 4, 9 and 16: contamination follows the flow, unless the link has a sensor.
    model.spread = pyo.ConstraintList()
    for i, p in attacks:
        for k, j, e in graphs[p].out_edges(reached[i, p], keys=True):
            model.spread.add(C[i, p, j] >= C[i, p, k] - s[e])

    # Eqs. 5, 10 and 13: the number of sensors.
    model.limit = pyo.Constraint(expr=sum(s.values()) <= selection.max_items)

    model.objective = pyo.Objective(expr=model.risk)
    return model


def cost_model(problem: PipeProblem) -> pyo.ConcreteModel:
    """Build Eqs. 11 to 16, with both stages in one programme: the extensive form."""
    model = risk_model(problem)
    beta = problem.selection.prices
    model.objective.set_value(sum(beta[e] * model.s[e] for e in model.s) + model.risk)
    return model


def solve_extensive_form(problem: PipeProblem, deadline: Deadline) -> SelectionResult:
    """Find the cheapest design by giving the whole programme to HiGHS.

    HiGHS has absolute tolerances. So it sees only the costs that a design can change, in a unit
    that suits the best design so far. If it finds a far better one, it runs again in a finer unit.
    """
    _require_few_variables(problem)
    model = cost_model(problem)
    selection = problem.selection

    terms = [(selection.prices[e], model.s[e]) for e in selection.free]
    for i, p, j in model.C:
        if i != j:
            terms.append((problem.attack[i] * problem.harm[p, j], model.C[i, p, j]))
    harm_at_sources = problem.attack @ problem.harm.sum(axis=0)
    unavoidable_cost = selection.total_price(selection.fixed) + harm_at_sources

    best = selection.fixed
    best_cost = problem.cost(best)
    while True:
        avoidable_cost = best_cost - unavoidable_cost
        if avoidable_cost <= SEARCH_GAP * unavoidable_cost:
            return SelectionResult(best, best_cost, bound=min(unavoidable_cost, best_cost))

        # A design that pays twice the avoidable cost has lost anyway, so no term need be larger.
        scaled_terms = (
            SOLVER_SIZE * min(cost / avoidable_cost, 2) * variable for cost, variable in terms
        )
        model.objective.set_value(pyo.quicksum(scaled_terms))
        outcome = solve(model, deadline)
        if outcome.objective is not None:
            design = [e for e in model.s if model.s[e].value > 0.5]
            best = min(design, best, key=problem.cost)
            best_cost = problem.cost(best)

        if _RESCALE_FACTOR * (best_cost - unavoidable_cost) >= avoidable_cost:
            scaled_bound = max(0.0, outcome.bound or 0)
            bound = unavoidable_cost + scaled_bound * avoidable_cost / SOLVER_SIZE
            return SelectionResult(best, best_cost, bound=min(bound, best_cost))


def _require_few_variables(problem: PipeProblem) -> None:
    """Refuse a programme that is too large, before any time is spent on building it."""
    # With 1 in place of each probability, the result counts the attacks that reach each node.
    is_attacked = (problem.attack > 0).astype(float)
    n_variables = sum(
        contamination_probability(problem.ends, directions, is_attacked).sum()
        for directions in problem.directions
    )
    if n_variables > MAX_VARIABLES:
        raise InputError(
            f"The extensive form would have {n_variables:,.0f} variables, and the limit is "
            f"{MAX_VARIABLES:,}. Use method='exact', or fewer samples."
        )


def _flow_graph(ends: np.ndarray, directions: np.ndarray, n_nodes: int) -> nx.MultiDiGraph:
    """Return the graph of one flow pattern. An edge runs with the flow, and its key is its link."""
    graph = nx.empty_graph(n_nodes, nx.MultiDiGraph)
    for link in np.flatnonzero(directions).tolist():
        start, end = ends[link].tolist()
        if directions[link] > 0:
            graph.add_edge(start, end, key=link)
        else:
            graph.add_edge(end, start, key=link)
    return graph
