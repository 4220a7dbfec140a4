"""The steady dissolved-oxygen sag on a river network.

These are the equations of Streeter and Phelps (1925), with the terms of Camp (1963) and Dobbins
(1964), and with nitrification. Along the travel time t, in days,

    dL/dt = −(kd + ks) L + La
    dN/dt = −kn N
    dD/dt = kd L + 4.57 kn N − ka D + Db

    L, N, D    carbonaceous BOD, ammonia as nitrogen, and the oxygen deficit, in mg/L
    kd, ks     the rates of decay and of settling of BOD, per day
    kn, ka     the rates of nitrification and of reaeration, per day
    La         a distributed load of BOD, in mg/L a day
    Db         benthic demand less photosynthesis, in mg/L a day

The rates are constant along a segment, so the solution is exact: see `_transfer`. Waters mix
completely at the nodes. All of this is linear, so each discharger's effect can be followed on its
own, and the effects added.

The empirical formulas for saturation, reaeration and weirs come first. They are plain NumPy. The
kernels after them are given finished rates, and do not know which formulas made them.
"""

import math
from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools2D, Floats, Floats2D, Floats3D, Ints, Ints2D
from wqlab._core._jit import kernel, subroutine

# Temperature coefficients θ, by which k(T) = k(20 °C) θ^(T − 20).
REFERENCE_TEMPERATURE_C = 20
THETA_DECAY = 1.047
THETA_SETTLING = 1.024
THETA_NITRIFICATION = 1.083
THETA_REAERATION = 1.024
THETA_BENTHIC = 1.065
THETA_PHOTOSYNTHESIS = 1.066

OXYGEN_PER_NITROGEN = 4.57  # grams of oxygen that oxidise a gram of ammonia nitrogen to nitrate

# The last axis of an array of concentrations. The first two are the pollutants.
BOD, AMMONIA, DEFICIT = range(3)
POLLUTANT_COUNT = 2
CONSTITUENT_COUNT = 3

# The first axis of `OxygenInputs.rates`: a segment's travel time, and kd, ks, kn, ka, La and Db.
RATE_COUNT = 7
TRAVEL_DAYS, DECAY, SETTLING, NITRIFICATION, REAERATION, BOD_LOAD, NET_DEMAND = range(RATE_COUNT)

# The columns that `critical_points` returns.
MARGIN, SEGMENT, FRACTION, IS_AMMONIA = range(4)

# ln(saturation in mg/L) as a polynomial in 1 / (temperature in kelvin), highest power first.
_BENSON_KRAUSE = [-8.621949e11, 1.2438e10, -6.642308e7, 1.575701e5, -139.34411]
_MAX_WEIR_FALL_M = 4.5  # Butts and Evans's formula peaks near here, and then falls
_LEVEL_MG_L_DAY = 1e-11  # a slower rise of the deficit is rounding, where it has levelled off
_BISECTIONS = 30  # these place a critical point to a billionth of its segment

# Counting references to their arrays would cost these functions more than their work does.
_inlined = subroutine(forceinline=True, _nrt=False)


def saturation_mg_l(temperature_c: np.ndarray, elevation_m: float = 0.0) -> np.ndarray:
    """Return the oxygen saturation of fresh water, by Benson and Krause (1984).

    It is scaled by the pressure of the standard atmosphere at the elevation.

    >>> saturation_mg_l(np.array([0.0, 20.0, 30.0])).round(2).tolist()
    [14.62, 9.09, 7.56]
    """
    inverse_kelvin = 1 / (temperature_c + 273.15)
    at_sea_level_mg_l = np.exp(np.polyval(_BENSON_KRAUSE, inverse_kelvin))
    pressure_atm = (1 - 2.25577e-5 * elevation_m) ** 5.25588
    return at_sea_level_mg_l * pressure_atm


