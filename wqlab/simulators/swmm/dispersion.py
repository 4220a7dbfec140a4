"""Dispersion between neighbouring parcels, and on through the nodes.

Each step is implicit, so it is stable however thin the parcels are. Their equations form a tree, which is solved from
its leaves inwards and back. Where conduits close a loop, nothing disperses across one end of one of them.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._jit import subroutine
from wqlab.simulators.graph import Graph
from wqlab.simulators.swmm.flows import EndFlows
from wqlab.simulators.swmm.parcels import Water, held_m3, parcel

_CLEAN_PER_M3 = 1e-30  # of a spill: below this, a cell is skipped from then on


def leaves_first(graph: Graph, is_conduit: np.ndarray) -> np.ndarray:
    """[conduit, (link, its end towards the root, whether it closes a loop)], each before the one that it hangs from."""
    is_found, is_open, rows = np.zeros(len(graph.node_types), bool), is_conduit.copy(), []
    for root in range(len(is_found)):
        nodes, is_found[root] = [] if is_found[root] else [root], True
        for node in nodes:
            for link in graph.links[graph.first_link[node] : graph.first_link[node + 1]]:
                if is_open[link]:
                    end = int(graph.ends[link, 1] == node)
                    rows.append((link, end, is_found[other := graph.ends[link, 1 - end]]))
                    nodes += [] if is_found[other] else [other]
                    is_open[link], is_found[other] = False, True
    return np.array(rows[::-1], np.int64).reshape(-1, 3)


class _Faces(NamedTuple):
    """Where neighbouring cells meet, from the leaves of the tree inwards."""

    child: np.ndarray
    parent: np.ndarray
    exchanged_m3: np.ndarray  # in one step


@subroutine
def disperse(
    water: Water, flows: EndFlows, period: int, conduits: np.ndarray, spread_m2: float
) -> None:
    """One step, which conserves each spill's mass. `spread_m2` is the dispersion coefficient times the step."""
    room = len(conduits)
    for queued in water.queued:
        room += queued
    faces = _Faces(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
    count = _find_faces(water, flows, period, conduits, spread_m2, faces)

    felt_m3 = np.empty(len(water.volume))
    is_solved = np.zeros(len(water.volume), np.bool_)
    _eliminate(water.mass, water.has_mass, water.volume, faces, count, felt_m3)
    _substitute(water.mass, water.has_mass, water.volume, faces, count, felt_m3, is_solved)


@subroutine(_nrt=False)
def _find_faces(
    water: Water,
    flows: EndFlows,
    period: int,
    conduits: np.ndarray,
    spread_m2: float,
    faces: _Faces,
) -> int:
    """Fill `faces` along each conduit, from its outer node to its inner one. Returns how many there are."""
    count = 0
    for row in range(len(conduits)):
        link, end, closes_loop = conduits[row]
        area = held_m3(water, link) / flows.length_m[link]
        parcels = water.queued[link]
        last = -1
        last_m3 = 0.0
        for k in range(-1, parcels + 1):
            if 0 <= k < parcels:
                cell = parcel(water, link, k if end else parcels - 1 - k)
                cell_m3 = water.volume[cell]
            else:
                side = end if k == parcels else 1 - end
                cell = flows.ends[link, side]
                cell_m3 = 0.0
                if (closes_loop and k < 0) or not (
                    flows.is_joined[period, link, side] and flows.is_wet[period, cell]
                ):
                    continue
            if last >= 0 and area > 1e-9 and last_m3 + cell_m3 > 0:
                faces.child[count] = last
                faces.parent[count] = cell
                faces.exchanged_m3[count] = spread_m2 * area**2 / ((last_m3 + cell_m3) / 2)
                count += 1
            last = cell
            last_m3 = cell_m3
    return count


@subroutine(_nrt=False)
def _eliminate(
    mass: np.ndarray,
    has_mass: np.ndarray,
    volume: np.ndarray,
    faces: _Faces,
    count: int,
    felt_m3: np.ndarray,
) -> None:
    """From the leaves inwards.

    `felt_m3` becomes a cell's volume, and as much of those beyond it as it exchanges with. `mass`
    gathers likewise.
    """
    for face in range(count):
        for cell in (faces.child[face], faces.parent[face]):
            felt_m3[cell] = volume[cell]

    for face in range(count):
        child = faces.child[face]
        parent = faces.parent[face]
        share = faces.exchanged_m3[face] / (felt_m3[child] + faces.exchanged_m3[face])
        felt_m3[parent] += share * felt_m3[child]
        if has_mass[child]:
            has_mass[parent] = True
            for spill in range(mass.shape[1]):
                mass[parent, spill] += share * mass[child, spill]


@subroutine(_nrt=False)
def _substitute(
    mass: np.ndarray,
    has_mass: np.ndarray,
    volume: np.ndarray,
    faces: _Faces,
    count: int,
    felt_m3: np.ndarray,
    is_solved: np.ndarray,
) -> None:
    """From the roots outwards. A solved cell's `mass` holds its concentrations, until the last loop."""
    spills = mass.shape[1]
    for face in range(count - 1, -1, -1):
        child = faces.child[face]
        parent = faces.parent[face]
        if not is_solved[parent]:  # a root
            for spill in range(spills):
                mass[parent, spill] /= felt_m3[parent]
        is_solved[child] = is_solved[parent] = True

        if has_mass[parent]:
            exchanged = faces.exchanged_m3[face]
            mixed_m3 = felt_m3[child] + exchanged
            highest = 0.0
            for spill in range(spills):
                mass[child, spill] = (
                    mass[child, spill] + exchanged * mass[parent, spill]
                ) / mixed_m3
                highest = max(highest, mass[child, spill])
            has_mass[child] = highest > _CLEAN_PER_M3
            if not has_mass[child]:
                for spill in range(spills):
                    mass[child, spill] = 0

    for cell in range(len(volume)):
        if is_solved[cell] and has_mass[cell]:
            for spill in range(spills):
                mass[cell, spill] *= volume[cell]
