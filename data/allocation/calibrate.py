"""Fit the Willamette reconstruction's two scale factors, and rewrite its loads and costs.

Run: python data/allocation/calibrate.py

Costs are scaled so that full treatment costs the paper's highest budget. Loads are scaled so that the best plan for
20 M$ meets 8.0 mg/L with the paper's best reliability. Their proportions are assumed, and are not fitted.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from wqlab import allocation

CASE = Path(__file__).parent / "willamette"
HIGHEST_BUDGET, BUDGET, STANDARD_MG_L, BEST_RELIABILITY = 44, 20, 8.0, 0.79
SCENARIOS = 10_000

ASSUMED = pd.DataFrame(
    [
        ("Springfield mill", 18, 0.6, 10),
        ("Eugene", 27, 1.3, 14),
        ("Halsey mill", 76, 0.6, 9),
        ("Corvallis", 101, 0.3, 4),
        ("Albany", 122, 0.3, 3),
        ("Albany mill", 126, 0.4, 10),
        ("Salem mill", 177, 0.6, 14),
        ("Salem", 188, 1.2, 13),
        ("Newberg mill", 233, 0.6, 12),
        ("Mills at the falls", 271, 1.0, 11),
    ],
    columns=["discharger", "km", "flow_m3_s", "percent_of_load"],
)


def relative_costs():
    """Economies of scale, a rise in step with removal, and a steep end. Mills pay for a new plant at 60 %."""
    return pd.DataFrame(
        [
            (
                d.discharger,
                x,
                d.percent_of_load**0.75
                * (1 + 1.2 * (x - 0.35) + 0.45 * np.log(0.65 / (1 - x)) + 0.1 * (x >= 0.6 and "ill" in d.discharger)),
            )
            for d in ASSUMED.itertuples()
            for x in np.arange(35, 100, 5) / 100
        ],
        columns=["discharger", "removal", "cost"],
    )


def write(folder, total_kg_day, cost_factor):
    loads = ASSUMED.assign(bod_kg_day=(ASSUMED.percent_of_load * total_kg_day / 100).round())
    loads.drop(columns="percent_of_load").to_csv(folder / "dischargers.csv", index=False, float_format="%g")
    costs = relative_costs()
    costs.assign(cost=(costs.cost * cost_factor).round(4)).to_csv(folder / "technologies.csv", index=False)


def calibrate():
    cost_factor = HIGHEST_BUDGET / relative_costs().groupby("discharger").cost.max().sum()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(CASE, Path(scratch, "case")))

        def excess(total_kg_day):
            write(folder, total_kg_day, cost_factor)
            problem = allocation.read_basin(folder).problem(STANDARD_MG_L, scenarios=SCENARIOS, rng=0)
            return (
                allocation.maximize_reliability(problem, BUDGET, fresh_scenarios=0, time_limit_s=None).reliability
                - BEST_RELIABILITY
            )

        return brentq(excess, 20_000, 120_000, xtol=50), cost_factor


if __name__ == "__main__":
    fitted = calibrate()
    write(CASE, *fitted)
    print("Total load {:,.0f} kg/day; cost factor {:.4f}".format(*fitted))
