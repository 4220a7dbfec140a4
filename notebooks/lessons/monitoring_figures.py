"""The figures of Zhu et al., for the notebook on river monitoring.

A Pareto front is drawn as a staircase: between two of its points, no design does better. A table of
*points* has the columns `mean_time_min` and `probability`, with a row for each design.
"""

from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lessons.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PAPER,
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
    left.plot(peak_times_min, [PEAK_FROM_1_AT_1, PEAK_FROM_1_AT_12], label="Printed peaks", **PAPER)
    left.legend()

    for node in ("12", "6", "1", "11"):
        right.plot(spills.concentrations(node)["12"], label=f"from {node}")
    right.plot(peak_times_min, [PEAK_FROM_12_AT_12, PEAK_FROM_1_AT_12], **PAPER)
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


def swarms(fronts: dict[str, Front], printed: list[pd.DataFrame]) -> Figure:
    """Draw a panel for each run of MOPSO in `fronts`, by title, with the `printed` points of each.

    The panels share their axes.
    """
    rows = 2 if len(fronts) > 2 else 1
    width = 9.5 if len(fronts) > 1 else 6.4
    height = 0.8 + 3.1 * rows
    figure, axes = panels(*fronts, rows=rows, width=width, height=height, sharex=True, sharey=True)

    for ax, front, points in zip(axes, fronts.values(), printed, strict=True):
        front.plot(ax, label="MOPSO's front, with its stations")
        _label_stations(ax, front.points)
        ax.plot(points.mean_time_min, points.probability_percent, label="Printed", **PAPER)
        ax.label_outer()
    legend_below(figure, columns=3)
    return figure


def _label_stations(ax: Axes, points: pd.DataFrame) -> None:
    """Write each design's sites beside its point. Those at 0 min tie, and are left out."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.6}
    for point in points[points.mean_time_min > 0].itertuples():
        sites = ", ".join(point.sites)
        position = point.mean_time_min, 100 * point.probability
        ax.annotate(sites, position, (7, -9), textcoords="offset points", size=8, bbox=box)
    ax.margins(x=0.1)


def searches(small: Contest, large: Contest) -> Figure:
    """Draw the best runs of two searches beside the exact front, on a small and a large river."""
    small_stations = len(small.exact.points.sites[0])
    large_stations = len(large.exact.points.sites[0])
    figure, (left, right) = panels(
        f"(a) {small_stations} stations on the paper's river",
        f"(b) {large_stations} stations on a large river",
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


def tidal_spills(spills: Spills, starts_h: np.ndarray) -> Figure:
    """Draw a spill at node 6, at four sites, for each of two starting times in the tide."""
    figure, axes = panels("(a) Just after low water", "(b) Just after high water", sharey=True)
    sites = ["6", "4", "7", "12"]
    for ax, start_h in zip(axes, starts_h, strict=True):
        curves = spills.concentrations("6", start_h=start_h).reindex(columns=sites, fill_value=0)
        ax.plot(curves.index / 60, curves, label=[f"at {site}" for site in sites])
        ax.set(xlim=(0, 8), xlabel="Time since the spill began, h")

    axes[0].set_ylabel("Concentration, mg/L")
    legend_below(figure)
    return figure


def tidal_fronts(fronts: dict[str, dict[float, Front]]) -> Figure:
    """Draw the fronts of two rivers, each by the share of the time for which it flows inland."""
    titles = [f"({letter}) {name}" for letter, name in zip("ab", fronts, strict=True)]
    figure, axes = panels(*titles, sharey=True)

    for ax, front_by_share in zip(axes, fronts.values(), strict=True):
        for share, front in front_by_share.items():
            front.plot(ax, label=f"Flowing inland {share:.0%} of the time")
        surest_design = front_by_share[max(front_by_share)].points.iloc[:1]
        _label_stations(ax, surest_design)
        ax.label_outer()
    legend_below(figure, columns=3)
    return figure
