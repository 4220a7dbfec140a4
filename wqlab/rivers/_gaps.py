"""From the values that were given to a river with no gaps, and the origin and the error of each value."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing
from wqlab.rivers import _relations as relations
from wqlab.rivers._graph import downstream_order
from wqlab.rivers._relations import Fitted
from wqlab.rivers._weirs import behind_weirs

SECTION = [
    "flow_m3_s",
    "slope",
    "width_m",
    "depth_m",
    "velocity_m_s",
    "manning_n",
    "side_slope",
    "drainage_km2",
]
MIXING = ["dispersion_m2_s", "storage_ratio", "exchange_per_h"]
FILLED_COLUMNS = [
    "reach",
    "upstream",
    "downstream",
    "length_m",
    *SECTION,
    *MIXING,
]  # of `River.reaches`
TRICKLE_M3_S = 1e-4
_POOL_M_S = 0.02  # assumed, where its volume is unknown

# Standard deviations of logarithms, all assumed. The dye tests set those of the estimates.
VELOCITY_ERRORS, SPREAD_ERRORS = {"given": 0.1, "pool": 0.7}, {"given": 0.15, "pool": 0.7}
BETTER = {
    "section": 0.7,
    "Manning": 0.7,
    "weir": 0.7,
    "Jobson": 1,
    "estimated": 1,
}  # shares of an estimate's error
_FLOW_ERRORS = {"given": 0.1, "estimated": 0.4, "repaired": 2.0}


class Filled(NamedTuple):
    reaches: pd.DataFrame
    origins: pd.DataFrame
    errors: pd.DataFrame


def filled(given: pd.DataFrame, name: str, fitted: Fitted) -> Filled:
    order = downstream_order(given, name)
    origins = given[SECTION + MIXING].notna().map({True: "given", False: "estimated"}.get)
    flow, drainage = _flows(given, order, name)
    origins.loc[flow <= 0, "flow_m3_s"] = "repaired"
    origins.loc[given.slope < relations.FLATTEST, "slope"] = "repaired"
    flow = np.where(flow > 0, flow, TRICKLE_M3_S)
    own = {column: given[column].to_numpy(float) for column in given.select_dtypes("number")}

    is_flat = (
        own["slope"] <= relations.FLATTEST
    )  # a map's zero is no measurement, so the velocity does without it
    slope = _carried(given, order, np.where(is_flat, np.nan, own["slope"]), relations.slope(flow))
    slope = np.where(
        is_flat & np.isfinite(own["manning_n"]), relations.FLATTEST, slope
    )  # but a survey's is
    width, side = (
        _carried(given, order, own["width_m"], relations.typical_width_m(flow)),
        np.nan_to_num(own["side_slope"]),
    )
    is_pool = (kinds(given) == "pool").to_numpy()
    channels = given.assign(flow_m3_s=flow, width_m=width, side_slope=side, slope=slope)
    velocity, origins["velocity_m_s"], estimate = _velocities(own, channels, order, fitted)
    area = flow / velocity
    width = _or(
        own["width_m"], _or(np.maximum(area / own["depth_m"] - side * own["depth_m"], 0.01), width)
    )
    width = np.where(
        is_pool & np.isnan(own["width_m"] + own["depth_m"]),
        np.maximum(width, np.sqrt(50 * area)),
        width,
    )
    depth = _or(own["depth_m"], relations.depth_m(width, side, area))
    slope = np.where(is_flat, relations.FLATTEST, slope)
    stirred = velocity * own["length_m"] / 2  # spreads a pulse as much as a stirred tank does
    values = {
        "flow_m3_s": flow,
        "slope": slope,
        "width_m": width,
        "depth_m": depth,
        "velocity_m_s": velocity,
        "manning_n": _or(
            own["manning_n"],
            relations.hydraulic_radius_m(width, side, depth) ** (2 / 3) * slope**0.5 / velocity,
        ),
        "side_slope": side,
        "drainage_km2": drainage,
        "dispersion_m2_s": _or(
            own["dispersion_m2_s"], np.where(is_pool, stirred, fitted.dispersion * velocity * width)
        ),
        # A dispersion that was measured without dead zones already stands for them.
        "storage_ratio": _or(
            own["storage_ratio"], np.where(_is_lumped(own) | is_pool, 0, relations.STORAGE_RATIO)
        ),
        "exchange_per_h": _or(own["exchange_per_h"], fitted.exchange_per_h),
    }
    origins.loc[is_pool & np.isnan(own["dispersion_m2_s"]), "dispersion_m2_s"] = "pool"
    errors = _errors(given, origins, np.log(velocity / estimate), fitted)
    coefficients = ["velocity_m_s", *MIXING]
    is_restated = (origins[coefficients] == "given").to_numpy() & (given.basis != "").to_numpy()[
        :, None
    ]
    origins[coefficients] = np.where(
        is_restated, given.basis.to_numpy()[:, None], origins[coefficients]
    )
    reaches = given[["reach", "upstream", "downstream", "length_m"]].assign(**values)
    return Filled(reaches, origins, errors)


def _velocities(
    own: dict[str, np.ndarray], channels: pd.DataFrame, order: np.ndarray, fitted: Fitted
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By the best relation that each reach's `own` values allow. Then its name, and the estimate that needs none."""
    flow, slope, width, side = (
        channels[["flow_m3_s", "slope", "width_m", "side_slope"]].to_numpy(float).T
    )
    manning = relations.manning_speed(flow, slope, width, side, own["manning_n"])
    given_slope = np.maximum(own["slope"], relations.FLATTEST)
    jobson = relations.jobson_speeds(flow, own["mean_flow_m3_s"], own["drainage_km2"], given_slope)[
        0
    ]
    in_pool = _or(own["length_m"] * flow / own["pool_volume_m3"], _POOL_M_S)
    speeds = {
        "given": own["velocity_m_s"],
        "section": flow / relations.area_m2(own["width_m"], side, own["depth_m"]),
        "pool": np.where(kinds(channels) == "pool", in_pool, np.nan),
        "Manning": np.where(np.isnan(own["manning_n"]), np.nan, manning),
        "Jobson": _or(
            relations.jobson_at(own["peak_speed_m_s"], _or(flow / own["mean_flow_m3_s"], 1)), jobson
        ),
        "estimated": np.sqrt(
            manning * fitted.speed * flow ** relations.AT_A_STATION["velocity_m_s"]
        ),
    }
    best = np.isfinite(list(speeds.values())).argmax(axis=0)
    velocity, origin = np.choose(best, list(speeds.values())), np.array(list(speeds))[best]
    if np.isfinite(own["weir_height_m"]).any():
        is_free = np.isin(origin, ["Manning", "Jobson", "estimated"])
        for row, slower in behind_weirs(
            channels.assign(velocity_m_s=velocity), order, is_free
        ).items():
            velocity[row], origin[row] = slower, "weir"
    return velocity, origin, speeds["estimated"]


