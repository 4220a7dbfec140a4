"""A SWMM model from a table of reaches."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, collected, listing, record
from wqlab._core._result import warnings_of
from wqlab._io.grid import load_grid
from wqlab._io.sections import Line, ascii_upper
from wqlab._io.tables import row_error
from wqlab.rivers import River
from wqlab.rivers._for_studies import as_edited, read_reaches
from wqlab.simulators.swmm.model import SwmmModel

_NEEDED = ("slope", "manning_n", "width_m", "flow_m3_s")
_BANK_M = 30.0  # high enough that no channel spills over
_SEA = "wqlab~sea"


def build_river(
    reaches: TableLike | River,
    *,
    reverse: bool = False,
    horizon_h: float = 24,
    tide_range_m: float = 0,
    tide_depth_m: float = 2.5,
    tide_period_h: float = 12.42,
    encoding: str | None = None,
) -> SwmmModel:
    """A river of open rectangular channels, for `simulate_spills`.

    `reaches` is a `River`, or has the columns `reach, upstream, downstream, length_m, width_m, slope, manning_n,
    flow_m3_s` (or other units, as `flow_cfs`). Steady inflows make up the flows, and the river starts empty, so
    spill after it has filled. `reverse` turns every reach and its slope around: junctions become splits.

    Routing is by kinematic wave at 30 s. With a `tide_range_m` it is by dynamic wave, and the sea at the mouth
    follows a sine about `tide_depth_m` over the bed, starting at mean level and rising.

    >>> from wqlab import data_path
    >>> build_river(data_path("monitoring/river_a.csv")).sites[:3]
    ('1', '2', '3')
    """
    horizon_h = _checks.number("horizon_h", horizon_h, above=0, maximum=24 * 366)
    tidal = _checks.number("tide_range_m", tide_range_m, minimum=0, maximum=20) > 0
    with collected() as messages:
        record(warnings_of(reaches))
        table = _read_reaches(reaches, encoding)
    if reverse:
        table[["upstream", "downstream"]] = table[["downstream", "upstream"]].to_numpy()
    inflow = _inflows(table)
    outlets = [node for node in inflow if node not in set(table.upstream)]
    bed, coordinates = _survey(table)

    rows: dict[str, list[list[Any]]] = defaultdict(list)
    minutes = round(horizon_h * 60)
    end = pd.Timestamp("2000-01-01") + pd.Timedelta(minutes=minutes)
    rows["OPTIONS"] = [["FLOW_UNITS", "CMS"], ["FLOW_ROUTING", "DYNWAVE" if tidal else "KINWAVE"]]
    rows["OPTIONS"] += [
        ["START_DATE", "01/01/2000"],
        ["END_DATE", f"{end:%m/%d/%Y}"],
        ["END_TIME", f"{end:%H:%M}"],
    ]
    rows["OPTIONS"] += [["ROUTING_STEP", 3 if tidal else 30], ["VARIABLE_STEP", 0.75]]
    for node in inflow:
        leaving = table[table.upstream == node]
        if tidal:
            rows["JUNCTIONS"].append([node, bed[node], _BANK_M, max(0.0, tide_depth_m - bed[node])])
        elif len(leaving) == 0:
            rows["OUTFALLS"].append([node, bed[node], "FREE"])
        elif len(leaving) == 1:
            rows["JUNCTIONS"].append([node, bed[node], _BANK_M])
        elif len(leaving) == 2:
            curve, total = f"split{len(rows['DIVIDERS'])}", float(leaving.flow_m3_s.sum())
            rows["DIVIDERS"].append(
                [node, bed[node], leaving.reach.iloc[0], "TABULAR", curve, _BANK_M]
            )
            rows["CURVES"] += [
                [curve, "DIVERSION", 0, 0],
                [curve, 10 * total, 10 * float(leaving.flow_m3_s.iloc[0])],
            ]
        else:
            raise row_error(
                table,
                leaving.index[2],
                f"node {node} splits three ways. Put a short reach between.",
            )
    for r in table.itertuples():
        rows["CONDUITS"].append([r.reach, r.upstream, r.downstream, r.length_m, r.manning_n, 0, 0])
        rows["XSECTIONS"].append([r.reach, "RECT_OPEN", _BANK_M, r.width_m, 0, 0])
    rows["INFLOWS"] = [
        [node, "FLOW", "", "FLOW", 1, 1, flow] for node, flow in inflow.items() if flow > 0
    ]
    rows["COORDINATES"] = [[node, *place] for node, place in coordinates.items()]
    model = SwmmModel(table.attrs["name"], "", warnings=tuple(messages)).extended(**rows)
    if tidal:
        if len(outlets) != 1:
            raise InputError(f"A tidal river needs one mouth, and this one has {listing(outlets)}.")
        mouth = table[table.downstream == outlets[0]].iloc[0]
        model = _with_sea(model, mouth, horizon_h, tide_range_m, tide_depth_m, tide_period_h)
    return _with_plain_names(replace(model, sites=tuple(inflow)), [*inflow, *table.reach])


def _with_plain_names(model: SwmmModel, names: list[str]) -> SwmmModel:
    """SWMM allows no space in a name, and does not tell capitals from small letters. Such names get stand-ins."""
    names = list(dict.fromkeys(names))
    alike = Counter(map(ascii_upper, names))
    plain = {
        name: f"wqlab~n{i}"
        for i, name in enumerate(names)
        if " " in name or alike[ascii_upper(name)] > 1
    }
    places = {
        "CONDUITS": (0, 1, 2),
        "DIVIDERS": (0, 2),
        "OPTIONS": (),
        "CURVES": (),
        "TIMESERIES": (),
    }

    def renamed(line: Line) -> list[str]:
        return [
            plain.get(word, word) if i in places.get(line.section, (0,)) else word
            for i, word in enumerate(line.words)
        ]

    return replace(
        model.edited(renamed), labels={stand_in: name for name, stand_in in plain.items()}
    )


def _read_reaches(source: TableLike | River, encoding: str | None) -> pd.DataFrame:
    if isinstance(source, River):
        table = as_edited(source).reaches.copy()
        table.attrs = {"name": source.name}
    else:
        table = read_reaches(
            load_grid(source, encoding=encoding, name="The table of reaches"), _NEEDED
        )
    for column in _NEEDED:
        for row in table.index[table[column] == 0]:
            raise row_error(table, row, f"{column} must be above 0 for SWMM.")
    for column in ("reach", "upstream", "downstream"):
        for row, label in table[column].items():
            if label.startswith("[") or any(mark in label for mark in ';"\n\t'):
                raise row_error(
                    table, row, f'SWMM cannot hold the name {label!r}. Avoid ; " and a leading [.'
                )
    return table


def _inflows(table: pd.DataFrame) -> dict[str, float]:
    """The flow that must enter at each node, with numbered nodes in their natural order."""
    nodes = sorted(
        {*table.upstream, *table.downstream},
        key=lambda node: node.zfill(12) if node.isdigit() else node,
    )
    leaving, arriving = (table.groupby(end).flow_m3_s.sum() for end in ("upstream", "downstream"))
    inflow = {}
    for node in nodes:
        gain = float(leaving.get(node, arriving.get(node)) - arriving.get(node, 0))
        if gain < -1e-6 * arriving.get(node, 0):
            row = table.index[table.upstream == node][0]
            raise row_error(
                table, row, f"less water leaves node {node} than arrives. Add a reach for the rest."
            )
        inflow[node] = gain if gain > 1e-6 * arriving.get(node, 0) else 0.0
    return inflow


def _survey(table: pd.DataFrame) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    """Bed levels, and places on a diagram, by a walk outwards from the end of the largest reach."""
    neighbours = defaultdict(list)
    for r in table.itertuples():
        neighbours[r.downstream].append(
            (r.upstream, r.length_m, r.length_m * r.slope, r.Index, r.flow_m3_s)
        )
        neighbours[r.upstream].append(
            (r.downstream, r.length_m, -r.length_m * r.slope, r.Index, r.flow_m3_s)
        )
    root = max(neighbours, key=lambda node: (len(neighbours[node]) == 1, neighbours[node][0][-1]))
    bed, distance = {root: 0.0}, {root: 0.0}
    children, order, stack = defaultdict(list), [], [root]
    while stack:
        order.append(node := stack.pop())
        for other, length, rise, row, _ in neighbours[node]:
            if other not in bed:
                bed[other], distance[other] = bed[node] + rise, distance[node] + length
                children[node].append(other)
                stack.append(other)
            elif abs(bed[other] - bed[node] - rise) > 0.01:
                raise row_error(
                    table, row, "this reach closes a loop whose slopes and lengths do not add up."
                )
    if apart := [node for node in neighbours if node not in bed]:
        raise InputError(
            f"{table.attrs['name']}: nodes {listing(apart)} are not connected to node {root}."
        )
    spacing = float(table.length_m.mean()) / 2
    across = {
        node: spacing * i for i, node in enumerate(node for node in order if not children[node])
    }
    for node in reversed(order):
        across.setdefault(
            node, sum(across[child] for child in children[node]) / max(1, len(children[node]))
        )
    return bed, {node: (-distance[node], across[node]) for node in order}


def _with_sea(
    model: SwmmModel, mouth: Any, hours: float, range_m: float, depth_m: float, period_h: float
) -> SwmmModel:
    """The sea lies a short channel beyond the mouth, so that the mouth is a site like any other."""
    depth_m = _checks.number("tide_depth_m", depth_m, above=range_m / 2, maximum=_BANK_M / 2)
    period_h = _checks.number("tide_period_h", period_h, minimum=1)
    bed = next(
        float(line.words[1]) for line in model.lines("JUNC") if line.words[0] == mouth.downstream
    )
    times = np.arange(0, hours + 0.2, 0.1)
    stage = bed + depth_m + range_m / 2 * np.sin(2 * np.pi * times / period_h)
    return model.extended(
        OUTFALLS=[[_SEA, bed - 30 * mouth.slope, "TIMESERIES", _SEA, "NO"]],
        CONDUITS=[[_SEA, mouth.downstream, _SEA, 30, mouth.manning_n, 0, 0]],
        XSECTIONS=[[_SEA, "RECT_OPEN", _BANK_M, mouth.width_m, 0, 0]],
        TIMESERIES=[[_SEA, float(t), float(level)] for t, level in zip(times, stage, strict=True)],
    )
