"""The figures of Hägglöf (1996), for the notebook on waste-load allocation."""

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
    PAPER_MARKER,
    RED,
    SKY,
    legend_below,
    one_panel,
    panels,
)
from wqlab.allocation import Basin, Plan

COST_LABEL = "Cost beyond primary, M$ a year"
NEAR_ONE = 0.99  # a reliability beyond which Fig. 6.1's runs are not joined by lines
RELIABILITY_TICKS = (0.0001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999)

# What the paper reports of its runs, at a standard of 8 mg/L
PAPER_BUDGET = 20  # M$ a year
PAPER_BEST_RELIABILITY = 0.79
PAPER_MEAN_RELIABILITY = 0.68
PAPER_COMMONEST_COUNT = 14  # of 200 runs that ended at the same plan
PAPER_BEST_SINGLETON = 15  # its place in the run without a stopping rule
PAPER_EARLY_WORST_RELIABILITY = 0.65  # among the first 100 singletons of that run
PAPER_LATE_WORST_RELIABILITY = 0.63  # among the last 100

PAPER_BEST_LINE = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "The paper's best"}
PAPER_MEAN_LINE = {"color": "black", "linestyle": ":", "label": "The paper's mean"}

# A subset of the plans is the levels that are fixed so far. The empty tuple is every plan.
Subset = tuple[float, ...]


def cost_curves(costs: pd.DataFrame) -> Figure:
    """Draw each discharger's cost. `costs` has a row for each, and a column for each removal."""
    figure, ax = one_panel(width=7.2)
    for discharger, cost in costs.iterrows():
        color = BLUE if "mill" in discharger.lower() else ORANGE
        ax.plot(100 * cost.index, cost, ".-", color=color, linewidth=1)

    at_highest_removal = costs.iloc[:, -1]
    for discharger, cost in at_highest_removal.nlargest(3).items():
        ax.annotate(discharger, (95, cost), (5, 0), textcoords="offset points", va="center")

    ax.plot([], color=BLUE, label="Mills")  # empty lines, for the legend
    ax.plot([], color=ORANGE, label="Towns")
    ax.set(xlabel="BOD removed, %", ylabel=COST_LABEL, xlim=(33, 108), xticks=range(35, 100, 10))
    ax.legend()
    return figure


def bounds(whole: np.ndarray, parts: dict[str, np.ndarray], source: str, budget: float) -> Figure:
    """Draw the upper bound of all plans, and those of the parts after a branch on one source.

    `whole` and each of the `parts` hold the least cost in each scenario.
    """
    titles = "(a) All plans", f"(b) After a branch on {source}"
    figure, (left, right) = panels(*titles, sharey=True, sharex=True)

    _draw_bound(left, whole, budget, label="Each scenario's least cost", color="black")
    for name, least_costs in parts.items():
        _draw_bound(right, least_costs, budget, label=name)

    for ax in (left, right):
        ax.axvline(budget, color=GREY, linestyle=":", label="The budget")
        ax.set(xlabel="Cost, M$ a year", ylim=(-0.03, 1.03))
    left.set_ylabel("Share of the scenarios")
    legend_below(figure, columns=6)
    return figure


def _draw_bound(ax: Axes, least_costs: np.ndarray, budget: float, **style: str) -> None:
    """Draw the cumulative distribution of the least costs, with a dot where it meets the budget."""
    shares = np.arange(1, len(least_costs) + 1) / len(least_costs)
    (line,) = ax.step(np.sort(least_costs), shares, where="post", **style)
    ax.plot(budget, np.mean(least_costs <= budget), "o", color=line.get_color())


def tree(history: list[dict[Subset, float]], sources: list[str]) -> Figure:
    """Draw the search tree after the first, the second and the last branch.

    `history` holds, after each branch, the bound of every subset so far: NaN if it was deleted.
    """
    branch_counts = sorted({1, min(2, len(history)), len(history)})
    trees = [history[count - 1] for count in branch_counts]
    titles = ["After 1 branch" if k == 1 else f"After {k} branches" for k in branch_counts]
    widths = [len(subsets) + 2 for subsets in trees]
    figure, axes = panels(*titles, width=11, height=4.2, width_ratios=widths)

    for ax, bound_by_subset in zip(axes, trees, strict=True):
        _draw_tree(ax, bound_by_subset)
        ax.set(ylim=(len(sources) + 0.4, -0.4), xticks=[], yticks=[])
        ax.spines[:].set_visible(False)
        ax.grid(False)
    axes[0].set_yticks(range(len(sources) + 1), ["All plans", *sources])
    axes[0].tick_params(length=0)
    return figure


