"""Longitudinal dispersion between neighbouring parcels, and on through the nodes.

The scheme is finite volumes with backward Euler steps, so it is stable however thin the parcels
are. A cell i has the volume Vᵢ and the mass mᵢ. Its concentration cᵢ after a step of Δt solves

    Vᵢ cᵢ + Σⱼ Eᵢⱼ (cᵢ − cⱼ) = mᵢ,        Eᵢⱼ = K Δt A / Δx

where j runs over its neighbours, K is the dispersion coefficient, A the conduit's mean wet area,
and Δx the distance between the cells' centres. A node has no length. E is the volume that two
cells exchange in the step.

The cells form a tree, so Gaussian elimination fills nothing in. It is the Thomas algorithm with
branches. From the leaves inwards, each child i is eliminated into its parent p, from W = V, M = m:

    Wₚ += θ Wᵢ,        Mₚ += θ Mᵢ,        θ = E / (Wᵢ + E)

The root then has c = M / W, and from there outwards

    cᵢ = (Mᵢ + E cₚ) / (Wᵢ + E)

To keep it a tree where conduits close a loop, nothing disperses across one end of one of them.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools, Ints
from wqlab._core._jit import subroutine
from wqlab.simulators.graph import Graph
from wqlab.simulators.swmm.flows import EndFlows
from wqlab.simulators.swmm.parcels import MassCells, link_volume_m3, parcel_cell

_CLEAN_PER_M3 = 1e-30  # as a share of a spill. A cell with less of every spill counts as clean.
_DRY_M2 = 1e-9  # nothing disperses along a conduit with a smaller wet area
_NO_CELL = -1


class ConduitTree(NamedTuple):
    """The conduits from the leaves inwards: each comes before the one that it hangs from."""

    link: Ints
    root_end: Ints  # 0 or 1: its end towards the root
    closes_loop: Bools  # if so, it is not joined to the node at its other end


class _Faces(NamedTuple):
    """Where neighbouring cells meet, from the leaves inwards. Each array is by face."""

    child: np.ndarray  # the cell towards the leaves
    parent: np.ndarray  # the cell towards the root
    exchanged_m3: np.ndarray  # E


def conduit_tree(graph: Graph, is_conduit: np.ndarray) -> ConduitTree:
    """Order the links that `is_conduit` marks, by a breadth-first search from each root."""
    is_reached = np.zeros(len(graph.node_types), bool)
    is_pending = is_conduit.copy()
    links = []
    root_ends = []
    closes_loop = []

    for root in range(len(is_reached)):
        if is_reached[root]:
            continue
        is_reached[root] = True
        queue = [root]
        for node in queue:  # which grows meanwhile
            for link in graph.links[graph.first_link[node] : graph.first_link[node + 1]]:
                if not is_pending[link]:
                    continue
                is_pending[link] = False
                root_end = int(graph.ends[link, 1] == node)
                far_node = graph.ends[link, 1 - root_end]

                links.append(link)
                root_ends.append(root_end)
                closes_loop.append(is_reached[far_node])
                if not is_reached[far_node]:
                    is_reached[far_node] = True
                    queue.append(far_node)

    return ConduitTree(
        link=np.array(links[::-1], np.int64),
        root_end=np.array(root_ends[::-1], np.int64),
        closes_loop=np.array(closes_loop[::-1], bool),
    )


@subroutine
def disperse(
    cells: MassCells, flows: EndFlows, tree: ConduitTree, period: int, spread_m2: float
) -> None:
    """Take one step by the equations of this module, with K Δt = `spread_m2`.

    It changes `cells.mass` and `cells.has_mass`. Each spill's mass is conserved, but for what is
    dropped from cells that count as clean.
    """
    max_faces = len(tree.link)
    for n_parcels in cells.n_parcels:
        max_faces += n_parcels
    faces = _Faces(
        child=np.empty(max_faces, np.int64),
        parent=np.empty(max_faces, np.int64),
        exchanged_m3=np.empty(max_faces),
    )
    n_faces = _find_faces(cells, flows, tree, period, spread_m2, faces)

    effective_m3 = np.empty(len(cells.volume_m3))  # W
    is_solved = np.zeros(len(cells.volume_m3), np.bool_)
    _eliminate(cells.mass, cells.has_mass, cells.volume_m3, faces, n_faces, effective_m3)
    _substitute(
        cells.mass, cells.has_mass, cells.volume_m3, faces, n_faces, effective_m3, is_solved
    )


@subroutine(_nrt=False)
def _find_faces(
    cells: MassCells,
    flows: EndFlows,
    tree: ConduitTree,
    period: int,
    spread_m2: float,
    faces: _Faces,
) -> int:
    """Fill `faces` along each conduit, towards the root. Returns how many there are."""
    n_faces = 0
    for i in range(len(tree.link)):
        link = tree.link[i]
        root_end = tree.root_end[i]
        n_parcels = cells.n_parcels[link]
        area_m2 = link_volume_m3(cells, link) / flows.length_m[link]

        # Visit the node at the far end (k = -1), the parcels, and the node at the root's end.
        previous = _NO_CELL
        previous_m3 = 0.0
        for k in range(-1, n_parcels + 1):
            if 0 <= k < n_parcels:
                cell = parcel_cell(cells, link, k if root_end == 1 else n_parcels - 1 - k)
                cell_m3 = cells.volume_m3[cell]
            else:
                end = 1 - root_end if k < 0 else root_end
                cell = flows.ends[link, end]
                cell_m3 = 0.0  # a node takes up none of the conduit's length
                is_joined = flows.is_joined[period, link, end] and flows.is_wet[period, cell]
                if not is_joined or (k < 0 and tree.closes_loop[i]):
                    continue

            between_centres_m3 = (previous_m3 + cell_m3) / 2  # A Δx
            if previous != _NO_CELL and area_m2 > _DRY_M2 and between_centres_m3 > 0:
                faces.child[n_faces] = previous
                faces.parent[n_faces] = cell
                faces.exchanged_m3[n_faces] = spread_m2 * area_m2**2 / between_centres_m3
                n_faces += 1
            previous = cell
            previous_m3 = cell_m3
    return n_faces


@subroutine(_nrt=False)
def _eliminate(
    mass: np.ndarray,
    has_mass: np.ndarray,
    volume_m3: np.ndarray,
    faces: _Faces,
    n_faces: int,
    effective_m3: np.ndarray,
) -> None:
    """Sweep from the leaves inwards. `effective_m3` becomes W, and `mass` becomes M."""
    for face in range(n_faces):
        for cell in (faces.child[face], faces.parent[face]):
            effective_m3[cell] = volume_m3[cell]

    for face in range(n_faces):
        child = faces.child[face]
        parent = faces.parent[face]
        theta = faces.exchanged_m3[face] / (effective_m3[child] + faces.exchanged_m3[face])
        effective_m3[parent] += theta * effective_m3[child]
        if has_mass[child]:
            has_mass[parent] = True
            for spill in range(mass.shape[1]):
                mass[parent, spill] += theta * mass[child, spill]


@subroutine(_nrt=False)
def _substitute(
    mass: np.ndarray,
    has_mass: np.ndarray,
    volume_m3: np.ndarray,
    faces: _Faces,
    n_faces: int,
    effective_m3: np.ndarray,
    is_solved: np.ndarray,
) -> None:
    """Sweep from the roots outwards. A solved cell's `mass` holds c, until the last loop."""
    n_spills = mass.shape[1]
    for face in range(n_faces - 1, -1, -1):
        child = faces.child[face]
        parent = faces.parent[face]
        if not is_solved[parent]:  # so it is a root
            for spill in range(n_spills):
                mass[parent, spill] /= effective_m3[parent]
        is_solved[parent] = True
        is_solved[child] = True

        if has_mass[parent]:
            exchanged_m3 = faces.exchanged_m3[face]
            mixed_m3 = effective_m3[child] + exchanged_m3
            highest = 0.0
            for spill in range(n_spills):
                mixed_mass = mass[child, spill] + exchanged_m3 * mass[parent, spill]
                mass[child, spill] = mixed_mass / mixed_m3
                highest = max(highest, mass[child, spill])

            has_mass[child] = highest > _CLEAN_PER_M3
            if not has_mass[child]:
                for spill in range(n_spills):
                    mass[child, spill] = 0

    # Turn the concentrations back into masses.
    for cell in range(len(volume_m3)):
        if is_solved[cell] and has_mass[cell]:
            for spill in range(n_spills):
                mass[cell, spill] *= volume_m3[cell]
