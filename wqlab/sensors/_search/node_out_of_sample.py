"""A design on demands that it was not chosen for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wqlab._core._errors import collected, muted, warn
from wqlab._core._parallel import run_jobs
from wqlab.sensors._model.node_detections import gathered
from wqlab.sensors._model.node_setup import Origin
from wqlab.sensors._model.node_simulation import on_sampled_demands
from wqlab.sensors._results.node_events import Events
from wqlab.sensors._results.node_impacts import Impacts
from wqlab.simulators.epanet.hydraulics import HydraulicDiagnostics

Statistic = Callable[[Impacts, list[int]], float]  # of the impacts, with sensors at these sites


def nominal(impacts: Impacts) -> Impacts:
    """The same impacts on the file's own demands."""
    if impacts.origin is None:
        return impacts
    on_nominal_demands, _ = _simulate_again(impacts.origin, _weights(impacts), None)
    return on_nominal_demands


def fresh_values(
    impacts: Impacts,
    statistic: Statistic,
    designs: list[list[int]],
    samples: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> np.ndarray:
    """[design, sample]: the statistic within each sample."""
    streams = rng.spawn(1)[0].spawn(
        samples
    )  # not those of events that were simulated from the same seed
    jobs = [(impacts.origin, _weights(impacts), statistic, designs, stream) for stream in streams]

    by_sample = []
    findings = HydraulicDiagnostics()
    for values, sample_findings in run_jobs(
        _score_sample, jobs, n_jobs=n_jobs, description="Fresh samples"
    ):
        by_sample.append(values)
        findings |= sample_findings
    _warn_of_new_findings(findings, impacts)
    return np.transpose(by_sample)


def _weights(impacts: Impacts) -> np.ndarray:
    assert impacts.origin
    return impacts.weights.reshape(impacts.origin.setup.demand_samples, -1).sum(axis=0)


def _simulate_again(
    origin: Origin, weights: np.ndarray, rng: np.random.Generator | None
) -> tuple[Impacts, HydraulicDiagnostics]:
    """The impacts on one sample of the demands, or without `rng` on the file's own."""
    setup = replace(origin.setup, demand_samples=0)
    parts, findings = on_sampled_demands(setup, rng)
    events = Events(setup, False, gathered(setup, parts))
    impacts = events.impacts(origin.measure, delay_min=origin.delay_min)
    return replace(impacts, weights=weights), findings


def _score_sample(
    origin: Origin,
    weights: np.ndarray,
    statistic: Statistic,
    designs: list[list[int]],
    rng: np.random.Generator,
) -> tuple[list[float], HydraulicDiagnostics]:
    impacts, findings = _simulate_again(origin, weights, rng)
    return [statistic(impacts, design) for design in designs], findings


def _warn_of_new_findings(findings: HydraulicDiagnostics, impacts: Impacts) -> None:
    """Fresh demands may trouble EPANET in ways that those of the events did not."""
    assert impacts.network
    with muted(), collected() as messages:
        findings.warn(impacts.network.file.name, impacts.network.nodes)
    for message in messages:
        if message not in impacts.warnings:
            warn(message)
