"""Fit the Jijia reconstruction, and rewrite the tables in jijia/.

Three numbers of the gates are fitted to three printed volumes by least squares, and then three
numbers of the river to three printed peaks. The other printed runs are never read here, so they can
test the result. Run it as `python data/dilution/calibrate.py`.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from wqlab import dilution

HERE = Path(__file__).parent
VOLUME_RUNS = ["Heuristic", "Experiment 2 start", "Experiment 1 optimum"]
PEAK_RUNS = ["No action", "Heuristic", "Experiment 2 start"]

VLADENI_M3_S = 5  # printed
TRIBUTARY_M3_S = 0.5  # assumed

# The tables are rounded, and a confluence moves a cell at a time, so finite differences are wide.
DIFFERENCE_STEP = 0.01


class GateParameters(NamedTuple):
    """A gate passes its full flow times its opening to the power `exponent`."""

    dracsani_full_m3_s: float
    halceni_full_m3_s: float
    exponent: float


class RiverParameters(NamedTuple):
    sitna_km: float  # where it joins the Jijia
    dispersion_m2_s: float
    head_flow_m3_s: float


def gates_table(gates):
    full_flows_m3_s = {"Drăcșani": gates.dracsani_full_m3_s, "Hălceni": gates.halceni_full_m3_s}
    lines = ["reservoir,opening,flow_m3_s"]
    for name, full_m3_s in full_flows_m3_s.items():
        for opening in np.linspace(0, 1, 11):
            lines.append(f"{name},{opening:g},{full_m3_s * opening**gates.exponent:.3f}")
    return lines


def tables(gates, river):
    """Return the lines of each table. Every other number here is printed or assumed (README.md)."""
    lateral_m3_s = VLADENI_M3_S - TRIBUTARY_M3_S - river.head_flow_m3_s
    return {
        "gates": gates_table(gates),
        "reaches": [
            "river,start_km,end_km,bottom_width_m,side_slope,bed_slope,manning_n,dispersion_m2_s",
            f"Jijia,0,120,8,2,0.0005,0.045,{river.dispersion_m2_s:.2f}",
            f"Jijia,120,205,10,2,0.0004,0.045,{river.dispersion_m2_s:.2f}",
            "Sitna,0,10,6,2,0.0008,0.035,",
            "Miletin,0,6,8,2,0.0008,0.035,",
        ],
        "inflows": [
            "river,km,end_km,flow_m3_s",
            f"Jijia,0,,{river.head_flow_m3_s:.3f}",
            f"Jijia,130,170,{lateral_m3_s:.3f}",
            f"Sitna,0,,{TRIBUTARY_M3_S}",
            f"Miletin,0,,{TRIBUTARY_M3_S}",
        ],
        "reservoirs": [
            "reservoir,tributary,joins_km,usable_volume_m3,closed_level_m,open_level_m",
            f"Drăcșani,Sitna,{river.sitna_km:.1f},26730000,75.6,76.52",
            "Hălceni,Miletin,185,49500000,47.4,49.15",
        ],
        "stations": [
            "station,km",
            f"Below the Sitna,{river.sitna_km + 1:.1f}",
            "Andrieșeni,145",
            "Vlădeni,175",
            "Below the Miletin,186",
            "Victoria,203",
        ],
        "spill": ["spill_time,spill_km,mass_kg,spill_duration_h", "2100-01-09 08:00,65,16,0.25"],
        "costs": [
            "water_price_per_m3,max_damage,max_damage_mg_l,steepness,limit_mg_l,currency",
            "0.19,1500000,0.15,20,0.075,EUR",
        ],
        "run": ["start_time,horizon_h,cell_m", "2100-01-08 08:00,240,250"],
    }


def write_case(folder, gates, river):
    for name, lines in tables(gates, river).items():
        Path(folder, f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


def relative_errors(runs, quantity, gates, river):
    """Simulate some printed runs, and compare one quantity of their outcomes with the paper's."""
    with tempfile.TemporaryDirectory() as folder:
        write_case(folder, gates, river)
        case = dilution.read_case(folder)

    vectors = runs.loc[:, "open_1":"level_2"].to_numpy()
    ours = np.array([getattr(dilution.simulate(case, vector), quantity) for vector in vectors])
    return ours / runs[quantity].to_numpy() - 1


def calibrate():
    """Return the fitted gates and river, and the relative errors that remain in the peaks."""
    printed = pd.read_csv(HERE / "printed" / "runs.csv", index_col="run")
    first_gates = GateParameters(dracsani_full_m3_s=15, halceni_full_m3_s=30, exponent=1)
    first_river = RiverParameters(sitna_km=120, dispersion_m2_s=20, head_flow_m3_s=3.3)

    # The volumes do not depend on the river, so the gates can be fitted first.
    def volume_errors(x):
        runs = printed.loc[VOLUME_RUNS]
        return relative_errors(runs, "volume_m3", GateParameters(*x), first_river)

    gates = GateParameters(*least_squares(volume_errors, first_gates, diff_step=DIFFERENCE_STEP).x)

    def peak_errors(x):
        return relative_errors(printed.loc[PEAK_RUNS], "peak_mg_l", gates, RiverParameters(*x))

    fit = least_squares(
        peak_errors,
        first_river,
        bounds=(RiverParameters(90, 1, 1), RiverParameters(129, 200, 4.5)),
        diff_step=DIFFERENCE_STEP,
        x_scale=RiverParameters(1, 2, 0.1),
    )
    return gates, RiverParameters(*fit.x), fit.fun


if __name__ == "__main__":
    gates, river, errors = calibrate()
    write_case(HERE / "jijia", gates, river)
    print("Fitted:", np.round([*gates, *river], 3))
    print("Errors in the peaks, %:", np.round(100 * errors, 1))
