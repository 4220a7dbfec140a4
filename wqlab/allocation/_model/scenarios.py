"""Sampled states of a river, and the oxygen and the ammonia along it in each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._text import Text
from wqlab.allocation._inputs.loads import KG_DAY
from wqlab.allocation._inputs.tables import Tables, column, inflows_at, pollutants, saturation_at
from wqlab.allocation._model.network import Network, network_of
from wqlab.rivers._for_studies import gauges
from wqlab.simulators import oxygen
from wqlab.simulators.oxygen import AMMONIA, DEFICIT, Waters

MEASURES = ["bod_mg_l", "ammonia_mg_l", "oxygen_mg_l"]  # as `Scenarios.read` gives them
_LEAST_NOISE = 0.1  # normal noise must not stop the river, or reverse it
_TRICKLE = 1e-3  # of the flow: what any withdrawal leaves
_CELLS, _KEPT_CELLS = 150_000, 1_000_000  # scenarios × stretches: at a time, and kept between calls


class Places(NamedTuple):
    """Each is [place], or [scenario, place]."""

    stretch: np.ndarray
    fraction: np.ndarray
    is_ammonia: np.ndarray

    @classmethod
    def of(cls, stretch: np.ndarray, fraction: Any = 0.0) -> "Places":
        return cls(stretch, np.zeros(stretch.shape) + fraction, np.zeros(stretch.shape, bool))


@dataclass(frozen=True)
class Scenarios:
    basin: Tables
    network: Network
    inflows_m3_s: np.ndarray  # [scenario, inflow]
    natural: np.ndarray  # a factor on the river's own flows
    temperature_c: np.ndarray
    noise: np.ndarray  # [scenario, (velocity, reaeration), reach that is modelled], standard normal
    errors: np.ndarray  # [scenario, z] of the basin's doubt

    @classmethod
    def of(cls, basin: Tables, values: pd.DataFrame) -> "Scenarios":
        """`values` has a column for each fitted series. There is no noise."""
        network, count, background = network_of(basin), len(values), basin.setting.background
        natural = (
            values[background.gauge].to_numpy() / network.gauged_m3_s
            if background.gauge
            else np.ones(count)
        )
        return cls(
            basin,
            network,
            inflows_at(basin, values),
            natural * background.flow_factor,
            values[gauges.TEMPERATURE].to_numpy()
            if gauges.TEMPERATURE in values
            else np.full(count, basin.temperature_c),
            np.zeros((count, 2, network.stretches.row.nunique())),
            np.zeros(
                (
                    count,
                    basin.setting.rate_covariance.root.shape[2]
                    if basin.setting.rate_covariance
                    else 0,
                )
            ),
        )

    @classmethod
    def draw(cls, basin: Tables, count: int, rng: np.random.Generator) -> "Scenarios":
        quiet = cls.of(basin, basin.setting.hydrology.draw(count, rng))
        noise = rng.standard_normal((2, count, quiet.noise.shape[2])).transpose(1, 0, 2)
        return replace(quiet, noise=noise, errors=rng.standard_normal(quiet.errors.shape))

    def __len__(self) -> int:
        return len(self.natural)

    def __getitem__(self, which: Any) -> "Scenarios":
        names = ("inflows_m3_s", "natural", "temperature_c", "noise", "errors")
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    @property
    def is_random(self) -> bool:
        is_noisy = self.network.stretches[["velocity_noise", "reaeration_noise"]].any(axis=None)
        return bool(
            is_noisy
            or self.basin.setting.rate_covariance
            or self.basin.setting.hydrology.fit.log_sd.gt(1e-12).any()
        )

    @cached_property
    def saturation_mg_l(self) -> np.ndarray:
        return saturation_at(self.basin, self.temperature_c)

    def read(self, removal: np.ndarray, places: Places) -> np.ndarray:
        """[scenario, place, (BOD, ammonia, oxygen)]. `removal` is [pollutant, discharger]."""
        stretch, fraction, _ = self._everywhere(places)
        found = self._each(
            lambda waters, own: oxygen.read(waters, _left(removal), stretch[own], fraction[own])
        )
        found[:, :, DEFICIT] = self.saturation_mg_l[:, None] - found[:, :, DEFICIT]
        return found

    def effects(self, places: Places) -> np.ndarray:
        """[scenario, place, pollutant, discharger]: what removing a whole load adds to the margin."""
        (stretch, fraction, is_ammonia), kinds = self._everywhere(places), pollutants(self.basin)
        return self._each(
            lambda waters, own: oxygen.effects(
                waters, stretch[own], fraction[own], is_ammonia[own], kinds
            )
        )

    def margins_at(self, removal: np.ndarray, places: Places, limits: np.ndarray) -> np.ndarray:
        """[scenario, place]. `limits` are the least oxygen and the most ammonia, each by stretch."""
        found, (least, most) = self.read(removal, places), limits[:, places.stretch]
        return np.where(
            places.is_ammonia, most - found[:, :, AMMONIA], found[:, :, DEFICIT] - least
        )

    def worst(self, removal: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, Places]:
        """Each scenario's least margin below any discharger, and its place, as [scenario, 1]."""
        least, most = np.where(self.network.stretches.is_watched, limits, [[-np.inf], [np.inf]])
        found = self._each(
            lambda waters, own: oxygen.worst(
                waters, _left(removal), self.saturation_mg_l[own, None] - least, most
            )
        )
        return found[:, 0], Places(found[:, 1:2].astype(int), found[:, 2:3], found[:, 3:] == 1)

    def lowest_oxygen(self, removal: np.ndarray) -> tuple[np.ndarray, Places]:
        return self.worst(removal, np.array([[0], [np.inf]]))

    def flows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In each stretch; at each node once all has joined; and whether a withdrawal there gets less than it asks."""
        network, s = self.network, self.network.stretches
        mixed = np.outer(network.natural_m3_s, self.natural)
        taken, flows = np.zeros(mixed.shape), np.empty((len(s), len(self)))
        for inflow, node, share in zip(
            *(network.inflows[name] for name in network.inflows), strict=True
        ):
            mixed[node] += share * np.maximum(self.inflows_m3_s[:, inflow], 0)
            taken[node] -= share * np.minimum(self.inflows_m3_s[:, inflow], 0)
        np.add.at(
            mixed, network.outfalls, self.basin.dischargers.flow_m3_s.to_numpy(float)[:, None]
        )
        for k, (a, b, onward) in enumerate(
            zip(s.start.tolist(), s.end.tolist(), s.onward.tolist(), strict=True)
        ):
            flows[k] = onward * np.maximum(mixed[a] - taken[a], _TRICKLE * mixed[a])
            if b >= 0:
                mixed[b] += flows[k]
        return flows.T, mixed.T, (taken > mixed).T

    def _everywhere(self, places: Places) -> list[np.ndarray]:
        return [
            np.array(np.broadcast_to(part, (len(self), part.shape[-1])), order="C")
            for part in places
        ]

    def _each(self, function: Callable[[Waters, slice], np.ndarray]) -> np.ndarray:
        parts = self._kept_waters or ((self[own].waters(), own) for own in self._slices)
        return np.concatenate([function(waters, own) for waters, own in parts])

    @property
    def _slices(self) -> list[slice]:
        size = 1 + _CELLS // len(self.network.stretches)
        return [slice(first, first + size) for first in range(0, len(self), size)]

    @cached_property
    def _kept_waters(self) -> list[tuple[Waters, slice]]:
        is_small = len(self) * len(self.network.stretches) <= _KEPT_CELLS
        return [(self[own].waters(), own) for own in self._slices if is_small]

    def waters(self) -> Waters:
        basin, network, s = self.basin, self.network, self.network.stretches
        flows, mixed, _ = self.flows()
        joining = np.zeros((3, *mixed.T.shape))  # in g/s

        def add(
            node: Any, flow: np.ndarray, bod_mg_l: float, ammonia_mg_l: float, oxygen_mg_l: float
        ) -> None:
            for p, mg_l in enumerate(
                [bod_mg_l, ammonia_mg_l, np.nan_to_num(self.saturation_mg_l - oxygen_mg_l)]
            ):
                if np.any(mg_l):
                    joining[p, node] += flow * mg_l

        own, town = basin.setting.background, basin.dischargers
        add(
            slice(None),
            np.outer(network.natural_m3_s, self.natural),
            own.bod_mg_l,
            own.ammonia_mg_l,
            own.oxygen_mg_l,
        )
        quality = [
            column(basin.inflows, "bod_mg_l"),
            column(basin.inflows, "ammonia_mg_l"),
            basin.inflows.oxygen_mg_l,
        ]
        for inflow, node, share in zip(
            *(network.inflows[name] for name in network.inflows), strict=True
        ):
            add(
                node,
                share * np.maximum(self.inflows_m3_s[:, inflow], 0),
                *np.array(quality, float)[:, inflow],
            )
        for node, flow, oxygen_mg_l in zip(
            network.outfalls, town.flow_m3_s, town.oxygen_mg_l, strict=True
        ):
            add(node, flow, 0, 0, oxygen_mg_l)
        loads_g_s = np.array([town.bod_kg_day, column(town, "ammonia_kg_day")], float) / KG_DAY
        weirs = oxygen.past_weir(
            s.weir_height_m.to_numpy(), s.weir_aeration.to_numpy(), self.temperature_c[:, None]
        )
        arrays = (
            *(
                s.start,
                s.end,
                self._rates(flows),
                flows / mixed[:, s.end],
                weirs,
                joining.T / mixed[:, :, None],
            ),
            *(network.outfalls, loads_g_s / mixed[:, None, network.outfalls]),
        )
        return Waters._make(
            np.require(array, requirements=["C", "W"]) for array in map(np.asarray, arrays)
        )

    def _rates(self, flows: np.ndarray) -> np.ndarray:
        """Velocity and depth are powers of the flow, and are given at the river's own."""
        s, warmth = self.network.stretches, self.temperature_c[:, None] - 20
        own = self.network.numbers
        logs, reach = np.log(flows / own["flow_m3_s"]), np.unique(s.row, return_inverse=True)[1]
        faster, airier = (
            np.maximum(_LEAST_NOISE, 1 + self.noise[:, k, reach] * own[name])
            for k, name in enumerate(["velocity_noise", "reaeration_noise"])
        )
        faster *= np.exp(own["velocity_exponent"] * logs)
        airier *= np.exp((own["velocity_exponent"] / 2 - 1.5 * own["depth_exponent"]) * logs)
        errs = np.ones(3)
        if doubt := self.basin.setting.rate_covariance:
            errs = np.exp(
                self.errors @ doubt.root[:, doubt.group[s.reach].to_numpy()].transpose(0, 2, 1)
            )
        rates = (
            own["length_m"] / 86400 / (own["velocity_m_s"] * faster),
            own["decay_per_day"] * errs[0] * oxygen.THETA_DECAY**warmth,
            own["settling_per_day"] * oxygen.THETA_SETTLING**warmth,
            own["nitrification_per_day"] * errs[1] * oxygen.THETA_NITRIFICATION**warmth,
            own["reaeration_per_day"] * errs[2] * airier * oxygen.THETA_REAERATION**warmth,
            own["bod_load_mg_l_day"],
            own["benthic_mg_l_day"] * oxygen.THETA_BENTHIC**warmth
            - own["photosynthesis_mg_l_day"] * oxygen.THETA_PHOTOSYNTHESIS**warmth,
        )
        return np.stack(np.broadcast_arrays(*rates), axis=2)


def _left(removal: np.ndarray) -> np.ndarray:
    """Of BOD and of ammonia. With one row, nobody has any ammonia."""
    return np.ascontiguousarray(1.0 - np.atleast_2d(removal)[[0, -1]])


def anoxia_in_words(share: float, treatment: str) -> Text:
    """Return the warning that oxygen is negative in this share of the scenarios."""
    return Text(
        f"Oxygen would fall below zero in {share:.1%} of the scenarios, {treatment}. "
        "The linear model fails there, and below there."
    )
