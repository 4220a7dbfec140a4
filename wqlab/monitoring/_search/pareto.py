"""Find the front: choose a method, run it, and say what it proved."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike, ValuesLike
from wqlab._core._errors import InputError, warn
from wqlab._core._result import carries_warnings
from wqlab.monitoring._inputs.times import DetectionTimesLike
from wqlab.monitoring._model.objective import (
    DesignScores,
    DetectionObjective,
    SiteChoice,
    build_objective,
)
from wqlab.monitoring._results.front import Front
from wqlab.monitoring._search import enumeration
from wqlab.monitoring._search.points import BoundingLine, FrontSearchResult
from wqlab.monitoring._search.scores import score_table
from wqlab.monitoring._search.swarm import swarm_front
from wqlab.optimizers.deadline import Deadline

# The smallest weight of a spill that a search can tell from zero
_MIN_WEIGHT = 1e-9
_MIN_WEIGHT_IN_MILP = 2e-6

# How many tied designs are listed for each point, by default
_TIES_WHEN_ENUMERATING = 1000
_TIES_OTHERWISE = 5


@carries_warnings
def pareto_front(
    times: DetectionTimesLike,
    stations: int = 3,
    *,
    method: str = "exact",
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    weights: ValuesLike | None = None,
    penalty_min: float | None = None,
    regime_weights: ValuesLike | None = None,
    rule: str = "expected",
    time_limit_s: float | None = 60,
    max_ties: int | None = None,
    particles: int = 100,
    iterations: int = 200,
    rng: SeedLike = None,
) -> Front:
    """Find every best trade-off between detection probability and mean detection time.

    A design is a set of sites for the stations. It is on the Pareto front if no other design
    detects as many spills in a shorter mean time, or more spills in the same mean time.

    Parameters
    ----------
    times : DetectionTimesLike
        Detection times in minutes, with a row for each spill, a column for each site, and inf for
        never. Several flow regimes have a table each.
    stations : int, default 3
        The number of stations in a design, including the `fixed` ones.
    method : {"exact", "milp", "mopso"}, default "exact"
        `"exact"` enumerates the designs when that is quick, uses dynamic programming on a river,
        braided or not, and otherwise solves mixed-integer linear programmes (MILP). `"milp"`
        forces the last of these. `"mopso"` is the multi-objective particle swarm of Zhu et al.,
        which proves nothing.
    fixed : LabelsLike, optional
        Sites that have a station already.
    excluded : LabelsLike, optional
        Sites at which no station may stand.
    weights : ValuesLike, optional
        The relative likelihood of each spill, such as `Spills.weights`. Equal by default.
    penalty_min : float, optional
        The time that a missed spill counts as, in minutes. By default the mean time covers only
        the detected spills.
    regime_weights : ValuesLike, optional
        The relative likelihood of each flow regime. Equal by default.
    rule : {"expected", "paper"}, default "expected"
        How regimes are combined. `"expected"` averages over them. `"paper"` counts a spill only
        if it is detected in every regime.
    time_limit_s : float or None, default 60
        The time allowed to an exact method, in seconds, or None for no limit. If the whole front
        is out of reach, the result says which of its points are proven.
    max_ties : int, optional
        How many designs to list for each point of the front. The default is 1,000 if there are
        few enough designs to enumerate and `method` is not `"milp"`, and otherwise 5.
    particles : int, default 100
        The size of the swarm, for `"mopso"`.
    iterations : int, default 200
        How often the swarm moves, for `"mopso"`.
    rng : SeedLike, optional
        The source of the swarm's random numbers.

    Returns
    -------
    Front
        The designs on the front, with their scores and with what is proven about them.

    Raises
    ------
    InputError
        If a time is negative or missing, a label is unknown, or the stations do not fit the sites.

    See Also
    --------
    evaluate : Score one design.
    rank_stations : Put a design's stations in the order in which to build them.

    Examples
    --------
    A station at the mouth detects both spills, and one at the weir detects one of them at once.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from wqlab import monitoring
    >>> times = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]}, index=["mill", "farm"])
    >>> monitoring.pareto_front(times, stations=1).table
          sites  mean_time_min  probability
    0  (mouth,)           60.0          1.0
    1   (weir,)            0.0          0.5
    """
    _checks.choice("method", method, ("exact", "milp", "mopso"))
    deadline = Deadline.after(time_limit_s)
    objective = build_objective(
        times, weights=weights, regime_weights=regime_weights, rule=rule, penalty_min=penalty_min
    )
    choice = _site_choice(objective.sites, stations, fixed, excluded)

    can_enumerate = method != "milp" and enumeration.is_quick(objective, choice)
    if max_ties is None:
        max_ties = _TIES_WHEN_ENUMERATING if can_enumerate else _TIES_OTHERWISE
    max_ties = _checks.count("max_ties", max_ties)

    unitless = objective.unitless()
    particle_designs = np.empty((0, choice.n_stations), int)
    if method == "mopso" and choice.n_new > 0:
        result, particle_designs = swarm_front(
            unitless,
            choice,
            max_ties,
            particles=_checks.count("particles", particles, maximum=100_000),
            iterations=_checks.count("iterations", iterations),
            rng=_checks.generator(rng),
        )
    elif can_enumerate:
        result = enumeration.enumerate_front(unitless, choice, max_ties, deadline)
    else:
        result = _search_large(unitless, choice, max_ties, deadline, force_milp=method == "milp")

    if not result.points:
        warn(
            "No design detects any spill, so the front is empty. "
            "Check the threshold and any excluded sites."
        )
    if result.method != "MOPSO":
        result = _check_proof(objective, result)
    return _as_front(objective, result, particle_designs)


def _site_choice(
    sites: list[str], stations: int, fixed: LabelsLike, excluded: LabelsLike
) -> SiteChoice:
    """Check that the stations fit the sites, and return what is left to decide."""
    fixed_sites, free_sites = _checks.fixed_and_excluded(fixed, excluded, sites, "site")
    stations = _checks.count("stations", stations)
    n_allowed = len(fixed_sites) + len(free_sites)
    if stations > n_allowed:
        raise InputError(
            f"There are more stations ({stations}) than sites to put them at ({n_allowed})."
        )
    if stations < len(fixed_sites):
        raise InputError(
            f"stations is {stations}, but that number includes the {len(fixed_sites)} fixed "
            "stations. Raise stations, or fix fewer."
        )
    return SiteChoice(fixed_sites, free_sites, n_new=stations - len(fixed_sites))


def _search_large(
    objective: DetectionObjective,
    choice: SiteChoice,
    max_ties: int,
    deadline: Deadline,
    *,
    force_milp: bool,
) -> FrontSearchResult:
    """Use dynamic programming if it applies and its states fit, and otherwise the MILP.

    The MILP also has the time that remains after a relaxation that did not close.
    """
    by_tree = None
    if not force_milp and objective.n_layers == 1:
        from wqlab.monitoring._search.tree import tree_front  # Numba is slow to import
        from wqlab.monitoring._search.tree_states import TooLargeError

        with suppress(TooLargeError):
            by_tree = tree_front(objective, choice, max_ties, deadline)
    if by_tree is not None and by_tree.bounding_front is None:
        return by_tree

    from wqlab.monitoring._search.milp import milp_front  # Pyomo is slow to import

    by_milp = milp_front(objective, choice, max_ties, deadline)
    if by_tree is None or by_milp.is_whole_front:
        return by_milp
    return max(by_tree, by_milp, key=lambda result: sum(point.proven for point in result.points))


def _check_proof(objective: DetectionObjective, result: FrontSearchResult) -> FrontSearchResult:
    """Warn if an exact method fell short. A weight too small to resolve voids all its proofs."""
    min_weight = _MIN_WEIGHT_IN_MILP if result.method == "MILP" else _MIN_WEIGHT
    if objective.weights.min() < min_weight:
        warn(
            f"Some spills weigh under {min_weight:g} of the total weight, which is too little for "
            "the search to resolve, so the front is not proven. Give them weights of 0."
        )
        unproven = [replace(point, proven=False) for point in result.points]
        return result._replace(points=unproven, is_whole_front=False)

    if not result.is_whole_front:
        warn(
            "The front was not proven exact within time_limit_s. "
            "A longer limit may prove more of its points."
        )
    return result


def _as_front(
    objective: DetectionObjective, result: FrontSearchResult, particle_designs: np.ndarray
) -> Front:
    """Score the designs again in the user's minutes, and put them into tables."""
    points = score_table(objective, [point.designs[0] for point in result.points])
    points["designs"] = [len(point.designs) for point in result.points]
    points["all_ties"] = np.array([point.all_ties for point in result.points], dtype=bool)
    points["proven"] = np.array([point.proven for point in result.points], dtype=bool)
    if result.is_whole_front:
        points["bound_min"] = points.mean_time_min
    elif result.bounding_front is not None:
        points["bound_min"] = _bounds_from_front_min(objective, points, result.bounding_front)
    else:
        points["bound_min"] = _lower_bounds_min(objective, points, result.bounding_lines)

    designs = [design for point in result.points for design in point.designs]
    table = score_table(objective, designs)
    # Every design takes its point's time, so that ties agree to the last bit.
    table["mean_time_min"] = np.repeat(
        points.mean_time_min.to_numpy(), points.designs.to_numpy(int)
    )
    return Front(
        table=table,
        points=points,
        particles=score_table(objective, particle_designs),
        method=result.method,
        proven=result.is_whole_front,
        caveats=objective.caveats,
    )


