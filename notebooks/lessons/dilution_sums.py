"""The arithmetic of Ciolofan et al. (2018), done again on its own printed numbers.

The table `printed` has those numbers, with a row for each of the paper's runs.
"""

import pandas as pd

from wqlab.dilution import Case
from wqlab.report import Scorecard


def score_costs(card: Scorecard, case: Case, printed: pd.DataFrame) -> None:
    """Score the printed costs, by applying Eqs. 19 and 20 to each printed volume and peak.

    A cost that the paper does not print has no claim. Nor does it print the random start's volume.
    """
    for run, row in printed.iterrows():
        water = case.water_price_per_m3 * row.volume_m3
        damage = float(case.damage(row.peak_mg_l))
        costs = {"damage": damage, "water": water, "total": water + damage}
        for part, cost in costs.items():
            key = f"sum {run} {part}"
            if key in card:
                card.score(key, cost)


def score_text(card: Scorecard, printed: pd.DataFrame) -> None:
    """Score the savings and the ratios that the paper's text quotes.

    Every input here is printed, so a value that fails contradicts the paper itself.
    """
    no_action = printed.loc["No action"]
    heuristic = printed.loc["Heuristic"]
    optimum_1 = printed.loc["Experiment 1 optimum"]
    start_2 = printed.loc["Experiment 2 start"]
    optimum_2 = printed.loc["Experiment 2 optimum"]

    # For how long the first gate, Drăcșani, is open
    heuristic_time = heuristic.close_1 - heuristic.open_1
    optimum_time = optimum_1.close_1 - optimum_1.open_1

    values = {
        "saving": heuristic.total_eur - optimum_1.total_eur,
        "saving idle": no_action.total_eur - optimum_1.total_eur,
        "ratio": heuristic.total_eur / optimum_1.total_eur,
        "idle 1": no_action.total_eur / optimum_1.total_eur,
        "idle 2": no_action.total_eur / optimum_2.total_eur,
        "start": start_2.total_eur / optimum_2.total_eur,
        "lower": 100 * (1 - optimum_2.total_eur / optimum_1.total_eur),
        "hours": 100 * (1 - optimum_time / heuristic_time),
        "water": 100 * (1 - optimum_1.water_eur / heuristic.water_eur),
    }
    for key, value in values.items():
        card.score(f"text {key}", value, erratum=True)
