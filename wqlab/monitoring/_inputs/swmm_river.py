"""A SWMM model from a table of reaches. The comments name SWMM's columns for each kind of row."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple, TypeAlias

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

_Sections: TypeAlias = defaultdict[str, list[list[object]]]  # the rows of each section of a file

_REQUIRED_COLUMNS = ("slope", "manning_n", "width_m", "flow_m3_s")
_BANK_HEIGHT_M = 30.0  # high enough that no channel overflows
_KINEMATIC_STEP_S = 30  # the routing step in the companion paper of Zhu et al.
_DYNAMIC_STEP_S = 3
_FLOW_TOLERANCE = 1e-6  # relative: a smaller gain or loss at a node is rounding
_LEVEL_TOLERANCE_M = 0.01  # by which the bed levels around a loop may disagree

_SEA = "wqlab~sea"  # the name of the sea's outfall, of its channel and of its time series
_SEA_CHANNEL_M = 30
_TIDE_STEP_H = 0.1

# Which words of a row are names of nodes or links. In any other section, only the first is.
_NAME_POSITIONS = {
    "CONDUITS": (0, 1, 2),
    "DIVIDERS": (0, 2),
    "OPTIONS": (),
    "CURVES": (),
    "TIMESERIES": (),
}


class _Neighbour(NamedTuple):
    """A reach as seen from one of its ends."""

    node: str  # at its other end
    length_m: float
    rise_m: float  # of the bed, towards that node
    flow_m3_s: float
    row: object  # the reach's label in the table's index


class _NodeSurvey(NamedTuple):
    """Each node's bed level, and its place on a schematic map."""

    bed_m: dict[str, float]
    coordinates: dict[str, tuple[float, float]]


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
    """Build a SWMM model of a river of open rectangular channels, for `simulate_spills`.

    Steady inflows make up the reaches' flows. The river starts empty, so a spill should start after
    it has filled. Flows are routed by the kinematic wave, in steps of 30 s, or by the dynamic wave
    if there is a tide.

    Parameters
    ----------
    reaches : TableLike or River
        A table needs the columns `reach`, `upstream`, `downstream`, `length_m`, `width_m`, `slope`,
        `manning_n` and `flow_m3_s`. They may be in other units, as `flow_cfs` is.
    reverse : bool, default False
        Whether to turn every reach and its slope around, so that junctions become splits.
    horizon_h : float, default 24
        How long the model runs, in hours.
    tide_range_m : float, default 0
        The height from low water to high water at the mouth, in metres. With 0 there is no tide.
        The sea follows a sine, which starts at its mean level and rising.
    tide_depth_m : float, default 2.5
        The sea's mean level above the bed at the mouth, in metres.
    tide_period_h : float, default 12.42
        The period of the tide, in hours. The default is that of the principal lunar tide, M2.
    encoding : str, optional
        The encoding of a text file. By default it is detected.

    Returns
    -------
    SwmmModel
        The model, to be passed to `simulate_spills`. Its `sites` are the river's nodes.

    Raises
    ------
    InputError
        If the reaches are not connected, or less water leaves a node than arrives. Also if a node
        splits three ways with no tide, or if a tidal river has several mouths.

    Examples
    --------
    >>> from wqlab import data_path, monitoring
    >>> model = monitoring.build_river(data_path("monitoring/river_a.csv"))
    >>> model.sites[:3]
    ('1', '2', '3')
    """
    horizon_h = _checks.number("horizon_h", horizon_h, above=0, maximum=24 * 366)
    is_tidal = _checks.number("tide_range_m", tide_range_m, minimum=0, maximum=20) > 0
    with collected() as messages:
        record(warnings_of(reaches))
        table = _read_reaches(reaches, encoding)
    if reverse:
        table[["upstream", "downstream"]] = table[["downstream", "upstream"]].to_numpy()

    inflows_m3_s = _lateral_inflows(table)
    nodes = list(inflows_m3_s)
    bed_m, coordinates = _survey_nodes(table)

    sections: _Sections = defaultdict(list)
    sections["OPTIONS"] = _options(horizon_h, is_tidal)
    for node in nodes:
        if is_tidal:  # name, invert level, maximum depth, initial depth
            initial_depth_m = max(0.0, tide_depth_m - bed_m[node])
            sections["JUNCTIONS"].append([node, bed_m[node], _BANK_HEIGHT_M, initial_depth_m])
        else:
            _add_kinematic_node(sections, table, node, bed_m[node])
    for reach in table.itertuples():
        ends = (reach.upstream, reach.downstream)
        sections["CONDUITS"].append(_conduit(reach.reach, ends, reach.length_m, reach.manning_n))
        sections["XSECTIONS"].append(_cross_section(reach.reach, reach.width_m))
    # node, constituent, time series, type, units factor, scale factor, baseline
    sections["INFLOWS"] = [
        [node, "FLOW", "", "FLOW", 1, 1, flow] for node, flow in inflows_m3_s.items() if flow > 0
    ]
    sections["COORDINATES"] = [[node, x, y] for node, (x, y) in coordinates.items()]
    model = SwmmModel(table.attrs["name"], "", warnings=tuple(messages)).extended(**sections)

    if is_tidal:
        model = _with_sea(
            model,
            _mouth_reach(table, nodes),
            horizon_h=horizon_h,
            range_m=tide_range_m,
            depth_m=tide_depth_m,
            period_h=tide_period_h,
        )
    return _with_legal_names(replace(model, sites=tuple(nodes)), [*nodes, *table.reach])


