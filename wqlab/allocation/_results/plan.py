"""A level of treatment for each source, and how good it is."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._errors import InputError
from wqlab._core._estimate import Estimate, describe_optimality, relative_gap
from wqlab._core._result import Result
from wqlab._core._text import sentence
from wqlab.allocation._inputs.loads import KG_DAY
from wqlab.allocation._inputs.tables import column
from wqlab.allocation._model.objective import Objective
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._plots.plans import plot_levels
from wqlab.optimizers.tolerance import is_proven


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """`levels` has each source's removal, in the order of `problem.sources`; `table` names them. With ammonia it
    has a row for BOD and one for ammonia. `limits` has the same as loads.

    `objective` is the reliability, the vulnerability or the cost, whichever was optimised, on the problem's own
    scenarios. No plan is better than `bound` there; it is NaN if the method proves nothing. A plan chosen on those
    scenarios flatters itself, so trust `fresh_reliability` and `fresh_vulnerability`. They are None without a basin.

    `trace` has a row for each iteration of the paper's method. `nodes` counts the search's steps. `choice` has the
    number of each source's technology, from 0, and `budget` is the one that the plan was found for.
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
    objective_function: Objective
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
        headings = [f"level_{p + 1}" for p in range(len(levels))]
        if problem.basin or len(levels) == 1:
            headings = ["level", "ammonia_level"][: len(levels)]
        table = pd.DataFrame(levels.T, pd.Index(problem.sources, name="source"), headings)
        if problem.offered.names and any(map(any, problem.offered.names)):
            table["technology"] = [
                names[t] for names, t in zip(problem.offered.names, self.choice, strict=True)
            ]
        return self._with_warnings(
            table.assign(cost=problem.offered.costs[np.arange(len(self.choice)), self.choice])
        )

    @property
    def limits(self) -> pd.DataFrame:
        """What each discharger of a basin may let out, in kg/day and, if it has a flow, in mg/L.

        BOD is ultimate, and also five-day where a ratio was given. Ammonia is as nitrogen.
        """
        town, left = self._drawn.basin.dischargers, 1 - np.atleast_2d(self.levels)
        loads = {"bod": left[0] * town.bod_kg_day.to_numpy()}
        loads["bod5"] = loads["bod"] / column(town, "bod_ratio", np.nan)
        loads["ammonia"] = (
            left[-1] * column(town, "ammonia_kg_day")
            if len(left) > 1
            else np.full(len(town), np.nan)
        )
        table = self.table.filter(["technology", "cost"]).rename_axis("discharger")
        for name, kg_day in loads.items():
            table[f"{name}_kg_day"] = kg_day
            table[f"{name}_mg_l"] = (
                kg_day / KG_DAY / town.flow_m3_s.where(town.flow_m3_s > 0).to_numpy()
            )
        return self._with_warnings(table.dropna(axis=1, how="all"))

    @property
    def lowest(self) -> pd.DataFrame:
        """For each of the problem's scenarios, the lowest `oxygen_mg_l` below any discharger, and its `place`."""
        return self._with_warnings(lowest_oxygen(self._drawn, self.levels))

    @property
    def worst_way(self) -> str | None:
        """The `below` with which a basin's profile passes the place where oxygen is most often lowest."""
        _, places = self._drawn.lowest_oxygen(self.levels)
        return discharger_above(self._drawn, int(np.bincount(places.stretch.ravel()).argmax()))

    @property
    def _drawn(self) -> Scenarios:
        if self.problem.response.scenarios is None:
            raise InputError(
                "A problem made from arrays has no loads and no river. `table` has its plan."
            )
        return self.problem.response.scenarios

    def _with_warnings(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.warnings:
            table.attrs["warnings"] = self.warnings
        return table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each source's level: of BOD and of ammonia, or of the first pollutant."""
        return plot_levels(
            ax, self.problem.sources, self.levels, are_removals=self.problem.basin is not None
        )

    def _summary(self) -> tuple[str, pd.DataFrame]:
        problem, drawn = self.problem, self.problem.response.scenarios
        text = f"Cost {self.cost:.5g} {problem.basin.cost_unit if problem.basin else ''}".rstrip()
        text += f", reliability {self.reliability:.3f}"
        if self.vulnerability is not None:
            text += f", vulnerability {self.vulnerability:.4g}"
        text += (
            f" on {len(problem.required):,} scenarios" if drawn is None or drawn.is_random else ""
        )
        text += (
            f": {describe_optimality(self.proven, self.gap)} ({self.method})."
            if self.method
            else "."
        )
        if drawn is None:
            return text, self.table
        usual, rare = (ranked(self.lowest, share) for share in (0.5, 0.1))
        if drawn.is_random:
            fresh = {
                "reliability": self.fresh_reliability,
                "vulnerability": self.fresh_vulnerability,
            }
            for name, estimate in fresh.items():
                text += f"\nOn fresh scenarios, the {name} is {estimate}." if estimate else ""
        text += sentence("\nOxygen is lowest at {place}, with {oxygen_mg_l:.2f} mg/L", **usual)
        if drawn.is_random and len(drawn) >= 10:
            text += sentence(
                " in the median year. One year in ten it falls to {oxygen_mg_l:.2f} mg/L, at {place}",
                **rare,
            )
        return text + ".", self.table.join(
            self.limits.drop(columns=["technology", "cost"], errors="ignore")
        )


def discharger_above(drawn: Scenarios, stretch: int) -> str | None:
    """Return the `below` with which a basin's profile passes a stretch. None is the main way."""
    network = drawn.network
    if stretch in network.way(None).index:
        return None
    ways = dict(
        zip(drawn.basin.dischargers.discharger, map(network.way, network.outfalls), strict=True)
    )
    return max(ways, key=lambda name: (stretch in ways[name].index, ways[name].length_m.sum()))


def lowest_oxygen(drawn: Scenarios, levels: np.ndarray) -> pd.DataFrame:
    oxygen, (stretch, fraction, _) = drawn.lowest_oxygen(levels)
    places = drawn.network.places(stretch[:, 0], fraction[:, 0])
    table = {
        "oxygen_mg_l": oxygen,
        "place": pd.Series(places, dtype=object),
    }  # as objects, they keep their units
    return pd.DataFrame(table).rename_axis("scenario")


def ranked(lowest: pd.DataFrame, share: float) -> pd.Series:
    """The scenario that this share of them are at or under."""
    return lowest.sort_values("oxygen_mg_l", kind="stable").iloc[
        max(0, math.ceil(share * len(lowest)) - 1)
    ]
