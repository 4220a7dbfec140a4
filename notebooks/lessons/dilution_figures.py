"""The figures and tables of Ciolofan et al. (2018), for the notebook on dilution.

Every time is in hours from the start of the run. The table `printed` has the paper's numbers, with
a row for each of its runs. A *trace* has a row for each iteration of the simplex, and `best` has
the row of the trace that was the best vertex at each iteration.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lessons.drawing import BLUE, GREY, ORANGE, PALE, PAPER, RED, legend_below, one_panel, panels
from wqlab.dilution import Case, Outcome, Plan, Risk, simulate

HOUR_LABEL = "Hour of the run"
VISIBLE_MG_L = 1e-4  # a pollutograph is drawn only where it is higher

# The name of a move, and the triangle after it, from its best vertex to its worst
Move = tuple[str, list[np.ndarray]]


class CostPair(NamedTuple):
    """The total cost of one schedule, in EUR, as the paper prints it and as we find it."""

    paper: float
    ours: float


def damage(case: Case, printed: pd.DataFrame) -> Figure:
    """Draw Fig. 3: the damage against the peak concentration."""
    peaks_mg_l = np.linspace(0.03, 0.12, 300)
    in_range = printed[printed.peak_mg_l < 0.1].dropna()

    figure, ax = one_panel()
    ax.semilogy(peaks_mg_l, case.damage(peaks_mg_l), label="Eq. 15")
    ax.plot(in_range.peak_mg_l, in_range.damage_eur, label="Printed in Table 1", **PAPER)
    ax.set(xlabel="Peak concentration, mg/L", ylabel="Damage, EUR")
    ax.legend()
    return figure


def simplex_moves(
    opens_h: np.ndarray, closes_h: np.ndarray, costs: np.ndarray, history: list[Move]
) -> Figure:
    """Draw the triangles of a search, over a map of the `costs` [closing hour, opening hour]."""
    triangles = [triangle for _, triangle in history]
    titles = "(a) The first three moves", f"(b) All {len(history) - 1} moves"
    figure, axes = panels(*titles, height=4.3, sharey=True)
    left, right = axes

    for ax, shown in ((left, triangles[:4]), (right, triangles)):
        mesh = ax.pcolormesh(
            opens_h, closes_h, costs, norm=LogNorm(), cmap="YlGnBu", shading="gouraud"
        )
        for k, triangle in enumerate(shown):
            x, y = np.transpose(triangle)
            ax.fill(x, y, facecolor="none", edgecolor="black", linewidth=1.8 if k == 0 else 0.7)
        ax.set(xlabel="Drăcșani opens, hour", xlim=opens_h[[0, -1]], ylim=closes_h[[0, -1]])
        ax.grid(False)

    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
    left.annotate("start", np.mean(triangles[0], axis=0), ha="center", va="center", bbox=box)
    for k in (1, 2, 3):
        move, triangle = history[k]
        vertex = _new_vertex(triangles[k - 1], triangle)
        left.plot(*vertex, "o", color=RED)
        left.annotate(f"{k}: {move}", vertex, (6, -3), textcoords="offset points", bbox=box)

    final_best, _, _ = triangles[-1]
    right.plot(*final_best, "*", color=RED, markersize=13)
    left.set_ylabel("Drăcșani closes, hour")
    figure.colorbar(mesh, ax=axes, label="Total cost, EUR")
    return figure


def _new_vertex(before: list[np.ndarray], after: list[np.ndarray]) -> np.ndarray:
    """Return the first vertex of one triangle that the triangle before it did not have."""
    old_vertices = {tuple(vertex) for vertex in before}
    return next(vertex for vertex in after if tuple(vertex) not in old_vertices)


def total_cost(trace: pd.DataFrame, best: pd.DataFrame, paper: pd.DataFrame) -> Figure:
    """Draw the total cost through a search. `paper` has its start and optimum, by iteration."""
    figure, ax = one_panel()
    tried = trace.cost + trace.penalty
    ax.semilogy(tried, ".", color=PALE, label="Each point tried, with its penalty")
    ax.step(best.index, best.cost + best.penalty, where="post", label="Best vertex")
    ax.plot(paper.total_eur, label="The paper's start and optimum", **PAPER)
    ax.set(xlabel="Iteration", ylabel="Total cost, EUR")
    legend_below(figure, columns=2)
    return figure


def hours_open(case: Case, best: pd.DataFrame, paper: pd.DataFrame) -> Figure:
    """Draw for how long each gate is open, through a search. `paper` is as in `total_cost`."""
    figure, axes = panels(*case.reservoirs.reservoir, height=3.2, sharey=True)

    # The paper's vector has three numbers for each gate. Its times are shares of the horizon.
    by_gate = np.vstack(best.x).reshape(len(best), -1, 3)
    for gate, ax in enumerate(axes):
        opens, closes, _ = by_gate[:, gate].T
        ours_h = (closes - opens) * case.horizon_h
        printed_h = (paper[f"close_{gate + 1}"] - paper[f"open_{gate + 1}"]) * case.horizon_h
        ax.step(best.index, ours_h, where="post", label="Best vertex")
        ax.plot(printed_h, label="The paper's start and optimum", **PAPER)
        ax.set_xlabel("Iteration")

    axes[0].set_ylabel("Time that the gate is open, h")
    legend_below(figure)
    return figure


def cost_parts(best: pd.DataFrame, paper: pd.DataFrame) -> Figure:
    """Draw the costs of water and of damage through a search. `paper` is as in `total_cost`."""
    figure, axes = panels("Water", "Damage", height=3.2, sharey=True)
    for ax, part in zip(axes, ("water", "damage"), strict=True):
        ax.step(best.index, best[f"{part}_cost"], where="post", label="Best vertex")
        ax.plot(paper[f"{part}_eur"], label="The paper's, where printed", **PAPER)
        ax.set(xlabel="Iteration", yscale="log")

    axes[0].set_ylabel("Cost, EUR")
    legend_below(figure)
    return figure


def before_and_after(costs: dict[str, CostPair]) -> Figure:
    """Draw the cost of each named schedule, the paper's beside ours."""
    figure, ax = one_panel()
    _draw_cost_bars(ax, costs)
    legend_below(figure)
    return figure


