"""A river, its dams, its intakes, a spill and any costs.

A user may edit the tables of a `Case` in place. So every calculation starts with `freeze`, which
compares the tables once and returns a `FrozenCase`. That has copies which nobody edits, and is the
one place where the watercourse, the cells and the scenarios' distribution are kept.
"""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from wqlab._core import _checks
from wqlab._core._edits import cached_until_edited
from wqlab._core._errors import InputError, collected, listing, muted, record, warn
from wqlab._core._result import Result
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab._io import cells
from wqlab._io.folder import CaseFolder
from wqlab.dilution._inputs.dams import Dam, dams_of
from wqlab.dilution._inputs.horizon import MAX_HORIZON_H, default_horizon_h
from wqlab.dilution._inputs.hydrographs import (
    Hydrograph,
    describe_hydrographs,
    locate_hydrographs,
    read_hydrographs,
    warn_of_hydrographs,
)
from wqlab.dilution._inputs.intakes import fill_intakes, sigmoid_damage
from wqlab.dilution._inputs.locations import locate_spill, with_safe_flows
from wqlab.dilution._inputs.rates import SpillSize, settle_rates
from wqlab.dilution._inputs.tables import check_tables, river_of_tables
from wqlab.dilution._model.branching import build_watercourse
from wqlab.dilution._model.course import Watercourse
from wqlab.dilution._plots.maps import plot_case
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    PlaceLike,
    ReachNetwork,
    ReachPosterior,
    SourceHistory,
    Spill,
    as_edited,
    editable_tables,
    is_reached_from,
    locate_rows,
    reach_kinds,
    reach_posterior,
    read_rates,
    read_readings,
    with_hours,
    with_place_rows,
)

T = TypeVar("T")

# The others may be copies of the first, so an error in that is reported under its name.
_TIMES = ("spill_time", "start_time", "decision_time")
_POSITIVE = ("mass_kg", "spill_duration_h", "max_damage_mg_l", "steepness", "limit_mg_l")
_NOT_NEGATIVE = ("decay_per_day", "water_price_per_m3", "max_damage", "spill_time_error_h")


