"""The figures and tables of Ciolofan et al. (2018), for the notebook on dilution.

Every time is in hours from the start of the run. The table `paper` has the paper's numbers, with a
row for each of its runs. They are NaN where they do not apply, and are then left out. A *trace* has
a row for each iteration of the simplex. A table `best` has the row of the trace that was the best
vertex at each iteration, and `bests` has such a table for each reading of Eq. 25.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lessons.comparison import side_by_side
from lessons.drawing import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    PAPER_MARKER,
    RED,
    legend_below,
    one_panel,
    panels,
)
from wqlab.dilution import Case, Outcome, Plan, Risk, simulate

HOUR_LABEL = "Hour of the run"
VISIBLE_SHARE = 4e-4  # of the highest peak: a pollutograph is drawn only where it is higher
READING_COLORS = {"repaired point": BLUE, "previous value": ORANGE}
ZOOM_H = 0.8  # the map of the cost is fine within this time of the best vertex

# The legend's entry and the colour for each column of a table of costs
BARS = {
    "printed": ("Printed in the paper", GREY),
    "replayed": ("The paper's schedule on our river", PALE),
    **{name: (f"Our search, {name}", color) for name, color in READING_COLORS.items()},
}

# Table 1 marks a time that is out by more than these hours, and another value by this share.
TIME_TOLERANCE_H = 3
RELATIVE_TOLERANCE = 0.15

# The name of a move, and the triangle after it, from its best vertex to its worst
Move = tuple[str, list[np.ndarray]]


def damage(case: Case, paper: pd.DataFrame) -> Figure:
    """Draw Fig. 3: the damage against the peak concentration, on two scales."""
    titles = "(a) The sigmoid", "(b) Its foot, on a logarithmic axis"
    figure, (left, right) = panels(*titles)
    full_mg_l = case.max_damage_mg_l
    printed = paper.set_index("peak_mg_l").damage_eur.dropna()

    peaks_mg_l = np.linspace(0, 1.8 * full_mg_l, 500)
    left.plot(peaks_mg_l, case.damage(peaks_mg_l) / 1000, label="Eq. 15")
    left.axvline(full_mg_l, color=GREY, linestyle=":", label=f"$c_M$ = {full_mg_l:g} mg/L")
    _mark_printed(left, printed / 1000, "Printed in Table 1")
    left.set(xlabel="Peak concentration, mg/L", ylabel="Pollution cost, 1,000 EUR")

    foot_mg_l = np.linspace(0.25 * full_mg_l, 0.6 * full_mg_l, 200)
    right.semilogy(foot_mg_l, case.damage(foot_mg_l))
    _mark_printed(right, printed[printed.index < foot_mg_l[-1]], "Printed in Table 1")
    right.set(xlabel="Peak concentration, mg/L", ylabel="Pollution cost, EUR")
    legend_below(figure)
    return figure


def _mark_printed(ax: Axes, values: pd.Series, label: str) -> None:
    """Draw the paper's values as crosses, if it has any that apply."""
    if values.notna().any():
        ax.plot(values, label=label, **PAPER_MARKER)


def map_hours(history: list[Move]) -> list[np.ndarray]:
    """Return the opening and closing hours of a grid that covers every triangle of a search.

    The cliffs are minutes wide, so the grid is finer around the last best vertex.
    """
    vertices = np.vstack([triangle for _, triangle in history])
    _, (final_best, _, _) = history[-1]

    axes_h = []
    for hours, best_h in zip(vertices.T, final_best, strict=True):
        coarse_h = np.linspace(hours.min() - 2, hours.max() + 2, 11)
        fine_h = best_h + np.linspace(-ZOOM_H, ZOOM_H, 9)
        axes_h.append(np.union1d(coarse_h[abs(coarse_h - best_h) > ZOOM_H], fine_h))
    return axes_h


