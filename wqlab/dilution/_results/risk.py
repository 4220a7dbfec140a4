"""A schedule on rivers that are not quite as the tables say."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._estimate import Estimate
from wqlab._core._result import Result
from wqlab.dilution._plots import charts


@dataclass(frozen=True, repr=False, eq=False)
class Risk(Result):
    """A schedule's `expected_cost`, and its chance of `exceeding` the limit at any station.

    `scenarios` has a row for each river. `stations` has each one's own `chance`. Of the rivers on which it goes over,
    nine in ten do so after its `close_time`, and nine in ten are back under by its `reopen_time`.
    """

    expected_cost: Estimate
    exceeding: Estimate
    scenarios: pd.DataFrame
    limit_mg_l: float
    stations: pd.DataFrame
    objective: str

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The chance that the peak exceeds each concentration, or each multiple of the limits if they differ."""
        return charts.plot_exceedance(ax, self.scenarios, self.stations.limit_mg_l, label)

    def _summary(self) -> tuple[str, None]:
        chance = self.exceeding
        limit = (
            f"{self.limit_mg_l:g} mg/L" if self.stations.limit_mg_l.nunique() == 1 else "any limit"
        )
        cost = (
            f"the expected cost is {self.expected_cost}. The"
            if self.objective != "limits"
            else "the"
        )
        return (
            f"On {len(self.scenarios):,} fresh scenarios {cost} chance of exceeding {limit} is {chance.mean:.1%} "
            f"(95 % interval {chance.low:.1%} to {chance.high:.1%})."
        ), None
