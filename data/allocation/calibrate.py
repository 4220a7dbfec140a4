"""Fit each Willamette reconstruction's two scale factors, and rewrite its loads and costs.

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

HERE = Path(__file__).parent
HIGHEST_BUDGET, BUDGET, STANDARD_MG_L, BEST_RELIABILITY = 44, 20, 8.0, 0.79
SCENARIOS = 10_000
REMOVALS = np.arange(35, 100, 5) / 100

ASSUMED = pd.DataFrame(
    [
        ("Springfield mill", 18, 0.6, 10, 4),
        ("Eugene", 27, 1.3, 14, 8),
        ("Halsey mill", 76, 0.6, 9, 3),
        ("Corvallis", 101, 0.3, 4, 2),
        ("Albany", 122, 0.3, 3, 1),
        ("Albany mill", 126, 0.4, 10, 6),
        ("Salem mill", 177, 0.6, 14, 20),
        ("Salem", 188, 1.2, 13, 6),
        ("Newberg mill", 233, 0.6, 12, 14),
        ("Mills at the falls", 271, 1.0, 11, 36),
    ],
    columns=[
        "discharger",
        "km",
        "flow_m3_s",
        "willamette",
        "willamette_mills",
    ],  # per cent of each case's load
).set_index("discharger")


def smooth_cost(name, percent, x):
    """Economies of scale, a rise in step with removal, and a steep end. Mills pay for a new plant at 60 %."""
    return percent**0.75 * (
        1 + 1.2 * (x - 0.35) + 0.45 * np.log(0.65 / (1 - x)) + 0.1 * (x >= 0.6 and "ill" in name)
    )


def stepped_cost(name, percent, x):
    """Beyond primary treatment. Most of it is for two new plants, which a mill and a town need at different levels."""
    if "ill" in name:
        return percent**0.75 * (0.5 * (x - 0.35) + 0.25 * (x >= 0.5) + 0.55 * (x >= 0.8))
    return percent**0.75 * (0.9 * (x - 0.35) + 0.8 * (x >= 0.6) + 1.2 * (x >= 0.9))


def write(folder, case, cost, total_kg_day):
    loads = ASSUMED[["km", "flow_m3_s"]].assign(
        bod_kg_day=(ASSUMED[case] * total_kg_day / 100).round()
    )
    loads.to_csv(folder / "dischargers.csv", float_format="%g")
    rows = [
        (name, x, cost(name, percent, x))
        for name, percent in ASSUMED[case].items()
        for x in REMOVALS
    ]
    costs = pd.DataFrame(rows, columns=["discharger", "removal", "cost"])
    factor = HIGHEST_BUDGET / costs.groupby("discharger").cost.max().sum()
    costs.assign(cost=(costs.cost * factor).round(4)).to_csv(
        folder / "technologies.csv", index=False
    )


def fitted_load(case, cost, between):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(HERE / case, Path(scratch, "case")))

        def excess(total_kg_day):
            write(folder, case, cost, total_kg_day)
            problem = allocation.read_basin(folder).problem(
                STANDARD_MG_L, scenarios=SCENARIOS, rng=0
            )
            plan = allocation.maximize_reliability(
                problem, BUDGET, fresh_scenarios=0, time_limit_s=None
            )
            return plan.reliability - BEST_RELIABILITY

        return brentq(excess, *between, xtol=50)


if __name__ == "__main__":
    for case, cost, between in (
        ("willamette", smooth_cost, (20_000, 120_000)),
        ("willamette_mills", stepped_cost, (20_000, 300_000)),
    ):
        total = fitted_load(case, cost, between)
        write(HERE / case, case, cost, total)
        print(f"{case}: {total:,.0f} kg/day")
