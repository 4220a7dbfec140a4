"""The harm of each event by where it is first detected, and the score of a design."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._checks import Labels
from wqlab._core._display import Displayed, cell_text
from wqlab._io.archive import save_archive
from wqlab._io.text import PathLike
from wqlab._plot import _style
from wqlab.optimizers.tolerance import unitless
from wqlab.sensors._inputs.network import Network, stored_network
from wqlab.sensors._model.node_chances import checked_chances
from wqlab.sensors._model.node_entries import Entries
from wqlab.sensors._model.node_setup import Setup

_CHUNK = 1_000_000  # impacts at a time, so that their copies stay small


class Origin(NamedTuple):
    """How impacts on sampled demands were made, so that they can be made on others."""

    setup: Setup
    measure: str
    delay_min: float


@dataclass(frozen=True, repr=False, eq=False)
class Impacts(Displayed):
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
        event = pd.Categorical.from_codes(np.repeat(np.arange(own.events), np.diff(own.first)), self.events)
        site = pd.Categorical.from_codes(own.site, self.sites)
        return pd.DataFrame({"event": event, "site": site, "impact": own.value})

    def save(self, path: PathLike) -> None:
        """Write a new file that `read_impacts` opens."""
        arrays = {name: getattr(self, name) for name in ("measure", "sites", "events", "missed", "weights")}
        arrays |= {"first": self.entries.first, "site": self.entries.site, "value": self.entries.value}
        if self.network:
            arrays |= {"sources": self.entries.source, **stored_network(self.network)}
        if self.origin:
            arrays |= self.origin.setup.stored() | {"origin": self.origin.measure, "delay_min": self.origin.delay_min}
        save_archive(path, "impacts", arrays, 2 if self.origin else 1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The distribution of impacts with no sensor."""
        return evaluate(self, ()).plot(ax, label="No sensor")

    def _summary(self) -> tuple[str, None]:
        return (
            f"{self.measure}: {len(self.events):,} events and {len(self.sites):,} sites, with "
            f"{len(self.entries.site):,} detections. "
            f"With no sensor the mean is {cell_text(float(self.weights @ self.missed))}."
        ), None


@dataclass(frozen=True, repr=False, eq=False)
class Score(Displayed):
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
        ax, ranked = _style.axes(ax), self._outcomes.sort_values("impact")
        beyond = 100 * (1 - np.append(0, ranked.weight.cumsum()))
        impacts = np.append(min(0, ranked.impact.iloc[0]), ranked.impact)
        ax.step(impacts, beyond, where="post", label=label and _style.literal(label))
        ax.set(xlabel=_style.literal(self.measure), ylabel="Events with a higher impact, %", ylim=(0, 102))
        # Beside a far larger harm, as with no sensor, this curve would hug the axis.
        if 0 < 10 * self.worst < ax.dataLim.x1:
            ax.set_xscale("symlog", linthresh=10.0 ** np.floor(np.log10(self.worst) - 2))
            ax.set_xlim(left=0)
        if label:
            ax.legend()
        return ax

    def _summary(self) -> tuple[str, None]:
        mean, median, cvar, worst = map(cell_text, (self.mean, self.median, self.cvar, self.worst))
        return (
            f"{self.measure}: mean {mean}, median {median}, mean of the worst {100 * self.tail:g} % {cvar}, "
            f"worst {worst}. {self.detected_fraction:.1%} of the events are detected."
        ), None


def mapped(impacts: Impacts, function: Callable[[np.ndarray], np.ndarray], **changes: Any) -> Impacts:
    """With a function of every impact, detected or missed."""
    entries = replace(impacts.entries, value=function(impacts.entries.value))
    return replace(replace(impacts, missed=function(impacts.missed), entries=entries), **changes)


def in_own_unit(impacts: Impacts) -> tuple[Impacts, float]:
    """And that unit."""
    values = impacts.entries.value
    unit = max(abs(impacts.missed).max(), values.max(initial=0), -values.min(initial=0)) or 1

    def scaled(values: np.ndarray) -> np.ndarray:
        found = np.empty(len(values))
        for first in range(0, len(values), _CHUNK):
            found[first : first + _CHUNK] = unitless(values[first : first + _CHUNK], unit)
        return found

    return mapped(impacts, scaled, weights=unitless(impacts.weights, 1)), unit


def is_detected_only(impacts: Impacts) -> bool:
    """TEVA-SPOT's "detected" measures charge nothing for a missed event."""
    return bool(not impacts.missed.any() and (impacts.entries.value >= 0).all() and impacts.entries.value.any())


def tail_weights(values: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """Weights that sum to 1 over the worst `tail` of the probability. The event on its edge counts in part."""
    worst_first = np.argsort(-values, kind="stable")
    inside = np.empty(len(values))
    inside[worst_first] = np.diff(np.minimum(np.cumsum(weights[worst_first]), tail), prepend=0) / tail
    return inside


def evaluate(impacts: Impacts, sensors: Labels, *, tail: float = 0.05, detection_probability: Any = 1) -> Score:
    """Score sensors at any nodes. Each detects with a `detection_probability`: one for all, or one for each site."""
    chosen = _checks.positions("sensors", sensors, impacts.sites, "site")
    tail = _checks.number("tail", tail, above=0, most=1)
    others = np.setdiff1d(np.arange(len(impacts.sites)), chosen)
    return score_of(impacts, chosen, tail, checked_chances(detection_probability, impacts.sites, others))


def score_of(impacts: Impacts, chosen: list[int], tail: float, chances: np.ndarray | None) -> Score:
    missed = np.full(len(impacts.events), np.inf) if is_detected_only(impacts) else impacts.missed
    event, values, chance, is_detected = impacts.entries.outcomes(chosen, chances, missed)
    values, weights = np.where(np.isinf(values), 0, values), impacts.weights[event] * chance
    fraction = float(weights @ is_detected)
    detected = is_detected if chances is None else np.bincount(event, chance * is_detected)
    by_event = {"impact": np.bincount(event, chance * values), "detected": detected, "weight": impacts.weights}
    return Score(
        measure=impacts.measure,
        mean=float(weights @ values),
        median=float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf")),
        cvar=float(tail_weights(values, weights, tail) @ values),
        worst=float(values[weights > 0].max()),
        detected_fraction=min(1.0, fraction),
        mean_when_detected=float(weights @ (values * is_detected) / fraction) if fraction else np.nan,
        tail=tail,
        table=pd.DataFrame(by_event, pd.Index(impacts.events, name="event")),
        _outcomes=pd.DataFrame({"impact": values, "weight": weights})[weights > 0],
    )
