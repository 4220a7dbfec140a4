"""Placing sensors on links under uncertain demand, after Shastri and Diwekar (2006).

    minimise  the sensors' prices + cost_per_person × E[the people that one attack reaches]

The expectation is over the attacked node, the hour and the demands. The demands are replaced by a
finite sample, which is the sample average approximation (`_model/pipe_problem.py`). Three methods
solve that exactly: branch and cut, the extensive form, and the L-shaped method. Two more take each
of the L-shaped method's cuts from a different sample, and so prove nothing. One solves new samples
in EPANET. The other is the paper's L-shaped BONUS, which reweights one uniform sample instead.

The design is then scored out of sample, beside the best design for the nominal demands.
"""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike, ValuesLike
from wqlab._core._errors import InputError
from wqlab._core._estimate import estimate_mean
from wqlab._core._result import carries_warnings
from wqlab._io import labelled
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.l_shaped import OptimalityCut, l_shaped
from wqlab.optimizers.selection import Selection, SelectionResult
from wqlab.optimizers.tolerance import is_proven, unitless
from wqlab.sensors._inputs.network import Network, NetworkLike, read_network
from wqlab.sensors._inputs.pipe_demands import DEFAULT_SPREAD, checked_demands
from wqlab.sensors._inputs.selection import checked_selection
from wqlab.sensors._model.pipe_patterns import BANDWIDTHS, SampledPatterns
from wqlab.sensors._model.pipe_problem import PipeProblem
from wqlab.sensors._model.pipe_simulation import sample_patterns
from wqlab.sensors._results.pipe_plan import PipePlan
from wqlab.sensors._search.pipe_branch_and_cut import solve_by_branch_and_cut

_METHOD_NAMES = {
    "exact": "branch and cut",
    "milp": "extensive form",
    "l-shaped": "L-shaped method",
    "l-shaped-resampled": "L-shaped method with new samples",
    "bonus": "L-shaped BONUS",
}
_RESAMPLING_METHODS = ("l-shaped-resampled", "bonus")
_FORMULATIONS = ("stochastic", "noise", "deterministic")

# Shares of the time that remains.
_NOMINAL_TIME_SHARE = 0.2
_SEARCH_TIME_SHARE = 0.98


@dataclass(frozen=True)
class _PipeCosts:
    """The user's costs, and their translation for a search.

    A search counts in units of the cost of the whole population, so that the unit of money cannot
    change a design. It also leaves out the fixed sensors' prices, which every design pays.
    """

    selection: Selection  # with the user's prices
    attack: np.ndarray  # [node], the probability of an attack
    cost_per_person: float
    population: float

    @property
    def unit(self) -> float:
        return self.cost_per_person * self.population

    @cached_property
    def scaled_selection(self) -> Selection:
        is_free = self.selection.mask(self.selection.free)
        return replace(self.selection, prices=unitless(self.selection.prices, self.unit) * is_free)

    def problem_on(self, patterns: SampledPatterns) -> PipeProblem:
        directions, people = patterns.people_by_pattern()
        return PipeProblem(
            ends=patterns.demands.network.layout.ends,
            directions=directions,
            harm=unitless(people, self.population),
            attack=self.attack,
            selection=self.scaled_selection,
        )


@dataclass
class _Work:
    """A tally of the work of a search, which is added to as the work is done."""

    hydraulic_solves: int = 0
    kernel_evaluations: int = 0

    def add_solved(self, patterns: SampledPatterns) -> None:
        self.hydraulic_solves += patterns.pattern.size

    def add_reweighted(self, patterns: SampledPatterns) -> None:
        self.kernel_evaluations += patterns.kernel_evaluations


class _PipeOutOfSample(NamedTuple):
    """Fresh samples of the demands, and how the design for nominal demands does on them."""

    patterns: SampledPatterns
    nominal_design: list[int]
    nominal_people_reached: np.ndarray  # [sample]
    scoring_time_s: float  # how long it takes to score a design on these samples


