"""What one schedule does, and what it costs."""

import math
from dataclasses import dataclass
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from wqlab._base import _checks
from wqlab._base._display import Displayed
from wqlab._base._errors import listing, warn
from wqlab._drawing import _style
from wqlab.dilution._case import Case
from wqlab.dilution._model import model_of
from wqlab.dilution._schedule import Schedule, as_schedule, schedule_table, volume_of, within_volumes

_PICTURE = 800  # the most times, and the most places, that are kept of the whole plume
_PASSED, _NOTHING = 0.05, 1e-6  # a plume has passed below this share of its peak, or that share of the limit
_DEEPEST_M = 15  # of a river that a reservoir could dilute


@dataclass(frozen=True, repr=False, eq=False)
class Outcome(Displayed):
    """`total_cost` is `water_cost` plus `damage_cost` (Eq. 17), and `peak_mg_l` the highest at any station (Eq. 14).

    `concentrations` (mg/L), `no_action` (mg/L) and `flows` (m³/s) are by hour and station, until the plume has gone.
    `plume` is by hour and km. `water_error` and `pollutant_error` are the shares by which the balances fail to close.
    """

    case: Case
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

    @property
    def table(self) -> pd.DataFrame:
        """For an operator: clock times, gate levels, flows, volumes and costs. `simulate` reads it back."""
        return schedule_table(self.case, self.schedule)

    @property
    def stations(self) -> pd.DataFrame:
        """Each station's peak, with and without action, its time, and the hours above the limit."""
        c, step_h = self.concentrations, self.concentrations.index[0] - model_of(self.case).edges_h[0]
        columns = {
            "km": self.case.stations.km.to_numpy(),
            "peak_mg_l": c.max(),
            "no_action_peak_mg_l": self.no_action.max(),
            "peak_time": [
                self.case.clock(round(hour * 60) / 60) if c[name].max() > 1e-12 else None
                for name, hour in c.idxmax().items()
            ],
            "above_limit_h": (c > self.case.limit_mg_l).sum() * step_h,
        }
        return pd.DataFrame(columns).rename_axis("station")

    def plot(self, ax: Axes | None = None, *, station: str | None = None) -> Axes:
        """The pollutograph at one station, the worst by default, with and without action."""
        ax = _style.axes(ax)
        name = self.no_action.max().idxmax() if station is None else _checks.choice("station", station, self.no_action)
        curves = pd.DataFrame({"No action": self.no_action[name], "With releases": self.concentrations[name]}).fillna(0)
        passing = curves.index[curves.max(axis=1) >= 1e-3 * curves.max(axis=None)]
        curves = curves.loc[passing[0] : passing[-1]]
        times = [self.case.clock(hour).replace(tzinfo=None) for hour in curves.index]
        ax.plot(times, curves["No action"], color=_style.GREY, linestyle="--", label="No action")  # type: ignore[arg-type]
        if self.schedule:
            ax.plot(times, curves["With releases"], color=_style.BLUE, label="With releases")  # type: ignore[arg-type]
        ax.axhline(self.case.limit_mg_l, color=_style.RED, linewidth=1, linestyle=":", label="Limit")
        locator = mdates.AutoDateLocator(minticks=2, maxticks=6)
        ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))
        ax.set(ylabel="Concentration, mg/L", title=_style.literal(name), ylim=(0, None))
        ax.legend(loc="upper right")
        return ax

    def plot_plume(self, ax: Axes | None = None) -> Axes:
        """Concentration over distance and time, with the limit as a contour and each release at its confluence."""
        ax, case, plume = _style.axes(ax), self.case, self.plume
        hours = plume.index - case.spill_h
        scale = LogNorm(case.limit_mg_l / 30, case.limit_mg_l * 10)
        mesh = ax.pcolormesh(
            plume.columns, hours, plume.where(plume > scale.vmin), norm=scale, cmap="viridis_r", rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax, label="Concentration, mg/L", extend="max")
        if plume.max(axis=None) > case.limit_mg_l:
            ax.contour(plume.columns, hours, plume, [case.limit_mg_l], colors=_style.RED, linewidths=0.8)
            ax.plot([], [], color=_style.RED, linewidth=0.8, label="Limit")
        joins = case.reservoirs.set_index("reservoir").joins_km
        for k, r in enumerate(self.schedule):
            times = np.array([r.open_h, r.close_h]) - case.spill_h
            ax.plot([joins[r.reservoir]] * 2, times, color="black", linewidth=3, label=None if k else "Gate open")
        for name, closes_h in {r.reservoir: r.close_h for r in self.schedule}.items():
            place = (joins[name], closes_h - case.spill_h)
            ax.annotate(_style.literal(name), place, (-4, 2), textcoords="offset points", ha="right", size=8)
        ax.plot(case.stations.km, np.zeros(len(case.stations)), "k^", markersize=9, label="Station")
        ax.set(
            xlabel=f"Distance down {_style.literal(case.main_stem)}, km",
            ylabel="Time since the spill, h",
            ylim=(0, None),
        )
        ax.legend(loc="upper left")
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        money = self.case.currency
        text = (
            f"Total {self.total_cost:,.0f} {money}: {self.water_cost:,.0f} for {self.volume_m3:,.0f} m³ of water, and "
            f"{self.damage_cost:,.0f} of damage at a peak of {self.peak_mg_l:.3g} mg/L "
            f"({self.no_action.max(axis=None):.3g} without action)."
        )
        if self.peak_mg_l > self.case.limit_mg_l:
            text += f" That is above the limit of {self.case.limit_mg_l:g} mg/L."
        return text, self.table.dropna(axis=1) if self.schedule else None


