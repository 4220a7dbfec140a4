"""The paper's two methods: the rule of thumb of Eqs. 1 and 2, and Nelder-Mead with the penalties of Eq. 25."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab._io import labelled
from wqlab.dilution._inputs.case import Case, freeze
from wqlab.dilution._inputs.schedule import (
    Release,
    Schedule,
    from_vector,
    volume_of,
    within_volumes,
)
from wqlab.dilution._model.goal import Goal
from wqlab.dilution._model.routing import model_of, passage_h, travel_h
from wqlab.optimizers import nelder_mead as simplex

_PENALTY_PER_DAMAGE = (
    1e7 / 1.5e6
)  # Eq. 25's weight follows the unit of money; on the paper's case it is 1e7


def heuristic(case: Case, *, threshold_mg_l: float = 0.01, margin_h: float = 5) -> Schedule:
    """Open every gate fully while the undiluted plume passes its confluence, with a margin each side.

        open = first time above the threshold - travel time - margin        (Eq. 1)
        close = last time above the threshold - travel time + margin        (Eq. 2)

    The paper prints neither its threshold nor its margin.
    """
    case = freeze(case)
    threshold = _checks.number("threshold_mg_l", threshold_mg_l, above=0)
    margin = _checks.number("margin_h", margin_h, minimum=0)
    releases = []
    for name, times, lag in zip(
        case.dams, passage_h(model_of(case), threshold), travel_h(case, model_of(case)), strict=True
    ):
        if times:
            opens, closes = np.clip(
                [times[0] - lag - margin, times[1] - lag + margin], case.decision_h, case.horizon_h
            )
            releases.append(Release(name, float(opens), float(closes)))
    return within_volumes(case, tuple(releases))


@carries_warnings
def nelder_mead(
    cost: Callable[[np.ndarray], float],
    start: Sequence[float] | np.ndarray,
    *,
    simplex_step: Any = 0.1,
    evaluations: int = 600,
    penalty: float = 1e7,
    earliest: float = 0.0,
) -> pd.DataFrame:
    """Minimise any `cost` of the paper's vector, so that another simulator can stand in for wqlab's.

    The vector holds open, close and opening for each reservoir, all from 0 to 1, with open ≥ `earliest` and
    close ≥ open. `cost` sees only such vectors. A vertex outside them costs as much as its repair, plus `penalty`
    times its squared violations (Eq. 25). Returns a row for each evaluation: `move`, `x` (repaired), `cost`, `penalty`.
    The simplex's best vertex is the row in which those two add up to the least.

    >>> history = nelder_mead(lambda x: abs(x - [0.2, 0.5, 1]).sum(), [0.1, 0.9, 0.5])
    >>> history.x[(history.cost + history.penalty).idxmin()].round(2).tolist()
    [0.2, 0.5, 1.0]
    """
    x0 = np.array(_checks.numbers("start", start))
    if len(x0) % 3:
        raise InputError(
            f"start needs open, close and opening for each reservoir, but has {len(x0)} numbers."
        )
    steps = labelled.per_label(
        "simplex_step", simplex_step, [str(i + 1) for i in range(len(x0))], "variable"
    )
    penalty = _checks.number("penalty", penalty, minimum=0)
    lower = np.tile([earliest, earliest, 0], len(x0) // 3)
    rows = []

    def penalised(x: np.ndarray) -> float:
        repaired = np.clip(x, lower, 1)
        violation = ((x - repaired) ** 2).sum() + (np.maximum(0, x[::3] - x[1::3]) ** 2).sum()
        repaired[1::3] = np.maximum(repaired[1::3], repaired[::3])
        rows.append(
            (repaired, _checks.number("The cost", cost(repaired.copy())), penalty * violation)
        )
        return rows[-1][1] + rows[-1][2]

    moves = [
        move
        for move, _, _ in simplex.nelder_mead(
            penalised, x0, steps, _checks.count("evaluations", evaluations)
        )
    ]
    table = pd.DataFrame(
        rows, pd.RangeIndex(1, len(rows) + 1, name="evaluation"), ["x", "cost", "penalty"]
    )
    return table.assign(move=moves)[["move", "x", "cost", "penalty"]]


def simplex_trace(
    case: Case, goal: Goal, start: Any, simplex_step: Any, evaluations: int
) -> pd.DataFrame:
    earliest = case.decision_h / case.horizon_h
    if start is None:
        guess = {
            r.reservoir: (r.open_h / case.horizon_h, r.close_h / case.horizon_h, 1)
            for r in heuristic(case)
        }
        start = np.ravel([guess.get(name, (earliest, earliest, 1)) for name in case.dams])
    model, measured, ceiling = model_of(case), [], np.full(len(goal.stations), np.inf)
    floor = np.where(np.isin(goal.stations, goal.binding(case).stations), 0, np.inf)

    def cost(x: np.ndarray) -> float:
        schedule = within_volumes(case, from_vector(case, x))
        mg_l, _ = model.pollutographs(model.releases(case, schedule), floor, ceiling)
        volume, peak = volume_of(case, schedule), mg_l.max()
        measured.append((volume, peak))
        return float(volume * case.water_price_per_m3 + case.damage(peak))

    penalty = _PENALTY_PER_DAMAGE * (case.max_damage or case.water_price_per_m3)
    options = {
        "simplex_step": simplex_step,
        "evaluations": evaluations,
        "penalty": penalty,
        "earliest": earliest,
    }
    trace = nelder_mead(cost, start, **options)
    volume, peak = np.transpose(measured)
    return trace.assign(
        water_cost=volume * case.water_price_per_m3, damage_cost=case.damage(peak), peak_mg_l=peak
    )
