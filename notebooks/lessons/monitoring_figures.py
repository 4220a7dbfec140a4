"""The figures and tables of Zhu et al., for the notebook on river monitoring.

A Pareto front is drawn as a staircase: between two of its points, no design does better. A table of
*points* has the columns `mean_time_min` and `probability`, with a row for each design.
"""

from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lessons.comparison import side_by_side
from lessons.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PAPER_MARKER,
    RED,
    legend_below,
    one_panel,
    panels,
)
from wqlab.monitoring import Front, Spills

TIME_LABEL = "Mean detection time, min"
PROBABILITY_LABEL = "Detection probability, %"

# The peaks that the paper prints, in mg/L, by the spill's node and the site
PEAK_FROM_1_AT_1 = 10
PEAK_FROM_1_AT_12 = 1.44
PEAK_FROM_12_AT_12 = 1.67

MAX_NAMED_STATIONS = 5  # a longer list of sites does not fit beside its point
MAX_NAMED_TIES = 3  # in a cell of a table
HALF_UP = 1e-9  # added before rounding, so that 29.25 is written 29.3, as the paper writes it


class Contest(NamedTuple):
    """Several searches on one river, beside its exact front."""

    exact: Front
    best_runs: dict[str, pd.DataFrame]  # by search: the points of its best run
    shares: pd.DataFrame  # [run, search]: the share of the exact front's hypervolume


def river(reaches: pd.DataFrame, *, reverse: bool = False) -> Figure:
    """Draw the river as a tree. Distances from left to right are the reaches' lengths."""
    figure, ax = one_panel(width=7.2, height=3.8)
    positions = _node_positions(reaches)
    arrow = {"arrowstyle": "-|>", "color": BLUE, "mutation_scale": 14}

    for reach in reaches.itertuples():
        start = positions[reach.upstream]
        end = positions[reach.downstream]
        slopes_up = start[1] < end[1]
        if reverse:
            start, end = end, start

        x, y = np.transpose([start, end])
        ax.plot(x, y, color=BLUE, linewidth=0.8 + reach.flow_cfs / 15, alpha=0.5)
        ax.annotate("", start + 0.6 * (end - start), start + 0.5 * (end - start), arrowprops=arrow)

        middle = (start + end) / 2
        offset = (3, -13) if slopes_up else (3, 7)
        ax.annotate(reach.reach, middle, offset, textcoords="offset points", style="italic")

    circle = {"boxstyle": "circle", "facecolor": "white", "edgecolor": GREY}
    for node, (x, y) in positions.items():
        ax.text(x, y, node, ha="center", va="center", bbox=circle)

    ax.plot([-2000, 0], [-5, -5], "|-", color="black")  # the scale bar
    ax.annotate("2,000 ft", (-1000, -5), (0, 5), textcoords="offset points", ha="center")
    ax.set_axis_off()
    # The limits must be set before the layout measures the labels, which the axes do not clip.
    ax.autoscale_view()
    return figure


def _node_positions(reaches: pd.DataFrame) -> dict[int, np.ndarray]:
    """Return each node's (x, y). The mouth is at x = 0, and x is in feet.

    Each inlet has a row of its own, and a junction lies midway between the nodes that feed it.
    """
    positions: dict[int, np.ndarray] = {}
    inlet_rows = count()

    def place(node: int, x: float) -> float:
        """Place a node and all that lies upstream of it, and return its y."""
        feeding = reaches[reaches.downstream == node].itertuples()
        upstream_y = [place(reach.upstream, x - reach.length_ft) for reach in feeding]
        y = np.mean(upstream_y) if upstream_y else -next(inlet_rows)
        positions[node] = np.array([x, y])
        return y

    mouth = reaches.downstream.iloc[-1]
    place(mouth, 0)
    return positions


def pollutographs(spills: Spills) -> Figure:
    """Draw Fig. 7: one spill at each site on its way, and four spills at the mouth."""
    figure, (left, right) = panels("", "(b) Four spills, at the mouth")

    # The paper prints only the peaks' heights. The crosses go at the middle of the hour-long spill
    # for its own node, and at the time of our peak for the mouth.
    peak_times_min = [30, spills.concentrations("1")["12"].idxmax()]

    spills.plot(left, spill="1")
    left.set_title("(a) A spill at node 1, on its way down")
    left.plot(
        peak_times_min, [PEAK_FROM_1_AT_1, PEAK_FROM_1_AT_12], label="Printed peaks", **PAPER_MARKER
    )
    left.legend()

    for node in ("12", "6", "1", "11"):
        right.plot(spills.concentrations(node)["12"], label=f"from {node}")
    right.plot(peak_times_min, [PEAK_FROM_12_AT_12, PEAK_FROM_1_AT_12], **PAPER_MARKER)
    right.set(xlim=(0, 450), ylim=(0, 2), xlabel=left.get_xlabel(), ylabel=left.get_ylabel())
    right.legend(ncols=4, loc="upper center")
    return figure


