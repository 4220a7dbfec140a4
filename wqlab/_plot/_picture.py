"""Draws a `Map` with Matplotlib, and finds it again from the axes."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from wqlab._plot._layers import COLOUR_MAP, ColourScale, Layer, Map
from wqlab._plot._style import literal

# Each map is filed under its first artist, so that it is forgotten when the axes are cleared.
_MAPS: WeakKeyDictionary[Collection, Map] = WeakKeyDictionary()


def draw_map(ax: Axes, layered_map: Map) -> None:
    """Draw a map's layers and colour bars, and keep the map for `map_on`."""
    artists = [_draw_layer(ax, layer) for layer in layered_map.layers]
    _MAPS[artists[0]] = layered_map
    if layered_map.x_label:
        ax.set_xlabel(literal(layered_map.x_label))
        ax.xaxis.set_inverted(layered_map.is_mirrored)


def map_on(ax: Axes) -> Map | None:
    """Return the map that was drawn on some axes, if any was. Several are joined into one."""
    maps = [_MAPS[artist] for artist in ax.collections if artist in _MAPS]
    if not maps:
        return None
    layers = [layer for drawn in maps for layer in drawn.layers]
    return replace(maps[-1], layers=layers)


def _draw_layer(ax: Axes, layer: Layer) -> Collection:
    style: dict[str, Any] = {"zorder": layer.level, **layer.picture_style}
    if layer.is_in_legend:
        style["label"] = layer.kind
    if isinstance(layer.colour, str):
        style["color"] = layer.colour

    artist: Collection
    if layer.is_line:
        artist = ax.add_collection(LineCollection(layer.shapes, linewidths=layer.size, **style))
    else:
        x, y = np.transpose(layer.shapes)
        outline = "black" if layer.is_marked else None
        artist = ax.scatter(x, y, s=layer.size, edgecolors=outline, **style)

    if isinstance(layer.colour, ColourScale):
        artist.set(
            array=layer.table[layer.colour.column].to_numpy(),
            cmap=COLOUR_MAP,
            norm=layer.colour.norm(),
        )
        _draw_colour_bar(ax, artist, layer.colour)
    return artist


def _draw_colour_bar(ax: Axes, artist: Collection, scale: ColourScale) -> None:
    extend = "max" if scale.is_open_ended else "neither"
    bar = ax.figure.colorbar(artist, ax=ax, label=scale.title, shrink=0.8, extend=extend)
    if scale.is_logarithmic:
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        bar.ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
