"""The harm of each event by where it is first detected, and the score of a design."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numba import njit
from scipy import sparse

from wqlab._base import _checks
from wqlab._base._checks import Labels
from wqlab._base._display import Displayed, cell_text
from wqlab._drawing import _style
from wqlab._io.archive import save_archive
from wqlab._io.text import PathLike
from wqlab.optimizers.tolerance import unitless
from wqlab.sensors._network import Network, stored_network
from wqlab.sensors._nodes.chances import checked_chances
from wqlab.sensors._nodes.setup import Setup

_CHUNK = 1_000_000


class Outcomes(NamedTuple):
    """In the order of their events."""

    event: np.ndarray
    value: np.ndarray
    chance: np.ndarray  # within its event
    is_detected: np.ndarray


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
    first: np.ndarray  # where each event's entries start
    entry_site: np.ndarray
    entry_value: np.ndarray
    network: Network | None = None
    source_nodes: np.ndarray | None = None  # each event's node
    origin: Origin | None = None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each `event` and each `site` that detects it, with the `impact`."""
        events = pd.Categorical.from_codes(np.repeat(np.arange(len(self.events)), np.diff(self.first)), self.events)
        return pd.DataFrame(
            {
                "event": events,
                "site": pd.Categorical.from_codes(self.entry_site, self.sites),
                "impact": self.entry_value,
            }
        )

    def save(self, path: PathLike) -> None:
        """Write a new file that `read_impacts` opens."""
        arrays = {name: getattr(self, name) for name in ("measure", "sites", "events", "missed", "weights", "first")}
        arrays |= {"site": self.entry_site, "value": self.entry_value}
        if self.network:
            arrays |= {"sources": self.source_nodes, **stored_network(self.network)}
        if self.origin:
            arrays |= self.origin.setup.stored() | {"origin": self.origin.measure, "delay_min": self.origin.delay_min}
        save_archive(path, "impacts", arrays, 2 if self.origin else 1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The distribution of impacts with no sensor."""
        return evaluate(self, ()).plot(ax, label="No sensor")

    @property
    def is_detected_only(self) -> bool:
        """TEVA-SPOT's "detected" measures charge nothing for a missed event."""
        return bool(not self.missed.any() and (self.entry_value >= 0).all() and self.entry_value.any())

    @cached_property
    def by_site(self) -> sparse.csc_array:
        first = self.first.astype(np.int32 if self.first[-1] < 2**31 else np.int64)  # or SciPy widens every index
        return sparse.csr_array((self.entry_value, self.entry_site, first), (len(self.events), len(self.sites))).tocsc()

    @cached_property
    def in_order(self) -> tuple[np.ndarray, np.ndarray]:
        """Each event's sites and impacts, from the least impact up."""
        site, value = np.empty_like(self.entry_site), np.empty_like(self.entry_value)
        _sort_entries(self.first, self.entry_site, self.entry_value, site, value)
        return site, value

    def earliest(self, chosen: list[int]) -> np.ndarray:
        """Each event's least impact among these sites, or inf."""
        least = np.full(len(self.events), np.inf)
        if "by_site" not in vars(self):  # one design is not worth a copy of every entry
            entries = np.flatnonzero(np.isin(np.arange(len(self.sites)), chosen)[self.entry_site])
            np.minimum.at(least, np.searchsorted(self.first, entries, side="right") - 1, self.entry_value[entries])
            return least
        columns = self.by_site
        for site in chosen:
            own = slice(columns.indptr[site], columns.indptr[site + 1])
            least[columns.indices[own]] = np.minimum(least[columns.indices[own]], columns.data[own])
        return least

    def outcomes(self, chosen: list[int], chances: np.ndarray | None) -> "Outcomes":
        """All that can come of each event, if sensors at these sites detect it with these chances."""
        count = len(self.events)
        if chances is None:
            earliest = self.earliest(chosen)
            return Outcomes(np.arange(count), np.minimum(earliest, self.missed), np.ones(count), np.isfinite(earliest))
        columns = self.by_site
        entries = np.concatenate([np.zeros(0, int), *(np.arange(*columns.indptr[site : site + 2]) for site in chosen)])
        own = np.repeat(chances[chosen], np.diff(columns.indptr)[chosen])
        # Being missed is a last detection, which never fails.
        event = np.append(columns.indices[entries], np.arange(count))
        value = np.append(columns.data[entries], np.full(count, np.inf))
        order = np.lexsort((value, event))
        event, value, chance = event[order], value[order], np.append(own, np.ones(count))[order]
        all_missed = pd.Series(1 - chance).groupby(event).cumprod().to_numpy()
        is_first = np.append(True, event[1:] != event[:-1])
        chance *= np.where(is_first, 1, np.roll(all_missed, 1))
        return Outcomes(event, np.minimum(value, self.missed[event]), chance, np.isfinite(value))

    def unitless(self) -> tuple["Impacts", float]:
        """In a unit of their own, and that unit."""
        unit = max(abs(self.missed).max(), self.entry_value.max(initial=0), -self.entry_value.min(initial=0)) or 1
        values = np.empty(len(self.entry_value))
        for first in range(0, len(values), _CHUNK):
            values[first : first + _CHUNK] = unitless(self.entry_value[first : first + _CHUNK], unit)
        return replace(
            self, missed=unitless(self.missed, unit), entry_value=values, weights=unitless(self.weights, 1)
        ), unit

    def _summary(self) -> tuple[str, None]:
        return (
            f"{self.measure}: {len(self.events):,} events and {len(self.sites):,} sites, with {len(self.entry_site):,} "
            f"detections. With no sensor the mean is {cell_text(float(self.weights @ self.missed))}."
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
        ax.step(
            np.append(min(0, ranked.impact.iloc[0]), ranked.impact),
            beyond,
            where="post",
            label=label and _style.literal(label),
        )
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
            f"{self.measure}: mean {mean}, median {median}, mean of the worst {100 * self.tail:g} % {cvar}, worst "
            f"{worst}. "
            f"{self.detected_fraction:.1%} of the events are detected."
        ), None


@njit(cache=True)
def _sort_entries(
    first: np.ndarray, site: np.ndarray, value: np.ndarray, sites: np.ndarray, values: np.ndarray
) -> None:
    for event in range(len(first) - 1):
        for place, k in enumerate(np.argsort(value[first[event] : first[event + 1]], kind="mergesort"), first[event]):
            sites[place], values[place] = site[first[event] + k], value[first[event] + k]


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
    scored = replace(impacts, missed=np.full(len(impacts.events), np.inf)) if impacts.is_detected_only else impacts
    event, values, chance, is_detected = scored.outcomes(chosen, chances)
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
