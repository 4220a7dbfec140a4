"""From a case's tables to the simulator's cells."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from wqlab._base._errors import InputError, warn
from wqlab.dilution._case import Case
from wqlab.simulators.river import flow
from wqlab.simulators.river.flow import Channel
from wqlab.simulators.river.network import Branch, River
from wqlab.simulators.river.transport import Pollutant

MAX_CELL_STEPS, MAX_STEPS = 2e9, 2e7
_COURANT = 0.9
_SHALLOWEST_M = 0.01


@dataclass(frozen=True)
class Conditions:
    """How one possible river differs from the case: three factors, and a delay of the spill."""

    flow: float = 1.0
    roughness: float = 1.0
    dispersion: float = 1.0
    delay_h: float = 0.0


def build_river(case: Case, conditions: Conditions) -> River:
    tributaries = [_branch(case, name, conditions, _edges_km(case, name)) for name in case.reservoirs.tributary]
    edges = _edges_km(case, case.main_stem)
    main = _branch(case, case.main_stem, conditions, edges)
    confluences = _cell_of(edges, case.reservoirs.joins_km.to_numpy())
    np.add.at(main.channel.inflow_m3_s, confluences, [branch.channel.inflow_m3_s.sum() for branch in tributaries])

    full = [flows[-1] for _, flows in case.ratings.values()]
    released = np.cumsum(np.bincount(confluences, full, len(edges) - 1))
    crossing_s = min(_checked_crossing_s(*pair) for pair in zip([main, *tributaries], [released, *full], strict=True))
    step_s = case.step_s or max(1, math.floor(_COURANT * crossing_s))
    if (work := (len(edges) - 1) * case.horizon_h * 3600 / step_s) > MAX_CELL_STEPS:
        raise InputError(
            f"Cells × steps is {work:.1e}, and the limit is {MAX_CELL_STEPS:.0e}. Raise cell_m, or shorten horizon_h."
        )

    if (steps := case.horizon_h * 3600 / step_s) > MAX_STEPS:
        raise InputError(f"The run has {steps:.1e} steps, and the limit is {MAX_STEPS:.0e}. Shorten horizon_h.")

    abrupt = np.zeros(len(edges) - 1, dtype=bool)
    abrupt[_cell_of(edges, point_inflows_km(case))] = True
    (cells,), (shares,) = neighbours(case, np.array([case.spill_km]))
    source = np.bincount(cells, shares, len(abrupt))
    dispersion = conditions.dispersion * _cell_means(case, case.main_stem, "dispersion_m2_s", edges)
    pollutant = Pollutant(main.channel.cell_m, dispersion, case.decay_per_day / 86400, abrupt, source)
    return River(main, tributaries, confluences, pollutant, float(step_s))


def point_inflows_km(case: Case) -> np.ndarray:
    inflows = case.inflows[(case.inflows.river == case.main_stem) & case.inflows.end_km.isna()]
    return np.concatenate([inflows.km, case.reservoirs.joins_km])


def neighbours(case: Case, places_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two cells and their weights for each place on the main stem. They never straddle a confluence."""
    edges, joins = _edges_km(case, case.main_stem), point_inflows_km(case)
    position = (places_km - edges[0]) / (edges[1] - edges[0]) - 0.5
    join_cells, is_above = _cell_of(edges, joins), joins <= places_km[:, None]
    lowest = np.where(is_above, join_cells, 0).max(axis=1)
    highest = np.where(is_above, len(edges) - 1, join_cells).min(axis=1) - 1
    position = np.maximum(np.minimum(position, highest), lowest)
    first = np.minimum(position.astype(int), len(edges) - 3)
    return np.column_stack([first, first + 1]), np.column_stack([first + 1 - position, position - first])


