"""Charts of events, impacts and designs at nodes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._plot import _style

_TIMES_DRAWN = 100
_QUANTILES = {"Worst event": 1, "One event in ten": 0.9, "Median event": 0.5}


def plot_harm_over_time(
    ax: Axes | None, harm: np.ndarray, starts: np.ndarray, step_min: float, measure: str
) -> Axes:
    """Draw quantiles of the `harm` [event, step] against the time since each event's start step."""
    ax = _style.axes(ax)

    # Stop where the latest event meets the horizon, so that every quantile is of all the events.
    last_step = harm.shape[1] - 1 - starts.max()
    elapsed = np.unique(np.linspace(0, last_step, _TIMES_DRAWN).astype(int))
    aligned = np.take_along_axis(harm, starts[:, None] + elapsed, axis=1)

    hours = (elapsed + 1) * step_min / 60
    for label, quantile in _QUANTILES.items():
        ax.plot(hours, np.quantile(aligned, quantile, axis=0), label=label)
    ax.set(xlabel="Time since the event began, h", ylabel=measure)
    ax.legend()
    return ax


def plot_exceedance(
    ax: Axes | None, outcomes: pd.DataFrame, measure: str, label: str | None
) -> Axes:
    """Draw the share of the `outcomes` that exceed each value. Each has `impact` and `weight`."""
    ax = _style.axes(ax)
    ranked = outcomes.sort_values("impact")
    impacts = np.append(min(0, ranked.impact.iloc[0]), ranked.impact)
    percent_beyond = 100 * (1 - np.append(0, ranked.weight.cumsum()))
    legend_label = _style.literal(label) if label else label
    ax.step(impacts, percent_beyond, where="post", label=legend_label)
    ax.set(xlabel=_style.literal(measure), ylabel="Events with a higher impact, %", ylim=(0, 102))

    # Beside a far larger harm, as with no sensor, this curve would hug the axis.
    worst = impacts[-1]
    if 0 < 10 * worst < ax.dataLim.x1:
        linear_up_to = 10.0 ** np.floor(np.log10(worst) - 2)  # two decades under the worst
        ax.set_xscale("symlog", linthresh=linear_up_to)
        ax.set_xlim(left=0)
    if label:
        ax.legend()
    return ax


def plot_benefit(ax: Axes | None, table: pd.DataFrame, label: str) -> Axes:
    """Draw the best objective by the number of sensors, and its bound where one is unproven."""
    ax = _style.axes(ax)
    ax.plot(table.objective, "o-", label="Best design found")
    if not table.proven.all():
        ax.plot(table.bound, ":", color=_style.GREY, label="Bound")
        ax.legend()

    bottom = min(0, table.objective.min())
    ax.set(xlabel="Sensors", ylabel=_style.literal(label), ylim=(bottom, None))
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_front(ax: Axes | None, table: pd.DataFrame, measures: tuple[str, str]) -> Axes:
    """Draw each design's mean in the second measure against its mean in the first."""
    ax = _style.axes(ax)
    ax.plot(
        table["first"], table["second"], "o-", drawstyle="steps-post", markersize=4, linewidth=0.8
    )

    first_measure, second_measure = measures
    ax.set_xlabel(_style.literal(first_measure) + " (mean)")
    ax.set_ylabel(_style.literal(second_measure) + " (mean)")
    return ax
