"""The order as a timeline, with a row for each gate and each intake."""

from datetime import datetime, timedelta
from typing import Any

import matplotlib.dates as mdates
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab._plot import _style

# The three kinds of bar, by their entries in the legend.
_RELEASE = "Release (its height is its flow)"
_CLOSURE = "Close the intake"
_SAMPLING = "Sample the intake"
_BAR_STYLES: dict[str, dict[str, Any]] = {
    _RELEASE: {"facecolor": _style.BLUE, "linewidth": 0},
    _CLOSURE: {"facecolor": _style.RED, "linewidth": 0},
    _SAMPLING: {"facecolor": "white", "edgecolor": _style.ORANGE, "hatch": "/////"},
}

_BAR_HEIGHT = 0.6  # of a row
_WIDTH_IN = 7.4
_FRAME_IN = 1.2  # the height of the legend and the axis
_ROW_IN = 0.36
_LONGEST_NAME = 26  # characters
_SHORTEST_AXIS = timedelta(hours=1)


def plot_timeline(
    ax: Axes | None,
    order: pd.DataFrame,
    releases: pd.DataFrame,
    spill_time: datetime,
    decision_time: datetime,
) -> Axes:
    """Draw a plan's `order` against the clock. The `releases` are the rows of its `table`."""
    ax = _style.axes(ax, (_WIDTH_IN, _FRAME_IN + _ROW_IN * len(order)))
    drawn = set()
    for row, (name, entry) in enumerate(order.iterrows()):
        gate_releases = releases[releases.reservoir == name]
        if entry.kind == "gate":
            for release in gate_releases.itertuples():
                height = release.flow_m3_s / releases.flow_m3_s.max()
                _draw_bar(ax, row, release.open_time, release.close_time, _RELEASE, height)
                drawn.add(_RELEASE)
        elif entry.action != "stay open":
            bar = _CLOSURE if entry.action == "close" else _SAMPLING
            _draw_bar(ax, row, entry.start_time, entry.end_time, bar)
            drawn.add(bar)
        _write_in_margin(ax, row, entry, has_steps=len(gate_releases) > 1)

    if order.kind.nunique() > 1:
        ax.axhline((order.kind == "gate").sum() - 0.5, color=_style.PALE, linewidth=0.8)
    ax.set_yticks(range(len(order)), map(_row_label, order.index))
    ax.set_ylim(len(order) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)

    times = [
        spill_time,
        decision_time,
        *order.end_time.dropna(),
        *releases.open_time,
        *order.start_time.dropna(),
    ]
    _set_clock(ax, min(times), max(times))

    patches = [Patch(label=bar, **style) for bar, style in _BAR_STYLES.items() if bar in drawn]
    lines = _mark_spill_and_decision(ax, spill_time, decision_time)
    ax.legend(
        handles=[*patches, *lines],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2,
        fontsize=8,
        frameon=False,
        borderaxespad=0.2,
    )
    return ax


def _position(time: datetime) -> float:
    """Return a time's place on the axis, which shows the case's own clock whatever its zone."""
    return float(mdates.date2num(time.replace(tzinfo=None)))


def _draw_bar(
    ax: Axes, row: int, start: datetime, end: datetime, bar: str, height: float = 1
) -> None:
    """Draw one of the three kinds of `bar`. Its `height` is a share of the full height."""
    left = _position(start)
    width = _position(end) - left
    foot = row + _BAR_HEIGHT / 2  # the rows run downwards
    # Without smoothing, the steps of one release join with no seams.
    style: dict[str, Any] = _BAR_STYLES[bar] | {"antialiased": bar == _SAMPLING}
    ax.barh(foot, width, height=-height * _BAR_HEIGHT, left=left, align="edge", **style)


def _write_in_margin(ax: Axes, row: int, entry: pd.Series, *, has_steps: bool) -> None:
    """Write a row's action and times beside the axes, where no bar or label can hide them."""
    action = Text(entry.action.capitalize())
    if entry.kind == "gate" and entry.action in ("open", "keep open"):
        template = ", up to {flow}" if has_steps else ", {flow}"
        action += sentence(template, flow=Quantity(entry.flow_m3_s, "m³/s"))
    elif entry.kind == "intake" and entry.action != "stay open" and not pd.isna(entry.chance):
        action += f" ({100 * entry.chance:.0f} % chance of going over)"

    if pd.isna(entry.start_time):
        times = ""
    elif entry.action == "shut":
        times = f"at once, {_short_time(entry.end_time)}"
    else:
        times = f"{_short_time(entry.start_time)} to {_short_time(entry.end_time)}"

    ax.annotate(
        joined("\n", [action, times]),
        xy=(1, row),
        xytext=(6, 0),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        va="center",
        size=8,
        color="black" if times else _style.GREY,
    )


def _short_time(time: datetime) -> str:
    clock = f"{time:%H:%M:%S}" if time.second else f"{time:%H:%M}"
    return f"{time.day} {time:%b} {clock}"


def _row_label(name: object) -> Text:
    label = str(name)
    if len(label) > _LONGEST_NAME:
        label = label[: _LONGEST_NAME - 1] + "…"
    return _style.literal(label)


def _set_clock(ax: Axes, first: datetime, last: datetime) -> None:
    span = max(last - first, _SHORTEST_AXIS)
    ax.set_xlim(_position(first - 0.03 * span), _position(first + 1.03 * span))
    locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
    # Formats for ticks that are years, months, days, hours, minutes or seconds apart.
    days = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M"]
    midnights = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    formatter = mdates.ConciseDateFormatter(
        locator, formats=days, zero_formats=midnights, show_offset=False
    )
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)


def _mark_spill_and_decision(
    ax: Axes, spill_time: datetime, decision_time: datetime
) -> list[Line2D]:
    """Draw their lines, and return them for the legend."""

    def mark(event: str, time: datetime, line_style: str) -> Line2D:
        label = f"{event}, {_short_time(time)}"
        position = _position(time)
        return ax.axvline(position, color="black", linewidth=1, linestyle=line_style, label=label)

    if spill_time == decision_time:
        return [mark("Spill and decision", spill_time, "-")]
    return [mark("Spill", spill_time, "-"), mark("Decision", decision_time, "--")]
