"""Mixing equations, as `record` writes them and `replay` evaluates them.

Each equation gives the concentration in one slot as a weighted sum of those in other slots:

    c[slot] = Σₖ weight[k] c[term_slot[k]]

The terms k of all equations lie end to end, like the rows of a compressed sparse row matrix.
To write an equation, call `add_term` for each water that goes into the mixture, with its volume
as the weight, and then `finish_equation`, which divides the weights by the total volume.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Ints, Singles, UInt8s, UInt32s
from wqlab._core._jit import subroutine
from wqlab.simulators.epanet.parcels import CLEAN, NO_PARCEL, ParcelQueues, pop_front, survival

# The bits of `MixingEquations.role`. A junction's equation has both. A tank has an equation for
# each, because a source at a tank doses its outflow and not its contents.
INTERMEDIATE = 0  # neither: only other equations use the result
OBSERVED = 1  # sensors and consumers at the node get this concentration
RECEIVES_SOURCE = 2  # an injection at the node is added to it

# Positions in `MixingEquations.counters`.
N_EQUATIONS = 0
_N_TERMS = 1
_N_FINISHED_TERMS = 2  # the later terms belong to the equation that is being written


class MixingEquations(NamedTuple):
    """Equations in the order of evaluation.

    The indices are unsigned, which spares Numba a test for negative ones.
    """

    node: UInt32s  # [equation]: where the waters mix
    role: UInt8s  # [equation]
    slot: UInt32s  # [equation]: where the result goes
    term_end: UInt32s  # [equation]: one past its last term, which is the next one's first
    term_slot: UInt32s  # [term]
    weight: Singles  # [term]
    counters: Ints

    def trimmed(self) -> "MixingEquations":
        """Return views of the parts that have been written."""
        n_equations = self.counters[N_EQUATIONS]
        n_terms = self.counters[_N_TERMS]
        return MixingEquations(
            node=self.node[:n_equations],
            role=self.role[:n_equations],
            slot=self.slot[:n_equations],
            term_end=self.term_end[:n_equations],
            term_slot=self.term_slot[:n_terms],
            weight=self.weight[:n_terms],
            counters=self.counters,
        )


def empty_equations(max_equations: int, max_terms: int) -> MixingEquations:
    """Allocate the arrays. The limits may be generous: memory that is never written is not used."""
    return MixingEquations(
        node=np.empty(max_equations, np.uint32),
        role=np.empty(max_equations, np.uint8),
        slot=np.empty(max_equations, np.uint32),
        term_end=np.empty(max_equations, np.uint32),
        term_slot=np.empty(max_terms, np.uint32),
        weight=np.empty(max_terms, np.float32),
        counters=np.zeros(3, np.int64),
    )


@subroutine(_nrt=False)
def add_term(equations: MixingEquations, slot: int, weight: float) -> None:
    """Add a term to the equation that is being written. Clean water needs none."""
    if slot != CLEAN:
        term = equations.counters[_N_TERMS]
        equations.term_slot[term] = slot
        equations.weight[term] = weight
        equations.counters[_N_TERMS] = term + 1


@subroutine(forceinline=True, _nrt=False)
def discard_terms(equations: MixingEquations) -> None:
    """Forget the terms of the equation that is being written."""
    equations.counters[_N_TERMS] = equations.counters[_N_FINISHED_TERMS]


@subroutine(_nrt=False)
def finish_equation(
    equations: MixingEquations, node: int, role: int, slot: int, total_weight: float
) -> None:
    """Make an equation of the terms since the last one, each divided by `total_weight`."""
    counters = equations.counters
    term_end = counters[_N_TERMS]
    for term in range(counters[_N_FINISHED_TERMS], term_end):
        equations.weight[term] /= total_weight
    counters[_N_FINISHED_TERMS] = term_end

    equation = counters[N_EQUATIONS]
    equations.node[equation] = node
    equations.role[equation] = role
    equations.slot[equation] = slot
    equations.term_end[equation] = term_end
    counters[N_EQUATIONS] = equation + 1


@subroutine(_nrt=False)
def withdraw(
    parcels: ParcelQueues,
    equations: MixingEquations,
    queue: int,
    wanted_m3: float,
    log_survival: float,
) -> float:
    """Take water from a queue's outlet, and add a term for each parcel that gives some.

    Returns the volume taken, which is less than `wanted_m3` if the queue runs empty.
    """
    taken_m3 = 0.0
    while wanted_m3 > 0 and parcels.front[queue] != NO_PARCEL:
        parcel = parcels.front[queue]
        part_m3 = min(wanted_m3, parcels.volume_m3[parcel])
        add_term(equations, parcels.slot[parcel], part_m3 * survival(parcels, parcel, log_survival))

        taken_m3 += part_m3
        wanted_m3 -= part_m3
        parcels.volume_m3[parcel] -= part_m3
        if parcels.volume_m3[parcel] <= 0:
            pop_front(parcels, queue)
    return taken_m3
