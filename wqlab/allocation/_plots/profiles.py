"""Profiles of BOD, ammonia and oxygen along a river: for a basin's scenarios, or a survey."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes

from wqlab._plot import _style
from wqlab.allocation._inputs.tables import BasinTables
from wqlab.allocation._model.network import flow_path_below, network_of
from wqlab.allocation._model.scenarios import MEASURES, Scenarios
from wqlab.allocation._model.segments import places_along

_AXIS_LABELS = {
    "bod_mg_l": "Ultimate BOD, mg/L",
    "ammonia_mg_l": "Ammonia, mg N/L",
    "oxygen_mg_l": "Dissolved oxygen, mg/L",
}
_BAND_QUANTILES = [0.05, 0.95]
_CURVE_POINTS = 400


class SurveyCurves(NamedTuple):
    """What is needed to plot one day of a survey."""

    scenarios: Scenarios  # the day before the fit, then with it, then with draws of its errors
    readings: pd.DataFrame  # each with its `segment` and `fraction`
    removal: np.ndarray  # [pollutant, discharger]


def plot_profile(
    ax: Axes | None,
    basin: BasinTables,
    profiles: pd.DataFrame,
    *,
    measure: str,
    below: str | None,
    label: str | None,
) -> Axes:
    """Draw the median of `profiles`, which is scenario by km, in a band of 90 % of them."""
    ax = _style.axes(ax, (8, 3.8))
    is_first_curve = not ax.lines

    km = profiles.columns
    median = profiles.quantile(0.5).to_numpy()
    low, high = profiles.quantile(_BAND_QUANTILES).to_numpy()
    if not label:
        label = "Median, and 90 % of scenarios" if (high > low).any() else "The model"
    (line,) = ax.plot(km, median, label=_style.literal(label))
    ax.fill_between(km, low, high, color=line.get_color(), alpha=0.2, linewidth=0)

    path = flow_path_below(basin, below)
    if is_first_curve:
        network = network_of(basin)
        outfalls_km = path.from_km[path.start.isin(network.outfall_nodes)]
        points_km = path.from_km[path.index.isin(network.point_segments)]
        _mark_km(ax, outfalls_km, height=0.98, marker="v", label="Discharger")
        _mark_km(ax, points_km, height=0.02, marker="|", label="Monitoring point")

    _label_distance(ax, basin, path)
    ax.set(ylabel=_AXIS_LABELS[measure])
    ax.margins(y=0.1)
    _legend_above(ax)
    return ax


def plot_survey(
    ax: Axes | None,
    days: Mapping[str, SurveyCurves],
    *,
    measures: Sequence[str],
    below: str | None,
) -> Axes:
    """Draw the fitted model over the readings: a panel for each measure, or the first on `ax`."""
    basin = next(iter(days.values())).scenarios.basin
    path = flow_path_below(basin, below)
    panels = _stacked_panels(len(measures)) if ax is None else [ax]

    km = np.linspace(path.from_km.iloc[0], path.to_km.iloc[-1], _CURVE_POINTS)
    for number, (date, day) in enumerate(days.items()):
        curves = day.scenarios.concentrations(day.removal, places_along(path, km))
        readings = day.readings[day.readings.segment.isin(path.index)]
        station_km = _km_of_readings(path, readings)

        colour = f"C{number}"
        label = _style.literal(date or "Measured")
        fitted_label = "Fitted" if number == 0 else None
        before_label = "Before the fit" if number == 0 else None
        for measure, panel in zip(measures, panels, strict=False):
            before, fitted, *draws = curves[:, :, MEASURES.index(measure)]
            low, high = np.quantile(draws, _BAND_QUANTILES, axis=0)

            panel.plot(station_km, readings[measure], "o", color=colour, markersize=4, label=label)
            panel.plot(km, fitted, color=colour, label=fitted_label)
            panel.plot(km, before, ":", color=colour, linewidth=1, label=before_label)
            panel.fill_between(km, low, high, color=colour, alpha=0.2, linewidth=0)
            panel.set_ylabel(_AXIS_LABELS[measure])

    _label_distance(panels[-1], basin, path)
    _legend_above(panels[0])
    return panels[0]


def _stacked_panels(count: int) -> list[Axes]:
    with rc_context(_style.STYLE):
        figure = _style.figure((8, 1 + 2.1 * count))
        return list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])


def _km_of_readings(path: pd.DataFrame, readings: pd.DataFrame) -> pd.Series:
    segments = path.loc[readings.segment]
    return segments.from_km + readings.fraction.to_numpy() * (segments.to_km - segments.from_km)


def _legend_above(ax: Axes) -> None:
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)


def _mark_km(ax: Axes, km: pd.Series, *, height: float, marker: str, label: str) -> None:
    """Put marks along the river, at a `height` that is a share of the axes' height."""
    if len(km):
        heights = np.full(len(km), height)
        transform = ax.get_xaxis_transform()
        ax.plot(km, heights, marker, color=_style.GREY, transform=transform, label=label)


def _label_distance(ax: Axes, basin: BasinTables, path: pd.DataFrame) -> None:
    """Say what the km count from, and make the river flow to the right."""
    network = network_of(basin)
    if (path.stream != network.stem).any():
        at_top = basin.dischargers.discharger[network.outfall_nodes == path.start.iloc[0]]
        ax.set_xlabel(_style.literal(f"Distance below {at_top.iloc[0]}, km"))
    elif path.to_km.iloc[-1] < path.from_km.iloc[0]:
        ax.set_xlabel("Distance upstream, km")
        ax.xaxis.set_inverted(True)
    else:
        ax.set_xlabel("Distance downstream, km")
