"""The charts of an outcome, a risk and a front."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from wqlab._plot import _style

_VISIBLE_SHARE = 1e-3  # of its peak: a pollutograph is drawn only while it is above this
_LINE_STYLES = ("-", "--", "-.")


class ReleaseMark(NamedTuple):
    """Where a release meets the plume's path, and its hours since the spill."""

    reservoir: str
    km: float
    open_h: float
    close_h: float


def plot_pollutograph(
    ax: Axes | None,
    no_action: pd.Series,
    with_releases: pd.Series | None,
    limit_mg_l: float,
    clock: Callable[[float], datetime],
) -> Axes:
    """Draw one station's concentrations against the clock. Each Series is by hour, and named."""
    ax = _style.axes(ax)
    curves = pd.DataFrame({"No action": no_action, "With releases": with_releases}, dtype=float)
    curves = curves.fillna(0)  # one run may have stopped before the other
    passing = curves.index[curves.max(axis=1) >= _VISIBLE_SHARE * curves.max(axis=None)]
    curves = curves.loc[passing[0] : passing[-1]]
    times = np.array([clock(hour).replace(tzinfo=None) for hour in curves.index])

    ax.plot(times, curves["No action"], color=_style.GREY, linestyle="--", label="No action")
    if with_releases is not None:
        ax.plot(times, curves["With releases"], color=_style.BLUE, label="With releases")
    ax.axhline(limit_mg_l, color=_style.RED, linewidth=1, linestyle=":", label="Limit")

    _label_with_dates(ax)
    ax.set(ylabel="Concentration, mg/L", title=_style.literal(no_action.name), ylim=(0, None))
    ax.legend(loc="best")
    return ax


def plot_flows(
    ax: Axes | None, flows_m3_s: pd.DataFrame, clock: Callable[[float], datetime]
) -> Axes:
    """Draw flows against the clock. The table is by hour, with a column for each station."""
    ax = _style.axes(ax)
    times = np.array([clock(hour).replace(tzinfo=None) for hour in flows_m3_s.index])
    for name, flow_m3_s in flows_m3_s.items():
        ax.plot(times, flow_m3_s, label=_style.literal(name))

    _label_with_dates(ax)
    ax.set(ylabel="Flow, m³/s", ylim=(0, None))
    ax.legend(loc="best")
    return ax


def _label_with_dates(ax: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=2, maxticks=6)
    ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def plot_plume(
    ax: Axes | None,
    plume: pd.DataFrame,
    distance_label: str,
    limits_mg_l: pd.Series,
    station_km: np.ndarray,
    releases: Sequence[ReleaseMark],
) -> Axes:
    """Draw a `plume`, which is in mg/L by hour since the spill and by km."""
    ax = _style.axes(ax)
    km = plume.columns
    hours = plume.index
    limit_mg_l = limits_mg_l.min()

    scale = LogNorm(limit_mg_l / 30, limit_mg_l * 10)
    mesh = ax.pcolormesh(
        km, hours, plume.where(plume > scale.vmin), norm=scale, cmap="viridis_r", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="Concentration, mg/L", extend="max")
    if plume.max(axis=None) > limit_mg_l:
        ax.contour(km, hours, plume, [limit_mg_l], colors=_style.RED, linewidths=0.8)
        label = "Limit" if limits_mg_l.nunique() == 1 else "Lowest limit"
        ax.plot([], [], color=_style.RED, linewidth=0.8, label=label)

    _mark_releases(ax, releases)
    ax.plot(station_km, np.zeros(len(station_km)), "k^", markersize=9, label="Station")

    ax.set(xlabel=_style.literal(distance_label), ylabel="Time since the spill, h", ylim=(0, None))
    ax.xaxis.set_inverted(km[-1] < km[0])
    ax.legend(loc="upper left")
    return ax


def _mark_releases(ax: Axes, releases: Sequence[ReleaseMark]) -> None:
    """Draw each release as a bar, with its reservoir's name above the last of them."""
    for number, release in enumerate(releases):
        legend_entry = "Gate open" if number == 0 else None
        hours = [release.open_h, release.close_h]
        ax.plot([release.km, release.km], hours, color="black", linewidth=3, label=legend_entry)

    last_releases = {release.reservoir: release for release in releases}
    for name, release in last_releases.items():
        ax.annotate(
            _style.literal(name),
            xy=(release.km, release.close_h),
            xytext=(-4, 2),
            textcoords="offset points",
            ha="right",
            size=8,
        )


def plot_exceedance(
    ax: Axes | None, scenarios: pd.DataFrame, limits_mg_l: pd.Series, label: str | None
) -> Axes:
    """Draw the share of scenarios whose peak is above each value."""
    ax = _style.axes(ax)
    if limits_mg_l.nunique() == 1:
        peaks = scenarios.peak_mg_l
        limit = limits_mg_l.iloc[0]
        xlabel = "Peak concentration, mg/L (the limit is dotted)"
    else:
        peaks = scenarios.peak_over_limit
        limit = 1
        xlabel = "The worst station's peak, as a multiple of its limit"

    # Curves often lie on each other, so each has a style of its own.
    earlier_curves, _ = ax.get_legend_handles_labels()
    line_style = _LINE_STYLES[len(earlier_curves) % len(_LINE_STYLES)]
    chances = np.linspace(100, 0, len(peaks), endpoint=False)
    legend_entry = _style.literal(label) if label else None
    ax.step(np.sort(peaks), chances, linestyle=line_style, label=legend_entry)
    ax.axvline(limit, color=_style.RED, linewidth=1, linestyle=":")
    ax.set(xlabel=xlabel, ylabel="Chance of a higher peak, %", ylim=(0, 102))
    if label:
        ax.legend()
    return ax


def plot_front(ax: Axes | None, table: pd.DataFrame, currency: str) -> Axes:
    """Draw damage against water, both in thousands."""
    ax = _style.axes(ax)
    water = table.volume_m3 / 1000
    damage = table.damage_cost / 1000
    is_convex = table.by_weighted_sum
    best = table.total_cost.idxmin()

    ax.plot(water, damage, color=_style.PALE)
    ax.plot(
        water[is_convex],
        damage[is_convex],
        "o",
        color=_style.BLUE,
        label="A weighted sum can find it",
    )
    ax.plot(
        water[~is_convex],
        damage[~is_convex],
        "o",
        color=_style.BLUE,
        markerfacecolor="white",
        label="No weighted sum can",
    )
    ax.plot(
        water[best],
        damage[best],
        "*",
        color=_style.ORANGE,
        markersize=14,
        label="Cheapest of these",
    )
    ax.set(xlabel="Water released, 1,000 m³", ylabel="Damage, 1,000 " + _style.literal(currency))
    ax.legend()
    return ax
