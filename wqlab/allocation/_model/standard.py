"""What the water must meet, and where."""

from dataclasses import dataclass

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.allocation._inputs.tables import Tables, saturation_at, usual_temperature_c
from wqlab.allocation._model.network import Network, network_of
from wqlab.allocation._model.scenarios import Places, Scenarios


@dataclass(frozen=True)
class Standard:
    """The least oxygen and the most ammonia, in mg/L, for every reach that has none of its own."""

    oxygen_mg_l: float
    ammonia_mg_l: float | None

    @classmethod
    def of(cls, basin: Tables, oxygen_mg_l: float, ammonia_mg_l: float | None) -> "Standard":
        ammonia = (
            None
            if ammonia_mg_l is None
            else _checks.number("ammonia_standard_mg_l", ammonia_mg_l, above=0)
        )
        standard, network = (
            cls(_checks.number("standard_mg_l", oxygen_mg_l, above=0), ammonia),
            network_of(basin),
        )
        temperature, least = usual_temperature_c(basin), standard.limits(network)[0]
        if least.max() >= (saturation := saturation_at(basin, np.array([temperature]))[0]):
            own = (
                ""
                if least.max() == oxygen_mg_l
                else f" in reach {network.stretches.reach[least.argmax()]}"
            )
            raise InputError(
                f"A standard of {least.max():g} mg/L{own} is above saturation at the median temperature of "
                f"{temperature:.1f} °C. Choose one between 0 and {saturation:.2f} mg/L."
            )
        return standard

    def limits(self, network: Network) -> np.ndarray:
        """[(oxygen, ammonia), stretch]."""
        own = network.stretches[["standard_mg_l", "ammonia_standard_mg_l"]].to_numpy(float).T
        return np.where(np.isnan(own), [[self.oxygen_mg_l], [self.ammonia_mg_l or np.inf]], own)

    def points(self, network: Network) -> Places:
        """Oxygen at each, and then ammonia at those that have a limit."""
        limited = network.points[np.isfinite(self.limits(network)[1, network.points])]
        stretch = np.append(network.points, limited)
        return Places.of(stretch)._replace(
            is_ammonia=np.arange(len(stretch)) >= len(network.points)
        )

    def margins(self, scenarios: Scenarios, removal: np.ndarray) -> np.ndarray:
        """In each scenario, by how much the worst point passes. Without points, every place is one."""
        network = scenarios.network
        if len(network.points):
            return scenarios.margins_at(removal, self.points(network), self.limits(network)).min(
                axis=1
            )
        return scenarios.worst(removal, self.limits(network))[0]
