"""Read a basin from its tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._result import carries_warnings
from wqlab._io.folder import CaseFolder
from wqlab._io.tables import require_known, row_error
from wqlab.allocation._inputs import loads, schema
from wqlab.allocation._inputs.reaches import (
    assume_missing_rate,
    check_along_streams,
    read_reaches,
    require_rate,
)
from wqlab.allocation._inputs.tables import Background, BasinSetting, has_ammonia
from wqlab.allocation._model.basin import Basin
from wqlab.allocation._model.network import network_of
from wqlab.rivers._for_studies import RiverLike, gauges

_TABLE_NAMES = (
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


class _SettingsRow(NamedTuple):
    """The table of settings. A temperature or a saturation that is not given is NaN."""

    cost_unit: str
    first_year: float
    last_year: float
    season: dict[str, int]  # whichever of first_month and last_month are given
    temperature_c: float
    elevation_m: float
    saturation_mg_l: float
    default_rates: dict[str, float]  # those that are given, by name
    background: Background


@carries_warnings
def read_basin(
    folder: PathLike | Mapping[str, object],
    *,
    river: RiverLike | None = None,
    encoding: str | None = None,
) -> Basin:
    """Read a river with its dischargers and their options for treatment.

    The manual's page on allocation lists each table's columns.

    Parameters
    ----------
    folder : PathLike or mapping
        A folder or a workbook of tables, or a mapping of their names to them. `reaches`,
        `dischargers` and `technologies` are needed. The others are `inflows`, `points`,
        `hydrology`, `rates`, `places` and `settings`. In a mapping, a table is a path, a DataFrame,
        or a dict of columns or of one row.
    river : RiverLike, optional
        A river to use in place of the table `reaches`.
    encoding : str, optional
        The encoding of the text files. By default it is detected.

    Returns
    -------
    Basin
        The checked tables, with lognormal distributions fitted to the low flows and temperatures.

    Raises
    ------
    InputError
        If a table is missing or wrong, or if the tables disagree with one another.

    Examples
    --------
    >>> from wqlab import allocation, data_path
    >>> basin = allocation.read_basin(data_path("allocation/alder_creek"))
    >>> basin.dischargers.discharger.tolist()
    ['Upton', 'Paper mill', 'Creamery', 'Fernside', 'Lowick']
    """
    tables = CaseFolder.of(folder, _TABLE_NAMES, encoding)
    settings = _read_settings(tables)
    background = settings.background

    reaches, given_river = read_reaches(tables, river, settings.default_rates)
    inflows = _read_inflows(tables, background.bod_ratio)
    dischargers = _read_dischargers(tables, background.bod_ratio)
    points = schema.read_place_table(tables, "points", schema.POINTS, [])
    technologies = _read_technologies(tables, dischargers)

    head_km = None
    if given_river is None:
        if tables.grid("places"):
            warn(
                f"{tables.path}: the table of places is not used. "
                "When the reaches have chainages, each row gives its km instead."
            )
        reaches, points, head_km = check_along_streams(reaches, inflows, dischargers, points)
        require_rate(reaches, "decay_per_day")
    else:
        assume_missing_rate(reaches, "decay_per_day")
    if has_ammonia(dischargers, inflows, background):
        assume_missing_rate(reaches, "nitrification_per_day")

    hydrology, background = _read_hydrology(tables, settings, inflows)
    unit_in_heading = technologies.attrs["stated_unit"]
    cost_unit = settings.cost_unit or unit_in_heading or technologies.attrs["currency"]
    dischargers, technologies = loads.with_removals(dischargers, technologies)

    basin = Basin(
        name=tables.name,
        reaches=reaches,
        inflows=inflows,
        dischargers=dischargers,
        technologies=technologies,
        points=points,
        cost_unit=cost_unit,
        temperature_c=settings.temperature_c,
        elevation_m=settings.elevation_m,
        saturation_mg_l=settings.saturation_mg_l,
        setting=BasinSetting(hydrology, background, given_river, head_km),
    )
    _check_flows(basin)
    return basin


def _read_settings(tables: CaseFolder) -> _SettingsRow:
    row = tables.row("settings", schema.SETTINGS, [*schema.RATE_OVERRIDES, *schema.BACKGROUND])
    given = {name: value for name, value in row.items() if pd.notna(value) and value != ""}

    background = {
        column.name.removeprefix("background_"): given[column.name]
        for column in schema.BACKGROUND
        if column.name in given
    }
    if "gauge" in background:
        background.setdefault("gauge_at", background["gauge"])  # a place named after the gauge
    elif "gauge_at" in background:
        raise InputError(f"{tables.path}: settings has a gauge_at, but no gauge to read there.")

    rate_names = [rate.name for rate in schema.RATE_OVERRIDES]
    return _SettingsRow(
        cost_unit=row["cost_unit"],
        first_year=row["first_year"],
        last_year=row["last_year"],
        season={name: given[name] for name in ("first_month", "last_month") if name in given},
        temperature_c=row["temperature_c"],
        elevation_m=row["elevation_m"],
        saturation_mg_l=row["saturation_mg_l"],
        default_rates={name: given[name] for name in rate_names if name in given},
        background=Background(**background),
    )


def _read_inflows(tables: CaseFolder, bod_ratio: float) -> pd.DataFrame:
    """Read the inflows, each with a label and an ultimate BOD."""
    inflows = schema.read_place_table(tables, "inflows", schema.INFLOWS, schema.EXTRA_INFLOWS)
    has_both_or_neither = (inflows.gauge == "") == inflows.flow_m3_s.isna()
    loads.refuse_rows(inflows, has_both_or_neither, "give either a gauge or a fixed flow_m3_s.")

    repeated = inflows.inflow[inflows.inflow.duplicated() & (inflows.inflow != "")]
    if len(repeated):
        problem = f"{repeated.iloc[0]} appears twice. Each must be different."
        raise row_error(inflows, repeated.index[0], problem)

    inflows["inflow"] = [label or f"in row {row}" for row, label in inflows.inflow.items()]
    inflows["bod_mg_l"] = np.nan_to_num(loads.ultimate_bod_mg_l(inflows, bod_ratio))
    return inflows.drop(columns="bod5_mg_l", errors="ignore")


def _read_dischargers(tables: CaseFolder, bod_ratio: float) -> pd.DataFrame:
    dischargers = schema.read_place_table(
        tables, "dischargers", schema.DISCHARGERS, schema.EXTRA_DISCHARGERS, is_required=True
    )
    return loads.with_untreated_loads(dischargers, bod_ratio)


def _read_technologies(tables: CaseFolder, dischargers: pd.DataFrame) -> pd.DataFrame:
    """Read the technologies, of which every discharger must have at least one."""
    technologies = tables.table("technologies", schema.TECHNOLOGIES, schema.EXTRA_TECHNOLOGIES)
    names = dischargers.discharger
    require_known(technologies, "discharger", list(names), "dischargers")

    without_any = names[~names.isin(technologies.discharger)]
    if len(without_any):
        problem = f"{without_any.iloc[0]} has no row in technologies."
        raise row_error(dischargers, without_any.index[0], problem)
    return technologies


def _read_hydrology(
    tables: CaseFolder, settings: _SettingsRow, inflows: pd.DataFrame
) -> tuple[gauges.Hydrology, Background]:
    """Fit the records of the gauges in use, and of the temperature unless that is fixed.

    Each gauge takes the name that its record has: in `inflows`, which is changed in place, and in
    the background, which is returned.
    """
    background = settings.background
    is_gauged = inflows.gauge != ""
    background_gauge = pd.Series([background.gauge] if background.gauge else [])
    wanted = pd.concat([inflows.gauge[is_gauged], background_gauge]).to_frame("gauge")
    wanted.attrs = {"name": inflows.attrs["name"] if len(inflows) else "settings"}  # for messages

    annual, record_names, source_name = gauges.annual_values(tables, wanted, settings.season)
    inflows.loc[is_gauged, "gauge"] = record_names[: is_gauged.sum()]
    if background.gauge:
        background = replace(background, gauge=record_names[-1])

    used = list(dict.fromkeys(record_names))
    if np.isnan(settings.temperature_c):
        if gauges.TEMPERATURE not in annual:
            raise InputError(
                f"{tables.path} has no water temperature. "
                "Give temperature_c in hydrology or in settings."
            )
        used.append(gauges.TEMPERATURE)

    years = (settings.first_year, settings.last_year)
    return gauges.fit_hydrology(annual[used], *years, source_name), background


def annual_means_warning(basin: Basin) -> str:
    """Return the warning that a basin's flows are annual means. Whoever sets them may drop it."""
    return (
        f"The flows of {basin.river.name} are annual means, and permits are written for low flows. "
        "Give a gauge or a flow_factor in settings."
    )


def _check_flows(basin: Basin) -> None:
    """Refuse a scaling with nothing to scale, and warn of annual means and of dry outfalls."""
    network = network_of(basin)
    background = basin.setting.background
    is_scaled = background.gauge or background.flow_factor != 1
    has_natural_flow = network.natural_m3_s.any()
    if is_scaled and not has_natural_flow:
        raise InputError(
            "settings: gauge and flow_factor scale a river's own flows, but all the water of this "
            "basin comes from its table of inflows. Leave them out, and change the inflows."
        )

    given = network.river.given
    is_from_drainage_area = given.flow_m3_s.isna() & given.drainage_km2.notna()
    is_annual_mean = (given.flow_m3_s == given.mean_flow_m3_s) | is_from_drainage_area
    if not is_scaled and has_natural_flow and is_annual_mean.mean() > 0.5:
        warn(annual_means_warning(basin))

    is_dry = network.segments.is_dry.to_numpy()[network.outfall_segments()]
    if is_dry.any():
        names = listing(basin.dischargers.discharger[is_dry])
        warn(f"{names} discharges to a dry reach, which is given a trickle.")
