"""Fit each Willamette reconstruction's two scale factors, and rewrite its loads and costs.

Run: python data/allocation/calibrate.py

Costs are scaled so that full treatment costs the paper's highest budget. Loads are scaled so that
the best plan for 20 M$ meets 8.0 mg/L with the paper's best reliability. The proportions of both
are assumed, and are not fitted.

A second fit, written to load_factors.csv, is a factor on the loads of `willamette_mills`. With it,
the first singletons of the paper's method have the paper's mean reliability.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from wqlab import allocation

HERE = Path(__file__).parent
SCENARIOS = 10_000
JUDGING_SCENARIOS = 50_000
RUNS_BY_ROUND = (20, 200)  # of the fit to the mean: a rough round, and a fine one

# From the paper. Budgets are in M$ a year.
HIGHEST_BUDGET = 44
BUDGET = 20
STANDARD_MG_L = 8.0
BEST_RELIABILITY = 0.79
MEAN_RELIABILITY = 0.68
REMOVALS = np.arange(35, 100, 5) / 100
PRIMARY_REMOVAL = 0.35

# The last two columns are each discharger's percentage of the total load, in each of the cases.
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
    columns=["discharger", "km", "flow_m3_s", "willamette", "willamette_mills"],
).set_index("discharger")
SCALE_EXPONENT = 0.75  # assumed economies of scale: cost grows as this power of the load


def smooth_cost(removal, is_mill):
    """Return a cost that rises with removal, and steeply at the end.

    A mill also pays for a new plant at 60 %.
    """
    linear = 1.2 * (removal - PRIMARY_REMOVAL)
    steep_end = 0.45 * np.log((1 - PRIMARY_REMOVAL) / (1 - removal))
    new_plant = 0.1 if is_mill and removal >= 0.6 else 0
    return 1 + linear + steep_end + new_plant


def stepped_cost(removal, is_mill):
    """Return a cost beyond primary treatment, most of which is for two new plants.

    A mill and a town need those at different removals.
    """
    if is_mill:
        slope = 0.5
        plant_costs = {0.5: 0.25, 0.8: 0.55}  # by the removal from which the plant is needed
    else:
        slope = 0.9
        plant_costs = {0.6: 0.8, 0.9: 1.2}

    cost = slope * (removal - PRIMARY_REMOVAL)
    for needed_from, plant_cost in plant_costs.items():
        if removal >= needed_from:
            cost += plant_cost
    return cost


def write_tables(folder, case, cost_curve, total_kg_day):
    """Write a case's dischargers for a total load, and its technologies."""
    bod_kg_day = (ASSUMED[case] * total_kg_day / 100).round()
    dischargers = ASSUMED[["km", "flow_m3_s"]].assign(bod_kg_day=bod_kg_day)
    dischargers.to_csv(folder / "dischargers.csv", float_format="%g")

    rows = []
    for name, percent in ASSUMED[case].items():
        is_mill = "mill" in name.lower()
        for removal in REMOVALS:
            cost = percent**SCALE_EXPONENT * cost_curve(removal, is_mill)
            rows.append({"discharger": name, "removal": removal, "cost": cost})

    technologies = pd.DataFrame(rows)
    factor = HIGHEST_BUDGET / technologies.groupby("discharger").cost.max().sum()
    technologies["cost"] = (technologies.cost * factor).round(4)
    technologies.to_csv(folder / "technologies.csv", index=False)


def fit_total_load(case, cost_curve, bracket_kg_day):
    """Return the total load at which the best plan has the paper's best reliability."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(HERE / case, Path(scratch, "case")))

        def excess_reliability(total_kg_day):
            write_tables(folder, case, cost_curve, total_kg_day)
            basin = allocation.read_basin(folder)
            problem = basin.problem(STANDARD_MG_L, scenarios=SCENARIOS, rng=0)
            plan = allocation.maximize_reliability(
                problem, BUDGET, fresh_scenarios=0, time_limit_s=None
            )
            return plan.reliability - BEST_RELIABILITY

        return brentq(excess_reliability, *bracket_kg_day, xtol=50)


def calibrate_case(case, cost_curve, bracket_kg_day):
    total_kg_day = fit_total_load(case, cost_curve, bracket_kg_day)
    write_tables(HERE / case, case, cost_curve, total_kg_day)
    print(f"{case}: {total_kg_day:,.0f} kg/day")


def first_singleton(basin, rng):
    """Return the removals that one run of the paper's method chooses."""
    problem = basin.problem(STANDARD_MG_L, rng=rng)
    plan = allocation.maximize_reliability(
        problem, BUDGET, method="sbb", time_limit_s=None, fresh_scenarios=0, rng=rng
    )
    return plan.levels


def bearable_factors(problem, levels):
    """Return, for each scenario, the largest factor on the loads at which a plan complies.

    The oxygen that the waste takes is in proportion to the loads, so no search is needed.
    """
    margin = np.tensordot(problem.impact, levels, 1) - problem.required
    taken = np.tensordot(problem.impact, 1 - levels, 1)
    with np.errstate(divide="ignore"):  # above the first discharger, none is taken
        return 1 + (margin / taken).min(axis=1)


def fit_load_factor(case):
    """Return the factor on a case's loads that gives the first singletons the paper's mean.

    Each round runs the method at the factor so far, and then finds the factor at which those plans
    have that mean. The plans change little with the load, so two rounds are enough.
    """
    rng = np.random.default_rng(0)
    unscaled = allocation.read_basin(HERE / case)
    judge = unscaled.problem(STANDARD_MG_L, scenarios=JUDGING_SCENARIOS, rng=rng)

    factor = 1.0
    for runs in RUNS_BY_ROUND:
        basin = allocation.read_basin(HERE / case)
        basin.dischargers["bod_kg_day"] *= factor
        plans = [first_singleton(basin, stream) for stream in rng.spawn(runs)]
        bearable = [bearable_factors(judge, levels) for levels in plans]
        factor = np.quantile(bearable, 1 - MEAN_RELIABILITY)
    return factor


def write_load_factors(case):
    factor = fit_load_factor(case)
    rows = [
        ("Fitted to the mean", MEAN_RELIABILITY, round(factor, 3)),
        ("Fitted to the best", BEST_RELIABILITY, 1.0),  # the case's own loads
    ]
    table = pd.DataFrame(rows, columns=["fit", "reliability", "factor"])
    table.to_csv(HERE / "load_factors.csv", index=False)
    print(f"{case}: loads times {factor:.4f} for the mean")


if __name__ == "__main__":
    calibrate_case("willamette", smooth_cost, bracket_kg_day=(20_000, 120_000))
    calibrate_case("willamette_mills", stepped_cost, bracket_kg_day=(20_000, 300_000))
    write_load_factors("willamette_mills")
