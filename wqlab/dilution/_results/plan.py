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
    """The releases that a search chose, and what each gate and intake must do.

    `optimize` returns one. Start with its `advice`, or with its `order`.

    Attributes
    ----------
    schedule : tuple of Release
        The releases, including any that were made before the decision.
    outcome : Outcome
        What they do on the river's best estimate.
    method : str
        The method that chose them.
    trace : pandas.DataFrame
        The `cost` of the schedules that the search ran, numbered from 1. For "limits" it is the
        volume in m³. For "nelder-mead" it is the table of `nelder_mead`, with `water_cost`,
        `damage_cost` and `peak_mg_l` too. Those are NaN at a vertex that was not simulated.
    risk : Risk or None
        A robust plan's score on fresh scenarios.
    warnings : tuple of str
        The messages that bear on this result, including the case's.
    """

    schedule: Schedule
    outcome: Outcome
    method: str
    trace: pd.DataFrame
    risk: Risk | None
    _order_without_risk: Order

    @property
    def table(self) -> pd.DataFrame:
        """The schedule for an operator, as in `Outcome.table`."""
        return self.outcome.table

    @property
    @carries_warnings
    def order(self) -> pd.DataFrame:
        """What to do and when: a row for each gate, and then one for each intake, by name.

        - `kind` is "gate" or "intake".
        - `action` is "open", "keep open", "shut" or "stay shut" for a gate, and "close", "sample"
          or "stay open" for an intake. It lasts from `start_time` to `end_time`.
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
        """Draw the concentration over time at the worst station, with and without the releases.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new ones.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return self.outcome.plot(ax)

    def plot_order(self, ax: Axes | None = None) -> Axes:
        """Draw the order as a timeline of the releases, and of each intake's closure or sampling.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new ones that are tall enough for every row.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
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
        risk_text = ""
        if self.risk is not None:
            risk_text, _ = summary(self.risk)
        return joined("\n", [self.advice, outcome_text, risk_text]), table
