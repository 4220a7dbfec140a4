"""Out-of-sample evaluation: scoring designs on demands that they were not chosen for.

A design looks better than it is on the samples for which it was optimised. Fresh samples of the
demands are free of that bias.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wqlab._core._errors import collected, muted, warn
from wqlab._core._parallel import run_jobs
from wqlab.sensors._model.node_detections import gather_batches
from wqlab.sensors._model.node_ensemble import ImpactOrigin
from wqlab.sensors._model.node_simulation import simulate_sample
from wqlab.sensors._results.node_events import Events
from wqlab.sensors._results.node_impacts import Impacts
from wqlab.simulators.epanet.hydraulics import HydraulicDiagnostics

Statistic = Callable[[Impacts, list[int]], float]  # of the impacts, with sensors at these sites


def on_nominal_demands(impacts: Impacts) -> Impacts:
    """Return the same impacts for the file's own demands."""
    if impacts.origin is None:
        return impacts
    nominal_impacts, _ = _simulate_impacts(impacts.origin, _weights_in_one_sample(impacts), None)
    return nominal_impacts


def out_of_sample_values(
    impacts: Impacts,
    statistic: Statistic,
    designs: list[list[int]],
    *,
    samples: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> np.ndarray:
    """Return each design's statistic within each fresh sample, as [design, sample]."""
    # Spawned twice, so that they differ from the streams of events simulated from the same seed.
    (child,) = rng.spawn(1)
    streams = child.spawn(samples)

    weights = _weights_in_one_sample(impacts)
    jobs = [(impacts.origin, weights, statistic, designs, stream) for stream in streams]
    results = run_jobs(_score_sample, jobs, n_jobs=n_jobs, description="Fresh samples")

    by_sample = []
    diagnostics = HydraulicDiagnostics()
    for values, sample_diagnostics in results:
        by_sample.append(values)
        diagnostics |= sample_diagnostics
    _warn_of_new_trouble(diagnostics, impacts)
    return np.transpose(by_sample)


def _weights_in_one_sample(impacts: Impacts) -> np.ndarray:
    """Return the probability of each node and start time, summed over the demand samples."""
    assert impacts.origin
    by_sample = impacts.weights.reshape(impacts.origin.ensemble.demand_samples, -1)
    return by_sample.sum(axis=0)


def _simulate_impacts(
    origin: ImpactOrigin, weights: np.ndarray, rng: np.random.Generator | None
) -> tuple[Impacts, HydraulicDiagnostics]:
    """Return the impacts on one sample of the demands, or without `rng` on the nominal ones."""
    ensemble = replace(origin.ensemble, demand_samples=0)
    sample = simulate_sample(ensemble, rng)
    detections = gather_batches(ensemble, sample.batches)

    events = Events(ensemble, reacts=False, _detections=detections)  # impacts ignore `reacts`
    impacts = events.impacts(origin.measure, delay_min=origin.delay_min)
    return replace(impacts, weights=weights), sample.diagnostics


def _score_sample(
    origin: ImpactOrigin,
    weights: np.ndarray,
    statistic: Statistic,
    designs: list[list[int]],
    rng: np.random.Generator,
) -> tuple[list[float], HydraulicDiagnostics]:
    impacts, diagnostics = _simulate_impacts(origin, weights, rng)
    return [statistic(impacts, design) for design in designs], diagnostics


def _warn_of_new_trouble(diagnostics: HydraulicDiagnostics, impacts: Impacts) -> None:
    """Warn if the fresh demands troubled EPANET in ways that those of the events did not."""
    assert impacts.network
    with muted(), collected() as messages:
        diagnostics.warn(impacts.network.file.name, impacts.network.nodes)
    for message in messages:
        if message not in impacts.warnings:
            warn(message)
