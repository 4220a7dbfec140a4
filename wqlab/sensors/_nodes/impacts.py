"""The harm of each event by where it is first detected, and the score of a design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import sparse

from wqlab._base import _checks
from wqlab._base._checks import Labels
from wqlab._base._display import Displayed, cell_text
from wqlab._drawing import _style
from wqlab._io.archive import save_archive
from wqlab._io.text import PathLike
from wqlab.sensors._network import Network, stored_network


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
        save_archive(
            path,
            "impacts",
            arrays | ({"sources": self.source_nodes, **stored_network(self.network)} if self.network else {}),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The distribution of impacts with no sensor."""
        return evaluate(self, ()).plot(ax, label="No sensor")

    @property
    def is_detected_only(self) -> bool:
        """TEVA-SPOT's "detected" measures charge nothing for a missed event."""
        return bool(not self.missed.any() and (self.entry_value >= 0).all() and self.entry_value.any())

    @cached_property
    def by_site(self) -> sparse.csc_array:
        return sparse.csr_array(
            (self.entry_value, self.entry_site, self.first), (len(self.events), len(self.sites))
        ).tocsc()

    def earliest(self, chosen: list[int]) -> np.ndarray:
        """Each event's least impact among these sites, or inf."""
        columns, least = self.by_site, np.full(len(self.events), np.inf)
        for site in chosen:
            own = slice(columns.indptr[site], columns.indptr[site + 1])
            least[columns.indices[own]] = np.minimum(least[columns.indices[own]], columns.data[own])
        return least

    def _summary(self) -> tuple[str, None]:
        return (
            f"{self.measure}: {len(self.events):,} events and {len(self.sites):,} sites, with {len(self.entry_site):,} "
            f"detections. With no sensor the mean is {cell_text(float(self.weights @ self.missed))}."
        ), None


@dataclass(frozen=True, repr=False, eq=False)
class Score(Displayed):
    """A design's weighted statistics. `cvar` is the mean of the worst `tail` of the events. `table` has each event."""

    measure: str
    mean: float
    median: float
    cvar: float
    worst: float
    detected_fraction: float
    mean_when_detected: float
    tail: float
    table: pd.DataFrame

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The share of events whose impact exceeds each value."""
        ax, ranked = _style.axes(ax), self.table.sort_values("impact")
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


def tail_weights(values: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """Weights that sum to 1 over the worst `tail` of the probability. The event on its edge counts in part."""
    worst_first = np.argsort(-values, kind="stable")
    inside = np.empty(len(values))
    inside[worst_first] = np.diff(np.minimum(np.cumsum(weights[worst_first]), tail), prepend=0) / tail
    return inside


def evaluate(impacts: Impacts, sensors: Labels, *, tail: float = 0.05) -> Score:
    """Score sensors at any nodes."""
    tail = _checks.number("tail", tail, above=0, most=1)
    earliest = impacts.earliest(_checks.positions("sensors", sensors, impacts.sites, "site"))
    values, detected, weights = np.minimum(earliest, impacts.missed), np.isfinite(earliest), impacts.weights
    if impacts.is_detected_only:
        values = np.where(detected, earliest, 0)
    fraction = float(weights @ detected)
    return Score(
        measure=impacts.measure,
        mean=float(weights @ values),
        median=float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf")),
        cvar=float(tail_weights(values, weights, tail) @ values),
        worst=float(values[weights > 0].max()),
        detected_fraction=min(1.0, fraction),
        mean_when_detected=float(weights @ (values * detected) / fraction) if fraction else np.nan,
        tail=tail,
        table=pd.DataFrame(
            {"impact": values, "detected": detected, "weight": weights}, pd.Index(impacts.events, name="event")
        ),
    )
