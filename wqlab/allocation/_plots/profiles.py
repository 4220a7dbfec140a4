"""BOD, ammonia and oxygen along a river: as a basin's scenarios have them, and over a survey."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes

from wqlab._plot import _style
from wqlab.allocation._inputs.tables import Tables
from wqlab.allocation._model.network import at_km, network_of, way_below
from wqlab.allocation._model.scenarios import MEASURES, Places, Scenarios

_AXIS_LABELS = {
    "bod_mg_l": "Ultimate BOD, mg/L",
    "ammonia_mg_l": "Ammonia, mg N/L",
    "oxygen_mg_l": "Dissolved oxygen, mg/L",
}
_BAND = [0.05, 0.95]
_LEGEND_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4}


class SurveyDay(NamedTuple):
    """One day of a survey, and the river as it was that day."""

    drawn: Scenarios  # before the fit, with it, and then with draws of its errors
    readings: pd.DataFrame  # each with its `stretch` and `fraction`
    removal: np.ndarray  # [pollutant, discharger]


def plot_profile(
    ax: Axes | None,
    basin: Tables,
    profiles: pd.DataFrame,
    *,
    measure: str,
    below: str | None,
    label: str | None,
) -> Axes:
    """Draw the median of `profiles`, which is scenario by km, in a band of 90 % of the scenarios."""
    ax = _style.axes(ax, (8, 3.8))
    is_first_curve = not ax.lines
    low, high = profiles.quantile(_BAND).to_numpy()
    label = label or ("Median, and 90 % of scenarios" if (high > low).any() else "The model")
    (line,) = ax.plot(
        profiles.columns, profiles.quantile(0.5).to_numpy(), label=_style.literal(label)
    )
    ax.fill_between(profiles.columns, low, high, color=line.get_color(), alpha=0.2, linewidth=0)

    way = way_below(basin, below)
    if is_first_curve:
        network = network_of(basin)
        _mark_km(ax, way.from_km[way.start.isin(network.outfalls)], 0.98, "v", "Discharger")
        _mark_km(ax, way.from_km[way.index.isin(network.points)], 0.02, "|", "Monitoring point")
    _label_distance(ax, basin, way)
    ax.set(ylabel=_AXIS_LABELS[measure])
    ax.margins(y=0.1)
    ax.legend(**_LEGEND_ABOVE)
    return ax


def plot_survey(
    ax: Axes | None, days: Mapping[str, SurveyDay], *, measures: Sequence[str], below: str | None
) -> Axes:
    """Draw the fitted model over the readings: a panel for each measure, or the first on `ax`."""
    basin = next(iter(days.values())).drawn.basin
    way = way_below(basin, below)
    if ax is None:
        with rc_context(_style.STYLE):
            figure = _style.figure((8, 1 + 2.1 * len(measures)))
            panels = list(figure.subplots(len(measures), sharex=True, squeeze=False)[:, 0])
    else:
        panels = [ax]

    km = np.linspace(way.from_km.iloc[0], way.to_km.iloc[-1], 400)
    for number, (name, day) in enumerate(days.items()):
        curves = day.drawn.read(day.removal, Places.of(*at_km(way, km)))
        readings = day.readings[day.readings.stretch.isin(way.index)]
        stretches = way.loc[readings.stretch]
        station_km = stretches.from_km + readings.fraction.to_numpy() * (
            stretches.to_km - stretches.from_km
        )

        colour = f"C{number}"
        label = _style.literal(name or "Measured")
        for measure, panel in zip(measures, panels, strict=False):
            before, fitted, *draws = curves[:, :, MEASURES.index(measure)]
            low, high = np.quantile(draws, _BAND, axis=0)
            panel.plot(station_km, readings[measure], "o", color=colour, markersize=4, label=label)
            panel.plot(km, fitted, color=colour, label=None if number else "Fitted")
            panel.plot(
                km,
                before,
                ":",
                color=colour,
                linewidth=1,
                label=None if number else "Before the fit",
            )
            panel.fill_between(km, low, high, color=colour, alpha=0.2, linewidth=0)
            panel.set_ylabel(_AXIS_LABELS[measure])
    _label_distance(panels[-1], basin, way)
    panels[0].legend(**_LEGEND_ABOVE)
    return panels[0]


def _mark_km(ax: Axes, km: pd.Series, height: float, marker: str, label: str) -> None:
    """Put marks along the river, at a `height` that is a share of the axes'."""
    if len(km):
        ax.plot(
            km,
            np.full(len(km), height),
            marker,
            color=_style.GREY,
            transform=ax.get_xaxis_transform(),
            label=label,
        )


def _label_distance(ax: Axes, basin: Tables, way: pd.DataFrame) -> None:
    network = network_of(basin)
    if (way.stream != network.stem).any():
        first = basin.dischargers.discharger[network.outfalls == way.start.iloc[0]]
        ax.set_xlabel(_style.literal(f"Distance below {first.iloc[0]}, km"))
    elif way.to_km.iloc[-1] < way.from_km.iloc[0]:
        ax.set_xlabel("Distance upstream, km")
        ax.xaxis.set_inverted(True)
    else:
        ax.set_xlabel("Distance downstream, km")
