"""The harm of each event by where it is first detected, and the score of a design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._aliases import PathLike
from wqlab._core._display import cell_text
from wqlab._core._errors import InputError
from wqlab._core._result import Result
from wqlab._io.archive import save_archive
from wqlab.sensors._inputs.network import Network, network_to_arrays
from wqlab.sensors._model.node_ensemble import ImpactOrigin
from wqlab.sensors._model.node_impact_matrix import ImpactMatrix, tail_weights
from wqlab.sensors._plots.node_charts import plot_exceedance


@dataclass(frozen=True, repr=False, eq=False)
class Impacts(Result):
    """The harm of each event, by the site that first detects it.

    They come from `Events.impacts` or `read_impacts`. Under a design, an event's impact is the
    lowest among the sensors that detect it, and never more than if it is missed.

    Attributes
    ----------
    measure : str
        What the impacts measure, with its unit, such as "Time to detection, min".
    sites : tuple of str
        The labels of the nodes that could have a sensor.
    events : tuple of str
        The labels of the events.
    missed : numpy.ndarray
        The impact of each event if no sensor detects it.
    weights : numpy.ndarray
        The probability of each event. They sum to 1.
    network : Network or None
        The network, or None for impacts from another program.
    warnings : tuple of str
        The warnings of the events, or of the file that was read.
    """

    measure: str
    sites: tuple[str, ...]
    events: tuple[str, ...]
    missed: np.ndarray
    weights: np.ndarray
    entries: ImpactMatrix
    network: Network | None = None
    origin: ImpactOrigin | None = None  # only for events on sampled demands

    @property
    def table(self) -> pd.DataFrame:
        """A table of the `impact` of each `event`, at each `site` that detects it."""
        matrix = self.entries
        event_numbers = np.repeat(np.arange(matrix.n_events), np.diff(matrix.row_start))
        columns = {
            "event": pd.Categorical.from_codes(event_numbers, self.events),
            "site": pd.Categorical.from_codes(matrix.site, self.sites),
            "impact": matrix.impact,
        }
        return pd.DataFrame(columns)

    def save(self, path: PathLike) -> None:
        """Write the impacts, and any network, to a file that `read_impacts` opens.

        Parameters
        ----------
        path : PathLike
            The new file. It is a zip file of NumPy arrays, and does not hold the `warnings`.
        """
        arrays: dict[str, Any] = {
            "measure": self.measure,
            "sites": self.sites,
            "events": self.events,
            "missed": self.missed,
            "weights": self.weights,
            "first": self.entries.row_start,
            "site": self.entries.site,
            "value": self.entries.impact,
        }
        if self.network:
            arrays["sources"] = self.entries.source
            arrays |= network_to_arrays(self.network)
        if self.origin:
            arrays |= self.origin.ensemble.to_arrays()
            arrays["origin"] = self.origin.measure
            arrays["delay_min"] = self.origin.delay_min
        save_archive(path, "impacts", arrays, version=2 if self.origin else 1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the share of events whose impact exceeds each value, with no sensor.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the curve. Pass them to `Score.plot` to add that of a design.
        """
        return score_design(self, [], detection_probability=None).plot(ax, label="No sensor")

    def _summary(self) -> tuple[str, None]:
        mean_missed = float(self.weights @ self.missed)
        size = f"{len(self.events):,} events and {len(self.sites):,} sites"
        text = (
            f"{self.measure}: {size}, with {len(self.entries.site):,} detections. "
            f"With no sensor the mean is {cell_text(mean_missed)}."
        )
        return text, None


