"""The flow patterns that uncertain demands give, and the people at risk in them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import sparse
from scipy.special import softmax

from wqlab._base import _checks
from wqlab._base._checks import Labels, Seed
from wqlab._base._display import Displayed
from wqlab._base._errors import InputError
from wqlab._io import labelled
from wqlab._system._parallel import run_jobs
from wqlab.optimizers import reweighting
from wqlab.sensors._network import read_network
from wqlab.sensors._pipes.demands import DEFAULT_SPREAD, Demands, checked_demands
from wqlab.sensors._reach import exposure
from wqlab.simulators.epanet.hydraulics import Findings
from wqlab.simulators.epanet.snapshots import solve_snapshots

BANDWIDTHS = ("printed", "silverman", "exact")
_MOST_KERNELS = 20_000  # the work grows with their square
_CELLS_PER_JOB = 500_000  # samples times links


@dataclass(frozen=True, repr=False, eq=False)
class Flows(Displayed):
    """Demand samples and their flow patterns. A pattern is the direction of flow in every link.

    Patterns are numbered from 1. The basic ones, those of the nominal demands, come first.
    """

    _demands: Demands
    _multipliers: np.ndarray  # [sample, uncertain node]
    _directions: np.ndarray  # [pattern, link]
    _pattern: np.ndarray  # [sample, time]
    _basic: np.ndarray  # [time]
    people: np.ndarray  # [time, node], nominal
    _weights: np.ndarray  # [sample, time]; each time's sum to 1
    _uniform: bool
    findings: Findings

    @property
    def directions(self) -> pd.DataFrame:
        """Pattern by link: 1 for flow from a link's start to its end, -1 for the reverse, 0 for none."""
        index = pd.RangeIndex(1, len(self._directions) + 1, name="pattern")
        return pd.DataFrame(self._directions, index, list(self._demands.network.links))

    @property
    def frequencies(self) -> pd.DataFrame:
        """The probability of each pattern (rows) at each hour (columns)."""
        columns = [
            np.bincount(p, w, len(self._directions)) for p, w in zip(self._pattern.T, self._weights.T, strict=True)
        ]
        hours = pd.Index(np.array(self._demands.times_s) / 3600, name="hour")
        return pd.DataFrame(np.column_stack(columns), self.directions.index, hours)

    @property
    def samples(self) -> pd.DataFrame:
        """Each sample's multipliers of the uncertain demands, indexed by its weight."""
        names = [self._demands.network.nodes[i] for i in self._demands.nodes]
        return pd.DataFrame(self._multipliers, pd.Index(self._weights.mean(axis=1), name="weight"), names)

    @property
    def effective_samples(self) -> float:
        """How many equally weighted samples these are worth."""
        return reweighting.effective_size(self._weights.mean(axis=1))

    def risk_percent(self, sensors: Labels = (), *, attack_probabilities: Any = None) -> float:
        """The expected share of the population that one attack reaches, with sensors on these links."""
        network = self._demands.network
        chosen = _checks.positions("sensors", sensors, network.links, "link")
        attack = labelled.shares("attack_probabilities", attack_probabilities, network.nodes, "node", missing=0)
        return float(self.percent_of((self.exposed(chosen, attack) * self._weights).sum(axis=0).mean()))

    def reweighted(self, *, bandwidth: str = "printed", back_estimate: bool = False, rng: Seed = None) -> "Flows":
        """BONUS: weigh uniform samples so that they stand for normal demands, with no new hydraulics.

        The two densities are estimated with the `"printed"` kernel width (the standard deviation) or
        `"silverman"`'s, or are the `"exact"` ones. With `back_estimate`, the patterns' frequencies come from the
        links' through Eq. 18, as in the paper. Otherwise whole patterns are reweighted.
        """
        if not self._uniform:
            raise InputError("Reweighting needs base samples drawn with distribution='uniform'.")
        base, demands = self._multipliers, self._demands
        if _checks.choice("bandwidth", bandwidth, BANDWIDTHS) == "exact" or not demands.nodes or len(base) < 2:
            weights = softmax(-(((base - 1) / demands.spread) ** 2).sum(axis=1) / 2)
        else:
            if len(base) > _MOST_KERNELS:
                raise InputError(f"A kernel estimate takes up to {_MOST_KERNELS:,} samples. Use bandwidth='exact'.")
            target = demands.draw(len(base), _checks.generator(rng), shifted=rng is not None)
            weights = reweighting.kernel_weights(base, target, bandwidth)
        columns = [self._back_estimated(p, weights) if back_estimate else weights for p in self._pattern.T]
        return replace(self, _weights=np.column_stack(columns))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The first basic pattern, with the links whose flow differs in any other pattern."""
        varying = (self._directions != self._directions[0]).any(axis=0)
        return self._demands.network.draw(
            ax, directions=self._directions[0], stressed=varying, stressed_as="Flow changes"
        )

    def _back_estimated(self, pattern: np.ndarray, weights: np.ndarray) -> np.ndarray:
        seen, member, counts = np.unique(pattern, return_inverse=True, return_counts=True)
        flowing = np.unique(np.hstack([self._directions[seen] > 0, self._directions[seen] < 0]), axis=1).astype(float)
        weights = np.maximum(weights, 1e-300)
        totals = np.bincount(member, weights)
        shares = reweighting.back_estimate(flowing, totals @ flowing, counts / counts.sum())
        return weights / totals[member] * shares[member]

    def _sample_people(self, time: int) -> np.ndarray:
        """[sample, node]. Population and demand vary together."""
        people = np.tile(self.people[time], (len(self._multipliers), 1))
        people[:, self._demands.nodes] *= self._multipliers
        return people

    def pattern_people(self) -> tuple[np.ndarray, np.ndarray]:
        """The patterns that occur, and for each its mean people times its probability."""
        samples, times = self._pattern.shape
        total = np.zeros((len(self._directions), self.people.shape[1]))
        for time in range(times):
            places = (self._pattern[:, time], np.arange(samples))
            total += sparse.csr_array((self._weights[:, time], places), (len(total), samples)) @ self._sample_people(
                time
            )
        occurs = total.any(axis=1)
        return self._directions[occurs], total[occurs] / times

    def exposed(self, chosen: list[int], attack: np.ndarray) -> np.ndarray:
        """The expected people reached, as [sample, time]."""
        directions = self._directions.copy()
        directions[:, chosen] = 0
        reached = np.array([exposure(self._demands.network.layout.ends, flow, attack) for flow in directions])
        return np.column_stack(
            [(reached[p] * self._sample_people(t)).sum(axis=1) for t, p in enumerate(self._pattern.T)]
        )

    def percent_of(self, people: Any) -> Any:
        return 100 * people / self.people.sum(axis=1).mean()

    def on_basic_patterns(self, *, nominal_people: bool) -> "Flows":
        """What the paper's Methods A (nominal people) and B (sampled people) assume."""
        basic = replace(self, _pattern=np.broadcast_to(self._basic, self._pattern.shape))
        return replace(basic, _multipliers=np.ones_like(self._multipliers)) if nominal_people else basic

    def _summary(self) -> tuple[str, pd.DataFrame]:
        samples, times = self._pattern.shape
        text = (
            f"{samples:,} samples of {len(self._demands.nodes):,} uncertain demands at {times} hour{'s' * (times > 1)} "
            f"give {len(np.unique(self._pattern)):,} flow patterns. The likeliest, with their probability by hour:"
        )
        table = self.frequencies
        return text, table.loc[table.sum(axis=1).nlargest(10).index]


