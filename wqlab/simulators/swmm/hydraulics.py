"""One run of SWMM's hydraulics: mean flows, depths and volumes for each period, in SI units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from swmm.toolkit import shared_enum, solver

from wqlab._io.sections import ascii_upper
from wqlab._io.units import unit
from wqlab.simulators.swmm.engine import scratch
from wqlab.simulators.swmm.interfaces import with_clean_pollutants
from wqlab.simulators.swmm.model import LINK_SECTIONS, NODE_SECTIONS, SwmmModel
from wqlab.simulators.swmm.runs import SimulationClock, with_clock
from wqlab.simulators.swmm.subdivide import OPEN_SHAPES

JUNCTION, OUTFALL, STORAGE = range(3)
_OPEN = (*OPEN_SHAPES, "STREET")

_NOT_DYNAMIC = ("STEADY", "KINWAVE", "XKINWAVE", "NF", "KW", "EKW")
_OFFSETS = (shared_enum.LinkProperty.OFFSET_1, shared_enum.LinkProperty.OFFSET_2)
_CAPTURE, _BACKFLOW = shared_enum.InletResult.FLOW_CAPTURE, shared_enum.InletResult.BACK_FLOW


@dataclass(frozen=True)
class Structure:
    """Nodes and links are in the order of the file."""

    node_types: np.ndarray
    can_pond: np.ndarray
    floor_m: np.ndarray
    ends: np.ndarray  # [link, end]
    offsets_m: np.ndarray  # of each end above its node's floor
    length_m: np.ndarray  # zero unless it is a conduit
    height_m: np.ndarray
    shapes: np.ndarray  # roughly: round, straight or flared
    is_closed: np.ndarray
    seepage: np.ndarray  # each conduit's rate, in any unit
    inlets: (
        np.ndarray
    )  # [inlet, (link, node)]: a street, and the node that takes what the inlet catches
    is_dynamic: bool


@dataclass(frozen=True)
class Hydraulics:
    """Arrays are [period, link] or [period, node]."""

    structure: Structure
    period_s: int
    flow_m3_s: np.ndarray
    link_depth_m: np.ndarray
    link_m3: np.ndarray
    is_full: np.ndarray
    node_depth_m: np.ndarray
    node_m3: np.ndarray
    lateral_m3_s: np.ndarray
    overflow_m3_s: np.ndarray
    inlet_m3_s: np.ndarray  # [period, (caught, given back), inlet]
    seeped_m3: np.ndarray  # from each storage unit in the whole run
    conduits_seeped_m3: float
    flow_error_percent: float


def run_hydraulics(model: SwmmModel, clock: SimulationClock, period_s: int) -> Hydraulics:
    report = [
        ["NODES", "ALL"],
        ["LINKS", "ALL"],
        ["AVERAGES", "YES"],
    ]  # a pump may start and stop within a period
    prepared = model.edited(lambda line: [] if line.section.startswith("REPORT") else None)
    prepared = with_clock(prepared, clock, period_s, 0).extended(
        REPORT=report, OPTIONS=[["IGNORE_QUALITY", "YES"]]
    )
    with scratch(with_clean_pollutants(prepared, 0)) as files:
        with files.simulation() as simulation:
            simulation.start()
            structure = _structure(model)
            inlets = _run(
                structure.inlets[:, 0].tolist(), period_s, int(clock.hours * 3600 / period_s) + 2
            )
            totals, seeped = solver.system_get_routing_totals(), np.zeros(len(structure.node_types))
            for node in np.flatnonzero(structure.node_types == STORAGE).tolist():
                seeped[node] = solver.storage_get_stats(node).exfilLosses
        _, reports = files.results()
    metre, flow = model.metres_per_unit, unit(model.option("FLOW_UNITS", "CFS")[:3]).size
    nodes, links = reports["nodes"], reports["links"]
    return Hydraulics(
        structure,
        period_s,
        flow_m3_s=links[:, :, 0] * flow,
        link_depth_m=links[:, :, 1] * metre,
        link_m3=links[:, :, 3] * metre**3 * (structure.length_m > 0),
        is_full=links[:, :, 4] > 0.999,
        node_depth_m=nodes[:, :, 0] * metre,
        node_m3=nodes[:, :, 2] * metre**3,
        lateral_m3_s=nodes[:, :, 3] * flow,
        overflow_m3_s=nodes[:, :, 5] * flow,
        inlet_m3_s=inlets[: len(reports)] * flow,
        seeped_m3=seeped * metre**3,
        conduits_seeped_m3=max(0.0, totals.seepLoss - seeped.sum()) * metre**3,
        flow_error_percent=totals.pctError,
    )


def _run(streets: list[int], period_s: int, periods: int) -> np.ndarray:
    """Step to the end. SWMM's output has nothing on inlets, so they are read once in each period."""
    flows, filled = np.zeros((periods, 2, len(streets)), np.float32), 0
    while (days := solver.swmm_step()) > 0:
        if streets and (begun := int(days * 86400 / period_s + 1.5)) > filled + 1:
            flows[filled : begun - 1] = [
                [solver.inlet_get_result(k, what) for k in streets]
                for what in (_CAPTURE, _BACKFLOW)
            ]
            filled = begun - 1
    return flows


