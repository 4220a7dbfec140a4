"""All that defines an ensemble of events, so that it can be simulated again on other demands."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from wqlab.sensors._inputs.network import Network
from wqlab.sensors._inputs.node_health import Health, numeric_parameters
from wqlab.simulators.epanet.events import EventSettings, ExposureModel
from wqlab.simulators.epanet.history import without_water_quality

_HEALTH_PREFIX = "health_"  # of the health model's entries in a saved file


@dataclass(frozen=True, eq=False)
class EventEnsemble:
    """The checked options of `simulate_events`.

    Event k is an injection at `nodes[k]` from step `starts[k]`. With demand samples, the whole list
    happens once in each. The fields' names are also the keys of a saved file.
    """

    network: Network
    nodes: np.ndarray  # [event of one sample]
    starts: np.ndarray  # [event of one sample], in steps
    engine: str
    step_min: float
    steps: int  # up to the horizon
    duration_h: float
    mass_rate_mg_min: float
    threshold_mg_l: float
    hazard_mg_l: float
    decay_per_day: float | None = None  # None keeps the file's reactions
    demand_samples: int = 0  # 0 for the nominal demands, which are those of the file
    shared_spread: float = 0.0
    own_spread: float = 0.0
    health: Health | None = None  # with any populations as an array by node

    @property
    def events_per_sample(self) -> int:
        return len(self.nodes)

    @property
    def n_events(self) -> int:
        return self.events_per_sample * max(1, self.demand_samples)

    @cached_property
    def nominal_settings(self) -> EventSettings:
        """What the engines need, for the nominal demands."""
        step_s = round(60 * self.step_min)
        n_nodes = len(self.network.nodes)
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
            health=_exposure_model(self.health, n_nodes) if self.health else None,
            demand_factors=np.ones(n_nodes),
        )

    def sampled_settings(self, rng: np.random.Generator) -> EventSettings:
        """Return what the engines need, for one random sample of the demands.

        Each demand is multiplied by two lognormal factors: one that all nodes share, and one for
        that node alone. A factor of mean 1 and standard deviation `spread` is exp(σ z − σ² / 2),
        where z is standard normal and σ² = ln(1 + spread²).
        """
        spreads = [self.shared_spread, self.own_spread]
        shared_sigma, node_sigma = np.sqrt(np.log1p(np.square(spreads)))

        shared_term = shared_sigma * rng.standard_normal()
        node_terms = node_sigma * rng.standard_normal(len(self.network.nodes))
        factors = np.exp(shared_term + node_terms - (shared_sigma**2 + node_sigma**2) / 2)

        factors = np.where(self.network.layout.has_demand, factors, 1)
        return replace(self.nominal_settings, demand_factors=factors)

    def to_arrays(self) -> dict[str, Any]:
        """Return all but the network, as the entries of an archive."""
        arrays = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        if self.health:
            health = {
                **numeric_parameters(self.health),
                "response": self.health.response,
                "populations": self.health.populations,
            }
            arrays |= {_HEALTH_PREFIX + name: value for name, value in health.items()}
        return {name: value for name, value in arrays.items() if value is not None}

    @classmethod
    def from_arrays(cls, network: Network, arrays: dict[str, Any]) -> "EventEnsemble":
        """Rebuild the ensemble that `to_arrays` put in an archive."""
        health = {
            name.removeprefix(_HEALTH_PREFIX): value
            for name, value in arrays.items()
            if name.startswith(_HEALTH_PREFIX)
        }
        plain = {name: arrays[name] for name in _PLAIN_FIELDS if name in arrays}
        return cls(network, **plain, health=Health(**health) if health else None)


# The fields that an archive can hold as they are.
_PLAIN_FIELDS = [
    field.name for field in fields(EventEnsemble) if field.name not in ("network", "health")
]


class ImpactOrigin(NamedTuple):
    """How impacts on sampled demands were made, so that they can be made on other demands."""

    ensemble: EventEnsemble
    measure: str
    delay_min: float


def _exposure_model(health: Health, n_nodes: int) -> ExposureModel:
    """Translate a health model for the engines. A population of NaN follows from the demand."""
    people = np.full(n_nodes, np.nan) if health.populations is None else health.populations
    return ExposureModel(
        people=np.asarray(people),
        litres_used_per_day=health.litres_per_person_day,
        litres_drunk_per_day=health.litres_drunk_per_day,
        response=_dose_response(replace(health, populations=None)),
        dose_level_mg=health.dose_level_mg,
    )


@lru_cache(maxsize=4)
def _dose_response(health: Health) -> Callable[[np.ndarray], np.ndarray]:
    """Return the same function for equal models, so that the engine tabulates it only once."""
    return health.affected
