"""Find the front, and score a design."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._checks import Labels, Seed
from wqlab._core._errors import InputError, warn
from wqlab.monitoring._model.objective import Choice, Objective, Point, Times, build_objective
from wqlab.monitoring._results.front import Front
from wqlab.monitoring._search import enumeration
from wqlab.monitoring._search.swarm import swarm_front
from wqlab.monitoring._search.tree_steps import TooLargeError
from wqlab.optimizers.highs import Deadline

_FINEST_WEIGHT = {False: 1e-9, True: 2e-6}  # that a search tells from zero, by whether it is the MILP


def pareto_front(
    times: Times,
    stations: int = 3,
    *,
    method: str = "exact",
    fixed: Labels = (),
    excluded: Labels = (),
    weights: Any = None,
    penalty_min: float | None = None,
    regime_weights: Any = None,
    rule: str = "expected",
    time_limit_s: float | None = 60,
    max_ties: int | None = None,
    particles: int = 100,
    iterations: int = 200,
    rng: Seed = None,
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
    ties = _checks.count("max_ties", (1000 if small and method != "milp" else 5) if max_ties is None else max_ties)
    swarm: Any = []
    if method == "mopso" and choice.extra:
        sizes = _checks.count("particles", particles, most=100_000), _checks.count("iterations", iterations)
        points, swarm = swarm_front(objective.unitless(), choice, ties, *sizes, _checks.generator(rng))
        used, proven, lines = "MOPSO", False, np.zeros((0, 2))
    else:
        used, points, proven, lines = _exact(objective.unitless(), choice, ties, deadline, method == "milp", small)
    if not points:
        warn("No design detects any spill, so the front is empty. Check the threshold and the excluded sites.")
    if used != "MOPSO" and objective.weights.min() < (finest := _FINEST_WEIGHT[used == "MILP"]):
        warn(f"Some spills weigh under {finest:g} of the whole, so the front is not proven. Give them weights of 0.")
        points, proven = [replace(point, proven=False) for point in points], False
    elif not proven and used != "MOPSO":
        warn("The front was not proven exact within time_limit_s. `front.points` says which points are unproven.")
    firsts = _table(objective, [point.designs[0] for point in points]).assign(
        designs=[len(point.designs) for point in points],
        all_ties=np.array([point.all_ties for point in points], dtype=bool),
        proven=np.array([point.proven for point in points], dtype=bool),
    )
    firsts["bound_min"] = firsts.mean_time_min if proven else _bounds(objective, firsts, lines)
    table = _table(objective, [design for point in points for design in point.designs])
    # Ties then agree to the last bit.
    table["mean_time_min"] = np.repeat(firsts.mean_time_min.to_numpy(), firsts.designs.to_numpy(int))
    return Front(table, firsts, _table(objective, swarm), used, proven, objective.caveats)


def evaluate(
    times: Times,
    sites: Labels,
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
    return _table(objective, [design]).drop(columns="sites").iloc[0].rename(None)


def rank_stations(
    times: Times,
    sites: Labels,
    *,
    further: int = 3,
    fixed: Labels = (),
    excluded: Labels = (),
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
    most = len(design) + _checks.count("further", further, least=0)
    while len(built) < most and (others := sorted(design - set(built) or set(free) - set(built))):
        probability, mean_time = objective.score_additions(built, others)
        built.append(others[np.lexsort((mean_time, -probability * (penalty_min is None)))[0]])
    if not built:
        raise InputError("sites is empty. Name at least one station, or ask for further ones.")
    scores = pd.concat([_table(objective, [built[: k + 1]]) for k in range(len(built))])
    table = scores.assign(in_design=[site in design for site in built])[["in_design", "probability", "mean_time_min"]]
    return table.set_axis(pd.Index([objective.sites[site] for site in built], name="site"))


def _choice(sites: list[str], stations: int, fixed: Labels, excluded: Labels) -> Choice:
    must, may = _checks.fixed_and_excluded(fixed, excluded, sites, "site")
    stations = _checks.count("stations", stations)
    if stations > len(must) + len(may):
        raise InputError(f"There are more stations ({stations}) than sites to put them at ({len(must) + len(may)}).")
    if stations < len(must):
        raise InputError(f"stations is {stations}, but it includes the {len(must)} fixed ones. Raise it.")
    return Choice(must, may, stations - len(must))


def _exact(
    objective: Objective, choice: Choice, ties: int, deadline: Deadline, force_milp: bool, small: bool
) -> tuple[str, list[Point], bool, np.ndarray]:
    """The method, the points, whether they are the whole front, and the lines that bound the rest."""
    no_lines = np.zeros((0, 2))
    if small and not force_milp:
        points = enumeration.enumerate_front(objective, choice, ties, deadline)
        return "enumeration", points, all(point.proven for point in points), no_lines
    if not force_milp and len(objective.layer_weights) == 1:
        from wqlab.monitoring._search.tree import tree_front  # Numba and Pyomo are slow to import

        with suppress(TooLargeError):
            return "dynamic programming", *tree_front(objective, choice, ties, deadline)
    from wqlab.monitoring._search.milp import milp_front

    return "MILP", *milp_front(objective, choice, ties, deadline), no_lines


def _bounds(objective: Objective, points: pd.DataFrame, lines: np.ndarray) -> np.ndarray:
    """For each point, the least mean time of any design that detects more than the next point does."""
    highest, least = points.probability.to_numpy()[:1], np.full(len(points), np.nan)
    lowest = np.append(points.probability[1:], objective.weights.min())[: len(points)]
    for slope, intercept in lines * objective.unit:  # along a line, the mean is least at one end
        ends = [objective.mean_time(p, np.maximum(slope * p + intercept, 0)) for p in (lowest, highest)]
        least = np.fmax(least, np.minimum(*ends))
    return np.minimum(least, points.mean_time_min)


def _table(objective: Objective, designs: Iterable[Iterable[int]]) -> pd.DataFrame:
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
