"""The front, live."""

from typing import Any

from matplotlib.axes import Axes

from wqlab.monitoring._inputs.times import Times
from wqlab.monitoring._results.spills import Spills
from wqlab.monitoring._search.pareto import pareto_front

_THRESHOLDS_MG_L = [float(f"{step}e{power}") for power in range(-4, 3) for step in (1, 2, 5)]


def explore(spills: Spills | Times, **options: Any) -> Any:
    """A widget with sliders for the number of stations and, for `Spills`, the threshold.

    Other options go to `pareto_front`.
    """
    from wqlab._plot._explorer import explorer, selector, slider

    options = {"time_limit_s": 2, "max_ties": 1, **options}

    def draw(left: Axes, right: Axes, stations: int, threshold: float = 0.01) -> str:
        times = spills.detection_times(threshold) if isinstance(spills, Spills) else spills
        front = pareto_front(times, stations, **options)
        front.plot(left)
        right.set_axis_off()
        if front.table.empty:
            return ""
        sites, minutes, probability = front.table.iloc[0]
        if isinstance(spills, Spills):
            spills.plot_map(right, stations=sites).set_title("The design that detects the most")
        return f"Stations at {', '.join(sites)} detect {probability:.1%} of the spills, in a mean of {minutes:.1f} min."

    controls = {"stations": slider("Stations", 3, 1, 20)}
    if isinstance(spills, Spills):
        most = min(20, len(spills.sites))
        controls = {
            "stations": slider("Stations", min(3, most), 1, most),
            "threshold": selector("Threshold, mg/L", 0.01, _THRESHOLDS_MG_L),
        }
    return explorer(draw, **controls)
