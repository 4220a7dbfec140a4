"""A design on demands that it was not chosen for."""

from dataclasses import replace

import numpy as np

from wqlab._core._parallel import run_jobs
from wqlab.sensors._model.node_detections import gathered
from wqlab.sensors._model.node_setup import Origin
from wqlab.sensors._model.node_simulation import on_sampled_demands
from wqlab.sensors._results.node_events import Events
from wqlab.sensors._results.node_impacts import Impacts
from wqlab.sensors._search.node_objective import Aim


def nominal(impacts: Impacts) -> Impacts:
    """The same impacts on the file's own demands."""
    return impacts if impacts.origin is None else _remade(impacts.origin, _weights(impacts), None)


def fresh_values(
    impacts: Impacts, aim: Aim, designs: list[list[int]], samples: int, rng: np.random.Generator, n_jobs: int | None
) -> np.ndarray:
    """[design, sample]: the statistic within each sample."""
    streams = rng.spawn(1)[0].spawn(samples)  # not those of events that were simulated from the same seed
    jobs = [(impacts.origin, _weights(impacts), aim, designs, stream) for stream in streams]
    return np.transpose(list(run_jobs(_values, jobs, n_jobs=n_jobs, description="Fresh samples")))


def _weights(impacts: Impacts) -> np.ndarray:
    assert impacts.origin
    return impacts.weights.reshape(impacts.origin.setup.demand_samples, -1).sum(axis=0)


def _remade(origin: Origin, weights: np.ndarray, rng: np.random.Generator | None) -> Impacts:
    setup = replace(origin.setup, demand_samples=0)
    events = Events(setup, False, gathered(setup, on_sampled_demands(setup, rng)[0]))
    return replace(events.impacts(origin.measure, delay_min=origin.delay_min), weights=weights)


def _values(
    origin: Origin, weights: np.ndarray, aim: Aim, designs: list[list[int]], rng: np.random.Generator
) -> list[float]:
    impacts = _remade(origin, weights, rng)
    return [aim.value(impacts, design) for design in designs]
