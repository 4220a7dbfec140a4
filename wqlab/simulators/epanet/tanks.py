"""EPANET's tanks that are not completely mixed, as terms of a record.

A tank's layers are parcels in a queue of their own, like a pipe's. Its two compartments are a queue of one parcel, and
the slot of the tank itself.
"""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from wqlab._core._arrays import Floats, Ints
from wqlab._core._jit import subroutine
from wqlab.simulators.epanet.mixes import Mixes, add_mix, add_term, pull
from wqlab.simulators.epanet.parcels import Water, new_slot, pop, push, push_front, release

MIXED, TWO_COMPARTMENTS, FIFO, LIFO = EN.EN_MIX1, EN.EN_MIX2, EN.EN_FIFO, EN.EN_LIFO


class Tanks(NamedTuple):
    """By node."""

    model: Ints
    start_m3: Floats
    full_m3: Floats
    mixing_m3: Floats  # the most that the first of two compartments holds
    rate_per_s: Floats


@subroutine(_nrt=False)
def layered(
    water: Water,
    out: Mixes,
    queue: int,
    is_fifo: bool,
    inflow: int,
    arrived: float,
    left: float,
    decayed: float,
) -> float:
    """Adds the terms of what leaves, or of the layer at the outlet, and returns their volume."""
    total = 0.0
    if is_fifo:
        if arrived > 0:
            push(water, queue, arrived, inflow, decayed)
        total = pull(water, out, queue, left, decayed)
    elif arrived > left:
        push_front(water, queue, arrived - left, inflow, decayed)
    elif arrived < left:
        add_term(out, inflow, arrived)
        total = arrived + pull(water, out, queue, left - arrived, decayed)
    if total == 0 and water.front[queue] >= 0:
        add_term(
            out, water.slot[water.front[queue]], np.exp(decayed - water.born[water.front[queue]])
        )
        total = 1.0
    return total


@subroutine(_nrt=False)
def compartments(
    water: Water,
    out: Mixes,
    tanks: Tanks,
    node: int,
    queue: int,
    own: int,
    inflow: int,
    held: float,
    arrived: float,
    gained: float,
    decayed: float,
    surviving: float,
) -> float:
    """Adds the terms of the first compartment, whose slot was `own`, and returns their volume.

    It fills first and empties last. What it cannot hold passes into the second.
    """
    first, parcel = min(held, tanks.mixing_m3[node]), water.front[queue]
    second, still, kept = held - first, water.slot[parcel], np.exp(decayed - water.born[parcel])
    passed = max(0.0, first + gained - tanks.mixing_m3[node])
    if passed > 0 and first + arrived > 0:
        share = passed / (second + passed)
        add_term(out, still, (1 - share) * kept)
        add_term(out, own, share * surviving * first / (first + arrived))
        add_term(out, inflow, share * arrived / (first + arrived))
        pop(water, queue)
        slot = new_slot(water)
        add_mix(out, node, 0, slot, 1.0)
        push(water, queue, 1.0, slot, decayed)
        release(water, slot)
    returned, first = min(second, max(0.0, -gained)), first if first + arrived > 0 else 1.0
    add_term(out, own, first * surviving)
    add_term(out, inflow, arrived)
    if returned > 0:
        add_term(out, still, returned * kept)
    return first + arrived + returned
