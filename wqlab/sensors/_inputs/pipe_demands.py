"""Uncertain demands for the problem on pipes: the checked options, and samples of them.

Each uncertain demand is its nominal value times a multiplier

    max(0, 1 + spread × z)

where the z are independent and standard normal. For BONUS reweighting, they are instead uniform
between −3.09 and 3.09.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, ValuesLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._io import labelled
from wqlab.optimizers.sampling import SAMPLINGS, unit_sample
from wqlab.sensors._inputs.network import Network
from wqlab.sensors._inputs.node_health import checked_populations

# The paper's demands vary by "±25 %". We read that as the range that holds 99.8 % of a normal
# distribution, which is 3.09 standard deviations each way.
RANGE_IN_DEVIATIONS = 3.09
DEFAULT_SPREAD = 0.25 / RANGE_IN_DEVIATIONS

# Limits on the size of a request.
MAX_SOLVES = 1_000_000  # samples × hours
MAX_DIRECTIONS = 200_000_000  # samples × hours × links
MAX_DEMANDS = 50_000_000  # samples × nodes
_MAX_HOUR = 24 * 366

_MAX_HAMMERSLEY_NODES = 10  # in more dimensions, a small set of these points is badly correlated
_MIN_TAIL_PROBABILITY = 1e-12  # keeps a normal quantile finite
_LITRES_PER_DAY_PER_M3_S = 86_400_000


@dataclass(frozen=True)
class DemandModel:
    """Which demands are uncertain, how they are sampled, and how many people they stand for."""

    network: Network
    times_s: list[int]  # the moments at which the flows are solved
    uncertain_nodes: list[int]
    spread: np.ndarray  # [uncertain node], the standard deviation over the mean
    populations: np.ndarray | None  # [node], or None to derive them from the demands
    litres_per_person_day: float
    sampling: str

    def require_within_limits(self, option: str, samples: int) -> None:
        """Refuse a number of samples that is too large. `option` names it in the message."""
        n_times = len(self.times_s)
        max_samples = min(
            MAX_SOLVES // n_times,
            MAX_DIRECTIONS // (n_times * len(self.network.links)),
            MAX_DEMANDS // len(self.network.nodes),
        )
        if samples > max_samples:
            raise InputError(
                f"For this network and these hours, the limit on {option} is {max_samples:,}. "
                f"Take fewer {option}."
            )

    def draw_multipliers(
        self,
        samples: int,
        rng: np.random.Generator,
        *,
        uniform: bool = False,
        shifted: bool = False,
    ) -> np.ndarray:
        """Return multipliers of the demands, as [sample, uncertain node].

        Hammersley points are the same at each call, unless they are `shifted` at random.
        """
        self.require_within_limits("samples", samples)
        n_nodes = len(self.uncertain_nodes)
        is_sparse = n_nodes > _MAX_HAMMERSLEY_NODES and n_nodes**2 > samples
        if self.sampling.endswith("hammersley") and is_sparse:
            warn(
                "With so many uncertain nodes, Hammersley points are unevenly spread and bias the "
                "demands. Use sampling='latin'."
            )

        points = unit_sample(self.sampling, samples, n_nodes, rng, shifted=shifted)
        if uniform:
            z = RANGE_IN_DEVIATIONS * (2 * points - 1)
        else:
            z = ndtri(np.clip(points, _MIN_TAIL_PROBABILITY, 1 - _MIN_TAIL_PROBABILITY))
        return np.maximum(0, 1 + self.spread * z)

    def nominal_people(self, demand_m3_s: np.ndarray) -> np.ndarray:
        """Return the population that goes with the nominal demands. Both are [time, node]."""
        if self.populations is not None:
            return np.tile(self.populations, (len(demand_m3_s), 1))
        if not demand_m3_s.any():
            raise InputError(
                "No node has any demand at these hours, so nobody is at risk. "
                "Give other hours or populations."
            )
        return demand_m3_s * _LITRES_PER_DAY_PER_M3_S / self.litres_per_person_day


def checked_demands(
    network: Network,
    *,
    hours: float | Iterable[float],
    uncertain_nodes: LabelsLike | None,
    spread: ValuesLike,
    populations: ValuesLike | None,
    litres_per_person_day: float,
    sampling: str,
) -> DemandModel:
    """Check the options that `sample_flows` and `place_on_pipes` share."""
    spread = labelled.as_mapping("spread", spread)
    if uncertain_nodes is None and hasattr(spread, "items"):
        uncertain_nodes = [label for label, _ in spread.items()]
    nodes = _checked_uncertain_nodes(network, uncertain_nodes)

    labels = [network.nodes[node] for node in nodes]
    spreads = labelled.per_label("spread", spread, labels, "uncertain node")
    if (spreads > 1).any():
        raise InputError(
            "spread is a fraction of the demand, such as 0.1 for 10 %, "
            f"and cannot be {spreads.max():g}."
        )
    varies = spreads > 0

    people = None if populations is None else checked_populations(populations, network.nodes)
    hours = _checks.numbers("hours", hours, minimum=0, maximum=_MAX_HOUR)
    litres_per_person_day = _checks.number("litres_per_person_day", litres_per_person_day, above=0)
    return DemandModel(
        network=network,
        times_s=[60 * round(60 * hour) for hour in hours],  # to the minute
        uncertain_nodes=np.array(nodes, dtype=int)[varies].tolist(),
        spread=spreads[varies],
        populations=people,
        litres_per_person_day=litres_per_person_day,
        sampling=_checks.choice("sampling", sampling, SAMPLINGS),
    )


def _checked_uncertain_nodes(network: Network, labels: LabelsLike | None) -> list[int]:
    """Return the positions of these nodes, or by default of all that have a demand."""
    has_demand = network.layout.has_demand
    if labels is None:
        return np.flatnonzero(has_demand).tolist()

    nodes = _checks.positions("uncertain_nodes", labels, network.nodes, "node")
    without_demand = [network.nodes[node] for node in nodes if not has_demand[node]]
    if without_demand:
        raise InputError(
            f"uncertain_nodes: {listing(without_demand)} has no demand that could vary."
        )
    return nodes
