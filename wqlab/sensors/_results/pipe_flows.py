"""The flow patterns that uncertain demands give, and the people at risk in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike, ValuesLike
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import counted
from wqlab._io import labelled
from wqlab.sensors._model.pipe_patterns import SampledPatterns
from wqlab.sensors._plots.maps import plot_flow_patterns

_PATTERNS_SHOWN = 10  # in the summary


@dataclass(frozen=True, repr=False, eq=False)
class Flows(Result):
    """Samples of the demands and their flow patterns, from `sample_flows`.

    A flow pattern is the direction of flow in every link. Patterns are numbered from 1. The basic
    patterns, which are those of the nominal demands, come first.

    Attributes
    ----------
    warnings : tuple of str
        The warnings of the network and of its hydraulics.
    """

    _patterns: SampledPatterns

    @property
    def directions(self) -> pd.DataFrame:
        """A table of the direction of flow, with a row for each pattern and a column for each link.

        It has 1 for flow from a link's start to its end, -1 for the reverse, and 0 for no flow.
        """
        patterns = self._patterns
        index = pd.RangeIndex(1, len(patterns.directions) + 1, name="pattern")
        links = list(patterns.demands.network.links)
        return pd.DataFrame(patterns.directions, index=index, columns=links)

    @property
    def frequencies(self) -> pd.DataFrame:
        """A table of probabilities, with a row for each pattern and a column for each hour."""
        patterns = self._patterns
        by_time = [
            np.bincount(numbers, weights, minlength=len(patterns.directions))
            for numbers, weights in zip(patterns.pattern.T, patterns.weights.T, strict=True)
        ]
        hours = pd.Index(np.array(patterns.demands.times_s) / 3600, name="hour")
        return pd.DataFrame(np.column_stack(by_time), index=self.directions.index, columns=hours)

    @property
    def samples(self) -> pd.DataFrame:
        """A table of the demands' multipliers, with a column for each uncertain node.

        It has a row for each sample, and is indexed by the sample's weight.
        """
        patterns = self._patterns
        demands = patterns.demands
        weights = pd.Index(patterns.weights.mean(axis=1), name="weight")
        nodes = [demands.network.nodes[node] for node in demands.uncertain_nodes]
        return pd.DataFrame(patterns.multipliers, index=weights, columns=nodes)

    @property
    def effective_samples(self) -> float:
        """The effective sample size: how many equally weighted samples these are worth."""
        return self._patterns.effective_samples

    def risk_percent(
        self, sensors: LabelsLike = (), *, attack_probabilities: ValuesLike | None = None
    ) -> float:
        """Return the expected share of the population that one attack reaches.

        Parameters
        ----------
        sensors : LabelsLike, optional
            The links that have a sensor, which stops the contaminant. By default there are none.
        attack_probabilities : ValuesLike, optional
            The relative likelihood of an attack at each node. Nodes that a mapping leaves out are
            never attacked. By default all are equally likely.

        Returns
        -------
        float
            The people reached, in percent of the nominal population.
        """
        patterns = self._patterns
        network = patterns.demands.network
        chosen = _checks.positions("sensors", sensors, network.links, "link")
        attack = labelled.shares(
            "attack_probabilities", attack_probabilities, network.nodes, "node", missing=0
        )

        people_by_time = (patterns.people_reached(chosen, attack) * patterns.weights).sum(axis=0)
        return float(100 * people_by_time.mean() / patterns.total_population)

    @carries_warnings
    def reweighted(
        self, *, bandwidth: str = "printed", back_estimate: bool = False, rng: SeedLike = None
    ) -> "Flows":
        """Weight uniform samples so that they stand for normal demands, with no new hydraulics.

        This is the reweighting of BONUS (Sahin and Diwekar 2004). A sample's weight is in
        proportion to the normal density at that sample, divided by the uniform one.

        Parameters
        ----------
        bandwidth : {"printed", "silverman", "exact"}, default "printed"
            How the two densities are found. The first two are kernel density estimates. Their
            bandwidth is the standard deviation, as the paper prints it, or follows Silverman's
            rule. "exact" uses the true densities.
        back_estimate : bool, default False
            Whether to infer the patterns' frequencies from those of the flows in each link, by the
            paper's Eq. 18. Otherwise whole patterns are reweighted.
        rng : SeedLike, optional
            The source of the normal sample from which a kernel estimate is made.

        Returns
        -------
        Flows
            The same samples and patterns, with new weights.

        Raises
        ------
        InputError
            If the samples were not drawn with `distribution="uniform"`.
        """
        return Flows(self._patterns.reweighted(bandwidth, rng, back_estimate=back_estimate))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the first basic pattern, and mark the links whose flow differs in any other pattern.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the map.
        """
        patterns = self._patterns
        return plot_flow_patterns(ax, patterns.demands.network.layout, patterns.directions)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        patterns = self._patterns
        n_samples, n_times = patterns.pattern.shape
        hours = counted(n_times, "hour")
        text = (
            f"{n_samples:,} samples of {len(patterns.demands.uncertain_nodes):,} uncertain demands "
            f"at {hours} give {len(np.unique(patterns.pattern)):,} flow patterns. "
            "The likeliest, with their probability by hour:"
        )

        frequencies = self.frequencies
        likeliest = frequencies.sum(axis=1).nlargest(_PATTERNS_SHOWN).index
        return text, frequencies.loc[likeliest]
