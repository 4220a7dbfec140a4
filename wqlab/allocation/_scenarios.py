"""Sampled states of a river, and the oxygen along it in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab.allocation._tables import Tables
from wqlab.rivers._gauges.hydrology import TEMPERATURE
from wqlab.simulators import oxygen

_LEAST_NOISE = 0.1  # normal noise must not stop the river, or reverse it


@dataclass(frozen=True)
class Scenarios:
    inflows_m3_s: np.ndarray  # [scenario, inflow]
    temperature_c: np.ndarray
    noise: np.ndarray  # [velocity or reaeration, scenario, reach], standard normal

    @classmethod
    def of(cls, basin: Tables, values: pd.DataFrame, noise: np.ndarray | None = None) -> "Scenarios":
        """`values` has a column for each fitted series."""
        flows = [
            inflow.factor
            * (values[inflow.gauge].to_numpy() if inflow.gauge else np.full(len(values), inflow.flow_m3_s))
            for inflow in basin.inflows.itertuples()
        ]
        temperature = (
            values[TEMPERATURE].to_numpy() if TEMPERATURE in values else np.full(len(values), basin.temperature_c)
        )
        return cls(
            np.column_stack(flows),
            temperature,
            np.zeros((2, len(values), len(basin.reaches))) if noise is None else noise,
        )

    @classmethod
    def draw(cls, basin: Tables, count: int, rng: np.random.Generator) -> "Scenarios":
        return cls.of(basin, basin.fitted.draw(count, rng), rng.standard_normal((2, count, len(basin.reaches))))


def respond(basin: Tables, scenarios: Scenarios, places_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The oxygen with no treatment, [scenario, place], and its gain from removing each source's whole load.

    A place at an outfall or a confluence is read just below it.
    """
    saturation = basin.saturation_at(scenarios.temperature_c)
    deficits = np.empty((len(saturation), len(places_km), 1 + len(basin.dischargers)))
    for stop in _walk(basin, scenarios, places_km):
        deficits[:, places_km == stop.km] = stop.deficit.T[:, None]
    return saturation[:, None] - deficits.sum(axis=2), deficits[:, :, 1:]


def lowest_oxygen(basin: Tables, scenarios: Scenarios, removal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each scenario's lowest oxygen anywhere on the river, and its km."""
    left = np.append(1, 1 - removal)
    deficits, places = [], []
    for km, length_km, bod, deficit, days, rates in _walk(basin, scenarios, np.zeros(0)):
        bod, deficit = left @ bod, left @ deficit
        until = np.minimum(days, oxygen.deepest_day(bod, deficit, *rates))
        _, consumes, remains, _, added = oxygen.transfer(until, *rates)
        deficits += [deficit, consumes * bod + remains * deficit + added]
        places += [np.full(len(days), km), km + length_km * until / np.where(days > 0, days, 1)]
    worst = np.argmax(deficits, axis=0), np.arange(len(scenarios.temperature_c))
    return basin.saturation_at(scenarios.temperature_c) - np.array(deficits)[worst], np.array(places)[worst]


class _Stop(NamedTuple):
    """The river just below a place, and the stretch from there to the next."""

    km: float
    length_km: float
    bod: np.ndarray  # [part, scenario]: the background, and then each discharger's own untreated part
    deficit: np.ndarray
    days: np.ndarray
    rates: tuple[Any, ...]  # as `oxygen.transfer` takes them


def _walk(basin: Tables, scenarios: Scenarios, places_km: np.ndarray) -> Iterator[_Stop]:
    saturation, entries = basin.saturation_at(scenarios.temperature_c), _entries(basin, scenarios)
    reaches, starts = list(basin.reaches.itertuples()), basin.reaches.start_km.to_numpy()
    stops = np.unique(np.concatenate([starts, list(entries), places_km, [reaches[-1].end_km]]))
    median_inflows = Scenarios.of(basin, basin.fitted.medians.to_frame().T).inflows_m3_s[0]
    median_flows = (basin.inflows.km.to_numpy() <= stops[:, None]) @ median_inflows
    median_flows += (basin.dischargers.km.to_numpy() <= stops[:, None]) @ basin.dischargers.flow_m3_s.to_numpy()

    bod, deficit = np.zeros((2, 1 + len(basin.dischargers), len(saturation)))
    flow = np.zeros(len(saturation))
    for km, length_km, median_flow in zip(stops, np.diff(stops, append=stops[-1]), median_flows, strict=True):
        for row, added_flow, bod_g_s, oxygen_mg_l in entries.get(km, []):
            kept = flow / (flow + added_flow)
            flow = flow + added_flow
            bod *= kept
            deficit *= kept
            bod[row] += bod_g_s / flow
            if not np.isnan(oxygen_mg_l):
                deficit[0] += (1 - kept) * (saturation - oxygen_mg_l)
        k = int(np.searchsorted(starts, km, side="right")) - 1
        days, *rates = _days_and_rates(reaches[k], length_km, flow / median_flow, scenarios, k)
        yield _Stop(km, length_km, bod, deficit, days, tuple(rates))
        survives, consumes, remains, new_bod, new_deficit = oxygen.transfer(days, *rates)
        deficit = consumes * bod + remains * deficit
        bod *= survives
        bod[0] += new_bod
        deficit[0] += new_deficit


def _entries(basin: Tables, scenarios: Scenarios) -> dict[float, list[tuple[int, Any, Any, float]]]:
    """What enters at each km: whose it is, its flow, its BOD in g/s and its oxygen. Inflows come before outfalls."""
    entries: dict[float, list[tuple[int, Any, Any, float]]] = {}
    for inflow, flow in zip(basin.inflows.itertuples(), scenarios.inflows_m3_s.T, strict=True):
        entries.setdefault(inflow.km, []).append((0, flow, flow * inflow.bod_mg_l, inflow.oxygen_mg_l))
    for row, outfall in enumerate(basin.dischargers.itertuples(), 1):
        entries.setdefault(outfall.km, []).append(
            (row, outfall.flow_m3_s, outfall.bod_kg_day / 86.4, outfall.oxygen_mg_l)
        )
    return entries


def _days_and_rates(
    reach: Any, length_km: float, relative_flow: np.ndarray, scenarios: Scenarios, k: int
) -> tuple[np.ndarray, ...]:
    """Velocity and depth are powers of the flow, and are given at the median flow."""
    warmth = scenarios.temperature_c - 20
    faster, deeper = relative_flow**reach.velocity_exponent, relative_flow**reach.depth_exponent
    at_median = reach.reaeration_per_day
    if np.isnan(at_median):
        at_median = oxygen.reaeration_per_day(reach.velocity_m_s, reach.depth_m)
    noise = np.maximum(_LEAST_NOISE, 1 + scenarios.noise[:, :, k] * [[reach.velocity_noise], [reach.reaeration_noise]])
    return (
        length_km / 86.4 / (reach.velocity_m_s * faster * noise[0]),
        reach.decay_per_day * oxygen.THETA_DECAY**warmth,
        reach.settling_per_day * oxygen.THETA_SETTLING**warmth,
        at_median * np.sqrt(faster) / deeper**1.5 * noise[1] * oxygen.THETA_REAERATION**warmth,
        reach.bod_load_mg_l_day,
        reach.benthic_mg_l_day * oxygen.THETA_BENTHIC**warmth
        - reach.photosynthesis_mg_l_day * oxygen.THETA_PHOTOSYNTHESIS**warmth,
    )
