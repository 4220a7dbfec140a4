"""The figures of Zhu et al. A front is a staircase: between two of its points, no design does better."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lessons.drawing import BLUE, GREEN, GREY, ORANGE, PALE, PAPER, RED, legend_below, panels
from wqlab.monitoring import Front, Spills

TIME, PROBABILITY = "Mean detection time, min", "Detection probability, %"


def river(reaches: pd.DataFrame, *, reverse: bool = False) -> Figure:
    """Distances from left to right are the reaches' lengths."""
    figure, (ax,) = panels("", width=7.2, height=3.8)
    at = _places(reaches)
    for reach in reaches.itertuples():
        start, end = (at[reach.upstream], at[reach.downstream])[:: -1 if reverse else 1]
        ax.plot(
            *np.transpose([start, end]), color=BLUE, linewidth=0.8 + reach.flow_cfs / 15, alpha=0.5
        )
        arrow = {"arrowstyle": "-|>", "color": BLUE, "mutation_scale": 14}
        ax.annotate("", start + 0.6 * (end - start), start + 0.5 * (end - start), arrowprops=arrow)
        side = -13 if at[reach.upstream][1] < at[reach.downstream][1] else 7
        ax.annotate(
            reach.reach, (start + end) / 2, (3, side), textcoords="offset points", style="italic"
        )
    for node, (x, y) in at.items():
        ax.text(
            x,
            y,
            node,
            ha="center",
            va="center",
            bbox={"boxstyle": "circle", "fc": "white", "ec": GREY},
        )
    ax.plot([-2000, 0], [-5, -5], "|-", color="black")
    ax.annotate("2,000 ft", (-1000, -5), (0, 5), textcoords="offset points", ha="center")
    ax.set_axis_off()
    return figure


def _places(reaches: pd.DataFrame) -> dict[int, np.ndarray]:
    at: dict[int, np.ndarray] = {}
    inlets = iter(range(len(reaches)))

    def place(node: int, x: float) -> float:
        above = [
            place(r.upstream, x - r.length_ft)
            for r in reaches[reaches.downstream == node].itertuples()
        ]
        at[node] = np.array([x, np.mean(above) if above else -next(inlets)])
        return at[node][1]

    place(reaches.downstream.iloc[-1], 0)
    return at


def pollutographs(spills: Spills) -> Figure:
    figure, (left, right) = panels("", "(b) Four spills, at the mouth")
    spills.plot(left, spill="1").set_title("(a) A spill at node 1, on its way down")
    left.plot(
        [30, spills.concentrations("1")["12"].idxmax()], [10, 1.44], label="Printed peaks", **PAPER
    )
    for node in ("12", "6", "1", "11"):
        right.plot(spills.concentrations(node)["12"], label=f"from {node}")
    right.plot([30, spills.concentrations("1")["12"].idxmax()], [1.67, 1.44], **PAPER)
    right.set(xlim=(0, 450), ylim=(0, 2), xlabel=left.get_xlabel(), ylabel=left.get_ylabel())
    left.legend()
    right.legend(ncols=4, loc="upper center")
    return figure


def conduit_lengths(lengths: pd.DataFrame) -> Figure:
    figure, (ax,) = panels("", width=6.4)
    for step_s, group in lengths.groupby("step_s"):
        ax.semilogx(group.conduit_ft, group.mean_error_min, "o-", label=f"{step_s} s routing step")
    ax.axhline(0, color=GREY, linewidth=1)
    ax.set_xticks(lengths.conduit_ft.unique(), lengths.conduit_ft.unique())
    ax.minorticks_off()
    ax.set(xlabel="Longest conduit, ft", ylabel="Mean error against Table 2, min")
    ax.legend()
    return figure


def all_designs(scores: pd.DataFrame, front: pd.DataFrame) -> Figure:
    figure, (ax,) = panels("", width=6.4)
    ax.plot(scores.mean_time_min, 100 * scores.probability, ".", color=PALE, label="Every design")
    ax.step(front.mean_time_min, 100 * front.probability, "o-", where="pre", label="The front")
    ax.set(xlabel=TIME, ylabel=PROBABILITY, ylim=(0, 108))
    ax.legend(loc="lower right")
    return figure


def grid(swarm: pd.DataFrame, repository: pd.DataFrame, divisions: int) -> Figure:
    """MOPSO's own two costs: the mean time, and the reciprocal of the probability."""
    figure, (ax,) = panels("", width=6.4, height=4.2)
    time, inverse = repository.mean_time_min, 1 / repository.probability
    ax.vlines(
        np.linspace(time.min(), time.max(), divisions + 1),
        inverse.min(),
        inverse.max(),
        GREY,
        linewidth=0.6,
    )
    ax.hlines(
        np.linspace(inverse.min(), inverse.max(), divisions + 1),
        time.min(),
        time.max(),
        GREY,
        linewidth=0.6,
    )
    ax.plot(swarm.mean_time_min, 1 / swarm.probability, "o", color=PALE, label="Particles")
    ax.plot(time, inverse, "o", color=ORANGE, label="Repository, with each member's chance to lead")
    for x, y, chance in zip(time, inverse, repository.chance, strict=True):
        ax.annotate(f"{chance:.0%}", (x, y), (5, 4), textcoords="offset points")
    ax.set(xlabel=TIME, ylabel="1 / detection probability")
    ax.grid(False)
    legend_below(figure, 2)
    return figure