def conduit_lengths(trials: pd.DataFrame) -> Figure:
    """Draw the error of the detection times against the length of SWMM's conduits."""
    figure, ax = one_panel()
    for step_s, group in trials.groupby("step_s"):
        ax.semilogx(group.conduit_ft, group.mean_error_min, "o-", label=f"{step_s} s routing step")
    ax.axhline(0, color=GREY, linewidth=1)

    lengths_ft = trials.conduit_ft.unique()
    ax.set_xticks(lengths_ft, labels=lengths_ft)
    ax.minorticks_off()
    ax.set(xlabel="Longest conduit, ft", ylabel="Mean error against Table 2, min")
    ax.legend()
    return figure


def all_designs(points: pd.DataFrame, front: pd.DataFrame) -> Figure:
    """Draw the points of every design, and those of their Pareto front."""
    figure, ax = one_panel()
    ax.plot(points.mean_time_min, 100 * points.probability, ".", color=PALE, label="Every design")
    ax.step(front.mean_time_min, 100 * front.probability, "o-", where="pre", label="The front")
    ax.set(xlabel=TIME_LABEL, ylabel=PROBABILITY_LABEL, ylim=(0, 108))
    ax.legend(loc="lower right")
    return figure


def grid(swarm: pd.DataFrame, repository: pd.DataFrame, divisions: int) -> Figure:
    """Draw the swarm, and the grid over its repository, with each member's `chance` to lead.

    The axes are MOPSO's two costs: the mean time, and the reciprocal of the probability.
    """
    time = repository.mean_time_min
    reciprocal = 1 / repository.probability
    time_edges = np.linspace(time.min(), time.max(), divisions + 1)
    reciprocal_edges = np.linspace(reciprocal.min(), reciprocal.max(), divisions + 1)

    figure, ax = one_panel(height=4.2)
    ax.vlines(time_edges, reciprocal.min(), reciprocal.max(), GREY, linewidth=0.6)
    ax.hlines(reciprocal_edges, time.min(), time.max(), GREY, linewidth=0.6)
    ax.plot(swarm.mean_time_min, 1 / swarm.probability, "o", color=PALE, label="Particles")

    label = "Repository, with each member's chance to lead"
    ax.plot(time, reciprocal, "o", color=ORANGE, label=label)
    for x, y, chance in zip(time, reciprocal, repository.chance, strict=True):
        ax.annotate(f"{chance:.0%}", (x, y), (5, 4), textcoords="offset points")

    ax.set(xlabel=TIME_LABEL, ylabel="1 / detection probability")
    ax.grid(False)
    legend_below(figure, columns=2)
    return figure


def step(
    position: np.ndarray, pulls: dict[str, np.ndarray], best: np.ndarray, leader: np.ndarray
) -> Figure:
    """Draw one step of a particle, as its three `pulls` laid end to end."""
    figure, ax = one_panel(width=6.6, height=4.6)

    arrow = {"width": 0.04, "head_width": 0.22, "length_includes_head": True}
    tip = position
    for (name, pull), color in zip(pulls.items(), (GREY, GREEN, ORANGE), strict=True):
        ax.arrow(*tip, *pull, color=color, label=name, **arrow)
        tip = tip + pull

    ax.plot(*position, "o", color=BLUE, label="The particle")
    ax.plot(*best, "o", color=GREEN, label="Its own best")
    ax.plot(*leader, "o", color=ORANGE, label="Its leader")
    ax.plot(*tip, "o", color=RED, label="After the step")
    ax.set(xlabel="First station's site", ylabel="Second station's site", aspect="equal")

    # The grid's lines go between the 12 sites, so that each square is one design.
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(range(1, 13))
        axis.set_ticks(np.arange(0.5, 13), minor=True)
    ax.grid(False)
    ax.grid(which="minor")
    ax.tick_params(which="minor", length=0)

    figure.legend(loc="outside right center")
    return figure


