"""How demands vary: the checked options, and samples of the multipliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._io import labelled
from wqlab.optimizers.sampling import SAMPLINGS, unit_sample
from wqlab.sensors._inputs.network import Network

RANGE_IN_DEVIATIONS = (
    3.09  # "±25 %" is read as the range that holds 99.8 % of a normal distribution
)
DEFAULT_SPREAD = 0.25 / RANGE_IN_DEVIATIONS
MAX_SOLVES = 1_000_000  # samples times hours
MAX_CELLS = 200_000_000  # that, times links
MAX_DEMANDS = 50_000_000  # samples times nodes


@dataclass(frozen=True)
class Demands:
    network: Network
    times_s: list[int]
    nodes: list[int]  # those that vary
    spread: np.ndarray
    populations: np.ndarray | None
    litres_per_person_day: float
    sampling: str

    def require_room(self, name: str, samples: int) -> None:
        hours = len(self.times_s)
        most = min(
            MAX_SOLVES // hours,
            MAX_CELLS // (hours * len(self.network.links)),
            MAX_DEMANDS // len(self.network.nodes),
        )
        if samples > most:
            raise InputError(
                f"For this network and these hours, the limit on {name} is {most:,}. Take fewer {name}."
            )

    def draw(
        self,
        samples: int,
        rng: np.random.Generator,
        *,
        uniform: bool = False,
        shifted: bool = False,
    ) -> np.ndarray:
        """Multipliers of the demands, as [sample, uncertain node]. None is negative."""
        self.require_room("samples", samples)
        if (
            self.sampling.endswith("hammersley")
            and len(self.nodes) ** 2 > samples
            and len(self.nodes) > 10
        ):
            warn(
                "Hammersley points cover many uncertain nodes badly, and bias the demands. Use sampling='latin'."
            )
        unit = unit_sample(self.sampling, samples, len(self.nodes), rng, shifted=shifted)
        deviations = (
            RANGE_IN_DEVIATIONS * (2 * unit - 1)
            if uniform
            else ndtri(np.clip(unit, 1e-12, 1 - 1e-12))
        )
        return np.maximum(0, 1 + self.spread * deviations)

    def people(self, demand_m3_s: np.ndarray) -> np.ndarray:
        """The nominal population, as [time, node]."""
        if self.populations is not None:
            return np.tile(self.populations, (len(demand_m3_s), 1))
        if not demand_m3_s.any():
            raise InputError(
                "No node has any demand at these hours, so nobody is at risk. Give other hours or populations."
            )
        return demand_m3_s * 86_400_000 / self.litres_per_person_day


def checked_demands(
    network: Network,
    hours: Any,
    uncertain_nodes: LabelsLike | None,
    spread: Any,
    populations: Any,
    litres_per_person_day: float,
    sampling: str,
) -> Demands:
    names, has_demand = network.nodes, network.layout.has_demand
    spread = labelled.as_mapping("spread", spread)
    if uncertain_nodes is None and hasattr(spread, "items"):
        uncertain_nodes = [label for label, _ in spread.items()]
    if uncertain_nodes is None:
        nodes = np.flatnonzero(has_demand).tolist()
    else:
        nodes = _checks.positions("uncertain_nodes", uncertain_nodes, names, "node")
        if idle := [names[i] for i in nodes if not has_demand[i]]:
            raise InputError(f"uncertain_nodes: {listing(idle)} has no demand that could vary.")
    deviation = labelled.per_label("spread", spread, [names[i] for i in nodes], "uncertain node")
    if (deviation > 1).any():
        raise InputError(
            f"spread is a fraction of the demand, such as 0.1 for 10 %, and cannot be {deviation.max():g}."
        )
    people = (
        None
        if populations is None
        else labelled.per_label("populations", populations, names, "node", missing=0)
    )
    if people is not None and not people.any():
        raise InputError("populations are all zero, so nobody is at risk.")
    return Demands(
        network=network,
        times_s=[
            60 * round(60 * hour)
            for hour in _checks.numbers("hours", hours, minimum=0, maximum=24 * 366)
        ],
        nodes=[node for node, value in zip(nodes, deviation, strict=True) if value],
        spread=deviation[deviation > 0],
        populations=people,
        litres_per_person_day=_checks.number(
            "litres_per_person_day", litres_per_person_day, above=0
        ),
        sampling=_checks.choice("sampling", sampling, SAMPLINGS),
    )