def _read_reaches(source: TableLike | River, encoding: str | None) -> pd.DataFrame:
    """Return the table of reaches, and check that SWMM can take its numbers and its names."""
    if isinstance(source, River):
        table = as_edited(source).reaches.copy()
        table.attrs = {"name": source.name}
    else:
        grid = load_grid(source, encoding=encoding, name="The table of reaches")
        table = read_reaches(grid, _REQUIRED_COLUMNS)

    for column in _REQUIRED_COLUMNS:
        zero_rows = table.index[table[column] == 0]
        if len(zero_rows):
            raise row_error(table, zero_rows[0], f"{column} must be above 0 for SWMM.")
    for column in ("reach", "upstream", "downstream"):
        for row, label in table[column].items():
            if label.startswith("[") or any(mark in label for mark in ';"\n\t'):
                problem = (
                    f"SWMM cannot hold the name {label!r}. "
                    "Avoid semicolons, double quotes and a leading [."
                )
                raise row_error(table, row, problem)
    return table


def _lateral_inflows(table: pd.DataFrame) -> dict[str, float]:
    """Return the flow that must enter at each node. Numbered nodes come in numerical order."""
    nodes = sorted(
        {*table.upstream, *table.downstream},
        key=lambda node: node.zfill(12) if node.isdigit() else node,
    )
    leaving_by_node = table.groupby("upstream").flow_m3_s.sum()
    arriving_by_node = table.groupby("downstream").flow_m3_s.sum()

    inflows_m3_s = {}
    for node in nodes:
        arriving = arriving_by_node.get(node, 0)
        leaving = leaving_by_node.get(node, arriving)  # an outlet passes on all that arrives
        gain = float(leaving - arriving)
        if gain < -_FLOW_TOLERANCE * arriving:
            row = table.index[table.upstream == node][0]
            problem = f"less water leaves node {node} than arrives. Add a reach for the rest."
            raise row_error(table, row, problem)
        inflows_m3_s[node] = gain if gain > _FLOW_TOLERANCE * arriving else 0.0
    return inflows_m3_s