def swarms(fronts: dict[str, Front], printed: list[pd.DataFrame | None]) -> Figure:
    """Draw a panel for each run of MOPSO in `fronts`, by title, with the `printed` points of each.

    The points are None for a problem that is not the paper's. The panels share their axes.
    """
    rows = 2 if len(fronts) > 2 else 1
    width = 9.5 if len(fronts) > 1 else 6.4
    height = 0.8 + 3.1 * rows
    figure, axes = panels(*fronts, rows=rows, width=width, height=height, sharex=True, sharey=True)

    for ax, front, points in zip(axes, fronts.values(), printed, strict=True):
        front.plot(ax, label="MOPSO's front, with its stations")
        _label_stations(ax, front.points)
        if points is not None:
            ax.plot(
                points.mean_time_min, points.probability_percent, label="Printed", **PAPER_MARKER
            )
        ax.label_outer()
    legend_below(figure, columns=3)
    return figure


def _label_stations(ax: Axes, points: pd.DataFrame) -> None:
    """Write each design's sites beside its point. Those at 0 min tie, and are left out."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.6}
    for point in points[points.mean_time_min > 0].itertuples():
        if len(point.sites) > MAX_NAMED_STATIONS:
            continue
        sites = ", ".join(point.sites)
        position = point.mean_time_min, 100 * point.probability
        ax.annotate(sites, position, (7, -9), textcoords="offset points", size=8, bbox=box)
    ax.margins(x=0.1)


def searches(small: Contest, large: Contest) -> Figure:
    """Draw the best runs of two searches beside the exact front, on a small and a large river."""
    small_stations = len(small.exact.points.sites[0])
    large_stations = len(large.exact.points.sites[0])
    figure, (left, right) = panels(
        f"(a) The paper's river, n = {small_stations}",
        f"(b) The invented river, n = {large_stations}",
    )

    styles = [("x", RED), ("+", GREEN)]
    for ax, contest in ((left, small), (right, large)):
        contest.exact.plot(ax, label="Exact")
        for (name, points), (marker, color) in zip(contest.best_runs.items(), styles, strict=True):
            percent = 100 * points.probability
            ax.plot(points.mean_time_min, percent, marker, color=color, label=name, zorder=4)

    _label_stations(left, small.exact.points)
    legend_below(figure, columns=3)
    return figure


def tidal_spills(spills: Spills, starts_h: np.ndarray, after_turn_h: float) -> Figure:
    """Draw a spill at node 6, at four sites, for a start on the flood and a start on the ebb.

    Each start comes `after_turn_h` after the turn of the tide.
    """
    figure, axes = panels(
        f"(a) A spill {after_turn_h:.1f} h after low water",
        f"(b) A spill {after_turn_h:.1f} h after high water",
        sharey=True,
    )
    sites = ["6", "4", "7", "12"]
    for ax, start_h in zip(axes, starts_h, strict=True):
        curves = spills.concentrations("6", start_h=start_h).reindex(columns=sites, fill_value=0)
        ax.plot(curves.index / 60, curves, label=[f"at {site}" for site in sites])
        ax.set(xlim=(0, 8), xlabel="Time since the spill began, h")

    axes[0].set_ylabel("Concentration, mg/L")
    legend_below(figure)
    return figure


def tidal_fronts(fronts: dict[str, dict[float, Front]], designs: pd.DataFrame) -> Figure:
    """Draw a row of panels for each river, with a panel for each share of reversed flow.

    `designs` has the `river`, `flood_share`, `sites` and scores of each design that takes any time,
    and says whether it is `on_every_front` of its river.
    """
    titles = [
        f"{river}, {100 * share:g} % reversed"
        for river, front_by_share in fronts.items()
        for share in front_by_share
    ]
    figure, axes = panels(
        *titles, rows=len(fronts), width=10.5, height=7.6, sharex="row", sharey=True
    )
    axes_by_river = np.reshape(axes, (len(fronts), -1))

    for row, (river, front_by_share) in zip(axes_by_river, fronts.items(), strict=True):
        of_river = designs[designs.river == river]
        slowest_min = np.max(of_river.mean_time_min.to_numpy(), initial=1)
        for ax, (share, front) in zip(row, front_by_share.items(), strict=True):
            front.plot(ax, label="The front")
            _name_changes(ax, of_river[of_river.flood_share == share])
            # The right of each panel is kept clear for the names.
            ax.set_xlim(-0.05 * slowest_min, 1.6 * slowest_min)
        for ax in row[1:]:
            ax.set_ylabel("")
    legend_below(figure, columns=2)
    return figure


def _name_changes(ax: Axes, designs: pd.DataFrame) -> None:
    """Name one design at each point, in a column at the right. One that changes comes first."""
    ordered = designs.sort_values(["probability", "on_every_front"], ascending=[False, True])
    points = ordered.drop_duplicates("probability")
    changing = points[~points.on_every_front]
    label = "A design that is not on every front of its row"
    percent = 100 * changing.probability
    ax.plot(changing.mean_time_min, percent, "o", color=RED, markersize=7, zorder=4, label=label)

    # Each name is level with its point, unless the name above leaves it no room.
    spacing_percent = min(6.5, 85 / max(len(points), 1))
    height = np.inf
    for point in points.itertuples():
        height = min(100 * point.probability, height - spacing_percent)
        color = "black" if point.on_every_front else RED
        ax.annotate(
            ", ".join(point.sites),
            xy=(point.mean_time_min, 100 * point.probability),
            xytext=(0.98, height),
            textcoords=("axes fraction", "data"),
            arrowprops={"arrowstyle": "-", "color": PALE, "linewidth": 0.7, "relpos": (0, 0.5)},
            color=color,
            size=8,
            ha="right",
            va="center",
        )


def matrix_table(
    ours: pd.DataFrame, printed: pd.DataFrame | None, tolerance_min: float
) -> pd.DataFrame:
    """Write a matrix of detection times as text, beside the `printed` one if there is one."""

    def as_text(times: pd.DataFrame) -> pd.DataFrame:
        return times.map(lambda minutes: f"{minutes:.0f}" if np.isfinite(minutes) else "Inf")

    if printed is None:
        return as_text(ours)
    agrees = (ours == printed) | (abs(ours - printed) <= tolerance_min)
    return side_by_side(as_text(ours), as_text(printed), agrees)


def checked_front_table(checked: pd.DataFrame, rounding_min: float) -> pd.DataFrame:
    """Write a result of `check_front` as text, with the paper's values beside ours."""
    rows = checked.set_index(checked.sites.str.replace(" ", ", ").rename("Monitoring locations"))
    best_label = "Best time at that probability, min"

    def columns(time: pd.Series, percent: pd.Series, best_time: pd.Series) -> pd.DataFrame:
        return pd.DataFrame({TIME_LABEL: time, PROBABILITY_LABEL: percent, best_label: best_time})

    ours = columns(rows.recomputed_min, rows.percent, rows.exact_front_min)
    paper = columns(rows.paper_min, rows.paper_percent, rows.paper_min)
    agrees = abs(ours - paper) <= rounding_min
    table = side_by_side(ours.map(_one_decimal), paper.map(_one_decimal), agrees)

    is_dominated = rows.recomputed_min > rows.exact_front_min + rounding_min
    table["Dominated by"] = rows.exact_sites.str.replace(" ", ", ").where(is_dominated, "")
    return table


