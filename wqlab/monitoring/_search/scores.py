"""Score a given design, and rank its stations."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab.monitoring._inputs.times import Times
from wqlab.monitoring._model.objective import Objective, build_objective


@carries_warnings
def evaluate(
    times: Times,
    sites: LabelsLike,
    *,
    weights: Any = None,
    penalty_min: float | None = None,
    regime_weights: Any = None,
    rule: str = "expected",
) -> pd.Series:
    """The `mean_time_min` and `probability` of one design. The options are those of `pareto_front`."""
    objective = build_objective(times, weights, regime_weights, rule, penalty_min)
    if not (design := _checks.positions("sites", sites, objective.sites, "site")):
        raise InputError("sites is empty. Name at least one station.")
    return score_table(objective, [design]).drop(columns="sites").iloc[0].rename(None)


@carries_warnings
def rank_stations(
    times: Times,
    sites: LabelsLike,
    *,
    further: int = 3,
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    weights: Any = None,
    penalty_min: float | None = None,
    regime_weights: Any = None,
    rule: str = "expected",
) -> pd.DataFrame:
    """A design's stations in the order in which to build them, and then `further` ones to add to it.

    Each is the one that then adds the most probability, and among those the fastest. With a penalty, it is the one that
    lowers the mean time most. The `fixed` ones come first. A row scores all the stations down to it.

    >>> times = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]}, index=["mill", "farm"])
    >>> rank_stations(times, ["mouth"]).mean_time_min.to_dict()
    {'mouth': 60.0, 'weir': 15.0}
    """
    objective = build_objective(times, weights, regime_weights, rule, penalty_min)
    built, free = _checks.fixed_and_excluded(fixed, excluded, objective.sites, "site")
    design = {*built, *_checks.positions("sites", sites, objective.sites, "site")}
    most = len(design) + _checks.count("further", further, minimum=0)
    while len(built) < most and (others := sorted(design - set(built) or set(free) - set(built))):
        probability, mean_time = objective.score_additions(built, others)
        built.append(others[np.lexsort((mean_time, -probability * (penalty_min is None)))[0]])
    if not built:
        raise InputError("sites is empty. Name at least one station, or ask for further ones.")
    scores = pd.concat([score_table(objective, [built[: k + 1]]) for k in range(len(built))])
    table = scores.assign(in_design=[site in design for site in built])[
        ["in_design", "probability", "mean_time_min"]
    ]
    return table.set_axis(pd.Index([objective.sites[site] for site in built], name="site"))


def score_table(objective: Objective, designs: Iterable[Iterable[int]]) -> pd.DataFrame:
    chosen = [sorted(design) for design in designs]
    if not chosen:
        return pd.DataFrame(columns=["sites", "mean_time_min", "probability"], dtype=float)
    probability, mean_time = objective.score(chosen)
    return pd.DataFrame(
        {
            "sites": [tuple(objective.sites[j] for j in design) for design in chosen],
            "mean_time_min": np.where(probability > 0, mean_time, objective.penalty_min or np.nan),
            "probability": probability,
        }
    )