def _draw_tree(ax: Axes, bound_by_subset: dict[Subset, float]) -> None:
    """Draw one tree, with its leaves side by side and each parent centred above its leaves."""
    parents = {subset[:-1] for subset in bound_by_subset if subset}
    leaves = sorted(set(bound_by_subset) - parents)
    alive = [leaf for leaf in leaves if not np.isnan(bound_by_subset[leaf])]
    most_promising = max(alive, key=lambda leaf: (bound_by_subset[leaf], len(leaf)))

    x = {}
    for subset in bound_by_subset:
        leaves_below = [k for k, leaf in enumerate(leaves) if leaf[: len(subset)] == subset]
        x[subset] = np.mean(leaves_below)

    for subset, bound in bound_by_subset.items():
        depth = len(subset)
        text = "—" if np.isnan(bound) else f"{bound:.2f}"
        if depth > 0:
            parent = subset[:-1]
            ax.plot([x[parent], x[subset]], [depth - 1, depth], color=PALE, zorder=1)
            text = f"{subset[-1]:.0%}\n{text}"

        fill = ORANGE if subset == most_promising else "white"
        box = {"boxstyle": "round", "facecolor": fill, "edgecolor": GREY}
        ax.text(x[subset], depth, text, ha="center", va="center", size=8, bbox=box)
    ax.set_xlim(-0.6, len(leaves) - 0.4)


def trace(iterations: pd.DataFrame, found: float, optimum: float, scenarios: int) -> Figure:
    """Draw the estimated bounds through one run, from the plan's `trace`.

    `found` and `optimum` are the true reliabilities of the run's plan and of the best plan. Each
    upper bound is estimated from so many `scenarios`.
    """
    figure, ax = one_panel(width=7.6, height=4.2)
    error = 2 * np.sqrt(optimum * (1 - optimum) / scenarios)
    ax.axhspan(max(0, optimum - error), min(1, optimum + error), color=PALE, alpha=0.5, linewidth=0)
    ax.axhline(optimum, color=GREY, label="Optimum of a large sample, ± 2 standard errors")

    ax.plot(iterations.upper, label="Estimated upper bound of the most promising subset")
    ax.plot(iterations.lower, label="Best lower bound so far")
    label = "True reliability of the first singleton"
    ax.plot(iterations.index[-1], found, "D", color=RED, label=label)
    ax.set(xlabel="Iteration", ylabel="Reliability")
    ax.locator_params(axis="x", integer=True)
    legend_below(figure, columns=2)
    return figure


def sweep(runs: pd.DataFrame, show_paper: bool) -> Figure:
    """Draw Fig. 6.1: the cost and the work of each run, against its plan's reliability.

    The axis is a logit, so the reliabilities must be above 0 and below 1.
    """
    lowest = min([0.5, *runs.reliability])
    highest = max([NEAR_ONE, *runs.reliability])
    limits = (0.7 * lowest, 1 - 0.7 * (1 - highest))
    ticks = [tick for tick in RELIABILITY_TICKS if limits[0] <= tick <= limits[1]]

    label_by_column = {
        "cost": COST_LABEL,
        "iterations": "Iterations to the first singleton",
        "deleted": "Subsets deleted",
    }
    figure, axes = panels("(a) Cost", "(b) Iterations", "(c) Deletions", width=10.5, sharex=True)
    for ax, (column, axis_label) in zip(axes, label_by_column.items(), strict=True):
        ax.set(xlabel="Reliability", ylabel=axis_label, xlim=limits)
        ax.set_xscale("logit")
        ax.set_xticks(ticks, map(str, ticks))
        ax.minorticks_off()

        for standard, group in runs.sort_values("budget").groupby("standard"):
            label = f"{standard:.2f} mg/L"
            (dots,) = ax.plot(group.reliability, group[column], "o", markersize=3, label=label)
            if column == "cost":
                rising = group[group.reliability.cummax() < NEAR_ONE]
                ax.plot(rising.reliability, rising.cost, color=dots.get_color(), linewidth=1)

    if show_paper:
        label = "The paper's mean, at 8.00 mg/L"
        axes[0].plot(PAPER_MEAN_RELIABILITY, PAPER_BUDGET, label=label, **PAPER_MARKER)
    if show_paper or len(runs):
        legend_below(figure, columns=6)
    return figure


def first_singletons(
    runs_by_reading: dict[str, pd.DataFrame], chosen: pd.DataFrame, show_paper: bool
) -> Figure:
    """Draw Fig. 6.2: how good the runs' plans are, how often they recur, and what they choose.

    `chosen` counts the runs, with a row for each discharger and a column for each removal.
    """
    titles = "(a) Quality of the first singleton", "(b) Recurring plans", "(c) Technologies chosen"
    figure, axes = panels(*titles, width=11.5, height=4.2, width_ratios=(1.5, 0.9, 1.1))
    quality, repeats, technologies = axes

    for (reading, runs), color in zip(runs_by_reading.items(), (BLUE, ORANGE), strict=True):
        numbers = runs.index + 1
        quality.plot(numbers, runs.reliability, ".", color=color, markersize=3, alpha=0.5)
        quality.plot(numbers, runs.reliability.expanding().mean(), color=color, label=reading)
        counts = runs.levels.value_counts().to_numpy()[:20]
        repeats.plot(range(1, len(counts) + 1), counts, "o-", color=color, markersize=4)

    if show_paper:
        quality.axhline(PAPER_BEST_RELIABILITY, **PAPER_BEST_LINE)
        quality.axhline(PAPER_MEAN_RELIABILITY, **PAPER_MEAN_LINE)
        repeats.plot(1, PAPER_COMMONEST_COUNT, label="The paper's commonest", **PAPER_MARKER)

    quality.set(xlabel="Run", ylabel="Reliability")
    repeats.set(xlabel="Plan, from the commonest down", ylabel="Runs that found it")
    repeats.set(yscale="log", xticks=[1, 5, 10, 15, 20])
    repeats.set_ylim(0.8, max(12, repeats.get_ylim()[1]))
    repeats.yaxis.set_major_formatter("{x:g}")
    repeats.tick_params(which="minor", labelleft=False)

    image = technologies.imshow(chosen, cmap="Blues", aspect="auto")
    figure.colorbar(image, label="Runs")
    percents = [f"{100 * removal:.0f}" for removal in chosen.columns]
    technologies.set_yticks(range(len(chosen)), chosen.index)
    technologies.set_xticks(range(0, len(percents), 2), percents[::2])
    technologies.set_xlabel("BOD removed, %")
    technologies.grid(False)

    legend_below(figure, columns=5)
    return figure