@carries_warnings
def place_on_pipes(
    network: NetworkLike,
    max_sensors: int,
    *,
    hours: float | Iterable[float] = 0,
    uncertain_nodes: LabelsLike | None = None,
    spread: ValuesLike = DEFAULT_SPREAD,
    populations: ValuesLike | None = None,
    litres_per_person_day: float = 250,
    attack_probabilities: ValuesLike | None = None,
    prices: ValuesLike = 0,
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
    """Choose the links on which sensors protect the most people, when demands are uncertain.

    This is the problem of Shastri and Diwekar (2006). One node is attacked, at one of the `hours`.
    The contaminant follows the flow, and stops at a sensor. The design minimises::

        the sensors' prices + cost_per_person × the expected number of people reached

    With the default costs, that is simply the expected number of people.

    Parameters
    ----------
    network : NetworkLike
        The drinking-water network.
    max_sensors : int
        The greatest number of sensors, including the fixed ones.
    hours : float or iterable of float, default 0
        When an attack may happen, in hours from the start of the model. They are equally likely.
    uncertain_nodes : LabelsLike, optional
        The nodes whose demands vary, independently and normally. By default they are those that
        `spread` names, if it is a mapping, and otherwise all that have a demand.
    spread : ValuesLike, default 0.25 / 3.09
        The standard deviation of each uncertain demand, as a fraction of that demand. With the
        default, 99.8 % of the samples are within ±25 %.
    populations : ValuesLike, optional
        The number of people at each node. By default it follows from the node's demand.
    litres_per_person_day : float, default 250
        The water that a person uses, in L a day, which turns demands into populations.
    attack_probabilities : ValuesLike, optional
        The relative likelihood of an attack at each node. Nodes that a mapping leaves out are never
        attacked. By default all are equally likely.
    prices : ValuesLike, default 0
        The price of a sensor on each link.
    cost_per_person : float, default 1
        The cost of each person reached, in the unit of the prices.
    fixed : LabelsLike, optional
        The links that must have a sensor.
    excluded : LabelsLike, optional
        The links that cannot have one.
    samples : int, default 100
        The number of samples of the demands on which the design is chosen.
    sampling : {"latin", "hammersley", "shifted-hammersley", "random"}, default "latin"
        How those samples are drawn, as in `sample_flows`.
    fresh_samples : int, default 500
        The number of new, independent samples on which the design is then scored. With 0 this step
        is left out.
    formulation : {"stochastic", "noise", "deterministic"}, default "stochastic"
        What varies with the demands: the flows and the populations (the paper's Method C), the
        populations alone (Method B), or nothing (Method A).
    method : str, default "exact"
        The search. The first three prove the optimum for the samples, or give a bound if time runs
        out. The last two prove nothing, and need the stochastic formulation.

        - "exact": branch and cut.
        - "milp": the extensive form, which has every flow pattern in one integer programme.
        - "l-shaped": the L-shaped method.
        - "l-shaped-resampled": the same, with new samples solved at each iteration.
        - "bonus": the paper's L-shaped BONUS, which reweights one uniform sample instead.
    bandwidth : {"printed", "silverman", "exact"}, default "printed"
        For BONUS, how the densities are estimated, as in `Flows.reweighted`.
    time_limit_s : float or None, default 60
        The time for the whole call, in seconds. The sampling and a first greedy design always
        finish. None means no limit.
    rng : SeedLike, optional
        The source of all samples.
    n_jobs : int, optional
        The number of worker processes for the hydraulics, as in joblib.

    Returns
    -------
    PipePlan
        The sensors, their cost and a bound on it, and their risk on the fresh samples.

    Examples
    --------
    >>> from wqlab import sensors
    >>> plan = sensors.place_on_pipes(sensors.example_network("Net1"), max_sensors=2, rng=0)
    >>> len(plan.sensors), plan.proven
    (2, True)
    """
    deadline = Deadline.after(time_limit_s)
    generator = _checks.generator(rng)
    _check_method(method, bandwidth, formulation)
    network = read_network(network)
    demands = checked_demands(
        network,
        hours=hours,
        uncertain_nodes=uncertain_nodes,
        spread=spread,
        populations=populations,
        litres_per_person_day=litres_per_person_day,
        sampling=sampling,
    )
    attack = labelled.shares(
        "attack_probabilities", attack_probabilities, network.nodes, "node", missing=0
    )
    selection = checked_selection(
        network.links, "link", max_sensors, prices=prices, fixed=fixed, excluded=excluded
    )
    cost_per_person = _checks.number("cost_per_person", cost_per_person, above=0)
    samples = _checks.count("samples", samples)
    fresh_samples = _checks.fresh_count("fresh_samples", fresh_samples)
    demands.require_within_limits("fresh_samples", fresh_samples)

    patterns = sample_patterns(demands, samples, generator, n_jobs, uniform=method == "bonus")
    costs = _PipeCosts(selection, attack, cost_per_person, patterns.total_population)
    diagnostics = patterns.diagnostics

    # The fresh samples are prepared before the search, so that it can use all the time they leave.
    out_of_sample = None
    if fresh_samples:
        (stream,) = generator.spawn(1)
        fresh = sample_patterns(replace(demands, sampling="random"), fresh_samples, stream, n_jobs)
        diagnostics |= fresh.diagnostics
        out_of_sample = _score_nominal_design(costs, patterns, fresh, deadline)
        reserved_s = 2 * out_of_sample.scoring_time_s  # to score the plan, with a margin
        deadline = Deadline(_SEARCH_TIME_SHARE * deadline.left - reserved_s)
    diagnostics.warn(network.file.name, network.nodes)

    effective_samples = patterns.effective_samples
    work = _Work()
    work.add_solved(patterns)
    if method == "bonus":
        reweighted = patterns.reweighted(bandwidth, generator, back_estimate=False)
        work.add_reweighted(reweighted)
        effective_samples = reweighted.effective_samples
        sample_sets = _reweightings(patterns, bandwidth, generator, work)
        result = _solve_by_sampling(costs, sample_sets, deadline)
    elif method == "l-shaped-resampled":
        sample_sets = _resamplings(patterns, generator, n_jobs, work)
        result = _solve_by_sampling(costs, sample_sets, deadline)
    else:
        problem = costs.problem_on(_as_formulated(patterns, formulation))
        result = solve_exactly(problem, method, deadline)

    plan = _make_plan(
        result,
        costs,
        network,
        method=_METHOD_NAMES[method],
        work=work,
        effective_samples=effective_samples,
    )
    if out_of_sample is None:
        return plan
    return _add_out_of_sample_scores(plan, result.chosen, costs, out_of_sample)


def solve_exactly(problem: PipeProblem, method: str, deadline: Deadline) -> SelectionResult:
    """Solve the problem on its fixed samples, by "exact", "l-shaped" or "milp"."""
    if method == "exact" or not problem.selection.free:
        return solve_by_branch_and_cut(problem, deadline)
    if method == "l-shaped":
        return l_shaped(problem.selection, problem.single_cut, deadline)

    from wqlab.sensors._search.pipe_milp import solve_extensive_form  # Pyomo is slow to import

    return solve_extensive_form(problem, deadline)


def _check_method(method: str, bandwidth: str, formulation: str) -> None:
    _checks.choice("method", method, _METHOD_NAMES)
    _checks.choice("bandwidth", bandwidth, BANDWIDTHS)
    _checks.choice("formulation", formulation, _FORMULATIONS)
    if method in _RESAMPLING_METHODS and formulation != "stochastic":
        raise InputError(f"method={method!r} solves only formulation='stochastic'.")


def _as_formulated(patterns: SampledPatterns, formulation: str) -> SampledPatterns:
    """Return the samples without the variation that a formulation ignores."""
    if formulation == "deterministic":
        return patterns.with_nominal_demands()
    if formulation == "noise":
        return patterns.with_basic_patterns()
    return patterns


def _solve_by_sampling(
    costs: _PipeCosts, sample_sets: Iterator[SampledPatterns], deadline: Deadline
) -> SelectionResult:
    """Run the L-shaped method with each cut from the next set of samples. That bounds nothing."""

    def cut_at(s: np.ndarray) -> OptimalityCut:
        return costs.problem_on(next(sample_sets)).single_cut(s)

    return replace(l_shaped(costs.scaled_selection, cut_at, deadline), bound=math.nan)


def _resamplings(
    first: SampledPatterns, rng: np.random.Generator, n_jobs: int | None, work: _Work
) -> Iterator[SampledPatterns]:
    """Yield the first set of samples, and then new sets of that size, each solved in EPANET."""
    yield first
    while True:
        patterns = sample_patterns(first.demands, len(first.multipliers), rng, n_jobs, shifted=True)
        work.add_solved(patterns)
        yield patterns


def _reweightings(
    base: SampledPatterns, bandwidth: str, rng: np.random.Generator, work: _Work
) -> Iterator[SampledPatterns]:
    """Yield the uniform base samples again and again, each time reweighted as in BONUS."""
    while True:
        patterns = base.reweighted(bandwidth, rng, back_estimate=True)
        work.add_reweighted(patterns)
        yield patterns


def _make_plan(
    result: SelectionResult,
    costs: _PipeCosts,
    network: Network,
    *,
    method: str,
    work: _Work,
    effective_samples: float,
) -> PipePlan:
    """Describe a search's result in the user's units."""
    selection = costs.selection
    share_reached = max(0.0, result.objective - costs.scaled_selection.total_price(result.chosen))
    objective = float(selection.total_price(result.chosen) + costs.unit * share_reached)
    gap = costs.unit * (result.objective - result.bound)

    iterations = pd.RangeIndex(1, len(result.trace) + 1, name="iteration")
    scaled_trace = pd.DataFrame(result.trace, index=iterations, columns=["lower", "upper"])
    return PipePlan(
        sensors=_link_labels(network, result.chosen),
        objective=objective,
        bound=float(objective - gap),
        proven=is_proven(result.objective, result.bound),
        risk_percent=100 * share_reached,
        fresh_risk_percent=None,
        stochastic_value=None,
        deterministic_sensors=None,
        method=method,
        trace=selection.total_price(selection.fixed) + costs.unit * scaled_trace,
        hydraulic_solves=work.hydraulic_solves,
        kernel_evaluations=work.kernel_evaluations,
        effective_samples=effective_samples,
        network=network,
    )


def _score_nominal_design(
    costs: _PipeCosts, patterns: SampledPatterns, fresh: SampledPatterns, deadline: Deadline
) -> _PipeOutOfSample:
    """Find the best design for the nominal demands, and score it on the fresh samples."""
    problem = costs.problem_on(patterns.with_nominal_demands())
    design = solve_by_branch_and_cut(problem, deadline.share(_NOMINAL_TIME_SHARE)).chosen

    started = time.monotonic()
    people_reached = fresh.people_reached(design, costs.attack).mean(axis=1)
    return _PipeOutOfSample(fresh, design, people_reached, time.monotonic() - started)


def _add_out_of_sample_scores(
    plan: PipePlan, chosen: list[int], costs: _PipeCosts, out_of_sample: _PipeOutOfSample
) -> PipePlan:
    """Add the design's risk on the fresh samples, and the value of the stochastic solution."""
    fresh = out_of_sample.patterns
    nominal_design = out_of_sample.nominal_design
    people_reached = fresh.people_reached(chosen, costs.attack).mean(axis=1)

    people_spared = out_of_sample.nominal_people_reached - people_reached
    price_saved = costs.selection.total_price(nominal_design) - costs.selection.total_price(chosen)
    return replace(
        plan,
        fresh_risk_percent=estimate_mean(100 * people_reached / fresh.total_population),
        stochastic_value=estimate_mean(costs.cost_per_person * people_spared + price_saved),
        deterministic_sensors=_link_labels(plan.network, nominal_design),
    )


def _link_labels(network: Network, chosen: list[int]) -> tuple[str, ...]:
    return tuple(network.links[link] for link in sorted(chosen))
