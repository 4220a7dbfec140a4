"""A river's low flows and temperatures, from the records of its gauges."""

from wqlab.rivers._gauges.annual import TEMPERATURE_COLUMN, annual_values
from wqlab.rivers._gauges.hydrology import TEMPERATURE, Hydrology, fit_hydrology
from wqlab.rivers._gauges.usgs import read_usgs

__all__ = [
    "TEMPERATURE",
    "TEMPERATURE_COLUMN",
    "Hydrology",
    "annual_values",
    "fit_hydrology",
    "read_usgs",
]
