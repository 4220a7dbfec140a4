"""What one schedule does, and what it costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._errors import listing
from wqlab._core._result import Result
from wqlab._core._text import Quantity, sentence
from wqlab.dilution._inputs.case import Case, FrozenCase
from wqlab.dilution._inputs.schedule import Schedule, schedule_table
from wqlab.dilution._model.goal import closures_h
from wqlab.dilution._model.routing import distance_axis, model_of
from wqlab.dilution._plots import charts

_ARRIVED = 0.02  # of the peak with no action, as in the forecast


@dataclass(frozen=True, repr=False, eq=False)
class Outcome(Result):
    """`total_cost` is `water_cost` plus `damage_cost` (Eq. 17), and `peak_mg_l` the highest at any station (Eq. 14).

    If the `objective` is `"damage"`, the damage is instead the sum of the stations' own.
    `concentrations` (mg/L), `no_action` (mg/L) and `flows` (m³/s) are by hour and station, until the plume has gone.
    `plume` is by hour and km. `water_error` and `pollutant_error` are the shares by which the balances fail to close.
    """

    _case: FrozenCase
    schedule: Schedule
    total_cost: float
    water_cost: float
    damage_cost: float
    peak_mg_l: float
    volume_m3: float
    concentrations: pd.DataFrame
    no_action: pd.DataFrame
    flows: pd.DataFrame
    plume: pd.DataFrame
    water_error: float
    pollutant_error: float
    objective: str = "peak"

    @property
    def case(self) -> Case:
        """The case that was run. If its tables have been edited since, this is a copy from before."""
        return self._case.for_user()

    @property
    def table(self) -> pd.DataFrame:
        """For an operator: clock times, gate levels, flows, volumes and costs. `simulate` reads it back."""
        return schedule_table(self._case, self.schedule)

    @property
    def stations(self) -> pd.DataFrame:
        """Each station's peak and its hours above its limit, with and without action, and when to close and reopen it.

        `sooner_h` is by how much the releases bring the plume's front forward.
        """
        case, c, idle, model = self._case, self.concentrations, self.no_action, model_of(self._case)
        limits, is_reached = case.intakes.limit_mg_l.to_numpy(), c.max() > 1e-12
        front = np.minimum(limits, _ARRIVED * idle.max().to_numpy() + 1e-12)

        def clock(hours: Any) -> list[Any]:
            return [None if np.isnan(hour) else case.clock(round(hour * 60) / 60) for hour in hours]

        closes_h, reopens_h = closures_h(c.to_numpy(), limits, model.edges_h)
        columns = {
            "km": case.stations.reindex(columns=["km"]).km.to_numpy(),
            "peak_mg_l": c.max(),
            "no_action_peak_mg_l": idle.max(),
            "peak_time": clock(c.idxmax().where(is_reached)),
            "above_limit_h": (c > limits).sum() * model.step_h,
            "no_action_above_limit_h": (idle > limits).sum() * model.step_h,
            "limit_mg_l": limits,
            "close_time": clock(closes_h),
            "reopen_time": clock(reopens_h),
            "sooner_h": np.nan_to_num(
                np.subtract(
                    *(closures_h(own.to_numpy(), front, model.edges_h)[0] for own in (idle, c))
                )
            ),
        }
        return pd.DataFrame(columns).rename_axis("station")

    def plot(self, ax: Axes | None = None, *, station: str | None = None) -> Axes:
        """The pollutograph at one station, the worst by default, with and without action."""
        limits_mg_l = self._case.intakes.limit_mg_l
        worst = (self.no_action.max() / limits_mg_l).idxmax()
        name = worst if station is None else _checks.choice("station", station, self.no_action)
        with_releases = self.concentrations[name] if self.schedule else None
        return charts.plot_pollutograph(
            ax, self.no_action[name], with_releases, limits_mg_l[name], self._case.clock
        )

    def plot_plume(self, ax: Axes | None = None) -> Axes:
        """Concentration over distance and time, with the limit as a contour and each release at its confluence."""
        case = self._case
        cells = model_of(case).cells
        cell_km, distance_label = distance_axis(case)
        probe_km = (cell_km[cells.probes] * cells.weights).sum(axis=1)
        probe_km[~cells.weights.any(axis=1)] = np.nan
        station_km, confluence_km = np.split(probe_km, [len(case.stations)])

        km_by_reservoir = dict(zip(case.dams, confluence_km, strict=True))
        releases = [
            charts.ReleaseMark(
                reservoir=release.reservoir,
                km=km_by_reservoir[release.reservoir],
                open_h=release.open_h - case.spill_h,
                close_h=release.close_h - case.spill_h,
            )
            for release in self.schedule
        ]
        since_spill = self.plume.set_axis(self.plume.index - case.spill_h)
        return charts.plot_plume(
            ax, since_spill, distance_label, case.intakes.limit_mg_l, station_km, releases
        )

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        if self.objective == "limits":
            template = "{volume:,.0f} of water is released, for {peak}."
        else:
            template = (
                "Total {total:,.0f} {currency}: {water:,.0f} for {volume:,.0f} of water, "
                "and {damage:,.0f} of damage at {peak}."
            )
        text = sentence(
            template,
            volume=Quantity(self.volume_m3, "m³"),
            peak=f"a peak of {self.peak_mg_l:.3g} mg/L ({self.no_action.max(axis=None):.3g} without action)",
            total=self.total_cost,
            water=self.water_cost,
            damage=self.damage_cost,
            currency=self._case.currency,
        )

        limits = self._case.intakes.limit_mg_l
        over = limits.index[self.concentrations.max() > limits]
        if len(over) and limits.nunique() == 1:
            text += f" That is above the limit of {limits.iloc[0]:g} mg/L."
        elif len(over):
            text += f" {listing(over)} will be over the limit."

        if not self.schedule:
            return text, None
        table = self.table.dropna(axis=1)
        return text, table if self._case.has_costs else table.drop(columns="cost")
