"""The harm of each event by where it is first detected, and the score of a design."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._aliases import PathLike
from wqlab._core._display import cell_text
from wqlab._core._result import Result
from wqlab._io.archive import save_archive
from wqlab.sensors._inputs.network import Network, stored_network
from wqlab.sensors._model.node_entries import Entries, tail_weights
from wqlab.sensors._model.node_setup import Origin
from wqlab.sensors._plots.node_charts import plot_exceedance


@dataclass(frozen=True, repr=False, eq=False)
class Impacts(Result):
    """From `Events.impacts` or `read_impacts`. `missed` and `weights` have a value for each of the `events`.

    An event's impact is the least among the sensors that detect it, and never more than if it is missed.
    """

    measure: str
    sites: tuple[str, ...]
    events: tuple[str, ...]
    missed: np.ndarray
    weights: np.ndarray
    entries: Entries
    network: Network | None = None
    origin: Origin | None = None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each `event` and each `site` that detects it, with the `impact`."""
        own = self.entries
        event = pd.Categorical.from_codes(
            np.repeat(np.arange(own.events), np.diff(own.first)), self.events
        )
        site = pd.Categorical.from_codes(own.site, self.sites)
        return pd.DataFrame({"event": event, "site": site, "impact": own.value})

    def save(self, path: PathLike) -> None:
        """Write a new file that `read_impacts` opens."""
        arrays = {
            name: getattr(self, name)
            for name in ("measure", "sites", "events", "missed", "weights")
        }
        arrays |= {
            "first": self.entries.first,
            "site": self.entries.site,
            "value": self.entries.value,
        }
        if self.network:
            arrays |= {"sources": self.entries.source, **stored_network(self.network)}
        if self.origin:
            arrays |= self.origin.setup.stored() | {
                "origin": self.origin.measure,
                "delay_min": self.origin.delay_min,
            }
        save_archive(path, "impacts", arrays, 2 if self.origin else 1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The distribution of impacts with no sensor."""
        return score_of(self, [], tail=1, chances=None).plot(ax, label="No sensor")

    def _summary(self) -> tuple[str, None]:
        return (
            f"{self.measure}: {len(self.events):,} events and {len(self.sites):,} sites, with "
            f"{len(self.entries.site):,} detections. "
            f"With no sensor the mean is {cell_text(float(self.weights @ self.missed))}."
        ), None


@dataclass(frozen=True, repr=False, eq=False)
class Score(Result):
    """A design's weighted statistics. `cvar` is the mean of the worst `tail` of the events. `table` has each event.

    If sensors can miss, the statistics are over all that can happen, and `table` has each event's expected impact and
    its chance of being detected.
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
    _outcomes: pd.DataFrame

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The share of events whose impact exceeds each value."""
        return plot_exceedance(ax, self._outcomes, self.measure, label)

    def _summary(self) -> tuple[str, None]:
        mean, median, cvar, worst = map(cell_text, (self.mean, self.median, self.cvar, self.worst))
        return (
            f"{self.measure}: mean {mean}, median {median}, mean of the worst {100 * self.tail:g} % {cvar}, "
            f"worst {worst}. {self.detected_fraction:.1%} of the events are detected."
        ), None


def is_detected_only(impacts: Impacts) -> bool:
    """TEVA-SPOT's "detected" measures charge nothing for a missed event."""
    return bool(
        not impacts.missed.any()
        and (impacts.entries.value >= 0).all()
        and impacts.entries.value.any()
    )


def score_of(impacts: Impacts, chosen: list[int], tail: float, chances: np.ndarray | None) -> Score:
    missed = np.full(len(impacts.events), np.inf) if is_detected_only(impacts) else impacts.missed
    event, values, chance, is_detected = impacts.entries.outcomes(chosen, chances, missed)
    values, weights = np.where(np.isinf(values), 0, values), impacts.weights[event] * chance
    fraction = float(weights @ is_detected)
    detected = is_detected if chances is None else np.bincount(event, chance * is_detected)
    by_event = {
        "impact": np.bincount(event, chance * values),
        "detected": detected,
        "weight": impacts.weights,
    }
    return Score(
        measure=impacts.measure,
        mean=float(weights @ values),
        median=float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf")),
        cvar=float(tail_weights(values, weights, tail) @ values),
        worst=float(values[weights > 0].max()),
        detected_fraction=min(1.0, fraction),
        mean_when_detected=float(weights @ (values * is_detected) / fraction)
        if fraction
        else np.nan,
        tail=tail,
        table=pd.DataFrame(by_event, pd.Index(impacts.events, name="event")),
        _outcomes=pd.DataFrame({"impact": values, "weight": weights})[weights > 0],
        warnings=impacts.warnings,
    )
