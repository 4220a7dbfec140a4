"""A river, its dams, its intakes, a spill and any costs."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import expit

from wqlab._core import _checks
from wqlab._core._display import Displayed
from wqlab._core._errors import InputError, listing
from wqlab._io import cells
from wqlab.dilution._inputs import placing
from wqlab.dilution._inputs.dams import Dam, dams_of
from wqlab.dilution._model.course import Course, course_of
from wqlab.dilution._plots.maps import plot_case
from wqlab.rivers import River
from wqlab.rivers._for_studies import ReachNetwork, Spill, in_hours, locate_rows, read_readings, with_rows

_POSITIVE = ("mass_kg", "spill_duration_h", "max_damage_mg_l", "steepness", "limit_mg_l")
_LONGEST_H = 100 * 8766
_WHOLE_DAMAGE_H = 24  # assumed: without a price for each hour over the limit, so many cost the greatest damage


@dataclass(frozen=True, repr=False, eq=False)
class Case(Displayed):
    """What `read_case` returns. The fields are the tables and columns of docs/dilution.md.

    To ask "what if", make a changed copy: `dataclasses.replace(case, mass_kg=30, decision_time="2100-01-10 12:00")`.
    Hours count from `start_time`. With `horizon_h=None`, one is chosen that lets the plume leave the river.
    The river is `given_river` if there is one, and else comes from `reaches` and `inflows`.
    """

    name: str
    main_stem: str
    reaches: pd.DataFrame
    inflows: pd.DataFrame
    reservoirs: pd.DataFrame
    gates: pd.DataFrame
    stations: pd.DataFrame
    spill_time: datetime
    spill_km: float | None
    mass_kg: float
    spill_duration_h: float
    decay_per_day: float
    water_price_per_m3: float
    max_damage: float
    max_damage_mg_l: float
    steepness: float
    limit_mg_l: float
    currency: str
    start_time: datetime
    decision_time: datetime
    horizon_h: float
    cell_m: float | None
    step_s: float | None
    spill_at: Any = None
    spill_time_error_h: float = 1.0
    cost_per_h: float | None = None
    readings: Any = None
    safe_flows: pd.DataFrame | None = None
    given_river: River | None = None
    places: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        for name in ("start_time", "spill_time", "decision_time"):
            try:
                object.__setattr__(self, name, cells.moment(getattr(self, name), set()))
            except cells.CellError as error:
                raise InputError(f"{name}: {error}.") from None
        if len({time.tzinfo is None for time in (self.start_time, self.spill_time, self.decision_time)}) > 1:
            raise InputError("Some of the case's times have a time zone and some do not. Give all or none.")
        for name in (*_POSITIVE, *(name for name in ("cell_m", "step_s") if getattr(self, name) is not None)):
            _checks.number(name, getattr(self, name), above=0)
        for name in ("decay_per_day", "water_price_per_m3", "max_damage", "spill_time_error_h"):
            _checks.number(name, getattr(self, name), least=0)
        for name in ("reservoirs", "gates", "stations"):
            if not isinstance(getattr(self, name), pd.DataFrame):
                raise InputError(f"{name} must be a DataFrame. `read_case` takes other forms.")
        _checks.number("cost_per_h", self.cost_per_h or 0, least=0)
        if self.readings is not None:
            seen = in_hours(read_readings(self.readings, None), self.spill_time)
            object.__setattr__(self, "readings", seen[["place", "hours", "mg_l"]] if len(seen) else None)
        if np.isnan(self.course.distances_m).all():
            raise InputError(
                f"No station lies below the spill at {self._where}. Check their places, and the way the reaches run."
            )
        if self.horizon_h is None:
            object.__setattr__(self, "horizon_h", _ample_h(self))
        if not 0 <= self.spill_h < _checks.number("horizon_h", self.horizon_h, above=0, most=_LONGEST_H):
            raise InputError(
                f"The spill at {self.spill_time} is outside the run, from {self.start_time} to "
                f"{self.clock(self.horizon_h)}. Change start_time, or horizon_h."
            )

    @cached_property
    def river(self) -> River:
        """The river with its gates shut, and with the stations and the reservoirs as places."""
        river = self.given_river or placing.river_of_tables(
            self.name, self.reaches, self.inflows, self.reservoirs, self.main_stem
        )
        if self.places is not None:
            river = with_rows(river, self.places, "place", self._stem)
        river = with_rows(river, self.reservoirs, "reservoir", self._stem)
        river = with_rows(river, self.stations, "station", self._stem)
        return river if self.safe_flows is None else placing.with_safe_flows(river, self.safe_flows, self._stem)

    @cached_property
    def dams(self) -> dict[str, Dam]:
        return dams_of(self.reservoirs, self.gates)

    @cached_property
    def course(self) -> Course:
        dams = locate_rows(self.river, self.reservoirs, "reservoir", self._stem)
        stations = [self.river.locations[name] for name in self.stations.station]
        return course_of(ReachNetwork.of(self.river), spill_of(self).location, dams, stations, self._stem)

    @cached_property
    def intakes(self) -> pd.DataFrame:
        """By station: its `limit_mg_l`, `max_damage`, `max_damage_mg_l` and `cost_per_h`, its own or the case's."""
        columns = ["limit_mg_l", "max_damage", "max_damage_mg_l", "cost_per_h"]
        own = self.stations.set_index("station").reindex(columns=columns).astype(float)
        own = own.fillna({"max_damage_mg_l": 2 * own.limit_mg_l})
        own = own.fillna({name: getattr(self, name) for name in ("limit_mg_l", "max_damage", "max_damage_mg_l")})
        if not (own.limit_mg_l > 0).all() or (own < 0).any(axis=None):
            raise InputError("Each station's limit_mg_l must be above 0, and its costs at least 0.")
        hourly = own.max_damage / _WHOLE_DAMAGE_H if self.cost_per_h is None else self.cost_per_h
        return own.fillna({"cost_per_h": hourly})

    @property
    def has_costs(self) -> bool:
        """Whether water or damage has a price."""
        return bool(self.water_price_per_m3 or self.intakes[["max_damage", "cost_per_h"]].any(axis=None))

    def clock(self, hours: float) -> datetime:
        """The clock time, to the second."""
        return self.start_time + timedelta(seconds=round(hours * 3600))

    def hours(self, time: datetime) -> float:
        return (time - self.start_time) / timedelta(hours=1)

    def damage(self, peak_mg_l: Any) -> Any:
        """The paper's Eq. 15: S(c) = max_damage / (1 + exp(-steepness (2 c / max_damage_mg_l - 1)))."""
        return sigmoid_damage(np.asarray(peak_mg_l), self.max_damage, self.max_damage_mg_l, self.steepness)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The river, with the reservoirs, the stations and the spill."""
        return plot_case(ax, self.river, self.reservoirs.reservoir, self.stations.station, spill_of(self).location)

    @property
    def spill_h(self) -> float:
        """The hour of the spill."""
        return self.hours(self.spill_time)

    @property
    def decision_h(self) -> float:
        """The hour from which gates can move. Nothing is decided before the last reading that it rests on."""
        last_read_h = 0.0 if self.readings is None else self.spill_h + self.readings.hours.max()
        return min(max(0.0, last_read_h, self.hours(self.decision_time)), self.horizon_h)

    @property
    def _stem(self) -> str | None:
        return None if self.given_river else self.main_stem

    @property
    def _where(self) -> Any:
        return f"km {self.spill_km:g}" if self.spill_at is None else self.spill_at

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        reaches, limits = self.river.reaches, self.intakes.limit_mg_l
        text = (
            f"{self.name}: {reaches.length_m.sum() / 1000:,.5g} km of river, {len(self.stations)} stations, and up to "
            f"{reaches.flow_m3_s.max():.3g} m³/s.\n{self.mass_kg:g} kg spilt at {self._where} on "
            f"{self.spill_time:%Y-%m-%d %H:%M}. Gates can move from {self.clock(self.decision_h):%Y-%m-%d %H:%M}.\n"
        )
        if limits.nunique() == 1:
            text += f"The limit is {limits.iloc[0]:g} mg/L."
        else:
            text += f"The limits are {listing(f'{limit:g} at {name}' for name, limit in limits.items())}, in mg/L."
        if self.has_costs:
            text += (
                f" Water costs {self.water_price_per_m3:g} {self.currency}/m³. Damage reaches {self.max_damage:,.0f} "
                f"{self.currency} at {self.max_damage_mg_l:g} mg/L, unless a station has its own."
            )
        table = self.reservoirs.set_index("reservoir").drop(columns=["closed_level_m", "open_level_m"], errors="ignore")
        table = table.assign(full_flow_m3_s=[dam.full_m3_s for dam in self.dams.values()])
        return text, table.replace("", None).dropna(axis=1, how="all") if len(table) else None


def sigmoid_damage(peak_mg_l: Any, max_damage: Any, max_damage_mg_l: Any, steepness: float) -> Any:
    return max_damage * expit(steepness * (2 * peak_mg_l / max_damage_mg_l - 1))


def spill_of(case: Case) -> Spill:
    return Spill(
        location=placing.place_spill(case.river, case.spill_at, case.spill_km, case.main_stem),
        mass_kg=case.mass_kg,
        duration_h=case.spill_duration_h,
        decay_per_day=case.decay_per_day,
        time=case.spill_time,
        time_error_h=case.spill_time_error_h,
    )


def longer_run(case: Case) -> str:
    """The cure for a run that ends too soon."""
    return f"Raise horizon_h to {max(_ample_h(case), 2 * case.horizon_h):g}."


def _ample_h(case: Case) -> float:
    """Whole days, for the plume to pass on a river that is much slower than we think.

    On a case's own chainage, that holds for a spill anywhere on the main stem.
    """
    if case.given_river:
        mean_s, variance, mixing_s = case.course.seconds(np.nanmax(case.course.distances_m)) * (1.5, 2, 1)
    else:
        mean_s, variance, mixing_s = case.course.seconds(np.inf, -np.inf)
    passing_h = (2 * mean_s + 8 * math.sqrt(variance) + 20 * mixing_s) / 3600
    hours = max(0.0, case.spill_h) + case.spill_duration_h + passing_h
    return min(24.0 * math.ceil(hours / 24), 24.0 * 366 if case.given_river else _LONGEST_H)
