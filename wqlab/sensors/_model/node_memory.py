"""An estimate of the memory that simulating events will need, so as to refuse too much early."""

import numpy as np

from wqlab._core._errors import InputError
from wqlab.sensors._model.node_ensemble import EventEnsemble
from wqlab.sensors._model.reachability import contamination_probability
from wqlab.simulators.epanet.events import EventSettings
from wqlab.simulators.epanet.history import HydraulicHistory
from wqlab.simulators.epanet.record import slice_edges_s

_BYTES_PER_HARM = 4.0  # a float32
_BYTES_PER_DETECTION = 52  # with the copies that impacts and a placement make
_BYTES_PER_LINK_SLICE = 120  # of the transport record and a replay, on the networks measured


def harm_bytes_per_step(settings: EventSettings) -> float:
    """Return the size of one event's harm at one step."""
    return _BYTES_PER_HARM * settings.n_measures


def require_memory(
    ensemble: EventEnsemble, history: HydraulicHistory | None, max_bytes: float
) -> None:
    """Refuse an ensemble that would need more than `max_bytes`.

    Before the hydraulics are solved, `history` is None, and only what is certain counts. Afterwards
    the estimate includes as many detections as the flows allow.
    """
    settings = ensemble.nominal_settings
    layout = ensemble.network.layout
    n_slices = settings.steps if history is None else len(slice_edges_s(history))

    harm_bytes = harm_bytes_per_step(settings) * ensemble.n_events * settings.steps
    record_bytes = _BYTES_PER_LINK_SLICE * len(layout.links) * n_slices
    total_bytes = harm_bytes + record_bytes

    if history is not None:
        n_detections: float = ensemble.n_events * len(layout.nodes)
        if total_bytes + _BYTES_PER_DETECTION * n_detections > max_bytes:
            n_detections = _max_detections(ensemble, history)  # a closer bound, which takes longer
        total_bytes += _BYTES_PER_DETECTION * n_detections

    if total_bytes > max_bytes:
        options = "start_times_min or nodes"
        if ensemble.demand_samples > 1:
            options = f"demand_samples, {options}"
        raise InputError(
            f"{ensemble.n_events:,} events over {settings.steps:,} steps need about "
            f"{total_bytes / 1e9:,.1f} GB, and max_memory_gb is {max_bytes / 1e9:g}. "
            f"Take fewer {options}, shorten horizon_h, or raise step_min."
        )


def _max_detections(ensemble: EventEnsemble, history: HydraulicHistory) -> float:
    """Count the pairs of an event and a node that the flows could ever join."""
    layout = ensemble.network.layout

    # List each link twice, so that it can point both ways if its flow ever reverses.
    ends = np.vstack([layout.ends, layout.ends])
    forward = (history.flows_m3_s > 0).any(axis=0).astype(np.int8)
    backward = (history.flows_m3_s < 0).any(axis=0).astype(np.int8)
    directions = np.concatenate([forward, -backward])

    # With counts in place of probabilities, the result is the number of events that reach a node.
    events_at_node = np.bincount(ensemble.nodes, minlength=len(layout.nodes)).astype(float)
    per_sample = contamination_probability(ends, directions, events_at_node).sum()
    return max(1, ensemble.demand_samples) * per_sample
