"""Cells of water, each with the mass of every spill in it: nodes, accounts, and the parcels that queue in conduits.

Mass only ever moves from one cell to another, so it is conserved. Unlike a pressure pipe, a conduit can fill or drain
at both ends at once, so its queue is a ring that is open at both.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools, Floats, Floats2D, Ints
from wqlab._core._jit import subroutine

DISCHARGED, LOST, DECAYED = ACCOUNTS = (-1, -2, -3)  # the last cells
_NOTHING = 1e-22  # of a spill


class Water(NamedTuple):
    """The nodes are the first cells."""

    volume: Floats
    mass: Floats2D  # [cell, spill], as a share of the spill
    has_mass: Bools  # clean cells are skipped
    first_cell: Ints  # these four are by link
    room: Ints  # a power of 2
    head: Ints
    queued: Ints


def clean_water(nodes: int, link_m3: np.ndarray, room: np.ndarray, spills: int) -> Water:
    first_cell, cells = nodes + np.cumsum(room) - room, nodes + room.sum() + len(ACCOUNTS)
    count = room // 2 * (link_m3 > 0)
    volume = np.concatenate(
        [np.zeros(nodes), np.repeat(link_m3 / (room // 2), room), np.zeros(len(ACCOUNTS))]
    )
    return Water(
        volume, np.zeros((cells, spills)), np.zeros(cells, bool), first_cell, room, 0 * room, count
    )


@subroutine(forceinline=True, _nrt=False)
def parcel(water: Water, link: int, place: int) -> int:
    """The cell at a place in the queue, counted from end 0."""
    return water.first_cell[link] + ((water.head[link] + place) & (water.room[link] - 1))


@subroutine(fastmath=True, _nrt=False)
def move(mass: np.ndarray, has_mass: np.ndarray, source: int, target: int, share: float) -> None:
    left = 0.0
    for spill in range(mass.shape[1]):
        moved = share * mass[source, spill]
        mass[target, spill] += moved
        kept = mass[source, spill] - moved
        mass[source, spill] = kept if kept > _NOTHING else 0.0
        left += kept
    has_mass[source], has_mass[target] = left > _NOTHING, True


@subroutine(forceinline=True, _nrt=False)
def pour(water: Water, source: int, target: int, share: float) -> None:
    if water.has_mass[source]:
        move(water.mass, water.has_mass, source, target, share)


@subroutine(forceinline=True, _nrt=False)
def take(water: Water, link: int, end: int, wanted: float, node: int) -> None:
    while water.queued[link]:
        cell = parcel(water, link, end * (water.queued[link] - 1))
        if wanted < water.volume[cell] * (1 - 1e-9):
            pour(water, cell, node, wanted / water.volume[cell])
            water.volume[cell] -= wanted
            break
        pour(water, cell, node, 1.0)
        wanted = max(0.0, wanted - water.volume[cell])
        water.head[link] += 1 - end
        water.queued[link] -= 1


@subroutine(forceinline=True, _nrt=False)
def push(water: Water, link: int, end: int, volume: float) -> int:
    """A new, clean parcel."""
    if water.queued[link] == water.room[link]:
        _merge_small_parcels(water, link)
    water.head[link] -= 1 - end
    water.queued[link] += 1
    cell = parcel(water, link, end * (water.queued[link] - 1))
    water.volume[cell] = volume
    return cell


@subroutine(forceinline=True, _nrt=False)
def held_m3(water: Water, link: int) -> float:
    total = 0.0
    for place in range(water.queued[link]):
        total += water.volume[parcel(water, link, place)]
    return total


@subroutine(_nrt=False)
def fit(water: Water, link_m3: np.ndarray) -> None:
    """Stretch the parcels to each link's volume. They keep their mass, whatever water SWMM has lost or gained."""
    for link in range(len(link_m3)):
        held = held_m3(water, link)
        if held > 0:
            for place in range(water.queued[link]):
                water.volume[parcel(water, link, place)] *= link_m3[link] / held
        elif link_m3[link] > 0:
            push(water, link, 0, link_m3[link])


@subroutine(_nrt=False)
def _merge_small_parcels(water: Water, link: int) -> None:
    """Frees a third of the ring at least, since no two neighbours are left that are smaller than `largest` together."""
    largest, kept = 3 * held_m3(water, link) / water.room[link], 0
    for place in range(1, water.queued[link]):
        cell, last = parcel(water, link, place), parcel(water, link, kept)
        volume = water.volume[cell]
        if water.volume[last] + volume > largest:
            kept += 1
            last = parcel(water, link, kept)
            water.volume[last] = 0
        water.volume[last] += volume
        if last != cell:
            pour(water, cell, last, 1.0)
    water.queued[link] = kept + 1
