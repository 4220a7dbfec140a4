"""One opening of each gate that does well on many scenarios, by sample average approximation.

Scenario i has the weight wᵢ, and under the point u its station j has the peak cᵢⱼ(u). For "peak"
and "damage" the search minimises the expected cost, Σᵢ wᵢ costᵢ(u).

For "limits" it minimises the water, under a chance constraint at each station. The share of
scenarios that keep the limit is smoothed by the logistic function, so that it has a slope:

    Pⱼ(u) = Σᵢ wᵢ logistic(ln(limitⱼ / cᵢⱼ(u)) / ε)  ≥  reliability × Pⱼ*

Pⱼ* is the share that could be kept if each scenario were known in advance. A station whose Pⱼ* is
a half or less is given up. The chance constraints and the safe flows enter as penalties.

The minimiser is COBYQA, a trust-region method on quadratic models. It needs no derivatives, and far
fewer runs than a simplex does. The scenarios run on coarse cells. All the numbers are tuned.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from wqlab._core._parallel import progress, run_jobs
from wqlab.dilution._inputs.schedule import Release, Schedule
from wqlab.dilution._model.course import TINY
from wqlab.dilution._model.objective import ScheduleEvaluation
from wqlab.dilution._model.scenarios import RiverScenario, WeightedScenarios
from wqlab.dilution._search.evolution import evolve
from wqlab.dilution._search.feasibility import (
    SearchPoint,
    protect_most_stations,
    restore_feasibility,
)
from wqlab.dilution._search.rounding import shut_useless_gates
from wqlab.dilution._search.space import CLOSE, FLOW, OPEN, ScheduleSearch
from wqlab.dilution._search.windows import (
    ReleaseWindow,
    can_help,
    lead_times_h,
    release_windows,
    starting_at,
)
from wqlab.optimizers.deadline import Deadline

_SCENARIOS_PER_JOB = 6
_SMOOTHING = 0.03  # ε
_MIN_ATTAINABLE_SHARE = 0.5

# The penalties, in units of the search's `cost_scale`.
_SHORTFALL_PENALTY = 10
_SHORTFALL_ROUNDING = 0.005  # rounds off that penalty's kink at zero
_OVERLOAD_PENALTY = 3
_MAX_OVERLOAD = 0.99
_NEGLIGIBLE_SAVING = 1e-7  # a gate that saves less stays shut

_TAIL_SHARES = (0.005, 0.05, 0.25)  # of the scenarios that a first guess misses at each end
_SETTLED = 0.005  # a relative gain in the cost that is far below its sampling error


class _ScoredPoint(NamedTuple):
    score: float
    point: np.ndarray


@dataclass(frozen=True)
class _SampleAverageProblem:
    """The module's problem, with a record of the points that have been tried."""

    search: ScheduleSearch  # on the best estimate, with windows that suit every scenario
    scenario_searches: list[ScheduleSearch]
    weights: np.ndarray  # by scenario
    required_shares: np.ndarray  # by station: the right sides of the chance constraints
    cost_scale: float
    tried: list[_ScoredPoint] = field(default_factory=list)

    @property
    def best_point(self) -> np.ndarray:
        """The point with the lowest penalised cost so far."""
        return min(self.tried, key=lambda entry: entry.score).point

    def share_within_limits(self, peaks_mg_l: np.ndarray) -> np.ndarray:
        """Return P for each station, from peaks as [scenario, station]."""
        log_margins = np.log(self.search.objective.limit_mg_l / (peaks_mg_l + TINY))
        return self.weights @ expit(log_margins / _SMOOTHING)

    def score(self, point: np.ndarray, *, bonus: float = 0) -> float:
        """Record a point, and return its penalised cost plus a slope on the damage's plateau.

        In the record, its cost is lowered by the share `bonus` of the cost scale.
        """
        objective = self.search.objective
        evaluation = self._evaluate(point)
        if objective.name == "limits":
            cost = float(evaluation.volume_m3)
        else:
            cost = float(self.weights @ objective.cost(evaluation))
        self.search.costs.append(cost)

        penalised = cost + self._penalty(evaluation)
        self.tried.append(_ScoredPoint(penalised - bonus * self.cost_scale, point.copy()))
        return penalised + objective.saturation_penalty(evaluation.peaks_mg_l).min()

    def _penalty(self, evaluation: ScheduleEvaluation) -> float:
        shares = self.share_within_limits(evaluation.peaks_mg_l)
        shortfalls = np.maximum(self.required_shares - shares, 0)
        rounded_off = np.hypot(shortfalls, _SHORTFALL_ROUNDING)
        shortfall = rounded_off.sum() - _SHORTFALL_ROUNDING * len(shortfalls)
        excess_load = max(0, evaluation.overload - _MAX_OVERLOAD)

        for_limits = self.cost_scale * shortfall * _SHORTFALL_PENALTY
        for_safe_flows = self.cost_scale * _OVERLOAD_PENALTY * excess_load
        return for_limits + for_safe_flows

    def _evaluate(self, point: np.ndarray) -> ScheduleEvaluation:
        """Evaluate a point in every scenario. The safe flows are judged on the best estimate."""
        search = self.search
        schedule = search.schedule(search.repair(point))
        starts = range(0, len(self.scenario_searches), _SCENARIOS_PER_JOB)
        jobs = [(self.scenario_searches[i : i + _SCENARIOS_PER_JOB], schedule) for i in starts]
        batches = run_jobs(
            _evaluate_batch, jobs, n_jobs=search.n_jobs, description="Scenarios", threads=True
        )
        evaluations = [evaluation for batch in batches for evaluation in batch]

        return ScheduleEvaluation(
            volume_m3=evaluations[0].volume_m3,
            peaks_mg_l=np.array([evaluation.peaks_mg_l for evaluation in evaluations]),
            above_limit_h=np.array([evaluation.above_limit_h for evaluation in evaluations]),
            overload=search.evaluate(point).overload if search.model.has_safe_flows else 0.0,
        )


