"""The trade-off between water and damage."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._result import Result
from wqlab.dilution._inputs.schedule import Schedule
from wqlab.dilution._plots import charts


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """`table` has `volume_m3`, `peak_mg_l`, `damage_cost` and `total_cost` for each of the `schedules`.

    Its column `by_weighted_sum` says whether any weights in the paper's Eq. 9 would choose that point.
    """

    table: pd.DataFrame
    schedules: tuple[Schedule, ...]
    currency: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """Damage against water. Points that no weighted sum finds are hollow."""
        return charts.plot_front(ax, self.table, self.currency)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return (
            f"{len(self.table)} schedules, of which weighted sums miss {(~self.table.by_weighted_sum).sum()}.",
            self.table,
        )
