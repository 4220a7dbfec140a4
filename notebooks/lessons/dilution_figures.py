"""The figures and Table 1 of Ciolofan et al. (2018). Every time is in hours from the start of the run."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lessons.drawing import BLUE, GREY, ORANGE, PALE, PAPER, RED, legend_below, panels
from wqlab.dilution import Case, Outcome, Plan, simulate

HOUR = "Hour of the run"


def damage(case: Case, printed: pd.DataFrame) -> Figure:
    figure, (ax,) = panels("", width=6.4)
    c, known = np.linspace(0.03, 0.12, 300), printed[printed.peak_mg_l < 0.1].dropna()
    ax.semilogy(c, case.damage(c), label="Eq. 15")
    ax.plot(known.peak_mg_l, known.damage_eur, label="Printed in Table 1", **PAPER)
    ax.set(xlabel="Peak concentration, mg/L", ylabel="Damage, EUR")
    ax.legend()
    return figure


def simplex_moves(
    opens: np.ndarray, closes: np.ndarray, costs: np.ndarray, history: list
) -> Figure:
    """`history` has the name of each move, and the triangle after it."""
    figure, axes = panels(
        "(a) The first three moves", f"(b) All {len(history) - 1} moves", height=4.3, sharey=True
    )
    for ax, shown in zip(axes, (history[:4], history), strict=True):
        mesh = ax.pcolormesh(opens, closes, costs, norm=LogNorm(), cmap="YlGnBu", shading="gouraud")
        for k, (_, triangle) in enumerate(shown):
            ax.fill(
                *np.transpose(triangle),
                facecolor="none",
                edgecolor="black",
                linewidth=1.8 if k == 0 else 0.7,
            )
        ax.set(xlabel="Drăcșani opens, hour", xlim=opens[[0, -1]], ylim=closes[[0, -1]])
        ax.grid(False)
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
    axes[0].annotate("start", np.mean(history[0][1], axis=0), ha="center", va="center", bbox=box)
    for k in range(1, 4):
        (_, before), (move, after) = history[k - 1 : k + 1]
        new = next(
            vertex for vertex in after if not any(np.array_equal(vertex, old) for old in before)
        )
        axes[0].plot(*new, "o", color=RED)
        axes[0].annotate(f"{k}: {move}", new, (6, -3), textcoords="offset points", bbox=box)
    axes[1].plot(*history[-1][1][0], "*", color=RED, markersize=13)
    axes[0].set_ylabel("Drăcșani closes, hour")
    figure.colorbar(mesh, ax=axes, label="Total cost, EUR")
    return figure


def total_cost(trace: pd.DataFrame, best: pd.DataFrame, paper: pd.DataFrame) -> Figure:
    """`paper` has the paper's start and optimum, by iteration."""
    figure, (ax,) = panels("", width=6.4)
    ax.semilogy(
        trace.cost + trace.penalty, ".", color=PALE, label="Each point tried, with its penalty"
    )
    ax.step(best.index, best.cost + best.penalty, where="post", label="Best vertex")
    ax.plot(paper.total_eur, label="The paper's start and optimum", **PAPER)
    ax.set(xlabel="Iteration", ylabel="Total cost, EUR")
    legend_below(figure, 2)
    return figure


def hours_open(case: Case, best: pd.DataFrame, paper: pd.DataFrame) -> Figure:
    figure, axes = panels(*case.reservoirs.reservoir, height=3.2, sharey=True)
    x = np.vstack(best.x)
    for k, ax in enumerate(axes):
        ax.step(
            best.index,
            (x[:, 3 * k + 1] - x[:, 3 * k]) * case.horizon_h,
            where="post",
            label="Best vertex",
        )
        printed = (paper[f"close_{k + 1}"] - paper[f"open_{k + 1}"]) * case.horizon_h
        ax.plot(printed, label="The paper's start and optimum", **PAPER)
        ax.set_xlabel("Iteration")
    axes[0].set_ylabel("Time that the gate is open, h")
    legend_below(figure)
    return figure


