"""`Calibration`: a river fitted to dye tests, and how well they determine each coefficient."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._result import Result
from wqlab._plot import _style
from wqlab.rivers._forecast_result import MAX_LINEAR_RANGE
from wqlab.rivers._gaps import TRANSPORT_COEFFICIENTS
from wqlab.rivers._river import River

_MARKERS = {"": "o", "<": "v", ">": "^"}  # by how a reading is censored


class StationCurve(NamedTuple):
    """What is plotted of one station. Concentrations are above its background."""

    fitted_mg_l: pd.Series  # by hour
    readings: pd.DataFrame  # its rows of `Calibration.readings`


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """A river fitted to a dye test, with a confidence interval for each coefficient.

    `calibrate` returns one. After tests at several flows, `table` and `stations` have the `test` as
    a first level of their index, and `readings` has it as a column. Each test's coefficients are
    those at its own flow.

    Attributes
    ----------
    river : River
        The river with the fitted values, which can be saved or given to `forecast`. It is cut at
        the injection, at each station and behind weirs.
    table : pandas.DataFrame
        A row for each fitted reach of `river`, with these columns:

        - `station`: the station at the lower end of its segment
        - `velocity_m_s`, `dispersion_m2_s`, `storage_ratio`, `exchange_per_h`: the coefficients
        - the ends of the interval of each, as `velocity_m_s_low`, `velocity_m_s_high` and so on
        - `unfixed`: the names of the coefficients that the data do not determine to a factor of 3
        - after several tests, `velocity_power` with its `_low` and `_high`: the power of the flow
          by which the velocity grows
    stations : pandas.DataFrame
        A row for each station. `recovery` is the share of the dye that was found there, or NaN if
        the mass is unknown. `error` is the fit's root-mean-square error, as a share of the peak.
        `background_mg_l` is the level above which the curve stands, whether given or fitted.
    readings : pandas.DataFrame
        The readings that were fitted: `place`, `hours`, `mg_l`, `censored`, the model's
        `fitted_mg_l` with its background, and whether the fit `ignored` each.
    confidence : float
        The confidence level of the intervals.
    warnings : tuple of str
        The messages that bear on this fit, those of the river that was given among them.
    """

    river: River
    table: pd.DataFrame
    stations: pd.DataFrame
    readings: pd.DataFrame
    confidence: float
    _curves: dict[str, StationCurve]  # by their labels in a legend

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each station's readings as dots, and its fitted curve as a line.

        Both are above the station's background. A triangle is a censored reading, at its limit. A
        cross is a reading that was ignored, at the edge of the plot if it lies beyond.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        ax = _style.axes(ax, (8, 4.2))
        colours = []
        for label, (fitted_mg_l, readings) in self._curves.items():
            (line,) = ax.plot(fitted_mg_l, label=_style.literal(label))
            colours.append(line.get_color())
            for sign, rows in readings[~readings.ignored].groupby("censored"):
                ax.plot(rows.hours, rows.mg_l, _MARKERS[sign], color=colours[-1], markersize=3)

        peaks_mg_l = [curve.fitted_mg_l.max() for curve in self._curves.values()]
        if max(peaks_mg_l) > MAX_LINEAR_RANGE * min(peaks_mg_l):
            ax.set(yscale="log", ylim=(min(peaks_mg_l) / 30, 1.5 * max(peaks_mg_l)))

        limits_mg_l = ax.set_ylim(ax.get_ylim())
        for (_, readings), colour in zip(self._curves.values(), colours, strict=True):
            ignored = readings[readings.ignored]
            if len(ignored):
                shown_mg_l = ignored.mg_l.clip(*limits_mg_l)
                ax.plot(ignored.hours, shown_mg_l, "x", color=colour, markersize=4, clip_on=False)

        has_background = self.stations.background_mg_l.any()
        quantity = "Concentration above the background" if has_background else "Concentration"
        ax.set(xlabel="Hours since the injection began", ylabel=f"{quantity}, mg/L")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        reach_count = len(self.table.index.unique("reach"))
        station_count = len(self.stations.index.unique("station"))
        has_powers = "velocity_power" in self.table
        tests = f" in {len(self.table.index.unique('test'))} tests" if has_powers else ""
        text = (
            f"{reach_count} reaches fitted to {station_count} stations{tests}. "
            f"The worst fit is off by {self.stations.error.max():.1%} of its peak. "
            f"`table` has {self.confidence:.0%} intervals."
        )
        if self.table.unfixed.any():
            text += (
                "\nThe data do not determine the coefficients listed as unfixed "
                "to within a factor of 3. The curves hardly depend on them."
            )
        columns = ["station", *TRANSPORT_COEFFICIENTS, "velocity_power", "unfixed"]
        return text, self.table.filter(columns)
