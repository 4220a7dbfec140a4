"""A survey: readings of oxygen, BOD and ammonia along a river, and the river's state that day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike, ValuesLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._io import labelled
from wqlab._io.folder import CaseFolder
from wqlab.allocation._inputs import loads, schema
from wqlab.allocation._inputs.tables import BasinTables, median_hydrology, optional_column
from wqlab.allocation._model.network import network_of
from wqlab.allocation._model.scenarios import MEASURES, Scenarios
from wqlab.rivers._for_studies import gauges, locate_rows

MAX_READINGS = 2000
_TIME_OF_DAY = r"[ T]\d\d?:\d\d.*"
_MIN_FLOW_M3_S = 1e-6  # a flow of zero would leave nothing to dilute a load
_MAX_LOG_FACTOR = 6  # flows are scaled to a survey's by at most e⁶, about 400, either way
_LOG_FLOW_TOLERANCE = 0.1  # flows that cannot be scaled may miss the survey's by about 10 %


def read_survey(basin: BasinTables, source: TableLike, encoding: str | None) -> pd.DataFrame:
    """Return a survey's rows, with ultimate BOD, and with each one's `segment` and `fraction`.

    The column `survey` has the date. A station that is outside the model is left out.
    """
    tables = CaseFolder.of({"survey": source}, ["survey"], encoding)
    table = schema.read_place_table(
        tables, "survey", schema.SURVEY, schema.EXTRA_SURVEY, is_required=True
    )
    if len(table) > MAX_READINGS:
        raise InputError(f"The survey has {len(table):,} rows, and the limit is {MAX_READINGS:,}.")

    bod_ratios = optional_column(table, "bod_ratio", basin.setting.background.bod_ratio)
    table["bod_mg_l"] = loads.ultimate_bod_mg_l(table, bod_ratios)
    if table[MEASURES].isna().all(axis=None):
        raise InputError(f"{table.attrs['name']} has no reading of {listing(MEASURES)}.")

    is_modelled, places = _locate_stations(basin, table)

    is_dated = table.survey != ""
    if is_dated.any():
        loads.refuse_rows(
            table, ~is_dated, "it has no date, though other rows do. Fill the column."
        )
    table["survey"] = table.survey.str.replace(_TIME_OF_DAY, "", regex=True)  # a day is one survey

    segment, fraction = zip(*places, strict=True)
    table = table[is_modelled].drop(columns=["bod5_mg_l", "bod_ratio"], errors="ignore")
    return table.assign(segment=segment, fraction=fraction)


def _locate_stations(
    basin: BasinTables, survey: pd.DataFrame
) -> tuple[np.ndarray, list[tuple[int, float]]]:
    """Return whether the model has each station, and the segment and fraction of those it has."""
    network = network_of(basin)
    river = network.river
    head_km = basin.setting.head_km
    if head_km is not None:  # the km of the basin's files count down, so the survey's do too
        given = river.given
        as_in_files = given.assign(start_km=head_km - given.start_km, end_km=head_km - given.end_km)
        river = replace(river, given=as_in_files)

    labels = survey.station.mask(survey.station == "", "in row " + survey.index.astype(str))
    locations = locate_rows(river, survey.assign(station=labels), "station", network.stem)
    places = [network.find(location) for location in locations]

    is_modelled = np.array([place is not None for place in places])
    if not is_modelled.any():
        raise InputError(f"{survey.attrs['name']} has no station below a discharger.")
    if not is_modelled.all():
        warn(
            f"The station {listing(labels[~is_modelled])} is left out, since the model has only "
            "clean water there. To include it, give the background's quality in settings."
        )
    return is_modelled, [place for place in places if place is not None]


def survey_scenario(
    basin: BasinTables,
    readings: pd.DataFrame,
    flows: ValuesLike | None,
    temperature_c: float | None,
) -> Scenarios:
    """Return the one scenario in which a day's `readings` were taken.

    `flows` and `temperature_c` are those that the user gave to `calibrate`.
    """
    scenario = _at_survey_flows(basin, readings, flows)

    if temperature_c is not None:
        checked_c = _checks.number("temperature_c", temperature_c, minimum=0, maximum=45)
        return replace(scenario, temperature_c=np.array([checked_c]))

    measured_c = readings[gauges.TEMPERATURE]
    if measured_c.notna().any():
        return replace(scenario, temperature_c=np.array([measured_c.mean()]))

    if gauges.TEMPERATURE in basin.setting.hydrology.medians:
        warn(
            "The survey has no temperature_c, so it is taken to be the median, "
            f"{scenario.temperature_c[0]:.1f} °C."
        )
    return scenario


def _at_survey_flows(
    basin: BasinTables, readings: pd.DataFrame, flows: ValuesLike | None
) -> Scenarios:
    """Return the median scenario with the given inflows, and the rest scaled to the readings.

    One factor multiplies the natural flow and the other inflows, but not the withdrawals. It makes
    the modelled flows at the stations equal to the measured ones, in geometric mean.
    """
    from scipy.optimize import brentq

    median = Scenarios.at(basin, median_hydrology(basin))
    is_withdrawal = median.inflows_m3_s < 0

    names = list(basin.inflows.inflow)
    by_name = {} if flows is None else flows
    given_m3_s = labelled.per_label("flows", by_name, names, "inflow", missing=np.inf)
    is_given = ~np.isinf(given_m3_s)
    signed_m3_s = np.where(is_withdrawal, -1, 1) * np.maximum(given_m3_s, _MIN_FLOW_M3_S)

    def scaled_by(factor: float) -> Scenarios:
        scaled_m3_s = median.inflows_m3_s * np.where(is_withdrawal, 1, factor)
        return replace(
            median,
            inflows_m3_s=np.where(is_given, signed_m3_s, scaled_m3_s),
            natural_factor=median.natural_factor * factor,
        )

    gauged = readings[readings.flow_m3_s.notna()]
    if not len(gauged):
        gauge_medians = basin.setting.hydrology.medians.drop(gauges.TEMPERATURE, errors="ignore")
        if flows is None and len(gauge_medians):
            warn("The survey has no flow_m3_s, so its flows are taken to be the median low flows.")
        return scaled_by(1)

    def log_flow_error(log_factor: float) -> float:
        (modelled_m3_s,) = scaled_by(np.exp(log_factor)).flow_balance().segment_m3_s
        return float(np.log(modelled_m3_s[gauged.segment] / gauged.flow_m3_s).mean())

    if log_flow_error(-_MAX_LOG_FACTOR) < 0 < log_flow_error(_MAX_LOG_FACTOR):
        return scaled_by(np.exp(brentq(log_flow_error, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)))
    if abs(log_flow_error(0)) > _LOG_FLOW_TOLERANCE:
        raise InputError(
            "The survey's flow_m3_s cannot be met by scaling the inflows. "
            "Check its unit, and `flows`."
        )
    return scaled_by(1)