def cost_parts(best: pd.DataFrame, paper: pd.DataFrame) -> Figure:
    figure, axes = panels("Water", "Damage", height=3.2, sharey=True)
    for ax, part in zip(axes, ("water", "damage"), strict=True):
        ax.step(best.index, best[f"{part}_cost"], where="post", label="Best vertex")
        ax.plot(paper[f"{part}_eur"], label="The paper's, where printed", **PAPER)
        ax.set(xlabel="Iteration", yscale="log")
    axes[0].set_ylabel("Cost, EUR")
    legend_below(figure)
    return figure


def _bars(ax: Axes, costs: dict[str, tuple[float, float]]) -> None:
    places, (paper, ours) = np.arange(len(costs)), np.transpose(list(costs.values())) / 1000
    for shift, values, color, label in (
        (-0.2, paper, GREY, "On the paper's river"),
        (0.2, ours, BLUE, "On our river"),
    ):
        ax.bar_label(
            ax.bar(places + shift, values, 0.4, color=color, label=label), fmt="{:,.0f}", fontsize=8
        )
    ax.set_xticks(places, list(costs))
    ax.set_ylabel("Total cost, 1,000 EUR")
    ax.grid(axis="x", visible=False)


def before_and_after(costs: dict[str, tuple[float, float]]) -> Figure:
    """Each case's cost in the paper, and ours."""
    figure, (ax,) = panels("", width=6.4)
    _bars(ax, costs)
    legend_below(figure)
    return figure


def starting_points(bests: list[pd.DataFrame], costs: dict[str, tuple[float, float]]) -> Figure:
    figure, (left, right) = panels(
        "(a) The best vertex from each random start", "(b) Where each start ends", width=10.5
    )
    for best in bests:
        left.step(
            best.index, best.cost + best.penalty, where="post", color=BLUE, alpha=0.6, linewidth=1
        )
    left.axhline(
        costs["Random start"][0],
        color="black",
        linestyle=":",
        label="The paper's random start ends here",
    )
    left.set(xlabel="Iteration", ylabel="Total cost with penalty, EUR", yscale="log")
    _bars(right, costs)
    legend_below(figure)
    return figure


def gates(outcome: Outcome) -> pd.DataFrame:
    """A schedule in hours of the run."""
    rows = [(r.reservoir, r.open_h, r.close_h, r.opening) for r in outcome.schedule]
    return (
        pd.DataFrame(rows, columns=["reservoir", "opens_h", "closes_h", "opening"])
        .set_index("reservoir")
        .round(2)
    )


def table_1(case: Case, printed: pd.DataFrame, ours: dict[str, Outcome]) -> pd.DataFrame:
    """Each of the paper's columns, and ours beside it. `ours` is by the paper's name for the run."""
    names, columns = case.reservoirs.reservoir, {}
    for run, outcome in ours.items():
        row, own = printed.loc[run], gates(outcome).reindex(names).to_numpy()
        theirs = row["open_1":"level_2"].to_numpy(float).reshape(2, 3) * (
            case.horizon_h,
            case.horizon_h,
            1,
        )
        theirs[theirs[:, 2] == 0] = np.nan
        columns[f"{run}: paper"] = [
            *theirs.ravel(),
            row.damage_eur,
            row.water_eur,
            row.total_eur,
            row.peak_mg_l,
        ]
        costs = np.round([outcome.damage_cost, outcome.water_cost, outcome.total_cost])
        columns[f"{run}: ours"] = [*own.ravel(), *costs, outcome.peak_mg_l]
    labels = [f"{name} {what}" for name in names for what in ("opens, h", "closes, h", "opening")]
    index = pd.Index(
        [*labels, "Damage, EUR", "Water, EUR", "Total, EUR", "Peak, mg/L"], name="quantity"
    )
    return pd.DataFrame(columns, index).round(3)


