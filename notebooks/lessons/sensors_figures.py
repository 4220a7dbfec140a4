"""The figures of Shastri and Diwekar (2006)."""

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from lessons.drawing import BLUE, GREEN, GREY, ORANGE, PALE, PAPER, RED, SKY, legend_below, panels
from wqlab.sensors import Flows, Network, NodePlan

DEMAND = "Demand at node {}, share of its mean"


def net2(flows: Flows) -> Figure:
    figure, (ax,) = panels("", width=6, height=10)
    flows.plot(ax)
    return figure


def reach(basic: nx.DiGraph, other: nx.DiGraph) -> Figure:
    order = sorted(basic, key=int)
    first, second = (
        nx.to_numpy_array(nx.transitive_closure(g, reflexive=True), order).T for g in (basic, other)
    )
    figure, (ax,) = panels("", width=6.4, height=6.4)
    ax.imshow(
        np.where(first != second, 2, first),
        cmap=ListedColormap(["white", SKY, RED]),
        vmin=0,
        vmax=2,
    )
    ax.set_xticks(range(len(order)), order, fontsize=6)
    ax.set_yticks(range(len(order)), order, fontsize=6)
    ax.set(xlabel="Attacked node", ylabel="Contaminated node")
    ax.grid(False)
    return figure


def points(shown: dict[str, np.ndarray]) -> Figure:
    figure, axes = panels(*shown, width=7.4, sharey=True)
    for ax, square in zip(axes, shown.values(), strict=True):
        ax.plot(*square.T, "o", markersize=4)
        ticks = np.linspace(0, 1, 9)
        ax.set(
            xlim=(0, 1),
            ylim=(0, 1),
            xticks=ticks,
            yticks=ticks,
            aspect="equal",
            xlabel="First coordinate",
        )
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticklabels(["0", *[""] * 7, "1"])
        ax.grid(color=PALE)
    axes[0].set_ylabel("Second coordinate")
    return figure


def cut(network: Network, slopes: pd.Series, pairs: pd.DataFrame) -> Figure:
    figure, (left, right) = panels(
        "(a) The cut's slopes: the most that a sensor could save", "(b) Every pair of sensors"
    )
    figure.set_figheight(4.4)
    network.plot(left, links={link: f"{slope:,.0f}" for link, slope in slopes.nlargest(7).items()})
    right.plot(pairs.harm, pairs.cut, ".")
    right.axline(
        (pairs.harm.max(),) * 2, slope=1, color=GREY, linewidth=1, label="Where the cut is exact"
    )
    right.set(xlabel="People reached", ylabel="What the cut promises")
    right.legend()
    return figure


def formulations(risks: pd.DataFrame) -> Figure:
    figure, (ax,) = panels("", width=6.4)
    risks.plot(
        ax=ax, style=["o--", "s-", "^-"], xlabel="Sensors allowed", ylabel="Population at risk, %"
    )
    return figure


def placements(network: Network, ours: pd.Series, paper: pd.Series) -> Figure:
    """A small map for each method and number of sensors. Both series are indexed by those two."""
    titles = [f"Method {method}, up to {n}" for n, method in ours.index]
    figure, axes = panels(*titles, rows=3, height=9.6)
    for ax, key in zip(axes, ours.index, strict=True):
        network.plot(ax, links=dict.fromkeys(ours[key], ""))
        at = {text.get_text(): text.get_position() for text in ax.texts}
        middles = [np.mean([at[node] for node in link.split("-")], axis=0) for link in paper[key]]
        ax.plot(*np.transpose(middles), label="The paper's sensor", **PAPER)
    legend_below(figure)
    return figure


