"""A basin whose rates were fitted to a survey, and how well they fit."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._errors import listing
from wqlab._core._result import Result
from wqlab.allocation._model.basin import Basin
from wqlab.allocation._plots.profiles import SurveyCurves, plot_survey

# The measures in words, in the order of the plot's panels.
_MEASURE_NAMES = {"oxygen_mg_l": "oxygen", "bod_mg_l": "BOD", "ammonia_mg_l": "ammonia"}


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """A basin's rates as fitted to a survey, which `calibrate` returns.

    Attributes
    ----------
    basin : Basin
        The basin with the fitted rates. Its scenarios also draw those rates' joint error.
    table : DataFrame
        A row for each reach or, where there are over 40, for each stream or run of reaches. Each
        fitted rate has a column, per day at 20 °C, and the `_low` and `_high` of its interval.
    survey : DataFrame
        The readings, with the model's values in mg/L in columns that start with `fitted_`.
    errors : DataFrame
        A row for each measure that was read, with the number of `readings`, and the root mean
        square error in mg/L `before` and `after` the fit.
    unfixed : tuple of str
        The rates that the survey does not determine to within a factor of 3.
    warnings : tuple of str
        The messages that bear on the fit, the basin's among them.
    """

    basin: Basin
    table: pd.DataFrame
    survey: pd.DataFrame
    errors: pd.DataFrame
    unfixed: tuple[str, ...]
    _curves: dict[str, SurveyCurves]  # by date

    def plot(self, ax: Axes | None = None, *, below: str | None = None) -> Axes:
        """Plot the fitted model over the readings, with a 90 % band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw oxygen or, if that was not read, the first measure that was. By default a
            new figure has a panel for each measure.
        below : str, optional
            The discharger whose water to follow, as for `Basin.concentrations`.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel.
        """
        measures = [measure for measure in _MEASURE_NAMES if measure in self.errors.index]
        return plot_survey(ax, self._curves, measures=measures, below=below)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        changes = ", ".join(
            f"{_MEASURE_NAMES[measure]} from {error.before:.2g} to {error.after:.2g}"
            for measure, error in self.errors.iterrows()
        )
        text = f"Fitted to {self.errors.readings.sum()} readings. "
        text += f"The root mean square error, in mg/L, changed for {changes}."
        if self.unfixed:
            text += f"\nThe survey does not fix {listing(self.unfixed)} to within a factor of 3."
        return text, self.table
