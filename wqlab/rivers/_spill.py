"""One source of pollutant on a river."""

from dataclasses import dataclass
from datetime import datetime
from typing import TypeVar

import numpy as np

from wqlab.rivers._places import Location

Numbers = TypeVar("Numbers", float, np.ndarray)

_KG_PER_MG_L_H_M3_S = 3.6  # 1 mg/L for an hour in 1 m³/s is 3.6 kg


@dataclass(frozen=True)
class Spill:
    """A mass that runs into the river at one place, at an even rate.

    Attributes
    ----------
    location : Location
    mass_kg : float or None
        None if it is unknown, and is to be found from readings.
    duration_h : float
    decay_per_day : float
        The rate of first-order loss in the channel.
    time : datetime or None
        When it began, if that is known.
    time_error_h : float
        The standard deviation of that time.
    """

    location: Location
    mass_kg: float | None
    duration_h: float
    decay_per_day: float = 0.0
    time: datetime | None = None
    time_error_h: float = 0.0

    @property
    def nominal_mass_kg(self) -> float:
        """The mass, or 1 kg if it is unknown. Concentrations are in proportion to it."""
        return self.mass_kg or 1.0


def exposure_mg_l_h(mass_kg: Numbers, flow_m3_s: Numbers) -> Numbers:
    """Return the area under the concentration curve where a mass passes in a steady flow."""
    return mass_kg / _KG_PER_MG_L_H_M3_S / flow_m3_s
