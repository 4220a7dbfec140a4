"""A forecast's result: its table with bands, its curves, and its picture."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError
from wqlab._core._result import Result
from wqlab._core._text import Quantity, Text, joined, rounded_text, sentence
from wqlab._plot import _style
from wqlab.rivers._spill import MIN_DURATION_H
from wqlab.rivers._uncertainty.intervals import POINTS_IN_TIME, PlacePosterior

MAX_LINEAR_RANGE = 12  # peaks that differ by more than this factor are plotted on a log axis

_MAX_CELLS = 2_000_000  # of the table of concentrations
_MAX_ROWS = 20_000
_STEPS_PER_RISE = 12  # at least, from the arrival to the peak of the sharpest curve
_MAX_CLOCK_H = 1e6  # keeps a time within the range of a pandas Timestamp
_MAX_PLOTTED_PLACES = 7
_MIN_SHOWN_SHARE = 0.0005  # withdrawn: any less rounds to 0.0 %
_CENSORED_MARKERS = {"<": "v", ">": "^"}
_HEADINGS = {
    "arrival_h": "Arrives, h",
    "peak_h": "Peaks, h",
    "peak_mg_l": "Peak, mg/L",
    "clear_h": "Clear, h",
    "over_limit_h": "Over the limit, h",
}


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """When a spill reaches each place, how strong it is there, and how certain that is.

    `forecast` returns one. Hours count from the start of the spill. A band is an 80 % prediction
    interval: it should hold the true value four times in five. Concentrations are the spill's, on
    top of any background.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each place, with these columns:

        - `arrival_h`: when the concentration reaches 2 % of its peak, or the limit if that is lower
        - `peak_h`, `peak_mg_l`: the time and the concentration of the peak
        - `clear_h`: when it is back under 10 % of its peak, or under the limit if that is lower
        - `over_limit_h`, `over_from_h`, `over_until_h`: for how long it is over the limit, and from
          when until when. These are there only if a limit was given.
        - the ends of the band of each of those, as `arrival_h_low`, `arrival_h_high` and so on
        - `km`, `flow_m3_s`: the distance from the spill, and the flow at the place
        - `withdrawn_share`: the share of the spill, from 0 to 1, that withdrawals take out of the
          river on its way to the place, leaving decay aside
        - `jobson_peak_h`, `jobson_fastest_h`, `jobson_peak_mg_l`: Jobson's (1996) estimates, for
          comparison. These are there only if drainage areas were given.
    mass_kg : float
        The mass spilt, as given or as the readings show it.
    mass_kg_band : tuple of float
        The low and the high end of its band, in kg.
    duration_h : float
        The hours until the source stops, as given or as the readings show it.
    overruled : tuple of str
        Which of `"mass_kg"` and `"duration_h"` the readings overruled. A warning says how.
    spill_time : datetime.datetime or None
        When the spill began, as given or as the readings show it. It is None if neither says.
    spill_time_band_h : float
        How far the band of that time reaches either way, in hours.
    limit_mg_l : float or None
        The limit that was given.
    readings : pandas.DataFrame
        The readings that were used: `place`, `hours`, `mg_l`, and `censored`, which is "<" or ">"
        if the value is only a bound. Beside each are the station's `background_mg_l`, the
        `expected_mg_l` of its fit with that background, and whether it `is_explained` by that fit.
    warnings : tuple of str
        The messages that bear on this forecast, those of its river among them.
    """

    table: pd.DataFrame
    mass_kg: float
    mass_kg_band: tuple[float, ...]
    duration_h: float
    overruled: tuple[str, ...]
    spill_time: datetime | None
    spill_time_band_h: float
    limit_mg_l: float | None
    readings: pd.DataFrame
    _posteriors: dict[str, PlacePosterior]  # at the places that the spill reaches
    _delay_h: float  # from the spill's nominal time, which the curves count from, to `spill_time`
    _placement: Text  # where any coordinates were put on the river

    @cached_property
    def concentrations(self) -> pd.DataFrame:
        """The best estimate of each breakthrough curve in mg/L, with a column for each place.

        The index is `hours`. Its steps are even, unless that would take too many rows.
        """
        hours = self._tabulated_hours()
        curves = {
            name: posterior.mg_l(hours + self._delay_h)
            for name, posterior in self._posteriors.items()
        }
        reached = pd.DataFrame(curves, pd.Index(hours, name="hours"))
        return reached.reindex(columns=self.table.index, fill_value=0.0)

    @property
    def clock(self) -> pd.DataFrame:
        """The times of `table` by the clock, to the minute. It needs a `spill_time`.

        The columns lose their `_h`, so they are `arrival`, `arrival_low`, `peak` and so on.
        """
        if self.spill_time is None:
            raise InputError("Times by the clock need spill_time.")
        start = pd.Timestamp(self.spill_time)

        def by_the_clock(hours: pd.Series) -> pd.Series:
            return start + pd.to_timedelta((60 * hours).round(), unit="min")

        columns = [name for name in self.table if name.startswith(POINTS_IN_TIME)]
        times = self.table[columns].clip(upper=_MAX_CLOCK_H).apply(by_the_clock)
        return times.rename(columns=lambda name: name.replace("_h", "", 1))

    def plot(self, ax: Axes | None = None, *, places: LabelsLike = ()) -> Axes:
        """Plot the best estimate of the concentration against time, at up to seven places.

        Bars span the bands of each peak's time and height. Dots are readings, less any
        background. A triangle is a reading that is only a bound, and an X one that is unexplained.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        places : LabelsLike, optional
            The places to show. By default, all that the spill reaches. Of more than seven, seven
            are taken at even steps through the list.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        ax = _style.axes(ax, (8, 4.2))
        names = self._plotted_places(places)
        for name in names:
            self._plot_place(ax, name)
        if self.limit_mg_l:
            ax.axhline(self.limit_mg_l, color="black", linestyle=":", label="Limit")

        shown = self.table.loc[names]
        if shown.peak_mg_l.max() > MAX_LINEAR_RANGE * shown.peak_mg_l.min():
            limits = (shown.peak_mg_l_low.min() / 10, 1.5 * shown.peak_mg_l_high.max())
            ax.set(yscale="log", ylim=limits)
        ax.set(
            xlabel="Hours since the spill began",
            ylabel="Concentration, mg/L",
            xlim=(0, 1.05 * shown.clear_h_high.max()),
        )
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), title="Bars are\n80 % bands")
        return ax

    def _tabulated_hours(self) -> np.ndarray:
        """Return even steps of a power of ten if they fit, and else the curves' tracing times."""
        posteriors = self._posteriors.values()
        max_rows = min(_MAX_ROWS, _MAX_CELLS // len(posteriors))

        reached = self.table.dropna(subset="peak_h")
        shortest_rise_h = max((reached.peak_h - reached.arrival_h).min(), MIN_DURATION_H / 10)
        step_h = min(10 ** np.floor(np.log10(shortest_rise_h / _STEPS_PER_RISE)), 1)
        end_h = max(place.curve.end_h(place.mean) for place in posteriors) - self._delay_h
        if end_h / step_h < max_rows:
            return np.round(np.arange(int(end_h / step_h) + 2) * step_h, 10)

        traces = [place.tracing_hours() - self._delay_h for place in posteriors]
        hours = np.unique(np.maximum(0, np.concatenate([[0], *traces])))
        stride = len(hours) // max_rows + 1
        return hours[::stride]

    def _plotted_places(self, places: LabelsLike) -> list[str]:
        reached = list(self._posteriors)
        positions = _checks.positions("places", places, reached, "place")
        return evenly_chosen([reached[k] for k in positions] or reached, _MAX_PLOTTED_PLACES)

    def _plot_place(self, ax: Axes, name: str) -> None:
        posterior = self._posteriors[name]
        hours = posterior.tracing_hours()
        (line,) = ax.plot(hours - self._delay_h, posterior.mg_l(hours), label=_style.literal(name))
        colour = line.get_color()

        row = self.table.loc[name]
        time_band = ([row.peak_h_low, row.peak_h_high], [row.peak_mg_l, row.peak_mg_l])
        height_band = ([row.peak_h, row.peak_h], [row.peak_mg_l_low, row.peak_mg_l_high])
        ax.plot(*time_band, "|-", color=colour, linewidth=1, alpha=0.6)
        ax.plot(*height_band, "_-", color=colour, linewidth=1, alpha=0.6)

        readings = self.readings[self.readings.place == name]
        markers = readings.censored.map(_CENSORED_MARKERS).fillna("o")
        for marker, rows in readings.groupby(markers.where(readings.is_explained, "X")):
            ax.plot(
                rows.hours,
                (rows.mg_l - rows.background_mg_l).clip(lower=0),
                marker,
                color=colour,
                markeredgecolor="black",
                markeredgewidth=0.5,
                markersize=8 if marker == "X" else 4,
            )

    def _summary(self) -> tuple[str, pd.DataFrame]:
        low_kg, high_kg = self.mass_kg_band
        text = sentence("{mass:.3g}", mass=Quantity(self.mass_kg, "kg"))
        if high_kg > low_kg:
            text += sentence(
                " ({low:.3g} to {high:.3g})",
                low=Quantity(low_kg, "kg"),
                high=Quantity(high_kg, "kg"),
            )
        if self.spill_time:
            text += f", spilt at {self.spill_time:%Y-%m-%d %H:%M}"
        if self.spill_time_band_h:
            text += f" (± {self.spill_time_band_h:.2g} h)"
        used = f"{len(self.readings):,} readings" if len(self.readings) else "No readings"
        text += f". {used} were used. "
        text += "Hours count from the start of the spill, and brackets are 80 % bands."
        text = joined("\n", [text, self._placement])

        columns = {"km": self.table.km.round(1)}
        for measure, heading in _HEADINGS.items():
            if measure in self.table:
                bands = self.table[[measure, f"{measure}_low", f"{measure}_high"]].to_numpy()
                columns[heading] = [_with_band(*band) for band in bands]
        if self.table.withdrawn_share.max() >= _MIN_SHOWN_SHARE:
            columns["Withdrawn on the way, %"] = (100 * self.table.withdrawn_share).round(1)
        return text, pd.DataFrame(columns, self.table.index)


def evenly_chosen(names: list[str], count: int) -> list[str]:
    """Return up to `count` of the names, at even steps from the first to the last."""
    positions = np.linspace(0, len(names) - 1, count).round().astype(int)
    return [names[k] for k in np.unique(positions)]


def _with_band(best: float, low: float, high: float) -> str:
    if np.isnan(best):
        return "never"
    return f"{rounded_text(best)} ({rounded_text(low)} to {rounded_text(high)})"
