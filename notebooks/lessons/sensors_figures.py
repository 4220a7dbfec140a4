"""The figures of Shastri and Diwekar (2006), for the notebook on sensor placement."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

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
from lessons.flow_charts import Step, loop_chart
from wqlab.sensors import Flows, Network, NodePlan, Score


def net2(flows: Flows) -> Figure:
    """Draw Fig. 1: the network, and the pipes whose flow changes with demand."""
    figure, ax = one_panel(width=6, height=10)
    flows.plot(ax)
    return figure


def reach(basic: pd.DataFrame, other: pd.DataFrame, printed: pd.DataFrame) -> Figure:
    """Draw Fig. 2: whom each attack reaches, in the basic pattern, in another, and as printed.

    Each table is [node, attacked node], and is true where the attack reaches the node.
    """
    titles = "(a) The basic pattern, and the next likeliest", "(b) The basic pattern, and Fig. 2"
    figure, (left, right) = panels(*titles, width=10.5, height=6)
    _compare_reach(left, basic, other, ["In both", "Only in the basic", "Only in the other"])
    _compare_reach(right, basic, printed, ["In both", "Only ours", "Only the paper's"], "black")
    return figure


def _compare_reach(
    ax: Axes, first: pd.DataFrame, second: pd.DataFrame, labels: list[str], colour: str = GREEN
) -> None:
    """Colour the cells that are true in both tables, in the first alone, or in the second alone."""
    colours = [SKY, ORANGE, colour]
    cells = np.select([first & second, first, second], [1, 2, 3])
    ax.imshow(cells, cmap=ListedColormap(["white", *colours]), vmin=0, vmax=3)

    ax.set_xticks(range(len(first)), first.columns, fontsize=6)
    ax.set_yticks(range(len(first)), first.index, fontsize=6)
    ax.set(xlabel="Attacked node", ylabel="Contaminated node")
    ax.grid(False)

    patches = [Patch(color=fill) for fill in colours]
    ax.legend(patches, labels, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3)


def bonus_chart() -> Figure:
    """Draw the counterpart of Fig. 5: optimisation under uncertainty, without and with BONUS."""
    choose = Step("The optimiser proposes a decision")
    sample = Step("Draw a sample of the uncertain inputs")
    test = Step("Is the decision optimal?")
    stop = Step("Stop")
    run_each_time = [
        Step("Run the model at every point of it", runs_model=True),
        Step("Take the mean of the outputs"),
    ]
    run_once = Step("Run the model at every point\nof a uniform base sample", runs_model=True)
    reweight = [
        Step("Weight the base sample to resemble it"),
        Step("Take the weighted mean\nof the stored outputs"),
    ]

    titles = "(a) The model runs inside the loop", "(b) BONUS: the model runs before the loop"
    figure, (left, right) = panels(*titles, height=5.4)
    loop_chart(left, [Step("Start"), choose, sample, *run_each_time, test, stop])
    loop_chart(right, [run_once, choose, sample, *reweight, test, stop])
    return figure


def l_shaped_bonus_chart() -> Figure:
    """Draw the counterpart of Fig. 7: the L-shaped method, with BONUS in its second stage."""
    steps = [
        Step("1. Solve a uniform Hammersley sample in EPANET.\nBegin with no sensors", True),
        Step("2. Draw a new normal sample, and reweight\nthe uniform one (Eqs. 20 to 22, and 24)"),
        Step("3. Back-estimate how often each\nflow pattern occurs (Eq. 18)"),
        Step("4. Second stage: the recourse cost of the sensors\ngives an upper bound and a cut"),
        Step("5. First stage: the master problem gives\nnew sensors and a lower bound"),
        Step("6. Have the bounds met, or were\nthese sensors tried before?"),
        Step("7. Return the cheapest placement tried"),
    ]
    figure, ax = one_panel(width=6, height=6)
    loop_chart(ax, steps)
    return figure


def points(samples: dict[str, np.ndarray]) -> Figure:
    """Draw each sample of points in the unit square, by title, on a grid of 8 by 8."""
    ticks = np.linspace(0, 1, 9)
    tick_labels = ["0", "", "", "", "", "", "", "", "1"]

    figure, axes = panels(*samples, width=7.4, sharey=True)
    for ax, sample in zip(axes, samples.values(), strict=True):
        ax.plot(sample[:, 0], sample[:, 1], "o", markersize=4)
        ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="First coordinate")
        ax.set_xticks(ticks, tick_labels)
        ax.set_yticks(ticks, tick_labels)
        ax.grid(color=PALE)
    axes[0].set_ylabel("Second coordinate")
    return figure


def cut(network: Network, slopes: pd.Series, pairs: pd.DataFrame) -> Figure:
    """Draw a cut's steepest slopes on the network, and its value against the true harm.

    `slopes` is by pipe. `pairs` has a row for each pair of sensors, with its `harm` and its `cut`.
    """
    titles = "(a) The cut's slopes: the most that a sensor could save", "(b) Every pair of sensors"
    figure, (left, right) = panels(*titles, height=4.4)

    steepest = {pipe: f"{slope:,.0f}" for pipe, slope in slopes.nlargest(7).items()}
    network.plot(left, links=steepest)

    worst = pairs.harm.max()
    right.plot(pairs.harm, pairs.cut, ".")
    right.axline((worst, worst), slope=1, color=GREY, linewidth=1, label="Where the cut is exact")
    right.set(xlabel="People reached", ylabel="What the cut promises")
    right.legend()
    return figure


def formulations(risks: pd.DataFrame) -> Figure:
    """Draw Fig. 4. `risks` has a row for each number of sensors, and three columns to compare."""
    figure, ax = one_panel()
    risks.plot(ax=ax, style=["o--", "s-", "^-"])
    ax.set(xlabel="Sensors allowed", ylabel="Population at risk, %")
    return figure


def placements(network: Network, ours: pd.Series, paper: pd.Series | None) -> Figure:
    """Draw our sensors, and any of the paper's, on a map for each number of sensors and method.

    Both series hold tuples of pipes, and are indexed by that number and that method.
    """
    titles = [f"Method {method}, up to {allowed}" for allowed, method in ours.index]
    figure, axes = panels(*titles, rows=3, height=9.6)

    for ax, row in zip(axes, ours.index, strict=True):
        network.plot(ax, links=dict.fromkeys(ours[row], ""))
        if paper is None:
            continue

        # The map's labels show where the nodes are, and a pipe is named after its two nodes.
        node_positions = {text.get_text(): text.get_position() for text in ax.texts}
        middles = []
        for pipe in paper[row]:
            start, end = pipe.split("-")
            middles.append(np.mean([node_positions[start], node_positions[end]], axis=0))
        ax.plot(*np.transpose(middles), label="The paper's sensor", **PAPER_MARKER)
    legend_below(figure)
    return figure


def sweep(plans: pd.DataFrame, bought: pd.DataFrame) -> Figure:
    """Draw the cost against the sensors allowed, and the sensors bought against a person's cost.

    `plans` has a row for each price, method and number allowed. `bought` has a row for each cost
    of a person, and a column for each price.
    """
    titles = "(a) Method C", "(b) What A and B cost beyond C", "(c) Method C, with no limit"
    figure, (left, middle, right) = panels(*titles, width=11)
    costs = plans.pivot_table(
        index="allowed", columns=["price", "method"], values="actual_cost_1e7"
    )

    extra_percent = {}
    for price, style in (("low", "-"), ("high", ":")):
        optimal = costs[price]["C"]
        left.plot(optimal, style, color="black", label=f"{price.capitalize()}-cost sensors")
        right.semilogx(bought[price], style, color="black", drawstyle="steps-post")
        for method in ("A", "B"):
            ratio = costs[price][method] / optimal
            extra_percent[f"Method {method}, {price} cost"] = 100 * (ratio - 1)

    up_to_six = pd.DataFrame(extra_percent).iloc[:6]
    up_to_six.plot.bar(ax=middle, rot=0, width=0.8, color=[BLUE, ORANGE, SKY, RED])

    left.set(xlabel="Sensors allowed", ylabel="Actual cost, $10⁷")
    middle.set(xlabel="Sensors allowed", ylabel="Extra actual cost, %")
    right.set(xlabel="Cost for each person, $", ylabel="Sensors bought")
    for axis in (left.xaxis, right.yaxis):
        axis.get_major_locator().set_params(integer=True)
    legend_below(figure, columns=6)
    return figure


def reweighting(base: pd.DataFrame, target: pd.DataFrame, weights: np.ndarray) -> Figure:
    """Draw Fig. 6: two samples of the demands by node, and the base one with its weights."""
    titles = (
        "(a) Uniform base, solved in EPANET",
        "(b) Normal target, never solved",
        "(c) The base, reweighted",
    )
    figure, axes = panels(*titles, width=10.5, height=3.5, sharex=True, sharey=True)

    first, second = base.columns[:2]
    samples = base, target, base
    dot_areas = 1, 1, len(weights) * weights  # each has a mean of 1
    for ax, demands, area in zip(axes, samples, dot_areas, strict=True):
        ax.scatter(demands[first], demands[second], s=18 * area, alpha=0.6, linewidths=0)
        ax.set_xlabel(f"Demand at node {first}, share of its mean")
    axes[0].set_ylabel(f"Demand at node {second}, share of its mean")
    return figure


def patterns(shares: pd.DataFrame) -> Figure:
    """Draw three estimates, the columns of `shares`, of how often each flow pattern occurs."""
    figure, ax = one_panel(width=7.4)
    (100 * shares).plot.bar(ax=ax, rot=0, width=0.8, color=[PALE, BLUE, "black"])
    ax.set(xlabel="Flow pattern", ylabel="Frequency, %")
    ax.grid(axis="x", visible=False)
    legend_below(figure)
    return figure


def errors(
    by_estimator: pd.DataFrame, xlabel: str, printed: dict[int, float], printed_label: str
) -> Figure:
    """Draw the errors of five estimators, one in each column, and the paper's `printed` ones."""
    figure, ax = one_panel(width=6.8, height=4.2)
    styles = ["v:", "o-", "s-", "^-", "d--"]
    by_estimator.plot(ax=ax, style=styles, color=[GREY, BLUE, ORANGE, GREEN, RED], markersize=4)
    if printed:
        ax.plot(
            list(printed),
            list(printed.values()),
            label=printed_label,
            clip_on=False,
            **PAPER_MARKER,
        )
    ax.set(xlabel=xlabel, ylabel="Error in flow frequency, per 100", ylim=(0, None))
    legend_below(figure, columns=3)
    return figure


