"""Today's case for `wqlab run dilution`: its files, with the parameters' spill and flows."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from wqlab._core._aliases import PathLike, TableLike
from wqlab._core._errors import InputError, listing, muted, record
from wqlab.dilution import Case
from wqlab.dilution._inputs.case import values_of
from wqlab.dilution._inputs.read import read_values
from wqlab.dilution._inputs.tables import HEADINGS
from wqlab.rivers import River, read_river
from wqlab.rivers._for_studies import flow_at, main_stem
from wqlab.workflows._river_options import at_gauged_flow, in_month

# The columns of a case's reaches that `River.scaled` changes along with the flow.
_FOLLOW_THE_FLOW = [
    "velocity_m_s",
    "depth_m",
    "bottom_width_m",
    "dispersion_m2_s",
    "storage_ratio",
    "exchange_per_h",
]
_RECORD_OF_SCALING = ["scaled_by", "velocity_error", "spread_error", "basis"]


def stored_values(
    source: PathLike | Mapping[str, TableLike] | Case,
    river: TableLike | River | None,
    encoding: str | None,
    changes: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the arguments of the `Case` that `source` describes, on any other `river`.

    A value that is among the `changes` is about to be replaced, so it need not be valid.
    """
    if isinstance(source, Case):
        record(source.warnings)
        values = values_of(source)
        if river is not None:
            given = read_river(river, encoding=encoding)
            values |= {
                "given_river": given,
                "main_stem": main_stem(given),
                "reaches": None,
                "inflows": None,
            }
        return values

    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(
            "case must be a folder, a workbook, a mapping of tables or a Case, "
            f"and not a {type(source).__name__}."
        )
    return read_values(source, river, encoding, replaced=changes.keys())


def require_spill(values: Mapping[str, Any]) -> None:
    """Refuse a spill that lacks a time, a mass or a place, and name all that it lacks."""
    needed = ["spill_time", "mass_kg"] if values["spill_rates"] is None else ["spill_time"]
    missing = [name for name in needed if values[name] is None]
    if values["spill_at"] is None and values["spill_km"] is None:
        missing.append("spill_at or spill_km")
    if missing:
        raise InputError(
            f"The spill lacks {listing(missing)}. "
            "Give each as a parameter, or in the case's spill.csv."
        )


def stored_horizon_h(values: Mapping[str, Any]) -> float:
    """Return the length of the stored case's run, or 0 if its spill is missing or invalid."""
    if values["horizon_h"] is not None:
        return values["horizon_h"]
    with suppress(InputError), muted():
        require_spill(values)
        return Case(**values).horizon_h
    return 0


def flow_changes(
    case: Case, month: int | None, gauge: str, gauge_m3_s: float | None
) -> dict[str, Any]:
    """Return the changes that put a case at a month's flows, and then at a gauge's."""
    river = at_gauged_flow(in_month(case.river, month), gauge, gauge_m3_s)
    if month is None and gauge_m3_s is None:
        return {}

    has_listed_flows = case.given_river is None and case.river.given.flow_m3_s.notna().all()
    if month is None and has_listed_flows:
        # The case keeps its own tables, so its whole main stem is still solved, with any backwater.
        factor = flow_at(river, gauge) / flow_at(case.river, gauge)
        inflows = case.inflows.assign(flow_m3_s=factor * case.inflows.flow_m3_s)
        return {"inflows": inflows, "reaches": _reaches_of(river, case.reaches)}
    return {"given_river": river, "reaches": None, "inflows": None, "places": None}


def _reaches_of(scaled: River, reaches: pd.DataFrame) -> pd.DataFrame:
    """Return a case's reaches with the values that they have in its scaled river.

    That river is cut at each inflow, so a reach takes the values of its first part.
    """
    parts = scaled.given
    middle_km = (parts.start_km + parts.end_km) / 2
    labels = []
    for reach in reaches.itertuples():
        low_km, high_km = sorted([reach.start_km, reach.end_km])
        is_part = (parts.stream == reach.river) & middle_km.between(low_km, high_km)
        labels.append(is_part.idxmax())
    first_parts = parts.loc[labels]

    changes = {column: first_parts[column].to_numpy() for column in _RECORD_OF_SCALING}
    for column in reaches.columns.intersection(_FOLLOW_THE_FLOW):
        changes[column] = first_parts[HEADINGS.get(column, column)].to_numpy()
    if "flow_m3_s" in reaches or "mean_flow_m3_s" in reaches:
        # Only a reach that states a flow starts with it. Any other takes what reaches it.
        states_flow = reaches.reindex(columns=["flow_m3_s", "mean_flow_m3_s"]).notna().any(axis=1)
        changes["flow_m3_s"] = first_parts.flow_m3_s.where(states_flow.to_numpy()).to_numpy()
    return reaches.assign(**changes)


def station_changes(case: Case, names: list[str]) -> dict[str, Any]:
    """Return the change that keeps only the named stations. No name keeps them all."""
    known = case.stations.station
    unknown = [name for name in names if name not in set(known)]
    if unknown:
        raise InputError(
            f"stations: the case has no {listing(unknown)}. It has {listing(known, 30)}."
        )
    if not names:
        return {}
    is_kept = known.isin(names)
    return {"stations": case.stations[is_kept]} | _kept_as_places(case, case.stations[~is_kept])


def _kept_as_places(case: Case, dropped: pd.DataFrame) -> dict[str, Any]:
    """Return the changes that keep the names of dropped stations, if the case still uses them."""
    used = [case.spill_at] if isinstance(case.spill_at, str) else []
    if case.hydrographs is not None:
        used += list(case.hydrographs["where"])
    if case.readings is not None:
        used += list(case.readings.place)
    dropped = dropped[dropped.station.isin(used)]
    if case.places is not None:
        dropped = dropped[~dropped.station.isin(case.places.place)]
    if dropped.empty:
        return {}

    if case.given_river is None and "km" in dropped and dropped.km.notna().all():
        places = dropped.filter(["station", "stream", "km"]).rename(columns={"station": "place"})
        return {"places": pd.concat([case.places, places], ignore_index=True)}
    return {"given_river": case.river, "reaches": None, "inflows": None, "places": None}


def with_horizon(case: Case, at_least_h: float) -> Case:
    """Return the case with a run that is no shorter than this."""
    return replace(case, horizon_h=at_least_h) if case.horizon_h < at_least_h else case
