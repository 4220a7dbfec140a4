"""Sensors on links under uncertain demand."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike
from wqlab._core._errors import InputError
from wqlab._core._estimate import estimate_mean
from wqlab._core._result import carries_warnings
from wqlab._io import labelled
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.l_shaped import l_shaped
from wqlab.optimizers.selection import Search
from wqlab.optimizers.tolerance import is_proven, unitless
from wqlab.sensors._inputs.network import read_network
from wqlab.sensors._inputs.pipe_demands import DEFAULT_SPREAD, checked_demands
from wqlab.sensors._inputs.selection import checked_selection
from wqlab.sensors._model.pipe_patterns import BANDWIDTHS, Patterns
from wqlab.sensors._model.pipe_problem import PipeProblem
from wqlab.sensors._model.pipe_simulation import solve_patterns
from wqlab.sensors._results.pipe_plan import PipePlan
from wqlab.sensors._search.pipe_branch_and_cut import solve_exactly

_METHODS = {
    "exact": "branch and cut",
    "milp": "extensive form",
    "l-shaped": "L-shaped method",
    "l-shaped-resampled": "L-shaped method with new samples",
    "bonus": "L-shaped BONUS",
}


@carries_warnings
def place_on_pipes(
    network: Any,
    max_sensors: int,
    *,
    hours: float | Iterable[float] = 0,
    uncertain_nodes: LabelsLike | None = None,
    spread: Any = DEFAULT_SPREAD,
    populations: Any = None,
    litres_per_person_day: float = 250,
    attack_probabilities: Any = None,
    prices: Any = 0,
    cost_per_person: float = 1,
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    samples: int = 100,
    sampling: str = "latin",
    fresh_samples: int = 500,
    formulation: str = "stochastic",
    method: str = "exact",
    bandwidth: str = "printed",
    time_limit_s: float | None = 60,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> PipePlan:
    """Put up to `max_sensors` on links, to minimise  prices + cost_per_person × expected people reached.

    One node is attacked, at one of the `hours`. Contamination follows the flow, and stops at a sensor. With the
    default costs, the objective is simply the expected number of people. `sample_flows` describes the options for
    demands and populations. `attack_probabilities` maps nodes to relative likelihoods (equal by default, and zero
    for nodes left out). `prices` is one number or a mapping by link. `fixed` links count towards `max_sensors`.

    `formulation` is `"stochastic"` (the paper's Method C), `"noise"` (B: only populations vary) or `"deterministic"`
    (A). `method="exact"` is branch and cut, `"milp"` the extensive form, and `"l-shaped"` the L-shaped method. All
    three prove the optimum for the samples, or give a bound at `time_limit_s`. `"l-shaped-resampled"` solves new
    samples at each iteration. `"bonus"` reweights one uniform sample instead, with the given `bandwidth`.

    >>> from wqlab.sensors import example_network
    >>> plan = place_on_pipes(example_network("Net1"), max_sensors=2, rng=0)
    >>> plan.proven, len(plan.sensors)
    (True, 2)
    """
    deadline, random = Deadline.after(time_limit_s), _checks.generator(rng)
    _checks.choice("method", method, _METHODS)
    _checks.choice("bandwidth", bandwidth, BANDWIDTHS)
    resamples = method in ("l-shaped-resampled", "bonus")
    _checks.choice("formulation", formulation, ("stochastic", "noise", "deterministic"))
    if resamples and formulation != "stochastic":
        raise InputError(f"method={method!r} solves only formulation='stochastic'.")
    network = read_network(network)
    demands = checked_demands(
        network, hours, uncertain_nodes, spread, populations, litres_per_person_day, sampling
    )
    attack = labelled.shares(
        "attack_probabilities", attack_probabilities, network.nodes, "node", missing=0
    )
    selection = checked_selection(network.links, "link", max_sensors, prices, fixed, excluded)
    cost_per_person = _checks.number("cost_per_person", cost_per_person, above=0)
    samples = _checks.count("samples", samples)
    fresh_samples = _checks.fresh_count("fresh_samples", fresh_samples)
    demands.require_room("fresh_samples", fresh_samples)

    flows = solve_patterns(demands, samples, random, n_jobs, uniform=method == "bonus")
    # The search counts in whole populations, whatever the unit of money, and leaves out what is paid in any case.
    population, priced = flows.people.sum(axis=1).mean(), selection
    unit = cost_per_person * population
    selection = replace(
        selection, prices=unitless(selection.prices, unit) * selection.mask(selection.free)
    )

    def problem_on(flows: Patterns) -> PipeProblem:
        directions, people = flows.pattern_people()
        return PipeProblem(
            network.layout.ends, directions, unitless(people, population), attack, selection
        )

    nominal = flows.on_basic_patterns(nominal_people=True)
    fresh = baseline = None
    if fresh_samples:
        fresh = solve_patterns(
            replace(demands, sampling="random"), fresh_samples, random.spawn(1)[0], n_jobs
        )
        baseline = solve_exactly(problem_on(nominal), deadline.share(0.2)).chosen
        started = time.monotonic()
        baseline_people = fresh.exposed(baseline, attack).mean(axis=1)
        deadline = Deadline(
            0.98 * deadline.left - 2 * (time.monotonic() - started)
        )  # leaves time to score the plan
    (flows.findings | (fresh or flows).findings).warn(network.file.name, network.nodes)

    assumed = {
        "stochastic": flows,
        "noise": flows.on_basic_patterns(nominal_people=False),
        "deterministic": nominal,
    }
    effective, unused = flows.effective_samples, [flows]
    if method == "bonus":
        effective = flows.reweighted(bandwidth, False, random).effective_samples

    def cut_on_new_samples(s: np.ndarray) -> tuple[float, np.ndarray]:
        if method == "bonus":
            return problem_on(flows.reweighted(bandwidth, True, random)).single_cut(s)
        drawn = (
            unused.pop()
            if unused
            else solve_patterns(demands, samples, random, n_jobs, shifted=True)
        )
        return problem_on(drawn).single_cut(s)

    if resamples:
        search = replace(l_shaped(selection, cut_on_new_samples, deadline), bound=math.nan)
    else:
        search = _solve(problem_on(assumed[formulation]), method, deadline)
    rounds = len(search.trace) if method == "l-shaped-resampled" else 1
    price, paid = priced.price(search.chosen), priced.price(priced.fixed)
    reached = max(0.0, search.objective - selection.price(search.chosen))
    objective = float(price + unit * reached)
    risk = value = None
    if fresh and baseline is not None:
        people = fresh.exposed(search.chosen, attack).mean(axis=1)
        risk = estimate_mean(fresh.percent_of(people))
        value = estimate_mean(
            cost_per_person * (baseline_people - people) + (priced.price(baseline) - price)
        )
    iterations = pd.RangeIndex(1, len(search.trace) + 1, name="iteration")
    return PipePlan(
        sensors=tuple(network.links[k] for k in sorted(search.chosen)),
        objective=objective,
        bound=float(objective - unit * (search.objective - search.bound)),
        proven=is_proven(search.objective, search.bound),
        risk_percent=100 * reached,
        fresh_risk_percent=risk,
        stochastic_value=value,
        deterministic_sensors=None
        if baseline is None
        else tuple(network.links[k] for k in sorted(baseline)),
        method=_METHODS[method],
        trace=paid + unit * pd.DataFrame(search.trace, iterations, ["lower", "upper"]),
        hydraulic_solves=rounds * samples * len(demands.times_s),
        effective_samples=effective,
        network=network,
    )


def _solve(problem: PipeProblem, method: str, deadline: Deadline) -> Search:
    if method == "exact" or not problem.selection.free:
        return solve_exactly(problem, deadline)
    if method == "l-shaped":
        return l_shaped(problem.selection, problem.single_cut, deadline)
    from wqlab.sensors._search.pipe_milp import solve_extensive_form  # Pyomo is slow to import

    return solve_extensive_form(problem, deadline)
