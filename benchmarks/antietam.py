"""Route the USGS dye study of Antietam Creek, 24 March 1970, through the river simulator.

    python -m benchmarks.antietam antietam_creek.csv

The file has a row for each reading: curve, date, x_km, Q_m3s, t_h and c_conservative. The first
station's curve is the source. Every second station below it fits the roughness and the dispersion
of the reach above it. The stations between, and the last one, are predicted. The flows are the
measured ones. The section and the slope are assumed.
"""

import sys

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from wqlab._core._jit import kernel
from wqlab.simulators.river import flow, transport
from wqlab.simulators.river.channel import area, plain_channel
from wqlab.simulators.river.transport import TransportParameters

CELL_M = 100.0
STEP_S = 120.0
HOURS = 110
WIDTH_M = 20.0
SLOPE = 0.001
TOP_KM = -2.0  # the channel begins above the injection, and ends as far below the last station
FIRST_MANNING_N = 0.08
FIRST_DISPERSION_M2_S = 20

advance = kernel(transport.advance.py_func)


def read_curves(path):
    """Return the stations in downstream order, and each one's concentrations by hour."""
    readings = pd.read_csv(path).query("date == '1970-03-24'").dropna(subset="x_km")
    stations = readings.groupby("curve")[["x_km", "Q_m3s"]].first().sort_values("x_km")
    curves = {}
    for name, at_station in readings.groupby("curve"):
        curves[name] = at_station.groupby("t_h").c_conservative.mean()
    return stations, curves


def route(stations, source, manning_n, dispersion_m2_s):
    """Return the concentrations by hour and station, if the `source` curve enters at the first.

    `manning_n` and `dispersion_m2_s` have a value for each fitted reach.
    """
    length_km = stations.x_km.max() - 2 * TOP_KM
    cell_count = round(length_km * 1000 / CELL_M)
    centres_km = TOP_KM + (np.arange(cell_count) + 0.5) * CELL_M / 1000
    reach = np.searchsorted(stations.x_km.iloc[1::2], centres_km).clip(max=len(manning_n) - 1)
    zeros = np.zeros(cell_count)

    flows_m3_s = np.interp(centres_km, stations.x_km, stations.Q_m3s.cummax())
    channel = plain_channel(
        cell_m=CELL_M,
        width_m=np.full(cell_count, WIDTH_M),
        side_slope=zeros,
        bed_slope=np.full(cell_count, SLOPE),
        manning_n=manning_n[reach],
        inflow_m3_s=np.diff(flows_m3_s, prepend=0),
    )
    volumes_m3 = CELL_M * area(channel, flow.steady_state(channel).depth_m)

    cells_from_source = abs(centres_km - stations.x_km.iloc[0]) * 1000 / CELL_M
    dye = TransportParameters(
        cell_m=CELL_M,
        dispersion_m2_s=dispersion_m2_s[reach],
        storage_m3=zeros,
        exchange_per_s=zeros,
        withdrawn_m3_s=zeros,
        is_confluence=np.zeros(cell_count, bool),
        dilution=np.ones(cell_count),
        spill_share=np.maximum(0, 1 - cells_from_source),
        decay_per_s=0.0,
        negligible_mg_l=1e-20,
    )

    hours = np.arange(1, HOURS * 3600 / STEP_S) * STEP_S / 3600
    mid_step_h = hours - STEP_S / 7200
    source_mg_l = np.interp(mid_step_h, source.index, source, left=0, right=0)
    spilt_g = source_mg_l * stations.Q_m3s.iloc[0] * STEP_S

    mg_l, storage_mg_l = np.zeros((2, cell_count))
    inlets = np.zeros(0, np.int64)
    inflow_g = np.zeros((len(hours), 0))
    history = advance(
        dye,
        mg_l,
        storage_mg_l,
        flows_m3_s[None],
        volumes_m3[None],
        spilt_g,
        inlets,
        inflow_g,
        np.zeros_like(inflow_g),  # nothing is withdrawn
        STEP_S,
    )
    station_cells = np.searchsorted(centres_km, stations.x_km)
    return pd.DataFrame(history.mg_l[:, station_cells], hours, stations.index)


def predictions(path):
    """Return the errors in each station's peak, and whether that station was fitted."""
    stations, curves = read_curves(path)
    source = curves[stations.index[0]]
    below = list(stations.index[1:])
    fitted = below[::2]
    measured_h = pd.Series({name: curves[name].idxmax() for name in below})
    measured_peak = pd.Series({name: curves[name].max() for name in below})

    def residuals(log_coefficients):
        # The peaks alone are fitted. Whole curves that do not overlap would give no gradient.
        routed = route(stations, source, *np.exp(log_coefficients).reshape(2, -1))[fitted]
        time_errors = routed.idxmax() / measured_h[fitted] - 1
        height_errors = routed.max() / measured_peak[fitted] - 1
        return np.column_stack([time_errors, height_errors]).ravel()

    start = np.log([FIRST_MANNING_N, FIRST_DISPERSION_M2_S]).repeat(len(fitted))
    solution = least_squares(residuals, start, diff_step=0.01)
    manning_n, dispersion_m2_s = np.exp(solution.x).reshape(2, -1)

    routed = route(stations, source, manning_n, dispersion_m2_s)[below]
    table = stations.loc[below, ["x_km"]].assign(
        fitted=[name in fitted for name in below],
        peak_error_percent=100 * (routed.max() / measured_peak - 1),
        arrival_error_percent=100 * (routed.idxmax() / measured_h - 1),
        arrival_error_h=routed.idxmax() - measured_h,
    )
    table.attrs.update(manning_n=manning_n, dispersion_m2_s=dispersion_m2_s)
    return table


if __name__ == "__main__":
    result = predictions(sys.argv[1])
    print(result.round(1).to_string(), result.attrs, sep="\n")
