"""Monte Carlo scenarios of a river at low flow, and the oxygen and the ammonia along it in each.

A *scenario* is one possible dry season. As in Hägglöf (1996), it draws

    ln(each gauge's low flow), ln(temperature)    jointly normal, as fitted to the annual records
    noise ε_U in velocity, ε_a in reaeration      standard normal, for each reach

and, if the rates were fitted to a survey, the standard normal scores z of their errors. From these
draws, `mixing.py` gives the flows and the loads, and `rates.py` the travel times and the rates.
`Scenarios.oxygen_inputs` gathers those for the Streeter-Phelps model of `simulators/oxygen.py`.

A *margin* is by how much a standard is met, in mg/L, and is negative where it is missed:

    oxygen:   saturation − deficit − the minimum allowed
    ammonia:  the maximum allowed − ammonia
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._text import Text
from wqlab.allocation._inputs.tables import (
    FITTED_RATES,
    KG_DAY_PER_G_S,
    BasinTables,
    inflows_at,
    optional_column,
    pollutant_count,
    saturation_at,
)
from wqlab.allocation._model.mixing import FlowBalance, background_loads_g_s, balance_flows
from wqlab.allocation._model.network import network_of
from wqlab.allocation._model.rates import scenario_rates
from wqlab.allocation._model.segments import SegmentNetwork, SegmentPlaces
from wqlab.rivers._for_studies import gauges
from wqlab.simulators import oxygen
from wqlab.simulators.oxygen import AMMONIA, DEFICIT, OxygenInputs

# The last axis of `Scenarios.concentrations`: the simulator's, with oxygen for the deficit.
MEASURES = ["bod_mg_l", "ammonia_mg_l", "oxygen_mg_l"]
OXYGEN = DEFICIT

# Limits on scenarios × segments, which bound the memory that the simulator's inputs take.
_BATCH_SIZE = 150_000  # built at a time
_MAX_CACHED_SIZE = 1_000_000  # kept between calls

_NEGLIGIBLE_LOG_SD = 1e-12  # that of a constant record, but for rounding


class SegmentLimits(NamedTuple):
    """The standards in force, each as [segment] in mg/L. They are infinite where there is none."""

    min_oxygen_mg_l: np.ndarray
    max_ammonia_mg_l: np.ndarray


class CriticalPoints(NamedTuple):
    """The place with the smallest margin in each scenario."""

    margin_mg_l: np.ndarray  # [scenario]
    places: SegmentPlaces  # [scenario, 1]


class _Batch(NamedTuple):
    """Consecutive scenarios, ready for the simulator."""

    scenarios: slice
    inputs: OxygenInputs


@dataclass(frozen=True)
class Scenarios:
    """A sample of the states of one basin.

    In the methods, `removal` is [pollutant, discharger]: the share of each untreated load that is
    removed. It has a row for BOD, and one for ammonia unless nobody discharges any.

    Attributes
    ----------
    basin : BasinTables
    network : SegmentNetwork
    inflows_m3_s : ndarray
        [scenario, inflow]. A withdrawal is negative.
    natural_factor : ndarray
        [scenario]: the factor on the river's natural flow.
    temperature_c : ndarray
        [scenario].
    velocity_scores, reaeration_scores : ndarray
        [scenario, modelled reach]: ε_U and ε_a. The segments of a reach share them.
    rate_scores : ndarray
        [scenario, score]: z of the basin's `RateCovariance`. Without one, it has no columns.
    """

    basin: BasinTables
    network: SegmentNetwork
    inflows_m3_s: np.ndarray
    natural_factor: np.ndarray
    temperature_c: np.ndarray
    velocity_scores: np.ndarray
    reaeration_scores: np.ndarray
    rate_scores: np.ndarray

    @classmethod
    def at(cls, basin: BasinTables, hydrology: pd.DataFrame) -> "Scenarios":
        """Return a scenario with no noise for each row of gauged flows and temperature."""
        network = network_of(basin)
        background = basin.setting.background
        count = len(hydrology)

        gauge_factor = np.ones(count)
        if background.gauge:
            gauge_factor = hydrology[background.gauge].to_numpy() / network.gauged_m3_s

        temperature_c = np.full(count, basin.temperature_c)
        if gauges.TEMPERATURE in hydrology:
            temperature_c = hydrology[gauges.TEMPERATURE].to_numpy()

        reach_count = network.segments.reach_row.nunique()
        covariance = basin.setting.rate_covariance
        return cls(
            basin=basin,
            network=network,
            inflows_m3_s=inflows_at(basin, hydrology),
            natural_factor=gauge_factor * background.flow_factor,
            temperature_c=temperature_c,
            velocity_scores=np.zeros((count, reach_count)),
            reaeration_scores=np.zeros((count, reach_count)),
            rate_scores=np.zeros((count, covariance.score_count if covariance else 0)),
        )

    @classmethod
    def draw(cls, basin: BasinTables, count: int, rng: np.random.Generator) -> "Scenarios":
        """Draw independent scenarios."""
        noiseless = cls.at(basin, basin.setting.hydrology.draw(count, rng))
        return replace(
            noiseless,
            velocity_scores=rng.standard_normal(noiseless.velocity_scores.shape),
            reaeration_scores=rng.standard_normal(noiseless.reaeration_scores.shape),
            rate_scores=rng.standard_normal(noiseless.rate_scores.shape),
        )

    def __len__(self) -> int:
        return len(self.natural_factor)

    def __getitem__(self, index: slice | np.ndarray) -> "Scenarios":
        return replace(
            self,
            inflows_m3_s=self.inflows_m3_s[index],
            natural_factor=self.natural_factor[index],
            temperature_c=self.temperature_c[index],
            velocity_scores=self.velocity_scores[index],
            reaeration_scores=self.reaeration_scores[index],
            rate_scores=self.rate_scores[index],
        )

    @property
    def is_random(self) -> bool:
        """Whether the basin's scenarios differ from one another at all."""
        setting = self.basin.setting
        has_noise = self.network.segments[["velocity_noise", "reaeration_noise"]].any(axis=None)
        if has_noise or setting.rate_covariance:
            return True
        return bool(setting.hydrology.fit.log_sd.gt(_NEGLIGIBLE_LOG_SD).any())

    @cached_property
    def saturation_mg_l(self) -> np.ndarray:
        """The oxygen saturation in each scenario."""
        return saturation_at(self.basin, self.temperature_c)

    def flow_balance(self) -> FlowBalance:
        """Return the flows in each segment and at each node."""
        return balance_flows(self.basin, self.network, self.inflows_m3_s, self.natural_factor)

    def concentrations(self, removal: np.ndarray, places: SegmentPlaces) -> np.ndarray:
        """Return the `MEASURES` in mg/L, as [scenario, place, measure]."""
        discharged = _discharged_shares(removal)
        places = self._in_every_scenario(places)

        def simulate(batch: _Batch) -> np.ndarray:
            segment, fraction, _ = places.take(batch.scenarios)
            return oxygen.concentrations(batch.inputs, discharged, segment, fraction)

        mg_l = self._in_batches(simulate)
        mg_l[:, :, OXYGEN] = self.saturation_mg_l[:, None] - mg_l[:, :, DEFICIT]
        return mg_l

    def impact_coefficients(self, places: SegmentPlaces) -> np.ndarray:
        """Return what removing a whole load adds to the margin, in mg/L.

        The result is [scenario, place, pollutant, discharger].
        """
        pollutants = pollutant_count(self.basin)
        places = self._in_every_scenario(places)

        def simulate(batch: _Batch) -> np.ndarray:
            segment, fraction, is_ammonia = places.take(batch.scenarios)
            return oxygen.impact_coefficients(
                batch.inputs, segment, fraction, is_ammonia, pollutants
            )

        return self._in_batches(simulate)

    def margins_at(
        self, removal: np.ndarray, places: SegmentPlaces, limits: SegmentLimits
    ) -> np.ndarray:
        """Return the margins in mg/L, as [scenario, place]."""
        mg_l = self.concentrations(removal, places)
        oxygen_margin = mg_l[:, :, OXYGEN] - limits.min_oxygen_mg_l[places.segment]
        ammonia_margin = limits.max_ammonia_mg_l[places.segment] - mg_l[:, :, AMMONIA]
        return np.where(places.is_ammonia, ammonia_margin, oxygen_margin)

    def critical_points(self, removal: np.ndarray, limits: SegmentLimits) -> CriticalPoints:
        """Find each scenario's smallest margin, anywhere below a discharger."""
        discharged = _discharged_shares(removal)
        is_judged = self.network.segments.is_below_outfall
        min_oxygen = np.where(is_judged, limits.min_oxygen_mg_l, -np.inf)
        max_ammonia = np.where(is_judged, limits.max_ammonia_mg_l, np.inf)

        def simulate(batch: _Batch) -> np.ndarray:
            max_deficit = self.saturation_mg_l[batch.scenarios, None] - min_oxygen
            return oxygen.critical_points(batch.inputs, discharged, max_deficit, max_ammonia)

        critical = self._in_batches(simulate)
        places = SegmentPlaces(
            segment=critical[:, oxygen.SEGMENT, None].astype(int),
            fraction=critical[:, oxygen.FRACTION, None],
            is_ammonia=critical[:, oxygen.IS_AMMONIA, None] == 1,
        )
        return CriticalPoints(critical[:, oxygen.MARGIN], places)

    def lowest_oxygen(self, removal: np.ndarray) -> CriticalPoints:
        """Find each scenario's lowest oxygen below a discharger, which is its margin over zero."""
        count = len(self.network.segments)
        return self.critical_points(removal, SegmentLimits(np.zeros(count), np.full(count, np.inf)))

    def oxygen_inputs(self) -> OxygenInputs:
        """Turn the draws into the simulator's rates, mixing shares and loads."""
        basin = self.basin
        network = self.network
        columns = network.numeric_columns
        start = columns["start"].astype(np.int64)
        end = columns["end"].astype(np.int64)

        # Arithmetic is quickest on arrays that are laid out as the kernels want their results.
        flows = self.flow_balance()
        segment_m3_s = np.ascontiguousarray(flows.segment_m3_s)
        mixed_m3_s = np.ascontiguousarray(flows.mixed_m3_s)

        background_g_s = background_loads_g_s(
            basin, network, self.inflows_m3_s, self.natural_factor, self.saturation_mg_l
        )
        ammonia_kg_day = optional_column(basin.dischargers, "ammonia_kg_day")
        untreated_kg_day = np.array([basin.dischargers.bod_kg_day, ammonia_kg_day], float)
        untreated_g_s = untreated_kg_day / KG_DAY_PER_G_S

        weir_ratio = oxygen.weir_deficit_ratio(
            fall_m=columns["weir_height_m"],
            aeration=columns["weir_aeration"],
            temperature_c=self.temperature_c[:, None],
        )
        inputs = OxygenInputs(
            start=start,
            end=end,
            rates=self._rates(segment_m3_s),
            mixing_share=segment_m3_s / mixed_m3_s.take(end, axis=1),  # unused at a mouth
            weir_ratio=weir_ratio,
            background_mg_l=background_g_s / flows.mixed_m3_s[:, :, None],
            outfall=network.outfall_nodes,
            untreated_mg_l=untreated_g_s / mixed_m3_s[:, None, network.outfall_nodes],
        )

        # The kernels take contiguous, writable arrays, and would otherwise copy them at each call.
        return OxygenInputs._make(np.require(array, requirements=["C", "W"]) for array in inputs)

    def _rates(self, segment_m3_s: np.ndarray) -> np.ndarray:
        """Return the travel times and the rates at these flows, as [rate, scenario, segment]."""
        segments = self.network.segments
        _, reach_of_segment = np.unique(segments.reach_row, return_inverse=True)

        covariance = self.basin.setting.rate_covariance
        fitted_factors = np.ones(len(FITTED_RATES))
        if covariance:
            fitted_factors = covariance.factors(self.rate_scores, segments.reach)

        return scenario_rates(
            self.network.numeric_columns,
            flow_m3_s=segment_m3_s,
            temperature_c=self.temperature_c,
            velocity_scores=self.velocity_scores.take(reach_of_segment, axis=1),
            reaeration_scores=self.reaeration_scores.take(reach_of_segment, axis=1),
            fitted_factors=fitted_factors,
        )

    def _in_every_scenario(self, places: SegmentPlaces) -> SegmentPlaces:
        """Return the places as contiguous arrays of [scenario, place]."""
        shape = (len(self), places.segment.shape[-1])
        return SegmentPlaces._make(np.broadcast_to(part, shape).copy(order="C") for part in places)

    def _in_batches(self, simulate: Callable[[_Batch], np.ndarray]) -> np.ndarray:
        """Simulate every batch, and join the results along the scenarios' axis."""
        is_small = len(self) * len(self.network.segments) <= _MAX_CACHED_SIZE
        batches: Iterable[_Batch] = self._cached_batches if is_small else self._build_batches()
        results = [simulate(batch) for batch in batches]
        return results[0] if len(results) == 1 else np.concatenate(results)

    @cached_property
    def _cached_batches(self) -> list[_Batch]:
        return list(self._build_batches())

    def _build_batches(self) -> Iterator[_Batch]:
        size = 1 + _BATCH_SIZE // len(self.network.segments)
        for first in range(0, len(self), size):
            scenarios = slice(first, first + size)
            yield _Batch(scenarios, self[scenarios].oxygen_inputs())


def _discharged_shares(removal: np.ndarray) -> np.ndarray:
    """Return the share of each load that reaches the river, with rows for BOD and for ammonia.

    If `removal` has one row, nobody has any ammonia, and that row serves for both.
    """
    first_and_last = np.atleast_2d(removal)[[0, -1]]
    return np.ascontiguousarray(1.0 - first_and_last)


def anoxia_warning(share: float, treatment: str) -> Text:
    """Return the warning that oxygen is negative in this share of the scenarios."""
    return Text(
        f"Oxygen would fall below zero in {share:.1%} of the scenarios, {treatment}. "
        "The linear model is not valid there, or anywhere downstream."
    )
