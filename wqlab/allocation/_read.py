"""A basin from a folder of tables."""

import numpy as np
import pandas as pd

from wqlab._errors import InputError
from wqlab._io import cells
from wqlab._io.folder import CaseFolder, reach_extent, require_on_river
from wqlab._io.grid import load_grid
from wqlab._io.tables import IGNORED_COLUMNS, Column, column_key, read_table, require_known, row_error
from wqlab._io.text import PathLike
from wqlab.allocation._basin import Basin
from wqlab.allocation._hydrology import TEMPERATURE, fit_hydrology
from wqlab.allocation._usgs import read_usgs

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
    Column("velocity_noise", default=0.0, least=0, most=1),
    Column("reaeration_noise", default=0.0, least=0, most=1),
    *(Column(name, default=0.0, least=0) for name in ("settling_per_day", "bod_load_mg_l_day", "benthic_mg_l_day")),
    Column("photosynthesis_mg_l_day", default=0.0),
]
_OXYGEN = Column("oxygen_mg_l", default=np.nan, least=0)
_INFLOWS = [
    Column("inflow", "label", unique=True),
    Column("km"),
    Column("gauge", "label", default=""),
    Column("factor", default=1.0, above=0),
    Column("flow_m3_s", default=np.nan, above=0),
    Column("bod_mg_l", default=0.0, least=0),
    _OXYGEN,
]
_DISCHARGERS = [
    Column("discharger", "label", unique=True),
    Column("km"),
    Column("bod_kg_day", least=0),
    Column("flow_m3_s", default=0.0, least=0),
    _OXYGEN,
]
_TECHNOLOGIES = [
    Column("discharger", "label"),
    Column("removal", least=0, most=1),
    Column("cost", least=0),
    Column("technology", "label", default=""),
]
_POINTS = [Column("point", "label", unique=True), Column("km")]
_SETTINGS = [
    Column("cost_unit", "label", default=""),
    Column("first_year", default=-np.inf),
    Column("last_year", default=np.inf),
    Column(TEMPERATURE, default=np.nan, above=0, most=45),
    Column("elevation_m", default=0.0, least=-500, most=6000),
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
    settings = tables.row("settings", _SETTINGS) if tables.find("settings") else {c.name: c.default for c in _SETTINGS}

    extent = reach_extent(reaches)
    for table in (inflows, dischargers, points):
        require_on_river(table, "km", extent, "it")
    for row in reaches.index[reaches.depth_m.isna() & reaches.reaeration_per_day.isna()]:
        raise row_error(reaches, row, "give depth_m or reaeration_per_day.")
    for row in inflows.index[(inflows.gauge == "") == inflows.flow_m3_s.isna()]:
        raise row_error(inflows, row, "give either a gauge or a fixed flow_m3_s.")
    if not (inflows.km == extent[0]).any():
        raise InputError(f"{inflows.attrs['name']}: the river would run dry. Give an inflow at km {extent[0]:g}.")
    require_known(technologies, "discharger", list(dischargers.discharger), "dischargers")
    for row in dischargers.index[~dischargers.discharger.isin(technologies.discharger)]:
        raise row_error(dischargers, row, f"{dischargers.discharger[row]} has no row in technologies.")

    annual, name = _annual_values(tables)
    gauged = inflows[inflows.gauge != ""]
    if len(gauged) and annual.columns.empty:
        raise InputError(
            f"{tables.path} has no hydrology.csv or usgs folder to give the flows of {gauged.gauge.iloc[0]}."
        )
    by_key = {column_key(series): series for series in annual if series != TEMPERATURE}
    inflows.loc[gauged.index, "gauge"] = [by_key.get(column_key(gauge), gauge) for gauge in gauged.gauge]
    require_known(inflows.loc[gauged.index], "gauge", list(by_key.values()), "the hydrology")
    used = list(dict.fromkeys(inflows.gauge[gauged.index]))
    if np.isnan(settings[TEMPERATURE]):
        if TEMPERATURE not in annual:
            raise InputError(f"{tables.path} has no water temperature. Give temperature_c in hydrology or in settings.")
        if annual[TEMPERATURE].max() > 45:
            raise InputError(f"{name}: temperature_c reaches {annual[TEMPERATURE].max():g}. Give degrees Celsius.")
        used.append(TEMPERATURE)
    hydrology = fit_hydrology(annual[used], settings.pop("first_year"), settings.pop("last_year"), name)
    return Basin(
        tables.path.resolve().name,
        reaches.sort_values("start_km"),
        inflows,
        dischargers,
        technologies,
        points.sort_values("km"),
        hydrology,
        **settings,
    )


def _annual_values(tables: CaseFolder) -> tuple[pd.DataFrame, str]:
    file, daily = tables.find("hydrology"), tables.path / "usgs"
    if file and daily.is_dir():
        raise InputError(f"{tables.path} has both {file.name} and a usgs folder. Keep only one.")
    if daily.is_dir():
        return read_usgs(sorted(daily.glob("[!.]*"))), str(daily)
    if file is None:
        return pd.DataFrame(index=np.zeros(0)), str(tables.path)
    grid = load_grid(file, encoding=tables.encoding)
    header = next((row for row in grid.rows if "year" in map(column_key, row)), ["year"])
    series = [cells.label(cell) for cell in header if column_key(cell) not in ("", "year", *IGNORED_COLUMNS)]
    names = [TEMPERATURE if column_key(name) == column_key(TEMPERATURE) else name for name in series]
    columns = [Column("year", unique=True), *(Column(name, default=np.nan, above=0) for name in names)]
    return read_table(grid, columns).set_index("year"), str(file)
