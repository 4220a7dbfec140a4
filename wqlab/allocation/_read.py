"""A basin from a folder of tables."""

import numpy as np

from wqlab._base._errors import InputError
from wqlab._io.folder import CaseFolder
from wqlab._io.headers import OWN_UNIT, Column
from wqlab._io.tables import require_known, row_error
from wqlab._io.text import PathLike
from wqlab.allocation._basin import Basin
from wqlab.rivers._gauges.annual import TEMPERATURE_COLUMN, annual_values
from wqlab.rivers._gauges.hydrology import TEMPERATURE, fit_hydrology
from wqlab.rivers._read.chainage import Extent

_REACHES = [
    Column("reach", "label", unique=True),
    Column("start_km"),
    Column("end_km"),
    Column("velocity_m_s", above=0, most=10),
    Column("decay_per_day", above=0, most=20),
    Column("depth_m", default=np.nan, above=0),
    Column("reaeration_per_day", default=np.nan, least=0),
    Column("velocity_exponent", default=0.4, least=0, most=1),
    Column("depth_exponent", default=0.4, least=0, most=1),
    Column("velocity_noise", default=0.0, least=0, most=1, unit="1"),
    Column("reaeration_noise", default=0.0, least=0, most=1, unit="1"),
    *(Column(name, default=0.0, least=0) for name in ("settling_per_day", "bod_load_mg_l_day", "benthic_mg_l_day")),
    Column("photosynthesis_mg_l_day", default=0.0),
]
_OXYGEN = Column(
    "oxygen_mg_l", default=np.nan, least=0, also=("do", "dissolved oxygen", "o2", "effluent do", "do conc")
)
_INFLOWS = [
    Column("inflow", "label", unique=True),
    Column("km"),
    Column("gauge", "label", default=""),
    Column("factor", default=1.0, above=0, unit="1"),
    Column("flow_m3_s", default=np.nan, above=0, also=("q", "discharge")),
    Column("bod_mg_l", default=0.0, least=0),
    _OXYGEN,
]
_DISCHARGERS = [
    Column("discharger", "label", unique=True),
    Column("km"),
    Column("bod_kg_day", least=0, also=("bod load",)),
    Column("flow_m3_s", default=0.0, least=0, also=("q", "discharge", "effluent", "effluent flow")),
    _OXYGEN,
]
_TECHNOLOGIES = [
    Column("discharger", "label"),
    Column("removal", least=0, most=1, unit="1"),
    Column("cost", least=0, unit=OWN_UNIT),
    Column("technology", "label", default=""),
]
_POINTS = [Column("point", "label", unique=True), Column("km")]
_SETTINGS = [
    Column("cost_unit", "label", default=""),
    Column("first_year", default=-np.inf),
    Column("last_year", default=np.inf),
    *(Column(name, default=np.nan, least=1, most=12) for name in ("first_month", "last_month")),
    TEMPERATURE_COLUMN,
    Column("elevation_m", default=0.0, least=-500, most=6000, also=("altitude", "elev")),
    Column("saturation_mg_l", default=np.nan, above=0),
]


def read_basin(folder: PathLike, *, encoding: str | None = None) -> Basin:
    """Read `reaches`, `inflows`, `dischargers`, `technologies`, `points`, `hydrology` and `settings`.

    docs/allocation.md describes them.

    >>> from wqlab import data_path
    >>> len(read_basin(data_path("allocation/willamette")).dischargers)
    10
    """
    tables = CaseFolder.at(folder, encoding)
    reaches, inflows = tables.table("reaches", _REACHES), tables.table("inflows", _INFLOWS)
    dischargers, technologies = tables.table("dischargers", _DISCHARGERS), tables.table("technologies", _TECHNOLOGIES)
    points = tables.table("points", _POINTS)
    settings = tables.row("settings", _SETTINGS)

    extent = Extent.of(reaches)
    for table in (inflows, dischargers, points):
        extent.require(table, "km", "it")
    for row in reaches.index[reaches.depth_m.isna() & reaches.reaeration_per_day.isna()]:
        raise row_error(reaches, row, "give depth_m or reaeration_per_day.")
    for row in inflows.index[(inflows.gauge == "") == inflows.flow_m3_s.isna()]:
        raise row_error(inflows, row, "give either a gauge or a fixed flow_m3_s.")
    if not (inflows.km == extent[0]).any():
        raise InputError(f"{inflows.attrs['name']}: the river would run dry. Give an inflow at km {extent[0]:g}.")
    for table in (reaches, inflows, dischargers, points):
        for column in table.columns.intersection(["km", "start_km", "end_km"]):
            table[column] = extent.downstream_km(table[column])
    require_known(technologies, "discharger", list(dischargers.discharger), "dischargers")
    for row in dischargers.index[~dischargers.discharger.isin(technologies.discharger)]:
        raise row_error(dischargers, row, f"{dischargers.discharger[row]} has no row in technologies.")

    is_gauged = inflows.gauge != ""
    season = {key: month for key in ("first_month", "last_month") if not np.isnan(month := settings.pop(key))}
    annual, series, name = annual_values(tables, inflows[is_gauged], season)
    inflows.loc[is_gauged, "gauge"] = series
    used = list(dict.fromkeys(series))
    if np.isnan(settings[TEMPERATURE]):
        if TEMPERATURE not in annual:
            raise InputError(f"{tables.path} has no water temperature. Give temperature_c in hydrology or in settings.")
        used.append(TEMPERATURE)
    settings["cost_unit"] = settings["cost_unit"] or technologies.attrs["own_unit"] or technologies.attrs["currency"]
    hydrology = fit_hydrology(annual[used], settings.pop("first_year"), settings.pop("last_year"), name)
    return Basin(
        tables.name,
        reaches.sort_values("start_km"),
        inflows,
        dischargers,
        technologies,
        points.sort_values("km"),
        hydrology,
        **settings,
    )
