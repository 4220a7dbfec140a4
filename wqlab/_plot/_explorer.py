"""Sliders over a figure.

The figure is sent as a picture, so nothing needs a browser or an event loop to run.
"""

import io
from collections.abc import Callable, Sequence

import ipywidgets
import matplotlib
from matplotlib.figure import Figure

from wqlab._core._display import text_html
from wqlab._core._errors import InputError, collected, muted
from wqlab._plot._style import STYLE

_CONTROL_OPTIONS = {
    "continuous_update": False,  # redraw when the slider is let go
    "style": {"description_width": "14em"},
    "layout": {"width": "44em"},
}


def slider(label: str, value: float, low: float, high: float, step: float = 1) -> ipywidgets.Widget:
    """Return a slider from `low` to `high`. Its values are integers if `step` is an `int`."""
    slider_class = ipywidgets.IntSlider if isinstance(step, int) else ipywidgets.FloatSlider
    return slider_class(
        value=value, min=low, max=high, step=step, description=label, **_CONTROL_OPTIONS
    )


def selector(label: str, value: object, options: Sequence[object]) -> ipywidgets.Widget:
    """Return a slider over a list of options."""
    return ipywidgets.SelectionSlider(
        options=options, value=value, description=label, **_CONTROL_OPTIONS
    )


def explorer(draw: Callable[..., str], **controls: ipywidgets.Widget) -> ipywidgets.VBox:
    """Return the controls, over a text and a figure that are redrawn whenever one of them moves.

    `draw(left, right, **values)` fills two axes, given each control's value by its name. It returns
    the few sentences that go above them. Its warnings, or an `InputError`, are shown there too.
    """
    text = ipywidgets.HTML()
    picture = ipywidgets.Image(format="png", layout={"max_width": "100%", "width": "1000px"})

    def redraw(_change: object = None) -> None:
        values = {name: control.value for name, control in controls.items()}
        png = io.BytesIO()
        with matplotlib.rc_context(STYLE), muted(), collected() as warnings:
            figure = Figure(figsize=(10, 3.8))
            left, right = figure.subplots(1, 2)
            try:
                lines = [draw(left, right, **values)]
            except InputError as error:
                figure.clear()
                lines = [f"⚠ {error}"]
            figure.savefig(png, format="png", dpi=100)

        lines += [f"⚠ {message}" for message in warnings]
        text.value = text_html("\n".join(dict.fromkeys(lines)))
        picture.value = png.getvalue()

    for control in controls.values():
        control.observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([*controls.values(), text, picture])
