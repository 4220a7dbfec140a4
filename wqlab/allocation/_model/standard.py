"""The water-quality standards: what the river must meet, and where."""

from dataclasses import dataclass

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.allocation._inputs.tables import BasinTables, median_temperature_c, saturation_at
from wqlab.allocation._model.network import network_of
from wqlab.allocation._model.scenarios import Scenarios, SegmentLimits
from wqlab.allocation._model.segments import SegmentNetwork, SegmentPlaces


@dataclass(frozen=True)
class Standard:
    """The minimum oxygen and the maximum ammonia, for every reach that has no local standard."""

    oxygen_mg_l: float
    ammonia_mg_l: float | None

    @classmethod
    def of(cls, basin: BasinTables, oxygen_mg_l: float, ammonia_mg_l: float | None) -> "Standard":
        """Return the user's standards, once they are checked against the basin."""
        if ammonia_mg_l is not None:
            ammonia_mg_l = _checks.number("ammonia_standard_mg_l", ammonia_mg_l, above=0)
        standard = cls(_checks.number("standard_mg_l", oxygen_mg_l, above=0), ammonia_mg_l)

        network = network_of(basin)
        min_oxygen_mg_l = standard.limits(network).min_oxygen_mg_l
        strictest_mg_l = min_oxygen_mg_l.max()
        temperature_c = median_temperature_c(basin)
        (saturation_mg_l,) = saturation_at(basin, np.array([temperature_c]))

        if strictest_mg_l >= saturation_mg_l:
            where = ""
            if strictest_mg_l != oxygen_mg_l:
                where = f" in reach {network.segments.reach[min_oxygen_mg_l.argmax()]}"
            raise InputError(
                f"A standard of {strictest_mg_l:g} mg/L{where} is above saturation at the median "
                f"temperature of {temperature_c:.1f} °C. "
                f"Choose one between 0 and {saturation_mg_l:.2f} mg/L."
            )
        return standard

    def limits(self, network: SegmentNetwork) -> SegmentLimits:
        """Return the standards in force in each segment: its local ones, or else these."""
        local_oxygen = network.segments.standard_mg_l.to_numpy(float)
        local_ammonia = network.segments.ammonia_standard_mg_l.to_numpy(float)
        return SegmentLimits(
            np.where(np.isnan(local_oxygen), self.oxygen_mg_l, local_oxygen),
            np.where(np.isnan(local_ammonia), self.ammonia_mg_l or np.inf, local_ammonia),
        )

    def points(self, network: SegmentNetwork) -> SegmentPlaces:
        """Return every monitoring point for oxygen, and then those that limit ammonia for that."""
        for_oxygen = network.point_segments
        limits_ammonia = np.isfinite(self.limits(network).max_ammonia_mg_l[for_oxygen])
        segment = np.append(for_oxygen, for_oxygen[limits_ammonia])
        is_ammonia = np.arange(len(segment)) >= len(for_oxygen)
        return SegmentPlaces(segment, np.zeros(len(segment)), is_ammonia)

    def margins(self, scenarios: Scenarios, removal: np.ndarray) -> np.ndarray:
        """Return each scenario's smallest margin: at the monitoring points, or else anywhere."""
        network = scenarios.network
        limits = self.limits(network)
        if network.has_points:
            return scenarios.margins_at(removal, self.points(network), limits).min(axis=1)
        return scenarios.critical_points(removal, limits).margin_mg_l
