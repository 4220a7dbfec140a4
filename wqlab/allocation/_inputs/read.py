"""A basin from its tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._result import carries_warnings
from wqlab._io.folder import CaseFolder
from wqlab._io.grid import Grid
from wqlab._io.headers import ANY_UNIT, Column
from wqlab._io.tables import read_table, require_known, row_error, with_defaults, without_empty
from wqlab.allocation._inputs import loads
from wqlab.allocation._inputs.tables import Background, Setting, column
from wqlab.allocation._model.basin import Basin
from wqlab.allocation._model.network import network_of
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    RiverLike,
    Streams,
    columns,
    gauges,
    has_chainage,
    reach_label,
    read_case_river,
)

_ASSUMED_PER_DAY = 0.3
_TABLES = (
    "reaches",
    "rates",
    "places",
    "inflows",
    "dischargers",
    "technologies",
    "points",
    "hydrology",
    "settings",
)

_RATES = [
    Column("decay_per_day", default=np.nan, above=0, maximum=20),
    Column("reaeration_per_day", default=np.nan, minimum=0),
    Column("velocity_exponent", default=0.4, minimum=0, maximum=1),
    Column("depth_exponent", default=0.4, minimum=0, maximum=1),
    Column("velocity_noise", default=0.0, minimum=0, maximum=1, unit="1"),
    Column("reaeration_noise", default=0.0, minimum=0, maximum=1, unit="1"),
    *(
        Column(name, default=0.0, minimum=0)
        for name in ("settling_per_day", "bod_load_mg_l_day", "benthic_mg_l_day")
    ),
    Column("photosynthesis_mg_l_day", default=0.0),
]
# These, like all the columns in a second list below, are looked for only by name. No other is taken for a slip of one.
_MORE_RATES = [
    Column("nitrification_per_day", default=np.nan, minimum=0, maximum=20),
    Column("reaeration_factor", default=np.nan, above=0),
    Column("weir_aeration", default=np.nan, minimum=0, maximum=3),
    Column("standard_mg_l", default=np.nan, minimum=0, aliases=("oxygen standard", "do standard")),
    Column("ammonia_standard_mg_l", default=np.nan, above=0, aliases=("nh3 standard",)),
]
_CHAINAGE = [Column("reach", "label", default=""), Column("start_km"), Column("end_km")]
_SPEED = [c for name in ("velocity_m_s", "depth_m") for c in columns.HYDRAULICS if c.name == name]
OXYGEN = Column(
    "oxygen_mg_l",
    default=np.nan,
    minimum=0,
    aliases=("do", "dissolved oxygen", "o2", "effluent do", "do conc"),
)
_INFLOWS = [
    Column("inflow", "label", default=""),
    columns.KM,
    Column("gauge", "label", default=""),
    Column("factor", default=1.0, above=0, unit="1"),
    Column("flow_m3_s", default=np.nan, aliases=("q", "discharge")),
    loads.BOD,
    OXYGEN,
]
_DISCHARGERS = [
    Column("discharger", "label", unique=True),
    columns.KM,
    Column("bod_kg_day", default=np.nan, minimum=0, aliases=("bod load", *loads.ULTIMATE)),
    Column(
        "flow_m3_s", default=0.0, minimum=0, aliases=("q", "discharge", "effluent", "effluent flow")
    ),
    OXYGEN,
]
_TECHNOLOGIES = [
    Column("discharger", "label"),
    Column("removal", default=np.nan, minimum=0, maximum=1, unit="1", aliases=("bod removal",)),
    Column("cost", minimum=0, unit=ANY_UNIT),
    Column("technology", "label", default=""),
]
_POINTS = [Column("point", "label", unique=True), columns.KM]
_SETTINGS = [
    Column("cost_unit", "label", default=""),
    Column("first_year", default=-np.inf),
    Column("last_year", default=np.inf),
    *(
        Column(name, default=np.nan, minimum=1, maximum=12)
        for name in ("first_month", "last_month")
    ),
    gauges.TEMPERATURE_COLUMN,
    Column("elevation_m", default=0.0, minimum=-500, maximum=6000, aliases=("altitude", "elev")),
    Column("saturation_mg_l", default=np.nan, above=0),
]
_BACKGROUND = [
    *(
        Column(f"background_{name}_mg_l", default=np.nan, minimum=0)
        for name in ("bod", "ammonia", "oxygen")
    ),
    Column("flow_factor", default=np.nan, above=0, unit="1"),
    *(Column(name, "label", default="") for name in ("gauge", "gauge_at")),
    loads.RATIO,
]


@carries_warnings
def read_basin(
    folder: PathLike | Mapping[str, Any],
    *,
    river: RiverLike | None = None,
    encoding: str | None = None,
) -> Basin:
    """Read a folder or a workbook of the tables in docs/allocation.md, or a mapping of their names to them.

    In a mapping, a table is a path, a DataFrame, or a dict of columns or of one row. `river` is a `River`, or anything
    that `read_river` takes. It replaces `reaches`.

    >>> from wqlab import data_path
    >>> len(read_basin(data_path("allocation/willamette")).dischargers)
    10
    """
    tables = CaseFolder.of(folder, _TABLES, encoding)
    settings, rates, background = _settings(tables)
    ratio, head_km = background.bod_ratio, None
    reaches, given = _reaches(tables, river, rates)
    inflows = _inflows(
        placed(
            tables,
            "inflows",
            _INFLOWS,
            [Column("end_km", default=np.nan), loads.BOD5, loads.AMMONIA],
        ),
        ratio,
    )
    dischargers = loads.untreated(
        placed(tables, "dischargers", _DISCHARGERS, loads.OF_DISCHARGERS, is_needed=True), ratio
    )
    points = placed(tables, "points", _POINTS, [])
    technologies = tables.table("technologies", _TECHNOLOGIES, loads.OF_TECHNOLOGIES)
    require_known(technologies, "discharger", list(dischargers.discharger), "dischargers")
    for row in dischargers.index[~dischargers.discharger.isin(technologies.discharger)]:
        raise row_error(
            dischargers, row, f"{dischargers.discharger[row]} has no row in technologies."
        )
    if given is None:
        if tables.grid("places"):
            warn(
                f"{tables.path}: the table of places is not used. Along streams, a basin's rows give their own km."
            )
        reaches, points, head_km = _along_streams(reaches, inflows, dischargers, points)
    has_ammonia = (
        column(dischargers, "ammonia_kg_day").any() or column(inflows, "ammonia_mg_l").any()
    )
    _assume(reaches, "decay_per_day", is_allowed=given is not None)
    if has_ammonia or background.ammonia_mg_l:
        _assume(reaches, "nitrification_per_day", is_allowed=True)

    gauged = pd.concat(
        [inflows.gauge[inflows.gauge != ""], pd.Series([background.gauge] * bool(background.gauge))]
    )
    named = gauged.to_frame("gauge")
    named.attrs = {"name": inflows.attrs["name"] if len(inflows) else "settings"}
    season = {
        key: month
        for key in ("first_month", "last_month")
        if not np.isnan(month := settings.pop(key))
    }
    annual, series, name = gauges.annual_values(tables, named, season)
    inflows.loc[inflows.gauge != "", "gauge"] = series[: len(series) - bool(background.gauge)]
    background = replace(background, gauge=series[-1]) if background.gauge else background
    used = list(dict.fromkeys(series))
    if np.isnan(settings[gauges.TEMPERATURE]):
        if gauges.TEMPERATURE not in annual:
            raise InputError(
                f"{tables.path} has no water temperature. Give temperature_c in hydrology or in settings."
            )
        used.append(gauges.TEMPERATURE)
    settings["cost_unit"] = (
        settings["cost_unit"] or technologies.attrs["stated_unit"] or technologies.attrs["currency"]
    )
    hydrology = gauges.fit_hydrology(
        annual[used], settings.pop("first_year"), settings.pop("last_year"), name
    )
    own = (reaches, inflows, *loads.removals(technologies, dischargers), points)
    basin = Basin(
        tables.name, *own, **settings, setting=Setting(hydrology, background, given, head_km)
    )
    _check_flows(basin)
    return basin


def placed(
    tables: CaseFolder,
    name: str,
    usual: list[Column],
    more: list[Column],
    *,
    is_needed: bool = False,
) -> pd.DataFrame:
    """A table whose rows are places."""
    more = [*more, *(c for c in columns.PLACE if c not in usual)]
    table = tables.table(name, usual, more) if is_needed else tables.optional(name, usual, more)
    return without_empty(table, [c.name for c in usual])


def _settings(tables: CaseFolder) -> tuple[dict[str, Any], list[Column], Background]:
    """The basin's own, the reaches' columns with any defaults given here, and the background."""
    rates = [replace(c, default=np.nan) for c in (*_RATES, *_MORE_RATES)]
    row = tables.row("settings", _SETTINGS, [*rates, *_BACKGROUND])
    settings = {c.name: row.pop(c.name) for c in _SETTINGS}
    given = {name: value for name, value in row.items() if value == value and value != ""}
    own = {
        c.name.removeprefix("background_"): given[c.name] for c in _BACKGROUND if c.name in given
    }
    if "gauge_at" in own and "gauge" not in own:
        raise InputError(f"{tables.path}: settings has a gauge_at, but no gauge to read there.")
    background = Background(**{"gauge_at": own.get("gauge", "")} | own)
    rates = [
        replace(c, default=given[c.name]) if c.name in given else c for c in (*_RATES, *_MORE_RATES)
    ]
    return settings, rates, background


def _reaches(
    tables: CaseFolder, river: Any, rates: list[Column]
) -> tuple[pd.DataFrame, River | None]:
    """Each reach's rates. A river along streams has its chainages there too, and any other is kept as a `River`."""
    grid = tables.grid("reaches") if river is None else None
    usual, more = rates[: len(_RATES)], rates[len(_RATES) :]
    if grid and has_chainage(grid):
        others = [
            columns.STREAM,
            *columns.JOINS_STREAM,
            *(c for c in columns.HYDRAULICS if c not in _SPEED),
            *more,
        ]
        table, given = tables.table("reaches", [*_CHAINAGE, *_SPEED, *usual], others), None
        spans = zip(column(table, "stream", ""), table.start_km, table.end_km, strict=True)
        table["reach"] = table.reach.mask(table.reach == "", [reach_label(*span) for span in spans])
    else:
        given, table = read_case_river(tables, river, rates)
    for c in rates:
        if c.name not in table and (c in usual or c.default == c.default):
            table[c.name] = c.default
    if own := tables.grid("rates"):
        _override(
            table,
            column(table, "stream", "") if given is None else given.given.stream.to_numpy(),
            own,
        )
    return table, given


