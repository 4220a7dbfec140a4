"""A river, its dams, its intakes, a spill and any costs.

A user may edit the tables of a `Case` in place. So every calculation starts with `freeze`, which
compares the tables once and returns a `FrozenCase`. That has copies which nobody edits, and is the
one place where the course, the cells and the scenarios' distribution are kept.
"""

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import expit

from wqlab._core import _checks
from wqlab._core._edits import cached_until_edited
from wqlab._core._errors import InputError, collected, listing, record
from wqlab._core._result import Result
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab._io import cells
from wqlab.dilution._inputs import placing
from wqlab.dilution._inputs.dams import Dam, dams_of
from wqlab.dilution._inputs.tables import check_tables, river_of_tables
from wqlab.dilution._model.course import Course, course_of
from wqlab.dilution._plots.maps import plot_case
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    PlaceLike,
    ReachNetwork,
    Spill,
    as_edited,
    editable_tables,
    locate_rows,
    read_readings,
    with_hours,
    with_place_rows,
)

T = TypeVar("T")

_POSITIVE = ("mass_kg", "spill_duration_h", "max_damage_mg_l", "steepness", "limit_mg_l")
_LONGEST_H = 100 * 8766
_WHOLE_DAMAGE_H = (
    24  # assumed: without a price for each hour over the limit, so many cost the greatest damage
)


