"""Find the front: choose a method, run it, and say what it proved."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike
from wqlab._core._errors import InputError, warn
from wqlab._core._result import carries_warnings
from wqlab.monitoring._inputs.times import Times
from wqlab.monitoring._model.objective import Choice, Objective, Point, build_objective
from wqlab.monitoring._results.front import Front
from wqlab.monitoring._search import enumeration
from wqlab.monitoring._search.scores import score_table
from wqlab.monitoring._search.swarm import swarm_front
from wqlab.optimizers.deadline import Deadline

_FINEST_WEIGHT = {
    False: 1e-9,
    True: 2e-6,
}  # that a search tells from zero, by whether it is the MILP


@carries_warnings
def pareto_front(
    times: Times,
    stations: int = 3,
    *,
    method: str = "exact",
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    weights: Any = None,
    penalty_min: float | None = None,
    regime_weights: Any = None,
    rule: str = "expected",
    time_limit_s: float | None = 60,
    max_ties: int | None = None,
    particles: int = 100,
    iterations: int = 200,
    rng: SeedLike = None,
) -> Front:
    """Every best trade-off between detection probability and mean detection time, for a number of stations.

    `times` holds minutes, spill by site, with inf for never. For several flow regimes give a list or a dict of
    such tables, or one with rows labelled `(regime, spill)`, and their `regime_weights` (equal by default).
    `rule="expected"` averages over the regimes. `rule="paper"` counts only spills detected in every regime.

    `fixed` stations exist already and count towards `stations`; `excluded` sites are ruled out. `weights` are the
    spills' relative likelihoods. The mean covers detected spills only, unless a missed one costs `penalty_min`.

    `method="exact"` enumerates when that is quick, uses dynamic programming on a river with few loops, and
    otherwise a MILP, which `method="milp"` forces. If the whole front is out of reach in `time_limit_s`, it says which
    points are proven. Each lists up to `max_ties` designs: by default 1,000 when enumerating, and otherwise 5.
    `method="mopso"` is the paper's swarm of `particles`, run for `iterations`.

    >>> times = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]}, index=["mill", "farm"])
    >>> pareto_front(times, stations=1).table
          sites  mean_time_min  probability
    0  (mouth,)           60.0          1.0
    1   (weir,)            0.0          0.5
    """
    _checks.choice("method", method, ("exact", "milp", "mopso"))
    deadline = Deadline.after(time_limit_s)
    objective = build_objective(times, weights, regime_weights, rule, penalty_min)
    choice = _choice(objective.sites, stations, fixed, excluded)
    small = enumeration.is_small(objective, choice)
    ties = _checks.count(
        "max_ties", (1000 if small and method != "milp" else 5) if max_ties is None else max_ties
    )
    swarm: Any = []
    if method == "mopso" and choice.extra:
        sizes = (
            _checks.count("particles", particles, maximum=100_000),
            _checks.count("iterations", iterations),
        )
        points, swarm = swarm_front(
            objective.unitless(), choice, ties, *sizes, _checks.generator(rng)
        )
        used, proven, lines = "MOPSO", False, np.zeros((0, 2))
    else:
        used, points, proven, lines = _exact(
            objective.unitless(), choice, ties, deadline, method == "milp", small
        )
    if not points:
        warn(
            "No design detects any spill, so the front is empty. Check the threshold and the excluded sites."
        )
    if used != "MOPSO" and objective.weights.min() < (finest := _FINEST_WEIGHT[used == "MILP"]):
        warn(
            f"Some spills weigh under {finest:g} of the whole, so the front is not proven. Give them weights of 0."
        )
        points, proven = [replace(point, proven=False) for point in points], False
    elif not proven and used != "MOPSO":
        warn(
            "The front was not proven exact within time_limit_s. A longer limit may prove more of its points."
        )
    firsts = score_table(objective, [point.designs[0] for point in points]).assign(
        designs=[len(point.designs) for point in points],
        all_ties=np.array([point.all_ties for point in points], dtype=bool),
        proven=np.array([point.proven for point in points], dtype=bool),
    )
    firsts["bound_min"] = firsts.mean_time_min if proven else _bounds(objective, firsts, lines)
    table = score_table(objective, [design for point in points for design in point.designs])
    # Ties then agree to the last bit.
    table["mean_time_min"] = np.repeat(
        firsts.mean_time_min.to_numpy(), firsts.designs.to_numpy(int)
    )
    return Front(table, firsts, score_table(objective, swarm), used, proven, objective.caveats)


def _choice(sites: list[str], stations: int, fixed: LabelsLike, excluded: LabelsLike) -> Choice:
    must, may = _checks.fixed_and_excluded(fixed, excluded, sites, "site")
    stations = _checks.count("stations", stations)
    if stations > len(must) + len(may):
        raise InputError(
            f"There are more stations ({stations}) than sites to put them at ({len(must) + len(may)})."
        )
    if stations < len(must):
        raise InputError(
            f"stations is {stations}, but it includes the {len(must)} fixed ones. Raise it."
        )
    return Choice(must, may, stations - len(must))


def _exact(
    objective: Objective,
    choice: Choice,
    ties: int,
    deadline: Deadline,
    force_milp: bool,
    small: bool,
) -> tuple[str, list[Point], bool, np.ndarray]:
    """The method, the points, whether they are the whole front, and the lines that bound the rest."""
    no_lines = np.zeros((0, 2))
    if small and not force_milp:
        points = enumeration.enumerate_front(objective, choice, ties, deadline)
        return "enumeration", points, all(point.proven for point in points), no_lines
    if not force_milp and len(objective.layer_weights) == 1:
        from wqlab.monitoring._search.tree import tree_front  # Numba and Pyomo are slow to import
        from wqlab.monitoring._search.tree_steps import TooLargeError

        with suppress(TooLargeError):
            return "dynamic programming", *tree_front(objective, choice, ties, deadline)
    from wqlab.monitoring._search.milp import milp_front

    return "MILP", *milp_front(objective, choice, ties, deadline), no_lines


def _bounds(objective: Objective, points: pd.DataFrame, lines: np.ndarray) -> np.ndarray:
    """For each point, the least mean time of any design that detects more than the next point does."""
    highest, least = points.probability.to_numpy()[:1], np.full(len(points), np.nan)
    lowest = np.append(points.probability[1:], objective.weights.min())[: len(points)]
    for slope, intercept in lines * objective.unit:  # along a line, the mean is least at one end
        ends = [
            objective.mean_time(p, np.maximum(slope * p + intercept, 0)) for p in (lowest, highest)
        ]
        least = np.fmax(least, np.minimum(*ends))
    return np.minimum(least, points.mean_time_min)
