"""The Net3 study as it is usually done: one WNTR run for each event, then Chama. Runs in Chama's own environment."""

import json
import sys
import time

import chama
import pandas as pd
import wntr

HORIZON_S, STEP_S, STARTS_H, DURATION_H = 48 * 3600, 300, (0, 6, 12, 18), 2
RATE_KG_S, THRESHOLD_KG_M3 = 479_167 / 60e6, 1e-4

started = time.perf_counter()
model = wntr.network.WaterNetworkModel(sys.argv[1])
model.options.time.duration = HORIZON_S
model.options.quality.parameter, model.options.quality.tolerance = "CHEMICAL", 1e-6
signals, start_s = {}, {}
for hour in STARTS_H:
    model.add_pattern(f"from{hour}", [float(hour <= h < hour + DURATION_H) for h in range(49)])
    for node in model.junction_name_list:
        model.add_source("attack", node, "MASS", RATE_KG_S, f"from{hour}")
        quality = wntr.sim.EpanetSimulator(model).run_sim().node["quality"]
        model.remove_source("attack")
        signals[f"{node}@{hour}"], start_s[f"{node}@{hour}"] = quality.stack(), hour * 3600

signal = pd.DataFrame(signals).rename_axis(["T", "Node"]).reset_index()
times = list(range(0, HORIZON_S + 1, STEP_S))
sites = {
    n: chama.sensors.Sensor(
        chama.sensors.Stationary(n), chama.sensors.Point(THRESHOLD_KG_M3, times)
    )
    for n in model.node_name_list
}
impact = chama.impact.detection_time_stats(chama.impact.extract_detection_times(signal, sites))
impact["Impact"] = (impact["Min"].astype(float) - impact["Scenario"].map(start_s)) / 60
scenarios = pd.DataFrame(
    {
        "Scenario": list(start_s),
        "Undetected Impact": [(HORIZON_S - s) / 60 for s in start_s.values()],
    }
)
result = chama.optimize.ImpactFormulation().solve(
    impact=impact[["Scenario", "Sensor", "Impact"]],
    scenario=scenarios,
    sensor_budget=5,
    mip_solver_name="highs",
)
print(json.dumps([time.perf_counter() - started, result["Objective"]]))
