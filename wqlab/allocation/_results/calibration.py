"""A basin whose rates were fitted to a survey, and how well they fit."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._errors import listing
from wqlab._core._result import Result
from wqlab.allocation._model.basin import Basin
from wqlab.allocation._plots.profiles import SurveyDay, plot_survey


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """`basin` has the fitted rates, and its scenarios draw their errors.

    `table` has each rate at 20 °C with the `_low` and `_high` of its interval, by reach, or by stream on flowlines.
    `survey` has each reading with its `fitted_` value. `errors` is the root mean square misfit, `before` and `after`.
    `unfixed` names the rates that the survey does not fix to a factor of 3.
    """

    basin: Basin
    table: pd.DataFrame
    survey: pd.DataFrame
    errors: pd.DataFrame
    unfixed: tuple[str, ...]
    _days: dict[str, SurveyDay]

    def plot(self, ax: Axes | None = None, *, below: str | None = None) -> Axes:
        """The model over the readings, with a 90 % band. An `ax` gets only oxygen, or else the first measure."""
        measures = [
            name
            for name in ("oxygen_mg_l", "bod_mg_l", "ammonia_mg_l")
            if name in self.errors.index
        ]
        return plot_survey(ax, self._days, measures=measures, below=below)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        names = {"bod_mg_l": "BOD", "ammonia_mg_l": "ammonia", "oxygen_mg_l": "oxygen"}
        misfits = [
            f"{names[r.Index]} from {r.before:.2g} to {r.after:.2g}"
            for r in self.errors.itertuples()
        ]
        text = f"Fitted to {self.errors.readings.sum()} readings. The misfit in mg/L went for {', '.join(misfits)}."
        if self.unfixed:
            text += f"\nThe survey does not fix {listing(self.unfixed)} to a factor of 3."
        return text, self.table
