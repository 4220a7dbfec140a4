"""One run of SWMM's hydraulics: mean flows, depths and volumes for each period, in SI units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from swmm.toolkit import shared_enum, solver

from wqlab._io.sections import Line, ascii_upper
from wqlab._io.units import unit
from wqlab.simulators.swmm import engine
from wqlab.simulators.swmm.interfaces import with_clean_pollutants
from wqlab.simulators.swmm.model import LINK_SECTIONS, NODE_SECTIONS, SwmmModel, conduit_length
from wqlab.simulators.swmm.runs import SimulationClock, with_clock
from wqlab.simulators.swmm.subdivide import OPEN_SHAPES

JUNCTION, OUTFALL, STORAGE = range(3)  # a divider counts as a junction

_OPEN_SHAPES = (*OPEN_SHAPES, "STREET")
_SHAPES_WITHOUT_HEIGHT = ("IRREGULAR", "STREET", "DUMMY")
_UNFILLABLE_HEIGHT = 100.0  # for those, in the model's units
_FULL_CAPACITY = 0.999  # the share of its area above which a conduit counts as full
_SEEPAGE_POSITION = 5  # of the optional word on a line of [LOSSES]

# SWMM's names, new and old, for steady flow and kinematic wave routing.
_NOT_DYNAMIC_WAVE = ("STEADY", "KINWAVE", "XKINWAVE", "NF", "KW", "EKW")

_CAPTURE = shared_enum.InletResult.FLOW_CAPTURE
_BACKFLOW = shared_enum.InletResult.BACK_FLOW


@dataclass(frozen=True)
class DrainageNetwork:
    """The geometry of a model. Nodes and links are in the order of the file."""

    node_types: np.ndarray  # [node]: JUNCTION, OUTFALL or STORAGE
    can_pond: np.ndarray  # [node]: whether water that floods out is kept, and drains back
    invert_m: np.ndarray  # [node]: the elevation of its floor
    ends: np.ndarray  # [link, end]: nodes
    offsets_m: np.ndarray  # [link, end]: above its node's invert
    length_m: np.ndarray  # [link]: zero unless it is a conduit
    height_m: np.ndarray  # [link]: of its cross-section
    shapes: np.ndarray  # [link]: roughly, "round", "rectangular" or "flared"
    is_closed: np.ndarray  # [link]: whether it is a pipe, and no open channel
    seepage_rates: np.ndarray  # [link], in the model's units. Only their ratios are used.
    inlet_streets: np.ndarray  # [inlet]: the link that it lies in
    inlet_sewers: np.ndarray  # [inlet]: the node that takes what it captures
    is_dynamic_wave: bool


@dataclass(frozen=True)
class SwmmHydraulics:
    """SWMM's results, as means over periods of equal length."""

    network: DrainageNetwork
    period_s: int

    # These are [period, link].
    flow_m3_s: np.ndarray
    link_depth_m: np.ndarray
    link_m3: np.ndarray
    is_full: np.ndarray

    # These are [period, node].
    node_depth_m: np.ndarray
    node_m3: np.ndarray
    lateral_m3_s: np.ndarray  # inflow from outside the network
    overflow_m3_s: np.ndarray  # flooding

    # These are [period, inlet], at the middle of the period.
    inlet_capture_m3_s: np.ndarray  # from the street into the sewer
    inlet_backflow_m3_s: np.ndarray  # from a surcharged sewer back to the street

    # These are for the whole run.
    storage_seepage_m3: np.ndarray  # [node]
    conduit_seepage_m3: float  # of all conduits together
    flow_error_percent: float  # SWMM's continuity error


class _CrossSection(NamedTuple):
    shape: str  # SWMM's name for it
    height: float  # in the model's units