def _structure(model: SwmmModel) -> Structure:
    """SWMM must have the model open."""
    nodes, links = model.lines(*NODE_SECTIONS), model.lines(*LINK_SECTIONS)
    node_of, link_of = (
        {ascii_upper(line.words[0]): i for i, line in enumerate(lines)} for lines in (nodes, links)
    )
    kinds = {"OUTF": OUTFALL, "STOR": STORAGE}
    ponds = [
        solver.node_get_parameter(i, shared_enum.NodeProperty.POND_AREA) > 0
        for i in range(len(nodes))
    ]
    # SWMM turns a conduit that slopes upwards around, offsets and all.
    offsets = [
        [solver.link_get_parameter(i, end) for end in _OFFSETS[:: solver.link_get_direction(i)]]
        for i in range(len(links))
    ]
    seepage = np.zeros(len(links))
    for line in model.lines("LOSS"):
        seepage[link_of[ascii_upper(line.words[0])]] = (
            float(line.words[5]) if len(line.words) > 5 else 0
        )
    inlets = [
        (link_of[ascii_upper(line.words[0])], node_of[ascii_upper(line.words[2])])
        for line in model.lines("INLET_USAGE")
    ]
    lengths = [float(line.words[3]) if line.section.startswith("CONDUIT") else 0 for line in links]
    sections = {ascii_upper(line.words[0]): line.words[1:] for line in model.lines("XSECT")}
    kinds_of, heights = zip(
        *(_section(sections.get(name, ["DUMMY"])) for name in link_of), ("", 1), strict=True
    )
    return Structure(
        floor_m=np.array([float(line.words[1]) for line in nodes]) * model.metres_per_unit,
        height_m=np.array(heights[:-1]) * model.metres_per_unit,
        shapes=np.array([_shape(kind) for kind in kinds_of[:-1]], str),
        is_closed=np.array([not kind.startswith(_OPEN) for kind in kinds_of[:-1]], bool),
        node_types=np.array([kinds.get(line.section[:4], JUNCTION) for line in nodes]),
        can_pond=np.array(ponds) & model.option("ALLOW_PONDING", "NO").startswith("YES"),
        ends=np.array(
            [[node_of[ascii_upper(end)] for end in line.words[1:3]] for line in links], np.int64
        ).reshape(-1, 2),
        offsets_m=np.reshape(offsets, (-1, 2)) * model.metres_per_unit,
        length_m=np.array(lengths) * model.metres_per_unit,
        seepage=seepage,
        inlets=np.array(
            [pair for pair in dict(inlets).items() if _has_inlet(pair[0])], np.int64
        ).reshape(-1, 2),
        is_dynamic=not model.option("FLOW_ROUTING", "DYNWAVE").startswith(_NOT_DYNAMIC),
    )


def _section(words: Sequence[str]) -> tuple[str, float]:
    """Its kind, and its height. One that has no height of its own is too high to fill."""
    kind = words[0].upper()
    return kind, 100.0 if kind.startswith(("IRREGULAR", "STREET", "DUMMY")) else float(
        words[1]
    ) or 100.0


def _shape(kind: str) -> str:
    return (
        "straight"
        if kind.startswith(("RECT_OPEN", "RECT_CLOSED"))
        else "flared"
        if kind.startswith(_OPEN)
        else "round"
    )


def _has_inlet(link: int) -> bool:
    """SWMM drops an inlet that does not suit its conduit's shape."""
    try:
        solver.inlet_get_result(link, _CAPTURE)
    except Exception:  # the toolkit raises the bare class
        return False
    return True
