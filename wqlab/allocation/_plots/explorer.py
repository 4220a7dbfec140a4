"""The explorer: sliders that solve the allocation again as they move."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from wqlab._core._display import summary
from wqlab._core._errors import InputError
from wqlab._plot import _style
from wqlab.allocation._model.basin import frozen_basin_of
from wqlab.allocation._results.plan import Plan
from wqlab.allocation._search.optimize import maximize_reliability

if TYPE_CHECKING:
    import ipywidgets

_BUDGET_STEPS = 200
_TIME_LIMIT_S = 1  # for each search, so that a slider answers promptly


def explore(plan: Plan) -> "ipywidgets.VBox":
    """Make a widget for Jupyter, with sliders for the budget and the oxygen standard.

    At each move it finds the most reliable plan, and shows its oxygen profile and its removals.

    Parameters
    ----------
    plan : Plan
        A plan for a basin. The sliders start at its cost and its standard.

    Returns
    -------
    ipywidgets.VBox
        The widget. Make it the last line of a cell to show it.

    Raises
    ------
    InputError
        If the plan's problem was made from arrays.

    Examples
    --------
    >>> from wqlab import allocation, data_path
    >>> basin = allocation.read_basin(data_path("allocation/alder_creek"))
    >>> problem = basin.problem(standard_mg_l=5, scenarios=20, rng=0)
    >>> widget = allocation.explore(allocation.minimize_cost(problem, 0.9, fresh_scenarios=0))
    >>> [slider.description for slider in widget.children[:2]]
    ['Budget', 'Standard, mg/L']
    """
    from wqlab._plot._explorer import explorer, slider

    problem = plan.problem
    basin = frozen_basin_of(problem)
    initial = problem.response.standard
    if basin is None or initial is None:
        raise InputError(
            "The explorer changes the standard, and so needs a problem that comes from a basin."
        )

    def draw(left: Axes, right: Axes, budget: float, standard: float) -> str:
        changed = basin.problem(
            standard,
            ammonia_standard_mg_l=initial.ammonia_mg_l,
            scenarios=len(problem.required),
            rng=0,
        )
        best = maximize_reliability(changed, budget, time_limit_s=_TIME_LIMIT_S, rng=0)

        basin.plot(left, levels=best.levels)
        left.axhline(standard, color=_style.RED, linestyle=":")
        best.plot(right)
        text, _ = summary(best)
        return text

    min_cost, max_cost = problem.cost_range
    budget_step = (max_cost - min_cost) / _BUDGET_STEPS or 0.1
    highest_standard = max(10, initial.oxygen_mg_l)
    return explorer(
        draw,
        budget=slider("Budget", plan.cost, min_cost, max_cost, step=budget_step),
        standard=slider("Standard, mg/L", initial.oxygen_mg_l, 1, highest_standard, step=0.05),
    )
