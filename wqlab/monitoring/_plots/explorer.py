"""A widget in which the front follows sliders for the stations and the threshold."""

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from wqlab.monitoring._inputs.times import DetectionTimesLike
from wqlab.monitoring._results.spills import Spills
from wqlab.monitoring._search.pareto import pareto_front

if TYPE_CHECKING:
    import ipywidgets

_THRESHOLDS_MG_L = [float(f"{digit}e{power}") for power in range(-4, 3) for digit in (1, 2, 5)]
_DEFAULT_THRESHOLD_MG_L = 0.01
_DEFAULT_STATIONS = 3
_MAX_STATIONS = 20


def explore(spills: Spills | DetectionTimesLike, **options: Any) -> "ipywidgets.VBox":
    """Make a Jupyter widget that redraws the front as its sliders move.

    Parameters
    ----------
    spills : Spills or DetectionTimesLike
        With a table of times, there is a slider for the number of stations. With `Spills`, there
        is also one for the threshold, and a map of the design that detects the most.
    **options
        Passed to `pareto_front`. So that the widget responds quickly, `time_limit_s` is 2 and
        `max_ties` is 1 by default.

    Returns
    -------
    ipywidgets.VBox
        The widget. It appears when it is the last value of a notebook's cell.

    Examples
    --------
    >>> from wqlab import monitoring
    >>> widget = monitoring.explore(monitoring.random_river_times(8, rng=0))
    >>> widget.children[0].description
    'Stations'
    """
    from wqlab._plot._explorer import explorer, selector, slider  # ipywidgets is slow to import

    options = {"time_limit_s": 2, "max_ties": 1, **options}

    def draw(
        left: Axes, right: Axes, stations: int, threshold: float = _DEFAULT_THRESHOLD_MG_L
    ) -> str:
        times = spills.detection_times(threshold) if isinstance(spills, Spills) else spills
        front = pareto_front(times, stations, **options)
        front.plot(left)
        right.set_axis_off()
        if front.table.empty:
            return ""

        best = front.table.iloc[0]
        if isinstance(spills, Spills):
            spills.plot_map(right, stations=best.sites)
            right.set_title("The design that detects the most")
        return (
            f"Stations at {', '.join(best.sites)} detect {best.probability:.1%} of the spills, "
            f"in a mean time of {best.mean_time_min:.1f} min."
        )

    if not isinstance(spills, Spills):
        return explorer(draw, stations=slider("Stations", _DEFAULT_STATIONS, 1, _MAX_STATIONS))

    max_stations = min(_MAX_STATIONS, len(spills.sites))
    return explorer(
        draw,
        stations=slider("Stations", min(_DEFAULT_STATIONS, max_stations), 1, max_stations),
        threshold=selector("Threshold, mg/L", _DEFAULT_THRESHOLD_MG_L, _THRESHOLDS_MG_L),
    )
