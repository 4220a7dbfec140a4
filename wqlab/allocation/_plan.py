"""A level of treatment for each source, and how good it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from wqlab._base._display import Displayed
from wqlab._base._estimate import Estimate, mean_of, quality, relative_gap, share_of
from wqlab._drawing import _style
from wqlab.allocation._goal import RELIABILITY, Goal
from wqlab.allocation._problem import Problem
from wqlab.optimizers.tolerance import is_proven


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Displayed):
    """`levels` has each source's removal, in the order of `problem.sources`; `table` names them.

    `objective` is the reliability, the vulnerability or the cost, whichever was optimised, on the problem's own
    scenarios. No plan is better than `bound` there; it is NaN if the method proves nothing. A plan chosen on those
    scenarios flatters itself, so trust `fresh_reliability` and `fresh_vulnerability`. They are None without a basin.

    `trace` has a row for each iteration of the paper's method. `nodes` counts the search's steps.
    """

    problem: Problem
    levels: np.ndarray
    cost: float
    reliability: float
    vulnerability: float | None
    objective: float
    bound: float
    fresh_reliability: Estimate | None
    fresh_vulnerability: Estimate | None
    method: str
    nodes: int
    trace: pd.DataFrame
    choice: np.ndarray
    goal: Goal
    budget: float | None

    @property
    def gap(self) -> float:
        """How much better than `objective` the optimum could be, as a share of it."""
        return relative_gap(self.objective, self.bound)

    @property
    def proven(self) -> bool:
        return is_proven(self.objective, self.bound)

    @property
    def table(self) -> pd.DataFrame:
        problem, levels = self.problem, np.atleast_2d(self.levels)
        table = pd.DataFrame(
            levels.T,
            pd.Index(problem.sources, name="source"),
            ["level"] if len(levels) == 1 else [f"level_{p + 1}" for p in range(len(levels))],
        )
        if problem.technology_names and any(map(any, problem.technology_names)):
            table["technology"] = [names[t] for names, t in zip(problem.technology_names, self.choice, strict=True)]
        return table.assign(cost=problem.offered_costs[np.arange(len(self.choice)), self.choice])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each source's level, of the first pollutant."""
        ax = _style.axes(ax)
        places = np.arange(len(self.choice))
        ax.barh(places, np.atleast_2d(self.levels)[0], color=_style.BLUE)
        ax.set_yticks(places, [_style.literal(name) for name in self.problem.sources])
        ax.set(xlabel="Level of treatment", ylim=(len(places) - 0.4, -0.6))
        if self.problem.basin:
            ax.set(xlabel="BOD removed", xlim=(0, 1))
            ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.grid(axis="y", visible=False)
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        unit = f" {self.problem.basin.cost_unit}".rstrip() if self.problem.basin else ""
        text = f"Cost {self.cost:.5g}{unit}, reliability {self.reliability:.3f}"
        if self.vulnerability is not None:
            text += f", vulnerability {self.vulnerability:.4g}"
        text += f" on {len(self.problem.required):,} scenarios"
        text += f": {quality(self.proven, self.gap)} ({self.method})." if self.method else "."
        for name, estimate in (("reliability", self.fresh_reliability), ("vulnerability", self.fresh_vulnerability)):
            text += f"\nOn fresh scenarios, the {name} is {estimate}." if estimate else ""
        return text, self.table


def scored(
    problem: Problem, choice: np.ndarray, goal: Goal, fresh_scenarios: int, rng: np.random.Generator, **search: Any
) -> Plan:
    """`search` holds the fields that say how the plan was found."""
    complies, losses = _outcomes(problem, choice, goal)
    fresh = None
    if problem.basin and fresh_scenarios:
        # A child stream shares no draws with a problem that was made from the same seed.
        stream, sizes = rng.spawn(1)[0], np.diff([*range(0, fresh_scenarios, 5000), fresh_scenarios])
        fresh = np.hstack([_outcomes(problem.redrawn(size, stream), choice, goal) for size in sizes])
    levels = problem.offered_levels[:, np.arange(len(choice)), choice]
    reliability = float(complies.mean())
    vulnerability = None if goal.is_reliability else float(losses.mean())
    defaults = {
        "objective": reliability if vulnerability is None else vulnerability,
        "bound": np.nan,
        "method": "",
        "nodes": 0,
        "trace": pd.DataFrame(),
        "budget": None,
    }
    return Plan(
        problem=problem,
        levels=levels[0] if len(levels) == 1 else levels,
        cost=problem.cost_of(choice),
        reliability=reliability,
        vulnerability=vulnerability,
        fresh_reliability=None if fresh is None else share_of(fresh[0] == 1),
        fresh_vulnerability=None if fresh is None or vulnerability is None else mean_of(fresh[1]),
        choice=choice,
        goal=goal,
        **defaults | search,
    )


def _outcomes(problem: Problem, choice: np.ndarray, goal: Goal) -> np.ndarray:
    """Two rows: whether each scenario complies, and its loss."""
    return np.array([1 - RELIABILITY.losses(problem, choice), goal.losses(problem, choice)])
