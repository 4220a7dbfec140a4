"""Sliders over a figure. The figure is sent as a picture, so nothing needs a browser or an event loop to run."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets
import matplotlib
from matplotlib.figure import Figure

from wqlab._core._display import text_html
from wqlab._core._errors import InputError, collected, muted
from wqlab._plot._style import STYLE

_LOOK = {"continuous_update": False, "style": {"description_width": "14em"}}


def slider(label: str, value: float, low: float, high: float, step: float = 1) -> ipywidgets.Widget:
    kind = ipywidgets.IntSlider if isinstance(step, int) else ipywidgets.FloatSlider
    return kind(
        value=value,
        min=low,
        max=high,
        step=step,
        description=label,
        layout={"width": "44em"},
        **_LOOK,
    )


def selector(label: str, value: Any, options: Sequence[Any]) -> ipywidgets.Widget:
    return ipywidgets.SelectionSlider(
        options=options, value=value, description=label, layout={"width": "44em"}, **_LOOK
    )


def explorer(draw: Callable[..., str], **controls: ipywidgets.Widget) -> ipywidgets.VBox:
    """`draw(left, right, **values)` fills two axes, and returns the few sentences that go above them."""
    words, picture = (
        ipywidgets.HTML(),
        ipywidgets.Image(format="png", layout={"max_width": "100%", "width": "1000px"}),
    )

    def redraw(_: object = None) -> None:
        with matplotlib.rc_context(STYLE), muted(), collected() as messages:
            figure = Figure(figsize=(10, 3.8))
            try:
                lines = [
                    draw(
                        *figure.subplots(1, 2),
                        **{name: control.value for name, control in controls.items()},
                    )
                ]
            except InputError as error:
                figure.clear()
                lines = [f"⚠ {error}"]
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=100)
        lines += [f"⚠ {message}" for message in messages]
        words.value, picture.value = text_html("\n".join(dict.fromkeys(lines))), png.getvalue()

    for control in controls.values():
        control.observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([*controls.values(), words, picture])
