"""The gates, live."""

import math
from typing import Any

from matplotlib.axes import Axes

from wqlab._core._display import summary
from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.schedule import Release, as_schedule
from wqlab.dilution._model.simulation import simulate
from wqlab.dilution._search.paper import heuristic


def explore(case: Case, schedule: Any = None) -> Any:
    """A widget with sliders for each gate's times and opening. It starts at `schedule`, or the heuristic."""
    from wqlab._plot._explorer import explorer, slider

    start = heuristic(case) if schedule is None else as_schedule(case, schedule)
    first, last = math.ceil(10 * case.decision_h) / 10, math.floor(10 * case.horizon_h) / 10
    names, controls = list(case.dams), {}
    for k, name in enumerate(names):
        own = [release for release in start if release.reservoir == name] or [
            Release(name, first, first)
        ]
        label = name.replace("$", "＄")  # a widget would typeset what stands between dollar signs
        controls[f"opens{k}"] = slider(
            f"{label} opens, h", own[0].open_h, min(first, last), last, 0.1
        )
        controls[f"closes{k}"] = slider(
            f"{label} closes, h", own[-1].close_h, min(first, last), last, 0.1
        )
        controls[f"opening{k}"] = slider(
            f"{label} opening", max(release.opening for release in own), 0, 1, 0.01
        )

    def draw(left: Axes, right: Axes, **values: float) -> str:
        gates = [
            [values[f"{what}{k}"] for what in ("opens", "closes", "opening")]
            for k in range(len(names))
        ]
        outcome = simulate(
            case, [Release(name, *gate) for name, gate in zip(names, gates, strict=True)]
        )
        outcome.plot(left)
        outcome.plot_plume(right)
        return f"{summary(outcome)[0]} Hours count from {case.start_time:%Y-%m-%d %H:%M}."

    return explorer(draw, **controls)
