"""What one schedule does, and what it costs."""

import math
from dataclasses import dataclass
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from wqlab._core import _checks
from wqlab._core._display import Displayed
from wqlab._core._errors import listing, warn
from wqlab._plot import _style
from wqlab.dilution._inputs.case import Case, longer_run
from wqlab.dilution._inputs.schedule import Schedule, as_schedule, schedule_table, too_sudden, volume_of, within_volumes
from wqlab.dilution._model.goal import Goal, closures_h, hours_over
from wqlab.dilution._model.routing import model_of

_PICTURE = 800  # the most times, and the most places, that are kept of the whole plume
_MOST_VALUES = 1e8
_PASSED, _NOTHING = 0.05, 1e-6  # a plume has passed below this share of its peak, or that share of the limit
_ARRIVED = 0.02  # of the peak with no action, as in the forecast
_DEEPEST_M = 15  # of a river that a reservoir could dilute


@dataclass(frozen=True, repr=False, eq=False)
class Outcome(Displayed):
    """`total_cost` is `water_cost` plus `damage_cost` (Eq. 17), and `peak_mg_l` the highest at any station (Eq. 14).

    If the `objective` is `"damage"`, the damage is instead the sum of the stations' own.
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
    objective: str = "peak"

    @property
    def table(self) -> pd.DataFrame:
        """For an operator: clock times, gate levels, flows, volumes and costs. `simulate` reads it back."""
        return schedule_table(self.case, self.schedule)

    @property
    def stations(self) -> pd.DataFrame:
        """Each station's peak and its hours above its limit, with and without action, and when to close and reopen it.

        `sooner_h` is by how much the releases bring the plume's front forward.
        """
        case, c, idle, model = self.case, self.concentrations, self.no_action, model_of(self.case)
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
                np.subtract(*(closures_h(own.to_numpy(), front, model.edges_h)[0] for own in (idle, c)))
            ),
        }
        return pd.DataFrame(columns).rename_axis("station")

    def plot(self, ax: Axes | None = None, *, station: str | None = None) -> Axes:
        """The pollutograph at one station, the worst by default, with and without action."""
        ax = _style.axes(ax)
        limits = self.case.intakes.limit_mg_l
        worst = (self.no_action.max() / limits).idxmax()
        name = worst if station is None else _checks.choice("station", station, self.no_action)
        curves = pd.DataFrame({"No action": self.no_action[name], "With releases": self.concentrations[name]}).fillna(0)
        passing = curves.index[curves.max(axis=1) >= 1e-3 * curves.max(axis=None)]
        curves = curves.loc[passing[0] : passing[-1]]
        times = [self.case.clock(hour).replace(tzinfo=None) for hour in curves.index]
        ax.plot(times, curves["No action"], color=_style.GREY, linestyle="--", label="No action")  # type: ignore[arg-type]
        if self.schedule:
            ax.plot(times, curves["With releases"], color=_style.BLUE, label="With releases")  # type: ignore[arg-type]
        ax.axhline(limits[name], color=_style.RED, linewidth=1, linestyle=":", label="Limit")
        locator = mdates.AutoDateLocator(minticks=2, maxticks=6)
        ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))
        ax.set(ylabel="Concentration, mg/L", title=_style.literal(name), ylim=(0, None))
        ax.legend(loc="best")
        return ax

    def plot_plume(self, ax: Axes | None = None) -> Axes:
        """Concentration over distance and time, with the limit as a contour and each release at its confluence."""
        ax, case, plume = _style.axes(ax), self.case, self.plume
        hours, limit, cells = plume.index - case.spill_h, case.intakes.limit_mg_l.min(), model_of(case).cells
        scale = LogNorm(limit / 30, limit * 10)
        mesh = ax.pcolormesh(
            plume.columns, hours, plume.where(plume > scale.vmin), norm=scale, cmap="viridis_r", rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax, label="Concentration, mg/L", extend="max")
        if plume.max(axis=None) > limit:
            ax.contour(plume.columns, hours, plume, [limit], colors=_style.RED, linewidths=0.8)
            label = "Limit" if case.intakes.limit_mg_l.nunique() == 1 else "Lowest limit"
            ax.plot([], [], color=_style.RED, linewidth=0.8, label=label)
        km, words = _axis(case)
        places = np.where(cells.weights.any(axis=1), (km[cells.probes] * cells.weights).sum(axis=1), np.nan)
        joins = dict(zip(case.dams, places[len(case.stations) :], strict=True))
        for k, r in enumerate(self.schedule):
            times = np.array([r.open_h, r.close_h]) - case.spill_h
            ax.plot([joins[r.reservoir]] * 2, times, color="black", linewidth=3, label=None if k else "Gate open")
        for name, closes_h in {r.reservoir: r.close_h for r in self.schedule}.items():
            place = (joins[name], closes_h - case.spill_h)
            ax.annotate(_style.literal(name), place, (-4, 2), textcoords="offset points", ha="right", size=8)
        ax.plot(places[: len(case.stations)], np.zeros(len(case.stations)), "k^", markersize=9, label="Station")
        ax.set(xlabel=_style.literal(words), ylabel="Time since the spill, h", ylim=(0, None))
        ax.xaxis.set_inverted(plume.columns[-1] < plume.columns[0])
        ax.legend(loc="upper left")
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        money, limits, water = self.case.currency, self.case.intakes.limit_mg_l, f"{self.volume_m3:,.0f} m³ of water"
        peak = f"a peak of {self.peak_mg_l:.3g} mg/L ({self.no_action.max(axis=None):.3g} without action)."
        text = f"{water} is released, for {peak}"
        if self.objective != "limits":
            text = (
                f"Total {self.total_cost:,.0f} {money}: {self.water_cost:,.0f} for {water}, "
                f"and {self.damage_cost:,.0f} of damage at {peak}"
            )
        if len(over := limits.index[self.concentrations.max() > limits]):
            text += (
                f" That is above the limit of {limits.iloc[0]:g} mg/L."
                if limits.nunique() == 1
                else f" {listing(over)} will be over the limit."
            )
        table = self.table.dropna(axis=1).drop(columns=[] if self.case.has_costs else "cost", errors="ignore")
        return text, table if self.schedule else None


def simulate(case: Case, schedule: Any = None, *, objective: str | None = None) -> Outcome:
    """Route the releases and the spill down the river, and price the result.

    `schedule` is a list of `Release`; or a table, or its path, with `reservoir, open_time, close_time, opening`; or
    the paper's normalised vector; or None for no action. A reservoir stops releasing when its usable volume is gone.
    The `objective` says how to count the damage, as in `optimize`.

    >>> from wqlab import data_path
    >>> from wqlab.dilution import Release, read_case
    >>> case = read_case(data_path("dilution/jijia"))
    >>> simulate(case, [Release("Drăcșani", open_h=54, close_h=72)]).peak_mg_l < simulate(case).peak_mg_l / 4
    True
    """
    asked = as_schedule(case, schedule)
    if (schedule := within_volumes(case, asked)) != asked:
        warn("A reservoir runs out of usable water, so its gate is shut early. The outcome's schedule shows when.")
    goal, model = Goal.of(case, objective), model_of(case)
    cells, network, stations = model.cells, model.network, slice(model.stations)
    depth_m = network.depth_m[cells["is_way"]].max()
    if depth_m > _DEEPEST_M and cells.is_surveyed and not cells["weir"].any():
        warn(f"The base flow makes {case.main_stem} {depth_m:.0f} m deep. Are the inflows in m³/s?")
    every = math.ceil(min(len(model.spilt_g), 1.5 * len(model.no_action)) / _PICTURE)
    every = max(every, math.ceil(len(model.spilt_g) * len(network.depth_m) / _MOST_VALUES))
    releases = model.releases(case, schedule)
    found = model.whole_run(releases, every)
    way = np.flatnonzero(cells["is_way"])[:: math.ceil(cells["is_way"].sum() / _PICTURE)]

    def by_station(values: np.ndarray) -> pd.DataFrame:
        hours = pd.Index(model.edges_h[1 : len(values) + 1], name="hour")
        return pd.DataFrame(values[:, stations].copy(), hours, list(case.stations.station))

    mg_l, flows = by_station(found.mg_l), by_station(found.flows_m3_s)
    flows.loc[:, ~cells.weights[stations].any(axis=1)] = np.nan  # nothing that we model passes them
    volume, peaks = volume_of(case, schedule), mg_l.max().to_numpy()
    _warn_if_cut_short(case, peaks, found.state)
    _warn_of_harm(case, schedule, found.overload)
    damage_cost = float(goal.damage(peaks, hours_over(mg_l.to_numpy(), goal.limit_mg_l, model.step_h)))
    released_m3 = releases[:, : len(mg_l)].sum() * network.step_s
    return Outcome(
        case=case,
        schedule=schedule,
        total_cost=volume * case.water_price_per_m3 + damage_cost,
        water_cost=volume * case.water_price_per_m3,
        damage_cost=damage_cost,
        peak_mg_l=float(peaks.max()),
        volume_m3=volume,
        concentrations=mg_l,
        no_action=by_station(model.no_action),
        flows=flows,
        plume=pd.DataFrame(
            found.frames[:, 0, way], mg_l.index[every - 1 :: every], pd.Index(_axis(case)[0][way], name="km")
        ),
        water_error=float(
            (found.water_m3 - released_m3) / (len(mg_l) * network.step_s * network.flow_m3_s.max() + released_m3)
        ),
        pollutant_error=float(found.pollutant_g / model.spilt_g.sum() / cells["source"].sum() - 1),
        objective=goal.objective,
    )


def _axis(case: Case) -> tuple[np.ndarray, str]:
    """Each cell's km, and what they are: the river's own if the spill keeps to one stream."""
    cells, streams = model_of(case).cells, case.course.along(np.inf).stream.unique()
    if len(streams) > 1 or np.isnan(km := cells["km"][cells["is_way"]]).any():
        return cells["from_spill_m"] / 1000, "Distance below the spill, km"
    return cells["km"], f"Distance {'down' if km[-1] > km[0] else 'up'} {streams[0] or 'the river'}, km"


def _warn_of_harm(case: Case, schedule: Schedule, overload: float) -> None:
    if overload > 1.001:
        warn(f"The releases take a reach over its safe flow: they add {overload:.3g} times what it can take.")
    if names := too_sudden(case, schedule):
        warn(f"The flow from {listing(names)} changes faster than its max_hourly_change_m3_s allows.")
    course, used = case.course, {release.reservoir for release in schedule}
    fouled = [
        name
        for name, entries in zip(case.dams, course.gates, strict=True)
        if name in used and entries and course.tops_m[entries[0].branch] + entries[0].metres > 1
    ]
    if fouled:
        warn(
            f"The plume passes {listing(fouled)} itself. Its water is taken as clean, "
            "so check that before releasing it."
        )


def _warn_if_cut_short(case: Case, peaks_mg_l: np.ndarray, final: np.ndarray) -> None:
    """The outcome also reports the river with no action, so that plume must have passed too."""
    model, limit = model_of(case), case.intakes.limit_mg_l.to_numpy()
    waiting = np.zeros(len(peaks_mg_l), dtype=bool)
    for peaks, to_come in (
        (peaks_mg_l, model.still_to_come(final)),
        (model.no_action.max(axis=0), model.still_to_come(model.idle.state)),
    ):
        waiting |= to_come > np.clip(_PASSED * peaks, _NOTHING * limit, limit)
    if names := list(case.stations.station[waiting]):
        warn(
            f"The run ends at hour {case.horizon_h:g}, before the plume has passed {listing(names, len(names))}. "
            f"The peak and the hours above the limit may be too low there. {longer_run(case)}"
        )