def starting_points(searches: list[pd.DataFrame], costs: dict[str, CostPair]) -> Figure:
    """Draw Fig. 14: the best vertex of each search from a random start, and the final costs."""
    titles = "(a) The best vertex from each random start", "(b) Where each start ends"
    figure, (left, right) = panels(*titles, width=10.5)

    for best in searches:
        penalised = best.cost + best.penalty
        left.step(best.index, penalised, where="post", color=BLUE, alpha=0.6, linewidth=1)
    label = "The paper's random start ends here"
    left.axhline(costs["Random start"].paper, color="black", linestyle=":", label=label)
    left.set(xlabel="Iteration", ylabel="Total cost with penalty, EUR", yscale="log")

    _draw_cost_bars(right, costs)
    legend_below(figure)
    return figure


def _draw_cost_bars(ax: Axes, costs: dict[str, CostPair]) -> None:
    """Draw a pair of labelled bars for each schedule."""
    x = np.arange(len(costs))
    paper, ours = np.transpose(list(costs.values())) / 1000
    paper_bars = ax.bar(x - 0.2, paper, 0.4, color=GREY, label="On the paper's river")
    our_bars = ax.bar(x + 0.2, ours, 0.4, color=BLUE, label="On our river")
    for bars in (paper_bars, our_bars):
        ax.bar_label(bars, fmt="{:,.0f}", fontsize=8)

    ax.set_xticks(x, list(costs))
    ax.set_ylabel("Total cost, 1,000 EUR")
    ax.grid(axis="x", visible=False)


def gates(outcome: Outcome) -> pd.DataFrame:
    """Tabulate a schedule by reservoir, in hours of the run."""
    rows = [
        (release.reservoir, release.open_h, release.close_h, release.opening)
        for release in outcome.schedule
    ]
    table = pd.DataFrame(rows, columns=["reservoir", "opens_h", "closes_h", "opening"])
    return table.set_index("reservoir").round(2)


def table_1(case: Case, printed: pd.DataFrame, ours: dict[str, Outcome]) -> pd.DataFrame:
    """Set each column of the paper's Table 1 beside ours. `ours` is by the run's printed name."""
    columns = {}
    for run, outcome in ours.items():
        columns[f"{run}: paper"] = _printed_column(case, printed.loc[run])
        columns[f"{run}: ours"] = _our_column(case, outcome)

    labels = []
    for name in case.reservoirs.reservoir:
        labels += [f"{name} opens, h", f"{name} closes, h", f"{name} opening"]
    labels += ["Damage, EUR", "Water, EUR", "Total, EUR", "Peak, mg/L"]
    return pd.DataFrame(columns, pd.Index(labels, name="quantity")).round(3)


def _printed_column(case: Case, run: pd.Series) -> list[float]:
    """Return one of the paper's runs as a column of Table 1, with blanks for a shut gate."""
    column = []
    for opens, closes, opening in run["open_1":"level_2"].to_numpy(float).reshape(-1, 3):
        if opening == 0:
            column += [np.nan, np.nan, np.nan]
        else:
            column += [opens * case.horizon_h, closes * case.horizon_h, opening]
    return [*column, run.damage_eur, run.water_eur, run.total_eur, run.peak_mg_l]


def _our_column(case: Case, outcome: Outcome) -> list[float]:
    """Return one of our outcomes as a column of Table 1, with blanks for a shut gate."""
    schedule = gates(outcome).reindex(case.reservoirs.reservoir)
    costs = np.round([outcome.damage_cost, outcome.water_cost, outcome.total_cost])
    return [*schedule.to_numpy().ravel(), *costs, outcome.peak_mg_l]


