"""Rivers: reading one, forecasting a spill on it, and calibrating it to a dye test.

Start with `read_river`, which makes a `River` from a table of reaches or from GIS flowlines, and
estimates whatever they lack. `forecast` says when a spill reaches each place downstream and how
strong it is, with bands that readings narrow. `calibrate` fits the river to a dye test beforehand.
The dilution, allocation and monitoring studies take the same `River`.
"""

from wqlab.rivers._calibrate import calibrate
from wqlab.rivers._calibration_result import Calibration
from wqlab.rivers._forecast import forecast
from wqlab.rivers._forecast_result import Forecast
from wqlab.rivers._read.sources import read_river
from wqlab.rivers._river import River

__all__ = ["Calibration", "Forecast", "River", "calibrate", "forecast", "read_river"]
