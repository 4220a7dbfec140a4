"""A main stem with tributaries, stepped through time a chunk at a time.

Each tributary is routed on its own, and enters the main stem as a lateral inflow. A channel that no release has
reached is still steady, and costs nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wqlab._base._errors import InputError
from wqlab.simulators.river import flow, transport
from wqlab.simulators.river.flow import Channel
from wqlab.simulators.river.transport import Pollutant

CHUNK = 16  # steps between chances to stop
_HEAD = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Branch:
    name: str
    start_km: float
    channel: Channel

    @cached_property
    def steady(self) -> tuple[np.ndarray, np.ndarray]:
        depth, flows, failed = flow.steady_state(self.channel)
        self.check(failed)
        return depth, flows

    @cached_property
    def steady_volumes(self) -> np.ndarray:
        return self.channel.cell_m * flow.area(self.channel, self.steady[0])

    @property
    def centres_km(self) -> np.ndarray:
        return self.start_km + (np.arange(len(self.channel.width_m)) + 0.5) * self.channel.cell_m / 1000

    def check(self, failed_cell: int) -> None:
        if failed_cell >= 0:
            raise InputError(
                f"The flow cannot be solved near km {self.centres_km[failed_cell]:.1f} of {self.name}: it runs dry or "
                "turns supercritical there. Raise its base flow, ease its slope, or lower step_s."
            )


@dataclass(frozen=True)
class Chunk:
    first_step: int
    concentration: np.ndarray  # [step, cell], at the end of each step
    fluxes: np.ndarray  # [step, cell] out of each cell; one row if steady
    pollutant_gone_g: float  # left the river, or decayed
    pollutant_held_g: float
    water_held_m3: float  # in every branch


@dataclass(frozen=True)
class River:
    main: Branch  # its steady inflows include the tributaries'
    tributaries: list[Branch]
    confluences: np.ndarray  # the main stem's cell for each tributary
    pollutant: Pollutant
    step_s: float

    def run(
        self, releases_m3_s: np.ndarray, spilt_g: np.ndarray, first_step: int = 0, start: np.ndarray | None = None
    ) -> Iterator[Chunk]:
        """`releases_m3_s` is [tributary, step]. A run may resume from the concentrations `start`, if still steady."""
        c = np.zeros(len(self.pollutant.source)) if start is None else start.copy()
        branches = [*self.tributaries, self.main]
        states: dict[int, list[np.ndarray]] = {}
        volumes = [branch.steady_volumes[None] for branch in branches]

        def route(k: int, inlets: np.ndarray, extra: np.ndarray) -> np.ndarray:
            if k not in states and not extra.any():
                return branches[k].steady[1][None]
            if k not in states:
                states[k] = [values.copy() for values in branches[k].steady]
            depth, flows = states[k]
            fluxes, volumes[k], failed = flow.advance(branches[k].channel, depth, flows, inlets, extra, self.step_s)
            branches[k].check(failed)
            return fluxes

        for step in range(first_step, len(spilt_g), CHUNK):
            spilt = spilt_g[step : step + CHUNK]
            arriving = np.zeros((len(spilt), len(self.tributaries)))
            for k, tributary in enumerate(self.tributaries):
                released = np.ascontiguousarray(releases_m3_s[k, step : step + len(spilt), None])
                arriving[:, k] = route(k, _HEAD, released)[:, -1] - tributary.steady[1][-1]
            fluxes = route(len(self.tributaries), self.confluences, arriving)
            history, left, decayed = transport.advance(self.pollutant, c, fluxes, volumes[-1], spilt, self.step_s)
            yield Chunk(step, history, fluxes, left + decayed, c @ volumes[-1][-1], sum(v[-1].sum() for v in volumes))
