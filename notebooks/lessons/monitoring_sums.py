"""The printed fronts of Zhu et al., checked on the paper's own printed matrices.

No simulation of ours is involved. A *case* is the keyword arguments that state one table's problem
to `monitoring.pareto_front`: its matrices, their probabilities, and the rule that combines them.
"""

import math

import pandas as pd

from wqlab import monitoring
from wqlab.report import Scorecard

ROUNDING_MIN = 0.06  # the paper prints times to one decimal
TIE_MIN = 1e-9  # two exact times that are closer than this are equal

# The paper's problem. Each printed matrix has a threshold, and each printed front has a matrix for
# network A, a matrix for network B, and the probability of B.
STATIONS = 3
THRESHOLDS_MG_L = {"2": 0.01, "4": 0.01, "8a": 1, "8b": 2, "9a": 1, "9b": 2}
FRONTS = {
    "3": ("2", "4", 0),
    "5": ("2", "4", 1),
    "6": ("2", "4", 0.5),
    "7a": ("2", "4", 0.3),
    "7b": ("2", "4", 0.7),
    "10a": ("8a", "9a", 0.5),
    "10b": ("8b", "9b", 0.5),
}


def check_front(printed_front: pd.DataFrame, case: dict) -> pd.DataFrame:
    """Score each printed design again, beside the best design that detects as many spills.

    A design is `sound` if it has its printed time, and that best design is no quicker.
    """
    exact_front = monitoring.pareto_front(stations=STATIONS, **case).points.set_index("probability")

    rows = []
    for design in printed_front.itertuples():
        recomputed = monitoring.evaluate(sites=design.sites.split(), **case)
        best = exact_front.loc[recomputed.probability]
        row = {
            "sites": design.sites,
            "paper_percent": design.probability_percent,
            "paper_min": design.mean_time_min,
            "percent": 100 * recomputed.probability,
            "recomputed_min": recomputed.mean_time_min,
            "exact_front_min": best.mean_time_min,
            "exact_sites": " ".join(best.sites),
        }
        rows.append(row)
    table = pd.DataFrame(rows)

    has_printed_time = abs(table.paper_min - table.recomputed_min) <= ROUNDING_MIN
    is_on_front = table.recomputed_min <= table.exact_front_min + TIE_MIN
    return table.assign(sound=has_printed_time & is_on_front)


def score_errata(card: Scorecard, tables: dict[str, pd.DataFrame], cases: dict[str, dict]) -> None:
    """Score the errata of the printed fronts.

    By each table's name, `tables` has the result of `check_front`, and `cases` its problem.
    """
    for name, table in tables.items():
        if table.sound.all():
            continue
        # One design is scored for each table. A second, in Table 10(b), fails in the same way.
        row = next(table[~table.sound].itertuples())
        is_misprinted = abs(row.paper_min - row.recomputed_min) > ROUNDING_MIN
        is_dominated = row.recomputed_min > row.exact_front_min
        ours = row.recomputed_min if is_misprinted else row.exact_front_min
        card.score(f"erratum {name}", ours, erratum=is_dominated, row=row)

    # Table 7(b) is headed 70:30, as 7(a) is, but its first design is sound at 30:70.
    as_headed = monitoring.evaluate(sites=["3", "10", "12"], **cases["7a"])
    card.score("erratum heading", as_headed.mean_time_min, erratum=tables["7b"].sound[0])

    # The text's count of the points on a front disagrees with Table 10(a).
    listed = tables["10a"].paper_percent.nunique()
    exact_count = len(monitoring.pareto_front(stations=STATIONS, **cases["10a"]).points)
    card.score("erratum count", exact_count, erratum=listed == exact_count, listed=listed)


def table_7_contradicts_text(tables: dict[str, pd.DataFrame], cases: dict[str, dict]) -> bool:
    """Tell whether Table 7 itself shows that the probability of each direction changes a design.

    It does if a sound design of half (b) is dominated in the case of half (a).
    """
    half_a = monitoring.pareto_front(stations=STATIONS, **cases["7a"]).table
    optimal_in_a = {" ".join(sites) for sites in half_a.sites}
    sound_in_b = set(tables["7b"].sites[tables["7b"].sound])
    return bool(sound_in_b - optimal_in_a)


def score_text(card: Scorecard, table_2: pd.DataFrame) -> None:
    """Score the text's count of designs on a large river, and its claims on Telci's design."""
    card.score("text designs", math.log10(math.perm(100, 20)), unordered=math.comb(100, 20))

    earlier = monitoring.evaluate(table_2, ["4", "7", "9"])
    card.score("text earlier", 100 * earlier.probability)

    rival = monitoring.evaluate(table_2, ["2", "6", "9"])
    sees_more = rival.probability > earlier.probability
    is_quicker = rival.mean_time_min < earlier.mean_time_min
    ours = (
        f"{earlier.mean_time_min:.1f} min, "
        f"against {rival.mean_time_min:.1f} for (2, 6, 9), which sees more"
    )
    card.score("text dominated", ours, holds=sees_more and is_quicker)
