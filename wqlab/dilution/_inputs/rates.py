"""A spill whose rate varies in time, and its agreement with a case's mass and duration."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, warn
from wqlab._core._text import Quantity, sentence
from wqlab.rivers._for_studies import read_rates

_SAME_MASS = 0.01  # a relative difference that may be put down to rounding


class SpillSize(NamedTuple):
    """How much is spilt, and over how long."""

    mass_kg: float
    duration_h: float


def settle_rates(
    rates: TableLike, spill_time: datetime, given: SpillSize, inherited: SpillSize | None
) -> tuple[pd.DataFrame, SpillSize]:
    """Return a table of `hours` and `kg_per_h`, and the size of the spill that it describes.

    A copy of a case has `inherited` a size from its original, and the rates overrule that. A mass
    that the user has given since is kept, and the rates are scaled to it.
    """
    mass_kg, history = read_rates(rates, spill_time, None)
    if inherited is not None and given.duration_h not in (inherited.duration_h, history.duration_h):
        raise InputError(
            "spill_rates sets the spill's duration. Change that table, or replace it by None."
        )

    is_mass_inherited = inherited is not None and given.mass_kg == inherited.mass_kg
    if given.mass_kg is not None and not is_mass_inherited:
        given_kg = _checks.number("mass_kg", given.mass_kg, above=0)
        if abs(given_kg / mass_kg - 1) > _SAME_MASS:
            template = "spill_rates adds up to {total:.4g}, and is scaled to the {mass:.4g} given."
            warn(sentence(template, total=Quantity(mass_kg, "kg"), mass=Quantity(given_kg, "kg")))
        mass_kg = given_kg

    hours = history.steps.hours
    kg_per_h = mass_kg * np.diff(history.share_by(hours)) / np.diff(hours)
    table = pd.DataFrame({"hours": hours, "kg_per_h": np.append(kg_per_h, 0)})
    return table, SpillSize(mass_kg, history.duration_h)
