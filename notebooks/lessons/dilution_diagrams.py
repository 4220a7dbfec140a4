"""The diagrams of the notebook on dilution: the general problem, the Jijia and the search loop."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lessons.drawing import BLUE, GREY, ORANGE, RED, SKY, legend_below, one_panel
from wqlab.dilution import Case

SPILL = {"marker": "*", "color": RED, "markersize": 15, "linestyle": ""}
RESERVOIR = {"marker": "v", "color": SKY, "markersize": 12, "linestyle": ""}
STATION = {"marker": "o", "color": ORANGE, "markersize": 7, "linestyle": ""}
ARROW = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}

Point = tuple[float, float]


def general_problem() -> Figure:
    """Draw the counterpart of Fig. 1: a river with m reservoirs and p stations below a spill."""
    figure, ax = one_panel(width=9, height=3)
    ax.plot([0, 10], [0, 0], color=BLUE, linewidth=4)
    ax.annotate("", (10.5, 0), (10, 0), arrowprops=ARROW | {"color": BLUE})
    ax.plot(0.8, 0, **SPILL)
    _label(ax, "Spill", (0.8, 0), above=False)

    for x, j in ((2.6, "1"), (5.2, "j"), (7.8, "m")):
        ax.plot([x, x], [0, 1], color=BLUE)
        ax.plot(x, 1, **RESERVOIR)
        decisions = rf"$t_\mathrm{{open}}[{j}],\ t_\mathrm{{close}}[{j}],\ \mathrm{{level}}[{j}]$"
        _label(ax, f"Reservoir ${j}$\n{decisions}", (x, 1))
        ax.annotate("", (x + 0.15, 0.2), (x + 0.15, 0.8), arrowprops=ARROW)
        ax.text(x + 0.27, 0.5, f"releases $V_{j}$,\nwhich takes\n$T_{j}$ to arrive", va="center")

    for x, i in ((3.4, "1"), (6.2, "i"), (9.2, "p")):
        ax.plot(x, 0, **STATION)
        _label(ax, f"Station ${i}$\npeak $c_{i}^\\mathrm{{max}}$", (x, 0), above=False)

    ax.set(xlim=(-0.2, 10.6), ylim=(-0.55, 1.55))
    ax.axis("off")
    return figure


def jijia(case: Case) -> Figure:
    """Draw Fig. 4: the main stem along one axis, and each tributary's length along the other."""
    figure, ax = one_panel(width=9.5, height=3.6)
    length_km = case.reaches.groupby("river").end_km.max()
    ax.plot([0, length_km[case.main_stem]], [0, 0], color=BLUE, linewidth=4)
    ax.plot(case.spill_km, 0, label="Spill", **SPILL)
    _label(ax, f"{case.mass_kg:g} kg", (case.spill_km, 0))

    for dam in case.reservoirs.itertuples():
        head_km = length_km[dam.tributary]
        ax.plot([dam.joins_km, dam.joins_km], [0, head_km], color=BLUE)
        ax.plot(dam.joins_km, head_km, label="Reservoir", **RESERVOIR)
        _label(ax, dam.reservoir, (dam.joins_km, head_km))
        ax.text(dam.joins_km - 2, head_km / 2, f"{dam.tributary}, {head_km:g} km", ha="right")

    for station in case.stations.itertuples():
        ax.plot(station.km, 0, label="Station", **STATION)
        is_at_confluence = station.station.startswith("Below")
        name = station.station.replace(" the ", " the\n")
        _label(ax, name, (station.km, 0), above=not is_at_confluence)

    ax.set(xlabel="Distance down the Jijia, km", ylabel="Distance up a tributary, km")
    ax.set(ylim=(-3, 12), yticks=[0, 5, 10])
    ax.grid(False)
    legend_below(figure)
    return figure


def search_loop() -> Figure:
    """Draw the counterpart of Fig. 5: the loop between the search and the river model."""
    figure, ax = one_panel(width=9.5, height=3.7)
    boxes = {
        "start": (0, 1, "Start $x_0$\nand steps $h$", GREY),
        "propose": (1, 1, "The simplex\nproposes a vertex $x$", BLUE),
        "bounds": (2, 1, "Is $x$ within\nits bounds?", BLUE),
        "model": (3, 1, "River model: flows $Q(t)$,\nthen concentrations $c(t)$", ORANGE),
        "cost": (3, 0, "Volumes $V_j$ and peak $\\tilde c$\ngive $f(x) = C_1 + C_2$", BLUE),
        "penalty": (2, 0.4, "$f(x)$ = old value\n+ penalty (Eq. 25)", BLUE),
        "stop": (1, 0, "Out of iterations, or\nshrunk to a point?", BLUE),
        "answer": (0, 0, "The best vertex\nis the schedule", GREY),
    }
    texts = {}
    for name, (x, y, words, color) in boxes.items():
        frame = {"boxstyle": "round,pad=0.6", "facecolor": "white", "edgecolor": color}
        texts[name] = ax.text(x, y, words, ha="center", va="center", bbox=frame)

    arrows = [
        ("start", "propose", ""),
        ("propose", "bounds", ""),
        ("bounds", "model", "yes"),
        ("bounds", "penalty", "no"),
        ("model", "cost", ""),
        ("cost", "stop", ""),
        ("penalty", "stop", ""),
        ("stop", "propose", "no"),
        ("stop", "answer", "yes"),
    ]
    for source, target, answer in arrows:
        tail = texts[source].get_position()
        head = texts[target].get_position()
        ends = {"patchA": texts[source].get_bbox_patch(), "patchB": texts[target].get_bbox_patch()}
        ax.annotate("", head, tail, arrowprops=ARROW | ends, zorder=4)

        middle = (0.55 * tail[0] + 0.45 * head[0], (tail[1] + head[1]) / 2)
        ax.annotate(answer, middle, (4, 4), textcoords="offset points")

    ax.set(xlim=(-0.4, 3.5), ylim=(-0.2, 1.2))
    ax.axis("off")
    return figure


def _label(ax: Axes, text: str, point: Point, *, above: bool = True) -> None:
    """Write a label just clear of a marker."""
    offset = (0, 9 if above else -9)
    alignment = "bottom" if above else "top"
    ax.annotate(text, point, offset, textcoords="offset points", ha="center", va=alignment)
