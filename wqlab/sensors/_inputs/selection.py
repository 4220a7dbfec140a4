"""Which nodes or links may have a sensor, and at what price."""

from collections.abc import Sequence

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, ValuesLike
from wqlab._core._errors import InputError
from wqlab._io import labelled
from wqlab.optimizers.selection import Selection


def checked_selection(
    labels: Sequence[str],
    noun: str,
    max_sensors: int,
    *,
    prices: ValuesLike = 0,
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
) -> Selection:
    """Return the allowed designs. Messages call one of the `labels` a `noun`, such as "link"."""
    fixed_items, free_items = _checks.fixed_and_excluded(fixed, excluded, labels, noun)
    max_sensors = _checks.count("max_sensors", max_sensors, minimum=0)
    if max_sensors < len(fixed_items):
        raise InputError(
            f"max_sensors is {max_sensors}, but it includes the {len(fixed_items)} fixed sensors. "
            "Raise it."
        )

    # A mapping must price every free item. Those that are fixed or excluded cost 0 if left out.
    default_prices = np.zeros(len(labels))
    default_prices[free_items] = np.nan
    return Selection(
        prices=labelled.per_label("prices", prices, labels, noun, missing=default_prices),
        max_items=min(max_sensors, len(labels)),
        fixed=fixed_items,
        free=free_items,
    )
