"""The figures of Hägglöf (1996)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lessons.drawing import BLUE, GREY, ORANGE, PALE, PAPER, RED, SKY, legend_below, panels
from wqlab.allocation import Basin, Plan

COST = "Cost beyond primary, M$ a year"


def cost_curves(costs: pd.DataFrame) -> Figure:
    figure, (ax,) = panels("", width=7.2)
    for name, row in costs.iterrows():
        ax.plot(100 * row.index, row, ".-", color=BLUE if "ill" in name else ORANGE, linewidth=1)
    for name, top in costs.iloc[:, -1].nlargest(3).items():
        ax.annotate(name, (95, top), (5, 0), textcoords="offset points", va="center")
    ax.plot([], color=BLUE, label="Mills")
    ax.plot([], color=ORANGE, label="Towns")
    ax.set(xlabel="BOD removed, %", ylabel=COST, xlim=(33, 108), xticks=range(35, 100, 10))
    ax.legend()
    return figure


def bounds(whole: np.ndarray, parts: dict[str, np.ndarray], source: str, money: float) -> Figure:
    """Each array has the least cost in each scenario."""
    figure, (left, right) = panels(
        "(a) All plans", f"(b) After a branch on {source}", sharey=True, sharex=True
    )
    for ax, curves in ((left, {"Each scenario's least cost": whole}), (right, parts)):
        for name, least in curves.items():
            shares = np.arange(1, len(least) + 1) / len(least)
            look = {"color": "black"} if ax is left else {}
            (line,) = ax.step(np.sort(least), shares, where="post", label=name, **look)
            ax.plot(money, np.mean(least <= money), "o", color=line.get_color())
        ax.axvline(money, color=GREY, linestyle=":", label="The budget")
        ax.set(xlabel="Cost, M$ a year", ylim=(-0.03, 1.03))
    left.set_ylabel("Share of the scenarios")
    legend_below(figure, 6)
    return figure


def tree(history: list[dict[tuple, float]], sources: list[str]) -> Figure:
    """`history` has, after each branch, the bound of every subset so far: NaN where it was deleted."""
    steps = sorted({1, min(2, len(history)), len(history)})
    titles = [f"After {k} branch{'es' * (k > 1)}" for k in steps]
    figure, axes = panels(
        *titles, width=11, height=4.2, width_ratios=[len(history[k - 1]) + 2 for k in steps]
    )
    for ax, k in zip(axes, steps, strict=True):
        _tree(ax, history[k - 1])
        ax.set(ylim=(len(sources) + 0.4, -0.4), xticks=[], yticks=[])
        ax.spines[:].set_visible(False)
        ax.grid(False)
    axes[0].set_yticks(range(len(sources) + 1), ["All plans", *sources])
    axes[0].tick_params(length=0)
    return figure


def _tree(ax: Axes, bounds: dict[tuple, float]) -> None:
    leaves = sorted(
        node for node in bounds if not any(other[:-1] == node for other in bounds if other)
    )
    x = {
        node: np.mean([k for k, leaf in enumerate(leaves) if leaf[: len(node)] == node])
        for node in bounds
    }
    best = max(
        (leaf for leaf in leaves if bounds[leaf] >= 0), key=lambda leaf: (bounds[leaf], len(leaf))
    )
    for node, bound in bounds.items():
        if node:
            ax.plot([x[node[:-1]], x[node]], [len(node) - 1, len(node)], color=PALE, zorder=1)
        words = (f"{node[-1]:.0%}\n" if node else "") + ("—" if np.isnan(bound) else f"{bound:.2f}")
        box = {"boxstyle": "round", "fc": ORANGE if node == best else "white", "ec": GREY}
        ax.text(x[node], len(node), words, ha="center", va="center", size=8, bbox=box)
    ax.set_xlim(-0.6, len(leaves) - 0.4)


def trace(steps: pd.DataFrame) -> Figure:
    figure, (ax,) = panels("", width=6.4)
    ax.plot(steps.upper, label="Upper bound of the most promising subset")
    ax.plot(steps.lower, label="Best lower bound so far")
    ax.set(xlabel="Iteration", ylabel="Reliability")
    ax.legend(loc="lower right")
    return figure


def sweep(runs: pd.DataFrame, judged_on: int) -> Figure:
    runs = runs.assign(reliability=runs.reliability.clip(1 / judged_on, 1 - 1 / judged_on))
    figure, axes = panels("(a) Cost", "(b) Iterations", "(c) Deletions", width=10.5, sharex=True)
    labels = {
        "cost": COST,
        "iterations": "Iterations to the first singleton",
        "deleted": "Subsets deleted",
    }
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        for standard, own in runs.groupby("standard"):
            style = "o-" if column == "cost" else "o"
            ax.plot(
                own.reliability,
                own[column],
                style,
                markersize=3,
                linewidth=1,
                label=f"{standard:.2f} mg/L",
            )
        ax.set(xlabel="Reliability", ylabel=label, xscale="logit")
        ax.set_xticks(ticks := [0.5, 0.9, 0.99, 0.999, 0.9999], map(str, ticks))
        ax.minorticks_off()
    axes[0].plot(0.79, 20, label="The paper's best, at 8.00 mg/L", **PAPER)
    legend_below(figure, 6)
    return figure


def first_singletons(readings: dict[str, pd.DataFrame], chosen: pd.DataFrame) -> Figure:
    """`chosen` counts the runs by source and level."""
    titles = "(a) Quality of the first singleton", "(b) Recurring plans", "(c) Technologies chosen"
    figure, (quality, repeats, table) = panels(
        *titles, width=11.5, height=4.2, width_ratios=(1, 1, 1.2)
    )
    for name, runs in readings.items():
        quality.plot(runs.index + 1, runs.reliability, ".", label=name, markersize=4)
        counts = runs.levels.value_counts().to_numpy()[:20]
        repeats.plot(range(1, len(counts) + 1), counts, "o-", markersize=4)
    quality.axhline(0.79, color="black", linestyle="--", linewidth=1, label="The paper's best")
    quality.axhline(0.68, color="black", linestyle=":", label="The paper's mean")
    repeats.plot(1, 14, label="The paper's commonest", **PAPER)
    quality.set(xlabel="Run", ylabel="Reliability")
    repeats.set(
        xlabel="Plan, from the commonest down",
        ylabel="Runs that found it",
        yscale="log",
        xticks=[1, 5, 10, 15, 20],
    )
    figure.colorbar(table.imshow(chosen, cmap="Blues", aspect="auto"), label="Runs")
    table.set_yticks(range(len(chosen)), chosen.index)
    table.set_xticks(
        range(0, chosen.shape[1], 2), [f"{100 * level:.0f}" for level in chosen.columns[::2]]
    )
    table.set_xlabel("BOD removed, %")
    table.grid(False)
    legend_below(figure, 5)
    return figure


def singletons(found: pd.DataFrame) -> Figure:
    """A column for each run."""
    figure, (ax,) = panels("", width=7.2)
    ax.plot(found[0], ".", color=PALE, label="The singletons of one run")
    ax.plot(
        found.mean(axis=1).rolling(10, center=True).mean(),
        label=f"Mean of {found.shape[1]} runs, smoothed",
    )
    ax.plot(15, 0.79, label="The paper's best", **PAPER)
    ax.plot(
        [max(0, len(found) - 100), len(found)],
        [0.63, 0.63],
        "k:",
        label="Its worst of the last 100",
    )
    ax.set(xlabel="Singleton, in the order found", ylabel="Reliability")
    legend_below(figure, 2)
    return figure


def bands(shares: pd.DataFrame) -> Figure:
    """A row for each band of oxygen below the standard."""
    figure, (ax,) = panels("", width=7.6)
    (100 * shares).plot.bar(ax=ax, rot=0, width=0.8, color=[BLUE, ORANGE, SKY, RED])
    ax.set(xlabel="Lowest oxygen, mg/L", ylabel="Probability, %")
    ax.grid(axis="x", visible=False)
    return figure


def oxygen(basin: Basin, plan: Plan, standard: float) -> Figure:
    figure, (left, right) = panels("", "", width=11, height=3.9, width_ratios=(2, 1))
    basin.plot(left, levels=0.5, label="Half removed everywhere")
    basin.plot(left, levels=plan.levels, label="The best plan").axhline(
        standard, color="black", linestyle=":"
    )
    plan.plot(right)
    return figure


def front(exact: pd.Series, rivals: pd.DataFrame) -> Figure:
    """`exact` is the best reliability by budget."""
    figure, (ax,) = panels("", width=6.8, height=4.2)
    ax.step(exact.index, exact, where="post", color="black", linewidth=1, label="Exact front")
    for (name, own), marker, colour in zip(
        rivals.groupby("plan"), "Dos", (RED, BLUE, ORANGE), strict=True
    ):
        ax.plot(own.cost, own.on_the_sample, marker, color=colour, markersize=5, label=name)
    ax.set(xlabel=COST, ylabel="Reliability")
    legend_below(figure)
    return figure
