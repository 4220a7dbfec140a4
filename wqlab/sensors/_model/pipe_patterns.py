"""Samples of the demands, with the flow pattern and the people of each at each time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import softmax

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError
from wqlab.optimizers import reweighting
from wqlab.sensors._inputs.pipe_demands import Demands
from wqlab.sensors._model.reach import exposure
from wqlab.simulators.epanet.hydraulics import HydraulicDiagnostics

BANDWIDTHS = ("printed", "silverman", "exact")
_MOST_KERNELS = 20_000  # the work grows with their square


@dataclass(frozen=True, eq=False)
class Patterns:
    demands: Demands
    multipliers: np.ndarray  # [sample, uncertain node]
    directions: np.ndarray  # [pattern, link]
    pattern: np.ndarray  # [sample, time]
    basic: np.ndarray  # [time]
    people: np.ndarray  # [time, node], nominal
    weights: np.ndarray  # [sample, time]; each time's sum to 1
    uniform: bool
    findings: HydraulicDiagnostics

    @property
    def effective_samples(self) -> float:
        return reweighting.effective_size(self.weights.mean(axis=1))

    def reweighted(self, bandwidth: str, back_estimate: bool, rng: SeedLike) -> "Patterns":
        if not self.uniform:
            raise InputError("Reweighting needs base samples drawn with distribution='uniform'.")
        base, demands = self.multipliers, self.demands
        if (
            _checks.choice("bandwidth", bandwidth, BANDWIDTHS) == "exact"
            or not demands.nodes
            or len(base) < 2
        ):
            weights = softmax(-(((base - 1) / demands.spread) ** 2).sum(axis=1) / 2)
        else:
            if len(base) > _MOST_KERNELS:
                raise InputError(
                    f"A kernel estimate takes up to {_MOST_KERNELS:,} samples. Use bandwidth='exact'."
                )
            target = demands.draw(len(base), _checks.generator(rng), shifted=rng is not None)
            weights = reweighting.kernel_weights(base, target, bandwidth)
        columns = [
            self._back_estimated(p, weights) if back_estimate else weights for p in self.pattern.T
        ]
        return replace(self, weights=np.column_stack(columns))

    def pattern_people(self) -> tuple[np.ndarray, np.ndarray]:
        """The patterns that occur, and for each its mean people times its probability."""
        samples, times = self.pattern.shape
        total = np.zeros((len(self.directions), self.people.shape[1]))
        for time in range(times):
            places = (self.pattern[:, time], np.arange(samples))
            by_pattern = sparse.csr_array((self.weights[:, time], places), (len(total), samples))
            total += by_pattern @ self._sample_people(time)
        occurs = total.any(axis=1)
        return self.directions[occurs], total[occurs] / times

    def exposed(self, chosen: list[int], attack: np.ndarray) -> np.ndarray:
        """The expected people reached, as [sample, time]."""
        directions = self.directions.copy()
        directions[:, chosen] = 0
        reached = np.array(
            [exposure(self.demands.network.layout.ends, flow, attack) for flow in directions]
        )
        return np.column_stack(
            [
                (reached[p] * self._sample_people(t)).sum(axis=1)
                for t, p in enumerate(self.pattern.T)
            ]
        )

    def percent_of(self, people: Any) -> Any:
        return 100 * people / self.people.sum(axis=1).mean()

    def on_basic_patterns(self, *, nominal_people: bool) -> "Patterns":
        """What the paper's Methods A (nominal people) and B (sampled people) assume."""
        basic = replace(self, pattern=np.broadcast_to(self.basic, self.pattern.shape))
        return (
            replace(basic, multipliers=np.ones_like(self.multipliers)) if nominal_people else basic
        )

    def _back_estimated(self, pattern: np.ndarray, weights: np.ndarray) -> np.ndarray:
        seen, member, counts = np.unique(pattern, return_inverse=True, return_counts=True)
        flowing = np.unique(
            np.hstack([self.directions[seen] > 0, self.directions[seen] < 0]), axis=1
        ).astype(float)
        weights = np.maximum(weights, 1e-300)
        totals = np.bincount(member, weights)
        shares = reweighting.back_estimate(flowing, totals @ flowing, counts / counts.sum())
        return weights / totals[member] * shares[member]

    def _sample_people(self, time: int) -> np.ndarray:
        """[sample, node]. Population and demand vary together."""
        people = np.tile(self.people[time], (len(self.multipliers), 1))
        people[:, self.demands.nodes] *= self.multipliers
        return people