@dataclass(frozen=True, repr=False, eq=False)
class Case(Result):
    """A river with its reservoirs and intakes, a spill, and any costs. `read_case` returns one.

    To ask "what if", make a changed copy, as in ``dataclasses.replace(case, mass_kg=30)``. Or edit
    a table in place, and every later calculation uses it as edited. The manual's page on dilution
    lists the columns of each table.

    Attributes
    ----------
    name : str
        The name of the case's folder or workbook.
    main_stem : str
        The stream on which a chainage lies, unless another is named.
    reaches : pandas.DataFrame or None
        The river's channels, by stream and chainage. None if there is a `given_river`.
    inflows : pandas.DataFrame or None
        The steady flows that enter or leave those reaches. None if there is a `given_river`.
    reservoirs : pandas.DataFrame
        Each dam's place and operating limits.
    gates : pandas.DataFrame
        The rating curves, with the columns `reservoir`, `opening` and `flow_m3_s`.
    stations : pandas.DataFrame
        Each intake's place, with any limit, costs and background of its own.
    spill_time : datetime.datetime
        When the spill begins.
    spill_km : float or None
        The spill's chainage on the main stem, in km, unless `spill_at` is given.
    mass_kg : float
        The mass that is spilt, in kg.
    spill_duration_h : float
        The hours over which it enters the river, at a constant rate unless it has `spill_rates`.
    decay_per_day : float
        The pollutant's first-order decay rate, per day.
    water_price_per_m3 : float
        The cost of each m³ that is released.
    max_damage : float
        The cost at which the damage curve levels off. See `damage`.
    max_damage_mg_l : float
        The peak, in mg/L, that does nearly all of that damage. Half this peak does half of it.
    steepness : float
        How sharply the damage curve rises.
    limit_mg_l : float
        The limit, in mg/L, at a station that has none of its own.
    currency : str
        The unit of every cost.
    start_time : datetime.datetime
        The start of the run, from which hours count.
    decision_time : datetime.datetime
        No gate moves before this time.
    horizon_h : float
        The length of the run, in hours. Replace it by None to have one chosen that lets the plume
        leave the river.
    cell_m : float or None
        The length of the solver's cells, in m. None chooses it from the plume's length.
    step_s : float or None
        The solver's time step, in s. None chooses it from the time that water takes to cross a
        cell.
    spill_at : PlaceLike or None
        The spill's place, unless `spill_km` is given.
    spill_time_error_h : float
        The standard deviation of the spill's time, in hours.
    cost_per_h : float or None
        The cost of an hour over the limit, at a station that has none of its own. None makes a day
        over the limit cost the station's `max_damage`.
    readings : pandas.DataFrame or None
        Measurements of the plume, with the columns `place`, `hours` since the spill, `mg_l` and
        `censored`.
    safe_flows : pandas.DataFrame or None
        The greatest flow that the river may carry at some places.
    given_river : River or None
        The river, if it does not come from `reaches` and `inflows`.
    places : pandas.DataFrame or None
        Names for places on `reaches`.
    spill_rates : pandas.DataFrame or None
        The spill's `kg_per_h` by `hours` since it began. Each rate holds until the next row. The
        table sets `mass_kg` and `spill_duration_h`, and is scaled to any other `mass_kg` given.
    hydrographs : pandas.DataFrame or None
        Flows that change, with the columns `where`, `hours` of the run or `time`, and `flow_m3_s`.
        Each replaces the steady flow that passes its place, or that of the inflow which it names.
    warnings : tuple of str
        The messages from reading the case.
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
    readings: pd.DataFrame | None = None
    safe_flows: pd.DataFrame | None = None
    given_river: River | None = None
    places: pd.DataFrame | None = None
    spill_rates: pd.DataFrame | None = None
    hydrographs: pd.DataFrame | None = None
    # A copy inherits this, and so can tell whether it was given a new mass or new rates.
    _spill_size: SpillSize | None = None

    def __post_init__(self) -> None:
        self._check_values()
        object.__setattr__(self, "horizon_h", freeze(self).horizon_h)

    def _check_values(self) -> None:
        """Check all but the tables' contents, and put times and readings in their standard form."""
        self._parse_times()
        self._load_tables_given_as_dicts()
        self._settle_spill_size()

        for name in _POSITIVE:
            _checks.number(name, getattr(self, name), above=0)
        for name in ("cell_m", "step_s"):
            if getattr(self, name) is not None:
                _checks.number(name, getattr(self, name), above=0)
        for name in _NOT_NEGATIVE:
            _checks.number(name, getattr(self, name), minimum=0)
        for name in ("reservoirs", "gates", "stations"):
            if not isinstance(getattr(self, name), pd.DataFrame):
                raise InputError(f"{name} must be a DataFrame. `read_case` takes other forms.")
        _checks.number("cost_per_h", self.cost_per_h or 0, minimum=0)

        if self.hydrographs is not None:
            object.__setattr__(self, "hydrographs", read_hydrographs(self.hydrographs))
        if self.readings is not None:
            table = with_hours(read_readings(self.readings, None), self.spill_time)
            readings = table[["place", "hours", "mg_l", "censored"]] if len(table) else None
            object.__setattr__(self, "readings", readings)

    def _load_tables_given_as_dicts(self) -> None:
        for name in ("spill_rates", "hydrographs"):
            table = getattr(self, name)
            if isinstance(table, Mapping | list):
                object.__setattr__(
                    self, name, CaseFolder.of({name: table}, [name], None).grid(name)
                )

    def _settle_spill_size(self) -> None:
        size = SpillSize(self.mass_kg, self.spill_duration_h)
        if self.spill_rates is not None:
            rates, size = settle_rates(self.spill_rates, self.spill_time, size, self._spill_size)
            object.__setattr__(self, "spill_rates", rates)
        object.__setattr__(self, "mass_kg", size.mass_kg)
        object.__setattr__(self, "spill_duration_h", size.duration_h)
        object.__setattr__(self, "_spill_size", size)

    def _parse_times(self) -> None:
        for name in _TIMES:
            try:
                object.__setattr__(self, name, cells.date_time(getattr(self, name), set()))
            except cells.CellError as error:
                raise InputError(f"{name}: {error}.") from None

        has_zone = [getattr(self, name).tzinfo is not None for name in _TIMES]
        if any(has_zone) and not all(has_zone):
            raise InputError(
                "Some of the case's times have a time zone and some do not. Give all or none."
            )

    @property
    def river(self) -> River:
        """The river with its gates shut, and with the stations and the reservoirs as places."""
        return _assemble(self).river

    # `dams` and `course` are for the package's other modules. A docstring would publish them.
    @property
    def dams(self) -> dict[str, Dam]:
        return freeze(self).dams

    @property
    def course(self) -> Watercourse:
        return freeze(self).course

    @property
    def intakes(self) -> pd.DataFrame:
        """Each station's limit and costs, with the case's wherever it has none of its own.

        The table is indexed by station. Its columns are `limit_mg_l`, `max_damage`,
        `max_damage_mg_l` and `cost_per_h`. A station that has its own limit, but no
        `max_damage_mg_l`, gets twice that limit and not the case's value.
        """
        return _assemble(self).intakes

    @property
    def has_costs(self) -> bool:
        """Whether water or damage has a price."""
        if self.water_price_per_m3:
            return True
        return bool(self.intakes[["max_damage", "cost_per_h"]].any(axis=None))

    @property
    def spill_h(self) -> float:
        """The hour of the run at which the spill begins."""
        return self.hours(self.spill_time)

    @property
    def decision_h(self) -> float:
        """The hour from which gates can move: that of `decision_time`, or of any later reading."""
        last_reading_h = 0.0 if self.readings is None else self.spill_h + self.readings.hours.max()
        earliest_h = max(0.0, last_reading_h, self.hours(self.decision_time))
        return min(earliest_h, self.horizon_h)

    def clock(self, hours: float) -> datetime:
        """Convert an hour of the run to a clock time.

        Parameters
        ----------
        hours : float
            Hours since `start_time`.

        Returns
        -------
        datetime.datetime
            The clock time, to the second.
        """
        return self.start_time + timedelta(seconds=round(hours * 3600))

    def hours(self, time: datetime) -> float:
        """Convert a clock time to an hour of the run.

        Parameters
        ----------
        time : datetime.datetime
            A clock time. It needs a time zone if, and only if, the case's times have one.

        Returns
        -------
        float
            Hours since `start_time`.
        """
        return (time - self.start_time) / timedelta(hours=1)

    def damage(self, peak_mg_l: ArrayLike) -> np.ndarray:
        """Compute the damage that a peak concentration does.

        For a peak c, the paper's Eq. 15 is the sigmoid::

            S(c) = max_damage / (1 + exp(−steepness (2 c / max_damage_mg_l − 1)))

        Parameters
        ----------
        peak_mg_l : array_like
            One peak or several, in mg/L.

        Returns
        -------
        numpy.ndarray
            The damage of each, in the case's currency. One peak gives one number.
        """
        peaks_mg_l = np.asarray(peak_mg_l)
        return sigmoid_damage(peaks_mg_l, self.max_damage, self.max_damage_mg_l, self.steepness)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the river, with the reservoirs, the stations and the spill.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new ones.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        case = freeze(self)
        return plot_case(
            ax,
            case.river,
            reservoirs=case.reservoirs.reservoir,
            stations=case.stations.station,
            spill=spill_of(case).location,
        )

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
            "{mass:g} spilt at {place} on {time:%Y-%m-%d %H:%M}. "
            "Gates can move from {decision:%Y-%m-%d %H:%M}.",
            mass=Quantity(case.mass_kg, "kg"),
            place=self._spill_place,
            time=self.spill_time,
            decision=self.clock(self.decision_h),
        )
        text = joined(
            "\n",
            [
                river,
                spill,
                describe_hydrographs(case.flow_changes),
                _describe_limits_and_costs(case),
            ],
        )
        if self.reservoirs.empty:
            return text, None

        table = self.reservoirs.set_index("reservoir")
        table = table.drop(columns=["closed_level_m", "open_level_m"], errors="ignore")
        table = table.assign(full_flow_m3_s=[dam.full_m3_s for dam in case.dams.values()])
        return text, table.replace("", None).dropna(axis=1, how="all")


