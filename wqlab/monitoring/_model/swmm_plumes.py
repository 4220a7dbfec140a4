"""The `Plumes` of a SWMM model: breakthrough curves, stored at every report time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from wqlab.monitoring._model.plumes import SparseEntries


@dataclass(frozen=True)
class SwmmPlumes:
    """A curve for each pair of a spill and a watched node that it reaches.

    The rows are the spills at the first start time, then those at the second, and so on.
    """

    row: np.ndarray  # [curve]: its spill
    column: np.ndarray  # [curve]: its watched node
    mg_l: sparse.csr_array  # [curve, report]
    time_h: np.ndarray  # [report]: from the model's start
    start_h: np.ndarray  # [row]: when that spill began, from the model's start
    report_step_s: int

    def detection_times_min(
        self, threshold_mg_l: float, columns: Sequence[int] | None = None
    ) -> SparseEntries:
        # The sparse matrix stores its values curve by curve, each in order of time. So a curve's
        # first exceedance is the first one at or after the place where that curve's values start.
        exceedances = np.flatnonzero(self.mg_l.data >= threshold_mg_l)
        n_before_curve = np.searchsorted(exceedances, self.mg_l.indptr)
        is_detected = np.diff(n_before_curve) > 0
        first_exceedance = exceedances[n_before_curve[:-1][is_detected]]
        report = self.mg_l.indices[first_exceedance]

        # The threshold was crossed during the step that ends at that report. Round down.
        row = self.row[is_detected]
        reported_s = np.round((self.time_h[report] - self.start_h[row]) * 3600)
        minutes = np.maximum(0, reported_s - self.report_step_s) / 60
        return SparseEntries(row, self.column[is_detected], minutes)

    def peaks_mg_l(self) -> SparseEntries:
        return SparseEntries(self.row, self.column, self.mg_l.max(axis=1).toarray().ravel())

    def curves_mg_l(self, row: int) -> pd.DataFrame:
        curves = np.flatnonzero(self.row == row)
        minutes = np.round((self.time_h - self.start_h[row]) * 60, 6)
        mg_l = self.mg_l[curves].toarray().T
        table = pd.DataFrame(mg_l, index=minutes, columns=self.column[curves], dtype=float)
        return table[minutes >= 0]
