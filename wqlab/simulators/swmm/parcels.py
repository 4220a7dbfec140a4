"""Cells of water, each with the mass of every spill in it.

There are three sorts of cell, in this order: the nodes, the parcels that queue in the links, and
the *sinks*, which count the mass that has left. Mass only ever moves from one cell to another, so
it is conserved.

Unlike a pressure pipe, a conduit can fill or drain at both ends at once. So its parcels form a
double-ended queue, which is kept in a ring buffer. A parcel's *position* counts from end 0.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools, Floats, Floats2D, Ints
from wqlab._core._jit import subroutine

# The sinks, counted from the last cell.
DISCHARGED = -1  # through an outfall
LOST = -2  # to flooding, withdrawals and seepage
DECAYED = -3
SINKS = (DISCHARGED, LOST, DECAYED)

_NEGLIGIBLE_MASS = 1e-22  # as a share of a spill. A smaller remainder in a cell is dropped.
_NEARLY_ALL = 1 - 1e-9  # of a parcel: if more is wanted, all of it goes
_MERGED_SIZE = 3  # the largest parcel that merging makes, in mean parcels of a full ring


class MassCells(NamedTuple):
    """The cells, and each link's ring of them. A cell of a ring that is not in use is clean."""

    volume_m3: Floats  # [cell]
    mass: Floats2D  # [cell, spill], as a share of the spill
    has_mass: Bools  # [cell]. Cells without any are skipped.
    first_cell: Ints  # [link]: where its ring starts
    capacity: Ints  # [link]: the size of its ring, which is a power of 2
    head: Ints  # [link]: where in the ring position 0 is, modulo the capacity
    n_parcels: Ints  # [link]


def clean_cells(
    n_nodes: int, link_m3: np.ndarray, capacity: np.ndarray, n_spills: int
) -> MassCells:
    """Return cells with no mass. A link with water has equal parcels in half of its ring."""
    half_capacity = capacity // 2
    parcel_m3 = np.repeat(link_m3 / half_capacity, capacity)
    volume_m3 = np.concatenate([np.zeros(n_nodes), parcel_m3, np.zeros(len(SINKS))])
    return MassCells(
        volume_m3=volume_m3,
        mass=np.zeros((len(volume_m3), n_spills)),
        has_mass=np.zeros(len(volume_m3), bool),
        first_cell=n_nodes + np.cumsum(capacity) - capacity,
        capacity=capacity,
        head=np.zeros_like(capacity),
        n_parcels=np.where(link_m3 > 0, half_capacity, 0),
    )


@subroutine(forceinline=True, _nrt=False)
def parcel_cell(cells: MassCells, link: int, position: int) -> int:
    """Return the cell of the parcel at a position in a link."""
    # For a power of 2, `& (capacity - 1)` is a quicker `% capacity`.
    return cells.first_cell[link] + ((cells.head[link] + position) & (cells.capacity[link] - 1))


@subroutine(forceinline=True, _nrt=False)
def _end_cell(cells: MassCells, link: int, end: int) -> int:
    """Return the cell of the parcel at one end of a link."""
    return parcel_cell(cells, link, cells.n_parcels[link] - 1 if end == 1 else 0)


@subroutine(forceinline=True, _nrt=False)
def link_volume_m3(cells: MassCells, link: int) -> float:
    """Return the volume of all the parcels in a link."""
    total_m3 = 0.0
    for position in range(cells.n_parcels[link]):
        total_m3 += cells.volume_m3[parcel_cell(cells, link, position)]
    return total_m3


@subroutine(forceinline=True, _nrt=False)
def move_mass(cells: MassCells, source: int, target: int, share: float) -> None:
    """Move a share of every spill's mass from one cell to another. Their volumes stay."""
    if cells.has_mass[source]:
        _move_every_spill(cells.mass, cells.has_mass, source, target, share)


@subroutine(fastmath=True, _nrt=False)  # fastmath lets the loop, with its sum, be vectorised
def _move_every_spill(
    mass: np.ndarray, has_mass: np.ndarray, source: int, target: int, share: float
) -> None:
    total_kept = 0.0
    for spill in range(mass.shape[1]):
        moved = share * mass[source, spill]
        mass[target, spill] += moved
        kept = mass[source, spill] - moved
        mass[source, spill] = kept if kept > _NEGLIGIBLE_MASS else 0.0
        total_kept += kept
    has_mass[source] = total_kept > _NEGLIGIBLE_MASS
    has_mass[target] = True


@subroutine(forceinline=True, _nrt=False)
def drain(cells: MassCells, link: int, end: int, wanted_m3: float, node: int) -> None:
    """Take water from one end of a link, or all that it has, and move its mass to a node."""
    while cells.n_parcels[link]:
        cell = _end_cell(cells, link, end)
        parcel_m3 = cells.volume_m3[cell]
        if wanted_m3 < parcel_m3 * _NEARLY_ALL:
            move_mass(cells, cell, node, wanted_m3 / parcel_m3)
            cells.volume_m3[cell] -= wanted_m3
            break

        move_mass(cells, cell, node, 1.0)
        wanted_m3 = max(0.0, wanted_m3 - parcel_m3)
        cells.n_parcels[link] -= 1
        if end == 0:
            cells.head[link] += 1


@subroutine(forceinline=True, _nrt=False)
def add_parcel(cells: MassCells, link: int, end: int, volume_m3: float) -> int:
    """Add a clean parcel at one end of a link, and return its cell."""
    if cells.n_parcels[link] == cells.capacity[link]:
        _merge_small_parcels(cells, link)

    cells.n_parcels[link] += 1
    if end == 0:
        cells.head[link] -= 1
    cell = _end_cell(cells, link, end)
    cells.volume_m3[cell] = volume_m3
    return cell


@subroutine(_nrt=False)
def rescale_parcels(cells: MassCells, link_m3: np.ndarray) -> None:
    """Scale the parcels of each link so that they add up to its volume in `link_m3`.

    They keep their mass, whatever water SWMM has lost or gained. So their concentrations change.
    """
    for link in range(len(link_m3)):
        held_m3 = link_volume_m3(cells, link)
        if held_m3 > 0:
            for position in range(cells.n_parcels[link]):
                cells.volume_m3[parcel_cell(cells, link, position)] *= link_m3[link] / held_m3
        elif link_m3[link] > 0:
            add_parcel(cells, link, 0, link_m3[link])


@subroutine(_nrt=False)
def _merge_small_parcels(cells: MassCells, link: int) -> None:
    """Make room in a full ring, by merging neighbours up to the volume `max_m3`.

    Any two neighbours that remain are larger than that together, so about a third of the ring is
    freed, or more.
    """
    max_m3 = _MERGED_SIZE * link_volume_m3(cells, link) / cells.capacity[link]
    last_position = 0  # of the merged parcels, which overwrite the old ones from end 0
    for position in range(1, cells.n_parcels[link]):
        cell = parcel_cell(cells, link, position)
        parcel_m3 = cells.volume_m3[cell]

        merged = parcel_cell(cells, link, last_position)
        if cells.volume_m3[merged] + parcel_m3 > max_m3:  # so start another
            last_position += 1
            merged = parcel_cell(cells, link, last_position)
            cells.volume_m3[merged] = 0

        cells.volume_m3[merged] += parcel_m3
        if merged != cell:
            move_mass(cells, cell, merged, 1.0)
    cells.n_parcels[link] = last_position + 1
