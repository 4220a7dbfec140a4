"""A dilution case in SWMM's dynamic wave, as an independent check and as a peer."""

import numpy as np
import pandas as pd
from swmm.toolkit import solver

from wqlab.dilution._model.routing import model_of
from wqlab.simulators.swmm.engine import TOTAL_INFLOW, run_folder
from wqlab.simulators.swmm.model import SwmmModel


def swmm_model(case, schedule, routing_step_s=30):
    """A node at the top of each of wqlab's cells, and the spill as a pollutant. Returns it and the stations' nodes."""
    model = model_of(case)
    cells, network, channel = model.cells, model.network, model.network.channel
    rows = {name: [] for name in ("JUNCTIONS", "CONDUITS", "XSECTIONS", "TIMESERIES", "INFLOWS")}
    end = pd.Timestamp("2000-01-01") + pd.Timedelta(hours=case.horizon_h)
    options = [
        ["FLOW_UNITS", "CMS"],
        ["FLOW_ROUTING", "DYNWAVE"],
        ["START_DATE", "01/01/2000"],
        ["END_DATE", f"{end:%m/%d/%Y}"],
    ]
    options += [
        ["END_TIME", f"{end:%H:%M}"],
        ["REPORT_STEP", "0:05:00"],
        ["ROUTING_STEP", routing_step_s],
        ["INERTIAL_DAMPING", "NONE"],
    ]
    options += [
        ["NORMAL_FLOW_LIMITED", "FROUDE"],
        ["HEAD_TOLERANCE", 1e-5],
        ["VARIABLE_STEP", 0.75],
    ]
    beds, own_inflow, gates = {"sea": 0.0}, channel.inflow_m3_s.copy(), len(case.dams)
    feeds = dict(zip(network.feed_from.tolist(), network.feed_to.tolist(), strict=True))
    for source, cell in feeds.items():
        own_inflow[cell] -= network.flow_m3_s[cells.first_cell[source - gates + 1] - 1] * (
            source >= gates
        )
    series = {feeds[gate]: f"gate{gate}" for gate in range(gates)}
    for b in reversed(range(len(cells.cell_m))):
        # wqlab's tributaries feel no backwater, so here they fall into the main stem from above its flood level.
        below, drop = (f"n{feeds[gates + b]}", 5.0) if gates + b in feeds else ("sea", 0.0)
        for i in reversed(range(*cells.first_cell[b : b + 2])):
            node, side = f"n{i}", channel.side_slope[i]
            beds[node] = beds[below] + drop + channel.bed_slope[i] * cells.cell_m[b]
            rows["JUNCTIONS"].append([node, beds[node], 10, network.depth_m[i]])
            rows["CONDUITS"].append(
                [
                    node,
                    node,
                    below,
                    cells.cell_m[b],
                    channel.manning_n[i],
                    0,
                    drop,
                    network.flow_m3_s[i],
                ]
            )
            rows["XSECTIONS"].append([node, "TRAPEZOIDAL", 10, channel.width_m[i], side, side])
            if own_inflow[i] > 1e-9 or i in series:
                rows["INFLOWS"].append(
                    [node, "FLOW", series.get(i, ""), "FLOW", 1, 1, own_inflow[i]]
                )
            below, drop = node, 0.0
    hours = (model.edges_h[1:] + model.edges_h[:-1]) / 2
    for name, values in [
        *((f"gate{k}", v) for k, v in enumerate(model.release_flows(case, schedule))),
        ("spill", model.spilt_g),
    ]:
        rows["TIMESERIES"] += [
            [name, hour, value] for hour, value in zip(hours, values, strict=True)
        ]
    rows["INFLOWS"].append(
        [f"n{cells.spill_share.argmax()}", "P", "spill", "MASS", 1, 1000 / network.step_s]
    )
    tops = [
        cells.first_cell[at.branch] + round(at.distance_m / cells.cell_m[at.branch])
        for at in case.course.stations
    ]
    nodes = [f"n{cell}" if f"n{cell}" in beds else "sea" for cell in tops]
    sections = {
        "OPTIONS": options,
        "OUTFALLS": [["sea", 0, "NORMAL"]],
        "POLLUTANTS": [["P", "MG/L", 0, 0, 0, 0]],
        **rows,
    }
    return SwmmModel(case.name, "").extended(
        **sections, REPORT=[["NODES", node] for node in nodes]
    ), nodes


def swmm_run(case, schedule):
    """The flow at each station, by hour."""
    model, nodes = swmm_model(case, schedule)
    with run_folder(model) as files:
        with files.simulation() as simulation:
            simulation.start()
            while solver.swmm_step() > 0:
                pass
        output = files.output()
    flows = output.nodes[:, [output.node_names.index(node) for node in nodes], TOTAL_INFLOW]
    return pd.DataFrame(flows, np.arange(1, len(flows) + 1) / 12, list(case.stations.station))
