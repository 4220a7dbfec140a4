"""From the values that were given to a river with no gaps, with the origin and error of each value.

The gaps are filled in this order, since each step rests on those before it:

1. Flows and drainage areas, by a water balance (`_missing_flows.py`). A data set's flows are then
   reconciled (`_reconcile.py`). Where one is lowered, a channel keeps its velocity, so that no
   plume comes later, and a pool keeps its volume.
2. Slopes and widths, from the flow, scaled to the nearest reaches where they are known.
3. Velocities, by the best method that each reach's data allow, and slowed behind weirs.
4. The rest of the cross-section, so that flow = velocity × area.
5. Dispersion and transient storage.

On a river that was scaled to another flow, steps 2 and 3 estimate at the flow for which it was
described, and then apply the powers of `_scaling.py`. Relations between rivers do not hold for one
channel from day to day: they would let its slope change, and its velocity change too little.

An *error* is the standard deviation of a value's logarithm. docs/rivers.md lists the methods.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab.rivers import _relations as relations
from wqlab.rivers._graph import downstream_order
from wqlab.rivers._missing_flows import TRICKLE_M3_S, flows_and_drainage_areas
from wqlab.rivers._reconcile import reconciled_flows
from wqlab.rivers._relations import MIN_SLOPE, FittedConstants
from wqlab.rivers._weirs import backwater_velocities

_TOPOLOGY_AND_LENGTH = ["reach", "upstream", "downstream", "length_m"]
_CHANNEL = [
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
TRANSPORT_COEFFICIENTS = ["velocity_m_s", *MIXING]
FILLED_COLUMNS = [*_TOPOLOGY_AND_LENGTH, *_CHANNEL, *MIXING]  # of `River.reaches`

# Errors by a value's origin, all assumed. Those of the estimates are fitted to the dye tests.
VELOCITY_ERRORS = {"given": 0.1, "pool": 0.7}
SPREAD_ERRORS = {"given": 0.15, "pool": 0.7}
_FLOW_ERRORS = {"given": 0.1, "reconciled": 0.1, "estimated": 0.4, "repaired": 2.0}
RELATIVE_VELOCITY_ERRORS = {  # as shares of an estimate's
    "section": 0.7,
    "Manning": 0.7,
    "weir": 0.7,
    "Jobson": 1,
    "estimated": 1,
}
_VELOCITY_POWERS = {  # of the flow, in each method's velocity; those of an open channel are typical
    "given": 0,
    "section": 1,
    "pool": 1,
    **dict.fromkeys(
        ["Manning", "weir", "Jobson", "estimated"], relations.AT_A_STATION_EXPONENTS["velocity_m_s"]
    ),
}

_POOL_VELOCITY_M_S = 0.02  # assumed, where its volume is unknown
_POOL_WIDTH_OVER_DEPTH = 50  # assumed to be at least this, unless both are given
_MIN_WIDTH_M = 0.01
_SIMILAR_FLOW_RATIO = 3  # a brook says little of the river that it joins
_FREE_FLOWING_ORIGINS = ["Manning", "Jobson", "estimated"]  # velocities that know nothing of weirs

# The numeric columns of `River.given`, by name. Each is [reach], with NaN where it was not given.
_Known: TypeAlias = dict[str, np.ndarray]


class FilledTables(NamedTuple):
    """The tables of a `River` that follow from its `given`."""

    reaches: pd.DataFrame
    origins: pd.DataFrame
    errors: pd.DataFrame


class _Growth(NamedTuple):
    """The factors by which scaling has changed each reach since the river was described."""

    flow: np.ndarray
    width: np.ndarray
    velocity: np.ndarray


class _Velocities(NamedTuple):
    """Each array has a value for each reach."""

    best_m_s: np.ndarray
    origin: np.ndarray  # the name of the method that gave it
    estimated_m_s: np.ndarray  # by the method of last resort


def fill_gaps(given: pd.DataFrame, name: str, fitted: FittedConstants) -> FilledTables:
    """Estimate every value that `given` lacks. Errors begin with the river's `name`."""
    order = downstream_order(given, name)
    known = {column: given[column].to_numpy(float) for column in given.select_dtypes("number")}
    is_pool = (kinds(given) == "pool").to_numpy()

    stated_m3_s, drainage_km2 = flows_and_drainage_areas(given, order, name)
    flow_m3_s = reconciled_flows(given, stated_m3_s, order)
    is_reconciled = (flow_m3_s != stated_m3_s) & given.flow_m3_s.notna()
    is_raised = flow_m3_s > stated_m3_s  # so its channel has not shrunk with its stated flow
    known["scaled_by"] = np.where(is_raised, np.nan, known["scaled_by"])
    for size in ("width_m", "depth_m"):  # those of a gap in the data are for a mere brook
        known[size] = np.where(is_raised, np.nan, known[size])
    is_dry = flow_m3_s <= 0
    flow_m3_s = np.where(flow_m3_s > 0, flow_m3_s, TRICKLE_M3_S)

    unlowered_m3_s = np.fmax(flow_m3_s, known["flow_m3_s"])
    growth = _growth_by_scaling(known, unlowered_m3_s, is_pool, fitted)
    channels = _provisional_channels(given, known, order, unlowered_m3_s, growth)
    velocities = _velocities(known, channels, order, fitted, growth)
    is_by_volume = (velocities.origin == "pool") & np.isfinite(known["pool_volume_m3"])
    velocities.best_m_s[is_by_volume] *= (flow_m3_s / unlowered_m3_s)[is_by_volume]
    channels["flow_m3_s"] = flow_m3_s
    section = _cross_sections(known, channels, velocities.best_m_s, is_pool)
    mixing = _mixing_coefficients(known, velocities.best_m_s, section["width_m"], is_pool, fitted)
    reaches = given[_TOPOLOGY_AND_LENGTH].assign(
        flow_m3_s=flow_m3_s, **section, drainage_km2=drainage_km2, **mixing
    )

    origins = given[_CHANNEL + MIXING].notna().map({True: "given", False: "estimated"}.get)
    origins.loc[given.flow_error.notna(), "flow_m3_s"] = "estimated"
    origins.loc[is_reconciled, "flow_m3_s"] = "reconciled"
    origins.loc[is_raised, ["width_m", "depth_m"]] = "estimated"
    origins.loc[is_dry, "flow_m3_s"] = "repaired"
    origins.loc[given.slope < MIN_SLOPE, "slope"] = "repaired"
    origins["velocity_m_s"] = velocities.origin
    origins.loc[is_pool & np.isnan(known["dispersion_m2_s"]), "dispersion_m2_s"] = "pool"

    errors = _errors(given, origins, velocities, fitted)
    return FilledTables(reaches, _with_basis(origins, given.basis), errors)


