"""A map that was drawn with Matplotlib, again as one that zooms, and as GeoJSON."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex

from wqlab._core._text import rounded_text
from wqlab._plot._names import NAMED, Named
from wqlab._plot._style import RED
from wqlab.report._wording import Wording

_LOOK = ["name", "kind", "shape", "colour", "size", "is_marked"]
_KEY_STEPS = 5


@dataclass(frozen=True)
class Features:
    """A row for each line and each point. After the columns of `_LOOK` come its values."""

    lines: pd.DataFrame
    points: pd.DataFrame
    frame: str
    aspect: float
    is_mirrored: bool
    x_label: str  # of a diagram
    key: list[tuple[str, str]]  # a colour and its meaning. With no colour, the title of a scale.

    @property
    def is_one_line(self) -> bool:
        return bool(self.x_label) and not np.ptp(np.vstack(self.lines["shape"].tolist())[:, 1])

    def geojson(self) -> str:
        features = []
        for table, geometry in ((self.lines, "LineString"), (self.points, "Point")):
            values = json.loads(table.drop(columns=_LOOK[2:]).to_json(orient="records", date_format="iso"))
            for shape, own in zip(table["shape"], values, strict=True):
                place = {"type": geometry, "coordinates": shape.round(7).tolist()}
                features.append({"type": "Feature", "geometry": place, "properties": own})
        return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False) + "\n"

    def zoomable(self, wording: Wording) -> dict[str, Any]:
        """What BokehJS draws. `page/maps.js` writes the names, and finds one."""
        from bokeh import embed, models, plotting

        def source(name: str, table: pd.DataFrame, **places: Any) -> Any:
            look = {column: table[column].tolist() for column in ("name", "colour", "size", "is_marked")}
            return models.ColumnDataSource(look | places | {"about": _about(table, wording)}, name=name)

        x_label, x_factor = wording.heading(self.x_label)
        plot = plotting.figure(
            tools="pan,wheel_zoom,box_zoom,zoom_in,zoom_out,reset",
            active_scroll="wheel_zoom",
            sizing_mode="stretch_both",
            match_aspect=self.frame != "diagram",
            aspect_scale=1 / self.aspect,
            x_axis_type="linear" if x_label else None,
            x_axis_label=x_label,
            y_axis_type=None,
            x_range=models.DataRange1d(flipped=self.is_mirrored, range_padding=0.15),
            y_range=models.DataRange1d(range_padding=0.15),
            name="plot",
        )
        plot.toolbar.logo = None
        plot.select_one(models.BoxZoomTool).match_aspect = True
        scale = np.array([x_factor, 1])
        xs, ys = ([(scale * shape)[:, k].round(6).tolist() for shape in self.lines["shape"]] for k in (0, 1))
        x, y = (scale * np.reshape(self.points["shape"].tolist(), (-1, 2))).T.tolist()
        lines, points = source("lines", self.lines, xs=xs, ys=ys), source("points", self.points, x=x, y=y)
        drawn = [
            plot.multi_line("xs", "ys", source=lines, color="colour", line_width="size", line_cap="round"),
            plot.scatter("x", "y", source=points, color="colour", size="size"),
        ]
        marks = models.CDSView(filter=models.BooleanFilter(self.points.is_marked.tolist()))
        plot.scatter("x", "y", source=points, view=marks, fill_color=None, line_color="black", size="size")
        for renderer, side in zip(drawn, ("below", "above"), strict=True):
            tip = '<div class="tip" style="white-space: pre-line">@about</div>'
            plot.add_tools(
                models.HoverTool(
                    renderers=[renderer], tooltips=tip, attachment=side, limit=1, line_policy="interp", visible=False
                )
            )
        ring = models.ColumnDataSource({"x": [], "y": []}, name="ring")
        plot.scatter("x", "y", source=ring, size=22, fill_color=None, line_color=RED, line_width=2)
        names = models.ColumnDataSource({column: [] for column in ("x", "y", "text", "dx", "dy")}, name="names")
        look = {
            "text_font_size": "12px",
            "text_color": "black",
            "background_fill_color": "white",
            "background_fill_alpha": 0.8,
        }
        centred = {"text_align": "center", "text_baseline": "middle", "x_offset": "dx", "y_offset": "dy"}
        plot.add_layout(models.LabelSet(x="x", y="y", text="text", source=names, **look, **centred))
        return dict(embed.json_item(plot))


def features(ax: Axes, wording: Wording, points: pd.DataFrame | None, lines: pd.DataFrame | None) -> Features | None:
    """None unless wqlab drew a map on these axes. `points` and `lines` have more values, by name."""
    layers = [(drawn, NAMED[drawn]) for drawn in sorted(ax.collections, key=lambda c: c.zorder) if drawn in NAMED]
    if not layers:
        return None
    rows: dict[bool, list[pd.DataFrame]] = {True: [], False: []}
    for drawn, named in layers:
        is_line = isinstance(drawn, LineCollection)
        rows[is_line].append(_rows(drawn, named, lines if is_line or named.is_on_line else points))
    merged_lines, merged_points = _merged(rows[True]), _merged(rows[False])
    wording.protect([*merged_lines.name, *merged_points.name])
    aspect = ax.get_aspect()
    key = [entry for layer in layers for entry in _key(*layer, wording)]
    frame, ratio = layers[0][1].frame, 1 if aspect == "auto" else aspect
    x_label = ax.get_xlabel() if frame == "diagram" else ""
    return Features(merged_lines, merged_points, frame, ratio, bool(ax.xaxis_inverted()), x_label, key)


def _rows(drawn: Any, named: Named, more: pd.DataFrame | None) -> pd.DataFrame:
    drawn.update_scalarmappable()
    if isinstance(drawn, LineCollection):
        shapes, colours, sizes = drawn.get_segments(), drawn.get_edgecolor(), 1.3 * np.array(drawn.get_linewidth())
    else:
        shapes, colours = list(np.array(drawn.get_offsets())), drawn.get_facecolor()
        sizes = np.clip(1.6 * np.sqrt(drawn.get_sizes()), 2.5, 13)
    look = {
        "name": named.table.index,
        "kind": named.kind,
        "shape": shapes,
        "colour": np.resize([to_hex(colour) for colour in colours], len(shapes)),  # type: ignore[arg-type]
        "size": np.resize(sizes.round(1), len(shapes)),
        "is_marked": named.is_marked,
    }
    table = pd.DataFrame(look).join(named.table.reset_index(drop=True))
    if more is None:
        return table
    return table.join(more.drop(columns=table.columns, errors="ignore").rename(index=str), on="name")


def _merged(layers: list[pd.DataFrame]) -> pd.DataFrame:
    """What was drawn twice, such as a node and its sensor, is one feature with the upper one's look."""
    if not layers:
        return pd.DataFrame(columns=_LOOK)
    table = pd.concat(layers, ignore_index=True)
    which = table.groupby([table.name, table["shape"].map(np.ndarray.tobytes)], sort=False).ngroup()
    table = table.groupby(which).last().loc[which.drop_duplicates(keep="last")].reset_index(drop=True)
    return table.dropna(axis=1, how="all")


def _about(table: pd.DataFrame, wording: Wording) -> list[str]:
    values = wording.table(table.drop(columns=_LOOK))
    rows = values.to_numpy() if values.size else [()] * len(table)
    return [
        "\n".join([f"{kind} {name}", *(f"{words}: {cell}" for words, cell in zip(values, row, strict=True) if cell)])
        for kind, name, row in zip(table.kind, table.name, rows, strict=True)
    ]


def _key(drawn: Any, named: Named, wording: Wording) -> list[tuple[str, str]]:
    if drawn.colorbar is not None:
        title, factor = wording.heading(drawn.colorbar.ax.get_ylabel())
        steps = np.linspace(0, 1, _KEY_STEPS)
        values = [rounded_text(factor * value, 2) for value in drawn.norm.inverse(steps)]
        return [("", title), *zip(map(to_hex, drawn.cmap(steps)), values, strict=True)]
    if named.is_marked or not str(drawn.get_label() or "_").startswith("_"):
        colours: Any = drawn.get_edgecolor() if isinstance(drawn, LineCollection) else drawn.get_facecolor()
        return [(to_hex(colours[0]), named.kind)]
    return []
