"""The trade-off between detecting spills often and detecting them soon."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import counted, joined
from wqlab.monitoring._plots.charts import plot_front
from wqlab.optimizers.pareto import hypervolume

_PROBABILITY_TOLERANCE = 1e-9  # so that rounding does not rule out a design that just qualifies


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """The Pareto front: the designs that no other beats in both probability and mean time.

    `pareto_front` returns it. Several designs may tie at one *point* of the front. Its tables run
    from the highest probability to the lowest.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each design, ties included, with its `sites` as a tuple of labels, its
        `mean_time_min` in minutes, and its detection `probability`.
    points : pandas.DataFrame
        A row for each point, with the columns of `table` for its first design. `designs` is how
        many are listed for it, and `all_ties` says whether those are all that tie. `proven` says
        whether it is proven that no design dominates it. `bound_min` is a lower bound on the mean
        time of any design that detects more than the next point, or NaN if none is known.
    particles : pandas.DataFrame
        The final swarm of `method="mopso"`, with the columns of `table`. Otherwise it is empty.
    method : str
        The method that was used: "enumeration", "dynamic programming", "MILP" or "MOPSO".
    proven : bool
        Whether this is proven to be the whole exact front.
    caveats : tuple of str
        What is known to be wrong with the detection times.
    warnings : tuple of str
        The search's messages, and those of the spills and the river behind its times.
    """

    table: pd.DataFrame
    points: pd.DataFrame
    particles: pd.DataFrame
    method: str
    proven: bool
    caveats: tuple[str, ...] = ()

    @carries_warnings
    def recommend(
        self, *, share_of_highest: float = 1, least_probability: float | None = None
    ) -> pd.Series:
        """Pick the fastest design that detects enough of the spills.

        Parameters
        ----------
        share_of_highest : float, default 1
            What is enough, as a share of the highest probability on the front. With 1 it picks the
            design that detects the most, and with 0 the fastest of all. On a river,
            `wqlab run monitoring` uses 0.9.
        least_probability : float, optional
            What is enough, as a probability. It takes the place of `share_of_highest`.

        Returns
        -------
        pandas.Series
            A row of `points`, with the design's `sites`, `probability` and `mean_time_min`.

        Raises
        ------
        InputError
            If the front is empty, or no design reaches `least_probability`.

        Examples
        --------
        >>> import pandas as pd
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
            share = _checks.number("share_of_highest", share_of_highest, minimum=0, maximum=1)
            needed = highest * share
        else:
            needed = _checks.number("least_probability", least_probability)

        enough = self.points[self.points.probability >= needed - _PROBABILITY_TOLERANCE]
        if enough.empty:
            raise InputError(
                f"No design reaches a probability of {needed:g}. "
                f"The highest on the front is {highest:.3f}. "
                "Lower least_probability, or allow more stations."
            )
        return enough.iloc[-1]  # the points run from the most probable to the fastest

    def hypervolume(self, *, reference_min: float) -> float:
        """Measure the whole front by one number, the hypervolume indicator. Higher is better.

        Parameters
        ----------
        reference_min : float
            The longest mean time that is of any use, in minutes. Fronts can be compared only at
            the same value.

        Returns
        -------
        float
            The share that the front dominates, of the rectangle from 0 to `reference_min` in mean
            time and from 0 to 1 in probability.
        """
        reference_min = _checks.number("reference_min", reference_min, above=0)
        time = self.points.mean_time_min.to_numpy()
        probability = self.points.probability.to_numpy()
        return hypervolume(time, -probability, (reference_min, 0)) / reference_min

    def plot(
        self, ax: Axes | None = None, *, label: str | None = None, name_sites: bool = False
    ) -> Axes:
        """Plot the detection probability against the mean detection time.

        Points that are not proven are hollow. If there is a shaded band, any point that the search
        missed lies within it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        label : str, optional
            The front's name in a legend, to compare several fronts on the same axes.
        name_sites : bool, default False
            Whether to write each point's sites beside it, if there are at most 12 points.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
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
        front = f"A front of {counted(count, 'point')} by {self.method}"
        if not self.proven:
            n_proven = self.points.proven.sum()
            sentences = [f"{front}, {n_proven:,} of them proven.", self._what_may_be_missing()]
        elif self.caveats:
            sentences = [f"{front}, proven exact for these times."]
        else:
            sentences = [f"{front}, proven exact."]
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
