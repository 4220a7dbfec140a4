"""A river, its dams, its intakes, a spill and any costs."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import expit

from wqlab._base import _checks
from wqlab._base._display import Displayed
from wqlab._base._errors import InputError, listing
from wqlab._io import cells
from wqlab.dilution import _placing
from wqlab.dilution._course import Course, course_of
from wqlab.dilution._diagram import draw_case
from wqlab.rivers._places import Spot
from wqlab.rivers._read.folder import spots_in
from wqlab.rivers._read.rows import spots
from wqlab.rivers._readings import in_hours, read_readings
from wqlab.rivers._river import River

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
            where = f"km {self.spill_km:g}" if self.spill_at is None else self.spill_at
            raise InputError(
                f"No station lies below the spill at {where}. Check their places, and the way the reaches run."
            )
        if self.horizon_h is None:
            object.__setattr__(self, "horizon_h", self._ample_h)
        if not 0 <= self.spill_h < _checks.number("horizon_h", self.horizon_h, above=0, most=_LONGEST_H):
            raise InputError(
                f"The spill at {self.spill_time} is outside the run, from {self.start_time} to "
                f"{self.clock(self.horizon_h)}. Change start_time, or horizon_h."
            )

    @cached_property
    def river(self) -> River:
        """The river with its gates shut, and with the stations and the reservoirs as places."""
        river = self.given_river or _placing.river_of_tables(
            self.name, self.reaches, self.inflows, self.reservoirs, self.main_stem
        )
        if self.places is not None:
            river = replace(river, spots={**river.spots, **spots_in(self.places, river.given, self.main_stem)})
        places = spots(river, self.reservoirs, "reservoir", self.main_stem)
        places |= spots(river, self.stations, "station", self.main_stem)
        return _placing.with_safe_flows(river, self.safe_flows, self.main_stem, places)

    @cached_property
    def spill_spot(self) -> Spot:
        return _placing.spill_spot(self.river, self.spill_at, self.spill_km, self.main_stem)

    @cached_property
    def course(self) -> Course:
        dams = spots(self.river, self.reservoirs, "reservoir", self.main_stem).values()
        stations = [self.river.spots[name] for name in self.stations.station]
        return course_of(
            self.river, self.spill_spot, list(dams), stations, None if self.given_river else self.main_stem
        )

    @cached_property
    def intakes(self) -> pd.DataFrame:
        """By station: its `limit_mg_l`, `max_damage`, `max_damage_mg_l` and `cost_per_h`, its own or the case's."""
        own = self.stations.set_index("station").reindex(
            columns=["limit_mg_l", "max_damage", "max_damage_mg_l", "cost_per_h"]
        )
        own = own.astype(float).fillna({"max_damage_mg_l": 2 * own.limit_mg_l.astype(float)})
        own = own.fillna({name: getattr(self, name) for name in ("limit_mg_l", "max_damage", "max_damage_mg_l")})
        if not (own.limit_mg_l > 0).all() or (own < 0).any(axis=None):
            raise InputError("Each station's limit_mg_l must be above 0, and its costs at least 0.")
        hourly = own.max_damage / _WHOLE_DAMAGE_H if self.cost_per_h is None else self.cost_per_h
        return own.fillna({"cost_per_h": hourly})

    @property
    def has_costs(self) -> bool:
        return bool(self.water_price_per_m3 or self.intakes[["max_damage", "cost_per_h"]].any(axis=None))

    def clock(self, hours: float) -> datetime:
        """The clock time, to the second."""
        return self.start_time + timedelta(seconds=round(hours * 3600))

    def hours(self, time: datetime) -> float:
        return (time - self.start_time) / timedelta(hours=1)

    def damage(self, peak_mg_l: Any) -> Any:
        """The paper's Eq. 15: S(c) = max_damage / (1 + exp(-steepness (2 c / max_damage_mg_l - 1)))."""
        return self.max_damage * expit(self.steepness * (2 * np.asarray(peak_mg_l) / self.max_damage_mg_l - 1))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The dams, the stations and the spill: along the main stem if that shows them all, or else on a map."""
        return draw_case(ax, self.river, self.course, self.spill_spot, list(self.ratings), list(self.stations.station))

    @property
    def spill_h(self) -> float:
        return self.hours(self.spill_time)

    @property
    def _ample_h(self) -> float:
        """Whole days, for the plume to pass on a river that is much slower than we think.

        On a case's own chainage, that holds for a spill anywhere on the main stem.
        """
        if self.given_river:
            mean_s, variance, mixing_s = self.course.seconds(np.nanmax(self.course.distances_m)) * (1.5, 2, 1)
        else:
            mean_s, variance, mixing_s = self.course.seconds(np.inf, -np.inf)
        hours = (
            max(0.0, self.spill_h)
            + self.spill_duration_h
            + (2 * mean_s + 8 * math.sqrt(variance) + 20 * mixing_s) / 3600
        )
        return min(24.0 * math.ceil(hours / 24), _LONGEST_H if not self.given_river else 24.0 * 366)

    @property
    def longer_run(self) -> str:
        return f"Raise horizon_h to {max(self._ample_h, 2 * self.horizon_h):g}."

    @property
    def decision_h(self) -> float:
        """Nothing can be decided before the last reading that it rests on."""
        last_read_h = 0.0 if self.readings is None else self.spill_h + self.readings.hours.max()
        return min(max(0.0, last_read_h, self.hours(self.decision_time)), self.horizon_h)

    @cached_property
    def ratings(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each gate's openings and flows, in the reservoirs' order."""
        rows = {
            name: self.gates[self.gates.reservoir == name].sort_values("opening") for name in self.reservoirs.reservoir
        }
        if lacking := [name for name, gate in rows.items() if gate.empty]:
            raise InputError(f"gates has no rating for {listing(lacking)}.")
        ratings = {name: (gate.opening.to_numpy(float), gate.flow_m3_s.to_numpy(float)) for name, gate in rows.items()}
        for name, most in self._by_reservoir(
            "max_flow_m3_s"
        ).items():  # `read_case` leaves none, but a changed copy may
            if most < math.inf:
                ratings[name] = (
                    ratings[name][0],
                    ratings[name][1] * _checks.number("max_flow_m3_s", most, above=0) / ratings[name][1][-1],
                )
        return ratings

    @cached_property
    def usable_m3(self) -> dict[str, float]:
        return self._by_reservoir("usable_volume_m3")

    @cached_property
    def hourly_change_m3_s(self) -> dict[str, float]:
        return self._by_reservoir("max_hourly_change_m3_s")

    def total_cost(self, volume_m3: Any, peak_mg_l: Any) -> Any:
        """Eq. 17."""
        return volume_m3 * self.water_price_per_m3 + self.damage(peak_mg_l)

    def _by_reservoir(self, column: str) -> dict[str, float]:
        return (
            self.reservoirs.set_index("reservoir")
            .reindex(columns=[column])[column]
            .astype(float)
            .fillna(math.inf)
            .to_dict()
        )

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        reaches, limits = self.river.reaches, self.intakes.limit_mg_l
        where = f"km {self.spill_km:g}" if self.spill_at is None else self.spill_at
        text = (
            f"{self.name}: {reaches.length_m.sum() / 1000:,.5g} km of river, {len(self.stations)} stations, and up to "
            f"{reaches.flow_m3_s.max():.3g} m³/s.\n{self.mass_kg:g} kg spilt at {where} on "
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
        table = table.assign(full_flow_m3_s=[flows[-1] for _, flows in self.ratings.values()])
        return text, table.replace("", None).dropna(axis=1, how="all") if len(table) else None
