"""The cheapest plan for each of a range of reliabilities."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._result import Result
from wqlab.allocation._plots.plans import plot_front
from wqlab.allocation._results.plan import Plan


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """The trade-off between cost and reliability, which `pareto_front` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each plan, with its `cost`, its `reliability` on the problem's scenarios, its
        `fresh_reliability` (NaN if it has none), and whether it is `proven` the cheapest.
    plans : tuple of Plan
        The plans, in the order of the table.
    warnings : tuple of str
        The messages that bear on the front, its problem's among them.
    """

    table: pd.DataFrame
    plans: tuple[Plan, ...]

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Plot reliability against cost: dots for the problem's scenarios, a line for fresh ones.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        label : str, optional
            The front's name in the legend, to tell several apart.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        basin = self.plans[0].problem.basin
        return plot_front(ax, self.table, cost_unit=basin.cost_unit if basin else "", label=label)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        text = (
            f"{len(self.table)} plans, of which {self.table.proven.sum()} are proven the cheapest "
            "for their reliability."
        )
        return text, self.table
