"""What people drink, and their response to a dose, as arrays for the engines.

People drink in proportion to their node's demand. In a step of length Δt, each of them drinks

    litres = (litres drunk per day) Δt × (volume that the node draws) / (its mean demand × Δt)

and the last factor is 1 at a node with no demand.

The dose-response curve is too slow to evaluate at every node and step, so it is tabulated. The
index of a dose is the leading bits of its single-precision number: the exponent, and the start of
the mantissa. That spaces the table nearly evenly in log(dose), and needs no logarithm.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Singles, Singles2D
from wqlab.simulators.epanet.events import LITRES_PER_M3, EventSettings
from wqlab.simulators.epanet.history import HydraulicHistory
from wqlab.simulators.epanet.reactions import SECONDS_PER_DAY

# This leaves 9 of the mantissa's 23 bits, so one entry of the table spans 0.2 % at most.
DROPPED_BITS = 14
_TABLE_SIZE = 1 << (32 - DROPPED_BITS)
_DOSE_RANGE_MG = (1e-24, 1e12)  # the response is taken as zero below it, and constant above it


class Consumers(NamedTuple):
    """The people of a network. Without a health model, the arrays are empty."""

    people: Singles  # [node]
    litres_drunk: Singles2D  # [step, node], by each of them
    response_table: Singles  # the share of them affected, by the leading bits of a dose in mg
    dose_level_mg: float


def build_consumers(settings: EventSettings, history: HydraulicHistory) -> Consumers:
    """Work out how many people each node has, and what they drink in each step."""
    health = settings.health
    if health is None:
        return Consumers(
            people=np.zeros(0, np.float32),
            litres_drunk=np.zeros((0, 0), np.float32),
            response_table=np.zeros(0, np.float32),
            dose_level_mg=0.0,
        )

    demand_l_day = history.mean_demand_m3_s * (SECONDS_PER_DAY * LITRES_PER_M3)
    people_by_demand = demand_l_day / health.litres_used_per_day
    people = np.where(np.isnan(health.people), people_by_demand, health.people)

    mean_demand_m3_s = history.mean_demand_m3_s * settings.demand_factors
    mean_m3 = (mean_demand_m3_s * settings.step_s).astype(np.float32)
    has_demand = mean_m3 > 0
    relative_demand = np.where(
        has_demand, history.consumed_m3 / np.where(has_demand, mean_m3, 1), 1
    )

    litres_per_step = health.litres_drunk_per_day * settings.step_s / SECONDS_PER_DAY
    mean_litres = np.where(people > 0, litres_per_step, 0).astype(np.float32)
    return Consumers(
        people=people.astype(np.float32),
        litres_drunk=relative_demand * mean_litres,
        response_table=_tabulate(health.response),
        dose_level_mg=float(health.dose_level_mg),
    )


@lru_cache(maxsize=4)
def _tabulate(response: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Evaluate the response at the middle of the doses that share each index."""
    first, last = np.array(_DOSE_RANGE_MG, np.float32).view(np.int32) >> DROPPED_BITS
    lowest_bits = np.arange(first, last, dtype=np.int32) << DROPPED_BITS
    middle_bits = lowest_bits + (1 << (DROPPED_BITS - 1))
    middle_mg = middle_bits.view(np.float32).astype(float)

    in_range = response(middle_mg).astype(np.float32)
    below_range = np.zeros(first, np.float32)
    above_range = np.full(_TABLE_SIZE - last, in_range[-1])
    return np.concatenate([below_range, in_range, above_range])
