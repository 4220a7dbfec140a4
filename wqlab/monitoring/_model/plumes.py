"""What `Spills` asks of a simulation, whether that ran on a river or in a SWMM model.

A simulation gives the *breakthrough curve* c(i, j, t): the concentration of spill i at watched
place j, a time t after that spill began. Two numbers are read from each curve:

    peak             the maximum of c(i, j, t) over t
    detection time   the first t with c(i, j, t) ≥ the threshold, rounded down to the report step

Both form a matrix. Its *rows* are the spills, repeated for each flow regime or start time, in the
order of `Spills.checks`. Its *columns* are the watched places: the candidate sites, and then any
intake that is not a site. Most places never see most spills, so the matrices are sparse.

`RiverPlumes` computes the curves when it is asked, and `SwmmPlumes` stores them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class SpillSettings:
    """What is the same for every spill of a study, and how the spills are watched."""

    mass_kg: float  # unless a table of hazards gives another
    duration_h: float  # of the release, which is at an even rate
    decay_per_day: float  # the first-order rate
    report_step_s: int  # between a station's readings
    horizon_h: float | None
    warning_needed_h: Mapping[str, float]  # by intake


class SparseEntries(NamedTuple):
    """Some entries of a matrix of spills by watched places. The three arrays have one length."""

    row: np.ndarray  # the spill
    column: np.ndarray  # the watched place
    value: np.ndarray  # minutes or mg/L

    def select(self, is_selected: np.ndarray) -> "SparseEntries":
        """Return the entries at which `is_selected` is true."""
        return SparseEntries(*(values[is_selected] for values in self))


class Plumes(Protocol):
    """The breakthrough curves of every spill at every watched place."""

    def detection_times_min(
        self, threshold_mg_l: float, columns: Sequence[int] | None = None
    ) -> SparseEntries:
        """Return the detection times. An entry that is absent means never.

        If `columns` are given, the other columns' entries may be left out, to save work.
        """

    def peaks_mg_l(self) -> SparseEntries:
        """Return the peaks. An entry that is absent means 0."""

    def curves_mg_l(self, row: int) -> pd.DataFrame:
        """Return one spill's curves, by minutes since it began, for each column that it reaches."""
