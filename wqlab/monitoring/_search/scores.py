"""Score a given design, and rank its stations."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, ValuesLike
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab.monitoring._inputs.times import DetectionTimesLike
from wqlab.monitoring._model.objective import DetectionObjective, build_objective


@carries_warnings
def evaluate(
    times: DetectionTimesLike,
    sites: LabelsLike,
    *,
    weights: ValuesLike | None = None,
    penalty_min: float | None = None,
    regime_weights: ValuesLike | None = None,
    rule: str = "expected",
) -> pd.Series:
    """Compute the detection probability and the mean detection time of one design.

    Parameters
    ----------
    times : DetectionTimesLike
        Detection times in minutes, spill by site, with inf for never.
    sites : LabelsLike
        The sites at which the design has its stations.
    weights : ValuesLike, optional
        The relative likelihood of each spill. Equal by default.
    penalty_min : float, optional
        The time that a missed spill counts as, in minutes. By default the mean time covers only
        the detected spills.
    regime_weights : ValuesLike, optional
        The relative likelihood of each flow regime. Equal by default.
    rule : {"expected", "paper"}, default "expected"
        How regimes are combined, as in `pareto_front`.

    Returns
    -------
    pandas.Series
        The `mean_time_min`, in minutes, and the `probability`, from 0 to 1. If the design detects
        nothing and there is no penalty, the mean time is NaN.

    Raises
    ------
    InputError
        If `sites` is empty, or names a site that is not in `times`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from wqlab import monitoring
    >>> times = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]}, index=["mill", "farm"])
    >>> monitoring.evaluate(times, ["weir", "mouth"]).to_dict()
    {'mean_time_min': 15.0, 'probability': 1.0}
    """
    objective = build_objective(
        times, weights=weights, regime_weights=regime_weights, rule=rule, penalty_min=penalty_min
    )
    design = _checks.positions("sites", sites, objective.sites, "site")
    if not design:
        raise InputError("sites is empty. Name at least one station.")
    return score_table(objective, [design]).drop(columns="sites").iloc[0].rename(None)


@carries_warnings
def rank_stations(
    times: DetectionTimesLike,
    sites: LabelsLike,
    *,
    further: int = 3,
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    weights: ValuesLike | None = None,
    penalty_min: float | None = None,
    regime_weights: ValuesLike | None = None,
    rule: str = "expected",
) -> pd.DataFrame:
    """Put a design's stations in the order in which to build them, and suggest further ones.

    The order is greedy. Each station is the one that adds the most probability to those before it,
    and among those the one with the lowest mean time. With a penalty, it is the one that lowers
    the mean time most.

    Parameters
    ----------
    times : DetectionTimesLike
        Detection times in minutes, spill by site, with inf for never.
    sites : LabelsLike
        The sites at which the design has its stations.
    further : int, default 3
        How many stations to add after the design's.
    fixed : LabelsLike, optional
        Sites that have a station already. They come first.
    excluded : LabelsLike, optional
        Sites at which no further station may stand.
    weights : ValuesLike, optional
        The relative likelihood of each spill. Equal by default.
    penalty_min : float, optional
        The time that a missed spill counts as, in minutes. By default the mean time covers only
        the detected spills.
    regime_weights : ValuesLike, optional
        The relative likelihood of each flow regime. Equal by default.
    rule : {"expected", "paper"}, default "expected"
        How regimes are combined, as in `pareto_front`.

    Returns
    -------
    pandas.DataFrame
        A row for each station, in order, indexed by `site`. `in_design` is False for the further
        ones. `probability` and `mean_time_min` are those of all the stations down to that row.

    Raises
    ------
    InputError
        If there is no station to rank, or a site is not in `times`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from wqlab import monitoring
    >>> times = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]}, index=["mill", "farm"])
    >>> monitoring.rank_stations(times, ["mouth"]).mean_time_min.to_dict()
    {'mouth': 60.0, 'weir': 15.0}
    """
    objective = build_objective(
        times, weights=weights, regime_weights=regime_weights, rule=rule, penalty_min=penalty_min
    )
    fixed_sites, free_sites = _checks.fixed_and_excluded(fixed, excluded, objective.sites, "site")
    design = {*fixed_sites, *_checks.positions("sites", sites, objective.sites, "site")}
    n_stations = len(design) + _checks.count("further", further, minimum=0)

    ranked = list(fixed_sites)
    while len(ranked) < n_stations:
        candidates = design - set(ranked)
        if not candidates:
            candidates = set(free_sites) - set(ranked)
        if not candidates:
            break
        ranked.append(_best_addition(objective, ranked, sorted(candidates)))
    if not ranked:
        raise InputError("sites is empty. Name at least one station, or ask for further ones.")

    rows = [score_table(objective, [ranked[: k + 1]]) for k in range(len(ranked))]
    table = pd.concat(rows).assign(in_design=[site in design for site in ranked])
    index = pd.Index([objective.sites[site] for site in ranked], name="site")
    return table[["in_design", "probability", "mean_time_min"]].set_axis(index)


def _best_addition(objective: DetectionObjective, design: list[int], candidates: list[int]) -> int:
    scores = objective.score_additions(design, candidates)
    if objective.penalty is None:
        best = np.lexsort((scores.mean_time, -scores.probability))[0]
    else:
        best = np.argmin(scores.mean_time)
    return candidates[best]


def score_table(objective: DetectionObjective, designs: Iterable[Iterable[int]]) -> pd.DataFrame:
    """Tabulate each design's `sites` by label, its `mean_time_min` and its `probability`."""
    sorted_designs = [sorted(design) for design in designs]
    if not sorted_designs:
        return pd.DataFrame(columns=["sites", "mean_time_min", "probability"], dtype=float)

    def labels(design: list[int]) -> tuple[str, ...]:
        return tuple(objective.sites[site] for site in design)

    probability, mean_time = objective.score(sorted_designs)
    time_if_none_detected = objective.penalty or np.nan
    return pd.DataFrame(
        {
            "sites": [labels(design) for design in sorted_designs],
            "mean_time_min": np.where(probability > 0, mean_time, time_if_none_detected),
            "probability": probability,
        }
    )