def _evaluate_batch(searches: list[ScheduleSearch], schedule: Schedule) -> list[ScheduleEvaluation]:
    return [search.evaluate_schedule(schedule) for search in searches]


def robust_optimum(
    search: ScheduleSearch,
    sample: WeightedScenarios,
    reliability: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> SearchPoint:
    """Solve the module's problem on a sample of scenarios."""
    coarse = search.coarse
    scenario_searches = _scenario_searches(coarse, sample.scenarios)
    windows = _enclosing_windows(search, scenario_searches)
    if not windows:
        return SearchPoint(search, None)

    wide = replace(coarse, windows=windows)
    problem = _SampleAverageProblem(
        search=wide,
        scenario_searches=scenario_searches,
        weights=sample.weights,
        required_shares=np.zeros(len(search.objective.stations)),
        cost_scale=wide.cost_scale(),
    )

    # The costs of this side search are not expected costs, so they stay out of the record.
    nominal = _rough_nominal_optimum(replace(coarse, costs=[]), rng, deadline.share(0.2))
    is_for_limits = search.objective.name == "limits"
    if is_for_limits:
        nominal_gates = dict(zip(coarse.windows, coarse.by_gate(nominal), strict=True))
        lowest_mg_l = [_lowest_peaks_mg_l(known, nominal_gates) for known in scenario_searches]
        attainable = problem.share_within_limits(np.array(lowest_mg_l))
        required = np.where(attainable > _MIN_ATTAINABLE_SHARE, reliability * attainable, 0)
        problem = replace(problem, required_shares=required)

    _minimise(problem, coarse.schedule(nominal), deadline)

    # The minimiser leaves a gate that it does not need open for a few seconds. Try each one shut.
    bonus = 0 if is_for_limits else _NEGLIGIBLE_SAVING
    for gate in range(len(windows)):
        problem.score(wide.with_gates_shut(problem.best_point, gate), bonus=bonus)

    # The safe flows must hold on the fine cells too.
    fine = replace(search, windows=windows).without_limits()
    return SearchPoint(fine, fine.repair(restore_feasibility(fine, problem.best_point)))


def _scenario_searches(
    search: ScheduleSearch, scenarios: list[RiverScenario]
) -> list[ScheduleSearch]:
    """Return the search on each scenario's model, with the windows that suit that scenario."""
    case = search.case
    helps = can_help(case, search.objective.stations)
    leads_h = lead_times_h(case, search.model)
    celerity_error = search.mesh.cells.properties.celerity_error.max()

    searches = []
    for scenario in scenarios:
        model = search.mesh.model(case, scenario).without_watch()
        log_slowing = max(0, -scenario.celerity_z) * celerity_error
        scenario_leads_h = leads_h * np.exp(scenario.tributary_log_travel_time + log_slowing)
        windows = release_windows(case, model, helps, scenario_leads_h)
        searches.append(replace(search, model=model, windows=windows))
    return searches


def _enclosing_windows(
    search: ScheduleSearch, scenario_searches: list[ScheduleSearch]
) -> dict[str, ReleaseWindow]:
    """Return for each gate a window that holds the best estimate's and every scenario's."""
    searches = [search, *scenario_searches]
    enclosing = {}
    for name in search.case.dams:
        windows = [other.windows[name] for other in searches if name in other.windows]
        if windows:
            enclosing[name] = ReleaseWindow(
                start_h=min(window.start_h for window in windows),
                passed_h=max(window.passed_h for window in windows),
                end_h=max(window.end_h for window in windows),
            )
    return starting_at(enclosing, search.case.decision_h) if search.past else enclosing


def _rough_nominal_optimum(
    search: ScheduleSearch, rng: np.random.Generator, deadline: Deadline
) -> np.ndarray:
    """Return a good point for the best estimate, by evolution alone."""
    no_release = np.zeros_like(search.open_during_passage())
    if not search.windows:
        return no_release

    start = search.open_during_passage()
    if search.objective.name == "limits":
        search, feasible = protect_most_stations(search, rng, deadline.share(0.5))
        if feasible is None:
            return no_release
        start = feasible
    return shut_useless_gates(search, evolve(search.coarse, start, rng, deadline))


def _lowest_peaks_mg_l(search: ScheduleSearch, nominal_gates: dict[str, np.ndarray]) -> np.ndarray:
    """Return about the lowest peak that each station could have, if the scenario were known.

    The gates are tried shut, wide open, and wide open for a little longer than at the nominal
    optimum. Its times are shares of a window, so they move with the scenario's plume.
    """
    if not search.windows:
        return search.evaluate(None).peaks_mg_l

    gates = np.array([nominal_gates.get(name, np.zeros(FLOW + 1)) for name in search.windows])
    gates[:, OPEN] -= 0.03
    gates[:, CLOSE] += 0.03
    gates[:, FLOW] = 1
    wide_open = [*search.wide_open_points(), gates.clip(0, 1).ravel()]

    points = [None, *search.variants_within_volumes(wide_open)]
    return np.min([search.evaluate(point).peaks_mg_l for point in points], axis=0)


def _minimise(problem: _SampleAverageProblem, nominal: Schedule, deadline: Deadline) -> None:
    """Descend from the best of some guesses. The result is the problem's `best_point`."""
    search = problem.search

    def score(point: np.ndarray) -> float:
        if deadline.passed and len(problem.tried) > 1:
            raise TimeoutError
        bar.update()
        return problem.score(point)

    with progress("Robust schedules") as bar, suppress(TimeoutError):
        no_release = search.with_gates_shut(search.open_during_passage())
        if score(no_release) == 0:
            return
        guesses = _first_guesses(problem, nominal)
        scores = [score(guess) for guess in guesses]
        _trust_region_descent(search, score, _ScoredPoint(min(scores), guesses[np.argmin(scores)]))


def _first_guesses(problem: _SampleAverageProblem, nominal: Schedule) -> list[np.ndarray]:
    """Return the nominal optimum, and larger flows for as long as the plume may be passing."""
    search = problem.search
    nominal_point = search.point(nominal)
    nominal_flows = search.by_gate(nominal_point)[:, FLOW]

    flow_choices = [np.ones(len(nominal_flows))]  # every gate wide open
    if nominal_flows.any():
        flow_choices.append(np.minimum(1.3 * nominal_flows, 1))  # somewhat more than nominal
        flow_choices.append(np.where(nominal_flows > 0.05, 1.0, 0.0))  # its gates, wide open

    guesses = []
    for tail_share in _TAIL_SHARES:
        releases = tuple(_covering_release(problem, name, tail_share) for name in search.windows)
        for flows in np.unique(flow_choices, axis=0):
            guess = search.point(releases)
            gates = search.by_gate(guess)  # a view
            gates[:, FLOW] = flows
            if search.model.has_safe_flows:
                gates[:, FLOW] /= max(1, 1.02 * search.evaluate(guess).overload)
            guesses.append(guess)
    return [nominal_point, *search.variants_within_volumes(guesses)]


def _covering_release(problem: _SampleAverageProblem, name: str, tail_share: float) -> Release:
    """Return a release that covers the plume's passage in all but the earliest and latest cases."""
    windows = []
    weights = []
    for search, weight in zip(problem.scenario_searches, problem.weights, strict=True):
        if name in search.windows:
            windows.append(search.windows[name])
            weights.append(weight)
    if not windows:  # the gate is of use only on the best estimate
        windows = [problem.search.windows[name]]
        weights = [1]

    def quantile(hours: list[float], share: float) -> float:
        return float(np.quantile(hours, share, weights=weights, method="inverted_cdf"))

    open_h = quantile([window.start_h for window in windows], tail_share)
    passed_h = quantile([window.passed_h for window in windows], 1 - tail_share)
    return Release(name, open_h, max(open_h, passed_h))


def _trust_region_descent(
    search: ScheduleSearch, score: Callable[[np.ndarray], float], start: _ScoredPoint
) -> None:
    """Run COBYQA on the logarithm of the score, until that has settled."""
    # Times are measured in units of the release's duration, so that one radius suits all variables.
    gates = search.by_gate(start.point)
    durations = np.maximum(gates[:, CLOSE] - gates[:, OPEN], 0.1)
    units = np.column_stack([durations, durations, np.ones(len(gates))]).ravel()
    variables = len(units)
    history: list[float] = []

    def log_score(x: np.ndarray) -> float:
        ratio = score(np.clip(x * units, 0, 1)) / start.score
        # Rounded, so that the last bits of another unit of money cannot change the search's path.
        history.append(round(float(np.log(ratio + 1e-9)), 8))
        return history[-1]

    def stop_when_settled(_: np.ndarray) -> None:
        patience = variables + 6
        if len(history) > 4 * variables + patience:
            recent_gain = min(history[:-patience]) - min(history)
            if recent_gain < _SETTLED:
                raise StopIteration

    minimize(
        log_score,
        x0=start.point / units,
        method="COBYQA",
        bounds=[(0, upper) for upper in 1 / units],
        callback=stop_when_settled,
        options={
            "initial_tr_radius": 0.15,
            "final_tr_radius": 0.005,
            "maxfev": 25 + 12 * variables,
        },
    )
