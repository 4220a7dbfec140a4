"""The trade-off between detecting spills often and detecting them soon."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._display import Displayed
from wqlab.monitoring._plots.charts import plot_front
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
        return plot_front(ax, self.points, self.particles, is_proven=self.proven, label=label, name_sites=name_sites)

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
