"""The allocation, live."""

from typing import Any

from matplotlib.axes import Axes

from wqlab._core._display import summary
from wqlab._core._errors import InputError
from wqlab._plot import _style
from wqlab.allocation._model.basin import frozen_basin_of
from wqlab.allocation._results.plan import Plan
from wqlab.allocation._search.optimize import maximize_reliability


def explore(plan: Plan) -> Any:
    """A widget with sliders for the budget and the standard, which starts from a plan for a basin."""
    from wqlab._plot._explorer import explorer, slider

    problem = plan.problem
    basin = frozen_basin_of(problem)
    if basin is None or problem.response.standard is None:
        raise InputError(
            "The explorer changes the standard, and so needs a problem that comes from a basin."
        )
    oxygen, ammonia = problem.response.standard.oxygen_mg_l, problem.response.standard.ammonia_mg_l

    def draw(left: Axes, right: Axes, budget: float, standard: float) -> str:
        own = basin.problem(
            standard, ammonia_standard_mg_l=ammonia, scenarios=len(problem.required), rng=0
        )
        best = maximize_reliability(own, budget, time_limit_s=1, rng=0)
        basin.plot(left, levels=best.levels).axhline(standard, color=_style.RED, linestyle=":")
        best.plot(right)
        return summary(best)[0]

    least, most = problem.cost_range
    return explorer(
        draw,
        budget=slider("Budget", plan.cost, least, most, (most - least) / 200 or 0.1),
        standard=slider("Standard, mg/L", oxygen, 1, max(10, oxygen), 0.05),
    )
