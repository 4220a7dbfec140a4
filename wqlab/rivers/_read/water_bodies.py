"""Which flowlines are in lakes, tidal, canals or pipelines, and which are no channel at all.

NHDPlus says that a flowline is in a lake in several ways, and an export may keep only one of them:

- the type of its water body is a lake or a reservoir, or `LakeFract` is above zero
- its velocity is the code −9998
- it has no velocity, and its time of travel is too long for a river
- it is an artificial path through a water body, and has no velocity

The last is true of a wide river too, in an export with no velocities. So where it is the only sign,
it makes a pool of a small stream alone, and the forecast warns of the doubt.
"""

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._io.headers import column_key
from wqlab.rivers._missing_flows import flows_and_drainage_areas
from wqlab.rivers._read import formats
from wqlab.rivers._read.reaches import standardise_kinds

# NHDPlus's codes.
_LAKE_TYPES = ["lakepond", "reservoir", "390", "436"]  # of `wbareatype`
_LAKE_VELOCITY_M_S = -9998 * 0.3048
_NO_WATER_BODY = ["", "0"]  # of `water_body`, as is any negative number
_FCODE_DIGITS = 5  # of which the first three are its FTYPE
_FTYPE_DIGITS = 3

# The intercepts of Jobson's Eqs. 12 and 14, a little reduced. NHDPlus has no river that is slower.
_SLOWEST_RIVER_M_S = 0.09
_SLOWEST_RIVER_WITH_NO_SLOPE_M_S = 0.019
_WIDE_RIVER_M3_S = 10.0  # assumed: from this flow up, a water body is as likely to be the river


def with_types(table: pd.DataFrame, flowline_format: formats.FlowlineFormat) -> pd.DataFrame:
    """Put wqlab's types for the data set's, and mark the code for a lake before it is erased."""
    types = {}
    for code in table["type"].unique():
        key = column_key(code.removesuffix(".0"))
        is_fcode = key.isdigit() and len(key) == _FCODE_DIGITS
        types[code] = flowline_format.types.get(key[:_FTYPE_DIGITS] if is_fcode else key, "")

    # Where the flow has the code as well, it means only that the values are missing.
    has_lake_code = np.isclose(table.peak_speed_m_s, _LAKE_VELOCITY_M_S, rtol=1e-6)
    table = table.assign(
        type=table["type"].map(types),
        has_lake_code=has_lake_code & ~(table.mean_flow_m3_s < 0),
        has_stated_kind=table.kind != "",  # as "river" is, though it becomes ""
    )
    standardise_kinds(table)
    return table


def without_coastlines(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop the lines that carry no river. A coastline would join every basin along the shore."""
    is_dropped = table["type"] == formats.NO_CHANNEL
    if is_dropped.all():
        raise InputError(f"{name} has only coastlines or structures. Export the rivers' flowlines.")
    if is_dropped.any():
        warn(
            f"{name}: {is_dropped.sum():,} lines are coastlines or structures, and are left out: "
            f"{listing(table.reach[is_dropped], 4)}."
        )
    return table[~is_dropped]


def with_kinds(table: pd.DataFrame, order: np.ndarray, name: str) -> pd.DataFrame:
    """Add each reach's `flowline_type`, and its `kind` and volume unless the user gave those."""
    is_stated = table.has_stated_kind
    is_lake = _is_surely_a_lake(table)
    is_doubtful = _may_be_a_lake(table) & ~is_lake & ~is_stated
    is_tidal = table.tidal.notna() | (table["type"] == formats.TIDAL)
    is_doubtful &= ~is_tidal

    flow_m3_s = table.mean_flow_m3_s.fillna(table.flow_m3_s)
    if (flow_m3_s.isna() & (is_lake | is_doubtful | is_stated)).any():
        estimated_m3_s, _ = flows_and_drainage_areas(table, order, name)
        flow_m3_s = flow_m3_s.fillna(pd.Series(estimated_m3_s, table.index))

    is_pool = is_lake | (is_doubtful & _has_water_body(table) & (flow_m3_s < _WIDE_RIVER_M3_S))
    kind = table.kind.where(is_stated, np.select([is_tidal, is_pool], ["tidal", "pool"], ""))
    volume_m3 = (table.residence_s * flow_m3_s).where((kind == "pool") & (flow_m3_s > 0))

    is_built = table["type"].isin([formats.CANAL, formats.PIPELINE])
    return table.assign(
        kind=kind,
        pool_volume_m3=table.pool_volume_m3.fillna(volume_m3),
        flowline_type=table["type"].where(is_built, "").mask(is_doubtful, formats.WATER_BODY),
    )


def _is_surely_a_lake(table: pd.DataFrame) -> pd.Series:
    body_type = _water_body_types(table)
    is_said = body_type.isin(_LAKE_TYPES) | table.lakefract.notna()
    is_said |= table["type"] == formats.LAKE

    is_path = table["type"] == formats.WATER_BODY
    could_be = (is_path | (table["type"] == "")) & (body_type == "")
    slowest_m_s = np.where(
        _has_water_body(table), _SLOWEST_RIVER_M_S, _SLOWEST_RIVER_WITH_NO_SLOPE_M_S
    )
    is_slow = table.peak_speed_m_s.isna() & (table.length_m / table.residence_s < slowest_m_s)
    return is_said | (could_be & (table.has_lake_code | is_slow))


def _may_be_a_lake(table: pd.DataFrame) -> pd.Series:
    """Return whether each flowline is in a water body of which nothing more is known."""
    is_in_one = (table["type"] == formats.WATER_BODY) | (
        (table["type"] == "") & _has_water_body(table)
    )
    has_speed = table[["peak_speed_m_s", "velocity_m_s", "residence_s"]].notna().any(axis=1)
    return is_in_one & ~has_speed & (_water_body_types(table) == "")


def _water_body_types(table: pd.DataFrame) -> pd.Series:
    return table.wbareatype.map({text: column_key(text) for text in table.wbareatype.unique()})


def _has_water_body(table: pd.DataFrame) -> pd.Series:
    ids = table.water_body
    return ~ids.isin(_NO_WATER_BODY) & ~ids.str.startswith("-")