def reaeration_per_day(velocity_m_s: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
    """Return the reaeration rate at 20 °C, by O'Connor and Dobbins (1958): ka = 3.93 U^0.5 / H^1.5.

    Another formula belongs here, together with its counterpart of `reaeration_flow_exponent`.
    The only caller of the two is `wqlab/allocation/_model/rates.py`.
    """
    return 3.93 * np.sqrt(velocity_m_s) / depth_m**1.5


def reaeration_flow_exponent(
    velocity_exponent: np.ndarray, depth_exponent: np.ndarray
) -> np.ndarray:
    """Return the power of the flow by which `reaeration_per_day` varies.

    With the hydraulic geometry U ∝ Q^a and H ∝ Q^b, that formula gives ka ∝ Q^(0.5 a − 1.5 b).
    """
    return 0.5 * velocity_exponent - 1.5 * depth_exponent


def weir_deficit_ratio(
    fall_m: np.ndarray, aeration: np.ndarray, temperature_c: np.ndarray
) -> np.ndarray:
    """Return the deficit below a weir over that above it, by Butts and Evans (1983).

    `aeration` is the product of their two coefficients, for the water's quality and for the weir.
    """
    fall_m = np.minimum(fall_m, _MAX_WEIR_FALL_M)
    return 1 / (1 + 0.38 * aeration * fall_m * (1 - 0.11 * fall_m) * (1 + 0.046 * temperature_c))


class OxygenInputs(NamedTuple):
    """A network of segments, with its rates and loads in each of several scenarios.

    A segment comes after all that feed it, and every node starts one. Each load is given as the
    concentration that it adds to the mixed water at its node.
    """

    start: Ints  # [segment]: the node at its top
    end: Ints  # [segment]: the node at its bottom, or -1 for none
    rates: Floats3D  # [TRAVEL_DAYS to NET_DEMAND, scenario, segment]
    mixing_share: Floats2D  # [scenario, segment]: its share of the water at its end node
    weir_ratio: Floats2D  # [scenario, segment]: the share of its deficit that passes its end
    background_mg_l: Floats3D  # [scenario, node, constituent]: all but the dischargers' pollutants
    outfall: Ints  # [discharger]: its node
    untreated_mg_l: Floats3D  # [scenario, pollutant, discharger]: its load with no treatment


@kernel(nogil=True, error_model="numpy")
def concentrations(
    inputs: OxygenInputs, discharged: Floats2D, segment: Ints2D, fraction: Floats2D
) -> np.ndarray:
    """Return BOD, ammonia and the deficit in mg/L, as [scenario, place, constituent].

    `discharged` [pollutant, discharger] is the share of each untreated load that reaches the
    river. A place is a `fraction` of the way down a `segment`, and both are [scenario, place].
    The nodes are solved first, and each place from the node above it. No argument is written.
    """
    scenario_count, place_count = segment.shape
    at_places = np.empty((scenario_count, place_count, CONSTITUENT_COUNT))

    for s in range(scenario_count):
        at_nodes = _node_concentrations(inputs, s, discharged)
        for j in range(place_count):
            rates = inputs.rates[:, s, segment[s, j]]
            top = at_nodes[inputs.start[segment[s, j]]]
            bod, ammonia, deficit = _after_travel(rates, rates[TRAVEL_DAYS] * fraction[s, j], top)
            at_places[s, j, BOD] = bod
            at_places[s, j, AMMONIA] = ammonia
            at_places[s, j, DEFICIT] = deficit
    return at_places


@kernel
def impact_coefficients(
    inputs: OxygenInputs,
    segment: Ints2D,
    fraction: Floats2D,
    is_ammonia: Bools2D,
    pollutant_count: int,
) -> np.ndarray:
    """Return what each untreated load adds, in mg/L, as [scenario, place, pollutant, discharger].

    That is to the deficit, or to the ammonia at a place that `is_ammonia`. The three arrays of
    places are [scenario, place]. With a `pollutant_count` of 1, only BOD is followed. Each load is
    routed alone through clean water, as superposition allows. No argument is written.
    """
    scenario_count, place_count = segment.shape
    node_count = inputs.background_mg_l.shape[1]
    discharger_count = len(inputs.outfall)
    impact = np.zeros((scenario_count, place_count, pollutant_count, discharger_count))
    loads = np.empty((node_count, pollutant_count, discharger_count))
    deficits = np.empty(loads.shape)

    for s in range(scenario_count):
        _route_each_load(inputs, s, pollutant_count, loads, deficits)
        for j in range(place_count):
            top = inputs.start[segment[s, j]]
            rates = inputs.rates[:, s, segment[s, j]]
            transfer = _transfer(rates, rates[TRAVEL_DAYS] * fraction[s, j])
            if not is_ammonia[s, j]:
                for p in range(pollutant_count):
                    deficit_per_load = transfer.deficit_per_load[p]
                    for i in range(discharger_count):
                        exerted = deficit_per_load * loads[top, p, i]
                        impact[s, j, p, i] = exerted + transfer.deficit_left * deficits[top, p, i]
            elif pollutant_count > AMMONIA:
                for i in range(discharger_count):
                    impact[s, j, AMMONIA, i] = transfer.load_left[AMMONIA] * loads[top, AMMONIA, i]
    return impact


@kernel(nogil=True, error_model="numpy")
def critical_points(
    inputs: OxygenInputs, discharged: Floats2D, max_deficit: Floats2D, max_ammonia: Floats
) -> np.ndarray:
    """Find where each scenario comes nearest to a limit, or goes furthest past one.

    The limits are in mg/L: `max_deficit` is [scenario, segment], and `max_ammonia` is [segment].
    `discharged` is as for `concentrations`. Every segment's peak is found from the exact solution,
    with no grid. No argument is written.

    Returns a row for each scenario: the `MARGIN` in mg/L, which is negative past the limit, the
    `SEGMENT` and `FRACTION` of the place, and in `IS_AMMONIA` a 1 if the limit is ammonia's.
    """
    critical = np.full((len(max_deficit), IS_AMMONIA + 1), np.inf)

    for s in range(len(max_deficit)):
        at_nodes = _node_concentrations(inputs, s, discharged)
        for k in range(len(inputs.start)):
            rates = inputs.rates[:, s, k]
            top = at_nodes[inputs.start[k]]
            deficit, critical_days = _critical_deficit(rates, top)
            oxygen_margin = max_deficit[s, k] - deficit
            ammonia_margin = max_ammonia[k] - top[AMMONIA]  # ammonia only falls along a segment

            margin = min(oxygen_margin, ammonia_margin)
            if margin < critical[s, MARGIN]:
                is_below_top = critical_days > 0 and oxygen_margin <= ammonia_margin
                critical[s, MARGIN] = margin
                critical[s, SEGMENT] = k
                critical[s, FRACTION] = critical_days / rates[TRAVEL_DAYS] if is_below_top else 0.0
                critical[s, IS_AMMONIA] = ammonia_margin < oxygen_margin
    return critical


@subroutine
def _node_concentrations(inputs: OxygenInputs, s: int, discharged: np.ndarray) -> np.ndarray:
    """Return the mixed water in scenario `s`, as [node, constituent] in mg/L.

    Segments are taken in order, so a node is complete before any segment leaves it.
    """
    at_nodes = inputs.background_mg_l[s].copy()
    for i in range(len(inputs.outfall)):
        for p in range(POLLUTANT_COUNT):
            at_nodes[inputs.outfall[i], p] += discharged[p, i] * inputs.untreated_mg_l[s, p, i]

    for k in range(len(inputs.start)):
        end = inputs.end[k]
        if end >= 0:
            top = at_nodes[inputs.start[k]]
            days = inputs.rates[TRAVEL_DAYS, s, k]
            bod, ammonia, deficit = _after_travel(inputs.rates[:, s, k], days, top)

            share = inputs.mixing_share[s, k]
            at_nodes[end, BOD] += share * bod
            at_nodes[end, AMMONIA] += share * ammonia
            at_nodes[end, DEFICIT] += share * inputs.weir_ratio[s, k] * deficit
    return at_nodes


@_inlined
def _route_each_load(
    inputs: OxygenInputs, s: int, pollutant_count: int, loads: np.ndarray, deficits: np.ndarray
) -> None:
    """Write what is left of each untreated load at each node, and the deficit that it has caused.

    `loads` and `deficits` are [node, pollutant, discharger], in mg/L, for scenario `s`.
    """
    loads.fill(0.0)
    deficits.fill(0.0)
    for i in range(len(inputs.outfall)):
        for p in range(pollutant_count):
            loads[inputs.outfall[i], p, i] = inputs.untreated_mg_l[s, p, i]

    for k in range(len(inputs.start)):
        top = inputs.start[k]
        end = inputs.end[k]
        if end < 0:
            continue

        share = inputs.mixing_share[s, k]
        deficit_share = share * inputs.weir_ratio[s, k]
        transfer = _transfer(inputs.rates[:, s, k], inputs.rates[TRAVEL_DAYS, s, k])
        for p in range(pollutant_count):
            load_share = share * transfer.load_left[p]
            deficit_per_load = transfer.deficit_per_load[p]
            for i in range(len(inputs.outfall)):
                load = loads[top, p, i]
                deficit = deficit_per_load * load + transfer.deficit_left * deficits[top, p, i]
                loads[end, p, i] += load_share * load
                deficits[end, p, i] += deficit_share * deficit


class _Transfer(NamedTuple):
    """The linear map from the water at a segment's top to the water some days later."""

    load_left: tuple[float, float]  # [pollutant]: the share that is still there
    deficit_per_load: tuple[float, float]  # [pollutant]: the deficit caused by each mg/L at the top
    deficit_left: float  # the share of the deficit at the top that is still there
    added_bod_mg_l: float  # by La
    added_deficit_mg_l: float  # by La and Db


@_inlined
def _transfer(rates: np.ndarray, days: float) -> _Transfer:
    """Solve the equations exactly for a travel time t, given one segment's `rates`.

    With kr = kd + ks,  I(k) = (1 − e^(−k t)) / k  and  S(k) = (e^(−k t) − e^(−ka t)) / (ka − k),

        L = L₀ e^(−kr t) + La I(kr)
        N = N₀ e^(−kn t)
        D = D₀ e^(−ka t) + kd L₀ S(kr) + 4.57 kn N₀ S(kn) + Db I(ka) + kd La / kr (I(ka) − S(kr))

    S(k) is computed as max(e^(−k t), e^(−ka t)) I(|ka − k|), which holds even where ka = k.
    """
    if days == 0:
        return _Transfer((1.0, 1.0), (0.0, 0.0), 1.0, 0.0, 0.0)

    kd = rates[DECAY]
    kr = rates[DECAY] + rates[SETTLING]
    kn = rates[NITRIFICATION]
    ka = rates[REAERATION]

    bod_left = math.exp(-kr * days)
    deficit_left = math.exp(-ka * days)
    bod_sag = max(bod_left, deficit_left) * _decay_integral(abs(ka - kr), days)

    ammonia_left = 1.0
    deficit_per_ammonia = 0.0
    if kn > 0:
        ammonia_left = math.exp(-kn * days)
        demand = OXYGEN_PER_NITROGEN * kn * max(ammonia_left, deficit_left)
        deficit_per_ammonia = demand * _decay_integral(abs(ka - kn), days)

    added_bod = 0.0
    added_deficit = 0.0
    if rates[BOD_LOAD] != 0 or rates[NET_DEMAND] != 0:
        aeration_integral = _decay_integral(ka, days)
        by_bod_load = kd * rates[BOD_LOAD] / kr * (aeration_integral - bod_sag)
        added_deficit = rates[NET_DEMAND] * aeration_integral + by_bod_load
        added_bod = rates[BOD_LOAD] * _decay_integral(kr, days)

    load_left = (bod_left, ammonia_left)
    deficit_per_load = (kd * bod_sag, deficit_per_ammonia)
    return _Transfer(load_left, deficit_per_load, deficit_left, added_bod, added_deficit)


@_inlined
def _decay_integral(rate: float, days: float) -> float:
    """Return I(k) = (1 − e^(−k t)) / k, which tends to t as k tends to 0."""
    return -math.expm1(-rate * days) / rate if rate > 0 else days


@_inlined
def _after_travel(rates: np.ndarray, days: float, top: np.ndarray) -> tuple[float, float, float]:
    """Return BOD, ammonia and the deficit, some days below a segment's `top` [constituent]."""
    transfer = _transfer(rates, days)
    bod = transfer.added_bod_mg_l + transfer.load_left[BOD] * top[BOD]
    ammonia = transfer.load_left[AMMONIA] * top[AMMONIA]

    by_bod = transfer.deficit_per_load[BOD] * top[BOD]
    by_ammonia = transfer.deficit_per_load[AMMONIA] * top[AMMONIA]
    from_top = by_bod + by_ammonia + transfer.deficit_left * top[DEFICIT]
    return bod, ammonia, transfer.added_deficit_mg_l + from_top


@_inlined
def _deficit_and_trend(rates: np.ndarray, days: float, top: np.ndarray) -> tuple[float, bool]:
    """Return the deficit some days below a segment's top, and whether it is still rising there."""
    bod, ammonia, deficit = _after_travel(rates, days, top)
    nitrogenous_demand = OXYGEN_PER_NITROGEN * rates[NITRIFICATION] * ammonia
    demand = rates[DECAY] * bod + nitrogenous_demand + rates[NET_DEMAND]
    return deficit, demand - rates[REAERATION] * deficit > _LEVEL_MG_L_DAY


@_inlined
def _days_to_turn_of_demand(rates: np.ndarray, top: np.ndarray) -> float:
    """Return when the oxygen demand kd L + 4.57 kn N turns, within the segment. It is 0 if never.

    It can turn only where a distributed load makes BOD rise while ammonia falls. Its slope is then
    A e^(−kr t) − B e^(−kn t), which is zero at t = ln(B / A) / (kn − kr).
    """
    kr = rates[DECAY] + rates[SETTLING]
    kn = rates[NITRIFICATION]
    rise_by_bod = rates[DECAY] * (rates[BOD_LOAD] - kr * top[BOD])  # A
    fall_by_ammonia = OXYGEN_PER_NITROGEN * kn**2 * top[AMMONIA]  # B

    if rise_by_bod > 0 and fall_by_ammonia > 0 and kn != kr:
        days = math.log(fall_by_ammonia / rise_by_bod) / (kn - kr)
        return min(max(days, 0.0), rates[TRAVEL_DAYS])
    return 0.0


@_inlined
def _critical_deficit(rates: np.ndarray, top: np.ndarray) -> tuple[float, float]:
    """Return the greatest deficit on a segment, and the days of travel to it.

    The deficit turns at most once while the demand for oxygen falls, and once while it rises. So
    the segment is cut where the demand turns, and a peak in either part is found by bisection.
    """
    turn_days = _days_to_turn_of_demand(rates, top)
    critical_deficit = top[DEFICIT]
    critical_days = 0.0

    for early, late in ((0.0, turn_days), (turn_days, rates[TRAVEL_DAYS])):
        deficit, rises_at_end = _deficit_and_trend(rates, late, top)
        if early < late and not rises_at_end:
            _, rises_at_start = _deficit_and_trend(rates, early, top)
            if rises_at_start:
                deficit, late = _bisect_for_peak(rates, top, early, late)

        if deficit > critical_deficit:
            critical_deficit = deficit
            critical_days = late
    return critical_deficit, critical_days


@_inlined
def _bisect_for_peak(
    rates: np.ndarray, top: np.ndarray, early: float, late: float
) -> tuple[float, float]:
    """Return the peak deficit and its time, given that it rises at `early` and not at `late`."""
    deficit = 0.0
    for _ in range(_BISECTIONS):
        middle = (early + late) / 2
        deficit, is_rising = _deficit_and_trend(rates, middle, top)
        if is_rising:
            early = middle
        else:
            late = middle
    return deficit, late
