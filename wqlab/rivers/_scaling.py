"""A river's given values at another flow.

When a reach's flow is multiplied by f, its velocity is multiplied by fᵐ, and its area by f¹⁻ᵐ, so
that the flow is still their product. `_relations.flow_powers` has the powers of the other values.

    m = `velocity_power`, where a calibration or the user gave one
    m = 1 in a pool, whose volume does not change
    m follows the backwater behind a weir
    m = that of the dye tests on rivers of its size, elsewhere

The column `scaled_by` keeps the product F of all the factors so far, so that `_gaps.py` can scale
its estimates alike. With σ the error of m, the variances of the logarithms of the velocity and of
the spread each include (σ ln F)². So two scalings give what one by their product would.
"""

import numpy as np
import pandas as pd

from wqlab.rivers import _gaps, _relations
from wqlab.rivers._gaps import FilledTables

_MIN_CHANNEL_FACTOR = 1e-3  # on the flow: a reach that runs dry keeps a channel


def given_at_flows(given: pd.DataFrame, filled: FilledTables, factor: pd.Series) -> pd.DataFrame:
    """Return `River.given` with each reach's flow times its factor."""
    channel_factor = factor.clip(lower=_MIN_CHANNEL_FACTOR)
    estimated_m3_s = filled.reaches.flow_m3_s[filled.origins.flow_m3_s == "estimated"]
    scaled = given.assign(
        flow_m3_s=given.flow_m3_s.fillna(estimated_m3_s) * factor,
        scaled_by=given.scaled_by.fillna(1) * channel_factor,
        stated_withdrawal_m3_s=given.stated_withdrawal_m3_s * factor,
        basis="scaled",
        **_scaled_channel(given, filled.reaches, channel_factor),
    )

    if given.weir_height_m.notna().any():
        power = given.velocity_power.fillna(_backwater_powers(given, scaled, channel_factor))
        backed_up = given.assign(velocity_power=power)
        scaled = scaled.assign(**_scaled_channel(backed_up, filled.reaches, channel_factor))

    keeps_volume = (_gaps.kinds(given) == "pool") & given.velocity_power.isna()
    power_error = given.velocity_power_error.fillna(_relations.FITTED.velocity_power_error)
    power_error = power_error.mask(keeps_volume, 0)
    old_variance = (power_error * np.log(given.scaled_by.fillna(1))) ** 2
    new_variance = (power_error * np.log(scaled.scaled_by)) ** 2
    for name in ("velocity", "spread"):
        unscaled_variance = (filled.errors[name] ** 2 - old_variance).clip(lower=0)
        scaled[f"{name}_error"] = np.sqrt(unscaled_variance + new_variance)
    return scaled


def velocity_powers(given: pd.DataFrame, reaches: pd.DataFrame) -> pd.Series:
    """Return each reach's m, leaving any backwater aside."""
    return pd.Series(_powers(given, reaches)["velocity_m_s"], given.index)


def _scaled_channel(
    given: pd.DataFrame, reaches: pd.DataFrame, factor: pd.Series
) -> dict[str, pd.Series]:
    """Return the given section, velocity and mixing at the new flows, by column."""
    powers = _powers(given, reaches)
    scaled = {column: given[column] * factor**power for column, power in powers.items()}

    # A surveyed channel keeps its bed, and Manning's equation then gives its depth.
    is_surveyed = given.manning_n.notna() & given.depth_m.isna()
    scaled["width_m"] = scaled["width_m"].mask(is_surveyed, given.width_m)

    # Between sloping banks the area is not width × depth, so the depth is found from the area.
    side_slope = given.side_slope.fillna(0)
    area_m2 = _relations.area_m2(given.width_m, side_slope, given.depth_m)
    area_m2 = area_m2 * factor ** (1 - powers["velocity_m_s"])
    depth_m = _relations.depth_m(scaled["width_m"], side_slope, area_m2)
    scaled["depth_m"] = depth_m.fillna(scaled["depth_m"])
    return scaled


def _powers(given: pd.DataFrame, reaches: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the powers of the flow, by the column of `given` that each scales."""
    unscaled_m3_s = reaches.flow_m3_s / given.scaled_by.fillna(1)
    is_pool = _gaps.kinds(given) == "pool"
    return _relations.flow_powers(
        given.velocity_power.to_numpy(),
        unscaled_m3_s.to_numpy(),
        is_pool.to_numpy(),
        _relations.FITTED,
    )


def _backwater_powers(given: pd.DataFrame, scaled: pd.DataFrame, factor: pd.Series) -> pd.Series:
    """Return the power by which the estimated velocity grows behind a weir, and NaN elsewhere.

    A measured velocity there grows by the same power, since the weir sets the depth.
    """
    unmeasured = {"velocity_m_s": np.nan, "depth_m": np.nan}
    before = _gaps.fill_gaps(given.assign(**unmeasured), "", _relations.FITTED)
    after = _gaps.fill_gaps(scaled.assign(**unmeasured), "", _relations.FITTED)
    log_growth = np.log(after.reaches.velocity_m_s / before.reaches.velocity_m_s)

    is_backed_up = (before.origins.velocity_m_s == "weir") | (after.origins.velocity_m_s == "weir")
    is_measured = given.velocity_m_s.notna() | given.depth_m.notna()
    return (log_growth / np.log(factor)).where(is_backed_up & is_measured & (factor != 1))
