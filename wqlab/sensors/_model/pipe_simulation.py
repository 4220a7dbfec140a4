"""Solving the network in EPANET for samples of its demands."""

from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.sensors._inputs.network import read_network
from wqlab.sensors._inputs.pipe_demands import DEFAULT_SPREAD, Demands, checked_demands
from wqlab.sensors._model.pipe_patterns import Patterns
from wqlab.sensors._results.pipe_flows import Flows
from wqlab.simulators.epanet.snapshots import solve_snapshots

_CELLS_PER_JOB = 500_000  # samples times links


@carries_warnings
def sample_flows(
    network: Any,
    *,
    hours: float | Iterable[float] = 0,
    uncertain_nodes: LabelsLike | None = None,
    spread: Any = DEFAULT_SPREAD,
    populations: Any = None,
    litres_per_person_day: float = 250,
    samples: int = 100,
    sampling: str = "latin",
    distribution: str = "normal",
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Flows:
    """Solve the network in EPANET for each sample of its demands, at each of the `hours`.

    The demands at `uncertain_nodes` (all by default) are independent and normal. `spread` is their standard
    deviation as a fraction of the demand, one number or a mapping by node. `distribution="uniform"` covers
    3.09 deviations each way instead. `sampling` is `"latin"`, `"hammersley"` (the paper's) or `"random"`.
    Hammersley points are always the same, so `"shifted-hammersley"` moves them at random, for replications.
    `populations` maps nodes to people; by default they follow from demand at `litres_per_person_day`.

    >>> from wqlab.sensors import example_network
    >>> flows = sample_flows(example_network("Net1"), hours=[0, 12], samples=20, rng=0)
    >>> flows.risk_percent(["10"]) < flows.risk_percent()
    True
    """
    demands = checked_demands(
        read_network(network),
        hours,
        uncertain_nodes,
        spread,
        populations,
        litres_per_person_day,
        sampling,
    )
    uniform = _checks.choice("distribution", distribution, ("normal", "uniform")) == "uniform"
    found = solve_patterns(
        demands, _checks.count("samples", samples), _checks.generator(rng), n_jobs, uniform=uniform
    )
    found.findings.warn(demands.network.file.name, demands.network.nodes)
    return Flows(found)


def solve_patterns(
    demands: Demands,
    samples: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    *,
    uniform: bool = False,
    shifted: bool = False,
) -> Patterns:
    network = demands.network
    multipliers = demands.draw(samples, rng, uniform=uniform, shifted=shifted)
    size = max(50, _CELLS_PER_JOB // len(network.links))
    common = (network.file, network.layout, demands.times_s, demands.nodes)
    jobs = [(*common, multipliers[first : first + size]) for first in range(0, samples, size)]
    parts = list(run_jobs(solve_snapshots, jobs, n_jobs=n_jobs, description="EPANET"))
    numbers: dict[bytes, int] = {}

    def numbered(directions: np.ndarray) -> list[int]:
        return [numbers.setdefault(flow.tobytes(), len(numbers)) for flow in directions]

    basic = np.array(numbered(parts[0].nominal_directions))
    pattern = np.array([numbered(sample) for part in parts for sample in part.directions])
    return Patterns(
        demands=demands,
        multipliers=multipliers,
        directions=np.array([np.frombuffer(flow, np.int8) for flow in numbers]),
        pattern=pattern,
        basic=basic,
        people=demands.people(parts[0].nominal_demand_m3_s),
        weights=np.full(pattern.shape, 1 / samples),
        uniform=uniform,
        findings=reduce(or_, (part.diagnostics for part in parts)),
    )
