"""A network's nodes and links as EPANET understood them, in SI units."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN
from scipy.constants import foot

from wqlab.simulators.epanet.engine import InputFile

CFS_M3_S = foot**3
STAGNANT_M3_S = 0.005 / 448.831 * CFS_M3_S  # EPANET's own threshold for "no flow": 0.005 gpm
# EPANET's units in the order of its codes, each with its own rounded factor from ft³/s.
_PER_CFS = {
    "CFS": 1.0, "GPM": 448.831, "MGD": 0.64632, "IMGD": 0.5382, "AFD": 1.9837,
    "LPS": 28.317, "LPM": 1699.0, "MLD": 2.4466, "CMH": 101.94, "CMD": 2446.6, "CMS": 0.028317,
}  # fmt: skip


@dataclass(frozen=True)
class NetworkLayout:
    nodes: tuple[str, ...]
    links: tuple[str, ...]
    node_types: np.ndarray  # EPANET's codes
    link_types: np.ndarray
    ends: np.ndarray  # [link, (start, end)], as positions in `nodes`
    length_m: np.ndarray
    diameter_m: np.ndarray
    has_demand: np.ndarray
    has_inflow: np.ndarray
    coordinates: dict[str, tuple[float, float]]
    flow_units: str
    m3_s_per_unit: float
    metres_per_unit: float
    duration_s: int


def read_layout(api: EpanetAPI, file: InputFile) -> NetworkLayout:
    nodes, links = (range(1, api.getcount(kind) + 1) for kind in (EN.EN_NODECOUNT, EN.EN_LINKCOUNT))
    units = list(_PER_CFS)[api.getflowunits()]
    is_us = api.getflowunits() <= EN.EN_AFD
    if file.codec == "utf-8":
        names, link_names = tuple(map(api.getnodeid, nodes)), tuple(map(api.getlinkid, links))
    else:
        names = file.names("JUNCTIONS") + file.names("RESERVOIRS", "TANKS")
        link_names = file.names("PIPES", "PUMPS", "VALVES")
    coordinates = {}
    for i, name in zip(nodes, names, strict=True):
        with suppress(RuntimeError):  # the node has none
            x, y = api.getcoord(i)
            coordinates[name] = (x, y)
    return NetworkLayout(
        nodes=names,
        links=link_names,
        node_types=np.array([api.getnodetype(i) for i in nodes]),
        link_types=np.array([api.getlinktype(k) for k in links]),
        ends=np.array([api.getlinknodes(k) for k in links], dtype=np.int64).reshape(-1, 2) - 1,
        length_m=np.array(api.getlinkvalues(EN.EN_LENGTH)) * (foot if is_us else 1),
        diameter_m=np.array(api.getlinkvalues(EN.EN_DIAMETER)) * (0.0254 if is_us else 0.001),
        has_demand=np.array([any(base > 0 for base in base_demands(api, i)) for i in nodes]),
        has_inflow=np.array([any(base < 0 for base in base_demands(api, i)) for i in nodes]),
        coordinates=coordinates,
        flow_units=units,
        m3_s_per_unit=CFS_M3_S / _PER_CFS[units],
        metres_per_unit=foot if is_us else 1,
        duration_s=api.gettimeparam(EN.EN_DURATION),
    )


def base_demands(api: EpanetAPI, node: int) -> list[float]:
    """One for each demand category of a node, given by EPANET's index."""
    return [api.getbasedemand(node, category + 1) for category in range(api.getnumdemands(node))]


def mean_demands(api: EpanetAPI, bases: list[list[float]], nodes: int) -> np.ndarray:
    """Each junction's consumption over whole patterns, in the file's units, from its `base_demands`."""
    patterns = range(1, api.getcount(EN.EN_PATCOUNT) + 1)
    means, found = [1.0, *map(api.getaveragepatternvalue, patterns)], np.zeros(nodes)
    default = int(api.getoption(EN.EN_DEMANDPATTERN))
    for node, own in enumerate(bases):
        found[node] = sum(
            base * means[api.getdemandpattern(node + 1, k) or default]
            for k, base in enumerate(own, 1)
            if base
        )
    return np.maximum(found, 0) * api.getoption(EN.EN_DEMANDMULT)