def simplex_moves(
    opens_h: np.ndarray, closes_h: np.ndarray, costs: np.ndarray, history: list[Move]
) -> Figure:
    """Draw the triangles of a search, over a map of the `costs` [closing hour, opening hour]."""
    triangles = [triangle for _, triangle in history]
    final_best, _, _ = triangles[-1]
    titles = "(a) The first three moves", f"(b) All {len(history) - 1} moves", "(c) Close up"
    figure, axes = panels(*titles, width=11, height=4.2)
    left, middle, right = axes

    scale = LogNorm(max(costs.min(), 1e-3 * costs.max()), costs.max())
    for ax, shown in ((left, triangles[:4]), (middle, triangles), (right, triangles)):
        mesh = ax.pcolormesh(opens_h, closes_h, costs, norm=scale, cmap="YlGnBu", shading="gouraud")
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

    middle.plot(*final_best, "*", color=RED, markersize=8)
    right.plot(*final_best, "*", color=RED, markersize=13)
    xlim, ylim = np.add.outer(final_best, [-ZOOM_H, ZOOM_H])
    right.set(xlim=xlim, ylim=ylim)
    left.set_ylabel("Drăcșani closes, hour")
    figure.colorbar(mesh, ax=axes, label="Total cost, EUR")
    return figure


def _new_vertex(before: list[np.ndarray], after: list[np.ndarray]) -> np.ndarray:
    """Return the first vertex of one triangle that the triangle before it did not have."""
    old_vertices = {tuple(vertex) for vertex in before}
    return next(vertex for vertex in after if tuple(vertex) not in old_vertices)


def total_cost(
    traces: dict[str, pd.DataFrame], bests: dict[str, pd.DataFrame], paper: pd.DataFrame
) -> Figure:
    """Draw the total cost through a search. `paper` has its start and optimum, by iteration."""
    titles = [f"Eq. 25 with the {reading}" for reading in traces]
    figure, axes = panels(*titles, sharex=True, sharey=True)
    for ax, (reading, trace) in zip(axes, traces.items(), strict=True):
        tried = trace.cost + trace.penalty
        ax.semilogy(tried, ".", color=PALE, label="Each point tried, with its penalty")
        _follow(ax, bests[reading].cost + bests[reading].penalty, reading)
        _mark_printed(ax, paper.total_eur, "The paper's start and optimum")
        ax.set_xlabel("Iteration")

    axes[0].set_ylabel("Total cost, EUR")
    legend_below(figure, columns=2)
    return figure


def _follow(ax: Axes, values: pd.Series, reading: str) -> None:
    """Draw a quantity of the best vertex, by iteration."""
    label = f"Best vertex, {reading}"
    ax.step(values.index, values, where="post", color=READING_COLORS[reading], label=label)


def hours_open(case: Case, bests: dict[str, pd.DataFrame], paper: pd.DataFrame) -> Figure:
    """Draw for how long each gate is open, through a search. `paper` is as in `total_cost`."""
    figure, axes = panels(*case.reservoirs.reservoir, height=3.2, sharey=True)
    for gate, ax in enumerate(axes):
        for reading, best in bests.items():
            # The paper's vector has three numbers for each gate. Its times are shares of the run.
            opens, closes, _ = np.vstack(best.x).reshape(len(best), -1, 3)[:, gate].T
            _follow(ax, pd.Series((closes - opens) * case.horizon_h, best.index), reading)

        printed_h = (paper[f"close_{gate + 1}"] - paper[f"open_{gate + 1}"]) * case.horizon_h
        _mark_printed(ax, printed_h, "The paper's start and optimum")
        ax.set_xlabel("Iteration")

    axes[0].set_ylabel("Operation time, h")
    legend_below(figure)
    return figure


def cost_parts(bests: dict[str, pd.DataFrame], paper: pd.DataFrame) -> Figure:
    """Draw the costs of water and of damage through a search. `paper` is as in `total_cost`."""
    titles = "Dilution cost $C_1$: the water", "Pollution cost $C_2$: the damage"
    figure, axes = panels(*titles, height=3.2, sharey=True)
    for ax, part in zip(axes, ("water", "damage"), strict=True):
        for reading, best in bests.items():
            _follow(ax, best[f"{part}_cost"], reading)
        _mark_printed(ax, paper[f"{part}_eur"], "The paper's, where printed")
        ax.set(xlabel="Iteration", yscale="log")

    axes[0].set_ylabel("Cost, EUR")
    legend_below(figure)
    return figure


def before_and_after(costs: pd.DataFrame) -> Figure:
    """Draw a table of total costs, which has a row for each run and the columns of `BARS`."""
    figure, ax = one_panel(width=7.5)
    _draw_cost_bars(ax, costs)
    legend_below(figure, columns=2)
    return figure