@lru_cache(maxsize=8)
def cell_size_m(case: Case) -> tuple[float, float]:
    """The case's own or a tenth of the plume's standard deviation at the first station, and that deviation."""
    first, last = case.extent_km(case.main_stem)
    edges = np.linspace(first, last, 501)
    channel = _branch(case, case.main_stem, Conditions(), edges).channel
    flows = np.maximum(np.cumsum(channel.inflow_m3_s), 1e-9)
    speed = flows / flow.area(channel, flow.normal_depth(channel, flows))
    seconds = 1000 * _overlap(edges, case.spill_km, case.stations.km[case.stations.km >= case.spill_km].min()) / speed
    spilt_over_m = speed[_cell_of(edges, np.array(case.spill_km))] * case.spill_duration_h * 3600
    deviation_m = math.sqrt(
        2 * seconds @ _cell_means(case, case.main_stem, "dispersion_m2_s", edges) + spilt_over_m**2 / 12
    )
    size = case.cell_m or float(
        np.clip(deviation_m / 10, (last - first) / 2, 500)
    )  # at most 2,000 cells, if chosen here
    return size, deviation_m


def warn_if_coarse(case: Case) -> None:
    size, deviation_m = cell_size_m(case)
    if size > deviation_m / 3:
        warn(
            f"Cells of {size:.0f} m are coarse for this plume, so its peak is understated. "
            f"Set cell_m to {float(f'{deviation_m / 10:.2g}'):g}."
        )


def _edges_km(case: Case, river: str) -> np.ndarray:
    first, last = case.extent_km(river)
    if (cells := max(3, round((last - first) * 1000 / cell_size_m(case)[0]))) > 1e6:
        raise InputError(f"{river} would have {cells:,} cells, and the limit is a million. Raise cell_m.")
    return np.linspace(first, last, cells + 1)


def _cell_of(edges: np.ndarray, km: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(edges, km + 1e-9) - 1, 0, len(edges) - 2)


def _overlap(edges: np.ndarray, start: float, end: float) -> np.ndarray:
    return np.diff(np.clip(edges, start, end))


def _cell_means(case: Case, river: str, column: str, edges: np.ndarray) -> np.ndarray:
    own = case.reaches[case.reaches.river == river].sort_values("start_km")
    integral = np.append(0, np.cumsum(own[column].to_numpy() * (own.end_km - own.start_km).to_numpy()))
    return np.diff(np.interp(edges, np.append(edges[0], own.end_km), integral)) / np.diff(edges)


def _branch(case: Case, river: str, conditions: Conditions, edges: np.ndarray) -> Branch:
    inflow = np.zeros(len(edges) - 1)
    for row in case.inflows[case.inflows.river == river].itertuples():
        if pd.isna(row.end_km):
            inflow[_cell_of(edges, np.array(row.km))] += row.flow_m3_s
        else:
            inflow += row.flow_m3_s * _overlap(edges, row.km, row.end_km) / (row.end_km - row.km)
    width, side, slope, roughness = (
        _cell_means(case, river, column, edges) for column in ("bottom_width_m", "side_slope", "bed_slope", "manning_n")
    )
    channel = Channel(
        1000 * (edges[1] - edges[0]), width, side, slope, roughness * conditions.roughness, inflow * conditions.flow
    )
    return Branch(river, edges[0], channel)


def _checked_crossing_s(branch: Branch, released_m3_s: np.ndarray | float) -> float:
    """The least time that water takes to cross a cell. Uniform flow must be wet and subcritical, gates open or shut."""
    channel, base = branch.channel, np.cumsum(branch.channel.inflow_m3_s)
    for flows in (base, base + released_m3_s):
        depth = flow.normal_depth(channel, np.maximum(flows, 1e-12))
        area = flow.area(channel, depth)
        froude = flows / area / np.sqrt(flow.GRAVITY * area / (channel.width_m + 2 * channel.side_slope * depth))
        if depth.min() < _SHALLOWEST_M:
            km = branch.centres_km[depth.argmin()]
            raise InputError(f"{branch.name} runs dry near km {km:.1f}: it is under 1 cm deep. Raise its inflow.")
        if froude.max() >= 1:
            i = froude.argmax()
            raise InputError(
                f"{branch.name} is supercritical near km {branch.centres_km[i]:.1f}: the Froude number is "
                f"{froude[i]:.2f} "
                f"at {flows[i]:.3g} m³/s, and the model needs it below 1. Check bed_slope and manning_n there."
            )
    return float(channel.cell_m / (flows / area).max())
