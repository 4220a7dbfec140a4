"""Simulated events: when each node would detect each, and the harm done by then."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._base import _checks
from wqlab._base._display import Displayed
from wqlab._drawing import _style
from wqlab._io import labelled
from wqlab._io.archive import load_archive, save_archive
from wqlab._io.text import PathLike
from wqlab.sensors._network import Network, restored_network, stored_network
from wqlab.sensors._nodes.impacts import Impacts

MEASURES = {
    "time": "Time to detection, min",
    "volume": "Contaminated water consumed, m³",
    "mass": "Contaminant consumed, mg",
    "length": "Pipe contaminated, m",
    "missed": "Missed events",
}
_HARMS = ("volume", "mass", "length")


@dataclass(frozen=True, repr=False, eq=False)
class Events(Displayed):
    """What `simulate_events` returns. `reacts` says whether the contaminant decayed."""

    network: Network
    engine: str
    duration_h: float
    mass_rate_mg_min: float
    threshold_mg_l: float
    step_min: float
    reacts: bool
    _nodes: np.ndarray
    _starts: np.ndarray  # in steps
    first: np.ndarray  # where each event's detections start
    _reached: np.ndarray
    _when: np.ndarray
    _harm: np.ndarray  # [event, harm, step]

    @property
    def horizon_h(self) -> float:
        return self._harm.shape[2] * self.step_min / 60

    @property
    def table(self) -> pd.DataFrame:
        """Each event's `node` and `start_min`, how many nodes it reaches, and its harm if it is never detected."""
        final = dict(zip(("volume_m3", "mass_mg", "length_m"), self._harm[:, :, -1].T.astype(float), strict=True))
        columns = {"node": np.array(self.network.nodes)[self._nodes], "start_min": self._starts * self.step_min}
        table = pd.DataFrame(columns | {"nodes_reached": np.diff(self.first)} | final)
        return table.set_axis(
            pd.Index([f"{node}@{start:.10g}" for node, start in zip(*columns.values(), strict=True)], name="event")
        )

    def impacts(self, measure: str = "time", *, delay_min: float = 0, weights: Any = None) -> Impacts:
        """The harm of each event if each node were the first to detect it, and if none did.

        `measure` is `"time"`, `"volume"` (water consumed above the threshold), `"mass"` (consumed), `"length"` (of pipe
        that water above the threshold has entered) or `"missed"`. Harm goes on for `delay_min` after detection, and a
        missed event runs to the horizon. `weights` are relative likelihoods: a mapping by node, or one for each event.
        """
        _checks.choice("measure", measure, MEASURES)
        steps, event = self._harm.shape[2], np.repeat(np.arange(len(self._nodes), dtype=np.int32), np.diff(self.first))
        delay = _checks.number("delay_min", delay_min, least=0) / self.step_min
        if measure == "missed":
            values, missed = np.zeros(len(event)), np.ones(len(self._nodes))
        elif measure == "time":
            values = (np.minimum(self._when + delay, steps) - self._starts[event]) * self.step_min
            missed = (steps - self._starts) * self.step_min
        else:
            harm, whole = self._harm[:, _HARMS.index(measure)], min(int(delay), steps)
            values = harm[event, np.minimum(self._when + whole, steps) - 1].astype(float)
            if delay % 1:
                values += delay % 1 * (harm[event, np.minimum(self._when + whole + 1, steps) - 1] - values)
            missed = harm[:, -1].astype(float)
        labels = list(self.table.index)
        weights = labelled.as_mapping("weights", weights)
        if hasattr(weights, "items") and set(map(str, weights.keys())) - set(labels):
            weights = labelled.per_label("weights", weights, self.network.nodes, "node", missing=0)[self._nodes]
        shares = labelled.shares("weights", weights, labels, "event", missing=0)
        return Impacts(
            MEASURES[measure],
            self.network.nodes,
            tuple(labels),
            missed,
            shares,
            self.first,
            self._reached,
            values,
            self.network,
            self._nodes,
        )

    def save(self, path: PathLike) -> None:
        """Write a new file, with the network in it, that `read_events` opens."""
        own = {item.name.lstrip("_"): getattr(self, item.name) for item in fields(self)[1:]}
        save_archive(path, "events", own | stored_network(self.network))

    def plot(self, ax: Axes | None = None) -> Axes:
        """How the water consumed grows with time since an event began, if nobody acts."""
        ax, steps = _style.axes(ax), self._harm.shape[2]
        since = np.unique(np.linspace(0, steps - 1 - self._starts.max(), 100).astype(int))
        volumes = self._harm[np.arange(len(self._starts))[:, None], 0, self._starts[:, None] + since]
        for label, share in (("Worst event", 1), ("One event in ten", 0.9), ("Median event", 0.5)):
            ax.plot((since + 1) * self.step_min / 60, np.quantile(volumes, share, axis=0), label=label)
        ax.set(xlabel="Time since the event began, h", ylabel=MEASURES["volume"])
        ax.legend()
        return ax

    def _summary(self) -> tuple[str, None]:
        unseen = (np.diff(self.first) == 0).sum()
        text = (
            f"{len(self._nodes):,} events at {len(np.unique(self._nodes)):,} nodes, of {self.mass_rate_mg_min:,g} "
            "mg/min for "
            f"{self.duration_h:g} h, followed until hour {self.horizon_h:g} by the {self.engine} engine. "
            "The contaminant "
            f"{'reacts' if self.reacts else 'is conservative'}, and is detected above {self.threshold_mg_l:g} mg/L."
        )
        return text + (
            f" No node detects {unseen:,} of them, as where no water leaves the node." if unseen else ""
        ), None


def read_events(path: PathLike) -> Events:
    """Open a file from `Events.save`."""
    arrays = load_archive(path, "events")
    return Events(restored_network(arrays), *(arrays[item.name.lstrip("_")] for item in fields(Events)[1:]))