def _errors(
    given: pd.DataFrame, origins: pd.DataFrame, over_estimate: np.ndarray, fitted: Fitted
) -> pd.DataFrame:
    """`over_estimate` is the logarithm of each velocity over what it would be with nothing given."""
    of_velocity = VELOCITY_ERRORS | {
        origin: share * fitted.velocity_error for origin, share in BETTER.items()
    }
    of_spread = SPREAD_ERRORS | {"estimated": fitted.spread_error}
    velocity = given.velocity_error.fillna(origins.velocity_m_s.map(of_velocity))
    errors = {
        "flow": origins.flow_m3_s.map(_FLOW_ERRORS),
        "velocity": velocity.mask(given.kind == "tidal", VELOCITY_ERRORS["pool"]),
        "spread": given.spread_error.fillna(origins.dispersion_m2_s.map(of_spread)),
        "section": np.where(origins.velocity_m_s == "section", over_estimate, np.nan),
    }
    return pd.DataFrame(errors).astype(float)


def kinds(given: pd.DataFrame) -> pd.Series:
    """Each reach is "pool", "tidal" or "". A pool's volume makes it one."""
    return given.kind.mask(given.pool_volume_m3 > 0, "pool")


def _is_lumped(own: dict[str, np.ndarray]) -> np.ndarray:
    return np.isfinite(own["dispersion_m2_s"]) & np.isnan(own["exchange_per_h"])


