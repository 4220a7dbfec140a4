"""The order as a timeline, with a row for each gate and each intake."""

from datetime import datetime, timedelta
from typing import Any

import matplotlib.dates as mdates
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab._plot import _style

_LOOKS: dict[str, dict[str, Any]] = {
    "Release (its height is its flow)": {"facecolor": _style.BLUE, "linewidth": 0},
    "Close the intake": {"facecolor": _style.RED, "linewidth": 0},
    "Sample the intake": {"facecolor": "white", "edgecolor": _style.ORANGE, "hatch": "/////"},
}
_RELEASE, _CLOSURE, _SAMPLING = _LOOKS
_BAR_HEIGHT = 0.6  # of a row
_WIDTH_IN = 7.4
_FRAME_IN = 1.2  # the height of the legend and the axis
_ROW_IN = 0.36
_LONGEST_NAME = 26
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
    for row, entry in enumerate(order.itertuples()):
        if entry.kind == "gate":
            for release in releases[releases.reservoir == entry.Index].itertuples():
                share = release.flow_m3_s / releases.flow_m3_s.max()
                _draw_bar(ax, row, release.open_time, release.close_time, _RELEASE, share)
                drawn.add(_RELEASE)
        elif entry.action != "stay open":
            look = _CLOSURE if entry.action == "close" else _SAMPLING
            _draw_bar(ax, row, entry.start_time, entry.end_time, look)
            drawn.add(look)
        _write_beside(ax, row, entry, has_steps=(releases.reservoir == entry.Index).sum() > 1)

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
    handles = [Patch(label=label, **look) for label, look in _LOOKS.items() if label in drawn]
    handles += _mark_spill_and_decision(ax, spill_time, decision_time)
    ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2,
        fontsize=8,
        frameon=False,
        borderaxespad=0.2,
    )
    return ax


def _position(time: datetime) -> float:
    """A time's place on the axis, which shows the case's own clock whatever its zone."""
    return float(mdates.date2num(time.replace(tzinfo=None)))


def _draw_bar(
    ax: Axes, row: int, start: datetime, end: datetime, look: str, share: float = 1
) -> None:
    left = _position(start)
    foot = row + _BAR_HEIGHT / 2  # the rows run downwards
    # Without smoothing, the steps of one release join with no seams.
    bar_style: dict[str, Any] = _LOOKS[look] | {"antialiased": look == _SAMPLING}
    ax.barh(foot, _position(end) - left, -share * _BAR_HEIGHT, left, align="edge", **bar_style)


def _write_beside(ax: Axes, row: int, entry: Any, *, has_steps: bool) -> None:
    """Write a row's act and its times in the margin, where no bar or other label can hide them."""
    act = Text(entry.action.capitalize())
    if entry.kind == "gate" and entry.action in ("open", "keep open"):
        act += sentence(
            ", up to {flow}" if has_steps else ", {flow}", flow=Quantity(entry.flow_m3_s, "m³/s")
        )
    elif entry.kind == "intake" and entry.action != "stay open" and not pd.isna(entry.chance):
        act += f" ({100 * entry.chance:.0f} % chance of going over)"

    has_times = not pd.isna(entry.start_time)
    times = f"{_short_time(entry.start_time)} to {_short_time(entry.end_time)}" if has_times else ""
    if entry.action == "shut":
        times = f"at once, {_short_time(entry.end_time)}"
    ax.annotate(
        joined("\n", [act, times]),
        (1, row),
        (6, 0),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        va="center",
        size=8,
        color="black" if has_times else _style.GREY,
    )


def _short_time(time: datetime) -> str:
    clock = f"{time:%H:%M:%S}" if time.second else f"{time:%H:%M}"
    return f"{time.day} {time:%b} {clock}"


def _row_label(name: object) -> Text:
    label = str(name)
    return _style.literal(
        label if len(label) <= _LONGEST_NAME else label[: _LONGEST_NAME - 1] + "…"
    )


def _set_clock(ax: Axes, first: datetime, last: datetime) -> None:
    span = max(last - first, _SHORTEST_AXIS)
    ax.set_xlim(_position(first - 0.03 * span), _position(first + 1.03 * span))
    locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
    days = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M"]
    midnights = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    formatter = mdates.ConciseDateFormatter(
        locator, formats=days, zero_formats=midnights, show_offset=False
    )
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)


def _mark_spill_and_decision(ax: Axes, spill_time: datetime, decision_time: datetime) -> list[Any]:
    """Draw their lines, and return them for the legend."""
    is_same = spill_time == decision_time
    label = f"{'Spill and decision' if is_same else 'Spill'}, {_short_time(spill_time)}"
    lines = [ax.axvline(_position(spill_time), color="black", linewidth=1, label=label)]
    if not is_same:
        label = f"Decision, {_short_time(decision_time)}"
        lines.append(
            ax.axvline(
                _position(decision_time), color="black", linewidth=1, linestyle="--", label=label
            )
        )
    return lines