def pollutographs(outcome: Outcome) -> Figure:
    """Draw the concentration at each station over time, with the release and without it."""
    figure, ax = one_panel(width=9.5, height=3.6)
    for k, station in enumerate(outcome.concentrations):
        undiluted = outcome.no_action[station]
        diluted = outcome.concentrations[station]
        labels = ("No action", "With the release") if k == 0 else (None, None)
        undiluted_label, diluted_label = labels

        ax.plot(_visible(undiluted), "--", color=GREY, linewidth=1, label=undiluted_label)
        ax.plot(_visible(diluted), color=BLUE, label=diluted_label)
        above_peak = undiluted.idxmax(), undiluted.max() + 0.004
        ax.annotate(station.replace(" the ", "\nthe "), above_peak, ha="center")

    limit_mg_l = outcome.case.limit_mg_l
    ax.axhline(limit_mg_l, color=RED, linestyle=":", label="Half of the greatest damage")
    ax.set(xlabel=HOUR_LABEL, ylabel="Concentration, mg/L", ylim=(0, 0.3))
    ax.legend(loc="upper right", ncols=3)
    return figure


def _visible(mg_l: pd.Series) -> pd.Series:
    """Return a pollutograph without its flat ends."""
    return mg_l[mg_l > VISIBLE_MG_L]


def plumes(no_action: Outcome, with_release: Outcome) -> Figure:
    """Draw the concentration over distance and time, without a release and with one."""
    # The package's plot counts hours from the spill, so its ticks are labelled afresh.
    spill_h = no_action.case.hours(no_action.case.spill_time)
    ticks_h = np.arange(0, 97, 24)
    tick_labels = [f"{spill_h + hour:g}" for hour in ticks_h]

    figure, axes = panels("No action", "The cheapest release", width=10.5, height=4, sharey=True)
    for ax, outcome in zip(axes, (no_action, with_release), strict=True):
        outcome.plot_plume(ax)
        ax.set(xlim=(60, 205), ylim=(0, 102), ylabel=HOUR_LABEL)
        ax.set_yticks(ticks_h, tick_labels)
    return figure


def stepped(plans: dict[str, Plan], yardstick_m3_s: pd.Series) -> Figure:
    """Draw the releases of two plans beside the yardstick, and the plumes that they leave."""
    titles = "(a) The release", "(b) The plume at the first station"
    figure, (left, right) = panels(*titles, sharex=True)

    for (name, plan), color in zip(plans.items(), (BLUE, ORANGE), strict=True):
        edges_h = [plan.schedule[0].open_h] + [release.close_h for release in plan.schedule]
        left.stairs(plan.table.flow_m3_s, edges_h, label=name, linewidth=1.5, color=color)
        right.plot(plan.outcome.concentrations.iloc[:, 0], color=color)
    left.plot(yardstick_m3_s, "k:", label="The yardstick, at the station")

    around_last_plan = edges_h[0] - 2, edges_h[-1] + 7
    left.set(xlabel=HOUR_LABEL, ylabel="Flow, m³/s", xlim=around_last_plan)
    right.set(xlabel=HOUR_LABEL, ylabel="Concentration, mg/L")
    legend_below(figure)
    return figure


def risks(risk_by_schedule: dict[str, Risk]) -> Figure:
    """Draw how each schedule fares over the uncertain rivers."""
    figure, ax = one_panel()
    for name, risk in risk_by_schedule.items():
        risk.plot(ax, label=name)
    return figure


def risk_table(outcomes: dict[str, Outcome], risk_by_schedule: dict[str, Risk]) -> pd.DataFrame:
    """Tabulate each schedule on the river as given, and over the uncertain rivers."""
    rows = {}
    for name, risk in risk_by_schedule.items():
        cost = risk.expected_cost
        exceeding = risk.exceeding
        rows[name] = {
            "water, m³": round(outcomes[name].volume_m3, -3),
            "cost as given, EUR": round(outcomes[name].total_cost, -3),
            "expected cost, EUR": round(cost.mean, -3),
            "± EUR": round(cost.high - cost.mean, -3),
            "over the limit, %": round(100 * exceeding.mean, 1),
            "its interval, %": f"{100 * exceeding.low:.1f} to {100 * exceeding.high:.1f}",
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("schedule")


def worth_of_readings(plans: dict[str, Plan], truth: Case) -> pd.DataFrame:
    """Tabulate each plan's water and risk, and its peak on the river that gave the readings."""
    rows = {}
    for name, plan in plans.items():
        open_h = sum(release.close_h - release.open_h for release in plan.schedule)
        true_outcome = simulate(truth, plan.schedule)
        rows[name] = {
            "hours open": round(open_h, 1),
            "water, m³": round(plan.outcome.volume_m3, -3),
            "chance of going over, %": round(100 * plan.risk.exceeding.mean, 1),
            "peak on the rougher river, mg/L": round(true_outcome.peak_mg_l, 3),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")
