"""Rivers of a few reaches, written out in a test, and readings taken from their forecasts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab import rivers


class Reach(NamedTuple):
    """A row of a table of reaches. What is left as NaN is estimated."""

    upstream: str
    downstream: str
    length_m: float
    flow_m3_s: float
    velocity_m_s: float = np.nan
    dispersion_m2_s: float = np.nan
    storage_ratio: float = np.nan
    exchange_per_h: float = np.nan


def river_of(*reaches):
    """The reaches are labelled r0, r1 and so on."""
    labels = [f"r{k}" for k in range(len(reaches))]
    return rivers.read_river(pd.DataFrame(reaches).assign(reach=labels))


def read_at(forecast, place, hours):
    """What a perfect instrument would read, if the forecast were the truth."""
    curve = forecast.concentrations[place]
    mg_l = np.interp(hours, curve.index, curve)
    return pd.DataFrame({"place": place, "hours": hours, "mg_l": mg_l})
