"""The trade-off between water and damage."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._result import Result
from wqlab.dilution._inputs.schedule import Schedule
from wqlab.dilution._plots import charts


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """The Pareto front of water against damage. `pareto_front` returns one.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each schedule, with its `volume_m3`, `peak_mg_l`, `damage_cost` and `total_cost`.
        `by_weighted_sum` says whether any weights in the paper's Eq. 9 would choose it.
    schedules : tuple of tuple of Release
        The releases of each row.
    currency : str
        The unit of the costs.
    warnings : tuple of str
        The messages that bear on this result, including the case's.
    """

    table: pd.DataFrame
    schedules: tuple[Schedule, ...]
    currency: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw damage against water, with hollow points where no weighted sum can reach.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new ones.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return charts.plot_front(ax, self.table, self.currency)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        missed = (~self.table.by_weighted_sum).sum()
        text = (
            f"{len(self.table)} schedules. "
            f"Minimising weighted sums of water and damage would miss {missed} of them."
        )
        return text, self.table
