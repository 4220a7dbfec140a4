"""Parcels of water that queue in pipes and tanks. EPANET calls them segments.

A parcel has a volume, but no concentration. It names a *slot* instead: the position, in the array
of a replay, at which its concentration will be found. Many parcels may share a slot, so slots are
reference-counted, and one that nothing refers to is used again.

A parcel is not updated as it reacts. Each queue keeps a running sum, `log_survival`, of the
logarithm of the share of contaminant that survives each slice. A parcel notes that sum on entry,
and what is left of its contaminant at any later time is

    survival = exp(log_survival now − log_survival on entry)

Functions that allocate nothing are compiled with `_nrt=False`. Numba would otherwise count
references to every array on each call, which takes longer than the work.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Int32s, Ints
from wqlab._core._jit import subroutine

CLEAN = 0  # the slot of the water that was there from the start. It always holds zero.
NO_PARCEL = -1

# Positions in `ParcelQueues.counters`. Compiled code cannot change a tuple's own fields.
_PARCELS_MADE = 0
_FIRST_FREE_PARCEL = 1
_SLOTS_MADE = 2
_N_FREE_SLOTS = 3


class ParcelQueues(NamedTuple):
    """Singly linked lists of parcels, each from its outlet back, and the slots that they name.

    There is a queue for each link, and then one for each node, which only a tank uses. Parcels
    that are free for reuse form one more list, through `behind`.
    """

    front: Ints  # [queue]: the parcel at the outlet, or NO_PARCEL
    back: Ints  # [queue]: the parcel at the inlet, or NO_PARCEL
    behind: Int32s  # [parcel]: the next one towards the inlet, or NO_PARCEL
    volume_m3: Floats  # [parcel]
    slot: Int32s  # [parcel]
    entry_log_survival: Floats  # [parcel]: its queue's `log_survival` when it entered
    references: Int32s  # [slot]: how many parcels and nodes name it
    free_slots: Int32s  # a stack
    counters: Ints

    @property
    def n_slots(self) -> int:
        """How many slots a replay needs."""
        return int(self.counters[_SLOTS_MADE])


def empty_queues(n_queues: int, max_parcels: int, max_slots: int) -> ParcelQueues:
    """Allocate the queues. The limits may be generous: memory that is never written is not used."""
    counters = np.zeros(4, np.int64)
    counters[_FIRST_FREE_PARCEL] = NO_PARCEL
    counters[_SLOTS_MADE] = 1  # which is CLEAN
    return ParcelQueues(
        front=np.full(n_queues, NO_PARCEL),
        back=np.full(n_queues, NO_PARCEL),
        behind=np.empty(max_parcels, np.int32),
        volume_m3=np.empty(max_parcels),
        slot=np.empty(max_parcels, np.int32),
        entry_log_survival=np.empty(max_parcels),
        references=np.zeros(max_slots, np.int32),
        free_slots=np.empty(max_slots, np.int32),
        counters=counters,
    )


@subroutine(_nrt=False)
def acquire_slot(parcels: ParcelQueues) -> int:
    """Return an unused slot, with one reference that the caller must release."""
    counters = parcels.counters
    if counters[_N_FREE_SLOTS]:
        counters[_N_FREE_SLOTS] -= 1
        slot = parcels.free_slots[counters[_N_FREE_SLOTS]]
    else:
        slot = counters[_SLOTS_MADE]
        counters[_SLOTS_MADE] += 1
    parcels.references[slot] = 1
    return slot


@subroutine(_nrt=False)
def release_slot(parcels: ParcelQueues, slot: int) -> None:
    """Drop one reference to a slot, and free the slot if that was the last."""
    parcels.references[slot] -= 1
    if slot != CLEAN and parcels.references[slot] == 0:
        parcels.free_slots[parcels.counters[_N_FREE_SLOTS]] = slot
        parcels.counters[_N_FREE_SLOTS] += 1


@subroutine(forceinline=True, _nrt=False)
def survival(parcels: ParcelQueues, parcel: int, log_survival: float) -> float:
    """Return the share of a parcel's contaminant that is left, given its queue's `log_survival`."""
    log_share = log_survival - parcels.entry_log_survival[parcel]
    return np.exp(log_share) if log_share else 1.0  # saves the exponential where nothing reacts


@subroutine(_nrt=False)
def _new_parcel(parcels: ParcelQueues, volume_m3: float, slot: int, log_survival: float) -> int:
    counters = parcels.counters
    parcel = counters[_FIRST_FREE_PARCEL]
    if parcel != NO_PARCEL:
        counters[_FIRST_FREE_PARCEL] = parcels.behind[parcel]
    else:
        parcel = counters[_PARCELS_MADE]
        counters[_PARCELS_MADE] += 1

    parcels.behind[parcel] = NO_PARCEL
    parcels.volume_m3[parcel] = volume_m3
    parcels.slot[parcel] = slot
    parcels.entry_log_survival[parcel] = log_survival
    parcels.references[slot] += 1
    return parcel


@subroutine(_nrt=False)
def push_back(
    parcels: ParcelQueues, queue: int, volume_m3: float, slot: int, log_survival: float
) -> None:
    """Add a parcel at a queue's inlet."""
    parcel = _new_parcel(parcels, volume_m3, slot, log_survival)
    if parcels.back[queue] != NO_PARCEL:
        parcels.behind[parcels.back[queue]] = parcel
    else:
        parcels.front[queue] = parcel
    parcels.back[queue] = parcel


@subroutine(_nrt=False)
def push_front(
    parcels: ParcelQueues, queue: int, volume_m3: float, slot: int, log_survival: float
) -> None:
    """Add a parcel at a queue's outlet, so that it is the first to leave."""
    parcel = _new_parcel(parcels, volume_m3, slot, log_survival)
    parcels.behind[parcel] = parcels.front[queue]
    parcels.front[queue] = parcel
    if parcels.back[queue] == NO_PARCEL:
        parcels.back[queue] = parcel


@subroutine(_nrt=False)
def pop_front(parcels: ParcelQueues, queue: int) -> None:
    """Remove the parcel at a queue's outlet, and keep it for reuse."""
    parcel = parcels.front[queue]
    release_slot(parcels, parcels.slot[parcel])
    parcels.front[queue] = parcels.behind[parcel]
    if parcels.front[queue] == NO_PARCEL:
        parcels.back[queue] = NO_PARCEL

    parcels.behind[parcel] = parcels.counters[_FIRST_FREE_PARCEL]
    parcels.counters[_FIRST_FREE_PARCEL] = parcel


@subroutine(_nrt=False)
def reverse(parcels: ParcelQueues, queue: int) -> None:
    """Swap a queue's inlet and outlet."""
    parcel = parcels.front[queue]
    parcels.front[queue] = parcels.back[queue]
    parcels.back[queue] = parcel

    previous = NO_PARCEL
    while parcel != NO_PARCEL:
        following = parcels.behind[parcel]
        parcels.behind[parcel] = previous
        previous = parcel
        parcel = following
