"""A dilution case in SWMM's dynamic wave, as an independent check and as a peer."""

import numpy as np
import pandas as pd
from swmm.toolkit import solver

from wqlab.dilution._model import model_of
from wqlab.simulators.swmm.engine import TOTAL_INFLOW, scratch
from wqlab.simulators.swmm.model import SwmmModel


def swmm_model(case, schedule, routing_step_s=30):
    """A node at the top of each of wqlab's cells, and the spill as a pollutant. Returns it and the stations' nodes."""
    river = model_of(case).river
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
    options += [["NORMAL_FLOW_LIMITED", "FROUDE"], ["HEAD_TOLERANCE", 1e-5], ["VARIABLE_STEP", 0.75]]
    beds = {"sea": 0.0}
    own_inflow = river.main.channel.inflow_m3_s.copy()
    np.subtract.at(own_inflow, river.confluences, [branch.channel.inflow_m3_s.sum() for branch in river.tributaries])
    outlets = ["sea", *(f"n0_{cell}" for cell in river.confluences)]
    for k, (branch, below) in enumerate(zip([river.main, *river.tributaries], outlets, strict=True)):
        channel, (depth, flow) = branch.channel, branch.steady
        # wqlab's tributaries feel no backwater, so here they fall into the main stem from above its flood level.
        drop = 5.0 * (k > 0)
        for i in reversed(range(len(depth))):
            node, side = f"n{k}_{i}", channel.side_slope[i]
            beds[node] = beds[below] + drop + channel.bed_slope[i] * channel.cell_m
            rows["JUNCTIONS"].append([node, beds[node], 10, depth[i]])
            rows["CONDUITS"].append([node, node, below, channel.cell_m, channel.manning_n[i], 0, drop, flow[i]])
            rows["XSECTIONS"].append([node, "TRAPEZOIDAL", 10, channel.width_m[i], side, side])
            if (inflow := (channel.inflow_m3_s if k else own_inflow)[i]) > 1e-9:
                rows["INFLOWS"].append([node, "FLOW", f"gate{k}" if k and not i else "", "FLOW", 1, 1, inflow])
            below, drop = node, 0.0
    hours = (model_of(case).edges_h[1:] + model_of(case).edges_h[:-1]) / 2
    for name, values in [
        *((f"gate{k}", v) for k, v in enumerate(model_of(case).releases(case, schedule), 1)),
        ("spill", model_of(case).spilt_g),
    ]:
        rows["TIMESERIES"] += [[name, hour, value] for hour, value in zip(hours, values, strict=True)]
    rows["INFLOWS"].append([f"n0_{river.pollutant.source.argmax()}", "P", "spill", "MASS", 1, 1000 / river.step_s])
    cells = np.round((case.stations.km - river.main.start_km) * 1000 / river.main.channel.cell_m).astype(int)
    nodes = [f"n0_{cell}" if f"n0_{cell}" in beds else "sea" for cell in cells]
    sections = {
        "OPTIONS": options,
        "OUTFALLS": [["sea", 0, "NORMAL"]],
        "POLLUTANTS": [["P", "MG/L", 0, 0, 0, 0]],
        **rows,
    }
    return SwmmModel(case.name, "").extended(**sections, REPORT=[["NODES", node] for node in nodes]), nodes


def swmm_run(case, schedule):
    """The flow at each station, by hour."""
    model, nodes = swmm_model(case, schedule)
    with scratch(model) as files:
        with files.simulation() as simulation:
            simulation.start()
            while solver.swmm_step() > 0:
                pass
        names, _, results = files.node_results()
    flows = results[:, [names.index(node) for node in nodes], TOTAL_INFLOW]
    return pd.DataFrame(flows, np.arange(1, len(flows) + 1) / 12, list(case.stations.station))
