"""The Net3 study as it is usually done: one WNTR run for each event, and then Chama.

It runs in Chama's own environment. It takes the network's path, and prints the seconds that it took
and the mean time to detection, as JSON.
"""

import json
import sys
import time

import chama
import pandas as pd
import wntr

HORIZON_H = 48
HORIZON_S = HORIZON_H * 3600
STEP_S = 300
STARTS_H = (0, 6, 12, 18)
DURATION_H = 2
RATE_KG_S = 479_167 / 60e6  # from mg/min
THRESHOLD_KG_M3 = 1e-4
N_SENSORS = 5


def simulate_events(model):
    """Return Chama's table of signals, and the start of each event in seconds."""
    model.options.time.duration = HORIZON_S
    model.options.quality.parameter = "CHEMICAL"
    model.options.quality.tolerance = 1e-6

    signals = {}
    start_s = {}
    for start_h in STARTS_H:
        pattern = f"from{start_h}"
        is_on = [float(start_h <= hour < start_h + DURATION_H) for hour in range(HORIZON_H + 1)]
        model.add_pattern(pattern, is_on)

        for node in model.junction_name_list:
            model.add_source("attack", node, "MASS", RATE_KG_S, pattern)
            quality = wntr.sim.EpanetSimulator(model).run_sim().node["quality"]
            model.remove_source("attack")

            event = f"{node}@{start_h}"
            signals[event] = quality.stack()
            start_s[event] = start_h * 3600
    return pd.DataFrame(signals).rename_axis(["T", "Node"]).reset_index(), start_s


def detection_times(signals, start_s, nodes):
    """Return Chama's impact table: the minutes until each node detects each event."""
    reading_times_s = list(range(0, HORIZON_S + 1, STEP_S))
    candidates = {}
    for node in nodes:
        detector = chama.sensors.Point(THRESHOLD_KG_M3, reading_times_s)
        candidates[node] = chama.sensors.Sensor(chama.sensors.Stationary(node), detector)

    times = chama.impact.extract_detection_times(signals, candidates)
    table = chama.impact.detection_time_stats(times)
    table["Impact"] = (table["Min"].astype(float) - table["Scenario"].map(start_s)) / 60
    return table[["Scenario", "Sensor", "Impact"]]


def main(network_path):
    started = time.perf_counter()
    model = wntr.network.WaterNetworkModel(network_path)
    signals, start_s = simulate_events(model)

    missed_min = [(HORIZON_S - start) / 60 for start in start_s.values()]
    result = chama.optimize.ImpactFormulation().solve(
        impact=detection_times(signals, start_s, model.node_name_list),
        scenario=pd.DataFrame({"Scenario": list(start_s), "Undetected Impact": missed_min}),
        sensor_budget=N_SENSORS,
        mip_solver_name="highs",
    )
    print(json.dumps([time.perf_counter() - started, result["Objective"]]))


if __name__ == "__main__":
    main(sys.argv[1])
