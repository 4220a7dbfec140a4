"""EPANET's four models of mixing in a tank, as terms of mixing equations.

In one slice, a tank that holds the volume V at the concentration c receives Vin at cin and gives
out Vout. The share s of its contaminant survives reactions. Its new concentration c' is:

Complete mixing, as in a continuously stirred tank reactor (CSTR)

    c' = (V s c + Vin cin) / (V + Vin)

Two compartments
    The mixing zone, of volume V₁, fills first and empties last. Its excess passes to the stagnant
    zone, at c₂, and the volume Vback returns from there while the tank drains. Each is a CSTR.

    c' = (V₁ s c + Vin cin + Vback s c₂) / (V₁ + Vin + Vback)

First in, first out (FIFO), and last in, first out (LIFO)
    Plug flow. The layers are parcels in the tank's own queue, and c' is the mean of what leaves.
"""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from wqlab._core._arrays import Floats, Ints
from wqlab._core._jit import subroutine
from wqlab.simulators.epanet.layout import NetworkLayout
from wqlab.simulators.epanet.mixing import (
    INTERMEDIATE,
    MixingEquations,
    add_term,
    finish_equation,
    withdraw,
)
from wqlab.simulators.epanet.parcels import (
    NO_PARCEL,
    ParcelQueues,
    acquire_slot,
    pop_front,
    push_back,
    push_front,
    release_slot,
    survival,
)

COMPLETE_MIXING = EN.EN_MIX1
_TWO_COMPARTMENTS = EN.EN_MIX2
_FIFO = EN.EN_FIFO


class Tanks(NamedTuple):
    """The tanks of a network. Every array is by node, and zero at a node that is no tank."""

    model: Ints  # EPANET's code for the mixing model
    initial_m3: Floats
    max_m3: Floats
    mixing_zone_m3: Floats  # the capacity of the first of two compartments
    rate_per_s: Floats  # of first-order reaction, negative for decay


class TankSlice(NamedTuple):
    """One tank during one slice."""

    node: int
    queue: int  # which holds its layers, or its stagnant zone as a single parcel
    slot: int  # of c, its concentration at the start of the slice
    stored_m3: float  # V, at the start
    inflow_m3: float  # Vin
    outflow_m3: float  # Vout
    is_full: bool  # at the end
    survival: float  # s
    log_survival: float  # of its queue


def read_tanks(api: EpanetAPI, layout: NetworkLayout, rate_per_s: np.ndarray) -> Tanks:
    """Read the tanks of the network that is open in `api`."""
    is_tank = layout.node_types == EN.EN_TANK
    m3_per_unit = layout.metres_per_unit**3

    def read(code: int) -> np.ndarray:
        return api.getnodevalues_numpy(code) * is_tank

    max_m3 = read(EN.EN_MAXVOLUME) * m3_per_unit
    return Tanks(
        model=read(EN.EN_MIXMODEL).astype(np.int64),
        initial_m3=read(EN.EN_INITVOLUME) * m3_per_unit,
        max_m3=max_m3,
        mixing_zone_m3=read(EN.EN_MIXFRACTION) * max_m3,
        rate_per_s=rate_per_s,
    )


@subroutine(_nrt=False)
def mix_tank(
    parcels: ParcelQueues, equations: MixingEquations, tanks: Tanks, tank: TankSlice
) -> float:
    """Write the terms of a tank's new concentration, and return their total weight.

    On entry, the equation that is being written has the terms of the tank's inflow.
    """
    model = tanks.model[tank.node]
    if model == COMPLETE_MIXING:
        # An empty tank with no inflow keeps its concentration, by a nominal weight of 1.
        stored_m3 = tank.stored_m3 if tank.stored_m3 + tank.inflow_m3 > 0 else 1.0
        add_term(equations, tank.slot, stored_m3 * tank.survival)
        return stored_m3 + tank.inflow_m3

    # The other models store or divide the inflow, so it needs a slot of its own.
    inflow_slot = acquire_slot(parcels)
    finish_equation(equations, tank.node, INTERMEDIATE, inflow_slot, tank.inflow_m3)
    if model == _TWO_COMPARTMENTS:
        capacity_m3 = tanks.mixing_zone_m3[tank.node]
        total_weight = _mix_two_compartments(parcels, equations, tank, inflow_slot, capacity_m3)
    else:
        total_weight = _move_layers(parcels, equations, tank, inflow_slot, model == _FIFO)
    release_slot(parcels, inflow_slot)
    return total_weight


