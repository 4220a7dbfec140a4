"""The tables in which data sets keep their flowlines' attributes, and their join to the lines.

==========  ===========  =========================================================================
Data set    Id           Tables
==========  ===========  =========================================================================
NHDPlus V2  `COMID`      `PlusFlowlineVAA`, `elevslope`, `EROM_MA0001`, and `EROM_010001` to 12
NHDPlus HR  `NHDPlusID`  `NHDPlusFlowlineVAA`, `NHDPlusEROMMA`
NextGen     `id`         `flowpath_attributes`
==========  ===========  =========================================================================

Where a field stands twice, the flowlines' own is kept, or else that of the earlier table.
"""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from wqlab._core._errors import listing, warn
from wqlab._io.headers import column_key
from wqlab.rivers._read.gis_layers import GisLayer, read_features

# Each monthly table has the same headings, so its flow takes the name that the national file uses.
_MONTHLY_FLOW = "q0001e"
_FLOW_BY_MONTHLY_TABLE = {f"erom{month:02}0001": f"QE_{month:02}" for month in range(1, 13)}
_ID_BY_TABLE = {
    **dict.fromkeys(["plusflowlinevaa", "elevslope", "eromma0001"], "comid"),
    **dict.fromkeys(_FLOW_BY_MONTHLY_TABLE, "comid"),
    **dict.fromkeys(["nhdplusflowlinevaa", "nhdpluseromma"], "nhdplusid"),
    "flowpathattributes": "id",
}


class Join(NamedTuple):
    """A table of the flowlines' attributes."""

    table: GisLayer
    id_key: str  # the key of the field that both have
    headings: dict[str, str]  # for each field that it adds, its name in the result


def is_attribute_table(name: str) -> bool:
    """Tell whether a layer's or a file's name is that of a known table of attributes."""
    return column_key(name) in _ID_BY_TABLE


def joins_for(flowlines: GisLayer, layers: list[GisLayer]) -> list[Join]:
    """Return the tables among some layers that add fields to the flowlines."""
    joins = []
    present = flowlines.keys
    for table_name, id_key in _ID_BY_TABLE.items():
        tables = [layer for layer in layers if column_key(layer.name) == table_name]
        tables = [table for table in tables if id_key in table.keys & flowlines.keys]
        if not tables:
            continue

        table = max(tables, key=lambda table: _nearness(table, flowlines))
        headings = {field: field for field in table.fields}
        if table_name in _FLOW_BY_MONTHLY_TABLE:
            flow = _FLOW_BY_MONTHLY_TABLE[table_name]
            headings = dict.fromkeys(table.fields_among([_MONTHLY_FLOW, column_key(flow)]), flow)
        headings = {old: new for old, new in headings.items() if column_key(new) not in present}
        present |= set(map(column_key, headings.values()))
        joins.append(Join(table, id_key, headings))
    return joins


def _nearness(table: GisLayer, flowlines: GisLayer) -> tuple[int, int]:
    """Rank a table by the folders that it shares with the flowlines, and then by its own depth."""
    table_path = table.data_set.shown.resolve()
    flowlines_path = flowlines.data_set.shown.resolve()
    shared = {table_path, *table_path.parents} & {flowlines_path, *flowlines_path.parents}
    return len(shared), -len(table_path.parts)


def joined(attributes: pd.DataFrame, join: Join, wanted: Collection[str]) -> pd.DataFrame:
    """Add a table's `wanted` fields. They are empty for a flowline that the table lacks."""
    fields = [field for field, heading in join.headings.items() if heading in wanted]
    if not fields:
        return attributes

    name = f"{join.table.data_set.shown}, table {join.table.name}"
    id_field = join.table.fields_among([join.id_key])[0]
    table = read_features(join.table, [id_field, *fields]).attributes
    table[id_field] = id_labels(table[id_field])
    ids = id_labels(attributes.rename(columns=column_key)[join.id_key])

    table = table[table[id_field].isin(ids.dropna())].drop_duplicates()
    if table.empty:
        warn(f"{name} has none of these flowlines, and is left out. Is it of another region?")
        return attributes
    repeated = table[id_field][table[id_field].duplicated()].unique()
    if len(repeated):
        warn(f"{name} has differing rows for {listing(repeated)}. The first of each is used.")

    rows = table.drop_duplicates(id_field).set_index(id_field).reindex(ids)
    added = rows.rename(columns=join.headings).set_axis(attributes.index)
    return pd.concat([attributes, added], axis=1)


def id_labels(ids: pd.Series) -> pd.Series:
    """Write ids alike, whether they are stored as integers, reals or text. A blank is missing."""
    labels = ids.astype(str).str.strip().str.replace(r"\.0*$", "", regex=True)
    return labels.where(ids.notna() & (labels != ""))
