"""Solving the network in EPANET for samples of its demands."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike, ValuesLike
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.sensors._inputs.network import NetworkLike, read_network
from wqlab.sensors._inputs.pipe_demands import DEFAULT_SPREAD, DemandModel, checked_demands
from wqlab.sensors._model.pipe_patterns import SampledPatterns
from wqlab.sensors._results.pipe_flows import Flows
from wqlab.simulators.epanet.snapshots import solve_snapshots

_WORK_PER_JOB = 500_000  # samples × links
_MIN_SAMPLES_PER_JOB = 50


@carries_warnings
def sample_flows(
    network: NetworkLike,
    *,
    hours: float | Iterable[float] = 0,
    uncertain_nodes: LabelsLike | None = None,
    spread: ValuesLike = DEFAULT_SPREAD,
    populations: ValuesLike | None = None,
    litres_per_person_day: float = 250,
    samples: int = 100,
    sampling: str = "latin",
    distribution: str = "normal",
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Flows:
    """Find the direction of flow in every link, for random samples of the demands.

    EPANET runs on the nominal demands up to each of the `hours`, and then solves that moment again
    for each sample. The uncertain demands are independent of one another, and never negative.

    Parameters
    ----------
    network : NetworkLike
        The drinking-water network.
    hours : float or iterable of float, default 0
        The moments to solve, in hours from the start of the model. They are equally likely.
    uncertain_nodes : LabelsLike, optional
        The nodes whose demand varies. By default they are those that `spread` names, if it is a
        mapping, and otherwise all that have a demand.
    spread : ValuesLike, default 0.25 / 3.09
        The standard deviation of each uncertain demand, as a fraction of that demand. With the
        default, 99.8 % of the samples are within ±25 %.
    populations : ValuesLike, optional
        The number of people at each node. By default it follows from the node's demand.
    litres_per_person_day : float, default 250
        The water that a person uses, in L a day, which turns demands into populations.
    samples : int, default 100
        The number of samples.
    sampling : {"latin", "hammersley", "shifted-hammersley", "random"}, default "latin"
        A Latin hypercube, the paper's Hammersley points, or independent draws. Hammersley points
        are always the same, so "shifted-hammersley" moves them at random, for replications.
    distribution : {"normal", "uniform"}, default "normal"
        The distribution of the demands. The uniform one extends 3.09 times `spread` each way, and
        is the base for `Flows.reweighted`.
    rng : SeedLike, optional
        The source of the samples.
    n_jobs : int, optional
        The number of worker processes, as in joblib. The result does not depend on it.

    Returns
    -------
    Flows
        The samples, their flow patterns, and the probability of each pattern.

    Examples
    --------
    A sensor on link 10 lowers the share of people that an attack reaches:

    >>> from wqlab import sensors
    >>> network = sensors.example_network("Net1")
    >>> flows = sensors.sample_flows(network, hours=[0, 12], samples=20, rng=0)
    >>> flows.risk_percent(["10"]) < flows.risk_percent()
    True
    """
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
    uniform = _checks.choice("distribution", distribution, ("normal", "uniform")) == "uniform"
    samples = _checks.count("samples", samples)

    patterns = sample_patterns(demands, samples, _checks.generator(rng), n_jobs, uniform=uniform)
    patterns.diagnostics.warn(network.file.name, network.nodes)
    return Flows(patterns)


def sample_patterns(
    demands: DemandModel,
    samples: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    *,
    uniform: bool = False,
    shifted: bool = False,
) -> SampledPatterns:
    """Draw samples of the demands, solve each in EPANET, and number the distinct flow patterns."""
    network = demands.network
    multipliers = demands.draw_multipliers(samples, rng, uniform=uniform, shifted=shifted)

    size = max(_MIN_SAMPLES_PER_JOB, _WORK_PER_JOB // len(network.links))
    shared = (network.file, network.layout, demands.times_s, demands.uncertain_nodes)
    jobs = [(*shared, multipliers[start : start + size]) for start in range(0, samples, size)]
    batches = list(run_jobs(solve_snapshots, jobs, n_jobs=n_jobs, description="EPANET"))

    # Patterns are numbered in order of first appearance, so the basic ones come first.
    pattern_numbers: dict[bytes, int] = {}

    def number_patterns(directions_by_time: np.ndarray) -> list[int]:
        return [
            pattern_numbers.setdefault(directions.tobytes(), len(pattern_numbers))
            for directions in directions_by_time
        ]

    first_batch = batches[0]  # every batch has the same nominal solution
    basic_pattern = np.array(number_patterns(first_batch.nominal_directions))
    by_sample = []
    for batch in batches:
        by_sample += [number_patterns(sample) for sample in batch.directions]
    pattern = np.array(by_sample)

    return SampledPatterns(
        demands=demands,
        multipliers=multipliers,
        directions=np.array([np.frombuffer(key, np.int8) for key in pattern_numbers]),
        pattern=pattern,
        basic_pattern=basic_pattern,
        nominal_people=demands.nominal_people(first_batch.nominal_demand_m3_s),
        weights=np.full(pattern.shape, 1 / samples),
        is_uniform=uniform,
        diagnostics=reduce(or_, (batch.diagnostics for batch in batches)),
    )
