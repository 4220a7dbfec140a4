"""A widget that places sensors at nodes as a slider moves."""

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from wqlab.sensors._results.node_impacts import Impacts
from wqlab.sensors._search.node_placement import place_at_nodes

if TYPE_CHECKING:
    import ipywidgets

_INITIAL_SENSORS = 5
_MAX_SENSORS = 20


def explore(impacts: Impacts, **options: Any) -> "ipywidgets.VBox":
    """Make a Jupyter widget with a slider for the number of sensors.

    It shows the best design for that number on the map, beside the distribution of the impacts.

    Parameters
    ----------
    impacts : Impacts
        The impacts on which to place sensors.
    **options
        Passed to `place_at_nodes`. Here `time_limit_s` is 1 and `fresh_samples` is 0 by default, so
        that the widget responds quickly.

    Returns
    -------
    ipywidgets.VBox
        The widget. A notebook shows it when it is the last value of a cell.

    Examples
    --------
    >>> from wqlab import sensors
    >>> impacts = sensors.simulate_events(sensors.example_network("Net1")).impacts("time")
    >>> widget = sensors.explore(impacts, statistic="worst")
    >>> type(widget).__name__
    'VBox'
    """
    from wqlab._plot._explorer import explorer, slider

    options = {"time_limit_s": 1, "fresh_samples": 0, **options}

    def draw(left: Axes, right: Axes, sensors: int) -> str:
        plan = place_at_nodes(impacts, sensors, **options)
        impacts.plot(left)
        plan.score.plot(left, label="With the sensors")

        right.set_axis_off()
        if impacts.network:
            plan.plot(right)
        return str(plan)

    maximum = min(_MAX_SENSORS, len(impacts.sites))
    initial = min(_INITIAL_SENSORS, maximum)
    return explorer(draw, sensors=slider("Sensors", initial, 0, maximum))
