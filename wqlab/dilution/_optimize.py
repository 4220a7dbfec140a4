"""The cheapest releases."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._base import _checks
from wqlab._base._checks import Seed
from wqlab._base._display import Displayed, summary
from wqlab._base._errors import InputError, warn
from wqlab.dilution._advice import advice
from wqlab.dilution._case import Case
from wqlab.dilution._descent import evolve, refine, without_waste
from wqlab.dilution._model import model_of
from wqlab.dilution._outcome import Outcome, simulate
from wqlab.dilution._paper import heuristic, nelder_mead
from wqlab.dilution._robust import MAX_SCENARIOS, Risk, Uncertainty, evaluate, robust_schedule
from wqlab.dilution._schedule import Schedule, from_vector, within_volumes
from wqlab.dilution._search import Search
from wqlab.optimizers.highs import Deadline

_PENALTY_PER_DAMAGE = 1e7 / 1.5e6  # Eq. 25's weight follows the unit of money; on the paper's case it is 1e7


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Displayed):
    """A `schedule`, its `outcome` on the river as given, and `advice` in a sentence.

    `trace` has the cost of every schedule that the search ran. `risk` is the robust plan's score on fresh scenarios.
    """

    schedule: Schedule
    outcome: Outcome
    advice: str
    method: str
    trace: pd.DataFrame
    risk: Risk | None

    @property
    def table(self) -> pd.DataFrame:
        """Clock times, gate levels, flows, volumes and costs."""
        return self.outcome.table

    def plot(self, ax: Axes | None = None) -> Axes:
        """The pollutograph at the worst station, with and without the releases."""
        return self.outcome.plot(ax)

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        text, table = summary(self.outcome)
        return "\n".join([self.advice, text, *([str(self.risk)] if self.risk else [])]), table


def optimize(
    case: Case,
    *,
    method: str = "global",
    steps: int = 8,
    uncertainty: Uncertainty | None = None,
    scenarios: int = 60,
    fresh_scenarios: int = 300,
    start: Sequence[float] | np.ndarray | None = None,
    simplex_step: Any = 0.1,
    evaluations: int = 600,
    time_limit_s: float | None = 300,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> Plan:
    """The releases with the least cost of water plus damage (Eq. 17). No gate opens before the decision time.

    `method="global"` opens each gate once, and needs no starting point. `"stepped"` then lets each gate follow the
    plume in `steps` levels. `"robust"` minimises the mean cost over `scenarios` drawn from `uncertainty`, and scores
    the result on `fresh_scenarios`. None of them is a proof: the cost is not convex.

    `method="nelder-mead"` is the paper's. It runs for `evaluations` from the normalised vector `start` (by default
    the `heuristic`), with a first simplex of size `simplex_step`, and returns its best vertex.
    """
    _checks.choice("method", method, ("global", "stepped", "robust", "nelder-mead"))
    deadline, random = Deadline.after(time_limit_s), _checks.generator(rng)
    if method == "nelder-mead":
        trace = _simplex_trace(case, start, simplex_step, evaluations)
        schedule = within_volumes(case, from_vector(case, trace.x[(trace.cost + trace.penalty).idxmin()]))
        return _plan(case, schedule, method, trace, None, trace.peak_mg_l.min())
    if start is not None:
        raise InputError("Only method='nelder-mead' takes a start.")
    steps = _checks.count("steps", steps, most=48)
    search, schedule, risk = Search.of(case), (), None
    if method == "robust":
        scenarios = _checks.count("scenarios", scenarios, most=2000)
        fresh_scenarios = _checks.fresh_count("fresh_scenarios", fresh_scenarios, most=MAX_SCENARIOS)
        schedule = robust_schedule(search, uncertainty or Uncertainty(), scenarios, random, deadline, n_jobs)
    elif search.windows:
        u = refine(search, evolve(search, random, deadline.share(0.6), n_jobs), deadline)
        schedule = without_waste(search, search.schedule(u))
        if method == "stepped":
            search, u = search.with_steps(u, steps)
            stepped = without_waste(search, search.schedule(refine(search, u, deadline)))
            schedule = min(schedule, stepped, key=lambda candidate: search.cost(*search.measure(candidate)))
    if deadline.passed:
        warn("The search stopped at time_limit_s. A cheaper schedule may exist.")
    if method == "robust" and fresh_scenarios:
        risk = evaluate(case, schedule, uncertainty=uncertainty, scenarios=fresh_scenarios, rng=random, n_jobs=n_jobs)
    trace = pd.DataFrame({"cost": search.costs}, pd.RangeIndex(1, len(search.costs) + 1, name="evaluation"))
    return _plan(case, schedule, method, trace, risk, min(search.peaks_mg_l, default=np.inf))


def _simplex_trace(case: Case, start: Any, simplex_step: Any, evaluations: int) -> pd.DataFrame:
    earliest = case.decision_h / case.horizon_h
    if start is None:
        guess = {r.reservoir: (r.open_h / case.horizon_h, r.close_h / case.horizon_h, 1) for r in heuristic(case)}
        start = np.ravel([guess.get(name, (earliest, earliest, 1)) for name in case.ratings])
    whole, measured = Search(case, model_of(case), {}), []

    def cost(x: np.ndarray) -> float:
        measured.append(whole.measure(from_vector(case, x)))
        return whole.cost(*measured[-1])

    penalty = _PENALTY_PER_DAMAGE * (case.max_damage or case.water_price_per_m3)
    options = {"simplex_step": simplex_step, "evaluations": evaluations, "penalty": penalty, "earliest": earliest}
    trace = nelder_mead(cost, start, **options)
    volume, peak = np.transpose(measured)
    return trace.assign(water_cost=volume * case.water_price_per_m3, damage_cost=case.damage(peak), peak_mg_l=peak)


def _plan(
    case: Case, schedule: Schedule, method: str, trace: pd.DataFrame, risk: Risk | None, lowest_mg_l: float
) -> Plan:
    outcome = simulate(case, schedule)
    return Plan(outcome.schedule, outcome, advice(outcome, method, lowest_mg_l), method, trace, risk)
