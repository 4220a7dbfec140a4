"""Simulated events: when each node would detect each, and the harm done by then."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError
from wqlab._core._result import Result, carries_warnings
from wqlab._io import labelled
from wqlab._io.archive import save_archive
from wqlab.sensors._inputs.network import Network, stored_network
from wqlab.sensors._inputs.node_health import Health
from wqlab.sensors._model.node_detections import Detections
from wqlab.sensors._model.node_entries import Entries
from wqlab.sensors._model.node_setup import Origin, Setup
from wqlab.sensors._plots.node_charts import plot_harm_over_time
from wqlab.sensors._results.node_impacts import Impacts

MEASURES = {
    "time": "Time to detection, min",
    "volume": "Contaminated water consumed, m³",
    "mass": "Contaminant consumed, mg",
    "length": "Pipe contaminated, m",
    "people": "People affected",
    "dosed": "People dosed above the level",
    "missed": "Missed events",
}
_HARMS = {
    "volume": "volume_m3",
    "mass": "mass_mg",
    "length": "length_m",
    "people": "people",
    "dosed": "dosed",
}

_CHUNK = 2_000_000  # detections at a time, so that their copies stay small


@dataclass(frozen=True, repr=False, eq=False)
class Events(Result):
    """What `simulate_events` returns. `reacts` says whether the contaminant decayed."""

    _setup: Setup
    reacts: bool
    _detections: Detections

    @property
    def network(self) -> Network:
        """The network in which the events happen."""
        return self._setup.network

    @property
    def engine(self) -> str:
        """The engine that followed them: "batch" or "epanet"."""
        return self._setup.engine

    @property
    def health(self) -> Health | None:
        """The health model, if there is one."""
        return self._setup.health

    @property
    def duration_h(self) -> float:
        """The length of each injection."""
        return self._setup.duration_h

    @property
    def step_min(self) -> float:
        """The time between readings."""
        return self._setup.step_min

    @property
    def mass_rate_mg_min(self) -> float:
        """The strength of each injection."""
        return self._setup.mass_rate_mg_min

    @property
    def threshold_mg_l(self) -> float:
        """The concentration above which a sensor detects."""
        return self._setup.threshold_mg_l

    @property
    def hazard_mg_l(self) -> float:
        """The concentration above which water counts as contaminated."""
        return self._setup.hazard_mg_l

    @property
    def horizon_h(self) -> float:
        return self._setup.steps * self.step_min / 60

    @property
    def table(self) -> pd.DataFrame:
        """Each event's `node`, `start_min` and any `sample`, how many nodes it reaches, and its harm if undetected."""
        columns = {
            "node": np.array(self.network.nodes)[self._nodes],
            "start_min": self._starts * self.step_min,
        }
        if self._setup.demand_samples:
            columns["sample"] = np.arange(len(self._nodes)) // len(self._setup.nodes) + 1
        columns |= {
            "nodes_reached": np.diff(self._detections.first),
            **dict(
                zip(_HARMS.values(), self._detections.harm[:, :, -1].astype(float).T, strict=False)
            ),
        }
        return pd.DataFrame(columns, pd.Index(self._labels, name="event"))

    @cached_property
    def _nodes(self) -> np.ndarray:
        return np.resize(self._setup.nodes, len(self._detections.harm))

    @cached_property
    def _starts(self) -> np.ndarray:
        """In steps."""
        return np.resize(self._setup.starts, len(self._detections.harm))

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        setup, names = self._setup, self.network.nodes
        minutes = {
            start: f"{start * self.step_min:.10g}" for start in np.unique(setup.starts).tolist()
        }
        own = [
            f"{names[node]}@{minutes[start]}"
            for node, start in zip(setup.nodes.tolist(), setup.starts.tolist(), strict=True)
        ]
        return tuple(
            [f"{label}#{k + 1}" for k in range(setup.demand_samples) for label in own] or own
        )

    @carries_warnings
    def impacts(
        self, measure: str = "time", *, delay_min: float = 0, weights: Any = None
    ) -> Impacts:
        """The harm of each event if each node were the first to detect it, and if none did.

        `measure` is `"time"`, `"volume"` (water consumed above the hazard level), `"mass"` (consumed), `"length"` (of
        pipe that such water has entered) or `"missed"`. With a health model there are `"people"` and `"dosed"`.
        Harm goes on for `delay_min` after detection, and a missed event runs to the horizon. `weights` are relative
        likelihoods: a mapping by node, or one for each event.
        """
        if (
            _checks.choice("measure", measure, MEASURES) in ("people", "dosed")
            and self.health is None
        ):
            raise InputError(
                f'"{measure}" needs a health model. Simulate the events with health=sensors.Health().'
            )
        delay = _checks.number("delay_min", delay_min, minimum=0) / self.step_min
        weights = labelled.as_mapping("weights", weights)
        if hasattr(weights, "items") and set(map(str, weights.keys())) - set(self._labels):
            weights = labelled.per_label("weights", weights, self.network.nodes, "node", missing=0)[
                self._nodes
            ]
        shares = labelled.shares("weights", weights, self._labels, "event", missing=0)
        events, values = np.arange(len(shares)), np.zeros(len(self._detections.when))
        cuts = np.unique(
            [
                *np.searchsorted(self._detections.first, np.arange(0, len(values), _CHUNK)),
                len(events),
            ]
        )
        for a, b in pairwise(cuts if measure != "missed" else ()):
            own, event = (
                slice(self._detections.first[a], self._detections.first[b]),
                np.repeat(events[a:b], np.diff(self._detections.first[a : b + 1])),
            )
            values[own] = self._by(measure, event, self._detections.when[own], delay)
        missed = (
            np.ones(len(events))
            if measure == "missed"
            else self._by(measure, events, self._setup.steps, 0)
        )
        origin = (
            Origin(self._setup, measure, float(delay_min)) if self._setup.demand_samples else None
        )
        sites = self.network.nodes
        entries = Entries(
            len(sites), self._detections.first, self._detections.reached, values, self._nodes
        )
        return Impacts(
            MEASURES[measure], sites, self._labels, missed, shares, entries, self.network, origin
        )

    def _by(self, measure: str, event: np.ndarray, step: Any, delay: float) -> np.ndarray:
        """The harm by a delay after these steps."""
        steps = self._setup.steps
        if measure == "time":
            return (np.minimum(step + delay, steps) - self._starts[event]) * self.step_min
        harm, whole = self._detections.harm[:, list(_HARMS).index(measure)], min(int(delay), steps)
        values = harm[event, np.minimum(step + whole, steps) - 1].astype(float)
        if delay % 1:
            values += delay % 1 * (harm[event, np.minimum(step + whole + 1, steps) - 1] - values)
        return values

    def save(self, path: PathLike) -> None:
        """Write a new file, with the network in it, that `read_events` opens."""
        own = {"reacts": self.reacts, **self._detections._asdict()}
        save_archive(
            path, "events", own | self._setup.stored() | stored_network(self.network), version=2
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """How the water consumed grows with time since an event began, if nobody acts."""
        volumes_m3 = self._detections.harm[:, list(_HARMS).index("volume")]
        return plot_harm_over_time(ax, volumes_m3, self._starts, self.step_min, MEASURES["volume"])

    def _summary(self) -> tuple[str, None]:
        setup, unseen = self._setup, (np.diff(self._detections.first) == 0).sum()
        sources = len(np.unique(self._nodes))
        where = "one node" if sources == 1 else f"{sources:,} nodes"
        what = "One event" if len(self._nodes) == 1 else f"{len(self._nodes):,} events"
        text = (
            f"{what} at {where}, of {self.mass_rate_mg_min:,g} "
            f"mg/min for {self.duration_h:g} h, followed until hour {self.horizon_h:g} by the {self.engine} engine. "
            f"The contaminant {'reacts' if self.reacts else 'is conservative'}, "
            f"and is detected above {self.threshold_mg_l:g} mg/L."
        )
        if self.hazard_mg_l != self.threshold_mg_l:
            text += f" It is a hazard above {self.hazard_mg_l:g} mg/L."
        if setup.demand_samples:
            text += (
                f" They are {len(setup.nodes):,} events in each of {setup.demand_samples} samples of the demands, "
                f"which vary by {setup.shared_spread:.0%} together and by {setup.own_spread:.0%} alone."
            )
        if unseen:
            text += f" No node detects {unseen:,} of them, as where no water leaves the node."
        return text, None
