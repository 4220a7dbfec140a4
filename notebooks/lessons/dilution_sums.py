"""The arithmetic of Ciolofan et al. (2018), done again on its own printed numbers."""

import pandas as pd

from wqlab.dilution import Case
from wqlab.report import Scorecard


def score_costs(card: Scorecard, case: Case, printed: pd.DataFrame) -> None:
    """Eqs. 19 and 20 on each printed volume and peak. The random start's volume is not printed."""
    for run, row in printed.iterrows():
        water, damage = case.water_price_per_m3 * row.volume_m3, float(case.damage(row.peak_mg_l))
        for part, value in (("damage", damage), ("water", water), ("total", water + damage)):
            if f"sum {run} {part}" in card:
                card.score(f"sum {run} {part}", value)


def score_text(card: Scorecard, printed: pd.DataFrame) -> None:
    """Every input here is printed, so a ratio that fails contradicts the paper itself."""
    idle, rule, half, first, second, _ = printed.total_eur
    hours, water = printed.close_1 - printed.open_1, printed.water_eur
    values = {
        "saving": rule - first,
        "saving idle": idle - first,
        "ratio": rule / first,
        "idle 1": idle / first,
        "idle 2": idle / second,
        "start": half / second,
        "lower": 100 * (1 - second / first),
        "hours": 100 * (1 - hours["Experiment 1 optimum"] / hours["Heuristic"]),
        "water": 100 * (1 - water["Experiment 1 optimum"] / water["Heuristic"]),
    }
    for key, value in values.items():
        card.score(f"text {key}", value, erratum=True)
