"""Steady oxygen sag on a network: Streeter and Phelps (1925), with the terms of Camp (1963) and Dobbins (1964).

Along the travel time t, with carbonaceous BOD L, ammonia N (as nitrogen) and oxygen deficit D in mg/L,

    dL/dt = -(kd + ks) L + La                  decay, settling, distributed load
    dN/dt = -kn N                              nitrification
    dD/dt = kd L + 4.57 kn N - ka D + Db       reaeration; Db is benthic demand less photosynthesis

All are linear, so each discharger's effect can be followed on its own and added.
"""

import math
from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools2D, Floats, Floats2D, Floats3D, Ints, Ints2D
from wqlab._core._jit import kernel, subroutine

# Each rate is multiplied by its theta for every degree above 20 °C.
THETA_DECAY, THETA_REAERATION, THETA_SETTLING, THETA_BENTHIC, THETA_PHOTOSYNTHESIS = (
    1.047,
    1.024,
    1.024,
    1.065,
    1.066,
)
THETA_NITRIFICATION = 1.083
OXYGEN_PER_NITROGEN = 4.57
BOD, AMMONIA, DEFICIT = range(3)
_FLAT = 1e-11  # mg/L a day: rounding, where the deficit has levelled off
# Counting references to their arrays would cost these functions more than their own work does.
_inner = subroutine(forceinline=True, _nrt=False)


class Waters(NamedTuple):
    """A river in each of several scenarios. A stretch comes after all that feed it, and every node starts one."""

    start: Ints  # [stretch]: nodes
    end: Ints  # -1 for none
    rates: Floats3D  # [scenario, stretch, (days, kd, ks, kn, ka, La, Db)]
    share: Floats2D  # [scenario, stretch]: its part of the water at its end
    past_weir: Floats2D  # [scenario, stretch]: the share of the deficit that is left below its end
    joining: Floats3D  # [scenario, node, (BOD, AMMONIA, DEFICIT)]: what other water adds to the mixture there
    outfall: Ints  # [discharger]: its node
    untreated: Floats3D  # [scenario, (BOD, AMMONIA), discharger]: what it would add


def saturation_mg_l(temperature_c: np.ndarray, elevation_m: float = 0.0) -> np.ndarray:
    """Fresh water (Benson and Krause 1984), scaled by the pressure of the standard atmosphere.

    >>> saturation_mg_l(np.array([0.0, 20.0, 30.0])).round(2).tolist()
    [14.62, 9.09, 7.56]
    """
    inverse = 1 / (temperature_c + 273.15)
    at_sea_level = np.exp(
        np.polyval([-8.621949e11, 1.2438e10, -6.642308e7, 1.575701e5, -139.34411], inverse)
    )
    return at_sea_level * (1 - 2.25577e-5 * elevation_m) ** 5.25588