def _or(values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)


def _flows(given: pd.DataFrame, order: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Flows and drainage areas stand in for each other at the basin's usual runoff."""
    flow, drainage = given.flow_m3_s.to_numpy(float), given.drainage_km2.to_numpy(float)
    both = (flow > 0) & (drainage > 0)
    runoff = np.median(flow[both] / drainage[both]) if both.any() else relations.RUNOFF_M3_S_KM2
    if np.isnan(flow).any():
        flow = _routed(given, order.tolist(), runoff, name)
    return flow, _or(drainage, np.maximum(flow, TRICKLE_M3_S) / runoff)


def _routed(given: pd.DataFrame, order: list[int], runoff: float, name: str) -> np.ndarray:
    """A missing flow is what arrives and what the land adds, but a guess gives way where less flows on below."""
    starts, ends, missing = (
        given.upstream.tolist(),
        given.downstream.tolist(),
        given.flow_m3_s.isna(),
    )
    if len(
        lost := given.index[missing & given.drainage_km2.isna() & ~given.upstream.isin(set(ends))]
    ):
        raise InputError(
            f"{name}: nothing gives the flow of {listing(lost)}. Give flow_m3_s or drainage_km2."
        )
    flow, areas, guess = (
        given.flow_m3_s.tolist(),
        given.drainage_km2.fillna(0).tolist(),
        [0.0] * len(given),
    )
    taken = given.groupby("upstream").flow_m3_s.sum().to_dict()
    sharing = given.upstream[missing].value_counts().to_dict()
    arriving, guessed, drained, leaving = (defaultdict[str, float](float) for _ in range(4))
    for i in order:
        a, b = starts[i], ends[i]
        if flow[i] != flow[i]:
            passed, joining = (
                max(0, arriving[a] - taken[a]) / sharing[a],
                max(0, areas[i] - drained[a]) * runoff,
            )
            flow[i], guess[i] = passed + joining, min(passed, guessed[a]) + joining
        arriving[b], guessed[b] = arriving[b] + flow[i], guessed[b] + guess[i]
        drained[b] += areas[i] or flow[i] / runoff
    for i in reversed(order):
        if guess[i] and (b := ends[i]) in taken:
            flow[i] -= guess[i] * min(1, max(0, arriving[b] - leaving[b]) / guessed[b])
        leaving[starts[i]] += flow[i]
    return np.array(flow)


def _carried(
    given: pd.DataFrame, order: np.ndarray, known: np.ndarray, usual: np.ndarray
) -> np.ndarray:
    """A gap is as far from the `usual` value as the nearest known reaches above and below it on its own stem."""
    offsets = np.log(known / usual)
    if np.isnan(offsets).all() or not np.isnan(offsets).any():
        return _or(known, usual)
    flow, guesses = np.nan_to_num(given.flow_m3_s.to_numpy(float)).tolist(), []
    for rows, near, far in (
        (order, "upstream", "downstream"),
        (order[::-1], "downstream", "upstream"),
    ):
        guess, starts, ends = offsets.tolist(), given[near].tolist(), given[far].tolist()
        largest: dict[str, int] = {}
        for i in rows.tolist():
            j = largest.get(starts[i], i)
            if (
                guess[i] != guess[i] and flow[i] <= 3 * flow[j] <= 9 * flow[i]
            ):  # a brook says little of its river
                guess[i] = guess[j]
            if flow[i] >= flow[largest.setdefault(ends[i], i)]:
                largest[ends[i]] = i
        guesses.append(guess)
    return _or(
        known, usual * np.exp(pd.DataFrame(np.transpose(guesses)).mean(axis=1).fillna(0).to_numpy())
    )