def _override(reaches: pd.DataFrame, streams: np.ndarray, grid: Grid) -> None:
    """A row of rates is for a stream or for a reach, and a reach's own come last."""
    optional = [replace(c, default=np.nan) for c in (*_RATES, *_MORE_RATES)]
    rates = read_table(grid, [_CHAINAGE[0], columns.STREAM, *optional])
    for row in rates.index[(rates.reach == "") & (rates.stream == "")]:
        raise row_error(rates, row, "name the reach or the stream that these rates are for.")
    require_known(rates[rates.reach != ""], "reach", list(reaches.reach), "the river")
    require_known(rates[rates.reach == ""], "stream", list(np.unique(streams)), "the river")
    for _, row in rates.sort_values(
        "reach", key=lambda labels: labels != "", kind="stable"
    ).iterrows():
        is_own = reaches.reach == row.reach if row.reach else streams == row.stream
        for name, value in row[[c.name for c in optional]].dropna().items():
            reaches.loc[is_own, name] = value


def _assume(reaches: pd.DataFrame, name: str, *, is_allowed: bool) -> None:
    if (is_missing := np.isnan(column(reaches, name, np.nan))).any():
        if not is_allowed:
            raise row_error(
                reaches, reaches.index[is_missing][0], f"give {name}, here or in settings."
            )
        warn(
            f"{name} is assumed to be {_ASSUMED_PER_DAY} in {is_missing.sum():,} reaches. Rivers differ tenfold, "
            "so give yours in settings, or fit it to a survey."
        )
        reaches[name] = column(reaches, name, _ASSUMED_PER_DAY)