def step(
    position: np.ndarray, pulls: dict[str, np.ndarray], best: np.ndarray, leader: np.ndarray
) -> Figure:
    figure, (ax,) = panels("", width=6.6, height=4.6)
    tip = position
    for (name, pull), colour in zip(pulls.items(), (GREY, GREEN, ORANGE), strict=True):
        ax.arrow(
            *tip,
            *pull,
            color=colour,
            width=0.04,
            head_width=0.22,
            length_includes_head=True,
            label=name,
        )
        tip = tip + pull
    marks = {
        "The particle": (position, BLUE),
        "Its own best": (best, GREEN),
        "Its leader": (leader, ORANGE),
    }
    for name, (place, colour) in (marks | {"After the step": (tip, RED)}).items():
        ax.plot(*place, "o", color=colour, label=name)
    ax.set(xlabel="First station's site", ylabel="Second station's site", aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(range(1, 13))
        axis.set_ticks(np.arange(0.5, 13), minor=True)
    ax.grid(False)
    ax.grid(which="minor")
    ax.tick_params(which="minor", length=0)
    figure.legend(loc="outside right center")
    return figure


def swarms(shown: dict[str, tuple[Front, pd.DataFrame]]) -> Figure:
    """Each panel has one run of MOPSO, and the points that the paper prints. The panels share their axes."""
    rows = 2 if len(shown) > 2 else 1
    size = {"width": 9.5 if len(shown) > 1 else 6.4, "height": 0.8 + 3.1 * rows}
    figure, axes = panels(*shown, rows=rows, sharex=True, sharey=True, **size)
    for ax, (front, printed) in zip(axes, shown.values(), strict=True):
        front.plot(ax, label="MOPSO's front, with its stations")
        _name_stations(ax, front.points)
        ax.plot(printed.mean_time_min, printed.probability_percent, label="Printed", **PAPER)
        ax.label_outer()
    legend_below(figure, 3)
    return figure


def _name_stations(ax: Axes, points: pd.DataFrame) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.6}
    for point in points[points.mean_time_min > 0].itertuples():
        place = point.mean_time_min, 100 * point.probability
        ax.annotate(
            ", ".join(point.sites), place, (7, -9), textcoords="offset points", size=8, bbox=box
        )
    ax.margins(x=0.1)


def searches(small: Front, small_runs: dict, large: Front, large_runs: dict) -> Figure:
    """The runs are the `points` that each search found."""
    sizes = [len(front.points.sites[0]) for front in (small, large)]
    figure, axes = panels(
        f"(a) {sizes[0]} stations on the paper's river", f"(b) {sizes[1]} stations on a large river"
    )
    for ax, exact, runs in zip(axes, (small, large), (small_runs, large_runs), strict=True):
        exact.plot(ax, label="Exact")
        for (name, points), marker, colour in zip(runs.items(), "x+", (RED, GREEN), strict=True):
            ax.plot(
                points.mean_time_min,
                100 * points.probability,
                marker,
                color=colour,
                label=name,
                zorder=4,
            )
    _name_stations(axes[0], small.points)
    legend_below(figure, 3)
    return figure


def tidal_spills(spills: Spills, starts_h: np.ndarray) -> Figure:
    figure, axes = panels("(a) Just after low water", "(b) Just after high water", sharey=True)
    for ax, start_h in zip(axes, starts_h, strict=True):
        curves = spills.concentrations("6", start_h=start_h).reindex(
            columns=["6", "4", "7", "12"], fill_value=0
        )
        ax.plot(curves.index / 60, curves, label=[f"at {site}" for site in curves])
        ax.set(xlim=(0, 8), xlabel="Time since the spill began, h")
    axes[0].set_ylabel("Concentration, mg/L")
    legend_below(figure)
    return figure


def tidal_fronts(fronts: dict[str, dict[float, Front]]) -> Figure:
    figure, axes = panels(
        *(f"({k}) {name}" for k, name in zip("ab", fronts, strict=True)), sharey=True
    )
    for ax, by_share in zip(axes, fronts.values(), strict=True):
        for share, front in by_share.items():
            front.plot(ax, label=f"Flowing inland {share:.0%} of the time")
        _name_stations(ax, by_share[max(by_share)].points.iloc[:1])
        ax.label_outer()
    legend_below(figure, 3)
    return figure
