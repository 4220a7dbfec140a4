"""A dilution case in SWMM's dynamic wave, as an independent check and as a peer.

Each of wqlab's cells becomes a conduit, with a junction of the same name at its top.
"""

from collections import defaultdict

import numpy as np
import pandas as pd
from swmm.toolkit import solver

from wqlab.dilution._model.routing import model_of
from wqlab.simulators.swmm.engine import TOTAL_INFLOW, run_folder
from wqlab.simulators.swmm.model import SwmmModel

OUTFALL = "sea"
POLLUTANT = "P"
REPORT_STEP_MIN = 5
CHANNEL_DEPTH_M = 10

# wqlab's tributaries feel no backwater, so here they fall into the main stem from above any flood.
TRIBUTARY_DROP_M = 5.0


def node_name(cell):
    return f"n{cell}"


def option_rows(horizon_h, routing_step_s):
    end = pd.Timestamp("2000-01-01") + pd.Timedelta(hours=horizon_h)
    return [
        ["FLOW_UNITS", "CMS"],
        ["FLOW_ROUTING", "DYNWAVE"],
        ["START_DATE", "01/01/2000"],
        ["END_DATE", f"{end:%m/%d/%Y}"],
        ["END_TIME", f"{end:%H:%M}"],
        ["REPORT_STEP", f"0:{REPORT_STEP_MIN:02}:00"],
        ["ROUTING_STEP", routing_step_s],
        ["INERTIAL_DAMPING", "NONE"],
        ["NORMAL_FLOW_LIMITED", "FROUDE"],
        ["HEAD_TOLERANCE", 1e-5],
        ["VARIABLE_STEP", 0.75],
    ]


def fed_cells(river, n_gates):
    """Return the cell that each gate feeds, and the cell that each tributary branch feeds."""
    by_gate = {}
    by_branch = {}
    for source, cell in zip(river.feed_from.tolist(), river.feed_to.tolist(), strict=True):
        if source < n_gates:
            by_gate[source] = cell
        else:
            by_branch[source - n_gates] = cell
    return by_gate, by_branch


def channel_rows(river, confluences):
    """Return every cell's rows by section. Beds are built up from the outfall."""
    channel = river.channel
    rows = defaultdict(list)
    bed_m = {OUTFALL: 0.0}

    for branch in reversed(range(len(river.cell_m))):
        length_m = river.cell_m[branch]
        below = OUTFALL
        drop_m = 0.0
        if branch in confluences:
            below = node_name(confluences[branch])
            drop_m = TRIBUTARY_DROP_M

        for cell in reversed(range(river.first_cell[branch], river.first_cell[branch + 1])):
            name = node_name(cell)
            bed_m[name] = bed_m[below] + drop_m + channel.bed_slope[cell] * length_m
            roughness = channel.manning_n[cell]
            side_slope = channel.side_slope[cell]
            geometry = [CHANNEL_DEPTH_M, channel.width_m[cell], side_slope, side_slope]

            rows["JUNCTIONS"].append([name, bed_m[name], CHANNEL_DEPTH_M, river.depth_m[cell]])
            rows["CONDUITS"].append(
                [name, name, below, length_m, roughness, 0, drop_m, river.flow_m3_s[cell]]
            )
            rows["XSECTIONS"].append([name, "TRAPEZOIDAL", *geometry])
            below = name
            drop_m = 0.0
    return rows


def inflow_rows(river, gate_cells, confluences):
    """Return each cell's steady inflow from outside, with the time series of any gate there."""
    inflow_m3_s = river.channel.inflow_m3_s.copy()
    for branch, cell in confluences.items():  # SWMM brings the tributary's water itself
        last_cell = river.first_cell[branch + 1] - 1
        inflow_m3_s[cell] -= river.flow_m3_s[last_cell]

    series = {cell: f"gate{gate}" for gate, cell in sorted(gate_cells.items())}
    return [
        [node_name(cell), "FLOW", series.get(cell, ""), "FLOW", 1, 1, inflow_m3_s[cell]]
        for cell in reversed(range(len(inflow_m3_s)))
        if inflow_m3_s[cell] > 1e-9 or cell in series
    ]


def station_nodes(case, river):
    """Return the node nearest to each station."""
    nodes = []
    for station in case.course.stations:
        cells_along = round(station.distance_m / river.cell_m[station.branch])
        cell = river.first_cell[station.branch] + cells_along
        nodes.append(node_name(cell) if cell < river.first_cell[-1] else OUTFALL)
    return nodes


def swmm_model(case, schedule, routing_step_s=30):
    """Return the case as a SWMM model with the spill as a pollutant, and the stations' nodes."""
    model = model_of(case)
    river = model.network
    gate_cells, confluences = fed_cells(river, n_gates=len(case.dams))

    releases = model.release_flows(case, schedule)
    series = {f"gate{gate}": flows for gate, flows in enumerate(releases)}
    series["spill"] = model.spilt_g
    hours = (model.edges_h[1:] + model.edges_h[:-1]) / 2
    series_rows = []
    for name, values in series.items():
        series_rows += [[name, hour, value] for hour, value in zip(hours, values, strict=True)]

    spill_node = node_name(model.cells.spill_share.argmax())
    mg_s_per_g = 1000 / river.step_s  # the series has the grams in each step
    spill_row = [spill_node, POLLUTANT, "spill", "MASS", 1, mg_s_per_g]

    nodes = station_nodes(case, river)
    swmm = SwmmModel(case.name, "").extended(
        OPTIONS=option_rows(case.horizon_h, routing_step_s),
        OUTFALLS=[[OUTFALL, 0, "NORMAL"]],
        POLLUTANTS=[[POLLUTANT, "MG/L", 0, 0, 0, 0]],
        **channel_rows(river, confluences),
        TIMESERIES=series_rows,
        INFLOWS=[*inflow_rows(river, gate_cells, confluences), spill_row],
        REPORT=[["NODES", node] for node in nodes],
    )
    return swmm, nodes


def swmm_run(case, schedule):
    """Return the flow at each station, by hour."""
    model, nodes = swmm_model(case, schedule)
    with run_folder(model) as folder:
        with folder.simulation() as simulation:
            simulation.start()
            while solver.swmm_step() > 0:
                pass
        output = folder.output()

    columns = [output.node_names.index(node) for node in nodes]
    flows = output.nodes[:, columns, TOTAL_INFLOW]
    hours = np.arange(1, len(flows) + 1) * REPORT_STEP_MIN / 60
    return pd.DataFrame(flows, index=hours, columns=list(case.stations.station))
