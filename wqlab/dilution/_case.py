"""A river, its reservoirs, a spill and the costs."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import expit

from wqlab._base import _checks
from wqlab._base._display import Displayed
from wqlab._base._errors import InputError
from wqlab._drawing import _style
from wqlab._io import cells
from wqlab.dilution._horizon import passing_h
from wqlab.rivers._read.folder import river_of
from wqlab.rivers._river import River

_POSITIVE = ("mass_kg", "spill_duration_h", "horizon_h", "max_damage_mg_l", "steepness", "limit_mg_l")
_LONGEST_H = 100 * 8766


@dataclass(frozen=True, repr=False, eq=False)
class Case(Displayed):
    """What `read_case` returns. The fields are the tables and columns of docs/dilution.md.

    To ask "what if", make a changed copy: `dataclasses.replace(case, mass_kg=30, decision_time="2100-01-10 12:00")`.
    Hours count from `start_time`. With `horizon_h=None`, one is chosen that lets the plume leave the river.
    """

    name: str
    main_stem: str
    reaches: pd.DataFrame
    inflows: pd.DataFrame
    reservoirs: pd.DataFrame
    gates: pd.DataFrame
    stations: pd.DataFrame
    spill_time: datetime
    spill_km: float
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

    def __post_init__(self) -> None:
        for name in ("start_time", "spill_time", "decision_time"):
            try:
                object.__setattr__(self, name, cells.moment(getattr(self, name), set()))
            except cells.CellError as error:
                raise InputError(f"{name}: {error}.") from None
        if len({time.tzinfo is None for time in (self.start_time, self.spill_time, self.decision_time)}) > 1:
            raise InputError("Some of the case's times have a time zone and some do not. Give all or none.")
        if self.horizon_h is None:
            _checks.number("spill_duration_h", self.spill_duration_h, above=0)
            object.__setattr__(self, "horizon_h", self._ample_h)
        _checks.number("horizon_h", self.horizon_h, most=_LONGEST_H)
        for name in (*_POSITIVE, *(name for name in ("cell_m", "step_s") if getattr(self, name) is not None)):
            _checks.number(name, getattr(self, name), above=0)
        for name in ("decay_per_day", "water_price_per_m3", "max_damage"):
            _checks.number(name, getattr(self, name), least=0)
        first, last = self.extent_km(self.main_stem)
        if not first <= _checks.number("spill_km", self.spill_km) <= last:
            raise InputError(
                f"The spill at km {self.spill_km:g} is off the river: {self.main_stem} runs from km {first:g} to "
                f"{last:g}."
            )
        if not (self.stations.km >= self.spill_km).any():
            raise InputError(
                f"No station lies below the spill at km {self.spill_km:g}. Distances must grow downstream."
            )
        if not 0 <= self.spill_h < self.horizon_h:
            raise InputError(
                f"The spill at {self.spill_time} is outside the run, from {self.start_time} to "
                f"{self.clock(self.horizon_h)}. Change start_time, or horizon_h."
            )

    @property
    def river(self) -> River:
        """The river with its gates shut, and with the stations and the reservoirs as places."""
        names = {"river": "stream", "bottom_width_m": "width_m", "bed_slope": "slope"}
        joins = {r.tributary: (self.main_stem, r.joins_km) for r in self.reservoirs.itertuples()}
        places = {r.reservoir: (r.tributary, self.extent_km(r.tributary)[0]) for r in self.reservoirs.itertuples()}
        places |= {s.station: (self.main_stem, s.km) for s in self.stations.itertuples()}
        return river_of(
            self.name, self.reaches.rename(columns=names), self.inflows.rename(columns=names), joins, places
        )

    def clock(self, hours: float) -> datetime:
        """The clock time, to the second."""
        return self.start_time + timedelta(seconds=round(hours * 3600))

    def hours(self, time: datetime) -> float:
        return (time - self.start_time) / timedelta(hours=1)

    def damage(self, peak_mg_l: Any) -> Any:
        """The paper's Eq. 15: S(c) = max_damage / (1 + exp(-steepness (2 c / max_damage_mg_l - 1)))."""
        return self.max_damage * expit(self.steepness * (2 * np.asarray(peak_mg_l) / self.max_damage_mg_l - 1))

    def plot(self, ax: Axes | None = None) -> Axes:
        """A diagram of the river, with distances along the main stem to scale."""
        ax = _style.axes(ax, (8, 3.4))
        first, last = self.extent_km(self.main_stem)
        ax.plot([first, last], [0, 0], color=_style.BLUE, linewidth=3)
        for k, r in enumerate(self.reservoirs.itertuples()):
            top = (r.joins_km - 0.05 * (last - first), 1 - 0.45 * (k % 2) * (len(self.reservoirs) > 3))
            ax.plot([top[0], r.joins_km], [top[1], 0], color=_style.BLUE, linewidth=1.5)
            ax.plot(*top, "v", color=_style.SKY, markersize=13, markeredgecolor="black")
            length = np.ptp(self.extent_km(r.tributary))
            text = _style.literal(f"{r.reservoir}\n{length:g} km up {r.tributary}")
            ax.annotate(text, top, (0, 10), textcoords="offset points", ha="center", va="bottom")
        ax.plot(self.stations.km, np.zeros(len(self.stations)), "o", color="white", markeredgecolor="black")
        for station in self.stations.itertuples():
            place = {
                "textcoords": "offset points",
                "rotation": 40,
                "ha": "right",
                "va": "top",
                "rotation_mode": "anchor",
            }
            ax.annotate(_style.literal(station.station), (station.km, 0), (-2, -5), **place)  # type: ignore[arg-type]
        ax.plot(self.spill_km, 0, "*", color=_style.RED, markersize=16)
        ax.annotate("Spill", (self.spill_km, 0), (0, 11), textcoords="offset points", ha="center")
        ax.set(xlabel=f"Distance down {_style.literal(self.main_stem)}, km", ylim=(-1, 1.7), yticks=[])
        ax.spines["left"].set_visible(False)
        ax.grid(False)
        return ax

    @property
    def spill_h(self) -> float:
        return self.hours(self.spill_time)

    @property
    def _ample_h(self) -> float:
        """A horizon, in whole days, that holds for a spill anywhere on the main stem."""
        reaches, inflows = (table[table.river == self.main_stem] for table in (self.reaches, self.inflows))
        hours = max(0.0, self.spill_h) + self.spill_duration_h + passing_h(reaches, inflows)
        return 24.0 * math.ceil(hours / 24)

    @property
    def longer_run(self) -> str:
        return f"Raise horizon_h to {max(self._ample_h, 2 * self.horizon_h):g}."

    @property
    def decision_h(self) -> float:
        return min(max(0.0, self.hours(self.decision_time)), self.horizon_h)

    @cached_property
    def ratings(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each gate's openings and flows, in the reservoirs' order."""
        rows = {
            name: self.gates[self.gates.reservoir == name].sort_values("opening") for name in self.reservoirs.reservoir
        }
        return {name: (gate.opening.to_numpy(float), gate.flow_m3_s.to_numpy(float)) for name, gate in rows.items()}

    @cached_property
    def usable_m3(self) -> dict[str, float]:
        return dict(zip(self.reservoirs.reservoir, self.reservoirs.usable_volume_m3.fillna(math.inf), strict=True))

    def total_cost(self, volume_m3: Any, peak_mg_l: Any) -> Any:
        """Eq. 17."""
        return volume_m3 * self.water_price_per_m3 + self.damage(peak_mg_l)

    def extent_km(self, river: str) -> tuple[float, float]:
        own = self.reaches[self.reaches.river == river]
        return float(own.start_km.min()), float(own.end_km.max())

    def _summary(self) -> tuple[str, pd.DataFrame]:
        first, last = self.extent_km(self.main_stem)
        text = (
            f"{self.name}: {last - first:g} km of {self.main_stem}, {len(self.stations)} stations, and "
            f"{self.inflows.flow_m3_s.sum():.3g} m³/s at its end.\n{self.mass_kg:g} kg spilt at km "
            f"{self.spill_km:g} on "
            f"{self.spill_time:%Y-%m-%d %H:%M}. Gates can move from {self.decision_time:%Y-%m-%d %H:%M}.\n"
            f"Water costs {self.water_price_per_m3:g} {self.currency}/m³. Damage reaches {self.max_damage:,.0f} "
            f"{self.currency} at {self.max_damage_mg_l:g} mg/L, and the limit is {self.limit_mg_l:g} mg/L."
        )
        table = self.reservoirs.set_index("reservoir")[["tributary", "joins_km", "usable_volume_m3"]]
        return text, table.assign(full_flow_m3_s=[flows[-1] for _, flows in self.ratings.values()])