def run_hydraulics(model: SwmmModel, clock: SimulationClock, period_s: int) -> SwmmHydraulics:
    """Run a model without water quality, and read every node and link in every period."""
    prepared = with_clock(model.without_section("REPORT"), clock, period_s, first_report_h=0)
    prepared = prepared.extended(
        # Means, since a pump may start and stop within a period.
        REPORT=[["NODES", "ALL"], ["LINKS", "ALL"], ["AVERAGES", "YES"]],
        OPTIONS=[["IGNORE_QUALITY", "YES"]],
    )
    prepared = with_clean_pollutants(prepared, 0)  # fits its hot start file to any cut channels

    with engine.run_folder(prepared) as folder:
        with folder.simulation() as simulation:
            simulation.start()
            network = _read_network(model)
            max_periods = int(clock.hours * 3600 / period_s) + 2
            capture, backflow = _step_to_end(network.inlet_streets.tolist(), period_s, max_periods)

            totals = solver.system_get_routing_totals()
            storage_seepage = np.zeros(len(network.node_types))
            for node in np.flatnonzero(network.node_types == STORAGE).tolist():
                storage_seepage[node] = solver.storage_get_stats(node).exfilLosses
        output = folder.output()

    n_periods = len(output.day)
    m_per_unit = model.metres_per_unit
    m3_per_unit = m_per_unit**3
    m3_s_per_unit = unit(model.flow_units[:3]).size
    return SwmmHydraulics(
        network=network,
        period_s=period_s,
        flow_m3_s=output.links[:, :, engine.LINK_FLOW] * m3_s_per_unit,
        link_depth_m=output.links[:, :, engine.LINK_DEPTH] * m_per_unit,
        link_m3=output.links[:, :, engine.LINK_VOLUME] * m3_per_unit * (network.length_m > 0),
        is_full=output.links[:, :, engine.LINK_CAPACITY] > _FULL_CAPACITY,
        node_depth_m=output.nodes[:, :, engine.NODE_DEPTH] * m_per_unit,
        node_m3=output.nodes[:, :, engine.NODE_VOLUME] * m3_per_unit,
        lateral_m3_s=output.nodes[:, :, engine.LATERAL_INFLOW] * m3_s_per_unit,
        overflow_m3_s=output.nodes[:, :, engine.OVERFLOW] * m3_s_per_unit,
        inlet_capture_m3_s=capture[:n_periods] * m3_s_per_unit,
        inlet_backflow_m3_s=backflow[:n_periods] * m3_s_per_unit,
        storage_seepage_m3=storage_seepage * m3_per_unit,
        conduit_seepage_m3=max(0.0, totals.seepLoss - storage_seepage.sum()) * m3_per_unit,
        flow_error_percent=totals.pctError,
    )


def _step_to_end(
    streets: list[int], period_s: int, max_periods: int
) -> tuple[np.ndarray, np.ndarray]:
    """Run the open model, and return its inlets' capture and backflow, each as [period, inlet].

    SWMM's output has nothing on inlets, so they are read as the run passes each period's middle.
    """
    capture = np.zeros((max_periods, len(streets)), np.float32)
    backflow = np.zeros_like(capture)
    n_read = 0
    while True:
        elapsed_days = solver.swmm_step()
        if not elapsed_days > 0:  # the run is over
            return capture, backflow
        if not streets:
            continue

        n_middles_passed = int(elapsed_days * 86400 / period_s + 1.5) - 1
        if n_middles_passed > n_read:
            unread = slice(n_read, n_middles_passed)
            capture[unread] = [solver.inlet_get_result(link, _CAPTURE) for link in streets]
            backflow[unread] = [solver.inlet_get_result(link, _BACKFLOW) for link in streets]
            n_read = n_middles_passed


