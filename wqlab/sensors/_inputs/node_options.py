"""The options of a design at nodes: its statistic, its limits and its detection probabilities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, ValuesLike
from wqlab._core._errors import InputError
from wqlab._io import labelled
from wqlab.optimizers.selection import Selection
from wqlab.sensors._inputs.selection import checked_selection

# Each statistic, with its name in a summary.
STATISTICS = {"mean": "Mean", "worst": "Worst case", "cvar": "CVaR", "coverage": "Coverage"}


class SensorLimits(NamedTuple):
    """The allowed designs, in two forms that differ only if there is no budget."""

    for_search: Selection  # without a budget, prices must not sway the search, so these are zero
    priced: Selection  # with the user's prices, to report a design's cost


def checked_limits(
    sites: tuple[str, ...],
    max_sensors: int | None,
    budget: float | None,
    prices: ValuesLike,
    fixed: LabelsLike,
    excluded: LabelsLike,
) -> SensorLimits:
    """Return the designs that a limit on the number of sensors, a budget or both allow."""
    if max_sensors is None and budget is None:
        raise InputError("Give max_sensors, or a budget with prices.")
    if max_sensors is None:
        max_sensors = len(sites)

    priced = checked_selection(
        sites, "site", max_sensors, prices=prices, fixed=fixed, excluded=excluded
    )
    if budget is None:
        return SensorLimits(replace(priced, prices=np.zeros(len(sites))), priced)

    selection = priced.with_budget(_checks.number("budget", budget, minimum=0))
    if not selection.allows(selection.fixed):
        cost = selection.total_price(selection.fixed)
        raise InputError(
            f"The fixed sensors cost {cost:.15g}, which is over the budget of {budget:.15g}."
        )
    return SensorLimits(selection, priced)


def checked_probabilities(
    detection_probability: ValuesLike, sites: tuple[str, ...], *, optional_sites: Sequence[int]
) -> np.ndarray | None:
    """Return each site's detection probability, or None if every sensor is perfect.

    A mapping may leave out the `optional_sites`, where there will be no sensor.
    """
    is_optional = np.isin(np.arange(len(sites)), optional_sites)
    probabilities = labelled.per_label(
        "detection_probability",
        detection_probability,
        sites,
        "site",
        missing=np.where(is_optional, 1, np.nan),
    )
    if probabilities.max() > 1:
        raise InputError(
            "detection_probability must be from 0 to 1, such as 0.8 for 80 %, "
            f"and not {probabilities.max():g}."
        )
    return None if probabilities.min() == 1 else probabilities


def checked_search_probabilities(
    detection_probability: ValuesLike, sites: tuple[str, ...], excluded: LabelsLike, statistic: str
) -> np.ndarray | None:
    """Return the detection probabilities for a search, which needs none at the excluded sites."""
    excluded_sites = _checks.positions("excluded", excluded, sites, "site")
    probabilities = checked_probabilities(
        detection_probability, sites, optional_sites=excluded_sites
    )
    if probabilities is not None and statistic == "worst":
        raise InputError(
            "statistic='worst' needs sensors that never miss: in the worst case, every sensor that "
            "can miss does so. Use statistic='cvar' instead."
        )
    return probabilities