def singletons(by_reading: dict[str, pd.DataFrame], show_paper: bool) -> Figure:
    """Draw Fig. 6.3. Each reading has a row for each singleton, and a column for each run."""
    titles = [f"Singletons {reading.lower()}" for reading in by_reading]
    figure, axes = panels(*titles, width=10.5, height=4, sharey=True)

    for ax, reliabilities in zip(axes, by_reading.values(), strict=True):
        singleton_count, run_count = reliabilities.shape
        smoothed = reliabilities.mean(axis=1).rolling(10, center=True, min_periods=1).mean()
        ax.plot(reliabilities[0], ".", color=PALE, label="The singletons of one run")
        ax.plot(smoothed, label=f"Mean of {run_count} runs, smoothed")
        ax.set_xlabel("Singleton, in the order found")

        if show_paper:
            ax.plot(
                PAPER_BEST_SINGLETON,
                PAPER_BEST_RELIABILITY,
                label="The paper's best",
                **PAPER_MARKER,
            )
            worst = [PAPER_EARLY_WORST_RELIABILITY, PAPER_LATE_WORST_RELIABILITY]
            starts = np.array([1, singleton_count - 99])
            label = "Its worst of the first and of the last 100"
            ax.hlines(worst, starts, starts + 99, color="black", linestyle=":", label=label)

    axes[0].set_ylabel("Reliability")
    legend_below(figure)
    return figure


def fits(reliabilities_by_fit: dict[str, pd.Series], show_paper: bool) -> Figure:
    """Draw a histogram of the runs' reliabilities under each fit of the load."""
    figure, ax = one_panel(width=7.6)
    edges = np.histogram_bin_edges(pd.concat(reliabilities_by_fit), bins=40)
    for (fit, values), color in zip(reliabilities_by_fit.items(), (BLUE, GREEN), strict=True):
        ax.hist(values, edges, color=color, alpha=0.75, label=fit)

    if show_paper:
        ax.axvline(PAPER_MEAN_RELIABILITY, **PAPER_MEAN_LINE)
        ax.axvline(PAPER_BEST_RELIABILITY, **PAPER_BEST_LINE)
    ax.set(xlabel="Reliability", ylabel="Runs")
    legend_below(figure)
    return figure


def bands(shares: pd.DataFrame) -> Figure:
    """Draw Fig. 6.4. `shares` has a row for each band of oxygen, and a column for each plan."""
    figure, ax = one_panel(width=7.6)
    (100 * shares).plot.bar(ax=ax, rot=0, width=0.8, color=[BLUE, ORANGE, SKY, RED])
    ax.set(xlabel="Lowest oxygen, mg/L", ylabel="Probability, %")
    ax.grid(axis="x", visible=False)
    return figure


def oxygen(basin: Basin, plan: Plan, standard_mg_l: float) -> Figure:
    """Draw the oxygen along the river under a plan and under uniform treatment, and the plan."""
    figure, (left, right) = panels("", "", width=11, height=3.9, width_ratios=(2, 1))
    basin.plot(left, levels=0.5, label="Half removed everywhere")
    basin.plot(left, levels=plan.levels, label="The best plan")
    left.axhline(standard_mg_l, color="black", linestyle=":")
    plan.plot(right)
    return figure


def front(exact: pd.Series, rivals: pd.DataFrame) -> Figure:
    """Draw up to three kinds of rival plan beside `exact`, the best reliability for each budget."""
    figure, ax = one_panel(width=6.8, height=4.2)
    ax.step(exact.index, exact, where="post", color="black", linewidth=1, label="Exact front")

    styles = [("s", ORANGE), ("o", BLUE), ("D", RED)]
    kinds = rivals.groupby("plan", sort=False)
    for (name, plans), (marker, color) in zip(kinds, styles, strict=False):
        ax.plot(plans.cost, plans.on_the_sample, marker, color=color, markersize=5, label=name)

    ax.set(xlabel=COST_LABEL, ylabel="Reliability")
    legend_below(figure)
    return figure
