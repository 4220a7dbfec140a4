"""Samples of the demands, with the flow pattern and the population of each at each time.

A *flow pattern* is the direction of flow in every link. The *basic* patterns are those of the
nominal demands, one for each time. Many samples share a pattern, so each pattern is stored once.

BONUS reweighting (`optimizers/reweighting.py`) lets one uniform sample stand for normal demands. It
gives each sample a weight in proportion to the normal density over the uniform one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import softmax

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError
from wqlab.optimizers import reweighting
from wqlab.sensors._inputs.pipe_demands import DemandModel
from wqlab.sensors._model.reachability import contamination_probability
from wqlab.simulators.epanet.hydraulics import HydraulicDiagnostics

BANDWIDTHS = ("printed", "silverman", "exact")
_MAX_KERNEL_SAMPLES = 20_000  # the work of a kernel density estimate grows with their square
_TINY_WEIGHT = 1e-300  # keeps a pattern's total weight above zero, as it is divided by


@dataclass(frozen=True, eq=False)
class SampledPatterns:
    """Weighted samples of the demands, each solved for its flow pattern at each time."""

    demands: DemandModel
    multipliers: np.ndarray  # [sample, uncertain node]
    directions: np.ndarray  # [pattern, link]: 1 from start to end, -1 back, 0 for no flow
    pattern: np.ndarray  # [sample, time], a row of `directions`
    basic_pattern: np.ndarray  # [time], a row of `directions`
    nominal_people: np.ndarray  # [time, node]
    weights: np.ndarray  # [sample, time], which sum to 1 at each time
    is_uniform: bool  # whether the multipliers were drawn uniform, and not normal
    diagnostics: HydraulicDiagnostics
    kernel_evaluations: int = 0  # the work of finding these weights

    @property
    def effective_samples(self) -> float:
        """How many equally weighted samples these are worth."""
        return reweighting.effective_size(self.weights.mean(axis=1))

    @property
    def total_population(self) -> float:
        """The nominal population of the whole network, as a mean over the times."""
        return self.nominal_people.sum(axis=1).mean()

    def reweighted(
        self, bandwidth: str, rng: SeedLike, *, back_estimate: bool
    ) -> "SampledPatterns":
        """Weight uniform samples so that they stand for normal demands."""
        if not self.is_uniform:
            raise InputError("Reweighting needs base samples drawn with distribution='uniform'.")
        bandwidth = _checks.choice("bandwidth", bandwidth, BANDWIDTHS)
        weights, evaluations = self._density_ratios(bandwidth, rng)

        by_time = [
            self._back_estimated_weights(patterns, weights) if back_estimate else weights
            for patterns in self.pattern.T
        ]
        return replace(self, weights=np.column_stack(by_time), kernel_evaluations=evaluations)

    def with_basic_patterns(self) -> "SampledPatterns":
        """Assume that the flows never change direction, as the paper's Method B does."""
        return replace(self, pattern=np.broadcast_to(self.basic_pattern, self.pattern.shape))

    def with_nominal_demands(self) -> "SampledPatterns":
        """Assume that neither the flows nor the populations vary, as the paper's Method A does."""
        return replace(self.with_basic_patterns(), multipliers=np.ones_like(self.multipliers))

    def people_by_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the directions [pattern, link] and people [pattern, node] of patterns that occur.

        The people are the pattern's mean population, times the pattern's probability.
        """
        n_samples, n_times = self.pattern.shape
        n_patterns = len(self.directions)

        people = np.zeros((n_patterns, len(self.demands.network.nodes)))
        for time in range(n_times):
            cells = (self.pattern[:, time], np.arange(n_samples))
            weights = sparse.csr_array((self.weights[:, time], cells), (n_patterns, n_samples))
            people += weights @ self._sampled_people(time)

        occurs = people.any(axis=1)
        return self.directions[occurs], people[occurs] / n_times

    def people_reached(self, chosen: list[int], attack: np.ndarray) -> np.ndarray:
        """Return the expected number of people that one attack reaches, as [sample, time]."""
        ends = self.demands.network.layout.ends
        blocked = self.directions.copy()
        blocked[:, chosen] = 0
        contaminated = np.array(  # [pattern, node]
            [contamination_probability(ends, directions, attack) for directions in blocked]
        )

        by_time = [
            (contaminated[patterns] * self._sampled_people(time)).sum(axis=1)
            for time, patterns in enumerate(self.pattern.T)
        ]
        return np.column_stack(by_time)

    def _density_ratios(self, bandwidth: str, rng: SeedLike) -> reweighting.Weights:
        """Return the BONUS weight of each sample. They sum to 1."""
        base = self.multipliers
        demands = self.demands

        # A kernel estimate needs something that varies, and at least two samples of it.
        if bandwidth == "exact" or not demands.uncertain_nodes or len(base) < 2:
            z = (base - 1) / demands.spread
            return reweighting.Weights(softmax(-(z**2).sum(axis=1) / 2), kernel_evaluations=0)

        if len(base) > _MAX_KERNEL_SAMPLES:
            raise InputError(
                f"A kernel estimate takes up to {_MAX_KERNEL_SAMPLES:,} samples. "
                "Use bandwidth='exact'."
            )
        generator = _checks.generator(rng)
        target = demands.draw_multipliers(len(base), generator, shifted=rng is not None)
        return reweighting.kernel_weights(base, target, bandwidth)

    def _back_estimated_weights(self, patterns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Adjust the samples' weights so that the patterns' frequencies follow from Eq. 18.

        The paper reweights how often each link flows each way, and then infers the frequencies of
        the patterns from that. `patterns` and `weights` are by sample, at one time.
        """
        distinct, pattern_of_sample, counts = np.unique(
            patterns, return_inverse=True, return_counts=True
        )
        directions = self.directions[distinct]

        # The paper's f: a column for each link and direction. Equal columns repeat an equation.
        is_flowing = np.hstack([directions > 0, directions < 0])
        is_flowing = np.unique(is_flowing, axis=1).astype(float)

        weights = np.maximum(weights, _TINY_WEIGHT)
        pattern_weights = np.bincount(pattern_of_sample, weights)
        link_frequencies = pattern_weights @ is_flowing
        frequencies = reweighting.back_estimate(is_flowing, link_frequencies, counts / counts.sum())

        share_of_pattern = weights / pattern_weights[pattern_of_sample]
        return share_of_pattern * frequencies[pattern_of_sample]

    def _sampled_people(self, time: int) -> np.ndarray:
        """Return the population at one time, as [sample, node]. It varies with the demand."""
        people = np.tile(self.nominal_people[time], (len(self.multipliers), 1))
        people[:, self.demands.uncertain_nodes] *= self.multipliers
        return people
