"""The releases that a search chose, and the order that follows from them."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._display import summary
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Text, joined
from wqlab.dilution._inputs.schedule import Schedule
from wqlab.dilution._plots.timeline import plot_timeline
from wqlab.dilution._results.advice import advice_of, notes_of
from wqlab.dilution._results.order import Order
from wqlab.dilution._results.outcome import Outcome
from wqlab.dilution._results.risk import Risk


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """A `schedule`, its `outcome` on the river as given, and the `order` for each gate and intake.

    `trace` has the cost, or for limits the volume, of every schedule that the search ran. `risk` is the robust plan's
    score on fresh scenarios.
    """

    schedule: Schedule
    outcome: Outcome
    method: str
    trace: pd.DataFrame
    risk: Risk | None
    _order_without_risk: Order

    @property
    def table(self) -> pd.DataFrame:
        """Clock times, gate levels, flows, volumes and costs."""
        return self.outcome.table

    @property
    @carries_warnings
    def order(self) -> pd.DataFrame:
        """What to do and when: a row for each gate, and then one for each intake, by name.

        - `kind` is "gate" or "intake".
        - `action` is "open", "keep open" or "stay shut" for a gate, and "close", "sample" or
          "stay open" for an intake. It lasts from `start_time` to `end_time`.
        - A gate has its greatest `flow_m3_s`, and the `volume_m3` that it releases in all.
        - An intake has its `limit_mg_l`, and the best estimate's `peak_mg_l`, `above_limit_h` and
          `sooner_h`. Its `chance` of going over the limit comes from `risk`, if the plan has one.
        - `note` has a gate's steps, or why it stays shut, or what else could help an intake.
        """
        order = self._order
        table = order.table()
        return table.assign(note=pd.Series(notes_of(order), table.index, dtype=object))

    @property
    def advice(self) -> Text:
        """The order in words: a line for each gate that moves, and for each intake."""
        return advice_of(self._order)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The pollutograph at the worst station, with and without the releases."""
        return self.outcome.plot(ax)

    def plot_order(self, ax: Axes | None = None) -> Axes:
        """Draw the order as a timeline: each gate's releases, and each intake's closure or sampling.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, new axes that are tall enough for every row.

        Returns
        -------
        matplotlib.axes.Axes
        """
        order = self._order
        return plot_timeline(ax, order.table(), self.table, order.spill_time, order.decision_time)

    @property
    def _order(self) -> Order:
        if self.risk is None:
            return self._order_without_risk
        return self._order_without_risk.with_chances(self.risk.stations)

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        outcome_text, table = summary(self.outcome)
        risk_text = "" if self.risk is None else summary(self.risk)[0]
        return joined("\n", [self.advice, outcome_text, risk_text]), table