def kinds(given: pd.DataFrame) -> pd.Series:
    """Return each reach's kind: "pool", "tidal" or "". A reach with a pool's volume is a pool."""
    return given.kind.mask(given.pool_volume_m3 > 0, "pool")


def _growth_by_scaling(
    known: _Known, flow_m3_s: np.ndarray, is_pool: np.ndarray, fitted: FittedConstants
) -> _Growth:
    """Return the growth. A channel with a given roughness has none, and follows Manning's law."""
    scaled_by = _fill(known["scaled_by"], 1)
    powers = relations.flow_powers(known["velocity_power"], flow_m3_s / scaled_by, is_pool, fitted)
    factor = np.where(np.isnan(known["manning_n"]), scaled_by, 1)
    return _Growth(factor, factor ** powers["width_m"], factor ** powers["velocity_m_s"])


def _provisional_channels(
    given: pd.DataFrame, known: _Known, order: np.ndarray, flow_m3_s: np.ndarray, growth: _Growth
) -> pd.DataFrame:
    """Return `given` with the flows, slopes and widths from which velocities are estimated."""
    # A slope of zero on a map is no measurement, so the velocity does without it. Beside a
    # roughness it is taken to come from a survey.
    is_level = known["slope"] <= MIN_SLOPE
    measured_slope = np.where(is_level, np.nan, known["slope"])
    unscaled_m3_s = flow_m3_s / _fill(known["scaled_by"], 1)
    typical_slope = relations.typical_slope(unscaled_m3_s)
    slope = _scaled_to_neighbours(given, order, measured_slope, typical_slope)
    slope = np.where(is_level & np.isfinite(known["manning_n"]), MIN_SLOPE, slope)

    typical_width_m = relations.typical_width_m(unscaled_m3_s) * growth.width
    return given.assign(
        flow_m3_s=flow_m3_s,
        width_m=_scaled_to_neighbours(given, order, known["width_m"], typical_width_m),
        side_slope=np.nan_to_num(known["side_slope"]),
        slope=slope,
    )


def _velocities(
    known: _Known,
    channels: pd.DataFrame,
    order: np.ndarray,
    fitted: FittedConstants,
    growth: _Growth,
) -> _Velocities:
    """Return each reach's velocity by the best method that its data allow."""
    by_method = _velocities_by_method(known, channels, fitted, growth)
    first_possible = np.isfinite(list(by_method.values())).argmax(axis=0)
    velocity_m_s = np.choose(first_possible, list(by_method.values()))
    origin = np.array(list(by_method))[first_possible]

    if np.isfinite(known["weir_height_m"]).any():
        can_back_up = np.isin(origin, _FREE_FLOWING_ORIGINS)
        free_flowing = channels.assign(velocity_m_s=velocity_m_s)
        for row, slowed_m_s in backwater_velocities(free_flowing, order, can_back_up).items():
            velocity_m_s[row] = slowed_m_s
            origin[row] = "weir"
    return _Velocities(velocity_m_s, origin, by_method["estimated"])