def reaeration_per_day(velocity_m_s: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
    """O'Connor and Dobbins (1958), at 20 °C."""
    return 3.93 * np.sqrt(velocity_m_s) / depth_m**1.5


def past_weir(fall_m: np.ndarray, aeration: np.ndarray, temperature_c: np.ndarray) -> np.ndarray:
    """The deficit below a weir over that above it (Butts and Evans 1983). No fall counts for more than 4.5 m."""
    fall = np.minimum(fall_m, 4.5)
    return 1 / (1 + 0.38 * aeration * fall * (1 - 0.11 * fall) * (1 + 0.046 * temperature_c))


@kernel(nogil=True, error_model="numpy")
def read(waters: Waters, left: Floats2D, stretch: Ints2D, fraction: Floats2D) -> np.ndarray:
    """[scenario, place, (BOD, AMMONIA, DEFICIT)], when the shares `left` of the loads are discharged.

    A place is a `fraction` of the way down a `stretch`. Both are [scenario, place].
    """
    found = np.empty((len(stretch), stretch.shape[1], 3))
    for s in range(len(stretch)):
        nodes = _at_nodes(waters, s, left)
        for j in range(stretch.shape[1]):
            rates = waters.rates[s, stretch[s, j]]
            bod, ammonia, deficit = _after(
                rates, rates[0] * fraction[s, j], nodes[waters.start[stretch[s, j]]]
            )
            found[s, j, BOD], found[s, j, AMMONIA], found[s, j, DEFICIT] = bod, ammonia, deficit
    return found


@kernel
def effects(
    waters: Waters, stretch: Ints2D, fraction: Floats2D, is_ammonia: Bools2D, kinds: int
) -> np.ndarray:
    """[scenario, place, (BOD, AMMONIA), discharger]: what each whole load adds to the deficit, or to the ammonia.

    With one of `kinds`, ammonia is left out.
    """
    sources = len(waters.outfall)
    found = np.zeros((len(stretch), stretch.shape[1], kinds, sources))
    own = np.empty(
        (waters.joining.shape[1], 4, sources)
    )  # each load, and then the deficit that each has made
    for s in range(len(stretch)):
        own.fill(0.0)
        for i in range(sources):
            for p in range(2):
                own[waters.outfall[i], p, i] = waters.untreated[s, p, i]
        for k in range(len(waters.start)):
            a, b, share = waters.start[k], waters.end[k], waters.share[s, k]
            survives, takes, remains, _, _ = _transfer(waters.rates[s, k], waters.rates[s, k, 0])
            for p in range(kinds * (b >= 0)):
                for i in range(sources):
                    deficit = takes[p] * own[a, p, i] + remains * own[a, 2 + p, i]
                    own[b, p, i] += share * survives[p] * own[a, p, i]
                    own[b, 2 + p, i] += share * waters.past_weir[s, k] * deficit
        for j in range(stretch.shape[1]):
            a, rates = waters.start[stretch[s, j]], waters.rates[s, stretch[s, j]]
            survives, takes, remains, _, _ = _transfer(rates, rates[0] * fraction[s, j])
            for i in range(sources):
                if not is_ammonia[s, j]:
                    for p in range(kinds):
                        found[s, j, p, i] = takes[p] * own[a, p, i] + remains * own[a, 2 + p, i]
                elif kinds > AMMONIA:
                    found[s, j, AMMONIA, i] = survives[AMMONIA] * own[a, AMMONIA, i]
    return found


@kernel(nogil=True, error_model="numpy")
def worst(
    waters: Waters, left: Floats2D, most_deficit: Floats2D, most_ammonia: Floats
) -> np.ndarray:
    """Where each scenario comes nearest to a limit, or is furthest past one: the margin, the stretch, the fraction,
    and 1 if it is ammonia. `most_deficit` is [scenario, stretch], and `most_ammonia` is by stretch.
    """
    found = np.full((len(most_deficit), 4), np.inf)
    for s in range(len(most_deficit)):
        nodes = _at_nodes(waters, s, left)
        for k in range(len(waters.start)):
            rates, top = waters.rates[s, k], nodes[waters.start[k]]
            deficit, day = _deepest(rates, top)
            margin, by_ammonia = (
                most_deficit[s, k] - deficit,
                most_ammonia[k] - top[AMMONIA],
            )  # which only falls
            if min(margin, by_ammonia) < found[s, 0]:
                found[s, 0], found[s, 1], found[s, 3] = (
                    min(margin, by_ammonia),
                    k,
                    by_ammonia < margin,
                )
                found[s, 2] = day / rates[0] if day > 0 and margin <= by_ammonia else 0.0
    return found


@subroutine
def _at_nodes(waters: Waters, s: int, left: np.ndarray) -> np.ndarray:
    nodes = waters.joining[s].copy()
    for i in range(len(waters.outfall)):
        for p in range(2):
            nodes[waters.outfall[i], p] += left[p, i] * waters.untreated[s, p, i]
    for k in range(len(waters.start)):
        end, share = waters.end[k], waters.share[s, k]
        if end >= 0:
            bod, ammonia, deficit = _after(
                waters.rates[s, k], waters.rates[s, k, 0], nodes[waters.start[k]]
            )
            nodes[end, BOD] += share * bod
            nodes[end, AMMONIA] += share * ammonia
            nodes[end, DEFICIT] += share * waters.past_weir[s, k] * deficit
    return nodes


@_inner
def _transfer(
    rates: np.ndarray, days: float
) -> tuple[tuple[float, float], tuple[float, float], float, float, float]:
    """The exact solution: the shares of BOD and of ammonia that survive, the deficit that each makes, the share of the
    deficit that remains, and the BOD and the deficit that the stretch adds of itself.
    """
    if days == 0:
        return (1.0, 1.0), (0.0, 0.0), 1.0, 0.0, 0.0
    kd, kr, kn, ka, load, demand = (
        rates[1],
        rates[1] + rates[2],
        rates[3],
        rates[4],
        rates[5],
        rates[6],
    )
    bod, remains, ammonia, by_ammonia = math.exp(-kr * days), math.exp(-ka * days), 1.0, 0.0
    between = max(bod, remains) * _spent(
        abs(ka - kr), days
    )  # (bod - remains) / (ka - kr), even where they are equal
    if kn > 0:
        ammonia = math.exp(-kn * days)
        by_ammonia = OXYGEN_PER_NITROGEN * kn * max(ammonia, remains) * _spent(abs(ka - kn), days)
    if load == 0 and demand == 0:
        return (bod, ammonia), (kd * between, by_ammonia), remains, 0.0, 0.0
    aerated = _spent(ka, days)
    added = demand * aerated + kd * load / kr * (aerated - between)
    return (bod, ammonia), (kd * between, by_ammonia), remains, load * _spent(kr, days), added


@_inner
def _spent(rate: float, days: float) -> float:
    return -math.expm1(-rate * days) / rate if rate > 0 else days


@_inner
def _after(rates: np.ndarray, days: float, top: np.ndarray) -> tuple[float, float, float]:
    survives, takes, remains, bod, deficit = _transfer(rates, days)
    deficit += takes[BOD] * top[BOD] + takes[AMMONIA] * top[AMMONIA] + remains * top[DEFICIT]
    return bod + survives[BOD] * top[BOD], survives[AMMONIA] * top[AMMONIA], deficit


@_inner
def _deepening(rates: np.ndarray, days: float, top: np.ndarray) -> tuple[float, bool]:
    bod, ammonia, deficit = _after(rates, days, top)
    return deficit, rates[1] * bod + OXYGEN_PER_NITROGEN * rates[3] * ammonia + rates[6] - rates[
        4
    ] * deficit > _FLAT


@_inner
def _deepest(rates: np.ndarray, top: np.ndarray) -> tuple[float, float]:
    """The greatest deficit on a stretch, and its day.

    The deficit turns at most once while the demand for oxygen falls, and once while it rises. The demand is a sum of
    two exponentials, so it turns at most once itself, and the stretch is cut there.
    """
    kr, kn, turn = rates[1] + rates[2], rates[3], 0.0
    rising, falling = (
        rates[1] * (rates[5] - kr * top[BOD]),
        OXYGEN_PER_NITROGEN * kn**2 * top[AMMONIA],
    )
    if rising > 0 and falling > 0 and kn != kr:
        turn = min(max(math.log(falling / rising) / (kn - kr), 0.0), rates[0])
    deepest, day = top[DEFICIT], 0.0
    for early, late in ((0.0, turn), (turn, rates[0])):
        deficit, goes_on = _deepening(rates, late, top)
        if early < late and not goes_on and _deepening(rates, early, top)[1]:
            for _ in range(30):
                middle = (early + late) / 2
                deficit, goes_on = _deepening(rates, middle, top)
                early, late = (middle, late) if goes_on else (early, middle)
        if deficit > deepest:
            deepest, day = deficit, late
    return deepest, day