def sample_flows(
    network: Any,
    *,
    hours: float | Iterable[float] = 0,
    uncertain_nodes: Labels | None = None,
    spread: Any = DEFAULT_SPREAD,
    populations: Any = None,
    litres_per_person_day: float = 250,
    samples: int = 100,
    sampling: str = "latin",
    distribution: str = "normal",
    rng: Seed = None,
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
        read_network(network), hours, uncertain_nodes, spread, populations, litres_per_person_day, sampling
    )
    uniform = _checks.choice("distribution", distribution, ("normal", "uniform")) == "uniform"
    flows = solve_flows(demands, _checks.count("samples", samples), _checks.generator(rng), n_jobs, uniform=uniform)
    flows.findings.warn(demands.network.file.name, demands.network.nodes)
    return flows


def solve_flows(
    demands: Demands,
    samples: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    *,
    uniform: bool = False,
    shifted: bool = False,
) -> Flows:
    network = demands.network
    multipliers = demands.draw(samples, rng, uniform=uniform, shifted=shifted)
    size = max(50, _CELLS_PER_JOB // len(network.links))
    common = (network.file, network.layout, demands.times_s, demands.nodes)
    jobs = [(*common, multipliers[first : first + size]) for first in range(0, samples, size)]
    parts = list(run_jobs(solve_snapshots, jobs, n_jobs=n_jobs, description="EPANET"))
    numbers: dict[bytes, int] = {}
    basic = np.array([numbers.setdefault(flow.tobytes(), len(numbers)) for flow in parts[0].nominal_directions])
    pattern = np.array(
        [
            [numbers.setdefault(flow.tobytes(), len(numbers)) for flow in sample]
            for part in parts
            for sample in part.directions
        ]
    )
    return Flows(
        _demands=demands,
        _multipliers=multipliers,
        _directions=np.array([np.frombuffer(flow, np.int8) for flow in numbers]),
        _pattern=pattern,
        _basic=basic,
        people=demands.people(parts[0].nominal_demand_m3_s),
        _weights=np.full(pattern.shape, 1 / samples),
        _uniform=uniform,
        findings=reduce(or_, (part.findings for part in parts)),
    )
