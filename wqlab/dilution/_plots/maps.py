"""The map of a case."""

from collections.abc import Iterable

from matplotlib.axes import Axes

from wqlab._plot import _style
from wqlab.rivers import River
from wqlab.rivers._for_studies import Location, draw_river

_LOOKS = {"Reservoir": {"colour": _style.SKY, "size": 90, "picture_style": {"marker": "v"}}}


def plot_case(
    ax: Axes | None,
    river: River,
    reservoirs: Iterable[str],
    stations: Iterable[str],
    spill: Location,
) -> Axes:
    """Draw a river with its spill. The reservoirs and the stations are among its named places."""
    marks = {
        "Reservoir": {name: river.locations[name] for name in reservoirs},
        "Station": {name: river.locations[name] for name in stations},
        "Spill": {"Spill": spill},
    }
    return draw_river(ax, river, marks, looks=_LOOKS)
