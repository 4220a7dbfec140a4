"""The paper's two methods: a rule of thumb, and the Nelder-Mead simplex with a penalty.

The rule (Ciolofan et al., 2018, Eqs. 1 and 2) opens every gate fully while the plume passes. The
simplex works on the paper's normalised vector x, and minimises (Eq. 25)

    f(x) = old value + p (Σ (x − clip(x))² + Σ max(0, open − close)²)

Here clip(x) is x within its bounds, and p is the penalty's weight. A vector that keeps the bounds
has its own cost as its old value. For one that does not, the paper can be read in two ways:

    "repair"      the cost of clip(x), with each closing time moved up to its opening time
    "previous"    f of the vertex that was evaluated just before, with any penalty of its own
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import ValuesLike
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
from wqlab.dilution._model.objective import DilutionObjective
from wqlab.dilution._model.routing import StoppingLevels, mesh_of, model_of
from wqlab.dilution._model.scenarios import best_estimate
from wqlab.dilution._model.timing import confluence_passages, wave_travel_h
from wqlab.optimizers import nelder_mead as simplex

# The paper's vector has three numbers for each reservoir: open, close and opening.
_OPEN_TIMES = slice(0, None, 3)
_CLOSE_TIMES = slice(1, None, 3)

# The paper does not print p. Ours is 1e7 on its case, and follows the unit of money.
_PENALTY_PER_MAX_DAMAGE = 1e7 / 1.5e6


class _Vertex(NamedTuple):
    """One evaluation by the simplex. The fields are columns of the table that it returns."""

    x: np.ndarray  # repaired
    cost: float
    penalty: float

    @property
    def value(self) -> float:
        """What the simplex minimises."""
        return self.cost + self.penalty


def heuristic(case: Case, *, threshold_mg_l: float = 0.01, margin_h: float = 5) -> Schedule:
    """Open every gate fully while the undiluted plume passes its confluence.

    This is the paper's rule of thumb. The travel time is that of the release's wave, from the dam
    to the confluence::

        open  = first time above the threshold − travel time − margin      (Eq. 1)
        close = last time above the threshold − travel time + margin       (Eq. 2)

    The paper prints neither its threshold nor its margin.

    Parameters
    ----------
    case : Case
        The river, its reservoirs and stations, and the spill.
    threshold_mg_l : float, default 0.01
        The concentration, in mg/L, above which the plume counts as passing.
    margin_h : float, default 5
        The hours by which each gate opens early and closes late.

    Returns
    -------
    tuple of Release
        A release for each gate whose confluence goes above the threshold. None begins before the
        decision, or lasts beyond the run or its reservoir's usable volume.

    Examples
    --------
    >>> from wqlab import data_path, dilution
    >>> case = dilution.read_case(data_path("dilution/jijia"))
    >>> for release in dilution.heuristic(case):
    ...     print(release.reservoir, round(release.open_h), round(release.close_h))
    Drăcșani 53 70
    Hălceni 94 114
    """
    case = freeze(case)
    threshold_mg_l = _checks.number("threshold_mg_l", threshold_mg_l, above=0)
    margin_h = _checks.number("margin_h", margin_h, minimum=0)
    model = model_of(case)
    passages = confluence_passages(model, threshold_mg_l)
    travel_times_h = wave_travel_h(case, model)

    releases = []
    for name, passage, travel_h in zip(case.dams, passages, travel_times_h, strict=True):
        if passage is None:
            continue
        hours = [passage.start_h - travel_h - margin_h, passage.end_h - travel_h + margin_h]
        open_h, close_h = np.clip(hours, case.decision_h, case.horizon_h)
        releases.append(Release(name, float(open_h), float(close_h)))
    return within_volumes(case, tuple(releases))


@carries_warnings
def nelder_mead(
    cost: Callable[[np.ndarray], float],
    start: Sequence[float] | np.ndarray,
    *,
    simplex_step: ValuesLike = 0.1,
    evaluations: int = 600,
    penalty: float = 1e7,
    earliest: float = 0.0,
    out_of_bounds: str = "repair",
) -> pd.DataFrame:
    """Minimise any cost of the paper's vector by Nelder-Mead, so that any simulator can be used.

    The vector holds an opening time, a closing time and an opening for each reservoir. All are from
    0 to 1, with `earliest` ≤ open ≤ close. A vertex that breaks these bounds is given an "old
    value", plus `penalty` times the sum of its squared violations (Eq. 25).

    Parameters
    ----------
    cost : callable
        Takes a vector, which is always within the bounds, and returns a number.
    start : sequence of float
        The first vertex.
    simplex_step : ValuesLike, default 0.1
        The size of the first simplex: one step for every variable, or one for each. In a mapping,
        the variables are numbered from 1.
    evaluations : int, default 600
        The greatest number of vertices to evaluate. Each calls `cost` at most once.
    penalty : float, default 1e7
        The weight of the squared violations, in the unit of the cost.
    earliest : float, default 0.0
        The lower bound on the times.
    out_of_bounds : {"repair", "previous"}, default "repair"
        How to read the old value of Eq. 25.

        - "repair": it is the cost of the vertex, once that is moved within the bounds.
        - "previous": it is the value of the vertex that was evaluated just before, penalty
          included, and `cost` is not called. This tells the simplex less, and it may stall. A
          `start` that breaks the bounds is still repaired.

    Returns
    -------
    pandas.DataFrame
        A row for each evaluation, numbered from 1. It has the simplex's `move`, the repaired vector
        `x`, its `cost` and the vertex's `penalty`. The best vertex has the least sum of those two.
        Where "previous" stands in for a call of `cost`, the column `cost` has that old value.

    Examples
    --------
    >>> from wqlab import dilution
    >>> history = dilution.nelder_mead(lambda x: abs(x - [0.2, 0.5, 1]).sum(), [0.1, 0.9, 0.5])
    >>> best = (history.cost + history.penalty).idxmin()
    >>> print(history.x[best].round(2).tolist())
    [0.2, 0.5, 1.0]
    """
    x0 = np.array(_checks.numbers("start", start))
    if len(x0) % 3:
        raise InputError(
            f"start needs open, close and opening for each reservoir, but has {len(x0)} numbers."
        )
    variables = [str(i + 1) for i in range(len(x0))]
    steps = labelled.per_label("simplex_step", simplex_step, variables, "variable")
    penalty = _checks.number("penalty", penalty, minimum=0)
    evaluations = _checks.count("evaluations", evaluations)
    _checks.choice("out_of_bounds", out_of_bounds, ("repair", "previous"))

    lower_bounds = np.tile([earliest, earliest, 0], len(x0) // 3)
    vertices: list[_Vertex] = []

    def penalised_cost(x: np.ndarray) -> float:
        repaired = np.clip(x, lower_bounds, 1)
        out_of_order = np.maximum(0, x[_OPEN_TIMES] - x[_CLOSE_TIMES])
        violation = ((x - repaired) ** 2).sum() + (out_of_order**2).sum()
        repaired[_CLOSE_TIMES] = np.maximum(repaired[_CLOSE_TIMES], repaired[_OPEN_TIMES])

        if out_of_bounds == "previous" and violation > 0 and vertices:
            old_value = vertices[-1].value
        else:
            old_value = _checks.number("The cost", cost(repaired.copy()))

        vertex = _Vertex(repaired, old_value, penalty * violation)
        vertices.append(vertex)
        return vertex.value

    history = simplex.nelder_mead(penalised_cost, x0, steps, evaluations)
    table = pd.DataFrame(vertices, index=pd.RangeIndex(1, len(vertices) + 1, name="evaluation"))
    table.insert(0, "move", [move for move, _, _ in history])
    return table


def simplex_trace(
    case: Case,
    objective: DilutionObjective,
    start: Sequence[float] | np.ndarray | None,
    simplex_step: ValuesLike,
    evaluations: int,
    out_of_bounds: str,
) -> pd.DataFrame:
    """Run `nelder_mead` on a case's cost (Eq. 17). Its table also gets that cost's parts.

    They are NaN at a vertex that was given the previous value, and so was never simulated.
    """
    earliest = case.decision_h / case.horizon_h
    if start is None:
        start = _heuristic_vector(case, earliest)

    # Follow only the stations that may have the highest peak, and only until that peak.
    stations = objective.binding(case).stations
    model = mesh_of(case).trimmed_to(stations).model(case, best_estimate(case))
    levels = StoppingLevels(
        floor_mg_l=np.zeros(len(stations)), ceiling_mg_l=np.full(len(stations), np.inf)
    )
    simulated = {}  # the cost of water and the peak, by vector

    def total_cost(x: np.ndarray) -> float:
        schedule = within_volumes(case, from_vector(case, x))
        peak_mg_l = model.pollutographs(model.release_flows(case, schedule), levels).mg_l.max()
        water_cost = float(volume_of(case, schedule) * case.water_price_per_m3)
        simulated[tuple(x)] = (water_cost, peak_mg_l)
        return float(water_cost + case.damage(peak_mg_l))

    trace = nelder_mead(
        total_cost,
        start,
        simplex_step=simplex_step,
        evaluations=evaluations,
        penalty=_PENALTY_PER_MAX_DAMAGE * (case.max_damage or case.water_price_per_m3),
        earliest=earliest,
        out_of_bounds=out_of_bounds,
    )

    parts = np.array([simulated.get(tuple(x), (np.nan, np.nan)) for x in trace.x])
    if out_of_bounds == "previous":
        # Such a vertex may have the same repair as one that was simulated.
        parts[(trace.penalty > 0) & (trace.index > 1)] = np.nan
    water_costs, peaks_mg_l = parts.T
    return trace.assign(
        water_cost=water_costs, damage_cost=case.damage(peaks_mg_l), peak_mg_l=peaks_mg_l
    )


def _heuristic_vector(case: Case, earliest: float) -> np.ndarray:
    """Return the rule of thumb as a vector. A gate that it leaves shut is open for no time."""
    gates = dict.fromkeys(case.dams, (earliest, earliest, 1))
    for release in heuristic(case):
        opens = release.open_h / case.horizon_h
        closes = release.close_h / case.horizon_h
        gates[release.reservoir] = (opens, closes, 1)
    return np.ravel(list(gates.values()))
