"""The trade-off between detecting spills often and detecting them soon."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._display import Displayed
from wqlab._plot import _style
from wqlab.optimizers.pareto import hypervolume


@dataclass(frozen=True, repr=False, eq=False)
class Front(Displayed):
    """The designs that no other beats on both counts, by falling probability.

    `table` has a row for each design, ties included: `sites`, `mean_time_min`, `probability`.
    `points` has a row for each point: the same columns for its first design, how many `designs` are listed,
    whether those are `all_ties`, and whether it is `proven` that no design dominates it. A design that detects more
    than the next point has a mean time of at least `bound_min`, where that is known.
    `particles` holds MOPSO's final swarm in the shape of `table`, and is empty for the exact methods.
    """

    table: pd.DataFrame
    points: pd.DataFrame
    particles: pd.DataFrame
    method: str
    proven: bool
    """Whether this is the whole exact front."""
    caveats: tuple[str, ...] = ()
    """What is known to be wrong with the detection times."""

    def hypervolume(self, *, reference_min: float) -> float:
        """The share of the box from (0 min, certainty) to (`reference_min`, probability 0) that the front dominates."""
        reference_min = _checks.number("reference_min", reference_min, above=0)
        time, probability = self.points.mean_time_min.to_numpy(), self.points.probability.to_numpy()
        return hypervolume(time, -probability, (reference_min, 0)) / reference_min

    def plot(self, ax: Axes | None = None, *, label: str | None = None, name_sites: bool = False) -> Axes:
        """Probability against mean time. Unproven points are hollow, and missing ones can lie only in the shade."""
        ax = _style.axes(ax)
        points = self.points[::-1]
        time, percent = points.mean_time_min, 100 * points.probability
        if len(self.particles):
            swarm = self.particles
            ax.scatter(swarm.mean_time_min, 100 * swarm.probability, s=10, color=_style.PALE, label="Particles")
        (line,) = ax.step(time, percent, where="post", linewidth=1, label=label and _style.literal(label))
        if not self.proven and points.bound_min.notna().all():
            steps = np.ravel([np.append(0, percent[:-1]), percent], "F")
            shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
            ax.fill_betweenx(steps, np.repeat(points.bound_min, 2), np.repeat(time, 2), **shade)
        faces = [line.get_color() if proven else "white" for proven in points.proven]
        size = 28 if len(points) < 30 else 10 if len(points) < 150 else 2
        ax.scatter(time, percent, s=size, c=faces, edgecolors=line.get_color(), zorder=3)
        if name_sites and len(points) <= 12:
            for sites, x, y in zip(points.sites, time, percent, strict=True):
                ax.annotate(_style.literal(", ".join(sites)), (x, y), (5, 3), textcoords="offset points", fontsize=8)
            ax.margins(x=0.14)
        ax.set(xlabel="Mean detection time, min", ylabel="Detection probability, %", ylim=(0, 108))
        if label:
            ax.legend(loc="lower right")
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        points, quality = self.points, "proven exact"
        if not self.proven:
            quality = f"{points.proven.sum():,} of them proven; it may lack others"
            if len(points) and (slack := points.mean_time_min - points.bound_min).notna().all():
                quality += f", but none that is over {slack.max():,.1f} min faster"
                quality += " than a listed one that detects as much"
        if self.caveats:
            quality += " for these times" * self.proven
            quality += f". The times are not to be trusted. {' '.join(self.caveats).removesuffix('.')}"
        shown = points.drop(columns="bound_min") if self.proven else points
        return f"A front of {len(points):,} points by {self.method}, {quality}.", shown
