"""The columns of a case's tables, and the checks that an edited table must pass again."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._io.headers import REQUIRED, Column
from wqlab.rivers import River
from wqlab.rivers._for_studies import Streams, columns

# A case has headings of its own for three of a river's columns.
HEADINGS = {"river": "stream", "bottom_width_m": "width_m", "bed_slope": "slope"}
CASE_HEADINGS = {river_heading: heading for heading, river_heading in HEADINGS.items()}

RESERVOIRS = [
    Column("reservoir", "label", unique=True, aliases=("dam",)),
    *columns.ON_TRIBUTARY,
    Column("usable_volume_m3", default=np.nan, minimum=0, aliases=("usable storage",)),
    Column("closed_level_m", default=np.nan),
    Column("open_level_m", default=np.nan),
    Column("max_flow_m3_s", default=np.nan, above=0, aliases=("max release", "greatest flow")),
    Column("max_hourly_change_m3_s", default=np.nan, above=0),
    *columns.PLACE,
]
GATES = [
    Column("reservoir", "label", aliases=("dam",)),
    Column("opening", minimum=0, maximum=1, unit="1"),
    Column("flow_m3_s", minimum=0),
]
_LIMIT_AND_DAMAGE = [
    Column("limit_mg_l", default=np.nan, above=0),
    Column("max_damage", default=np.nan, minimum=0, unit="$"),
    Column("max_damage_mg_l", default=np.nan, above=0),
    Column("cost_per_h", default=np.nan, minimum=0, unit="$/h"),
]
STATIONS = [
    Column("station", "label", unique=True, aliases=("intake",)),
    *columns.PLACE,
    *_LIMIT_AND_DAMAGE,
    Column("background_mg_l", default=np.nan, minimum=0),
]
SAFE_FLOWS = [
    Column("name", "label", unique=True),
    *columns.PLACE,
    Column("safe_flow_m3_s", above=0),
]
SPILL_AMOUNT = ("mass_kg", "volume_m3", "concentration_mg_l", "density_kg_m3")
SPILL = [
    Column("spill_time", "date"),
    Column("spill_km", default=np.nan),
    Column("spill_at", "label", default=None),
    Column("mass_kg", default=np.nan, above=0),
    Column("volume_m3", default=np.nan, above=0),
    Column("concentration_mg_l", default=np.nan, above=0),
    Column("density_kg_m3", default=np.nan, above=0),
    Column("spill_duration_h", default=0.25, above=0, aliases=("release duration",)),
    Column("decay_per_day", default=0.0, minimum=0),
    Column("decision_time", "date", default=None),
    Column("spill_time_error_h", default=1.0, minimum=0),
]
COSTS = [
    Column("water_price_per_m3", default=np.nan, minimum=0, unit="$/m3"),
    *_LIMIT_AND_DAMAGE,
    Column("steepness", default=20.0, above=0),
    Column("currency", "label", default=""),
]
RUN = [
    Column("horizon_h", default=np.nan, above=0),
    Column("start_time", "date", default=None),
    Column("cell_m", default=np.nan, above=0),
    Column("step_s", default=np.nan, above=0),
]

# The tables that a case keeps, and that a user may therefore edit.
_CHECKED_COLUMNS = {
    "reaches": [
        Column("river", "label"),
        Column("start_km"),
        Column("end_km"),
        *(
            replace(column, name=CASE_HEADINGS.get(column.name, column.name))
            for column in columns.HYDRAULICS
        ),
    ],
    "inflows": [
        Column("river", "label"),
        Column("km"),
        Column("end_km", default=np.nan),
        Column("flow_m3_s"),
    ],
    "reservoirs": RESERVOIRS,
    "gates": GATES,
    "stations": STATIONS,
    "safe_flows": SAFE_FLOWS,
}


def check_tables(tables: Mapping[str, pd.DataFrame]) -> None:
    """Refuse a missing column, a repeated name, or a number that no file could have given."""
    for name, table in tables.items():
        for column in _CHECKED_COLUMNS.get(name, []):
            if column.name not in table:
                if column.default is REQUIRED and len(table):
                    raise InputError(f"{name} needs the column {column.name}.")
            elif column.kind == "number":
                _check_numbers(name, table[column.name], column)
            elif column.unique and not table[column.name].is_unique:
                repeated = table[column.name][table[column.name].duplicated()]
                raise InputError(
                    f"{name}: {listing(repeated)} appears twice. Each must be different."
                )


def _check_numbers(table_name: str, cells: pd.Series, column: Column) -> None:
    """Refuse a column's cells that are not numbers within its limits."""
    is_blank = cells.isna().to_numpy()
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float, na_value=np.nan)
    else:
        is_blank = is_blank | (cells == "").to_numpy()
        numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)

    may_be_blank = column.default is not REQUIRED
    # For each requirement, as the message words it: the rows that break it.
    breaks = {"a number": np.isnan(numbers) & ~(is_blank & may_be_blank)}
    if not may_be_blank:  # an optional limit may be infinite, which is as good as none
        breaks["finite"] = np.isinf(numbers)
    if column.above is not None:
        breaks[f"above {column.above:g}"] = numbers <= column.above
    if column.minimum is not None:
        breaks[f"at least {column.minimum:g}"] = numbers < column.minimum
    if column.maximum is not None:
        breaks[f"at most {column.maximum:g}"] = numbers > column.maximum

    for requirement, rows in breaks.items():
        if rows.any():
            raise InputError(
                f"{table_name}: {column.name} must be {requirement}. "
                f"See row {listing(cells.index[rows])}."
            )


def river_of_tables(
    name: str, reaches: pd.DataFrame, inflows: pd.DataFrame, dams: pd.DataFrame, stem: str
) -> River:
    """Join a case's streams into a river. `dams` may say where tributaries join the `stem`."""
    streams = Streams(_as_river_table(reaches, "reaches"), stem, confluences=dams)
    if stem not in streams.extents:
        raise InputError(f"reaches has no river {stem!r}, which is the case's main_stem.")
    if "joins_km" in dams:
        streams.extents[stem].require(_as_river_table(dams, "reservoirs"), "joins_km", stem)

    inflows = _as_river_table(inflows, "inflows")
    if len(inflows):
        is_known = inflows.stream.isin(streams.extents)
        if not is_known.all():
            unknown = listing(inflows.stream[~is_known].unique())
            warn(f"inflows: {unknown} is not in reaches, so its rows are not used.")
        streams.require_on(inflows[is_known])
    return streams.build(name, inflows).river


def _as_river_table(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a table with a river's headings, and with a name for the errors in its rows."""
    renamed = table.rename(columns=HEADINGS)
    renamed.attrs = {"name": name} | table.attrs
    return renamed
