"""Sampled states of a river, and the oxygen along it in each."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wqlab.allocation._hydrology import TEMPERATURE
from wqlab.simulators import oxygen

if TYPE_CHECKING:
    from wqlab.allocation._basin import Basin

_LEAST_NOISE = 0.1  # normal noise must not stop the river, or reverse it


@dataclass(frozen=True)
class Scenarios:
    inflows_m3_s: np.ndarray  # [scenario, inflow]
    temperature_c: np.ndarray
    noise: np.ndarray  # [velocity or reaeration, scenario, reach], standard normal

    @classmethod
    def of(cls, basin: "Basin", values: pd.DataFrame, noise: np.ndarray | None = None) -> "Scenarios":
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
    def draw(cls, basin: "Basin", count: int, rng: np.random.Generator) -> "Scenarios":
        return cls.of(basin, basin._hydrology.draw(count, rng), rng.standard_normal((2, count, len(basin.reaches))))


def respond(basin: "Basin", scenarios: Scenarios, places_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The oxygen with no treatment, [scenario, place], and its gain from removing each source's whole load.

    A place at an outfall or a confluence is read just below it.
    """
    count, sources = len(scenarios.temperature_c), len(basin.dischargers)
    saturation = basin._saturation(scenarios.temperature_c)
    entries = _entries(basin, scenarios)
    median_inflows = Scenarios.of(basin, basin._hydrology.medians.to_frame().T).inflows_m3_s[0]
    reaches = list(basin.reaches.itertuples())
    stops = np.unique(np.concatenate([basin.reaches.start_km, list(entries), places_km]))

    # Row 0 is the background, and the others are each discharger's own part.
    bod, deficit, flow = np.zeros((1 + sources, count)), np.zeros((1 + sources, count)), np.zeros(count)
    deficits = np.empty((count, len(places_km), 1 + sources))
    for km, next_km in zip(stops, [*stops[1:], None], strict=True):
        for row, added_flow, bod_g_s, oxygen_mg_l in entries.get(km, []):
            kept = flow / (flow + added_flow)
            flow = flow + added_flow
            bod *= kept
            deficit *= kept
            bod[row] += bod_g_s / flow
            if not np.isnan(oxygen_mg_l):
                deficit[0] += (1 - kept) * (saturation - oxygen_mg_l)
        deficits[:, places_km == km] = deficit.T[:, None]
        if next_km is not None:
            k = int(np.searchsorted(basin.reaches.start_km.to_numpy(), km, side="right")) - 1
            median_flow = (
                median_inflows[basin.inflows.km.to_numpy() <= km].sum()
                + basin.dischargers.flow_m3_s.to_numpy()[basin.dischargers.km.to_numpy() <= km].sum()
            )
            survives, consumes, remains, new_bod, new_deficit = _transfer(
                reaches[k], next_km - km, flow / median_flow, scenarios, k
            )
            deficit = consumes * bod + remains * deficit
            bod *= survives
            bod[0] += new_bod
            deficit[0] += new_deficit
    return saturation[:, None] - deficits.sum(axis=2), deficits[:, :, 1:]


def _entries(basin: "Basin", scenarios: Scenarios) -> dict[float, list[tuple[int, Any, Any, float]]]:
    """What enters at each km: whose it is, its flow, its BOD in g/s and its oxygen. Inflows come before outfalls."""
    entries: dict[float, list[tuple[int, Any, Any, float]]] = {}
    for inflow, flow in zip(basin.inflows.itertuples(), scenarios.inflows_m3_s.T, strict=True):
        entries.setdefault(inflow.km, []).append((0, flow, flow * inflow.bod_mg_l, inflow.oxygen_mg_l))
    for row, outfall in enumerate(basin.dischargers.itertuples(), 1):
        entries.setdefault(outfall.km, []).append(
            (row, outfall.flow_m3_s, outfall.bod_kg_day / 86.4, outfall.oxygen_mg_l)
        )
    return entries


def _transfer(
    reach: Any, length_km: float, relative_flow: np.ndarray, scenarios: Scenarios, k: int
) -> tuple[np.ndarray, ...]:
    """Velocity and depth are powers of the flow, and are given at the median flow."""
    warmth = scenarios.temperature_c - 20
    faster, deeper = relative_flow**reach.velocity_exponent, relative_flow**reach.depth_exponent
    at_median = reach.reaeration_per_day
    if np.isnan(at_median):
        at_median = oxygen.reaeration_per_day(reach.velocity_m_s, reach.depth_m)
    noise = np.maximum(_LEAST_NOISE, 1 + scenarios.noise[:, :, k] * [[reach.velocity_noise], [reach.reaeration_noise]])
    return oxygen.transfer(
        days=length_km / 86.4 / (reach.velocity_m_s * faster * noise[0]),
        kd=reach.decay_per_day * oxygen.THETA_DECAY**warmth,
        ks=reach.settling_per_day * oxygen.THETA_SETTLING**warmth,
        ka=at_median * np.sqrt(faster) / deeper**1.5 * noise[1] * oxygen.THETA_REAERATION**warmth,
        load=reach.bod_load_mg_l_day,
        demand=reach.benthic_mg_l_day * oxygen.THETA_BENTHIC**warmth
        - reach.photosynthesis_mg_l_day * oxygen.THETA_PHOTOSYNTHESIS**warmth,
    )
