"""The diagrams of the notebook on dilution: the general problem, the Jijia and the search loop."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lessons.drawing import BLUE, ORANGE, RED, SKY, legend_below, one_panel
from lessons.flow_charts import ARROW, Arrow, Point, Step, flow_chart
from wqlab.dilution import Case

SPILL = {"marker": "*", "color": RED, "markersize": 15, "linestyle": ""}
RESERVOIR = {"marker": "v", "color": SKY, "markersize": 12, "linestyle": ""}
STATION = {"marker": "o", "color": ORANGE, "markersize": 7, "linestyle": ""}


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
    start = (0, 1)
    propose = (1, 1)
    bounds = (2, 1)
    model = (3, 1)
    cost = (3, 0)
    penalty = (2, 0.4)
    stop = (1, 0)
    answer = (0, 0)

    steps = {
        start: Step("Start $x_0$\nand steps $h$"),
        propose: Step("The simplex\nproposes a vertex $x$"),
        bounds: Step("Is $x$ within\nits bounds?"),
        model: Step("River model: flows $Q(t)$,\nthen concentrations $c(t)$", runs_model=True),
        cost: Step("Volumes $V_j$ and peak $\\tilde c$\ngive $f(x) = C_1 + C_2$"),
        penalty: Step("$f(x)$ = old value\n+ penalty (Eq. 25)"),
        stop: Step("Out of iterations, or\nshrunk to a point?"),
        answer: Step("The best vertex\nis the schedule"),
    }
    arrows = [
        Arrow(start, propose),
        Arrow(propose, bounds),
        Arrow(bounds, model, "yes"),
        Arrow(bounds, penalty, "no"),
        Arrow(model, cost),
        Arrow(cost, stop),
        Arrow(penalty, stop),
        Arrow(stop, propose, "no"),
        Arrow(stop, answer, "yes"),
    ]
    flow_chart(ax, steps, arrows)
    ax.set(xlim=(-0.4, 3.5), ylim=(-0.2, 1.2))
    return figure


def _label(ax: Axes, text: str, point: Point, *, above: bool = True) -> None:
    """Write a label just clear of a marker."""
    offset = (0, 9 if above else -9)
    alignment = "bottom" if above else "top"
    ax.annotate(text, point, offset, textcoords="offset points", ha="center", va=alignment)
