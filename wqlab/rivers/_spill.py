"""One source of pollutant on a river."""

from dataclasses import dataclass
from datetime import datetime

from wqlab.rivers._places import Location
from wqlab.rivers._relations import Numbers
from wqlab.rivers._source import SourceHistory

KG_PER_MG_L_H_M3_S = 3.6  # 1 mg/L for an hour in 1 m³/s is 3.6 kg
MIN_DURATION_H = 1e-4  # stands for an instant, since the mass is divided by the duration


@dataclass(frozen=True)
class Spill:
    """A mass that runs into the river at one place.

    Attributes
    ----------
    location : Location
        Where it enters.
    mass_kg : float or None
        None if it is unknown, and is to be estimated from readings.
    duration_h : float
        For how long it runs in.
    decay_per_day : float
        The rate of first-order loss in the channel.
    time : datetime or None
        When it began, if that is known.
    time_error_h : float
        The standard deviation of that time.
    history : SourceHistory or None
        How its rate varies within that duration. None is an even rate.
    """

    location: Location
    mass_kg: float | None
    duration_h: float
    decay_per_day: float = 0.0
    time: datetime | None = None
    time_error_h: float = 0.0
    history: SourceHistory | None = None

    @property
    def source(self) -> SourceHistory:
        """When the mass runs in."""
        return self.history or SourceHistory.even(self.duration_h)

    @property
    def nominal_mass_kg(self) -> float:
        """The mass, or 1 kg if it is unknown. Concentrations are in proportion to it."""
        return self.mass_kg or 1.0


def exposure_mg_l_h(mass_kg: Numbers | float, flow_m3_s: Numbers) -> Numbers:
    """Return the area under the concentration curve where a mass passes in a steady flow."""
    return mass_kg / KG_PER_MG_L_H_M3_S / flow_m3_s