def _read_network(model: SwmmModel) -> DrainageNetwork:
    """Read the geometry, from the model's text and from SWMM, which must have the model open."""
    nodes = model.lines(*NODE_SECTIONS)
    links = model.lines(*LINK_SECTIONS)
    node_of = {ascii_upper(line.words[0]): node for node, line in enumerate(nodes)}
    link_of = {ascii_upper(line.words[0]): link for link, line in enumerate(links)}

    ends = np.zeros((len(links), 2), np.int64)
    offsets = np.zeros((len(links), 2))
    lengths = np.zeros(len(links))
    for link, line in enumerate(links):
        ends[link] = [node_of[ascii_upper(name)] for name in line.words[1:3]]
        offsets[link] = _offsets(link)
        if line.section.startswith("CONDUIT"):
            lengths[link] = conduit_length(line)

    seepage_rates = np.zeros(len(links))
    for name, line in model.lines_by_name("LOSS").items():
        if len(line.words) > _SEEPAGE_POSITION:
            seepage_rates[link_of[name]] = float(line.words[_SEEPAGE_POSITION])

    sewer_of_street = {
        link_of[street]: node_of[ascii_upper(line.words[2])]
        for street, line in model.lines_by_name("INLET_USAGE").items()
        if _has_inlet(link_of[street])
    }

    section_lines = model.lines_by_name("XSECT")
    sections = [_cross_section(section_lines.get(name)) for name in link_of]
    pond_area = shared_enum.NodeProperty.POND_AREA
    pond_areas = np.array([solver.node_get_parameter(i, pond_area) for i in range(len(nodes))])

    m_per_unit = model.metres_per_unit
    return DrainageNetwork(
        node_types=np.array([_node_type(line) for line in nodes]),
        can_pond=(pond_areas > 0) & model.option("ALLOW_PONDING", "NO").startswith("YES"),
        invert_m=np.array([float(line.words[1]) for line in nodes]) * m_per_unit,
        ends=ends,
        offsets_m=offsets * m_per_unit,
        length_m=lengths * m_per_unit,
        height_m=np.array([section.height for section in sections]) * m_per_unit,
        shapes=np.array([_rough_shape(section.shape) for section in sections], str),
        is_closed=np.array([not item.shape.startswith(_OPEN_SHAPES) for item in sections], bool),
        seepage_rates=seepage_rates,
        inlet_streets=np.array(list(sewer_of_street), np.int64),
        inlet_sewers=np.array(list(sewer_of_street.values()), np.int64),
        is_dynamic_wave=not model.option("FLOW_ROUTING", "DYNWAVE").startswith(_NOT_DYNAMIC_WAVE),
    )


def _node_type(line: Line) -> int:
    if line.section.startswith("OUTFALL"):
        return OUTFALL
    return STORAGE if line.section.startswith("STORAGE") else JUNCTION


def _offsets(link: int) -> tuple[float, float]:
    """Return the offsets of a link's ends as the file draws it, in the model's units."""
    first = solver.link_get_parameter(link, shared_enum.LinkProperty.OFFSET_1)
    second = solver.link_get_parameter(link, shared_enum.LinkProperty.OFFSET_2)

    # SWMM turns a conduit that slopes upwards around, offsets and all.
    is_turned = solver.link_get_direction(link) < 0
    return (second, first) if is_turned else (first, second)


def _cross_section(line: Line | None) -> _CrossSection:
    """Read a line of [XSECTIONS]. A section with no height of its own is made too high to fill."""
    if line is None:  # as for a pump
        return _CrossSection("DUMMY", _UNFILLABLE_HEIGHT)

    shape = line.words[1].upper()
    height = 0.0 if shape.startswith(_SHAPES_WITHOUT_HEIGHT) else float(line.words[2])
    return _CrossSection(shape, height or _UNFILLABLE_HEIGHT)


def _rough_shape(shape: str) -> str:
    """Class one of SWMM's shapes by how its area grows with depth."""
    if shape.startswith(("RECT_OPEN", "RECT_CLOSED")):
        return "rectangular"
    return "flared" if shape.startswith(_OPEN_SHAPES) else "round"


def _has_inlet(link: int) -> bool:
    """Return whether SWMM kept a link's inlet. It drops one that does not suit the link's shape."""
    try:
        solver.inlet_get_result(link, _CAPTURE)
    except Exception:  # the toolkit raises the bare class
        return False
    return True
