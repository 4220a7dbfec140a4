"""How `month`, `gauge` and `gauge_m3_s` set the flows that a basin's river has of its own."""

from dataclasses import replace

from wqlab._core._errors import InputError, listing, warn
from wqlab.allocation import Basin
from wqlab.allocation._model.network import network_of
from wqlab.rivers._for_studies import flow_at
from wqlab.workflows._river_options import at_gauged_flow


def require_unscaled_flows(basin: Basin, option: str) -> None:
    """Refuse an `option` that would have no flows to set, or would scale them a second time."""
    background = basin.setting.background
    gauged_inflows = basin.inflows.inflow[basin.inflows.gauge != ""]
    if not network_of(basin).natural_m3_s.any():
        if len(gauged_inflows):
            remedy = (
                "Those with a gauge are drawn from its low flows in hydrology. "
                "Change their factor, or give them"
            )
        else:
            remedy = "Give them"
        raise InputError(
            f"{option} sets a river's own flows, "
            f"but all the water of {basin.name} comes from its table of inflows. "
            f"Leave {option} out. {remedy} the flow_m3_s that you want."
        )
    if background.gauge or background.flow_factor != 1:
        if background.gauge:
            setting = f"gauge, {background.gauge}"
        else:
            setting = f"flow_factor, {background.flow_factor:.3g}"
        raise InputError(
            f"The flows of {basin.name} are scaled already, by its settings' {setting}, "
            f"and {option} would scale them again. Leave {option} out, or remove that setting."
        )
    if len(basin.inflows):
        warn(
            f"{option} sets only the river's own flows. "
            f"The inflows ({listing(basin.inflows.inflow)}) "
            "are added to those, as their table gives them."
        )


def in_month(basin: Basin, month: int) -> Basin:
    """Return the basin with its river at a month's mean flows."""
    river = basin.setting.river
    if river is None or river.given.filter(regex=r"flow_\d\d_m3_s").isna().all(axis=None):
        raise InputError(
            f"{basin.name} has no flows by month, as NHDPlus flowlines do. "
            "Leave month out, and give gauge and gauge_m3_s."
        )
    return replace(basin, setting=replace(basin.setting, river=river.in_month(month)))


def at_gauge(basin: Basin, gauge: str, gauge_m3_s: float | None) -> Basin:
    """Return the basin with the `flow_factor` at which its river's own flow is what a gauge reads.

    Velocity, depth and reaeration then follow the basin's exponents, as they do in every scenario
    and on the day of a survey. So rates that were fitted before still fit that survey.
    """
    river = basin.river
    scaled = at_gauged_flow(river, gauge, gauge_m3_s)  # which checks the place and the reading
    flow_factor = flow_at(scaled, gauge) / flow_at(river, gauge)
    background = replace(basin.setting.background, flow_factor=flow_factor)
    return replace(basin, setting=replace(basin.setting, background=background))