def _survey_nodes(table: pd.DataFrame) -> _NodeSurvey:
    """Find bed levels and coordinates, by a depth-first search from one end of the river.

    That end is the one whose reach has the largest flow, and its bed is at level 0.
    """
    neighbours = _neighbours(table)

    def rank_as_root(node: str) -> tuple[bool, float]:
        is_end = len(neighbours[node]) == 1
        return is_end, neighbours[node][0].flow_m3_s

    root = max(neighbours, key=rank_as_root)
    bed_m = {root: 0.0}
    distance_m = {root: 0.0}
    children: dict[str, list[str]] = {}  # in the order in which the nodes are visited
    stack = [root]
    while stack:
        node = stack.pop()
        children[node] = []
        for other in neighbours[node]:
            if other.node not in bed_m:
                bed_m[other.node] = bed_m[node] + other.rise_m
                distance_m[other.node] = distance_m[node] + other.length_m
                children[node].append(other.node)
                stack.append(other.node)
            elif abs(bed_m[other.node] - bed_m[node] - other.rise_m) > _LEVEL_TOLERANCE_M:
                problem = "this reach closes a loop whose slopes and lengths do not add up."
                raise row_error(table, other.row, problem)

    unreached = [node for node in neighbours if node not in bed_m]
    if unreached:
        raise InputError(
            f"{table.attrs['name']}: nodes {listing(unreached)} are not connected to node {root}."
        )
    y_m = _dendrogram_offsets(children, spacing=float(table.length_m.mean()) / 2)
    return _NodeSurvey(bed_m, {node: (-distance_m[node], y_m[node]) for node in children})


def _neighbours(table: pd.DataFrame) -> dict[str, list[_Neighbour]]:
    neighbours = defaultdict(list)
    for reach in table.itertuples():
        fall_m = reach.length_m * reach.slope
        above = _Neighbour(reach.upstream, reach.length_m, fall_m, reach.flow_m3_s, reach.Index)
        below = above._replace(node=reach.downstream, rise_m=-fall_m)
        neighbours[reach.downstream].append(above)
        neighbours[reach.upstream].append(below)
    return neighbours


def _dendrogram_offsets(children: dict[str, list[str]], spacing: float) -> dict[str, float]:
    """Space the leaves of a tree evenly, and put each other node at the mean of its children.

    In `children`, a node must come before its own children.
    """
    leaves = [node for node in children if not children[node]]
    offsets = {leaf: spacing * i for i, leaf in enumerate(leaves)}
    for node in reversed(children):
        if children[node]:
            offsets[node] = sum(offsets[child] for child in children[node]) / len(children[node])
    return offsets


def _options(horizon_h: float, is_tidal: bool) -> list[list[object]]:
    end = pd.Timestamp("2000-01-01") + pd.Timedelta(minutes=round(horizon_h * 60))
    return [
        ["FLOW_UNITS", "CMS"],
        ["FLOW_ROUTING", "DYNWAVE" if is_tidal else "KINWAVE"],
        ["START_DATE", "01/01/2000"],
        ["END_DATE", f"{end:%m/%d/%Y}"],
        ["END_TIME", f"{end:%H:%M}"],
        ["ROUTING_STEP", _DYNAMIC_STEP_S if is_tidal else _KINEMATIC_STEP_S],
        ["VARIABLE_STEP", 0.75],  # the safety factor on the Courant step of the dynamic wave
    ]


def _add_kinematic_node(sections: _Sections, table: pd.DataFrame, node: str, bed_m: float) -> None:
    """Add an outfall, a junction or a divider, for a node that 0, 1 or 2 reaches leave."""
    leaving = table[table.upstream == node]
    if len(leaving) == 0:  # name, invert level, type
        sections["OUTFALLS"].append([node, bed_m, "FREE"])
    elif len(leaving) == 1:  # name, invert level, maximum depth
        sections["JUNCTIONS"].append([node, bed_m, _BANK_HEIGHT_M])
    elif len(leaving) == 2:  # name, invert level, diverted link, type, curve, maximum depth
        diverted = leaving.iloc[0]
        curve = f"split{len(sections['DIVIDERS'])}"
        sections["DIVIDERS"].append([node, bed_m, diverted.reach, "TABULAR", curve, _BANK_HEIGHT_M])

        # The curve is a straight line, so the same share is diverted at up to ten times the flow.
        total_m3_s = float(leaving.flow_m3_s.sum())
        sections["CURVES"].append([curve, "DIVERSION", 0, 0])
        sections["CURVES"].append([curve, 10 * total_m3_s, 10 * float(diverted.flow_m3_s)])
    else:
        problem = f"node {node} splits three ways. Make it two splits, with a short reach between."
        raise row_error(table, leaving.index[2], problem)


