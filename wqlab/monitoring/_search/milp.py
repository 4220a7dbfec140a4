"""The exact front of any matrix, by a sequence of mixed-integer programmes.

station[j] opens a site, detected[i] counts a spill, and first[l, i, j] says which station sees it first in layer l.
The mean leaves out missed spills, so the model must be stopped from overlooking a slow detection:
a spill that the stations see has to count.

The front is walked from the highest probability down, so every point found before the time limit is proven.
Each step finds the highest probability at which the last point's mean can be met, then the best mean there.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wqlab.monitoring._model.objective import TIED, Choice, Design, Objective, Point
from wqlab.monitoring._search.enumeration import group_front
from wqlab.monitoring._search.swaps import swap_front
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import solve
from wqlab.optimizers.tolerance import SOLVER_SIZE

MAX_VARIABLES = 1_000_000
_RESOLUTION = (
    1e-6  # where weights have no common step, probabilities closer than this are one level
)
_GIVE = 1e-6  # a limit on time is eased by this share, so that HiGHS's rounding cuts off no design
_RESCALE = 100  # solve again, in a finer unit, after beating a design by this factor


def milp_front(
    objective: Objective, choice: Choice, max_ties: int, deadline: Deadline
) -> tuple[list[Point], bool]:
    """The points, and whether they are the whole front."""
    too_large = len(objective.time) > min(MAX_VARIABLES, 10_000 * deadline.left)
    designs = swap_front(objective, choice, deadline if too_large else deadline.share(0.25))
    if too_large:
        return group_front(objective, np.array(designs), max_ties), False
    if not np.isfinite(objective.times[choice.fixed + choice.free]).any():
        return [], True
    search = _Search(objective, choice, deadline)
    ceiling, last_mean = 1.0, None  # everything above the ceiling is settled
    while ceiling >= search.step / 2:
        probability, mean_time = objective.score(designs)
        levels = (
            probability
            * (probability <= ceiling + search.step / 2)
            * (mean_time < (last_mean or np.inf))
        )
        design: Design | None = designs[np.lexsort((mean_time, -levels))[0]]
        level = levels.max()
        if (
            level < ceiling - search.step / 2
        ):  # otherwise a known design shows that the very next level is reached
            design, finished = search.highest_probability(ceiling, last_mean)
            designs += [design] if design else []
            if not finished:
                break
            level = objective.score([design])[0][0] if design else 0
        if design is None or level == 0:
            ceiling = 0
            break
        design, finished = search.best_mean(design)
        designs += [design] if design else []
        if not finished or design is None:
            break
        last_mean = min(last_mean or np.inf, objective.score([design])[1][0])
        ceiling = 0 if last_mean == 0 else min(ceiling, level) - search.step

    points = []
    for point in group_front(objective, np.array(designs), max_ties):
        proven = (
            objective.score(point.designs[:1])[0][0] > ceiling + search.step / 2
            or ceiling < search.step / 2
        )
        ties, complete = search.ties(point.designs, max_ties) if proven else (point.designs, False)
        points.append(Point(ties, bool(proven), complete))
    return points, ceiling < search.step / 2


class _Search:
    """Times enter each programme as shares of the one to beat, so that neither their unit nor their spread matters."""

    def __init__(self, objective: Objective, choice: Choice, deadline: Deadline) -> None:
        self.objective, self.deadline = objective, deadline
        self.step = _probability_step(objective.weights)
        self.scale = len(
            objective.weights
        )  # makes a spill weigh about 1, far above HiGHS's tolerances
        self.model = _model(objective, choice, self.scale)
        self.unpenalised = replace(objective, penalty_min=None)

    def highest_probability(
        self, ceiling: float, mean_time: float | None
    ) -> tuple[Design | None, bool]:
        model, penalty = self.model, self.objective.penalty_min
        fast = None
        if mean_time is not None and penalty is None:
            fast = self._time(mean_time) <= model.probability / self.scale + _GIVE
        elif mean_time is not None:
            shares = _shares(penalty * self.objective.weights, mean_time)
            missed = sum(shares[i] * (1 - model.detected[i]) for i in model.detected)
            fast = self._time(mean_time) + missed <= 1 + _GIVE
        return self._solve(self.step, ceiling, -model.probability, fast)

    def best_mean(self, known: Design) -> tuple[Design | None, bool]:
        """The fastest design with the probability of a known one."""
        (level,), _ = self.objective.score([known])
        while to_beat := self._total(known):
            design, finished = self._solve(level, level, SOLVER_SIZE * self._time(to_beat))
            if design is None or not finished or _RESCALE * self._total(design) >= to_beat:
                return design, finished
            known = design
        return known, True

    def ties(self, known: list[Design], max_ties: int) -> tuple[list[Design], bool]:
        """Forbid the known designs, and ask for another as good."""
        (level,), (mean_time,) = self.objective.score(known[:1])
        model, designs, tried = self.model, list(known), list(known)
        # A penalty adds the same to every design of this probability, and can hide a difference in the rest.
        time = self._time(
            self._total(known[0]) + TIED * mean_time * (1 if self.objective.penalty_min else 0)
        )
        finished = False
        while len(designs) <= max_ties and not self.deadline.passed:
            for design in tried:
                model.different.add(sum(model.station[j] for j in design) <= len(design) - 1)
            other, finished = self._solve(level, level, SOLVER_SIZE * time, time <= 1 + _GIVE)
            if other is None:
                break
            tried = [other]
            (other_level,), (other_time,) = self.objective.score(tried)
            designs += tried * bool(other_level == level and other_time <= mean_time * (1 + TIED))
        model.different.clear()
        return designs[:max_ties], finished and len(
            designs
        ) <= max_ties and not self.deadline.passed

    def _total(self, design: Design) -> float:
        (probability,), (mean_time,) = self.unpenalised.score([design])
        return float(probability * mean_time)

    def _time(self, to_beat: float) -> Any:
        """The total time of the detected spills, as a share of another."""
        o, first = self.objective, self.model.first
        shares = _shares(
            np.array([o.layer_weights[k] * o.weights[i] * o.times[j, k, i] for k, i, j in first]),
            to_beat,
        )
        return (
            pyo.quicksum(
                share * x for share, x in zip(shares.tolist(), first.values(), strict=True)
            )
            + self.model.nil
        )

    def _solve(
        self, low: float, high: float, goal: Any, fast: Any = None
    ) -> tuple[Design | None, bool]:
        model = self.model
        for name in ("goal", "level", "fast"):
            model.del_component(name)
        model.goal = pyo.Objective(expr=goal)
        limits = (low - self.step / 2) * self.scale, (high + self.step / 2) * self.scale
        model.level = pyo.Constraint(expr=(limits[0], model.probability, limits[1]))
        if fast is not None:
            model.fast = pyo.Constraint(expr=fast)
        outcome = solve(model, self.deadline)
        if outcome.objective is None:
            return None, outcome.finished
        return tuple(j for j in model.station if model.station[j].value > 0.5), outcome.finished


def _shares(times: np.ndarray, to_beat: float) -> np.ndarray:
    """A term that alone is twice too slow rules a design out as well as a larger one would."""
    return np.minimum(times / to_beat, 2) if to_beat else 2.0 * (times > 0)


def _model(objective: Objective, choice: Choice, scale: float) -> pyo.ConcreteModel:
    sites = sorted(choice.fixed + choice.free)
    times, weights = objective.times, objective.weights * scale
    layers, spills = range(times.shape[1]), range(times.shape[2])
    seers = {
        (k, i): [j for j in sites if np.isfinite(times[j, k, i])] for k in layers for i in spills
    }

    model = pyo.ConcreteModel()
    model.station = pyo.Var(sites, domain=pyo.Binary, bounds=lambda _, j: (j in choice.fixed, 1))
    model.detected = pyo.Var(spills, domain=pyo.Binary)
    model.seen = pyo.Var(list(seers), bounds=(0, 1))
    model.first = pyo.Var([(k, i, j) for (k, i), js in seers.items() for j in js], bounds=(0, 1))
    model.stations = pyo.Constraint(
        expr=sum(model.station.values()) == len(choice.fixed) + choice.extra
    )
    model.rules = pyo.ConstraintList()
    for (k, i), js in seers.items():
        model.rules.add(sum(model.first[k, i, j] for j in js) == model.detected[i])
        for j in js:
            model.rules.add(model.first[k, i, j] <= model.station[j])
            model.rules.add(model.seen[k, i] >= model.station[j])
    for i in spills:
        model.rules.add(
            model.detected[i] >= sum(model.seen[k, i] for k in layers) - (len(layers) - 1)
        )
    model.different = pyo.ConstraintList()
    model.probability = pyo.Expression(expr=sum(weights[i] * model.detected[i] for i in spills))
    model.nil = pyo.Var(
        bounds=(0, 0)
    )  # keeps a sum of zero times from being a constant, which Pyomo refuses
    return model


def _probability_step(weights: np.ndarray) -> float:
    """The step between possible probabilities: 1/12 for twelve equal spills."""
    for parts in range(1, 101):
        multiples = weights / weights.min() * parts
        if np.allclose(multiples, multiples.round(), rtol=0, atol=1e-9):
            return max(_RESOLUTION, float(weights.min() / parts))
    return _RESOLUTION
