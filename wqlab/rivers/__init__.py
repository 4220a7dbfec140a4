"""A river from the files that you have, the forecast of a spill on it, and its calibration to a dye test."""

from wqlab.rivers._calibrate import Calibration, calibrate
from wqlab.rivers._forecast import forecast
from wqlab.rivers._outlook import Forecast
from wqlab.rivers._read.sources import read_river
from wqlab.rivers._river import River

__all__ = ["Calibration", "Forecast", "River", "calibrate", "forecast", "read_river"]
