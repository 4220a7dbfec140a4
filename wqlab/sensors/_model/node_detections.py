"""The detections and the harm of all events, gathered from the engine's batches."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wqlab.sensors._model.node_setup import Setup
from wqlab.simulators.epanet.events import EventOutcomes

Part = tuple[np.ndarray, EventOutcomes]  # some of a sample's events, and what they do


class Detections(NamedTuple):
    """The detections and the harm of every event. A saved file has these names."""

    first: np.ndarray  # where each event's detections start
    reached: np.ndarray
    when: np.ndarray
    harm: np.ndarray  # [event, harm, step]


def gathered(setup: Setup, parts: Iterable[Part]) -> Detections:
    """From the engine's results, sample by sample."""
    count, done, found = len(setup.nodes) * max(1, setup.demand_samples), 0, []
    harm, detections = (
        np.empty((setup.steps, setup.nominal.n_measures, count), np.float32),
        np.zeros(count, int),
    )
    for own, part in parts:
        events, done = own + done - done % len(setup.nodes), done + len(own)
        if (np.diff(events) != 1).any():
            harm[:, :, events] = part.harm.T
        elif len(events) < count:
            harm[:, :, events[0] : events[-1] + 1] = part.harm.T
        else:
            harm = part.harm.T
        detections[events] = part.detection_counts
        found.append((events, part.node, part.step))
    first = np.append(0, np.cumsum(detections))
    reached, when = np.empty((2, first[-1]), np.int32)
    while found:
        events, node, step = found.pop()
        places = np.repeat(
            first[events + 1] - detections[events].cumsum(), detections[events]
        ) + np.arange(len(node))
        reached[places], when[places] = node, step
    return Detections(first, reached, when, harm.T)