@subroutine(_nrt=False)
def _mix_two_compartments(
    parcels: ParcelQueues,
    equations: MixingEquations,
    tank: TankSlice,
    inflow_slot: int,
    capacity_m3: float,
) -> float:
    """Update the stagnant zone. Then add the mixing zone's terms, and return their total weight."""
    mixing_m3 = min(tank.stored_m3, capacity_m3)
    mixed_m3 = mixing_m3 + tank.inflow_m3
    gain_m3 = tank.inflow_m3 - tank.outflow_m3

    stagnant_m3 = tank.stored_m3 - mixing_m3
    stagnant_parcel = parcels.front[tank.queue]
    stagnant_slot = parcels.slot[stagnant_parcel]
    stagnant_survival = survival(parcels, stagnant_parcel, tank.log_survival)

    excess_m3 = max(0.0, mixing_m3 + gain_m3 - capacity_m3)
    if excess_m3 > 0 and mixed_m3 > 0:
        # The excess is a mixture of the mixing zone and the inflow.
        share = excess_m3 / (stagnant_m3 + excess_m3)
        add_term(equations, stagnant_slot, (1 - share) * stagnant_survival)
        add_term(equations, tank.slot, share * tank.survival * mixing_m3 / mixed_m3)
        add_term(equations, inflow_slot, share * tank.inflow_m3 / mixed_m3)

        # The new parcel only carries the slot, so its volume is nominal.
        pop_front(parcels, tank.queue)
        new_slot = acquire_slot(parcels)
        finish_equation(equations, tank.node, INTERMEDIATE, new_slot, 1.0)
        push_back(parcels, tank.queue, 1.0, new_slot, tank.log_survival)
        release_slot(parcels, new_slot)

    if mixed_m3 <= 0:
        mixing_m3 = 1.0  # nominal, so that an empty tank keeps its concentration
    add_term(equations, tank.slot, mixing_m3 * tank.survival)
    add_term(equations, inflow_slot, tank.inflow_m3)

    returned_m3 = min(stagnant_m3, max(0.0, -gain_m3))
    if returned_m3 > 0:
        add_term(equations, stagnant_slot, returned_m3 * stagnant_survival)
    return mixing_m3 + tank.inflow_m3 + returned_m3


@subroutine(_nrt=False)
def _move_layers(
    parcels: ParcelQueues,
    equations: MixingEquations,
    tank: TankSlice,
    inflow_slot: int,
    is_fifo: bool,
) -> float:
    """Add the terms of what leaves a FIFO or LIFO tank, and return their total weight."""
    queue = tank.queue
    gain_m3 = tank.inflow_m3 - tank.outflow_m3

    leaving_m3 = 0.0
    if is_fifo:
        if tank.inflow_m3 > 0:
            push_back(parcels, queue, tank.inflow_m3, inflow_slot, tank.log_survival)
        overflows = tank.is_full and gain_m3 > 0
        wanted_m3 = tank.inflow_m3 if overflows else tank.outflow_m3
        leaving_m3 = withdraw(parcels, equations, queue, wanted_m3, tank.log_survival)
    elif gain_m3 > 0:  # a LIFO tank stacks its net inflow at the outlet
        push_front(parcels, queue, gain_m3, inflow_slot, tank.log_survival)
    elif gain_m3 < 0:  # or passes its inflow on, with the newest layers
        add_term(equations, inflow_slot, tank.inflow_m3)
        layers_m3 = withdraw(parcels, equations, queue, -gain_m3, tank.log_survival)
        leaving_m3 = tank.inflow_m3 + layers_m3

    # If no layer leaves, the tank has the concentration of the one at its outlet.
    outlet = parcels.front[queue]
    if leaving_m3 == 0 and outlet != NO_PARCEL:
        add_term(equations, parcels.slot[outlet], survival(parcels, outlet, tank.log_survival))
        return 1.0
    return leaving_m3
