"""The placement, live."""

from typing import Any

from matplotlib.axes import Axes

from wqlab.sensors._results.node_impacts import Impacts
from wqlab.sensors._search.node_placement import place_at_nodes


def explore(impacts: Impacts, **options: Any) -> Any:
    """A widget with a slider for the number of sensors. Other options go to `place_at_nodes`."""
    from wqlab._plot._explorer import explorer, slider

    options = {"time_limit_s": 1, "fresh_samples": 0, **options}

    def draw(left: Axes, right: Axes, sensors: int) -> str:
        plan = place_at_nodes(impacts, sensors, **options)
        plan.score.plot(impacts.plot(left), label="With the sensors")
        right.set_axis_off()
        if impacts.network:
            plan.plot(right)
        return str(plan)

    most = min(20, len(impacts.sites))
    return explorer(draw, sensors=slider("Sensors", min(5, most), 0, most))
