"""What the engines share: the settings of a spill, and the form in which they give its plumes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class SpillSettings:
    """What is the same for every spill of a study, and how the spills are watched."""

    mass_kg: float
    duration_h: float
    decay_per_day: float
    report_step_s: int
    horizon_h: float | None
    needs_h: Mapping[str, float]  # of warning, by intake


class Cells(NamedTuple):
    """Values for some pairs of a spill and a watched place. Most places never see most spills."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


class Plumes(Protocol):
    """What an engine found. The watched places are the sites, and then any intake that is not one."""

    def minutes(self, threshold_mg_l: float, columns: Sequence[int] | None = None) -> Cells:
        """Return the detections. An engine may leave out the places that are not in `columns`."""

    def peaks_mg_l(self) -> Cells: ...
    def curves(self, row: int) -> pd.DataFrame: ...
