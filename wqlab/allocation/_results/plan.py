"""A level of treatment for each source, and how good it is."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._errors import InputError
from wqlab._core._estimate import Estimate, describe_optimality, relative_gap
from wqlab._core._result import Result
from wqlab._core._text import Text, sentence
from wqlab.allocation._inputs.tables import KG_DAY_PER_G_S, optional_column
from wqlab.allocation._model.objective import Objective
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._plots.plans import plot_levels
from wqlab.optimizers.tolerance import is_proven
from wqlab.simulators.oxygen import AMMONIA, BOD

ONE_IN_TEN = 0.1  # the quantile of the lowest oxygen by which a bad year is described


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """A technology for each source, with its cost and its scores.

    A plan looks better than it is on the scenarios that chose it. So quote `fresh_reliability` and
    `fresh_vulnerability`, which are measured on new ones.

    Attributes
    ----------
    problem : Problem
        The problem that it answers.
    levels : ndarray
        Each source's level of treatment, in the order of `problem.sources`; `table` names them.
        If pollutants have levels of their own, it has a row for each: BOD, and then ammonia.
    cost : float
        The total cost, in the unit of the technologies' costs.
    reliability : float
        The share of the problem's scenarios in which it meets every standard.
    vulnerability : float or None
        Its mean severity on those scenarios, if that was minimised.
    objective : float
        The reliability, the vulnerability or the cost: whichever was optimised.
    bound : float
        No plan has a better `objective` on those scenarios. It is NaN if the method proves nothing.
    fresh_reliability : Estimate or None
        The reliability on fresh scenarios. It is None without a basin, or if none were drawn.
    fresh_vulnerability : Estimate or None
        The vulnerability on fresh scenarios, if there were any and it was minimised.
    method : str
        The search's name, or "" for a plan from `evaluate`.
    nodes : int
        How many nodes or iterations the search took.
    trace : DataFrame
        For stochastic branch and bound, a row for each iteration: the `lower` and `upper` bounds,
        the numbers of `subsets` left and `deleted`, and the source that was `branched_on` or else
        the levels of the `singleton`, which may recur. It is empty for other methods.
    choice : ndarray
        The number of each source's technology, counted from 0.
    budget : float or None
        The budget for which it was found, if any.
    warnings : tuple of str
        The messages that bear on this plan, its problem's among them.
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
        """Whether the plan is proven optimal for the problem's scenarios."""
        return is_proven(self.objective, self.bound)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each source, with its `level`, any name of its `technology`, and its `cost`.

        A basin with ammonia also has `ammonia_level`. Pollutants from arrays have `level_1`,
        `level_2` and so on, if each has levels of its own.
        """
        problem = self.problem
        levels = np.atleast_2d(self.levels)
        if problem.basin or len(levels) == 1:
            headings = ["level", "ammonia_level"][: len(levels)]
        else:
            headings = [f"level_{number + 1}" for number in range(len(levels))]
        table = pd.DataFrame(levels.T, pd.Index(problem.sources, name="source"), headings)

        names = problem.offered.names
        if any(map(any, names)):
            table["technology"] = [names[i][t] for i, t in enumerate(self.choice)]
        table["cost"] = problem.offered.costs_of(self.choice)
        return self._with_warnings(table)

    @property
    def limits(self) -> pd.DataFrame:
        """The permit limits: what each discharger of a basin may release.

        Beside its `cost` and any `technology`, each has `bod_kg_day` (ultimate BOD), `bod5_kg_day`
        if a ratio was given, and `ammonia_kg_day` (as nitrogen) if there is any. A discharger with
        a flow has each in mg/L too.
        """
        dischargers = self._scenarios.basin.dischargers
        share_left = 1 - np.atleast_2d(self.levels)

        bod_kg_day = share_left[BOD] * dischargers.bod_kg_day.to_numpy()
        bod_ratio = optional_column(dischargers, "bod_ratio", np.nan)
        loads_kg_day = {"bod": bod_kg_day, "bod5": bod_kg_day / bod_ratio}
        if len(share_left) > AMMONIA:
            untreated_kg_day = optional_column(dischargers, "ammonia_kg_day")
            loads_kg_day["ammonia"] = share_left[AMMONIA] * untreated_kg_day

        flow_m3_s = dischargers.flow_m3_s.where(dischargers.flow_m3_s > 0).to_numpy()
        table = self.table.filter(["technology", "cost"]).rename_axis("discharger")
        for name, kg_day in loads_kg_day.items():
            table[f"{name}_kg_day"] = kg_day
            table[f"{name}_mg_l"] = kg_day / KG_DAY_PER_G_S / flow_m3_s
        return self._with_warnings(table.dropna(axis=1, how="all"))

    @property
    def lowest(self) -> pd.DataFrame:
        """The lowest `oxygen_mg_l` below any discharger, and its `place`, in each scenario."""
        return self._with_warnings(lowest_oxygen_table(self._scenarios, self.levels))

    @property
    def worst_way(self) -> str | None:
        """The discharger whose flow path passes the place where oxygen is most often lowest.

        Pass it as `below` to `Basin.plot`. It is None if the main flow path passes that place.
        """
        places = self._scenarios.lowest_oxygen(self.levels).places
        commonest_segment = int(np.bincount(places.segment.ravel()).argmax())
        return discharger_above(self._scenarios, commonest_segment)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each source's level as a bar: of BOD and any ammonia, or of the first pollutant.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        are_removals = self.problem.basin is not None
        return plot_levels(ax, self.problem.sources, self.levels, are_removals=are_removals)

    @property
    def _scenarios(self) -> Scenarios:
        if self.problem.response.scenarios is None:
            raise InputError(
                "A problem made from arrays has no loads and no river. `table` has its plan."
            )
        return self.problem.response.scenarios

    def _with_warnings(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.warnings:
            table.attrs["warnings"] = self.warnings
        return table

    def _summary(self) -> tuple[str, pd.DataFrame]:
        text = self._headline()
        if self.problem.response.scenarios is None:
            return text, self.table

        if self._scenarios.is_random and self.fresh_reliability:
            text += f"\nOn fresh scenarios, the reliability is {self.fresh_reliability}."
        if self._scenarios.is_random and self.fresh_vulnerability:
            text += f"\nOn fresh scenarios, the vulnerability is {self.fresh_vulnerability}."

        limits = self.limits.drop(columns=["technology", "cost"], errors="ignore")
        return text + "\n" + self._lowest_oxygen_in_words(), self.table.join(limits)

    def _headline(self) -> str:
        """Return the sentence with the cost, the scores, and what the search proved."""
        problem = self.problem
        cost_unit = problem.basin.cost_unit if problem.basin else ""
        text = f"Cost {self.cost:.5g} {cost_unit}".rstrip()
        text += f", reliability {self.reliability:.3f}"
        if self.vulnerability is not None:
            text += f", vulnerability {self.vulnerability:.4g}"

        scenarios = problem.response.scenarios
        if scenarios is None or scenarios.is_random:
            text += f" on {len(problem.required):,} scenarios"
        if self.method:
            text += f": {describe_optimality(self.proven, self.gap)} ({self.method})"
        return text + "."

    def _lowest_oxygen_in_words(self) -> Text:
        lowest = self.lowest
        median_year = quantile_row(lowest, 0.5)
        text = sentence("Oxygen is lowest at {place}, with {oxygen_mg_l:.2f} mg/L", **median_year)

        if self._scenarios.is_random and len(lowest) >= 10:
            text += sentence(
                " in the median year. One year in ten it falls to {oxygen_mg_l:.2f} mg/L, "
                "at {place}",
                **quantile_row(lowest, ONE_IN_TEN),
            )
        return text + "."


def discharger_above(scenarios: Scenarios, segment: int) -> str | None:
    """Return the discharger with the longest flow path through a segment.

    That is the `below` with which a basin's profile shows it. None stands for the main flow path.
    """
    network = scenarios.network
    if segment in network.main_flow_path().index:
        return None

    names = scenarios.basin.dischargers.discharger
    paths = dict(zip(names, map(network.flow_path, network.outfall_nodes), strict=True))
    return max(paths, key=lambda name: (segment in paths[name].index, paths[name].length_m.sum()))


def lowest_oxygen_table(scenarios: Scenarios, levels: np.ndarray) -> pd.DataFrame:
    """Return each scenario's lowest `oxygen_mg_l` below any discharger, and its `place`."""
    oxygen_mg_l, places = scenarios.lowest_oxygen(levels)
    names = pd.Series(scenarios.network.place_names(places), dtype=object)  # a `Text` keeps units
    return pd.DataFrame({"oxygen_mg_l": oxygen_mg_l, "place": names}).rename_axis("scenario")


def quantile_row(lowest: pd.DataFrame, share: float) -> pd.Series:
    """Return the scenario whose `oxygen_mg_l` this share of the scenarios are at or under."""
    position = max(0, math.ceil(share * len(lowest)) - 1)
    return lowest.sort_values("oxygen_mg_l", kind="stable").iloc[position]
