"""What a user must know before trusting a SWMM run."""

import pandas as pd

from wqlab._base._errors import listing, warn
from wqlab._io.sections import capitals
from wqlab.monitoring._spills import Spills
from wqlab.simulators.swmm.model import SwmmModel
from wqlab.simulators.swmm.read import INFLOWS
from wqlab.simulators.swmm.subdivide import open_channels

_SLOW_CROSSING_S = 300
_TOLERATED_PERCENT = 5
_TOLERATED_DELAY = 1 / 3


def warn_of_lost_mass(spills: Spills, wettest_h: float) -> None:
    checks = spills.checks
    wet = checks.wet_fraction >= 0.95
    tolerance = _TOLERATED_PERCENT / 100
    error = checks.continuity_error_percent
    unbalanced = (error < -_TOLERATED_PERCENT) | (wet & (error > _TOLERATED_PERCENT))  # dryness explains a loss

    def nodes(affected: pd.Series) -> str:
        return listing(checks.index.get_level_values("spill")[affected].unique())

    if (dry := checks.wet_fraction == 0).any():
        warn(
            f"No water flows at node {nodes(dry)} during the spill: it is dry, so no site can detect that spill. "
            f"Leave it out of spill_nodes, or change start_h: the most nodes have flow from hour {wettest_h:.3g}."
        )
    if (damp := ~wet & ~dry).any():
        warn(f"For part of the spill no water flows at node {nodes(damp)}, and SWMM drops that part of the mass.")
    if (misdelivered := abs(checks.delivered_fraction - 1) > tolerance).any():
        warn(
            f"The mass delivered differs from mass_kg by over 5 % for the spill at {nodes(misdelivered)}. The routing "
            "step may be long beside duration_h, or an outfall that is a site may feed pollutant back in."
        )
    if unbalanced.any():
        warn(
            f"SWMM's pollutant continuity error is over 5 % for the spill at {nodes(unbalanced)}, and "
            f"{abs(error[unbalanced]).max():.0f} % at worst, so its concentrations are that uncertain. It grows where "
            "channels are filling or water is nearly still. Try a later start_h or a shorter routing_step_s."
        )
    if (lingering := checks.remaining_fraction > tolerance).any():
        warn(
            f"Over 5 % of the spill at {nodes(lingering)} is still in the network at the end, so 'never detected' "
            "may mean 'not yet'. Give a longer horizon_h."
        )
    if abs(spills.flow_error_percent) > _TOLERATED_PERCENT:
        warn(f"SWMM's flow continuity error is {spills.flow_error_percent:.1f} %. Try a shorter routing_step_s.")


def warn_of_conduits(model: SwmmModel, crossing_s: dict[str, float], step_s: float) -> None:
    slow = {name: time for name, time in crossing_s.items() if time > _SLOW_CROSSING_S}
    if slow:
        worst = max(slow, key=slow.__getitem__)
        channels = open_channels(model)
        lengths_m = {line.words[0]: float(line.words[3]) * model.metres_per_unit for line in model.lines("CONDUIT")}
        two_minutes_m = [lengths_m[name] * 120 / time for name, time in slow.items() if capitals(name) in channels]
        cures = ["Split closed conduits in the model itself."] * (len(two_minutes_m) < len(slow))
        if two_minutes_m:
            cures.append(f"Subdivide open channels, as with max_conduit_m={max(1, round(min(two_minutes_m)))}.")
        warn(
            f"Water takes over 5 min to pass {len(slow):,} of the conduits, and {slow[worst] / 60:.0f} min for "
            f"{model.label(worst)}. "
            "SWMM mixes each conduit completely, so arrivals are early by about the time spent there. "
            f"{' '.join(cures)}"
        )
    if crossing_s and (delay := step_s * len(crossing_s) / sum(crossing_s.values())) > _TOLERATED_DELAY:
        warn(
            f"SWMM delays pollutant by about one routing step ({step_s:g} s) in each conduit, which here adds "
            f"{100 * delay:.0f} % to the water's travel time, so arrivals are late. Lower routing_step_s."
        )


def warn_of_ending_inputs(model: SwmmModel, own_h: float, horizon_h: float) -> None:
    """Rain may well stop. An inflow or a tide that does so changes the river."""
    series = {capitals(line.words[0]) for line in model.lines("TIMESERIES")}
    used = {word for line in model.lines("INFLOW", "OUTFALL") for word in line.words[2:4] if capitals(word) in series}
    if horizon_h > own_h + 1e-6 and (used or INFLOWS in model.files):
        warn(
            f"{model.name} is written for {own_h:g} h, and is run for {horizon_h:g} h. "
            "Where its time series end sooner, an inflow stops and a tide stands still."
        )