def perturbed_steps(trials: pd.DataFrame, costs: pd.DataFrame) -> Figure:
    """Draw where each search ends, against the factor on its steps."""
    experiments = trials.index.unique("experiment")
    figure, axes = panels(*experiments, height=3.4, sharey=True)
    for ax, name in zip(axes, experiments, strict=True):
        for reading, color in READING_COLORS.items():
            final_costs = trials.cost[name][reading]
            ax.plot(final_costs / 1000, "o", color=color, label=f"Our search, {reading}")
        if pd.notna(costs.printed[name]):
            label = "The paper's optimum, as printed"
            ax.axhline(costs.printed[name] / 1000, color="black", linestyle=":", label=label)
        ax.set_xlabel("Factor on the steps $h$")

    top = 1.1 * max(trials.cost.max(), costs.printed[experiments].fillna(0).max()) / 1000
    axes[0].set(ylabel="Cost at the end, 1,000 EUR", ylim=(0, top))
    legend_below(figure)
    return figure


def starting_points(searches: dict[str, list[pd.DataFrame]], costs: pd.DataFrame) -> Figure:
    """Draw Fig. 14: the best vertex from each random start, by reading, and the final costs."""
    titles = "(a) The best vertex from each random start", "(b) Where each start ends"
    figure, (left, right) = panels(*titles, width=11.5, height=4, width_ratios=[2, 3])

    for reading, bests in searches.items():
        line = {"color": READING_COLORS[reading], "alpha": 0.6, "linewidth": 1}
        for best in bests:
            left.step(best.index, best.cost + best.penalty, where="post", **line)
    left.set(xlabel="Iteration", ylabel="Total cost with penalty, EUR", yscale="log")

    _draw_cost_bars(right, costs)
    legend_below(figure)
    return figure


def _draw_cost_bars(ax: Axes, costs: pd.DataFrame) -> None:
    """Draw a group of labelled bars for each run, without those that it lacks."""
    width = 0.22
    for position, (_, row) in enumerate(costs.iterrows()):
        thousands = row.dropna() / 1000
        offsets = width * (np.arange(len(thousands)) - (len(thousands) - 1) / 2)
        for offset, (column, value) in zip(offsets, thousands.items(), strict=True):
            label, color = BARS[column]
            bar = ax.bar(position + offset, value, width, color=color, label=label)
            ax.bar_label(bar, fmt="{:,.0f}" if value >= 10 else "{:.1f}", fontsize=8)

    ax.set_xticks(range(len(costs)), costs.index)
    ax.set_ylabel("Total cost, 1,000 EUR")
    ax.grid(axis="x", visible=False)


def gates(outcome: Outcome) -> pd.DataFrame:
    """Tabulate a schedule by reservoir, in hours of the run. A shut gate has no times."""
    rows = [
        (release.reservoir, release.open_h, release.close_h, release.opening)
        for release in outcome.schedule
    ]
    table = pd.DataFrame(rows, columns=["reservoir", "opens_h", "closes_h", "opening"])
    table = table.set_index("reservoir").reindex(outcome.case.reservoirs.reservoir)
    return table.astype(float).fillna({"opening": 0}).round(2)