def _conduit(name: str, ends: tuple[str, str], length_m: float, manning_n: float) -> list[object]:
    """Return a row of [CONDUITS], with no offset at either end."""
    return [name, *ends, length_m, manning_n, 0, 0]


def _cross_section(name: str, width_m: float) -> list[object]:
    """Return a row of [XSECTIONS] for an open rectangle."""
    return [name, "RECT_OPEN", _BANK_HEIGHT_M, width_m, 0, 0]


def _mouth_reach(table: pd.DataFrame, nodes: list[str]) -> pd.Series:
    """Return the row of a reach that ends at the river's only outlet."""
    upstream_ends = set(table.upstream)
    outlets = [node for node in nodes if node not in upstream_ends]
    if len(outlets) != 1:
        raise InputError(f"A tidal river needs one mouth, and this one has {listing(outlets)}.")
    return table[table.downstream == outlets[0]].iloc[0]


def _with_sea(
    model: SwmmModel,
    mouth_reach: pd.Series,
    *,
    horizon_h: float,
    range_m: float,
    depth_m: float,
    period_h: float,
) -> SwmmModel:
    """Add a tidal outfall. It lies a short channel beyond the mouth, which stays a plain site."""
    depth_m = _checks.number("tide_depth_m", depth_m, above=range_m / 2, maximum=_BANK_HEIGHT_M / 2)
    period_h = _checks.number("tide_period_h", period_h, minimum=1)

    mouth = mouth_reach.downstream
    written_bed_m = {line.words[0]: float(line.words[1]) for line in model.lines("JUNC")}
    bed_m = written_bed_m[mouth]
    sea_bed_m = bed_m - _SEA_CHANNEL_M * mouth_reach.slope

    hours = np.arange(0, horizon_h + 2 * _TIDE_STEP_H, _TIDE_STEP_H)
    stage_m = bed_m + depth_m + range_m / 2 * np.sin(2 * np.pi * hours / period_h)
    tide = zip(hours.tolist(), stage_m.tolist(), strict=True)
    return model.extended(
        # name, invert level, type, time series, flap gate
        OUTFALLS=[[_SEA, sea_bed_m, "TIMESERIES", _SEA, "NO"]],
        CONDUITS=[_conduit(_SEA, (mouth, _SEA), _SEA_CHANNEL_M, mouth_reach.manning_n)],
        XSECTIONS=[_cross_section(_SEA, mouth_reach.width_m)],
        TIMESERIES=[[_SEA, hour, level_m] for hour, level_m in tide],
    )


def _with_legal_names(model: SwmmModel, names: list[str]) -> SwmmModel:
    """Replace the names that SWMM cannot take, and keep them as the model's labels.

    SWMM allows no space in a name, and does not tell capitals from small letters.
    """
    names = list(dict.fromkeys(names))
    n_alike = Counter(map(ascii_upper, names))
    substitutes = {
        name: f"wqlab~n{i}"
        for i, name in enumerate(names)
        if " " in name or n_alike[ascii_upper(name)] > 1
    }

    def renamed(line: Line) -> list[str]:
        name_positions = _NAME_POSITIONS.get(line.section, (0,))
        return [
            substitutes.get(word, word) if i in name_positions else word
            for i, word in enumerate(line.words)
        ]

    labels = {substitute: name for name, substitute in substitutes.items()}
    return replace(model.edited(renamed), labels=labels)
