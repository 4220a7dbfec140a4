"""Flow charts of the papers' algorithms."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from lessons.drawing import GREY

ARROW = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}
_MODEL_FILL = "#FBE3B0"
_OTHER_FILL = "#E4F1FA"

Point = tuple[float, float]


class Step(NamedTuple):
    """A box of a flow chart. One that runs the model has a colour of its own."""

    text: str
    runs_model: bool = False


class Arrow(NamedTuple):
    """An arrow between the centres of two boxes, with the answer that leads along it."""

    tail: Point
    head: Point
    answer: str = ""


def flow_chart(
    ax: Axes, steps: Mapping[Point, Step], arrows: Sequence[Arrow]
) -> dict[Point, Patch]:
    """Draw each step at its point, and the arrows between them. Return the frames of the boxes."""
    frames = {}
    for point, step in steps.items():
        fill = _MODEL_FILL if step.runs_model else _OTHER_FILL
        frame = {"boxstyle": "round,pad=0.5", "facecolor": fill, "edgecolor": GREY}
        text = ax.text(*point, step.text, ha="center", va="center", bbox=frame)
        frames[point] = text.get_bbox_patch()

    for tail, head, answer in arrows:
        ends = {"patchA": frames[tail], "patchB": frames[head]}
        ax.annotate("", head, tail, arrowprops=ARROW | ends, zorder=4)

        middle = ((tail[0] + head[0]) / 2, (tail[1] + head[1]) / 2)
        if tail[1] == head[1]:
            ax.annotate(answer, middle, (-6, 4), textcoords="offset points", ha="center")
        else:
            ax.annotate(answer, middle, (4, -5), textcoords="offset points")

    ax.set_axis_off()
    return frames


def loop_chart(ax: Axes, steps: Sequence[Step]) -> None:
    """Draw steps in a column. The last but one is a question, whose "no" leads to the second."""
    question = len(steps) - 2
    arrows = [Arrow((0, row), (0, row + 1)) for row in range(question)]
    arrows.append(Arrow((0, question), (0, question + 1), "yes"))
    frames = flow_chart(ax, {(0, row): step for row, step in enumerate(steps)}, arrows)

    # The way back runs from the question, up the right-hand side, to the second step.
    side = 0.95
    ax.plot([0, side, side], [question, question, 1], color="black", linewidth=1)
    ax.annotate("", (0, 1), (side, 1), arrowprops=ARROW | {"patchB": frames[0, 1]})
    ax.text(side - 0.03, question - 0.08, "no", ha="right")
    ax.set(xlim=(-0.85, 1.05), ylim=(len(steps) - 0.6, -0.5))
