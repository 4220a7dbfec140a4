"""The options of a design at nodes: its statistic, its limits, and its chances of detection."""

from dataclasses import replace
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError
from wqlab._io import labelled
from wqlab.optimizers.selection import Selection
from wqlab.sensors._inputs.selection import checked_selection

STATISTICS = {"mean": "Mean", "worst": "Worst case", "cvar": "CVaR", "coverage": "Coverage"}


def checked_limits(
    sites: tuple[str, ...],
    max_sensors: int | None,
    budget: float | None,
    prices: Any,
    fixed: LabelsLike,
    excluded: LabelsLike,
) -> tuple[Selection, Selection]:
    """What a search may choose, and the same with its prices even if there is no budget."""
    if max_sensors is None and budget is None:
        raise InputError("Give max_sensors, or a budget with prices.")
    most = len(sites) if max_sensors is None else max_sensors
    priced = checked_selection(sites, "site", most, prices, fixed, excluded)
    if budget is None:
        return replace(priced, prices=0 * priced.prices), priced
    selection = priced.within(_checks.number("budget", budget, minimum=0))
    if not selection.allows(selection.fixed):
        cost = selection.price(selection.fixed)
        raise InputError(
            f"The fixed sensors cost {cost:.15g}, which is over the budget of {budget:.15g}."
        )
    return selection, priced


def checked_chances(
    detection_probability: Any, sites: tuple[str, ...], needless: Any = ()
) -> np.ndarray | None:
    """By site, or None if no sensor ever misses. A mapping may leave out the `needless` sites."""
    missing = np.where(np.isin(np.arange(len(sites)), needless), 1, np.nan)
    chances = labelled.per_label(
        "detection_probability", detection_probability, sites, "site", missing=missing
    )
    if chances.max() > 1:
        raise InputError(
            f"detection_probability must be from 0 to 1, such as 0.8 for 80 %, and not {chances.max():g}."
        )
    return None if chances.min() == 1 else chances


def checked_search_probabilities(
    detection_probability: Any, sites: tuple[str, ...], excluded: LabelsLike, statistic: str
) -> np.ndarray | None:
    """The chances for a search, which needs none at the `excluded` sites."""
    chances = checked_chances(
        detection_probability, sites, _checks.positions("excluded", excluded, sites, "site")
    )
    if chances is not None and statistic == "worst":
        raise InputError(
            "In the worst case every sensor that can miss does. Use statistic='cvar' instead."
        )
    return chances
