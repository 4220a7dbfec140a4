"""Simulated events: when each node would detect each, and the harm done by then."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import PathLike, ValuesLike
from wqlab._core._errors import InputError
from wqlab._core._result import Result, carries_warnings
from wqlab._io import labelled
from wqlab._io.archive import save_archive
from wqlab.sensors._inputs.network import Network, network_to_arrays
from wqlab.sensors._inputs.node_health import Health
from wqlab.sensors._model.node_detections import EventDetections
from wqlab.sensors._model.node_ensemble import EventEnsemble, ImpactOrigin
from wqlab.sensors._model.node_impact_matrix import ImpactMatrix
from wqlab.sensors._plots.node_charts import plot_harm_over_time
from wqlab.sensors._results.node_impacts import Impacts

# Each measure of impact, with its name and unit in summaries and on axes.
MEASURES = {
    "time": "Time to detection, min",
    "volume": "Contaminated water consumed, m³",
    "mass": "Contaminant consumed, mg",
    "length": "Pipe contaminated, m",
    "people": "People affected",
    "dosed": "People dosed above the level",
    "missed": "Missed events",
}
_HEALTH_MEASURES = ("people", "dosed")

# The column of `Events.table` for each measure of harm.
_HARM_COLUMNS = {
    "volume": "volume_m3",
    "mass": "mass_mg",
    "length": "length_m",
    "people": "people",
    "dosed": "dosed",
}

_CHUNK_SIZE = 2_000_000  # detections that are handled at a time, so that their copies stay small


@dataclass(frozen=True, repr=False, eq=False)
class Events(Result):
    """Simulated contamination events, from `simulate_events` or `read_events`.

    An event is an injection at one node and one time. Call `impacts` to get the table on which
    sensors are placed.

    Attributes
    ----------
    reacts : bool
        Whether the contaminant reacts, as by decay. If not, it is conservative.
    warnings : tuple of str
        The warnings of the network and of the simulation.
    """

    _ensemble: EventEnsemble
    reacts: bool
    _detections: EventDetections

    @property
    def network(self) -> Network:
        """The network in which the events happen."""
        return self._ensemble.network

    @property
    def engine(self) -> str:
        """The engine that simulated the events: "batch" or "epanet"."""
        return self._ensemble.engine

    @property
    def health(self) -> Health | None:
        """The health model, or None if there is none."""
        return self._ensemble.health

    @property
    def duration_h(self) -> float:
        """The length of each injection, in hours."""
        return self._ensemble.duration_h

    @property
    def step_min(self) -> float:
        """The time between readings, in minutes."""
        return self._ensemble.step_min

    @property
    def mass_rate_mg_min(self) -> float:
        """The rate of each injection, in mg/min."""
        return self._ensemble.mass_rate_mg_min

    @property
    def threshold_mg_l(self) -> float:
        """The concentration above which a sensor detects an event, in mg/L."""
        return self._ensemble.threshold_mg_l

    @property
    def hazard_mg_l(self) -> float:
        """The concentration above which water counts as contaminated, in mg/L."""
        return self._ensemble.hazard_mg_l

    @property
    def horizon_h(self) -> float:
        """The end of the simulation, in hours from the start of the model."""
        return self._ensemble.steps * self.step_min / 60

    @property
    def table(self) -> pd.DataFrame:
        """A table of the events, with the harm of each if it is never detected.

        The index has labels such as "123@60", for node 123 and minute 60, or "123@60#2" in the
        second sample of the demands. The columns are `node`, `start_min`, `sample` if the demands
        were sampled, and `nodes_reached`. The harm follows: `volume_m3` and `mass_mg` consumed,
        `length_m` of pipe contaminated, and with a health model `people` and `dosed`.
        """
        ensemble = self._ensemble
        detections = self._detections
        columns = {
            "node": np.array(self.network.nodes)[self._sources],
            "start_min": self._start_steps * self.step_min,
        }
        if ensemble.demand_samples:
            columns["sample"] = np.arange(detections.n_events) // ensemble.events_per_sample + 1
        columns["nodes_reached"] = detections.counts
        for measure in detections.measures:
            columns[_HARM_COLUMNS[measure]] = detections.final_harm(measure).astype(float)
        return pd.DataFrame(columns, index=pd.Index(self._labels, name="event"))

    @carries_warnings
    def impacts(
        self, measure: str = "time", *, delay_min: float = 0, weights: ValuesLike | None = None
    ) -> Impacts:
        """Tabulate the harm of each event if each node were the first to detect it, or none did.

        Harm goes on until the utility responds to the alarm. A missed event runs to the horizon.

        Parameters
        ----------
        measure : str, default "time"
            The measure of harm:

            - "time": the minutes since the event began.
            - "volume": the m³ of water consumed above the hazard level.
            - "mass": the mg of contaminant consumed.
            - "length": the metres of pipe that water above the hazard level has entered.
            - "people": the people affected. It needs a health model.
            - "dosed": the people who drank more than the dose level. It needs a health model.
            - "missed": 1 if the event is missed, and otherwise 0.
        delay_min : float, default 0
            The time from detection to response, in minutes.
        weights : ValuesLike, optional
            The relative likelihoods of the events, as a mapping by node or a value for each event.
            What a mapping leaves out has no weight. By default all are equally likely.

        Returns
        -------
        Impacts
            The impacts, ready for `place_at_nodes` or `evaluate`.

        Raises
        ------
        InputError
            If the measure needs a health model, and the events were simulated without one.
        """
        _checks.choice("measure", measure, MEASURES)
        if measure in _HEALTH_MEASURES and self.health is None:
            raise InputError(
                f'"{measure}" needs a health model. '
                "Simulate the events with health=sensors.Health()."
            )
        delay_steps = _checks.number("delay_min", delay_min, minimum=0) / self.step_min
        probabilities = self._event_probabilities(weights)

        detections = self._detections
        if measure == "missed":
            detected = np.zeros(len(detections.step))
            missed = np.ones(detections.n_events)
        else:
            detected = self._detection_impacts(measure, delay_steps)
            every_event = np.arange(detections.n_events)
            missed = self._harm_at(measure, every_event, self._ensemble.steps, delay_steps=0)

        origin = None
        if self._ensemble.demand_samples:
            origin = ImpactOrigin(self._ensemble, measure, float(delay_min))

        matrix = ImpactMatrix(
            n_sites=len(self.network.nodes),
            row_start=detections.row_start,
            site=detections.node,
            impact=detected,
            source=self._sources,
        )
        return Impacts(
            measure=MEASURES[measure],
            sites=self.network.nodes,
            events=self._labels,
            missed=missed,
            weights=probabilities,
            entries=matrix,
            network=self.network,
            origin=origin,
        )

    def save(self, path: PathLike) -> None:
        """Write the events and their network to a file that `read_events` opens.

        Parameters
        ----------
        path : PathLike
            The new file. It is a zip file of NumPy arrays, and does not hold the `warnings`.
        """
        arrays = {
            "reacts": self.reacts,
            **self._detections.to_arrays(),
            **self._ensemble.to_arrays(),
            **network_to_arrays(self.network),
        }
        save_archive(path, "events", arrays, version=2)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how the contaminated water consumed grows after an event begins, if nobody acts.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, with curves for the median event, the 90th percentile and the worst.
        """
        volumes_m3 = self._detections.cumulative_harm("volume")
        return plot_harm_over_time(
            ax, volumes_m3, self._start_steps, self.step_min, MEASURES["volume"]
        )

    @cached_property
    def _sources(self) -> np.ndarray:
        """The node at which each event begins."""
        return np.resize(self._ensemble.nodes, self._detections.n_events)

    @cached_property
    def _start_steps(self) -> np.ndarray:
        """The step at which each event begins."""
        return np.resize(self._ensemble.starts, self._detections.n_events)

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        ensemble = self._ensemble
        names = self.network.nodes
        starts = ensemble.starts.tolist()
        minute_text = {start: f"{start * self.step_min:.10g}" for start in set(starts)}
        in_one_sample = [
            f"{names[node]}@{minute_text[start]}"
            for node, start in zip(ensemble.nodes.tolist(), starts, strict=True)
        ]
        if not ensemble.demand_samples:
            return tuple(in_one_sample)

        labels = []
        for sample in range(1, ensemble.demand_samples + 1):
            labels += [f"{label}#{sample}" for label in in_one_sample]
        return tuple(labels)

    def _event_probabilities(self, weights: ValuesLike | None) -> np.ndarray:
        """Scale weights to sum to 1. A mapping is by node, unless all of its keys are events."""
        weights = labelled.as_mapping("weights", weights)
        if weights is not None and hasattr(weights, "items"):
            keys = {str(key) for key, _ in weights.items()}
            if not keys.issubset(self._labels):
                nodes = self.network.nodes
                by_node = labelled.per_label("weights", weights, nodes, "node", missing=0)
                weights = by_node[self._sources]
        return labelled.shares("weights", weights, self._labels, "event", missing=0)

    def _detection_impacts(self, measure: str, delay_steps: float) -> np.ndarray:
        """Return the impact of each detection, working on a chunk of whole events at a time."""
        detections = self._detections
        counts = detections.counts
        impacts = np.zeros(len(detections.step))

        chunk_starts = np.arange(0, len(impacts), _CHUNK_SIZE)
        first_events = np.searchsorted(detections.row_start, chunk_starts)
        for first, stop in pairwise(np.unique([*first_events, detections.n_events])):
            chunk = slice(detections.row_start[first], detections.row_start[stop])
            events = np.repeat(np.arange(first, stop), counts[first:stop])
            impacts[chunk] = self._harm_at(measure, events, detections.step[chunk], delay_steps)
        return impacts

    def _harm_at(
        self, measure: str, events: np.ndarray, steps: np.ndarray | int, delay_steps: float
    ) -> np.ndarray:
        """Return the harm that each event has done by a delay after its step, up to the horizon."""
        horizon = self._ensemble.steps
        if measure == "time":
            response_steps = np.minimum(steps + delay_steps, horizon)
            return (response_steps - self._start_steps[events]) * self.step_min

        # Column k has the harm after k + 1 steps. Between steps, it is interpolated linearly.
        cumulative = self._detections.cumulative_harm(measure)
        last_whole_step = steps + min(int(delay_steps), horizon)
        harm = cumulative[events, np.minimum(last_whole_step, horizon) - 1].astype(float)

        fraction = delay_steps % 1
        if fraction:
            a_step_later = cumulative[events, np.minimum(last_whole_step + 1, horizon) - 1]
            harm += fraction * (a_step_later - harm)
        return harm

    def _summary(self) -> tuple[str, None]:
        ensemble = self._ensemble
        n_events = self._detections.n_events
        n_sources = len(np.unique(self._sources))
        events = "One event" if n_events == 1 else f"{n_events:,} events"
        sources = "one node" if n_sources == 1 else f"{n_sources:,} nodes"
        behaviour = "reacts" if self.reacts else "is conservative"
        injection = f"{self.mass_rate_mg_min:,g} mg/min for {self.duration_h:g} h"
        simulation = f"followed until hour {self.horizon_h:g} by the {self.engine} engine"

        text = f"{events} at {sources}, of {injection}, {simulation}."
        text += f" The contaminant {behaviour}, and is detected above {self.threshold_mg_l:g} mg/L."
        if self.hazard_mg_l != self.threshold_mg_l:
            text += f" It is a hazard above {self.hazard_mg_l:g} mg/L."
        if ensemble.demand_samples:
            text += (
                f" They are {ensemble.events_per_sample:,} events in each of "
                f"{ensemble.demand_samples} samples of the demands, which vary by "
                f"{ensemble.shared_spread:.0%} at all nodes together, and by "
                f"{ensemble.own_spread:.0%} at each node separately."
            )

        n_undetectable = (self._detections.counts == 0).sum()
        if n_undetectable:
            text += (
                f" No node detects {n_undetectable:,} of them. That happens, for example, if no "
                "water leaves the node of injection."
            )
        return text, None