def front_table(front: Front) -> pd.DataFrame:
    """Write a front as text, with a row for each point."""
    rows = [
        {
            "Monitoring locations": _ties(tied.sites),
            TIME_LABEL: _one_decimal(tied.mean_time_min.iloc[0]),
            PROBABILITY_LABEL: _one_decimal(100 * probability),
        }
        for probability, tied in front.table.groupby("probability", sort=False)
    ]
    return pd.DataFrame(rows)


def changes_table(designs: pd.DataFrame) -> pd.DataFrame:
    """Write the `designs` of `tidal_fronts` as text, with a column for each share of reversed flow.

    Designs that tie on every front share a row.
    """
    shares = sorted(set(designs.flood_share))
    headings = [f"{100 * share:g} % reversed" for share in shares]

    tied_by_row: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    ordered = designs.sort_values(["river", "probability"], ascending=[True, False])
    for (river, sites), rows in ordered.groupby(["river", "sites"], sort=False):
        scores = {
            row.flood_share: f"{_one_decimal(100 * row.probability)} % "
            f"in {_one_decimal(row.mean_time_min)} min"
            for row in rows.itertuples()
        }
        cells = [scores.get(share, "✗") for share in shares]
        tied_by_row.setdefault((river, *cells), []).append(sites)

    table = [(river, _ties(tied), *cells) for (river, *cells), tied in tied_by_row.items()]
    return pd.DataFrame(table, columns=["River", "Monitoring locations", *headings])


def _ties(designs: Iterable[tuple[str, ...]]) -> str:
    """Name the first few of some designs, and count the rest."""
    names = [f"({', '.join(sites)})" for sites in designs]
    text = " ".join(names[:MAX_NAMED_TIES])
    if len(names) > MAX_NAMED_TIES:
        text += f" and {len(names) - MAX_NAMED_TIES} more"
    return text


def _one_decimal(value: float) -> str:
    return f"{value + HALF_UP:.1f}"
