"""Dispersion between neighbouring parcels, and on through the nodes.

Each step is implicit, so it is stable however thin the parcels are. Their equations form a tree, which is solved from
its leaves inwards and back. Where conduits close a loop, nothing disperses across one end of one of them.
"""

import numpy as np

from wqlab._core._jit import subroutine
from wqlab.simulators.graph import Graph
from wqlab.simulators.swmm.flows import Flows
from wqlab.simulators.swmm.parcels import Water, held_m3, parcel


def leaves_first(graph: Graph, is_conduit: np.ndarray) -> np.ndarray:
    """[conduit, (link, its end towards the root, whether it closes a loop)], each before the one that it hangs from."""
    is_found, is_open, rows = np.zeros(len(graph.node_types), bool), is_conduit.copy(), []
    for root in range(len(is_found)):
        nodes, is_found[root] = [] if is_found[root] else [root], True
        for node in nodes:
            for link in graph.links[graph.first[node] : graph.first[node + 1]]:
                if is_open[link]:
                    end = int(graph.ends[link, 1] == node)
                    rows.append((link, end, is_found[other := graph.ends[link, 1 - end]]))
                    nodes += [] if is_found[other] else [other]
                    is_open[link], is_found[other] = False, True
    return np.array(rows[::-1], np.int64).reshape(-1, 3)


@subroutine
def disperse(water: Water, flows: Flows, period: int, conduits: np.ndarray, spread_m2: float) -> None:
    """`spread_m2` is the dispersion coefficient times the step."""
    mass, volume = water.mass, water.volume
    faces = water.queued.sum() + len(conduits)
    child, parent, exchanged = np.empty(faces, np.int64), np.empty(faces, np.int64), np.empty(faces)
    face = 0
    for link, end, closes_loop in conduits:
        area, count = held_m3(water, link) / flows.length_m[link], water.queued[link]
        last, last_m3 = -1, 0.0
        for k in range(-1, count + 1):
            if 0 <= k < count:
                cell = parcel(water, link, k if end else count - 1 - k)
                own_m3 = volume[cell]
            else:
                side = end if k == count else 1 - end
                cell, own_m3 = flows.ends[link, side], 0.0
                if (closes_loop and k < 0) or not (flows.is_joined[period, link, side] and flows.is_wet[period, cell]):
                    continue
            if last >= 0 and area > 1e-9 and last_m3 + own_m3 > 0:
                child[face], parent[face] = last, cell
                exchanged[face] = spread_m2 * area**2 / ((last_m3 + own_m3) / 2)
                face += 1
            last, last_m3 = cell, own_m3

    # `felt` is a cell's volume, and as much of those beyond it as it exchanges with. `mass` gathers likewise.
    felt, is_solved = np.empty(len(volume)), np.zeros(len(volume), np.bool_)
    felt[child[:face]], felt[parent[:face]] = volume[child[:face]], volume[parent[:face]]
    for f in range(face):
        a, b = child[f], parent[f]
        share = exchanged[f] / (felt[a] + exchanged[f])
        felt[b] += share * felt[a]
        if water.has_mass[a]:
            water.has_mass[b] = True
            for spill in range(mass.shape[1]):
                mass[b, spill] += share * mass[a, spill]
    for f in range(face - 1, -1, -1):  # now `mass` holds concentrations
        a, b = child[f], parent[f]
        if not is_solved[b]:
            mass[b] /= felt[b]
        is_solved[a] = is_solved[b] = True
        if water.has_mass[b]:
            most = 0.0
            for spill in range(mass.shape[1]):
                mass[a, spill] = (mass[a, spill] + exchanged[f] * mass[b, spill]) / (felt[a] + exchanged[f])
                most = max(most, mass[a, spill])
            water.has_mass[a] = most > 1e-30
            if not water.has_mass[a]:
                mass[a] = 0
    for cell in np.flatnonzero(is_solved & water.has_mass):
        for spill in range(mass.shape[1]):
            mass[cell, spill] *= volume[cell]
