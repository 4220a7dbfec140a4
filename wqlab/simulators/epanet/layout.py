"""A network's nodes and links as EPANET understood them, in SI units.

EPANET's functions count nodes, links, patterns and demand categories from 1. Here `index` is such
a number, and `node` or `link` is a position in an array, from 0.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN
from scipy.constants import foot

from wqlab.simulators.epanet.engine import InputFile

# EPANET's flow units in the order of its codes, each with EPANET's rounded factor from ft³/s.
_UNITS_PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "MLD": 2.4466,
    "CMH": 101.94,
    "CMD": 2446.6,
    "CMS": 0.028317,
}
_M3_S_PER_CFS = foot**3
_METRES_PER_INCH = 0.0254
_METRES_PER_MM = 0.001

# EPANET's threshold for "no flow" is 0.005 gpm.
STAGNANT_M3_S = 0.005 / _UNITS_PER_CFS["GPM"] * _M3_S_PER_CFS


@dataclass(frozen=True)
class NetworkLayout:
    """The nodes and links of a network, in EPANET's order. Junctions come before other nodes."""

    nodes: tuple[str, ...]
    links: tuple[str, ...]
    node_types: np.ndarray  # [node]: EPANET's codes
    link_types: np.ndarray  # [link]: EPANET's codes
    ends: np.ndarray  # [link, (start, end)]: positions in `nodes`
    length_m: np.ndarray  # [link]
    diameter_m: np.ndarray  # [link]
    has_demand: np.ndarray  # [node]: whether it has a positive base demand
    has_inflow: np.ndarray  # [node]: whether it has a negative one
    coordinates: dict[str, tuple[float, float]]  # of the nodes that have any
    flow_units: str  # the file's, such as "GPM"
    m3_s_per_unit: float  # of flow in the file
    metres_per_unit: float  # of length in the file
    duration_s: int  # of the file's simulation


def read_layout(api: EpanetAPI, file: InputFile) -> NetworkLayout:
    """Read the nodes and links of a file that is open in `api`."""
    node_indices = range(1, api.getcount(EN.EN_NODECOUNT) + 1)
    link_indices = range(1, api.getcount(EN.EN_LINKCOUNT) + 1)

    # The toolkit can return only names that are UTF-8. Others are read from the file's text.
    if file.codec == "utf-8":
        nodes = tuple(map(api.getnodeid, node_indices))
        links = tuple(map(api.getlinkid, link_indices))
    else:
        nodes = file.names("JUNCTIONS") + file.names("RESERVOIRS", "TANKS")
        links = file.names("PIPES", "PUMPS", "VALVES")

    coordinates = {}
    for index, name in zip(node_indices, nodes, strict=True):
        with suppress(RuntimeError):  # the node has none
            x, y = api.getcoord(index)
            coordinates[name] = (x, y)

    # The flow units decide all the others: feet and inches, or metres and millimetres.
    flow_units = list(_UNITS_PER_CFS)[api.getflowunits()]
    is_us = api.getflowunits() <= EN.EN_AFD
    metres_per_unit = foot if is_us else 1
    metres_per_diameter_unit = _METRES_PER_INCH if is_us else _METRES_PER_MM

    end_indices = np.array([api.getlinknodes(index) for index in link_indices], dtype=np.int64)
    demands = [base_demands(api, index) for index in node_indices]
    return NetworkLayout(
        nodes=nodes,
        links=links,
        node_types=np.array([api.getnodetype(index) for index in node_indices]),
        link_types=np.array([api.getlinktype(index) for index in link_indices]),
        ends=end_indices.reshape(-1, 2) - 1,
        length_m=np.array(api.getlinkvalues(EN.EN_LENGTH)) * metres_per_unit,
        diameter_m=np.array(api.getlinkvalues(EN.EN_DIAMETER)) * metres_per_diameter_unit,
        has_demand=np.array([max(bases, default=0) > 0 for bases in demands]),
        has_inflow=np.array([min(bases, default=0) < 0 for bases in demands]),
        coordinates=coordinates,
        flow_units=flow_units,
        m3_s_per_unit=_M3_S_PER_CFS / _UNITS_PER_CFS[flow_units],
        metres_per_unit=metres_per_unit,
        duration_s=api.gettimeparam(EN.EN_DURATION),
    )


def base_demands(api: EpanetAPI, index: int) -> list[float]:
    """Return a node's base demand in each of its categories, in the file's units."""
    categories = range(1, api.getnumdemands(index) + 1)
    return [api.getbasedemand(index, category) for category in categories]


def mean_demands(api: EpanetAPI, junction_demands: list[list[float]], n_nodes: int) -> np.ndarray:
    """Return each node's consumption, averaged over whole patterns, in the file's units.

    `junction_demands` has the `base_demands` of each junction. A net inflow counts as zero.
    """
    patterns = range(1, api.getcount(EN.EN_PATCOUNT) + 1)
    pattern_means = [1.0, *map(api.getaveragepatternvalue, patterns)]  # index 0 is no pattern
    default_pattern = int(api.getoption(EN.EN_DEMANDPATTERN))

    means = np.zeros(n_nodes)
    for node, bases in enumerate(junction_demands):
        for category, base in enumerate(bases, 1):
            if base:
                pattern = api.getdemandpattern(node + 1, category) or default_pattern
                means[node] += base * pattern_means[pattern]
    return np.maximum(means, 0) * api.getoption(EN.EN_DEMANDMULT)
