"""The trade-off between detecting spills often and detecting them soon."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import joined
from wqlab.monitoring._plots.charts import plot_front
from wqlab.optimizers.pareto import hypervolume

_PROBABILITY_TOLERANCE = (
    1e-9  # so that rounding does not rule out a design that just reaches a level
)


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """The designs that no other beats on both counts, by falling probability.

    `table` has a row for each design, ties included: `sites`, `mean_time_min`, `probability`.
    `points` has a row for each point: the same columns for its first design, how many `designs` are listed,
    whether those are `all_ties`, and whether it is `proven` that no design dominates it. A design that detects more
    than the next point has a mean time of at least `bound_min`, where that is known.
    `particles` holds MOPSO's final swarm in the shape of `table`, and is empty for the exact methods.
    `warnings` has the search's messages, and those of the spills and the river behind its times.
    """

    table: pd.DataFrame
    points: pd.DataFrame
    particles: pd.DataFrame
    method: str
    proven: bool
    """Whether this is the whole exact front."""
    caveats: tuple[str, ...] = ()
    """What is known to be wrong with the detection times."""

    @carries_warnings
    def recommend(
        self, *, share_of_highest: float = 1, least_probability: float | None = None
    ) -> pd.Series:
        """Pick the fastest design that detects enough of the spills.

        Parameters
        ----------
        share_of_highest : float
            What is enough, as a share of the highest probability on the front. With 1 it picks the
            design that detects the most, and with 0 the fastest of all. On a river,
            `wqlab run monitoring` uses 0.9.
        least_probability : float, optional
            What is enough, as a probability. It takes the place of `share_of_highest`.

        Returns
        -------
        pandas.Series
            A row of `points`, with the design's `sites`, `probability` and `mean_time_min`.

        Examples
        --------
        >>> from wqlab.monitoring import pareto_front
        >>> times = pd.DataFrame({"weir": [0, float("inf")], "mouth": [90, 30]}, ["mill", "farm"])
        >>> front = pareto_front(times, stations=1)
        >>> front.recommend().sites, front.recommend(least_probability=0.5).sites
        (('mouth',), ('weir',))
        """
        if self.points.empty:
            raise InputError("No design detects any spill, so there is none to recommend.")
        highest = self.points.probability.max()
        if least_probability is None:
            needed = highest * _checks.number(
                "share_of_highest", share_of_highest, minimum=0, maximum=1
            )
        else:
            needed = _checks.number("least_probability", least_probability)

        enough = self.points[self.points.probability >= needed - _PROBABILITY_TOLERANCE]
        if enough.empty:
            raise InputError(
                f"No design reaches a probability of {needed:g}. The highest on the front is {highest:.3f}. "
                "Lower least_probability, or allow more stations."
            )
        return enough.iloc[-1]  # the points run from the most probable to the fastest

    def hypervolume(self, *, reference_min: float) -> float:
        """The share of the box from (0 min, certainty) to (`reference_min`, probability 0) that the front dominates."""
        reference_min = _checks.number("reference_min", reference_min, above=0)
        time = self.points.mean_time_min.to_numpy()
        probability = self.points.probability.to_numpy()
        return hypervolume(time, -probability, (reference_min, 0)) / reference_min

    def plot(
        self, ax: Axes | None = None, *, label: str | None = None, name_sites: bool = False
    ) -> Axes:
        """Probability against mean time. Unproven points are hollow, and missing ones can lie only in the shade."""
        return plot_front(
            ax,
            self.points,
            self.particles,
            is_proven=self.proven,
            label=label,
            name_sites=name_sites,
        )

    def _summary(self) -> tuple[str, pd.DataFrame]:
        count = len(self.points)
        front = f"A front of {count:,} {'point' if count == 1 else 'points'} by {self.method}"
        if self.proven:
            sentences = [
                f"{front}, proven exact for these times."
                if self.caveats
                else f"{front}, proven exact."
            ]
        else:
            sentences = [
                f"{front}, {self.points.proven.sum():,} of them proven.",
                self._what_may_be_missing(),
            ]
        if self.caveats:
            sentences += ["The times are not to be trusted.", *self.caveats]

        shown = self.points.drop(columns="bound_min") if self.proven else self.points
        return joined(" ", sentences), shown

    def _what_may_be_missing(self) -> str:
        gaps_min = self.points.mean_time_min - self.points.bound_min
        if gaps_min.empty or gaps_min.isna().any():
            return "Other points may be missing."
        return (
            f"Other points may be missing, but none is over {gaps_min.max():,.1f} min faster "
            "than a listed design that detects as many spills."
        )
