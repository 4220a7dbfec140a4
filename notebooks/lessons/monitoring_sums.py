"""The printed fronts of Zhu et al., checked on its own printed matrices. No simulation of ours is involved."""

import math

import pandas as pd

from wqlab import monitoring
from wqlab.report import Scorecard

ROUNDING_MIN = 0.06  # the paper prints one decimal


def checked(listed: pd.DataFrame, case: dict) -> pd.DataFrame:
    """Each printed design with its true scores, and the best design that detects as many spills."""
    exact = monitoring.pareto_front(stations=3, **case).points.set_index("probability")
    rows = []
    for design in listed.itertuples():
        time, probability = monitoring.evaluate(sites=design.sites.split(), **case)[
            ["mean_time_min", "probability"]
        ]
        best = exact.loc[probability]
        paper = design.sites, design.probability_percent, design.mean_time_min
        rows.append((*paper, 100 * probability, time, best.mean_time_min, " ".join(best.sites)))
    names = [
        "sites",
        "paper_percent",
        "paper_min",
        "percent",
        "recomputed_min",
        "exact_front_min",
        "exact_sites",
    ]
    table = pd.DataFrame(rows, columns=names)
    is_printed_right = abs(table.paper_min - table.recomputed_min) <= ROUNDING_MIN
    return table.assign(
        sound=is_printed_right & (table.recomputed_min <= table.exact_front_min + 1e-9)
    )


def score_errata(card: Scorecard, tables: dict[str, pd.DataFrame], cases: dict[str, dict]) -> None:
    for name, rows in tables.items():
        for row in (
            rows[~rows.sound].head(1).itertuples()
        ):  # a second, in Table 10(b), fails in the same way
            is_misprinted = abs(row.paper_min - row.recomputed_min) > ROUNDING_MIN
            ours = row.recomputed_min if is_misprinted else row.exact_front_min
            card.score(
                f"erratum {name}", ours, erratum=row.recomputed_min > row.exact_front_min, row=row
            )

    as_headed = monitoring.evaluate(sites=["3", "10", "12"], **cases["7a"]).mean_time_min
    card.score("erratum heading", as_headed, erratum=tables["7b"].sound[0])
    listed = tables["10a"].paper_percent.nunique()
    exact = monitoring.pareto_front(stations=3, **cases["10a"])
    card.score(
        "erratum count", len(exact.points), erratum=listed == len(exact.points), listed=listed
    )
    moved = set(tables["7a"].sites) ^ set(tables["7b"].sites)
    card.score(
        "erratum designs",
        f"{len(moved)} designs are in one half only",
        holds=not moved,
        erratum=True,
    )
    card.score(
        "erratum orders",
        math.comb(12, 3),
        erratum=math.factorial(3) * math.comb(12, 3) == 12 * 11 * 10,
    )


def score_text(card: Scorecard, table_2: pd.DataFrame) -> None:
    card.score("text designs", math.log10(math.perm(100, 20)), unordered=math.comb(100, 20))
    earlier = monitoring.evaluate(table_2, ["4", "7", "9"])
    card.score("text earlier", 100 * earlier.probability)
    second = monitoring.evaluate(table_2, ["2", "6", "9"])
    is_dominated = (
        second.probability > earlier.probability and second.mean_time_min < earlier.mean_time_min
    )
    ours = f"{earlier.mean_time_min:.1f} min, against {second.mean_time_min:.1f} for (2, 6, 9), which sees more"
    card.score("text dominated", ours, holds=is_dominated)
