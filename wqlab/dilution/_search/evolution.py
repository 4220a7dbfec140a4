"""Global search by differential evolution (Storn and Price, 1997), as SciPy implements it.

It runs only far enough to find the right basin of the cost, and leaves the rest to `descent`. By
default it minimises the cost with an exterior penalty on the constraints:

    cost + saturation penalty + K (0.02 [v > 0] + 2 v)

Here v is the objective's `violation`, and K the search's `cost_scale`. The jump at v > 0 keeps a
point that is just infeasible from beating one that is just feasible. All the numbers are tuned.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution

from wqlab._core._parallel import progress
from wqlab.dilution._model.objective import ScheduleEvaluation
from wqlab.dilution._search.space import FLOW, ScheduleSearch
from wqlab.optimizers.deadline import Deadline

Fitness: TypeAlias = Callable[[ScheduleEvaluation], float]

_PENALTY_JUMP = 0.02
_PENALTY_SLOPE = 2
_POPULATION = 32  # at an effort of 1
_MIN_MEMBERS_PER_VARIABLE = 5
_TOLERANCE = 0.02  # it stops once the population's costs differ by about this share


def evolve(
    search: ScheduleSearch,
    start: np.ndarray,
    rng: np.random.Generator,
    deadline: Deadline,
    *,
    fitness: Fitness | None = None,
    effort: float = 1,
    max_flows: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Return the best one-step point of a population that includes `start`.

    Lower `fitness` is better, and zero ends the search. `effort` scales both the population and the
    number of generations. `max_flows` bounds each gate's flow, as a share of its full flow.
    """
    fitness_of = fitness or _penalised_cost(search)

    def population_fitness(population: np.ndarray) -> list[float]:
        # SciPy gives a column for each member.
        return [fitness_of(evaluation) for evaluation in search.evaluate_all(population.T)]

    def is_done(intermediate_result: OptimizeResult) -> bool:
        bar.update()
        return deadline.passed or intermediate_result.fun <= 0

    variables = len(start)
    upper_bounds = np.ones(variables)
    search.by_gate(upper_bounds)[:, FLOW] = max_flows

    with progress("Generations") as bar:
        result = differential_evolution(
            population_fitness,
            bounds=[(0, upper) for upper in upper_bounds],
            x0=np.minimum(start, 0.999 * upper_bounds),
            popsize=max(_MIN_MEMBERS_PER_VARIABLE, int(_POPULATION * effort) // variables),
            maxiter=int(effort * (25 + 3 * variables)),
            tol=_TOLERANCE,
            polish=False,
            updating="deferred",
            vectorized=True,
            callback=is_done,
            rng=rng,
        )
    return search.repair(result.x)


def _penalised_cost(search: ScheduleSearch) -> Fitness:
    """Return the fitness of the module's equation."""
    objective = search.objective
    cost_scale = search.cost_scale()

    def fitness(evaluation: ScheduleEvaluation) -> float:
        violation = objective.violation(evaluation)
        jump = _PENALTY_JUMP if violation > 0 else 0.0
        penalty = cost_scale * (jump + _PENALTY_SLOPE * violation)
        saturation = float(objective.saturation_penalty(evaluation.peaks_mg_l))
        return search.record_cost(evaluation) + saturation + penalty

    return fitness
