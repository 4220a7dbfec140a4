"""The exact front of any table of times, by the ε-constraint method on a mixed-integer programme.

The programme (MILP) is a p-median model in which a spill may go undetected. For sites j, spills i
and layers l, with times t and with weights w of the spills and v of the layers, its variables are

    station[j]       binary      a station stands at site j
    detected[i]      binary      spill i counts
    seen[l, i]       0 to 1      some station sees spill i in layer l
    first[l, i, j]   0 to 1      station j is the one whose time counts. Only where t is finite.

and its constraints are

    Σⱼ station[j] = the number of stations
    Σⱼ first[l, i, j] = detected[i]
    first[l, i, j] ≤ station[j]
    seen[l, i] ≥ station[j]                          wherever t[l, i, j] is finite
    detected[i] ≥ Σₗ seen[l, i] − (layers − 1)

The last two make a spill count if the stations see it in every layer. Without them, the solver
could lower the mean by overlooking a slow detection. The probability and the total time are linear:

    P = Σ w[i] detected[i],    T = Σ v[l] w[i] t[l, i, j] first[l, i, j]

So is a limit m on the mean time: T ≤ m P, or T + ρ (1 − P) ≤ m with a penalty ρ.

The front is traced from the highest probability down. Each round maximises P below the last
point's, subject to that point's mean time, and then minimises T at that P. So every point that is
reached before the deadline is proven.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyomo.environ as pyo

from wqlab.monitoring._model.objective import (
    TIME_TOLERANCE,
    Design,
    DetectionObjective,
    SiteChoice,
)
from wqlab.monitoring._search.points import FrontPoint, FrontSearchResult, non_dominated_points
from wqlab.monitoring._search.swaps import swap_front
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import solve
from wqlab.optimizers.tolerance import SOLVER_SIZE

_Expression: TypeAlias = Any  # of Pyomo, which has no type annotations

MAX_VARIABLES = 1_000_000
_VARIABLES_PER_SECOND = 10_000  # a rough rate, by which a model is too large for the time limit
_LOCAL_SEARCH_SHARE = 0.25  # of the time limit, for the designs from which the MILP starts
_MIN_PROBABILITY_STEP = 1e-6  # probabilities that are closer than this count as equal
_SLACK = 1e-6  # eases a limit on time by this share, so that HiGHS's rounding cuts off no design
_RESCALING_FACTOR = 100  # after beating a design by this factor, solve again in a finer unit
_MAX_RELATIVE_TIME = 2.0  # a term that is twice the limit rules a design out, as a larger one would


class _Solution(NamedTuple):
    design: Design | None
    finished: bool  # the design is proven optimal, or it is proven that there is none


def milp_front(
    objective: DetectionObjective, choice: SiteChoice, max_ties: int, deadline: Deadline
) -> FrontSearchResult:
    """Prove as much of the front as the deadline allows. The rest comes from a local search."""
    n_variables = len(objective.time)
    if n_variables > min(MAX_VARIABLES, _VARIABLES_PER_SECOND * deadline.left):
        designs = swap_front(objective, choice, deadline)
        points = non_dominated_points(objective, np.array(designs), max_ties)
        return FrontSearchResult("MILP", points, is_whole_front=False)

    designs = swap_front(objective, choice, deadline.share(_LOCAL_SEARCH_SHARE))
    if not np.isfinite(objective.dense_times[choice.fixed + choice.free]).any():
        return FrontSearchResult("MILP", [], is_whole_front=True)

    milp = _StationMilp(objective, choice, deadline)
    ceiling = _trace_front(objective, milp, designs)
    is_whole_front = bool(ceiling < milp.half_step)

    points = []
    for point in non_dominated_points(objective, np.array(designs), max_ties):
        probability, _ = _score_one(objective, point.designs[0])
        is_proven = is_whole_front or probability > ceiling + milp.half_step
        points.append(milp.with_ties(point.designs, max_ties) if is_proven else point)
    return FrontSearchResult("MILP", points, is_whole_front)


def _trace_front(
    objective: DetectionObjective, milp: "_StationMilp", designs: list[Design]
) -> float:
    """Append the front's designs to the known `designs`, from the highest probability down.

    Return the *ceiling*: the probability above which the front is proven. It is 0 at the end.
    """
    ceiling = 1.0
    last_mean_time = np.inf
    while ceiling >= milp.half_step:
        # If a known design is faster at the ceiling itself, P need not be maximised.
        known = objective.score(designs)
        is_below_ceiling = known.probability <= ceiling + milp.half_step
        is_faster = known.mean_time < last_mean_time
        eligible_probability = np.where(is_below_ceiling & is_faster, known.probability, 0)
        best_known = np.lexsort((known.mean_time, -eligible_probability))[0]
        design = designs[best_known]
        probability = eligible_probability[best_known]

        if probability < ceiling - milp.half_step:
            most_probable = milp.maximise_probability(ceiling, last_mean_time)
            if most_probable.design is not None:
                designs.append(most_probable.design)
            if not most_probable.finished:
                return ceiling
            if most_probable.design is None:
                return 0
            design = most_probable.design
            probability, _ = _score_one(objective, design)
        if probability == 0:
            return 0

        fastest = milp.minimise_time(design)
        if fastest.design is not None:
            designs.append(fastest.design)
        if fastest.design is None or not fastest.finished:
            return ceiling

        _, mean_time = _score_one(objective, fastest.design)
        last_mean_time = min(last_mean_time, mean_time)
        if last_mean_time == 0:
            return 0
        ceiling = min(ceiling, probability) - milp.probability_step
    return ceiling


class _StationMilp:
    """The Pyomo model, and the three questions that are put to it.

    Times enter each solve relative to the time to beat, so neither their unit nor their spread
    matters to the solver's tolerances.
    """

    def __init__(
        self, objective: DetectionObjective, choice: SiteChoice, deadline: Deadline
    ) -> None:
        self.objective = objective
        self.without_penalty = replace(objective, penalty=None)
        self.deadline = deadline
        self.probability_step = _probability_step(objective.weights)
        self.half_step = self.probability_step / 2
        # In the model a spill weighs about 1, which is far above HiGHS's tolerances.
        self.weight_scale = len(objective.weights)
        self.model = _build_model(objective, choice, self.weight_scale)

    def maximise_probability(self, ceiling: float, max_mean_time: float) -> _Solution:
        """Find the highest probability, up to `ceiling`, at which a mean time can be met."""
        return self._solve(
            minimise=-self.model.scaled_probability,
            probability_range=(self.probability_step, ceiling),
            time_constraint=self._mean_time_constraint(max_mean_time),
        )

    def minimise_time(self, known: Design) -> _Solution:
        """Find the fastest design that has the probability of a known one."""
        probability, _ = _score_one(self.objective, known)
        while True:
            time_to_beat = self._total_time(known)
            if time_to_beat == 0:
                return _Solution(known, finished=True)

            solution = self._solve(
                minimise=SOLVER_SIZE * self._relative_total_time(time_to_beat),
                probability_range=(probability, probability),
            )
            if solution.design is None or not solution.finished:
                return solution
            if _RESCALING_FACTOR * self._total_time(solution.design) >= time_to_beat:
                return solution
            known = solution.design

    def with_ties(self, known: list[Design], max_ties: int) -> FrontPoint:
        """Complete a proven point: cut off its known designs, and ask for another as good."""
        model = self.model
        probability, mean_time = _score_one(self.objective, known[0])
        max_total_time = self._total_time(known[0])
        if self.objective.penalty:
            # It adds the same to every design of this probability, and can hide a difference in T.
            max_total_time += TIME_TOLERANCE * mean_time
        relative_time = self._relative_total_time(max_total_time)

        ties = list(known)
        to_cut_off = list(known)
        finished = False
        while len(ties) <= max_ties and not self.deadline.passed:
            for design in to_cut_off:
                model.no_good_cuts.add(sum(model.station[j] for j in design) <= len(design) - 1)
            other, finished = self._solve(
                minimise=SOLVER_SIZE * relative_time,
                probability_range=(probability, probability),
                time_constraint=relative_time <= 1 + _SLACK,
            )
            if other is None:
                break
            to_cut_off = [other]

            # The solver's tolerances are wider than those of a tie.
            other_probability, other_time = _score_one(self.objective, other)
            if other_probability == probability and other_time <= mean_time * (1 + TIME_TOLERANCE):
                ties.append(other)
        model.no_good_cuts.clear()

        all_ties = finished and len(ties) <= max_ties and not self.deadline.passed
        return FrontPoint(ties[:max_ties], proven=True, all_ties=all_ties)

    def _total_time(self, design: Design) -> float:
        probability, mean_time = _score_one(self.without_penalty, design)
        return probability * mean_time

    def _relative_total_time(self, reference: float) -> _Expression:
        """Return the expression T / `reference`."""
        objective = self.objective
        first = self.model.first
        weighted_times = [
            objective.layer_weights[layer]
            * objective.weights[i]
            * objective.dense_times[j, layer, i]
            for layer, i, j in first
        ]
        coefficients = _relative_times(np.array(weighted_times), reference).tolist()
        terms = zip(coefficients, first.values(), strict=True)
        total = pyo.quicksum(coefficient * variable for coefficient, variable in terms)
        return total + self.model.zero

    def _mean_time_constraint(self, max_mean_time: float) -> _Expression | None:
        """Return the constraint that the mean time is within a limit, or None if that is inf."""
        if max_mean_time == np.inf:
            return None
        model = self.model
        penalty = self.objective.penalty
        relative_time = self._relative_total_time(max_mean_time)
        if penalty is None:
            return relative_time <= model.scaled_probability / self.weight_scale + _SLACK

        charges = _relative_times(penalty * self.objective.weights, max_mean_time)
        relative_penalty = sum(charges[i] * (1 - model.detected[i]) for i in model.detected)
        return relative_time + relative_penalty <= 1 + _SLACK

    def _solve(
        self,
        *,
        minimise: _Expression,
        probability_range: tuple[float, float],
        time_constraint: _Expression | None = None,
    ) -> _Solution:
        """Replace the last solve's objective and limits with these, and solve."""
        model = self.model
        for name in ("cost", "probability_range", "time_constraint"):
            model.del_component(name)

        lowest, highest = probability_range
        lower = (lowest - self.half_step) * self.weight_scale
        upper = (highest + self.half_step) * self.weight_scale
        model.cost = pyo.Objective(expr=minimise)
        model.probability_range = pyo.Constraint(expr=(lower, model.scaled_probability, upper))
        if time_constraint is not None:
            model.time_constraint = pyo.Constraint(expr=time_constraint)

        outcome = solve(model, self.deadline)
        if outcome.objective is None:
            return _Solution(None, outcome.finished)
        design = tuple(j for j in model.station if model.station[j].value > 0.5)
        return _Solution(design, outcome.finished)