def table_1(
    case: Case, paper: pd.DataFrame, ours: dict[tuple[str, str], pd.Series]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return Table 1 in numbers, to save, and as text with its differences marked, to show.

    `ours` has the paper's name of each run and our heading for it, and a row as in a trace.
    """
    formats = {}
    for name in case.reservoirs.reservoir:
        formats |= {f"{name} opens, h": ".1f", f"{name} closes, h": ".1f", f"{name} level": ".2f"}
    formats |= dict.fromkeys(["Pollution cost, EUR", "Dilution cost, EUR", "Total, EUR"], ",.0f")
    formats["Peak, mg/L"] = ".3f"

    our_values = pd.DataFrame(index=pd.Index(formats, name="quantity"))
    printed = our_values.copy()
    for (run, heading), row in ours.items():
        results = [row.damage_cost, row.water_cost, row.cost, row.peak_mg_l]
        our_values[heading] = [*_in_hours(case, row.x), *results]
        x = paper.loc[run, "open_1":"level_2"].to_numpy(float)
        results = paper.loc[run, ["damage_eur", "water_eur", "total_eur", "peak_mg_l"]]
        printed[heading] = [*_in_hours(case, x), *results]

    allowed = RELATIVE_TOLERANCE * printed
    allowed.loc[allowed.index.str.endswith(", h")] = TIME_TOLERANCE_H
    agrees = abs(our_values - printed) <= allowed
    shown = side_by_side(_as_text(our_values, formats), _as_text(printed, formats), agrees)

    both = [printed.add_suffix(": paper"), our_values.add_suffix(": ours")]
    return pd.concat(both, axis=1).dropna(axis=1, how="all").round(3), shown


def _in_hours(case: Case, x: np.ndarray) -> np.ndarray:
    """Return the paper's vector with its times in hours, or blanks if it stands for no action."""
    if not x.any():
        return np.full(len(x), np.nan)
    return (x.reshape(-1, 3) * [case.horizon_h, case.horizon_h, 1]).ravel()


def _as_text(table: pd.DataFrame, formats: dict[str, str]) -> pd.DataFrame:
    """Write each row of a table in its format, with blanks for NaN."""
    text = table.apply(lambda row: row.apply(format, args=(formats[row.name],)), axis=1)
    return text.mask(table.isna(), "")


def pollutographs(outcome: Outcome) -> Figure:
    """Draw the concentration at each station over time, with the release and without it."""
    figure, ax = one_panel(width=9.5, height=3.6)
    highest_mg_l = outcome.no_action.max(axis=None)
    visible_mg_l = VISIBLE_SHARE * highest_mg_l
    limit_mg_l = outcome.case.limit_mg_l
    top_mg_l = 1.2 * max(highest_mg_l, limit_mg_l)

    for k, station in enumerate(outcome.concentrations):
        undiluted = outcome.no_action[station]
        diluted = outcome.concentrations[station]
        labels = ("No action", "The cheapest schedule") if k == 0 else (None, None)
        undiluted_label, diluted_label = labels

        undiluted = undiluted[undiluted > visible_mg_l]
        ax.plot(undiluted, "--", color=GREY, linewidth=1, label=undiluted_label)
        ax.plot(diluted[diluted > visible_mg_l], color=BLUE, label=diluted_label)
        above_peak = undiluted.idxmax(), undiluted.max() + 0.015 * top_mg_l
        ax.annotate(station.replace(" the ", "\nthe "), above_peak, ha="center")

    ax.axhline(limit_mg_l, color=RED, linestyle=":", label="Half of the greatest damage")
    ax.set(xlabel=HOUR_LABEL, ylabel="Concentration, mg/L", ylim=(0, top_mg_l))
    legend_below(figure)
    return figure


def plumes(no_action: Outcome, with_release: Outcome) -> Figure:
    """Draw the concentration over distance and time, without a release and with one."""
    # The package's plot counts hours from the spill, so its ticks are labelled afresh.
    spill_h = no_action.case.hours(no_action.case.spill_time)
    ticks_h = np.arange(0, 97, 24)
    tick_labels = [f"{spill_h + hour:g}" for hour in ticks_h]

    figure, axes = panels("No action", "The cheapest schedule", width=10.5, height=4, sharey=True)
    for ax, outcome in zip(axes, (no_action, with_release), strict=True):
        outcome.plot_plume(ax)
        ax.set(xlim=(60, 205), ylim=(0, 102), ylabel=HOUR_LABEL)
        ax.set_yticks(ticks_h, tick_labels)
    return figure


def stepped(plans: dict[str, Plan], yardstick_m3_s: pd.Series) -> Figure:
    """Draw the releases of two plans beside the yardstick, and the plumes that they leave."""
    titles = "(a) The release", "(b) The plume at the first station"
    figure, (left, right) = panels(*titles, sharex=True)

    # From the hours in which a gate must act, until the undiluted plume has passed
    undiluted = next(iter(plans.values())).outcome.no_action.iloc[:, 0]
    passage_h = undiluted.index[undiluted > VISIBLE_SHARE * undiluted.max()]
    hours = np.linspace(passage_h[0] - 4, passage_h[-1] + 2, 2000)

    for (name, plan), color in zip(plans.items(), (BLUE, ORANGE), strict=True):
        flow_m3_s = np.zeros(len(hours))
        for release, release_m3_s in zip(plan.schedule, plan.table.flow_m3_s, strict=True):
            flow_m3_s[(hours >= release.open_h) & (hours < release.close_h)] = release_m3_s
        left.plot(hours, flow_m3_s, label=name, color=color)
        right.plot(plan.outcome.concentrations.iloc[:, 0], color=color)
    left.plot(yardstick_m3_s, "k:", label="The yardstick, at the station")

    left.set(xlabel=HOUR_LABEL, ylabel="Flow, m³/s", xlim=hours[[0, -1]])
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