def simulate(case: Case, schedule: Any = None) -> Outcome:
    """Route the releases and the spill down the river, and price the result.

    `schedule` is a list of `Release`; or a table, or its path, with `reservoir, open_time, close_time, opening`; or
    the paper's normalised vector; or None for no action. A reservoir stops releasing when its usable volume is gone.

    >>> from wqlab import data_path
    >>> from wqlab.dilution import Release, read_case
    >>> case = read_case(data_path("dilution/jijia"))
    >>> simulate(case, [Release("Drăcșani", open_h=54, close_h=72)]).peak_mg_l < simulate(case).peak_mg_l / 4
    True
    """
    asked = as_schedule(case, schedule)
    if (schedule := within_volumes(case, asked)) != asked:
        warn("A reservoir runs out of usable water, so its gate is shut early. The outcome's schedule shows when.")
    model = model_of(case)
    river, releases = model.river, model.releases(case, schedule)
    if (depth_m := river.main.steady[0].max()) > _DEEPEST_M:
        warn(f"The base flow makes {case.main_stem} {depth_m:.0f} m deep. Are the inflows in m³/s?")
    every = math.ceil(len(model.spilt_g) / _PICTURE)
    places = slice(None, None, math.ceil(len(river.main.centres_km) / _PICTURE))
    concentrations, flows, plume = [], [], []
    gone_g = outflow_m3 = 0.0
    for chunk in model.run(releases):
        fluxes = np.broadcast_to(chunk.fluxes, chunk.concentration.shape)
        concentrations.append(model.at_stations(chunk.concentration))
        flows.append(model.at_stations(fluxes))
        plume.append(chunk.concentration[-chunk.first_step % every :: every, places].copy())
        gone_g += chunk.pollutant_gone_g
        outflow_m3 += fluxes[:, -1].sum() * river.step_s

    def by_station(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            values, pd.Index(model.edges_h[1 : len(values) + 1], name="hour"), list(case.stations.station)
        )

    at_stations = by_station(np.vstack(concentrations))
    steps = len(at_stations)
    _warn_if_cut_short(case, at_stations.max().to_numpy(), chunk.concentration[-1])
    inflow_m3 = (steps * river.main.steady[1][-1] + releases[:, :steps].sum()) * river.step_s
    stored_m3 = chunk.water_held_m3 - sum(branch.steady_volumes.sum() for branch in [river.main, *river.tributaries])
    peak, volume = float(at_stations.max(axis=None)), volume_of(case, schedule)
    water_cost, damage_cost = volume * case.water_price_per_m3, float(case.damage(peak))
    return Outcome(
        case=case,
        schedule=schedule,
        total_cost=water_cost + damage_cost,
        water_cost=water_cost,
        damage_cost=damage_cost,
        peak_mg_l=peak,
        volume_m3=volume,
        concentrations=at_stations,
        no_action=by_station(model.no_action),
        flows=by_station(np.vstack(flows)),
        plume=pd.DataFrame(
            np.vstack(plume), at_stations.index[::every], pd.Index(river.main.centres_km[places], name="km")
        ),
        water_error=float((outflow_m3 + stored_m3) / inflow_m3 - 1),
        pollutant_error=float((gone_g + chunk.pollutant_held_g) / model.spilt_g.sum() - 1),
    )


def _warn_if_cut_short(case: Case, peaks_mg_l: np.ndarray, final: np.ndarray) -> None:
    """The outcome also reports the river with no action, so that plume must have passed too."""
    model, limit = model_of(case), case.limit_mg_l
    waiting = np.zeros(len(peaks_mg_l), dtype=bool)
    for peaks, to_come in (
        (peaks_mg_l, model.still_to_come(final)),
        (model.no_action.max(axis=0), model.still_to_come()),
    ):
        waiting |= to_come > np.clip(_PASSED * peaks, _NOTHING * limit, limit)
    if names := list(case.stations.station[waiting]):
        warn(
            f"The run ends at hour {case.horizon_h:g}, before the plume has passed {listing(names, len(names))}. "
            f"The peak and the hours above the limit may be too low there. {case.longer_run}"
        )
