"""A case at a glance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wqlab._drawing import _style
from wqlab.dilution._course import Course
from wqlab.rivers._places import Spot
from wqlab.rivers._river import River


def draw_case(ax: Axes | None, river: River, course: Course, spill: Spot, dams: list[str], stations: list[str]) -> Axes:
    main, meetings = course.way[0], [course.meeting(gate) for gate in range(len(dams))]
    stem = course.branches[main]
    is_on_stem = all(at and at.branch == main for at in [*meetings, *course.stations])
    if river.given.line.notna().all() or not is_on_stem or stem.stream.nunique() > 1 or stem.start_km.isna().any():
        named = {name: river.spots[name] for name in [*dams, *stations]}
        return river.plot(ax, places=named | {"The spill" if "Spill" in named else "Spill": spill})

    ax, first, last = _style.axes(ax, (8, 3.4)), stem.start_km.iloc[0], stem.end_km.iloc[-1]

    def km(at: Any) -> float:
        return float(first + (last - first) * at.metres / stem.length_m.sum())

    ax.plot([first, last], [0, 0], color=_style.BLUE, linewidth=3)
    for k, (name, (at, *_), meeting) in enumerate(zip(dams, course.gates, meetings, strict=True)):
        top, own = (km(meeting), 0.0), course.branches[at.branch]
        if at.branch != main:
            top = (km(meeting) - 0.05 * (last - first), 1 - 0.45 * (k % 2) * (len(dams) > 3))
            name = f"{name}\n{(own.length_m.sum() - at.metres) / 1000:.4g} km up {own.stream.iloc[-1]}"
            ax.plot([top[0], km(meeting)], [top[1], 0], color=_style.BLUE, linewidth=1.5)
        ax.plot(*top, "v", color=_style.SKY, markersize=13, markeredgecolor="black")
        ax.annotate(_style.literal(name), top, (0, 10), textcoords="offset points", ha="center", va="bottom")
    places = [km(at) for at in course.stations]
    ax.plot(places, np.zeros(len(places)), "o", color="white", markeredgecolor="black")
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "va": "top", "rotation_mode": "anchor"}
    for name, place in zip(stations, places, strict=True):
        ax.annotate(_style.literal(name), (place, 0), (-2, -5), textcoords="offset points", **slanted)
    ax.plot(km(course.spill[0]), 0, "*", color=_style.RED, markersize=16)
    ax.annotate("Spill", (km(course.spill[0]), 0), (0, 11), textcoords="offset points", ha="center")
    ax.set(
        xlabel=f"Distance {'down' if last > first else 'up'} {_style.literal(stem.stream.iloc[0] or 'the river')}, km",
        ylim=(-1, 1.7),
        yticks=[],
    )
    ax.xaxis.set_inverted(last < first)
    ax.spines["left"].set_visible(False)
    ax.grid(False)
    return ax
