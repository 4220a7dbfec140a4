"""What a basin's files say."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wqlab.rivers._gauges.hydrology import Hydrology
from wqlab.simulators import oxygen


@dataclass(frozen=True, repr=False, eq=False)
class Tables:
    name: str
    reaches: pd.DataFrame
    inflows: pd.DataFrame
    dischargers: pd.DataFrame
    technologies: pd.DataFrame
    points: pd.DataFrame
    fitted: Hydrology
    cost_unit: str
    temperature_c: float
    elevation_m: float
    saturation_mg_l: float

    def saturation_at(self, temperature_c: np.ndarray) -> np.ndarray:
        if np.isnan(self.saturation_mg_l):
            return oxygen.saturation_mg_l(temperature_c, self.elevation_m)
        return np.full(len(temperature_c), self.saturation_mg_l)
