"""The detections and the harm of all events, gathered from the engine's batches."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from wqlab.sensors._model.node_ensemble import EventEnsemble
from wqlab.simulators.epanet.events import (
    LENGTH,
    MASS,
    PEOPLE_AFFECTED,
    PEOPLE_DOSED,
    VOLUME,
    EventOutcomes,
)

# Where the engines put each measure of harm. The last two are there only with a health model.
_POSITION_OF_MEASURE = {
    "volume": VOLUME,
    "mass": MASS,
    "length": LENGTH,
    "people": PEOPLE_AFFECTED,
    "dosed": PEOPLE_DOSED,
}


class EventBatch(NamedTuple):
    """Some of the events of one demand sample, as an engine simulated them."""

    events: np.ndarray  # their positions among the events of that sample
    outcomes: EventOutcomes


class EventDetections(NamedTuple):
    """Which nodes detect each event and when, and how its harm grows if nobody acts.

    The detections of event e are those from `row_start[e]` up to `row_start[e + 1]`.
    """

    row_start: np.ndarray  # [event + 1]
    node: np.ndarray  # [detection]
    step: np.ndarray  # [detection], the number of steps that have passed since the model's start
    harm: np.ndarray  # [event, measure, step], the total by the end of each step

    @property
    def n_events(self) -> int:
        return len(self.harm)

    @property
    def n_steps(self) -> int:
        return self.harm.shape[-1]

    @property
    def counts(self) -> np.ndarray:
        """The number of nodes that detect each event."""
        return np.diff(self.row_start)

    @property
    def measures(self) -> list[str]:
        """The measures of harm that were simulated."""
        _, n_measures, _ = self.harm.shape
        return [name for name, position in _POSITION_OF_MEASURE.items() if position < n_measures]

    def cumulative_harm(self, measure: str) -> np.ndarray:
        """Return one measure of harm, as [event, step]."""
        return self.harm[:, _POSITION_OF_MEASURE[measure]]

    def final_harm(self, measure: str) -> np.ndarray:
        """Return each event's harm at the horizon."""
        return self.cumulative_harm(measure)[:, -1]

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays under the names that they have in a saved file."""
        return {"first": self.row_start, "reached": self.node, "when": self.step, "harm": self.harm}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "EventDetections":
        """Take the arrays from a saved file."""
        return cls(arrays["first"], arrays["reached"], arrays["when"], arrays["harm"])


def gather_batches(ensemble: EventEnsemble, batches: Iterable[EventBatch]) -> EventDetections:
    """Put the engine's results in the order of the events.

    The batches must come sample by sample. Within a sample, the events may be in any order.
    """
    n_events = ensemble.n_events
    counts = np.zeros(n_events, int)

    # The events are on the last axis here, and the result is a transposed view.
    harm = np.empty((ensemble.steps, ensemble.nominal_settings.n_measures, n_events), np.float32)

    # A detection's position is not known until every event's count is, so these have to wait.
    waiting = []
    n_done = 0
    for batch in batches:
        sample = n_done // ensemble.events_per_sample
        events = sample * ensemble.events_per_sample + batch.events
        n_done += len(events)

        outcomes = batch.outcomes
        is_consecutive = (np.diff(events) == 1).all()
        if not is_consecutive:
            harm[:, :, events] = outcomes.harm.T
        elif len(events) < n_events:
            harm[:, :, events[0] : events[-1] + 1] = outcomes.harm.T
        else:  # one batch has them all, so nothing need be copied
            harm = outcomes.harm.T
        counts[events] = outcomes.detection_counts
        waiting.append((events, outcomes.node, outcomes.step))

    row_start = np.append(0, np.cumsum(counts))
    nodes, steps = np.empty((2, row_start[-1]), np.int32)
    while waiting:  # each batch is freed as soon as it has been copied
        events, batch_nodes, batch_steps = waiting.pop()

        # How far each event's detections move, from the batch's arrays to the whole.
        shifts = row_start[events + 1] - counts[events].cumsum()
        positions = np.repeat(shifts, counts[events]) + np.arange(len(batch_nodes))
        nodes[positions] = batch_nodes
        steps[positions] = batch_steps
    return EventDetections(row_start, nodes, steps, harm.T)