def _describe_limits_and_costs(case: Case) -> str:
    limits_mg_l = case.intakes.limit_mg_l
    if limits_mg_l.nunique() == 1:
        text = f"The limit is {limits_mg_l.iloc[0]:g} mg/L."
    else:
        by_station = listing(f"{limit:g} at {name}" for name, limit in limits_mg_l.items())
        text = f"The limits are {by_station}, in mg/L."

    if case.has_costs:
        text += (
            f" Water costs {case.water_price_per_m3:g} {case.currency}/m³. "
            f"Damage reaches {case.max_damage:,.0f} {case.currency} "
            f"at {case.max_damage_mg_l:g} mg/L, except at stations with their own values."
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
    # By key: a value, and the warnings that arose while it was derived.
    _derived: dict[Hashable, tuple[Any, list[Text]]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._check_values()
        if not (self.intakes.limit_mg_l > 0).all() or (self.intakes < 0).any(axis=None):
            raise InputError("Each station's limit_mg_l must be above 0, and its costs at least 0.")
        _warn_of_stations_across_a_lake(self)
        if np.isnan(self.course.distances_m).all():
            raise InputError(
                f"No station lies below the spill at {self._spill_place}. "
                "Check their places, and which way the reaches run."
            )

        if self.horizon_h is None:
            object.__setattr__(self, "horizon_h", default_run_h(self))
        if self.spill_h < 0 or self.spill_h >= self._checked_horizon_h():
            raise InputError(
                f"The spill at {self.spill_time} is outside the run, from {self.start_time} to "
                f"{self.clock(self.horizon_h)}. Change start_time, or horizon_h."
            )

    def _checked_horizon_h(self) -> float:
        return _checks.number("horizon_h", self.horizon_h, above=0, maximum=MAX_HORIZON_H)

    @property
    def river(self) -> River:
        """The river as it stood."""
        return self.frozen_river

    @property
    def intakes(self) -> pd.DataFrame:
        """The stations' limits and costs as they stood."""
        return self.frozen_intakes

    @cached_property
    def dams(self) -> dict[str, Dam]:
        """Each reservoir's dam, by name."""
        return dams_of(self.reservoirs, self.gates)

    @cached_property
    def course(self) -> Watercourse:
        """The part of the river that the spill and the releases run through."""
        stem = _stem_with_chainage(self)
        dams = locate_rows(self.river, self.reservoirs, "reservoir", stem)
        stations = [self.river.locations[name] for name in self.stations.station]
        network = ReachNetwork.of(self.river)
        inlets = [hydrograph.inlet for hydrograph in self.flow_changes]
        return build_watercourse(network, spill_of(self).location, dams, stations, stem, inlets)

    @cached_property
    def flow_changes(self) -> list[Hydrograph]:
        """The hydrographs, each placed on the river."""
        if self.hydrographs is None:
            return []
        return locate_hydrographs(
            self.hydrographs, self.river, self.inflows, self.main_stem, self.start_time
        )

    def warn_of_flow_changes(self) -> None:
        """Warn of each hydrograph that may not do what its user means it to."""
        last_h = None if self.readings is None else self.spill_h + self.readings.hours.max()
        warn_of_hydrographs(self.flow_changes, self.course, self.horizon_h, last_h)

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
        """Return the source if it has not been edited since, and otherwise an editable copy."""
        with suppress(InputError):  # an edit may have spoilt the source
            if self.source is not None and freeze(self.source) is self:
                return self.source
        return self.derived("editable copy", self._editable_copy)

    def _editable_copy(self) -> Case:
        values = deepcopy(values_of(self))
        # The source is given the warnings of its reading only after it has been frozen.
        if self.source is not None:
            values["warnings"] = self.source.warnings
        return Case(**values)

    def __getstate__(self) -> dict[str, Any]:
        # A worker is sent the cells that it needs, so it can do without the rest.
        return vars(self) | {"source": None, "_derived": {}}


def freeze(case: Case) -> FrozenCase:
    """Return the case as its tables now stand. It is the same object until one is edited."""
    return case if isinstance(case, FrozenCase) else _freeze_assembly(_assemble(case))


def values_of(case: Case) -> dict[str, Any]:
    """Return the arguments that would make the case again."""
    return {item.name: getattr(case, item.name) for item in fields(Case)}


def spill_of(case: Case) -> Spill:
    """Return the case's spill, located on its river."""
    history = None
    if case.spill_rates is not None:
        _, history = read_rates(case.spill_rates, case.spill_time, None)
    return Spill(
        location=locate_spill(case.river, case.spill_at, case.spill_km, case.main_stem),
        mass_kg=case.mass_kg,
        duration_h=case.spill_duration_h,
        decay_per_day=case.decay_per_day,
        time=case.spill_time,
        time_error_h=case.spill_time_error_h,
        history=history,
    )


def posterior_of(case: Case) -> ReachPosterior:
    """Return what the forecast knows of the river and the spill, given any readings."""
    frozen = freeze(case)

    def infer() -> ReachPosterior:
        reached = frozen.stations.station[np.isfinite(frozen.course.distances_m)].tolist()
        return reach_posterior(frozen.river, spill_of(frozen), reached, frozen.readings)

    return frozen.derived("posterior", infer)


def source_of(case: Case) -> SourceHistory:
    """Return the best estimate of when the spill runs in: as reported, or as readings show."""
    frozen = freeze(case)
    if frozen.readings is None:
        return frozen.derived("source", lambda: spill_of(frozen).source)
    return posterior_of(frozen).source


def alternative_sources(case: Case) -> tuple[SourceHistory, ...]:
    """Return the other sources that the readings allow, the longest first."""
    if case.readings is None:
        return ()
    return tuple(sorted(posterior_of(case).alternatives, key=lambda source: -source.duration_h))


def longest_source_h(case: Case) -> float:
    """Return the hours for which the spill may run in, by its best estimate or any alternative."""
    return max(source.duration_h for source in (source_of(case), *alternative_sources(case)))


def horizon_advice(case: Case) -> str:
    """Return the sentence that says how to lengthen a run that ends too soon."""
    return f"Raise horizon_h to {max(default_run_h(case), 2 * case.horizon_h):g}."


def default_run_h(case: Case) -> float:
    """Return a horizon by which the longest likely spill has passed the stations."""
    with muted():  # the readings' warnings belong to the results that use them
        duration_h = max(case.spill_duration_h, longest_source_h(case))
    spill_end_h = max(0.0, case.spill_h) + duration_h
    falls_m3_s = [each.extra_between(0, np.inf).min() for each in freeze(case).flow_changes]
    has_chainage = case.given_river is None
    return default_horizon_h(case.course, spill_end_h, falls_m3_s, has_chainage=has_chainage)


def with_time_for_the_source(case: Case) -> Case:
    """Return the case with a longer run, if its rates or its readings call for one."""
    duration_h = longest_source_h(case)
    if case.spill_rates is None and duration_h <= case.spill_duration_h:
        return case
    needed_h = default_run_h(case)
    if needed_h <= case.horizon_h:
        return case
    lasts = "lasts" if duration_h == source_of(case).duration_h else "may last"
    warn(
        f"The spill {lasts} {duration_h:.3g} h, so the search runs to hour {needed_h:g}, "
        f"and not {case.horizon_h:g}."
    )
    return replace(case, horizon_h=needed_h)


# Freezing has two stages, because a user may edit the tables of either:
#     the case's tables → _Assembly (`case.river` and `case.intakes`) → FrozenCase


@dataclass(frozen=True, eq=False)
class _Assembly:
    """The river and the intakes that a case shows its user."""

    case: Case
    river: River
    intakes: pd.DataFrame


def _named_tables(case: Case) -> dict[str, pd.DataFrame]:
    values = values_of(case)
    return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}


def _source_tables(case: Case) -> list[pd.DataFrame]:
    river_tables = () if case.given_river is None else editable_tables(case.given_river)
    return [*_named_tables(case).values(), *river_tables]


@cached_until_edited(_source_tables)
def _assemble(case: Case) -> _Assembly:
    check_tables(_named_tables(case))
    river = _assemble_river(case)
    intakes = fill_intakes(
        case.stations,
        limit_mg_l=case.limit_mg_l,
        max_damage=case.max_damage,
        max_damage_mg_l=case.max_damage_mg_l,
        cost_per_h=case.cost_per_h,
    )
    return _Assembly(case, river, intakes)


def _assembled_tables(assembly: _Assembly) -> list[pd.DataFrame]:
    return [assembly.intakes, *editable_tables(assembly.river)]


@cached_until_edited(_assembled_tables)
def _freeze_assembly(assembly: _Assembly) -> FrozenCase:
    dams_of(assembly.case.reservoirs, assembly.case.gates)  # refuses a bad rating now
    values = values_of(assembly.case)
    values["frozen_river"] = as_edited(assembly.river)
    values["frozen_intakes"] = assembly.intakes
    return FrozenCase(**deepcopy(values), source=assembly.case)


def _warn_of_stations_across_a_lake(case: FrozenCase) -> None:
    """Warn of the stations that the forecast reaches through a lake, and this model does not."""
    unreached = case.stations.station[np.isnan(case.course.distances_m)]
    if unreached.empty or not (reach_kinds(case.river).kind == "pool").any():
        return
    locations = [spill_of(case).location, *(case.river.locations[name] for name in unreached)]
    network = ReachNetwork.of(case.river, locations)
    nodes = network.node_numbers(locations)
    in_lake = unreached[is_reached_from(network, nodes[0], nodes[1:])]
    if len(in_lake):
        warn(
            f"The spill can reach {listing(in_lake)} across a lake, but this model carries it only "
            "downstream. The zero that it reports there is wrong, and no plan protects that water. "
            "Use rivers.forecast for it."
        )


def _stem_with_chainage(case: Case) -> str | None:
    """Return the main stem if the case's own tables give its river by chainage, and else None."""
    return case.main_stem if case.given_river is None else None


def _assemble_river(case: Case) -> River:
    """Return the case's river, with its places, reservoirs, stations and safe flows."""
    if case.given_river is None:
        river = river_of_tables(
            case.name, case.reaches, case.inflows, case.reservoirs, case.main_stem
        )
    else:
        river = as_edited(case.given_river)
        record(river.warnings)

    stem = _stem_with_chainage(case)
    if case.places is not None:
        river = with_place_rows(river, case.places, "place", stem)
    river = with_place_rows(river, case.reservoirs, "reservoir", stem)
    river = with_place_rows(river, case.stations, "station", stem)
    if case.safe_flows is not None:
        river = with_safe_flows(river, case.safe_flows, stem)
    return river