@dataclass(frozen=True, repr=False, eq=False)
class Score(Result):
    """The statistics of a design's impacts, from `evaluate` or a plan's `score`.

    They are weighted by the events' probabilities, and are in the unit of the impacts. If sensors
    can miss, they are taken over every way in which the sensors may work or fail.

    Attributes
    ----------
    measure : str
        What the impacts measure, with its unit.
    mean : float
        The mean impact.
    median : float
        The median impact.
    cvar : float
        The conditional value at risk: the mean impact of the worst `tail` of the events.
    worst : float
        The highest impact that can happen.
    detected_fraction : float
        The probability that an event is detected.
    mean_when_detected : float
        The mean impact of the detected events alone, or NaN if none is detected.
    tail : float
        The share of the events over which `cvar` is taken.
    table : pandas.DataFrame
        Indexed by event, with its `impact`, whether it is `detected`, and its `weight`. If sensors
        can miss, the first two are its expected impact and its probability of being detected.
    warnings : tuple of str
        The warnings of the impacts.
    """

    measure: str
    mean: float
    median: float
    cvar: float
    worst: float
    detected_fraction: float
    mean_when_detected: float
    tail: float
    table: pd.DataFrame
    _outcomes: pd.DataFrame  # the `impact` and `weight` of all that can happen

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the share of events whose impact exceeds each value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        label : str, optional
            The curve's name in the legend. Without it there is no legend.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the curve.
        """
        return plot_exceedance(ax, self._outcomes, self.measure, label)

    def _summary(self) -> tuple[str, None]:
        statistics = [
            f"mean {cell_text(self.mean)}",
            f"median {cell_text(self.median)}",
            f"mean of the worst {100 * self.tail:g} % {cell_text(self.cvar)}",
            f"worst {cell_text(self.worst)}",
        ]
        text = (
            f"{self.measure}: {', '.join(statistics)}. "
            f"{self.detected_fraction:.1%} of the events are detected."
        )
        return text, None


def is_detected_only(impacts: Impacts) -> bool:
    """Return whether a missed event costs nothing, as in TEVA-SPOT's "detected" measures."""
    detected = impacts.entries.impact
    return bool(not impacts.missed.any() and (detected >= 0).all() and detected.any())


def require_impacts(impacts: object, *, to_minimise: bool = True) -> None:
    """Refuse anything but impacts, and impacts whose minimum would mean nothing."""
    if not isinstance(impacts, Impacts):
        raise InputError(
            "Placing sensors needs impacts, from events.impacts(...) or read_impacts(...)."
        )
    if to_minimise and is_detected_only(impacts):
        raise InputError(
            "These impacts cannot be minimised: a missed event costs 0, as in files that count "
            "detected events only, so no sensor at all would be best. Use impacts that charge for "
            "a missed event, or statistic='coverage'."
        )


def score_design(
    impacts: Impacts,
    chosen: list[int],
    *,
    detection_probability: np.ndarray | None,
    tail: float = 1,
) -> Score:
    """Return the statistics of sensors at the chosen sites."""
    # Where a missed event costs nothing, that zero must not limit the detected impacts.
    missed = np.full(len(impacts.events), np.inf) if is_detected_only(impacts) else impacts.missed
    outcomes = impacts.entries.outcomes(chosen, detection_probability, missed)
    values = np.where(np.isinf(outcomes.impact), 0, outcomes.impact)
    weights = impacts.weights[outcomes.event] * outcomes.probability

    detected_fraction = float(weights @ outcomes.is_detected)
    mean_when_detected = np.nan
    if detected_fraction:
        mean_when_detected = float(weights @ (values * outcomes.is_detected) / detected_fraction)

    detected = outcomes.is_detected
    if detection_probability is not None:
        detected = np.bincount(outcomes.event, outcomes.probability * outcomes.is_detected)
    by_event = {
        "impact": np.bincount(outcomes.event, outcomes.probability * values),
        "detected": detected,
        "weight": impacts.weights,
    }

    can_happen = weights > 0
    return Score(
        measure=impacts.measure,
        mean=float(weights @ values),
        median=float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf")),
        cvar=float(tail_weights(values, weights, tail) @ values),
        worst=float(values[can_happen].max()),
        detected_fraction=min(1.0, detected_fraction),
        mean_when_detected=mean_when_detected,
        tail=tail,
        table=pd.DataFrame(by_event, index=pd.Index(impacts.events, name="event")),
        _outcomes=pd.DataFrame({"impact": values, "weight": weights})[can_happen],
        warnings=impacts.warnings,
    )


def sensor_labels(impacts: Impacts, chosen: list[int]) -> tuple[str, ...]:
    """Return the labels of the chosen sites, in the order of the sites."""
    return tuple(impacts.sites[site] for site in sorted(chosen))
