"""Sliders that move the gates, and redraw the plume."""

import math
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from wqlab._core._display import summary
from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.schedule import Release, ScheduleLike, as_schedule, releases_from
from wqlab.dilution._model.simulation import simulate
from wqlab.dilution._search.paper import heuristic

if TYPE_CHECKING:
    import ipywidgets


def explore(case: Case, schedule: ScheduleLike = None) -> "ipywidgets.VBox":
    """Make a widget with sliders for each gate's two times and its opening.

    Each move of a slider runs `simulate`, and redraws the pollutograph and the plume.

    Parameters
    ----------
    case : Case
        The river, its reservoirs and stations, and the spill.
    schedule : ScheduleLike, optional
        Where the sliders start. By default, at the `heuristic`. A gate with several releases starts
        open for all their hours, at the widest of their openings.

    Returns
    -------
    ipywidgets.VBox
        The widget, which a notebook displays.

    Examples
    --------
    >>> from wqlab import data_path, dilution
    >>> widget = dilution.explore(dilution.read_case(data_path("dilution/jijia")))
    >>> print(type(widget).__name__)
    VBox
    """
    from wqlab._plot._explorer import explorer, slider  # it imports ipywidgets, which is slow

    start = heuristic(case) if schedule is None else as_schedule(case, schedule)
    reservoirs = list(case.dams)

    # The sliders move in tenths of an hour, between the decision and the horizon.
    decision_h = math.ceil(10 * case.decision_h) / 10
    last_h = math.floor(10 * case.horizon_h) / 10
    hours = (min(decision_h, last_h), last_h, 0.1)

    controls = {}
    for gate, name in enumerate(reservoirs):
        releases = releases_from(start, name) or (Release(name, decision_h, decision_h),)
        opening = max(release.opening for release in releases)
        label = name.replace("$", "＄")  # a widget would typeset what stands between dollar signs
        controls[f"opens{gate}"] = slider(f"{label} opens, h", releases[0].open_h, *hours)
        controls[f"closes{gate}"] = slider(f"{label} closes, h", releases[-1].close_h, *hours)
        controls[f"opening{gate}"] = slider(f"{label} opening", opening, 0, 1, 0.01)

    def draw(left: Axes, right: Axes, **values: float) -> str:
        releases = [
            Release(name, values[f"opens{gate}"], values[f"closes{gate}"], values[f"opening{gate}"])
            for gate, name in enumerate(reservoirs)
        ]
        outcome = simulate(case, releases)
        outcome.plot(left)
        outcome.plot_plume(right)
        text, _ = summary(outcome)
        return f"{text} Hours count from {case.start_time:%Y-%m-%d %H:%M}."

    return explorer(draw, **controls)
