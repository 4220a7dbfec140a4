"""What one schedule does, and what it costs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._errors import listing
from wqlab._core._result import Result
from wqlab._core._text import Quantity, sentence
from wqlab.dilution._inputs.case import Case, FrozenCase
from wqlab.dilution._inputs.readings import (
    Exceedance,
    backgrounds_mg_l,
    measured_exceedance,
    room_for_plume_mg_l,
)
from wqlab.dilution._inputs.schedule import Schedule, clock_minutes, schedule_table
from wqlab.dilution._model.objective import closure_hours
from wqlab.dilution._model.routing import NO_PLUME_MG_L, distance_axis, model_of
from wqlab.dilution._plots import charts

_ARRIVAL_SHARE = 0.02  # of the peak with no action: the plume has arrived, as in the forecast


@dataclass(frozen=True, repr=False, eq=False)
class Outcome(Result):
    """What one schedule does on the river's best estimate. `simulate` returns one.

    Attributes
    ----------
    schedule : tuple of Release
        The releases that were run, cut short wherever a reservoir ran out of water.
    total_cost : float
        `water_cost` plus `damage_cost` (Eq. 17), in the case's currency.
    water_cost : float
        The price of the water that is released.
    damage_cost : float
        The damage at the highest peak. If the `objective` is "damage", it is instead the sum of
        each station's damage and of the price of its hours over its limit.
    peak_mg_l : float
        The highest concentration at any station, in mg/L (Eq. 14).
    volume_m3 : float
        The water that is released, in m³.
    concentrations : pandas.DataFrame
        In mg/L, with a column for each station, which includes any background. It is indexed by the
        hour of the run, and goes on until the plume has gone, or with hydrographs to the horizon.
    no_action : pandas.DataFrame
        The same with every gate shut.
    flows : pandas.DataFrame
        The same for the flow, in m³/s. It is NaN at a station that is off the modelled river.
    plume : pandas.DataFrame
        The concentration along the spill's flow path, in mg/L, by hour (rows) and km (columns).
    water_error : float
        The share of the water by which its balance fails to close.
    pollutant_error : float
        The same for the pollutant.
    objective : str
        How the damage was counted: "peak", "damage" or "limits".
    warnings : tuple of str
        The messages that bear on this result, including the case's.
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
        """The case that was run, or a copy from before if its tables have been edited since."""
        return self._case.for_user()

    @property
    def table(self) -> pd.DataFrame:
        """The schedule for an operator, which `simulate` can read back.

        It has a row for each release, in order of time. The columns are `reservoir`, `open_time`,
        `close_time`, `opening`, `gate_level_m`, `flow_m3_s`, `volume_m3` and `cost`.
        """
        return schedule_table(self._case, self.schedule)

    @property
    def stations(self) -> pd.DataFrame:
        """What the plume does at each station, by name.

        - `km` is its chainage, if it was placed by one, and `limit_mg_l` its limit.
        - `peak_mg_l` comes at `peak_time`, and it is over its limit for `above_limit_h` hours.
        - `no_action_peak_mg_l` and `no_action_above_limit_h` are those with every gate shut.
        - `close_time` and `reopen_time` enclose the time over its limit, if there is any.
        - `sooner_h` is by how many hours the releases bring the plume's arrival forward.

        The peaks, hours and closures cover any reading of the station's own that is over its limit.
        """
        case = self._case
        mg_l = self.concentrations
        peak_h = mg_l.idxmax().where(mg_l.max() > backgrounds_mg_l(case) + NO_PLUME_MG_L)
        measured = measured_exceedance(case)
        planned = modelled_exceedance(case, mg_l).covering(measured)
        no_action = modelled_exceedance(case, self.no_action).covering(measured)

        columns = {
            "km": case.stations.reindex(columns=["km"]).km.to_numpy(),
            "peak_mg_l": planned.peak_mg_l,
            "no_action_peak_mg_l": no_action.peak_mg_l,
            "peak_time": clock_minutes(case, peak_h),
            "above_limit_h": planned.above_limit_h,
            "no_action_above_limit_h": no_action.above_limit_h,
            "limit_mg_l": case.intakes.limit_mg_l.to_numpy(),
            "close_time": clock_minutes(case, planned.close_h),
            "reopen_time": clock_minutes(case, planned.reopen_h),
            "sooner_h": self._sooner_h(),
        }
        return pd.DataFrame(columns, index=mg_l.columns).rename_axis("station")

    def _sooner_h(self) -> np.ndarray:
        """Return how much sooner the plume arrives at each station, or 0 where it never does."""
        model = model_of(self._case)
        edges_h = model.edges_h
        plume_mg_l = _ARRIVAL_SHARE * model.no_action_mg_l.max(axis=0) + NO_PLUME_MG_L
        plume_mg_l = np.minimum(room_for_plume_mg_l(self._case), plume_mg_l)
        arrival_mg_l = model.background_mg_l + plume_mg_l
        without_h = closure_hours(self.no_action.to_numpy(), arrival_mg_l, edges_h).close_h
        with_h = closure_hours(self.concentrations.to_numpy(), arrival_mg_l, edges_h).close_h
        return np.nan_to_num(without_h - with_h)

    def plot(self, ax: Axes | None = None, *, station: str | None = None) -> Axes:
        """Draw the concentration over time at one station, with and without the releases.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new ones.
        station : str, optional
            By default, the one whose peak with no action is the highest multiple of its limit.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        limits_mg_l = self._case.intakes.limit_mg_l
        if station is None:
            name = (self.no_action.max() / limits_mg_l).idxmax()
        else:
            name = _checks.choice("station", station, self.no_action)

        with_releases = self.concentrations[name] if self.schedule else None
        return charts.plot_pollutograph(
            ax, self.no_action[name], with_releases, limits_mg_l[name], self._case.clock
        )

    def plot_plume(self, ax: Axes | None = None) -> Axes:
        """Draw the concentration over distance and time.

        The limit less any background is a contour, and each release is a bar at its confluence.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new ones.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        case = self._case
        cells = model_of(case).cells
        cell_km, distance_label = distance_axis(case)
        probe_km = (cell_km[cells.probe_cells] * cells.probe_weights).sum(axis=1)
        probe_km[~cells.is_probe_on_grid] = np.nan
        station_km, confluence_km = np.split(probe_km, [cells.station_count])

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
        return charts.plot_plume(
            ax,
            plume=self.plume.set_axis(self.plume.index - case.spill_h),
            distance_label=distance_label,
            limits_mg_l=pd.Series(room_for_plume_mg_l(case)),
            station_km=station_km,
            releases=releases,
        )

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        if self.objective == "limits":
            template = "{volume:,.0f} of water is released, for {peak}."
        else:
            template = (
                "Total {total:,.0f} {currency}: {water:,.0f} for {volume:,.0f} of water, "
                "and {damage:,.0f} of damage at {peak}."
            )
        no_action_mg_l = self.no_action.max(axis=None)
        text = sentence(
            template,
            volume=Quantity(self.volume_m3, "m³"),
            peak=f"a peak of {self.peak_mg_l:.3g} mg/L ({no_action_mg_l:.3g} without action)",
            total=self.total_cost,
            water=self.water_cost,
            damage=self.damage_cost,
            currency=self._case.currency,
        )

        limits_mg_l = self._case.intakes.limit_mg_l
        over_limit = limits_mg_l.index[self.stations.peak_mg_l.to_numpy() > limits_mg_l]
        if limits_mg_l.nunique() == 1 and self.peak_mg_l > limits_mg_l.iloc[0]:
            text += f" That is above the limit of {limits_mg_l.iloc[0]:g} mg/L."
        elif len(over_limit):
            text += f" {listing(over_limit)} will be over the limit."

        if not self.schedule:
            return text, None
        table = self.table.dropna(axis=1)
        return text, table if self._case.has_costs else table.drop(columns="cost")


def modelled_exceedance(case: Case, mg_l: pd.DataFrame) -> Exceedance:
    """Return how far and when the best estimate's concentrations are over the stations' limits."""
    model = model_of(case)
    values_mg_l = mg_l.to_numpy()
    limits_mg_l = case.intakes.limit_mg_l.to_numpy()
    closure = closure_hours(values_mg_l, limits_mg_l, model.edges_h)
    above_limit_h = (values_mg_l > limits_mg_l).sum(axis=0) * model.step_h
    return Exceedance(values_mg_l.max(axis=0), above_limit_h, closure.close_h, closure.reopen_h)
