"""What `page/maps.js` needs to draw a map that zooms: its data as JSON, a key, and BokehJS."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._text import rounded_text
from wqlab._plot._layers import ColourScale, Layer, scale_colours
from wqlab._plot._style import RED
from wqlab.report._maps import Features, values_of
from wqlab.report._wording import Wording

_KEY_STEPS = 5
_DECIMALS = 6  # of a degree, which is 10 cm


class KeyEntry(NamedTuple):
    """A colour and its meaning. One with no colour is the title of a scale."""

    colour: str
    meaning: str


@dataclass(frozen=True)
class Zoomable:
    """A map in a report's words and units. One that `is_one_line` needs little height."""

    data: dict[str, Any]
    key: list[KeyEntry]
    is_one_line: bool


def zoomable(features: Features, wording: Wording) -> Zoomable:
    """Prepare a map for the page. The keys of its `data` are those that `page/maps.js` reads."""
    layered_map = features.layered_map
    x_heading = wording.heading(layered_map.x_label)
    to_shown_units = np.array([x_heading.factor, 1])
    lines = [(to_shown_units * shape).round(_DECIMALS) for shape in features.lines["shape"]]
    points = to_shown_units * np.reshape(features.points["shape"].tolist(), (-1, 2))

    line_data = _columns(features.lines, wording)
    line_data["xs"] = [line[:, 0].tolist() for line in lines]
    line_data["ys"] = [line[:, 1].tolist() for line in lines]

    point_data = _columns(features.points, wording)
    point_data["x"] = points[:, 0].tolist()
    point_data["y"] = points[:, 1].tolist()

    data = {
        "lines": line_data,
        "points": point_data,
        "aspect": None if layered_map.frame == "diagram" else layered_map.aspect,
        "xLabel": x_heading.words,
        "isMirrored": layered_map.is_mirrored,
        "ringColour": RED,
    }

    layers = sorted(layered_map.layers, key=lambda layer: layer.level)
    distinct_keys = dict.fromkeys(_key(layer, wording) for layer in layers)
    key = [entry for layer_key in distinct_keys for entry in layer_key]

    # A diagram of one stream has the same y throughout.
    is_one_line = bool(layered_map.x_label) and not np.ptp(np.vstack(lines)[:, 1])
    return Zoomable(data, key, is_one_line)


def bokeh_script() -> str:
    """Read BokehJS from the installed package, whose Python would take half a second to import."""
    spec = find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(
            "A report's maps need bokeh, which is not installed.", name="bokeh"
        )
    return (Path(spec.origin).parent / "server/static/js/bokeh.min.js").read_text(encoding="utf-8")


def _columns(table: pd.DataFrame, wording: Wording) -> dict[str, list[Any]]:
    """Return each feature's name and appearance, and the tooltip `about` it."""
    columns = {column: table[column].tolist() for column in ("colour", "size", "is_marked")}
    columns["name"] = [wording.label(name) for name in table.name.tolist()]

    about = [f"{kind} {name}" for kind, name in zip(table.kind, columns["name"], strict=True)]
    for heading, cells in wording.table(values_of(table)).items():
        about = [
            f"{text}\n{heading}: {cell}" if cell else text
            for text, cell in zip(about, cells, strict=True)
        ]
    columns["about"] = about
    return columns


def _key(layer: Layer, wording: Wording) -> tuple[KeyEntry, ...]:
    """Return a layer's entries in the key: the steps of its colour scale, one colour, or none."""
    if isinstance(layer.colour, ColourScale):
        title = wording.heading(layer.colour.title)
        positions = np.linspace(0, 1, _KEY_STEPS)
        values = title.factor * layer.colour.norm().inverse(positions)
        meanings = [rounded_text(value, 2) for value in values]
        return KeyEntry("", title.words), *map(KeyEntry, scale_colours(positions), meanings)
    if layer.is_marked or layer.is_in_legend:
        return (KeyEntry(layer.colours()[0], layer.kind),)
    return ()