def _build_model(
    objective: DetectionObjective, choice: SiteChoice, weight_scale: float
) -> pyo.ConcreteModel:
    """Build the variables and the constraints of this module's docstring, with no objective."""
    sites = sorted(choice.fixed + choice.free)
    layers = range(objective.n_layers)
    spills = range(len(objective.weights))
    times = objective.dense_times

    sites_that_see = {}  # by (layer, spill)
    detections = []  # (layer, spill, site)
    for layer in layers:
        for i in spills:
            sites_that_see[layer, i] = [j for j in sites if np.isfinite(times[j, layer, i])]
            detections += [(layer, i, j) for j in sites_that_see[layer, i]]

    def station_bounds(_: pyo.ConcreteModel, j: int) -> tuple[int, int]:
        return (1, 1) if j in choice.fixed else (0, 1)

    model = pyo.ConcreteModel()
    model.station = pyo.Var(sites, domain=pyo.Binary, bounds=station_bounds)
    model.detected = pyo.Var(spills, domain=pyo.Binary)
    model.seen = pyo.Var(list(sites_that_see), bounds=(0, 1))
    model.first = pyo.Var(detections, bounds=(0, 1))

    model.station_count = pyo.Constraint(expr=sum(model.station.values()) == choice.n_stations)
    model.rules = pyo.ConstraintList()
    for (layer, i), seeing in sites_that_see.items():
        model.rules.add(sum(model.first[layer, i, j] for j in seeing) == model.detected[i])
        for j in seeing:
            model.rules.add(model.first[layer, i, j] <= model.station[j])
            model.rules.add(model.seen[layer, i] >= model.station[j])
    for i in spills:
        layers_seen = sum(model.seen[layer, i] for layer in layers)
        model.rules.add(model.detected[i] >= layers_seen - (len(layers) - 1))
    model.no_good_cuts = pyo.ConstraintList()  # each rules out one design

    weights = objective.weights * weight_scale
    scaled_probability = sum(weights[i] * model.detected[i] for i in spills)
    model.scaled_probability = pyo.Expression(expr=scaled_probability)
    # This keeps a sum of times that are all zero from being a constant, which Pyomo refuses.
    model.zero = pyo.Var(bounds=(0, 0))
    return model


def _score_one(objective: DetectionObjective, design: Design) -> tuple[float, float]:
    """Return the probability and the mean time of one design."""
    (probability,), (mean_time,) = objective.score([design])
    return float(probability), float(mean_time)


def _relative_times(times: np.ndarray, reference: float) -> np.ndarray:
    """Return `times / reference`, capped so that a huge time does not swamp the others."""
    if reference == 0:
        return np.where(times > 0, _MAX_RELATIVE_TIME, 0.0)
    return np.minimum(times / reference, _MAX_RELATIVE_TIME)


def _probability_step(weights: np.ndarray) -> float:
    """Return the weights' greatest common divisor: 1/12 for twelve equal spills.

    Any two designs' probabilities differ by a multiple of it. It is sought down to a hundredth of
    the smallest weight.
    """
    for divisor in range(1, 101):
        multiples = weights / weights.min() * divisor
        if np.allclose(multiples, multiples.round(), rtol=0, atol=1e-9):
            return max(_MIN_PROBABILITY_STEP, float(weights.min() / divisor))
    return _MIN_PROBABILITY_STEP