def _velocities_by_method(
    known: _Known, channels: pd.DataFrame, fitted: FittedConstants, growth: _Growth
) -> dict[str, np.ndarray]:
    """Return the velocities by every method, the best first. Each is NaN where it lacks data."""
    flow_m3_s = channels.flow_m3_s.to_numpy()
    side_slope = channels.side_slope.to_numpy()

    section_m2 = relations.area_m2(known["width_m"], side_slope, known["depth_m"])
    pool_m_s = known["length_m"] * flow_m3_s / known["pool_volume_m3"]
    pool_m_s = _fill(pool_m_s, _POOL_VELOCITY_M_S * growth.velocity)

    unscaled_m3_s = flow_m3_s / growth.flow
    manning_m_s = relations.manning_velocity_m_s(
        unscaled_m3_s,
        slope=channels.slope.to_numpy(),
        width_m=channels.width_m.to_numpy() / growth.width,
        side_slope=side_slope,
        manning_n=known["manning_n"],
    )

    # NHDPlus gives Jobson's velocity at the mean flow. Elsewhere it comes from his regression.
    relative_flow = _fill(flow_m3_s / known["mean_flow_m3_s"], 1)
    listed_m_s = relations.jobson_velocity_at_flow(known["peak_speed_m_s"], relative_flow)
    regression = relations.jobson_velocities(
        flow_m3_s,
        mean_flow_m3_s=known["mean_flow_m3_s"],
        drainage_km2=known["drainage_km2"],
        slope=np.maximum(known["slope"], MIN_SLOPE),
    )

    unscaled_m_s = relations.estimated_velocity_m_s(unscaled_m3_s, manning_m_s, fitted)
    return {
        "given": known["velocity_m_s"],
        "section": flow_m3_s / section_m2,
        "pool": np.where(kinds(channels) == "pool", pool_m_s, np.nan),
        "Manning": np.where(np.isnan(known["manning_n"]), np.nan, manning_m_s),
        "Jobson": _fill(listed_m_s, regression.likely_m_s),
        "estimated": unscaled_m_s * growth.velocity,
    }


