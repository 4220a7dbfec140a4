"""A schedule's cost and its chance of exceeding the limits, under uncertainty."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._estimate import Estimate
from wqlab._core._result import Result
from wqlab.dilution._plots import charts


@dataclass(frozen=True, repr=False, eq=False)
class Risk(Result):
    """How one schedule does on many scenarios of the river. `evaluate` returns one.

    Attributes
    ----------
    expected_cost : Estimate
        The mean total cost, as `mean`, with its 95 % confidence interval from `low` to `high`.
    exceeding : Estimate
        In the same form, the chance that any station goes over its limit.
    scenarios : pandas.DataFrame
        A row for each scenario.

        - `flow`, `roughness` and `dispersion` are factors on the whole river's.
        - `delay_h` is how much later the spill is, in hours.
        - `travel_time` is the factor on the time to the last station. It is there only if the
          scenarios have errors reach by reach.
        - `peak_mg_l` is the highest peak, and `peak_over_limit` the highest ratio of a station's
          peak to its limit.
        - `total_cost` is that of the water and the damage.
    limit_mg_l : float
        The lowest of the stations' limits, in mg/L.
    stations : pandas.DataFrame
        By station: its `limit_mg_l`, and its `chance` of going over that. Of the scenarios in which
        it does, nine in ten go over after its `close_time`, and nine in ten are back under by its
        `reopen_time`.
    objective : str
        How the damage was counted: "peak", "damage" or "limits".
    warnings : tuple of str
        The messages that bear on this result, including the case's.
    """

    expected_cost: Estimate
    exceeding: Estimate
    scenarios: pd.DataFrame
    limit_mg_l: float
    stations: pd.DataFrame
    objective: str

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the chance that the peak exceeds each concentration.

        If the stations' limits differ, the peak is shown as a multiple of the limit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new ones.
        label : str, optional
            The curve's name in the legend, for several risks on the same axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return charts.plot_exceedance(ax, self.scenarios, self.stations.limit_mg_l, label)

    def _summary(self) -> tuple[str, None]:
        has_one_limit = self.stations.limit_mg_l.nunique() == 1
        limit = f"{self.limit_mg_l:g} mg/L" if has_one_limit else "any limit"
        chance = self.exceeding
        exceedance = (
            f"chance of exceeding {limit} is {chance.mean:.1%} "
            f"(95 % interval {chance.low:.1%} to {chance.high:.1%})."
        )

        sample = f"On {len(self.scenarios):,} fresh scenarios"
        if self.objective == "limits":
            return f"{sample} the {exceedance}", None
        return f"{sample} the expected cost is {self.expected_cost}. The {exceedance}", None
