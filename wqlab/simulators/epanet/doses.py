"""What people drink, and what it does to them, in the form that the engines use."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Singles, Singles2D
from wqlab.simulators.epanet.history import EventSettings, HydraulicHistory

SHIFT = 14  # leaves nine bits of a dose's mantissa, so a cell of the table spans 0.2 % at most
_RANGE_MG = (1e-24, 1e12)  # beyond which the response no longer changes


class Doses(NamedTuple):
    """With no people, there is no health model."""

    people: Singles  # by node
    litres: Singles2D  # [step, node], that one of them drinks
    response: Singles  # the share affected, by the leading bits of a dose in mg
    level_mg: float

    @classmethod
    def of(cls, study: EventSettings, history: HydraulicHistory) -> "Doses":
        """People drink in step with their node's demand, or evenly where it has none."""
        if (health := study.health) is None:
            return cls(
                np.zeros(0, np.float32), np.zeros((0, 0), np.float32), np.zeros(0, np.float32), 0.0
            )
        people = np.where(
            np.isnan(health.people),
            history.mean_demand_m3_s * 86_400_000 / health.litres_used_per_day,
            health.people,
        )
        usual_m3 = (history.mean_demand_m3_s * study.demand_factors * study.step_s).astype(
            np.float32
        )
        pace = np.where(usual_m3 > 0, history.consumed_m3 / np.where(usual_m3 > 0, usual_m3, 1), 1)
        litres = pace * ((people > 0) * health.litres_drunk_per_day * study.step_s / 86_400).astype(
            np.float32
        )
        return cls(
            people.astype(np.float32), litres, _table(health.response), float(health.dose_level_mg)
        )


@lru_cache(maxsize=4)
def _table(response: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    first, last = np.array(_RANGE_MG, np.float32).view(np.int32) >> SHIFT
    middles = ((np.arange(first, last, dtype=np.int32) << SHIFT) + (1 << SHIFT - 1)).view(
        np.float32
    )
    shares = response(middles.astype(float)).astype(np.float32)
    return np.concatenate(
        [np.zeros(first, np.float32), shares, np.full((1 << 32 - SHIFT) - last, shares[-1])]
    )
