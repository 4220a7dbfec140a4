"""Mixes as they are written down. Each is: slot = sum of weight × term slot."""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Ints, Singles, UInt8s, UInt32s
from wqlab._core._jit import subroutine
from wqlab.simulators.epanet.parcels import CLEAN, Water, pop

OBSERVED, DOSED = (
    1,
    2,
)  # what a mix is used for. A source at a tank doses its outflow, not its contents.


class Mixes(NamedTuple):
    node: UInt32s  # these four are by mix
    role: UInt8s
    slot: UInt32s
    term_end: UInt32s
    term_slot: UInt32s
    weight: Singles
    counts: Ints  # of mixes, of terms, and of the terms that belong to a mix already

    @classmethod
    def with_room(cls, mixes: int, terms: int) -> "Mixes":
        """Memory that is never written is never used."""
        by_mix = (np.empty(mixes, kind) for kind in (np.uint32, np.uint8, np.uint32, np.uint32))
        return cls(
            *by_mix, np.empty(terms, np.uint32), np.empty(terms, np.float32), np.zeros(3, np.int64)
        )  # type: ignore[call-arg]

    def trimmed(self) -> "Mixes":
        sizes = [self.counts[0]] * 4 + [self.counts[1]] * 2 + [3]
        return Mixes._make(values[:size] for values, size in zip(self, sizes, strict=True))


@subroutine(_nrt=False)
def add_term(out: Mixes, slot: int, weight: float) -> None:
    out.term_slot[out.counts[1]], out.weight[out.counts[1]] = slot, weight
    out.counts[1] += slot != CLEAN


@subroutine(_nrt=False)
def add_mix(out: Mixes, node: int, role: int, slot: int, total: float) -> None:
    """Of the terms since the last, as shares of their `total`."""
    mix, term = out.counts[0], out.counts[1]
    for k in range(out.counts[2], term):
        out.weight[k] /= total
    out.node[mix], out.role[mix], out.slot[mix], out.term_end[mix] = node, role, slot, term
    out.counts[0], out.counts[2] = mix + 1, term


@subroutine(_nrt=False)
def pull(water: Water, out: Mixes, queue: int, wanted: float, decayed: float) -> float:
    """Take water from an outlet, with a term for each parcel. Returns how much there was."""
    got = 0.0
    while wanted > 0 and water.front[queue] >= 0:
        parcel = water.front[queue]
        part = min(wanted, water.volume[parcel])
        left = 1.0 if decayed == water.born[parcel] else np.exp(decayed - water.born[parcel])
        add_term(out, water.slot[parcel], part * left)
        got, wanted = got + part, wanted - part
        water.volume[parcel] -= part
        if water.volume[parcel] <= 0:
            pop(water, queue)
    return got