def _cross_sections(
    known: _Known, channels: pd.DataFrame, velocity_m_s: np.ndarray, is_pool: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the columns that describe each channel, filled so as to agree with its velocity."""
    side_slope = channels.side_slope.to_numpy()
    area_m2 = channels.flow_m3_s.to_numpy() / velocity_m_s

    width_at_depth_m = area_m2 / known["depth_m"] - side_slope * known["depth_m"]
    width_m = _fill(known["width_m"], np.maximum(width_at_depth_m, _MIN_WIDTH_M))
    width_m = _fill(width_m, channels.width_m.to_numpy())
    lacks_a_size = np.isnan(known["width_m"]) | np.isnan(known["depth_m"])
    pool_width_m = np.maximum(width_m, np.sqrt(_POOL_WIDTH_OVER_DEPTH * area_m2))
    width_m = np.where(is_pool & lacks_a_size, pool_width_m, width_m)

    depth_m = _fill(known["depth_m"], relations.depth_m(width_m, side_slope, area_m2))
    slope = np.where(known["slope"] <= MIN_SLOPE, MIN_SLOPE, channels.slope)
    radius_m = relations.hydraulic_radius_m(width_m, side_slope, depth_m)
    return {
        "slope": slope,
        "width_m": width_m,
        "depth_m": depth_m,
        "velocity_m_s": velocity_m_s,
        "manning_n": _fill(known["manning_n"], radius_m ** (2 / 3) * slope**0.5 / velocity_m_s),
        "side_slope": side_slope,
    }


def _mixing_coefficients(
    known: _Known,
    velocity_m_s: np.ndarray,
    width_m: np.ndarray,
    is_pool: np.ndarray,
    fitted: FittedConstants,
) -> dict[str, np.ndarray]:
    """Return the columns of dispersion and transient storage."""
    channel_m2_s = fitted.dispersion_ratio * velocity_m_s * width_m
    pool_m2_s = velocity_m_s * known["length_m"] / 2  # spreads a pulse as a stirred tank does
    dispersion_m2_s = np.where(is_pool, pool_m2_s, channel_m2_s)

    # A dispersion that was measured without storage zones already stands for them.
    includes_storage = np.isfinite(known["dispersion_m2_s"]) & np.isnan(known["exchange_per_h"])
    storage_ratio = np.where(includes_storage | is_pool, 0, relations.TYPICAL_STORAGE_RATIO)
    return {
        "dispersion_m2_s": _fill(known["dispersion_m2_s"], dispersion_m2_s),
        "storage_ratio": _fill(known["storage_ratio"], storage_ratio),
        "exchange_per_h": _fill(known["exchange_per_h"], fitted.exchange_per_h),
    }


def _errors(
    given: pd.DataFrame, origins: pd.DataFrame, velocities: _Velocities, fitted: FittedConstants
) -> pd.DataFrame:
    """Return `River.errors`: those that were given, and elsewhere those of each value's origin."""
    velocity_errors = dict(VELOCITY_ERRORS)
    for origin, share in RELATIVE_VELOCITY_ERRORS.items():
        velocity_errors[origin] = share * fitted.velocity_error
    spread_errors = SPREAD_ERRORS | {"estimated": fitted.spread_error}

    # A velocity that rests on a flow from `_read/one_flow.py` takes on part of that flow's error.
    from_flow = origins.velocity_m_s.map(_VELOCITY_POWERS) * given.flow_error.fillna(0)
    velocity_error = np.hypot(origins.velocity_m_s.map(velocity_errors), from_flow)
    velocity_error = given.velocity_error.fillna(velocity_error)
    log_over_estimate = np.log(velocities.best_m_s / velocities.estimated_m_s)
    errors = {
        "flow": given.flow_error.fillna(origins.flow_m3_s.map(_FLOW_ERRORS)),
        "velocity": velocity_error.mask(given.kind == "tidal", VELOCITY_ERRORS["pool"]),
        "spread": given.spread_error.fillna(origins.dispersion_m2_s.map(spread_errors)),
        "section": np.where(origins.velocity_m_s == "section", log_over_estimate, np.nan),
    }
    return pd.DataFrame(errors).astype(float)


def _with_basis(origins: pd.DataFrame, basis: pd.Series) -> pd.DataFrame:
    """Call a given coefficient by its reach's `basis`, such as "calibrated", where there is one."""
    basis_column = basis.to_numpy()[:, None]
    coefficients = origins[TRANSPORT_COEFFICIENTS]
    is_renamed = (coefficients == "given").to_numpy() & (basis_column != "")
    origins = origins.copy()
    origins[TRANSPORT_COEFFICIENTS] = np.where(is_renamed, basis_column, coefficients)
    return origins


def _scaled_to_neighbours(
    given: pd.DataFrame, order: np.ndarray, values: np.ndarray, typical: np.ndarray
) -> np.ndarray:
    """Fill each gap with its typical value, times the ratio at the nearest known reaches.

    That is the geometric mean of the ratios above and below it on its stem, or 1 if it has neither.
    """
    log_ratios = np.log(values / typical)
    if np.isnan(log_ratios).all() or not np.isnan(log_ratios).any():
        return _fill(values, typical)

    from_above = _carry_along(given, log_ratios, order, near="upstream", far="downstream")
    from_below = _carry_along(given, log_ratios, order[::-1], near="downstream", far="upstream")
    neighbours = pd.DataFrame({"above": from_above, "below": from_below})
    return _fill(values, typical * np.exp(neighbours.mean(axis=1).fillna(0).to_numpy()))


def _carry_along(
    given: pd.DataFrame, values: np.ndarray, rows: np.ndarray, *, near: str, far: str
) -> list[float]:
    """Visit the `rows`, and give each NaN the value of the largest reach at its `near` node.

    That reach must have a similar flow, or it is another stream.
    """
    flows_m3_s = np.nan_to_num(given.flow_m3_s.to_numpy(float)).tolist()
    near_nodes = given[near].tolist()
    far_nodes = given[far].tolist()

    carried = values.tolist()
    largest_at: dict[str, int] = {}  # by node: the row with the most flow that has led to it
    for row in rows.tolist():
        flow_m3_s = flows_m3_s[row]
        previous = largest_at.get(near_nodes[row], row)
        scaled_m3_s = _SIMILAR_FLOW_RATIO * flows_m3_s[previous]
        is_similar = flow_m3_s <= scaled_m3_s <= _SIMILAR_FLOW_RATIO**2 * flow_m3_s
        if is_similar and math.isnan(carried[row]):
            carried[row] = carried[previous]

        largest_so_far = largest_at.get(far_nodes[row], row)
        if flow_m3_s >= flows_m3_s[largest_so_far]:
            largest_at[far_nodes[row]] = row
    return carried


def _fill(values: np.ndarray, fallback: np.ndarray | float) -> np.ndarray:
    """Return the values with the fallback in place of each NaN."""
    return np.where(np.isnan(values), fallback, values)