def _bounds_from_front_min(
    objective: DetectionObjective, points: pd.DataFrame, bounding_front: DesignScores
) -> np.ndarray:
    """Bound the same times as `_lower_bounds_min`, by a front that no design beats."""
    next_probability = np.append(points.probability[1:], 0)[: len(points)]
    n_above = np.searchsorted(-bounding_front.probability, -next_probability)
    bounds_min = bounding_front.mean_time[n_above - 1] * objective.time_unit
    return np.minimum(bounds_min, points.mean_time_min)


def _lower_bounds_min(
    objective: DetectionObjective, points: pd.DataFrame, lines: Sequence[BoundingLine]
) -> np.ndarray:
    """Bound, for each point, the mean time of any design that detects more than the next point.

    With no bounding line, the bounds are NaN.
    """
    # Such a design's probability lies between these. After the last point, it detects one spill.
    highest = points.probability.to_numpy()[:1]
    lowest = np.append(points.probability[1:], objective.weights.min())[: len(points)]

    bounds_min = np.full(len(points), np.nan)
    time_unit = objective.time_unit
    for line in lines:
        slope_min = line.slope * time_unit
        intercept_min = line.intercept * time_unit
        # Along a line the mean time is monotonic in probability, so it is lowest at one end.
        at_ends = []
        for probability in (lowest, highest):
            total_min = np.maximum(slope_min * probability + intercept_min, 0)
            at_ends.append(objective.mean_time(probability, total_min))
        bounds_min = np.fmax(bounds_min, np.minimum(*at_ends))
    return np.minimum(bounds_min, points.mean_time_min)
