"""Which places may have a sensor, and at what price."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError
from wqlab._io import labelled
from wqlab.optimizers.selection import Selection


def checked_selection(
    labels: Sequence[str],
    kind: str,
    max_sensors: int,
    prices: Any,
    fixed: LabelsLike,
    excluded: LabelsLike,
) -> Selection:
    """A mapping of prices may leave out the places that are fixed or excluded."""
    must, may = _checks.fixed_and_excluded(fixed, excluded, labels, kind)
    most = _checks.count("max_sensors", max_sensors, minimum=0)
    if most < len(must):
        raise InputError(
            f"max_sensors is {most}, but it includes the {len(must)} fixed sensors. Raise it."
        )
    unpriced = np.zeros(len(labels))
    unpriced[may] = np.nan
    return Selection(
        labelled.per_label("prices", prices, labels, kind, missing=unpriced),
        min(most, len(labels)),
        must,
        may,
    )
