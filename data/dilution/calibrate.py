"""Fit the Jijia reconstruction, and rewrite the tables in jijia/. Run: python data/dilution/calibrate.py

Three gate numbers are fitted to three printed volumes, and three river numbers to three printed peaks.
The other printed runs are never read here, so they can test the result.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from wqlab import dilution

HERE = Path(__file__).parent
VOLUME_RUNS = ["Heuristic", "Experiment 2 start", "Experiment 1 optimum"]
PEAK_RUNS = ["No action", "Heuristic", "Experiment 2 start"]


def tables(full_1, full_2, exponent, sitna_km, dispersion, head_flow):
    """Every other number here is printed or assumed, as README.md says."""
    gates = [
        f"{name},{opening:g},{full * opening**exponent:.3f}\n"
        for name, full in (("Drăcșani", full_1), ("Hălceni", full_2))
        for opening in np.linspace(0, 1, 11)
    ]
    return {
        "gates": "reservoir,opening,flow_m3_s\n" + "".join(gates),
        "reaches": f"""river,start_km,end_km,bottom_width_m,side_slope,bed_slope,manning_n,dispersion_m2_s
Jijia,0,120,8,2,0.0005,0.045,{dispersion:.2f}
Jijia,120,205,10,2,0.0004,0.045,{dispersion:.2f}
Sitna,0,10,6,2,0.0008,0.035,
Miletin,0,6,8,2,0.0008,0.035,
""",
        "inflows": f"""river,km,end_km,flow_m3_s
Jijia,0,,{head_flow:.3f}
Jijia,130,170,{5 - 0.5 - head_flow:.3f}
Sitna,0,,0.5
Miletin,0,,0.5
""",
        "reservoirs": f"""reservoir,tributary,joins_km,usable_volume_m3,closed_level_m,open_level_m
Drăcșani,Sitna,{sitna_km:.1f},26730000,75.6,76.52
Hălceni,Miletin,185,49500000,47.4,49.15
""",
        "stations": f"""station,km
Below the Sitna,{sitna_km + 1:.1f}
Andrieșeni,145
Vlădeni,175
Below the Miletin,186
Victoria,203
""",
        "spill": "spill_time,spill_km,mass_kg,spill_duration_h\n2100-01-09 08:00,65,16,0.25\n",
        "costs": "water_price_per_m3,max_damage,max_damage_mg_l,steepness,limit_mg_l,currency\n"
        "0.19,1500000,0.15,20,0.075,EUR\n",
        "run": "start_time,horizon_h,cell_m\n2100-01-08 08:00,240,250\n",
    }


def write(folder, *fitted):
    for name, text in tables(*fitted).items():
        Path(folder, f"{name}.csv").write_text(text, encoding="utf-8")


def outcomes(runs, *fitted):
    with tempfile.TemporaryDirectory() as folder:
        write(folder, *fitted)
        case = dilution.read_case(folder)
    return [
        dilution.simulate(case, vector) for vector in runs.loc[:, "open_1":"level_2"].to_numpy()
    ]


def calibrate():
    printed = pd.read_csv(HERE / "printed" / "runs.csv", index_col="run")

    def errors(names, field, *fitted):
        runs = printed.loc[names]
        return [getattr(outcome, field) for outcome in outcomes(runs, *fitted)] / runs[
            field
        ].to_numpy() - 1

    # The tables are rounded and a confluence moves a cell at a time, hence the wide finite differences.
    river = [120, 20, 3.3]
    gates = least_squares(
        lambda x: errors(VOLUME_RUNS, "volume_m3", *x, *river), [15, 30, 1], diff_step=0.01
    ).x
    fit = least_squares(
        lambda x: errors(PEAK_RUNS, "peak_mg_l", *gates, *x),
        river,
        bounds=([90, 1, 1], [129, 200, 4.5]),
        diff_step=0.01,
        x_scale=[1, 2, 0.1],
    )
    return (*gates, *fit.x), fit.fun


if __name__ == "__main__":
    fitted, peak_errors = calibrate()
    write(HERE / "jijia", *fitted)
    print("Fitted:", np.round(fitted, 3), "Errors in the peaks, %:", np.round(100 * peak_errors, 1))
