"""Choose the layer of flowlines or of places among many, and name one that is neither."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path

from wqlab._core._errors import InputError, listing, suggestion, warn
from wqlab._io.headers import column_key
from wqlab.rivers._read import shapes
from wqlab.rivers._read.formats import headings_for
from wqlab.rivers._read.gis_layers import GisLayer

GAUGE_FIELDS = {"flcomid", "sourcefea"}  # of NHDPlus's gauges: the flowline, and the site number
# What data sets call their layer of flowlines, and what other layers of rivers tend to be called
_FLOWLINE_LAYERS = {"nhdflowline", "nhdflowlinenetwork", "networknhdflowline", "flowpaths"}
_RIVER_WORD = re.compile("(?<![dp])riv|stream|flowline|flowpath|waterway|watercourse|reach|creek")
_CATCHMENT_WORD = re.compile("^cat|catch|basin|^subs|watershed|divide|wbd|hybas")
_PLACE_WORD = re.compile("place|intake")


def _by_label(layers: list[GisLayer], path: Path) -> dict[str, GisLayer]:
    """Label each layer by its name, and by its file too if another has that name."""
    counts = Counter(layer.name for layer in layers)
    labelled = {}
    for layer in layers:
        label = layer.name
        file = layer.data_set.shown
        if counts[label] > 1 and file.is_relative_to(path):
            inner_path = file.relative_to(path).as_posix()
            label = inner_path if label == file.stem else f"{inner_path}/{label}"
        labelled[label] = layer
    return labelled


def named_layer(layers: list[GisLayer], name: str, path: Path) -> GisLayer:
    """Return the layer that the user named."""
    labelled = _by_label(layers, path)
    if name not in labelled:
        raise InputError(f"{path} has no layer {name!r}. {suggestion(name, labelled)}")
    return labelled[name]


def flowline_layer(layers: list[GisLayer], path: Path) -> GisLayer:
    """Choose a layer by its having lines, then by fields that say how they join, then by name."""
    labelled = _by_label(layers, path)
    candidates = _narrowed(labelled, _could_be_river)
    if not any(map(_could_be_river, candidates.values())) and len(candidates) != 1:
        contents = [
            f"{label} ({_contents(layer.dimensions, layer.name)})"
            for label, layer in candidates.items()
        ]
        raise InputError(
            f"{path} has no layer of lines. It holds {listing(contents) or 'nothing to read'}. "
            "Export the river's lines, which a data set may call flowlines, flowpaths or streams."
        )

    candidates = _narrowed(candidates, lambda layer: shapes.LINES in layer.dimensions)
    rivals = _narrowed(candidates, lambda layer: has_links(layer.keys) or _is_known(layer))

    # From here on the choice is a guess, so the user is told of it.
    candidates = _narrowed(rivals, lambda layer: has_links(layer.keys))
    candidates = _narrowed(candidates, _is_known)
    if not any(has_links(layer.keys) for layer in candidates.values()):
        candidates = _narrowed(candidates, lambda layer: _is_called(layer, _RIVER_WORD))
    candidates = _narrowed(candidates, lambda layer: layer.row_count > 0)
    if len(candidates) != 1:
        raise InputError(
            f"{path} has the layers {listing(candidates)}. Set layer to the one with the flowlines."
        )

    ((label, layer),) = candidates.items()
    others = [other for other in rivals if other != label and rivals[other].row_count]
    if others:
        warn(f"{path}: the layer {label} is read, and not {listing(others)}. Set layer to choose.")
    return layer


def _narrowed(
    layers: dict[str, GisLayer], passes: Callable[[GisLayer], bool]
) -> dict[str, GisLayer]:
    """Return the layers that pass a test, or all of them if none does."""
    return {label: layer for label, layer in layers.items() if passes(layer)} or layers


def _is_known(layer: GisLayer) -> bool:
    return column_key(layer.name) in _FLOWLINE_LAYERS


def _is_called(layer: GisLayer, word: re.Pattern[str]) -> bool:
    return word.search(column_key(layer.name)) is not None


def _has_nodes(keys: set[str]) -> bool:
    return not keys.isdisjoint({"upstream", *headings_for("upstream")})


def has_links(keys: set[str]) -> bool:
    """Tell whether fields with these keys say how lines join."""
    return _has_nodes(keys) or not keys.isdisjoint({"next", *headings_for("next", "next_sequence")})


def _could_be_river(layer: GisLayer) -> bool:
    """Tell whether a layer has lines, or is a table of reaches without them."""
    is_table = not layer.dimensions
    has_network = has_links(layer.keys) if is_table else _has_nodes(layer.keys)
    return shapes.LINES in layer.dimensions or has_network


def require_lines(dimensions: Collection[int], keys: set[str], layer: str, name: str) -> None:
    """Refuse points and polygons, unless their fields make them reaches between nodes."""
    if dimensions and shapes.LINES not in dimensions and not _has_nodes(keys):
        hint = " Give points as places." if shapes.POLYGONS not in dimensions else ""
        raise InputError(
            f"{name} holds {_contents(dimensions, layer)}, and not a river's lines. Export those, "
            f"which a data set may call flowlines, flowpaths or streams.{hint}"
        )


def _contents(dimensions: Collection[int], layer_name: str) -> str:
    """Say what kind of layer this is."""
    if shapes.LINES in dimensions:
        return "lines"
    if shapes.POLYGONS not in dimensions:
        return "points" if dimensions else "a table"
    if _CATCHMENT_WORD.search(column_key(layer_name)):
        return "the polygons of catchments"
    return "polygons, such as catchments or lakes"


def place_layer(layers: list[GisLayer], path: Path) -> GisLayer:
    """Return the only layer of points, or the one that is named for places."""
    candidates = _narrowed(_by_label(layers, path), lambda layer: layer.row_count > 0)
    candidates = _narrowed(candidates, lambda layer: shapes.POINTS in layer.dimensions)
    candidates = _narrowed(candidates, lambda layer: not layer.keys >= GAUGE_FIELDS)
    candidates = _narrowed(candidates, lambda layer: _is_called(layer, _PLACE_WORD))
    if len(candidates) != 1:
        raise InputError(
            f"{path} has the layers {listing(candidates) or 'none'}. "
            "Export the places' points as a file of their own."
        )
    (layer,) = candidates.values()
    return layer
