"""Route the USGS dye study of Antietam Creek, 24 March 1970, through the river simulator.

    python -m benchmarks.antietam antietam_creek.csv

The file has a row for each reading: curve, date, x_km, Q_m3s, t_h and c_conservative. The first station's curve is the
source. Every second station below it fits the roughness and the dispersion of the reach above it. The stations
between, and the last one, are predicted. The flows are the measured ones. The section and the slope are assumed.
"""

import sys

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from wqlab._core._jit import kernel
from wqlab.simulators.river import flow, transport
from wqlab.simulators.river.channel import area, plain_channel
from wqlab.simulators.river.transport import TransportParameters

CELL_M, STEP_S, HOURS = 100.0, 120.0, 110
WIDTH_M, SLOPE, TOP_KM = 20.0, 0.001, -2.0
advance = kernel(transport.advance.py_func)


def read_curves(path):
    readings = pd.read_csv(path).query("date == '1970-03-24'").dropna(subset="x_km")
    stations = readings.groupby("curve")[["x_km", "Q_m3s"]].first().sort_values("x_km")
    return stations, {
        name: own.groupby("t_h").c_conservative.mean() for name, own in readings.groupby("curve")
    }


def route(stations, source, roughness, dispersion):
    """Concentrations by hour and station, for the source curve's mass flux entering at the first station."""
    centres = (
        TOP_KM + (np.arange(round((stations.x_km.max() + 4) * 1000 / CELL_M)) + 0.5) * CELL_M / 1000
    )
    flows = np.interp(centres, stations.x_km, stations.Q_m3s.cummax())
    ones, hours = np.ones(len(centres)), np.arange(1, HOURS * 3600 / STEP_S) * STEP_S / 3600
    reach = np.minimum(np.searchsorted(stations.x_km.iloc[1::2], centres), len(roughness) - 1)
    channel = plain_channel(
        CELL_M, WIDTH_M * ones, 0 * ones, SLOPE * ones, roughness[reach], np.diff(flows, prepend=0)
    )
    volumes = CELL_M * area(channel, flow.steady_state(channel)[0])
    entry = np.maximum(0, 1 - abs(centres - stations.x_km.iloc[0]) * 1000 / CELL_M)
    dye = TransportParameters(
        CELL_M, dispersion[reach], 0 * ones, 0 * ones, 0 * ones, ones < 0, ones, entry, 0.0, 1e-20
    )
    grams = (
        np.interp(hours - STEP_S / 7200, source.index, source, left=0, right=0)
        * stations.Q_m3s.iloc[0]
        * STEP_S
    )
    clean, no_inlets = np.zeros((2, len(ones))), (np.zeros(0, np.int64), np.zeros((len(hours), 0)))
    history, *_ = advance(dye, *clean, flows[None], volumes[None], grams, *no_inlets, STEP_S)
    return pd.DataFrame(history[:, np.searchsorted(centres, stations.x_km)], hours, stations.index)


def predictions(path):
    stations, curves = read_curves(path)
    source, below = curves[stations.index[0]], list(stations.index[1:])
    fitted = below[::2]

    def misfit(logs):
        """Peak time and height, in proportion. Whole curves that do not overlap would give the fit no slope."""
        routed = route(stations, source, *np.exp(logs).reshape(2, -1))
        return np.ravel(
            [
                (routed[s].idxmax() / curves[s].idxmax() - 1, routed[s].max() / curves[s].max() - 1)
                for s in fitted
            ]
        )

    roughness, dispersion = np.exp(
        least_squares(misfit, np.log([0.08, 20]).repeat(len(fitted)), diff_step=0.01).x
    ).reshape(2, -1)
    routed = route(stations, source, roughness, dispersion)
    table = stations.loc[below, ["x_km"]].assign(
        fitted=[s in fitted for s in below],
        peak_error_percent=[100 * (routed[s].max() / curves[s].max() - 1) for s in below],
        arrival_error_percent=[100 * (routed[s].idxmax() / curves[s].idxmax() - 1) for s in below],
        arrival_error_h=[routed[s].idxmax() - curves[s].idxmax() for s in below],
    )
    table.attrs.update(manning_n=roughness, dispersion_m2_s=dispersion)
    return table


if __name__ == "__main__":
    result = predictions(sys.argv[1])
    print(result.round(1).to_string(), result.attrs, sep="\n")
