"""A forecast's result: its table with bands, its curves, and its picture."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError
from wqlab._core._result import Result
from wqlab._core._text import Quantity, rounded_text, sentence
from wqlab._plot import _style
from wqlab.rivers._plume import Plume

Outlook: TypeAlias = tuple[
    Plume, np.ndarray, np.ndarray
]  # with the mean and the covariance of its stretch
BAND = 1.2816  # standard deviations each way hold 80 %
_TAIL_ERROR = 0.3  # of the logarithm of a tail's length, which no stretch of the whole plume covers
_TAILS = {
    "clear_h": "clear_h",
    "over_until_h": "over_until_h",
    "over_limit_h": "over_until_h",
}  # and where each ends
_MOMENTS = ("arrival_h", "peak_h", "clear_h", "over_from_h", "over_until_h")
_MOST_CELLS, _MOST_ROWS = 2_000_000, 20_000


def banded(outlooks: dict[str, Outlook], limit_mg_l: float | None, delay_h: float) -> pd.DataFrame:
    """A measure's band is its range over the stretches that lie `BAND` deviations from the mean."""
    rows = {}
    for name, (plume, mean, covariance) in outlooks.items():
        so_far = plume.passage.so_far / plume.passage.so_far[-1]
        early, late = np.log(
            np.interp([0.002, 0.97], so_far, plume.passage.hours) / plume.pulse_peak_h + 1e-9
        )
        early, late = np.array([early, late]) * np.exp(mean[1] - mean[0])
        # The ways in which the peak's time, the arrival, the end, the height, the width and the mass change fastest.
        ways = np.array(
            [
                [1, 0, 0],
                [1 - early, early, 0],
                [1 - late, late, 0],
                [0, -1, 1],
                [0, 1, 0],
                [0, 0, 1],
            ]
        )
        steps = (
            BAND
            * ways
            @ covariance
            / np.sqrt(np.einsum("wi,ij,wj->w", ways, covariance, ways))[:, None]
        )
        row: dict[str, float] = {}
        found = plume.measures(mean + np.vstack([np.zeros(3), steps, -steps]), limit_mg_l)
        for measure, values in found.items():
            if np.isfinite(
                values
            ).any():  # a plume that is just under the limit would be over it at its peak
                values[1:] = np.where(np.isnan(values), found["peak_h"], values)[1:]
            own = values - delay_h * (measure in _MOMENTS)
            row |= {
                measure: own[0],
                f"{measure}_low": np.fmin.reduce(own),
                f"{measure}_high": np.fmax.reduce(own),
            }
        for measure, end in _TAILS.items():
            tail_h = row.get(end, np.nan) - row["peak_h"] - plume.duration_h / 2
            for side, sign in (("low", -1), ("high", 1)) if tail_h > 0 else ():
                by_stretch_h = row[f"{measure}_{side}"] - row[measure]
                by_tail_h = tail_h * np.expm1(sign * BAND * _TAIL_ERROR)
                row[f"{measure}_{side}"] = max(
                    0, row[measure] + sign * np.hypot(by_stretch_h, by_tail_h)
                )
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index")


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """`table` has a row for each place. Hours count from the start of the spill.

    `arrival_h` is when the plume reaches 2 % of its peak, and `clear_h` when it is back under 10 %. If the limit is
    lower, they go by that. With a limit there are also `over_limit_h`, `over_from_h` and `over_until_h`. All of these,
    `peak_h` and `peak_mg_l` have a `_low` and a `_high`: an 80 % band. `mass_kg` and `spill_time` are as given, or as
    the readings show them: within `mass_kg_band`, and `spill_time_band_h` either way.
    """

    table: pd.DataFrame
    mass_kg: float
    mass_kg_band: tuple[float, ...]
    spill_time: datetime | None
    spill_time_band_h: float
    limit_mg_l: float | None
    readings: pd.DataFrame
    _outlooks: dict[str, Outlook]
    _delay_h: float

    @cached_property
    def concentrations(self) -> pd.DataFrame:
        """mg/L by hour and place, for the best estimate. The steps are even, unless that would take too many."""
        traces = [
            plume.tracing_hours(mean[None])[0] - self._delay_h
            for plume, mean, _ in self._outlooks.values()
        ]
        table = self.table.dropna(subset="peak_h")
        step = min(10 ** np.floor(np.log10((table.peak_h - table.arrival_h).min() / 12)), 1)
        end = max(plume.end_h(mean) for plume, mean, _ in self._outlooks.values()) - self._delay_h
        most = min(_MOST_ROWS, _MOST_CELLS // len(traces))
        if end / step < most:
            hours = np.round(np.arange(int(end / step) + 2) * step, 10)
        else:
            hours = np.unique(np.maximum(0, np.concatenate([[0], *traces])))
            hours = hours[:: len(hours) // most + 1]
        curves = {
            name: p.mg_l(hours + self._delay_h, mean[None])[0]
            for name, (p, mean, _) in self._outlooks.items()
        }
        return pd.DataFrame(curves, pd.Index(hours, name="hours")).reindex(
            columns=self.table.index, fill_value=0.0
        )

    @property
    def clock(self) -> pd.DataFrame:
        """The table's moments by the clock, to the minute."""
        if self.spill_time is None:
            raise InputError("Times by the clock need spill_time.")
        hours = self.table[[name for name in self.table if name.startswith(_MOMENTS)]].clip(
            upper=1e6
        )
        times = hours.apply(
            lambda own: (
                pd.Timestamp(self.spill_time) + pd.to_timedelta((60 * own).round(), unit="min")
            )
        )
        return times.rename(columns=lambda name: name.replace("_h", "", 1))

    def plot(self, ax: Axes | None = None, *, places: LabelsLike = ()) -> Axes:
        """The best estimate at up to seven places. A cross spans the bands of each peak, and dots are readings."""
        ax, known = _style.axes(ax, (8, 4.2)), list(self._outlooks)
        chosen = [known[k] for k in _checks.positions("places", places, known, "place")] or known
        chosen = [
            chosen[k] for k in np.unique(np.linspace(0, len(chosen) - 1, 7).round().astype(int))
        ]
        for name in chosen:
            (plume, mean, _), row = self._outlooks[name], self.table.loc[name]
            hours = plume.tracing_hours(mean[None])[0]
            (line,) = ax.plot(
                hours - self._delay_h, plume.mg_l(hours, mean[None])[0], label=_style.literal(name)
            )
            look = {"color": line.get_color(), "linewidth": 1, "alpha": 0.6}
            ax.plot([row.peak_h_low, row.peak_h_high], [row.peak_mg_l] * 2, "|-", **look)  # type: ignore[arg-type]
            ax.plot([row.peak_h] * 2, [row.peak_mg_l_low, row.peak_mg_l_high], "_-", **look)  # type: ignore[arg-type]
            own = self.readings[self.readings.place == name]
            ax.plot(
                own.hours,
                own.mg_l,
                "o",
                color=line.get_color(),
                markeredgecolor="black",
                markersize=4,
            )
        if self.limit_mg_l:
            ax.axhline(self.limit_mg_l, color="black", linestyle=":", label="Limit")
        shown = self.table.loc[chosen]
        if shown.peak_mg_l.max() > 12 * shown.peak_mg_l.min():
            ax.set(
                yscale="log",
                ylim=(shown.peak_mg_l_low.min() / 10, 1.5 * shown.peak_mg_l_high.max()),
            )
        ax.set(
            xlabel="Hours since the spill began",
            ylabel="Concentration, mg/L",
            xlim=(0, 1.05 * shown.clear_h_high.max()),
        )
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), title="Crosses are\n80 % bands")
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        low, high = self.mass_kg_band
        text = sentence("{mass:.3g}", mass=Quantity(self.mass_kg, "kg"))
        if high > low:
            text += sentence(
                " ({low:.3g} to {high:.3g})", low=Quantity(low, "kg"), high=Quantity(high, "kg")
            )
        if self.spill_time:
            text += f", spilt at {self.spill_time:%Y-%m-%d %H:%M}"
        if self.spill_time_band_h:
            text += f" (± {self.spill_time_band_h:.2g} h)"
        used = f"{len(self.readings):,} readings" if len(self.readings) else "No readings"
        text += f". {used} were used. Hours count from the start of the spill, and brackets are 80 % bands."

        headings = {
            "arrival_h": "Arrives, h",
            "peak_h": "Peaks, h",
            "peak_mg_l": "Peak, mg/L",
            "clear_h": "Clear, h",
        }
        headings |= {"over_limit_h": "Over the limit, h"} if self.limit_mg_l else {}
        columns = {
            words: [
                _worded(*row)
                for row in self.table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
            ]
            for name, words in headings.items()
        }
        return text, pd.DataFrame({"km": self.table.km.round(1)} | columns, self.table.index)


def _worded(*values: float) -> str:
    best, low, high = map(rounded_text, values)
    return "never" if np.isnan(values[0]) else f"{best} ({low} to {high})"