def pollutographs(outcome: Outcome) -> Figure:
    figure, (ax,) = panels("", height=3.6)
    for k, station in enumerate(outcome.concentrations):
        idle = outcome.no_action[station]
        ax.plot(idle[idle > 1e-4], "--", color=GREY, linewidth=1, label=None if k else "No action")
        ax.plot(
            outcome.concentrations[station].loc[lambda c: c > 1e-4],
            color=BLUE,
            label=None if k else "With the release",
        )
        ax.annotate(
            station.replace(" the ", "\nthe "), (idle.idxmax(), idle.max() + 0.004), ha="center"
        )
    ax.axhline(
        outcome.case.limit_mg_l, color=RED, linestyle=":", label="Half of the greatest damage"
    )
    ax.set(xlabel=HOUR, ylabel="Concentration, mg/L", ylim=(0, 0.3))
    ax.legend(loc="upper right", ncols=3)
    return figure


def plumes(idle: Outcome, acted: Outcome) -> Figure:
    figure, axes = panels("No action", "The cheapest release", width=10.5, height=4, sharey=True)
    spill_h = idle.case.hours(idle.case.spill_time)
    for ax, outcome in zip(axes, (idle, acted), strict=True):
        outcome.plot_plume(ax).set(xlim=(60, 205), ylim=(0, 102), ylabel=HOUR)
        ax.set_yticks(np.arange(0, 97, 24), [f"{spill_h + hour:g}" for hour in range(0, 97, 24)])
    return figure


def stepped(plans: dict[str, Plan], yardstick: pd.Series) -> Figure:
    figure, (left, right) = panels(
        "(a) The release", "(b) The plume at the first station", sharex=True
    )
    for (name, plan), color in zip(plans.items(), (BLUE, ORANGE), strict=True):
        edges = [plan.schedule[0].open_h, *(release.close_h for release in plan.schedule)]
        left.stairs(plan.table.flow_m3_s, edges, label=name, linewidth=1.5, color=color)
        right.plot(plan.outcome.concentrations.iloc[:, 0], color=color)
    left.plot(yardstick, "k:", label="The yardstick, at the station")
    left.set(xlabel=HOUR, ylabel="Flow, m³/s", xlim=(edges[0] - 2, edges[-1] + 7))
    right.set(xlabel=HOUR, ylabel="Concentration, mg/L")
    legend_below(figure)
    return figure


def risks(by_schedule: dict) -> Figure:
    figure, (ax,) = panels("", width=6.4)
    for name, risk in by_schedule.items():
        risk.plot(ax, label=name)
    return figure


def risk_table(outcomes: dict[str, Outcome], by_schedule: dict) -> pd.DataFrame:
    rows = {
        name: {
            "water, m³": round(outcomes[name].volume_m3, -3),
            "cost as given, EUR": round(outcomes[name].total_cost, -3),
            "expected cost, EUR": round(risk.expected_cost.mean, -3),
            "± EUR": round(risk.expected_cost.high - risk.expected_cost.mean, -3),
            "over the limit, %": round(100 * risk.exceeding.mean, 1),
            "its interval, %": f"{100 * risk.exceeding.low:.1f} to {100 * risk.exceeding.high:.1f}",
        }
        for name, risk in by_schedule.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("schedule")


def worth_of_readings(plans: dict[str, Plan], truth: Case) -> pd.DataFrame:
    rows = {
        name: {
            "hours open": round(sum(r.close_h - r.open_h for r in plan.schedule), 1),
            "water, m³": round(plan.outcome.volume_m3, -3),
            "chance of going over, %": round(100 * plan.risk.exceeding.mean, 1),
            "peak on the rougher river, mg/L": round(simulate(truth, plan.schedule).peak_mg_l, 3),
        }
        for name, plan in plans.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")
