"""Who drinks the water, and what a dose does to them."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._io import labelled


@dataclass(frozen=True, kw_only=True)
class Health:
    """The defaults are the model of the Battle of the Water Sensor Networks (Ostfeld et al. 2008).

    A person drinks `litres_drunk_per_day`, in step with their node's demand. By the `response`, a dose of d mg
    affects a share

        "probit":   Φ(probit_slope × log10(d / (body_mass_kg × ld50_mg_kg)))
        "sigmoid":  (1 - exp(-d / sigmoid_mg)) / (1 + sigmoid_odds × exp(-d / sigmoid_mg))

    `ld50_mg_kg` is the dose that affects half of the people of `body_mass_kg`, and a greater `probit_slope` makes them
    more alike. The sigmoid needs both `sigmoid_mg` and `sigmoid_odds`.

    `populations` is a mapping or a table of people by node. Without it, a node has one person for each
    `litres_per_person_day` of its mean demand. Those who drink over `dose_level_mg` count as dosed.

    >>> float(Health().affected(70 * 41))
    0.5
    """

    response: str = "probit"
    ld50_mg_kg: float = 41
    probit_slope: float = 0.34
    body_mass_kg: float = 70
    sigmoid_mg: float | None = None
    sigmoid_odds: float | None = None
    dose_level_mg: float = 1
    litres_drunk_per_day: float = 2
    litres_per_person_day: float = 300
    populations: Any = None

    def __post_init__(self) -> None:
        is_sigmoid = _checks.choice("response", self.response, ("probit", "sigmoid")) == "sigmoid"
        if {self.sigmoid_mg is not None, self.sigmoid_odds is not None} != {is_sigmoid}:
            raise InputError(
                'response="sigmoid" goes with both sigmoid_mg and sigmoid_odds, and "probit" with neither.'
            )
        for name, value in numbers_of(self).items():
            _checks.number(
                name,
                value,
                **{"minimum" if name in ("dose_level_mg", "sigmoid_odds") else "above": 0},
            )

    def affected(self, dose_mg: Any) -> Any:
        """The share of people that a dose affects."""
        if self.sigmoid_mg is not None:
            scaled = -np.asarray(dose_mg) / self.sigmoid_mg
            return -np.expm1(scaled) / (1 + self.sigmoid_odds * np.exp(scaled))
        with np.errstate(divide="ignore"):
            return ndtr(
                self.probit_slope
                * np.log10(np.asarray(dose_mg) / (self.body_mass_kg * self.ld50_mg_kg))
            )


def numbers_of(health: Health) -> dict[str, float]:
    values = {item.name: getattr(health, item.name) for item in fields(health)[1:-1]}
    return {name: value for name, value in values.items() if value is not None}


def with_people(health: Any, nodes: tuple[str, ...]) -> Health:
    """With any populations as an array by node."""
    if not isinstance(health, Health):
        raise InputError(f"health must be a sensors.Health(...), not {health!r}.")
    if health.populations is None:
        return health
    people = labelled.per_label("populations", health.populations, nodes, "node", missing=0)
    if not people.any():
        raise InputError("populations are all zero, so nobody is at risk.")
    return replace(health, populations=people)