@dataclass(frozen=True, repr=False, eq=False)
class Case(Result):
    """What `read_case` returns. The fields are the tables and columns of docs/dilution.md.

    To ask "what if", make a changed copy: `dataclasses.replace(case, mass_kg=30, decision_time="2100-01-10 12:00")`.
    Or edit a table in place, and every later calculation uses it as edited.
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
    spill_at: PlaceLike | None = None
    spill_time_error_h: float = 1.0
    cost_per_h: float | None = None
    readings: Any = None
    safe_flows: pd.DataFrame | None = None
    given_river: River | None = None
    places: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        self._check_values()
        object.__setattr__(self, "horizon_h", freeze(self).horizon_h)

    def _check_values(self) -> None:
        for name in ("start_time", "spill_time", "decision_time"):
            try:
                object.__setattr__(self, name, cells.date_time(getattr(self, name), set()))
            except cells.CellError as error:
                raise InputError(f"{name}: {error}.") from None
        if (
            len(
                {
                    time.tzinfo is None
                    for time in (self.start_time, self.spill_time, self.decision_time)
                }
            )
            > 1
        ):
            raise InputError(
                "Some of the case's times have a time zone and some do not. Give all or none."
            )
        for name in (
            *_POSITIVE,
            *(name for name in ("cell_m", "step_s") if getattr(self, name) is not None),
        ):
            _checks.number(name, getattr(self, name), above=0)
        for name in ("decay_per_day", "water_price_per_m3", "max_damage", "spill_time_error_h"):
            _checks.number(name, getattr(self, name), minimum=0)
        for name in ("reservoirs", "gates", "stations"):
            if not isinstance(getattr(self, name), pd.DataFrame):
                raise InputError(f"{name} must be a DataFrame. `read_case` takes other forms.")
        _checks.number("cost_per_h", self.cost_per_h or 0, minimum=0)
        if self.readings is not None:
            seen = with_hours(read_readings(self.readings, None), self.spill_time)
            object.__setattr__(
                self, "readings", seen[["place", "hours", "mg_l"]] if len(seen) else None
            )

    @property
    def river(self) -> River:
        """The river with its gates shut, and with the stations and the reservoirs as places."""
        return _assemble(self).river

    @property
    def dams(self) -> dict[str, Dam]:
        return freeze(self).dams

    @property
    def course(self) -> Course:
        return freeze(self).course

    @property
    def intakes(self) -> pd.DataFrame:
        """By station: its `limit_mg_l`, `max_damage`, `max_damage_mg_l` and `cost_per_h`, its own or the case's."""
        return _assemble(self).intakes

    @property
    def has_costs(self) -> bool:
        """Whether water or damage has a price."""
        return bool(
            self.water_price_per_m3 or self.intakes[["max_damage", "cost_per_h"]].any(axis=None)
        )

    def clock(self, hours: float) -> datetime:
        """The clock time, to the second."""
        return self.start_time + timedelta(seconds=round(hours * 3600))

    def hours(self, time: datetime) -> float:
        return (time - self.start_time) / timedelta(hours=1)

    def damage(self, peak_mg_l: Any) -> Any:
        """The paper's Eq. 15: S(c) = max_damage / (1 + exp(-steepness (2 c / max_damage_mg_l - 1)))."""
        return sigmoid_damage(
            np.asarray(peak_mg_l), self.max_damage, self.max_damage_mg_l, self.steepness
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The river, with the reservoirs, the stations and the spill."""
        case = freeze(self)
        return plot_case(
            ax,
            case.river,
            case.reservoirs.reservoir,
            case.stations.station,
            spill_of(case).location,
        )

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
    def _spill_place(self) -> Text:
        if self.spill_km is None:
            return Text(str(self.spill_at))
        return Text(Quantity(self.spill_km, "km", is_chainage=True, spec="g"))

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        case = freeze(self)
        reaches = case.river.reaches
        river = sentence(
            "{name}: {length:,.5g} of river, {stations} stations, and up to {flow:.3g}.",
            name=self.name,
            length=Quantity(reaches.length_m.sum() / 1000, "km"),
            stations=len(self.stations),
            flow=Quantity(reaches.flow_m3_s.max(), "m³/s"),
        )
        spill = sentence(
            "{mass:g} spilt at {place} on {time:%Y-%m-%d %H:%M}. Gates can move from {decision:%Y-%m-%d %H:%M}.",
            mass=Quantity(self.mass_kg, "kg"),
            place=self._spill_place,
            time=self.spill_time,
            decision=self.clock(self.decision_h),
        )
        text = joined("\n", [river, spill, _limits_and_costs(case)])
        if self.reservoirs.empty:
            return text, None

        table = self.reservoirs.set_index("reservoir").drop(
            columns=["closed_level_m", "open_level_m"], errors="ignore"
        )
        table = table.assign(full_flow_m3_s=[dam.full_m3_s for dam in case.dams.values()])
        return text, table.replace("", None).dropna(axis=1, how="all")


def _limits_and_costs(case: Case) -> str:
    limits = case.intakes.limit_mg_l
    if limits.nunique() == 1:
        text = f"The limit is {limits.iloc[0]:g} mg/L."
    else:
        text = f"The limits are {listing(f'{limit:g} at {name}' for name, limit in limits.items())}, in mg/L."
    if case.has_costs:
        text += (
            f" Water costs {case.water_price_per_m3:g} {case.currency}/m³. Damage reaches {case.max_damage:,.0f} "
            f"{case.currency} at {case.max_damage_mg_l:g} mg/L, unless a station has its own."
        )
    return text


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FrozenCase(Case):
    """A case as its tables stood at one moment, with all that is derived from it.

    Its tables are never handed to a user, so it need not compare them, and a search may ask it for
    anything in a loop. `source` is the case that it was made from.
    """

    frozen_river: River
    frozen_intakes: pd.DataFrame
    source: Case | None
    _derived: dict[Hashable, tuple[Any, list[Text]]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._check_values()
        if not (self.intakes.limit_mg_l > 0).all() or (self.intakes < 0).any(axis=None):
            raise InputError("Each station's limit_mg_l must be above 0, and its costs at least 0.")
        if np.isnan(self.course.distances_m).all():
            raise InputError(
                f"No station lies below the spill at {self._spill_place}. "
                "Check their places, and the way the reaches run."
            )
        if self.horizon_h is None:
            object.__setattr__(self, "horizon_h", _ample_h(self))
        if (
            not 0
            <= self.spill_h
            < _checks.number("horizon_h", self.horizon_h, above=0, maximum=_LONGEST_H)
        ):
            raise InputError(
                f"The spill at {self.spill_time} is outside the run, from {self.start_time} to "
                f"{self.clock(self.horizon_h)}. Change start_time, or horizon_h."
            )

    @property
    def river(self) -> River:
        return self.frozen_river

    @property
    def intakes(self) -> pd.DataFrame:
        return self.frozen_intakes

    @cached_property
    def dams(self) -> dict[str, Dam]:
        return dams_of(self.reservoirs, self.gates)

    @cached_property
    def course(self) -> Course:
        stem = _stem_of(self)
        dams = locate_rows(self.river, self.reservoirs, "reservoir", stem)
        stations = [self.river.locations[name] for name in self.stations.station]
        return course_of(ReachNetwork.of(self.river), spill_of(self).location, dams, stations, stem)

    def derived(self, key: Hashable, derive: Callable[[], T]) -> T:
        """Return what `derive` gave the first time. Its warnings are recorded again at each use."""
        if key not in self._derived:
            with collected() as messages:
                value = derive()
            self._derived[key] = (value, messages)
        value, messages = self._derived[key]
        record(messages)
        return value

    def for_user(self) -> Case:
        """Return the source while it still says the same, and otherwise an editable copy."""
        with suppress(InputError):  # an edit may have spoilt the source
            if self.source is not None and freeze(self.source) is self:
                return self.source
        return self.derived("editable copy", self._editable_copy)

    def _editable_copy(self) -> Case:
        values = deepcopy(values_of(self))
        if self.source is not None:  # it is given the warnings of its reading after it is frozen
            values["warnings"] = self.source.warnings
        return Case(**values)

    def __getstate__(self) -> dict[str, Any]:
        # A worker is sent the cells that it needs, so it can do without the rest.
        return vars(self) | {"source": None, "_derived": {}}


def freeze(case: Case) -> FrozenCase:
    """Return the case as its tables now stand. It is the same object until one of them is edited."""
    return case if isinstance(case, FrozenCase) else _frozen(_assemble(case))


def values_of(case: Case) -> dict[str, Any]:
    """Return the arguments that would make the case again."""
    return {item.name: getattr(case, item.name) for item in fields(Case)}


@dataclass(frozen=True, eq=False)
class _Assembly:
    """The river and the intakes that a case shows its user, who may edit their tables too."""

    case: Case
    river: River
    intakes: pd.DataFrame


def _named_tables(case: Case) -> dict[str, pd.DataFrame]:
    return {
        name: value for name, value in values_of(case).items() if isinstance(value, pd.DataFrame)
    }


def _source_tables(case: Case) -> list[pd.DataFrame]:
    of_river = () if case.given_river is None else editable_tables(case.given_river)
    return [*_named_tables(case).values(), *of_river]


@cached_until_edited(_source_tables)
def _assemble(case: Case) -> _Assembly:
    check_tables(_named_tables(case))
    return _Assembly(case, _river_of(case), _intakes_of(case))


def _assembled_tables(assembly: _Assembly) -> list[pd.DataFrame]:
    return [assembly.intakes, *editable_tables(assembly.river)]


@cached_until_edited(_assembled_tables)
def _frozen(assembly: _Assembly) -> FrozenCase:
    dams_of(assembly.case.reservoirs, assembly.case.gates)  # refuses a bad rating now
    values = values_of(assembly.case)
    values["frozen_river"] = as_edited(assembly.river)
    values["frozen_intakes"] = assembly.intakes
    return FrozenCase(**deepcopy(values), source=assembly.case)


def _stem_of(case: Case) -> str | None:
    """The main stem, if the case's own tables give its river along streams."""
    return case.main_stem if case.given_river is None else None


def _river_of(case: Case) -> River:
    if case.given_river is None:
        river = river_of_tables(
            case.name, case.reaches, case.inflows, case.reservoirs, case.main_stem
        )
    else:
        river = as_edited(case.given_river)
        record(river.warnings)

    stem = _stem_of(case)
    if case.places is not None:
        river = with_place_rows(river, case.places, "place", stem)
    river = with_place_rows(river, case.reservoirs, "reservoir", stem)
    river = with_place_rows(river, case.stations, "station", stem)
    if case.safe_flows is not None:
        river = placing.with_safe_flows(river, case.safe_flows, stem)
    return river


def _intakes_of(case: Case) -> pd.DataFrame:
    """Fill in each station's limit and costs, from its other values or else from the case's."""
    columns = ["limit_mg_l", "max_damage", "max_damage_mg_l", "cost_per_h"]
    intakes = case.stations.set_index("station").reindex(columns=columns).astype(float)
    intakes = intakes.fillna({"max_damage_mg_l": 2 * intakes.limit_mg_l})
    intakes = intakes.fillna(
        {name: getattr(case, name) for name in ("limit_mg_l", "max_damage", "max_damage_mg_l")}
    )
    cost_per_h = (
        intakes.max_damage / _WHOLE_DAMAGE_H if case.cost_per_h is None else case.cost_per_h
    )
    return intakes.fillna({"cost_per_h": cost_per_h})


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
        mean_s, variance, mixing_s = case.course.seconds(np.nanmax(case.course.distances_m)) * (
            1.5,
            2,
            1,
        )
    else:
        mean_s, variance, mixing_s = case.course.seconds(np.inf, -np.inf)
    passing_h = (2 * mean_s + 8 * math.sqrt(variance) + 20 * mixing_s) / 3600
    hours = max(0.0, case.spill_h) + case.spill_duration_h + passing_h
    return min(24.0 * math.ceil(hours / 24), 24.0 * 366 if case.given_river else _LONGEST_H)
