"""Readings of oxygen, BOD and ammonia along a river, and the river's state when they were taken."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing, warn
from wqlab._io import labelled
from wqlab._io.folder import CaseFolder
from wqlab._io.headers import Column
from wqlab._io.tables import row_error
from wqlab.allocation._inputs import loads
from wqlab.allocation._inputs.read import OXYGEN, placed
from wqlab.allocation._inputs.tables import Tables, column
from wqlab.allocation._model.network import network_of
from wqlab.allocation._model.scenarios import MEASURES, Scenarios
from wqlab.rivers._for_studies import gauges, locate_rows

MAX_READINGS = 2000
_COLUMNS = [
    Column("station", "label", default="", aliases=("point", "site", "name")),
    Column("survey", "label", default="", aliases=("date", "day", "sample date")),
    Column("km", default=np.nan),
    *(loads.BOD, loads.BOD5, loads.AMMONIA, replace(OXYGEN, maximum=30), gauges.TEMPERATURE_COLUMN),
    Column("flow_m3_s", default=np.nan, above=0, aliases=("q", "discharge")),
]


def read_survey(basin: Tables, source: Any, encoding: str | None) -> pd.DataFrame:
    """With ultimate BOD, and each row's `stretch` and `fraction`."""
    table = placed(
        CaseFolder.of({"survey": source}, ["survey"], encoding),
        "survey",
        _COLUMNS,
        [loads.RATIO],
        is_needed=True,
    )
    if len(table) > MAX_READINGS:
        raise InputError(f"The survey has {len(table):,} rows, and the limit is {MAX_READINGS:,}.")
    five_day = loads.ultimate(
        table, "bod5_mg_l", column(table, "bod_ratio", basin.setting.background.bod_ratio)
    )
    table["bod_mg_l"] = loads.one_of(table, "its ultimate BOD", table.bod_mg_l.to_numpy(), five_day)
    if table[MEASURES].isna().all(axis=None):
        raise InputError(f"{table.attrs['name']} has no reading of {listing(MEASURES)}.")
    network = network_of(basin)
    own = table.assign(
        station=table.station.mask(table.station == "", "in row " + table.index.astype(str))
    )
    river = network.river
    if (
        head_km := basin.setting.head_km
    ) is not None:  # the basin's files count down, so these do too
        given = river.given
        river = replace(
            river,
            given=given.assign(start_km=head_km - given.start_km, end_km=head_km - given.end_km),
        )
    found = list(map(network.find, locate_rows(river, own, "station", network.stem)))
    is_modelled = np.array([place is not None for place in found])
    if not is_modelled.any():
        raise InputError(f"{table.attrs['name']} has no station below a discharger.")
    if not is_modelled.all():
        warn(
            f"The station {listing(own.station[~is_modelled])} is left out: the model has only clean water there. "
            "Give the background's quality in settings."
        )
    for row in table.index[(table.survey == "") & (table.survey != "").any()]:
        raise row_error(table, row, "it has no date, though other rows do. Fill the column.")
    table["survey"] = table.survey.str.replace(
        r"[ T]\d\d?:\d\d.*", "", regex=True
    )  # a day is one survey
    stretch, fraction = zip(*filter(None, found), strict=True)
    table = table[is_modelled].drop(columns=["bod5_mg_l", "bod_ratio"], errors="ignore")
    return table.assign(stretch=stretch, fraction=fraction)


def conditions(
    basin: Tables, survey: pd.DataFrame, flows: Any, temperature_c: float | None
) -> Scenarios:
    """One scenario, for the rows of one survey."""
    from scipy.optimize import brentq

    usual, names = (
        Scenarios.of(basin, basin.setting.hydrology.medians.to_frame().T),
        list(basin.inflows.inflow),
    )
    given = labelled.per_label(
        "flows", {} if flows is None else flows, names, "inflow", missing=np.inf
    )
    is_withdrawal = usual.inflows_m3_s < 0

    def scaled(factor: float) -> Scenarios:
        others = usual.inflows_m3_s * np.where(is_withdrawal, 1, factor)
        inflows = np.where(
            np.isinf(given), others, np.where(is_withdrawal, -1, 1) * np.maximum(given, 1e-6)
        )
        return replace(usual, inflows_m3_s=inflows, natural=usual.natural * factor)

    def too_much(log_factor: float) -> float:
        return float(
            np.log(
                scaled(np.exp(log_factor)).flows()[0][0, gauged.stretch] / gauged.flow_m3_s
            ).mean()
        )

    gauged, day = survey[survey.flow_m3_s.notna()], scaled(1)
    if len(gauged) and too_much(-6) < 0 < too_much(6):
        day = scaled(np.exp(brentq(too_much, -6, 6)))
    elif len(gauged) and abs(too_much(0)) > 0.1:
        raise InputError(
            "The survey's flow_m3_s cannot be met by scaling the inflows. Check its unit, and `flows`."
        )
    elif (
        not len(gauged)
        and flows is None
        and len(basin.setting.hydrology.medians.drop(gauges.TEMPERATURE, errors="ignore"))
    ):
        warn("The survey has no flow_m3_s, so its flows are taken to be the median low flows.")
    if temperature_c is not None:
        return replace(
            day,
            temperature_c=np.array(
                [_checks.number("temperature_c", temperature_c, minimum=0, maximum=45)]
            ),
        )
    if survey[gauges.TEMPERATURE].notna().any():
        return replace(day, temperature_c=np.array([survey[gauges.TEMPERATURE].mean()]))
    if gauges.TEMPERATURE in basin.setting.hydrology.medians:
        warn(
            f"The survey has no temperature_c, so it is taken to be the median, {day.temperature_c[0]:.1f} °C."
        )
    return day
