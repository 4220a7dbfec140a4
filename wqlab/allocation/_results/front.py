"""The cheapest plan for each of a range of reliabilities."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._result import Result
from wqlab.allocation._plots.plans import plot_front
from wqlab.allocation._results.plan import Plan


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """`table` has the `cost`, `reliability`, `fresh_reliability` and `proven` of each of the `plans`."""

    table: pd.DataFrame
    plans: tuple[Plan, ...]

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Reliability against cost: dots on the problem's scenarios, and a line on fresh ones."""
        basin = self.plans[0].problem.basin
        return plot_front(ax, self.table, cost_unit=basin.cost_unit if basin else "", label=label)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return (
            f"{len(self.table)} plans, of which {self.table.proven.sum()} are proven the cheapest for their "
            "reliability.",
            self.table,
        )