def race(trace: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """Draw the bounds of one L-shaped run, and the work and the accuracy of three methods.

    `runs` has a row for each method and number of samples.
    """
    titles = "(a) The bounds meet", "(b) Work in EPANET", "(c) Work in reweighting", "(d) Accuracy"
    figure, (bounds, work, kernels, accuracy) = panels(*titles, rows=2, height=6.6)

    bounds.plot(trace.upper / 1e7, "k.-", label="Upper bound")
    bounds.plot(trace.lower / 1e7, "k.:", label="Lower bound")
    bounds.set(xlabel="Iteration", ylabel="Cost, $10⁷")
    bounds.xaxis.get_major_locator().set_params(integer=True)

    # The last two lines coincide in (b), so the last has larger markers.
    styles = [("o-", 5), ("s-", 5), ("x--", 8)]
    by_method = runs.groupby("method", sort=False)
    for (method, group), (style, size) in zip(by_method, styles, strict=True):
        work.semilogy(group.samples, group.epanet_solves, style, label=method, markersize=size)
        kernels.plot(group.samples, group.kernel_evaluations / 1e6, style, markersize=size)
        accuracy.plot(group.samples, group.risk_error_points, style)
    work.set(xlabel="Samples", ylabel="EPANET solves")
    kernels.set(xlabel="Samples", ylabel="Kernels evaluated, millions")
    accuracy.set(xlabel="Samples", ylabel="Error in the estimated risk, points")

    legend_below(figure, columns=5)
    return figure


def timed_events(best: NodePlan, scores: dict[str, Score]) -> Figure:
    """Draw the best design on the network, and the harm under each of several designs."""
    figure, (left, right) = panels("", "", width=10.5, height=4.6)
    best.plot(left)
    left.set_title("(a) The design with least water drunk")

    for name, score in scores.items():
        score.plot(right, label=name)
    right.set_title("(b) The harm under each design")
    return figure
