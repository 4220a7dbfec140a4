"""The health model: who drinks the water, and their response to a dose."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from wqlab._core import _checks
from wqlab._core._aliases import ValuesLike
from wqlab._core._errors import InputError
from wqlab._io import labelled

_NOT_NUMBERS = ("response", "populations")
_MAY_BE_ZERO = ("dose_level_mg", "sigmoid_odds")


@dataclass(frozen=True, kw_only=True)
class Health:
    """A model of how much contaminant people drink, and of how many it affects.

    The defaults are those of the Battle of the Water Sensor Networks (Ostfeld et al. 2008). People
    drink in step with their node's demand. A dose of d mg affects a share of them that follows one
    of two dose-response curves, where Φ is the standard normal distribution function::

        probit:   Φ(probit_slope × log₁₀(d / (body_mass_kg × ld50_mg_kg)))
        sigmoid:  (1 − exp(−d / sigmoid_mg)) / (1 + sigmoid_odds × exp(−d / sigmoid_mg))

    Parameters
    ----------
    response : {"probit", "sigmoid"}, default "probit"
        The dose-response curve. The sigmoid needs both `sigmoid_mg` and `sigmoid_odds`.
    ld50_mg_kg : float, default 41
        The dose that affects half of the people, in mg per kg of body mass.
    probit_slope : float, default 0.34
        The slope of the probit curve. The greater it is, the more alike people respond.
    body_mass_kg : float, default 70
        A person's mass, in kg.
    sigmoid_mg : float, optional
        The dose scale of the sigmoid curve, in mg.
    sigmoid_odds : float, optional
        The shape of the sigmoid curve. The greater it is, the larger the dose that is needed.
    dose_level_mg : float, default 1
        People who drink more than this many mg count as dosed.
    litres_drunk_per_day : float, default 2
        How much water a person drinks, in L a day.
    litres_per_person_day : float, default 300
        How much water a person uses, in L a day. Without `populations`, a node's population is its
        mean demand divided by this.
    populations : ValuesLike, optional
        The number of people at each node. Nodes that a mapping or a table leaves out have none.

    Examples
    --------
    >>> from wqlab import sensors
    >>> float(sensors.Health().affected(70 * 41))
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
    populations: ValuesLike | None = None

    def __post_init__(self) -> None:
        is_sigmoid = _checks.choice("response", self.response, ("probit", "sigmoid")) == "sigmoid"
        is_given = [self.sigmoid_mg is not None, self.sigmoid_odds is not None]
        is_consistent = all(is_given) if is_sigmoid else not any(is_given)
        if not is_consistent:
            raise InputError(
                'response="sigmoid" needs both sigmoid_mg and sigmoid_odds, and "probit" takes '
                "neither."
            )

        for name, value in numeric_parameters(self).items():
            if name in _MAY_BE_ZERO:
                _checks.number(name, value, minimum=0)
            else:
                _checks.number(name, value, above=0)

    def affected(self, dose_mg: ArrayLike) -> np.ndarray:
        """Return the share of people that a dose affects.

        Parameters
        ----------
        dose_mg : float or array_like
            The mass of contaminant that a person has drunk, in mg.

        Returns
        -------
        float or numpy.ndarray
            The share, from 0 to 1, for each dose.
        """
        doses_mg = np.asarray(dose_mg)
        if self.sigmoid_mg is not None:
            exponent = -doses_mg / self.sigmoid_mg
            return -np.expm1(exponent) / (1 + self.sigmoid_odds * np.exp(exponent))

        median_dose_mg = self.body_mass_kg * self.ld50_mg_kg
        with np.errstate(divide="ignore"):  # a dose of zero has a logarithm of −∞
            return ndtr(self.probit_slope * np.log10(doses_mg / median_dose_mg))


def numeric_parameters(health: Health) -> dict[str, float]:
    """Return the model's numbers by name, without those that were not given."""
    names = [field.name for field in fields(health) if field.name not in _NOT_NUMBERS]
    values = {name: getattr(health, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def checked_health(health: object, nodes: tuple[str, ...]) -> Health:
    """Return the user's health model, with any populations as an array by node."""
    if not isinstance(health, Health):
        raise InputError(f"health must be a sensors.Health(...), not {health!r}.")
    if health.populations is None:
        return health
    return replace(health, populations=checked_populations(health.populations, nodes))


def checked_populations(populations: ValuesLike, nodes: tuple[str, ...]) -> np.ndarray:
    """Return the number of people at each node."""
    people = labelled.per_label("populations", populations, nodes, "node", missing=0)
    if not people.any():
        raise InputError("populations are all zero, so nobody is at risk.")
    return people
