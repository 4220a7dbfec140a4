"""A map as plain data, from which come its picture, its GeoJSON and a report's zoomable map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize, to_hex

# What a map's coordinates are: longitude and latitude in "degrees", a file's x and y on a "plane",
# or those of a "diagram", which mean nothing on the ground.
Frame = Literal["degrees", "plane", "diagram"]

COLOUR_MAP = "viridis"


@dataclass(frozen=True)
class ColourScale:
    """Colours a layer by one `column` of its table, from `low` to `high`."""

    title: str
    column: str
    low: float
    high: float
    is_logarithmic: bool = False
    is_open_ended: bool = False  # some values lie above `high`

    def norm(self) -> Normalize:
        """Return the function that takes a value to its place on the scale, from 0 to 1."""
        if self.is_logarithmic:
            return LogNorm(self.low, self.high)
        return Normalize(self.low, self.high)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """Lines or points of one kind, such as reaches or sensors.

    Attributes
    ----------
    kind : str
        What each is called.
    table : pandas.DataFrame
        A row for each, with its values. The index has the names.
    shapes : sequence of numpy.ndarray
        For each row, a point of shape (2,) or a line of shape (vertices, 2).
    is_line : bool
    colour : str or ColourScale
    size : float or numpy.ndarray
        A line's width in points, or a marker's area in square points.
    level : float
        A higher layer lies over a lower one.
    is_marked : bool
        Whether these are the points that matter, which are outlined and named first.
    is_on_line : bool
        Whether these are points that bear the names of lines, as sensors on pipes do.
    is_in_legend : bool
    picture_style : mapping
        More options for Matplotlib, such as the marker.
    """

    kind: str
    table: pd.DataFrame
    shapes: Sequence[np.ndarray]
    is_line: bool = False
    colour: str | ColourScale
    size: float | np.ndarray
    level: float = 2
    is_marked: bool = False
    is_on_line: bool = False
    is_in_legend: bool = False
    picture_style: Mapping[str, Any] = field(default_factory=dict)

    def colours(self) -> list[str]:
        """Return each row's colour, as "#rrggbb"."""
        if isinstance(self.colour, str):
            return [to_hex(self.colour)] * len(self.table)
        values = self.table[self.colour.column].to_numpy(float)
        return scale_colours(self.colour.norm()(values))


@dataclass(frozen=True, eq=False)
class Map:
    """Layers in one frame. A diagram may have an `x_label`, and an x axis that `is_mirrored`."""

    layers: Sequence[Layer]
    frame: Frame
    x_label: str = ""
    is_mirrored: bool = False

    @property
    def aspect(self) -> float:
        """The length on the page of a unit of y, over that of a unit of x."""
        if self.frame != "degrees":
            return 1
        shapes = [shape for layer in self.layers for shape in layer.shapes]
        _, latitudes = np.vstack(shapes).T
        return aspect_at((latitudes.min() + latitudes.max()) / 2)


def aspect_at(latitude: float) -> float:
    """Return the length of a degree of latitude, over that of a degree of longitude."""
    return float(1 / np.cos(np.radians(latitude)))


def scale_colours(positions: np.ndarray) -> list[str]:
    """Return the colours at some places on a scale, which runs from 0 to 1."""
    return [to_hex(colour) for colour in matplotlib.colormaps[COLOUR_MAP](positions)]


def layer_table(names: Sequence[str] | np.ndarray | pd.Index, **values: Any) -> pd.DataFrame:
    """Return a layer's table, from its names and a column for each value."""
    columns = {name: np.asarray(column) for name, column in values.items()}
    return pd.DataFrame(columns, pd.Index(list(names), dtype=object))
