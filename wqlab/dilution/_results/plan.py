"""The releases that a search chose."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._display import summary
from wqlab._core._result import Result
from wqlab.dilution._inputs.schedule import Schedule
from wqlab.dilution._results.outcome import Outcome
from wqlab.dilution._results.risk import Risk


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """A `schedule`, its `outcome` on the river as given, and the `advice`: a line for each gate and each station.

    `trace` has the cost, or for limits the volume, of every schedule that the search ran. `risk` is the robust plan's
    score on fresh scenarios.
    """

    schedule: Schedule
    outcome: Outcome
    advice: str
    method: str
    trace: pd.DataFrame
    risk: Risk | None

    @property
    def table(self) -> pd.DataFrame:
        """Clock times, gate levels, flows, volumes and costs."""
        return self.outcome.table

    def plot(self, ax: Axes | None = None) -> Axes:
        """The pollutograph at the worst station, with and without the releases."""
        return self.outcome.plot(ax)

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        text, table = summary(self.outcome)
        return "\n".join([self.advice, text, *([str(self.risk)] if self.risk else [])]), table
