"""Each station's limit and costs, and the damage that a peak concentration does there."""

import numpy as np
import pandas as pd
from scipy.special import expit

# Assumed: if no `cost_per_h` is given, this long over the limit costs the station's `max_damage`.
_HOURS_TO_MAX_DAMAGE = 24


def sigmoid_damage(
    peak_mg_l: np.ndarray,
    max_damage: np.ndarray | float,
    max_damage_mg_l: np.ndarray | float,
    steepness: float,
) -> np.ndarray:
    """Return the damage of Eq. 15, which is half of `max_damage` at half of `max_damage_mg_l`."""
    return max_damage * expit(steepness * (2 * peak_mg_l / max_damage_mg_l - 1))


def fill_intakes(
    stations: pd.DataFrame,
    *,
    limit_mg_l: float,
    max_damage: float,
    max_damage_mg_l: float,
    cost_per_h: float | None,
) -> pd.DataFrame:
    """Return each station's limit and costs. The keywords are the case's, which fill the gaps."""
    columns = ["limit_mg_l", "max_damage", "max_damage_mg_l", "cost_per_h"]
    intakes = stations.set_index("station").reindex(columns=columns).astype(float)

    # A station that states a limit suffers half of its damage there.
    intakes = intakes.fillna({"max_damage_mg_l": 2 * intakes.limit_mg_l})
    intakes = intakes.fillna(
        {"limit_mg_l": limit_mg_l, "max_damage": max_damage, "max_damage_mg_l": max_damage_mg_l}
    )

    if cost_per_h is None:
        return intakes.fillna({"cost_per_h": intakes.max_damage / _HOURS_TO_MAX_DAMAGE})
    return intakes.fillna({"cost_per_h": cost_per_h})
