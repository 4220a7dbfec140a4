"""All that defines a set of events, so that they can be simulated again on other demands."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from wqlab.sensors._inputs.network import Network
from wqlab.sensors._inputs.node_health import Health, numbers_of
from wqlab.simulators.epanet.events import EventSettings, ExposureModel
from wqlab.simulators.epanet.history import without_water_quality


@dataclass(frozen=True, eq=False)
class Setup:
    """An event starts at each of the `nodes`, at its step of `starts`, once in each sample of the demands."""

    network: Network
    nodes: np.ndarray
    starts: np.ndarray
    engine: str
    step_min: float
    steps: int
    duration_h: float
    mass_rate_mg_min: float
    threshold_mg_l: float
    hazard_mg_l: float
    decay_per_day: float | None = None
    demand_samples: int = 0
    shared_spread: float = 0.0
    own_spread: float = 0.0
    health: Health | None = None

    @cached_property
    def nominal(self) -> EventSettings:
        step_s, health, drinkers = round(60 * self.step_min), self.health, None
        if health:
            people = (
                np.full(len(self.network.nodes), np.nan)
                if health.populations is None
                else health.populations
            )
            litres = health.litres_per_person_day, health.litres_drunk_per_day
            drinkers = ExposureModel(
                people, *litres, _response(replace(health, populations=None)), health.dose_level_mg
            )
        return EventSettings(
            file=without_water_quality(self.network.file),
            layout=self.network.layout,
            step_s=step_s,
            steps=self.steps,
            duration_steps=round(self.duration_h * 3600 / step_s),
            mass_rate_mg_min=self.mass_rate_mg_min,
            threshold_mg_l=self.threshold_mg_l,
            hazard_mg_l=self.hazard_mg_l,
            decay_per_day=self.decay_per_day,
            health=drinkers,
            demand_factors=np.ones(len(self.network.nodes)),
        )

    def sampled(self, rng: np.random.Generator) -> EventSettings:
        """Each demand times two lognormal factors of mean 1: one that all share, and one of its own."""
        shared, own = np.sqrt(np.log1p(np.square([self.shared_spread, self.own_spread])))
        logs = shared * rng.standard_normal() + own * rng.standard_normal(len(self.network.nodes))
        scales = np.where(
            self.network.layout.has_demand, np.exp(logs - (shared**2 + own**2) / 2), 1
        )
        return replace(self.nominal, demand_factors=scales)

    def stored(self) -> dict[str, Any]:
        """As arrays for an archive, without the network."""
        own = {item.name: getattr(self, item.name) for item in fields(self)[1:-1]}
        if self.health:
            health: dict[str, Any] = {**numbers_of(self.health), "response": self.health.response}
            health["populations"] = self.health.populations
            own |= {f"health_{name}": value for name, value in health.items()}
        return {name: value for name, value in own.items() if value is not None}

    @classmethod
    def restored(cls, network: Network, arrays: dict[str, Any]) -> "Setup":
        health = {
            name.removeprefix("health_"): value
            for name, value in arrays.items()
            if name.startswith("health_")
        }
        own = {item.name: arrays[item.name] for item in fields(cls)[1:-1] if item.name in arrays}
        return cls(network, **own, health=Health(**health) if health else None)


class Origin(NamedTuple):
    """How impacts on sampled demands were made, so that they can be made on others."""

    setup: Setup
    measure: str
    delay_min: float


@lru_cache(maxsize=4)
def _response(health: Health) -> Callable[[np.ndarray], np.ndarray]:
    """The same function for equal models, so that the engine tabulates it once."""
    return health.affected