def sweep(rows: pd.DataFrame, bought: pd.DataFrame) -> Figure:
    figure, (cost, excess, count) = panels(
        "(a) Method C", "(b) What A and B cost beyond C", "(c) Method C, with no limit", width=11
    )
    costs = rows.pivot_table(index="allowed", columns=["price", "method"], values="actual_cost_1e7")
    for price, style in (("low", "-"), ("high", ":")):
        cost.plot(costs[price].C, style, color="black", label=f"{price.capitalize()}-cost sensors")
        count.semilogx(bought[price], style, color="black", drawstyle="steps-post")
    beyond = pd.DataFrame(
        {(m, p): 100 * (costs[p][m] / costs[p].C - 1) for p in ("low", "high") for m in "AB"}
    )
    shown = beyond.iloc[:6].T.set_axis([f"Method {m}, {p} cost" for m, p in beyond]).T
    shown.plot.bar(ax=excess, rot=0, width=0.8, color=[BLUE, ORANGE, SKY, RED])
    cost.set(xlabel="Sensors allowed", ylabel="Actual cost, $10⁷")
    excess.set(xlabel="Sensors allowed", ylabel="Extra actual cost, %")
    count.set(xlabel="Cost for each person, $", ylabel="Sensors bought")
    legend_below(figure, 6)
    return figure


def reweighting(base: pd.DataFrame, target: pd.DataFrame, weights: np.ndarray) -> Figure:
    titles = (
        "(a) Uniform base, solved in EPANET",
        "(b) Normal target, never solved",
        "(c) The base, reweighted",
    )
    figure, axes = panels(*titles, width=10.5, height=3.5, sharex=True, sharey=True)
    for ax, shown, size in zip(
        axes, (base, target, base), (1, 1, len(weights) * weights), strict=True
    ):
        ax.scatter(shown["12"], shown["22"], s=18 * size, alpha=0.6, linewidths=0)
        ax.set_xlabel(DEMAND.format(12))
    axes[0].set_ylabel(DEMAND.format(22))
    return figure


def patterns(shares: pd.DataFrame) -> Figure:
    figure, (ax,) = panels("", width=7.4)
    (100 * shares).plot.bar(ax=ax, rot=0, width=0.8, color=[PALE, BLUE, "black"])
    ax.set(xlabel="Flow pattern", ylabel="Frequency, %")
    ax.grid(axis="x", visible=False)
    return figure


def errors(table: pd.DataFrame, label: str, printed: dict[int, float], printed_as: str) -> Figure:
    figure, (ax,) = panels("", width=6.8, height=4.2)
    table.plot(
        ax=ax,
        style=["v:", "o-", "s-", "^-", "d--"],
        color=[GREY, BLUE, ORANGE, GREEN, RED],
        markersize=4,
    )
    ax.plot(list(printed), list(printed.values()), label=printed_as, clip_on=False, **PAPER)
    ax.set(xlabel=label, ylabel="Error in flow frequency, per 100", ylim=(0, None))
    legend_below(figure, 3)
    return figure


def race(trace: pd.DataFrame, rows: pd.DataFrame) -> Figure:
    figure, (bounds, work, error) = panels(
        "(a) The bounds meet", "(b) Work", "(c) Accuracy", width=10.5
    )
    bounds.plot(trace.upper / 1e7, "k-", label="Upper bound")
    bounds.plot(trace.lower / 1e7, "k:", label="Lower bound")
    for (name, own), style in zip(
        rows.groupby("method", sort=False), ("o-", "s-", "x--"), strict=True
    ):
        work.semilogy(
            own.samples, own.epanet_solves, style, label=name, markersize=8 if "x" in style else 5
        )
        error.plot(own.samples, own.risk_error_points, style)
    bounds.set(xlabel="Iteration", ylabel="Cost, $10⁷")
    bounds.xaxis.get_major_locator().set_params(integer=True)
    work.set(xlabel="Samples", ylabel="EPANET solves")
    error.set(xlabel="Samples", ylabel="Error in the estimated risk, points")
    legend_below(figure, 5)
    return figure


def timed_events(best: NodePlan, scores: dict) -> Figure:
    figure, (left, right) = panels("", "", width=10.5, height=4.6)
    best.plot(left).set_title("(a) The design with least water drunk")
    for name, score in scores.items():
        score.plot(right, label=name).set_title("(b) The harm under each design")
    return figure