def _inflows(table: pd.DataFrame, ratio: float) -> pd.DataFrame:
    for row in table.index[(table.gauge == "") == table.flow_m3_s.isna()]:
        raise row_error(table, row, "give either a gauge or a fixed flow_m3_s.")
    for row in table.index[table.inflow.duplicated() & (table.inflow != "")]:
        raise row_error(table, row, f"{table.inflow[row]} appears twice. Each must be different.")
    table["inflow"] = [label or f"in row {row}" for row, label in table.inflow.items()]
    five_day = loads.ultimate(table, "bod5_mg_l", ratio)
    table["bod_mg_l"] = np.nan_to_num(
        loads.one_of(table, "its ultimate BOD", table.bod_mg_l.to_numpy(), five_day)
    )
    return table.drop(columns="bod5_mg_l", errors="ignore")


def _along_streams(
    reaches: pd.DataFrame, inflows: pd.DataFrame, dischargers: pd.DataFrame, points: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, float | None]:
    """The reaches and the points, checked. One stream's km are made to count up, from the head that is returned."""
    whole = with_defaults(
        reaches, [columns.STREAM, *columns.JOINS_STREAM, Column("kind", "label", default="")]
    )
    streams = Streams.checked(whole)
    stem = streams.stem
    spans = streams.extents
    if "kind" in reaches:
        reaches["kind"] = whole.kind
    for table in (inflows, dischargers, points):
        for row in table.index[table.km.isna()]:
            raise row_error(table, row, "give its km, since the reaches have chainages.")
        streams.require_on(table)
    fed = streams.with_stream(inflows)[~(inflows.flow_m3_s <= 0)]
    dry = [
        name for name, span in spans.items() if span.head not in fed.km[fed.stream == name].tolist()
    ]
    stated = list(reaches.columns.intersection(["flow_m3_s", "mean_flow_m3_s"]))
    if not dry and stated:
        warn(
            f"{reaches.attrs['name']}: {listing(stated)} is not used, since the inflows give every stream its flow."
        )
        reaches = reaches.drop(columns=stated)
    elif dry and (len(dry) < len(spans) or not (stated or "drainage_km2" in reaches)):
        where = streams.head_node(dry[0])
        raise InputError(
            f"{inflows.attrs['name']}: the river would run dry. Give an inflow at {where}, or else give the reaches "
            "their flows, and no stream an inflow at its head."
        )
    if len(spans) > 1:
        return reaches, points, None
    for table in (reaches, inflows, dischargers, points):
        for name in table.columns.intersection(["km", "start_km", "end_km"]):
            table[name] = spans[stem].downstream_km(table[name])
    head_km = spans[stem].head if spans[stem].counts_down else None
    return reaches.sort_values("start_km"), points.sort_values("km"), head_km


def annual_means_warning(basin: Basin) -> str:
    """Return the warning for a basin whose flows are annual means. Whoever then sets them may drop it."""
    return (
        f"The flows of {basin.river.name} are annual means, and permits are written for low flows. "
        "Give a gauge or a flow_factor in settings."
    )


def _check_flows(basin: Basin) -> None:
    network, background = network_of(basin), basin.setting.background
    is_scaled = background.gauge or background.flow_factor != 1
    if is_scaled and not network.natural_m3_s.any():
        raise InputError(
            "settings: gauge and flow_factor scale a river's own flows, and all of these are inflows."
        )
    given = network.river.given
    is_mean = (given.flow_m3_s == given.mean_flow_m3_s) | (
        given.flow_m3_s.isna() & given.drainage_km2.notna()
    )
    if not is_scaled and network.natural_m3_s.any() and is_mean.mean() > 0.5:
        warn(annual_means_warning(basin))
    outfalls = network.stretches.iloc[list(map(network.leaving, network.outfalls))]
    if len(dry := basin.dischargers.discharger[outfalls.is_dry.to_numpy()]):
        warn(f"{listing(dry)} discharges to a dry reach, which is given a trickle.")
