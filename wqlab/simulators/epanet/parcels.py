"""Parcels of water that queue in pipes, each naming the slot that will hold its concentration.

Functions that allocate nothing are compiled with `_nrt=False`. Numba would otherwise count references to every array
on each call, which takes longer than the work.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Int32s, Ints
from wqlab._core._jit import subroutine
from wqlab.simulators.epanet.layout import STAGNANT_M3_S

CLEAN = 0  # the slot of the water that was there from the start


class Water(NamedTuple):
    """Each link's parcels as a list from its outlet back, and the slots that they name."""

    front: Ints
    back: Ints
    behind: Int32s  # these four are by parcel
    volume: Floats
    slot: Int32s
    born: Floats  # the link's logarithm of decay so far, when the parcel entered
    users: Int32s  # by slot
    spare_slots: Int32s
    counts: Ints  # parcels made, the first spare parcel, slots made, spare slots


def empty_queues(queues: int, parcels: int, slots: int) -> Water:
    """With room for this many parcels and slots. Memory that is never written is never used."""
    return Water(
        front=np.full(queues, -1),
        back=np.full(queues, -1),
        behind=np.empty(parcels, np.int32),
        volume=np.empty(parcels),
        slot=np.empty(parcels, np.int32),
        born=np.empty(parcels),
        users=np.zeros(slots, np.int32),
        spare_slots=np.empty(slots, np.int32),
        counts=np.array([0, -1, 1, 0]),
    )


@subroutine(_nrt=False)
def new_slot(water: Water) -> int:
    if water.counts[3]:
        water.counts[3] -= 1
        slot = water.spare_slots[water.counts[3]]
    else:
        slot = water.counts[2]
        water.counts[2] += 1
    water.users[slot] = 1
    return slot


@subroutine(_nrt=False)
def release(water: Water, slot: int) -> None:
    water.users[slot] -= 1
    if slot != CLEAN and water.users[slot] == 0:
        water.spare_slots[water.counts[3]] = slot
        water.counts[3] += 1


@subroutine(_nrt=False)
def _new_parcel(water: Water, volume: float, slot: int, decayed: float) -> int:
    parcel = water.counts[1]
    if parcel >= 0:
        water.counts[1] = water.behind[parcel]
    else:
        parcel = water.counts[0]
        water.counts[0] += 1
    water.behind[parcel], water.volume[parcel], water.slot[parcel], water.born[parcel] = (
        -1,
        volume,
        slot,
        decayed,
    )
    water.users[slot] += 1
    return parcel


@subroutine(_nrt=False)
def push(water: Water, link: int, volume: float, slot: int, decayed: float) -> None:
    parcel = _new_parcel(water, volume, slot, decayed)
    if water.back[link] >= 0:
        water.behind[water.back[link]] = parcel
    else:
        water.front[link] = parcel
    water.back[link] = parcel


@subroutine(_nrt=False)
def push_front(water: Water, link: int, volume: float, slot: int, decayed: float) -> None:
    parcel = _new_parcel(water, volume, slot, decayed)
    water.behind[parcel], water.front[link] = water.front[link], parcel
    if water.back[link] < 0:
        water.back[link] = parcel


@subroutine(_nrt=False)
def pop(water: Water, link: int) -> None:
    parcel = water.front[link]
    release(water, water.slot[parcel])
    water.front[link] = water.behind[parcel]
    if water.front[link] < 0:
        water.back[link] = -1
    water.behind[parcel], water.counts[1] = water.counts[1], parcel


@subroutine(_nrt=False)
def turn(water: Water, heading: np.ndarray, flow: np.ndarray) -> bool:
    """Take on a new period's directions. Returns whether any changed."""
    changed = False
    for link in range(len(flow)):
        new = int(np.sign(flow[link])) if abs(flow[link]) >= STAGNANT_M3_S else 0
        if new * heading[link] < 0:
            parcel, ahead = water.front[link], -1
            water.front[link], water.back[link] = water.back[link], parcel
            while parcel >= 0:
                following = water.behind[parcel]
                water.behind[parcel], ahead, parcel = ahead, parcel, following
        changed |= new != heading[link]
        heading[link] = new
    return changed
